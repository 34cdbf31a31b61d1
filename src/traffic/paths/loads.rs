//! The links' flows and times, as one choice after another is balanced.
//!
//! Each dearer alternative gives flow to its choice's cheapest: the difference in cost over the sum of the slopes of
//! the links that they do not share, which is Newton's step.

use super::pool::{Alternative, sum_over};
use crate::parallel;
use crate::traffic::arcs::{TASK, times_and_slopes};
use crate::traffic::law::Law;

/// A link's time is followed along its tangent until its flow has changed by this share.
const TRUST: f64 = 0.02;

/// What a shift needs of a link beside its time, which far more visits read.
#[derive(Clone, Copy)]
struct Load {
    flow: f64,
    slope: f64,
    /// The flow at which the time was last computed exactly.
    anchor: f64,
}

pub(super) struct Loads<'a> {
    laws: &'a [Law],
    pub times: Vec<f64>,
    loads: Vec<Load>,
    /// The links that only the giving and only the receiving alternative have.
    apart: [Vec<u32>; 2],
    /// Room for finding those; all false between shifts.
    marks: Vec<bool>,
}

impl<'a> Loads<'a> {
    pub fn new(laws: &'a [Law], volumes: &[f64]) -> Self {
        let (times, slopes) = times_and_slopes(laws, volumes);
        let loads =
            volumes.iter().zip(slopes).map(|(&flow, slope)| Load { flow, slope, anchor: flow }).collect();
        Self { laws, times, loads, apart: Default::default(), marks: vec![false; laws.len()] }
    }

    /// Makes every time exact again. Late in a run most links have not moved, and cost nothing.
    pub fn settle(&mut self) {
        let tasks = self.laws.chunks(TASK).zip(self.times.chunks_mut(TASK)).zip(self.loads.chunks_mut(TASK));
        parallel::for_each(tasks, |((laws, times), loads)| {
            for ((law, time), load) in
                laws.iter().zip(times).zip(loads).filter(|(_, load)| load.flow != load.anchor)
            {
                (load.flow, load.anchor) = (load.flow.max(0.0), load.flow.max(0.0));
                (*time, load.slope) = law.time_and_slope(load.flow);
            }
        });
    }

    pub fn volumes(&self) -> Vec<f64> {
        self.loads.iter().map(|load| load.flow.max(0.0)).collect()
    }

    fn time_and_slope(&self, links: &[u32]) -> (f64, f64) {
        (sum_over(links, |link| self.times[link]), sum_over(links, |link| self.loads[link].slope))
    }

    /// Returns whether any link left its tangent.
    pub fn add(&mut self, links: &[u32], amount: f64) -> bool {
        let mut curved = false;
        for &link in links {
            let (load, time) = (&mut self.loads[link as usize], &mut self.times[link as usize]);
            load.flow += amount;
            *time += load.slope * amount;
            if (load.flow - load.anchor).abs() > TRUST * load.anchor {
                (*time, load.slope) = self.laws[link as usize].time_and_slope(load.flow);
                (load.anchor, curved) = (load.flow, true);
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
    pub fn balance(&mut self, alternatives: &mut [Alternative], links: &[u32]) -> f64 {
        let (mut cheapest, mut least, mut paid, mut total) = (0, f64::INFINITY, 0.0, 0.0);
        for (index, alternative) in alternatives.iter().enumerate() {
            let cost =
                alternative.charge + sum_over(&links[alternative.links.clone()], |link| self.times[link]);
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
                separate([given, taken], &mut self.marks, &mut apart);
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

/// The links of each of two lists that the other lacks.
fn separate(lists: [&[u32]; 2], marks: &mut [bool], apart: &mut [Vec<u32>; 2]) {
    lists[1].iter().for_each(|&link| marks[link as usize] = true);
    for (side, (list, only)) in lists.into_iter().zip(apart).enumerate() {
        only.resize(list.len(), 0);
        let mut kept = 0;
        // No branch depends on the data: it would be mispredicted half of the time.
        for &link in list {
            only[kept] = link;
            kept += usize::from(std::mem::take(&mut marks[link as usize]) == (side == 1));
        }
        only.truncate(kept);
    }
}
