//! The backend's operations, each as dispatches on a stream.

use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

use super::array::Array;
use super::connection::Connection;
use super::dense::DenseTiles;
use super::program::LAYERED_STEP;
use super::resident::{Matrices, Resident};
use super::rule::DeviceRule;
use super::segments::DevicePartition;
use super::source::{Input, Map, Real, Shader, WORKGROUP};
use super::sparse::{SparseRows, Start};
use super::stream::{Limits, Stream};
use super::usage::{GpuUsage, Work};
use crate::backend::LayeredStep;
use crate::backend::{
    Backend, Base, Call, Digits, Exponents, Indices, Minima, Operand, Operator, Partition, Positions,
    Product, Sums, Totals, Traits, Vector,
};
use crate::error::Error;
use crate::problem::{Layout, Matrix};

pub(crate) enum DeviceMatrix {
    Dense(DenseTiles),
    /// By rows and by columns, each uploaded when first needed.
    Sparse(Matrix, [OnceLock<SparseRows>; 2]),
    Rule(Matrix, DeviceRule),
}

pub(crate) struct Gpu {
    pub(super) stream: Stream,
    /// The matrices that it has been asked for, and those from before that it has not yet.
    used: RefCell<Matrices>,
    earlier: RefCell<Matrices>,
}

impl Gpu {
    pub fn new(connection: Arc<Connection>, real: Real) -> Self {
        // No more than 128 MiB even where the device allows it: that keeps every dispatch short.
        let chunk = (connection.adapter.binding_bytes.min(128 << 20) / 8) as usize;
        let groups = connection.device.limits().max_compute_workgroups_per_dimension as usize;
        let subgroups = connection.device.features().contains(wgpu::Features::SUBGROUP);
        Self::with_limits(connection, real, Limits { chunk, groups, subgroups })
    }

    pub fn with_limits(connection: Arc<Connection>, real: Real, limits: Limits) -> Self {
        Self {
            stream: Stream::new(connection, real, limits),
            used: RefCell::default(),
            earlier: RefCell::default(),
        }
    }

    /// Does the work with the matrices that are on the device already, and leaves there those that it has used.
    pub fn with_resident<T>(&self, resident: &Resident, work: impl FnOnce() -> T) -> T {
        self.earlier.replace(resident.take(self.stream.real));
        let result = work();
        resident.keep(self.stream.real, if self.stream.has_failed() { Vec::new() } else { self.used.take() });
        result
    }

    fn upload_matrix(&self, matrix: &Matrix) -> DeviceMatrix {
        match (matrix.rule(), matrix.is_dense().then(|| matrix.layout())) {
            (Some(rule), _) => DeviceMatrix::Rule(matrix.clone(), DeviceRule::new(self, rule)),
            (_, Some(Layout::Dense(dense))) => DeviceMatrix::Dense(DenseTiles::new(&self.stream, dense)),
            (_, Some(Layout::Single(dense))) => DeviceMatrix::Dense(DenseTiles::new(&self.stream, dense)),
            _ => DeviceMatrix::Sparse(matrix.clone(), Default::default()),
        }
    }

    /// The seconds that the device spends on `work`, if it has timestamp queries.
    pub fn time(&self, work: impl FnOnce()) -> Option<f64> {
        self.stream.time(work)
    }

    pub fn usage(&self) -> GpuUsage {
        self.stream.usage.borrow().clone()
    }
}

impl Backend for Gpu {
    fn traits(&self) -> Traits {
        Traits { epsilon: self.stream.real.epsilon(), huge: self.stream.real.huge(), on_host: false }
    }

    fn fault(&self) -> Option<Error> {
        let Connection { adapter, fault, .. } = &*self.stream.connection;
        fault.get().map(|cause| Error::device(format!("{} failed: {cause}", adapter.name)))
    }

    fn zeros(&self, len: usize) -> Vector {
        Vector::Device(Array::zeros(&self.stream, len, self.stream.real.bytes()))
    }

