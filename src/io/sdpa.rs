//! SDPA's sparse format: minimise cᵀx subject to Σ xᵢFᵢ − F₀ ⪰ 0, with block-diagonal Fᵢ.
//!
//! What is stored is its dual, minimise −tr(F₀Y) subject to tr(FᵢY) = cᵢ and Y ⪰ 0, and results are
//! turned back.

use std::collections::HashSet;
use std::path::Path;

use super::text::{any_number, excerpt, number, require_plausible, whole};
use crate::error::{Error, Result, ensure};
use crate::problem::symmetric::position;
use crate::problem::{Domain, Matrix, Origin, Posed, Problem, Term, triangle};

struct Block {
    order: usize,
    is_diagonal: bool,
    /// Its first variable.
    start: usize,
}

impl Block {
    fn len(&self) -> usize {
        if self.is_diagonal { self.order } else { triangle(self.order) }
    }
}

fn fields(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || ",(){}=".contains(c)).filter(|field| !field.is_empty())
}

/// Reads `count` numbers from whole lines. Text after the last one is a remark.
fn header<'t>(
    lines: &mut impl Iterator<Item = (usize, &'t str)>,
    count: usize,
    what: &str,
) -> Result<(usize, Vec<f64>)> {
    let (mut values, mut last) = (Vec::new(), 0);
    while values.len() < count {
        let (line, content) = lines.next().ok_or_else(|| Error::input(format!("it ends within {what}")))?;
        let mut fields = fields(content).peekable();
        while let Some(field) = fields.next_if(|_| values.len() < count) {
            values.push(number(field).map_err(|error| error.at(what).at_line(line))?);
        }
        if fields.next().is_some_and(|field| any_number(field).is_some()) {
            return Err(Error::input(format!("there are more numbers than the {count} expected for {what}"))
                .at_line(line));
        }
        last = line;
    }
    Ok((last, values))
}

pub(super) fn parse(text: &str, path: &Path) -> Result<Problem> {
    let mut lines = (1..)
        .zip(text.lines())
        .filter(|(_, line)| fields(line).next().is_some() && !line.trim_start().starts_with(['"', '*']));
    let size = |line: usize, value: f64, what: &str| {
        let checked = || {
            ensure!(
                value >= 1.0 && value.fract() == 0.0,
                "{what} is {value}, but must be a whole number of at least 1"
            );
            require_plausible(what, value as usize, text).map(|()| value as usize)
        };
        checked().map_err(|error| error.at_line(line))
    };
    let mut count = |what| header(&mut lines, 1, what).and_then(|(line, values)| size(line, values[0], what));
    let (rows, block_count) = (count("the number of variables")?, count("the number of blocks")?);
    let ((line, orders), mut variables, mut blocks) =
        (header(&mut lines, block_count, "the blocks' sizes")?, 0, Vec::new());
    for order in orders {
        let block = Block {
            order: size(line, order.abs(), "a block's size")?,
            is_diagonal: order <= 1.0,
            start: variables,
        };
        variables += block.len();
        require_plausible("entries of the blocks", variables, text).map_err(|error| error.at_line(line))?;
        blocks.push(block);
    }
    let rhs = header(&mut lines, rows, "the costs")?.1;

    let (mut costs, mut entries, mut seen) = (vec![0.0; variables], Vec::new(), HashSet::new());
    for (line, content) in lines {
        let (matrix, variable, value) = entry(content, rows, &blocks).map_err(|error| error.at_line(line))?;
        if !seen.insert((matrix, variable)) {
            return Err(Error::input("this entry, or its mirror image, was given before").at_line(line));
        }
        match matrix.checked_sub(1) {
            None => costs[variable] = -value,
            Some(row) => entries.push((row, variable, value)),
        }
    }
    let set = |block: &Block| {
        (
            block.len(),
            if block.is_diagonal { Domain::orthant() } else { Domain::semidefinite_cone(block.order) },
        )
    };
    let mut builder = Problem::builder(Domain::product(blocks.iter().map(set)))
        .term(Term::linear(costs))
        .equalities(Matrix::from_triplets(rows, variables, entries)?, rhs);
    builder.origin = Origin { file: Some(path.to_owned()), posed: Posed::Dual, ..Origin::default() };
    builder.build()
}

/// The matrix that an entry belongs to, its variable, and its packed value.
fn entry(line: &str, rows: usize, blocks: &[Block]) -> Result<(usize, usize, f64)> {
    let parts: Vec<&str> = fields(line).take(6).collect();
    let is_complete = parts.len() == 5 || parts.get(5).is_some_and(|remark| any_number(remark).is_none());
    ensure!(is_complete, "expected a matrix, a block, a row, a column and a value, found {}", excerpt(line));
    let (matrix, index, row, col) = (whole(parts[0])?, whole(parts[1])?, whole(parts[2])?, whole(parts[3])?);
    ensure!(matrix <= rows, "there is no matrix {matrix}: the last is {rows}");
    let block = blocks.get(index.wrapping_sub(1)).ok_or_else(|| {
        Error::input(format!("there is no block {index}: they run from 1 to {}", blocks.len()))
    })?;
    ensure!(
        row.min(col) >= 1 && row.max(col) <= block.order,
        "row {row}, column {col} lies outside block {index}, of size {}",
        block.order
    );
    ensure!(
        row == col || !block.is_diagonal,
        "row {row}, column {col} is off the diagonal of the diagonal block {index}"
    );
    let (offset, factor) = if block.is_diagonal { (row - 1, 1.0) } else { position(row - 1, col - 1) };
    Ok((matrix, block.start + offset, factor * number(parts[4])?))
}
