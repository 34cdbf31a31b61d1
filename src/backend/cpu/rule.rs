//! The product with a matrix that is given by a rule.

use super::{convolution, differences, pairs, product};
use crate::backend::Product;
use crate::problem::Rule;

/// y ← scale · M x, or that on top of y.
#[derive(Clone, Copy)]
pub(super) struct Update {
    pub scale: f64,
    pub overwrites: bool,
}

impl Update {
    /// Makes a part of y ready to be added to. A task does that itself, so that y is fetched once.
    pub fn prepare(self, y: &mut [f64]) {
        if self.overwrites {
            y.fill(0.0);
        }
    }
}

pub(super) fn multiply(
    rule: &Rule,
    kind: Product,
    update @ Update { scale, .. }: Update,
    x: &[f64],
    y: &mut [f64],
) {
    if !matches!(rule, Rule::Convolution(_) | Rule::Differences(_)) {
        update.prepare(y);
    }
    let (is_transposed, is_squared) = (kind.is_transposed(), kind.is_squared());
    let [to, from] = if is_transposed { [1, 0] } else { [0, 1] };
    match rule {
        Rule::Convolution(own) => convolution::multiply(own.stencil(is_transposed, is_squared), update, x, y),
        &Rule::Differences(own) => {
            differences::multiply(own, (is_transposed, if is_squared { 1.0 } else { -1.0 }), update, x, y)
        }
        Rule::Gaussian(own) => {
            let rate = if is_squared { 2.0 } else { 1.0 };
            pairs::multiply_add([&own.points[to], &own.points[from]], [rate, scale], x, y)
        }
        Rule::Own(own) => {
            let image = if is_squared {
                own.squared_product(is_transposed, x)
            } else {
                own.product(is_transposed, x)
            };
            y.iter_mut().zip(image).for_each(|(y, image)| *y += scale * image);
        }
        Rule::Composed(own) => {
            for part in &own.parts {
                let scale = scale * part.factor * if is_squared { part.factor } else { 1.0 };
                let picked = part.picks[from].as_ref().map(|picks| product(picks, kind.with(true), x));
                let x = picked.as_deref().unwrap_or(x);
                match &part.picks[to] {
                    None => super::multiply_add(&part.inner, kind, scale, x, y),
                    Some(picks) => {
                        super::multiply_add(picks, kind.with(false), scale, &product(&part.inner, kind, x), y)
                    }
                }
            }
        }
    }
}
