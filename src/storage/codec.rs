//! The items of a checkpoint. All are little-endian, and a list begins with its length.

use crate::error::{Error, Result};

#[derive(Default)]
pub(crate) struct Encoder(pub Vec<u8>);

impl Encoder {
    pub fn word(&mut self, word: u64) {
        self.0.extend(word.to_le_bytes());
    }

    /// A list of items of `N` bytes each.
    pub fn list<const N: usize>(&mut self, items: impl ExactSizeIterator<Item = [u8; N]>) {
        self.word(items.len() as u64);
        self.0.reserve(N * items.len());
        items.for_each(|item| self.0.extend_from_slice(&item));
    }

    pub fn numbers(&mut self, numbers: &[f64]) {
        self.list(numbers.iter().map(|number| number.to_le_bytes()));
    }

    pub fn text(&mut self, text: &str) {
        self.list(text.bytes().map(|byte| [byte]));
    }

    /// A list of items that `encode` writes.
    pub fn each<T>(&mut self, items: &[T], mut encode: impl FnMut(&mut Self, &T)) {
        self.word(items.len() as u64);
        items.iter().for_each(|item| encode(self, item));
    }
}

/// Reads what an [`Encoder`] wrote. It allocates only for bytes that are there.
pub(crate) struct Decoder<'a>(pub &'a [u8]);

impl<'a> Decoder<'a> {
    /// Fails unless what was read makes sense.
    pub fn require(holds: bool) -> Result<()> {
        holds.then_some(()).ok_or_else(|| Error::input("the checkpoint is damaged"))
    }

    fn take(&mut self, len: u64) -> Result<&'a [u8]> {
        Self::require(len <= self.0.len() as u64)?;
        Ok(self.0.split_off(..len as usize).unwrap_or_default())
    }

    pub fn word(&mut self) -> Result<u64> {
        Ok(u64::from_le_bytes(self.take(8)?.as_chunks().0[0]))
    }

    pub fn list<const N: usize>(&mut self) -> Result<&'a [[u8; N]]> {
        let len = self.word()?;
        Ok(self.take(len.saturating_mul(N as u64))?.as_chunks().0)
    }

    /// Finite numbers.
    pub fn numbers(&mut self) -> Result<Vec<f64>> {
        let numbers: Vec<f64> = self.list()?.iter().copied().map(f64::from_le_bytes).collect();
        Self::require(numbers.iter().all(|number| number.is_finite())).map(|()| numbers)
    }

    pub fn text(&mut self) -> Result<String> {
        Ok(String::from_utf8_lossy(self.list::<1>()?.as_flattened()).into_owned())
    }

    pub fn each<T>(&mut self, mut decode: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.word()?).map(|_| decode(self)).collect()
    }
}
