//! The linear oracle of a model's domain.

use crate::backend::{Minima, Vector};
use crate::method::Model;
use crate::problem::{Block, Shape};

/// vertex ← a point of the domain that minimises gradientᵀs.
///
/// Boxes, simplices and a Euclidean ball stay on the device. For other sets the gradient crosses.
pub(super) fn minimise(model: &Model<'_>, gradient: &Vector, minima: &mut Minima, vertex: &mut Vector) {
    let backend = model.backend;
    match (&model.simplices, &model.form.oracles[..]) {
        (Some(simplices), _) => {
            backend.segment_argmin(&simplices.partition, gradient, minima);
            backend.spread(&simplices.partition, &simplices.totals, Some(&minima.positions), vertex);
        }
        (None, []) => _ = backend.box_vertex(gradient, &model.lower, &model.upper, vertex),
        (None, [Block { shape: Shape::L2Ball { radius, .. }, .. }]) => {
            backend.assign(0.0, vertex);
            backend.advance(-1.0, gradient, &model.lower, f64::INFINITY, vertex);
            let length = backend.inner(&*vertex, &*vertex).get()[0].sqrt();
            backend.combine(0.0, if length > 0.0 { radius / length } else { 0.0 }, 0.0, vertex);
        }
        (None, blocks) => {
            let (gradient, blocks) = (backend.download(gradient), blocks.to_vec());
            // An eigendecomposition and an assignment take the cube of the order.
            let is_cubic =
                |block: &&Block| block.shape.is_spectral() || matches!(block.shape, Shape::Birkhoff { .. });
            let flops =
                blocks.iter().filter(is_cubic).map(|block| (block.range.len() as f64).powf(1.5)).sum();
            let find = move || {
                blocks.iter().flat_map(|block| block.shape.vertex(&gradient[block.range.clone()])).collect()
            };
            match model.halt.unless_stopped(flops, find) {
                Some(found) => *vertex = backend.vector(found),
                None => _ = backend.assign(f64::NAN, vertex),
            }
        }
    }
}
