//! Between the stores, which belong to one graph, and routes, which name only links and zones.

use std::collections::HashMap;

use super::store::{Path, Store};
use crate::order::sort_by_number;
use crate::parallel;
use crate::traffic::graph::Graph;
use crate::traffic::instance::{Instance, Travellers};
use crate::traffic::routes::{Bundle, End, Routes};
use crate::traffic::routing::Origin;
use crate::traffic::segments::{Builder, Segments};

pub(super) fn routes(instance: &Instance, segments: &Segments, stores: &[Vec<Store>]) -> Routes {
    let paths = stores.iter().flatten().flat_map(|store| &store.paths).filter(|path| path.flow > 0.0);
    let (segments, numbers) = segments.only(paths.flat_map(|path| path.halves));
    let of_class = |(class, stores): (&Travellers, &Vec<Store>)| {
        let bundle = |origin: &Origin, store: &Store| {
            let mut ends = Vec::with_capacity(store.paths.len());
            for (index, pair) in (0..).zip(&origin.pairs) {
                ends.extend(store.paths_of(index).iter().filter(|path| path.flow > 0.0).map(|path| End {
                    zone: pair.zone,
                    halves: path.halves.map(|half| numbers[half as usize]),
                    trips: path.flow / class.equivalent,
                }));
            }
            Bundle { origin: origin.zone, ends }
        };
        let mut bundles = parallel::map(stores.len(), |row| bundle(&class.origins[row], &stores[row]));
        bundles.sort_by_key(|bundle| bundle.origin);
        bundles
    };
    let Graph { penalties, zones, .. } = &instance.graph;
    let classes = instance.classes.iter().zip(stores).map(of_class).collect();
    Routes { segments, penalties: penalties.clone(), zones: zones.ids.clone(), classes, basis: None }
}

/// What has become of an earlier segment.
#[derive(Clone, Copy, Default)]
enum Stretch {
    /// It has no link.
    #[default]
    Empty,
    Open {
        segment: u32,
        from: u32,
        to: u32,
    },
    /// One of its links is gone, or one of its turns banned.
    Closed,
}

impl Stretch {
    fn at(node: u32, builder: &Builder) -> Self {
        Self::Open { segment: builder.segments.nothing(), from: node, to: node }
    }

    /// With the arc between them, if they need one.
    fn then(self, next: Self, graph: &Graph, builder: &mut Builder) -> Self {
        match (self, next) {
            (Self::Empty, only) | (only, Self::Empty) => only,
            (
                Self::Open { segment: first, from, to: here },
                Self::Open { segment: second, from: there, to },
            ) => graph.between(here, there).map_or(Self::Closed, |arc| {
                let first = arc.map_or(first, |arc| builder.join([first, arc]));
                Self::Open { segment: builder.join([first, second]), from, to }
            }),
            _ => Self::Closed,
        }
    }
}

/// Each pair's earlier paths that are still open to it, with its trips in the same proportions.
/// `links` has the present index of each earlier link.
pub(super) fn stores(
    instance: &Instance,
    routes: &Routes,
    links: &[Option<u32>],
    builder: &mut Builder,
) -> Vec<Vec<Store>> {
    let (graph, routes) = (&instance.graph, routes.basis.as_deref().unwrap_or(routes));
    let zones: Vec<Option<u32>> = routes.zones.iter().map(|zone| graph.zones.find(zone)).collect();
    let of_link = |link: &Option<u32>| {
        link.map_or(Stretch::Closed, |segment| {
            let (from, to) = graph.ends[segment as usize];
            Stretch::Open { segment, from, to }
        })
    };
    let mut stretches: Vec<Stretch> = links.iter().map(of_link).collect();
    routes.segments.extend(&mut stretches, |_, [first, second]| first.then(*second, graph, builder));

    let of_class = |(index, class): (usize, &Travellers)| {
        let earlier = routes.of_class(index, instance.classes.len()).iter();
        let bundles: HashMap<u32, &Bundle> =
            earlier.filter_map(|bundle| Some((zones[bundle.origin as usize]?, bundle))).collect();
        let costs = builder.segments.means(class.costs(&vec![0.0; instance.arcs()]));
        let is_barred = |stretch: &Stretch| matches!(stretch, Stretch::Open { segment, .. } if costs[*segment as usize].is_infinite());
        let mut recall = |origin: &Origin, end: &End| {
            let (zone, [first, second]) =
                (zones[end.zone as usize]?, end.halves.map(|half| stretches[half as usize]));
            let (source, sink) =
                (graph.terminals[origin.zone as usize]?[0], graph.terminals[zone as usize]?[1]);
            if is_barred(&first) || is_barred(&second) {
                return None;
            }
            let first = Stretch::at(source, builder).then(first, graph, builder);
            let second = second.then(Stretch::at(sink, builder), graph, builder);
            let Stretch::Open { from, segment, .. } = second else { return None };
            let middle = if let Stretch::Open { to, .. } = first { graph.between(to, from)? } else { None };
            middle.is_none_or(|arc| costs[arc as usize].is_finite()).then_some(())?;
            let Stretch::Open { segment: first, .. } = first.then(Stretch::at(from, builder), graph, builder)
            else {
                return None;
            };
            Some((zone, Path { halves: [first, segment], flow: end.trips }))
        };
        let of_origin = |origin: &Origin| {
            let ends = bundles.get(&origin.zone).map_or(&[][..], |bundle| &bundle.ends);
            store(origin, ends.iter().filter_map(|end| recall(origin, end)).collect())
        };
        class.origins.iter().map(of_origin).collect()
    };
    instance.classes.iter().enumerate().map(of_class).collect()
}

fn store(origin: &Origin, mut paths: Vec<(u32, Path)>) -> Store {
    sort_by_number(&mut paths, |path| path.0.into());
    let (mut store, mut paths) = (Store::new(origin), paths.into_iter().peekable());
    for (index, pair) in origin.pairs.iter().enumerate() {
        let first = store.paths.len();
        while let Some((zone, path)) = paths.next_if(|path| path.0 <= pair.zone) {
            store.paths.extend((zone == pair.zone).then_some(path));
        }
        let total: f64 = store.paths[first..].iter().map(|path| path.flow).sum();
        store.paths[first..].iter_mut().for_each(|path| path.flow = pair.trips * (path.flow / total));
        store.starts[index + 1] = store.paths.len() as u32;
    }
    store
}
