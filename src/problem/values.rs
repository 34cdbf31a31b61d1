//! One number for all entries, or one for each.

use std::sync::Arc;

use crate::parallel;

use nalgebra::DVector;

use crate::error::{Error, Result, ensure};

/// A number for every entry of a vector: made from one `f64` that they all share, or from a vector.
#[derive(Clone, Debug)]
pub struct Values(pub(crate) Spread);

#[derive(Clone, Debug)]
pub(crate) enum Spread {
    Uniform(f64),
    Each(Arc<Vec<f64>>),
}

impl Values {
    /// One number in place of a vector whose entries are all the same.
    pub(crate) fn compact(values: Vec<f64>) -> Self {
        Self::from(values).compacted()
    }

    pub(crate) fn compacted(&self) -> Self {
        self.stored()
            .first()
            .filter(|&&first| self.are(first))
            .map_or_else(|| self.clone(), |&first| first.into())
    }

    #[inline]
    pub(crate) fn at(&self, index: usize) -> f64 {
        match &self.0 {
            Spread::Uniform(value) => *value,
            Spread::Each(values) => values[index],
        }
    }

    /// The number of entries, unless one value stands for any number of them.
    pub(crate) fn count(&self) -> Option<usize> {
        match &self.0 {
            Spread::Uniform(_) => None,
            Spread::Each(values) => Some(values.len()),
        }
    }

    /// The stored numbers: one if uniform.
    pub(crate) fn stored(&self) -> &[f64] {
        match &self.0 {
            Spread::Uniform(value) => std::slice::from_ref(value),
            Spread::Each(values) => values,
        }
    }

    pub(crate) fn equals(&self, other: &Self) -> bool {
        self.count() == other.count()
            && (std::ptr::eq(self.stored(), other.stored()) || self.stored() == other.stored())
    }

    /// Whether every entry is this number.
    pub(crate) fn are(&self, number: f64) -> bool {
        self.all(|value| value == number)
    }

    pub(crate) fn all(&self, holds: impl Fn(f64) -> bool) -> bool {
        self.stored().iter().all(|&value| holds(value))
    }

    pub(crate) fn to_vec(&self, len: usize) -> Vec<f64> {
        match &self.0 {
            Spread::Uniform(value) => vec![*value; len],
            Spread::Each(values) => values[..len].to_vec(),
        }
    }

    pub(crate) fn map(&self, f: impl Fn(f64) -> f64 + Sync) -> Self {
        self.zip(self, |value, _| f(value))
    }

    /// Brings each entry of x within its bounds.
    pub(crate) fn confine(x: &mut [f64], [lower, upper]: [&Self; 2]) {
        let nearest = |x: f64, lower, upper| {
            if x < lower {
                lower
            } else if x > upper {
                upper
            } else {
                x
            }
        };
        parallel::for_chunks(x, 4 * parallel::GRAIN, |first, x| match (&lower.0, &upper.0) {
            (Spread::Uniform(f64::NEG_INFINITY), Spread::Uniform(f64::INFINITY)) => {}
            (&Spread::Uniform(lower), &Spread::Uniform(upper)) => {
                x.iter_mut().for_each(|x| *x = nearest(*x, lower, upper))
            }
            _ => (first..).zip(x).for_each(|(i, x)| *x = nearest(*x, lower.at(i), upper.at(i))),
        });
    }

    /// Each times a factor. A factor of 1 makes no copy.
    pub(crate) fn times(&self, factor: f64) -> Self {
        if factor == 1.0 { self.clone() } else { self.map(|value| factor * value) }
    }

    /// The sum of `len` entries.
    pub(crate) fn sum(&self, len: usize) -> f64 {
        if self.count().is_some() { self.stored().iter().sum() } else { len as f64 * self.at(0) }
    }

    /// Combines two sets of values entry by entry; the result is uniform if both are.
    pub(crate) fn zip(&self, other: &Self, f: impl Fn(f64, f64) -> f64 + Sync) -> Self {
        self.zip_blocks(other, &|own, other| {
            let other = &other[..own.len()];
            for k in 0..own.len() {
                own[k] = f(own[k], other[k]);
            }
        })
    }

