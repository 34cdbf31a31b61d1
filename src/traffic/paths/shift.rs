//! Equilibrates a pool by moving flow within one choice at a time.

use super::pool::{Alternative, Pool};
use super::{Equilibrator, Round};
use crate::halt::Halt;
use crate::traffic::instance::Instance;
use crate::traffic::law::Law;

/// A link's time is followed along its tangent until its flow has changed by this share.
const TRUST: f64 = 0.02;
/// The share of the gap to leave within the known paths. Beyond it, new paths gain more.
const GAP_SHARE: f64 = 0.05;
/// A choice with more than this share of the mean excess cost gets this many extra visits.
const UNBALANCED: f64 = 0.2;
const REPEATS: usize = 10;

/// Each dearer alternative gives flow to its choice's cheapest: the difference in cost over the sum
/// of the slopes of the links that they do not share, which is Newton's step. After a pass over all
/// choices, several more visit only those that were out of balance.
pub(crate) struct Shifts;

/// What a step needs of a link, in half a cache line.
#[derive(Clone, Copy)]
struct Load {
    flow: f64,
    time: f64,
    slope: f64,
    /// The flow at which the time was last computed exactly.
    anchor: f64,
}

impl Load {
    fn new(law: &Law, flow: f64) -> Self {
        let (time, slope) = law.time_and_slope(flow);
        Self { flow, time, slope, anchor: flow }
    }
}

struct Loads<'a> {
    laws: &'a [Law],
    loads: Vec<Load>,
    /// The links that only the giving and only the receiving alternative have.
    apart: [Vec<u32>; 2],
}

impl Loads<'_> {
    fn time_and_slope(&self, links: &[u32]) -> (f64, f64) {
        links
            .iter()
            .map(|&link| &self.loads[link as usize])
            .fold((0.0, 0.0), |(time, slope), load| (time + load.time, slope + load.slope))
    }

    /// Returns whether any link left its tangent.
    fn add(&mut self, links: &[u32], amount: f64) -> bool {
        let mut curved = false;
        for &link in links {
            let load = &mut self.loads[link as usize];
            load.flow += amount;
            load.time += load.slope * amount;
            if (load.flow - load.anchor).abs() > TRUST * load.anchor {
                *load = Load::new(&self.laws[link as usize], load.flow);
                curved = true;
            }
        }
        curved
    }

    /// Moves up to `most` from one set of links to another that it shares none with, until the first
    /// is no longer dearer, given that `premium` is added to its time. Returns the amount.
    fn shift(&mut self, from: &[u32], to: &[u32], premium: f64, most: f64) -> f64 {
        let (mut moved, mut low, mut high, mut first_excess) = (0.0, 0.0, f64::INFINITY, 0.0);
        for round in 0..12 {
            let (dear, cheap) = (self.time_and_slope(from), self.time_and_slope(to));
            let excess = premium + dear.0 - cheap.0;
            if round == 0 {
                first_excess = excess;
            }
            // Only a step that overshot badly, as one onto an empty link does, is worth repairing.
            if first_excess <= 0.0
                || (round > 0 && excess.abs() <= 0.7 * first_excess)
                || (excess > 0.0 && moved == most)
            {
                break;
            }
            *(if excess > 0.0 { &mut low } else { &mut high }) = moved;
            let newton = (moved + excess / (dear.1 + cheap.1)).min(most);
            let next = if low < newton && newton < high { newton } else { 0.5 * (low + high.min(most)) };
            let curved = self.add(from, moved - next) | self.add(to, next - moved);
            moved = next;
            if !curved {
                break;
            }
        }
        moved
    }

    /// Balances one choice. Returns the cost that its flow paid above the cheapest before that.
    fn balance(&mut self, alternatives: &mut [Alternative], links: &[u32]) -> f64 {
        let (mut cheapest, mut least, mut paid, mut total) = (0, f64::INFINITY, 0.0, 0.0);
        for (index, alternative) in alternatives.iter().enumerate() {
            let cost = alternative.charge
                + links[alternative.links.clone()]
                    .iter()
                    .map(|&link| self.loads[link as usize].time)
                    .sum::<f64>();
            if cost < least {
                (cheapest, paid, least) =
                    (index, if total > 0.0 { paid + total * (least - cost) } else { 0.0 }, cost);
            }
            paid += alternative.flow * (cost - least);
            total += alternative.flow;
        }
        for index in (0..alternatives.len()).filter(|&index| index != cheapest && paid > 0.0) {
            let (from, to) = (&alternatives[index], &alternatives[cheapest]);
            if from.flow == 0.0 {
                continue;
            }
            let (given, taken) = (&links[from.links.clone()], &links[to.links.clone()]);
            let moved = if alternatives.len() == 2 {
                self.shift(given, taken, from.charge - to.charge, from.flow)
            } else {
                let mut apart = std::mem::take(&mut self.apart);
                separate(given, taken, &mut apart);
                let moved = self.shift(&apart[0], &apart[1], from.charge - to.charge, from.flow);
                self.apart = apart;
                moved
            };
            alternatives[index].flow -= moved;
            alternatives[cheapest].flow += moved;
        }
        paid
    }
}

