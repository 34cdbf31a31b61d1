// Σⱼ exp(offsetⱼ − rate·costᵢⱼ − shiftᵢ) over the pairs of two sets of points, with weights and without.
//
// A workgroup takes 64 rows and one slice of the columns, 64 at a time. It brings 16 coordinates of each into workgroup
// memory, with neighbouring threads reading along a point. Each thread keeps 4 × 4 distances in registers, and its own
// shifts and sums for 4 rows, which are joined at the end.
//
// words: the rows and the columns, the place of each one's first point, the dimensions, the columns in a slice, the place of
// the first weight and offset, whether there are offsets, and whether the cost is the distance and not its square.
// Without offsets the shifts stay 0, and only the weighted sums are kept.
// constant 0: the rate.

alias Quad = vec4<real>;
const SIDE = 16u;

@group(0) @binding(1) var<storage, read> rows: array<real>;
@group(0) @binding(2) var<storage, read> columns: array<real>;
@group(0) @binding(3) var<storage, read> offsets: array<real>;
@group(0) @binding(4) var<storage, read> weights: array<real>;
@group(0) @binding(5) var<storage, read_write> partials: array<real>;

var<workgroup> left: array<Quad, WORKGROUP>;
var<workgroup> right: array<Quad, WORKGROUP>;

// Four rows at each of four columns.
struct Tile {
    a: Quad,
    b: Quad,
    c: Quad,
    d: Quad,
}

struct Sums {
    shift: Quad,
    plain: Quad,
    weighted: Quad,
}

// No argument is positive, and none needs more than the hardware's accuracy in f32.
fn powers(t: Quad) -> Quad {
    if DOUBLE {
        return Quad(exponential(t.x), exponential(t.y), exponential(t.z), exponential(t.w));
    }
    return Quad(exp(vec4<f32>(max(t, Quad(-200.0)))));
}

fn joined(a: Sums, b: Sums) -> Sums {
    let shift = max(a.shift, b.shift);
    let first = powers(a.shift - shift);
    let second = powers(b.shift - shift);
    return Sums(shift, first * a.plain + second * b.plain, first * a.weighted + second * b.weighted);
}

// Four points from the first on. Those beyond the last repeat it.
fn quad(first: u32, count: u32) -> vec4<u32> {
    return min(first + vec4(0u, 1u, 2u, 3u), vec4(count - 1u));
}

fn exponents(squares: Quad, column: u32, end: u32) -> Quad {
    var offset = select(-HUGE, ZERO, column < end);
    if word(7u) != 0u && column < end {
        offset = offsets[word(6u) + column];
    }
    if word(8u) != 0u {
        return offset - constant(0u) * sqrt(squares);
    }
    return offset - constant(0u) * squares;
}

