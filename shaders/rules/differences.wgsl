// The products with an array's forward differences: a thread for each entry of y, so all reads are coalesced.
//
// words: the array's entries, its axes, whether the product is the transpose's, and then each axis's stride and period.
// constant 1: a row's first entry, which is −1, or 1 for the squares.

@compute @workgroup_size(WORKGROUP)
fn differences(place: Place) {
    let len = word(0u);
    let index = word(12u) + thread_index(place);
    let own = index % len;
    var sum = ZERO;
    for (var axis = 0u; axis < word(1u); axis++) {
        let stride = word(3u + 2u * axis);
        let period = word(4u + 2u * axis);
        let has_next = own % period + stride < period;
        if word(2u) != 0u {
            sum += select(ZERO, constant(1u) * entry(axis * len + own), has_next);
            sum += select(ZERO, entry(axis * len + own - stride), own % period >= stride);
        } else if has_next && axis == index / len {
            sum = entry(own + stride) + constant(1u) * entry(own);
        }
    }
    add(index, sum);
}
