//! Long arrays in the memory of a device.

use super::stream::{Buffer, Stream};

/// An array on the device, in chunks of [`Limits::chunk`] entries.
pub(crate) struct Array {
    pub(super) len: usize,
    pub(super) chunks: Vec<Buffer>,
}

impl Array {
    pub(super) fn zeros(stream: &Stream, len: usize, entry_bytes: usize) -> Self {
        Self {
            len,
            chunks: Self::sizes(stream, len).map(|size| stream.allocate(size * entry_bytes)).collect(),
        }
    }

    pub(super) fn sizes(stream: &Stream, len: usize) -> impl Iterator<Item = usize> + use<> {
        let chunk = stream.limits.chunk;
        (0..len).step_by(chunk).map(move |start| chunk.min(len - start))
    }

    /// Each chunk with its length in bytes.
    pub(super) fn parts(
        &self,
        stream: &Stream,
        entry_bytes: usize,
    ) -> impl Iterator<Item = (&Buffer, usize)> {
        self.chunks.iter().zip(Self::sizes(stream, self.len).map(move |size| size * entry_bytes))
    }

    pub fn len(&self) -> usize {
        self.len
    }
}
