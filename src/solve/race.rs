//! Whether an attempt should go on, by its progress per unit of counted work.

use crate::method::{BLINK, Course};

/// An attempt's record against a rival, whose work is only an estimate.
pub(super) struct Race {
    course: Course,
    tolerance: f64,
    /// The work and the least error so far, after each iteration.
    record: Vec<[f64; 2]>,
    was_refused: bool,
    /// The work that is left, if the error keeps falling as fast as in the last half of the work.
    pub left: f64,
}

impl Race {
    pub fn new(course: Course, tolerance: f64) -> Self {
        Self { course, tolerance, record: Vec::new(), was_refused: false, left: 0.0 }
    }

    /// Whether the rival would be done first.
    pub fn is_lost(&mut self, work: f64, error: f64, rival: f64) -> bool {
        // The certificate has refused an error that is within the tolerance. One more step often mends that.
        let is_refused = error <= self.tolerance;
        if is_refused && !std::mem::replace(&mut self.was_refused, true) {
            return false;
        }
        let error = if is_refused { f64::INFINITY } else { error };
        let least = self.record.last().map_or(error, |last| error.min(last[1]));
        self.record.push([work, least]);
        let [then, earlier] =
            self.record[self.record.partition_point(|entry| entry[0] <= 0.5 * work).saturating_sub(1)];
        self.left = (least / self.tolerance).ln().max(1.0) * (work - then) / (earlier / least).ln();
        self.record.len() > 1 && self.left.min(self.course.foresight() * work) > rival
    }
}

/// Watches a run in `f32` for the moment at which the host should refine its point.
pub(super) struct Plateau {
    /// The least error when it was last refined, and in this run.
    before: f64,
    least: f64,
    steps: usize,
    /// The step and the error at which that last halved, and at which it last gained a tenth.
    marks: [(usize, f64); 2],
}

impl Plateau {
    /// Each refinement costs the host a pass and the method its memory, so a run must gain this much to be cut short for one.
    const GAIN: f64 = 1e-2;
    const LEAST_STEPS: [usize; 2] = [3, 20];

    pub fn after(before: f64) -> Self {
        Self { before, least: f64::INFINITY, steps: 0, marks: [(0, f64::INFINITY); 2] }
    }

    /// Whether the error has not halved in the last third of the steps. A refined run that has gained too little for that to
    /// count ends once it has not gained a tenth in the last half.
    pub fn is_reached(&mut self, error: f64) -> bool {
        (self.least, self.steps) = (self.least.min(error), self.steps + 1);
        for (mark, share) in self.marks.iter_mut().zip([0.5, 0.9]) {
            *mark = if error <= share * mark.1 { (self.steps, error) } else { *mark };
        }
        let is_idle = |k: usize, part: usize| {
            self.steps - self.marks[k].0 >= Self::LEAST_STEPS[k].max(self.steps / part)
        };
        self.least <= Self::GAIN * self.before && is_idle(0, 3) || self.before < 1.0 && is_idle(1, 2)
    }

    /// For the next run, if this one has gained enough to promise more.
    pub fn next(&self) -> Option<Self> {
        (self.least < 0.5 * self.before).then(|| Self::after(self.least))
    }
}

/// Watches the rows that a formulation has left out, whenever the work has doubled.
pub(super) struct SideWatch {
    /// The work at the last look, and their error then.
    last: [f64; 2],
}

impl SideWatch {
    pub fn new() -> Self {
        Self { last: [0.25 * BLINK, f64::INFINITY] }
    }

    /// Whether the iterates miss them by ten times their own error, and by the same as at the last look. Even so they may
    /// yet be met, so a run that is past half way is left to end.
    pub fn is_violated(&mut self, [work, left]: [f64; 2], error: f64, miss: impl FnOnce() -> f64) -> bool {
        if work < 2.0 * self.last[0] {
            return false;
        }
        let [_, earlier] = std::mem::replace(&mut self.last, [work, miss()]);
        left > work && self.last[1] > 10.0 * error && (0.9..1.1).contains(&(self.last[1] / earlier))
    }
}

#[test]
fn side_rows_are_given_up_on_only_if_their_miss_outlasts_the_error() {
    let end = |left: f64, miss: fn(f64) -> f64| {
        let mut watch = SideWatch::new();
        (1..1000)
            .map(f64::from)
            .find(|&work| watch.is_violated([BLINK * work, BLINK * left], 1.0 / work, || miss(work)))
    };
    assert_eq!([1e3, 100.0].map(|left| end(left, |_| 0.1)), [Some(128.0), None]);
    assert_eq!([end(1e3, |_| 0.0), end(1e3, |work| 100.0 / work), end(1e3, |work| work)], [None; 3]);
}

#[test]
fn an_attempt_gives_way_only_to_a_rival_that_would_be_done_first() {
    let end = |course, error: fn(f64) -> f64| {
        let mut race = Race::new(course, 1e-6);
        (1..)
            .map(f64::from)
            .find(|&work| error(work) <= 1e-6 || race.is_lost(work, error(work), 1000.0))
            .unwrap()
    };
    assert_eq!(end(Course::Steady, |work| 0.1f64.powf(work / 149.9)), 900.0);
    assert_eq!(end(Course::Steady, |work| 1.0 / work), 159.0);
    assert_eq!([Course::Steady, Course::Erratic].map(|course| end(course, |_| 1.0)), [126.0, 501.0]);
    let mut race = Race::new(Course::Steady, 1e-6);
    let verdicts =
        [(1.0, 1.0), (500.0, 1e-7), (501.0, 1e-7)].map(|(work, error)| race.is_lost(work, error, 1000.0));
    assert_eq!(verdicts, [false, false, true]);
}
