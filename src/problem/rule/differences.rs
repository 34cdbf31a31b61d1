//! The forward differences of an array along each of its axes.

use super::{Grid, Rule, grid, volume};
use crate::error::Result;
use crate::problem::Matrix;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Differences {
    pub shape: Grid,
    pub axes: usize,
}

impl Matrix {
    /// The forward differences of an array of this `shape`, which is by rows and has one to three axes. Each axis has a
    /// block of as many rows as there are entries. A row is the next entry less this one, or 0 at the far edge.
    pub fn differences(shape: &[usize]) -> Result<Self> {
        let own = Differences { shape: grid("the shape", shape)?, axes: shape.len() };
        Self::require_shape(own.axes * volume(own.shape), 1)?;
        Ok(Rule::Differences(own).into())
    }
}

impl Differences {
    /// For each block: the way to the next entry, and the entries after which the edges repeat. An entry has a next one
    /// if it is more than the first short of a multiple of the second.
    pub fn strides(self) -> impl Iterator<Item = [usize; 2]> {
        (3 - self.axes..3).map(move |axis| [axis + 1, axis].map(|first| self.shape[first..].iter().product()))
    }

    pub(super) fn line(self, is_column: bool, index: usize) -> Vec<(usize, f64)> {
        let (len, mut entries) = (volume(self.shape), Vec::new());
        let own = index % len;
        for (block, [stride, period]) in self.strides().enumerate() {
            let (has_previous, has_next) = (own % period >= stride, own % period + stride < period);
            if is_column {
                entries.extend(has_previous.then(|| (block * len + own - stride, 1.0)));
                entries.extend(has_next.then_some((block * len + own, -1.0)));
            } else if has_next && block == index / len {
                entries.extend([(own, -1.0), (own + stride, 1.0)]);
            }
        }
        entries
    }
}
