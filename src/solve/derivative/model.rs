//! A problem as [`Summands`], with each of its constraints as breakpoints or as a bounded sum.

use super::summands::{Function, Summands};
use crate::error::{Error, Result};
use crate::method::HostTerm;
use crate::problem::{
    Block, Cone, Csr, Curve, Custom, Embedding, HostFunction, Kind, Kink, Matrix, Part, PiecewiseLinear,
    Posed, Problem, Shape, Sum, Term, Values, limits,
};
use crate::solve::Solution;
use crate::solve::rewrite::on_boxes_and_cones;

const INFINITY: f64 = f64::INFINITY;

/// A bounded sum, which is a constraint with a curvature.
pub(super) struct Level {
    pub upper: f64,
    pub multiplier: f64,
    pub is_active: bool,
    pub part: Part,
}

/// Where a total or a radius is in the model.
#[derive(Clone, Copy)]
pub(super) enum Total {
    Argument(usize, usize),
    Level(usize),
}

pub(super) struct Model {
    /// The variables, and then the value of each maximum.
    pub x: Vec<f64>,
    /// The first two are the variables' lower and upper bounds.
    pub summands: Vec<Summands>,
    pub levels: Vec<Level>,
    pub totals: Vec<Total>,
    /// The number of variables once every maximum has its own.
    width: usize,
}

type Owner = (Part, Option<usize>);

fn breakpoints(at: Values, below: impl Into<Values>, above: impl Into<Values>) -> Function {
    Function::Breakpoints(PiecewiseLinear { at, below: below.into(), above: above.into() }, Vec::new())
}

/// The matrix that takes the rows of X to those of BX, for so many classes.
fn for_each_class(features: &Matrix, classes: usize) -> Matrix {
    let (lines, mut rows) = (features.sparse_rows(), Csr::with_width(features.ncols() * classes));
    for (record, class) in (0..lines.rows() * classes).map(|row| (row / classes, row % classes)) {
        rows.push_row(lines.row(record).map(|(feature, entry)| (feature * classes + class, entry)));
    }
    Matrix::sparse(rows)
}

impl Model {
    fn add(&mut self, function: Function, matrix: Matrix, weights: Values, owner: Owner) -> &mut Summands {
        self.summands.push_mut(Summands::new(function, matrix, weights, owner))
    }

    /// Adds the lower and then the upper sides of some rows. An equality is all in the first.
    fn add_rows(
        &mut self,
        matrix: Matrix,
        [lower, upper]: [&Values; 2],
        y: impl Fn(usize) -> f64,
        part: Part,
    ) {
        let above = lower.zip(upper, |lower, upper| if lower == upper { INFINITY } else { 0.0 });
        let upper = upper.zip(&above, |upper, above| upper + above);
        for function in [breakpoints(lower.clone(), -INFINITY, above), breakpoints(upper, 0.0, INFINITY)] {
            let own = self.add(function, matrix.clone(), 1.0.into(), (part, None));
            own.multipliers.iter_mut().enumerate().for_each(|(j, own)| *own = -y(j));
        }
    }

    fn add_level(&mut self, upper: f64, multiplier: f64, part: Part) -> Owner {
        self.levels.push(Level { upper, multiplier, is_active: false, part });
        (part, Some(self.levels.len() - 1))
    }

