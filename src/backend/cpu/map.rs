//! Runs an element-wise kernel over SIMD lanes and threads.
//!
//! The work is cut into tasks of a fixed size, whose totals are combined in order, so the result
//! does not depend on the number of threads.

use std::marker::PhantomData;

use pulp::WithSimd;

use super::{SHARED_FROM, TASK};
use crate::backend::{Call, Fold, MAX_TOTALS, Operand};
use crate::parallel;
use crate::problem::Curve;
use crate::simd::{Pack, Registers, Simd};
use crate::simd::{packs, packs_mut};

/// Elements in the inner loop. A constant input is a buffer of this length, used over and over.
const BLOCK: usize = 256;
/// The most inputs of a kernel, and the most outputs.
const MAX_OPERANDS: usize = 6;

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

/// A run of a kernel's elements.
pub(crate) struct Task<'a> {
    curve: Curve,
    scalars: &'a [f64],
    /// Each input from the task's first element, and whether it is a repeated block.
    inputs: [(&'a [f64], bool); MAX_OPERANDS],
    outputs: [&'a mut [f64]; MAX_OPERANDS],
    len: usize,
}

/// A task of the kernel `E`, which goes through `N` registers at a time.
struct Typed<'a, E, const I: usize, const O: usize, const N: usize>(Task<'a>, PhantomData<E>);

impl<E: Element<I, O>, const I: usize, const O: usize, const N: usize> Typed<'_, E, I, O, N> {
    /// Computes `len` elements from `start`: at most a block, and a whole number of registers.
    #[inline(always)]
    fn block<S: Simd>(&mut self, simd: S, start: usize, len: usize, totals: &mut [Pack<S>; MAX_TOTALS]) {
        let count = len / S::LANES;
        // Plain loops, unlike `map`, let the compiler see the lengths and drop the bounds checks.
        let (mut inputs, mut outputs) = ([&[][..]; I], [(); O].map(|()| &mut [][..]));
        for (input, &(values, repeats)) in inputs.iter_mut().zip(&self.0.inputs) {
            *input = &packs::<S>(&values[if repeats { 0 } else { start }..]).0[..count];
        }
        for (output, values) in outputs.iter_mut().zip(&mut self.0.outputs) {
            *output = &mut packs_mut::<S>(&mut values[start..]).0[..count];
        }
        let Task { curve, scalars, .. } = self.0;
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
        self.range(Registers::<_, 1>(pulp::Scalar::new()), start, self.0.len, &mut result);
        result
    }
}

impl<E: Element<I, O>, const I: usize, const O: usize, const N: usize> WithSimd for Typed<'_, E, I, O, N> {
    type Output = [f64; MAX_TOTALS];

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(mut self, simd: S) -> Self::Output {
        if S::IS_SCALAR {
            return self.singly(0, [0.0; MAX_TOTALS]);
        }
        let (mut result, whole) = ([0.0; MAX_TOTALS], self.0.len - self.0.len % (N * S::F64_LANES));
        self.range(Registers::<S, N>(simd), 0, whole, &mut result);
        self.singly(whole, result)
    }
}

/// Runs one task of a kernel. It is all that is compiled for each kernel.
pub(crate) fn compute<E: Element<I, O>, const I: usize, const O: usize, const N: usize>(
    task: Task<'_>,
) -> [f64; MAX_TOTALS] {
    const { assert!(I <= MAX_OPERANDS && O <= MAX_OPERANDS) };
    crate::simd::instructions().dispatch(Typed::<E, I, O, N>(task, PhantomData))
}

pub(super) fn map(call: Call<'_>) -> [f64; MAX_TOTALS] {
    let len = call.len();
    let Call { kernel, curve, scalars, inputs, outputs } = call;
    let repeated = |input: &Operand<'_>| match *input {
        Operand::Constant(value) => Some(value),
        Operand::Vector(vector) => (vector.len() == 1).then(|| vector.host()[0]),
    };
    let mut blocks = [const { None }; MAX_OPERANDS];
    for (block, input) in blocks.iter_mut().zip(inputs) {
        if let Some(value) = repeated(input) {
            *block = Some([value; BLOCK]);
        }
    }
    let mut outputs: Vec<_> = outputs.into_iter().map(|output| output.host_mut().chunks_mut(TASK)).collect();
    let tasks = (0..len).step_by(TASK).map(|start| Task {
        curve: curve.unwrap_or(Curve::Square),
        scalars,
        inputs: std::array::from_fn(|k| match (&blocks[k], inputs.get(k)) {
            (Some(block), _) => (&block[..], true),
            (None, Some(Operand::Vector(vector))) => (&vector.host()[start..], false),
            (None, _) => (&[][..], false),
        }),
        outputs: std::array::from_fn(|k| outputs.get_mut(k).and_then(Iterator::next).unwrap_or_default()),
        len: TASK.min(len - start),
    });
    let combine = |mut totals: [f64; MAX_TOTALS], part: [f64; MAX_TOTALS]| {
        kernel.folds.iter().enumerate().for_each(|(k, fold)| totals[k] = fold.apply(totals[k], part[k]));
        totals
    };
    if len < SHARED_FROM {
        return tasks.map(kernel.on_cpu).fold([0.0; MAX_TOTALS], combine);
    }
    parallel::map_items(tasks, kernel.on_cpu).into_iter().fold([0.0; MAX_TOTALS], combine)
}
