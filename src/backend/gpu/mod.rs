//! The GPU backend: the shaders under `shaders/`, run through wgpu in `f32` or `f64`.

mod adapter;
mod arithmetic;
mod array;
mod connection;
mod dense;
mod device;
mod gram;
mod own;
mod pipelines;
pub(crate) mod program;
mod resident;
mod rule;
pub(super) mod runs;
mod segments;
mod self_test;
pub(super) mod source;
mod sparse;
pub(super) mod stream;
mod timer;
mod upload;
mod usage;

pub use adapter::{Adapter, adapters};
pub(crate) use adapter::{is_inherited, select};
pub(crate) use array::Array;
pub(crate) use connection::Connection;
pub(crate) use device::{DeviceMatrix, Gpu};
pub(crate) use own::validate_own;
pub(crate) use resident::Resident;
pub(crate) use segments::DevicePartition;
pub(crate) use source::{Program, Real, WORKGROUP};
#[cfg(test)]
pub(crate) use stream::Limits;
pub(crate) use stream::{Buffer, Stream};
pub use usage::GpuUsage;
pub(crate) use usage::Work;