    fn upload(&self, values: Arc<Vec<f64>>) -> Vector {
        let chunks = values.chunks(self.stream.limits.chunk).map(|chunk| self.stream.upload_reals(&[chunk]));
        Vector::Device(Array { len: values.len(), chunks: chunks.collect() })
    }

    fn download(&self, vector: &Vector) -> Arc<Vec<f64>> {
        let (stream, mut values) = (&self.stream, Vec::with_capacity(vector.len()));
        for part in vector.device().parts(stream, stream.real.bytes()) {
            stream.real.decode(&stream.read(&[part]).unwrap_or_default(), &mut values);
        }
        values.resize(vector.len(), f64::NAN);
        Arc::new(values)
    }

    fn run(&self, call: Call<'_>) -> Totals {
        let (stream, len) = (&self.stream, call.len());
        let Call { kernel, curve, scalars, inputs, outputs } = call;
        let mut reals = scalars.to_vec();
        let mut arrays = Vec::new();
        let inputs = inputs.iter().map(|input| match input {
            Operand::Constant(value) => {
                reals.push(*value);
                Input::Constant
            }
            Operand::Vector(vector) => {
                reals.push(0.0);
                arrays.push(vector.device());
                if vector.len() < len { Input::Scalar } else { Input::Vector }
            }
        });
        let map = Map {
            kernel,
            curve,
            scalars: scalars.len(),
            inputs: inputs.collect(),
            outputs: outputs.len(),
            subgroups: stream.limits.subgroups && !kernel.folds.is_empty(),
        };
        arrays.extend(outputs.iter().map(|output| output.device()));

        // A reduction takes fewer, longer workgroups, since the host reads a result from each.
        let (per_thread, most_groups) = if kernel.folds.is_empty() { (4, 1 << 14) } else { (16, 512) };
        let groups =
            |size: usize| size.div_ceil(per_thread * WORKGROUP).min(most_groups).min(stream.limits.groups);
        let totals = Totals::default();
        let mut slot = match kernel.folds {
            [] => 0,
            folds => stream.claim(Array::sizes(stream, len).map(groups).sum(), folds, &totals),
        };
        for (chunk, size) in Array::sizes(stream, len).enumerate() {
            let bound = arrays.iter().map(|array| &array.chunks[if array.len < len { 0 } else { chunk }]);
            let buffers: Vec<_> = [&stream.partials].into_iter().chain(bound).collect();
            let work = Work {
                threads: groups(size) * WORKGROUP,
                matrix: 0,
                vectors: size * arrays.iter().filter(|array| array.len == len).count(),
                multiply_adds: None,
            };
            stream.dispatch(Shader::Map(map.clone()), work, &buffers, &[size, slot], &reals);
            slot += groups(size);
        }
        totals
    }

    fn flush(&self) {
        self.stream.read(&[]);
    }

    fn operator(&self, matrix: &Matrix) -> Operator {
        // One that nothing else refers to, such as a working set's, cannot be asked for again.
        let is_wanted = |(own, device): &(Matrix, Arc<DeviceMatrix>)| {
            own.holders() > 1 + usize::from(!matches!(**device, DeviceMatrix::Dense(_)))
        };
        let known = [&self.used, &self.earlier].into_iter().find_map(|list| {
            list.borrow_mut().retain(is_wanted);
            list.borrow_mut().extract_if(.., |own| own.0.is_the_same_as(matrix)).next()
        });
        let own = known.map_or_else(|| Arc::new(self.upload_matrix(matrix)), |known| known.1);
        self.used.borrow_mut().push((matrix.clone(), Arc::clone(&own)));
        Operator::Device(own)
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
        let (stream, transposed, squared) = (&self.stream, product.is_transposed(), product.is_squared());
        match &**operator.device() {
            DeviceMatrix::Rule(matrix, rule) => rule.product(self, (matrix, product), (scale, x), base, y),
            DeviceMatrix::Dense(tiles) => {
                base.put_into(self, y);
                tiles.multiply_add(stream, transposed, squared, scale, x.device(), y.device())
            }
            DeviceMatrix::Sparse(matrix, sides) => {
                let matrix = if transposed { matrix.transposed() } else { matrix.clone() };
                let rows = sides[usize::from(transposed)]
                    .get_or_init(|| SparseRows::new(stream, &matrix.sparse_rows()));
                let start = match base {
                    Base::Zero if y.len() == matrix.nrows() => Start::Zero,
                    Base::Other(other) if y.len() == matrix.nrows() => Start::Other(other.device()),
                    _ => {
                        base.put_into(self, y);
                        Start::Itself
                    }
                };
                rows.multiply(stream, squared, scale, x.device(), start, y.device());
            }
        }
    }

