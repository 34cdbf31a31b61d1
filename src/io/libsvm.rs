//! LIBSVM files: a label and then `index:value` pairs on each line.

use super::array::Array;
use super::text::{excerpt, number, parse_lines, require_plausible, whole};
use crate::error::{Error, Result, ensure};
use crate::problem::{Csr, Matrix};

type Example = (f64, Vec<(usize, f64)>);

/// Parses a file whose indices count from 1, or from 0 if any is 0. The file does not state its
/// width, so the matrix is widened to `variables` when that is known.
pub(super) fn parse(text: &str, variables: Option<usize>) -> Result<Array> {
    let blocks = parse_lines(text, 0, |examples: &mut Vec<Example>, line| {
        examples.extend(example(line, text)?);
        Ok(())
    })?;
    let examples = || blocks.iter().flatten();
    let indices = || examples().flat_map(|(_, features)| features).map(|&(index, _)| index);
    let base = usize::from(indices().all(|index| index > 0));
    let width = indices().max().map_or(0, |last| last + 1 - base);
    ensure!(width > 0, "it holds no features");
    let mut rows = Csr::with_width(width.max(variables.unwrap_or(0)));
    Matrix::require_shape(1, rows.cols)?;
    examples().for_each(|(_, features)| {
        rows.push_row(features.iter().map(|&(index, value)| (index - base, value)))
    });
    Ok(Array { labels: Some(examples().map(|&(label, _)| label).collect()), ..Matrix::sparse(rows).into() })
}

fn example(line: &str, text: &str) -> Result<Option<Example>> {
    let mut fields = line.split('#').next().unwrap_or_default().split_whitespace();
    let Some(label) = fields.next() else { return Ok(None) };
    let label = number(label).map_err(|error| error.at("label"))?;
    let feature = |field: &str| {
        let (index, value) = field
            .split_once(':')
            .ok_or_else(|| Error::input(format!("expected index:value, found {}", excerpt(field))))?;
        let index = whole(index)?;
        require_plausible("features", index, text)?;
        Ok((index, number(value).map_err(|error| error.at(format_args!("feature {index}")))?))
    };
    let mut features =
        fields.filter(|field| !field.starts_with("qid:")).map(feature).collect::<Result<Vec<_>>>()?;
    features.sort_unstable_by_key(|&(index, _)| index);
    match features.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        Some(pair) => Err(Error::input(format!("feature {} is given twice", pair[0].0))),
        None => Ok(Some((label, features))),
    }
}
