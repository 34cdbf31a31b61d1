//! A summand of a quadratic model's Hessian, laid out for one variable at a time.

use faer::Mat;

use crate::backend::Product;
use crate::backend::cpu::{self, Line, Lines};
use crate::halt::Halt;
use crate::method::linalg::choice::FLOPS_PER_READ;
use crate::method::linalg::dense::{gram, symmetric};
use crate::problem::{Matrix, READS_PER_SPARSE_ENTRY, Values};

/// A dense BᵀWB is multiplied out for up to this many variables, if it has this many times more rows.
const MOST_MULTIPLIED_OUT: usize = 1500;
const TALL: usize = 4;

/// BᵀWB for a factor B, or else a multiple of a symmetric matrix.
pub(super) struct Part {
    /// The transpose of B, or the symmetric matrix.
    columns: Matrix,
    weights: Values,
    is_factor: bool,
    /// WB, or the weighted matrix, times the way from the model's centre.
    pub image: Vec<f64>,
}

/// A part with all that is the same for every variable looked up.
pub(super) struct View<'a> {
    lines: Lines<'a>,
    weights: &'a [f64],
    is_factor: bool,
    image: &'a mut [f64],
    /// The numbers read so far.
    pub reads: usize,
}

impl Part {
    fn new(columns: Matrix, weights: Values, is_factor: bool) -> Self {
        Self { image: vec![0.0; columns.ncols()], columns: columns.by_rows(), weights, is_factor }
    }

    pub fn symmetric(matrix: &Matrix, weight: f64) -> Self {
        // It is its own transpose, so whichever way it lies will do.
        Self::new(matrix.as_stored(), weight.into(), false)
    }

    pub fn of_factor(matrix: &Matrix, weights: Vec<f64>, halt: &Halt) -> Self {
        let (columns, order) = (matrix.transposed(), matrix.ncols());
        if !matrix.is_dense() || order > MOST_MULTIPLIED_OUT.min(matrix.nrows() / TALL) {
            return Self::new(columns, Values::compact(weights), true);
        }
        let lower = gram(std::slice::from_ref(&columns), &weights, halt);
        Self::symmetric(&symmetric(&lower), 1.0)
    }

    pub fn stored(&self) -> usize {
        self.columns.stored()
    }

    pub fn add_diagonal(&self, out: &mut [f64]) {
        if self.is_factor {
            return cpu::multiply_add(
                &self.columns,
                Product::Squared,
                1.0,
                &self.weights.to_vec(self.image.len()),
                out,
            );
        }
        (0..self.columns.nrows()).for_each(|i| out[i] += self.weights.at(0) * self.columns.get(i, i));
    }

    /// What [`Self::add_to`] would read within this many variables.
    pub fn block_cost(&self, variables: f64) -> f64 {
        let length = self.columns.stored() as f64 / self.columns.nrows() as f64;
        let for_each_entry = match (self.is_factor, self.columns.is_dense()) {
            (true, true) => length / (2.0 * FLOPS_PER_READ),
            (true, false) => length * length / self.image.len() as f64 * READS_PER_SPARSE_ENTRY as f64,
            (false, _) => 0.0,
        };
        variables * variables * (for_each_entry + 4.0)
    }

    /// The part in only these variables, which increase.
    pub fn within(&self, variables: &[usize]) -> Self {
        let own = &variables[..variables.partition_point(|&i| i < self.columns.nrows())];
        let columns = match (self.is_factor, self.columns.is_dense()) {
            (true, _) => self.columns.select_rows(own),
            (false, _) => self.columns.principal(own, &vec![1.0; own.len()]).as_stored(),
        };
        Self { columns, weights: self.weights.clone(), is_factor: self.is_factor, image: Vec::new() }
    }

    /// Adds it to the lower triangle of a matrix.
    pub fn add_to(&self, hessian: &mut Mat<f64>, halt: &Halt) {
        if !self.is_factor {
            let (lines, order) = (Lines::of(&self.columns), self.columns.nrows());
            for (j, line) in (0..order).filter_map(|j| Some((j, lines.get(j)?))) {
                line.add_to(self.weights.at(0), &mut hessian.col_as_slice_mut(j)[..order]);
            }
            return;
        }
        let mut corner = hessian.as_mut().submatrix_mut(0, 0, self.columns.nrows(), self.columns.nrows());
        corner += gram(std::slice::from_ref(&self.columns), &self.weights.to_vec(self.columns.ncols()), halt);
    }

    pub fn add_product(&self, v: &[f64], out: &mut [f64]) {
        if !self.is_factor {
            return cpu::multiply_add(&self.columns, Product::Plain, self.weights.at(0), v, out);
        }
        let mut image = cpu::product(&self.columns, Product::Transposed, v);
        image.iter_mut().enumerate().for_each(|(row, entry)| *entry *= self.weights.at(row));
        cpu::multiply_add(&self.columns, Product::Plain, 1.0, &image, out);
    }

    /// dᵀHd for the way d from the model's centre.
    pub fn energy(&self, way: &[f64]) -> f64 {
        if !self.is_factor {
            return cpu::dot(&self.image, &way[..self.image.len()]);
        }
        let terms = self.image.iter().enumerate().filter(|own| *own.1 != 0.0);
        terms.map(|(row, own)| own * own / self.weights.at(row)).sum()
    }

    pub fn view(&mut self) -> View<'_> {
        let Self { columns, weights, is_factor, image } = self;
        View { lines: Lines::of(columns), weights: weights.stored(), is_factor: *is_factor, image, reads: 0 }
    }
}

fn cost(line: &Line<'_>) -> usize {
    line.len() * if line.is_dense() { 1 } else { READS_PER_SPARSE_ENTRY }
}

impl View<'_> {
    /// Brings what these variables will read into the cache. Their steps wait for each other, but these reads do not.
    #[inline]
    pub fn fetch(&self, variables: &[u32]) {
        if self.is_factor && self.image.len() > cpu::CACHED {
            let lines = variables.iter().filter_map(|&i| self.lines.get(i as usize));
            std::hint::black_box(lines.fold(0, |bits, line| bits | line.touch(self.image)));
        }
    }

    /// Its share of a variable's slope.
    #[inline]
    pub fn slope(&mut self, i: usize) -> f64 {
        let Some(line) = self.lines.get(i) else { return 0.0 };
        if !self.is_factor {
            return self.image[i];
        }
        self.reads += cost(&line);
        line.dot(self.image)
    }

    /// Follows a variable's move.
    #[inline]
    pub fn follow(&mut self, i: usize, change: f64) {
        let Some(line) = self.lines.get(i) else { return };
        match self.weights {
            [weight] => line.add_to(weight * change, self.image),
            weights => line.add_weighted(change, weights, self.image),
        }
        self.reads += cost(&line) / 2;
    }
}
