//! Between the stores, which run over a graph's arcs, and routes, which name only links and zones.

use std::collections::HashMap;

use rayon::prelude::*;

use super::store::{Path, Store};
use crate::traffic::instance::{Instance, Travellers};
use crate::traffic::routes::{Bush, End, Routes, Step};
use crate::traffic::search::Origin;

pub(super) fn routes(instance: &Instance, stores: &[Vec<Store>]) -> Routes {
    let links = instance.graph.links();
    let of_class = |(class, stores): (&Travellers, &Vec<Store>)| {
        class
            .origins
            .par_iter()
            .zip(stores)
            .map(|(origin, store)| bush(origin, store, links, class.equivalent))
            .collect()
    };
    Routes {
        links,
        zones: instance.graph.zones.ids.clone(),
        classes: instance.classes.iter().zip(stores).map(of_class).collect(),
    }
}

fn bush(origin: &Origin, store: &Store, links: usize, equivalent: f64) -> Bush {
    let (mut steps, mut places) =
        (Vec::with_capacity(store.steps.len()), Vec::with_capacity(store.steps.len()));
    for step in &store.steps {
        let parent = places.get(step.parent as usize).copied().unwrap_or(0);
        let is_link = (step.link as usize) < links;
        places.push(if is_link { steps.len() as u32 } else { parent });
        steps.extend(is_link.then_some(Step { parent, ..*step }));
    }
    let mut ends = Vec::with_capacity(store.paths.len());
    for (index, pair) in (0..).zip(&origin.pairs) {
        let used = store.paths_of(index).iter().filter(|path| path.flow > 0.0);
        ends.extend(used.map(|path| End {
            zone: pair.zone,
            step: places[path.end as usize],
            trips: path.flow / equivalent,
        }));
    }
    Bush { origin: origin.zone, steps, ends }
}

/// Each pair's earlier paths that are still open to it, with its trips in the same proportions.
/// `links` has the present index of each earlier link.
pub(super) fn stores(
    instance: &Instance,
    class: &Travellers,
    bushes: &[Bush],
    routes: &Routes,
    links: &[Option<u32>],
) -> Vec<Store> {
    let zones: Vec<Option<u32>> = routes.zones.iter().map(|zone| instance.graph.zones.find(zone)).collect();
    let bushes: HashMap<u32, &Bush> =
        bushes.iter().filter_map(|bush| Some((zones[bush.origin as usize]?, bush))).collect();
    let costs = class.costs(&vec![0.0; instance.arcs()]);
    let open: Vec<Option<u32>> =
        links.iter().map(|link| link.filter(|&link| costs[link as usize].is_finite())).collect();
    let store = |origin: &Origin| {
        bushes
            .get(&origin.zone)
            .map_or_else(|| Store::new(origin), |bush| store(instance, origin, bush, &zones, &open))
    };
    class.origins.par_iter().map(store).collect()
}

fn store(
    instance: &Instance,
    origin: &Origin,
    bush: &Bush,
    zones: &[Option<u32>],
    links: &[Option<u32>],
) -> Store {
    let (graph, mut store, mut joined) = (&instance.graph, Store::new(origin), HashMap::new());
    let push = |steps: &mut Vec<Step>, step: Step| {
        steps.push(step);
        steps.len() as u32 - 1
    };
    // The step at which the path that ends at `parent` goes on to `node`, without a link.
    let mut reach = |steps: &mut Vec<Step>, parent: u32, node: u32| {
        let here = if parent == 0 { origin.node } else { graph.ends[steps[parent as usize].link as usize].1 };
        let arc = graph.between(here, node)?;
        Some(arc.map_or(parent, |link| {
            *joined.entry((parent, link)).or_insert_with(|| push(steps, Step { parent, link }))
        }))
    };
    store.steps.reserve(bush.steps.len());
    let mut places = Vec::with_capacity(bush.steps.len());
    places.push(Some(0));
    for step in &bush.steps[1..] {
        let place = places[step.parent as usize].zip(links[step.link as usize]).and_then(|(parent, link)| {
            let parent = reach(&mut store.steps, parent, graph.ends[link as usize].0)?;
            Some(push(&mut store.steps, Step { parent, link }))
        });
        places.push(place);
    }
    let mut ends: Vec<_> = bush
        .ends
        .iter()
        .filter_map(|end| Some((zones[end.zone as usize]?, places[end.step as usize]?, end.trips)))
        .collect();
    ends.sort_by_key(|end| end.0);
    let mut ends = ends.into_iter().peekable();
    for (index, pair) in origin.pairs.iter().enumerate() {
        let first = store.paths.len();
        while let Some((zone, step, flow)) = ends.next_if(|end| end.0 <= pair.zone) {
            let end = (zone == pair.zone).then(|| reach(&mut store.steps, step, pair.destination)).flatten();
            store.paths.extend(end.map(|end| Path { end, flow }));
        }
        let total: f64 = store.paths[first..].iter().map(|path| path.flow).sum();
        store.paths[first..].iter_mut().for_each(|path| path.flow = pair.trips * (path.flow / total));
        store.starts[index + 1] = store.paths.len() as u32;
    }
    store
}
