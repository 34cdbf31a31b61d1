//! The table of the shaders that are not element-wise kernels.

use super::source::Program;

macro_rules! programs {
    ($($name:ident = $entry_point:ident($reads:literal -> $writes:literal) in $($file:literal),+ $(with $text:literal)?;)*) => {
        $(pub(crate) static $name: Program = Program {
            entry_point: stringify!($entry_point),
            text: concat!($(include_str!(concat!("../../../shaders/", $file, ".wgsl")),)+ $($text)?),
            reads: $reads,
            writes: $writes,
        };)*

        #[cfg(test)]
        pub(crate) static ALL: &[&Program] = &[$(&$name),*];
    };
}

programs! {
    STAMP = stamp(0 -> 1) in "stamp";

    LINE_DOTS = line_dots(2 -> 1) in "dense";
    LINE_SUMS = line_sums(2 -> 1) in "dense";
    GATHER = gather(1 -> 1) in "dense";
    GRAM = gram(3 -> 1) in "gram" with "alias summand = real;";
    ROUGH_GRAM = gram(3 -> 1) in "gram" with "alias summand = f32;";
    SPARSE = multiply(5 -> 1) in "runs", "sparse";

    DIFFERENCES = differences(2 -> 1) in "rules/chunks", "rules/differences";
    STENCIL = stencil(2 -> 1) in "rules/chunks", "rules/stencil";
    EMBED = embed(2 -> 1) in "rules/fourier";
    BUTTERFLIES = butterflies(2 -> 1) in "rules/fourier";
    CORRELATE = correlate(2 -> 1) in "rules/fourier";
    EXTRACT = extract(2 -> 1) in "rules/fourier";
    PAIR_SUMS = pair_sums(4 -> 1) in "math", "rules/pairs";
    JOIN_SUMS = join_sums(1 -> 1) in "math", "rules/pairs";

    LAYERED_STEP = layered_step(4 -> 1) in "layers";

    SEGMENT_DOT = segment_dot(3 -> 1) in "runs", "segments";
    SEGMENT_ARGMIN = segment_argmin(3 -> 2) in "runs", "segments";
    SPREAD = spread(3 -> 1) in "runs", "segments";

    FROM_BELOW = from_below(6 -> 2) in "routing/hierarchy", "routing/customise";
    WITHIN_PANELS = within_panels(6 -> 2) in "routing/hierarchy", "routing/customise";
    CLIMB = climb(4 -> 2) in "routing/hierarchy", "routing/labels";
    MEET = meet(5 -> 2) in "routing/hierarchy", "routing/loading";
    DESCEND = descend(5 -> 2) in "routing/hierarchy", "routing/loading";
    UNPACK = unpack(5 -> 2) in "routing/hierarchy", "routing/loading";
    COLLECT = collect(5 -> 2) in "routing/hierarchy", "routing/loading";
}
