//! Derivatives of a solution with respect to the data, by the implicit function theorem on its face.
//!
//! Every term and constraint is a function of its arguments t = Bx, with slopes v that meet ΣBᵀv = 0. Given g = ∂L/∂x, the
//! adjoint system has a solution u, along which the slopes change by dv. Then ∂L/∂B = −(v·uᵀ + dv·xᵀ), and ∂L/∂y = dv for a
//! target or a bound y.

mod face;
mod model;
mod summands;
mod system;

use face::{Face, Member};
use model::{Model, Total};
use nalgebra::DVector;
use summands::{Function, Summands};
use system::Row;

use super::rewrite::on_boxes_and_cones;
use super::units::{Outliers, Units};
use super::{Settings, Solution};
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::error::{Error, Result, ensure, require};
use crate::halt::Halt;
use crate::problem::{Block, Data, Kind, Part, Posed, Problem, Shape, Target, Term, Values};

/// The tolerance of a second solve, where the first does not show its face.
const TIGHT: f64 = 1e-11;

/// The gradient of a function of the solution with respect to a problem's data. See [`derivative`].
pub struct Derivative {
    problem: Problem,
    x: Vec<f64>,
    adjoint: Vec<f64>,
    arguments: Vec<Arguments>,
    /// The change of each level's multiplier.
    levels: Vec<(Part, f64)>,
    totals: Vec<Total>,
    degenerate: Vec<Part>,
}

/// What one function of the objective, or one side of some rows, adds to the gradient.
struct Arguments {
    part: Part,
    values: Vec<f64>,
    slopes: Vec<f64>,
    changes: Vec<f64>,
    /// The arguments' own change along the adjoint.
    image: Vec<f64>,
    /// The gradient in each weight, and in each target that is no offset or label.
    of_weights: Vec<f64>,
    of_targets: Vec<f64>,
}

impl std::fmt::Debug for Derivative {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Derivative").finish_non_exhaustive()
    }
}

/// Differentiates L(x) through a solution x of the problem, given the `gradient` of L there. That takes about one Newton step
/// on the solution's face, whatever the amount of data. An error of the kind `Settings` says why there is no derivative.
///
/// ```
/// use dikin::{Data, Domain, Function, Problem, Settings, Term};
///
/// // x is the target's projection on the simplex, and L is its first entry.
/// let problem = Problem::builder(Domain::simplex(1.0))
///     .term(Term::new(Function::Square).target([0.5, 0.3, -1.0]))
///     .build()?;
/// let solution = dikin::solve(&problem, &Settings::default())?;
/// let derivative = dikin::derivative(&problem, &solution, &[1.0, 0.0, 0.0], &Settings::default())?;
/// let of_target = derivative.of(Data::Target(0))?;
/// assert!((of_target - dikin::nalgebra::DVector::from_vec(vec![0.5, -0.5, 0.0])).norm() < 1e-9);
/// # Ok::<(), dikin::Error>(())
/// ```
pub fn derivative(
    problem: &Problem,
    solution: &Solution,
    gradient: &[f64],
    settings: &Settings,
) -> Result<Derivative> {
    problem.require(Data::Weight(0))?;
    solution.require_of(problem)?;
    require(
        solution.status.is_solved(),
        format_args!("there is no derivative: the status is {}", solution.status),
    )?;
    let gradient = Values::from(gradient);
    gradient
        .require_count("gradient", problem.variables, "variables")
        .and(gradient.require_finite("gradient"))?;
    let (gradient, resources) = (gradient.stored(), &settings.resources);
    resources.drive(settings.tolerance, problem.share.ranks, &mut |_| {}, |driver| {
        let (halt, units) = (driver.halt, Units::of(problem, Outliers::StandForInfinity, driver.halt));
        let settled = |solution: &Solution, sums: &[f64]| {
            let mut face = Face::new(Model::of(problem, solution, sums)?, &units);
            let is_settled = face.settle(halt) && is_inside_cones(problem, &face.model.x);
            Result::Ok(is_settled.then_some(face))
        };
        let mut face = if problem.blocks.iter().any(is_birkhoff) { None } else { settled(solution, &[])? };
        if face.is_none() {
            face = tightly(problem, solution, halt).map_or(Ok(None), |(own, sums)| settled(&own, &sums))?;
        }
        let cause = match halt.reason() {
            Some(_) => "the run was stopped before the derivative was found",
            None if problem.blocks.iter().any(|block| matches!(block.shape, Shape::Cone(_))) => {
                "no derivative was found: none is offered on the boundary of a semidefinite, exponential or power cone"
            }
            None => "no derivative was found: Newton's method does not settle on a face, as where the solution is not unique",
        };
        Derivative::on(face.ok_or_else(|| Error::settings(cause))?, problem, gradient, halt)
    })
}