    fn add_term(&mut self, term: &Term, problem: &Problem, owner: Owner) {
        let all = Vec::from_iter(0..problem.variables);
        let part = Embedding { positions: term.scope.positions().unwrap_or(&all), total: self.width };
        let widened =
            |matrix: Option<&Matrix>| matrix.map_or_else(|| part.selection(), |own| part.matrix(own));
        if let Kind::Linear { coefficients } = &term.kind {
            let costs = coefficients.map(|cost| if cost.is_finite() { cost } else { 0.0 });
            self.add(Function::Linear(costs), widened(None), 1.0.into(), owner);
            return;
        }
        let weights = term.weights();
        let (kink, smooth) = term.clone().with_weights(1.0.into()).parts();
        for own in smooth {
            let (function, matrix, weights) = match own {
                Kind::Quadratic { matrix, .. } => {
                    (Function::Quadratic(matrix), widened(None), weights.clone())
                }
                Kind::Sum(sum) => {
                    let matrix = widened(sum.matrix.as_ref());
                    self.add_edge(&sum, &matrix, &weights, owner);
                    (Function::Smooth(sum), matrix, weights.clone())
                }
                Kind::Multinomial(own) => {
                    let records =
                        Vec::from_iter((0..own.features.nrows() * own.classes).map(|j| j / own.classes));
                    let matrix = widened(Some(&for_each_class(&own.features, own.classes)));
                    (Function::Softmax(own.classes, own.labels), matrix, weights.select(&records))
                }
                Kind::Custom(own) => {
                    let (matrix, (mut lower, mut upper)) = (widened(own.matrix()), limits(&problem.blocks));
                    let mut function = own.function.clone();
                    (lower, upper) = (lower.select(part.positions), upper.select(part.positions));
                    if own.matrix().is_some() {
                        function = HostFunction::LogDet { variables: 0..matrix.nrows(), factor: 1.0 };
                        (lower, upper) = Shape::free().limits();
                    }
                    let own = HostTerm::new(&Custom { function, weight: 1.0 }, &lower, &upper);
                    (Function::Opaque(Box::new(own)), matrix, weights.clone())
                }
                Kind::Linear { .. } => unreachable!("it has been seen to"),
            };
            self.add(function, matrix, weights, owner);
        }
        let Some(ref whole @ (ref kink, ref sum)) = kink else { return };
        let (matrix, target) = (widened(sum.matrix.as_ref()), sum.target.clone());
        let len = matrix.nrows();
        match kink {
            Kink::Linear(_) => {
                let own = PiecewiseLinear::of(whole).map(|own| Function::Breakpoints(own, Vec::new()));
                own.into_iter().for_each(|own| _ = self.add(own, matrix.clone(), weights.clone(), owner));
            }
            // A root's slope is infinite at its target, so an argument that is there stays.
            Kink::Root(_) => {
                let t = crate::backend::cpu::product(&matrix, crate::backend::Product::Plain, &self.padded());
                let is_held = target.zip(&t.into(), |y, t| f64::from((t - y).abs() <= 1e-12 * y.abs()));
                let at = target.zip(&is_held, |y, is_held| if is_held > 0.0 { y } else { -INFINITY });
                self.add(breakpoints(at, -INFINITY, INFINITY), matrix.clone(), weights.clone(), owner);
                let weights = weights.zip(&is_held, |weight, is_held| weight * (1.0 - is_held));
                self.add(
                    Function::Smooth(Sum { curve: Curve::Power, ..sum.clone() }),
                    matrix,
                    weights,
                    owner,
                );
            }
            Kink::Norm => {
                _ = self.add(Function::Norms(vec![(0..len).collect()], target), matrix, weights, owner)
            }
            Kink::Groups => {
                let labels = Vec::from_iter((0..len).map(|j| sum.parameter.at(j) as usize));
                let mut groups = vec![Vec::new(); labels.iter().max().map_or(0, |last| last + 1)];
                labels.iter().enumerate().for_each(|(j, &label)| groups[label].push(j));
                self.add(Function::Norms(groups, target), matrix, weights.select(&labels), owner);
            }
            Kink::Maximum(factors) => {
                let (height, factors) = (self.x.len(), factors.iter().map(|own| part.matrix(own)).collect());
                let mut rows = matrix.sparse_rows().into_owned();
                let below = Vec::from_iter((0..len).map(|j| (j, height, -1.0)));
                rows.cols = height;
                let matrix = Matrix::stacked(&[Matrix::sparse(rows)], self.width, &below);
                let own = PiecewiseLinear { at: target.clone(), below: 0.0.into(), above: INFINITY.into() };
                let x = self.padded();
                let t = self
                    .add(Function::Breakpoints(own, factors), matrix, weights.clone(), owner)
                    .arguments_at(&x);
                self.x.push((0..len).map(|j| t[j] - target.at(j)).fold(-INFINITY, f64::max));
                let selection = Embedding { positions: &[height], total: self.width }.selection();
                self.add(Function::Linear(1.0.into()), selection, weights, owner);
            }
        }
    }

