//! Which methods fit a problem, and which of them `auto` takes.

use super::rewrite::{Family, Lifted, plain_shape};
use super::{Kernel, Method, Settings};
use crate::error::{Error, Result};
use crate::method::frank_wolfe::{self, Concordance, Corrective, FrankWolfe, LocalOracle, Pairwise};
use crate::method::kkt::Direct;
use crate::method::primal::{self, GreedyPath, Hba, MirrorDescent, Potential, Sahba, Separable};
use crate::method::primal_dual::Newton;
use crate::method::{Form, Infinite, Model, Point, ProjectedGradient, Solver};
use crate::problem::{Cone, Curve, Kind, Problem, Shape, Sum};

/// Below this many variables, the barrier method is quick whatever the domain.
const WIDE: usize = 600;
/// `auto` turns to the barrier method once a working set would outgrow this,
const LARGEST_WORKING_SET: usize = 2000;
/// or after this many Frank–Wolfe steps on a curved set.
const MOST_ORACLE_STEPS: usize = 3000;

/// or this many projected ones, which it tries first from this many variables on.
const MOST_PROJECTED_STEPS: usize = 1000;
const VERY_WIDE: usize = 10_000;
/// Mirror descent is taken only where one step is exact. The others make up for rounding.
const MOST_MIRROR_STEPS: usize = 10;

impl Method {
    pub(super) fn family(self) -> Family {
        if self.name().starts_with("fw") { Family::Oracle } else { Family::Barrier }
    }

    fn separable(self, settings: &Settings) -> Separable {
        match self {
            Self::Hba => settings.kernel.unwrap_or(Kernel::Gibbs).separable(settings.beta),
            Self::GscHba | Self::Ahba => settings.kernel.unwrap_or(Kernel::Burg).separable(settings.beta),
            _ => Separable::power(2.0),
        }
    }

    /// Whether all that it does to the variables is a kernel, a product or a collective.
    fn can_be_split(self) -> bool {
        use Method::*;
        matches!(
            self,
            BarrierNewton | Hba | MirrorDescent | Fw | FwLineSearch | FwBacktrack | FwPairwise | FwCorrective
        )
    }

    /// The memory that it needs besides the problem's own, short of any factorisation.
    pub(super) fn least_bytes(self, form: &Form) -> f64 {
        let vectors = if self == Self::BarrierNewton { 11.0 } else { 5.0 };
        8.0 * vectors * form.variables as f64
    }

    /// Why it must run on the CPU, if it must.
    pub(super) fn needs_the_host(self, form: &Form) -> Option<&'static str> {
        match self {
            _ if form
                .terms
                .iter()
                .filter_map(|term| term.as_sum()?.curve.own())
                .any(|own| own.wgsl.is_none()) =>
            {
                Some("a function of your own has no WGSL")
            }
            _ if !form.cones.is_empty() => Some("cones need dense factorisations"),
            Self::Sahba => Some("sahba's cubic model needs dense factorisations"),
            Self::FwLloo => Some("fw-lloo's oracle sorts the variables"),
            _ => None,
        }
    }
}

fn any_shape(problem: &Problem, test: impl Fn(&Shape) -> bool) -> bool {
    problem.blocks.iter().any(|block| test(&block.shape))
}

