//! Typed access to a TOML table, with errors that give the line and refuse unknown keys.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::array::Array;
use super::columns::Wish;
use super::data::{read_array, read_grid, read_values};
use super::place::{FileName, Place, beside};
use super::rule;
use super::split::{Extent, Split};
use super::text::{excerpt, line_of};
use crate::error::{Error, Result, ensure};
use crate::problem::{Grid, Matrix, Values, Variable};

type Item<'t> = Spanned<DeValue<'t>>;

/// A table of a file. Every key that is asked for becomes known, and [`Self::finish`] refuses the rest.
pub(crate) struct Section<'t> {
    /// Where each line of the file ends.
    breaks: &'t [usize],
    path: &'t Path,
    table: &'t DeTable<'t>,
    pub line: usize,
    known: RefCell<Vec<&'static str>>,
}

/// Parses the document of the file at `path`, and hands its top level to `read`.
pub(crate) fn parse_document<T>(
    text: &str,
    path: &Path,
    read: impl FnOnce(&Section<'_>) -> Result<T>,
) -> Result<T> {
    let table = DeTable::parse(text).map_err(|error| {
        let position = error.span().map_or(0, |span| span.start);
        let line = line_of(text, position);
        let backslash = text.lines().nth(line - 1).is_some_and(|line| line.contains('\\'));
        let hint = if backslash { "; put a path with backslashes in single quotes" } else { "" };
        Error::input(format!("{}{hint}", error.message().trim())).at_line(line)
    })?;
    let breaks = Vec::from_iter(text.match_indices('\n').map(|found| found.0));
    let top = Section { breaks: &breaks, path, table: table.get_ref(), line: 1, known: RefCell::default() };
    read(&top)
}

fn scalar(item: &Item<'_>) -> Result<f64> {
    let number = match item.get_ref() {
        DeValue::Integer(integer) => {
            i64::from_str_radix(integer.as_str(), integer.radix()).ok().map(|integer| integer as f64)
        }
        DeValue::Float(float) => float.as_str().parse().ok(),
        _ => None,
    };
    number.ok_or_else(|| {
        Error::input(format!("expected a number, found a value of type {}", item.get_ref().type_str()))
    })
}

fn list(item: &Item<'_>) -> Result<Vec<f64>> {
    let entries = item.get_ref().as_array().ok_or_else(|| Error::input("expected a list of numbers"))?;
    (1..)
        .zip(entries.iter())
        .map(|(k, entry)| scalar(entry).map_err(|error| error.at(format_args!("entry {k}"))))
        .collect()
}

/// The numbers of lists within lists, and the length of those at each depth.
fn nested(item: &Item<'_>) -> Result<(Vec<f64>, Vec<usize>)> {
    let Some(entries) = item.get_ref().as_array() else { return Ok((vec![scalar(item)?], Vec::new())) };
    let (mut values, mut shape) = (Vec::new(), None);
    for (k, entry) in (1..).zip(entries.iter()) {
        let (own, lengths) = nested(entry).map_err(|error| error.at(format_args!("entry {k}")))?;
        ensure!(
            *shape.get_or_insert_with(|| lengths.clone()) == lengths,
            "entry {k} has another shape than entry 1"
        );
        values.extend(own);
    }
    Ok((values, [vec![entries.len()], shape.unwrap_or_default()].concat()))
}

impl<'t> Section<'t> {
    /// Converts the value of `key`, if it is there.
    fn get<T>(
        &self,
        key: &'static str,
        convert: impl FnOnce(&'t Item<'t>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.known.borrow_mut().push(key);
        let Some(item) = self.table.get(key) else { return Ok(None) };
        // An error in a data file names that file and its own place.
        let place = |error: Error| {
            if error.file().is_some() {
                error
            } else {
                error.at(format_args!("`{key}`")).at_line(self.line_at(item.span().start))
            }
        };
        convert(item).map(Some).map_err(place)
    }

    /// The value that `read` finds for a key that must be there. A misspelt key is the likelier fault.
    pub fn required<T>(
        &self,
        key: &'static str,
        read: impl FnOnce(&Self, &'static str) -> Result<Option<T>>,
    ) -> Result<T> {
        read(self, key)?.ok_or_else(|| {
            let unknown: Vec<_> = self.unknown().map(|(key, _)| excerpt(key)).collect();
            let others = if unknown.is_empty() {
                String::new()
            } else {
                format!(" (the other keys here: {})", unknown.join(", "))
            };
            self.error(format_args!("`{key}` is missing{others}"))
        })
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::input(cause).at_line(self.line)
    }

    fn unknown(&self) -> impl Iterator<Item = (&str, usize)> {
        let keys = self.table.keys().map(|key| (key.get_ref().as_ref(), key.span().start));
        keys.filter(|(key, _)| !self.known.borrow().contains(key))
    }

    /// Makes known a key that will be read later.
    pub fn expect(&self, key: &'static str) {
        self.known.borrow_mut().push(key);
    }

    /// Refuses any key that was not asked for.
    pub fn finish(&self) -> Result<()> {
        let Some((key, position)) = self.unknown().next() else { return Ok(()) };
        let cause =
            format!("unknown key {}; the keys here are {}", excerpt(key), self.known.borrow().join(", "));
        Err(Error::input(cause).at_line(self.line_at(position)))
    }

    fn line_at(&self, position: usize) -> usize {
        1 + self.breaks.partition_point(|&end| end < position)
    }

    fn child(&self, item: &'t Item<'t>) -> Result<Self> {
        let table = item.get_ref().as_table().ok_or_else(|| Error::input("expected a table"))?;
        Ok(Self { table, line: self.line_at(item.span().start), known: RefCell::default(), ..*self })
    }

    pub fn section(&self, key: &'static str) -> Result<Option<Self>> {
        self.get(key, |item| self.child(item))
    }

    /// The tables of `[[key]]`, or the one of `[key]`.
    pub fn sections(&self, key: &'static str) -> Result<Option<Vec<Self>>> {
        self.get(key, |item| {
            item.get_ref()
                .as_array()
                .map_or(std::slice::from_ref(item), |items| items)
                .iter()
                .map(|item| self.child(item))
                .collect()
        })
    }

    /// One of the space-separated `words`, in any letter case and with `_` for `-`.
    pub fn word(&self, key: &'static str, words: &'static str) -> Result<Option<&'static str>> {
        self.get(key, |item| {
            let given = item.get_ref().as_str().ok_or_else(|| Error::input("expected a word in quotes"))?;
            let found =
                words.split(' ').find(|word| word.eq_ignore_ascii_case(&given.trim().replace('_', "-")));
            found.ok_or_else(|| {
                Error::input(format!("{} is not one of {}", excerpt(given), words.replace(' ', ", ")))
            })
        })
    }

    pub fn number(&self, key: &'static str) -> Result<Option<f64>> {
        self.get(key, scalar)
    }

    pub fn is_number(&self, key: &str) -> bool {
        self.table.get(key).is_some_and(|item| scalar(item).is_ok())
    }

    pub fn place(&self) -> Place {
        Place::new(self.path, self.line)
    }

    /// Every key, whatever it is, with what is made of its one or more plain values or of its table.
    pub fn entries<T>(
        &self,
        of_values: impl Fn(Vec<String>) -> Result<T>,
        of_table: impl Fn(&Self) -> Result<T>,
    ) -> Result<Vec<(String, T)>> {
        let plain = |item: &Item<'_>| match item.get_ref() {
            DeValue::Boolean(flag) => Ok(flag.to_string()),
            DeValue::Float(float) => Ok(float.as_str().to_owned()),
            _ => as_text(item),
        };
        let value = |item: &'t Item<'t>| match item.get_ref() {
            DeValue::Table(_) => of_table(&self.child(item)?),
            DeValue::Array(items) => of_values(items.iter().map(plain).collect::<Result<_>>()?),
            _ => of_values(vec![plain(item)?]),
        };
        let entry = |(key, item): (&Spanned<toml::de::DeString<'t>>, &'t Item<'t>)| {
            let key = key.get_ref().to_string();
            let line = self.line_at(item.span().start);
            value(item).map_err(|error| error.on_line(line)).map(|value| (key, value))
        };
        self.table.iter().map(entry).collect()
    }

    pub fn flag(&self, key: &'static str) -> Result<Option<bool>> {
        self.get(key, |item| item.get_ref().as_bool().ok_or_else(|| Error::input("expected true or false")))
    }

    pub fn count(&self, key: &'static str) -> Result<Option<usize>> {
        self.get(key, |item| as_count(scalar(item)?))
    }

    pub fn positive_count(&self, key: &'static str) -> Result<Option<usize>> {
        self.get(key, |item| {
            Some(as_count(scalar(item)?)?)
                .filter(|&count| count > 0)
                .ok_or_else(|| Error::input("expected at least 1"))
        })
    }

    /// Whole numbers, given as [`Self::values`] are.
    pub fn counts(&self, key: &'static str) -> Result<Option<Vec<usize>>> {
        self.get(key, |item| {
            self.to_values(item, Wish::default(), Extent::Whole)?
                .stored()
                .iter()
                .map(|&value| as_count(value))
                .collect()
        })
    }

    /// Reads the file that an item names: by its name alone, or as a table with `file` and what to take from it.
    fn read<T>(
        &self,
        item: &'t Item<'t>,
        wish: Wish<'_>,
        read: impl FnOnce(&Path, Wish<'_>) -> Result<T>,
    ) -> Result<T> {
        if let Some(name) = item.get_ref().as_str() {
            return read(&beside(self.path, name)?, wish);
        }
        let table = self.child(item)?;
        let (path, mut choice) = (table.required("file", Self::path)?, table.choice()?);
        table.finish()?;
        choice.skipped.extend_from_slice(wish.skipped);
        let own = choice.wish(wish);
        read(&path, Wish { columns: wish.columns.or(own.columns), sheet: own.sheet.or(wish.sheet), ..own })
    }

    /// One name or a list of them.
    pub fn names(&self, key: &'static str) -> Result<Option<Vec<String>>> {
        self.get(key, |item| {
            item.get_ref()
                .as_array()
                .map_or(std::slice::from_ref(item), |items| items)
                .iter()
                .map(as_text)
                .collect()
        })
    }

    /// One variable or a list of them, each a name or a number from 1.
    pub fn variables(
        &self,
        key: &'static str,
        find: impl Fn(Variable) -> Result<Vec<usize>>,
    ) -> Result<Option<Vec<usize>>> {
        let one = |item: &Item<'_>| match item.get_ref().as_str() {
            Some(name) => find(name.into()),
            None => find(
                as_count(scalar(item)?)?
                    .checked_sub(1)
                    .ok_or_else(|| Error::input("variables are counted from 1"))?
                    .into(),
            ),
        };
        self.get(key, |item| {
            let items = item.get_ref().as_array().map_or(std::slice::from_ref(item), |items| items);
            Ok(items.iter().map(one).collect::<Result<Vec<_>>>()?.concat())
        })
    }

    /// The keys that say what to take from a table.
    pub fn choice(&self) -> Result<Choice> {
        Ok(Choice {
            columns: self.names("columns")?,
            skipped: self.names("skip_columns")?.unwrap_or_default(),
            sheet: self.text("sheet")?,
        })
    }

    fn to_values(&self, item: &'t Item<'t>, wish: Wish<'_>, extent: Extent<'_>) -> Result<Values> {
        match item.get_ref() {
            DeValue::String(_) | DeValue::Table(_) => {
                self.read(item, wish, |path, wish| read_values(path, wish, extent)).map(Values::from)
            }
            DeValue::Array(_) => {
                list(item).and_then(|values| Ok(values[extent.window(values.len(), 1)?.0].into()))
            }
            _ => scalar(item).map(Values::from),
        }
    }

    /// One number, a list, or the name of a file that holds a vector.
    pub fn values(&self, key: &'static str, extent: Extent<'_>) -> Result<Option<Values>> {
        self.values_as(key, Wish::default(), extent)
    }

    pub fn values_as(&self, key: &'static str, wish: Wish<'_>, extent: Extent<'_>) -> Result<Option<Values>> {
        self.get(key, |item| self.to_values(item, wish, extent))
    }

    /// Like [`Self::values`], and they may be infinite.
    pub fn bounds(&self, key: &'static str, extent: Extent<'_>) -> Result<Option<Values>> {
        self.values_as(key, Wish { may_be_infinite: true, ..Wish::default() }, extent)
    }

    /// A list of rows, or the name of a file.
    pub fn array(&self, key: &'static str, wish: Wish<'_>, split: &Split) -> Result<Option<Array>> {
        self.get(key, |item| self.to_array(item, wish, Extent::Columns(split)))
    }

    /// A row for each point: as [`Self::array`], but whole on every rank.
    pub fn points(&self, key: &'static str) -> Result<Option<Array>> {
        self.get(key, |item| {
            let is_flat =
                item.get_ref().as_array().is_some_and(|own| !own.iter().any(|own| own.get_ref().is_array()));
            match is_flat {
                true => list(item).map(|values| Matrix::dense(values.len(), 1, values).into()),
                false => self.to_array(item, Wish::default(), Extent::Whole),
            }
        })
    }

    /// The entries by rows and the shape of an array with any number of axes: lists within lists, or the name of a file.
    pub fn grid(&self, key: &'static str) -> Result<Option<(Vec<f64>, Vec<usize>)>> {
        self.get(key, |item| self.to_grid(item))
    }

    fn to_grid(&self, item: &'t Item<'t>) -> Result<(Vec<f64>, Vec<usize>)> {
        match item.get_ref() {
            DeValue::String(_) | DeValue::Table(_) => self.read(item, Wish::default(), read_grid),
            _ => nested(item),
        }
    }

    /// [`Self::values`] for the entries of an array of this shape, which may be given in that shape too.
    pub fn image(&self, key: &'static str, shape: Grid) -> Result<Option<Values>> {
        let long = |lengths: &[usize]| Vec::from_iter(lengths.iter().copied().filter(|&length| length > 1));
        self.get(key, |item| {
            let (values, lengths) = self.to_grid(item)?;
            let (own, expected) = (long(&lengths), long(&shape));
            ensure!(
                own.len() < 2 || own == expected,
                "its shape is {lengths:?}, but the convolution's is {expected:?}"
            );
            Ok(if lengths.is_empty() { values[0].into() } else { values.into() })
        })
    }

    /// Text in quotes, or a whole number as text.
    pub fn text(&self, key: &'static str) -> Result<Option<String>> {
        self.get(key, as_text)
    }

    /// The name of a file that exists.
    pub fn path(&self, key: &'static str) -> Result<Option<PathBuf>> {
        self.file_name(key)?.map(|name| name.completed(str::to_owned)).transpose()
    }

    pub fn file_name(&self, key: &'static str) -> Result<Option<FileName>> {
        self.get(key, |item| {
            let name =
                item.get_ref().as_str().ok_or_else(|| Error::input("expected a file name in quotes"))?;
            Ok(FileName {
                name: name.to_owned(),
                key,
                place: Place::new(self.path, self.line_at(item.span().start)),
            })
        })
    }

    /// A list of matrices, each given as an [`Self::array`] is.
    pub fn matrices(&self, key: &'static str, variables: Option<usize>) -> Result<Option<Vec<Matrix>>> {
        self.get(key, |item| {
            let items =
                item.get_ref().as_array().ok_or_else(|| Error::input("expected a list of matrices"))?;
            items
                .iter()
                .map(|item| {
                    Ok(self.to_array(item, Wish { variables, ..Wish::default() }, Extent::Whole)?.matrix)
                })
                .collect()
        })
    }

    fn to_array(&self, item: &'t Item<'t>, wish: Wish<'_>, extent: Extent<'_>) -> Result<Array> {
        let rows = match item.get_ref() {
            DeValue::Table(table) if rule::KEYS.iter().any(|&key| table.contains_key(key)) => {
                ensure!(!wish.names_columns(), "only a table in a file has named columns");
                let matrix = rule::read(&self.child(item)?)?;
                ensure!(
                    extent.window(1, matrix.ncols())?.1.len() == matrix.ncols(),
                    "a rule cannot be split among ranks; solve it without MPI"
                );
                return Ok(matrix.into());
            }
            DeValue::String(_) | DeValue::Table(_) => {
                return self.read(item, wish, |path, wish| read_array(path, wish, extent));
            }
            DeValue::Array(_) if wish.names_columns() => {
                return Err(Error::input("only a table in a file has named columns"));
            }
            DeValue::Array(rows) => rows,
            _ => return Err(Error::input("expected a file name or a list of rows")),
        };
        let rows = (1..)
            .zip(rows.iter())
            .map(|(k, row)| list(row).map_err(|error| error.at(format_args!("row {k}"))))
            .collect::<Result<Vec<_>>>()?;
        let width = rows.first().map_or(0, Vec::len);
        let ragged = rows.iter().position(|row| row.len() != width);
        ensure!(
            ragged.is_none(),
            "row {} is not as long as row 1, which has {width} entries",
            ragged.unwrap_or(0) + 1
        );
        Array::from(Matrix::from_row_major(rows.len(), width, rows.concat())?).fit(extent)
    }
}

fn as_text(item: &Item<'_>) -> Result<String> {
    match item.get_ref() {
        DeValue::String(text) => Ok(text.to_string()),
        DeValue::Integer(integer) if integer.radix() == 10 => Ok(integer.as_str().to_owned()),
        _ => Err(Error::input("expected text in quotes or a whole number")),
    }
}

/// What to take from a table.
pub(crate) struct Choice {
    pub columns: Option<Vec<String>>,
    pub skipped: Vec<String>,
    pub sheet: Option<String>,
}

impl Choice {
    pub fn wish<'c>(&'c self, rest: Wish<'c>) -> Wish<'c> {
        Wish {
            columns: self.columns.as_deref(),
            skipped: &self.skipped,
            sheet: self.sheet.as_deref(),
            ..rest
        }
    }
}

fn as_count(value: f64) -> Result<usize> {
    ensure!(
        value.fract() == 0.0 && (0.0..9e15).contains(&value),
        "{value} is not a whole number of at least 0"
    );
    Ok(value as usize)
}
