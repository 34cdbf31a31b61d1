//! Frank–Wolfe with a local linear oracle on the simplex.

use super::{Concordance, FrankWolfe, Rule};
use crate::geometry::norm;
use crate::method::concordance::analytic_step;
use crate::method::subspace::Subspace;
use crate::method::{
    Assessment, Description, Family, Infinite, Iteration, Model, Patience, Point, Solver, unless,
};
use crate::order::sort_by_number;
use crate::problem::Shape;

pub(crate) static FW_LLOO: Description = Description {
    obstacle: |structure, _| {
        let is_one = !matches!(structure.problem.plain_shape(), None | Some(Shape::Simplices { .. }));
        unless(!is_one, "its local oracle needs one simplex or an l1-ball")
            .or(Concordance::obstacle(structure))
    },
    keeps_to_the_host: Some("fw-lloo's oracle sorts the variables"),
    ..Description::of(Family::Oracle, |model, launch| {
        let convexity = launch.constants.strong_convexity;
        Ok(Box::new(LocalOracle::new(model, launch.given, Concordance::of(model), convexity)?))
    })
};

/// Algorithm 5 of Dvurechensky, Safin, Shtern and Staudigl (2020). For a σ-strongly convex f,
/// f(x) − f* ≤ Gap(x⁰)·c with c = exp(−½Σα), so the solution is within r = √(2·Gap(x⁰)·c/σ).
/// The oracle looks only that far, and the analytic step has ξ = 2e²/(Gap(x⁰)·c).
pub(crate) struct LocalOracle<'a> {
    plain: FrankWolfe<'a>,
    concordance: Concordance,
    /// σ, and whether it was given.
    convexity: (f64, bool),
    first_gap: f64,
    /// Gap(x⁰)·c.
    pub bound: f64,
    steps: usize,
}

impl<'a> LocalOracle<'a> {
    pub fn new(
        model: &'a Model<'a>,
        given: Option<&Point>,
        concordance: Concordance,
        convexity: Option<f64>,
    ) -> Result<Self, Infinite> {
        let mut plain = FrankWolfe::new(model, given, Rule::LineSearch)?;
        let first_gap = plain.assess().gap;
        Ok(Self {
            plain,
            concordance,
            convexity: (convexity.unwrap_or(f64::INFINITY), convexity.is_some()),
            first_gap,
            bound: first_gap,
            steps: 0,
        })
    }

    /// Lowers σ to the least curvature now seen along the simplex, as the paper's experiments do.
    fn estimate_convexity(&mut self, gradient: &[f64]) {
        let without_mean = |slope: &mut Vec<f64>| {
            let mean = slope.iter().sum::<f64>() / slope.len() as f64;
            slope.iter_mut().for_each(|entry| *entry -= mean);
            slope.clone()
        };
        let values =
            Subspace::new(gradient, &vec![1.0; gradient.len()], self.plain.iterate.hessian(), without_mean)
                .values;
        let least = values.first().zip(values.last()).map_or(0.0, |(least, most)| least.max(1e-8 * most));
        self.convexity.0 = self.convexity.0.min(least);
    }
}

/// The direction that takes `mass` from the dearest variables in use to the cheapest of all. With a
/// mass of √n·r/2 it does at least as well as any point within r of x (Garber and Hazan 2016).
fn local_direction(x: &[f64], gradient: &[f64], mut mass: f64) -> Vec<f64> {
    let mut order: Vec<usize> = (0..x.len()).filter(|&i| x[i] > 0.0).collect();
    sort_by_number(&mut order, |&i| -gradient[i]);
    let (cheapest, mut direction) =
        ((0..x.len()).min_by(|&a, &b| gradient[a].total_cmp(&gradient[b])).unwrap_or(0), vec![0.0; x.len()]);
    for index in order {
        let taken = x[index].min(mass);
        direction[index] -= taken;
        direction[cheapest] += taken;
        mass -= taken;
    }
    direction
}

impl Iteration for LocalOracle<'_> {
    fn assess(&mut self) -> Assessment {
        self.plain.assess()
    }

    fn step(&mut self) -> bool {
        let (backend, gap) = (self.plain.model.backend, self.plain.gap);
        let (x, gradient) =
            (backend.to_vec(&self.plain.iterate.x), backend.to_vec(&self.plain.iterate.gradient));
        if !self.convexity.1 && (self.steps == 0 || self.steps.is_power_of_two()) {
            self.estimate_convexity(&gradient);
        }
        // A bound far below what the gap allows shows that the estimate of σ was too high.
        if !self.convexity.1 && self.bound < 1e-6 * gap * gap / self.first_gap {
            (self.first_gap, self.bound, self.convexity.0) = (gap, gap, 0.25 * self.convexity.0);
        }
        let radius = (2.0 * self.bound / self.convexity.0).sqrt();
        let direction = local_direction(&x, &gradient, 0.5 * (x.len() as f64).sqrt() * radius);
        let (length, iterate, direction) =
            (norm(&direction), &mut self.plain.iterate, backend.vector(direction));
        iterate.aim(&direction);
        let (nu, delta, curvature) = self.concordance.along(iterate, &direction, length);
        let step = analytic_step(nu, delta, 2.0 * curvature / self.bound)
            .min(if nu > 2.0 { 0.999 / delta } else { 1.0 })
            .min(1.0);
        iterate.advance(step, &direction);
        (self.bound, self.steps) = (self.bound * (-0.5 * step).exp(), self.steps + 1);
        step > 0.0 && length > 0.0
    }

    fn patience(&self) -> Patience {
        // The bound falls at every step, but the objective need not.
        let usual = self.plain.patience();
        Patience { iterations: usual.iterations + self.steps * 3 / 4, ..usual }
    }

    fn refresh(&mut self) {
        self.plain.refresh();
    }
}

impl Solver for LocalOracle<'_> {
    fn point(&self) -> Point {
        self.plain.point()
    }
}
