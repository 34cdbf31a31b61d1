//! The files of a transport problem, and of its plan.

use std::path::Path;

use nalgebra::DMatrix;

use super::array::Array;
use super::columns::Wish;
use super::data::read_array;
use super::split::{Extent, Split, reordered};
use super::{Output, npy};
use crate::error::{Error, Result, ensure};
use crate::problem::Matrix;
use crate::transport::{Coupling, Shipment};

/// The matrices of two sets of points, with the second's columns in the first's order if they have the same names.
pub(super) fn aligned(first: Array, second: Array) -> Result<[Matrix; 2]> {
    let (split, mut doubts) = (Split::default(), Vec::new());
    let mut align = |array: &Array| Extent::Columns(&split).align(&array.column_names, &mut doubts);
    let names = [&first, &second].map(|array| array.column_names.join(", "));
    let cause = format!(
        "the coordinates are named {} for one set of points, and {} for the other",
        names[0], names[1]
    );
    let order = align(&first).and_then(|_| align(&second)).map_err(|_| Error::input(cause.clone()))?;
    if !doubts.is_empty() {
        log::warn!("{cause}, so they are matched by position");
    }
    Ok([first.matrix, order.map_or(second.matrix.clone(), |order| reordered(&second.matrix, &order))])
}

/// Reads two [matrices](super::read_matrix) with a row for each point. Tables may have their named columns in any order.
pub fn read_points(sources: impl AsRef<Path>, targets: impl AsRef<Path>) -> Result<[Matrix; 2]> {
    let (sources, targets) = (sources.as_ref(), targets.as_ref());
    let read = |path| read_array(path, Wish::default(), Extent::Whole);
    let check = |points: [Matrix; 2]| {
        let [own, others] = points.each_ref().map(Matrix::ncols);
        ensure!(
            own == others,
            "its points have {others} coordinates, but those of {} have {own}",
            sources.display()
        );
        Ok(points)
    };
    aligned(read(sources)?, read(targets)?).and_then(check).map_err(|error| error.in_file(targets))
}

impl Output {
    /// For [`Self::write_potentials`] and [`Self::write_matrix`]: a `.npy` or `.csv` file.
    pub fn for_array(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(path.as_ref(), &["npy", "csv"])
    }

    /// Writes a plan's entries to a [table](Self::for_table), as `source,target,mass`. The points count from 0.
    pub fn write_plan(&self, coupling: &Coupling) -> Result<()> {
        self.write(|out| {
            writeln!(out, "source,target,mass")?;
            coupling
                .plan
                .iter()
                .try_for_each(|Shipment { source, target, mass }| writeln!(out, "{source},{target},{mass:?}"))
        })
    }

    /// Writes the sources' potentials and then the targets', as one vector.
    pub fn write_potentials(&self, coupling: &Coupling) -> Result<()> {
        let all = [&coupling.source_potentials[..], &coupling.target_potentials].concat();
        self.write_matrix(&DMatrix::from_vec(all.len(), 1, all))
    }

    /// Writes a matrix, without a heading. In a `.npy` file a single column is a vector.
    pub fn write_matrix(&self, matrix: &DMatrix<f64>) -> Result<()> {
        let (shape, rows) = ([matrix.nrows(), matrix.ncols()], matrix.transpose());
        if self.extension() == "npy" {
            return self
                .write(|out| npy::write(out, &shape[..if shape[1] == 1 { 1 } else { 2 }], rows.as_slice()));
        }
        self.write(|out| {
            let ends = |col: usize| if col + 1 == shape[1] { '\n' } else { ',' };
            rows.iter().enumerate().try_for_each(|(k, value)| write!(out, "{value:?}{}", ends(k % shape[1])))
        })
    }
}
