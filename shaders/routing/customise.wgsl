// The cost of every way, level by level from the bottom up.
//
// A panel's rows end in the same edges, so one search serves all of them. Neighbouring threads take
// neighbouring edges of a row, and so read neighbouring costs in each lower row.

// The depth of each edge's higher end.
@group(0) @binding(2) var<storage, read> depths: array<u32>;
// For each node, the lower panels that lead to it: the last node of each, with its edge.
@group(0) @binding(3) var<storage, read> sources: array<vec2<u32>>;
// By level: edges with their lower ends, or the first and last node of panels.
@group(0) @binding(4) var<storage, read> schedule: array<vec2<u32>>;
// The first arc of each way, and from word 2 on the next arc after each arc.
@group(0) @binding(5) var<storage, read> arcs: array<u32>;
@group(0) @binding(6) var<storage, read> arc_costs: array<real>;
@group(0) @binding(7) var<storage, read_write> costs: array<vec2<real>>;
@group(0) @binding(8) var<storage, read_write> halves: array<vec4<u32>>;

// Both ways of an edge.
struct Best {
    costs: vec2<real>,
    halves: vec4<u32>,
}

// Tries the ways round by each node of a panel, from `last` down. Its edges to the two ends are given.
fn by_panel(last: u32, to_lower: u32, to_higher: u32, best: ptr<function, Best>) {
    var edges = vec2(to_lower, to_higher);
    var length = nodes[last + 1u].edges - nodes[last].edges;
    for (var row = nodes[last].panel; row <= last; row++) {
        let round = costs[edges.x].y + costs[edges.y].x;
        if round < (*best).costs.x {
            (*best).costs.x = round;
            (*best).halves = vec4(2u * edges.x + 1u, 2u * edges.y, (*best).halves.zw);
        }
        let back = costs[edges.y].y + costs[edges.x].x;
        if back < (*best).costs.y {
            (*best).costs.y = back;
            (*best).halves = vec4((*best).halves.xy, 2u * edges.y + 1u, 2u * edges.x);
        }
        edges -= vec2(length);
        length++;
    }
}

struct Cheapest {
    cost: real,
    arc: u32,
}

// Of the arcs that go along a way.
fn cheapest_arc(way: u32) -> Cheapest {
    var cheapest = Cheapest(HUGE, NONE);
    for (var arc = arcs[way]; arc != NONE; arc = arcs[word(2u) + arc]) {
        if arc_costs[arc] < cheapest.cost {
            cheapest = Cheapest(arc_costs[arc], arc);
        }
    }
    return cheapest;
}

// A thread for each edge of a level: its own arcs, and the ways round by lower panels.
@compute @workgroup_size(WORKGROUP)
fn from_below(place: Place) {
    let index = item(place);
    if index == NONE {
        return;
    }
    let edge = schedule[index].x;
    let node = schedule[index].y;
    let there = cheapest_arc(2u * edge);
    let back = cheapest_arc(2u * edge + 1u);
    var best = Best(vec2(there.cost, back.cost), vec4(there.arc, NONE, back.arc, NONE));
    let depth = depths[edge];
    for (var k = nodes[node].sources; k < nodes[node + 1u].sources; k++) {
        let source = sources[k];
        var low = source.y;
        var high = nodes[source.x + 1u].edges;
        while high - low > 1u {
            let middle = (low + high) / 2u;
            if depths[middle] >= depth {
                low = middle;
            } else {
                high = middle;
            }
        }
        if depths[low] == depth {
            by_panel(source.x, source.y, low, &best);
        }
    }
    costs[edge] = best.costs;
    halves[edge] = best.halves;
}

// A team for each panel of a level: row after row, the ways round by the panel's own lower rows. Word 2
// is the most rows in any of them.
@compute @workgroup_size(WORKGROUP)
fn within_panels(place: Place) {
    let index = item(place);
    let panel = select(vec2(0u), schedule[min(index, word(1u) - 1u)], index != NONE);
    for (var step = 1u; step < word(2u); step++) {
        let node = panel.x + step;
        if node <= panel.y {
            let first = nodes[node].edges;
            let length = nodes[node + 1u].edges - first;
            for (var edge = first + place.local % LANES; edge < first + length; edge += LANES) {
                var best = Best(costs[edge], halves[edge]);
                by_panel(node - 1u, first - length - 1u, edge - length, &best);
                costs[edge] = best.costs;
                halves[edge] = best.halves;
            }
        }
        storageBarrier();
    }
}
