//! The files of a transport plan.

use std::path::Path;

use nalgebra::DMatrix;

use super::{Output, npy};
use crate::error::Result;
use crate::transport::{Coupling, Shipment};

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
