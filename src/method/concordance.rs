//! Generalised self-concordance: the bound ω_ν on a function's growth, and the step that is best under it.

/// ω_ν(t), with f(x + v) ≤ f(x) + ∇f(x)ᵀv + ω_ν(δ)·‖v‖ₓ² for the distance δ of v.
///
/// It is the mean of (1 − s)·b(st) over s in [0, 1], where b bounds the growth of the curvature:
/// exp t for ν = 2, and otherwise (1 − t)^(−2/(ν − 2)).
pub(crate) fn omega(nu: f64, t: f64) -> f64 {
    let p = 2.0 / (nu - 2.0);
    if t * if nu == 2.0 { 1.0 } else { p } < 0.05 {
        let growth = |k: f64| if nu == 2.0 { 1.0 } else { p + k };
        return (0..12).rev().map(f64::from).fold(1.0, |sum, k| 1.0 + sum * t * growth(k) / (k + 3.0)) / 2.0;
    }
    let log = (-t).ln_1p();
    let excess = match nu {
        2.0 => t.exp_m1() - t,
        3.0 => -log - t,
        4.0 => (1.0 - t) * log + t,
        _ => (((2.0 - p) * log).exp_m1() / (p - 2.0) - t) / (p - 1.0),
    };
    excess / (t * t)
}

/// The α that maximises α − ξ·ω_ν(αδ)·α²: (3.13) of Dvurechensky, Staudigl and Uribe, and (4.1)
/// and (5.6) of Dvurechensky, Safin, Shtern and Staudigl (2020).
pub(crate) fn analytic_step(nu: f64, delta: f64, xi: f64) -> f64 {
    let (ratio, power) = (delta / xi, (nu - 2.0) / (4.0 - nu));
    match nu {
        _ if ratio < 1e-12 || ratio.is_nan() => 1.0 / xi,
        2.0 => ratio.ln_1p() / delta,
        4.0 => -(-ratio).exp_m1() / delta,
        _ => -(-power * (ratio / power).ln_1p()).exp_m1() / delta,
    }
}

/// The distance δ of a step with the given Euclidean and local lengths.
pub(crate) fn distance((m, nu): (f64, f64), euclidean: f64, local: f64) -> f64 {
    if nu == 2.0 {
        m * euclidean
    } else {
        0.5 * (nu - 2.0) * m * euclidean.powf(3.0 - nu) * local.powf(nu - 2.0)
    }
}
