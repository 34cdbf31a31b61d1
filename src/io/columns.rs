//! Which columns of a table are data.

use super::text::excerpt;
use crate::error::{Error, Result, ensure};

/// Headings of a first column that holds no data even when its cells are numbers.
const LABEL_HEADINGS: [&str; 8] = ["", "date", "index", "id", "name", "row", "row_names", "unnamed: 0"];
/// Those of a first column that holds none if its numbers only ever rise, or only ever fall.
const TIME_HEADINGS: [&str; 9] =
    ["year", "quarter", "month", "week", "day", "period", "time", "timestamp", "datetime"];

/// What is wanted of a data file.
#[derive(Clone, Copy, Default)]
pub(crate) struct Wish<'a> {
    /// The width of a file that states none.
    pub variables: Option<usize>,
    pub may_be_infinite: bool,
    /// Whether a single column may hold two words, which then become −1 and 1.
    pub may_be_classes: bool,
    /// Whether there may be more than two of those.
    pub are_many: bool,
    /// Whether the rows' labels are wanted beside several columns too.
    pub wants_row_names: bool,
    /// Whether the text is known to have commas between its cells, and so decimal points.
    pub has_commas: bool,
    pub sheet: Option<&'a str>,
    /// The columns to read, in this order, and those to leave out.
    pub columns: Option<&'a [String]>,
    pub skipped: &'a [String],
}

pub(super) fn is_label_heading(heading: &str) -> bool {
    LABEL_HEADINGS.contains(&heading.to_lowercase().as_str())
}

pub(super) fn is_time_heading(heading: &str) -> bool {
    TIME_HEADINGS.contains(&heading.to_lowercase().as_str())
}

/// Leaves out a first column of years or the like, and says so.
pub(super) fn drop_times(values: &mut Vec<f64>, names: &mut Vec<String>, doubts: &mut Vec<String>) {
    let width = names.len();
    if width < 2 || !is_time_heading(&names[0]) {
        return;
    }
    let (times, name) = (|| values.iter().step_by(width), excerpt(&names[0]));
    if times().is_sorted_by(|a, b| a < b) || times().is_sorted_by(|a, b| a > b) {
        let mut columns = (0..width).cycle();
        values.retain(|_| columns.next() != Some(0));
        names.remove(0);
        doubts.push(format!(
            "the column {name} is taken to label the rows; to use it as data, list it in `columns`"
        ));
    } else {
        doubts.push(format!(
            "the column {name} is taken as data; if it labels the rows, list it in `skip_columns`"
        ));
    }
}

/// A warning on two labels that differ only in case, in spaces or in full stops.
fn doubt_spellings(labels: &[&String]) -> Option<String> {
    let mut seen = std::collections::HashMap::new();
    labels.iter().find_map(|label| {
        let other = seen
            .insert(label.to_lowercase().replace(|own: char| own == '.' || own.is_whitespace(), ""), label)?;
        Some(format!("{} and {} are taken as different labels", excerpt(other), excerpt(label)))
    })
}

/// Words as numbers in alphabetical order, from 0 if they `are_many` and else −1 and 1, with a remark on that.
pub(super) fn classes_of(
    words: &[String],
    are_many: bool,
    doubts: &mut Vec<String>,
) -> Result<(Vec<f64>, String)> {
    if let Some(row) = words.iter().position(String::is_empty) {
        return Err(Error::input(format!("the label is missing in row {} of the data", row + 1)));
    }
    let labels = Vec::from_iter(words.iter().collect::<std::collections::BTreeSet<_>>());
    doubts.extend(doubt_spellings(&labels));
    match labels[..] {
        ref all @ [first, .., last] if are_many => {
            let remark = format!(
                "its {} labels are taken in order, from {} to {}",
                all.len(),
                excerpt(first),
                excerpt(last)
            );
            Ok((words.iter().map(|word| all.partition_point(|own| *own < word) as f64).collect(), remark))
        }
        [first, second] => {
            let remark =
                format!("the label {} is the class -1, and {} is 1", excerpt(first), excerpt(second));
            Ok((words.iter().map(|word| if word == first { -1.0 } else { 1.0 }).collect(), remark))
        }
        ref all => Err(Error::input(format!("the labels must be of two kinds, but are of {}", all.len()))),
    }
}

impl Wish<'_> {
    pub fn names_columns(&self) -> bool {
        self.columns.is_some() || !self.skipped.is_empty()
    }

    /// The places of the wanted columns among these. Unless they are listed, they are those that `hold_data`.
    pub fn choose(&self, names: &[String], holds_data: impl Fn(usize) -> bool) -> Result<Vec<usize>> {
        let places = |name: &String| {
            let is_exact = names.contains(name);
            let fits = |own: &String| if is_exact { own == name } else { own.eq_ignore_ascii_case(name) };
            Vec::from_iter((0..names.len()).filter(|&k| fits(&names[k])))
        };
        let place = |name: &String| match places(name)[..] {
            [only] => Ok(only),
            [] => {
                let shown: Vec<_> = names.iter().take(20).map(|name| excerpt(name)).collect();
                Err(Error::input(format!("it has no column {}, but {}", excerpt(name), shown.join(", "))))
            }
            _ => Err(Error::input(format!("two columns are headed {}", excerpt(name)))),
        };
        let skipped = self.skipped.iter().map(place).collect::<Result<Vec<_>>>()?;
        let mut chosen = match self.columns {
            Some(columns) => columns.iter().map(place).collect::<Result<Vec<_>>>()?,
            None => (0..names.len()).filter(|&column| holds_data(column)).collect(),
        };
        chosen.retain(|column| !skipped.contains(column));
        ensure!(!chosen.is_empty(), "no column of numbers is left");
        Ok(chosen)
    }
}

/// A warning on the columns of text that were left out unasked.
pub(super) fn doubt_text(
    names: &[String],
    columns: impl Iterator<Item = usize>,
    wish: Wish<'_>,
) -> Option<String> {
    let is_unasked = |name: &&String| {
        wish.columns.is_none() && !wish.skipped.iter().any(|own| own.eq_ignore_ascii_case(name))
    };
    let names =
        Vec::from_iter(columns.map(|column| &names[column]).filter(is_unasked).map(|name| excerpt(name)));
    (!names.is_empty())
        .then(|| format!("these columns hold no numbers, and are left out: {}", names.join(", ")))
}

/// A remark on the columns that were not chosen, if there are any.
pub(super) fn describe_skipped(names: &[String], chosen: &[usize]) -> Option<String> {
    const SHOWN: usize = 8;
    let mut is_chosen = vec![false; names.len()];
    chosen.iter().for_each(|&column| is_chosen[column] = true);
    let name = |k: usize| if names[k].is_empty() { (k + 1).to_string() } else { excerpt(&names[k]) };
    let others: Vec<_> = (0..names.len()).filter(|&column| !is_chosen[column]).map(name).collect();
    let more =
        if others.len() > SHOWN { format!(" and {} more", others.len() - SHOWN) } else { String::new() };
    (!others.is_empty())
        .then(|| format!("columns left out: {}{more}", others[..others.len().min(SHOWN)].join(", ")))
}
