//! MPS and QPS files, in free or fixed format, and LP files, which hold the same models.

mod lp;
mod model;
mod tokens;

use std::path::Path;

pub(super) use lp::parse as parse_lp;
use model::Model;

use super::options::ReadOptions;
use super::text::excerpt;
use crate::error::{Error, Result, ensure};
use crate::problem::Problem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Section {
    Name,
    Sense,
    ObjectiveName,
    Rows,
    Columns,
    Rhs,
    Ranges,
    Bounds,
    /// Q by one triangle, or in full.
    Triangle,
    Square,
    End,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Free,
    /// Fields lie in set columns, so names may hold spaces.
    Fixed,
}

/// Nothing in a file states its format. The free one reads nearly all files of both kinds, and
/// fails on a name with a space, so the fixed one comes second. The error is that of whichever got further.
pub(super) fn parse(text: &str, path: &Path, options: &ReadOptions) -> Result<Problem> {
    let model = read(text, Format::Free, options).or_else(|free| {
        read(text, Format::Fixed, options).map_err(|fixed| if fixed.0 > free.0 { fixed } else { free })
    });
    model.map_err(|(line, error)| error.at_line(line))?.into_problem(path)
}

fn read<'t>(text: &'t str, format: Format, options: &ReadOptions) -> Result<Model<'t>, (usize, Error)> {
    let (mut model, mut section, mut last) = (Model::new(options.relax_integers), Section::Name, 0);
    // PuLP writes a maximum only as this remark.
    let remarks = text.lines().take_while(|line| line.starts_with('*') || line.trim().is_empty());
    if remarks.map(|line| line.replace(' ', "").to_uppercase()).any(|line| line.starts_with("*SENSE:MAX"))
        && !text.contains("OBJSENS")
    {
        model.maximise = true;
        model.warnings.push(
            "it is maximised, as its remark *SENSE says; remove that if the costs are already negated".into(),
        );
    }
    for (line, content) in
        (1..).zip(text.lines()).filter(|(_, content)| !content.starts_with('*') && !content.trim().is_empty())
    {
        last = line;
        let mut step = || match header(content, section)? {
            Some((next, argument)) => {
                section = next;
                argument.map_or(Ok(()), |argument| model.take_argument(next, argument))
            }
            None => model.take(section, &fields(content, section, format)?),
        };
        step().map_err(|error| (line, error))?;
        if section == Section::End {
            return Ok(model);
        }
    }
    Err((last.max(1), Error::input("the file ends without ENDATA, so it may be cut short")))
}

/// The section that a line opens, with the word after its keyword. An indented line is always data,
/// and so is one with too many words: a name may well be `RHS`.
fn header(line: &str, section: Section) -> Result<Option<(Section, Option<&str>)>> {
    let words: Vec<&str> = line.split_whitespace().take(3).collect();
    if line.starts_with(char::is_whitespace) {
        return Ok(None);
    }
    let section = match (words[0].to_uppercase().as_str(), words.len()) {
        ("NAME", _)
            if section == Section::Name || words.len() < 3 || super::text::any_number(words[2]).is_none() =>
        {
            return Ok(Some((Section::Name, None)));
        }
        ("OBJSENSE" | "OBJSENS", 1 | 2) => Section::Sense,
        ("OBJNAME", 1 | 2) => Section::ObjectiveName,
        ("ROWS" | "LAZYCONS" | "USERCUTS", 1) => Section::Rows,
        ("COLUMNS", 1) => Section::Columns,
        ("RHS", 1) => Section::Rhs,
        ("RANGES", 1) => Section::Ranges,
        ("BOUNDS", 1) => Section::Bounds,
        ("QUADOBJ", 1) | ("QSECTION", 1 | 2) => Section::Triangle,
        ("QMATRIX", 1) => Section::Square,
        ("ENDATA", _) => Section::End,
        ("MAX" | "MIN" | "MAXIMIZE" | "MINIMIZE" | "MAXIMISE" | "MINIMISE", 1) => return Ok(None),
        (_, 1) | ("QCMATRIX" | "CSECTION", _) => {
            return Err(Error::input(format!("the section {} is not supported", excerpt(words[0]))));
        }
        _ => return Ok(None),
    };
    Ok(Some((section, words.get(1).copied().filter(|_| section != Section::End))))
}

/// A data line's fields, without any that are blank.
fn fields(line: &str, section: Section, format: Format) -> Result<Vec<&str>> {
    const STARTS: [usize; 7] = [0, 4, 14, 24, 39, 49, 61];
    let mut fields: Vec<&str> = line.split_whitespace().collect();
    if format == Format::Fixed
        && !matches!(section, Section::Sense | Section::Name)
        && !line.contains("'MARKER'")
    {
        let offsets: Vec<usize> = line.char_indices().map(|(offset, _)| offset).collect();
        let between = |from: usize, to: usize| {
            &line
                [offsets.get(from).map_or(line.len(), |&at| at)..offsets.get(to).map_or(line.len(), |&at| at)]
        };
        let is_cut = |&start: &usize| {
            [between(start - 1, start), between(start, start + 1)].iter().all(|side| !side.trim().is_empty())
        };
        ensure!(!STARTS[1..].iter().any(is_cut), "a field runs across the columns of the fixed format");
        fields = STARTS
            .windows(2)
            .map(|ends| between(ends[0], ends[1]).trim())
            .filter(|field| !field.is_empty())
            .collect();
    }
    // A dollar sign begins a remark where another pair of row and value could begin.
    if let Some(remark) = (2..fields.len()).find(|&k| {
        fields[k].starts_with('$')
            && (fields[k].len() == 1 || super::text::any_number(fields[fields.len() - 1]).is_none())
    }) {
        fields.truncate(remark);
    }
    Ok(fields)
}
