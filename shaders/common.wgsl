// What every shader shares: its arguments, its place in the dispatch, and sums over a team of threads.

const WORKGROUP = 256u;

// A kernel's output element, and its share of up to four reductions.
alias Out = ptr<function, real>;
alias Shares = vec4<real>;

// The arguments of one dispatch. Each shader says what it keeps in `words`.
struct Arguments {
    words: array<vec4<u32>, 2>,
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
    @builtin(num_workgroups) groups: vec3<u32>,
    @builtin(local_invocation_index) local: u32,
}

// A dispatch too long for one dimension continues in the second.
fn thread_index(place: Place) -> u32 {
    return (place.group.y * place.groups.x + place.group.x) * WORKGROUP + place.local;
}

var<workgroup> team_sums: array<real, WORKGROUP>;

// The sum of `value` over a team of `lanes` neighbouring threads, in the team's first thread.
// It is a tree because compilers optimise compensated sums away. `lanes` is a power of two.
fn team_sum(local: u32, lanes: u32, value: real) -> real {
    team_sums[local] = value;
    for (var stride = lanes / 2u; stride > 0u; stride /= 2u) {
        workgroupBarrier();
        if local % lanes < stride {
            team_sums[local] += team_sums[local + stride];
        }
    }
    return team_sums[local];
}
