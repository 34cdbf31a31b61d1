//! The device that holds long vectors and runs kernels on them.
//!
//! A method sees opaque [`Vector`]s and [`Operator`]s, and fused operations that return a few
//! scalars. Those come back as [`Pending`] values: a GPU queues work until the first of them is
//! read, and then fetches all of them in one round trip.
//!
//! Operations do not return errors. A device that fails keeps its first [`Backend::fault`] and
//! answers NaN from then on, which ends every loop, and the driver asks after each iteration.

mod collective;
pub(crate) mod cpu;
pub(crate) mod gpu;
mod kernels;
#[cfg(test)]
pub(crate) mod tests;

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::Arc;

pub(crate) use collective::Team;
pub(crate) use kernels::{Call, Fold, Kernel, MAX_TOTALS};

use crate::error::Error;
use crate::problem::{Matrix, Spread, Values};

/// What the CPU and the GPU both implement.
pub(crate) trait Backend {
    fn traits(&self) -> Traits;

    /// The first failure of the device, if there has been one.
    fn fault(&self) -> Option<Error>;

    fn zeros(&self, len: usize) -> Vector;
    fn upload(&self, values: Arc<Vec<f64>>) -> Vector;
    fn download(&self, vector: &Vector) -> Arc<Vec<f64>>;

    /// Runs one of the element-wise [`kernels`].
    fn run(&self, call: Call<'_>) -> Totals;

    /// Completes all queued work, and so fills in all outstanding totals.
    fn flush(&self);

    fn operator(&self, matrix: &Matrix) -> Operator;

    /// y ← base + scale · M x, for M as `product` derives it from the operator's matrix.
    /// The vectors may be longer than M is wide or tall: it counts as padded with zeros.
    fn product(
        &self,
        operator: &Operator,
        product: Product,
        scale: f64,
        x: &Vector,
        base: Base<'_>,
        y: &mut Vector,
    );

    /// yₖ ← M xₖ for each k.
    fn products(&self, operator: &Operator, product: Product, xs: &[Vector], ys: &mut [Vector]) {
        xs.iter().zip(ys).for_each(|(x, y)| self.product(operator, product, 1.0, x, Base::Zero, y));
    }

    /// The lower triangle of A·diag(weights)·Aᵀ by columns, if the device has a kernel for this matrix.
    /// It is summed over this rank's variables alone.
    fn gram(&self, _operator: &Operator, _weights: &Vector, _digits: Digits) -> Option<Vec<f64>> {
        None
    }

    /// Σⱼ exp(offsetⱼ − rate·costᵢⱼ) for each row i of a Gaussian kernel, or of its transpose, with and without weights.
    fn exponential_sums(&self, kernel: &Operator, product: Product, exponents: Exponents<'_>) -> Vec<Sums>;

    /// Takes such a step in one pass, or returns `false` if the device has no kernel for these vectors.
    fn layered_step(&self, _step: LayeredStep<'_>, _y: &mut Vector) -> bool {
        false
    }

    /// A GPU's queue, for shaders that work on something other than vectors.
    fn stream(&self) -> Option<&gpu::Stream> {
        None
    }

    /// Prepares reductions over the non-empty segments `offsets[k]..offsets[k + 1]`.
    fn partition(&self, offsets: &[usize]) -> Partition;

    /// sumsₖ ← Σ aᵢbᵢ over segment k, or Σ aᵢ without `b`.
    fn segment_dot(&self, partition: &Partition, a: &Vector, b: Option<&Vector>, sums: &mut Vector);

    fn minima(&self, segments: usize) -> Minima;

    /// Finds the least value of each segment, and the first position that holds it.
    fn segment_argmin(&self, partition: &Partition, values: &Vector, minima: &mut Minima);

    /// outᵢ ← amountsₖ throughout segment k or, given `only`, at that position and zero elsewhere.
    fn spread(&self, partition: &Partition, amounts: &Vector, only: Option<&Positions>, out: &mut Vector);

    /// The position and value of each segment's minimum.
    fn download_minima(&self, minima: &Minima) -> Vec<(usize, f64)>;
}

/// y ← y + reach·(P(y − lengths∘(image − centre)) − y), where P projects each group onto the ball of its radius. The
/// vectors are layers as long as `radii`, and a group has the same place and the same step length in each.
#[derive(Clone, Copy)]
pub(crate) struct LayeredStep<'a> {
    pub reach: f64,
    pub image: &'a Vector,
    /// It is 0 by default.
    pub centre: Option<&'a Vector>,
    pub lengths: &'a Vector,
    pub radii: &'a Vector,
}

/// What a method needs to know about its device.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traits {
    /// The spacing of the kernels' numbers at 1.
    pub epsilon: f64,
    /// What stands for infinity in the kernels: WGSL has none that can be relied on.
    pub huge: f64,
    /// Whether vectors are in host memory, so that reading a result costs nothing.
    pub on_host: bool,
}

