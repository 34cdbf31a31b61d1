//! All-or-nothing flows on a GPU. The hierarchy and the trips stay there: only costs go in, and flows come out.

mod panels;
mod trips;

use std::ops::Range;

use panels::{Layout, Level};
use trips::{TILE, Trips};

use super::search::side;
use super::{Hierarchy, NONE, Origin, Terminals};
use crate::backend::gpu::program::{CLIMB, COLLECT, DESCEND, FROM_BELOW, MEET, UNPACK, WITHIN_PANELS};
use crate::backend::gpu::{Buffer, Program, Stream, WORKGROUP, Work};

/// The threads that share a row of the hierarchy.
const TEAM: usize = 64;
/// The work of a dispatch, in entries read: some hundredths of a second on a slow GPU.
const LONGEST_DISPATCH: usize = 1 << 26;
/// Some drivers end a thread's loops after 65,535 trips in all.
const MOST_TRIPS: usize = 50_000;

pub(crate) struct DeviceSearch<'a> {
    stream: &'a Stream,
    levels: Vec<Level>,
    trips: Vec<Trips>,
    sizes: Sizes,
    // The buffers, under their names in the shaders.
    nodes: Buffer,
    depths: Buffer,
    sources: Buffer,
    edges: Buffer,
    panels: Buffer,
    arcs: Buffer,
    ends: Buffer,
    costs: Buffer,
    halves: Buffer,
    distances: Buffer,
    steps: Buffer,
    loads: Buffer,
    flows: Buffer,
}

#[derive(Clone, Copy)]
struct Sizes {
    nodes: usize,
    arcs: usize,
    ways: usize,
    zones: usize,
    height: usize,
    /// The edges that all climbs take.
    climbed: usize,
}

impl<'a> DeviceSearch<'a> {
    /// For classes with these origins. It gives nothing if they exceed the device's limits.
    pub fn new(
        stream: &'a Stream,
        hierarchy: &Hierarchy,
        terminals: &Terminals,
        arcs: usize,
        classes: &[&[Origin]],
    ) -> Option<Self> {
        let (mut order, mut places): (Vec<usize>, _) =
            ((0..terminals.len()).collect(), vec![0; terminals.len()]);
        order.sort_by_cached_key(|&zone| terminals[zone]);
        order.iter().enumerate().for_each(|(place, &zone)| places[zone] = place);
        let sorted: Vec<_> = order.iter().map(|&zone| terminals[zone]).collect();
        let (layout, ends) = (Layout::new(hierarchy, arcs), [side(&sorted, 0), side(&sorted, 1)].concat());
        let climb = |&end: &u32| {
            hierarchy.ancestors(end).map(|node| hierarchy.above.of(node as usize).len()).sum::<usize>()
        };
        let climbs: Vec<usize> = ends.iter().filter(|&&end| end != NONE).map(climb).collect();
        let (ways, zones, height) = (2 * hierarchy.edges(), terminals.len(), hierarchy.height());
        let (entries, real) = (ends.len() * height, stream.real.bytes());
        let longest = layout.longest.max(4 * height + climbs.iter().max().unwrap_or(&0) / TEAM);
        let largest =
            (arcs + ways + entries).max(zones * zones).max(classes.len() * arcs).max(3 * hierarchy.nodes());
        (longest <= MOST_TRIPS && 8 * largest as u64 <= stream.connection.adapter.binding_bytes).then(|| {
            Self {
                stream,
                trips: classes.iter().map(|origins| Trips::new(stream, origins, &places)).collect(),
                sizes: Sizes {
                    nodes: hierarchy.nodes(),
                    arcs,
                    ways,
                    zones,
                    height,
                    climbed: climbs.iter().sum(),
                },
                nodes: stream.upload(&layout.nodes),
                depths: stream.upload(&hierarchy.above.items),
                sources: stream.upload(&layout.sources),
                edges: stream.upload(&layout.edges),
                panels: stream.upload(&layout.panels),
                arcs: stream.upload(&layout.arcs),
                ends: stream.upload(&ends),
                costs: stream.allocate(real * ways),
                halves: stream.allocate(8 * ways),
                distances: stream.allocate(real * entries),
                steps: stream.allocate(8 * entries),
                loads: stream.allocate(8 * (arcs + ways + entries)),
                flows: stream.allocate(8 * classes.len() * arcs),
                levels: layout.levels,
            }
        })
    }

    /// The rounding of its costs.
    pub fn epsilon(&self) -> f64 {
        self.stream.real.epsilon()
    }

