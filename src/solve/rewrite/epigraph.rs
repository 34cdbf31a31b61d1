//! Removes the kinks from an objective: each becomes extra variables and rows that describe its epigraph.

use super::extension::{Extension, identity};
use super::{Duals, Rewriting};
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::geometry::{dot, norm, scaled};
use crate::method::Point;
use crate::method::accuracy::EXACT;
use crate::problem::{
    Block, Cone, Curve, Groups, Kink, Matrix, PiecewiseLinear, Problem, Shape, Sum, Values,
};
use crate::solve::units::row_lengths;

/// The rewritten problem has only smooth terms, and its first variables and rows are the original's.
pub(in crate::solve) struct Epigraph {
    variables: usize,
    rows: usize,
    terms: usize,
    bounds: (Values, Values),
    blocks: Vec<Block>,
    pieces: Vec<Piece>,
}

/// The epigraph of one term in the residuals t = matrix·x − target.
struct Piece {
    kink: Kink,
    matrix: Matrix,
    target: Vec<f64>,
    /// Those of a norm, each of which has a cone.
    groups: Option<Groups>,
    /// The first of its variables.
    first: usize,
}

impl Epigraph {
    pub fn of(problem: &Problem) -> Option<(Self, Problem)> {
        let (n, mut extension) = (problem.variables, Extension::new(problem));
        let add = |(kink, sum): &(Kink, Sum)| {
            let (piece, summands) = Piece::new(kink, sum, n, extension.variables);
            piece.extend(&mut extension, summands);
            piece
        };
        let pieces: Vec<Piece> = problem.nonsmooth.iter().map(add).collect();
        (!pieces.is_empty()).then(|| {
            let (rows, bounds, blocks) = (problem.rows(), problem.bounds(), problem.blocks.clone());
            let smooth = extension.apply(Problem { nonsmooth: Vec::new(), ..problem.clone() });
            (Self { variables: n, rows, terms: problem.terms.len(), bounds, blocks, pieces }, smooth)
        })
    }

    /// Puts the extra variables on the graph. A variable whose own residual has both of its halves at
    /// zero goes exactly to its kink first, if its set allows that.
    pub fn settle(&self, mut x: Vec<f64>) -> Vec<f64> {
        let (leeway, (lower, upper)) = (self.leeway(&x), &self.bounds);
        for piece in self.pieces.iter().filter(|piece| piece.kink.is_a_sum()) {
            let (rows, count) = (piece.matrix.sparse_rows(), piece.target.len());
            for j in (0..count).filter(|&j| rows.span(j).len() == 1) {
                if x[piece.first + j] == 0.0 && x[piece.first + count + j] == 0.0 {
                    for (col, entry) in rows.row(j).filter(|entry| entry.1 != 0.0) {
                        let kink = piece.target[j] / entry;
                        if (lower.at(col)..=upper.at(col)).contains(&kink)
                            && (kink - x[col]).abs() <= leeway.at(col)
                        {
                            x[col] = kink;
                        }
                    }
                }
            }
        }
        self.complete(x, 0.0)
    }

    /// The sizes of all its variables, given the original ones', if every kink is a sum.
    pub fn sizes(&self, original: &Values) -> Values {
        let halves = |piece: &Piece| {
            let lengths = row_lengths(&piece.matrix, original).into_iter().zip(&piece.target);
            let size =
                |(length, target): (f64, &f64)| Some(length + target.abs()).filter(|size| size.is_normal());
            lengths.map(|row| size(row).unwrap_or(1.0)).collect::<Vec<_>>().repeat(2)
        };
        let extra = self.pieces.iter().flat_map(halves);
        original.to_vec(self.variables).into_iter().chain(extra).collect::<Vec<_>>().into()
    }

