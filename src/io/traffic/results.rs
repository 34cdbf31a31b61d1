//! Writes an assignment's skims, paths, turns, selected links and subareas.

use std::io::{self, Write};

use nalgebra::DMatrix;

use super::link_table::link_name;
use crate::error::{Error, Result, ensure};
use crate::io::output::{Cell, Output};
use crate::traffic::{Assignment, Id, LinkQuery, Routes, Scenario, Skims, skims};

const SKIMS: [&str; 7] = ["cost", "time", "distance", "toll", "mean_time", "mean_distance", "mean_toll"];

fn routes(assignment: &Assignment) -> Result<&Routes> {
    let cause = || {
        Error::settings(format!(
            "{} keeps no paths, so it has no path flows, turn volumes or selected links",
            assignment.method
        ))
    };
    assignment.routes.as_deref().ok_or_else(cause)
}

/// The matrices, by their headings.
fn matrices(
    Skims { cost, time, distance, toll, means, attributes, .. }: Skims,
) -> impl Iterator<Item = (String, DMatrix<f64>)> {
    let usual = [cost, time, distance, toll].into_iter().chain(means.into_iter().flatten());
    SKIMS.into_iter().map(String::from).zip(usual).chain(attributes)
}

/// One for each of these links that the network has.
fn each_alone(scenario: &Scenario, links: &[usize]) -> Vec<LinkQuery> {
    links.iter().flat_map(|&link| LinkQuery::new(&scenario.network, vec![vec![link]])).collect()
}

impl Output {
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

    /// Writes `class,origin,destination,cost,time,distance,toll` for every pair of zones, and if the assignment has routes
    /// also `mean_time,mean_distance,mean_toll`, and then the [attributes](Skims::attributes). An OMX file has a matrix for each, called `CLASS_cost` and so on if there
    /// are several classes.
    pub fn write_skims(&self, scenario: &Scenario, assignment: &Assignment) -> Result<()> {
        let (zones, classes) = (scenario.zones(), scenario.classes.len());
        let has_means = assignment.routes.is_some();
        let mut headings =
            Vec::from_iter(SKIMS[..if has_means { 7 } else { 4 }].iter().map(|&name| name.to_owned()));
        for (name, _) in &scenario.skimmed {
            ensure!(!headings.contains(name), "the skims already have `{name}`");
            headings.extend([name.clone()].into_iter().chain(has_means.then(|| format!("mean_{name}"))));
        }
        if self.extension() == "omx" {
            let mut all = Vec::new();
            for class in 0..classes {
                let prefix = if classes > 1 { scenario.class_name(class) + "_" } else { String::new() };
                all.extend(
                    matrices(skims(scenario, assignment, class)?)
                        .map(|(name, matrix)| (format!("{prefix}{name}"), matrix)),
                );
            }
            #[cfg(feature = "formats")]
            return self.write(|out| out.write_all(&super::omx::write(&zones, &all)?));
            #[cfg(not(feature = "formats"))]
            return Err(crate::io::format::without_formats());
        }
        let (headings, zones) = (
            Vec::from_iter(headings.iter().map(|name| Cell(name).to_string())),
            Vec::from_iter(zones.iter().map(|zone| Cell(zone).to_string())),
        );
        self.write_by_class(
            scenario,
            &format!("origin,destination,{}", headings.join(",")),
            |out, class, name| {
                let matrices: Vec<_> =
                    matrices(skims(scenario, assignment, class).map_err(io::Error::other)?).collect();
                (0..zones.len()).flat_map(|i| (0..zones.len()).map(move |j| (i, j))).try_for_each(|pair| {
                    write!(out, "{name},{},{}", zones[pair.0], zones[pair.1])?;
                    matrices.iter().try_for_each(|matrix| write!(out, ",{:?}", matrix.1[pair]))?;
                    writeln!(out)
                })
            },
        )
    }

