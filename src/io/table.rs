//! Delimited text as people save it: finds the delimiter and the decimal mark, and yields the cells.

use csv::{ReaderBuilder, StringRecord, Trim};

use super::text::{any_number, excerpt, number};
use crate::error::{Error, Result};

/// Lines looked at to find the delimiter.
const SAMPLE: usize = 200;

#[derive(Clone, Copy)]
pub(crate) struct Table<'t> {
    text: &'t str,
    /// Lines before `text`.
    skipped: usize,
    /// `None` for runs of spaces.
    delimiter: Option<u8>,
}

/// A row that is not blank.
pub(crate) struct Row {
    pub line: usize,
    pub cells: StringRecord,
}

impl<'t> Table<'t> {
    pub fn new(text: &'t str) -> Self {
        // Excel reads and writes a first line that names the delimiter.
        if let Some((&[b's', b'e', b'p', b'=', delimiter], rest)) =
            text.split_once('\n').map(|(first, rest)| (first.as_bytes(), rest))
        {
            return Self { text: rest, skipped: 1, delimiter: Some(delimiter) };
        }
        // The last lines are the likeliest to be data. A comma yields to the other delimiters,
        // beside which it is a decimal mark.
        let lines: Vec<&str> = text
            .lines()
            .rev()
            .filter(|line| !line.trim().is_empty() && !line.starts_with('#'))
            .take(SAMPLE)
            .collect();
        let unquoted = |line: &str, delimiter: char| {
            line.trim().split('"').step_by(2).any(|part| part.contains(delimiter))
        };
        let usual = |delimiter: char| {
            2 * lines.iter().filter(|line| unquoted(line, delimiter)).count() >= lines.len().max(1)
        };
        let spaced_numbers =
            |line: &&str| line.split_whitespace().skip(1).any(|cell| any_number(cell).is_some());
        let delimiter = match [';', '\t', '|', ','].into_iter().find(|&delimiter| usual(delimiter)) {
            None if usual(' ') && lines.iter().any(spaced_numbers) => None,
            found => Some(found.unwrap_or(';') as u8),
        };
        Self { text, skipped: 0, delimiter }
    }

    pub fn with_commas(text: &'t str) -> Self {
        Self { text, skipped: 0, delimiter: Some(b',') }
    }

    /// The text as read with the usual delimiter, and then with each of the others.
    pub fn readings(text: &'t str) -> impl Iterator<Item = Self> {
        let usual = Self::new(text);
        let others = [Some(b','), Some(b';'), Some(b'\t'), None].map(|delimiter| Self { delimiter, ..usual });
        [usual].into_iter().chain(others)
    }

    /// The table in pieces that can be read in parallel. None ends within quotes.
    pub fn blocks(&self) -> Vec<Self> {
        const BLOCK: usize = 1 << 20;
        let count = |text: &[u8], wanted: u8| text.iter().filter(|&&byte| byte == wanted).count();
        let (mut blocks, mut rest) = (Vec::new(), *self);
        while let Some(end) =
            rest.text.as_bytes().get(BLOCK..).and_then(|tail| tail.iter().position(|&byte| byte == b'\n'))
        {
            let (text, after) = rest.text.split_at(BLOCK + end + 1);
            if count(text.as_bytes(), b'"') % 2 == 1 {
                break;
            }
            blocks.push(Self { text, ..rest });
            rest = Self { text: after, skipped: rest.skipped + count(text.as_bytes(), b'\n'), ..rest };
        }
        blocks.push(rest);
        blocks
    }

    pub fn has_semicolons(&self) -> bool {
        self.delimiter == Some(b';')
    }

    pub fn decimals(&self) -> Decimals {
        Decimals {
            semicolons: self.has_semicolons(),
            point: false,
            comma: false,
            doubt: None,
            is_settled: false,
            groups: false,
            currencies: Vec::new(),
        }
    }

