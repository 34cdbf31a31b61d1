// Primal-dual steps on the bounds. src/backend/kernels.rs describes each kernel.

fn unbarred_metric(mu: real, x: real, lower: real, upper: real, diagonal: Out) {
    let bounded = min(abs(lower), abs(upper)) < HUGE;
    *diagonal = select(select(mu / (1.0 + x * x), ZERO, bounded), HUGE, lower == upper);
}

fn start_side(sign: real, mu: real, x: real, bound: real, reduced: real, slack: Out, dual: Out) {
    let present = abs(bound) < HUGE;
    *slack = select(ONE, max(sign * (x - bound), TINY), present);
    *dual = select(ZERO, max(sign * reduced, 0.0) + mu / *slack, present);
}

fn side_metric(slack: real, dual: real, diagonal: Out) -> Shares {
    *diagonal += dual / slack;
    return Shares(slack * dual, 0.0, 0.0, 0.0);
}

fn side_aim(sign: real, mu: real, second_order: real, slack: real, dual: real, affine: real, aim: Out, rhs: Out) {
    let relative = sign * affine / slack;
    *aim = select(ZERO, mu / slack + second_order * dual * relative * (1.0 + relative), dual > 0.0);
    *rhs += sign * *aim;
}

// Δdual, for Δslack/slack = `relative`.
fn dual_change(dual: real, aim: real, relative: real) -> real {
    return aim - dual * (1.0 + relative);
}

fn side_recentre(
    sign: real, mu: real, primal_step: real, dual_step: real, slack: real, dual: real, earlier: real, direction: real,
    aim: Out, rhs: Out,
) {
    let change = dual_change(dual, earlier, sign * direction / slack);
    let product = (slack + primal_step * sign * direction) * (dual + dual_step * change);
    let correction = max(min(max(product, 0.1 * mu), 10.0 * mu) - product, -10.0 * mu);
    let extra = select(ZERO, correction / slack, dual > 0.0);
    *aim = earlier + extra;
    *rhs += sign * extra;
}

fn side_rates(sign: real, slack: real, dual: real, aim: real, direction: real) -> Shares {
    if dual <= 0.0 {
        return Shares();
    }
    let slack_change = sign * direction;
    let change = dual_change(dual, aim, slack_change / slack);
    return Shares(-slack_change / slack, -change / dual, dual * slack_change, slack_change * change);
}

fn side_advance(sign: real, step: real, slack: real, aim: real, direction: real, dual: Out) {
    let change = dual_change(*dual, aim, sign * direction / slack);
    *dual = select(ZERO, max(*dual + step * change, TINY), *dual > 0.0);
}

fn side_residual(slack: real, dual: real, residual: real) -> Shares {
    return Shares(select(ZERO, slack * abs(residual), dual > 0.0), 0.0, 0.0, 0.0);
}

fn slack_advance(step: real, dual: real, direction: real, slack: Out) {
    *slack = select(ONE, max(*slack + step * direction, TINY), dual > 0.0);
}
