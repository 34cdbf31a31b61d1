//! Sorting by a number. Each type and comparison would compile a whole sort of its own, and this one serves them all.

/// The bits of a number as an integer in the same order, and the other way round.
pub(crate) fn ordered(bits: i64) -> i64 {
    if bits < 0 { i64::MIN - bits } else { bits }
}

/// Items with equal numbers keep their order, and NaN comes last.
pub(crate) fn sort_by_number<T>(items: &mut [T], number: impl Fn(&T) -> f64) {
    items.sort_by_cached_key(|item| match number(item) {
        number if number.is_nan() => i64::MAX,
        number => ordered(number.to_bits() as i64),
    });
}

#[test]
fn ties_keep_their_order_and_nan_comes_last() {
    let numbers = [2.0, -f64::NAN, 0.0, -0.0, f64::INFINITY, -3.0, -1e-300, 2.0];
    let mut order = Vec::from_iter(0..numbers.len());
    sort_by_number(&mut order, |&k| numbers[k]);
    assert_eq!(order, [5, 6, 2, 3, 0, 7, 4, 1]);
}
