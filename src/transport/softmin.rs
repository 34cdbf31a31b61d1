//! One side's best potentials under an entropy ε, given the other's: −ε·ln Σⱼ bⱼ·exp((gⱼ − costᵢⱼ)/ε).

use super::cloud::Cloud;
use super::instance::{Both, Level};
use crate::backend::cpu::{CPU, pairs};
use crate::backend::{Backend, Exponents, Operator, Product, Sums};
use crate::problem::{Gaussian, Rule};
use crate::simd::distances::Points;

/// The CPU is done with fewer pairs before a device would have answered.
const FEW_PAIRS: usize = 1 << 18;

/// ln bⱼ + gⱼ/ε.
pub(super) fn offsets(cloud: &Cloud, potentials: &[f64], entropy: f64) -> Vec<f64> {
    cloud.masses.iter().zip(potentials).map(|(mass, potential)| mass.ln() + potential / entropy).collect()
}

fn potential(sums: &Sums, entropy: f64) -> f64 {
    -entropy * (sums.shift + sums.plain.ln())
}

/// That of any points, on the host.
pub(super) fn on_the_host(
    rows: &Points,
    (columns, potentials): (&Cloud, &[f64]),
    (entropy, is_root): (f64, bool),
) -> Vec<f64> {
    let own = Exponents {
        rate: entropy.recip(),
        is_root,
        offsets: &offsets(columns, potentials, entropy),
        weights: &[],
    };
    pairs::sums([rows, &columns.points], own).iter().map(|sums| potential(sums, entropy)).collect()
}

pub(super) struct Softmin<'a> {
    pub backend: &'a dyn Backend,
    level: &'a Level,
    kernel: Operator,
    pub entropy: f64,
    /// Potentials, and each side's answer to the other's in `f64`.
    anchor: Option<[Both; 2]>,
}

impl<'a> Softmin<'a> {
    pub fn new(backend: &'a dyn Backend, level: &'a Level, entropy: f64) -> Self {
        let backend = if level.clouds[0].len() * level.clouds[1].len() < FEW_PAIRS { CPU } else { backend };
        let points = level.clouds.each_ref().map(|cloud| cloud.points.clone());
        Self {
            backend,
            level,
            kernel: backend.operator(&Rule::Gaussian(Gaussian { points }).into()),
            entropy,
            anchor: None,
        }
    }

    /// From now on the device only sums the change from these potentials, so that its rounding is relative to that.
    pub fn anchor_at(&mut self, potentials: &Both) {
        let (clouds, own) = (&self.level.clouds, (self.entropy, self.level.is_root));
        let answers = [0, 1]
            .map(|side| on_the_host(&clouds[side].points, (&clouds[1 - side], &potentials[1 - side]), own));
        self.anchor = Some([potentials.clone(), answers]);
    }

    pub fn of(&self, side: usize, others: &[f64]) -> Vec<f64> {
        let (entropy, cloud) = (self.entropy, &self.level.clouds[1 - side]);
        let sums = |potentials: &[f64], weights: &[f64]| {
            let own = Exponents {
                rate: entropy.recip(),
                is_root: self.level.is_root,
                offsets: &offsets(cloud, potentials, entropy),
                weights,
            };
            self.backend.exponential_sums(&self.kernel, [Product::Plain, Product::Transposed][side], own)
        };
        let change = |[potentials, answers]: &'_ [Both; 2]| {
            let changes = Vec::from_iter(
                others.iter().zip(&potentials[1 - side]).map(|(own, old)| ((own - old) / entropy).exp_m1()),
            );
            changes.iter().all(|change| change.abs() < 0.5).then_some(())?;
            let pairs = sums(&potentials[1 - side], &changes).into_iter().zip(&answers[side]);
            Some(
                pairs.map(|(sums, answer)| answer - entropy * (sums.weighted / sums.plain).ln_1p()).collect(),
            )
        };
        let whole = || sums(others, &[]).iter().map(|sums| potential(sums, entropy)).collect();
        self.anchor.as_ref().and_then(change).unwrap_or_else(whole)
    }
}
