//! NumPy's `.npy` files.

mod header;

use std::io::{Read, Write};
use std::ops::Range;
use std::path::Path;

use header::Header;

use super::split::Extent;
use super::text::{Reader, Source};
use crate::error::{Error, Result, ensure};
use crate::problem::Matrix;

/// Reads this rank's part of an array of up to two dimensions. A vector becomes a single column.
pub(super) fn read(path: &Path, extent: Extent<'_>, may_be_infinite: bool) -> Result<Matrix> {
    let Source { reader, limit, .. } = Source::check_expansion(path)?;
    parse(reader, limit, extent, may_be_infinite)
}

/// Reads an array with any number of axes: its entries with the last axis contiguous, and its shape.
pub(super) fn read_grid(path: &Path) -> Result<(Vec<f64>, Vec<usize>)> {
    let Source { mut reader, limit, .. } = Source::check_expansion(path)?;
    let header = Header::read(&mut reader)?;
    let (shape, is_reversed) = (header.shape.clone(), header.fortran_order);
    let flat = Header { shape: vec![shape.iter().product()], ..header };
    let values = body(reader, &flat, limit, Extent::Whole, false)?.into_entries();
    let place = |index: usize| {
        shape
            .iter()
            .rev()
            .fold((0, index), |(place, rest), length| (place * length + rest % length, rest / length))
            .0
    };
    Ok((
        if is_reversed { (0..values.len()).map(|index| values[place(index)]).collect() } else { values },
        shape,
    ))
}

/// [`read`] from at most `limit` bytes.
pub(super) fn parse(
    mut reader: Reader,
    limit: u64,
    extent: Extent<'_>,
    may_be_infinite: bool,
) -> Result<Matrix> {
    let header = Header::read(&mut reader)?;
    body(reader, &header, limit, extent, may_be_infinite)
}

fn body(
    mut reader: Reader,
    header: &Header,
    limit: u64,
    extent: Extent<'_>,
    may_be_infinite: bool,
) -> Result<Matrix> {
    let (rows, cols) = match header.shape[..] {
        [] => (1, 1),
        [rows] => (rows, 1),
        [rows, cols] => (rows, cols),
        ref shape => {
            return Err(Error::input(format!(
                "the array has {} dimensions, but a matrix has 2",
                shape.len()
            )));
        }
    };
    Matrix::require_shape(rows, cols)?;
    let (size, convert) = element(&header.descr)?;
    let needed = (rows * cols) as u128 * size as u128;
    ensure!(needed <= limit.into(), "it is cut short: a {rows} × {cols} array needs {needed} bytes");

    let (by_rows, (own_rows, own_cols)) = (!header.fortran_order, extent.window(rows, cols)?);
    let corner = (own_rows.start, own_cols.start);
    let (shape, lines, part) =
        if by_rows { ((rows, cols), own_rows, own_cols) } else { ((cols, rows), own_cols, own_rows) };
    let (height, width, window) = (lines.len(), part.len(), Window { shape, lines, part, size, convert });

    let damaged = |cause| Error::input(format!("it is cut short or damaged: {cause}"));
    let is_single = header.descr.ends_with("f4");
    crate::memory::require("the array", (height * width) as f64 * if is_single { 4.0 } else { 8.0 })?;
    let matrix = if is_single {
        Matrix::from_shared_f32(
            height,
            width,
            window.read(&mut reader, |value| value as f32).map_err(damaged)?,
        )
    } else {
        Matrix::from_row_major(height, width, window.read(&mut reader, |value| value).map_err(damaged)?)
    }?;
    ensure!(reader.read(&mut [0]).map_err(damaged)? == 0, "more data follows the {rows} × {cols} array");
    let matrix = if by_rows { matrix } else { matrix.transposed() };
    if may_be_infinite { Ok(matrix) } else { matrix.validate_from(corner).map(|()| matrix) }
}

/// The same part of some of an array's lines.
struct Window {
    /// The number of all lines, and their length.
    shape: (usize, usize),
    lines: Range<usize>,
    part: Range<usize>,
    size: usize,
    convert: Option<Convert>,
}

impl Window {
    /// Reads straight into place, unless the elements must be converted. It ends at the array's end.
    fn read<T: bytemuck::Pod + Default>(
        &self,
        reader: &mut Reader,
        store: fn(f64) -> T,
    ) -> std::io::Result<Vec<T>> {
        const BLOCK: usize = 1 << 16;
        let (Self { shape: (height, width), lines, part, size, .. }, mut bytes) = (self, Vec::new());
        let (mut values, mut position) = (vec![T::default(); lines.len() * part.len()], 0);
        let run = if part.len() == *width { values.len() } else { part.len() };
        for (line, values) in lines.clone().zip(values.chunks_mut(run.max(1))) {
            reader.skip(size * (line * width + part.start - position))?;
            position = line * width + part.start + values.len();
            let Some(convert) = self.convert else {
                reader.read_exact(bytemuck::cast_slice_mut(values))?;
                continue;
            };
            for block in values.chunks_mut(BLOCK) {
                bytes.resize(size * block.len(), 0);
                reader.read_exact(&mut bytes)?;
                block
                    .iter_mut()
                    .zip(bytes.chunks_exact(*size))
                    .for_each(|(value, bytes)| *value = store(convert(bytes)));
            }
        }
        reader.skip(size * (height * width - position)).map(|()| values)
    }
}

type Convert = fn(&[u8]) -> f64;

/// The bytes in an element, and how to read one unless it is a native `f32` or `f64`.
fn element(descr: &str) -> Result<(usize, Option<Convert>)> {
    let (order, kind) = descr.split_at(usize::from(descr.starts_with(['<', '>', '|', '='])));
    let is_native = order != if cfg!(target_endian = "big") { "<" } else { ">" };
    let big = is_native == cfg!(target_endian = "big");
    macro_rules! read_as {
        ($number:ty) => {
            (
                size_of::<$number>(),
                Some(if big {
                    |bytes| <$number>::from_be_bytes(bytes.try_into().unwrap_or_default()) as f64
                } else {
                    |bytes| <$number>::from_le_bytes(bytes.try_into().unwrap_or_default()) as f64
                }),
            )
        };
    }
    Ok(match kind {
        "f8" if is_native => (8, None),
        "f4" if is_native => (4, None),
        "f8" => read_as!(f64),
        "f4" => read_as!(f32),
        "i8" => read_as!(i64),
        "i4" => read_as!(i32),
        "i2" => read_as!(i16),
        "i1" => read_as!(i8),
        "u8" => read_as!(u64),
        "u4" => read_as!(u32),
        "u2" => read_as!(u16),
        "u1" | "b1" => read_as!(u8),
        _ => {
            return Err(Error::input(format!(
                "its elements are '{descr}', but must be real numbers; convert them with .astype(float)"
            )));
        }
    })
}

pub(super) fn write(out: &mut dyn Write, shape: &[usize], values: &[f64]) -> std::io::Result<()> {
    let descr = if cfg!(target_endian = "big") { ">f8" } else { "<f8" }.to_owned();
    out.write_all(&Header { descr, fortran_order: false, shape: shape.to_vec() }.to_bytes())?;
    out.write_all(bytemuck::cast_slice(values))
}
