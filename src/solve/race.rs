//! Whether an attempt should go on, by its progress per unit of counted work.

use crate::method::Course;

/// An attempt's record against a rival, whose work is only an estimate.
pub(super) struct Race {
    course: Course,
    tolerance: f64,
    /// The work and the least error so far, after each iteration.
    record: Vec<[f64; 2]>,
}

impl Race {
    pub fn new(course: Course, tolerance: f64) -> Self {
        Self { course, tolerance, record: Vec::new() }
    }

    /// Whether the rival would be done first, if the error kept falling as fast as in the last half of the work.
    pub fn is_lost(&mut self, work: f64, error: f64, rival: f64) -> bool {
        // The certificate has refused an error that is within the tolerance.
        let error = if error <= self.tolerance { f64::INFINITY } else { error };
        let least = self.record.last().map_or(error, |last| error.min(last[1]));
        self.record.push([work, least]);
        let [then, earlier] =
            self.record[self.record.partition_point(|entry| entry[0] <= 0.5 * work).saturating_sub(1)];
        let left = (least / self.tolerance).ln().max(1.0) * (work - then) / (earlier / least).ln();
        self.record.len() > 1 && left.min(self.course.foresight() * work) > rival
    }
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
}
