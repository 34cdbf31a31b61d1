//! Assembles the text of a shader from the files under `shaders/`.

use std::fmt::Write;

use crate::backend::{Fold, Kernel};
use crate::problem::Curve;

/// Threads in a workgroup, as in `common.wgsl`.
pub(crate) const WORKGROUP: usize = 256;

/// The type of the numbers on the device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Real {
    F32,
    F64,
}

impl Real {
    pub fn bytes(self) -> usize {
        match self {
            Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    pub fn epsilon(self) -> f64 {
        match self {
            Self::F32 => f32::EPSILON.into(),
            Self::F64 => f64::EPSILON,
        }
    }

    /// Those that a consumer card does while it reads an entry.
    pub fn multiply_adds_per_read(self) -> usize {
        match self {
            Self::F32 => 40,
            Self::F64 => 2,
        }
    }

    /// The multiply-adds that a division or a root takes as long as. In `f64` it is Newton's method on an estimate.
    pub fn division(self) -> usize {
        match self {
            Self::F32 => 4,
            Self::F64 => 10,
        }
    }

    /// Stands for infinity, and leaves room to add up 2³¹ of itself.
    pub fn huge(self) -> f64 {
        match self {
            Self::F32 => 1e28f32.into(),
            Self::F64 => crate::simd::math::HUGE,
        }
    }

    /// The value with an infinity as [`Self::huge`].
    #[inline(always)]
    pub fn limit(self, value: f64) -> f64 {
        value.clamp(-self.huge(), self.huge())
    }

    /// Appends the values as the device stores them.
    pub fn encode(self, values: &[f64], bytes: &mut Vec<u8>) {
        let limited = values.iter().map(|&value| self.limit(value));
        match self {
            Self::F32 => bytes.extend(limited.flat_map(|value| (value as f32).to_ne_bytes())),
            Self::F64 => bytes.extend(limited.flat_map(f64::to_ne_bytes)),
        }
    }

    pub fn decode(self, bytes: &[u8], values: &mut Vec<f64>) {
        match self {
            Self::F32 => {
                values.extend(bytes.as_chunks().0.iter().map(|&word| f64::from(f32::from_ne_bytes(word))))
            }
            Self::F64 => values.extend(bytes.as_chunks().0.iter().map(|&word| f64::from_ne_bytes(word))),
        }
    }

    fn preamble(self) -> String {
        let (precision, tiny, least, greatest) = match self {
            Self::F32 => (include_str!("../../../shaders/single.wgsl"), 1e-27, -80.0, 64.5),
            Self::F64 => {
                (include_str!("../../../shaders/double.wgsl"), crate::simd::math::TINY, -700.0, 668.0)
            }
        };
        let mut text = precision.to_owned();
        for (name, value) in [
            ("HUGE", self.huge()),
            ("TINY", tiny),
            ("LEAST_EXPONENT", least),
            ("GREATEST_EXPONENT", greatest),
        ] {
            _ = writeln!(text, "const {name}: real = {value:e};");
        }
        text + include_str!("../../../shaders/common.wgsl")
    }
}

/// Where a kernel's input comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Input {
    Constant,
    /// A vector of one entry.
    Scalar,
    Vector,
}

/// An entry point, with everything that its text depends on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Shader {
    Map(Map),
    Program(&'static Program, Lanes),
}

/// An entry point in some files under `shaders/`. Its storage bindings are those that it reads, and
/// then those that it writes.
#[derive(Debug)]
pub(crate) struct Program {
    pub entry_point: &'static str,
    pub text: &'static str,
    pub reads: usize,
    pub writes: usize,
}

impl PartialEq for Program {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Program {}

impl std::hash::Hash for Program {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        std::ptr::hash(self, state);
    }
}

impl Program {
    pub fn in_teams_of(&'static self, lanes: Lanes) -> Shader {
        Shader::Program(self, lanes)
    }

    /// For threads that share no sum.
    pub fn alone(&'static self) -> Shader {
        self.in_teams_of(1)
    }
}

/// The threads that share one sum. It is a constant of the shader, so a lone thread has no barriers.
pub(crate) type Lanes = usize;

/// An element-wise kernel, specialised so that only its true vectors are bound and loaded.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Map {
    pub kernel: &'static Kernel,
    pub curve: Option<Curve>,
    pub scalars: usize,
    pub inputs: Vec<Input>,
    pub outputs: usize,
    /// Whether to reduce with subgroup operations.
    pub subgroups: bool,
}

