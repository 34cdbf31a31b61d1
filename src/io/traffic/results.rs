//! Writes an assignment's flows, skims, paths, turns and selected links.

use std::io::{self, Write};

use serde_json::{Map, Value, json};

use crate::error::{Error, Result};
use crate::io::output::{Cell, Output};
use crate::traffic::{Assignment, Link, Routes, Scenario, skims};

/// The numbers of each link, by their headings.
fn columns<'a>(scenario: &Scenario, assignment: &'a Assignment) -> Vec<(String, &'a [f64])> {
    let Assignment { flows, times, classes, marginal_tolls, .. } = assignment;
    let costs = classes.first().map_or(times, |class| &class.costs);
    let common = [("flow", flows), ("cost", costs), ("time", times), ("marginal_toll", marginal_tolls)];
    let mut columns: Vec<_> = common
        .into_iter()
        .filter(|column| !column.1.is_empty())
        .map(|(name, values)| (name.to_owned(), &values[..]))
        .collect();
    for (index, class) in
        classes.iter().enumerate().filter(|_| classes.len() > 1 || scenario.classes[0].equivalent != 1.0)
    {
        let name = scenario.class_name(index);
        columns
            .extend([(format!("flow_{name}"), &class.flows[..]), (format!("cost_{name}"), &class.costs[..])]);
    }
    columns
}

/// What tells a link from all others: its name, or its number from 1.
fn link_name(links: &[Link], index: usize) -> Cell<crate::traffic::Id> {
    Cell(links[index].id.clone().unwrap_or((index + 1).into()))
}

fn routes(assignment: &Assignment) -> Result<&Routes> {
    let cause = || {
        Error::settings(format!(
            "{} keeps no paths, so it has no path flows, turn volumes or selected links",
            assignment.method
        ))
    };
    assignment.routes.as_deref().ok_or_else(cause)
}

impl Output {
    /// Writes a row or a feature for each link, in order: `from,to,flow,cost,time`, then `marginal_toll`
    /// for a system optimum and `link_id` if the links have names. With several classes `cost` is the
    /// first's, and each has `flow_NAME,cost_NAME`.
    pub fn write_flows(&self, scenario: &Scenario, assignment: &Assignment) -> Result<()> {
        let (links, columns) = (scenario.network.links(), columns(scenario, assignment));
        if self.extension() == "geojson" {
            return self.write(|out| geojson(out, scenario, &columns));
        }
        let has_names = links.iter().any(|link| link.id.is_some());
        self.write(|out| {
            write!(out, "from,to")?;
            columns
                .iter()
                .map(|column| column.0.as_str())
                .chain(has_names.then_some("link_id"))
                .try_for_each(|heading| write!(out, ",{}", Cell(heading)))?;
            for (index, link) in links.iter().enumerate() {
                write!(out, "\n{},{}", Cell(&link.from), Cell(&link.to))?;
                columns.iter().try_for_each(|column| write!(out, ",{:?}", column.1[index]))?;
                has_names.then(|| write!(out, ",{}", link_name(links, index))).transpose()?;
            }
            writeln!(out)
        })
    }

    /// Writes a header, and then the rows of each class, which begin with its name.
    fn write_by_class(
        &self,
        scenario: &Scenario,
        header: &str,
        rows: impl Fn(&mut dyn Write, usize, &str) -> io::Result<()>,
    ) -> Result<()> {
        self.write(|out| {
            writeln!(out, "class,{header}")?;
            (0..scenario.classes.len())
                .try_for_each(|class| rows(out, class, &Cell(scenario.class_name(class)).to_string()))
        })
    }

    /// Writes `class,origin,destination,cost,time,distance,toll` for every pair of zones.
    pub fn write_skims(&self, scenario: &Scenario, assignment: &Assignment) -> Result<()> {
        self.write_by_class(scenario, "origin,destination,cost,time,distance,toll", |out, class, name| {
            let skims = skims(scenario, assignment, class).map_err(io::Error::other)?;
            let zones: Vec<String> = skims.zones.iter().map(|zone| Cell(zone).to_string()).collect();
            (0..zones.len()).flat_map(|i| (0..zones.len()).map(move |j| (i, j))).try_for_each(|pair| {
                let [cost, time, distance, toll] =
                    [&skims.cost, &skims.time, &skims.distance, &skims.toll].map(|matrix| matrix[pair]);
                writeln!(
                    out,
                    "{name},{},{},{cost:?},{time:?},{distance:?},{toll:?}",
                    zones[pair.0], zones[pair.1]
                )
            })
        })
    }

