// One chunk of x and one of y, under the indices of the whole vectors. A product is a dispatch for each pair of chunks.
//
// words 10 to 14: the first index and the length of x's chunk, the same of y's, and whether y is overwritten.
// constant 0: the product's factor.

@group(0) @binding(1) var<storage, read> weights: array<real>;
@group(0) @binding(2) var<storage, read> x: array<real>;
@group(0) @binding(3) var<storage, read_write> y: array<real>;

// An entry of another chunk counts as 0.
fn entry(index: u32) -> real {
    let own = index - word(10u);
    return select(ZERO, x[min(own, word(11u) - 1u)], own < word(11u));
}

fn add(index: u32, sum: real) {
    let own = index - word(12u);
    if own < word(13u) {
        var value = constant(0u) * sum;
        if word(14u) == 0u {
            value += y[own];
        }
        y[own] = value;
    }
}
