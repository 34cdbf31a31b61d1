//! The convolution of an array with a kernel, as if the array were 0 beyond its edges.

use std::array::from_fn;
use std::sync::OnceLock;

use super::{Grid, Rule, Spectrum, coordinates, grid, volume};
use crate::error::{Result, ensure};
use crate::problem::{Matrix, Values};

#[derive(Debug)]
pub(crate) struct Convolution {
    pub shape: Grid,
    pub size: Grid,
    pub kernel: Vec<f64>,
    stencils: Box<[OnceLock<Stencil>; 4]>,
}

/// y[i] = Σ weights[u] · x[i + u − before], along each axis.
#[derive(Debug)]
pub(crate) struct Stencil {
    pub shape: Grid,
    pub size: Grid,
    pub before: Grid,
    pub weights: Vec<f64>,
    spectrum: OnceLock<Spectrum>,
}

impl Matrix {
    /// The convolution of an array of this `shape` with a `kernel`, both by rows and with the same one to three axes. The
    /// result has the array's shape, as in SciPy's mode `same`, and the array counts as 0 beyond its edges.
    ///
    /// ```
    /// let blur = dikin::Matrix::convolution(vec![1.0 / 9.0; 9], &[3, 3], &[480, 640])?;
    /// assert_eq!(blur.ncols(), 480 * 640);
    /// # Ok::<(), dikin::Error>(())
    /// ```
    pub fn convolution(kernel: Vec<f64>, kernel_shape: &[usize], shape: &[usize]) -> Result<Self> {
        let (axes, own) = (shape.len(), kernel_shape.len());
        let (shape, size) = (grid("the shape", shape)?, grid("the kernel's shape", kernel_shape)?);
        ensure!(own == axes, "the kernel has {own} axes, but the shape has {axes}");
        ensure!(
            kernel.len() == volume(size),
            "{} numbers do not fill a kernel of {kernel_shape:?}",
            kernel.len()
        );
        Values::from(&kernel[..]).require_finite("convolution")?;
        Ok(Rule::Convolution(Convolution { shape, size, kernel, stencils: Default::default() }).into())
    }
}

impl Convolution {
    /// That of the matrix or its transpose, perhaps with its entries squared. It leaves out the weights that reach no entry.
    pub fn stencil(&self, is_transposed: bool, is_squared: bool) -> &Stencil {
        self.stencils[2 * usize::from(is_transposed) + usize::from(is_squared)].get_or_init(|| {
            let (&Self { shape, size: whole, .. }, centre) = (self, self.size.map(|size| (size - 1) / 2));
            let reach: Grid = if is_transposed { centre } else { from_fn(|k| whole[k] - 1 - centre[k]) };
            let before: Grid = from_fn(|k| reach[k].min(shape[k] - 1));
            let size = from_fn(|k| before[k] + (whole[k] - reach[k]).min(shape[k]));
            let weight = |index: usize| {
                let own = coordinates(size, index);
                let place = (0..3).fold(0, |place, k| place * whole[k] + own[k] + reach[k] - before[k]);
                let weight = self.kernel[if is_transposed { place } else { self.kernel.len() - 1 - place }];
                if is_squared { weight * weight } else { weight }
            };
            Stencil {
                shape,
                size,
                before,
                weights: (0..volume(size)).map(weight).collect(),
                spectrum: OnceLock::new(),
            }
        })
    }
}

impl Stencil {
    /// The lines that the CPU sums together.
    pub const BAND: usize = 4;

    /// Whether they would share most of their loads, and fill the lanes. That halves the time of a tap.
    pub fn is_banded(&self) -> bool {
        self.size[1] > Self::BAND && self.shape[1] >= 4 * Self::BAND && self.shape[2] >= 48
    }

    /// The weights that are not 0.
    pub fn taps(&self) -> usize {
        self.weights.iter().filter(|&&weight| weight != 0.0).count()
    }

    /// The entries of x from the first that a row reaches to the last.
    pub fn span(&self) -> usize {
        ((self.size[0] - 1) * self.shape[1] + self.size[1] - 1) * self.shape[2] + self.size[2]
    }

    /// The shape with room for every weight of the last entry.
    pub fn padded(&self) -> Grid {
        from_fn(|k| self.shape[k] + self.size[k] - 1)
    }

    /// Those of a product on the CPU, tap by tap and by FFT.
    fn alternatives(&self) -> [f64; 2] {
        let [_, height, width] = self.padded();
        let height = if self.shape[0] > 1 { height } else { self.shape[1] };
        let taps = self.taps() as f64 * if self.is_banded() { 0.5 } else { 1.0 };
        [taps * (self.shape[0] * height * width) as f64, Spectrum::block(self).1]
    }

    pub fn multiply_adds(&self) -> f64 {
        self.alternatives().into_iter().fold(f64::INFINITY, f64::min)
    }

    /// Its spectrum, if a product on the CPU is cheaper by that.
    pub fn spectrum(&self) -> Option<&Spectrum> {
        let [direct, by_fft] = self.alternatives();
        (by_fft < direct).then(|| self.spectrum.get_or_init(|| Spectrum::of(self)))
    }

    /// Where the entry of x is that lies so far past a corner of the padded array, unless it is padding.
    pub fn source(&self, corner: Grid, offset: Grid) -> Option<usize> {
        (0..3).try_fold(0, |index, k| {
            let place =
                (corner[k] + offset[k]).checked_sub(self.before[k]).filter(|&own| own < self.shape[k]);
            Some(index * self.shape[k] + place?)
        })
    }

    /// Whether another is the same but for rounding.
    pub(super) fn is_near(&self, other: &Self) -> bool {
        let rounding = 1e-12 * self.weights.iter().fold(0.0, |most, own| own.abs().max(most));
        self.before == other.before
            && self.weights.iter().zip(&other.weights).all(|(a, b)| (a - b).abs() <= rounding)
    }

    pub(super) fn row(&self, row: usize) -> Vec<(usize, f64)> {
        let corner = coordinates(self.shape, row);
        let entry = |(tap, &weight)| Some((self.source(corner, coordinates(self.size, tap))?, weight));
        self.weights.iter().enumerate().filter_map(entry).collect()
    }

    pub(super) fn get(&self, row: usize, col: usize) -> f64 {
        let [to, from] = [row, col].map(|index| coordinates(self.shape, index));
        let tap = (0..3).try_fold(0, |tap, k| {
            Some(
                tap * self.size[k]
                    + (from[k] + self.before[k]).checked_sub(to[k]).filter(|&own| own < self.size[k])?,
            )
        });
        tap.map_or(0.0, |tap| self.weights[tap])
    }
}
