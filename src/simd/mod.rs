//! Arithmetic in SIMD lanes, over whichever instruction set is present.

pub(crate) mod distances;
mod instructions;
pub(crate) mod math;
mod pack;
mod registers;

pub(crate) use instructions::{instruction_set, instructions};
pub(crate) use pack::{Entry, Mask, Pack, vectorised};
pub(crate) use registers::{Registers, Simd, packs, packs_mut};
