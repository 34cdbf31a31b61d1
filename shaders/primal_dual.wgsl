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

// The product slack·dual that a step aims at, divided by the slack.
fn aim(sign: real, mu: real, second_order: real, slack: real, dual: real, affine: real) -> real {
    let relative = sign * affine / slack;
    return select(ZERO, mu / slack + second_order * dual * relative * (1.0 + relative), dual > 0.0);
}

fn side_force(sign: real, mu: real, second_order: real, slack: real, dual: real, affine: real, force: Out) {
    *force += sign * aim(sign, mu, second_order, slack, dual, affine);
}

fn side_rates(
    sign: real, mu: real, second_order: real, slack: real, dual: real, affine: real, direction: real,
) -> Shares {
    if dual <= 0.0 {
        return Shares();
    }
    let slack_change = sign * direction;
    let dual_change = aim(sign, mu, second_order, slack, dual, affine) - dual * (1.0 + slack_change / slack);
    return Shares(-slack_change / slack, -dual_change / dual, dual * slack_change, slack_change * dual_change);
}

fn side_advance(
    sign: real, mu: real, second_order: real, step: real, slack: real, affine: real, direction: real, dual: Out,
) {
    let change = aim(sign, mu, second_order, slack, *dual, affine) - *dual * (1.0 + sign * direction / slack);
    *dual = select(ZERO, max(*dual + step * change, TINY), *dual > 0.0);
}

fn side_residual(slack: real, dual: real, residual: real) -> Shares {
    return Shares(select(ZERO, slack * abs(residual), dual > 0.0), 0.0, 0.0, 0.0);
}

fn slack_advance(step: real, dual: real, direction: real, slack: Out) {
    *slack = select(ONE, max(*slack + step * direction, TINY), dual > 0.0);
}
