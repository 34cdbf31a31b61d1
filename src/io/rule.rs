//! A matrix that a problem file gives by a rule, as in `{ differences = [512, 512] }`.

use super::section::Section;
use crate::error::Result;
use crate::problem::Matrix;

/// The keys of which a rule's table has one.
pub(super) const KEYS: [&str; 3] = ["convolution", "differences", "kernel"];

fn build(table: &Section<'_>) -> Result<Matrix> {
    if let Some((kernel, mut lengths)) = table.grid("convolution")? {
        let shape = table.required("shape", Section::counts)?;
        // A table has no way to say that it is a vector.
        if shape.len() == 1 && lengths.len() == 2 && lengths.contains(&1) {
            lengths = vec![kernel.len()];
        }
        return Matrix::convolution(kernel, &lengths, &shape);
    }
    if let Some(shape) = table.counts("differences")? {
        return Matrix::differences(&shape);
    }
    table.required("kernel", |table, key| table.word(key, "gaussian"))?;
    let rows = table.required("rows", Section::points)?;
    let [rows, columns] = match table.points("columns")? {
        Some(columns) => super::transport::aligned(rows, columns)?,
        None => [rows.matrix.clone(), rows.matrix],
    };
    Matrix::gaussian_kernel(&rows, &columns, table.required("width", Section::number)?)
}

pub(super) fn read(table: &Section<'_>) -> Result<Matrix> {
    let matrix = build(table)?;
    table.finish().map(|()| matrix)
}
