//! The instruction set of the CPU's kernels: the widest that the machine has, unless `DIKIN_SIMD` names another.

use std::sync::LazyLock;

use pulp::Arch;

use crate::error::{Error, Result};

const VARIABLE: &str = "DIKIN_SIMD";

/// Those of this machine, the widest first.
fn available() -> Vec<(&'static str, Arch)> {
    #[cfg(target_arch = "x86_64")]
    let sets = [
        ("avx512", pulp::x86::V4::try_new().map(Arch::V4)),
        ("avx2", pulp::x86::V3::try_new().map(Arch::V3)),
    ];
    #[cfg(not(target_arch = "x86_64"))]
    let sets = [("native", Some(Arch::new()))];
    sets.into_iter().filter_map(|(name, set)| Some((name, set?))).chain([("none", Arch::Scalar)]).collect()
}

static CHOSEN: LazyLock<Result<(&str, Arch)>> = LazyLock::new(|| {
    let (sets, asked) = (available(), std::env::var_os(VARIABLE).unwrap_or_default());
    sets.iter().copied().find(|set| asked.is_empty() || asked == set.0).ok_or_else(|| {
        let names: Vec<_> = sets.iter().map(|set| set.0).collect();
        Error::settings(format!(
            "{VARIABLE} is `{}`, but this machine has only these: {}",
            asked.display(),
            names.join(", ")
        ))
    })
});

/// The name of the set in use. Every run asks for it first, and so refuses one that the machine lacks.
pub(crate) fn instruction_set() -> Result<&'static str> {
    CHOSEN.clone().map(|set| set.0)
}

#[inline]
pub(crate) fn instructions() -> Arch {
    CHOSEN.as_ref().map_or(Arch::Scalar, |set| set.1)
}
