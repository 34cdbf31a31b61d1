//! Writes bounded terms with cones and rows.
//!
//! The rows are the problem's own, then one for each bound, and then those that tie the cones to x.

use faer::Mat;

use crate::error::{Error, Result, ensure};
use crate::halt::Halt;
use crate::method::Point;
use crate::method::accuracy::NOISE;
use crate::method::linalg::dense::Cholesky;
use crate::method::linalg::ldlt::{Ldlt, Pivoting, lower_triangle};
use crate::method::linalg::ordering::Order;
use crate::problem::symmetric::{order_of, position};
use crate::problem::{
    Block, Bounded, Cone, Conic, Constraints, Csr, Custom, Embedding, HostFunction, Kind, Matrix,
    Multinomial, Part, PiecewiseLinear, Problem, Shape, Sum, triangle,
};
use crate::solve::convexity::is_convex;
use crate::solve::rewrite::{Duals, Epigraph, Extension, Rewriting, centre, identity};

pub(in crate::solve) struct BoundedTerms {
    variables: usize,
    rows: usize,
    /// How fast each bound's row moves with the bound, and whether the first became the domain.
    rates: Vec<f64>,
    is_a_ball: bool,
    /// A point of the new variables' sets.
    rest: Vec<f64>,
}

/// One bounded sum on its way to being a linear function of old and new variables.
struct Lift<'a> {
    extension: &'a mut Extension,
    variables: usize,
    upper: f64,
    costs: Vec<(usize, f64)>,
    constant: f64,
    /// All its squares are ½‖Fx − r‖².
    factor: Csr,
    target: Vec<f64>,
}

/// An F with FᵀF = Q, for a positive semidefinite Q.
fn root(matrix: &Matrix, weight: f64, halt: &Halt) -> Option<Csr> {
    let n = matrix.nrows();
    if matrix.is_dense() {
        crate::memory::holds(32.0 * (n as f64).powi(2)).then_some(())?;
        return Some(
            Cholesky::semidefinite(&Mat::from_fn(n, n, |i, j| weight * matrix.get(i, j)), halt)?.root(),
        );
    }
    let lower = lower_triangle(n, &[(weight, matrix.clone())], &[]);
    // Without any flops, the factor is kept column by column.
    let mut ldlt = Ldlt::new(&lower, Order { flops: f64::NEG_INFINITY, ..Order::minimum_degree(&lower) })?;
    (0..n).for_each(|place| *ldlt.diagonal(place) *= 1.0 + NOISE);
    let pivoting = Pivoting { signs: &vec![1; n], least: f64::MIN_POSITIVE, replacement: 1e100 };
    ldlt.factorise(pivoting, halt).and_then(|_| ldlt.root(pivoting.replacement))
}