    /// The rows that hold anything, but for `#` comments, with their cells trimmed.
    pub fn rows(&self) -> impl Iterator<Item = Result<Row>> + 't {
        let (text, skipped) = (self.text, self.skipped);
        let rows: Box<dyn Iterator<Item = Result<Row>>> = match self.delimiter {
            None => {
                let cells = |line: &str| line.split_whitespace().map(|cell| cell.trim_matches('"')).collect();
                Box::new(
                    (skipped + 1..)
                        .zip(text.lines())
                        .map(move |(line, content)| Ok(Row { line, cells: cells(content) })),
                )
            }
            Some(delimiter) => {
                let reader = ReaderBuilder::new()
                    .delimiter(delimiter)
                    .has_headers(false)
                    .flexible(true)
                    .trim(Trim::All)
                    .from_reader(text.as_bytes());
                Box::new(reader.into_records().map(move |record| {
                    let cells = record.map_err(Error::input)?;
                    // The reader's position is that of the blank lines before a record.
                    let (line, byte) = cells
                        .position()
                        .map_or((1, 0), |position| (position.line() as usize, position.byte() as usize));
                    let blank = text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
                    Ok(Row { line: skipped + line + blank, cells })
                }))
            }
        };
        let is_comment =
            |cells: &StringRecord| cells[0] == *"#" && cells.len() == 1 || cells[0].starts_with("# ");
        let spaced = self.delimiter.is_none();
        rows.filter(move |row| {
            row.as_ref().map_or(true, |Row { cells, .. }| {
                cells.iter().any(|cell| !cell.is_empty())
                    && !is_comment(cells)
                    && !(spaced && cells[0].starts_with('#'))
            })
        })
    }
}

/// Reads a file's numbers, and refuses to guess when a mark could stand for decimals or thousands.
pub(crate) struct Decimals {
    semicolons: bool,
    point: bool,
    /// Whether a comma was seen that can only be a decimal mark.
    comma: bool,
    /// The first number whose mark could also separate thousands.
    doubt: Option<Error>,
    /// Whether another number has shown that the doubtful mark is a decimal one.
    is_settled: bool,
    /// Whether one has shown that it groups thousands.
    pub groups: bool,
    /// The sign of each column that has one.
    currencies: Vec<(usize, char)>,
}

/// `True` or `false`, as pandas, R and spreadsheets write them.
pub(crate) fn truth(cell: &str) -> Option<f64> {
    ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word)).map(|place| place as f64)
}

/// The cell without the sign of a currency at either end of its digits, and that sign.
fn without_currency(cell: &str) -> Option<(String, char)> {
    let sign = cell.chars().find(|own| "$€£¥₹".contains(*own))?;
    let (before, after) = cell.split_once(sign)?;
    let is_at_an_end = ["", "-", "+", "−"].contains(&before) || after.is_empty();
    is_at_an_end.then(|| (format!("{}{}", before.trim_end(), after.trim_start()), sign))
}

/// The cell without this mark, if that stands between groups of three digits.
fn ungrouped(cell: &str, mark: char) -> Option<String> {
    let digits = cell.trim_start_matches(['-', '+', '−']);
    let whole = digits.split(|own: char| own != mark && !own.is_ascii_digit()).next()?;
    let (first, rest) = whole.split_once(mark)?;
    let is_grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && rest.split(mark).all(|own| own.len() == 3);
    (is_grouped && !digits[whole.len()..].contains(mark)).then(|| cell.replace(mark, ""))
}

/// Whether it is a number once it is rid of a currency and of marks for thousands.
pub(crate) fn is_an_amount(cell: &str) -> bool {
    let bare = without_currency(cell).map_or_else(|| cell.to_owned(), |own| own.0);
    let readings = [',', '.'].into_iter().filter_map(|mark| ungrouped(&bare, mark)).chain([bare.clone()]);
    readings.into_iter().any(|own| any_number(&own.replacen(',', ".", 1)).is_some())
}

