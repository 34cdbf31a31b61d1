//! The negative log-likelihood of a multinomial regression.

use super::{Csr, Matrix, Substitution, Values};

/// Σⱼ weightⱼ·(ln Σₖ exp Zⱼₖ − Zⱼy) for the scores Z = BX, where y is the class of record j.
#[derive(Clone, Debug)]
pub(crate) struct Multinomial {
    /// B, with a row for each record.
    pub features: Matrix,
    /// The class of each record, counted from 0.
    pub labels: Values,
    pub classes: usize,
    pub weight: Values,
    /// X, row by row, is this matrix times x. Each variable feeds one coefficient at most.
    pub coefficients: Matrix,
}

impl Multinomial {
    pub(super) fn new(features: Matrix, labels: &Values, weight: Values) -> Self {
        let (labels, classes) = labels.ranked();
        let mut identity = Csr::with_width(features.ncols() * classes);
        (0..identity.cols).for_each(|i| identity.push_row([(i, 1.0)]));
        Self { features, labels, classes, weight, coefficients: Matrix::sparse(identity) }
    }

    /// The term in other variables, without the features that none of them feeds.
    pub(super) fn substituted(&self, substitution: &Substitution) -> Self {
        let (coefficients, classes) = (substitution.matrix(&self.coefficients), self.classes);
        let mut is_fed = vec![false; self.features.ncols()];
        coefficients.for_each_entry(|row, _, _| is_fed[row / classes] = true);
        let fed = Vec::from_iter((0..is_fed.len()).filter(|&feature| is_fed[feature]));
        let rows = Vec::from_iter(fed.iter().flat_map(|feature| feature * classes..(feature + 1) * classes));
        let features = Substitution::subset(is_fed.len(), fed).matrix(&self.features);
        Self { features, coefficients: coefficients.select_rows(&rows), ..self.clone() }
    }

    /// The matrix that takes x to one column of X.
    pub fn of_class(&self, class: usize) -> Matrix {
        self.coefficients
            .select_rows(&Vec::from_iter((class..self.coefficients.nrows()).step_by(self.classes)))
    }

    /// The numbers that take as long to read as the scores of all the classes take to compute.
    pub fn reads(&self) -> f64 {
        let (classes, together) = (self.classes as f64, if self.features.is_dense() { 8.0 } else { 1.0 });
        self.features.reads() * (classes / together).max(1.0) + 10.0 * classes * self.features.nrows() as f64
    }
}
