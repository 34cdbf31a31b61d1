//! What the reduced costs say: how far a point is from optimal, and which variables should move.

use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::geometry::dot;
use crate::method::Form;
use crate::method::model::counted_distance;
use crate::parallel;
use crate::problem::{Groups, Kind, Matrix, Simplices};

/// The candidates for each node of a network: by their prices, and at random.
const PER_NODE: usize = 16;
const SAMPLED: usize = 32;

/// A point with its reduced costs, which leave out the kinks and the simplices' multipliers.
pub(super) struct Prices<'a> {
    pub form: &'a Form,
    pub x: &'a [f64],
    pub reduced: &'a [f64],
}

/// A variable and what it would gain by moving.
type Bid = (usize, f64);

/// Whether variables that rest away from zero can be folded into the terms' targets.
fn may_rest_off_zero(form: &Form) -> bool {
    form.terms.iter().all(|term| match term {
        Kind::Sum(sum) => sum.matrix.is_none() || sum.is_of_residual(),
        Kind::Multinomial(_) | Kind::Custom(_) => false,
        Kind::Linear { .. } | Kind::Quadratic { .. } => true,
    })
}

/// The highest bids, in no order.
pub(super) fn highest(count: usize, bids: impl Iterator<Item = Bid>) -> Vec<Bid> {
    let (mut kept, mut threshold) = (Vec::with_capacity(2 * count.min(parallel::GRAIN)), f64::NEG_INFINITY);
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
    parallel::map_ranges(len, parallel::GRAIN, work)
}

