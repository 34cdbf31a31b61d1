//! A backend whose vectors are spread over the ranks of an MPI job.

use std::cell::RefCell;
use std::sync::Arc;

use super::{
    Backend, Base, Call, Digits, Exponents, Fold, MAX_TOTALS, Minima, Operator, Partition, Positions,
    Product, Sums, Totals, Traits, Vector,
};
use crate::error::Error;
use crate::halt::Halt;
use crate::problem::Matrix;
use crate::ranks::Ranks;

/// One device, seen in the ways that a method needs. For a single rank they are all the device itself.
pub(crate) struct Team<'a> {
    /// For work that concerns this rank alone.
    pub own: &'a dyn Backend,
    views: Option<[Collective<'a>; 2]>,
}

impl<'a> Team<'a> {
    pub fn new(own: &'a dyn Backend, &Halt { ranks, .. }: &Halt) -> Self {
        let view = |is_split| Collective { own, ranks, is_split, queue: RefCell::default() };
        Self { own, views: ranks.are_several().then(|| [view(true), view(false)]) }
    }

    /// For vectors with an entry for each variable, of which each rank has a part.
    pub fn variables(&self) -> &dyn Backend {
        self.views.as_ref().map_or(self.own, |views| &views[0])
    }

    /// For vectors with an entry for each row, of which each rank has a copy. Their reductions are
    /// the first rank's, so that ranks with different rounding still take the same branches.
    pub fn rows(&self) -> &dyn Backend {
        self.views.as_ref().map_or(self.own, |views| &views[1])
    }
}

/// Adds a collective to each reduction. A split partition has one segment, and a split matrix has
/// this rank's columns.
struct Collective<'a> {
    own: &'a dyn Backend,
    ranks: Ranks,
    is_split: bool,
    /// This rank's totals with those of all ranks, which one collective fills in together.
    queue: RefCell<Vec<(&'static [Fold], Totals, Totals)>>,
}

impl Collective<'_> {
    /// The vector that all ranks' ones amount to.
    fn combined(&self, vector: &Vector) -> Vector {
        let mut values = self.own.to_vec(vector);
        if self.is_split {
            self.ranks.add_up(&mut values)
        } else {
            self.ranks.follow_first(&mut values)
        }
        self.own.vector(values)
    }
}

impl Backend for Collective<'_> {
    fn traits(&self) -> Traits {
        self.own.traits()
    }

    fn fault(&self) -> Option<Error> {
        self.ranks.agree(self.own.fault().map_or(Ok(()), Err)).err()
    }

    fn zeros(&self, len: usize) -> Vector {
        self.own.zeros(len)
    }

    fn upload(&self, values: Arc<Vec<f64>>) -> Vector {
        self.own.upload(values)
    }

    fn download(&self, vector: &Vector) -> Arc<Vec<f64>> {
        self.own.download(vector)
    }

    fn run(&self, call: Call<'_>) -> Totals {
        let (folds, own, all) = (call.kernel.folds, self.own.run(call), Totals::default());
        if folds.is_empty() {
            return own;
        }
        self.queue.borrow_mut().push((folds, own, Totals::clone(&all)));
        all
    }

    fn flush(&self) {
        self.own.flush();
        let queue = self.queue.take();
        let own: Vec<f64> =
            queue.iter().flat_map(|(_, own, _)| *own.get().unwrap_or(&[f64::NAN; MAX_TOTALS])).collect();
        let table = self.ranks.table(&own);
        let voices = if self.is_split { self.ranks.count() } else { 1 };
        for (index, (folds, _, all)) in queue.iter().enumerate() {
            let total = |k: usize| {
                let shares = table[index * MAX_TOTALS + k..].iter().step_by(own.len()).take(voices);
                folds.get(k).map_or(0.0, |fold| shares.fold(0.0, |total, &share| fold.apply(total, share)))
            };
            _ = all.set(std::array::from_fn(total));
        }
    }

    fn operator(&self, matrix: &Matrix) -> Operator {
        self.own.operator(matrix)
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
        if !self.is_split || product.is_transposed() {
            return self.own.product(operator, product, scale, x, base, y);
        }
        base.put_into(self.own, y);
        let mut part = self.own.zeros(y.len());
        self.own.multiply_add(operator, product, scale, x, &mut part);
        self.own.combine(1.0, 1.0, &self.combined(&part), y);
    }

    fn gram(&self, operator: &Operator, weights: &Vector, digits: Digits) -> Option<Vec<f64>> {
        self.own.gram(operator, weights, digits)
    }

    fn exponential_sums(&self, kernel: &Operator, product: Product, exponents: Exponents<'_>) -> Vec<Sums> {
        self.own.exponential_sums(kernel, product, exponents)
    }

    fn layered_step(&self, step: super::LayeredStep<'_>, y: &mut Vector) -> bool {
        self.own.layered_step(step, y)
    }

    fn partition(&self, offsets: &[usize]) -> Partition {
        self.own.partition(offsets)
    }

    fn segment_dot(&self, partition: &Partition, a: &Vector, b: Option<&Vector>, sums: &mut Vector) {
        self.own.segment_dot(partition, a, b, sums);
        *sums = self.combined(sums);
    }

    fn minima(&self, segments: usize) -> Minima {
        self.own.minima(segments)
    }

    fn segment_argmin(&self, partition: &Partition, values: &Vector, minima: &mut Minima) {
        self.own.segment_argmin(partition, values, minima);
        let least = self.ranks.table(&self.own.download(&minima.values));
        let holder =
            (0..least.len()).fold(0, |best, rank| if least[rank] < least[best] { rank } else { best });
        minima.values = self.own.vector(vec![least[holder]]);
        minima.positions.are_elsewhere = holder != self.ranks.own();
    }

    fn spread(&self, partition: &Partition, amounts: &Vector, only: Option<&Positions>, out: &mut Vector) {
        if only.is_some_and(|positions| positions.are_elsewhere) {
            self.own.assign(0.0, out);
        } else {
            self.own.spread(partition, amounts, only, out);
        }
    }

    fn download_minima(&self, minima: &Minima) -> Vec<(usize, f64)> {
        if minima.positions.are_elsewhere { Vec::new() } else { self.own.download_minima(minima) }
    }
}
