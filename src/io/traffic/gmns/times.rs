//! `link_tod.csv` and `movement_tod.csv`: what changes with the time of day.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::links::{ALLOWED, Table};
use crate::error::{Error, Result, ensure};
use crate::io::records::{Record, each_record, id};
use crate::io::text::excerpt;
use crate::io::traffic::turns::{SECOND, Terms, Turns};
use crate::io::traffic::uses;
use crate::traffic::Id;

/// In the order of a `time_day`.
pub(in crate::io::traffic) const DAYS: &str =
    "sunday monday tuesday wednesday thursday friday saturday holiday";
const MINUTES_A_DAY: u32 = 24 * 60;

/// Some minutes of some days. They go on past midnight if the end comes before the start.
#[derive(Clone, Copy)]
pub(in crate::io::traffic) struct Hours {
    /// A bit for each of [`DAYS`], from the lowest.
    pub days: u8,
    pub start: u32,
    pub end: u32,
}

/// Of `07:30`, `7:30`, `07:30:00` or `0730`.
pub(in crate::io::traffic) fn minute_of_day(text: &str) -> Result<u32> {
    let parts = text
        .split_once(':')
        .map(|(hour, rest)| (hour, rest.split(':').next().unwrap_or(rest)))
        .or(text.split_at_checked(2));
    let minute = parts.and_then(|(hour, minute)| {
        Some((hour.parse::<u8>().ok()?, minute.parse::<u8>().ok().filter(|&minute| minute < 60)?))
    });
    let minute = minute
        .map(|(hour, minute)| 60 * u32::from(hour) + u32::from(minute))
        .filter(|&minute| minute <= MINUTES_A_DAY);
    minute.ok_or_else(|| Error::input(format!("{} is not a time of day such as 07:30", excerpt(text))))
}

impl Hours {
    pub fn minutes(&self) -> u32 {
        (self.end + MINUTES_A_DAY - self.start - 1) % MINUTES_A_DAY + 1
    }

    /// The share of a period's minutes that lie in these hours. The minute that they end in counts too, since files
    /// end a day at 23:59.
    fn share_of(&self, period: Self) -> f64 {
        let is_in = |minute: &u32| {
            (minute + MINUTES_A_DAY - self.start) % MINUTES_A_DAY
                < self.minutes() + u32::from(self.end % 60 == 59)
        };
        let shared = (period.start..period.start + period.minutes()).filter(is_in).count();
        if self.days & period.days == 0 { 0.0 } else { shared as f64 / f64::from(period.minutes()) }
    }

    fn parse(text: &str) -> Result<Self> {
        match text.split('_').collect::<Vec<_>>()[..] {
            [days, start, end] if days.len() == 8 && days.bytes().all(|day| b"01".contains(&day)) => {
                Ok(Self {
                    days: days.bytes().rev().fold(0, |days, day| days << 1 | (day - b'0')),
                    start: minute_of_day(start)?,
                    end: minute_of_day(end)?,
                })
            }
            _ => Err(Error::input(format!(
                "`time_day` is {}, but must be like 01111100_0700_0900",
                excerpt(text)
            ))),
        }
    }
}

pub(super) type Definitions = HashMap<Id, Hours>;

pub(super) fn read_definitions(path: &Path) -> Result<Definitions> {
    let mut definitions = HashMap::new();
    each_record(path, &["timeday_id", "start_time", "end_time"], |record| {
        let time = |heading| minute_of_day(record.text(heading).ok_or_else(|| Record::missing(heading))?);
        let days = DAYS.rsplit(' ').try_fold(0, |days, day| {
            record.flag(day).map(|is_on| days << 1 | u8::from(is_on == Some(true)))
        })?;
        definitions.insert(
            record.id("timeday_id")?,
            Hours { days, start: time("start_time")?, end: time("end_time")? },
        );
        Ok(())
    })?;
    Ok(definitions)
}

fn hours_of(record: &Record<'_>, definitions: &Definitions) -> Result<Hours> {
    match (record.text("time_day"), record.text("timeday_id").map(id)) {
        (Some(text), _) => Hours::parse(text),
        (None, Some(name)) => definitions
            .get(&name)
            .copied()
            .ok_or_else(|| Error::input(format!("time_set_definitions.csv has no {name}"))),
        (None, None) => Err(Record::missing("time_day")),
    }
}

