//! Writes numbers for each link, as a table or as GeoJSON: of an assignment, of a day, or of a comparison.

use std::borrow::Cow;
use std::io::{self, Write};

use serde_json::{Map, Value, json};

use crate::error::{Result, ensure};
use crate::io::output::{Cell, Output};
use crate::traffic::{Assignment, Comparison, Id, Link, Network, Scenario};

/// A heading and a number for each link. NaN leaves the cell empty.
type Column<'a> = (String, Cow<'a, [f64]>);

/// What tells a link from all others: its name, or its number from 1.
pub(super) fn link_name(links: &[Link], index: usize) -> Cell<Id> {
    Cell(links[index].name(index))
}

impl Output {
    /// Writes a row or a feature for each link, in order: `from,to,flow,cost,time`, then `marginal_toll`
    /// for a system optimum, `link_id` if the links have names, `volume_over_capacity` and `speed`. With several
    /// classes `cost` is the first's, and each has `flow_NAME,cost_NAME`.
    pub fn write_flows(&self, scenario: &Scenario, assignment: &Assignment) -> Result<()> {
        let columns =
            Vec::from_iter(assignment.link_columns(scenario).into_iter().map(|own| (own.0, own.1.into())));
        let (first, last) = columns.split_at(columns.len() - 2);
        self.write_links(&scenario.network, first, last)
    }

    /// Writes the sums over the periods of a day, each given with its name: `from,to,flow`, then `flow_CLASS` if there
    /// are several classes, `flow_PERIOD`, and `link_id` if the links have names.
    pub fn write_day(&self, periods: &[(&str, &Scenario, &Assignment)]) -> Result<()> {
        ensure!(!periods.is_empty(), "a day needs a period");
        let (scenario, count) = (periods[0].1, periods[0].1.network.links().len());
        let fits = |own: &Assignment| own.flows.len() == count && own.classes.len() == scenario.classes.len();
        ensure!(periods.iter().all(|period| fits(period.2)), "the periods have different links or classes");
        let sum = |part: &dyn Fn(&Assignment, usize) -> f64| {
            (0..count).map(|link| periods.iter().map(|period| part(period.2, link)).sum::<f64>()).collect()
        };
        let mut columns: Vec<Column<'_>> = vec![("flow".to_owned(), sum(&|own, link| own.flows[link]))];
        for class in (0..scenario.classes.len()).filter(|_| scenario.classes.len() > 1) {
            columns.push((
                format!("flow_{}", scenario.class_name(class)),
                sum(&|own, link| own.classes[class].flows[link]),
            ));
        }
        columns.extend(periods.iter().map(|(name, _, own)| (format!("flow_{name}"), Cow::from(&own.flows))));
        self.write_links(&scenario.network, &columns, &[])
    }

    /// Writes `from,to,base,scheme,difference` for each link of either, and `link_id` if the links have names.
    pub fn write_comparison(&self, comparison: &Comparison) -> Result<()> {
        let Comparison { network, base, scheme, .. } = comparison;
        let differences = (0..base.len()).map(|link| comparison.difference(link)).collect();
        self.write_links(
            network,
            &[
                ("base".into(), base.into()),
                ("scheme".into(), scheme.into()),
                ("difference".into(), differences),
            ],
            &[],
        )
    }

    /// The links' names stand between the two sets of columns.
    fn write_links(&self, network: &Network, first: &[Column<'_>], last: &[Column<'_>]) -> Result<()> {
        if self.extension() == "geojson" {
            return self.write(|out| geojson(out, network, &[first, last].concat()));
        }
        let (links, has_names) = (network.links(), network.links().iter().any(|link| link.id.is_some()));
        self.write(|out| {
            write!(out, "from,to")?;
            let headings = first.iter().map(|column| &*column.0).chain(has_names.then_some("link_id"));
            headings
                .chain(last.iter().map(|column| &*column.0))
                .try_for_each(|heading| write!(out, ",{}", Cell(heading)))?;
            for (index, link) in links.iter().enumerate() {
                let cells = |out: &mut dyn Write, columns: &[Column<'_>]| {
                    let mut values = columns.iter().map(|column| column.1[index]);
                    values.try_for_each(|value| {
                        if value.is_nan() { write!(out, ",") } else { write!(out, ",{value:?}") }
                    })
                };
                write!(out, "\n{},{}", Cell(&link.from), Cell(&link.to))?;
                cells(out, first)?;
                has_names.then(|| write!(out, ",{}", link_name(links, index))).transpose()?;
                cells(out, last)?;
            }
            writeln!(out)
        })
    }
}

/// A link without a shape is a straight line, or has no geometry if an end has no coordinates.
fn geojson(out: &mut dyn Write, network: &Network, columns: &[Column<'_>]) -> io::Result<()> {
    let links = network.links();
    let lines = || (0..links.len()).map(|link| network.line(link));
    let unplaced = lines().filter(Option::is_none).count();
    if unplaced > 0 {
        log::warn!("{unplaced} of {} links have a node without coordinates, and so no geometry", links.len());
    }
    if lines().flatten().flatten().any(|[x, y]| x.abs() > 180.0 || y.abs() > 90.0) {
        log::warn!("the coordinates are not longitude and latitude, so tell the GIS their projection");
    }
    let name = |id: &Id| {
        id.number()
            .and_then(|number| i32::try_from(number).ok())
            .map_or_else(|| id.to_string().into(), Value::from)
    };
    write!(out, r#"{{"type":"FeatureCollection","features":["#)?;
    for (index, (link, line)) in links.iter().zip(lines()).enumerate() {
        let names = [("link_id", &link_name(links, index).0), ("from", &link.from), ("to", &link.to)]
            .map(|(key, id)| (key.to_owned(), name(id)));
        let numbers = columns.iter().map(|(heading, values)| (heading.clone(), values[index].into()));
        let capacity = ("capacity".to_owned(), link.delay.capacity().into());
        let properties: Map<String, Value> = names.into_iter().chain(numbers).chain([capacity]).collect();
        let geometry = line.map(|line| json!({ "type": "LineString", "coordinates": line }));
        write!(
            out,
            "{}\n{}",
            if index == 0 { "" } else { "," },
            json!({ "type": "Feature", "geometry": geometry, "properties": properties })
        )?;
    }
    writeln!(out, "\n]}}")
}
