// L·diag(factor·weights)·Rᵀ, for two bands of rows L and R of a dense matrix, summed in `summand`.
//
// A workgroup takes one slice of the columns, and a square of 64 × 64 results. It brings 16 columns of its
// rows at a time into workgroup memory, with neighbouring threads reading along the matrix's lines. Each
// thread then keeps 4 × 4 results in registers. `gather` of dense.wgsl adds up the slices.
//
// words: the columns, those in a slice, the first's place in `weights`, whether the lines are columns,
// and whether L is R, so that only the lower triangle is wanted. Then a Band for each of L and R.

struct Band {
    rows: u32,
    // The place of its first entry, and the length of a line.
    start: u32,
    stride: u32,
}

alias Quad = vec4<summand>;
const SIDE = 16u;

@group(0) @binding(1) var<storage, read> left_entries: array<real>;
@group(0) @binding(2) var<storage, read> right_entries: array<real>;
@group(0) @binding(3) var<storage, read> weights: array<real>;
@group(0) @binding(4) var<storage, read_write> partials: array<real>;

var<workgroup> left_panel: array<Quad, WORKGROUP>;
var<workgroup> right_panel: array<Quad, WORKGROUP>;

// Where four rows have their entries of a column. Rows beyond the band repeat its last.
fn places(band: Band, first: u32, column: u32) -> vec4<u32> {
    let rows = min(first + vec4(0u, 1u, 2u, 3u), vec4(band.rows - 1u));
    return band.start + select(rows * band.stride + column, column * band.stride + rows, word(3u) != 0u);
}

fn store(start: u32, room: u32, sums: Quad) {
    for (var k = 0u; k < min(room, 4u); k++) {
        partials[start + k] = real(sums[k]);
    }
}

@compute @workgroup_size(WORKGROUP)
fn gram(place: Place) {
    let left = Band(word(5u), word(6u), word(7u));
    let right = Band(word(8u), word(9u), word(10u));
    let squares = (vec2(left.rows, right.rows) + 63u) / 64u;
    let group = group_index(place);
    let corner = 64u * vec2(group / squares.y % squares.x, group % squares.y);
    let slice = group / (squares.x * squares.y);
    let is_symmetric = word(4u) != 0u;
    if slice * word(1u) >= word(0u) || (is_symmetric && corner.x < corner.y) {
        return;
    }
    let own = vec2(place.local / SIDE, place.local % SIDE);
    let first = corner + 4u * own;
    let is_wanted = first.x < left.rows && first.y < right.rows && (!is_symmetric || first.x >= first.y);
    // The quad of rows and the column that this thread fetches.
    let fetch = select(own, own.yx, word(3u) != 0u);
    let end = min((slice + 1u) * word(1u), word(0u));
    var sums = array(Quad(), Quad(), Quad(), Quad());
    for (var start = slice * word(1u); start < end; start += SIDE) {
        let column = min(start + fetch.y, end - 1u);
        let weight = summand(select(ZERO, constant(0u) * weights[word(2u) + column], start + fetch.y < end));
        let l = places(left, corner.x + 4u * fetch.x, column);
        let r = places(right, corner.y + 4u * fetch.x, column);
        let slot = fetch.y * SIDE + fetch.x;
        left_panel[slot] = weight * Quad(vec4(left_entries[l.x], left_entries[l.y], left_entries[l.z], left_entries[l.w]));
        right_panel[slot] = Quad(vec4(right_entries[r.x], right_entries[r.y], right_entries[r.z], right_entries[r.w]));
        workgroupBarrier();
        if is_wanted {
            for (var k = 0u; k < WORKGROUP; k += SIDE) {
                let a = left_panel[k + own.x];
                let b = right_panel[k + own.y];
                sums[0] += a.x * b;
                sums[1] += a.y * b;
                sums[2] += a.z * b;
                sums[3] += a.w * b;
            }
        }
        workgroupBarrier();
    }
    if is_wanted {
        let start = (slice * left.rows + first.x) * right.rows + first.y;
        let room = select(vec4(0u), vec4(right.rows - first.y), first.x + vec4(0u, 1u, 2u, 3u) < vec4(left.rows));
        store(start, room.x, sums[0]);
        store(start + right.rows, room.y, sums[1]);
        store(start + 2u * right.rows, room.z, sums[2]);
        store(start + 3u * right.rows, room.w, sums[3]);
    }
}
