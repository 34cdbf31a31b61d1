//! Products with [`Margins`]. Each reads at most 4 bytes of labels for a variable and a margin.

use super::TASK;
use super::line::sparse_dot;
use crate::parallel;
use crate::problem::{Csr, Margin, Margins, RUN, Run};

/// The variables of one task, which keeps totals of its own for so many rows.
pub(crate) fn variables_per_task(rows: usize) -> usize {
    (16 * rows).next_multiple_of(RUN).max(2 * TASK)
}

/// Adds each value to the total of its label. They are those of the variables from `first` on, which begins a run.
pub(crate) fn add_by_label(margin: &Margin, first: usize, values: &[f64], totals: &mut [f64]) {
    let one_by_one = |start: usize, values: &[f64], totals: &mut [f64]| {
        margin.labels[first + start..]
            .iter()
            .zip(values)
            .for_each(|(&label, own)| totals[label as usize] += own)
    };
    let (runs, last) = values.as_chunks::<RUN>();
    for (k, (values, run)) in runs.iter().zip(&margin.runs[first / RUN..]).enumerate() {
        match *run {
            Run::Same(label) => {
                let lane = |k: usize| (values[k] + values[k + 4]) + (values[k + 8] + values[k + 12]);
                totals[label as usize] += (lane(0) + lane(2)) + (lane(1) + lane(3));
            }
            Run::RisingFrom(label) => {
                let totals = &mut totals[label as usize..][..RUN];
                (0..RUN).for_each(|k| totals[k] += values[k]);
            }
            Run::Mixed => one_by_one(k * RUN, values, totals),
        }
    }
    one_by_one(runs.len() * RUN, last, totals);
}

/// Joins each of such values with the amount of its label.
pub(crate) fn join_by_label(
    (margin, amounts): (&Margin, &[f64]),
    first: usize,
    values: &mut [f64],
    join: impl Fn(f64, f64) -> f64,
) {
    let one_by_one = |start: usize, values: &mut [f64]| {
        let labels = &margin.labels[first + start..];
        values.iter_mut().zip(labels).for_each(|(own, &label)| *own = join(*own, amounts[label as usize]))
    };
    let (runs, last) = values.as_chunks_mut::<RUN>();
    for (k, (values, run)) in runs.iter_mut().zip(&margin.runs[first / RUN..]).enumerate() {
        match *run {
            Run::Same(label) => {
                let amount = amounts[label as usize];
                (0..RUN).for_each(|k| values[k] = join(values[k], amount));
            }
            Run::RisingFrom(label) => {
                let amounts = &amounts[label as usize..][..RUN];
                (0..RUN).for_each(|k| values[k] = join(values[k], amounts[k]));
            }
            Run::Mixed => one_by_one(k * RUN, values),
        }
    }
    one_by_one(runs.len() * RUN, last);
}

fn power<const SQUARED: bool>(entry: f64) -> f64 {
    if SQUARED { entry * entry } else { entry }
}

/// y ← y + scale · M x.
pub(super) fn total<const SQUARED: bool>(
    (own, rows): (&Margins, &Csr),
    scale: f64,
    x: &[f64],
    y: &mut [f64],
) {
    let tasks = parallel::map_ranges(x.len(), variables_per_task(y.len()), |part| {
        let of_margin = |margin: &Margin| {
            let mut totals = vec![0.0; margin.rows.len() + 1];
            add_by_label(margin, part.start, &x[part.clone()], &mut totals);
            totals
        };
        let of_other = |&row: &usize| {
            let span = rows.span_within(row, &part);
            sparse_dot::<SQUARED>(&rows.indices[span.clone()], &rows.values[span], x)
        };
        (Vec::from_iter(own.margins.iter().map(of_margin)), Vec::from_iter(own.others.iter().map(of_other)))
    });
    for (of_margins, of_others) in tasks {
        for (margin, totals) in own.margins.iter().zip(of_margins) {
            for (&(row, entry), total) in margin.rows.iter().zip(&totals[1..]) {
                y[row] += scale * power::<SQUARED>(entry) * total;
            }
        }
        own.others.iter().zip(of_others).for_each(|(&row, sum)| y[row] += scale * sum);
    }
}

/// x ← x + scale · Mᵀy.
pub(super) fn spread<const SQUARED: bool>(
    (own, rows): (&Margins, &Csr),
    scale: f64,
    y: &[f64],
    x: &mut [f64],
) {
    let amount = |&(row, entry): &(usize, f64)| scale * power::<SQUARED>(entry) * y[row];
    let amounts = Vec::from_iter(
        own.margins
            .iter()
            .map(|margin| Vec::from_iter([0.0].into_iter().chain(margin.rows.iter().map(amount)))),
    );
    parallel::for_chunks(x, variables_per_task(own.others.len()), |first, x| {
        for (margin, amounts) in own.margins.iter().zip(&amounts) {
            join_by_label((margin, amounts), first, x, |x, amount| x + amount);
        }
        for &row in own.others.iter().filter(|&&row| y[row] != 0.0) {
            for k in rows.span_within(row, &(first..first + x.len())) {
                x[rows.indices[k] as usize - first] += amount(&(row, rows.values[k]));
            }
        }
    });
}

#[test]
fn products_by_labels_match_those_by_entries() {
    use super::{Product, product};
    use crate::problem::Matrix;

    // Three margins with their rows mixed: one in runs, one scattered, and one that rises but leaves some variables out.
    let cols = 100_003;
    let rows_of = |i: usize| [(3 * (i / 4001), 1.0), (3 * (i * i % 29) + 1, -2.5), (3 * (i % 31) + 2, 0.5)];
    let mut entries = Vec::from_iter((0..cols).flat_map(|i| {
        rows_of(i).into_iter().take(2 + usize::from(i % 300 > 0)).map(move |(row, entry)| (row, i, entry))
    }));
    // A row whose entries differ, and one that is too short for a margin of its own.
    entries
        .extend((0..cols).step_by(7).map(|i| (95, i, (i as f64).sin())).chain([(96, 1, 1.0), (96, 5, 1.0)]));
    let matrix = Matrix::from_triplets(98, cols, entries.clone()).unwrap();
    let found = matrix.margins().unwrap();
    assert_eq!((found.margins.len(), &found.others[..]), (3, &[95, 96][..]));
    for kind in [Product::Plain, Product::Transposed, Product::Squared, Product::SquaredTransposed] {
        let v = Vec::from_iter((0..cols).map(|i| (i as f64).cos()));
        let mut expected = vec![0.0; if kind.is_transposed() { cols } else { 98 }];
        for &(row, col, entry) in &entries {
            let (to, from) = if kind.is_transposed() { (col, row) } else { (row, col) };
            expected[to] += entry.powi(1 + i32::from(kind.is_squared())) * v[from];
        }
        let image = product(&matrix, kind, &v);
        assert!(image.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-9));
    }
}
