//! The sizes that a problem's data suggest for its variables, its rows and its objective.
//!
//! They change with the user's units just as the solution does. Scaling divides by them, and the
//! certificate takes its floors from them, so that neither compares anything with a bare 1.
//!
//! The rows give the ratios between the variables that they connect ([`ratios`]). The right-hand
//! sides, the totals, the objective ([`objective`]) and the bounds then give each connected part its
//! level ([`levels`]). All of that is done on logarithms to base 2.

mod levels;
mod objective;
mod ratios;

use super::certificate::image;
use super::rewrite::LARGE;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::halt::Halt;
use crate::problem::{Block, Kind, Matrix, Problem, Shape, Shrinkage, Sum, Values};

/// An average is taken over about this many of its numbers.
const SAMPLE: usize = 2048;

#[derive(Clone)]
pub(super) struct Units {
    /// A typical size of each variable; 0 for one that is fixed at 0.
    pub variables: Values,
    /// The length of each row in those units.
    pub rows: Vec<f64>,
    /// What a typical variable adds to the objective at its typical size.
    pub objective_scale: f64,
    /// The least over the terms of (their number of summands) × (their least summand at those sizes). No prohibitive
    /// cost and no row in large units can inflate it.
    pub least_objective_scale: f64,
    /// The typical size of Bx for each term with a matrix, where it has any meaning.
    pub arguments: Vec<Option<f64>>,
}

/// What to make of numbers that dwarf the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outliers {
    StandForInfinity,
    AreMeant,
}

impl Units {
    pub fn of(problem: &Problem, outliers: Outliers, halt: &Halt) -> Self {
        let (shrinkage, problem) = (problem.shrinkage(), &problem.smoothed());
        let laws = objective::laws(problem);
        let given: Option<Vec<_>> = problem
            .blocks
            .iter()
            .map(|block| Some((given_sizes(problem, block)?, block.range.len())))
            .collect();
        let (mut variables, objective_scale) = match given
            .map(Values::joined)
            .or_else(|| seeded_sizes(problem))
            .or_else(|| demanded_size(problem, &laws))
        {
            Some(sizes) => {
                let objective_scale =
                    levels::typical_contribution(problem, &laws, outliers, |i| Some(log(sizes.at(i))));
                (sizes, objective_scale)
            }
            None => levels::sizes(problem, &laws, &ratios::of(problem, halt), outliers),
        };
        if let Some(Shrinkage::Groups(groups)) = shrinkage.filter(|_| problem.is_on_a_box()) {
            let mut sizes = variables.to_vec(problem.variables);
            groups.level(&mut sizes);
            variables = sizes.into();
        }
        Self::from_sizes(problem, variables, objective_scale.map(exp))
    }

    /// For a smooth problem whose variables have these sizes.
    pub fn from_sizes(problem: &Problem, variables: Values, objective_scale: Option<f64>) -> Self {
        let rows =
            problem.constraints.iter().flat_map(|rows| lengths(problem, &rows.matrix, &variables)).collect();
        let (least_objective_scale, arguments) = objective::least_objective_scale(problem, &variables);
        let objective_scale =
            objective_scale.unwrap_or(least_objective_scale / problem.all_variables() as f64);
        Self { variables, rows, objective_scale, least_objective_scale, arguments }
    }

    /// The size of a variable at x.
    pub fn size(&self, index: usize, x: f64) -> f64 {
        self.variables.at(index) + x.abs()
    }
}

/// The sizes of a block's variables, if its set must be filled and so tells them.
fn given_sizes(problem: &Problem, Block { range, shape }: &Block) -> Option<Values> {
    match *shape {
        Shape::Simplex { total, at_most: false } => {
            Some((total / problem.share.total(range.len()) as f64).into())
        }
        Shape::Simplices { ref sizes, ref totals } => Some(Values::joined(
            sizes.iter().enumerate().map(|(k, &size)| ((totals.at(k) / size as f64).into(), size)),
        )),
        Shape::Spectraplex { order, trace: total } | Shape::Birkhoff { order, total } => {
            Some((total / order as f64).into())
        }
        _ if shape.is_own() => {
            let inside = if let Shape::Cone(cone) = shape {
                cone.centre(range.len())
            } else {
                shape.vertex(&vec![-1.0; range.len()])
            };
            let size = inside.iter().map(|x| x.abs()).sum::<f64>() / range.len() as f64;
            Some(if size.is_normal() { size } else { 1.0 }.into())
        }
        _ => None,
    }
}

