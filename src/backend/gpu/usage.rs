//! The counters of a GPU run.

use serde::Serialize;

use super::source::Real;

/// What a GPU run cost, in the quantities that carry over from one adapter to another.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct GpuUsage {
    /// The adapter's name.
    pub adapter: String,
    /// Whether the adapter only imitates a GPU on the CPU.
    pub software: bool,
    /// Kernels launched.
    pub dispatches: u64,
    /// Shaders compiled, which a process does once for each.
    pub pipelines: u64,
    /// Times that the host waited for the device: for its results, or for a part of an upload.
    pub readbacks: u64,
    /// Bytes sent to the device.
    pub bytes_uploaded: u64,
    /// Bytes fetched from the device.
    pub bytes_downloaded: u64,
    /// Entries of matrices that the kernels read. A sparse matrix's indices count by their bytes.
    pub matrix_entries: u64,
    /// Entries of vectors that the kernels read, and those that they wrote. A scattered read counts as all that it fetches.
    pub vector_entries: u64,
    /// Multiply-adds in `f32`, with a division or a root as several.
    pub multiply_adds_f32: u64,
    /// The same in `f64`.
    pub multiply_adds_f64: u64,
}

impl GpuUsage {
    /// These counts on top of those of an earlier part of the run.
    pub(crate) fn after(mut self, earlier: Option<&Self>) -> Self {
        if let Some(earlier) = earlier {
            self.dispatches += earlier.dispatches;
            self.pipelines += earlier.pipelines;
            self.readbacks += earlier.readbacks;
            self.bytes_uploaded += earlier.bytes_uploaded;
            self.bytes_downloaded += earlier.bytes_downloaded;
            self.matrix_entries += earlier.matrix_entries;
            self.vector_entries += earlier.vector_entries;
            self.multiply_adds_f32 += earlier.multiply_adds_f32;
            self.multiply_adds_f64 += earlier.multiply_adds_f64;
        }
        self
    }

    pub(super) fn count(&mut self, work: Work) {
        self.matrix_entries += work.matrix as u64;
        self.vector_entries += work.vectors as u64;
        match work.multiply_adds {
            Some((Real::F32, count)) => self.multiply_adds_f32 += count as u64,
            Some((Real::F64, count)) => self.multiply_adds_f64 += count as u64,
            None => {}
        }
    }
}

/// What one dispatch does: on how many threads, and with how many entries.
#[derive(Clone, Copy, Default)]
pub(crate) struct Work {
    pub threads: usize,
    pub matrix: usize,
    pub vectors: usize,
    pub multiply_adds: Option<(Real, usize)>,
}

impl Work {
    /// The entries that a card reads in the time that a dispatch costs in itself.
    pub const DISPATCH: usize = 250_000;

    /// In entries read.
    pub fn length(self) -> usize {
        self.matrix
            + self.vectors
            + self.multiply_adds.map_or(0, |(real, count)| count / real.multiply_adds_per_read())
    }
}