    /// Only the innermost loop is compiled for each function. `combine` overwrites a block of this one's entries.
    #[inline(never)]
    fn zip_blocks(&self, other: &Self, combine: &(dyn Fn(&mut [f64], &[f64]) + Sync)) -> Self {
        const BLOCK: usize = 256;
        let Some(len) = self.count().or(other.count()) else {
            let mut value = [self.at(0)];
            combine(&mut value, other.stored());
            return value[0].into();
        };
        let (mut all, repeated) = (vec![0.0; len], [other.stored().first().copied().unwrap_or(0.0); BLOCK]);
        parallel::for_chunks(&mut all, parallel::GRAIN, |first, part| {
            for (first, block) in (first..).step_by(BLOCK).zip(part.chunks_mut(BLOCK)) {
                let span = first..first + block.len();
                match &self.0 {
                    Spread::Uniform(value) => block.fill(*value),
                    Spread::Each(values) => block.copy_from_slice(&values[span.clone()]),
                }
                combine(block, if other.count().is_some() { &other.stored()[span] } else { &repeated });
            }
        });
        all.into()
    }

    pub(crate) fn within(&self, range: std::ops::Range<usize>) -> Self {
        if self.count().is_none_or(|count| count == range.len()) {
            self.clone()
        } else {
            self.stored()[range].into()
        }
    }

    pub(crate) fn select(&self, indices: &[usize]) -> Self {
        match &self.0 {
            Spread::Uniform(_) => self.clone(),
            Spread::Each(values) => indices.iter().map(|&i| values[i]).collect::<Vec<_>>().into(),
        }
    }

    /// The place of each entry among the distinct ones in increasing order, and their number.
    pub(crate) fn ranked(&self) -> (Self, usize) {
        let mut distinct = self.stored().to_vec();
        distinct.dedup();
        crate::order::sort_by_number(&mut distinct, |&value| value);
        distinct.dedup();
        (self.map(|value| distinct.partition_point(|&other| other < value) as f64), distinct.len())
    }

    /// Parts of the given lengths, one after another; uniform if they are all the same number.
    pub(crate) fn joined(parts: impl IntoIterator<Item = (Self, usize)>) -> Self {
        Self::concatenated(parts.into_iter().collect())
    }

    fn concatenated(mut parts: Vec<(Self, usize)>) -> Self {
        parts.retain(|part| part.1 > 0);
        match &parts[..] {
            [(only, _)] => only.clone(),
            [(first, _), ..]
                if parts.iter().all(|part| part.0.count().is_none() && part.0.at(0) == first.at(0)) =>
            {
                first.clone()
            }
            _ => parts
                .iter()
                .flat_map(|(values, len)| (0..*len).map(|i| values.at(i)))
                .collect::<Vec<_>>()
                .into(),
        }
    }

    /// Refuses the first value that is not as `expected` describes.
    pub(crate) fn require(&self, name: &str, expected: &str, holds: impl Fn(f64) -> bool) -> Result<()> {
        // A loop that never leaves early runs in SIMD lanes.
        if self.stored().iter().fold(true, |all, &value| all & holds(value)) {
            return Ok(());
        }
        self.stored()
            .iter()
            .position(|&value| !holds(value))
            .map_or(Ok(()), |index| Err(self.refusal(index, name, expected)))
    }

    fn refusal(&self, index: usize, name: &str, expected: &str) -> Error {
        let entry = self.count().map_or(String::new(), |_| format!("entry {} of ", index + 1));
        Error::input(format!("{entry}`{name}` is {}, but must be {expected}", self.at(index)))
    }

    pub(crate) fn require_finite(&self, name: &str) -> Result<()> {
        self.require(name, "a finite number", f64::is_finite)
    }

    /// Refuses a vector that has not one entry for each of `len` things.
    pub(crate) fn require_count(&self, name: &str, len: usize, things: &str) -> Result<()> {
        let count = self.count().unwrap_or(len);
        ensure!(count == len, "`{name}` has {count} entries, but there are {len} {things}");
        Ok(())
    }
}

impl From<f64> for Values {
    fn from(value: f64) -> Self {
        Self(Spread::Uniform(value))
    }
}

impl From<Vec<f64>> for Values {
    fn from(values: Vec<f64>) -> Self {
        Self(Spread::Each(Arc::new(values)))
    }
}

impl From<&[f64]> for Values {
    fn from(values: &[f64]) -> Self {
        values.to_vec().into()
    }
}

impl<const N: usize> From<[f64; N]> for Values {
    fn from(values: [f64; N]) -> Self {
        values.to_vec().into()
    }
}

impl From<DVector<f64>> for Values {
    fn from(values: DVector<f64>) -> Self {
        Vec::from(values.data).into()
    }
}