pub(super) struct Change {
    rows: Vec<usize>,
    /// The capacity of a lane, the speed, the lanes and the toll.
    numbers: [Option<f64>; 4],
    allowed: Option<Vec<String>>,
}

/// The rows of a table, each with its hours.
pub(super) struct Changes<T> {
    path: PathBuf,
    changes: Vec<(Hours, T)>,
}

impl<T> Changes<T> {
    /// Those that cover at least half of the period.
    fn during(&self, period: Hours) -> Vec<&T> {
        let shares = self.changes.iter().map(|(hours, change)| (hours.share_of(period), change));
        let own = Vec::from_iter(shares.clone().filter(|own| own.0 >= 0.5).map(|own| own.1));
        let (path, [hour, minute]) = (self.path.display(), [period.start / 60, period.start % 60]);
        log::info!("{path}: {} rows apply to the period from {hour:02}:{minute:02}", own.len());
        if let partial @ 1.. = shares.filter(|own| 0.0 < own.0 && own.0 < 1.0).count() {
            log::warn!(
                "{path}: {partial} rows cover only part of the period from {hour:02}:{minute:02}; they count if that is at least half"
            );
        }
        own
    }
}

/// The index of a movement's row, and what changes in it.
impl Changes<(usize, Terms)> {
    pub fn of_movements(path: &Path, definitions: &Definitions, movements: Option<&Turns>) -> Result<Self> {
        let rows = movements.iter().flat_map(|turns| &turns.rows).enumerate();
        let named: HashMap<&Id, usize> =
            rows.filter_map(|(index, row)| Some((row.id.as_ref()?, index))).collect();
        let mut changes = Vec::new();
        each_record(path, &["mvmt_id"], |record| {
            let name = record.id("mvmt_id")?;
            let row =
                *named.get(&name).ok_or_else(|| Error::input(format!("there is no movement {name}")))?;
            changes.push((hours_of(record, definitions)?, (row, Terms::read(record, SECOND)?)));
            Ok(())
        })?;
        Ok(Self { path: path.to_owned(), changes })
    }

    pub fn change(&self, movements: &mut Turns, period: Hours) {
        for (row, terms) in self.during(period) {
            movements.rows[*row].terms = movements.rows[*row].terms.then(terms);
        }
    }
}

impl Changes<Change> {
    pub fn read(path: &Path, definitions: &Definitions, links: &Table) -> Result<Self> {
        let mut changes = Vec::new();
        let mut named = HashMap::<&Id, Vec<usize>>::new();
        links
            .rows
            .iter()
            .enumerate()
            .for_each(|(index, row)| row.id.iter().for_each(|id| named.entry(id).or_default().push(index)));
        each_record(path, &["link_id"], |record| {
            let hours = hours_of(record, definitions)?;
            let (link, numbers) = (
                record.id("link_id")?,
                ["capacity", "free_speed", "lanes", "toll"].map(|heading| record.number(heading)),
            );
            let [capacity, speed, lanes, toll] = numbers;
            let (numbers, rows) =
                ([capacity?, speed?, lanes?, toll?], named.get(&link).cloned().unwrap_or_default());
            ensure!(!rows.is_empty(), "there is no link {link}");
            ensure!(
                numbers[..3].iter().flatten().all(|&number| number >= 0.0),
                "a capacity, a speed or a number of lanes is negative"
            );
            changes.push((hours, Change { rows, numbers, allowed: record.text(ALLOWED).map(uses::list) }));
            Ok(())
        })?;
        Ok(Self { path: path.to_owned(), changes })
    }

    pub fn apply(&self, links: &Table, period: Hours) -> Table {
        let mut links = links.clone();
        for Change { rows, numbers: [capacity, speed, lanes, toll], allowed } in self.during(period) {
            for &index in rows {
                let row = &mut links.rows[index];
                let each = capacity
                    .or(row.capacity.map(|whole| whole / row.lanes).filter(|each| each.is_finite()))
                    .or(row.lane_capacity);
                if capacity.or(*lanes).is_some() {
                    (row.capacity, row.lane_capacity, row.lanes) = (None, each, lanes.unwrap_or(row.lanes));
                }
                if speed.is_some() {
                    (row.time, row.speed, row.in_miles) = (None, *speed, [None; 2]);
                }
                (row.toll, row.allowed) = (toll.unwrap_or(row.toll), allowed.clone().or(row.allowed.take()));
            }
        }
        links
    }
}
