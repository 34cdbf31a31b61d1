//! The summands of an objective.

mod validation;

use std::ops::Range;
use std::sync::Arc;

use super::domain::Shared;
use super::function::Edge;
use super::part::Scope;
use super::spectral::Spectral;
use super::symmetric::symmetric_part;
use super::{Custom, Function, HostFunction, Kind, Kink, Matrix, Multinomial, Sum, Target, Values, Variable};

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
    /// What becomes of a sum's arguments in place of its curve: a function, a norm or a maximum, or else the scores of classes.
    function: Option<Function>,
    kink: Option<Kink>,
    is_multinomial: bool,
    /// The label of each argument of a norm, and the exposure of each count.
    groups: Option<Values>,
    exposure: Option<Values>,
    /// Whether the user or its rule vouches that a quadratic is convex.
    pub(crate) is_vouched_for: bool,
    /// A sum's weights or the linear costs, before any one number multiplied them all.
    unweighted: Values,
    /// The variables that must hold a symmetric matrix.
    packed: Option<Range<usize>>,
    pub(crate) scope: Scope,
    /// A builder call that does not apply to this kind of term, for validation to report.
    misuse: Option<&'static str>,
}

impl From<Kind> for Term {
    fn from(kind: Kind) -> Self {
        let unweighted =
            if let Kind::Linear { coefficients } = &kind { coefficients.clone() } else { 1.0.into() };
        Self {
            kind,
            function: None,
            kink: None,
            is_multinomial: false,
            groups: None,
            exposure: None,
            is_vouched_for: false,
            unweighted,
            packed: None,
            scope: Scope::All,
            misuse: None,
        }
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
        let otherwise = if self.is_multinomial { Target::Class } else { Target::Offset };
        self.function.map_or(otherwise, |function| function.definition().target)
    }