fn is_birkhoff(block: &Block) -> bool {
    matches!(block.shape, Shape::Birkhoff { .. })
}

/// A closer solution. The sums of a Birkhoff polytope are rows in it, so as to have multipliers, which come apart.
fn tightly(problem: &Problem, solution: &Solution, halt: &Halt) -> Option<(Solution, Vec<f64>)> {
    let polytopes = problem.blocks.iter().filter(|block| is_birkhoff(block)).cloned().collect();
    let mut own = problem.clone();
    own.constraints.extend(on_boxes_and_cones(&Problem::on_blocks(problem.variables, polytopes)).constraints);
    own.blocks.iter_mut().filter(|block| is_birkhoff(block)).for_each(|block| block.shape = Shape::orthant());
    let mut settings = Settings { tolerance: TIGHT, ..Settings::default() };
    settings.resources.max_iterations = Some(1000);
    let mut found =
        super::auxiliary_from(&own, &settings, Some(&solution.x.as_slice().to_vec().into()), halt)?;
    let mut y = Vec::from(std::mem::take(&mut found.multipliers.inequalities).data);
    let sums = y.drain(problem.rows() - problem.equality_rows..own.rows() - problem.equality_rows).collect();
    found.multipliers.inequalities = y.into();
    Some((found, sums))
}

fn is_inside_cones(problem: &Problem, x: &[f64]) -> bool {
    problem.blocks.iter().all(|block| match &block.shape {
        Shape::Cone(crate::problem::Cone::SecondOrder) if block.range.len() > 1 => true,
        Shape::Cone(cone) => cone.barrier(&x[block.range.clone()]).is_some(),
        _ => true,
    })
}

impl Arguments {
    fn of(own: &Summands, adjoint: &[f64]) -> Self {
        let image = product(&own.jacobian, Product::Plain, adjoint);
        let of_target = |j: usize| match &own.function {
            Function::Smooth(sum)
                if matches!(sum.curve.target(), Target::Mass | Target::Any) && image[j] != 0.0 =>
            {
                // A difference of the second order, to one side as a count may be 0.
                let (y, summand) = (sum.target.at(j), sum.select(&[j]));
                let step = 1e-5 * if y == 0.0 { 1.0 } else { y };
                let slope = |k: f64| {
                    crate::problem::Sum { target: (y + k * step).into(), ..summand.clone() }
                        .at(0, own.arguments[j])[1]
                };
                -image[j] * own.weights.at(j) * (4.0 * slope(1.0) - slope(2.0) - 3.0 * own.slopes[j])
                    / (2.0 * step)
            }
            _ => 0.0,
        };
        Self {
            part: if own.level.is_some() { Part::Whole } else { own.part },
            values: own.arguments.clone(),
            slopes: own.dual(1.0),
            changes: own.curve(&image, 1.0),
            of_weights: image.iter().zip(&own.slopes).map(|(image, slope)| -image * slope).collect(),
            of_targets: (0..own.len()).map(of_target).collect(),
            image,
        }
    }
}

