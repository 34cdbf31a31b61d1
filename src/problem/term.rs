//! The summands of an objective.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::function::Edge;
use super::spectral::Spectral;
use super::symmetric::{order_of, require_symmetric, symmetric_part};
use super::{Curve, Function, Kink, Matrix, Problem, Substitution, Target, Values};
use crate::error::{Error, Result, ensure};
use crate::ranks::Ranks;

/// A user's own smooth function of all the variables. It is evaluated on the host.
pub trait Objective: Send + Sync {
    /// Returns f(x) and overwrites `gradient` with ∇f(x). Where f is undefined, returns infinity.
    /// `x` never lies outside the bounds of the problem's domain.
    fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> f64;

    /// Overwrites `product` with ∇²f(x)·`direction` and returns `true`. The default returns
    /// `false`, and differences of gradients are used in its place.
    fn hessian_product(&self, x: &[f64], direction: &[f64], product: &mut [f64]) -> bool {
        let _ = (x, direction, product);
        false
    }

    /// Whether f is convex. Only then can a result be `optimal` and not merely `stationary`.
    fn is_convex(&self) -> bool {
        false
    }

    /// The (M, ν), with ν from 2 to 3, for which f is generalised self-concordant, if it is.
    /// `fw-gsc` and `fw-lloo` take their steps from them.
    fn self_concordance(&self) -> Option<(f64, f64)> {
        None
    }
}

/// One summand of the objective.
///
/// ```
/// use dikin::{Domain, Function, Matrix, Problem, Term};
///
/// // Least squares with an l1 penalty, which leaves out the second feature.
/// let features = Matrix::from_row_major(2, 2, vec![1.0, 0.0, 0.0, 1.0])?;
/// let problem = Problem::builder(Domain::free())
///     .term(Term::new(Function::Square).matrix(features).target([3.0, 0.5]))
///     .term(Term::new(Function::Absolute).weight(1.0))
///     .build()?;
/// let x = dikin::solve(&problem, &Default::default())?.x;
/// assert!((x[0] - 2.0).abs() < 1e-5 && x[1] == 0.0);
/// # Ok::<(), dikin::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Term {
    pub(crate) kind: Kind,
    /// What becomes of a sum's arguments in place of its curve: a function, or else a norm or a maximum.
    function: Option<Function>,
    kink: Option<Kink>,
    /// A sum's weights or the linear costs, before any one number multiplied them all.
    unweighted: Values,
    /// The variables that must hold a symmetric matrix.
    packed: Option<Range<usize>>,
    /// A builder call that does not apply to this kind of term, for validation to report.
    misuse: Option<&'static str>,
}

#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Linear { coefficients: Values },
    Quadratic { matrix: Matrix, weight: f64 },
    Sum(Sum),
    Custom(Custom),
}

/// Σⱼ weightⱼ · φ((Bx)ⱼ; targetⱼ), with B the identity when there is no matrix.
#[derive(Clone, Debug)]
pub(crate) struct Sum {
    pub curve: Curve,
    pub parameter: Values,
    pub matrix: Option<Matrix>,
    pub target: Values,
    pub weight: Values,
}

#[derive(Clone)]
pub(crate) struct Custom {
    pub objective: Arc<dyn Objective>,
    pub weight: f64,
    /// The variables of X, if it is −ln det X.
    pub log_det: Option<Range<usize>>,
}

impl fmt::Debug for Custom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Custom").field("weight", &self.weight).finish_non_exhaustive()
    }
}

impl From<Kind> for Term {
    fn from(kind: Kind) -> Self {
        let unweighted =
            if let Kind::Linear { coefficients } = &kind { coefficients.clone() } else { 1.0.into() };
        Self { kind, function: None, kink: None, unweighted, packed: None, misuse: None }
    }
}

impl Term {
    /// Σᵢ φ(xᵢ), or Σⱼ φ((Bx)ⱼ) once a [`matrix`](Self::matrix) is given.
    pub fn new(function: Function) -> Self {
        let is_one = matches!(function.definition().target, Target::Mass | Target::Label);
        let sum = Sum { target: f64::from(is_one).into(), ..Sum::squares(1.0.into()) };
        Self { function: Some(function), ..Kind::Sum(sum).into() }
    }

    fn of_residuals(kink: Kink) -> Self {
        Self { kink: Some(kink), ..Kind::Sum(Sum::squares(1.0.into())).into() }
    }

    /// What its target stands for.
    pub(crate) fn kind_of_target(&self) -> Target {
        self.function.map_or(Target::Offset, |function| function.definition().target)
    }

