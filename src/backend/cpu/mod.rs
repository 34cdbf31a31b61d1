//! The native backend: SIMD chosen at run time, and threads. It always computes in `f64`.

pub(super) mod barrier;
pub(super) mod classes;
pub(super) mod conjugate;
mod convolution;
mod dense;
mod differences;
mod layers;
mod line;
mod map;
pub(crate) mod margins;
pub(super) mod minimiser;
pub(super) mod oracle;
pub(crate) mod pairs;
pub(super) mod primal_dual;
mod rule;
pub(super) mod saddle;
mod segments;
mod several;
mod sparse;
pub(super) mod terms;
pub(super) mod vector;

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::Arc;

pub(crate) use line::{Line, Lines};
pub(super) use map::{Element, Shares, Task, compute};
use rule::Update;

use super::{
    Backend, Base, Call, Exponents, Indices, Minima, Operator, Partition, Positions, Product, Sums, Totals,
    Traits, Vector,
};
use crate::error::Error;
use crate::problem::{Layout, Matrix, Rule};

/// Elements that a thread takes at a time: enough to hide the cost of handing them over.
const TASK: usize = 1 << 14;
/// The entries of a vector that stay in a core's own cache.
pub(crate) const CACHED: usize = 1 << 16;
/// Less work than this is over before another thread would have woken.
const SHARED_FROM: usize = 4 * TASK;

/// Runs kernels on the threads of the current rayon pool.
pub(crate) struct Cpu;

/// The CPU as a backend.
pub(crate) const CPU: &dyn Backend = &Cpu;

/// y ← y + scale · M x on plain slices, as [`Backend::product`] defines it.
pub(crate) fn multiply_add(matrix: &Matrix, product: Product, scale: f64, x: &[f64], y: &mut [f64]) {
    let matrix = if product.is_transposed() { matrix.transposed() } else { matrix.clone() };
    let (x, y) = (&x[..matrix.ncols()], &mut y[..matrix.nrows()]);
    if let Some(rule) = matrix.rule() {
        return rule::multiply(
            rule,
            product.with(matrix.is_by_columns()),
            Update { scale, overwrites: false },
            x,
            y,
        );
    }
    // Asking a sparse matrix for its layout would transpose it.
    match (matrix.is_dense().then(|| matrix.layout()), product.is_squared()) {
        (Some(Layout::Dense(dense)), false) => dense::multiply_add::<_, false>(dense, scale, x, y),
        (Some(Layout::Dense(dense)), true) => dense::multiply_add::<_, true>(dense, scale, x, y),
        (Some(Layout::Single(dense)), false) => dense::multiply_add::<_, false>(dense, scale, x, y),
        (Some(Layout::Single(dense)), true) => dense::multiply_add::<_, true>(dense, scale, x, y),
        (_, false) => sparse::multiply_add::<false>(&matrix, scale, x, y),
        (_, true) => sparse::multiply_add::<true>(&matrix, scale, x, y),
    }
}

/// M x on plain slices.
pub(crate) fn product(matrix: &Matrix, kind: Product, x: &[f64]) -> Vec<f64> {
    let mut image = vec![0.0; if kind.is_transposed() { matrix.ncols() } else { matrix.nrows() }];
    multiply_add(matrix, kind, 1.0, x, &mut image);
    image
}

impl Matrix {
    /// Its product with a vector, on the CPU. That is how an image is blurred, or a kernel machine asked about new points.
    pub fn multiply(&self, x: &[f64]) -> crate::Result<Vec<f64>> {
        let (entries, cols) = (x.len(), self.ncols());
        crate::error::ensure!(
            entries == cols,
            "the vector has {entries} entries, but the matrix has {cols} columns"
        );
        Ok(product(self, Product::Plain, x))
    }
}

/// Σ aᵢbᵢ on this thread, in SIMD lanes.
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    dense::dot::<_, false>(a, b)
}

