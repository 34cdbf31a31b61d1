//! The GPU backend: the shaders under `shaders/`, run through wgpu in `f32` or `f64`.

mod adapter;
mod array;
mod dense;
mod device;
mod own;
mod pipelines;
pub(super) mod runs;
mod segments;
mod self_test;
pub(super) mod source;
mod sparse;
pub(super) mod stream;
mod timer;

pub(crate) use adapter::Connection;
pub use adapter::{Adapter, adapters};
pub(crate) use array::Array;
pub(crate) use device::{DeviceMatrix, Gpu};
pub(crate) use own::validate_own;
pub(crate) use segments::DevicePartition;
pub(crate) use source::Real;
pub use stream::GpuUsage;
#[cfg(test)]
pub(crate) use stream::Limits;