    fn name(&self) -> &'static str {
        self.function.map(Function::name).or(self.kink.as_ref().map(Kink::name)).unwrap_or(self.kind.name())
    }

    /// Its nonsmooth part, if it has one, and its smooth ones.
    fn parts(&self) -> (Option<(Kink, Sum)>, Vec<Kind>) {
        let (Kind::Sum(sum), Some(function)) = (&self.kind, self.function) else {
            let nonsmooth = self.kink.clone().zip(self.kind.as_sum().cloned());
            let smooth = nonsmooth.is_none().then(|| self.kind.clone());
            return (nonsmooth, smooth.into_iter().collect());
        };
        let part = |curve, factor: f64, parameter: f64| Sum {
            curve,
            parameter: parameter.into(),
            weight: sum.weight.times(factor),
            ..sum.clone()
        };
        let definition = function.definition();
        let smooth =
            definition.smooth.into_iter().map(|(curve, factor, p)| Kind::Sum(part(curve, factor, p)));
        (definition.nonsmooth.map(|(kink, factor, p)| (kink, part(sum.curve, factor, p))), smooth.collect())
    }

    /// cᵀx. An infinite cost holds its variable at the bound that it pushes towards.
    pub fn linear(coefficients: impl Into<Values>) -> Self {
        Kind::Linear { coefficients: coefficients.into() }.into()
    }

    /// ½xᵀQx for a Q that is symmetric up to rounding, given with both triangles. It need not be convex.
    pub fn quadratic(matrix: impl Into<Matrix>) -> Self {
        Kind::Quadratic { matrix: matrix.into(), weight: 1.0 }.into()
    }

    /// maxⱼ ((Bx)ⱼ − yⱼ), for the term's [`matrix`](Self::matrix) and [`target`](Self::target).
    pub fn maximum() -> Self {
        Self::maximum_of_quadratics(Vec::new())
    }

    /// maxⱼ (½‖Fⱼx‖² + (Bx)ⱼ − yⱼ), with one factor Fⱼ for each row of the term's matrix B.
    pub fn maximum_of_quadratics(factors: Vec<Matrix>) -> Self {
        Self::of_residuals(Kink::Maximum(factors))
    }

    /// ‖Bx − y‖₂, for the term's [`matrix`](Self::matrix) and [`target`](Self::target).
    pub fn norm() -> Self {
        Self::of_residuals(Kink::Norm)
    }

    /// −ln det X, for the symmetric matrix [packed](crate::pack_symmetric) in these variables.
    pub fn neg_log_det(variables: Range<usize>) -> Self {
        let objective = Arc::new(Spectral { variables: variables.clone(), exponent: 0.0 });
        Self {
            packed: Some(variables.clone()),
            ..Kind::Custom(Custom { objective, weight: 1.0, log_det: Some(variables) }).into()
        }
    }

    /// Σ λᵢᵖ over the eigenvalues of the positive definite matrix packed in these variables.
    /// With 0 < p < 1 it is a concave penalty on the rank.
    pub fn spectral_power(variables: Range<usize>, exponent: f64) -> Self {
        let misuse =
            (exponent == 0.0 || !exponent.is_finite()).then_some("`exponent` that is 0 or not finite");
        Self { packed: Some(variables.clone()), misuse, ..Self::custom(Spectral { variables, exponent }) }
    }

    /// The user's own function.
    pub fn custom(objective: impl Objective + 'static) -> Self {
        Kind::Custom(Custom { objective: Arc::new(objective), weight: 1.0, log_det: None }).into()
    }

    /// Applies the function to the entries of Bx.
    #[must_use]
    pub fn matrix(mut self, matrix: impl Into<Matrix>) -> Self {
        match &mut self.kind {
            Kind::Sum(sum) => sum.matrix = Some(matrix.into()),
            _ => self.misuse = Some("`matrix`"),
        }
        self
    }

    /// Sets the function's target y: one number, or one for each summand.
    #[must_use]
    pub fn target(mut self, target: impl Into<Values>) -> Self {
        let takes_one = self.kind_of_target() != Target::None;
        match &mut self.kind {
            Kind::Sum(sum) if takes_one => sum.target = target.into(),
            _ => self.misuse = Some("`target`"),
        }
        self
    }

    /// Sets the target of a logistic or hinge loss from labels of two classes. The lesser label, such as 0 beside 1, becomes
    /// −1 and the greater 1. Labels that are opposites, or of another number of kinds, are taken as they are.
    #[must_use]
    pub fn labels(self, labels: impl Into<Values>) -> Self {
        let labels = labels.into();
        let (low, high) =
            labels.stored().iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &label| {
                (low.min(label), high.max(label))
            });
        if !labels.all(|label| label == low || label == high) {
            if labels.all(|label| label.fract() == 0.0 && label > 0.0) {
                log::warn!(
                    "the labels run from {low} to {high}, and so are no two classes; each multiplies its row, and all count as positive"
                );
            }
        } else if low < high && low != -high {
            log::info!("the label {low} is the class -1, and {high} is 1");
            return self.target(labels.map(|label| if label == low { -1.0 } else { 1.0 }));
        }
        self.target(labels)
    }

    /// Multiplies the term by a number or, for a [`Function`], each summand by its own.
    #[must_use]
    pub fn weight(mut self, factor: impl Into<Values>) -> Self {
        let factor = factor.into();
        match (&mut self.kind, factor.count()) {
            (Kind::Sum(sum), count) if count.is_none() || sum.weight.count().is_none() => {
                sum.weight = sum.weight.zip(&factor, |a, b| a * b);
                self.unweighted = if count.is_some() { factor } else { self.unweighted };
            }
            (Kind::Sum(_), _) => self.misuse = Some("second vector as its `weight`"),
            (_, Some(_)) => self.misuse = Some("vector as its `weight`"),
            (Kind::Linear { coefficients }, None) => *coefficients = coefficients.map(|c| c * factor.at(0)),
            (Kind::Quadratic { weight, .. } | Kind::Custom(Custom { weight, .. }), None) => {
                *weight *= factor.at(0)
            }
        }
        self
    }

    /// The term with this number as its weight. Weights for each summand stay, and are multiplied by it.
    pub(crate) fn with_weight(mut self, factor: f64) -> Self {
        match &mut self.kind {
            Kind::Sum(Sum { weight: own, .. }) | Kind::Linear { coefficients: own } => {
                *own = self.unweighted.map(|own| own * factor)
            }
            Kind::Quadratic { weight, .. } | Kind::Custom(Custom { weight, .. }) => *weight = factor,
        }
        self
    }

    /// The term with a quadratic's matrix made exactly symmetric.
    pub(super) fn symmetrised(self) -> Self {
        let Kind::Quadratic { matrix, weight } = self.kind else { return self };
        Self { kind: Kind::Quadratic { matrix: symmetric_part(matrix), weight }, ..self }
    }

    /// What keeps the term's variables from being split among ranks, if anything does.
    pub(super) fn obstacle_to_splitting(&self) -> Option<&'static str> {
        let (None, smooth) = self.parts() else { return Some("a term with a kink") };
        smooth.iter().find_map(|term| match term {
            Kind::Quadratic { .. } => Some("a quadratic, whose rows are variables too,"),
            Kind::Custom(_) => Some("a function of all the variables"),
            Kind::Sum(Sum { matrix: Some(matrix), .. }) if !matrix.is_dense() => Some("a sparse matrix"),
            Kind::Sum(sum)
                if sum.matrix.is_none()
                    && sum.curve.edge() == Some(Edge::Target)
                    && !sum.target.all(|edge| edge <= 0.0) =>
            {
                Some("a negative power with a positive target")
            }
            Kind::Sum(_) | Kind::Linear { .. } => None,
        })
    }

    /// Adds the user's term of this index to a problem.
    pub(super) fn add_to(self, problem: &mut Problem, index: usize) {
        let (nonsmooth, smooth) = self.parts();
        problem.nonsmooth.extend(nonsmooth);
        problem.terms.extend(smooth);
        problem.origin.term_indices.resize(problem.terms.len(), index);
    }

    /// Refuses a separable term that is infinite for every value of a variable up to its `upper` bound.
    pub(crate) fn require_finite_below(&self, upper: &Values) -> Result<()> {
        let [Kind::Sum(sum @ Sum { matrix: None, .. })] = &self.parts().1[..] else { return Ok(()) };
        let Some(floor) = sum.floor() else { return Ok(()) };
        for i in 0..upper.count().or(floor.count()).or(sum.target.count()).unwrap_or(1) {
            let (floor, upper) = (floor.at(i), upper.at(i));
            ensure!(
                floor < upper || (floor == 0.0 && upper == 0.0 && sum.is_finite_at_zero(i)),
                "{} is infinite on the whole domain: it needs variable {} above {floor}, whose upper bound is {upper}",
                sum.curve.name(),
                i + 1
            );
        }
        Ok(())
    }

    fn require_proper_use(&self) -> Result<()> {
        self.misuse.map_or(Ok(()), |misuse| Err(Error::input(format!("{} takes no {misuse}", self.name()))))
    }

    pub(crate) fn validate(&self, variables: usize) -> Result<()> {
        self.require_proper_use()?;
        if let Some(Range { start, end }) = self.packed {
            let fits = start < end && end <= variables && order_of(end - start).is_some();
            ensure!(
                fits,
                "variables {} to {end} of {variables} are not the triangle of a matrix",
                start.saturating_add(1)
            );
        }
        if let Some(matrix) = self.kind.matrix() {
            let cols = matrix.ncols();
            ensure!(cols == variables, "`matrix` has {cols} columns, but there are {variables} variables");
            ensure!(matrix.nrows() > 0, "`matrix` has no rows");
            matrix.validate().map_err(|error| error.at("`matrix`"))?;
        }
        self.validate_vectors(variables)?;
        if let Kind::Quadratic { matrix, .. } = &self.kind { require_symmetric(matrix) } else { Ok(()) }
    }

    fn validate_function(&self, sum: &Sum, variables: usize) -> Result<()> {
        let (definition, name) = (self.function.map(Function::definition), self.name());
        if definition.as_ref().is_none_or(|definition| definition.nonsmooth.is_some()) {
            sum.weight.require("weight", &format!("at least 0 for {name}"), |weight| weight >= 0.0)?;
        }
        match self.kind_of_target() {
            Target::Mass => {
                sum.target
                    .require("target", &format!("a mass or a count of at least 0 for {name}"), |y| y >= 0.0)?
            }
            Target::Label => {
                sum.target.require("target", &format!("a label such as -1 or 1 for {name}"), |y| y != 0.0)?
            }
            Target::None | Target::Offset | Target::Any => {}
        }
        self.kink.iter().try_for_each(|kink| kink.validate(sum, variables))?;
        definition.map_or(Ok(()), |definition| definition.validity)
    }

    /// The checks that take no pass over the term's matrix.
    pub(super) fn validate_vectors(&self, variables: usize) -> Result<()> {
        self.require_proper_use()?;
        match &self.kind {
            Kind::Linear { coefficients } => {
                coefficients.require_count("coefficients", variables, "variables")?;
                coefficients.require("coefficients", "a number", |cost| !cost.is_nan())
            }
            Kind::Sum(sum) => {
                let things = if sum.matrix.is_some() { "rows in `matrix`" } else { "variables" };
                sum.target.require_count("target", sum.len(variables), things)?;
                sum.weight.require_count("weight", sum.len(variables), things)?;
                sum.weight.require_finite("weight")?;
                sum.target.require_finite("target")?;
                self.validate_function(sum, variables)
            }
            Kind::Quadratic { weight, .. } | Kind::Custom(Custom { weight, .. }) => {
                Values::from(*weight).require_finite("weight")
            }
        }
    }
}

