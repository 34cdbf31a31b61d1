//! Fits the demand to counts while it stays near the prior: a fit at fixed routes and an assignment, in turn.

mod cells;
mod fit;
mod movement;
mod shares;

use std::time::Instant;

use cells::Cells;
use fit::Fit;
pub use movement::Movement;
use serde::Serialize;
use shares::Shares;

use super::{Agreement, Assignment, Count, Method, Scenario, Settings, Validation, WarmStart, assign};
use crate::error::{Result, ensure, require};
use crate::solve::{Resources, Status};
use crate::storage::scramble;

/// The rounds end once this many have not cut the squared error by this share.
const PATIENCE: usize = 2;
const GAIN: f64 = 0.01;
/// A pair that must grow by this factor is making up for a fault in the network or in a count.
const IMPLAUSIBLE: f64 = 10.0;

/// How to adjust a demand. Start from the default and set what differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AdjustSettings {
    /// The standard error of a count, as a share of the mean count; 0.04 by default. A larger one stays nearer the prior.
    pub count_error: f64,
    /// The most by which a pair's trips may be multiplied or divided; by default there is no limit.
    pub max_factor: Option<f64>,
    /// The share of the counts that a trial fit is not shown, and is judged by; 0.2 by default. The result uses them all.
    pub hold_out: f64,
    /// The most rounds of the trial, and of the last fit; 15 by default.
    pub rounds: usize,
    /// Of every assignment. Its time limit is that of the whole adjustment.
    pub assignment: Settings,
}

impl Default for AdjustSettings {
    fn default() -> Self {
        Self {
            count_error: 0.04,
            max_factor: None,
            hold_out: 0.2,
            rounds: 15,
            assignment: Settings::default(),
        }
    }
}

/// A demand that is fitted to counts. It serialises without its scenarios and assignments.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Adjustment {
    /// That of the assignments: `optimal` if all are equilibria. It says nothing of how well the counts are met.
    pub status: Status,
    /// The fits that were made and assigned.
    pub rounds: usize,
    /// The prior's flows beside all counts.
    pub before: Validation,
    /// Those of the adjusted demand.
    pub after: Validation,
    /// The counts that were held out, beside the prior's flows.
    pub held_out_before: Option<Agreement>,
    /// The same beside those of the trial, which was fitted to the other counts alone.
    pub held_out_after: Option<Agreement>,
    /// How far the matrix of each period and class moved.
    pub matrices: Vec<Movement>,
    /// Each period's name and its scenario with the adjusted demand.
    #[serde(skip)]
    pub periods: Vec<(String, Scenario)>,
    /// Their equilibria.
    #[serde(skip)]
    pub assignments: Vec<Assignment>,
}

/// Some trips, and their equilibria.
#[derive(Clone)]
struct State {
    trips: Vec<f64>,
    periods: Vec<(String, Scenario)>,
    assignments: Vec<Assignment>,
    validation: Validation,
}

impl State {
    fn status(&self) -> Status {
        self.assignments.iter().map(|own| own.status).find(|own| !own.is_solved()).unwrap_or(Status::Optimal)
    }
}

struct Rounds<'a> {
    cells: &'a Cells,
    counts: &'a [Count],
    settings: &'a AdjustSettings,
    started: Instant,
    done: usize,
    /// That of an assignment which ended short of its gap, after which no round follows.
    status: Status,
}

impl Rounds<'_> {
    fn resources(&self) -> Resources {
        let mut resources = self.settings.assignment.resources.clone();
        resources.time_limit = resources.time_limit.map(|limit| limit.saturating_sub(self.started.elapsed()));
        resources
    }

    fn assign(
        &mut self,
        trips: Vec<f64>,
        periods: &[(String, Scenario)],
        earlier: &[Assignment],
    ) -> Result<State> {
        let (periods, mut assignments) = (self.cells.put(&trips, periods), Vec::new());
        for (index, (_, scenario)) in periods.iter().enumerate() {
            let mut settings = self.settings.assignment.clone();
            (settings.keep_routes, settings.proportional, settings.resources) =
                (true, Some(false), self.resources());
            let start = earlier.get(index).map(|earlier| WarmStart::new(&scenario.network, earlier));
            settings.is_repeat = start.is_some();
            settings.warm_start = start.or(settings.warm_start);
            assignments.push(assign(scenario, &settings)?);
        }
        let named = Vec::from_iter(periods.iter().map(|period| &*period.0).zip(&assignments));
        let state = State { validation: Validation::new(self.counts, &named)?, trips, periods, assignments };
        self.status = state.status();
        Ok(state)
    }

    /// The state that agrees best with the counts that are shown. Routes answer a change in the trips, so a step can
    /// overshoot, and the next is then half as long.
    fn descend(&mut self, fit: &mut Fit<'_>, start: State, is_shown: &[bool]) -> Result<State> {
        fit.show(is_shown);
        let (mut last, mut step, mut idle) = (fit.error(&start.validation.flows), 1.0, 0);
        let (mut best, mut state) = ((last, start.clone()), start);
        for _ in 0..self.settings.rounds {
            if idle >= PATIENCE || !self.status.is_solved() {
                break;
            }
            let shares =
                Shares::new(self.cells, (self.counts, is_shown), &state.periods, &state.assignments)?;
            let mut trips = fit.trips(&shares, &self.resources())?;
            trips.iter_mut().zip(&state.trips).for_each(|(new, old)| *new = step * *new + (1.0 - step) * old);
            state = self.assign(trips, &state.periods, &state.assignments)?;
            let (error, percent_rmse) =
                (fit.error(&state.validation.flows), state.validation.agreement.percent_rmse);
            self.done += 1;
            log::info!("round {}: %RMSE {percent_rmse:.2} on all counts", self.done);
            step *= if error > std::mem::replace(&mut last, error) { 0.5 } else { 1.0 };
            idle = if error < (1.0 - GAIN) * best.0 { 0 } else { idle + 1 };
            if error < best.0 && self.status.is_solved() {
                best = (error, state.clone());
            }
        }
        Ok(best.1)
    }
}