/// The sizes of the variables of a large problem on the orthant, if each has a seed, as in `kl`. They are those at which
/// all have the same weighted seed, times the factor that the rows' totals ask for. That takes one product.
fn seeded_sizes(problem: &Problem) -> Option<Values> {
    let (lower, upper) = problem.bounds();
    let is_plain = problem.is_on_a_box() && lower.are(0.0) && upper.are(f64::INFINITY) && !problem.is_split();
    let is_seeded = |sum: &&Sum| {
        sum.matrix.is_none() && sum.curve.is_finite_only_at_zero(0.0) && sum.weight.all(|own| own > 0.0)
    };
    let sum = problem
        .terms
        .iter()
        .filter_map(Kind::as_sum)
        .find(is_seeded)
        .filter(|_| is_plain && problem.stored() > LARGE)?;
    let mean = |logs: Vec<f64>| exp(logs.iter().sum::<f64>() / logs.len().max(1) as f64);
    let mass = mean(sample(problem.variables, |i| Some(log(sum.weight.at(i) * sum.target.at(i)))));
    let sizes = sum.weight.map(|weight| mass / weight);
    let mut levels = Vec::new();
    for rows in &problem.constraints {
        rows.matrix.all(|entry| entry >= 0.0).then_some(())?;
        let totals = product(&rows.matrix, Product::Plain, &sizes.to_vec(problem.variables));
        let level = |row: usize| log(0f64.clamp(rows.lower.at(row), rows.upper.at(row)) / totals[row]);
        levels.extend(sample(totals.len(), |row| Some(level(row)).filter(|level| level.is_finite())));
    }
    Some(sizes.times(mean(levels)))
}

/// The one size of a large matrix: the mean of what its rows demand, or in a ball of what its terms want and it allows.
fn demanded_size(problem: &Problem, laws: &[objective::Law]) -> Option<Values> {
    let (n, shape) = (
        problem.variables,
        problem.spectral_set().filter(|_| problem.variables > LARGE && !problem.is_implicit())?,
    );
    let mean = |levels: Vec<f64>| {
        (!levels.is_empty()).then(|| exp(levels.iter().sum::<f64>() / levels.len() as f64))
    };
    if let Some(radius) = shape.radius().filter(|_| problem.rows() == 0) {
        let wanted = |law: &objective::Law| {
            sample(n, |i| Some((law.size)(i)).filter(|size| size.is_normal()).map(log))
        };
        return Some(mean(laws.iter().flat_map(wanted).collect())?.min(radius / (n as f64).sqrt()).into());
    }
    let mut levels = Vec::new();
    for rows in &problem.constraints {
        let mut sums = vec![0.0; rows.rows()];
        rows.matrix.for_each_entry(|row, _, entry| sums[row] += entry.abs());
        let level = |row: usize| log(0f64.clamp(rows.lower.at(row), rows.upper.at(row)) / sums[row]);
        levels.extend(sample(sums.len(), |row| Some(level(row)).filter(|level| level.is_finite())));
    }
    mean(levels).filter(|_| matches!(shape, Shape::Cone(_))).map(Values::from)
}

/// The length of each row of a matrix, with each entry multiplied by the size of its variable.
pub(super) fn lengths(problem: &Problem, matrix: &Matrix, sizes: &Values) -> Vec<f64> {
    let unit = problem.greatest(largest(sizes));
    let squares = image(problem, matrix, Product::Squared, &squares_in(unit, sizes, matrix.ncols()));
    squares.into_iter().map(|square| unit * square.sqrt()).collect()
}

/// The same for a matrix whose rows this rank has whole.
pub(super) fn row_lengths(matrix: &Matrix, sizes: &Values) -> Vec<f64> {
    let unit = largest(sizes);
    let squares = product(matrix, Product::Squared, &squares_in(unit, sizes, matrix.ncols()));
    squares.into_iter().map(|square| unit * square.sqrt()).collect()
}

/// The power of two below the largest size.
fn largest(sizes: &Values) -> f64 {
    exp(log(sizes.stored().iter().fold(0.0, |most, size| size.abs().max(most))).floor())
}

/// In a unit of their own, the squares neither vanish nor overflow.
fn squares_in(unit: f64, sizes: &Values, len: usize) -> Vec<f64> {
    (0..len).map(|i| (sizes.at(i) * unit.recip()).powi(2)).collect()
}

/// What `value` gives at evenly spread indices below `len`, or at more of them if few give anything.
pub(super) fn sample<T>(len: usize, value: impl Fn(usize) -> Option<T>) -> Vec<T> {
    // An odd stride does not fall in step with the pairs and grids that variables come in.
    let mut stride = (len / SAMPLE) | 1;
    loop {
        let some: Vec<T> = (0..len).step_by(stride).filter_map(&value).collect();
        if stride == 1 || some.len() >= SAMPLE / 64 {
            return some;
        }
        stride = (stride / 64) | 1;
    }
}

/// log₂|number| to within 0.09, from its bits. It is exact in the factors of 2, and many times faster.
fn log(number: f64) -> f64 {
    if number.is_normal() {
        number.abs().to_bits() as i64 as f64 / (1u64 << 52) as f64 - 1023.0
    } else {
        number.abs().log2()
    }
}

/// The inverse of [`log`].
fn exp(logarithm: f64) -> f64 {
    f64::from_bits(((logarithm.clamp(-1000.0, 1000.0) + 1023.0) * (1u64 << 52) as f64) as i64 as u64)
}
