//! What the reduced costs say: how far a point is from optimal, and which variables should move.

use std::ops::Range;

use rayon::prelude::*;

use crate::geometry::dot;
use crate::method::Form;
use crate::method::model::counted_distance;
use crate::problem::Simplices;

/// Variables that a thread takes at a time.
const CHUNK: usize = 1 << 14;
/// The candidates for each of many simplices, and for each row of a network.
const PER_SIMPLEX: usize = 4;
const PER_NODE: usize = 5;

/// A point with its reduced costs, which leave out the kinks and the simplices' multipliers.
pub(super) struct Prices<'a> {
    pub form: &'a Form,
    pub x: &'a [f64],
    pub reduced: &'a [f64],
}

/// A variable and what it would gain by moving.
type Bid = (usize, f64);

/// The highest bids, in no order.
fn highest(count: usize, bids: impl Iterator<Item = Bid>) -> Vec<Bid> {
    let (mut kept, mut threshold) = (Vec::new(), f64::NEG_INFINITY);
    let trim = |kept: &mut Vec<Bid>| {
        let least = kept.select_nth_unstable_by(count - 1, |a, b| b.1.total_cmp(&a.1)).1.1;
        kept.truncate(count);
        least
    };
    bids.for_each(|bid| {
        if bid.1 > threshold {
            kept.push(bid);
            if kept.len() == 2 * count {
                threshold = trim(&mut kept);
            }
        }
    });
    if kept.len() > count {
        trim(&mut kept);
    }
    kept
}

/// What `work` makes of each chunk of the variables.
fn by_chunks<T: Send>(len: usize, work: impl Fn(Range<usize>) -> T + Sync) -> Vec<T> {
    if len <= CHUNK {
        return vec![work(0..len)];
    }
    (0..len.div_ceil(CHUNK)).into_par_iter().map(|k| work(k * CHUNK..len.min((k + 1) * CHUNK))).collect()
}

fn by_simplices<T: Send>(simplices: &Simplices, work: impl Fn(Range<usize>, f64) -> T + Sync) -> Vec<T> {
    let blocks = simplices.offsets.par_windows(2).zip(&simplices.totals);
    let per_task = CHUNK * simplices.totals.len() / simplices.offsets[simplices.totals.len()];
    blocks.with_min_len(per_task.max(1)).map(|(ends, &total)| work(ends[0]..ends[1], total)).collect()
}

/// The least of some numbers, by four running minima, which vectorise.
fn least(values: &[f64]) -> f64 {
    let (groups, rest) = values.as_chunks::<4>();
    let lesser = |a: f64, b: f64| if b < a { b } else { a };
    let lanes = groups.iter().fold([f64::INFINITY; 4], |a, b| std::array::from_fn(|k| lesser(a[k], b[k])));
    lanes.iter().chain(rest).copied().fold(f64::INFINITY, lesser)
}