    fn padded(&self) -> Vec<f64> {
        let mut x = self.x.clone();
        x.resize(self.width, 0.0);
        x
    }

    /// The edge of a function's domain is a bound. Where the function is steep, it holds only an argument that is on it.
    fn add_edge(&mut self, sum: &Sum, matrix: &Matrix, weights: &Values, owner: Owner) {
        let Some(floor) = sum.floor() else { return };
        let t = crate::backend::cpu::product(matrix, crate::backend::Product::Plain, &self.padded());
        let is_steep = |j: usize| sum.curve.is_steep(sum.target.at(j));
        let at = |j: usize| if is_steep(j) && t[j] > floor.at(j) { -INFINITY } else { floor.at(j) };
        let above = Vec::from_iter((0..t.len()).map(|j| if is_steep(j) { INFINITY } else { 0.0 }));
        let weights = weights.map(|weight| f64::from(weight != 0.0));
        self.add(
            breakpoints(Vec::from_iter((0..t.len()).map(at)).into(), -INFINITY, above),
            matrix.clone(),
            weights,
            owner,
        );
    }

    fn add_set(
        &mut self,
        Block { range, shape }: &Block,
        [totals, sums]: [&mut dyn Iterator<Item = f64>; 2],
    ) -> Result<()> {
        let (positions, total, len) = (&Vec::from_iter(range.clone()), self.width, range.len());
        let of = |positions| Embedding { positions, total }.selection();
        let norm = |len: usize| Function::Norms(vec![(0..len).collect()], 0.0.into());
        match *shape {
            Shape::Simplex { .. } | Shape::Simplices { .. } | Shape::Birkhoff { .. } => {
                let own =
                    Problem::on_blocks(total, vec![Block { range: range.clone(), shape: shape.clone() }]);
                if let Some(rows) = on_boxes_and_cones(&own).constraints.pop() {
                    let count = shape.budgets(len).map_or(0, |own| own.totals.len());
                    let (y, side) = (
                        Vec::from_iter(if count > 0 { totals.take(count) } else { sums.take(rows.rows()) }),
                        usize::from(shape.has_slack()),
                    );
                    self.totals
                        .extend((0..count).map(|row| Total::Argument(self.summands.len() + side, row)));
                    self.add_rows(rows.matrix, [&rows.lower, &rows.upper], |j| y[j], Part::Domain);
                }
            }
            Shape::L1Ball { radius } | Shape::KSparse { radius, .. } => {
                let (upper, price) = match *shape {
                    Shape::KSparse { k, .. } => (k as f64 * radius, None),
                    _ => (radius, totals.next()),
                };
                self.totals.extend(price.map(|_| Total::Level(self.levels.len())));
                let owner = self.add_level(upper, price.map_or(f64::NAN, |price| -price), Part::Domain);
                self.add(breakpoints(0.0.into(), -1.0, 1.0), of(positions), 1.0.into(), owner);
            }
            Shape::L2Ball { radius, .. } => {
                let owner = self.add_level(radius, f64::NAN, Part::Domain);
                self.add(norm(len), of(positions), 1.0.into(), owner);
            }
            Shape::Cone(Cone::SecondOrder) if len > 1 => {
                let owner = self.add_level(0.0, f64::NAN, Part::Domain);
                self.add(norm(len - 1), of(&positions[1..]), 1.0.into(), owner);
                self.add(Function::Linear((-1.0).into()), of(&positions[..1]), 1.0.into(), owner);
            }
            // The answer must turn out to lie inside.
            Shape::Box { .. } | Shape::Cone(_) => {}
            _ => {
                return Err(Error::settings(
                    "derivatives are not offered on a spectraplex, a nuclear ball or an oracle's set",
                ));
            }
        }
        Ok(())
    }