    /// Does `work` on these items with `work.threads` for each, in as many dispatches as keep them all short.
    fn run(
        &self,
        program: &'static Program,
        items: Range<usize>,
        work: Work,
        buffers: &[&Buffer],
        words: &[usize],
    ) {
        let each = items.len().div_ceil(work.length().div_ceil(LONGEST_DISPATCH).max(1)).max(1);
        for first in items.clone().step_by(each) {
            let count = each.min(items.end - first);
            let part = |whole: usize| (whole * count).div_ceil(items.len());
            let own = Work {
                threads: work.threads * count,
                matrix: part(work.matrix),
                vectors: part(work.vectors),
                multiply_adds: work.multiply_adds.map(|(real, whole)| (real, part(whole))),
            };
            let words = [&[first, first + count], words].concat();
            self.stream.dispatch(program.in_teams_of(work.threads), own, buffers, &words, &[]);
        }
    }

    /// Labels every zone under these costs of the arcs, of which the typical one is near 1.
    pub fn search(&self, costs: &[f64]) {
        let Sizes { nodes, arcs, ways, zones, height, climbed } = self.sizes;
        let arc_costs = self.stream.upload_reals(&[costs]);
        let with = |schedule| {
            [
                &self.nodes,
                &self.depths,
                &self.sources,
                schedule,
                &self.arcs,
                &arc_costs,
                &self.costs,
                &self.halves,
            ]
        };
        for Level { edges, panels, most_rows, reads } in &self.levels {
            let own = 13 * edges.len() + (2 * arcs * edges.len()).div_ceil(ways.max(1) / 2 + 1);
            let work = Work { threads: 1, matrix: reads[0], vectors: own, multiply_adds: None };
            self.run(&FROM_BELOW, edges.clone(), work, &with(&self.edges), &[ways]);
            if *most_rows > 1 {
                let work = Work { threads: TEAM, matrix: reads[1], ..Work::default() };
                self.run(&WITHIN_PANELS, panels.clone(), work, &with(&self.panels), &[*most_rows]);
            }
        }
        // An edge is a cost and a depth, like a sparse entry. It reads a distance, and at times writes one with its step.
        let work = Work {
            threads: TEAM,
            matrix: climbed,
            vectors: 2 * climbed + 16 * zones * height,
            multiply_adds: None,
        };
        let buffers = [&self.nodes, &self.depths, &self.costs, &self.ends, &self.distances, &self.steps];
        self.run(&CLIMB, 0..2 * zones, work, &buffers, &[height, zones, nodes]);
    }

    /// Puts a class on the paths of the last search. The counts are those if every load is more than 0.
    pub fn load(&self, class: usize) {
        let (Sizes { arcs, ways, zones, height, .. }, Trips { origins, table, hubs, depths, .. }) =
            (self.sizes, &self.trips[class]);
        let run = |program, items, work, pairs, words: &[usize]| {
            let buffers = [&self.nodes, &self.distances, hubs, pairs, &self.panels, &self.loads, &self.flows];
            self.run(program, items, work, &buffers, &[&[arcs, arcs + ways, height], words].concat());
        };
        let vectors = |threads, vectors| Work { threads, vectors, ..Work::default() };
        let tiles = origins.len().div_ceil(TILE) * zones.div_ceil(TILE);
        let (fetched, pairs) = (2 * TILE * depths, TILE * TILE * tiles);
        let work = Work {
            multiply_adds: Some((self.stream.real, TILE * TILE * depths)),
            ..vectors(WORKGROUP, fetched + 6 * pairs)
        };
        run(&MEET, 0..tiles, work, table, &[zones, origins.start, origins.len(), tiles]);
        run(&DESCEND, 0..2 * zones, vectors(1, 14 * zones * height), &self.steps, &[]);
        for level in self.levels.iter().rev() {
            run(
                &UNPACK,
                level.panels.clone(),
                vectors(TEAM, 14 * level.edges.len()),
                &self.halves,
                &[level.most_rows],
            );
        }
        run(&COLLECT, 0..arcs, vectors(1, 3 * arcs), &self.halves, &[class * arcs]);
    }

    /// The flows of every class as it was last loaded, unless the device has failed.
    pub fn flows(&self) -> Option<Vec<Vec<f64>>> {
        let arcs = self.sizes.arcs;
        let bytes = self.stream.read(&[(&self.flows, 8 * self.trips.len() * arcs)])?;
        let of_class = |(class, trips): (usize, &Trips)| {
            let loads = &bytes.as_chunks().0[class * arcs..][..arcs];
            loads.iter().map(|&load| i64::from_le_bytes(load) as f64 * trips.unit).collect()
        };
        Some(self.trips.iter().enumerate().map(of_class).collect())
    }
}
