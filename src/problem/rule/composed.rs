//! What scaling, selecting and stacking make of rules: a sum of parts that share no entry.

use super::Rule;
use crate::problem::{Csr, Matrix, Values};

#[derive(Clone, Debug)]
pub(crate) struct Composed {
    pub shape: [usize; 2],
    pub parts: Vec<Part>,
}

/// factor · P · inner · Qᵀ. Each row of P and of Q has one entry at most, so the squares of the entries compose alike.
/// One that is absent is the identity, above rows of zeros.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub factor: f64,
    pub inner: Matrix,
    pub picks: [Option<Matrix>; 2],
}

impl Part {
    pub fn inner_len(&self, side: usize) -> usize {
        [self.inner.nrows(), self.inner.ncols()][side]
    }

    /// The inner row or column that one of its own is a multiple of, and that multiple.
    fn source(&self, side: usize, index: usize) -> Option<(usize, f64)> {
        match &self.picks[side] {
            None => (index < self.inner_len(side)).then_some((index, 1.0)),
            Some(picks) => (index < picks.nrows()).then(|| picks.sparse_rows().row(index).next())?,
        }
    }
}

impl Matrix {
    pub(super) fn parts(&self) -> Composed {
        let shape = [self.nrows(), self.ncols()];
        let Some(Rule::Composed(own)) = self.rule() else {
            return Composed {
                shape,
                parts: vec![Part { factor: 1.0, inner: self.clone(), picks: [None, None] }],
            };
        };
        let turned = |Part { factor, inner, picks: [rows, cols] }: Part| Part {
            factor,
            inner: inner.transposed(),
            picks: [cols, rows],
        };
        let parts =
            own.parts.iter().cloned().map(|part| if self.is_by_columns() { turned(part) } else { part });
        Composed { shape, parts: parts.collect() }
    }

    /// The rule with its rows and its columns multiplied by these factors.
    pub(in crate::problem) fn scaled_rule(&self, factors: [Values; 2]) -> Self {
        let mut own = self.parts();
        for (side, factors) in factors.iter().enumerate() {
            match factors.count() {
                None => own.parts.iter_mut().for_each(|part| part.factor *= factors.at(0)),
                Some(len) => own.remap(side, len, &|index| Some((index, factors.at(index)))),
            }
        }
        Rule::Composed(own).into()
    }

    /// [`Self::select_columns`] of a rule, as a rule.
    pub(in crate::problem) fn columns_of_rule(&self, indices: &[usize], factors: &[f64]) -> Self {
        let mut own = self.parts();
        own.remap(1, indices.len(), &|k| Some((indices[k], factors[k])));
        Rule::Composed(own).into()
    }

    /// [`Self::stacked`], as a rule.
    pub(in crate::problem) fn stacked_rule(
        blocks: &[Self],
        cols: usize,
        extra: &[(usize, usize, f64)],
    ) -> Self {
        let mut all = Composed { shape: [0, cols], parts: Vec::new() };
        for block in blocks.iter().filter(|block| block.nrows() > 0) {
            let (mut own, top) = (block.parts(), all.shape[0]);
            all.shape[0] += block.nrows();
            if top > 0 {
                own.remap(0, all.shape[0], &|row| Some((row.checked_sub(top)?, 1.0)));
            }
            all.parts.extend(own.parts);
        }
        if !extra.is_empty() {
            let entries =
                Vec::from_iter(extra.iter().map(|&(row, col, value)| (row as u32, col as u32, value)));
            all.parts.extend(Self::sparse(Csr::from_entries(all.shape[0], cols, &entries)).parts().parts);
        }
        Rule::Composed(all).into()
    }
}

impl Composed {
    /// Gives it so many rows or columns, each of which is 0 or a multiple of an old one.
    fn remap(&mut self, side: usize, len: usize, old: &dyn Fn(usize) -> Option<(usize, f64)>) {
        self.shape[side] = len;
        for part in &mut self.parts {
            let mut picks = Csr::with_width(part.inner_len(side));
            for index in 0..len {
                let source = |(old, factor)| part.source(side, old).map(|own| (own.0, factor * own.1));
                picks.push_row(old(index).and_then(source));
            }
            part.picks[side] = Some(Matrix::sparse(picks));
        }
    }