impl Prices<'_> {
    /// The objective's slopes just below a variable and just above it.
    pub fn slopes(&self, i: usize) -> [f64; 2] {
        let own = self.form.corners.as_ref().map_or([0.0; 2], |corners| corners.slopes(i, self.x[i]));
        own.map(|own| self.reduced[i] + own)
    }

    /// What a variable of a box or a ball gains for a move of its own size, in its better direction.
    fn gain(&self, i: usize) -> f64 {
        let (Form { lower, upper, sizes, .. }, [below, above]) = (self.form, self.slopes(i));
        let down = if self.x[i] > lower.at(i) { below } else { f64::NEG_INFINITY };
        let up = if self.x[i] < upper.at(i) { -above } else { f64::NEG_INFINITY };
        down.max(up) * if self.form.radius.is_some() { 1.0 } else { sizes.variables.at(i) }
    }

    /// Whether a variable lies where it can be left out of the working set.
    fn is_at_rest(&self, i: usize) -> bool {
        let (Form { lower, upper, corners, .. }, x) = (self.form, self.x[i]);
        x == 0.0
            || x == lower.at(i)
            || x == upper.at(i)
            || corners.as_ref().is_some_and(|own| x == own.at.at(i))
    }

    /// The domain's part of the duality gap, and the number of a box's variables that would gain by a move.
    pub fn gap(&self) -> (f64, usize) {
        let (Self { form, x, reduced }, ranks) = (self, self.form.share.ranks);
        if let Some(radius) = form.radius {
            return (
                (dot(x, reduced) + radius * reduced.iter().fold(0.0, |most, r| r.abs().max(most))).abs(),
                0,
            );
        }
        if let Some(simplices) = &form.simplices {
            let parts = by_simplices(simplices, |block, total| {
                let (x, reduced) = (&x[block.clone()], &reduced[block]);
                (crate::backend::cpu::dot(x, reduced), least(reduced), total)
            });
            let of_part = |(here, least, total): (f64, f64, f64)| ranks.sum(here) + total * ranks.max(-least);
            return (parts.into_iter().map(|part| of_part(part).abs()).sum(), 0);
        }
        let of_variable = |i: usize| {
            let (lower, upper) = (form.lower.at(i), form.upper.at(i));
            let (cost, slack) = form
                .corners
                .as_ref()
                .map_or((reduced[i], 0.0), |own| own.absorb(i, x[i], [lower, upper], reduced[i]));
            let distance = if cost > 0.0 { x[i] - lower } else { upper - x[i] };
            slack + cost.abs() * counted_distance(distance, form.sizes.variables.at(i) + x[i].abs()).0
        };
        let add = |(sum, count): (f64, usize), (gap, more): (f64, usize)| (sum + gap, count + more);
        let of_chunk = |chunk: Range<usize>| {
            chunk.map(of_variable).map(|gap| (gap, (gap > 0.0).into())).fold((0.0, 0), add)
        };
        by_chunks(x.len(), of_chunk).into_iter().fold((0.0, 0), add)
    }

    /// The variables that must stay in the working set. In a simplex, those with less than this share
    /// of its total are traces that a barrier has left.
    pub fn in_use(&self, trace: f64) -> Vec<usize> {
        if let Some(simplices) = &self.form.simplices {
            let used =
                |block: Range<usize>, total| block.filter(|&i| self.x[i] > trace * total).collect::<Vec<_>>();
            return by_simplices(simplices, used).concat();
        }
        let may_shift = super::restriction::may_rest_off_zero(self.form);
        let is_used = |&i: &usize| self.x[i] != 0.0 && !(may_shift && self.is_at_rest(i));
        by_chunks(self.x.len(), |chunk| chunk.filter(is_used).collect::<Vec<_>>()).concat()
    }

    /// About `count` of the resting variables that would gain most by a move, and some for each simplex.
    /// A network takes some for each of its nodes instead.
    pub fn candidates(&self, count: usize, is_network: bool) -> Vec<usize> {
        let Some(simplices) = &self.form.simplices else {
            let bid = |i: usize| if self.is_at_rest(i) { self.gain(i) } else { f64::NEG_INFINITY };
            return if is_network { self.for_each_row(bid) } else { self.overall(count, bid) };
        };
        let best = |count| {
            by_simplices(simplices, |block, _| highest(count, block.map(|i| (i, -self.reduced[i]))))
                .into_iter()
                .flatten()
                .map(|bid| bid.0)
        };
        if simplices.totals.len() == 1 && !is_network {
            // Neighbouring columns are often near copies of each other, so wide stripes each add their best.
            let stripes = self.reduced.chunks(self.x.len().div_ceil(count / 4)).scan(0, |first, stripe| {
                let (start, least) = (std::mem::replace(first, *first + stripe.len()), least(stripe));
                Some(start + stripe.iter().position(|&cost| cost == least).unwrap_or(0))
            });
            return stripes.chain(self.overall(count, |i| -self.reduced[i])).collect();
        }
        if !is_network {
            return best(PER_SIMPLEX.max(count.div_ceil(2 * simplices.totals.len()))).collect();
        }
        // A row compares the variables of many simplices, each by its excess over its simplex's best.
        let mut bids = vec![0.0; self.x.len()];
        for (block, _) in simplices.blocks() {
            let least = least(&self.reduced[block.clone()]);
            bids[block.clone()]
                .iter_mut()
                .zip(&self.reduced[block])
                .for_each(|(bid, cost)| *bid = least - cost);
        }
        best(PER_NODE).chain(self.for_each_row(|i| bids[i])).collect()
    }

    fn overall(&self, count: usize, bid: impl Fn(usize) -> f64 + Sync) -> Vec<usize> {
        let finalists = by_chunks(self.x.len(), |chunk| highest(count, chunk.map(|i| (i, bid(i)))));
        highest(count, finalists.into_iter().flatten()).into_iter().map(|bid| bid.0).collect()
    }

    fn for_each_row(&self, bid: impl Fn(usize) -> f64 + Sync) -> Vec<usize> {
        let Some(rows) = self.form.equalities.as_ref().map(|rows| rows.matrix.sparse_rows()) else {
            return Vec::new();
        };
        let best = |row: usize| {
            let bids = rows.indices[rows.span(row)].iter().map(|&i| (i as usize, bid(i as usize)));
            highest(PER_NODE, bids).into_iter().map(|bid| bid.0)
        };
        (0..rows.rows()).into_par_iter().with_min_len(64).flat_map_iter(best).collect()
    }
}
