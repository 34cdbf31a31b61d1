//! The names of nodes and zones.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

/// The name of a node or a zone: any number or text. `7` and `"7"` are the same name.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Id(Name);

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Name {
    Number(i128),
    Text(Arc<str>),
}

impl Id {
    /// The name as a number, if it is one.
    pub fn number(&self) -> Option<i128> {
        if let Name::Number(number) = self.0 { Some(number) } else { None }
    }
}

macro_rules! from_integers {
    ($($integer:ty),*) => {$(
        impl From<$integer> for Id {
            fn from(number: $integer) -> Self {
                Self(Name::Number(number as i128))
            }
        }
    )*};
}
from_integers!(i32, i64, u32, u64, usize);

impl From<&str> for Id {
    fn from(text: &str) -> Self {
        // "007" stays text, so that it is written back as it came.
        let number = text.parse().ok().filter(|number: &i128| number.to_string() == text);
        Self(number.map_or_else(|| Name::Text(text.into()), Name::Number))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Name::Number(number) => number.fmt(f),
            Name::Text(text) => text.fmt(f),
        }
    }
}

/// Numbers names in the order in which they first appear.
#[derive(Clone, Debug, Default)]
pub(crate) struct Register {
    pub ids: Vec<Id>,
    indices: HashMap<Id, u32>,
}

impl Register {
    pub fn enter(&mut self, id: &Id) -> u32 {
        self.find(id).unwrap_or_else(|| {
            self.indices.insert(id.clone(), self.ids.len() as u32);
            self.ids.push(id.clone());
            self.ids.len() as u32 - 1
        })
    }

    pub fn find(&self, id: &Id) -> Option<u32> {
        self.indices.get(id).copied()
    }
}