    pub(crate) fn name(&self) -> &'static str {
        let otherwise = if self.is_multinomial { "multinomial" } else { self.kind.name() };
        self.function.map(Function::name).or(self.kink.as_ref().map(Kink::name)).unwrap_or(otherwise)
    }

    /// The number of classes, which is 1 unless it is multinomial.
    pub(crate) fn classes(&self) -> usize {
        self.kind.as_sum().filter(|_| self.is_multinomial).map_or(1, |sum| sum.target.ranked().1)
    }

    /// The number of variables, if its data shows it.
    pub(super) fn variables(&self) -> Option<usize> {
        let of_groups = self.groups.as_ref().filter(|_| self.kind.matrix().is_none()).map(Values::count);
        let of_exposure = || self.exposure.as_ref()?.count();
        of_groups
            .unwrap_or_else(|| self.kind.variables())
            .or_else(of_exposure)
            .map(|count| count.saturating_mul(self.classes()))
            .filter(|_| self.scope.is_all())
    }

    /// Its nonsmooth part, if it has one, and its smooth ones.
    pub(crate) fn parts(&self) -> (Option<(Kink, Sum)>, Vec<Kind>) {
        match (&self.kind, &self.groups) {
            (Kind::Sum(sum @ Sum { matrix: Some(matrix), .. }), _) if self.is_multinomial => {
                return (
                    None,
                    vec![Kind::Multinomial(Multinomial::new(
                        matrix.clone(),
                        &sum.target,
                        sum.weight.clone(),
                    ))],
                );
            }
            (Kind::Sum(sum), Some(labels)) => {
                let parameter = labels.ranked().0;
                let weight = parameter.map(|group| sum.weight.at(group as usize)).compacted();
                return (Some((Kink::Groups, Sum { parameter, weight, ..sum.clone() })), Vec::new());
            }
            _ => {}
        }
        let (Kind::Sum(sum), Some(function)) = (&self.kind, self.function) else {
            let nonsmooth = self.kink.clone().zip(self.kind.as_sum().cloned());
            let smooth = nonsmooth.is_none().then(|| self.kind.clone());
            return (nonsmooth, smooth.into_iter().collect());
        };
        let part = |curve, factor: f64, parameter: f64| Sum {
            curve,
            parameter: self.exposure.as_ref().map_or(parameter.into(), |exposure| exposure.map(f64::ln)),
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
        let matrix = matrix.into();
        Self { is_vouched_for: matrix.is_a_kernel(), ..Kind::Quadratic { matrix, weight: 1.0 }.into() }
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

    /// The negative log-likelihood Σⱼ (ln Σₖ exp (BX)ⱼₖ − (BX)ⱼy) of the classes y in the [`target`](Self::target), for the
    /// features B in the [`matrix`](Self::matrix). x is X row by row: a row for each feature, and a column for each distinct
    /// label in increasing order.
    pub fn multinomial() -> Self {
        Self { is_multinomial: true, ..Kind::Sum(Sum::squares(1.0.into())).into() }
    }

    /// −ln det X, for the symmetric matrix [packed](crate::pack_symmetric) in these variables. With a [`matrix`](Self::matrix)
    /// B, X is packed in Bx, and the range is that of all its rows.
    pub fn neg_log_det(variables: Range<usize>) -> Self {
        let function = HostFunction::LogDet { variables: variables.clone(), factor: 1.0 };
        Self { packed: Some(variables), ..Kind::Custom(Custom { function, weight: 1.0 }).into() }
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
        Kind::Custom(Custom { function: HostFunction::Own(Shared(Arc::new(objective))), weight: 1.0 }).into()
    }

    /// Applies the function to the entries of Bx.
    #[must_use]
    pub fn matrix(mut self, matrix: impl Into<Matrix>) -> Self {
        match &mut self.kind {
            Kind::Sum(sum) => sum.matrix = Some(matrix.into()),
            Kind::Custom(own) if own.is_log_det() => {
                own.function = HostFunction::LogDetOfImage(matrix.into())
            }
            _ => self.misuse = Some("`matrix`"),
        }
        self
    }

    /// Makes it act on these variables alone, in this order: positions from 0, or names. Its matrix then has a column for
    /// each of them.
    #[must_use]
    pub fn on(self, variables: impl IntoIterator<Item = impl Into<Variable>>) -> Self {
        Self { scope: Scope::listing(variables), ..self }
    }

    /// Makes a [`norm`](Self::norm) the sum of its groups' norms, given a label for each argument. A vector as its
    /// [`weight`](Self::weight) then has an entry for each group, in the increasing order of their labels.
    #[must_use]
    pub fn groups(self, labels: impl Into<Values>) -> Self {
        match self.kink {
            Some(Kink::Norm) => Self { groups: Some(labels.into()), ..self },
            _ => Self { misuse: Some("`groups`"), ..self },
        }
    }

    /// Multiplies each mean of a [`Function::LogPoisson`] by its exposure, such as the years that a policy ran.
    #[must_use]
    pub fn exposure(self, exposure: impl Into<Values>) -> Self {
        match self.function {
            Some(Function::LogPoisson) => Self { exposure: Some(exposure.into()), ..self },
            Some(Function::Poisson) => Self { misuse: Some("`exposure` without the link \"log\""), ..self },
            _ => Self { misuse: Some("`exposure`"), ..self },
        }
    }

    /// Vouches that the matrix of a [`quadratic`](Self::quadratic) is positive semidefinite. That spares the factorisation
    /// which would show it. If it is not, `optimal` means no more than `stationary`.
    #[must_use]
    pub fn convex(self) -> Self {
        match self.kind {
            Kind::Quadratic { .. } => Self { is_vouched_for: true, ..self },
            _ => Self { misuse: Some("`convex`"), ..self },
        }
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
            (_, Some(_)) | (Kind::Multinomial(_), _) => self.misuse = Some("vector as its `weight`"),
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
            Kind::Sum(Sum { weight: own, .. })
            | Kind::Multinomial(Multinomial { weight: own, .. })
            | Kind::Linear { coefficients: own } => *own = self.unweighted.map(|own| own * factor),
            Kind::Quadratic { weight, .. } | Kind::Custom(Custom { weight, .. }) => *weight = factor,
        }
        self
    }

    /// The weights of a term that is not linear.
    pub(crate) fn weights(&self) -> Values {
        match &self.kind {
            Kind::Sum(Sum { weight, .. }) | Kind::Multinomial(Multinomial { weight, .. }) => weight.clone(),
            Kind::Quadratic { weight, .. } | Kind::Custom(Custom { weight, .. }) => (*weight).into(),
            Kind::Linear { .. } => 1.0.into(),
        }
    }

    /// The weight that goes with each of `len` arguments: that of its group, of its record, or its own.
    pub(crate) fn owners_of_weights(&self, len: usize) -> Vec<usize> {
        let (groups, classes) = (self.groups.as_ref().map(|labels| labels.ranked().0), self.classes());
        (0..len).map(|j| groups.as_ref().map_or(j / classes, |own| own.at(j) as usize)).collect()
    }

    /// The sum with these weights for its summands.
    pub(crate) fn with_weights(mut self, weights: Values) -> Self {
        self.unweighted = 1.0.into();
        self.with_weight(1.0).weight(weights)
    }

    /// The linear term with these costs.
    pub(super) fn with_coefficients(self, coefficients: Values) -> Self {
        Self { scope: self.scope, ..Self::linear(coefficients) }
    }

    /// The term with a quadratic's matrix made exactly symmetric.
    pub(super) fn symmetrised(self) -> Self {
        let Kind::Quadratic { matrix, weight } = self.kind else { return self };
        Self { kind: Kind::Quadratic { matrix: symmetric_part(matrix), weight }, ..self }
    }

    /// What keeps the term's variables from being split among ranks, if anything does.
    pub(super) fn obstacle_to_splitting(&self) -> Option<&'static str> {
        if !self.scope.is_all() {
            return Some("a term on a part of the variables");
        }
        // It has not been validated yet.
        let Some((None, smooth)) = self.kink.is_none().then(|| self.parts()) else {
            return Some("a term with a kink");
        };
        smooth.iter().find_map(|term| match term {
            Kind::Quadratic { .. } => Some("a quadratic, whose rows are variables too,"),
            Kind::Custom(_) | Kind::Multinomial(_) => Some("a function of all the variables"),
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

    pub(super) fn has_a_kink(&self) -> bool {
        self.kink.is_some() || self.function.is_some_and(|function| function.definition().nonsmooth.is_some())
    }

    /// Its [parts](Self::parts) as functions of all the variables.
    pub(crate) fn placed(&self, variables: usize) -> (Option<(Kink, Sum)>, Vec<Kind>) {
        let (kink, smooth) = self.parts();
        let Some(part) = self.scope.among(variables) else { return (kink, smooth) };
        (kink.map(|own| part.kink(&own)), smooth.iter().map(|own| part.term(own)).collect())
    }

    /// The same with the matrices of `earlier` parts, which differ from its own in their vectors alone.
    pub(super) fn placed_as(
        &self,
        variables: usize,
        earlier: (Option<&(Kink, Sum)>, &[Kind]),
    ) -> (Option<(Kink, Sum)>, Vec<Kind>) {
        if self.scope.is_all() || self.kind.matrix().is_none() || self.is_multinomial {
            return self.placed(variables);
        }
        let (mut kink, mut smooth) = self.parts();
        for (own, old) in kink.iter_mut().zip(earlier.0) {
            (own.0, own.1.matrix) = (old.0.clone(), old.1.matrix.clone());
        }
        for (own, old) in smooth.iter_mut().zip(earlier.1).filter_map(|(own, old)| Some((own, old.matrix()?)))
        {
            if let Kind::Quadratic { matrix, .. } | Kind::Sum(Sum { matrix: Some(matrix), .. }) = own {
                *matrix = old.clone();
            }
        }
        (kink, smooth)
    }
}