impl Decimals {
    /// Reads the cell at this line and column, both counted from 1.
    pub fn number(&mut self, cell: &str, line: usize, column: usize) -> Result<f64> {
        let place = |error: Error| error.at(format_args!("column {column}")).at_line(line);
        let (other, name) = if self.semicolons { ('.', "point") } else { (',', "comma") };
        if cell.contains(other) || cell.parse::<f64>().is_err() {
            if let Some(value) = truth(cell) {
                return Ok(value);
            } else if let Some((bare, sign)) = without_currency(cell).filter(|_| is_an_amount(cell)) {
                if self.currencies.iter().any(|own| own.0 == column && own.1 != sign) {
                    return Err(place(Error::input(format!(
                        "{} is in another currency than its column",
                        excerpt(cell)
                    ))));
                }
                self.currencies
                    .extend((!self.currencies.contains(&(column, sign))).then_some((column, sign)));
                return self.number(&bare, line, column);
            }
            // A second mark, of either kind, shows what the first one means.
            let is_plain = cell.matches([',', '.']).count() > 1;
            let mut marks = [',', '.'].into_iter().filter(|&mark| is_plain || mark == other && self.groups);
            if let Some((mark, bare)) = marks.find_map(|mark| Some((mark, ungrouped(cell, mark)?))) {
                self.groups |= mark == other;
                *(if mark == ',' { &mut self.point } else { &mut self.comma }) = true;
                return self.number(&bare, line, column);
            }
        }
        let value = match cell.split_once(',') {
            None => number(cell),
            Some((whole, fraction)) => number(&format!("{whole}.{fraction}")).or_else(|_| number(cell)),
        };
        // Semicolons go with decimal commas, and other delimiters with points. The other mark may group thousands.
        let is_doubtful = cell.split_once(other).map(|(whole, fraction)| {
            let digits = whole.trim_start_matches(['-', '+']);
            fraction.len() == 3 && (1..=3).contains(&digits.len()) && !digits.starts_with('0')
        });
        self.point |= cell.contains('.') && !cell.contains(',') && is_doubtful != Some(true);
        self.comma |= cell.contains(',') && (self.semicolons || is_doubtful == Some(false));
        self.is_settled |= is_doubtful == Some(false);
        if is_doubtful == Some(true) && self.doubt.is_none() {
            let mixed = if self.semicolons && self.comma {
                ", in a file that mixes it with decimal commas"
            } else {
                ""
            };
            let cause = format!(
                "the {name} in {} could mark decimals or thousands{mixed}; save the table with commas between its cells and decimal points",
                excerpt(cell)
            );
            self.doubt = Some(place(Error::input(cause)));
        }
        if value.is_ok() && self.point && self.comma {
            let cause = format!(
                "{} mixes decimal commas and points in one file; write all numbers one way",
                excerpt(cell)
            );
            return Err(place(Error::input(cause)));
        }
        value.map_err(place)
    }

    /// What this and a later part of the file have seen together, unless they disagree.
    pub fn and(self, later: Self) -> Option<Self> {
        let (point, comma) = (self.point || later.point, self.comma || later.comma);
        let (doubt, is_settled) = (self.doubt.or(later.doubt), self.is_settled || later.is_settled);
        let differs = |a: &(usize, char)| later.currencies.iter().any(|b| a.0 == b.0 && a.1 != b.1);
        let agree = !(point && comma || self.currencies.iter().any(differs));
        let (groups, currencies) =
            (self.groups || later.groups, [self.currencies, later.currencies].concat());
        agree.then_some(Self { point, comma, doubt, is_settled, groups, currencies, ..self })
    }

    /// Whether a mark was taken for a decimal one before another number showed that it groups thousands.
    pub fn has_misread(&self) -> bool {
        self.groups && self.doubt.is_some()
    }

    /// Call after the last number.
    pub fn finish(self) -> Result<()> {
        self.doubt.filter(|_| !self.is_settled || self.groups).map_or(Ok(()), Err)
    }
}
