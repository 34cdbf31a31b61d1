// Runs an element-wise kernel. The host appends the kernel's bindings, `element`, which applies it
// at one position, and `fold`, which combines two sets of shares.
//
// Neighbouring threads take neighbouring elements, so every load is coalesced.
//
// words: the number of elements, and the first of this dispatch's slots in `partials`.

@group(0) @binding(1) var<storage, read_write> partials: array<Shares>;

var<workgroup> folded: array<Shares, WORKGROUP>;

fn sweep(place: Place) -> Shares {
    var totals = Shares();
    for (var i = thread_index(place); i < word(0u); i += groups_across() * WORKGROUP) {
        totals = fold(totals, element(i));
    }
    return totals;
}

@compute @workgroup_size(WORKGROUP)
fn map(place: Place) {
    _ = sweep(place);
}

// Leaves one partial result for each workgroup. The host finishes them in f64.
@compute @workgroup_size(WORKGROUP)
fn map_reduce(place: Place) {
    var totals = sweep(place);
    folded[place.local] = totals;
    workgroupBarrier();
    if place.local < FAN {
        for (var k = FAN; k < WORKGROUP; k += FAN) {
            totals = fold(totals, folded[place.local + k]);
        }
        folded[place.local] = totals;
    }
    workgroupBarrier();
    if place.local == 0u {
        for (var k = 1u; k < FAN; k++) {
            totals = fold(totals, folded[k]);
        }
        partials[word(1u) + place.group.x] = totals;
    }
}
