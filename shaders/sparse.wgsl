// The product of a sparse matrix and a vector. A run is a row, or part of a long one.
// The transpose is stored by rows too, so both directions gather and need no atomics.
//
// word 1: whether to square the entries.

@group(0) @binding(2) var<storage, read> columns: array<u32>;
@group(0) @binding(3) var<storage, read> entries: array<real>;
@group(0) @binding(4) var<storage, read> x: array<real>;
@group(0) @binding(5) var<storage, read_write> y: array<real>;

@compute @workgroup_size(WORKGROUP)
fn multiply_add(place: Place) {
    let run = run_of(place);
    var sum = ZERO;
    for (var i = run.start + place.local % LANES; i < run.end; i += LANES) {
        sum += select(entries[i], entries[i] * entries[i], word(1u) != 0u) * x[columns[i]];
    }
    sum = team_sum(place.local, sum);
    if leads(place, run) {
        y[run.result] += constant(0u) * sum;
    }
}
