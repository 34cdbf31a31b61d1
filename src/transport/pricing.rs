//! Prices all pairs of points from their coordinates, in tiles.

use crate::backend::cpu::pairs::{costs, rows_per_task};
use crate::parallel;
use crate::simd::distances::{GROUP, Panel, Points};
use crate::simd::{Pack, Registers, Simd, vectorised};

/// The most columns that a row keeps.
pub(super) const KEPT: usize = 5;

/// The columns at which a row's cost less the column's potential is least, with those amounts in increasing order. Places
/// that none has taken have the row's threshold.
#[derive(Clone, Copy)]
pub(super) struct Offers {
    pub amounts: [f64; KEPT],
    columns: [u32; KEPT],
    count: usize,
}

impl Offers {
    pub fn columns(&self) -> &[u32] {
        &self.columns[..self.count]
    }

    #[inline(never)]
    fn add(&mut self, amount: f64, column: u32) {
        let mut place = KEPT - 1;
        while place > 0 && self.amounts[place - 1] > amount {
            (self.amounts[place], self.columns[place]) = (self.amounts[place - 1], self.columns[place - 1]);
            place -= 1;
        }
        (self.amounts[place], self.columns[place], self.count) = (amount, column, KEPT.min(self.count + 1));
    }
}

vectorised! {
    /// The columns come with their indices, and with potentials in whole groups.
    fn scan(simd; points: [&'a Points; 2], first: usize, columns: (&'a [usize], &'a [f64]), is_root: bool, out: &'a mut [Offers]) {
        let (simd, last) = (Registers::<_, 2>(simd.0), columns.0.len() - 1);
        for (first, out) in (first..).step_by(simd.lanes()).zip(out.chunks_mut(simd.lanes())) {
            let (panel, mut lanes) = (Panel::new(simd, points[0], first), vec![f64::NEG_INFINITY; simd.lanes()]);
            lanes.iter_mut().zip(&*out).for_each(|(lane, own)| *lane = own.amounts[KEPT - 1]);
            let mut thresholds = Pack::load(simd, &lanes);
            for (group, potentials) in columns.1.as_chunks::<GROUP>().0.iter().enumerate() {
                let mut amounts = costs(&panel, points[1], [GROUP * group, last], is_root);
                for k in 0..GROUP {
                    amounts[k] = amounts[k] - potentials[k];
                }
                if !amounts[0].min(amounts[1]).min(amounts[2].min(amounts[3])).lt(thresholds).any() {
                    continue;
                }
                for (amounts, &column) in amounts.iter().zip(&columns.0[GROUP * group..]) {
                    for ((own, threshold), &amount) in out.iter_mut().zip(&mut lanes).zip(amounts.as_slice()) {
                        if amount < *threshold {
                            own.add(amount, column as u32);
                            *threshold = own.amounts[KEPT - 1];
                        }
                    }
                }
                thresholds = Pack::load(simd, &lanes);
            }
        }
    }
}

/// Each row's best offers below its threshold.
pub(super) fn offers(
    [rows, columns]: [&Points; 2],
    is_root: bool,
    potentials: &[f64],
    threshold: impl Fn(usize) -> f64,
) -> Vec<Offers> {
    // In the order of space, the offers would improve at every step of the way towards a row. Reversed bits scatter them.
    let bits = potentials.len().next_power_of_two().ilog2();
    let scattered =
        (0..1usize << bits).map(|k| k.reverse_bits().checked_shr(usize::BITS - bits).unwrap_or(0));
    let order = Vec::from_iter(scattered.filter(|&column| column < potentials.len()));
    let (columns, mut potentials) =
        (columns.select(order.iter().copied()), Vec::from_iter(order.iter().map(|&k| potentials[k])));
    potentials.resize(order.len().next_multiple_of(GROUP), f64::NEG_INFINITY);
    let empty = |row| Offers { amounts: [threshold(row); KEPT], columns: [0; KEPT], count: 0 };
    let mut out = Vec::from_iter((0..rows.len()).map(empty));
    parallel::for_chunks(&mut out, rows_per_task(order.len()), |first, out| {
        scan([rows, &columns], first, (&order, &potentials), is_root, out)
    });
    out
}

/// The greatest potentials of the rows that leave no pair a negative reduced cost: the c-transform of the columns'.
pub(super) fn transform(points: [&Points; 2], is_root: bool, potentials: &[f64]) -> Vec<f64> {
    offers(points, is_root, potentials, |_| f64::INFINITY).iter().map(|own| own.amounts[0]).collect()
}