impl Derivative {
    fn on(mut face: Face, problem: &Problem, gradient: &[f64], halt: &Halt) -> Result<Self> {
        let (system, step) = face.adjoint(gradient, halt).map_err(|member| {
            let Some(member) = member else { return Error::settings("there is no derivative: the solution is not unique") };
            let what = match (&member, face.part(&member)) {
                (Member::Group(0 | 1, group), _) => format!("the bound of {}", problem.mention(group[0])),
                (Member::Group(_, group), Part::Constraint(k)) if problem.origin.constraints[k].matrix().is_some() => {
                    problem.mention_row(problem.origin.constraints[k].rows.start + group[0])
                }
                (Member::Group(_, group), Part::Term(_)) => format!("the kink of summand {}", group[0] + 1),
                _ => "its limit".to_owned(),
            };
            let cause = format!("there is no derivative: {what} is just reached, so a change to one side differs from one to the other");
            problem.origin.blame(face.part(&member), Error::settings(cause))
        })?;
        let (degenerate, Model { x, summands, levels, totals, .. }) =
            (face.degenerate(&system, halt), face.model);
        let mut arguments = Vec::from_iter(summands.iter().map(|own| Arguments::of(own, &step.x)));
        let mut levels = Vec::from_iter(levels.iter().map(|level| (level.part, 0.0)));
        for (row, change) in system.rows.iter().zip(step.multipliers) {
            match *row {
                Row::Argument(index, j) => arguments[index].changes[j] = change,
                Row::Level(level) => levels[level].1 = change,
            }
        }
        Ok(Self { problem: problem.clone(), x, adjoint: step.x, arguments, levels, totals, degenerate })
    }

    fn of_part(&self, part: Part) -> impl Iterator<Item = &Arguments> {
        self.arguments.iter().filter(move |own| own.part == part)
    }

    /// The sum over a term's functions, for each of its `len` summands.
    fn summed(&self, part: Part, len: usize, entry: impl Fn(&Arguments, usize) -> f64) -> Vec<f64> {
        (0..len)
            .map(|j| self.of_part(part).filter(|own| own.values.len() == len).map(|own| entry(own, j)).sum())
            .collect()
    }

    /// −(v·uᵀ + dv·xᵀ), summed over the classes of a multinomial term.
    fn of_matrix(
        &self,
        part: Part,
        positions: Option<&[usize]>,
        [rows, cols, classes]: [usize; 3],
    ) -> Result<Vec<f64>> {
        crate::memory::require("the gradient of the matrix", 8.0 * rows as f64 * cols as f64)?;
        let slopes = self.summed(part, rows * classes, |own, j| own.slopes[j]);
        let changes = self.summed(part, rows * classes, |own, j| own.changes[j]);
        let entry = |place: usize| {
            let of_class = |k: usize| {
                let (j, i) = (place / cols * classes + k, place % cols * classes + k);
                let i = positions.map_or(i, |own| own[i]);
                -(slopes[j] * self.adjoint[i] + changes[j] * self.x[i])
            };
            (0..classes).map(of_class).sum()
        };
        Ok((0..rows * cols).map(entry).collect())
    }

