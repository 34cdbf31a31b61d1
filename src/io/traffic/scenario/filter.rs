//! `where`: the links whose columns have some values.

use std::collections::BTreeSet;

use crate::error::{Error, Result, ensure};
use crate::io::section::Section;
use crate::io::text::excerpt;
use crate::traffic::{Attributes, Network};

enum Test {
    OneOf(Vec<String>),
    /// Both ends included.
    Between(f64, f64),
}

/// A test for each of some columns, all of which a link must pass.
pub(super) struct Filter(Vec<(String, Test)>);

impl Filter {
    pub fn read(section: &Section<'_>) -> Result<Self> {
        let of_range = |range: &Section<'_>| {
            let (least, most) = (range.number("min")?, range.number("max")?);
            range.finish()?;
            ensure!(least.or(most).is_some(), "a range needs `min` or `max`");
            Ok(Test::Between(least.unwrap_or(f64::NEG_INFINITY), most.unwrap_or(f64::INFINITY)))
        };
        let tests = section.entries(|values| Ok(Test::OneOf(values)), of_range)?;
        if tests.is_empty() {
            return Err(section.error("`where` names no column"));
        }
        Ok(Self(tests.into_iter().map(|(name, test)| (Attributes::normal(&name), test)).collect()))
    }

    pub fn columns(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|test| test.0.clone())
    }

    /// Those of these links that pass. Text matches in any letter case, and numbers however they are written.
    pub fn narrow(&self, mut links: Vec<usize>, network: &Network) -> Result<Vec<usize>> {
        for (name, test) in &self.0 {
            let (cells, table) = (network.attribute(name)?, &network.attributes);
            let passes = |cell: &str| match (test, table.number(cell)) {
                (Test::Between(least, most), number) => {
                    number.is_some_and(|own| (least..=most).contains(&&own))
                }
                (Test::OneOf(values), number) => values.iter().any(|value| {
                    value.to_lowercase() == cell.to_lowercase()
                        || (is_exact(number) && number == table.number(value))
                }),
            };
            let (passed, others): (Vec<_>, Vec<_>) =
                links.into_iter().partition(|&link| passes(&cells[link]));
            if passed.is_empty() {
                let seen = BTreeSet::from_iter(others.iter().map(|&link| &cells[link]));
                let some = Vec::from_iter(seen.iter().take(12).map(|cell| excerpt(cell))).join(", ");
                let more = if seen.len() > 12 { ", …" } else { "" };
                return Err(Error::input(format!(
                    "`where` picks no link; the column `{name}` has {some}{more}"
                )));
            }
            links = passed;
        }
        Ok(links)
    }
}

/// Two long ids may round to the same number.
fn is_exact(number: Option<f64>) -> bool {
    number.is_some_and(|number| number.abs() < 9e15)
}
