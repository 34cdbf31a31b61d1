//! Which period is being read, and which rows belong to it.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::Path;

use crate::error::{Result, ensure};
use crate::io::text::excerpt;

/// One of a scenario's periods, with the names of all. Without periods, its name is empty.
#[derive(Clone, Default)]
pub(super) struct When<'a> {
    own: &'a str,
    all: &'a [String],
    /// The names that rows have had since the last warning, and that are of no period.
    strays: RefCell<BTreeSet<String>>,
}

impl<'a> When<'a> {
    pub fn new(own: &'a str, all: &'a [String]) -> Self {
        Self { own, all, strays: RefCell::default() }
    }

    fn is_known(&self, name: &str) -> bool {
        name == "all" || self.all.iter().any(|own| own.to_lowercase() == name)
    }

    /// Whether something that is limited to these periods, or to none, holds in this one. The names are in lower case.
    pub fn is_among(&self, names: &[String]) -> bool {
        self.strays.borrow_mut().extend(names.iter().filter(|name| !self.is_known(name)).cloned());
        let own = self.own.to_lowercase();
        names.is_empty()
            || names.iter().any(|name| *name == own || (name == "all" && !self.all.contains(name)))
    }

    fn take_strays(&self) -> String {
        Vec::from_iter(self.strays.take().iter().take(5).map(|name| excerpt(name))).join(", ")
    }

    /// After the rows of a table.
    pub fn warn_of_strays(&self, path: &Path) {
        let names = self.take_strays();
        if !names.is_empty() {
            log::warn!("{}: the scenario has no period {names}, so those rows are left out", path.display());
        }
    }

    /// After a block of the scenario itself.
    pub fn refuse_strays(&self) -> Result<()> {
        let names = self.take_strays();
        ensure!(names.is_empty(), "the scenario has no period {names}");
        Ok(())
    }
}
