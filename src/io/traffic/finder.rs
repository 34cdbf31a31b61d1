//! The links that a row or a block names.

use std::collections::HashMap;
use std::path::Path;

use super::tables::{FROM, TO};
use crate::error::{Error, Result, ensure};
use crate::io::records::{Heading, Record, Records, id};
use crate::io::text::parse_file;
use crate::traffic::{Id, Link};

pub(super) const ID: Heading = "link_id id";

/// Finds links by their nodes, or by their name. Without names, a link's is its number from 1.
pub(super) struct Finder(HashMap<(Option<Id>, Id), Vec<usize>>);

impl Finder {
    pub fn new(all: &[Link]) -> Self {
        let mut links = HashMap::<_, Vec<usize>>::new();
        for (index, link) in all.iter().enumerate() {
            let keys = [(Some(link.from.clone()), link.to.clone()), (None, link.name(index))];
            keys.into_iter().for_each(|key| links.entry(key).or_default().push(index));
        }
        Self(links)
    }

    /// The links that agree with all that is given.
    pub fn find(&self, name: Option<Id>, from: Option<Id>, to: Option<Id>) -> Result<Vec<usize>> {
        let get = |key: (Option<Id>, Id)| {
            let unknown = || {
                key.0.as_ref().map_or_else(
                    || format!("there is no link {}", key.1),
                    |from| format!("there is no link from {from} to {}", key.1),
                )
            };
            self.0.get(&key).cloned().ok_or_else(|| Error::input(unknown()))
        };
        match (name, from, to) {
            (Some(name), None, None) => get((None, name)),
            (None, from @ Some(_), Some(to)) => get((from, to)),
            (Some(name), from @ Some(_), Some(to)) => {
                let (named, mut links) = (get((None, name.clone()))?, get((from, to))?);
                links.retain(|link| named.contains(link));
                ensure!(!links.is_empty(), "link {name} does not join those nodes");
                Ok(links)
            }
            _ => Err(Error::input("a link needs `from` and `to`, or `link_id`")),
        }
    }

    /// The links that a row names.
    pub fn of_row(&self, record: &Record<'_>) -> Result<Vec<usize>> {
        let [name, from, to] = [ID, FROM, TO].map(|heading| record.text(heading).map(id));
        self.find(name, from, to)
    }
}

/// Visits each row of a table of links that may have these columns too.
pub(super) fn each_link_row(
    path: &Path,
    columns: &[Heading],
    visit: impl FnMut(&Record<'_>) -> Result<()>,
) -> Result<()> {
    parse_file(path, |text| {
        let records = Records::find(text, &[ID]).map_or_else(|| Records::new(text, &[FROM, TO]), Ok)?;
        records.allow_only(&[&[FROM, TO, ID, "name", "period", "time_period"], columns].concat())?;
        records.each(visit)
    })
}
