//! The margins, the value and the duality gap of a plan, in `f64` and apart from the method that found it.

use super::instance::{Both, Instance, Level};
use super::pricing::transform;
use crate::backend::cpu::pairs::{NEGLIGIBLE, PANEL, costs};
use crate::geometry::dot;
use crate::method::Assessment;
use crate::method::accuracy::ROUNDING;
use crate::parallel;
use crate::simd::distances::{GROUP, Panel, Points};
use crate::simd::math::{HUGE, exp};
use crate::simd::{Pack, Registers, Simd, vectorised};

/// The least share of the mean cost that a plan's gain over it counts as.
const CANCELLING: f64 = 1e-4;
/// Each task sums the columns on its own, so there are no more than these.
const MOST_TASKS: usize = 32;

/// A source, a target and the mass between them.
pub(super) type Plan = Vec<([u32; 2], f64)>;

/// Potentials with their plan, which is not listed if it has an entropy.
#[derive(Clone)]
pub(super) struct Certified {
    pub potentials: Both,
    pub plan: Plan,
    pub cost: f64,
    pub assessment: Assessment,
}

/// ρ·Σ (r·ln(r/a) − r + a), for margins r and masses a.
fn divergence(penalty: f64, margins: &[f64], masses: &[f64]) -> f64 {
    let term = |(&r, &a): (&f64, &f64)| match (r - a) / a {
        _ if r == 0.0 => a,
        excess if excess.abs() < 0.5 => r * excess.ln_1p() - (r - a),
        _ => r * (r.ln() - a.ln()) - (r - a),
    };
    penalty * margins.iter().zip(masses).map(term).sum::<f64>()
}

/// The margins' part of the dual objective.
pub(super) fn dual_value(level: &Level, penalty: Option<f64>, potentials: &Both) -> f64 {
    let gain =
        |potential: f64| penalty.map_or(potential, |penalty| -penalty * (-potential / penalty).exp_m1());
    let of_side = |side: usize| {
        level.clouds[side].masses.iter().zip(&potentials[side]).map(|(a, &f)| a * gain(f)).sum::<f64>()
    };
    of_side(0) + of_side(1)
}

/// The measure of a plan with these margins and this value before their penalties, beside a lower bound.
pub(super) fn measure(
    level: &Level,
    (penalty, tolerance): (Option<f64>, f64),
    margins: &Both,
    [value, bound]: [f64; 2],
) -> Assessment {
    let sides = || margins.iter().zip(&level.clouds);
    let (objective, infeasibility) = match penalty {
        Some(penalty) => {
            (value + sides().map(|(own, cloud)| divergence(penalty, own, &cloud.masses)).sum::<f64>(), 0.0)
        }
        None => {
            let miss = |(own, cloud): (&Vec<f64>, &super::cloud::Cloud)| {
                own.iter().zip(&cloud.masses).map(|(r, a)| (r - a).abs()).sum()
            };
            (value, sides().map(miss).fold(0.0, f64::max))
        }
    };
    // Moving one cloud far away adds a constant to the cost, which must not loosen the gap.
    let typical = level.typical_cost();
    let size = if penalty.is_some() {
        objective.abs()
    } else {
        objective.abs().min((typical - objective).abs().max(CANCELLING * typical))
    };
    let scale = size.max(ROUNDING * level.slight_cost() / tolerance).max(f64::MIN_POSITIVE);
    Assessment { objective, gap: (objective - bound).abs(), scale, infeasibility, ..Assessment::UNKNOWN }
}

/// The margins and the cost of a listed plan.
pub(super) fn totals(level: &Level, plan: &Plan) -> (Both, f64) {
    let (mut margins, mut cost) = (level.clouds.each_ref().map(|cloud| vec![0.0; cloud.len()]), 0.0);
    for &(pair, mass) in plan {
        (0..2).for_each(|side| margins[side][pair[side] as usize] += mass);
        cost += mass * level.cost(pair);
    }
    (margins, cost)
}