    /// Writes `class,origin,destination,flow,nodes,links` for every path, with spaces within the lists.
    pub fn write_paths(&self, scenario: &Scenario, assignment: &Assignment) -> Result<()> {
        let (routes, links) = (routes(assignment)?, scenario.network.links());
        self.write_by_class(scenario, "origin,destination,flow,nodes,links", |out, class, name| {
            routes.paths(class).try_for_each(|path| {
                let first = path.links.first().map(|&link| &links[link].from);
                let nodes: Vec<_> = first
                    .into_iter()
                    .chain(path.links.iter().map(|&link| &links[link].to))
                    .map(ToString::to_string)
                    .collect();
                let names: Vec<_> =
                    path.links.iter().map(|&link| link_name(links, link).0.to_string()).collect();
                writeln!(
                    out,
                    "{name},{},{},{:?},{},{}",
                    Cell(path.origin),
                    Cell(path.destination),
                    path.trips,
                    Cell(nodes.join(" ")),
                    Cell(names.join(" "))
                )
            })
        })
    }

    /// Writes `class,from,via,to,flow,ib_link_id,ob_link_id` for every turn that is used.
    pub fn write_turns(&self, scenario: &Scenario, assignment: &Assignment) -> Result<()> {
        let (routes, links) = (routes(assignment)?, scenario.network.links());
        self.write_by_class(scenario, "from,via,to,flow,ib_link_id,ob_link_id", |out, class, name| {
            routes.turn_volumes(class).into_iter().try_for_each(|((from, to), flow)| {
                let [start, via, end] = [&links[from].from, &links[from].to, &links[to].to].map(Cell);
                writeln!(
                    out,
                    "{name},{start},{via},{end},{flow:?},{},{}",
                    link_name(links, from),
                    link_name(links, to)
                )
            })
        })
    }

    /// Writes `class,selected,from,to,flow,link_id`: for each of these links, where else its vehicles drive.
    pub fn write_selected_flows(
        &self,
        scenario: &Scenario,
        assignment: &Assignment,
        selected: &[usize],
    ) -> Result<()> {
        let (routes, links) = (routes(assignment)?, scenario.network.links());
        self.write_by_class(scenario, "selected,from,to,flow,link_id", |out, class, name| {
            selected.iter().filter(|&&link| link < links.len()).try_for_each(|&chosen| {
                links.iter().zip(routes.select_link(class, chosen).flows).enumerate().try_for_each(
                    |(index, (link, flow))| {
                        writeln!(
                            out,
                            "{name},{},{},{},{flow:?},{}",
                            link_name(links, chosen),
                            Cell(&link.from),
                            Cell(&link.to),
                            link_name(links, index)
                        )
                    },
                )
            })
        })
    }

    /// Writes `class,selected,origin,destination,trips`: for each of these links, the trips that pass it.
    pub fn write_selected_trips(
        &self,
        scenario: &Scenario,
        assignment: &Assignment,
        selected: &[usize],
    ) -> Result<()> {
        let (routes, links) = (routes(assignment)?, scenario.network.links());
        self.write_by_class(scenario, "selected,origin,destination,trips", |out, class, name| {
            selected.iter().filter(|&&link| link < links.len()).try_for_each(|&chosen| {
                routes.select_link(class, chosen).trips.into_iter().try_for_each(
                    |(origin, destination, trips)| {
                        writeln!(
                            out,
                            "{name},{},{},{},{trips:?}",
                            link_name(links, chosen),
                            Cell(origin),
                            Cell(destination)
                        )
                    },
                )
            })
        })
    }
}

/// Each link is a straight line. One with an end that has no coordinates has no geometry.
fn geojson(out: &mut dyn Write, scenario: &Scenario, columns: &[(String, &[f64])]) -> io::Result<()> {
    let (network, links) = (&scenario.network, scenario.network.links());
    let lines = || (0..links.len()).map(|link| network.line(link));
    let unplaced = lines().filter(Option::is_none).count();
    if unplaced > 0 {
        log::warn!("{unplaced} of {} links have a node without coordinates, and so no geometry", links.len());
    }
    if lines().flatten().flatten().any(|[x, y]| x.abs() > 180.0 || y.abs() > 90.0) {
        log::warn!("the coordinates are not longitude and latitude, so tell the GIS their projection");
    }
    let name = |id: &crate::traffic::Id| {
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