impl Lift<'_> {
    fn add_kinks(&mut self, problem: &Problem) {
        let Some((_, own)) = Epigraph::of(&Problem { terms: Vec::new(), ..problem.clone() }) else { return };
        let (n, shift) = (self.variables, self.extension.variables - self.variables);
        let moved = |(col, value): (usize, f64)| (if col < n { col } else { col + shift }, value);
        for Block { range, shape } in &own.blocks[problem.blocks.len()..] {
            self.extension.add(shape.clone(), range.len());
        }
        for Constraints { matrix, lower, upper } in &own.constraints {
            let rows = matrix.sparse_rows();
            (0..rows.rows())
                .for_each(|j| self.extension.range(rows.row(j).map(moved), lower.at(j), upper.at(j)));
        }
        self.costs.extend(own.costs().to_vec(own.variables).into_iter().enumerate().map(moved));
    }

    /// Adds weight·φ(t) for the argument with these entries.
    fn add_conic(&mut self, Conic { cones, zeros, value }: Conic, weight: f64, argument: &[(usize, f64)]) {
        let first = self.extension.variables;
        cones.into_iter().for_each(|cone| _ = self.extension.add(Shape::Cone(cone), 3));
        let spelt = |form: &[(usize, f64)], factor: f64| {
            let (mut entries, mut constant) = (Vec::new(), 0.0);
            for &(index, own) in form.iter().filter(|entry| entry.1 != 0.0) {
                match index {
                    Conic::T => {
                        entries.extend(argument.iter().map(|&(col, entry)| (col, factor * own * entry)))
                    }
                    Conic::ONE => constant += factor * own,
                    _ => entries.push((first + index, factor * own)),
                }
            }
            (entries, constant)
        };
        for (entries, constant) in zeros.iter().map(|form| spelt(form, 1.0)) {
            self.extension.equality(entries, -constant);
        }
        let (entries, constant) = spelt(&value, weight);
        self.costs.extend(entries);
        self.constant += constant;
    }

    fn add_sum(&mut self, sum: &Sum) -> Option<()> {
        let matrix = sum.matrix.clone().unwrap_or_else(|| identity(self.variables));
        let rows = matrix.sparse_rows();
        let level =
            Some(self.upper.abs() / sum.weight.sum(rows.rows())).filter(|own| own.is_normal()).unwrap_or(1.0);
        for j in (0..rows.rows()).filter(|&j| sum.weight.at(j) != 0.0) {
            let (weight, y) = (sum.weight.at(j), sum.target.at(j));
            if sum.curve.is_quadratic() {
                self.factor.push_row(rows.row(j).map(|(col, entry)| (col, weight.sqrt() * entry)));
                self.target.push(weight.sqrt() * y);
            } else {
                self.add_conic(
                    sum.curve.conic(y, sum.parameter.at(j), level)?,
                    weight,
                    &Vec::from_iter(rows.row(j)),
                );
            }
        }
        Some(())
    }

    /// A record's loss is s just if the exp(Zₖ − Z_y − s) sum to 1.
    fn add_multinomial(&mut self, own: &Multinomial) {
        let (features, coefficients) = (own.features.sparse_rows(), own.coefficients.sparse_rows());
        for record in 0..features.rows() {
            let (first, label) = (self.extension.variables, own.labels.at(record) as usize);
            let score = |class: usize, sign: f64| {
                let of_feature = |(feature, entry): (usize, f64)| {
                    coefficients
                        .row(feature * own.classes + class)
                        .map(move |(col, own)| (col, sign * entry * own))
                };
                Vec::from_iter(features.row(record).flat_map(of_feature).chain([(first + 3 * class, -sign)]))
            };
            for class in 0..own.classes {
                let cone = self.extension.add(Shape::Cone(Cone::Exponential), 3);
                self.extension.equality([(cone + 1, 1.0)], 1.0);
                if class != label {
                    self.extension.equality([score(class, 1.0), score(label, -1.0)].concat(), 0.0);
                }
            }
            self.extension.equality((0..own.classes).map(|class| (first + 3 * class + 2, 1.0)), 1.0);
            self.costs.push((first + 3 * label, -own.weight.at(record)));
        }
    }

    /// det X is the greatest Π Zᵢᵢ over the lower triangular Z with [X, Z; Zᵀ, diag Z] ⪰ 0.
    fn add_log_det(&mut self, own: &Custom) -> Option<()> {
        let matrix = match &own.function {
            HostFunction::LogDetOfImage(matrix) => matrix.clone(),
            HostFunction::LogDet { variables, factor } => {
                let positions = &Vec::from_iter(variables.clone());
                Embedding { positions, total: self.variables }.selection().scaled(|_| *factor, |_| 1.0)
            }
            HostFunction::Own(_) => return None,
        };
        let (rows, n) = (matrix.sparse_rows(), order_of(matrix.nrows())?);
        let cone = self.extension.add(Shape::Cone(Cone::Semidefinite { order: 2 * n }), triangle(2 * n));
        let entry = |i: usize, j: usize| (cone + position(i, j).0, position(i, j).1.recip());
        (0..rows.rows()).for_each(|k| self.extension.equality(rows.row(k).chain([(cone + k, -1.0)]), 0.0));
        for j in 0..n {
            for above in (0..j).flat_map(|i| [entry(i, n + j), entry(n + i, n + j)]) {
                self.extension.equality([above], 0.0);
            }
            let diagonal = entry(n + j, n + j);
            self.extension.equality([entry(j, n + j), (diagonal.0, -1.0)], 0.0);
            self.add_conic(Conic::of_neg_log(1.0, 0.0), own.weight, &[diagonal]);
        }
        Some(())
    }

    fn add(&mut self, term: &Kind, halt: &Halt) -> Result<()> {
        match term {
            Kind::Linear { coefficients } => {
                coefficients.require_finite("coefficients")?;
                self.costs.extend(coefficients.to_vec(self.variables).into_iter().enumerate());
                Some(())
            }
            Kind::Quadratic { matrix, weight } => {
                let root = root(matrix, *weight, halt)
                    .ok_or_else(|| Error::input("the quadratic is too large to factorise"))?;
                (0..root.rows()).for_each(|row| self.factor.push_row(root.row(row)));
                self.target.resize(self.factor.rows(), 0.0);
                Some(())
            }
            Kind::Sum(sum) => self.add_sum(sum),
            Kind::Multinomial(own) => {
                self.add_multinomial(own);
                Some(())
            }
            Kind::Custom(own) => self.add_log_det(own),
        }
        .ok_or_else(|| Error::input(format!("{} has no conic form, so it cannot be bounded", term.name())))
    }

    /// Adds the cone of the squares. Returns the bound of the row of the costs, and its rate of change with `upper`.
    fn finish(&mut self, may_take_a_root: bool) -> [f64; 2] {
        self.costs.retain(|entry| entry.1 != 0.0);
        let (room, count) = (self.upper - self.constant, self.target.len());
        if count == 0 {
            return [room, 1.0];
        }
        let is_a_norm = may_take_a_root && self.costs.is_empty() && room > 0.0;
        let heads = if is_a_norm { 1 } else { 2 };
        let cone = self.extension.add(Shape::Cone(Cone::SecondOrder), heads + count);
        // The cone holds (s + ½κ, s − ½κ, √κ·r) just if s ≥ ½‖r‖².
        let kappa = Some(room.abs()).filter(|own| own.is_normal() && !is_a_norm).unwrap_or(1.0);
        for (row, &target) in self.target.iter().enumerate() {
            self.extension
                .equality(self.factor.row(row).chain([(cone + heads + row, -kappa.sqrt().recip())]), target);
        }
        self.costs.push((cone, 1.0));
        if is_a_norm {
            return [(2.0 * room).sqrt(), (2.0 * room).sqrt().recip()];
        }
        self.extension.equality([(cone, 1.0), (cone + 1, -1.0)], kappa);
        [room + 0.5 * kappa, 1.0]
    }
}

