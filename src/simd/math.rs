//! Logarithms and exponentials in SIMD lanes, with the forms that line searches need near zero.

use super::pack::Pack;
use super::registers::Simd;

/// Stands for infinity, and leaves room to add up 2³¹ of itself.
pub(crate) const HUGE: f64 = 1e290;
/// The least argument of a logarithm or divisor.
pub(crate) const TINY: f64 = 1e-280;

/// ln 2 in two parts. Small whole multiples of the first are exact.
const LN_2_HIGH: f64 = 0.693_359_375;
const LN_2_LOW: f64 = -2.121_944_400_546_905_8e-4;

/// Adding this to a number below 2⁵¹ rounds it to an integer, which sits in the low bits.
const ROUNDER: f64 = (3u64 << 51) as f64;

#[inline(always)]
fn polynomial<S: Simd, const N: usize>(x: Pack<S>, coefficients: [f64; N]) -> Pack<S> {
    // Even and odd powers run as two chains, which halves the latency.
    let square = x * x;
    let (mut even, mut odd) = (x.splat(coefficients[N - 2]), x.splat(coefficients[N - 1]));
    for pair in (0..N / 2 - 1).rev() {
        even = even.mul_add(square, coefficients[2 * pair]);
        odd = odd.mul_add(square, coefficients[2 * pair + 1]);
    }
    odd.mul_add(x, even)
}

/// x = (1 + f)·2ᵉ with 1 + f between √½ and √2: returns f and e.
#[inline(always)]
fn split<S: Simd>(x: Pack<S>) -> (Pack<S>, Pack<S>) {
    const ROOT_HALF: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    const SHIFT: u64 = 1f64.to_bits() - ROOT_HALF;
    let x = x.max(TINY).map_bits(|bits| bits.wrapping_add(SHIFT));
    let exponent = x.map_bits(|bits| (bits >> 52) | ROUNDER.to_bits()) - (ROUNDER + 1023.0);
    (x.map_bits(|bits| (bits & ((1 << 52) - 1)).wrapping_add(ROOT_HALF)) - 1.0, exponent)
}

/// f − ln(1 + f) for a reduced f, from the series of 2 artanh(f/(2 + f)).
#[inline(always)]
fn log_shortfall<S: Simd>(f: Pack<S>) -> Pack<S> {
    const SERIES: [f64; 10] =
        [2. / 3., 2. / 5., 2. / 7., 2. / 9., 2. / 11., 2. / 13., 2. / 15., 2. / 17., 2. / 19., 2. / 21.];
    let s = f / (2.0 + f);
    s * (f - s * s * polynomial(s * s, SERIES))
}

#[inline(always)]
pub(crate) fn ln<S: Simd>(x: Pack<S>) -> Pack<S> {
    let (f, exponent) = split(x);
    exponent.mul_add(LN_2_HIGH, exponent.mul_add(LN_2_LOW, f - log_shortfall(f)))
}

/// ln(1 + u) and u − ln(1 + u), both to full relative accuracy.
#[inline(always)]
pub(crate) fn log1p<S: Simd>(u: Pack<S>) -> (Pack<S>, Pack<S>) {
    let (f, exponent) = split(1.0 + u);
    let f = exponent.eq(0.0).select(u, f);
    let (shortfall, whole) = (log_shortfall(f), exponent * std::f64::consts::LN_2);
    (whole + (f - shortfall), (u - f - whole) + shortfall)
}

/// exp x and exp x − 1 − x, both to full relative accuracy. The argument is cut off where exp
/// leaves the range between `TINY` and `HUGE`.
#[inline(always)]
pub(crate) fn exp_excess<S: Simd>(x: Pack<S>) -> (Pack<S>, Pack<S>) {
    const SERIES: [f64; 12] = {
        let mut series = [0.5; 12];
        let mut k = 1;
        while k < 12 {
            series[k] = series[k - 1] / (k + 2) as f64;
            k += 1;
        }
        series
    };
    let limited = x.clamp(-700.0, 668.0);
    let rounded = limited.mul_add(std::f64::consts::LOG2_E, ROUNDER);
    let k = rounded - ROUNDER;
    let r = k.mul_add(-LN_2_LOW, k.mul_add(-LN_2_HIGH, limited));
    let excess = r * r * polynomial(r, SERIES);
    let value = (1.0 + (r + excess)) * rounded.map_bits(|bits| bits.wrapping_add(1023) << 52);
    (value, k.eq(0.0).select(excess, value - 1.0 - x))
}

#[inline(always)]
pub(crate) fn exp<S: Simd>(x: Pack<S>) -> Pack<S> {
    exp_excess(x).0
}

#[inline(always)]
pub(crate) fn pow<S: Simd>(base: Pack<S>, exponent: Pack<S>) -> Pack<S> {
    exp(exponent * ln(base))
}

/// The root of t² − b·t − c that is not negative, for c ≥ 0.
#[inline(always)]
pub(crate) fn positive_root<S: Simd>(b: Pack<S>, c: Pack<S>) -> Pack<S> {
    let sum = b.abs() + b.mul_add(b, 4.0 * c).sqrt();
    b.gt(0.0).select(0.5 * sum, 2.0 * c / sum.max(TINY))
}

/// Wright's ω, for which ω + ln ω = z: by Newton's method from the approximation of Winitzki (2003).
#[inline(always)]
pub(crate) fn omega<S: Simd>(z: Pack<S>) -> Pack<S> {
    let z = z.max(-630.0);
    let first = z.max(0.0) + log1p(exp(-z.abs())).0;
    let mut own = first * (1.0 - log1p(first).0 / (2.0 + first));
    // With a count that it could see, the compiler would copy the logarithm for each step.
    for _ in 0..std::hint::black_box(3) {
        own = own + own / (1.0 + own) * (z - own - ln(own));
    }
    own
}
