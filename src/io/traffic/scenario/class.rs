//! `[[class]]`.

use super::period::Period;
use crate::error::{Error, Result};
use crate::io::place::{FileName, Place};
use crate::io::section::Section;
use crate::io::traffic::day::When;
use crate::io::traffic::demand::{self, Part};
use crate::io::traffic::fields::Fields;
use crate::io::traffic::finder::{Finder, each_link_row};
use crate::io::traffic::roads::Roads;
use crate::io::traffic::uses;
use crate::traffic::{Class, Demand};

pub(super) struct Travellers {
    pub name: Option<String>,
    demand: Option<FileName>,
    matrix: Option<String>,
    lookup: Option<String>,
    scale: f64,
    vehicle: String,
    equivalent: f64,
    toll_factor: Option<f64>,
    distance_factor: Option<f64>,
    tolls: Option<FileName>,
    barred: Option<FileName>,
    place: Place,
}

impl Travellers {
    pub fn read(section: &Section<'_>) -> Result<Self> {
        let toll_factor = match (section.number("value_of_time")?, section.number("toll_factor")?) {
            (Some(value), None) if value > 0.0 => Some(value.recip()),
            (Some(_), _) => {
                return Err(
                    section.error("`value_of_time` must be positive, and stands in place of `toll_factor`")
                );
            }
            (None, factor) => factor,
        };
        let travellers = Self {
            name: section.text("name")?,
            demand: section.file_name("demand")?,
            matrix: section.text("matrix")?,
            lookup: section.text("lookup")?,
            scale: section.number("scale")?.unwrap_or(1.0),
            vehicle: section.text("use")?.unwrap_or(uses::CAR.to_owned()),
            equivalent: section.number("equivalent")?.unwrap_or(1.0),
            toll_factor,
            distance_factor: section.number("distance_factor")?,
            tolls: section.file_name("tolls")?,
            barred: section.file_name("barred")?,
            place: section.place(),
        };
        section.finish().map(|()| travellers)
    }

    /// `rows` are those of its file that hold its trips. Without any, its trips are not read.
    pub fn class(
        &self,
        (period, when): (&Period, &When<'_>),
        rows: Option<Part<'_>>,
        roads: &Roads,
        finder: &Finder,
    ) -> Result<Class> {
        let read = |rows: Part<'_>| {
            let file =
                self.demand.as_ref().ok_or_else(|| self.place.blame(Error::input("`demand` is missing")))?;
            let matrix = self.matrix.as_deref().map(|name| period.fill(name));
            let part = Part { matrix: matrix.as_deref(), lookup: self.lookup.as_deref(), ..rows };
            demand::read(&period.file(file)?, part, &roads.network)
        };
        let demand = rows.map_or(Ok(Demand::default()), read)?.scaled(self.scale * period.scale);
        let mut class = roads.class(demand.map_err(|error| self.place.blame(error))?, &self.vehicle);
        (class.name, class.equivalent) = (self.name.clone().unwrap_or_default(), self.equivalent);
        class.toll_factor = self.toll_factor.unwrap_or(class.toll_factor);
        class.distance_factor = self.distance_factor.unwrap_or(class.distance_factor);

        // Each link that a table names in this period, with its number in a column.
        let table = |file: &FileName, column: Option<&'static str>| -> Result<Vec<(usize, f64)>> {
            let (path, mut rows) = (period.file(file)?, [Vec::new(), Vec::new()]);
            each_link_row(&path, column.as_slice(), |record| {
                let (links, periods) = (finder.of_row(record)?, record.periods(false)?);
                let value = column.map_or(Ok(0.0), |column| record.required(column))?;
                let own = links.into_iter().filter(|_| when.is_among(&periods));
                rows[usize::from(!periods.is_empty())].extend(own.map(|link| (link, value)));
                Ok(())
            })?;
            when.warn_of_strays(&path);
            Ok(rows.concat())
        };
        if let Some(file) = &self.tolls {
            let tolls = class.tolls.insert(roads.network.links().iter().map(|link| link.toll).collect());
            table(file, Some("toll"))?.into_iter().for_each(|(link, toll)| tolls[link] = toll);
            if class.toll_factor == 0.0 {
                let cause = "`tolls` count for nothing without `value_of_time` or `toll_factor`";
                return Err(self.place.blame(Error::input(cause)));
            }
        }
        if let Some(file) = &self.barred {
            class.barred.extend(table(file, None)?.into_iter().map(|row| row.0));
        }
        Ok(class)
    }
}
