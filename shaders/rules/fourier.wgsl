// A circular product by FFT, on a block of complex numbers whose sides are powers of two. Neighbouring threads take
// neighbouring entries.

@group(0) @binding(1) var<storage, read> factors: array<vec2<real>>;
@group(0) @binding(2) var<storage, read> source: array<vec2<real>>;
@group(0) @binding(2) var<storage, read> x: array<real>;
@group(0) @binding(3) var<storage, read_write> block: array<vec2<real>>;
@group(0) @binding(3) var<storage, read_write> y: array<real>;

fn times(a: vec2<real>, b: vec2<real>) -> vec2<real> {
    return vec2(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

fn sides(first: u32) -> vec3<u32> {
    return vec3(word(first), word(first + 1u), word(first + 2u));
}

fn coordinates(shape: vec3<u32>, index: u32) -> vec3<u32> {
    return vec3(index / shape.z / shape.y, index / shape.z % shape.y, index % shape.z);
}

fn index_of(shape: vec3<u32>, at: vec3<u32>) -> u32 {
    return (at.x * shape.y + at.y) * shape.z + at.z;
}

// Puts an array into a block of zeros. words: the block's sides, the array's, and where its corner goes.
@compute @workgroup_size(WORKGROUP)
fn embed(place: Place) {
    let own = coordinates(sides(0u), thread_index(place));
    if own.x < word(0u) {
        var value = ZERO;
        if all(own - sides(6u) < sides(3u)) {
            value = x[index_of(sides(3u), own - sides(6u))];
        }
        block[thread_index(place)] = vec2(value, ZERO);
    }
}

// Adds a multiple of the block's corner to y. words: the block's sides, and the array's.
@compute @workgroup_size(WORKGROUP)
fn extract(place: Place) {
    let own = coordinates(sides(3u), thread_index(place));
    if own.x < word(3u) {
        y[thread_index(place)] += constant(0u) * source[index_of(sides(0u), own)].x;
    }
}

// Multiplies by the conjugate factors. words: the block's entries.
@compute @workgroup_size(WORKGROUP)
fn correlate(place: Place) {
    let index = thread_index(place);
    if index < word(0u) {
        block[index] = times(source[index], factors[index] * vec2(ONE, -ONE));
    }
}

// One level of Stockham's transform along an axis, which doubles the length of the finished runs.
// words: half the block's entries, half the axis's, its stride, that length, and the factors in half a turn.
// constant 0: 1 for the transform, and −1 for its inverse.
@compute @workgroup_size(WORKGROUP)
fn butterflies(place: Place) {
    let index = thread_index(place);
    if index >= word(0u) {
        return;
    }
    let stride = word(2u);
    let run = word(3u);
    let own = index / stride % word(1u);
    let start = index / (stride * word(1u)) * 2u * stride * word(1u) + index % stride;
    let turn = factors[own % run * (word(4u) / run)] * vec2(ONE, constant(0u));
    let even = source[start + own * stride];
    let odd = times(source[start + (own + word(1u)) * stride], turn);
    let first = start + (own / run * 2u * run + own % run) * stride;
    block[first] = even + odd;
    block[first + run * stride] = even - odd;
}