    pub(super) fn entries(&self) -> usize {
        let of_part = |part: &Part| {
            let share = |side: usize| {
                let picked = part.picks[side].as_ref();
                picked.map_or(1.0, |picks| picks.stored() as f64 / part.inner_len(side).max(1) as f64)
            };
            (part.inner.stored() as f64 * share(0) * share(1)).round() as usize
        };
        self.parts.iter().map(of_part).sum()
    }

    pub(super) fn work(&self) -> [f64; 2] {
        let matrices = self.parts.iter().flat_map(|part| part.picks.iter().flatten().chain([&part.inner]));
        let of_matrix = |matrix: &Matrix| matrix.rule().map_or([matrix.reads(), 0.0], Rule::work);
        matrices.map(of_matrix).fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]])
    }

    /// An entry, given the way to those of the inner matrices.
    pub(super) fn entry(&self, [row, col]: [usize; 2], get: fn(&Matrix, usize, usize) -> f64) -> f64 {
        let of_part = |part: &Part| {
            let ((row, left), (col, right)) = part.source(0, row).zip(part.source(1, col))?;
            Some(part.factor * left * right * get(&part.inner, row, col))
        };
        self.parts.iter().filter_map(of_part).sum()
    }

    pub(super) fn line(&self, is_column: bool, index: usize) -> Vec<(usize, f64)> {
        let (side, mut entries) = (usize::from(is_column), Vec::new());
        for part in &self.parts {
            let Some((source, own)) = part.source(side, index) else { continue };
            let inner = if is_column { part.inner.transposed() } else { part.inner.clone() };
            let users = part.picks[1 - side].as_ref().map(Matrix::transposed);
            let users = users.as_ref().map(Matrix::sparse_rows);
            for (position, entry) in inner.entries_of(source) {
                let entry = part.factor * own * entry;
                match &users {
                    None => entries.push((position, entry)),
                    Some(users) => entries.extend(users.row(position).map(|user| (user.0, user.1 * entry))),
                }
            }
        }
        entries.sort_unstable_by_key(|entry| entry.0);
        entries
    }

    pub(super) fn all(&self, holds: &(dyn Fn(f64) -> bool + Sync)) -> bool {
        self.parts.iter().all(|Part { factor, inner, picks }| {
            let extremes = |picks: &Option<Matrix>| match picks {
                None => [1.0; 2],
                Some(picks) => (picks.sparse_rows().values.iter())
                    .fold([0.0f64; 2], |[least, most], &own| [least.min(own), most.max(own)]),
            };
            let factors =
                extremes(&picks[0]).map(|left| extremes(&picks[1]).map(|right| factor * left * right));
            let test = |entry: f64| factors.as_flattened().iter().all(|factor| holds(factor * entry));
            inner.all(&test as &(dyn Fn(f64) -> bool + Sync))
        })
    }

    /// Only an intercept is composed with a rule before a fingerprint is taken, so the rules tell it from another.
    pub(super) fn definition(&self) -> Vec<f64> {
        self.parts.iter().filter_map(|part| part.inner.rule()).flat_map(|rule| rule.definition().1).collect()
    }

    /// As a dense matrix, if a part of it is a Gaussian kernel.
    pub(super) fn with_a_kernel(mut self) -> Option<Matrix> {
        let place =
            self.parts.iter().position(|part| matches!(part.inner.rule(), Some(Rule::Gaussian(_))))?;
        let (part, [rows, cols]) = (self.parts.swap_remove(place), self.shape);
        let Rule::Gaussian(kernel) = part.inner.rule()? else { return None };
        let picks = |side: usize, factor: f64| {
            let pick = |index| part.source(side, index).map_or((0, 0.0), |own| (own.0, factor * own.1));
            (side ^ usize::from(part.inner.is_by_columns()), (0..self.shape[side]).map(pick).collect())
        };
        let mut values = kernel.block([picks(0, 1.0), picks(1, part.factor)]);
        for (col, values) in values.chunks_mut(rows.max(1)).enumerate() {
            self.line(true, col).into_iter().for_each(|(row, entry)| values[row] += entry);
        }
        Some(Matrix::dense(cols, rows, values).transposed())
    }
}
