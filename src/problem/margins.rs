//! Sparse rows that sum groups of variables, as the margins of a table or of a survey do.
//!
//! Rows without a variable in common make one margin, which is stored as a label for each variable. Products then stream
//! through the variables, where the rows' own indices would jump among them.

use super::Csr;

/// A margin labels at least one in this many of the variables.
const SPARSEST: usize = 8;
/// So many margins may be begun, and so many rows fit none, before the rows so far have shown the search to pay.
const FIRST_MARGINS: usize = 4;
const FIRST_OTHERS: usize = 32;

#[derive(Debug)]
pub(crate) struct Margins {
    pub margins: Vec<Margin>,
    /// The rows that are in none.
    pub others: Vec<usize>,
    /// The entries of those that are.
    pub entries: usize,
}

#[derive(Debug)]
pub(crate) struct Margin {
    /// Each row, with the number that all its entries are.
    pub rows: Vec<(usize, f64)>,
    /// For each variable its place among those rows, counted from 1; or 0.
    pub labels: Vec<u32>,
    /// The pattern of each [`RUN`] of labels. The last few labels have none.
    pub runs: Vec<Run>,
    labelled: usize,
}

pub(crate) const RUN: usize = 16;

/// Where a table lies in order, most labels are the same as the last or one more. They then need not be read.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Run {
    Same(u32),
    RisingFrom(u32),
    Mixed,
}

impl Run {
    fn of(labels: &[u32; RUN]) -> Self {
        let steps_by = |step: u32| {
            labels[RUN - 1] == labels[0] + step * (RUN as u32 - 1)
                && (0..RUN).fold(true, |all, k| all & (labels[k] == labels[0] + step * k as u32))
        };
        match (steps_by(0), steps_by(1)) {
            (true, _) => Self::Same(labels[0]),
            (_, true) => Self::RisingFrom(labels[0]),
            _ => Self::Mixed,
        }
    }
}

impl Margin {
    fn has_room_for(&self, members: &[u32]) -> bool {
        self.labelled + members.len() <= self.labels.len()
            && members.iter().all(|&i| self.labels[i as usize] == 0)
    }

    fn add(&mut self, row: usize, entry: f64, members: &[u32]) {
        self.rows.push((row, entry));
        self.labelled += members.len();
        members.iter().for_each(|&i| self.labels[i as usize] = self.rows.len() as u32);
    }
}

impl Margins {
    /// Puts each row whose entries are all the same into the first margin with room. Nothing unless the matrix is wide,
    /// and margins hold most of it.
    pub fn of(matrix: &Csr) -> Option<Self> {
        let (cols, stored) = (matrix.cols, matrix.values.len());
        (cols >= 2 * matrix.rows() && SPARSEST * stored >= cols).then_some(())?;
        let (mut margins, mut others, mut entries) = (Vec::<Margin>::new(), Vec::new(), 0);
        for row in 0..matrix.rows() {
            let (members, values) = (&matrix.indices[matrix.span(row)], &matrix.values[matrix.span(row)]);
            let Some(&entry) = values.first() else { continue };
            let is_even =
                values.chunks(64).all(|part| part.iter().fold(true, |all, &own| all & (own == entry)));
            let place = is_even.then(|| {
                margins.iter().position(|margin| margin.has_room_for(members)).unwrap_or(margins.len())
            });
            match place.filter(|&place| place < FIRST_MARGINS + SPARSEST / 2 * entries / cols) {
                Some(place) => {
                    if place == margins.len() {
                        margins.push(Margin {
                            rows: Vec::new(),
                            labels: vec![0; cols],
                            runs: Vec::new(),
                            labelled: 0,
                        });
                    }
                    margins[place].add(row, entry, members);
                    entries += members.len();
                }
                None if others.len() < FIRST_OTHERS + row / SPARSEST => others.push(row),
                None => return None,
            }
        }
        for thin in margins.extract_if(.., |margin| SPARSEST * margin.labelled < cols) {
            others.extend(thin.rows.iter().map(|row| row.0));
            entries -= thin.labelled;
        }
        for margin in &mut margins {
            margin.runs = margin.labels.as_chunks().0.iter().map(Run::of).collect();
        }
        (2 * entries >= stored && entries > 0).then_some(Self { margins, others, entries })
    }
}
