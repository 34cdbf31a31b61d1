//! `[[period]]`.

use std::path::PathBuf;

use crate::error::Result;
use crate::io::place::FileName;
use crate::io::section::Section;
use crate::io::traffic::gmns::{DAYS, Hours, minute_of_day};

/// What a period's name takes the place of, in the name of a file or a matrix.
const PLACEHOLDER: &str = "{period}";

#[derive(Clone)]
pub(super) struct Period {
    /// Empty if the scenario has no periods.
    pub name: String,
    pub hours: Option<Hours>,
    pub capacity_factor: f64,
    pub scale: f64,
}

impl Period {
    /// That of a scenario without periods.
    pub fn whole() -> Self {
        Self { name: String::new(), hours: None, capacity_factor: 1.0, scale: 1.0 }
    }

    /// A name of a file or a matrix, as it is in this period.
    pub fn fill(&self, name: &str) -> String {
        if self.name.is_empty() { name.to_owned() } else { name.replace(PLACEHOLDER, &self.name) }
    }

    pub fn file(&self, name: &FileName) -> Result<PathBuf> {
        name.completed(|name| self.fill(name))
    }

    pub fn read(section: &Section<'_>) -> Result<Self> {
        let name = section.required("name", Section::text)?;
        let time = |key| {
            section
                .text(key)?
                .as_deref()
                .map(minute_of_day)
                .transpose()
                .map_err(|error| error.on_line(section.line))
        };
        let day = section.word("day", DAYS)?.unwrap_or("wednesday");
        let hours = match (time("start")?, time("end")?) {
            (Some(start), Some(end)) => Some(Hours {
                days: 1 << DAYS.split(' ').take_while(|&other| other != day).count(),
                start,
                end,
            }),
            (None, None) => None,
            _ => return Err(section.error("a period needs both `start` and `end`, or neither")),
        };
        let capacity_factor = section
            .number("capacity_factor")?
            .unwrap_or(hours.map_or(1.0, |hours| f64::from(hours.minutes()) / 60.0));
        let scale = section.number("scale")?.unwrap_or(1.0);
        section.finish()?;
        if name.is_empty() || !name.chars().all(|letter| letter.is_alphanumeric() || "_-".contains(letter)) {
            return Err(section.error(
                "a period's name goes into file names, so it must be of letters, digits, `_` and `-`",
            ));
        } else if !(capacity_factor > 0.0 && capacity_factor.is_finite()) {
            return Err(section.error("`capacity_factor` must be positive"));
        }
        log::info!("period {name} has {capacity_factor} times the links' capacities");
        Ok(Self { name, hours, capacity_factor, scale })
    }
}
