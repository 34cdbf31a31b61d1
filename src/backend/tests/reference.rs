//! The element-wise kernels in plain scalar code, with the standard library's functions.

use crate::problem::Curve;

const INFINITY: f64 = f64::INFINITY;

/// φ, φ′ and φ″.
pub(super) fn derivatives(curve: Curve, t: f64, y: f64, p: f64) -> [f64; 3] {
    let a = t - y;
    match curve {
        Curve::Square => [0.5 * a * a, a, 1.0],
        Curve::NegLog => [-t.ln(), -1.0 / t, 1.0 / (t * t)],
        Curve::Entropy => [t * t.ln(), t.ln() + 1.0, 1.0 / t],
        Curve::Kl => [t * (t / y).ln() - t + y, (t / y).ln(), 1.0 / t],
        Curve::Poisson => [t - y * t.ln(), 1.0 - y / t, y / (t * t)],
        Curve::Logistic => {
            [(-y * t).exp().ln_1p(), -y / (1.0 + (y * t).exp()), y * y / (2.0 + 2.0 * (y * t).cosh())]
        }
        Curve::Exp => [t.exp(); 3],
        Curve::LogPoisson => [(t + p).exp() - y * (t + p), (t + p).exp() - y, (t + p).exp()],
        Curve::Own(own) => (own.derivatives)(t, y),
        Curve::Power | Curve::InversePower | Curve::Root => {
            [a.abs().powf(p), p * a.abs().powf(p - 1.0) * a.signum(), p * (p - 1.0) * a.abs().powf(p - 2.0)]
        }
        Curve::Huber if a.abs() <= p => [0.5 * a * a, a, 1.0],
        Curve::Huber => [p * (a.abs() - 0.5 * p), p * a.signum(), 0.0],
    }
}

/// A separable barrier and its first two derivatives.
pub(super) fn barrier(power: f64, entropy: f64, x: f64, lower: f64, upper: f64) -> [f64; 3] {
    if power == 0.0 {
        let (u, scale) = ((2.0 * x - lower - upper) / (upper - lower), 2.0 / (upper - lower));
        let rest = 1.0 - u * u;
        return [
            rest.powf(-0.5),
            scale * u * rest.powf(-1.5),
            scale * scale * (1.0 + 2.0 * u * u) * rest.powf(-2.5),
        ];
    }
    let theta = |t: f64| match power {
        1.0 => derivatives(Curve::Entropy, t, 0.0, 0.0),
        2.0 => derivatives(Curve::NegLog, t, 0.0, 0.0),
        _ => {
            derivatives(Curve::Power, t, 0.0, 2.0 - power).map(|part| part / ((1.0 - power) * (2.0 - power)))
        }
    };
    let sides = [(x - lower, 1.0f64), (upper - x, -1.0)].into_iter().filter(|side| side.0.is_finite());
    [0, 1, 2].map(|k| {
        sides
            .clone()
            .map(|(t, sign)| {
                sign.powi(k as i32) * (theta(t)[k] + entropy * derivatives(Curve::Entropy, t, 0.0, 0.0)[k])
            })
            .sum()
    })
}

fn when(condition: bool, value: f64) -> f64 {
    if condition { value } else { 0.0 }
}

/// From slack·Δdual + dual·Δslack = aim·slack − slack·dual.
fn dual_change(slack: f64, dual: f64, aim: f64, slack_change: f64) -> f64 {
    (aim * slack - slack * dual - dual * slack_change) / slack
}