/// The w of a bound on w·‖x‖₁ in a problem that is otherwise free.
fn weight_of_a_ball(problem: &Problem) -> Option<f64> {
    let [Bounded { terms, nonsmooth, upper }] = &problem.bounded[..] else { return None };
    let ([], [term]) = (&terms[..], &nonsmooth[..]) else { return None };
    let PiecewiseLinear { at, below, above } =
        PiecewiseLinear::of(term).filter(|_| term.1.matrix.is_none())?;
    let (weight, is_free) = (above.at(0), problem.blocks.iter().all(|block| block.shape.is_free()));
    let is_a_norm = at.are(0.0) && weight > 0.0 && above.are(weight) && below.are(-weight);
    (is_free && is_a_norm && (0.0..f64::INFINITY).contains(upper)).then_some(weight)
}

impl BoundedTerms {
    /// If it `is_literal`, each bound's row has the value of its terms, up to a constant.
    pub fn of(problem: &Problem, is_literal: bool, halt: &Halt) -> Result<Option<(Self, Problem)>> {
        if problem.bounded.is_empty() {
            return Ok(None);
        }
        let (n, rows, linear) =
            (problem.variables, problem.rows(), Problem { bounded: Vec::new(), ..problem.clone() });
        if let Some(weight) = weight_of_a_ball(problem).filter(|_| !is_literal) {
            let blocks = vec![Block {
                range: 0..n,
                shape: Shape::L1Ball { radius: problem.bounded[0].upper / weight },
            }];
            let own =
                Self { variables: n, rows, rates: vec![weight.recip()], is_a_ball: true, rest: Vec::new() };
            return Ok(Some((own, Problem { blocks, ..linear })));
        }
        let (mut extension, mut entries) = (Extension::new(problem), Vec::new());
        let (mut uppers, mut rates) = (Vec::new(), Vec::new());
        let stated = problem.origin.constraints.iter().enumerate().filter(|own| own.1.matrix().is_none());
        for ((index, constraint), bounded) in stated.zip(&problem.bounded) {
            let mut own = problem.of_bounded(bounded.clone());
            own.origin.terms = constraint.terms().into();
            let (costs, constant, target) = Default::default();
            let mut lift = Lift {
                extension: &mut extension,
                variables: n,
                upper: bounded.upper,
                costs,
                constant,
                factor: Csr::with_width(n),
                target,
            };
            let mut add_all = || {
                ensure!(
                    is_convex(&own, halt) || halt.is_due(),
                    "only convex terms can be bounded, and these are not"
                );
                ensure!(
                    !own.is_implicit(),
                    "a matrix whose rule has too many entries to store cannot be part of a bound"
                );
                lift.add_kinks(&own);
                own.terms.iter().try_for_each(|term| lift.add(term, halt))
            };
            if bounded.upper.is_finite() {
                add_all().map_err(|error| problem.origin.blame(Part::Constraint(index), error))?;
            }
            let [upper, rate] = lift.finish(!is_literal);
            entries.extend(lift.costs.iter().map(|&(col, value)| (uppers.len() as u32, col as u32, value)));
            uppers.push(upper);
            rates.push(rate);
        }
        let cones = extension.apply(Problem::on_blocks(n, problem.blocks.clone()));
        let (total, positions) = (cones.variables, &Vec::from_iter(0..n));
        let (wider, rest) = (Embedding { positions, total }, centre(&cones).split_off(n));
        let of_term = |term: &Kind| match term {
            Kind::Sum(Sum { matrix: None, .. }) => term.padded(n, total),
            _ => wider.term(term),
        };
        let widened = |own: &Constraints| Constraints { matrix: wider.matrix(&own.matrix), ..own.clone() };
        let matrix = Matrix::sparse(Csr::from_entries(uppers.len(), total, &entries));
        let bounds = Constraints { matrix, lower: f64::NEG_INFINITY.into(), upper: uppers.into() };
        let lifted = Problem {
            variables: total,
            terms: problem.terms.iter().map(of_term).collect(),
            nonsmooth: problem.nonsmooth.iter().map(|term| wider.kink(term)).collect(),
            constraints: problem
                .constraints
                .iter()
                .map(widened)
                .chain([bounds])
                .chain(cones.constraints)
                .collect(),
            blocks: cones.blocks,
            ..linear
        };
        Ok(Some((Self { variables: n, rows, rates, is_a_ball: false, rest }, lifted)))
    }
}

impl Rewriting for BoundedTerms {
    fn forward(&self, Point { x, .. }: Point) -> Point {
        [&x[..], &self.rest].concat().into()
    }

    fn back(&self, mut point: Point) -> Point {
        point.x.truncate(self.variables);
        point.y.truncate(self.rows);
        point
    }

    fn back_duals(&self, mut duals: Duals) -> Duals {
        if self.is_a_ball {
            duals.y.push(duals.totals.pop().unwrap_or(0.0));
            duals.reduced.fill(0.0);
        }
        duals.reduced.truncate(self.variables);
        duals.y.truncate(self.rows + self.rates.len());
        duals.y[self.rows..].iter_mut().zip(&self.rates).for_each(|(y, rate)| *y *= rate);
        duals
    }
}
