//! What bounds the trace of Z·Zᵀ: groups of Z's rows, each with a fixed sum of squares.
//!
//! A group whose trace may be less has one more row, which no variable reads.

use crate::backend::cpu::{Line, dot};
use crate::problem::symmetric::indices;
use crate::problem::{Cone, Matrix, NONE, Shape};

pub(super) struct Spheres {
    /// The group of each row of Z.
    pub groups: Vec<u32>,
    pub totals: Vec<f64>,
    /// For a semidefinite cone, the row of the problem that each group keeps, with the number that its entries are.
    pub rows: Vec<(usize, f64)>,
}

impl Spheres {
    /// Nothing unless the set is bounded, or rows that each sum a part of the diagonal cover all of it.
    pub fn of<'m>(
        shape: &Shape,
        matrices: impl Iterator<Item = &'m Matrix>,
        bounds: &[[f64; 2]],
    ) -> Option<Self> {
        let one = |order: usize, total: f64| {
            (total > 0.0).then(|| Self { groups: vec![0; order], totals: vec![total], rows: Vec::new() })
        };
        let order = match *shape {
            Shape::Spectraplex { order, trace } => return one(order, trace),
            Shape::NuclearBall { rows, cols, radius } => return one(rows + cols + 1, 2.0 * radius),
            Shape::Cone(Cone::Semidefinite { order }) => order,
            _ => return None,
        };
        let (mut own, mut top) =
            (Self { groups: vec![NONE; order], totals: Vec::new(), rows: Vec::new() }, 0);
        for matrix in matrices {
            let rows = matrix.sparse_rows();
            (0..rows.rows()).for_each(|row| _ = own.add(top + row, rows.row(row), bounds[top + row]));
            top += rows.rows();
        }
        (!own.groups.contains(&NONE)).then_some(own)
    }

    fn add(
        &mut self,
        row: usize,
        entries: impl Iterator<Item = (usize, f64)>,
        bounds: [f64; 2],
    ) -> Option<()> {
        let mut entries = entries.peekable();
        let shared = entries.peek()?.1;
        let member = |(variable, entry): (usize, f64)| {
            let (i, j) = indices(variable);
            (i == j && entry == shared && self.groups[i] == NONE).then_some(i)
        };
        let members: Vec<usize> = entries.map(member).collect::<Option<_>>()?;
        let [least, most] =
            if shared > 0.0 { bounds } else { [bounds[1], bounds[0]] }.map(|bound| bound / shared);
        (most > 0.0 && most.is_finite() && (least == most || least <= 0.0)).then_some(())?;
        let group = self.totals.len() as u32;
        members.into_iter().for_each(|i| self.groups[i] = group);
        self.groups.extend((least < most).then_some(group));
        self.totals.push(most);
        self.rows.push((row, shared));
        Some(())
    }

    pub fn trace(&self) -> f64 {
        self.totals.iter().sum()
    }

    /// ⟨a, b⟩ within each group, over its total.
    pub fn shares(&self, a: &[f64], b: &[f64]) -> Vec<f64> {
        let (mut sums, rank) = (vec![0.0; self.totals.len()], a.len() / self.groups.len());
        for ((a, b), &group) in a.chunks(rank).zip(b.chunks(rank)).zip(&self.groups) {
            sums[group as usize] += dot(a, b);
        }
        sums.iter().zip(&self.totals).map(|(sum, total)| sum / total).collect()
    }

    /// Scales each group onto its sphere.
    pub fn retract(&self, z: &mut [f64]) {
        let (squares, rank) = (self.shares(z, z), z.len() / self.groups.len());
        for (row, &group) in z.chunks_mut(rank).zip(&self.groups) {
            let factor = squares[group as usize].sqrt().recip();
            row.iter_mut().for_each(|entry| *entry *= factor);
        }
    }

    /// Takes out of v its part along z in each group, and returns the multiples of z that those were.
    pub fn project(&self, z: &[f64], v: &mut [f64]) -> Vec<f64> {
        let (along, rank) = (self.shares(z, v), z.len() / self.groups.len());
        for ((z, v), &group) in z.chunks(rank).zip(v.chunks_mut(rank)).zip(&self.groups) {
            Line::Dense(z).add_to(-along[group as usize], v);
        }
        along
    }
}
