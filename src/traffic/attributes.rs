//! The columns of a network's file, by which links are picked and which skims sum.

use super::{Link, Network};
use crate::error::{Error, Result};

/// The links' own values, which a scenario may have changed since the file was read.
const OWN: [&str; 7] = ["from", "to", "link_id", "free_flow_time", "length", "toll", "preload"];

/// A table of text. The two directions of a road share a row.
#[derive(Clone, Debug, Default)]
pub(crate) struct Attributes {
    /// In lower case, and with `_` for a space.
    pub names: Vec<String>,
    pub has_decimal_commas: bool,
    /// The row of each link.
    pub rows: Vec<usize>,
    /// The cells by rows, and where each ends.
    text: String,
    ends: Vec<usize>,
}

impl Attributes {
    pub fn new(names: Vec<String>, has_decimal_commas: bool) -> Self {
        Self { names, has_decimal_commas, ..Self::default() }
    }

    /// A heading as it is kept.
    pub fn normal(name: &str) -> String {
        name.trim().to_lowercase().replace([' ', '-'], "_")
    }

    /// Returns the row's index. Cells that are missing at its end are empty.
    pub fn push_row<'c>(&mut self, cells: impl Iterator<Item = &'c str>) -> usize {
        let row = self.ends.len() / self.names.len().max(1);
        for cell in cells.chain(std::iter::repeat("")).take(self.names.len()) {
            self.text.push_str(cell);
            self.ends.push(self.text.len());
        }
        row
    }

    /// TNTP files call one column by either of two names.
    pub fn column(&self, name: &str) -> Option<usize> {
        let is_type = |name: &str| ["type", "link_type"].contains(&name);
        (self.names.iter().position(|own| own == name))
            .or_else(|| self.names.iter().position(|own| is_type(own) && is_type(name)))
    }

    fn cell(&self, link: usize, column: usize) -> &str {
        let Some(place) = self.rows.get(link).map(|row| row * self.names.len() + column) else { return "" };
        &self.text[place.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[place]]
    }

    pub fn number(&self, cell: &str) -> Option<f64> {
        let plain = if self.has_decimal_commas { cell.replace(',', ".").parse() } else { cell.parse() };
        let truth = || ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word));
        plain.ok().filter(|number: &f64| number.is_finite()).or_else(|| Some(truth()? as f64))
    }
}

impl Network {
    /// Each link's cell in a column of the network's file. `from`, `to`, `link_id`, `free_flow_time`, `length`, `toll` and
    /// `preload` are the link's present values, and so is `capacity` if the file has no such column.
    pub fn attribute(&self, name: &str) -> Result<Vec<String>> {
        let (name, table) = (Attributes::normal(name), &self.attributes);
        let column = table.column(&name).filter(|_| !OWN.contains(&&*name));
        if column.is_none() && !OWN.contains(&&*name) && name != "capacity" {
            let others = table.names.iter().map(|own| &**own).filter(|own| !OWN.contains(own));
            let known = Vec::from_iter(OWN.into_iter().chain(others)).join(", ");
            return Err(Error::input(format!("the links have no column `{name}`, but {known}")));
        }
        let cell = |(index, link): (usize, &Link)| match (column, &*name) {
            (Some(column), _) => table.cell(index, column).to_owned(),
            (_, "from") => link.from.to_string(),
            (_, "to") => link.to.to_string(),
            (_, "link_id") => link.name(index).to_string(),
            (_, "free_flow_time") => link.delay.free_flow_time().to_string(),
            (_, "length") => link.length.to_string(),
            (_, "toll") => link.toll.to_string(),
            (_, "preload") => link.preload.to_string(),
            _ => link.delay.capacity().map_or(String::new(), |capacity| capacity.to_string()),
        };
        Ok(self.links().iter().enumerate().map(cell).collect())
    }

    /// [The same](Self::attribute) as numbers. An empty cell is 0.
    pub fn numeric_attribute(&self, name: &str) -> Result<Vec<f64>> {
        let number = |(index, cell): (usize, String)| {
            self.attributes.number(&cell).or(cell.is_empty().then_some(0.0)).ok_or_else(|| {
                Error::input(format!("its `{name}` is `{cell}`, which is not a number"))
                    .at(self.links()[index].describe(index))
            })
        };
        self.attribute(name)?.into_iter().enumerate().map(number).collect()
    }
}
