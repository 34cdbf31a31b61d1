//! For a term whose slopes and curvatures a method sets itself. Its `place` is that among the terms with a matrix B,
//! or nothing if B is the identity.

use super::Iterate;
use crate::backend::cpu::product;
use crate::backend::{Product, Vector};
use crate::problem::Values;

impl Iterate<'_> {
    pub fn arguments_of(&self, place: Option<usize>) -> &Vector {
        place.map_or(&self.x, |place| &self.composite[place].image.point)
    }

    /// Follows [`Self::evaluate_without_rows`].
    pub fn set_slopes(&mut self, place: Option<usize>, slopes: &Vector) {
        match place {
            Some(place) => self.model.backend.assign(slopes, &mut self.composite[place].slope),
            None => self.model.backend.combine(1.0, 1.0, slopes, &mut self.gradient),
        };
    }

    /// Follows [`Self::add_curvature`].
    pub fn set_curvature(&mut self, place: Option<usize>, curvature: &Vector, diagonal: &mut Vector) {
        match place {
            Some(place) => self.model.backend.assign(curvature, &mut self.composite[place].curvature),
            None => self.model.backend.combine(1.0, 1.0, curvature, diagonal),
        };
    }

    /// out ← B·v.
    pub fn image_of(&self, place: Option<usize>, v: &Vector, out: &mut Vector) {
        match place {
            Some(place) => {
                self.model.backend.multiply(&self.composite[place].image.operator, Product::Plain, v, out)
            }
            None => _ = self.model.backend.assign(v, out),
        }
    }

    /// out ← out − Bᵀ·v.
    pub fn subtract_transposed(&self, place: Option<usize>, v: &Vector, out: &mut Vector) {
        let backend = self.model.backend;
        match place {
            Some(place) => {
                backend.multiply_add(&self.composite[place].image.operator, Product::Transposed, -1.0, v, out)
            }
            None => _ = backend.combine(-1.0, 1.0, v, out),
        }
    }

    /// The squares of the lengths of B's rows.
    pub fn squared_lengths(&self, place: Option<usize>) -> Values {
        let of_rows = |matrix| product(matrix, Product::Squared, &vec![1.0; self.x.len()]).into();
        place.map_or(1.0.into(), |place| of_rows(&self.composite[place].image.matrix))
    }
}