    fn gram(&self, operator: &Operator, weights: &Vector, digits: Digits) -> Option<Vec<f64>> {
        let DeviceMatrix::Dense(tiles) = &**operator.device() else { return None };
        Some(tiles.gram(&self.stream, weights.device(), digits))
    }

    fn exponential_sums(&self, kernel: &Operator, product: Product, exponents: Exponents<'_>) -> Vec<Sums> {
        let DeviceMatrix::Rule(_, DeviceRule::Gaussian(points)) = &**kernel.device() else {
            unreachable!("it is a Gaussian kernel")
        };
        points.sums(&self.stream, product, exponents)
    }

    fn layered_step(
        &self,
        LayeredStep { reach, image, centre, lengths, radii }: LayeredStep<'_>,
        y: &mut Vector,
    ) -> bool {
        let (groups, len, real) = (radii.len(), y.len(), self.stream.real);
        let fits = len <= self.stream.limits.chunk;
        if fits {
            // The second read of an entry finds it in the cache.
            let vectors = 2 * groups + len * (3 + usize::from(centre.is_some()));
            let multiply_adds = Some((real, 6 * len + 2 * groups * real.division()));
            let buffers =
                [image, centre.unwrap_or(image), lengths, radii, y].map(|own| &own.device().chunks[0]);
            let work = Work { threads: groups, matrix: 0, vectors, multiply_adds };
            self.stream.dispatch(
                LAYERED_STEP.alone(),
                work,
                &buffers,
                &[groups, len, centre.is_some().into()],
                &[reach],
            );
        }
        fits
    }

    fn stream(&self) -> Option<&Stream> {
        Some(&self.stream)
    }

    fn partition(&self, offsets: &[usize]) -> Partition {
        Partition::Device(DevicePartition::new(&self.stream, offsets))
    }

    fn segment_dot(&self, partition: &Partition, a: &Vector, b: Option<&Vector>, sums: &mut Vector) {
        partition.device().reduce(&self.stream, a.device(), b.map(Vector::device), sums.device(), None);
    }

    fn minima(&self, segments: usize) -> Minima {
        Minima {
            values: self.zeros(segments),
            positions: Indices::Device(Array::zeros(&self.stream, segments, size_of::<u32>())).into(),
        }
    }

    fn segment_argmin(&self, partition: &Partition, values: &Vector, minima: &mut Minima) {
        partition.device().reduce(
            &self.stream,
            values.device(),
            None,
            minima.values.device(),
            Some(minima.positions.indices.device()),
        );
    }

    fn spread(&self, partition: &Partition, amounts: &Vector, only: Option<&Positions>, out: &mut Vector) {
        partition.device().spread(
            &self.stream,
            amounts.device(),
            only.map(|only| only.indices.device()),
            out.device(),
        );
    }

    fn download_minima(&self, minima: &Minima) -> Vec<(usize, f64)> {
        let (stream, count) = (&self.stream, minima.values.len());
        let values = minima.values.device().parts(stream, stream.real.bytes());
        let parts: Vec<_> =
            values.chain(minima.positions.indices.device().parts(stream, size_of::<u32>())).collect();
        let Some(bytes) = stream.read(&parts) else { return Vec::new() };
        let (value_bytes, position_bytes) = bytes.split_at(count * stream.real.bytes());
        let mut values = Vec::new();
        stream.real.decode(value_bytes, &mut values);
        position_bytes
            .as_chunks()
            .0
            .iter()
            .map(|&word| u32::from_ne_bytes(word) as usize)
            .zip(values)
            .collect()
    }
}