impl Backend for Cpu {
    fn traits(&self) -> Traits {
        Traits { epsilon: f64::EPSILON, huge: crate::simd::math::HUGE, on_host: true }
    }

    fn fault(&self) -> Option<Error> {
        None
    }

    fn zeros(&self, len: usize) -> Vector {
        Vector::Host(Arc::new(vec![0.0; len]))
    }

    fn upload(&self, values: Arc<Vec<f64>>) -> Vector {
        Vector::Host(values)
    }

    fn download(&self, vector: &Vector) -> Arc<Vec<f64>> {
        Arc::clone(vector.host())
    }

    fn run(&self, call: Call<'_>) -> Totals {
        Rc::new(OnceCell::from(map::map(call)))
    }

    fn flush(&self) {}

    fn operator(&self, matrix: &Matrix) -> Operator {
        Operator::Host(matrix.clone())
    }

    fn product(
        &self,
        operator: &Operator,
        product: Product,
        scale: f64,
        x: &Vector,
        base: Base<'_>,
        y: &mut Vector,
    ) {
        let matrix = operator.host();
        let (kind, len) = (product.with(product.is_transposed() != matrix.is_by_columns()), y.len());
        let is_whole = len == if product.is_transposed() { matrix.ncols() } else { matrix.nrows() };
        if let (Some(rule), Base::Zero, true) = (matrix.rule(), base, is_whole) {
            let x = &x.host()[..if product.is_transposed() { matrix.nrows() } else { matrix.ncols() }];
            return rule::multiply(rule, kind, Update { scale, overwrites: true }, x, y.host_mut());
        }
        base.put_into(self, y);
        multiply_add(operator.host(), product, scale, x.host(), y.host_mut());
    }

    fn products(&self, operator: &Operator, product: Product, xs: &[Vector], ys: &mut [Vector]) {
        let xs = Vec::from_iter(xs.iter().map(|x| &x.host()[..]));
        several::multiply(operator.host(), product, &xs, ys.iter_mut().map(Vector::host_mut).collect());
    }

    fn exponential_sums(&self, kernel: &Operator, product: Product, exponents: Exponents<'_>) -> Vec<Sums> {
        let Some(Rule::Gaussian(own)) = kernel.host().rule() else { unreachable!("it is a Gaussian kernel") };
        let side = usize::from(product.is_transposed());
        pairs::sums([&own.points[side], &own.points[1 - side]], exponents)
    }

    fn layered_step(&self, step: super::LayeredStep<'_>, y: &mut Vector) -> bool {
        layers::step(step, y.host_mut());
        true
    }

    fn partition(&self, offsets: &[usize]) -> Partition {
        Partition::Host(offsets.to_vec())
    }

    fn segment_dot(&self, partition: &Partition, a: &Vector, b: Option<&Vector>, sums: &mut Vector) {
        segments::dot(partition.host(), a.host(), b.map(|b| &b.host()[..]), sums.host_mut());
    }

    fn minima(&self, segments: usize) -> Minima {
        Minima { values: self.zeros(segments), positions: Indices::Host(vec![0; segments]).into() }
    }

    fn segment_argmin(&self, partition: &Partition, values: &Vector, minima: &mut Minima) {
        let (positions, least): (_, Vec<f64>) = segments::argmin(partition.host(), values.host());
        *minima = Minima { values: self.upload(Arc::new(least)), positions: Indices::Host(positions).into() };
    }

    fn spread(&self, partition: &Partition, amounts: &Vector, only: Option<&Positions>, out: &mut Vector) {
        segments::spread(
            partition.host(),
            amounts.host(),
            only.map(|only| &only.indices.host()[..]),
            out.host_mut(),
        );
    }

    fn download_minima(&self, minima: &Minima) -> Vec<(usize, f64)> {
        let positions = minima.positions.indices.host().iter().map(|&position| position as usize);
        positions.zip(minima.values.host().iter().copied()).collect()
    }
}
