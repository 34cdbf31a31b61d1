//! Runs an element-wise kernel over SIMD lanes and threads.
//!
//! The work is cut into tasks of a fixed size, whose totals are combined in order, so the result
//! does not depend on the number of threads.

use pulp::WithSimd;
use rayon::prelude::*;

use super::registers::{packs, packs_mut};
use super::{Pack, Registers, SHARED_FROM, Simd, TASK};
use crate::backend::{Call, Fold, MAX_TOTALS, Operand};
use crate::problem::Curve;

/// Elements in the inner loop. A constant input is a buffer of this length, used over and over.
const BLOCK: usize = 256;

/// The body of a kernel with `I` inputs and `O` outputs.
pub(crate) trait Element<const I: usize, const O: usize> {
    const FOLDS: &[Fold];

    fn compute<S: Simd>(
        curve: Curve,
        scalars: &[f64],
        inputs: [Pack<S>; I],
        outputs: &mut [Pack<S>; O],
        totals: &mut [Pack<S>; MAX_TOTALS],
    );
}

/// What a kernel's body returns: nothing, or a share of each reduction.
pub(crate) trait Shares<S: Simd> {
    fn fold_into(self, folds: &[Fold], totals: &mut [Pack<S>; MAX_TOTALS]);
}

impl<S: Simd> Shares<S> for () {
    #[inline(always)]
    fn fold_into(self, _: &[Fold], _: &mut [Pack<S>; MAX_TOTALS]) {}
}

impl<S: Simd, const N: usize> Shares<S> for [Pack<S>; N] {
    #[inline(always)]
    fn fold_into(self, folds: &[Fold], totals: &mut [Pack<S>; MAX_TOTALS]) {
        for k in 0..N {
            totals[k] = match folds[k] {
                Fold::Sum => totals[k] + self[k],
                Fold::Max => totals[k].max(self[k]),
            };
        }
    }
}

struct Task<'a, E, const I: usize, const O: usize, const N: usize> {
    curve: Curve,
    scalars: &'a [f64],
    /// Each input from the task's first element, and whether it is a repeated block.
    inputs: [(&'a [f64], bool); I],
    outputs: [&'a mut [f64]; O],
    len: usize,
    body: std::marker::PhantomData<fn() -> E>,
}

impl<E: Element<I, O>, const I: usize, const O: usize, const N: usize> Task<'_, E, I, O, N> {
    /// Computes `len` elements from `start`: at most a block, and a whole number of registers.
    #[inline(always)]
    fn block<S: Simd>(&mut self, simd: S, start: usize, len: usize, totals: &mut [Pack<S>; MAX_TOTALS]) {
        let count = len / S::LANES;
        // Plain loops, unlike `map`, let the compiler see the lengths and drop the bounds checks.
        let (mut inputs, mut outputs) = ([&[][..]; I], [(); O].map(|()| &mut [][..]));
        for (input, (values, repeats)) in inputs.iter_mut().zip(self.inputs) {
            *input = &packs::<S>(&values[if repeats { 0 } else { start }..]).0[..count];
        }
        for (output, values) in outputs.iter_mut().zip(&mut self.outputs) {
            *output = &mut packs_mut::<S>(&mut values[start..]).0[..count];
        }
        let (curve, scalars) = (self.curve, self.scalars);
        let zero = Pack::new(simd, simd.splat(0.0));
        for i in 0..count {
            let (mut read, mut written) = ([zero; I], [zero; O]);
            for k in 0..I {
                read[k].lanes = inputs[k][i];
            }
            for k in 0..O {
                written[k].lanes = outputs[k][i];
            }
            E::compute(curve, scalars, read, &mut written, totals);
            for k in 0..O {
                outputs[k][i] = written[k].lanes;
            }
        }
    }

    #[inline(always)]
    fn range<S: Simd>(&mut self, simd: S, start: usize, end: usize, result: &mut [f64; MAX_TOTALS]) {
        let mut totals = [Pack::new(simd, simd.splat(0.0)); MAX_TOTALS];
        for first in (start..end).step_by(BLOCK) {
            self.block(simd, first, BLOCK.min(end - first), &mut totals);
        }
        for ((result, total), fold) in result.iter_mut().zip(&totals).zip(E::FOLDS) {
            *result = total.as_slice().iter().fold(*result, |a, &b| fold.apply(a, b));
        }
    }

    /// Computes the elements from `start` on without SIMD. One copy serves every instruction set.
    #[inline(never)]
    fn singly(&mut self, start: usize, mut result: [f64; MAX_TOTALS]) -> [f64; MAX_TOTALS] {
        self.range(Registers::<_, 1>(pulp::Scalar::new()), start, self.len, &mut result);
        result
    }
}

impl<E: Element<I, O>, const I: usize, const O: usize, const N: usize> WithSimd for Task<'_, E, I, O, N> {
    type Output = [f64; MAX_TOTALS];

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(mut self, simd: S) -> Self::Output {
        if S::IS_SCALAR {
            return self.singly(0, [0.0; MAX_TOTALS]);
        }
        let (mut result, whole) = ([0.0; MAX_TOTALS], self.len - self.len % (N * S::F64_LANES));
        self.range(Registers::<S, N>(simd), 0, whole, &mut result);
        self.singly(whole, result)
    }
}