    /// How far each variable can move on its own: freely in a box, and by rounding in any other set.
    fn leeway(&self, x: &[f64]) -> Values {
        Values::joined(self.blocks.iter().map(|Block { range, shape }| {
            let size = match shape {
                Shape::Box { .. } => f64::INFINITY,
                _ => shape.radius().unwrap_or_else(|| x[range.clone()].iter().map(|x| x.abs()).sum()),
            };
            ((EXACT * size / range.len() as f64).into(), range.len())
        }))
    }

    /// The original variables followed by the extra ones: on the graph, where the two objectives
    /// agree, or high above it if the solution is said to be within `radius`. Those heights are
    /// (22), (24) and (26) of Nesterov (2023), from which greedy path following converges linearly.
    pub fn complete(&self, mut x: Vec<f64>, radius: f64) -> Vec<f64> {
        x.truncate(self.variables);
        let extra: Vec<f64> = self.pieces.iter().flat_map(|piece| piece.values(&x, radius)).collect();
        x.extend(extra);
        x
    }
}

impl Rewriting for Epigraph {
    fn forward(&self, Point { x, .. }: Point) -> Point {
        self.complete(x, 0.0).into()
    }

    fn back(&self, mut point: Point) -> Point {
        point.x.truncate(self.variables);
        point.y.truncate(self.rows);
        point
    }

    /// The multipliers of a lone piece's rows are its slopes, with their signs changed.
    fn back_duals(&self, mut duals: Duals) -> Duals {
        let own = duals.y.split_off(self.rows);
        duals.slopes.extend((self.pieces.len() == 1).then(|| (self.terms, scaled(-1.0, &own))));
        duals.reduced.truncate(self.variables);
        duals
    }
}

impl Piece {
    /// Leaves out the summands of weight zero. Returns the others.
    fn new(kink: &Kink, sum: &Sum, variables: usize, first: usize) -> (Self, Sum) {
        let kept: Vec<usize> = (0..sum.len(variables)).filter(|&j| sum.weight.at(j) != 0.0).collect();
        let (matrix, summands) =
            (sum.matrix.clone().unwrap_or_else(|| identity(variables)), sum.select(&kept));
        let target = summands.target.to_vec(kept.len());
        let groups = matches!(kink, Kink::Norm | Kink::Groups).then(|| Groups::of(&summands, kept.len()));
        (Self { kink: kink.clone(), matrix: matrix.select_rows(&kept), target, groups, first }, summands)
    }

    /// Adds the variables, in the order of [`Self::values`], and their rows.
    fn extend(&self, extension: &mut Extension, summands: Sum) {
        let weights = summands.weight.to_vec(self.target.len());
        let (rows, count, first) = (self.matrix.sparse_rows(), self.target.len(), self.first);
        match &self.kink {
            _ if count == 0 => {}
            Kink::Norm | Kink::Groups => {
                for (members, weight) in self.groups.iter().flat_map(Groups::iter) {
                    let cone = extension.add(Shape::Cone(Cone::SecondOrder), members.len() + 1);
                    extension.costs.push((cone, weight));
                    for (own, j) in (cone + 1..).zip(members) {
                        extension.equality(rows.row(j).chain([(own, -1.0)]), self.target[j]);
                    }
                }
            }
            Kink::Maximum(factors) => {
                let height = self.height();
                extension.add(Shape::free(), 1);
                extension.costs.push((first, weights[0]));
                for j in 0..count {
                    let below = rows.row(j).chain([(first, -1.0)]);
                    let Some(factor) = factors.get(j) else {
                        extension.range(below, f64::NEG_INFINITY, self.target[j]);
                        continue;
                    };
                    // With the slack s = τ − tⱼ, the cone holds (s + ½κ, s − ½κ, √κ·Fx) just if s ≥ ½‖Fx‖².
                    let (cone, factor) = (
                        extension.add(Shape::Cone(Cone::SecondOrder), factor.nrows() + 2),
                        factor.sparse_rows(),
                    );
                    extension.equality(below.chain([(cone, 1.0)]), self.target[j] + 0.5 * height);
                    extension.equality([(cone, 1.0), (cone + 1, -1.0)], height);
                    (0..factor.rows()).for_each(|k| {
                        extension.equality(factor.row(k).chain([(cone + 2 + k, -1.0 / height.sqrt())]), 0.0)
                    });
                }
            }
            kink => {
                // t = p − q, and each of the two has the cost of its side.
                extension.add(Shape::orthant(), 2 * count);
                for j in 0..count {
                    extension.equality(
                        rows.row(j).chain([(first + j, -1.0), (first + count + j, 1.0)]),
                        self.target[j],
                    );
                }
                match *kink {
                    Kink::Root(exponent) => {
                        let (parameter, target, weight) =
                            (exponent.into(), 0.0.into(), weights.repeat(2).into());
                        extension.curve(
                            first,
                            Sum { curve: Curve::Root, parameter, matrix: None, target, weight },
                            2 * count,
                        );
                    }
                    _ => {
                        let own = PiecewiseLinear::of(&(kink.clone(), summands))
                            .expect("the other kinds have been seen to");
                        let sides =
                            |j: usize| [(first + j, own.above.at(j)), (first + count + j, -own.below.at(j))];
                        extension.costs.extend((0..count).flat_map(sides));
                    }
                }
            }
        }
    }

