//! A multinomial term on the device: a vector over the records for each class.

use crate::backend::{Backend, Field, Operator, Pending, Product, Vector};
use crate::problem::Multinomial;

pub(crate) struct Scores<'a> {
    backend: &'a dyn Backend,
    features: Operator,
    /// For each class, the matrix that takes x to its coefficients.
    selections: Vec<Operator>,
    labels: Field,
    weight: Field,
    /// The records and the features.
    shape: [usize; 2],
    /// The scores at x, and the classes' probabilities and the slopes at the last evaluation.
    point: Vec<Vector>,
    pub shares: Vec<Vector>,
    pub slopes: Vec<Vector>,
    /// The scores' change along the direction, less its mean under those probabilities.
    direction: Vec<Vector>,
}

impl<'a> Scores<'a> {
    pub fn new(backend: &'a dyn Backend, term: &Multinomial) -> Self {
        let each = || (0..term.classes).map(|_| backend.zeros(term.features.nrows())).collect();
        Self {
            backend,
            features: backend.operator(&term.features),
            selections: (0..term.classes).map(|class| backend.operator(&term.of_class(class))).collect(),
            labels: backend.field(&term.labels),
            weight: backend.field(&term.weight),
            shape: [term.features.nrows(), term.features.ncols()],
            point: each(),
            shares: each(),
            slopes: each(),
            direction: each(),
        }
    }

    fn vectors(&self, len: usize) -> Vec<Vector> {
        self.selections.iter().map(|_| self.backend.zeros(len)).collect()
    }

    fn image(&self, x: &Vector, out: &mut [Vector]) {
        let mut columns = self.vectors(self.shape[1]);
        for (selection, column) in self.selections.iter().zip(&mut columns) {
            self.backend.multiply_add(selection, Product::Plain, 1.0, x, column);
        }
        self.backend.products(&self.features, Product::Plain, &columns, out);
    }

    /// Adds a transposed product with a number for each record and class to `out`.
    fn add_back(&self, product: Product, values: &[Vector], out: &mut Vector) {
        let mut columns = self.vectors(self.shape[1]);
        self.backend.products(&self.features, product, values, &mut columns);
        for (selection, column) in self.selections.iter().zip(&columns) {
            self.backend.multiply_add(selection, product, 1.0, column, out);
        }
    }

    /// Softmax does not change if all the scores of a record do alike.
    fn centred_image(&self, v: &Vector, out: &mut [Vector]) {
        let (backend, mut mean) = (self.backend, self.backend.zeros(self.shape[0]));
        self.image(v, out);
        self.shares.iter().zip(&*out).for_each(|(share, own)| _ = backend.add_product(share, own, &mut mean));
        out.iter_mut().for_each(|own| _ = backend.combine(-1.0, 1.0, &mean, own));
    }

    pub fn move_to(&mut self, x: &Vector) {
        let mut point = std::mem::take(&mut self.point);
        self.image(x, &mut point);
        self.point = point;
    }

    /// The parts of its value.
    pub fn evaluate(&mut self) -> Vec<Pending<'a, 1>> {
        let (backend, records) = (self.backend, self.shape[0]);
        let (mut shift, mut sum, mut excess) =
            (backend.copy_of(records, &self.point[0]), backend.zeros(records), backend.zeros(records));
        self.point[1..].iter().for_each(|own| _ = backend.advance(0.0, 0.0, own, f64::INFINITY, &mut shift));
        for (own, share) in self.point.iter().zip(&mut self.shares) {
            backend.add_exponential(own, &shift, share, &mut sum);
        }
        backend.mix(1.0, -1.0, &sum, 1.0, &mut excess);
        let mut parts = vec![backend.log_total(&excess, &self.weight)];
        for (class, (share, slope)) in self.shares.iter_mut().zip(&mut self.slopes).enumerate() {
            backend.mix(1.0, -1.0, &shift, &self.point[class], &mut excess);
            parts.push(backend.class_slope(
                class as f64,
                &sum,
                &self.labels,
                &self.weight,
                &excess,
                share,
                slope,
            ));
        }
        parts
    }

    pub fn add_gradient(&self, gradient: &mut Vector) {
        self.add_back(Product::Transposed, &self.slopes, gradient);
    }

    /// Adds the squares of the gradient's terms.
    pub fn add_squares(&self, out: &mut Vector) {
        let mut squares = self.vectors(self.shape[0]);
        self.slopes
            .iter()
            .zip(&mut squares)
            .for_each(|(slope, square)| _ = self.backend.add_product(slope, slope, square));
        self.add_back(Product::SquaredTransposed, &squares, out);
    }

    /// Follows an evaluation.
    pub fn aim(&mut self, direction: &Vector) {
        let mut own = std::mem::take(&mut self.direction);
        self.centred_image(direction, &mut own);
        self.direction = own;
    }

    /// The Bregman divergence of a step, which is Σ weight·ln Σₖ shareₖ·exp(step·dₖ).
    pub fn divergence(&self, step: f64) -> Pending<'a, 1> {
        let (backend, mut sum) = (self.backend, self.backend.zeros(self.shape[0]));
        self.shares
            .iter()
            .zip(&self.direction)
            .for_each(|(share, d)| _ = backend.add_excess(step, share, d, &mut sum));
        backend.log_total(&sum, &self.weight)
    }

    pub fn advance(&mut self, step: f64) {
        self.direction
            .iter()
            .zip(&mut self.point)
            .for_each(|(d, own)| _ = self.backend.combine(step, 1.0, d, own));
    }

    pub fn add_hessian_product(&self, v: &Vector, out: &mut Vector) {
        let mut changes = self.vectors(self.shape[0]);
        self.centred_image(v, &mut changes);
        for (change, share) in changes.iter_mut().zip(&self.shares) {
            self.backend.scale(share, change);
            self.backend.scale(&self.weight, change);
        }
        self.add_back(Product::Transposed, &changes, out);
    }

    pub fn add_diagonal(&self, out: &mut Vector) {
        let mut curvatures = self.vectors(self.shape[0]);
        for (curvature, share) in curvatures.iter_mut().zip(&self.shares) {
            self.backend.scaled_difference(share, 1.0, share, curvature);
            self.backend.scale(&self.weight, curvature);
        }
        self.add_back(Product::SquaredTransposed, &curvatures, out);
    }
}