    /// Writes `class,origin,destination,trips`: the demand of [the subarea](Routes::subarea) that has these nodes.
    pub fn write_subarea(&self, scenario: &Scenario, assignment: &Assignment, nodes: &[Id]) -> Result<()> {
        let demands = (0..scenario.classes.len())
            .map(|class| routes(assignment)?.subarea(class, &scenario.network, nodes));
        let demands = demands.collect::<Result<Vec<_>>>()?;
        self.write_by_class(scenario, "origin,destination,trips", |out, class, name| {
            demands[class].iter().try_for_each(|(origin, destination, trips)| {
                writeln!(out, "{name},{},{},{trips:?}", Cell(origin), Cell(destination))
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

    /// Writes `class,from,via,to,flow,ib_link_id,ob_link_id,time,volume_over_capacity` for every turn that is used. The last
    /// is of all classes together, and is empty if the turn has no capacity.
    pub fn write_turns(&self, scenario: &Scenario, assignment: &Assignment) -> Result<()> {
        let (routes, links) = (routes(assignment)?, scenario.network.links());
        self.write_by_class(
            scenario,
            "from,via,to,flow,ib_link_id,ob_link_id,time,volume_over_capacity",
            |out, class, name| {
                routes.turn_volumes(class).into_iter().try_for_each(|((from, to), flow)| {
                    let [start, via, end] = [&links[from].from, &links[from].to, &links[to].to].map(Cell);
                    let delay = scenario.network.turns.get(&(from as u32, to as u32));
                    let (volume, time) = (assignment.turns.get(&(from, to)).copied())
                        .unwrap_or((0.0, delay.map_or(0.0, |delay| delay.time(0.0))));
                    let load = delay
                        .and_then(|delay| Some(format!("{:?}", volume / delay.capacity()?)))
                        .unwrap_or_default();
                    writeln!(
                        out,
                        "{name},{start},{via},{end},{flow:?},{},{},{time:?},{load}",
                        link_name(links, from),
                        link_name(links, to)
                    )
                })
            },
        )
    }

    /// Writes `class,selected,from,to,flow,link_id`: for each of these links, where else its vehicles drive.
    pub fn write_selected_flows(
        &self,
        scenario: &Scenario,
        assignment: &Assignment,
        selected: &[usize],
    ) -> Result<()> {
        self.write_query_flows(scenario, assignment, &each_alone(scenario, selected))
    }

    /// Writes `class,selected,origin,destination,trips`: for each of these links, the trips that pass it.
    pub fn write_selected_trips(
        &self,
        scenario: &Scenario,
        assignment: &Assignment,
        selected: &[usize],
    ) -> Result<()> {
        self.write_query_trips(scenario, assignment, &each_alone(scenario, selected))
    }

    /// Like [`Self::write_selected_flows`], for the vehicles that each query selects.
    pub fn write_query_flows(
        &self,
        scenario: &Scenario,
        assignment: &Assignment,
        queries: &[LinkQuery],
    ) -> Result<()> {
        let (routes, links) = (routes(assignment)?, scenario.network.links());
        self.write_by_class(scenario, "selected,from,to,flow,link_id", |out, class, name| {
            for query in queries {
                for (index, (link, flow)) in links.iter().zip(routes.select(class, query).flows).enumerate() {
                    let (selected, [from, to]) = (Cell(&query.name), [&link.from, &link.to].map(Cell));
                    writeln!(out, "{name},{selected},{from},{to},{flow:?},{}", link_name(links, index))?;
                }
            }
            Ok(())
        })
    }

    /// Like [`Self::write_selected_trips`], for the vehicles that each query selects.
    pub fn write_query_trips(
        &self,
        scenario: &Scenario,
        assignment: &Assignment,
        queries: &[LinkQuery],
    ) -> Result<()> {
        let routes = routes(assignment)?;
        self.write_by_class(scenario, "selected,origin,destination,trips", |out, class, name| {
            for query in queries {
                for (origin, destination, trips) in routes.select(class, query).trips {
                    writeln!(
                        out,
                        "{name},{},{},{},{trips:?}",
                        Cell(&query.name),
                        Cell(origin),
                        Cell(destination)
                    )?;
                }
            }
            Ok(())
        })
    }
}
