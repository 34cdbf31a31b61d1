//! Scales within cones, by the maps that take each onto itself, so that a point's entries in each become alike.
//!
//! x² ≤ t is a second-order cone with the sides t and 1, and eˣ ≤ t an exponential one with the same. No unit for the
//! whole cone suits both where t is far from 1, and only a run tells where that is.

use std::collections::BTreeMap;

use super::Rewriting;
use crate::geometry::longest_axis;
use crate::method::Point;
use crate::problem::{Block, Cone, Constraints, Csr, Kind, Matrix, Problem, Shape};

/// A cone is left as it is within the first of these powers of 2, and no factor is beyond the second.
const POWERS: [f64; 2] = [4.0, 40.0];

#[derive(Clone, Copy)]
enum Automorphism {
    /// t − w grows by this factor, and t + w shrinks by it.
    Boost(f64),
    /// (x, y, z) becomes (x − y·ln λ, y, z/λ).
    Shear(f64),
    /// Each entry is divided by its factor.
    Stretch([f64; 3]),
}

/// A map, its inverse, or the transpose of either.
#[derive(Clone, Copy)]
struct Way {
    is_inverse: bool,
    is_transposed: bool,
}

const FORWARD: Way = Way { is_inverse: false, is_transposed: false };
const BACK: Way = Way { is_inverse: true, is_transposed: false };
/// For costs and columns, and back for multipliers.
const DUAL: Way = Way { is_inverse: true, is_transposed: true };
const DUAL_BACK: Way = Way { is_inverse: false, is_transposed: true };

impl Automorphism {
    /// With the entries that it acts on, unless this point is balanced already.
    fn at(cone: &Cone, x: &[f64]) -> Option<(Self, Vec<usize>)> {
        let factor = |ratio: f64| {
            Some(ratio.log2().round().clamp(-POWERS[1], POWERS[1]))
                .filter(|own| own.abs() > POWERS[0])
                .map(f64::exp2)
        };
        match *cone {
            Cone::SecondOrder => {
                let (axis, across) = longest_axis(x)?;
                let long = x[0] + x[axis].abs();
                let own = factor((long / (x[0] - x[axis].abs()).max(across / long * across)).sqrt())?;
                Some((Self::Boost(own.powf(x[axis].signum())), vec![0, axis]))
            }
            Cone::Exponential => Some((Self::Shear(factor(x[2] / x[1])?), vec![0, 1, 2])),
            Cone::Power { alpha } => {
                let own = factor(x[0] / x[1])?;
                Some((Self::Stretch([own, 1.0, own.powf(alpha)]), vec![0, 1, 2]))
            }
            _ => None,
        }
    }

    fn apply(self, way: Way, v: &mut [f64]) {
        let turned = |factor: f64| if way.is_inverse { factor.recip() } else { factor };
        match self {
            Self::Boost(factor) => {
                let (short, long) = ((v[0] - v[1]) * turned(factor), (v[0] + v[1]) / turned(factor));
                v.copy_from_slice(&[0.5 * (long + short), 0.5 * (long - short)]);
            }
            Self::Shear(factor) => {
                let (to, from) = if way.is_transposed { (1, 0) } else { (0, 1) };
                (v[to], v[2]) = (v[to] - v[from] * turned(factor).ln(), v[2] / turned(factor));
            }
            Self::Stretch(factors) => v.iter_mut().zip(factors).for_each(|(v, own)| *v /= turned(own)),
        }
    }
}

/// An automorphism at some places of a vector, whose entries there count divided by these factors.
struct Map {
    own: Automorphism,
    places: Vec<(usize, f64)>,
}

impl Map {
    fn apply(&self, way: Way, v: &mut [f64]) {
        let factor = |factor: f64| if way.is_transposed { factor.recip() } else { factor };
        let mut own = Vec::from_iter(self.places.iter().map(|&(place, own)| v[place] / factor(own)));
        self.own.apply(way, &mut own);
        self.places.iter().zip(own).for_each(|(&(place, entry), own)| v[place] = own * factor(entry));
    }
}

/// Applies maps across a matrix's lines, in all the places along them that are not `spared`.
fn mixed(lines: &Csr, maps: &[&Map], way: Way, is_spared: impl Fn(usize) -> bool) -> Csr {
    let (mut entries, mut is_mapped) = (Vec::new(), vec![false; lines.rows()]);
    for Map { own, places } in maps {
        let mut across = BTreeMap::<usize, [f64; 3]>::new();
        for (k, &(line, _)) in places.iter().enumerate() {
            is_mapped[line] = true;
            lines.row(line).for_each(|(place, entry)| across.entry(place).or_default()[k] = entry);
        }
        let local = Map { own: *own, places: (0..).zip(places.iter().map(|own| own.1)).collect() };
        for (place, mut values) in across {
            if !is_spared(place) {
                local.apply(way, &mut values);
            }
            entries
                .extend(places.iter().zip(values).map(|(line, value)| (line.0 as u32, place as u32, value)));
        }
    }
    for line in (0..lines.rows()).filter(|&line| !is_mapped[line]) {
        entries.extend(lines.row(line).map(|(place, value)| (line as u32, place as u32, value)));
    }
    entries.retain(|entry| entry.2 != 0.0);
    Csr::from_entries(lines.rows(), lines.cols, &entries)
}

