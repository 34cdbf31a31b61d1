//! Transport without an entropy, on a working set of pairs. Each level starts from the potentials of the next coarser one
//! (Schmitzer 2016), and a pass over all pairs prices those that are left out.

use super::certificate::{self, Certified, Plan, dual_value, measure, totals};
use super::coupling::Ending;
use super::instance::{Both, Instance, Level};
use super::pricing::{Offers, offers, transform};
use super::restricted::{Network, Penalised, Restricted};
use crate::halt::{Halt, Stop};
use crate::method::accuracy::ROUNDING;
use crate::method::{Assessment, Driver, Iteration, Method, Patience};
use crate::solve::Place;

/// The tolerance of a coarser level, whose answer is only a start.
const COARSE: f64 = 1e-4;
const MOST_RESTARTS: usize = 2;

struct Rounds<'a> {
    level: &'a Level,
    limits: (Option<f64>, f64),
    halt: &'a Halt,
    restricted: Box<dyn Restricted + 'a>,
    /// The pairs that the last pass has found worth letting in.
    entering: Vec<[u32; 2]>,
    restarts: usize,
}

/// The pairs of the sources' offers and of the targets', each once.
fn pairs(offers: &[Vec<Offers>; 2]) -> Vec<[u32; 2]> {
    let mut pairs = Vec::new();
    for (side, offers) in offers.iter().enumerate() {
        for (row, own) in (0..).zip(offers) {
            pairs.extend(
                own.columns().iter().map(|&column| if side == 0 { [row, column] } else { [column, row] }),
            );
        }
    }
    pairs.sort_unstable();
    pairs.dedup();
    pairs
}

impl<'a> Rounds<'a> {
    /// From the potentials of the sources of a coarser level, or of its own.
    fn new(
        level: &'a Level,
        (coarser, sources): (&Level, &[f64]),
        limits: (Option<f64>, f64),
        halt: &'a Halt,
    ) -> Self {
        let best = |side: usize, potentials: &[f64]| {
            offers(level.points(side), level.is_root, potentials, |_| f64::INFINITY)
        };
        let least = |offers: &[Offers]| Vec::from_iter(offers.iter().map(|own| own.amounts[0]));
        // With fixed margins a constant means nothing to the potentials, and would only cost them digits.
        let middle = *sources.to_vec().select_nth_unstable_by(sources.len() / 2, f64::total_cmp).1;
        let sources =
            Vec::from_iter(sources.iter().map(|own| own - if limits.0.is_none() { middle } else { 0.0 }));
        let of_sources =
            best(0, &transform([level.points(1)[0], coarser.points(0)[0]], level.is_root, &sources));
        let of_targets = best(1, &least(&of_sources));
        let (guess, offers) = ([least(&of_sources), least(&of_targets)], [of_sources, of_targets]);
        // The guess is about as far off as a point's best offers are from each other.
        let spreads =
            offers.iter().flatten().map(|own| own.amounts[own.columns().len() - 1] - own.amounts[0]);
        let mut spreads = Vec::from_iter(spreads);
        let middle = spreads.len() / 2;
        let width = *spreads.select_nth_unstable_by(middle, f64::total_cmp).1;
        let width = [width, level.slight_cost()].into_iter().find(|&own| own > 0.0).unwrap_or(1.0);
        let mut restricted: Box<dyn Restricted> = match limits {
            (None, _) => Box::new(Network::new(level, guess, width)),
            (Some(penalty), tolerance) => Box::new(Penalised::new(level, guess, penalty, tolerance)),
        };
        restricted.solve(pairs(&offers), halt);
        Self { level, limits, halt, restricted, entering: Vec::new(), restarts: 0 }
    }
}

impl Iteration for Rounds<'_> {
    fn assess(&mut self) -> Assessment {
        let (level, mut potentials) = (self.level, self.restricted.potentials());
        let found = [0, 1].map(|side| {
            offers(level.points(side), level.is_root, &potentials[1 - side], |row| {
                potentials[side][row] - ROUNDING * potentials[side][row].abs()
            })
        });
        self.entering = pairs(&found);
        for (potential, own) in
            potentials[0].iter_mut().zip(&found[0]).filter(|own| !own.1.columns().is_empty())
        {
            *potential = own.amounts[0];
        }
        let (margins, cost) = totals(level, &self.restricted.plan());
        measure(level, self.limits, &margins, [cost, dual_value(level, self.limits.0, &potentials).max(0.0)])
    }

    fn step(&mut self) -> bool {
        if self.restricted.solve(std::mem::take(&mut self.entering), self.halt) {
            return true;
        }
        // A network's rounding is relative to the error of its guess, which is great if an outlier was merged with others.
        let (level, may_restart) = (self.level, self.limits.0.is_none() && self.restarts < MOST_RESTARTS);
        if may_restart {
            let next = Self::new(level, (level, &self.restricted.potentials()[0]), self.limits, self.halt);
            *self = Self { restarts: self.restarts + 1, ..next };
        }
        may_restart
    }

    fn patience(&self) -> Patience {
        // Potentials can take many rounds to reach across the points, while nothing else improves.
        Patience { iterations: 200, share: ROUNDING }
    }
}