impl Traits {
    pub fn is_single(&self) -> bool {
        self.epsilon > 1e-10
    }
}

/// Declares a handle to something that lives in the memory of one backend or the other.
macro_rules! handle {
    ($(#[$doc:meta])* $name:ident: $host:ty, $device:ty) => {
        $(#[$doc])*
        pub(crate) enum $name {
            Host($host),
            Device($device),
        }

        impl $name {
            fn host(&self) -> &$host {
                match self {
                    Self::Host(host) => host,
                    Self::Device(_) => unreachable!("a GPU handle was passed to the CPU"),
                }
            }

            fn device(&self) -> &$device {
                match self {
                    Self::Device(device) => device,
                    Self::Host(_) => unreachable!("a CPU handle was passed to the GPU"),
                }
            }
        }
    };
}

handle! {
    /// A vector of real numbers. On the host it shares its data until it is written to.
    Vector: Arc<Vec<f64>>, gpu::Array
}
handle! {
    /// Indices into a vector.
    Indices: Vec<u32>, gpu::Array
}
handle! {
    /// A matrix, ready for products in both directions.
    Operator: Matrix, Arc<gpu::DeviceMatrix>
}
handle! {
    /// A split of a vector's positions into consecutive segments.
    Partition: Vec<usize>, gpu::DevicePartition
}

impl Vector {
    pub fn len(&self) -> usize {
        match self {
            Self::Host(values) => values.len(),
            Self::Device(array) => array.len(),
        }
    }

    fn host_mut(&mut self) -> &mut [f64] {
        match self {
            Self::Host(values) => Arc::make_mut(values).as_mut_slice(),
            Self::Device(_) => unreachable!("a GPU handle was passed to the CPU"),
        }
    }
}

/// A position in each segment.
pub(crate) struct Positions {
    indices: Indices,
    /// Whether they lie in another rank's part of the vector.
    are_elsewhere: bool,
}

impl From<Indices> for Positions {
    fn from(indices: Indices) -> Self {
        Self { indices, are_elsewhere: false }
    }
}

/// The least value in each segment, and where it is.
pub(crate) struct Minima {
    pub values: Vector,
    pub positions: Positions,
}

/// Which matrix to multiply by, given A.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Product {
    Plain,
    Transposed,
    /// A with each entry squared, which gives the diagonal of A D Aᵀ.
    Squared,
    SquaredTransposed,
}

impl Product {
    fn is_transposed(self) -> bool {
        matches!(self, Self::Transposed | Self::SquaredTransposed)
    }

    /// The same, of the matrix or of its transpose.
    fn with(self, is_transposed: bool) -> Self {
        [[Self::Plain, Self::Transposed], [Self::Squared, Self::SquaredTransposed]]
            [usize::from(self.is_squared())][usize::from(is_transposed)]
    }

    fn is_squared(self) -> bool {
        matches!(self, Self::Squared | Self::SquaredTransposed)
    }
}

/// What [`Backend::exponential_sums`] adds up. The cost of a pair of points is their distance, or its square.
#[derive(Clone, Copy)]
pub(crate) struct Exponents<'a> {
    pub rate: f64,
    pub is_root: bool,
    /// One of each for every column. Without any weights, all are 0.
    pub offsets: &'a [f64],
    pub weights: &'a [f64],
}

/// A row's sums, each over exp(shift).
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sums {
    pub shift: f64,
    pub plain: f64,
    pub weighted: f64,
}