impl Shader {
    pub fn entry_point(&self) -> &'static str {
        match self {
            Self::Map(map) if map.kernel.folds.is_empty() => "map",
            Self::Map(map) if map.subgroups => "map_reduce_in_subgroups",
            Self::Map(_) => "map_reduce",
            Self::Program(program, _) => program.entry_point,
        }
    }

    /// Whether the shader writes to each of its storage bindings, from binding 1 on.
    pub fn writes(&self) -> Vec<bool> {
        let (read, written) = match self {
            Self::Map(map) => {
                (map.inputs.iter().filter(|&&input| input != Input::Constant).count(), map.outputs)
            }
            Self::Program(program, _) => (program.reads, program.writes),
        };
        let partials = matches!(self, Self::Map(_)).then_some(true);
        partials.into_iter().chain(vec![false; read]).chain(vec![true; written]).collect()
    }

    pub fn text(&self, real: Real) -> String {
        let (lanes, body) = match self {
            Self::Map(map) => {
                let subgroups =
                    if map.subgroups { include_str!("../../../shaders/subgroups.wgsl") } else { "" };
                let shared =
                    [include_str!("../../../shaders/math.wgsl"), include_str!("../../../shaders/map.wgsl")];
                (WORKGROUP, shared.concat() + subgroups + map.kernel.shader + &map.glue())
            }
            Self::Program(program, lanes) => (*lanes, program.text.to_owned()),
        };
        format!("{}const LANES = {lanes}u;\n{body}", real.preamble())
    }
}

/// What `terms.wgsl` leaves to the host.
fn curve_text(curve: Curve) -> String {
    format!("{}{}\n", curve.shader(), curve.own().and_then(|own| own.wgsl).unwrap_or_default())
}

impl Map {
    /// The bindings and the functions that `map.wgsl` leaves to the host.
    fn glue(&self) -> String {
        let mut text = self.curve.map_or(String::new(), curve_text);
        let mut bindings = 2..;
        let mut bind = |name: &str, access: &str| {
            let binding = bindings.next().unwrap_or_default();
            _ = writeln!(text, "@group(0) @binding({binding}) var<storage, {access}> {name}: array<real>;");
        };
        let mut arguments: Vec<String> = (0..self.scalars).map(|k| format!("constant({k}u)")).collect();
        for (k, input) in self.inputs.iter().enumerate() {
            if *input != Input::Constant {
                bind(&format!("input{k}"), "read");
            }
            arguments.push(match input {
                Input::Constant => format!("constant({}u)", self.scalars + k),
                Input::Scalar => format!("input{k}[0]"),
                Input::Vector => format!("input{k}[i]"),
            });
        }
        let (mut loads, mut stores) = (String::new(), String::new());
        for k in 0..self.outputs {
            bind(&format!("output{k}"), "read_write");
            arguments.push(format!("&value{k}"));
            _ = writeln!(loads, "var value{k} = output{k}[i];");
            _ = writeln!(stores, "output{k}[i] = value{k};");
        }
        let call = format!("{}({})", self.kernel.name, arguments.join(", "));
        let call = if self.kernel.folds.is_empty() {
            format!("{call};\nlet shares = Shares();")
        } else {
            format!("let shares = {call};")
        };
        let folded = |sum: &str, max: &str| {
            let part = |(k, part)| match self.kernel.folds.get(k) {
                Some(Fold::Sum) => sum.replace('#', part),
                Some(Fold::Max) => max.replace('#', part),
                None => "0.0".to_owned(),
            };
            format!(
                "return Shares({});",
                ["x", "y", "z", "w"].into_iter().enumerate().map(part).collect::<Vec<_>>().join(", ")
            )
        };
        _ = writeln!(text, "fn element(i: u32) -> Shares {{\n{loads}{call}\n{stores}return shares;\n}}");
        _ = writeln!(
            text,
            "fn fold(a: Shares, b: Shares) -> Shares {{ {} }}",
            folded("a.# + b.#", "max(a.#, b.#)")
        );
        if self.subgroups {
            _ = writeln!(
                text,
                "fn fold_subgroup(a: Shares) -> Shares {{ {} }}",
                folded("subgroupAdd(a.#)", "subgroupMax(a.#)")
            );
        }
        text
    }
}
