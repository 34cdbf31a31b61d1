//! Matrix Market files.

use super::text::{excerpt, line_of, number, parse_lines, require_plausible, whole};
use crate::error::{Error, Result, ensure};
use crate::problem::{Csr, Matrix};

struct Banner {
    sparse: bool,
    pattern: bool,
    /// What an entry's mirror image is, as a multiple of it, if only one triangle is stored.
    mirror: Option<f64>,
}

fn banner(line: &str) -> Result<Banner> {
    let lower = line.to_lowercase();
    let ["%%matrixmarket" | "%matrixmarket", "matrix", format, field, symmetry] =
        lower.split_whitespace().collect::<Vec<_>>()[..]
    else {
        return Err(Error::input(format!(
            "expected `%%MatrixMarket matrix FORMAT FIELD SYMMETRY`, found {}",
            excerpt(line)
        )));
    };
    ensure!(
        ["coordinate", "array"].contains(&format),
        "the format {} is not coordinate or array",
        excerpt(format)
    );
    ensure!(
        ["real", "double", "integer", "pattern"].contains(&field),
        "the field {} is not real, integer or pattern",
        excerpt(field)
    );
    let mirror = match symmetry {
        "general" => None,
        "symmetric" | "hermitian" => Some(1.0),
        "skew-symmetric" => Some(-1.0),
        _ => {
            return Err(Error::input(format!(
                "the symmetry {} is not general, symmetric or skew-symmetric",
                excerpt(symmetry)
            )));
        }
    };
    Ok(Banner { sparse: format == "coordinate", pattern: field == "pattern", mirror })
}

fn fields(line: &str) -> std::str::SplitWhitespace<'_> {
    line.split('%').next().unwrap_or_default().split_whitespace()
}

pub(super) fn parse(text: &str) -> Result<Matrix> {
    let mut lines = text.split_inclusive('\n').scan(0, |end, line| {
        *end += line.len();
        Some((line.trim(), *end))
    });
    let (first, end) = lines.find(|(line, _)| !line.is_empty()).ok_or_else(|| Error::input("it is empty"))?;
    let banner = banner(first).map_err(|error| error.at_line(line_of(text, end - 1)))?;
    let (sizes, body) = lines
        .find(|(line, _)| fields(line).next().is_some())
        .ok_or_else(|| Error::input("the line of sizes is missing"))?;
    let at_sizes = |error: Error| error.at_line(line_of(text, body - 1));
    let sizes: Vec<usize> = fields(sizes).map(whole).collect::<Result<_>>().map_err(at_sizes)?;
    let check = || {
        ensure!(
            sizes.len() == 2 + usize::from(banner.sparse),
            "expected the numbers of rows, columns{}",
            if banner.sparse { " and entries" } else { "" }
        );
        ensure!(banner.mirror.is_none() || sizes[0] == sizes[1], "a symmetric matrix must be square");
        Matrix::require_shape(sizes[0], sizes[1])?;
        require_plausible("rows or columns", sizes[0].max(sizes[1]), text)
    };
    check().map_err(at_sizes)?;
    let (rows, cols) = (sizes[0], sizes[1]);
    let count = |stated: usize, found: usize| {
        if stated == found {
            Ok(())
        } else {
            Err(at_sizes(Error::input(format!("the sizes call for {stated} entries, but {found} follow"))))
        }
    };
    if banner.sparse {
        let mut entries = parse_lines(text, body, |entries: &mut Vec<_>, line| {
            entries.extend(entry(line, &banner, rows, cols)?);
            Ok(())
        })?
        .concat();
        count(sizes[2], entries.len())?;
        if let Some(sign) = banner.mirror {
            add_mirror_images(&mut entries, sign)?;
        }
        return Ok(Matrix::sparse(Csr::from_entries(rows, cols, &entries)));
    }
    let values = parse_lines(text, body, |values: &mut Vec<_>, line| {
        fields(line).try_for_each(|field| number(field).map(|value| values.push(value)))
    })?
    .concat();
    let Some(sign) = banner.mirror else {
        count(rows * cols, values.len())?;
        return Ok(Matrix::dense(cols, rows, values).transposed());
    };
    let skip = usize::from(sign < 0.0);
    count(rows * (rows + 1) / 2 - skip * rows, values.len())?;
    let mut full = vec![0.0; rows * rows];
    for ((i, j), value) in (0..rows).flat_map(|j| (j + skip..rows).map(move |i| (i, j))).zip(values) {
        (full[j * rows + i], full[i * rows + j]) = (sign * value, value);
    }
    Ok(Matrix::dense(rows, rows, full))
}

fn entry(line: &str, banner: &Banner, rows: usize, cols: usize) -> Result<Option<(u32, u32, f64)>> {
    let mut fields = fields(line);
    let Some(row) = fields.next() else { return Ok(None) };
    let (col, value) = (fields.next(), fields.next());
    let complete = col.is_some() && value.is_some() != banner.pattern && fields.next().is_none();
    ensure!(
        complete,
        "expected a row, a column and {} value, found {}",
        if banner.pattern { "no" } else { "a" },
        excerpt(line)
    );
    let (row, col) = (whole(row)?, whole(col.unwrap_or_default())?);
    ensure!(
        (1..=rows).contains(&row) && (1..=cols).contains(&col),
        "row {row}, column {col} lies outside the {rows} × {cols} matrix, which counts from 1"
    );
    Ok(Some((row as u32 - 1, col as u32 - 1, value.map_or(Ok(1.0), number)?)))
}

fn add_mirror_images(entries: &mut Vec<(u32, u32, f64)>, sign: f64) -> Result<()> {
    let above: std::collections::HashSet<_> =
        entries.iter().filter(|(i, j, _)| i < j).map(|&(i, j, _)| (j, i)).collect();
    if let Some((i, j, _)) = entries.iter().find(|&&(i, j, _)| above.contains(&(i, j))) {
        let cause = format!(
            "row {}, column {} and its mirror image are both given; store one triangle, or call the matrix general",
            i + 1,
            j + 1
        );
        return Err(Error::input(cause));
    }
    let mirrored: Vec<_> =
        entries.iter().filter(|(i, j, _)| i != j).map(|&(i, j, value)| (j, i, sign * value)).collect();
    entries.extend(mirrored);
    Ok(())
}
