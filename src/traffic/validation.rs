//! Flows beside the vehicles that were counted.

use serde::Serialize;

use super::Assignment;
use crate::error::{Result, ensure};

/// The counts at which each band of volumes begins.
const BANDS: [f64; 8] = [0.0, 500.0, 1e3, 2e3, 5e3, 1e4, 2e4, 5e4];

/// Vehicles that were counted on a road.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Count {
    /// The indices of the links whose flows add up to it, such as a road's two directions.
    pub links: Vec<usize>,
    /// How many there were.
    pub vehicles: f64,
    /// The hours that it lasted, since GEH is of hourly flows; 1 at first.
    pub hours: f64,
    /// The name of the one class that was counted, if not all were.
    pub class: Option<String>,
    /// The name of its period, unless it is of the whole day.
    pub period: Option<String>,
    /// The screenline that it lies on.
    pub screenline: Option<String>,
}

impl Count {
    /// Of all classes and all periods.
    pub fn new(links: impl IntoIterator<Item = usize>, vehicles: f64) -> Self {
        let links = links.into_iter().collect();
        Self { links, vehicles, hours: 1.0, class: None, period: None, screenline: None }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let Self { vehicles, hours, .. } = *self;
        ensure!(vehicles.is_finite() && vehicles >= 0.0, "the count is {vehicles}, but must be at least 0");
        ensure!(hours.is_finite() && hours > 0.0, "the count lasts {hours} hours, but that must be positive");
        Ok(())
    }

    /// √(2(m − c)² / (m + c)), for the hourly flow m and the hourly count c.
    pub fn geh(&self, flow: f64) -> f64 {
        let mean = (flow + self.vehicles) / 2.0;
        if mean > 0.0 { (flow - self.vehicles).abs() / (mean * self.hours).sqrt() } else { 0.0 }
    }

    /// Whether it counts this class in this period.
    pub(super) fn includes(&self, period: &str, class: &str) -> bool {
        self.period.as_ref().is_none_or(|own| own == period)
            && self.class.as_ref().is_none_or(|own| own == class)
    }

    fn flow(&self, periods: &[(&str, &Assignment)]) -> Result<f64> {
        self.validate()?;
        let classes: Vec<_> = (periods.iter())
            .flat_map(|period| period.1.classes.iter().filter(|class| self.includes(period.0, &class.name)))
            .collect();
        ensure!(!classes.is_empty(), "no assignment has its class and its period");
        let fits = classes.iter().all(|class| self.links.iter().all(|&link| link < class.flows.len()));
        ensure!(fits, "it is of a link that the network lacks");
        Ok(classes.iter().flat_map(|class| self.links.iter().map(|&link| class.flows[link])).sum())
    }
}

/// How well the flows agree with some counts. A ratio to counts that are all 0 is not finite.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Agreement {
    /// How many counts there are.
    pub counts: usize,
    /// Their sum.
    pub counted: f64,
    /// The sum of their flows.
    pub assigned: f64,
    /// The root of the mean squared difference, in percent of the mean count.
    pub percent_rmse: f64,
    /// The share of the counts whose GEH is under 5.
    pub geh_under_5: f64,
    /// The share whose GEH is under 10.
    pub geh_under_10: f64,
}

impl Agreement {
    pub(super) fn of<'c>(pairs: impl Iterator<Item = (&'c Count, f64)> + Clone) -> Self {
        let sum =
            |part: &dyn Fn(&Count, f64) -> f64| pairs.clone().map(|own| part(own.0, own.1)).sum::<f64>();
        let (counts, counted) = (pairs.clone().count(), sum(&|count, _| count.vehicles));
        let squares = sum(&|count, flow| (flow - count.vehicles).powi(2));
        let under = |limit| sum(&|count, flow| f64::from(count.geh(flow) < limit)) / counts as f64;
        Self {
            counts,
            counted,
            assigned: sum(&|_, flow| flow),
            percent_rmse: 100.0 * (squares * counts as f64).sqrt() / counted,
            geh_under_5: under(5.0),
            geh_under_10: under(10.0),
        }
    }
}

/// The counts of one band of volumes, or of one screenline.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CountGroup {
    /// Such as `500 to 1000`. A screenline's name is followed by the class and the period of its counts, if they have any.
    pub name: String,
    /// Of its counts alone.
    #[serde(flatten)]
    pub agreement: Agreement,
}

/// An assignment, or a day of them, beside counts.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Validation {
    /// The assigned vehicles for each count. They are not passenger cars, and have no preload.
    #[serde(skip)]
    pub flows: Vec<f64>,
    /// Of all counts.
    #[serde(flatten)]
    pub agreement: Agreement,
    /// The bands of counted volume that have any count, from the lowest.
    pub volumes: Vec<CountGroup>,
    /// In the order of their first counts.
    pub screenlines: Vec<CountGroup>,
}

impl Validation {
    /// From each period's name and assignment. Without periods there is one, whose name is empty.
    pub fn new(counts: &[Count], periods: &[(&str, &Assignment)]) -> Result<Self> {
        ensure!(!counts.is_empty(), "there are no counts");
        let flow = |(index, count): (usize, &Count)| {
            count.flow(periods).map_err(|error| error.at(format_args!("the count of index {index}")))
        };
        let flows = counts.iter().enumerate().map(flow).collect::<Result<Vec<_>>>()?;
        let pairs = || counts.iter().zip(flows.iter().copied());

        let band = |(band, least): (usize, &f64)| CountGroup {
            name: BANDS.get(band + 1).map_or(format!("{least} or more"), |next| format!("{least} to {next}")),
            agreement: Agreement::of(
                pairs().filter(|own| BANDS.partition_point(|&least| least <= own.0.vehicles) == band + 1),
            ),
        };
        let volumes = BANDS.iter().enumerate().map(band).filter(|own| own.agreement.counts > 0).collect();

        // A count of one class or period would otherwise be added to one that includes it.
        let line = |count: &Count| {
            let names = [count.screenline.as_deref()?].into_iter();
            Some(
                Vec::from_iter(names.chain(count.class.as_deref()).chain(count.period.as_deref())).join(", "),
            )
        };
        let (lines, mut screenlines) = (Vec::from_iter(counts.iter().map(line)), Vec::<CountGroup>::new());
        for name in lines.iter().flatten() {
            if screenlines.iter().all(|known| known.name != *name) {
                let members = pairs().zip(&lines).filter(|own| own.1.as_ref() == Some(name));
                screenlines.push(CountGroup {
                    name: name.clone(),
                    agreement: Agreement::of(members.map(|own| own.0)),
                });
            }
        }
        Ok(Self { agreement: Agreement::of(pairs()), volumes, screenlines, flows })
    }
}
