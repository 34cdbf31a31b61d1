//! A stencil's Fourier transform on a block, and the circular product that it gives.

use std::array::from_fn;
use std::sync::Arc;

use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::{Grid, Stencil, coordinates, volume};

/// What a product takes for each entry of a block, in the time of direct multiply-adds: for each doubling of the block,
/// and in all beside those.
const PER_LEVEL: f64 = 5.0;
const PER_ENTRY: f64 = 25.0;
/// A larger block leaves a core's cache, which slows it by the second factor.
const CACHED: (usize, f64) = (1 << 15, 1.5);
/// The side of the squares in which a block is transposed.
const TILE: usize = 8;

pub(crate) struct Spectrum {
    pub block: Grid,
    /// With its axes in the order that a forward transform leaves them in.
    factors: Vec<Complex64>,
    /// For each axis that is longer than 1, from the last: the transform, and its inverse.
    transforms: Vec<[Arc<dyn Fft<f64>>; 2]>,
}

impl std::fmt::Debug for Spectrum {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a spectrum of {:?}", self.block)
    }
}

/// Takes the lines of this length for columns.
fn transpose(values: &mut Vec<Complex64>, width: usize, spare: &mut Vec<Complex64>) {
    let height = values.len() / width;
    spare.resize(values.len(), Complex64::ZERO);
    for (top, band) in (0..).step_by(TILE).zip(values.chunks(TILE * width)) {
        for (col, line) in spare.chunks_exact_mut(height).enumerate() {
            line[top..].iter_mut().zip(band[col..].iter().step_by(width)).for_each(|(to, from)| *to = *from);
        }
    }
    std::mem::swap(values, spare);
}

impl Spectrum {
    /// The block on which overlap-save is cheapest, and the work of a product then.
    pub(super) fn block(Stencil { shape, size, .. }: &Stencil) -> (Grid, f64) {
        let lengths = |k: usize| {
            let (least, whole) = (size[k], shape[k] + size[k] - 1);
            let powers = (0..=whole.ilog2() + 1).flat_map(|power| [1 << power, 3 << power]);
            powers.filter(move |&length| least <= length && length < 2 * whole)
        };
        let work = |block: Grid| {
            let count = volume(from_fn(|k| shape[k].div_ceil(block[k] + 1 - size[k])));
            let entries = volume(block) as f64;
            let slowness = if volume(block) > CACHED.0 { CACHED.1 } else { 1.0 };
            // Two blocks go together, as the real and the imaginary part. A small one is mostly overhead.
            (count.next_multiple_of(2) as f64)
                * (entries + 64.0)
                * (PER_ENTRY + PER_LEVEL * entries.log2())
                * slowness
        };
        let blocks =
            lengths(0).flat_map(|a| lengths(1).flat_map(move |b| lengths(2).map(move |c| [a, b, c])));
        blocks.map(|block| (block, work(block))).min_by(|a, b| a.1.total_cmp(&b.1)).expect("some length fits")
    }

    pub(super) fn of(stencil: &Stencil) -> Self {
        let (block, mut planner) = (Self::block(stencil).0, FftPlanner::new());
        let lengths = block.into_iter().rev().filter(|&length| length > 1);
        let transforms =
            lengths.map(|len| [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)]).collect();
        let (own, mut factors) =
            (Self { block, factors: Vec::new(), transforms }, vec![Complex64::ZERO; volume(block)]);
        for (tap, weight) in stencil.weights.iter().enumerate() {
            let place = coordinates(stencil.size, tap);
            let index = (0..3).fold(0, |index, k| index * block[k] + (block[k] - place[k]) % block[k]);
            factors[index].re = weight / volume(block) as f64;
        }
        own.forward(&mut factors, &mut Vec::new());
        Self { factors, ..own }
    }

    fn along_lines(transform: &dyn Fft<f64>, values: &mut [Complex64], spare: &mut Vec<Complex64>) {
        spare.resize(spare.len().max(transform.get_inplace_scratch_len()), Complex64::ZERO);
        transform.process_with_scratch(values, spare);
    }

    fn forward(&self, values: &mut Vec<Complex64>, spare: &mut Vec<Complex64>) {
        for (axis, [transform, _]) in self.transforms.iter().enumerate() {
            Self::along_lines(&**transform, values, spare);
            if axis + 1 < self.transforms.len() {
                transpose(values, transform.len(), spare);
            }
        }
    }

    /// block[i] ← Σ weights[u] · block[i + u], where the indices wrap round.
    pub fn apply(&self, block: &mut Vec<Complex64>, spare: &mut Vec<Complex64>) {
        self.forward(block, spare);
        block.iter_mut().zip(&self.factors).for_each(|(own, factor)| *own *= factor);
        for (axis, [_, inverse]) in self.transforms.iter().enumerate().rev() {
            if axis + 1 < self.transforms.len() {
                transpose(block, self.factors.len() / inverse.len(), spare);
            }
            Self::along_lines(&**inverse, block, spare);
        }
    }
}
