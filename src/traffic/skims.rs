//! What the best path between every two zones takes.

use nalgebra::DMatrix;

use super::graph::Graph;
use super::instance::Travellers;
use super::search::{Origin, search_all};
use super::{Assignment, Id, Scenario};
use crate::error::{Result, ensure};

/// Sums along a cheapest path, with a row for each origin and a column for each destination. They
/// are 0 within a zone, and infinite where there is no path.
///
/// Only the cost is unique. Paths of equal cost can differ in the other three, which are those of one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Skims {
    /// The zones of the rows and the columns: [`Scenario::zones`].
    pub zones: Vec<Id>,
    /// The cost that paths are chosen by. At a system optimum it includes the marginal-cost tolls.
    pub cost: DMatrix<f64>,
    /// The time, turn penalties included.
    pub time: DMatrix<f64>,
    /// The length.
    pub distance: DMatrix<f64>,
    /// The tolls.
    pub toll: DMatrix<f64>,
}

/// The skims of the class with this index, at the times of one of the scenario's assignments.
pub fn skims(scenario: &Scenario, assignment: &Assignment, class: usize) -> Result<Skims> {
    let (network, graph) = (&scenario.network, Graph::new(scenario));
    ensure!(class < scenario.classes.len(), "there is no class of index {class}");
    ensure!(assignment.times.len() == graph.links(), "the assignment is of another network");
    let (class, count) = (&scenario.classes[class], graph.terminals.len());
    crate::memory::require(format_args!("skims of {count} zones"), 64.0 * (count * count) as f64)?;
    let travellers = Travellers::new(class, network, &graph)?;

    let on_links = network
        .links()
        .iter()
        .enumerate()
        .map(|(index, link)| [assignment.times[index], link.length, class.toll(network, index)]);
    let amounts: Vec<[f64; 3]> =
        on_links.chain(graph.penalties.iter().map(|&time| [time, 0.0, 0.0])).collect();
    let mut times: Vec<f64> = amounts.iter().map(|amounts| amounts[0]).collect();
    times.iter_mut().zip(&assignment.marginal_tolls).for_each(|(time, toll)| *time += toll);

    let origin = |(zone, terminals): (u32, &Option<(u32, u32)>)| {
        Some(Origin { zone, node: (*terminals)?.0, pairs: Vec::new() })
    };
    let origins: Vec<Origin> = (0..).zip(&graph.terminals).filter_map(origin).collect();
    let mut rows = vec![vec![[f64::INFINITY; 4]; count]; count];
    let mut known: Vec<_> = rows
        .iter_mut()
        .zip(&graph.terminals)
        .filter(|entry| entry.1.is_some())
        .map(|entry| entry.0)
        .collect();
    let metric = graph.hierarchy.customise(travellers.costs(&times));
    search_all(&metric, (&origins, &mut known), Vec::new, |sums, _, row, mut search| {
        *sums = vec![[0.0; 3]];
        for (entry, terminals) in row.iter_mut().zip(&graph.terminals) {
            let Some((_, sink)) = terminals.filter(|&(_, sink)| search.distance(sink).is_finite()) else {
                continue;
            };
            let end = search.path(sink);
            for branch in &search.tree.branches[sums.len()..] {
                let (before, own) = (sums[branch.parent as usize], amounts[branch.arc as usize]);
                sums.push([0, 1, 2].map(|k| before[k] + own[k]));
            }
            let [time, distance, toll] = sums[end as usize];
            *entry = [search.distance(sink), time, distance, toll];
        }
    });
    let [cost, time, distance, toll] =
        [0, 1, 2, 3].map(|k| DMatrix::from_fn(count, count, |i, j| if i == j { 0.0 } else { rows[i][j][k] }));
    Ok(Skims { zones: graph.zones.ids.clone(), cost, time, distance, toll })
}
