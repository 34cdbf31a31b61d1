//! The named blocks of a problem file's domain, and the variables that a table's `on` picks.

use std::collections::HashMap;
use std::ops::Range;

use super::section::Section;
use super::split::Split;
use crate::error::{Error, Result, ensure};
use crate::problem::{Directory, Variable};

/// The most variables that a file may name by the sizes of its blocks alone.
const MOST_NAMED: usize = 50_000_000;

#[derive(Default)]
pub(super) struct Blocks {
    /// All of them, if any has a name.
    ranges: Vec<(Option<String>, Range<usize>)>,
    /// The headings of the first table for each part of the variables.
    headings: HashMap<usize, String>,
}

impl Blocks {
    pub fn of(sections: &[Section<'_>]) -> Result<Self> {
        let (names, mut own) =
            (sections.iter().map(|own| own.text("name")).collect::<Result<Vec<_>>>()?, Self::default());
        for (section, name) in sections.iter().zip(&names).filter(|_| names.iter().any(Option::is_some)) {
            let size = section
                .count("size")?
                .ok_or_else(|| section.error("`size` is missing, which blocks with names need"))?;
            let first = own.ranges.last().map_or(0, |last| last.1.end);
            if first + size > MOST_NAMED {
                return Err(
                    section.error(format_args!("blocks with names may hold at most {MOST_NAMED} variables"))
                );
            } else if name.is_some() && own.ranges.iter().any(|other| other.0 == *name) {
                return Err(section.error("another block has the same `name`"));
            }
            own.ranges.push((name.clone(), first..first + size));
        }
        Ok(own)
    }

    /// Those of `on`, given the names that tables for all the variables have brought.
    pub fn positions(&self, section: &Section<'_>, known: &[String]) -> Result<Option<Vec<usize>>> {
        let directory = std::cell::LazyCell::new(|| Directory::of(known));
        section.variables("on", |variable| {
            let name = match variable {
                Variable::At(position) => return Ok(vec![position]),
                Variable::Named(name) => name,
            };
            if let Some(block) = self.ranges.iter().find(|own| own.0.as_ref() == Some(&name)) {
                return Ok(block.1.clone().collect());
            }
            let headed = Vec::from_iter(self.headings.iter().filter(|own| *own.1 == name).map(|own| *own.0));
            ensure!(headed.len() < 2, "several variables are named `{name}`");
            let unknown = |_| {
                Error::input(format!(
                    "`{name}` is not the name of a block, or of a variable in an earlier table"
                ))
            };
            if headed.is_empty() {
                directory.find(&name).map(<[usize]>::to_vec).map_err(unknown)
            } else {
                Ok(headed)
            }
        })
    }

    /// A split by which tables for these variables are put in the order of their names, if they all have one.
    pub fn split_for(&self, positions: &[usize], known: &[String]) -> Split {
        let name = |i: &usize| known.get(*i).or(self.headings.get(i)).cloned();
        let split = Split::default();
        if let Some(names) = positions.iter().map(name).collect::<Option<Vec<_>>>() {
            split.names.get_or_init(|| names);
        }
        split
    }

    /// The same for a block of the domain, if blocks have names.
    pub fn split_of(&self, block: usize) -> Option<Split> {
        self.ranges
            .get(block)
            .filter(|_| self.ranges.len() > 1)
            .map(|own| self.split_for(&Vec::from_iter(own.1.clone()), &[]))
    }

    pub fn name(&mut self, positions: &[usize], names: Option<&Vec<String>>) {
        for (&i, name) in positions.iter().zip(names.into_iter().flatten()) {
            self.headings.entry(i).or_insert_with(|| name.clone());
        }
    }

    /// The names of all the variables, unless those are `known` or no block has one.
    pub fn names(&self, known: &[String]) -> Option<Vec<String>> {
        let of_block = |(name, range): &(Option<String>, Range<usize>)| {
            let of_variable = |i: usize| match (self.headings.get(&i), name) {
                (Some(heading), _) => heading.clone(),
                (None, Some(name)) if range.len() == 1 => name.clone(),
                (None, Some(name)) => format!("{name}[{}]", i - range.start + 1),
                (None, None) => format!("x{}", i + 1),
            };
            Vec::from_iter(range.clone().map(of_variable))
        };
        (known.is_empty() && !self.ranges.is_empty()).then(|| self.ranges.iter().flat_map(of_block).collect())
    }
}