/// What a product is added to.
#[derive(Clone, Copy)]
pub(crate) enum Base<'a> {
    Itself,
    Zero,
    Other(&'a Vector),
}

impl Base<'_> {
    fn put_into(self, backend: &dyn Backend, y: &mut Vector) {
        match self {
            Self::Itself => {}
            Self::Zero => _ = backend.assign(0.0, y),
            Self::Other(other) => _ = backend.assign(other, y),
        }
    }
}

/// The numbers in which a Gram matrix is summed.
#[derive(Clone, Copy)]
pub(crate) enum Digits {
    /// The device's own.
    All,
    /// `f32`, which most cards compute in dozens of times as fast. The weights are taken as shares of the heaviest.
    Single { heaviest: f64 },
}

/// An input of an element-wise kernel. A vector of one entry is repeated like a constant, which
/// lets a scalar that was computed on the device be used there.
#[derive(Clone, Copy)]
pub(crate) enum Operand<'a> {
    Constant(f64),
    Vector(&'a Vector),
}

/// [`Values`] on the device.
pub(crate) enum Field {
    Constant(f64),
    Vector(Vector),
}

impl From<f64> for Operand<'_> {
    fn from(value: f64) -> Self {
        Self::Constant(value)
    }
}

impl<'a> From<&'a Vector> for Operand<'a> {
    fn from(vector: &'a Vector) -> Self {
        Self::Vector(vector)
    }
}

impl<'a> From<&'a Field> for Operand<'a> {
    fn from(field: &'a Field) -> Self {
        match field {
            Field::Constant(value) => Self::Constant(*value),
            Field::Vector(vector) => Self::Vector(vector),
        }
    }
}

/// A kernel's reductions, filled in once the device has run it.
pub(crate) type Totals = Rc<OnceCell<[f64; MAX_TOTALS]>>;

/// `N` scalars that the device may not have computed yet.
pub(crate) struct Pending<'b, const N: usize> {
    backend: &'b dyn Backend,
    totals: Totals,
}

impl<const N: usize> Pending<'_, N> {
    /// Waits for the scalars. Those that reached the device's stand-in for infinity are infinite.
    pub fn get(&self) -> [f64; N] {
        if self.totals.get().is_none() {
            self.backend.flush();
        }
        let totals = self.totals.get().unwrap_or(&[f64::NAN; MAX_TOTALS]);
        let huge = 0.5 * self.backend.traits().huge;
        std::array::from_fn(|i| if totals[i].abs() >= huge { totals[i] * f64::INFINITY } else { totals[i] })
    }
}

impl Pending<'_, 1> {
    pub fn value(&self) -> f64 {
        self.get()[0]
    }
}

impl dyn Backend + '_ {
    pub fn vector(&self, values: Vec<f64>) -> Vector {
        self.upload(Arc::new(values))
    }

    pub fn to_vec(&self, vector: &Vector) -> Vec<f64> {
        Arc::unwrap_or_clone(self.download(vector))
    }

    /// Like [`Self::to_vec`], without a copy on the host.
    pub fn take_vec(&self, vector: Vector) -> Vec<f64> {
        let values = self.download(&vector);
        drop(vector);
        Arc::unwrap_or_clone(values)
    }

    pub fn field(&self, values: &Values) -> Field {
        match &values.0 {
            Spread::Uniform(value) => Field::Constant(*value),
            Spread::Each(values) => Field::Vector(self.upload(Arc::clone(values))),
        }
    }

    /// A new vector of `len` entries with the values of `source`.
    pub fn copy_of<'a>(&self, len: usize, source: impl Into<Operand<'a>>) -> Vector {
        let mut copy = self.zeros(len);
        self.assign(source, &mut copy);
        copy
    }

    /// y ← M x.
    pub fn multiply(&self, operator: &Operator, product: Product, x: &Vector, y: &mut Vector) {
        self.product(operator, product, 1.0, x, Base::Zero, y);
    }

    /// y ← y + scale · M x.
    pub fn multiply_add(
        &self,
        operator: &Operator,
        product: Product,
        scale: f64,
        x: &Vector,
        y: &mut Vector,
    ) {
        self.product(operator, product, scale, x, Base::Itself, y);
    }
}