/// The new outputs followed by the shares, for the scalars, inputs and old outputs in `arguments`.
pub(super) fn element(name: &str, curve: Curve, arguments: &[f64]) -> Vec<f64> {
    let ratio = |above: f64, below: f64| when(above > 0.0 && below > 0.0, above / below);
    let slacks =
        |x: f64, lower: f64, upper: f64| [x - lower, upper - x].into_iter().filter(|slack| slack.is_finite());
    match (name, arguments) {
        ("assign", &[x, _]) => vec![x],
        ("combine", &[a, b, x, y]) | ("mix", &[a, b, x, y, _]) => vec![a * x + b * y],
        ("scale", &[x, y]) => vec![x * y],
        ("scaled_difference", &[weight, x, y, _]) => vec![weight * (x - y)],
        ("invert", &[shift, y]) => vec![1.0 / (y + shift)],
        ("invert_positive", &[x, y]) => vec![if x > 0.0 { 1.0 / x } else { y }],
        ("advance", &[step, d, lower, upper, x]) => vec![(x + step * d).clamp(lower, upper)],
        ("inner", &[x, y]) => vec![x * y, (x * y).abs()],
        ("metric_norm", &[x, weight]) => vec![x * x / weight],
        ("evaluate", &[keep, t, y, weight, p, base, slope]) => {
            let [value, own, _] = derivatives(curve, t, y, p);
            vec![keep * slope + base + weight * own, weight * value, 0.0]
        }
        ("curvature", &[keep, floor, t, y, weight, p, out]) => {
            vec![keep * out + (weight * derivatives(curve, t, y, p)[2]).max(floor)]
        }
        ("directional_curvature", &[t, y, weight, p, d]) => {
            vec![weight * derivatives(curve, t, y, p)[2] * d * d, (d / t).abs()]
        }
        ("divergence", &[a0, a1, a2, a3, t, y, weight, p, d]) => {
            let [value, slope, _] = derivatives(curve, t, y, p);
            [a0, a1, a2, a3]
                .map(|step| weight * (derivatives(curve, t + step * d, y, p)[0] - value - step * d * slope))
                .to_vec()
        }
        ("proximal", &[.., v]) if !curve.has_a_proximal_map() => vec![v],
        ("proximal", &[step, y, weight, p, v]) => {
            let halve = |[low, high]: [f64; 2], _| {
                let t = 0.5 * (low + high);
                if t + step * weight * derivatives(curve, t, y, p)[1] < v { [t, high] } else { [low, t] }
            };
            vec![(0..80).fold([if curve.edge().is_some() { 0.0 } else { -50.0 }, 50.0], halve)[0]]
        }
        ("add_exponential", &[t, shift, _, sum]) => vec![(t - shift).exp(), sum + (t - shift).exp()],
        ("class_slope", &[kind, sum, label, weight, excess, share, _]) => {
            vec![
                share / sum,
                weight * (share / sum - f64::from(label == kind)),
                when(label == kind, weight * excess),
            ]
        }
        ("add_product", &[x, y, sum]) => vec![sum + x * y],
        ("add_excess", &[step, share, d, sum]) => vec![sum + share * ((step * d).exp_m1() - step * d)],
        ("log_total", &[sum, weight]) => vec![weight * sum.ln_1p()],
        ("free_key", &[x, gradient, lower, upper, _]) => {
            vec![f64::from((x > lower || gradient < 0.0) && (x < upper || gradient > 0.0))]
        }
        ("block_threshold", &[square, weight, scale, _]) => {
            vec![(scale * weight / square.sqrt()).min(1.0), weight * square.sqrt()]
        }
        ("inverse_metric", &[power, entropy, beta, _, x, lower, upper, scale, _]) => {
            vec![1.0 / (beta + scale * barrier(power, entropy, x, lower, upper)[2])]
        }
        ("barrier_slope", &[power, entropy, beta, factor, x, lower, upper, out]) => {
            let [value, slope, _] = barrier(power, entropy, x, lower, upper);
            vec![out + factor * (slope + beta * x), value + 0.5 * beta * x * x]
        }
        ("barrier_divergence", &[power, entropy, beta, _, step, x, d, lower, upper]) => {
            let ([value, slope, _], change) = (barrier(power, entropy, x, lower, upper), step * d);
            vec![
                barrier(power, entropy, x + change, lower, upper)[0] - value - change * slope
                    + 0.5 * beta * change * change,
            ]
        }
        ("boundary_rate", &[x, d, lower, upper]) => {
            vec![(-d / (x - lower)).max(d / (upper - x)), (d / (x - lower)).max(-d / (upper - x))]
        }
        ("mirror_step", &[step, x, gradient, lower, upper, _]) => {
            let (below, above) = ((x - lower) * (-step * gradient).exp(), upper - x);
            vec![match (lower.is_finite(), upper.is_finite()) {
                (true, true) => lower + (upper - lower) * below / (below + above),
                (true, false) => lower + below,
                (false, true) => upper - above * (step * gradient).exp(),
                (false, false) => x - step * gradient,
            }]
        }
        ("unbarred_metric", &[mu, x, lower, upper, _]) => {
            vec![when(slacks(x, lower, upper).count() == 0, mu / (1.0 + x * x))]
        }
        ("start_side", &[_, _, _, bound, ..]) if bound.is_infinite() => vec![1.0, 0.0],
        ("start_side", &[sign, mu, x, bound, r, _, _]) => {
            vec![sign * (x - bound), (sign * r).max(0.0) + mu / (sign * (x - bound))]
        }
        ("side_metric", &[slack, dual, diagonal]) => vec![diagonal + dual / slack, slack * dual],
        ("side_aim", &[sign, mu, second, slack, dual, affine, _, rhs]) => {
            let changes = sign * affine * dual_change(slack, dual, 0.0, sign * affine);
            let aim = when(dual > 0.0, (mu - second * changes) / slack);
            vec![aim, rhs + sign * aim]
        }
        ("side_recentre", &[sign, mu, primal_step, dual_step, slack, dual, earlier, d, _, rhs]) => {
            let next_dual = dual + dual_step * dual_change(slack, dual, earlier, sign * d);
            let product = (slack + primal_step * sign * d) * next_dual;
            let correction = (0.1 * mu - product).max(0.0) - (product - 10.0 * mu).clamp(0.0, 10.0 * mu);
            let extra = when(dual > 0.0, correction / slack);
            vec![earlier + extra, rhs + sign * extra]
        }
        ("side_rates", &[sign, slack, dual, aim, d]) => {
            let change = dual_change(slack, dual, aim, sign * d);
            [-sign * d / slack, -change / dual, dual * sign * d, sign * d * change]
                .map(|share| when(dual > 0.0, share))
                .to_vec()
        }
        ("side_advance", &[sign, step, slack, aim, d, dual]) => {
            vec![when(dual > 0.0, (dual + step * dual_change(slack, dual, aim, sign * d)).max(0.0))]
        }
        ("slack_advance", &[step, dual, d, slack]) => {
            vec![if dual > 0.0 { (slack + step * d).max(0.0) } else { 1.0 }]
        }
        ("side_residual", &[slack, dual, residual]) => vec![when(dual > 0.0, slack * residual.abs())],
        ("duality_gap", &[x, r, lower, upper]) => {
            let gap = (r * (x - lower)).max(r * (x - upper));
            vec![when(gap.is_finite(), gap), when(gap.is_infinite(), r.abs() * (1.0 + x.abs()))]
        }
        ("box_vertex", &[gradient, lower, upper, _]) => {
            vec![if gradient * lower <= gradient * upper { lower } else { upper }]
        }
        ("box_face_direction", &[length, x, gradient, lower, upper, _]) => {
            [(x - length * gradient).clamp(lower, upper) - x, gradient.abs() * (upper - lower)]
                .map(|value| when(lower < x && x < upper, value))
                .to_vec()
        }
        ("projected_direction", &[length, x, gradient, weight, lower, upper, _]) => {
            let direction = (x - length * weight * gradient).clamp(lower, upper) - x;
            vec![direction, gradient * direction, direction * direction / weight]
        }
        ("support_key", &[sign, x, gradient, _]) => vec![if x > 0.0 { sign * gradient } else { INFINITY }],
        ("pairwise_amount", &[length, held, excess, _]) => vec![held.min(length * excess / 2.0)],
        ("past_kink", &[weight, centre, at, below, above, cost, _]) => {
            let beyond = |slope: f64| centre - (cost + slope) / weight - at;
            let side = (beyond(above) >= 0.0).then_some(above).or((beyond(below) <= 0.0).then_some(below));
            let slope = side.unwrap_or(-cost - weight * (at - centre));
            vec![cost + slope, side.is_some().into(), slope * at]
        }
        ("quadratic_minimiser", &[keep, cost, weight, centre, lower, upper, x, inverse_hessian]) => {
            let is_open = keep == 0.0 || inverse_hessian != 0.0;
            let x = if is_open { centre - cost / weight } else { x }.clamp(lower, upper);
            vec![
                x,
                when(is_open && lower < x && x < upper, 1.0 / weight),
                cost * x + weight * (x - centre).powi(2) / 2.0,
            ]
        }
        ("exponential_minimiser", &[cost, shift, weight, lower, upper, _]) => {
            let x = ((shift - cost) / weight).exp().clamp(lower, upper);
            vec![x, (cost - shift) * x + weight * (x * x.ln() - x)]
        }
        ("exponential_inverse_hessian", &[x, weight, lower, upper, _]) => {
            vec![when(lower < x && x < upper, x / weight)]
        }
        ("primal_step", &[keep, reach, reduced, scale, lower, upper, anchor, x, _]) => {
            let change = (x - scale * reduced).clamp(lower, upper) - x;
            vec![
                keep * (x + reach * change) + (1.0 - keep) * anchor,
                x + 2.0 * change,
                change * change / scale,
            ]
        }
        ("step_to", &[keep, reach, point, scale, lower, upper, anchor, x, _]) => element(
            "primal_step",
            curve,
            &[keep, reach, (x - point) / scale, scale, lower, upper, anchor, x, 0.0],
        ),
        ("dual_point", &[y, scale, centre, image, _]) => {
            let point = y + scale * (centre - image);
            vec![point, point * point]
        }
        ("scaled_step", &[keep, reach, point, share, scale, anchor, y]) => {
            let change = share * point - y;
            vec![keep * (y + reach * change) + (1.0 - keep) * anchor, change * change / scale]
        }
        ("soft_threshold", &[x, scale, at, below, above, reduced]) => {
            vec![at.clamp(x - scale * (reduced + above), x - scale * (reduced + below))]
        }
        ("absorb", &[x, at, below, above, reduced]) => {
            let (value, left) =
                ((below * (x - at)).max(above * (x - at)), 0f64.clamp(reduced + below, reduced + above));
            vec![left, value, value - (left - reduced) * (x - at)]
        }
        ("dual_step", &[keep, reach, image, scale, lower, upper, anchor, y]) => {
            let change = (y + scale * (lower - image)).max(0.0) + (y + scale * (upper - image)).min(0.0) - y;
            vec![keep * (y + reach * change) + (1.0 - keep) * anchor, change * change / scale]
        }
        ("conjugate_advance", &[rho, curvature, p, q, x, r]) => {
            vec![x + ratio(rho, curvature) * p, r - ratio(rho, curvature) * q]
        }
        ("conjugate_turn", &[rho, previous, z, p]) => vec![z + ratio(rho, previous) * p],
        _ => panic!("{name} with {} arguments has no reference", arguments.len()),
    }
}
