//! Step sizes for a segment: by an exact search, and from generalised self-concordance.

use crate::backend::{Backend, Product, Vector, cpu};
use crate::method::concordance::distance;
use crate::method::description::Obstacle;
use crate::method::{Iterate, Model, Structure, unless};
use crate::problem::{Kind, Sum};

/// The α in (0, 1] that minimises D(α) − α·gap, by the secant method on D′ within a bracket.
/// On a quadratic the second trial is the answer.
pub(super) fn exact_search(
    backend: &dyn Backend,
    iterate: &Iterate<'_>,
    direction: &Vector,
    gap: f64,
    guess: f64,
) -> f64 {
    let spacing = backend.traits().epsilon.cbrt() * 4.0;
    let (mut low, mut high, mut step, mut best) = (0.0, f64::INFINITY, guess.min(1.0), (0.0, 0.0));
    let mut last = (0.0, -gap);
    for trial in 0..100 {
        let (here, rise) = iterate.divergence_and_slope(direction, step, spacing * step);
        let slope = rise - gap;
        best = if here - step * gap <= best.1 { (step, here - step * gap) } else { best };
        *(if slope < 0.0 && here.is_finite() { &mut low } else { &mut high }) = step;
        if slope.abs() <= spacing * gap || high.min(1.0) - low <= spacing * spacing * step {
            break;
        }
        let curvature = (slope - last.1) / (step - last.0);
        let secant = (step - slope / curvature.max(0.0)).min(1.0);
        // Near the edge of f's domain a secant is too steep to move the step, so one in three bisects
        // unless the slope is falling fast.
        let is_trusted = low < secant
            && secant < high
            && (trial % 3 < 2 || slope.abs() < 0.5 * last.1.abs() || high > 1.0);
        last = if slope.is_finite() { (step, slope) } else { last };
        step = if is_trusted { secant } else { 0.5 * (low + high.min(1.0)) };
    }
    best.0
}

/// Each term's (M, ν), in the order of [`Iterate::curvatures`].
pub(crate) struct Concordance(Vec<(f64, f64)>);

/// A summand has M·weight^(1 − ν/2), and up to ν = 3 a row b multiplies that by ‖b‖^(3 − ν).
fn of_sum(sum: &Sum, variables: usize) -> Option<(f64, f64)> {
    let mut squares = vec![f64::from(sum.matrix.is_none()); sum.len(variables)];
    sum.matrix.iter().for_each(|matrix| {
        cpu::multiply_add(matrix, Product::Squared, 1.0, &vec![1.0; matrix.ncols()], &mut squares)
    });
    (0..squares.len()).filter(|&j| sum.weight.at(j) != 0.0).try_fold((0.0f64, 2.0), |(most, _), j| {
        let (m, nu) = sum
            .curve
            .self_concordance(sum.target.at(j), sum.parameter.at(j))
            .filter(|_| sum.weight.at(j) > 0.0)?;
        Some((most.max(m * sum.weight.at(j).powf(1.0 - 0.5 * nu) * squares[j].powf(0.5 * (3.0 - nu))), nu))
    })
}

impl Concordance {
    pub(super) fn obstacle(Structure { problem, .. }: &Structure<'_>) -> Obstacle {
        unless(
            Self::new(&problem.terms, problem.variables).is_none(),
            "it needs every term to be generalised self-concordant, with ν from 2 to 4",
        )
    }

    /// For a problem without that obstacle.
    pub(super) fn of(model: &Model<'_>) -> Self {
        Self::new(&model.form.terms, model.form.variables).expect("the method was found to fit")
    }

    /// Nothing if some term is not generalised self-concordant with ν from 2 to 4.
    pub fn new(terms: &[Kind], variables: usize) -> Option<Self> {
        (!terms.iter().any(|term| term.as_multinomial().is_some())).then_some(())?;
        let sums = |with_matrix| {
            terms.iter().filter_map(Kind::as_sum).filter(move |sum| sum.matrix.is_some() == with_matrix)
        };
        let quadratics =
            terms.iter().filter(|term| matches!(term, Kind::Quadratic { .. })).map(|_| Some((0.0, 2.0)));
        let custom = terms
            .iter()
            .filter_map(|term| if let Kind::Custom(custom) = term { Some(custom) } else { None })
            .map(|custom| {
                let (m, nu) = custom
                    .self_concordance()
                    .filter(|&(m, nu)| m >= 0.0 && (2.0..=3.0).contains(&nu) && custom.weight > 0.0)?;
                Some((m * custom.weight.powf(1.0 - 0.5 * nu), nu))
            });
        sums(false)
            .chain(sums(true))
            .map(|sum| of_sum(sum, variables))
            .chain(quadratics)
            .chain(custom)
            .collect::<Option<_>>()
            .map(Self)
    }

    /// The order ν, the distance δ and the squared local norm e² of the direction last aimed at.
    ///
    /// Along it each term's curvature grows by at most exp(αδ) if ν = 2, or (1 − αδ)^(−2/(ν − 2)).
    /// The least ν above 2 and the greatest δ bound them all.
    pub(super) fn along(&self, iterate: &Iterate<'_>, direction: &Vector, length: f64) -> (f64, f64, f64) {
        let curvatures = iterate.curvatures(direction);
        let nu = self
            .0
            .iter()
            .filter(|&&(m, nu)| m > 0.0 && nu > 2.0)
            .map(|constants| constants.1)
            .reduce(f64::min)
            .unwrap_or(2.0);
        let delta = |(&constants, &[curvature, rate]): (&(f64, f64), &[f64; 2])| match constants.1 {
            // Above ν = 3 the bound in the Euclidean norm does not survive summing, but each
            // summand's own does: for the entropy it is the relative change of its argument.
            4.0 => rate,
            2.0 if nu > 2.0 => 0.5 * (nu - 2.0) * distance(constants, length, 0.0),
            _ => distance(constants, length, curvature.max(0.0).sqrt()),
        };
        (
            nu,
            self.0.iter().zip(&curvatures).map(delta).fold(0.0, f64::max),
            curvatures.iter().map(|curvature| curvature[0]).sum::<f64>().max(0.0),
        )
    }
}