    /// The κ of the cones of a maximum of quadratics, which is in the units of its residuals.
    fn height(&self) -> f64 {
        Some(norm(&self.target) / (self.target.len() as f64).sqrt())
            .filter(|size| size.is_normal())
            .unwrap_or(1.0)
    }

    fn values(&self, x: &[f64], radius: f64) -> Vec<f64> {
        let residuals =
            crate::geometry::combination(1.0, &product(&self.matrix, Product::Plain, x), -1.0, &self.target);
        let row_norms = || {
            product(&self.matrix, Product::Squared, &vec![1.0; x.len()])
                .into_iter()
                .map(f64::sqrt)
                .collect::<Vec<_>>()
        };
        // A row of zeros would get no margin at all.
        let margins = if radius > 0.0 {
            row_norms().into_iter().map(|length| radius * length.max(1e-6)).collect()
        } else {
            vec![0.0; residuals.len()]
        };
        match &self.kink {
            _ if residuals.is_empty() => Vec::new(),
            Kink::Norm | Kink::Groups => {
                let cones = self.groups.iter().flat_map(Groups::iter).flat_map(|(members, _)| {
                    let [own, margins] =
                        [&residuals, &margins].map(|all| Vec::from_iter(members.clone().map(|j| all[j])));
                    [norm(&own) + norm(&margins)].into_iter().chain(own)
                });
                cones.collect()
            }
            Kink::Maximum(factors) => {
                let images: Vec<_> =
                    factors.iter().map(|factor| product(factor, Product::Plain, x)).collect();
                let heights: Vec<f64> = (0..residuals.len())
                    .map(|j| residuals[j] + images.get(j).map_or(0.0, |image| 0.5 * dot(image, image)))
                    .collect();
                let top = heights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
                let slope = |j: usize| {
                    margins[j]
                        + images.get(j).map_or(0.0, |image| {
                            radius * norm(&product(&factors[j], Product::Transposed, image))
                        })
                };
                let tau = top
                    + if radius > 0.0 {
                        (0..heights.len()).map(|j| top - heights[j] + slope(j)).sum::<f64>()
                            / heights.len() as f64
                    } else {
                        0.0
                    };
                let height = self.height();
                let cones = images.iter().zip(&residuals).flat_map(|(image, residual)| {
                    let ends = [0.5, -0.5].map(|half| tau - residual + half * height);
                    ends.into_iter().chain(image.iter().map(move |entry| entry * height.sqrt()))
                });
                [tau].into_iter().chain(cones).collect()
            }
            _ => {
                let side = |sign: f64| {
                    residuals.iter().zip(&margins).map(move |(t, margin)| (sign * t).max(0.0) + 2.0 * margin)
                };
                side(1.0).chain(side(-1.0)).collect()
            }
        }
    }
}