    fn of_term(&self, data: Data, term: &Term) -> Result<(Vec<f64>, Option<usize>)> {
        let part = data.part();
        let first = self.of_part(part).next().expect("a term has a function");
        let len = first.values.len();
        Ok(match (data, &term.kind) {
            (Data::Coefficients(_), Kind::Linear { coefficients }) => {
                let sign = if self.problem.origin.posed == Posed::Maximum { 1.0 } else { -1.0 };
                (crate::geometry::scaled(sign, &first.image), coefficients.count())
            }
            (Data::Weight(_), Kind::Linear { .. }) => {
                let Kind::Linear { coefficients } = term.clone().with_weight(1.0).kind else {
                    unreachable!("it is linear")
                };
                (
                    (0..len)
                        .filter(|&j| first.image[j] != 0.0)
                        .map(|j| -first.image[j] * coefficients.at(j))
                        .collect(),
                    None,
                )
            }
            (Data::Weight(_), _) => {
                let (count, owners) = (term.weights().count(), term.owners_of_weights(len));
                let mut sums = vec![0.0; count.unwrap_or(1)];
                for (j, own) in self.of_part(part).flat_map(|own| own.of_weights.iter().enumerate()) {
                    sums[count.map_or(0, |_| owners[j])] += own;
                }
                (sums, count)
            }
            (Data::Matrix(_), &Kind::Quadratic { weight, .. }) => {
                crate::memory::require("the gradient of the matrix", 8.0 * (len as f64).powi(2))?;
                let entry = |i: usize, j: usize| {
                    -0.5 * weight * (first.image[i] * first.values[j] + first.values[i] * first.image[j])
                };
                ((0..len * len).map(|place| entry(place / len, place % len)).collect(), Some(len * len))
            }
            (Data::Matrix(_), kind) => {
                let shape =
                    kind.any_matrix().map_or([0; 3], |own| [own.nrows(), own.ncols(), term.classes()]);
                (self.of_matrix(part, term.scope.positions(), shape)?, Some(0))
            }
            (_, Kind::Sum(sum)) if !matches!(term.kind_of_target(), Target::None | Target::Class) => {
                let entry = |own: &Arguments, j: usize| match term.kind_of_target() {
                    Target::Offset => own.changes[j],
                    // The function is one of y·t.
                    Target::Label => {
                        -(own.slopes[j] * own.image[j] + own.changes[j] * own.values[j]) / sum.target.at(j)
                    }
                    _ => own.of_targets[j],
                };
                (self.summed(part, len, entry), sum.target.count())
            }
            _ => {
                return Err(Error::input(format!(
                    "{} has no `target` that can change by a little",
                    term.name()
                )));
            }
        })
    }

    /// The gradient with respect to some data. It has one entry where the problem has one number for all of them.
    pub fn of(&self, data: Data) -> Result<DVector<f64>> {
        let (problem, part) = (&self.problem, data.part());
        problem.require(data)?;
        let find = || {
            ensure!(
                !self.degenerate.contains(&part) || matches!(data, Data::Weight(_)),
                "there is no derivative with respect to these numbers: more limits are reached than it takes to fix the solution"
            );
            let side = |k: usize| self.of_part(part).nth(k).map_or(Vec::new(), |own| own.changes.clone());
            Ok(match (data, part) {
                (_, Part::Term(k)) => self.of_term(data, &problem.origin.terms[k])?,
                (Data::Lower | Data::Upper, _) => {
                    let (lower, upper) = crate::problem::limits(&problem.blocks);
                    let (mut own, count) =
                        if data == Data::Lower { (side(0), lower.count()) } else { (side(1), upper.count()) };
                    let others =
                        problem.blocks.iter().filter(|block| !matches!(block.shape, Shape::Box { .. }));
                    others.for_each(|block| own[block.range.clone()].fill(0.0));
                    (own, count)
                }
                (Data::RowMatrix(k), _) => {
                    let own = &problem.origin.constraints[k];
                    let shape = [own.rows.len(), own.scope.len(problem.variables), 1];
                    (self.of_matrix(part, own.scope.positions(), shape)?, Some(0))
                }
                (_, Part::Constraint(k)) => {
                    let own = &problem.origin.constraints[k];
                    match self.levels.iter().find(|level| level.0 == part) {
                        Some(level) => (vec![level.1], None),
                        None if data == Data::RowUpper(k) => (side(1), own.upper.count()),
                        None => (side(0), own.lower.count()),
                    }
                }
                _ => {
                    let of_total = |total: &Total| match *total {
                        Total::Argument(index, j) => self.arguments[index].changes[j],
                        Total::Level(level) => self.levels[level].1,
                    };
                    (self.totals.iter().map(of_total).collect(), Some(0))
                }
            })
        };
        let (entries, count) = find().map_err(|error: Error| problem.origin.blame(part, error))?;
        Ok(if count.is_some() { entries } else { vec![entries.iter().sum()] }.into())
    }
}
