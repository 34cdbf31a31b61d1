//! Coarse corrections for a Hessian like a mesh's, in which neighbours pull each other along.
//!
//! A diagonal preconditioner carries a change one neighbour further at each step. Here groups of
//! neighbours, and groups of those, each add the step that they would take as one variable: the additive
//! method of Bramble, Pasciak and Xu (1990), on groups that are matched in pairs (Notay 2010).

use crate::backend::{Backend, Operator, Product, Vector};
use crate::method::Model;
use crate::problem::{Csr, Kind, Matrix, NONE, Sum};

/// The rounds of matching from one level to the next.
const PAIRINGS: usize = 3;
/// A level must have fewer than this share of the variables of the one before, and the last at least this many.
const SHRINKING: f64 = 0.5;
const FEWEST: usize = 8;
/// A Hessian is a mesh's if all its entries add up to less than this share of its diagonal ones.
const CANCELLING: f64 = 0.1;

struct Level {
    /// The group of each variable of the level before, as a matrix of ones.
    groups: Operator,
    /// The coupled terms' curvature along each group, and the reciprocal of the whole curvature.
    curvatures: Vector,
    weights: Vector,
    values: Vector,
}

pub(super) struct Multilevel {
    levels: Vec<Level>,
}

type Entries = Vec<(u32, u32, f64)>;

/// The coupled part of the Hessian, if it is constant and sparse.
fn hessian(terms: &[Kind], variables: usize) -> Option<Csr> {
    let mut entries = Entries::new();
    for term in terms.iter().filter(|term| term.is_coupled()) {
        let rows = term.matrix().filter(|matrix| !matrix.is_dense())?.sparse_rows();
        for row in 0..rows.rows() {
            match term {
                Kind::Quadratic { weight, .. } => {
                    entries.extend(rows.row(row).map(|(col, value)| (row as u32, col as u32, weight * value)))
                }
                Kind::Sum(Sum { curve, weight, .. }) if curve.is_quadratic() && rows.span(row).len() <= 2 => {
                    let pairs =
                        rows.row(row).flat_map(|first| rows.row(row).map(move |second| (first, second)));
                    entries.extend(pairs.map(|((i, a), (j, b))| (i as u32, j as u32, weight.at(row) * a * b)))
                }
                _ => return None,
            }
        }
    }
    Some(Csr::from_entries(variables, variables, &entries))
}

fn diagonal(matrix: &Csr) -> Vec<f64> {
    (0..matrix.rows()).map(|i| matrix.get(i, i)).collect()
}

/// Joins each variable to the free neighbour that pulls at it most. Returns their pairs, and the pairs' Hessian.
fn pair_up(matrix: &Csr) -> (Vec<u32>, Csr) {
    let (mut pairs, mut count) = (vec![NONE; matrix.rows()], 0);
    for i in 0..matrix.rows() {
        if pairs[i] == NONE {
            pairs[i] = count;
            let free = matrix.row(i).filter(|&(j, value)| value < 0.0 && pairs[j] == NONE);
            free.min_by(|a, b| a.1.total_cmp(&b.1)).into_iter().for_each(|(j, _)| pairs[j] = count);
            count += 1;
        }
    }
    let pair = |i: usize| pairs[i];
    let entries: Entries = (0..matrix.rows())
        .flat_map(|i| matrix.row(i).map(move |(j, value)| (pair(i), pair(j), value)))
        .collect();
    (pairs, Csr::from_entries(count as usize, count as usize, &entries))
}

impl Multilevel {
    /// Nothing unless the objective is such a quadratic, and no rows tie its variables together.
    pub fn of(&Model { backend, form, halt, .. }: &Model<'_>) -> Option<Self> {
        let may_be = form.convex && form.row_counts() == (0, 0) && !form.share.ranks.are_several();
        let mut matrix = may_be.then(|| hessian(&form.terms, form.variables))??;
        let mut levels = Vec::new();
        while matrix.values.iter().sum::<f64>() < CANCELLING * diagonal(&matrix).iter().sum::<f64>()
            && !halt.is_due()
        {
            let mut groups: Vec<u32> = (0..matrix.rows() as u32).collect();
            for _ in 0..PAIRINGS {
                let pairs;
                (pairs, matrix) = pair_up(&matrix);
                groups.iter_mut().for_each(|group| *group = pairs[*group as usize]);
            }
            let (members, count) = (groups.len(), matrix.rows());
            if count < FEWEST || count as f64 > SHRINKING * members as f64 {
                break;
            }
            let ones = Csr {
                cols: count,
                offsets: (0..=members).collect(),
                indices: groups,
                values: vec![1.0; members],
            };
            let (groups, curvatures) =
                (backend.operator(&Matrix::sparse(ones)), backend.vector(diagonal(&matrix)));
            levels.push(Level {
                groups,
                curvatures,
                weights: backend.zeros(count),
                values: backend.zeros(count),
            });
        }
        (!levels.is_empty()).then_some(Self { levels })
    }

    /// Leaves in each level's values the sums of a vector over its groups.
    fn add_up(&mut self, backend: &dyn Backend, vector: &Vector) {
        self.levels.iter_mut().fold(vector, |finer, level| {
            backend.multiply(&level.groups, Product::Transposed, finer, &mut level.values);
            &level.values
        });
    }

    /// Takes in the separable part of the metric.
    pub fn prepare(&mut self, backend: &dyn Backend, diagonal: &Vector) {
        self.add_up(backend, diagonal);
        for Level { curvatures, weights, values, .. } in &mut self.levels {
            backend.mix(1.0, 1.0, &*curvatures, &*values, weights);
            backend.invert(0.0, weights);
        }
    }

    /// Adds the groups' steps for this residual to `out`.
    pub fn correct(&mut self, backend: &dyn Backend, residual: &Vector, out: &mut Vector) {
        self.add_up(backend, residual);
        let finest = self.levels.iter_mut().rev().fold(None::<&Level>, |coarser, level| {
            backend.scale(&level.weights, &mut level.values);
            coarser.into_iter().for_each(|coarser| {
                backend.multiply_add(&coarser.groups, Product::Plain, 1.0, &coarser.values, &mut level.values)
            });
            Some(level)
        });
        finest
            .into_iter()
            .for_each(|level| backend.multiply_add(&level.groups, Product::Plain, 1.0, &level.values, out));
    }
}
