// The twin of `map_reduce` for devices with subgroup operations, which needs one barrier and not two.
// The host appends `fold_subgroup`, which combines the shares of a subgroup's threads.

@compute @workgroup_size(WORKGROUP)
fn map_reduce_in_subgroups(
    place: Place,
    @builtin(subgroup_id) subgroup: u32,
    @builtin(num_subgroups) subgroups: u32,
    @builtin(subgroup_invocation_id) lane: u32,
) {
    let totals = fold_subgroup(sweep(place));
    if lane == 0u {
        folded[subgroup] = totals;
    }
    workgroupBarrier();
    if place.local == 0u {
        var whole = folded[0];
        for (var k = 1u; k < subgroups; k++) {
            whole = fold(whole, folded[k]);
        }
        partials[word(1u) + place.group.x] = whole;
    }
}
