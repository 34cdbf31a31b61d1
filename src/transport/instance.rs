//! A transport problem in its own units, with the coarser ones that it is started from.

use super::cloud::{Cloud, MERGED, arrange};
use super::{Distance, Transport};
use crate::error::{Result, ensure};
use crate::parallel;
use crate::problem::{Matrix, Values};
use crate::simd::distances::Points;

/// The most points of either side on the coarsest level.
const COARSEST: usize = 64;
/// How far the two totals may differ, as a share: enough for masses that were saved in `f32`.
const SAME_TOTAL: f64 = 1e-6;

/// A number for each source, and one for each target.
pub(super) type Both = [Vec<f64>; 2];

/// The sources and the targets.
#[derive(Clone, Debug)]
pub(super) struct Level {
    pub clouds: [Cloud; 2],
    pub is_root: bool,
    /// The finest level's points that one of its own stands for, and the variance that merging them has lost.
    pub spans: [usize; 2],
    pub blur: f64,
}

#[derive(Debug)]
pub(super) struct Instance {
    /// From the finest, which has the points with any mass. The geometric mean of the two totals is 1.
    pub levels: Vec<Level>,
    /// All the points as they were given, and the place among them of each one of the finest level.
    pub points: [Points; 2],
    pub places: [Vec<usize>; 2],
    pub entropy: f64,
    pub penalty: Option<f64>,
    pub cost_unit: f64,
    pub mass_unit: f64,
}

impl Level {
    pub fn points(&self, side: usize) -> [&Points; 2] {
        [&self.clouds[side].points, &self.clouds[1 - side].points]
    }

    /// That of a squared distance.
    pub fn cost_of(&self, square: f64) -> f64 {
        if self.is_root { square.sqrt() } else { square }
    }

    pub fn cost(&self, [source, target]: [u32; 2]) -> f64 {
        self.cost_of(self.clouds[0].points.square(source as usize, &self.clouds[1].points, target as usize))
    }

    /// The costs of some pairs that have nothing to do with each other.
    fn sample(&self) -> impl ExactSizeIterator<Item = f64> {
        const PAIRS: usize = 1000;
        let place = |k: usize, step: f64, side: usize| {
            ((k as f64 * step).fract() * self.clouds[side].len() as f64) as u32
        };
        (0..PAIRS).map(move |k| self.cost([place(k, 0.618_033_988_7, 0), place(k, 0.414_213_562_4, 1)]))
    }

    /// Their mean.
    pub fn typical_cost(&self) -> f64 {
        self.sample().sum::<f64>() / self.sample().len() as f64
    }

    /// The least of them that is not 0, which outliers and distant clusters leave as it is.
    pub fn slight_cost(&self) -> f64 {
        self.sample().filter(|&cost| cost > 0.0).reduce(f64::min).unwrap_or(0.0)
    }

    /// A side with far fewer points than the other stays as it is.
    fn coarser(&self) -> Option<Self> {
        let (most, mut next) = (self.clouds[0].len().max(self.clouds[1].len()), self.clone());
        for side in (0..2).filter(|&side| MERGED * self.clouds[side].len() > most) {
            let (cloud, variance) = self.clouds[side].merged();
            (next.clouds[side], next.spans[side], next.blur) =
                (cloud, MERGED * self.spans[side], next.blur + variance);
        }
        (most > COARSEST).then_some(next)
    }
}

fn masses(transport: &Transport, counts: [usize; 2]) -> Result<Both> {
    let given = [&transport.source_masses, &transport.target_masses];
    for ((masses, count), [name, things]) in
        given.iter().zip(counts).zip([["source_masses", "sources"], ["target_masses", "targets"]])
    {
        let Some(masses) = masses.as_deref().map(Values::from) else { continue };
        masses.require_count(name, count, things)?;
        masses.require(name, "a finite number of at least 0", |mass| mass >= 0.0 && mass.is_finite())?;
        ensure!(
            masses.sum(count).is_normal(),
            "`{name}` adds up to {}, but must have a positive total",
            masses.sum(count)
        );
    }
    let total = given.into_iter().flatten().next().map_or(1.0, |masses| masses.iter().sum());
    Ok([0, 1]
        .map(|side| given[side].clone().unwrap_or_else(|| vec![total / counts[side] as f64; counts[side]])))
}

impl Instance {
    pub fn new(transport: &Transport) -> Result<Self> {
        let &Transport { entropy, penalty, distance, .. } = transport;
        ensure!(
            entropy >= 0.0 && entropy.is_finite(),
            "the entropy is {entropy}, but must be a number of at least 0"
        );
        let weight = penalty.unwrap_or(1.0);
        ensure!(weight > 0.0 && weight.is_finite(), "the penalty is {weight}, but must be a positive number");
        let mut points =
            Matrix::point_sets([("sources", &transport.sources), ("targets", &transport.targets)])?;
        let masses = masses(transport, points.each_ref().map(Points::len))?;
        let totals @ [from, to] = masses.each_ref().map(|own| own.iter().sum::<f64>());
        ensure!(
            penalty.is_some() || (from - to).abs() <= SAME_TOTAL * from,
            "the sources' masses add up to {from} and the targets' to {to}; give them the same total, or a penalty in place of the margins"
        );
        let mass_unit = if penalty.is_some() { from.sqrt() * to.sqrt() } else { from };

        Points::centre(points.each_mut(), 1.0);
        let reach = points.iter().flat_map(|set| &set.coordinates).fold(0.0, |most, own| own.abs().max(most));
        let (length, is_root) =
            (if reach.is_normal() { reach.log2().ceil().exp2() } else { 1.0 }, distance == Distance::Plain);
        let cost_unit = if is_root { length } else { length * length };
        ensure!(
            cost_unit.is_normal(),
            "the points are {reach:e} apart, so their costs are beyond the range of f64"
        );
        points.iter_mut().flat_map(|set| &mut set.coordinates).for_each(|own| *own /= length);

        let place = |side: usize| {
            let mut places = Vec::from_iter(
                (0..points[side].len()).filter(|&index| masses[side][index] / mass_unit > 0.0),
            );
            arrange(&points[side], &mut places);
            places
        };
        let places: [_; 2] = parallel::join(|| place(0), || place(1)).into();
        let clouds = [0, 1].map(|side| Cloud {
            points: points[side].select(places[side].iter().copied()),
            masses: (places[side].iter())
                .map(|&index| masses[side][index] / if penalty.is_some() { mass_unit } else { totals[side] })
                .collect(),
        });
        let levels =
            std::iter::successors(Some(Level { clouds, is_root, spans: [1; 2], blur: 0.0 }), Level::coarser)
                .collect();
        let (entropy, penalty) = (entropy / cost_unit, penalty.map(|own| own / cost_unit));
        Ok(Self { levels, points, places, entropy, penalty, cost_unit, mass_unit })
    }
}