fn by_simplices<T: Send>(simplices: &Simplices, work: impl Fn(Range<usize>, f64) -> T + Sync) -> Vec<T> {
    let Simplices { offsets, totals, .. } = simplices;
    let per_task = (parallel::GRAIN * totals.len() / offsets[totals.len()]).max(1);
    let task =
        |blocks: Range<usize>| Vec::from_iter(blocks.map(|k| work(offsets[k]..offsets[k + 1], totals[k])));
    parallel::map_ranges(totals.len(), per_task, task).into_iter().flatten().collect()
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
        let own = self.form.piecewise.as_ref().map_or([0.0; 2], |piecewise| piecewise.slopes(i, self.x[i]));
        own.map(|own| self.reduced[i] + own)
    }

    /// What a variable of a box or a ball gains for each unit down, and for each up.
    pub fn gains(&self, i: usize) -> [f64; 2] {
        let (Form { lower, upper, .. }, [below, above]) = (self.form, self.slopes(i));
        let down = if self.x[i] > lower.at(i) { below } else { f64::NEG_INFINITY };
        let up = if self.x[i] < upper.at(i) { -above } else { f64::NEG_INFINITY };
        [down, up]
    }

    /// What it gains for a move of its own size, in its better direction.
    fn gain(&self, i: usize) -> f64 {
        let [down, up] = self.gains(i);
        down.max(up) * if self.form.radius.is_some() { 1.0 } else { self.form.sizes.variables.at(i) }
    }

    /// Whether a variable lies where it can be left out of the working set.
    fn is_at_rest(&self, i: usize) -> bool {
        let (Form { lower, upper, piecewise, .. }, x) = (self.form, self.x[i]);
        x == 0.0
            || x == lower.at(i)
            || x == upper.at(i)
            || piecewise.as_ref().is_some_and(|own| x == own.at.at(i))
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
                .piecewise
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
        let may_shift = may_rest_off_zero(self.form) && self.form.shrinkage.is_none();
        let is_used = |&i: &usize| self.x[i] != 0.0 && !(may_shift && self.is_at_rest(i));
        by_chunks(self.x.len(), |chunk| chunk.filter(is_used).collect::<Vec<_>>()).concat()
    }

    fn bid(&self, i: usize) -> f64 {
        if self.is_at_rest(i) { self.gain(i) } else { f64::NEG_INFINITY }
    }

    /// At most so many of these variables, if the others can stay where they are: those that would gain most.
    pub fn best_of(&self, variables: Vec<usize>, most: usize) -> Vec<usize> {
        let form = self.form;
        let is_on_a_box = form.simplices.is_none() && form.radius.is_none() && form.shrinkage.is_none();
        if variables.len() <= most || !is_on_a_box || !may_rest_off_zero(form) {
            return variables;
        }
        highest(most, variables.into_iter().map(|i| (i, self.gain(i)))).into_iter().map(|bid| bid.0).collect()
    }

    /// The variables of least reduced cost in each simplex.
    fn best_of_each(&self, simplices: &Simplices, count: usize) -> Vec<usize> {
        let best = by_simplices(simplices, |block, _| {
            highest(count, block.clone().zip(&self.reduced[block]).map(|(i, cost)| (i, -cost)))
        });
        best.into_iter().flatten().map(|bid| bid.0).collect()
    }

    /// About `count` of the resting variables that would gain most by a move, and some for each simplex.
    pub fn candidates(&self, count: usize) -> Vec<usize> {
        let Some(simplices) = &self.form.simplices else { return self.overall(count, |i| self.bid(i)) };
        if simplices.totals.len() > 1 {
            let each = count.div_ceil(4 * simplices.totals.len());
            return self.best_at_each_node(each, |rows| (each * simplices.totals.len()).div_ceil(rows));
        }
        // Neighbouring columns are often near copies of each other, so wide stripes each add their best.
        let stripes = self.reduced.chunks(self.x.len().div_ceil(count / 4)).scan(0, |first, stripe| {
            let (start, least) = (std::mem::replace(first, *first + stripe.len()), least(stripe));
            Some(start + stripe.iter().position(|&cost| cost == least).unwrap_or(0))
        });
        stripes.chain(self.overall(count, |i| -self.reduced[i])).collect()
    }

    /// Whether these variables have the room to mend each row on its own, with as much again to spare.
    pub fn can_meet_the_rows(&self, variables: impl Iterator<Item = usize>) -> bool {
        let (Self { form, x, .. }, mut is_working) = (self, vec![false; self.x.len()]);
        let Some(rows) = &form.equalities else { return true };
        variables.for_each(|i| is_working[i] = true);
        let (mut values, mut rooms) = (vec![0.0; rows.rhs.len()], vec![[0.0; 2]; rows.rhs.len()]);
        rows.matrix.for_each_entry(|row, i, entry| {
            values[row] += entry * x[i];
            if is_working[i] {
                let [a, b] = [&form.lower, &form.upper].map(|bound| entry * (bound.at(i) - x[i]));
                rooms[row] = [rooms[row][0] + a.min(b), rooms[row][1] + a.max(b)];
            }
        });
        form.row_bounds().zip(values).zip(rooms).all(|(([lower, upper], value), [down, up])| {
            value + 0.5 * down <= upper && value + 0.5 * up >= lower
        })
    }

    /// The groups of these variables, and about `count` more variables in the groups that would gain most.
    pub fn in_groups(&self, groups: &Groups, working: &[usize], count: usize) -> Vec<usize> {
        let mut bids = Vec::from_iter((0..self.x.len()).map(|i| self.bid(i).max(0.0)));
        working.iter().for_each(|&i| bids[i] = f64::INFINITY);
        groups.level(&mut bids);
        let best = highest(count, bids.iter().copied().enumerate().filter(|bid| bid.1.is_finite()));
        let least =
            best.into_iter().fold(f64::INFINITY, |least, bid| least.min(bid.1)).max(f64::MIN_POSITIVE);
        (0..bids.len()).filter(|&i| bids[i] >= least).collect()
    }

    /// The variables to let into a network.
    pub fn arcs(&self) -> Vec<usize> {
        self.best_at_each_node(PER_NODE, |_| PER_NODE)
    }

    /// The best few variables of each simplex, and of each row of the matrices that are as sparse as a network's.
    /// Else all the simplices would turn to the same few rows.
    fn best_at_each_node(&self, per_simplex: usize, per_row: impl Fn(usize) -> usize + Sync) -> Vec<usize> {
        let Some(simplices) = &self.form.simplices else {
            return self.for_each_row(|rows, cols| {
                highest(per_row(rows), cols.iter().map(|&i| (i as usize, self.bid(i as usize))))
            });
        };
        // A row compares the variables of many simplices, each by its excess over its simplex's best.
        let floors = by_simplices(simplices, |block, _| least(&self.reduced[block]));
        let of_rows = self.for_each_row(|rows, cols| {
            let mut simplex = 0;
            let bid = |&i: &u32| {
                simplex = simplices.holder(i as usize, simplex);
                (i as usize, floors[simplex] - self.reduced[i as usize])
            };
            highest(per_row(rows), cols.iter().map(bid))
        });
        [self.best_of_each(simplices, per_simplex), of_rows].concat()
    }

    /// Some variables of each row and each simplex at random. They can usually meet the rows, and so give
    /// multipliers of the right size, which the cheapest ones alone would take many rounds to.
    pub fn sample(&self) -> Vec<usize> {
        let positions = |seed: usize, len: usize| {
            let (mut random, count) = (ChaCha8Rng::seed_from_u64(seed as u64), SAMPLED.min(len));
            (0..count).map(move |k| random.random_range(k * len / count..(k + 1) * len / count))
        };
        let of_rows = self.for_each_row(|_, cols| {
            positions(cols.first().map_or(0, |&i| !(i as usize)), cols.len())
                .map(|k| (cols[k] as usize, 0.0))
                .collect()
        });
        let blocks = self.form.simplices.iter().flat_map(Simplices::blocks);
        blocks
            .flat_map(|(block, _)| positions(block.start, block.len()).map(move |k| block.start + k))
            .chain(of_rows)
            .collect()
    }

    fn overall(&self, count: usize, bid: impl Fn(usize) -> f64 + Sync) -> Vec<usize> {
        let finalists = by_chunks(self.x.len(), |chunk| highest(count, chunk.map(|i| (i, bid(i)))));
        highest(count, finalists.into_iter().flatten()).into_iter().map(|bid| bid.0).collect()
    }

    /// What `choose` makes of the variables of each row of such a matrix, given the number of all those rows.
    fn for_each_row(&self, choose: impl Fn(usize, &[u32]) -> Vec<Bid> + Sync) -> Vec<usize> {
        let matrices = || self.form.matrices().filter(|matrix| matrix.stored() <= 2 * self.x.len());
        let all_rows = matrices().map(Matrix::nrows).sum();
        let of_matrix = |matrix: &Matrix| {
            let rows = matrix.sparse_rows();
            let chosen =
                |row: usize| choose(all_rows, &rows.indices[rows.span(row)]).into_iter().map(|bid| bid.0);
            parallel::map_ranges(rows.rows(), 64, |rows| Vec::from_iter(rows.flat_map(chosen))).concat()
        };
        matrices().flat_map(of_matrix).collect()
    }
}
