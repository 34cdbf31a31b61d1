//! Path flows that do not depend on how the equilibrium was found.
//!
//! Link flows leave open who takes which of two equally good roads. Here each pair gets *all* its shortest paths,
//! as forks, and [`entropy`] shares the trips among them.

use super::store::{Path, Prices, Store};
use super::{Paths, entropy};
use crate::halt::Halt;
use crate::method::Assessment;
use crate::parallel;
use crate::traffic::Routes;
use crate::traffic::instance::{Flows, Instance, Travellers};
use crate::traffic::law::Shape;
use crate::traffic::routing::{Origin, Search, Tracer};
use crate::traffic::segments::Builder;

/// A path counts as shortest within this many times the mean trip's excess cost, so all but a thousandth of
/// the trips are on such paths. The slack stays between two shares of the mean trip's cost.
const SLACK: f64 = 1e3;
const SLACK_SHARES: [f64; 2] = [1e-9, 1e-4];
/// The relative error in a link's flow to aim for, unless the tolerance needs less; and the most that will do.
const GOAL: f64 = 1e-7;
const MOST_ERROR: f64 = 1e-5;

/// A pair's flow on its paths that count as shortest, and its other paths, which stay as they are.
fn split(paths: &[Path], prices: &Prices, slack: f64) -> (Vec<Path>, Vec<Path>) {
    let least = paths.iter().map(|path| prices.cost(path)).fold(f64::INFINITY, f64::min);
    paths.iter().filter(|path| path.flow > 0.0).partition(|path| prices.cost(path) <= least + slack)
}

fn with_all_shortest(
    (origin, distances): (&Origin, Vec<f64>),
    [shortest, others]: &[Store; 2],
    (search, tracer): (&Search<'_>, &mut Tracer<'_>),
    slack: f64,
) -> Store {
    let mut store = Store::new(origin);
    for ((index, pair), distance) in (0..).zip(&origin.pairs).zip(distances) {
        let flow: f64 = shortest.paths_of(index).iter().map(|path| path.flow).sum();
        if flow > 0.0 {
            let ways: Vec<_> = search
                .hubs(origin.zone, pair, distance + slack)
                .map(|hub| tracer.path(origin.zone, pair, hub))
                .collect();
            let halves = if let [only] = ways[..] {
                only
            } else {
                let joined: Vec<u32> = ways.into_iter().map(|halves| tracer.builder.join(halves)).collect();
                [tracer.builder.any_of(&joined), tracer.builder.segments.nothing()]
            };
            store.paths.push(Path { halves, flow });
        }
        store.paths.extend(others.paths_of(index));
        store.starts[index as usize + 1] = store.paths.len() as u32;
    }
    store
}

impl Paths {
    /// The same link flows on proportional paths, and the flows of each class on those, if they can be found.
    pub fn proportional(
        &self,
        instance: &Instance,
        (assessment, tolerance): (&Assessment, f64),
        halt: &Halt,
    ) -> Option<(Flows, Routes)> {
        let (volumes, segments) = (instance.volumes(&self.flows), &self.builder.segments);
        let (times, vehicles) =
            (instance.times(&volumes), instance.classes.iter().map(Travellers::vehicles).sum::<f64>());
        let slack = (SLACK * assessment.gap / assessment.scale).clamp(SLACK_SHARES[0], SLACK_SHARES[1])
            * assessment.scale
            / vehicles;
        let of_class = |(class, stores): (&Travellers, &Vec<Store>)| -> Vec<[Store; 2]> {
            let prices = Prices::new(segments, class, &times);
            let of_origin = |origin: &Origin, store: &Store| {
                let mut parts = [Store::new(origin), Store::new(origin)];
                for index in 0..origin.pairs.len() {
                    for (part, paths) in parts.iter_mut().zip(<[_; 2]>::from(split(
                        store.paths_of(index as u32),
                        &prices,
                        slack,
                    ))) {
                        part.paths.extend(paths);
                        part.starts[index + 1] = part.paths.len() as u32;
                    }
                }
                parts
            };
            parallel::map(stores.len(), |row| of_origin(&class.origins[row], &stores[row]))
        };
        let parts: Vec<_> = instance.classes.iter().zip(&self.stores).map(of_class).collect();
        let paths_of = |part: usize| {
            parts
                .iter()
                .flatten()
                .flat_map(move |parts| &parts[part].paths)
                .map(|path| (path.halves, path.flow))
        };
        // The equilibrium does not fix the flow of a turn whose time is constant, nor that of a way into a zone.
        let is_free = |arc: usize| {
            arc >= instance.graph.links() && matches!(instance.laws[arc].shape, Shape::Constant(_))
        };
        let loads = segments.load(paths_of(0));
        let targets = &Vec::from_iter((0..instance.arcs()).map(|arc| (!is_free(arc)).then_some(loads[arc])));

        // No path may use a link that is to stay empty.
        let open: Vec<f64> = times
            .iter()
            .zip(targets)
            .map(|(&time, &target)| if target == Some(0.0) { f64::INFINITY } else { time })
            .collect();
        let (mut builder, mut stores) =
            (Builder::new(segments.clone()), Vec::from_iter(parts.iter().map(|_| Vec::new())));
        for (search, alike) in instance.searches(&open) {
            let mut tracer = Tracer::new(&search, &mut builder, Some(slack));
            for &class in alike {
                let origins = &instance.classes[class].origins;
                let origins = origins.iter().zip(search.distances(origins)).zip(&parts[class]);
                stores[class] = origins
                    .map(|(origin, parts)| with_all_shortest(origin, parts, (&search, &mut tracer), slack))
                    .collect();
            }
        }
        let mut entering = vec![0.0; builder.segments.len()];
        for (store, [shortest, _]) in stores.iter().flatten().zip(parts.iter().flatten()) {
            for pair in (0..store.starts.len() - 1).filter(|&pair| !shortest.span(pair).is_empty()) {
                let path = store.paths_of(pair as u32)[0];
                path.halves.into_iter().for_each(|half| entering[half as usize] += path.flow);
            }
        }
        // The classes will be fitted to the link flows, and must still conserve their trips to the tolerance.
        let goal = (0.3 * tolerance * vehicles
            / targets.iter().flatten().copied().fold(f64::MIN_POSITIVE, f64::max))
        .clamp(3.0 * entropy::ROUNDING, GOAL);
        let error = entropy::maximise(&mut builder.segments, entering, (targets, goal), halt);
        log::debug!(
            "proportional paths, within {slack:.1e} of the shortest, miss a link's flow by {error:.1e}"
        );

        let mut paths = Self { builder, in_use: 0, stores, flows: Vec::new() };
        paths.load();
        for (arc, total) in
            instance.volumes(&paths.flows).into_iter().enumerate().filter(|own| !is_free(own.0))
        {
            let shares = if total > 0.0 {
                paths.flows.iter().map(|flows| flows[arc] / total).collect()
            } else {
                Vec::new()
            };
            for (class, flows) in paths.flows.iter_mut().enumerate() {
                flows[arc] = shares.get(class).map_or(self.flows[class][arc], |share| share * volumes[arc]);
            }
        }
        (error <= MOST_ERROR).then(|| (std::mem::take(&mut paths.flows), paths.routes(instance)))
    }
}