pub(in crate::solve) struct Balancing {
    /// Each map of the variables. If those only name rows, it is one of the rows too, and their own columns stay.
    maps: Vec<(Map, Option<Map>)>,
}

/// The maps that balance x, in the cones whose variables have no term but a cost.
fn maps(problem: &Problem, x: &[f64]) -> Vec<Map> {
    let mut is_curved = vec![problem.terms.iter().any(Kind::is_opaque); problem.variables];
    for term in &problem.terms {
        match (term.matrix(), term.as_sum()) {
            (Some(matrix), _) => matrix.for_each_entry(|_, col, entry| is_curved[col] |= entry != 0.0),
            (None, Some(sum)) => (0..x.len()).for_each(|i| is_curved[i] |= sum.weight.at(i) != 0.0),
            (None, None) => {}
        }
    }
    let of_block = |Block { range, shape }: &Block| {
        let Shape::Cone(cone) = shape else { return None };
        let (own, members) = Automorphism::at(cone, &x[range.clone()])
            .filter(|_| !is_curved[range.clone()].contains(&true))?;
        Some(Map { own, places: members.into_iter().map(|k| (range.start + k, 1.0)).collect() })
    };
    problem.blocks.iter().filter_map(of_block).collect()
}

impl Balancing {
    pub fn would_change(problem: &Problem, x: &[f64]) -> bool {
        problem.rows() > 0 && !maps(problem, x).is_empty()
    }

    pub fn of(problem: &Problem, x: &[f64]) -> (Self, Problem) {
        let (n, mut bounds) = (problem.variables, Vec::from_iter(problem.row_bounds()));
        let blocks = Vec::from_iter(problem.constraints.iter().map(|rows| rows.matrix.clone()));
        let columns = Matrix::stacked(&blocks, n, &[]).sparse_rows().transposed();
        let (mut is_taken, mut is_a_name) = (vec![false; bounds.len()], vec![false; n]);
        let with_rows = |map: Map| {
            let named = |&(i, _): &(usize, f64)| {
                let (row, entry) =
                    columns.row(i).next().filter(|own| columns.span(i).len() == 1 && own.1 != 0.0)?;
                (bounds[row][0] == bounds[row][1] && !std::mem::replace(&mut is_taken[row], true))
                    .then_some((row, entry))
            };
            let places: Option<Vec<_>> = map.places.iter().map(named).collect();
            map.places.iter().for_each(|own| is_a_name[own.0] = places.is_some());
            let of_rows = places.map(|places| Map { own: map.own, places });
            (map, of_rows)
        };
        let maps = Vec::from_iter(maps(problem, x).into_iter().map(with_rows));
        let of_columns = Vec::from_iter(maps.iter().filter(|own| own.1.is_none()).map(|own| &own.0));
        let of_rows = Vec::from_iter(maps.iter().filter_map(|own| own.1.as_ref()));
        let rows =
            mixed(&mixed(&columns, &of_columns, DUAL, |_| false).transposed(), &of_rows, FORWARD, |i| {
                is_a_name[i]
            });

        let (mut sides, mut costs) =
            (Vec::from_iter(bounds.iter().map(|own| own[0])), problem.costs().to_vec(n));
        for map in of_rows {
            map.apply(FORWARD, &mut sides);
            map.places.iter().for_each(|&(row, _)| bounds[row] = [sides[row]; 2]);
        }
        maps.iter().for_each(|own| own.0.apply(DUAL, &mut costs));
        let [lower, upper] = [0, 1].map(|side| Vec::from_iter(bounds.iter().map(|own| own[side])).into());
        let mut balanced = Problem {
            constraints: vec![Constraints { matrix: Matrix::sparse(rows), lower, upper }],
            ..problem.clone()
        };
        // The other terms keep their places.
        let mut costs = Some(costs.into());
        for term in &mut balanced.terms {
            if let Kind::Linear { coefficients } = term {
                *coefficients = costs.take().unwrap_or(0.0.into());
            }
        }
        (Self { maps }, balanced)
    }

    fn moved(&self, [of_x, of_y]: [Way; 2], mut point: Point) -> Point {
        for (of_variables, of_rows) in &self.maps {
            of_variables.apply(of_x, &mut point.x);
            if let Some(own) = of_rows.as_ref().filter(|_| !point.y.is_empty()) {
                own.apply(of_y, &mut point.y);
            }
        }
        point
    }
}

impl Rewriting for Balancing {
    fn forward(&self, point: Point) -> Point {
        self.moved([FORWARD, DUAL], point)
    }

    fn back(&self, point: Point) -> Point {
        self.moved([BACK, DUAL_BACK], point)
    }
}
