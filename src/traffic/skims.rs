//! What the best path between every two zones takes.

use nalgebra::DMatrix;

use super::graph::Graph;
use super::instance::Travellers;
use super::law::Law;
use super::routing::{Pair, Tracer};
use super::segments::{Builder, Segments};
use super::{Assignment, Id, Routes, Scenario};
use crate::error::{Result, ensure};
use crate::halt::Halt;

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
    /// The mean time, distance and toll of the pair's trips, if the assignment has routes. They are unique if those are
    /// proportional. A pair without trips has the values of its cheapest path.
    pub means: Option<[DMatrix<f64>; 3]>,
    /// For each of [`Scenario::skimmed`], its sum under its name and, if there are routes, its mean as `mean_NAME`.
    pub attributes: Vec<(String, DMatrix<f64>)>,
}

/// The time of each arc in an assignment, and the time that paths are chosen by.
pub(super) fn arc_times(graph: &Graph, assignment: &Assignment) -> [Vec<f64>; 2] {
    let mut real = [&assignment.times[..], &graph.penalties].concat();
    let mut chosen_by = real.clone();
    chosen_by.iter_mut().zip(&assignment.marginal_tolls).for_each(|(time, toll)| *time += toll);
    for turn in &graph.delayed {
        let law = Law {
            shape: turn.delay.shape(),
            preload: 0.0,
            is_marginal: !assignment.marginal_tolls.is_empty(),
        };
        let flow = assignment.turns.get(&turn.links).map_or(0.0, |own| own.0);
        (real[turn.arc], chosen_by[turn.arc]) = (law.real_time(flow), law.time_and_slope(flow).0);
    }
    [real, chosen_by]
}

/// The skims of the class with this index, at the times of one of the scenario's assignments.
pub fn skims(scenario: &Scenario, assignment: &Assignment, class: usize) -> Result<Skims> {
    let (network, graph) = (&scenario.network, Graph::new(scenario, &Halt::default()));
    ensure!(class < scenario.classes.len(), "there is no class of index {class}");
    ensure!(assignment.times.len() == graph.links(), "the assignment is of another network");
    let (index, class, count) = (class, &scenario.classes[class], graph.terminals.len());
    let bytes = 64 + 16 * scenario.skimmed.len();
    crate::memory::require(format_args!("skims of {count} zones"), (bytes * count * count) as f64)?;
    for (name, values) in &scenario.skimmed {
        ensure!(
            values.len() == graph.links() && values.iter().all(|value| value.is_finite()),
            "the skim of `{name}` needs a finite number for each of the {} links",
            graph.links()
        );
    }
    let [times, chosen_by] = arc_times(&graph, assignment);
    let costs = Travellers::new(class, network, &graph)?.costs(&chosen_by);

    let (search, mut builder) = (graph.search(costs.clone()), Builder::new(Segments::new(costs.len())));
    let (mut tracer, mut paths) =
        (Tracer::new(&search, &mut builder, None), Vec::with_capacity(count * count));
    for zone in 0..count as u32 {
        let origin =
            graph.origin(zone, (0..count as u32).map(|zone| Pair { zone, hubs: 0, trips: 0.0 }).collect());
        for (pair, distance) in
            origin.pairs.iter().zip(search.distances(std::slice::from_ref(&origin)).concat())
        {
            paths.push(
                distance.is_finite().then(|| tracer.path(zone, pair, search.hub(zone, pair, distance))),
            );
        }
    }
    // Of an amount that the first arcs have.
    let along = |segments: &Segments, amounts: &[f64]| {
        segments.means(amounts.iter().copied().chain(std::iter::repeat(0.0)).take(segments.arcs).collect())
    };
    let cheapest = |amounts: &[f64]| {
        let sums = along(&builder.segments, amounts);
        let sum = |[first, second]: [u32; 2]| sums[first as usize] + sums[second as usize];
        DMatrix::from_fn(count, count, |i, j| {
            if i == j { 0.0 } else { paths[i * count + j].map_or(f64::INFINITY, sum) }
        })
    };
    let routes = assignment.routes.as_deref().filter(|routes| routes.zones == graph.zones.ids);
    let mean = |routes: &Routes, amounts: &[f64], cheapest: &DMatrix<f64>| {
        average(routes, index, &along(&routes.segments, amounts), cheapest.clone())
    };

    let lengths = Vec::from_iter(network.links().iter().map(|link| link.length));
    let tolls = Vec::from_iter((0..lengths.len()).map(|link| class.toll(network, link)));
    let [cost, time, distance, toll] = [&costs, &times, &lengths, &tolls].map(|amounts| cheapest(amounts));
    let means = routes.map(|routes| {
        let times = [&assignment.times[..], &routes.penalties].concat();
        [(&times, &time), (&lengths, &distance), (&tolls, &toll)].map(|own| mean(routes, own.0, own.1))
    });
    let mut attributes = Vec::new();
    for (name, values) in &scenario.skimmed {
        let sums = cheapest(values);
        let means = routes.map(|routes| (format!("mean_{name}"), mean(routes, values, &sums)));
        attributes.extend([(name.clone(), sums)].into_iter().chain(means));
    }
    Ok(Skims { zones: graph.zones.ids.clone(), cost, time, distance, toll, means, attributes })
}

/// Sets the entry of each pair that has trips to their mean of a sum that each segment has.
fn average(routes: &Routes, class: usize, sums: &[f64], mut means: DMatrix<f64>) -> DMatrix<f64> {
    for bundle in routes.bundles(class) {
        for ends in bundle.ends.chunk_by(|a, b| a.zone == b.zone) {
            let [total, trips] = ends
                .iter()
                .fold([0.0; 2], |[total, trips], end| [total + end.total(sums), trips + end.trips]);
            means[(bundle.origin as usize, ends[0].zone as usize)] = total / trips;
        }
    }
    means
}