/// The entries of each of two increasing lists that the other lacks.
fn separate(a: &[u32], b: &[u32], [only_a, only_b]: &mut [Vec<u32>; 2]) {
    only_a.resize(a.len(), 0);
    only_b.resize(b.len(), 0);
    let (mut i, mut j, mut kept_a, mut kept_b) = (0, 0, 0, 0);
    // No branch depends on the data: it would be mispredicted half of the time.
    while i < a.len() && j < b.len() {
        let (x, y) = (a[i], b[j]);
        (only_a[kept_a], only_b[kept_b]) = (x, y);
        kept_a += usize::from(x < y);
        kept_b += usize::from(y < x);
        i += usize::from(x <= y);
        j += usize::from(y <= x);
    }
    only_a.truncate(kept_a);
    only_a.extend_from_slice(&a[i..]);
    only_b.truncate(kept_b);
    only_b.extend_from_slice(&b[j..]);
}

impl Equilibrator for Shifts {
    fn equilibrate(
        &mut self,
        instance: &Instance,
        pool: &mut Pool,
        volumes: &[f64],
        round: Round,
        halt: &Halt,
    ) {
        let loads = instance.laws.iter().zip(volumes).map(|(law, &volume)| Load::new(law, volume)).collect();
        let mut loads = Loads { laws: &instance.laws, loads, apart: Default::default() };
        let target = (GAP_SHARE * round.gap).max(0.2 * round.goal);
        let (mut work, budget) = (0, 4 * round.work);
        let mut excesses = vec![0.0; pool.choices()];
        let mut passes = 0;
        loop {
            let mut visit = |choice: usize| {
                let span = pool.choice(choice);
                work +=
                    pool.alternatives[span.end - 1].links.end - pool.alternatives[span.start].links.start + 8;
                loads.balance(&mut pool.alternatives[span], &pool.links)
            };
            excesses.iter_mut().enumerate().for_each(|(choice, excess)| *excess = visit(choice));
            let gap: f64 = excesses.iter().sum();
            let threshold = UNBALANCED * gap / excesses.len() as f64;
            let unbalanced: Vec<usize> =
                (0..excesses.len()).filter(|&choice| excesses[choice] > threshold).collect();
            for _ in 0..if gap > target { REPEATS } else { 0 } {
                unbalanced.iter().for_each(|&choice| _ = visit(choice));
            }
            passes += 1;
            if gap.is_nan() || gap <= target || work > budget || halt.reason().is_some() {
                log::debug!(
                    "{} choices of {} links, {} unbalanced; {passes} passes left {:.1e} of the gap",
                    excesses.len(),
                    pool.links.len(),
                    unbalanced.len(),
                    gap / round.gap
                );
                return;
            }
            for (load, law) in
                loads.loads.iter_mut().zip(&instance.laws).filter(|(load, _)| load.flow != load.anchor)
            {
                *load = Load::new(law, load.flow);
            }
            work += loads.loads.len();
        }
    }
}
