//! The smooth terms, as a solve sees them.

use std::ops::Range;

use super::domain::Shared;
use super::function::Edge;
use super::{Curve, Kernels, Matrix, Multinomial, Objective, Substitution, Target, Values};
use crate::ranks::Ranks;
use crate::simd::{Pack, Registers};

#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Linear { coefficients: Values },
    Quadratic { matrix: Matrix, weight: f64 },
    Sum(Sum),
    Multinomial(Multinomial),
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

/// A multiple of a function that the host evaluates.
#[derive(Clone, Debug)]
pub(crate) struct Custom {
    pub function: HostFunction,
    pub weight: f64,
}

#[derive(Clone, Debug)]
pub(crate) enum HostFunction {
    Own(Shared<dyn Objective>),
    /// −ln det X, where the packed X is a multiple of some variables, or is Bx.
    LogDet {
        variables: Range<usize>,
        factor: f64,
    },
    LogDetOfImage(Matrix),
}

impl Custom {
    pub fn is_log_det(&self) -> bool {
        !matches!(self.function, HostFunction::Own(_))
    }

    pub fn matrix(&self) -> Option<&Matrix> {
        if let HostFunction::LogDetOfImage(matrix) = &self.function { Some(matrix) } else { None }
    }

    pub fn is_convex(&self) -> bool {
        self.weight >= 0.0
            && if let HostFunction::Own(own) = &self.function { own.0.is_convex() } else { true }
    }

    /// That of the function without its weight.
    pub fn self_concordance(&self) -> Option<(f64, f64)> {
        if let HostFunction::Own(own) = &self.function { own.0.self_concordance() } else { Some((2.0, 3.0)) }
    }
}

impl Kind {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Linear { .. } => "linear",
            Self::Quadratic { .. } => "quadratic",
            Self::Sum(sum) => sum.curve.name(),
            Self::Multinomial(_) => "multinomial",
            Self::Custom(own) if own.is_log_det() => "neg-log-det",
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
            Self::Multinomial(_) | Self::Custom(_) => false,
        }
    }

    pub fn matrix(&self) -> Option<&Matrix> {
        match self {
            Self::Quadratic { matrix, .. } => Some(matrix),
            Self::Sum(sum) => sum.matrix.as_ref(),
            Self::Linear { .. } | Self::Multinomial(_) | Self::Custom(_) => None,
        }
    }

    /// Whether its Hessian is known only by its products.
    pub fn is_opaque(&self) -> bool {
        matches!(self, Self::Multinomial(_) | Self::Custom(_))
    }

    /// Whether its Hessian is more than a diagonal.
    pub fn is_coupled(&self) -> bool {
        self.matrix().is_some() || self.is_opaque()
    }

    /// Its sum and its matrix, if it is a convex fit of squares to a dense matrix with far more rows than columns.
    pub fn as_tall_fit(&self) -> Option<(&Sum, &Matrix)> {
        let sum =
            self.as_sum().filter(|sum| sum.curve.is_quadratic() && sum.weight.all(|weight| weight >= 0.0))?;
        Some((
            sum,
            sum.matrix.as_ref().filter(|matrix| matrix.is_dense() && matrix.nrows() >= 2 * matrix.ncols())?,
        ))
    }

    /// Its variables and its weight, if it is a convex −ln det of some variables.
    pub fn as_log_det(&self) -> Option<(Range<usize>, f64)> {
        match self {
            Self::Custom(Custom { function: HostFunction::LogDet { variables, .. }, weight })
                if *weight > 0.0 =>
            {
                Some((variables.clone(), *weight))
            }
            _ => None,
        }
    }

    /// The matrix whose columns go with the variables, also if the term is opaque.
    pub fn any_matrix(&self) -> Option<&Matrix> {
        if let Self::Custom(own) = self { own.matrix() } else { self.matrix() }
    }

    /// Whether it is opaque, but has a Hessian that dense products can form.
    pub fn has_a_formed_hessian(&self) -> bool {
        self.is_opaque() && self.any_matrix().is_some_and(Matrix::is_dense)
    }

    /// The numbers that the gradient of an opaque term takes as long as, as far as that is known.
    pub fn opaque_reads(&self) -> f64 {
        // An inverse takes about the cube of the order.
        let of_inverse = |len: usize| (len as f64).powf(1.5);
        match self {
            Self::Multinomial(own) => own.reads(),
            Self::Custom(Custom { function: HostFunction::LogDet { variables, .. }, .. }) => {
                of_inverse(variables.len())
            }
            Self::Custom(own) => {
                own.matrix().map_or(0.0, |matrix| matrix.reads() + of_inverse(matrix.nrows()))
            }
            _ => 0.0,
        }
    }

    pub fn as_multinomial(&self) -> Option<&Multinomial> {
        if let Self::Multinomial(own) = self { Some(own) } else { None }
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
            Self::Custom(own) if total > variables && !own.is_log_det() => {
                Substitution::padding(variables, total).term(self)
            }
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
            Self::Quadratic { .. } | Self::Multinomial(_) | Self::Custom(_) => {
                unreachable!("these are never split")
            }
        }
    }

    /// The number of variables, if the term's data shows it.
    pub fn variables(&self) -> Option<usize> {
        self.any_matrix().map(Matrix::ncols).or_else(|| match self {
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

    /// The value, the slope and the curvature of one summand. The value is infinite outside its domain.
    pub fn at(&self, index: usize, t: f64) -> [f64; 3] {
        let pack = |value: f64| Pack::new(Registers::<_, 1>(pulp::Scalar::new()), [value]);
        let [t, y, p] = [t, self.target.at(index), self.parameter.at(index)].map(pack);
        let ((value, slope), curvature) =
            (self.curve.value_and_slope(t, y, p), self.curve.second_derivative(t, y, p));
        [self.curve.outside(t, y).select(f64::INFINITY, value), slope, curvature]
            .map(|own| self.weight.at(index) * own.as_slice()[0])
    }

    /// The nearest slope that a summand can have, and φ(t) + φ*(v) − v·t for that one, if it is finite and known.
    pub fn slope_and_cost(&self, index: usize, t: f64, slope: f64) -> Option<(f64, f64)> {
        let (weight, y, p) = (self.weight.at(index), self.target.at(index), self.parameter.at(index));
        let (v, cost) = self.curve.conjugate(t, y, p, slope / weight).filter(|_| weight > 0.0)?;
        cost.is_finite().then_some((weight * v, weight * cost.abs()))
    }

    /// A summand's value and that cost, if both are finite.
    pub fn value_and_cost(&self, index: usize, t: f64, slope: f64) -> Option<[f64; 2]> {
        let value = Some(self.at(index, t)[0]).filter(|value| value.is_finite())?;
        Some([value, self.slope_and_cost(index, t, slope)?.1])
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
