//! Sends data to the device, converted on all threads straight into the driver's memory.

use super::source::Real;
use super::stream::{Buffer, Stream};
use crate::parallel;
use crate::problem::Entry;

/// Entries that a thread takes at a time, and those that it converts within its nearest cache.
const TASK: usize = 1 << 15;
const BLOCK: usize = 1 << 10;
/// The device copies one piece of this many bytes while the host fills the next, so two are all the
/// staging memory that a matrix needs.
const PIECE: usize = 1 << 21;

impl Stream {
    pub fn upload<T: bytemuck::Pod>(&self, values: &[T]) -> Buffer {
        self.upload_words(&[bytemuck::cast_slice(values)])
    }

    /// The spans one after another.
    pub fn upload_words(&self, spans: &[&[u32]]) -> Buffer {
        self.upload_as(spans, u32::to_ne_bytes)
    }

    pub fn upload_reals<T: Entry>(&self, spans: &[&[T]]) -> Buffer {
        match self.real {
            Real::F32 => self.upload_as(spans, |value| (Real::F32.limit(value.into()) as f32).to_ne_bytes()),
            Real::F64 => self.upload_as(spans, |value| Real::F64.limit(value.into()).to_ne_bytes()),
        }
    }

    fn upload_as<T: Copy + Sync, const N: usize>(
        &self,
        spans: &[&[T]],
        convert: impl Fn(T) -> [u8; N] + Sync,
    ) -> Buffer {
        let total = N * spans.iter().map(|span| span.len()).sum::<usize>();
        let (buffer, queue) = (self.allocate(total), &self.connection.queue);
        let (mut tasks, mut offset) = (spans.iter().flat_map(|span| span.chunks(TASK)), 0);
        while offset < total && !self.has_failed() {
            let (mut piece, mut bytes) = (Vec::new(), 0);
            while let Some(task) = (bytes < PIECE).then(|| tasks.next()).flatten() {
                bytes += N * task.len();
                piece.push(task);
            }
            let size = wgpu::BufferSize::new(bytes as u64).expect("some entries are left");
            let Some(mut staging) = queue.write_buffer_with(&buffer, offset as u64, size) else { break };
            let mut rest = staging.slice(..);
            let parts = piece.iter().filter_map(|&task| Some((rest.split_off(..N * task.len())?, task)));
            parallel::for_each(parts, |(mut out, task)| {
                let mut block = [[0; N]; BLOCK];
                for (values, first) in task.chunks(BLOCK).zip((0..).step_by(N * BLOCK)) {
                    block.iter_mut().zip(values).for_each(|(bytes, &value)| *bytes = convert(value));
                    out.slice(first..first + N * values.len())
                        .copy_from_slice(block[..values.len()].as_flattened());
                }
            });
            drop(staging);
            offset += bytes;
            if bytes >= PIECE {
                self.connection.wait();
                self.usage.borrow_mut().readbacks += 1;
                queue.submit([]);
            }
        }
        self.usage.borrow_mut().bytes_uploaded += offset as u64;
        buffer
    }
}
