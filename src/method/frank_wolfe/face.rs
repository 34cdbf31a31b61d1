//! The pairwise direction on a box or on simplices, where x shows its own face and no list of
//! vertices is needed. All of it runs on the device, and each simplex moves its own amount.

use crate::backend::{Minima, Pending, Vector};
use crate::method::{Iterate, Model};

pub(super) struct Face {
    scratch: Vector,
    best: Minima,
    worst: Minima,
    ones: Vector,
    held: Vector,
    amount: Vector,
}

/// The gap within the face.
pub(super) enum LocalGap<'a> {
    OfBox(Pending<'a, 1>),
    OfSimplices(Pending<'a, 2>),
    Known(f64),
}

impl LocalGap<'_> {
    pub fn get(&self) -> f64 {
        match self {
            Self::OfBox(gap) => gap.value(),
            Self::OfSimplices(gap) => gap.get()[0],
            Self::Known(gap) => *gap,
        }
    }
}

impl Face {
    pub fn new(model: &Model<'_>) -> Self {
        let [ones, held, amount] =
            [1.0, 0.0, 0.0].map(|value| model.backend.copy_of(model.form.row_counts().0, value));
        Self { scratch: model.zeros(), best: model.minima(), worst: model.minima(), ones, held, amount }
    }

    /// Sets the direction, scaled for a curvature of 1/`length`.
    pub fn aim<'a>(
        &mut self,
        model: &Model<'a>,
        iterate: &Iterate<'_>,
        length: f64,
        direction: &mut Vector,
    ) -> LocalGap<'a> {
        let Self { scratch, best, worst, held, amount, ones } = self;
        let (backend, x, gradient) = (model.backend, &iterate.x, &iterate.gradient);
        let Some(simplices) = &model.simplices else {
            return LocalGap::OfBox(backend.box_face_direction(
                length,
                x,
                gradient,
                &model.lower,
                &model.upper,
                direction,
            ));
        };
        for (sign, minima) in [(1.0, &mut *best), (-1.0, &mut *worst)] {
            backend.support_key(sign, x, gradient, scratch);
            backend.segment_argmin(&simplices.partition, scratch, minima);
        }
        let excess = &mut worst.values;
        backend.combine(-1.0, -1.0, &best.values, excess);
        backend.spread(&simplices.partition, ones, Some(&worst.positions), scratch);
        backend.segment_dot(&simplices.partition, x, Some(scratch), held);
        backend.pairwise_amount(length, &*held, &*excess, amount);
        backend.spread(&simplices.partition, amount, Some(&best.positions), direction);
        backend.spread(&simplices.partition, amount, Some(&worst.positions), scratch);
        backend.combine(-1.0, 1.0, &*scratch, direction);
        LocalGap::OfSimplices(backend.inner(&simplices.totals, &*excess))
    }
}