impl Kind {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Linear { .. } => "linear",
            Self::Quadratic { .. } => "quadratic",
            Self::Sum(sum) => sum.curve.name(),
            Self::Custom(_) => "the function",
        }
    }

    /// The sum of the linear ones among these terms.
    pub fn costs(terms: &[Self]) -> Values {
        let of_term = |term: &Self| {
            if let Self::Linear { coefficients } = term { Some(coefficients.clone()) } else { None }
        };
        terms
            .iter()
            .filter_map(of_term)
            .reduce(|sum, next| sum.zip(&next, |a, b| a + b))
            .unwrap_or(0.0.into())
    }

    /// Whether its Hessian is constant.
    pub fn is_quadratic(&self) -> bool {
        match self {
            Self::Linear { .. } | Self::Quadratic { .. } => true,
            Self::Sum(sum) => sum.curve.is_quadratic(),
            Self::Custom(_) => false,
        }
    }

    pub fn matrix(&self) -> Option<&Matrix> {
        match self {
            Self::Quadratic { matrix, .. } => Some(matrix),
            Self::Sum(sum) => sum.matrix.as_ref(),
            Self::Linear { .. } | Self::Custom(_) => None,
        }
    }

    /// Whether its Hessian is more than a diagonal.
    pub fn is_coupled(&self) -> bool {
        self.matrix().is_some() || matches!(self, Self::Custom(_))
    }

    /// Whether it keeps variables off a bound, so that no solution is sparse.
    pub fn repels_bounds(&self) -> bool {
        self.as_sum().is_some_and(|sum| sum.matrix.is_none() && sum.floor().is_some())
    }

    pub fn as_sum(&self) -> Option<&Sum> {
        if let Self::Sum(sum) = self { Some(sum) } else { None }
    }

    /// The term of `variables` as one of `total`, which ignores the rest. Matrices are not copied
    /// for that: they count as padded with zeros.
    pub fn padded(&self, variables: usize, total: usize) -> Self {
        let extend = |values: &Values, filler: f64| {
            Values::joined([(values.clone(), variables), (filler.into(), total - variables)])
        };
        match self {
            Self::Linear { coefficients } => Self::Linear { coefficients: extend(coefficients, 0.0) },
            Self::Sum(sum) if sum.matrix.is_none() => {
                let [target, parameter] =
                    [&sum.target, &sum.parameter].map(|values| extend(values, values.at(0)));
                Self::Sum(Sum { weight: extend(&sum.weight, 0.0), target, parameter, ..sum.clone() })
            }
            Self::Custom(_) if total > variables => Substitution::padding(variables, total).term(self),
            other => other.clone(),
        }
    }

    /// The term of all ranks' variables, from that of this rank's `own` few.
    pub fn gathered(self, own: usize, ranks: Ranks) -> Self {
        let joined = |values: &Values| Values::from(ranks.gather(&values.to_vec(own)).concat());
        match self {
            whole if !ranks.are_several() => whole,
            Self::Linear { coefficients } => Self::Linear { coefficients: joined(&coefficients) },
            Self::Sum(ref sum @ Sum { matrix: Some(ref matrix), .. }) => {
                let rows = matrix.nrows();
                let columns = ranks
                    .gather(&(0..own * rows).map(|k| matrix.get(k % rows, k / rows)).collect::<Vec<_>>())
                    .concat();
                let matrix = Some(Matrix::dense(columns.len() / rows, rows, columns).transposed());
                Self::Sum(Sum { matrix, ..sum.clone() })
            }
            Self::Sum(sum) => {
                let [parameter, target, weight] = [&sum.parameter, &sum.target, &sum.weight].map(joined);
                Self::Sum(Sum { parameter, target, weight, ..sum })
            }
            Self::Quadratic { .. } | Self::Custom(_) => unreachable!("these are never split"),
        }
    }

    /// The number of variables, if the term's data shows it.
    pub fn variables(&self) -> Option<usize> {
        self.matrix().map(Matrix::ncols).or_else(|| match self {
            Self::Linear { coefficients } => coefficients.count(),
            Self::Sum(sum) => sum.target.count().or(sum.weight.count()),
            _ => None,
        })
    }
}