/// Why the method cannot solve the smooth problem, if it cannot.
fn obstacle(method: Method, problem: &Problem, settings: &Settings) -> Option<&'static str> {
    let first =
        |reasons: &[(bool, &'static str)]| reasons.iter().find(|reason| reason.0).map(|reason| reason.1);
    let (plain, has_rows) = (plain_shape(problem), !problem.constraints.is_empty());
    if problem.share.ranks.are_several() && !method.can_be_split() {
        return Some("it does not run under MPI");
    }
    if method == Method::ProjectedGradient {
        let is_box = !has_rows && !any_shape(problem, |shape| !matches!(shape, Shape::Box { .. }));
        return (!is_box).then_some("it needs a box, without linear constraints or a kink in the objective");
    }
    if method.family() == Family::Oracle {
        let is_analytic = matches!(method, Method::FwGsc | Method::FwLloo);
        return first(&[
            (
                has_rows,
                "its oracle cannot keep linear constraints, or those that a kink in the objective brings",
            ),
            (
                any_shape(problem, |shape| !shape.has_oracle()),
                "it needs a bounded domain with a linear oracle",
            ),
            (
                method == Method::FwCorrective && plain.is_none(),
                "its working set needs simplices or an l1-ball",
            ),
            (
                method == Method::FwLloo && matches!(plain, None | Some(Shape::Simplices { .. })),
                "its local oracle needs one simplex or an l1-ball",
            ),
            (
                is_analytic && Concordance::new(&problem.terms, problem.variables).is_none(),
                "it needs every term to be generalised self-concordant, with ν from 2 to 4",
            ),
        ]);
    }
    if any_shape(problem, |shape| matches!(shape, Shape::Oracle(_))) {
        return Some("a set that is known only by its oracle has no barrier");
    }
    let (form, separable) = (Lifted::new(problem, Family::Barrier, false).form, method.separable(settings));
    let (has_cones, is_logarithmic) =
        (!form.cones.is_empty(), separable.power == 2.0 && separable.entropy == 0.0 && separable.beta == 0.0);
    first(&[
        (
            matches!(method, Method::Hba | Method::MirrorDescent) && has_cones,
            "it needs a domain of bounds and simplices",
        ),
        (
            method == Method::MirrorDescent && form.equalities.is_some(),
            "its step has a closed form only on a box or on simplices, without linear constraints",
        ),
        (has_cones && !is_logarithmic, "a cone takes only the logarithmic barrier, without β"),
        (
            separable.power == 0.0 && !(form.lower.all(f64::is_finite) && form.upper.all(f64::is_finite)),
            "the arcsine kernel needs two finite bounds on every variable",
        ),
        (
            method == Method::BarrierNewton
                && form.cones.iter().any(|cone| matches!(cone.1, Cone::Custom(_))),
            "its dual estimates need a cone, not just a barrier",
        ),
        (
            method == Method::GreedyPath && !form.is_linear(),
            "it needs an objective of linear, max, norm, hinge and absolute terms",
        ),
        (
            method == Method::GscHba
                && settings.lipschitz.or_else(|| separable.relative_smoothness(&form)).is_none(),
            "no L that makes L·h − f convex is known for these terms; give one with --lipschitz",
        ),
        (!Direct::fits(&form), "its cones make the Newton system too large to factorise"),
    ])
}

/// L, if the objective is L·Σ xᵢ ln xᵢ plus an affine function. It is then its own model in mirror
/// descent, whose step of 1/L goes straight to the minimum on simplices.
fn entropy_weight(terms: &[Kind]) -> Option<f64> {
    let weight = |term: &Kind| match term {
        Kind::Linear { .. } => Some(0.0),
        Kind::Sum(Sum { curve: Curve::Entropy | Curve::Kl, matrix: None, weight, .. }) => {
            weight.count().is_none().then(|| weight.at(0))
        }
        _ => None,
    };
    terms.iter().map(weight).sum::<Option<f64>>().filter(|&weight| weight > 0.0)
}

/// The methods to try, each if the one before stalls or uses up the iterations given with it.
pub(super) fn methods(problem: &Problem, settings: &Settings, convex: bool) -> Result<Vec<(Method, usize)>> {
    let fits = |method: Method| problem.share.ranks.all(obstacle(method, problem, settings).is_none());
    let variables = problem.share.total(problem.variables);
    let refuse = |subject: String| {
        let fitting: Vec<_> =
            Method::ALL[1..].iter().filter(|&&method| fits(method)).map(|method| method.name()).collect();
        Error::settings(if fitting.is_empty() {
            format!("{subject}; no method does")
        } else {
            format!("{subject}; these do: auto, {}", fitting.join(", "))
        })
    };
    let requested = settings.method;
    if requested != Method::Auto {
        if fits(requested) {
            return Ok(vec![(requested, usize::MAX)]);
        }
        let reason =
            obstacle(requested, problem, settings).unwrap_or("another rank's variables are unbounded");
        return Err(refuse(format!("{requested} does not fit this problem: {reason}")));
    }
    let is_wide = variables >= WIDE;
    let is_curved = any_shape(problem, |shape| {
        matches!(shape, Shape::L2Ball { .. } | Shape::Spectraplex { .. } | Shape::NuclearBall { .. })
    });
    let is_unusual =
        is_curved || any_shape(problem, |shape| matches!(shape, Shape::Oracle(_) | Shape::Cone(_)));
    let is_coupled =
        problem.terms.iter().any(|term| term.matrix().is_some() || matches!(term, Kind::Custom(_)));
    let repels_bounds = problem
        .terms
        .iter()
        .filter_map(Kind::as_sum)
        .any(|sum| sum.matrix.is_none() && sum.floor().is_some());
    let simplices = plain_shape(problem)
        .and_then(|shape| shape.budgets(1))
        .map_or(usize::MAX, |budgets| budgets.totals.len());

    let mut methods = Vec::new();
    if is_wide
        && simplices < usize::MAX
        && entropy_weight(&problem.terms).is_some()
        && fits(Method::MirrorDescent)
    {
        methods.push((Method::MirrorDescent, MOST_MIRROR_STEPS));
    }
    if is_wide
        && convex
        && is_coupled
        && !repels_bounds
        && simplices <= variables / 20
        && fits(Method::FwCorrective)
    {
        methods.push((Method::FwCorrective, usize::MAX));
    }
    let is_smooth_to_the_edge =
        problem.terms.iter().filter_map(Kind::as_sum).all(|sum| sum.floor().is_none());
    if variables >= VERY_WIDE
        && convex
        && is_coupled
        && is_smooth_to_the_edge
        && fits(Method::ProjectedGradient)
    {
        methods.push((Method::ProjectedGradient, MOST_PROJECTED_STEPS));
    }
    if is_wide && is_curved && fits(Method::FwPairwise) {
        methods.push((Method::FwPairwise, MOST_ORACLE_STEPS));
    }
    let last = [Method::BarrierNewton, Method::FwPairwise, Method::GreedyPath, Method::Fahba]
        .into_iter()
        .find(|&method| !is_unusual || fits(method));
    let last = last.ok_or_else(|| {
        refuse(format!(
            "barrier-newton does not fit this problem: {}",
            obstacle(Method::BarrierNewton, problem, settings).unwrap_or_default()
        ))
    })?;
    methods.retain(|earlier| earlier.0 != last);
    methods.push((last, usize::MAX));
    Ok(methods)
}

/// Starts a method that fits the model's problem.
pub(super) fn start<'a>(
    method: Method,
    model: &'a Model<'a>,
    settings: &Settings,
    start: Start<'_>,
) -> Result<Box<dyn Solver + 'a>, Infinite> {
    let Start::From(given) = start else { return Ok(Box::new(Newton::new(model, None)?.careful())) };
    let (form, separable, mu, lipschitz) =
        (model.form, method.separable(settings), settings.mu, settings.lipschitz);
    let potential =
        |rule, first: Option<f64>| Potential::new(model, given, &separable, rule, mu, first.unwrap_or(1.0));
    let concordance = || Concordance::new(&form.terms, form.variables).expect("the method was found to fit");
    Ok(match method {
        Method::Auto | Method::BarrierNewton => Box::new(Newton::new(model, given)?),
        Method::Hba => Box::new(Hba::new(model, given, &separable, lipschitz)?),
        Method::MirrorDescent => {
            Box::new(MirrorDescent::new(model, given, lipschitz.or_else(|| entropy_weight(&form.terms)))?)
        }
        Method::GscHba => Box::new(potential(
            primal::Rule::Known,
            lipschitz.or_else(|| separable.relative_smoothness(form)),
        )?),
        Method::Ahba => Box::new(potential(primal::Rule::Adaptive, lipschitz)?),
        Method::Fahba => Box::new(potential(primal::Rule::Conic, lipschitz)?),
        Method::Sahba => Box::new(Sahba::new(model, given, mu, lipschitz.unwrap_or(0.0))?),
        Method::GreedyPath => Box::new(GreedyPath::new(model, given)?),
        Method::Fw => Box::new(FrankWolfe::new(model, given, frank_wolfe::Rule::Schedule)?),
        Method::FwLineSearch => Box::new(FrankWolfe::new(model, given, frank_wolfe::Rule::LineSearch)?),
        Method::FwGsc => Box::new(FrankWolfe::new(model, given, frank_wolfe::Rule::Analytic(concordance()))?),
        Method::FwBacktrack => Box::new(FrankWolfe::new(model, given, frank_wolfe::Rule::Backtracking)?),
        Method::FwLloo => Box::new(LocalOracle::new(model, given, concordance(), settings.strong_convexity)?),
        Method::FwPairwise => Box::new(Pairwise::new(model, given)?),
        Method::ProjectedGradient => {
            Box::new(ProjectedGradient::new(model, given, settings.method == Method::Auto)?)
        }
        Method::FwCorrective => {
            let largest = if settings.method == Method::Auto {
                LARGEST_WORKING_SET.min(form.all_variables() / 2)
            } else {
                usize::MAX
            };
            Box::new(Corrective::new(model, given, settings.tolerance, largest)?)
        }
    })
}

#[derive(Clone, Copy)]
pub(super) enum Start<'a> {
    /// From a point in standard form, or else the method's own start.
    From(Option<&'a Point>),
    /// The primal-dual method's last resort: a cold start, and its most careful steps.
    Afresh,
}