    /// `sums` has the multipliers of the rows and columns of each Birkhoff polytope.
    pub fn of(problem: &Problem, solution: &Solution, sums: &[f64]) -> Result<Self> {
        let (n, origin) = (problem.variables, &problem.origin);
        let all_kinks = problem.nonsmooth.iter().chain(problem.bounded.iter().flat_map(|own| &own.nonsmooth));
        let width = n + all_kinks.filter(|term| matches!(term.0, Kink::Maximum(_))).count();
        let (x, all) = (solution.x.as_slice().to_vec(), Vec::from_iter(0..n));
        let mut model = Self { x, summands: Vec::new(), levels: Vec::new(), totals: Vec::new(), width };
        let sign = if origin.posed == Posed::Maximum { -1.0 } else { 1.0 };
        let y = Vec::from_iter(solution.multipliers.rows().map(|y| sign * y));

        // A steep function keeps its variable off the bound, however near it comes. An infinite cost fixes it there.
        let ((mut lower, mut upper), costs) = (limits(&problem.blocks), problem.costs());
        for sum in problem.terms.iter().filter_map(Kind::as_sum).filter(|sum| sum.matrix.is_none()) {
            let floor = sum.floor().unwrap_or((-INFINITY).into());
            lower = lower.zip(&floor, |lower, floor| if lower <= floor { -INFINITY } else { lower });
        }
        let fixed = |bounds: &Values| {
            Values::compact(
                (0..n).map(|i| if costs.at(i).is_finite() { bounds.at(i) } else { model.x[i] }).collect(),
            )
        };
        (lower, upper) = (fixed(&lower), fixed(&upper));
        let reduced =
            |i: usize| Some(sign * solution.multipliers.reduced_costs[i]).filter(|own| own.is_finite());
        let selection = Embedding { positions: &all, total: width }.selection();
        model.add_rows(selection, [&lower, &upper], |i| reduced(i).unwrap_or(0.0), Part::Domain);
        let (mut totals, mut sums) =
            (solution.multipliers.totals.iter().copied(), sums.iter().map(|y| sign * y));
        problem.blocks.iter().try_for_each(|block| model.add_set(block, [&mut totals, &mut sums]))?;
        origin
            .terms
            .iter()
            .enumerate()
            .for_each(|(k, term)| model.add_term(term, problem, (Part::Term(k), None)));
        for (index, own) in origin.constraints.iter().enumerate() {
            let (part, y) = (Part::Constraint(index), &y[own.rows.clone()]);
            if let Some(matrix) = own.matrix() {
                let matrix = Embedding { positions: own.scope.positions().unwrap_or(&all), total: width }
                    .matrix(matrix);
                model.add_rows(matrix, [&own.lower, &own.upper], |j| y[j], part);
            } else {
                let owner = model.add_level(own.upper.at(0), -y[0], part);
                own.terms().iter().for_each(|term| model.add_term(term, problem, owner));
            }
        }
        Ok(model)
    }

    /// What a function's weights are multiplied by, unless its level does not count.
    pub fn factor(&self, own: &Summands) -> Option<f64> {
        own.level
            .map_or(Some(1.0), |level| self.levels[level].is_active.then_some(self.levels[level].multiplier))
    }

    /// The functions that count, each with its index and its factor.
    pub fn counted(&self) -> impl Iterator<Item = (usize, &Summands, f64)> {
        self.summands.iter().enumerate().filter_map(|(index, own)| Some((index, own, self.factor(own)?)))
    }

    pub fn of_level(&self, level: usize) -> impl Iterator<Item = &Summands> {
        self.summands.iter().filter(move |own| own.level == Some(level))
    }

    /// How far a bounded sum is below its bound.
    pub fn slack(&self, level: usize) -> f64 {
        self.levels[level].upper - self.of_level(level).map(|own| own.value).sum::<f64>()
    }

    pub fn gradient_of(&self, level: usize) -> Vec<f64> {
        let add =
            |sum: Vec<f64>, own: &Summands| crate::geometry::combination(1.0, &sum, 1.0, &own.gradient());
        self.of_level(level).fold(vec![0.0; self.x.len()], add)
    }

    /// Whether every value is finite at x.
    pub fn evaluate(&mut self) -> bool {
        self.summands.iter_mut().for_each(|own| own.evaluate(&self.x));
        self.summands.iter().all(|own| own.value.is_finite())
    }
}
