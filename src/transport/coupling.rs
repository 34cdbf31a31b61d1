//! What a transport run returns.

use std::sync::Arc;

use nalgebra::DMatrix;
use serde::Serialize;

use super::certificate::Certified;
use super::instance::{Both, Instance};
use super::pricing::transform;
use super::softmin::{offsets, on_the_host};
use crate::backend::Exponents;
use crate::backend::cpu::pairs;
use crate::backend::gpu::GpuUsage;
use crate::error::{Result, ensure};
use crate::halt::Stop;
use crate::method::{Driver, Method};
use crate::problem::Matrix;
use crate::solve::{Place, Run, Status};

pub(super) struct Ending {
    pub certified: Certified,
    pub stop: Stop,
    pub method: Method,
    pub place: Place,
}

/// An entry of a plan. The points count from 0.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Shipment {
    /// The row of the sources that it leaves.
    pub source: usize,
    /// The row of the targets that it reaches.
    pub target: usize,
    /// The mass that it moves.
    pub mass: f64,
}

/// The best plan that a run found, whatever its status. It serialises without its vectors.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Coupling {
    /// How the run ended.
    pub status: Status,
    /// Σ πᵢⱼ·costᵢⱼ.
    pub cost: f64,
    /// The cost with the entropy and the penalties.
    pub objective: f64,
    /// The duality gap, relative to the objective.
    pub gap: f64,
    /// The share of the mass by which the worse margin is missed; 0 under a penalty.
    pub infeasibility: f64,
    /// The f of each source. With an entropy ε the plan is aᵢbⱼ·exp((fᵢ + gⱼ − costᵢⱼ)/ε)/√(Σa·Σb). Without one, no
    /// fᵢ + gⱼ is above its cost.
    #[serde(skip)]
    pub source_potentials: Vec<f64>,
    /// The g of each target.
    #[serde(skip)]
    pub target_potentials: Vec<f64>,
    /// The plan's entries by source and then by target. With an entropy they are too many, and it is empty: see
    /// [`Self::apply`].
    #[serde(skip)]
    pub plan: Vec<Shipment>,
    /// `working-set`, or `dual-newton` with an entropy.
    pub method: Method,
    /// What the run used.
    #[serde(flatten)]
    pub run: Run,
    /// With the potentials of its finest level.
    #[serde(skip)]
    instance: Arc<(Instance, Both)>,
}

/// A side's potentials as the user has its points. One without mass gets its best answer to the other side.
fn of_all_points(instance: &Instance, potentials: &Both, side: usize) -> Vec<f64> {
    let (level, points) = (&instance.levels[0], &instance.points[side]);
    let mut all = vec![None; points.len()];
    instance.places[side].iter().zip(&potentials[side]).for_each(|(&place, &own)| all[place] = Some(own));
    let massless = points.select((0..all.len()).filter(|&place| all[place].is_none()));
    let (others, known) = (&level.clouds[1 - side], &potentials[1 - side][..]);
    let mut answers = match instance.entropy {
        0.0 => transform([&massless, &others.points], level.is_root, known),
        entropy => on_the_host(&massless, (others, known), (entropy, level.is_root)),
    }
    .into_iter();
    let damping = instance.penalty.map_or(1.0, |penalty| penalty / (penalty + instance.entropy));
    all.into_iter().flat_map(|own| own.or_else(|| Some(damping * answers.next()?))).collect()
}

impl Coupling {
    pub(super) fn new(
        instance: Instance,
        ending: Ending,
        usage: Option<GpuUsage>,
        driver: &mut Driver<'_>,
    ) -> Self {
        let Ending { certified: Certified { potentials, plan, cost, assessment }, stop, method, place } =
            ending;
        let Instance { places, cost_unit, mass_unit, .. } = &instance;
        let shipment = |([source, target], mass): ([u32; 2], f64)| Shipment {
            source: places[0][source as usize],
            target: places[1][target as usize],
            mass: mass * mass_unit,
        };
        let mut plan = Vec::from_iter(plan.into_iter().map(shipment));
        plan.sort_unstable_by_key(|own| (own.source, own.target));
        plan.dedup_by(|later, own| {
            let is_same = (later.source, later.target) == (own.source, own.target);
            own.mass += if is_same { later.mass } else { 0.0 };
            is_same
        });
        let [sources, mut targets] = [0, 1].map(|side| of_all_points(&instance, &potentials, side));
        // Two points without mass have each answered only the points with some.
        if instance.entropy == 0.0 && (0..2).all(|side| places[side].len() < instance.points[side].len()) {
            targets =
                transform([&instance.points[1], &instance.points[0]], instance.levels[0].is_root, &sources);
        }
        let [source_potentials, target_potentials] =
            [sources, targets].map(|own| own.iter().map(|own| own * cost_unit).collect());
        Self {
            status: if assessment.error() <= driver.tolerance {
                Status::Optimal
            } else {
                Status::unsolved(stop)
            },
            cost: cost * cost_unit * mass_unit,
            objective: assessment.objective * cost_unit * mass_unit,
            gap: assessment.relative_gap(),
            infeasibility: assessment.infeasibility,
            source_potentials,
            target_potentials,
            plan,
            method,
            run: Run::new(place, usage, driver),
            instance: Arc::new((instance, potentials)),
        }
    }

    /// π·`values`, which have a row for each target. With the targets' coordinates, and over a source's mass, that is where
    /// the source goes on average. With an entropy, each column takes a pass over all pairs on the CPU.
    pub fn apply(&self, values: &Matrix) -> Result<DMatrix<f64>> {
        self.multiply(0, values)
    }

    /// πᵀ·`values`, which have a row for each source.
    pub fn apply_transposed(&self, values: &Matrix) -> Result<DMatrix<f64>> {
        self.multiply(1, values)
    }

    fn multiply(&self, side: usize, values: &Matrix) -> Result<DMatrix<f64>> {
        let (instance @ Instance { points, places, entropy, .. }, potentials) = &*self.instance;
        let (rows, count, name) = (values.nrows(), points[1 - side].len(), ["targets", "sources"][side]);
        ensure!(rows == count, "the values have {rows} rows, but there are {count} {name}");
        values.validate().map_err(|error| error.at("the values"))?;
        let (level, mut image) = (&instance.levels[0], DMatrix::zeros(points[side].len(), values.ncols()));
        for (col, mut out) in image.column_iter_mut().enumerate() {
            for &Shipment { source, target, mass } in &self.plan {
                out[[source, target][side]] += mass * values.get([target, source][side], col);
            }
            if *entropy > 0.0 {
                let [own, others] =
                    [side, 1 - side].map(|side| offsets(&level.clouds[side], &potentials[side], *entropy));
                let weights = &Vec::from_iter(places[1 - side].iter().map(|&place| values.get(place, col)));
                let exponents =
                    Exponents { rate: entropy.recip(), is_root: level.is_root, offsets: &others, weights };
                for ((sums, own), &place) in
                    pairs::sums(level.points(side), exponents).iter().zip(own).zip(&places[side])
                {
                    out[place] = instance.mass_unit * (own + sums.shift).exp() * sums.weighted;
                }
            }
        }
        Ok(image)
    }
}
