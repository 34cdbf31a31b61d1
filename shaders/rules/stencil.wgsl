// The product with one patch of one plane of a stencil's weights.
//
// A workgroup takes a tile of one plane of y, and brings the window of x that the patch reaches into workgroup memory,
// with neighbouring threads reading along the lines. Each thread then slides four sums along the patch's lines.
//
// words: the array's planes, lines and width; the way along each from an entry to the patch's corner, which wraps round
// if it is negative; the patch's lines and width, and the place of its first weight; the threads along a tile's line.

var<workgroup> window: array<real, 2048>;

@compute @workgroup_size(WORKGROUP)
fn stencil(place: Place) {
    let shape = vec3(word(0u), word(1u), word(2u));
    let size = vec2(word(6u), word(7u));
    let tile = vec2(WORKGROUP / word(9u), 4u * word(9u));
    let tiles = (shape.yz + tile - 1u) / tile;
    let group = group_index(place);
    let corner = vec3(group / (tiles.x * tiles.y), group / tiles.y % tiles.x * tile.x, group % tiles.y * tile.y);
    let first = (corner.x * shape.y + corner.y) * shape.z + corner.z;
    if corner.x >= shape.x || first >= word(12u) + word(13u) || first + tile.x * shape.z + tile.y <= word(12u) {
        return;
    }
    // An odd pitch keeps the lines in different banks.
    let pitch = (tile.y + size.y - 1u) | 1u;
    for (var k = place.local; k < (tile.x + size.x - 1u) * pitch; k += WORKGROUP) {
        let at = corner + vec3(word(3u), word(4u) + k / pitch, word(5u) + k % pitch);
        window[k] = select(ZERO, entry((at.x * shape.y + at.y) * shape.z + at.z), all(at < shape));
    }
    workgroupBarrier();
    let own = vec2(place.local / word(9u), 4u * (place.local % word(9u)));
    var sums = vec4<real>();
    for (var line = 0u; line < size.x; line++) {
        let start = (own.x + line) * pitch + own.y;
        var entries = vec4(ZERO, window[start], window[start + 1u], window[start + 2u]);
        for (var k = 0u; k < size.y; k++) {
            entries = vec4(entries.yzw, window[start + k + 3u]);
            sums += weights[word(8u) + line * size.y + k] * entries;
        }
    }
    let totals = sums;
    for (var k = 0u; k < 4u; k++) {
        if all(corner.yz + own + vec2(0u, k) < shape.yz) {
            add(first + own.x * shape.z + own.y + k, totals[k]);
        }
    }
}
