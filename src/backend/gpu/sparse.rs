//! A sparse matrix on the device, as batches of rows of similar length.

use super::array::Array;
use super::runs::{Batcher, Key, LONGEST, Run, lanes_for};
use super::source::Shader;
use super::stream::{Buffer, Stream};
use crate::problem::Csr;

pub(crate) struct SparseRows(Vec<Batch>);

struct Batch {
    key: Key,
    count: usize,
    runs: Buffer,
    columns: Buffer,
    entries: Buffer,
}

impl SparseRows {
    pub(super) fn new(stream: &Stream, matrix: &Csr) -> Self {
        let chunk = stream.limits.chunk;
        let mut batcher = Batcher::<(Vec<u32>, Vec<f64>)>::new(chunk);
        for row in 0..matrix.rows() {
            let mut start = matrix.offsets[row];
            let chunk_of = |column: &u32| *column as usize / chunk;
            for within_chunk in matrix.indices[matrix.span(row)].chunk_by(|a, b| chunk_of(a) == chunk_of(b)) {
                for (pass, indices) in within_chunk.chunks(LONGEST).enumerate() {
                    let len = indices.len();
                    let key = Key {
                        source_chunk: chunk_of(&indices[0]),
                        pass,
                        result_chunk: row / chunk,
                        lanes: lanes_for(len),
                    };
                    let draft = batcher.draft(key, |(columns, _)| columns.len() + len <= chunk);
                    let (columns, entries) = &mut draft.data;
                    let first = columns.len() as u32;
                    draft.runs.push(Run {
                        start: first,
                        end: first + len as u32,
                        result: (row % chunk) as u32,
                        first: 0,
                    });
                    columns.extend(indices.iter().map(|&column| column % chunk as u32));
                    entries.extend(&matrix.values[start..start + len]);
                    start += len;
                }
            }
        }
        let batches = batcher.finish().map(|(key, draft)| Batch {
            key,
            count: draft.runs.len(),
            runs: stream.upload(bytemuck::cast_slice(&draft.runs)),
            columns: stream.upload(bytemuck::cast_slice(&draft.data.0)),
            entries: stream.upload_reals(&draft.data.1),
        });
        Self(batches.collect())
    }

    pub(super) fn multiply_add(&self, stream: &Stream, squared: bool, scale: f64, x: &Array, y: &Array) {
        for Batch { key, count, runs, columns, entries } in &self.0 {
            let buffers = [runs, columns, entries, &x.chunks[key.source_chunk], &y.chunks[key.result_chunk]];
            stream.dispatch(
                Shader::Sparse(key.lanes),
                count * key.lanes,
                &buffers,
                &[*count, squared.into()],
                &[scale],
            );
        }
    }
}