/// The sources get the potentials that the targets' allow, so the bound holds whatever those are.
pub(super) fn of_listed(instance: &Instance, tolerance: f64, plan: Plan, targets: Vec<f64>) -> Certified {
    let level = &instance.levels[0];
    let (potentials, (margins, cost)) =
        ([transform(level.points(0), level.is_root, &targets), targets], totals(level, &plan));
    let assess = |potentials: &Both| {
        measure(
            level,
            (instance.penalty, tolerance),
            &margins,
            [cost, dual_value(level, instance.penalty, potentials)],
        )
    };
    // No cost is negative, so potentials of 0 give a bound too.
    let zeros = potentials.each_ref().map(|own| vec![0.0; own.len()]);
    let potentials = if assess(&zeros).gap < assess(&potentials).gap { zeros } else { potentials };
    Certified { assessment: assess(&potentials), potentials, plan, cost }
}

vectorised! {
    /// The sums of exp(logs + logs − rate·cost) over some rows, and over each column of those. Returns the cost too.
    fn sum_plan(simd; points: [&'a Points; 2], rows: std::ops::Range<usize>, logs: &'a Both, cost: (f64, bool)) -> (Both, f64) {
        let (simd, last) = (Registers::<_, 2>(simd.0), points[1].len() - 1);
        let zero = Pack::new(simd, simd.splat(0.0));
        let (mut sums, mut total) = ([Vec::new(), vec![0.0; logs[1].len()]], zero);
        for first in rows.clone().step_by(simd.lanes()) {
            let (panel, own, mut sum) = (Panel::new(simd, points[0], first), Pack::load(simd, &logs[0][first..]), zero);
            let groups = logs[1].as_chunks::<GROUP>().0.iter().zip(sums[1].as_chunks_mut::<GROUP>().0);
            for (group, (others, out)) in groups.enumerate() {
                let costs = costs(&panel, points[1], [GROUP * group, last], cost.1);
                for k in 0..GROUP {
                    let exponent = costs[k].mul_add(-cost.0, own + others[k]);
                    let counts = exponent.gt(2.0 * NEGLIGIBLE);
                    if counts.any() {
                        let mass = counts.select(exp(exponent), 0.0);
                        (sum, total) = (sum + mass, mass.mul_add(costs[k], total));
                        out[k] += mass.sum();
                    }
                }
            }
            sums[0].extend(sum.as_slice().iter().take(rows.end - first));
        }
        (sums, total.sum())
    }
}

/// The plan is aᵢbⱼ·exp((fᵢ + gⱼ − costᵢⱼ)/ε). One pass gives both of its margins.
pub(super) fn of_entropic(instance: &Instance, tolerance: f64, potentials: Both) -> Certified {
    let (level, rate) = (&instance.levels[0], instance.entropy.recip());
    let logs = [(0, PANEL), (1, GROUP)].map(|(side, whole)| {
        let mut logs = Vec::from_iter(
            level.clouds[side].masses.iter().zip(&potentials[side]).map(|(a, f)| a.ln() + rate * f),
        );
        logs.resize(logs.len().next_multiple_of(whole), -HUGE);
        logs
    });
    let [rows, columns] = level.clouds.each_ref().map(|cloud| cloud.len());
    let parts = parallel::map_ranges(rows, rows.div_ceil(MOST_TASKS).next_multiple_of(PANEL), |rows| {
        sum_plan(level.points(0), rows, &logs, (rate, level.is_root))
    });
    let (mut margins, mut cost) = ([Vec::new(), vec![0.0; columns]], 0.0);
    for ([of_rows, of_columns], own) in parts {
        margins[0].extend(of_rows);
        margins[1].iter_mut().zip(of_columns).for_each(|(sum, own)| *sum += own);
        cost += own;
    }
    Certified {
        assessment: measure_entropic(level, (instance, tolerance), instance.entropy, &potentials, &margins),
        potentials,
        plan: Vec::new(),
        cost,
    }
}

/// The measure of such a plan from its margins.
pub(super) fn measure_entropic(
    level: &Level,
    (instance, tolerance): (&Instance, f64),
    entropy: f64,
    potentials: &Both,
    margins: &Both,
) -> Assessment {
    let excess = entropy * (margins[0].iter().sum::<f64>() - 1.0);
    let value = dot(&potentials[0], &margins[0]) + dot(&potentials[1], &margins[1]) - excess;
    let own = measure(
        level,
        (instance.penalty, tolerance),
        margins,
        [value, dual_value(level, instance.penalty, potentials) - excess],
    );
    // Under a heavy entropy the plan is next to one of unrelated pairs, and its margins tell its accuracy.
    Assessment { scale: own.scale.max(own.objective.abs()), ..own }
}