/// Whether each count is shown to the trial. Those of one road go together, since each direction tells of the other.
fn shown(counts: &[Count], scenario: &Scenario, share: f64) -> Vec<bool> {
    let road = |count: &Count| {
        let (from, to) = count.links.first().map_or((0, 0), |&link| scenario.network.ends[link]);
        scramble(u64::from(from.min(to)) << 32 | u64::from(from.max(to)))
    };
    let mut roads = Vec::from_iter(counts.iter().map(road));
    roads.sort_unstable();
    roads.dedup();
    let first_shown = roads[(share * roads.len() as f64) as usize];
    counts.iter().map(|count| road(count) >= first_shown).collect()
}

/// Fits the demand of each period, given after its name, to the counts. Pairs without trips get none, and trips within a
/// zone stay as they are.
pub fn adjust(
    periods: &[(String, Scenario)],
    counts: &[Count],
    settings: &AdjustSettings,
) -> Result<Adjustment> {
    settings.validate()?;
    ensure!(!periods.is_empty(), "there is no scenario to adjust");
    let cells = Cells::new(periods);
    let mut rounds =
        Rounds { cells: &cells, counts, settings, started: Instant::now(), done: 0, status: Status::Optimal };
    let prior = rounds.assign(cells.prior.clone(), periods, &[])?;
    let (lengths, before) = (cells.lengths(periods, &prior.assignments)?, prior.validation.clone());
    log::info!("the prior: %RMSE {:.2} on all counts", before.agreement.percent_rmse);

    let (mut fit, is_shown) =
        (Fit::new(&cells, counts, settings), shown(counts, &periods[0].1, settings.hold_out));
    let held_out = |validation: &Validation| {
        let pairs = counts.iter().zip(validation.flows.iter().copied()).zip(&is_shown);
        is_shown.contains(&false).then(|| Agreement::of(pairs.filter(|own| !own.1).map(|own| own.0)))
    };
    let trial = if is_shown.contains(&false) { rounds.descend(&mut fit, prior, &is_shown)? } else { prior };
    let (held_out_before, held_out_after) = (held_out(&before), held_out(&trial.validation));
    let State { trips, periods, assignments, validation: after } =
        rounds.descend(&mut fit, trial, &vec![true; counts.len()])?;

    let is_unserved = |own: &(&Count, &f64)| own.0.vehicles > 0.0 && *own.1 == 0.0;
    if let unserved @ 1.. = counts.iter().zip(&after.flows).filter(is_unserved).count() {
        log::warn!("no path takes the links of {unserved} counts, so no change in the trips can meet them");
    }
    let grown = trips.iter().zip(&cells.prior).filter(|(new, old)| **new > IMPLAUSIBLE * **old);
    let share = 100.0 * grown.map(|own| own.0).sum::<f64>() / trips.iter().sum::<f64>();
    if share >= 0.1 && settings.max_factor.is_none() {
        log::warn!(
            "{share:.1}% of the trips are now of pairs that grew over {IMPLAUSIBLE} times. Look for faults in the network at the \
             counts that the prior missed most, or limit the factor"
        );
    }
    let matrices = movement::of(&cells, &trips, &lengths, &periods);
    let (status, rounds) = (rounds.status, rounds.done);
    Ok(Adjustment {
        status,
        rounds,
        before,
        after,
        held_out_before,
        held_out_after,
        matrices,
        periods,
        assignments,
    })
}

impl AdjustSettings {
    fn validate(&self) -> Result<()> {
        let Self { count_error, hold_out, ref assignment, .. } = *self;
        require(
            count_error > 0.0 && count_error.is_finite(),
            format_args!("the counts' error is {count_error}, but must be positive"),
        )?;
        require(
            (0.0..1.0).contains(&hold_out),
            format_args!("the share to hold out is {hold_out}, but must be at least 0 and under 1"),
        )?;
        require(
            self.max_factor.is_none_or(|factor| factor > 1.0),
            format_args!("the largest factor must be above 1"),
        )?;
        require(
            !matches!(assignment.method, Method::Fw | Method::Bfw) && !assignment.ranks.are_several(),
            format_args!("an adjustment needs paths, which fw, bfw and runs under MPI do not keep"),
        )?;
        require(
            assignment.resources.checkpoint.is_none() && assignment.resources.resume.is_none(),
            format_args!("an adjustment keeps no checkpoint"),
        )
    }
}