@compute @workgroup_size(WORKGROUP)
fn pair_sums(place: Place) {
    let bands = (word(0u) + 63u) / 64u;
    let top = group_index(place) % bands * 64u;
    let slice = group_index(place) / bands;
    if slice * word(5u) >= word(1u) {
        return;
    }
    let end = min((slice + 1u) * word(5u), word(1u));
    let own = vec2(place.local / SIDE, place.local % SIDE);
    let dimensions = word(4u);
    var sums = Sums(Quad(select(ZERO, -0.5 * HUGE, word(7u) != 0u)), Quad(), Quad());
    for (var start = slice * word(5u); start < end; start += 64u) {
        var squares = Tile();
        for (var axis = 0u; axis < dimensions; axis += SIDE) {
            if axis + own.y < dimensions {
                let l = (word(2u) + quad(top + 4u * own.x, word(0u))) * dimensions + axis + own.y;
                let r = (word(3u) + quad(start + 4u * own.x, end)) * dimensions + axis + own.y;
                left[own.y * SIDE + own.x] = Quad(rows[l.x], rows[l.y], rows[l.z], rows[l.w]);
                right[own.y * SIDE + own.x] = Quad(columns[r.x], columns[r.y], columns[r.z], columns[r.w]);
            }
            workgroupBarrier();
            for (var k = 0u; k < min(SIDE, dimensions - axis); k++) {
                let p = left[k * SIDE + own.x];
                let q = right[k * SIDE + own.y];
                squares.a += (p - q.x) * (p - q.x);
                squares.b += (p - q.y) * (p - q.y);
                squares.c += (p - q.z) * (p - q.z);
                squares.d += (p - q.w) * (p - q.w);
            }
            workgroupBarrier();
        }
        let first = start + 4u * own.y;
        let t = Tile(
            exponents(squares.a, first, end),
            exponents(squares.b, first + 1u, end),
            exponents(squares.c, first + 2u, end),
            exponents(squares.d, first + 3u, end),
        );
        let shift = max(sums.shift, max(max(t.a, t.b), max(t.c, t.d)));
        if any(shift > sums.shift) {
            let factor = powers(sums.shift - shift);
            sums = Sums(shift, factor * sums.plain, factor * sums.weighted);
        }
        let terms = Tile(powers(t.a - shift), powers(t.b - shift), powers(t.c - shift), powers(t.d - shift));
        let w = word(6u) + quad(first, end);
        let kept = select(Quad(), Quad(weights[w.x], weights[w.y], weights[w.z], weights[w.w]), first + vec4(0u, 1u, 2u, 3u) < vec4(end));
        sums.plain += (terms.a + terms.b) + (terms.c + terms.d);
        sums.weighted += (kept.x * terms.a + kept.y * terms.b) + (kept.z * terms.c + kept.w * terms.d);
    }
    // The threads of a line agree on their shifts, and the first adds up their sums.
    left[place.local] = sums.shift;
    workgroupBarrier();
    var shift = sums.shift;
    for (var k = 0u; k < SIDE; k++) {
        shift = max(shift, left[own.x * SIDE + k]);
    }
    workgroupBarrier();
    let factor = powers(sums.shift - shift);
    left[place.local] = factor * sums.plain;
    right[place.local] = factor * sums.weighted;
    workgroupBarrier();
    let row = top + 4u * own.x + own.y;
    if own.y < 4u && row < word(0u) {
        var plain = Quad();
        var weighted = Quad();
        for (var k = 0u; k < SIDE; k++) {
            plain += left[own.x * SIDE + k];
            weighted += right[own.x * SIDE + k];
        }
        let index = slice * word(0u) + row;
        let total = Sums(shift, plain, weighted);
        if word(7u) == 0u {
            partials[index] = total.weighted[own.y];
        } else {
            partials[3u * index] = total.shift[own.y];
            partials[3u * index + 1u] = total.plain[own.y];
            partials[3u * index + 2u] = total.weighted[own.y];
        }
    }
}

@group(0) @binding(1) var<storage, read> slices: array<real>;
@group(0) @binding(2) var<storage, read_write> totals: array<real>;

// Joins the slices' sums to the totals: a thread for each row. words: the rows, the slices, and whether the totals are empty.
@compute @workgroup_size(WORKGROUP)
fn join_sums(place: Place) {
    let row = thread_index(place);
    if row >= word(0u) {
        return;
    }
    var sums = Sums(Quad(-0.5 * HUGE), Quad(), Quad());
    if word(2u) == 0u {
        sums = Sums(Quad(totals[3u * row]), Quad(totals[3u * row + 1u]), Quad(totals[3u * row + 2u]));
    }
    for (var slice = 0u; slice < word(1u); slice++) {
        let index = 3u * (slice * word(0u) + row);
        sums = joined(sums, Sums(Quad(slices[index]), Quad(slices[index + 1u]), Quad(slices[index + 2u])));
    }
    totals[3u * row] = sums.shift.x;
    totals[3u * row + 1u] = sums.plain.x;
    totals[3u * row + 2u] = sums.weighted.x;
}
