// The dual step of groups that lie in layers: a thread for each group, so all reads are coalesced.
//
// words: the groups, the entries of y, and whether there is a centre. constant 0: the reach.

@group(0) @binding(1) var<storage, read> image: array<real>;
@group(0) @binding(2) var<storage, read> centre: array<real>;
@group(0) @binding(3) var<storage, read> lengths: array<real>;
@group(0) @binding(4) var<storage, read> radii: array<real>;
@group(0) @binding(5) var<storage, read_write> y: array<real>;

fn moved(index: u32, step: real) -> real {
    if word(2u) == 0u {
        return y[index] - step * image[index];
    }
    return y[index] - step * (image[index] - centre[index]);
}

@compute @workgroup_size(WORKGROUP)
fn layered_step(place: Place) {
    let group = thread_index(place);
    if group >= word(0u) {
        return;
    }
    var square = ZERO;
    for (var index = group; index < word(1u); index += word(0u)) {
        let own = moved(index, lengths[group]);
        square += own * own;
    }
    let size = sqrt(square);
    let share = select(ONE, radii[group] / max(size, TINY), size > radii[group]);
    for (var index = group; index < word(1u); index += word(0u)) {
        y[index] += constant(0u) * (share * moved(index, lengths[group]) - y[index]);
    }
}