pub(crate) fn map<E: Element<I, O>, const I: usize, const O: usize, const N: usize>(
    call: Call<'_>,
) -> [f64; MAX_TOTALS] {
    let len = call.len();
    let Call { curve, scalars, inputs, outputs, .. } = call;
    let repeated: [Option<[f64; BLOCK]>; I] = std::array::from_fn(|k| match inputs[k] {
        Operand::Constant(value) => Some([value; BLOCK]),
        Operand::Vector(vector) => (vector.len() == 1).then(|| [vector.host()[0]; BLOCK]),
    });
    let mut outputs: Vec<_> = outputs.into_iter().map(|output| output.host_mut().chunks_mut(TASK)).collect();
    let mut tasks = (0..len).step_by(TASK).map(|start| Task::<E, I, O, N> {
        curve: curve.unwrap_or(Curve::Square),
        scalars,
        inputs: std::array::from_fn(|k| match (&repeated[k], inputs[k]) {
            (Some(block), _) => (&block[..], true),
            (None, Operand::Vector(vector)) => (&vector.host()[start..], false),
            (None, Operand::Constant(_)) => unreachable!("constants repeat"),
        }),
        outputs: std::array::from_fn(|k| outputs[k].next().expect("an output is as long as the inputs")),
        len: TASK.min(len - start),
        body: std::marker::PhantomData,
    });
    let run = |task| super::instructions().dispatch(task);
    if len <= TASK {
        return tasks.next().map_or([0.0; MAX_TOTALS], run);
    }
    let tasks: Vec<_> = tasks.map(|task| Box::new(move || run(task)) as Job<'_>).collect();
    run_in_parallel(tasks, E::FOLDS, len < SHARED_FROM)
}

type Job<'a> = Box<dyn FnOnce() -> [f64; MAX_TOTALS] + Send + 'a>;

/// Not generic, so that the thread pool's machinery is compiled once and not for every kernel.
fn run_in_parallel(jobs: Vec<Job<'_>>, folds: &[Fold], is_brief: bool) -> [f64; MAX_TOTALS] {
    let parts: Vec<_> =
        jobs.into_par_iter().with_min_len(if is_brief { usize::MAX } else { 1 }).map(|job| job()).collect();
    let mut totals = [0.0; MAX_TOTALS];
    for (k, fold) in folds.iter().enumerate() {
        totals[k] = parts.iter().fold(0.0, |total, part| fold.apply(total, part[k]));
    }
    totals
}
