//! The matrices that are given by a rule, on the device.

mod fourier;
mod pairs;
mod stencil;

use std::ops::Range;
use std::sync::OnceLock;

use fourier::Fourier;
pub(super) use pairs::DevicePoints;
use stencil::Patches;

use super::array::Array;
use super::device::Gpu;
use super::program::DIFFERENCES;
use super::runs::cut;
use super::source::Shader;
use super::stream::{Buffer, Stream};
use super::usage::Work;
use crate::backend::{Backend, Base, Operator, Product, Vector, cpu};
use crate::problem::{Differences, Matrix, Rule, Stencil, volume};

pub(crate) enum DeviceRule {
    /// It has no data, or none that a device could use.
    Bare,
    /// For each of its stencils, when that is first needed.
    Convolution(Box<[OnceLock<DeviceStencil>; 4]>),
    Gaussian(DevicePoints),
    /// The picks and the inner matrix of each part.
    Composed(Vec<([Option<Operator>; 2], Operator)>),
}

pub(crate) enum DeviceStencil {
    Direct(Patches),
    Fourier(Fourier),
}

/// y ← scale · M x, or that on top of y, for vectors of these lengths.
#[derive(Clone, Copy)]
struct Call<'a> {
    scale: f64,
    overwrites: bool,
    x: (&'a Array, usize),
    y: (&'a Array, usize),
}

impl Call<'_> {
    /// Dispatches a shader of `chunks.wgsl` for each chunk of y, with each chunk of x that it `needs`.
    /// `work` is that for a chunk of y.
    fn by_chunks(
        self,
        stream: &Stream,
        (shader, weights): (Shader, Option<&Buffer>),
        needs: &dyn Fn(&Range<usize>, &Range<usize>) -> bool,
        work: &dyn Fn(usize) -> Work,
        (words, constant): ([usize; 10], f64),
    ) {
        let chunk = stream.limits.chunk;
        for to in cut(0..self.y.1, chunk, chunk) {
            let sources = cut(0..self.x.1, chunk, chunk)
                .filter(|from| from.start == 0 && self.overwrites || needs(&to, from));
            for (turn, from) in sources.enumerate() {
                let (x, y) = (&self.x.0.chunks[from.start / chunk], &self.y.0.chunks[to.start / chunk]);
                let (overwrites, mut work) = (self.overwrites && turn == 0, work(to.len()));
                work.vectors += to.len() * if overwrites { 1 } else { 2 };
                let own = [from.start, from.len(), to.start, to.len(), overwrites.into()];
                let words = [&words[..], &own].concat();
                stream.dispatch(
                    shader.clone(),
                    work,
                    &[weights.unwrap_or(x), x, y],
                    &words,
                    &[self.scale, constant],
                );
            }
        }
    }
}

fn differences(stream: &Stream, own: Differences, product: Product, call: Call<'_>) {
    let (len, mut words) = (volume(own.shape), [0; 10]);
    words[..3].copy_from_slice(&[len, own.axes, product.is_transposed().into()]);
    words[3..].iter_mut().zip(own.strides().flatten()).for_each(|(word, own)| *word = own);
    // The second read of an entry finds it in the cache.
    let reads = if product.is_transposed() { own.axes } else { 1 };
    let work = |len| Work { threads: len, vectors: reads * len, ..Work::default() };
    let sign = if product.is_squared() { 1.0 } else { -1.0 };
    call.by_chunks(stream, (DIFFERENCES.alone(), None), &|_, _| true, &work, (words, sign));
}

impl DeviceStencil {
    fn new(stream: &Stream, stencil: &Stencil) -> Self {
        match Fourier::length(stream, stencil) < Patches::length(stream, stencil) {
            true => Self::Fourier(Fourier::new(stream, stencil)),
            false => Self::Direct(Patches::new(stream, stencil)),
        }
    }
}

impl DeviceRule {
    pub(super) fn new(gpu: &Gpu, rule: &Rule) -> Self {
        match rule {
            Rule::Differences(_) | Rule::Own(_) => Self::Bare,
            Rule::Convolution(_) => Self::Convolution(Default::default()),
            Rule::Gaussian(own) => Self::Gaussian(DevicePoints::new(&gpu.stream, own)),
            Rule::Composed(own) => {
                let parts = own.parts.iter().map(|part| {
                    let picks =
                        part.picks.each_ref().map(|picks| picks.as_ref().map(|picks| gpu.operator(picks)));
                    (picks, gpu.operator(&part.inner))
                });
                Self::Composed(parts.collect())
            }
        }
    }

    /// [`Backend::product`], for the matrix that it was made from.
    pub(super) fn product(
        &self,
        gpu: &Gpu,
        (matrix, product): (&Matrix, Product),
        (scale, x): (f64, &Vector),
        base: Base<'_>,
        y: &mut Vector,
    ) {
        let (stream, backend, rule): (_, &dyn Backend, _) =
            (&gpu.stream, gpu, matrix.rule().expect("it is a rule"));
        let (kind, lens) = (
            product.with(product.is_transposed() != matrix.is_by_columns()),
            <[usize; 2]>::from(rule.shape()),
        );
        let [to, from] = if kind.is_transposed() { [1, 0] } else { [0, 1] };
        let stencil = match (self, rule) {
            (Self::Convolution(stencils), Rule::Convolution(own)) => {
                let stencil = own.stencil(kind.is_transposed(), kind.is_squared());
                Some((stencil, stencils[kind as usize].get_or_init(|| DeviceStencil::new(stream, stencil))))
            }
            _ => None,
        };
        let may_overwrite =
            matches!(rule, Rule::Differences(_)) || matches!(stencil, Some((_, DeviceStencil::Direct(_))));
        let overwrites = may_overwrite && matches!(base, Base::Zero) && y.len() == lens[to];
        if !overwrites {
            base.put_into(backend, y);
        }
        let call = Call { scale, overwrites, x: (x.device(), lens[from]), y: (y.device(), lens[to]) };
        match (self, rule, stencil) {
            (.., Some((stencil, DeviceStencil::Direct(patches)))) => patches.multiply(stream, stencil, call),
            (.., Some((stencil, DeviceStencil::Fourier(fourier)))) => {
                fourier.multiply_add(stream, stencil, call)
            }
            (_, &Rule::Differences(own), _) => differences(stream, own, kind, call),
            (Self::Gaussian(points), ..) => points.multiply_add(stream, kind, call),
            (Self::Composed(parts), Rule::Composed(own), _) => {
                for ((picks, inner), part) in parts.iter().zip(&own.parts) {
                    let scale = scale * part.factor * if kind.is_squared() { part.factor } else { 1.0 };
                    let image = |operator: &Operator, kind: Product, x: &Vector, side: usize| {
                        let mut image = backend.zeros(part.inner_len(side));
                        backend.multiply(operator, kind, x, &mut image);
                        image
                    };
                    let picked = picks[from].as_ref().map(|picks| image(picks, kind.with(true), x, from));
                    let x = picked.as_ref().unwrap_or(x);
                    match &picks[to] {
                        None => backend.multiply_add(inner, kind, scale, x, y),
                        Some(picks) => backend.multiply_add(
                            picks,
                            kind.with(false),
                            scale,
                            &image(inner, kind, x, to),
                            y,
                        ),
                    }
                }
            }
            _ => {
                let mut image = vec![0.0; y.len()];
                cpu::multiply_add(matrix, product, scale, &backend.download(x), &mut image);
                backend.combine(1.0, 1.0, &backend.vector(image), y);
            }
        }
    }
}
