// What every shader shares: its arguments, its place in the dispatch, and sums over a team of threads.

const WORKGROUP = 256u;
const ZERO = real(0.0);
const ONE = real(1.0);

// A kernel's output element, and its share of up to four reductions.
alias Out = ptr<function, real>;
alias Shares = vec4<real>;

// The arguments of one dispatch. Each shader says what it keeps in `words`.
struct Arguments {
    words: array<vec4<u32>, 4>,
    reals: array<vec4<real>, 3>,
}

@group(0) @binding(0) var<uniform> arguments: Arguments;

fn word(index: u32) -> u32 {
    return arguments.words[index / 4u][index % 4u];
}

fn constant(index: u32) -> real {
    return arguments.reals[index / 4u][index % 4u];
}

struct Place {
    @builtin(workgroup_id) group: vec3<u32>,
    @builtin(local_invocation_index) local: u32,
}

// The workgroups along x, which the host puts into the last word. The built-in for it is not to be trusted:
// on DirectX 12 it is the workgroup's own id once it has been passed to a function.
fn groups_across() -> u32 {
    return word(15u);
}

// A dispatch too long for one dimension continues in the second.
fn group_index(place: Place) -> u32 {
    return place.group.y * groups_across() + place.group.x;
}

fn thread_index(place: Place) -> u32 {
    return group_index(place) * WORKGROUP + place.local;
}

// LANES neighbouring threads form a team, which reduces its values as a tree of two levels. It is a
// tree because compilers optimise compensated sums away, and a flat one because barriers are dear.
// The first level has FAN threads, each of which takes every FANth value.
const FAN = min(LANES, 16u);

var<workgroup> team_sums: array<real, WORKGROUP>;

// The sum of `value` over the team, in its first thread.
fn team_sum(local: u32, value: real) -> real {
    var sum = value;
    if LANES > 1u {
        team_sums[local] = sum;
        workgroupBarrier();
    }
    if LANES > FAN {
        if local % LANES < FAN {
            for (var k = FAN; k < LANES; k += FAN) {
                sum += team_sums[local + k];
            }
            team_sums[local] = sum;
        }
        workgroupBarrier();
    }
    if local % LANES == 0u {
        for (var k = 1u; k < FAN; k++) {
            sum += team_sums[local + k];
        }
    }
    return sum;
}