impl Sum {
    /// Σ ½·weightᵢ·xᵢ².
    pub fn squares(weight: Values) -> Self {
        Self { curve: Curve::Square, parameter: 0.0.into(), matrix: None, target: 0.0.into(), weight }
    }

    /// The number of summands.
    pub fn len(&self, variables: usize) -> usize {
        self.matrix.as_ref().map_or(variables, Matrix::nrows)
    }

    /// Whether the summand is finite when its argument is zero.
    pub fn is_finite_at_zero(&self, index: usize) -> bool {
        self.curve.is_finite_at_zero(self.target.at(index))
    }

    /// Whether it is a function of Bx − y.
    pub fn is_of_residual(&self) -> bool {
        self.curve.target() == Target::Offset
    }

    /// The summands at these indices, as a function of their own arguments.
    pub fn select(&self, indices: &[usize]) -> Self {
        let [parameter, target, weight] =
            [&self.parameter, &self.target, &self.weight].map(|values| values.select(indices));
        Self { curve: self.curve, parameter, matrix: None, target, weight }
    }

    /// The same in t/unit, with the costs of that and the constants that are left over.
    pub fn rescaled(&self, unit: &Values) -> Option<(Self, [Values; 2])> {
        let own = self.curve.rescaled(unit, &self.target, &self.parameter)?;
        let weighted = |values: &Values| match values.are(0.0) {
            true => 0.0.into(),
            false => {
                self.weight.zip(values, |weight, value| if weight == 0.0 { 0.0 } else { weight * value })
            }
        };
        let sum = Self {
            weight: weighted(&own.factor),
            target: own.target,
            parameter: own.parameter,
            ..self.clone()
        };
        Some((sum, [weighted(&own.slope), weighted(&own.constant)]))
    }

    /// The argument below which each summand is infinite: −∞ for one of weight zero.
    pub fn floor(&self) -> Option<Values> {
        let floor = if self.curve.edge()? == Edge::Zero { &0.0.into() } else { &self.target };
        Some(floor.zip(&self.weight, |floor, weight| if weight == 0.0 { f64::NEG_INFINITY } else { floor }))
    }
}