/// A plan of the finest level from one of any level: the points of a cluster hand out their masses in turn. With fixed
/// margins, what is left over is then paired off in their order.
fn realised(instance: &Instance, level: &Level, plan: &Plan) -> Plan {
    let finest = &instance.levels[0];
    let (margins, mut left) =
        (totals(level, plan).0, finest.clouds.each_ref().map(|cloud| cloud.masses.clone()));
    for side in (0..2).filter(|_| instance.penalty.is_some()) {
        let share = |cluster: usize| margins[side][cluster] / level.clouds[side].masses[cluster];
        left[side].iter_mut().enumerate().for_each(|(index, own)| *own *= share(index / level.spans[side]));
    }
    let mut own = Vec::new();
    let mut ship = |mut next: [usize; 2], ends: [usize; 2], mut mass: f64| {
        let dust = |side: usize, index: usize| 1e3 * ROUNDING * finest.clouds[side].masses[index];
        while mass > 0.0 && next[0] < ends[0] && next[1] < ends[1] {
            if let Some(side) = (0..2).find(|&side| left[side][next[side]] <= dust(side, next[side])) {
                next[side] += 1;
                continue;
            }
            let amount = mass.min(left[0][next[0]]).min(left[1][next[1]]);
            own.push((next.map(|index| index as u32), amount));
            (0..2).for_each(|side| left[side][next[side]] -= amount);
            mass -= amount;
        }
    };
    let counts = finest.clouds.each_ref().map(|cloud| cloud.len());
    for &(pair, mass) in plan {
        let first = [0, 1].map(|side| pair[side] as usize * level.spans[side]);
        ship(first, [0, 1].map(|side| counts[side].min(first[side] + level.spans[side])), mass);
    }
    if instance.penalty.is_none() {
        ship([0; 2], counts, f64::INFINITY);
    }
    own
}

pub(super) fn solve(instance: &Instance, driver: &mut Driver<'_>) -> Ending {
    let (halt, tolerance, levels) = (driver.halt, driver.tolerance, &instance.levels);
    let mut coarser = levels.last().expect("there is the finest at least");
    let (mut potentials, mut plan): (Both, _) =
        (coarser.clouds.each_ref().map(|cloud| vec![0.0; cloud.len()]), Plan::new());
    let ending = |certified, stop| Ending { certified, stop, method: Method::WorkingSet, place: Place::Cpu };
    let best_of = |plans: &[(&Level, Plan)], targets: Vec<f64>| {
        let value = |plan: &Plan| {
            let (margins, cost) = totals(&levels[0], plan);
            measure(&levels[0], (instance.penalty, tolerance), &margins, [cost, 0.0]).objective
        };
        let plans = plans.iter().map(|(level, plan)| realised(instance, level, plan));
        let plan = plans.min_by(|a, b| value(a).total_cmp(&value(b))).unwrap_or_default();
        certificate::of_listed(instance, tolerance, plan, targets)
    };
    for level in levels[1..].iter().rev().take_while(|_| !halt.is_due()) {
        let mut rounds = Rounds::new(level, (coarser, &potentials[0]), (instance.penalty, COARSE), halt);
        let stop = Driver { max_iterations: usize::MAX, ..Driver::inner(COARSE, halt) }.converge(&mut rounds);
        if matches!(stop, Stop::Certified | Stop::Stalled) {
            (coarser, potentials, plan) = (level, rounds.restricted.potentials(), rounds.restricted.plan());
        }
    }
    if let Some(stop) = halt.reason() {
        let targets =
            transform([levels[0].points(1)[0], coarser.points(0)[0]], coarser.is_root, &potentials[0]);
        return ending(best_of(&[(coarser, plan)], targets), stop);
    }
    let mut rounds = Rounds::new(&levels[0], (coarser, &potentials[0]), (instance.penalty, tolerance), halt);
    let certified = |rounds: &Rounds<'_>| {
        let [_, targets] = rounds.restricted.potentials();
        best_of(&[(&levels[0], rounds.restricted.plan()), (coarser, plan.clone())], targets)
    };
    let mut last = None::<Certified>;
    let certify = |rounds: &mut Rounds<'_>, _| last.insert(certified(rounds)).assessment.error() <= tolerance;
    let stop = driver.run(&mut rounds, certify, |_| None);
    ending(last.filter(|_| stop == Stop::Certified).unwrap_or_else(|| certified(&rounds)), stop)
}
