// A softmax across several vectors. src/backend/kernels.rs describes each function.

fn add_exponential(t: real, shift: real, share: Out, sum: Out) {
    *share = exponential(max(t - shift, select(real(-60.0), real(-300.0), DOUBLE)));
    *sum += *share;
}

fn class_slope(kind: real, sum: real, label: real, weight: real, excess: real, share: Out, slope: Out) -> Shares {
    let own = select(ZERO, weight, label == kind);
    *share /= sum;
    *slope = weight * *share - own;
    return Shares(own * excess, 0.0, 0.0, 0.0);
}

fn add_product(x: real, y: real, sum: Out) {
    *sum += x * y;
}

fn add_excess(step: real, share: real, d: real, sum: Out) {
    *sum = min(*sum + share * exp_excess(step * d).y, HUGE);
}

// Beyond this sum, an exponential may have been cut off.
fn log_total(sum: real, weight: real) -> Shares {
    let most = 1e-9 * exponential(0.5 * GREATEST_EXPONENT);
    return Shares(select(HUGE, weight * log1p(sum).x, sum < most), 0.0, 0.0, 0.0);
}
