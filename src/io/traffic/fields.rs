//! Named values, which a scenario gives alike in a block of keys or in a row of a table.

use super::uses;
use crate::error::{Error, Result};
use crate::io::records::{Heading, Record, id};
use crate::io::section::Section;
use crate::io::table::is_an_amount;
use crate::io::text::excerpt;

/// A block knows each value by the first of its heading's names.
pub(super) trait Fields {
    fn number(&self, heading: Heading) -> Result<Option<f64>>;

    fn text(&self, heading: Heading) -> Result<Option<String>>;

    fn flag(&self, heading: Heading) -> Result<Option<bool>>;

    /// One name, or a list of them.
    fn list(&self, heading: Heading) -> Result<Option<Vec<String>>>;

    /// Whether the value is there and is a number. That does not count as using it.
    fn is_number(&self, heading: Heading) -> bool;

    /// One of the space-separated `words`.
    fn word(&self, heading: Heading, words: &'static str) -> Result<Option<&'static str>>;

    /// The periods that it is limited to, if any. `period` is also a constant of Akçelik's function.
    fn periods(&self, has_the_constant: bool) -> Result<Vec<String>> {
        let own = if has_the_constant { None } else { self.list("period")? };
        Ok([own, self.list("time_period")?].into_iter().flatten().flatten().collect())
    }
}

fn key(heading: Heading) -> &'static str {
    heading.split(' ').next().unwrap_or_default()
}

impl Fields for Section<'_> {
    fn number(&self, heading: Heading) -> Result<Option<f64>> {
        self.number(key(heading))
    }

    fn text(&self, heading: Heading) -> Result<Option<String>> {
        self.text(key(heading))
    }

    fn flag(&self, heading: Heading) -> Result<Option<bool>> {
        self.flag(key(heading))
    }

    fn list(&self, heading: Heading) -> Result<Option<Vec<String>>> {
        Ok(self.names(key(heading))?.map(|names| uses::list(&names.join(","))))
    }

    fn is_number(&self, heading: Heading) -> bool {
        self.is_number(key(heading))
    }

    fn word(&self, heading: Heading, words: &'static str) -> Result<Option<&'static str>> {
        self.word(key(heading), words)
    }
}

impl Fields for Record<'_> {
    fn number(&self, heading: Heading) -> Result<Option<f64>> {
        self.number(heading)
    }

    fn text(&self, heading: Heading) -> Result<Option<String>> {
        Ok(self.text(heading).map(str::to_owned))
    }

    fn flag(&self, heading: Heading) -> Result<Option<bool>> {
        self.flag(heading)
    }

    fn list(&self, heading: Heading) -> Result<Option<Vec<String>>> {
        Ok(self.text(heading).map(|cell| uses::list(&id(cell).to_string())))
    }

    fn is_number(&self, heading: Heading) -> bool {
        self.peek(heading).is_some_and(is_an_amount)
    }

    fn word(&self, heading: Heading, words: &'static str) -> Result<Option<&'static str>> {
        let known = |cell: &str| {
            words.split(' ').find(|word| *word == cell.to_lowercase().replace('ç', "c")).ok_or_else(|| {
                Error::input(format!("{} is not one of {}", excerpt(cell), words.replace(' ', ", ")))
            })
        };
        self.text(heading).map(known).transpose()
    }
}
