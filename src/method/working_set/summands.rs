//! A working set of rows, for the kinks of a tall matrix (Portnoy and Koenker 1997).
//!
//! A summand is the line on its present side of the kink, plus a hinge that is 0 there. The lines add up to one cost. The
//! hinges near their kinks are kept. Of the others a sample is, each weighted by the reciprocal of its chance, which
//! keeps x from straying. The barrier method solves that. Its answer is the whole problem's once no sampled or omitted
//! row has crossed its kink.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::backend::Product;
use crate::backend::cpu::{CPU, product};
use crate::geometry::dot;
use crate::halt::Stop;
use crate::method::accuracy::FORCING;
use crate::method::primal_dual::Newton;
use crate::method::{
    Assessment, CostEstimate, Course, Description, Driver, Family, Iteration, Kinks, Launch, Model, Patience,
    Point, Polish, Recasting, Solver, unless,
};
use crate::problem::{Kind, Matrix, PiecewiseLinear, Sum, Values};

const LIKELY_ROUNDS: f64 = 3.0;
/// A barrier solve that takes more steps has met a sample on which the objective has no bound.
const MOST_STEPS: usize = 80;
/// The least chance of a row, as a share of what it has in the first round.
const LEAST_CHANCE: f64 = 0.125;
/// The tolerance of a round that is far from the last.
const ROUGH: f64 = 1e-3;

pub(super) static SUMMANDS: Description = Description {
    kinks: Kinks::Any,
    recasting: Recasting::None,
    obstacle: |structure, _| {
        unless(!structure.convex || structure.has_cones(), "it needs a convex problem without cones")
    },
    host_share: |_| 1.0,
    estimate: |structure| {
        let matrix = structure.problem.composite_kinks().filter(|_| !structure.prefers_device)?.2;
        let share = size(matrix) as f64 / matrix.nrows() as f64;
        let share = 1.0 - (1.0 - share) * matrix.reads() / structure.pass();
        (LIKELY_ROUNDS * share < 1.0 && !structure.is_tiny()).then(|| CostEstimate {
            work: LIKELY_ROUNDS * (share * structure.newton_work(None) + 10.0 * structure.pass()),
            course: Course::Erratic,
            reason: "most rows of a tall matrix are far from their kinks, and the barrier method solves for the others",
        })
    },
    ..Description::of(Family::Barrier, |model, launch| Ok(Box::new(Summands::new(model, launch))))
};

/// The rows of a round. A sample of m leaves a share of about √(n/m) of them in doubt.
fn size(matrix: &Matrix) -> usize {
    let (rows, cols) = (matrix.nrows() as f64, matrix.ncols() as f64);
    (cols.sqrt() * rows.powf(2.0 / 3.0) / 3.0).max(10.0 * cols) as usize
}

struct Summands<'a> {
    model: &'a Model<'a>,
    /// The index of the term that holds the matrix. Its penalty is the last.
    index: usize,
    matrix: &'a Matrix,
    pieces: &'a PiecewiseLinear,
    /// The squares of the rows' lengths once the columns are alike, which add up to 1.
    leverages: Vec<f64>,
    /// Where the slopes lie between their least and their greatest while there is no point, from 0 to 1.
    level: f64,
    size: usize,
    random: ChaCha8Rng,
    tolerance: f64,
    point: Point,
    /// Bx, unless no round has succeeded.
    arguments: Vec<f64>,
    latest: Assessment,
}

impl<'a> Summands<'a> {
    fn new(model: &'a Model<'a>, launch: &Launch<'_>) -> Self {
        let penalty = model.form.penalties.last().expect("it has kinks");
        let index = penalty.index.expect("they are of Bx");
        let matrix = model.form.terms[index].matrix().expect("that term holds B");
        let squares = product(matrix, Product::SquaredTransposed, &vec![1.0; matrix.nrows()]);
        let weights = Vec::from_iter(
            squares.iter().map(|&own| if own > 0.0 { (own * squares.len() as f64).recip() } else { 0.0 }),
        );
        // A sample is a problem like the whole if its lines cancel the costs, as those of a quantile do at its own level.
        let [below, above] = [&penalty.pieces.below, &penalty.pieces.above]
            .map(|slopes| product(matrix, Product::Transposed, &slopes.to_vec(matrix.nrows())));
        let costs = Kind::costs(&model.form.terms);
        let along = |of: &dyn Fn(usize) -> f64| {
            (0..weights.len()).map(|i| weights[i] * (above[i] - below[i]) * of(i)).sum::<f64>()
        };
        let level = -along(&|i| costs.at(i) + below[i]) / along(&|i| above[i] - below[i]);
        Self {
            level: if (0.0..=1.0).contains(&level) { level } else { 0.5 },
            model,
            index,
            matrix,
            pieces: &penalty.pieces,
            leverages: product(matrix, Product::Squared, &weights),
            size: size(matrix),
            random: ChaCha8Rng::seed_from_u64(0),
            tolerance: launch.tolerance,
            point: launch
                .given
                .map_or_else(|| model.form.centre().to_vec(model.form.variables), |given| given.x.clone())
                .into(),
            arguments: launch.given.map_or(Vec::new(), |given| product(matrix, Product::Plain, &given.x)),
            latest: Assessment { objective: 0.0, ..Assessment::UNKNOWN },
        }
    }

    /// The chance of each row. Half of the set is the nearest rows, and the other half thins out with the distance.
    fn chances(&self) -> Vec<f64> {
        let first = self
            .leverages
            .iter()
            .map(|own| 0.5 * self.size as f64 * (own + (self.leverages.len() as f64).recip()));
        let square = |(j, t): (usize, &f64)| {
            (t - self.pieces.at.at(j)).powi(2) / self.leverages[j].max(f64::MIN_POSITIVE)
        };
        let squares = Vec::from_iter(self.arguments.iter().enumerate().map(square));
        let near = (!squares.is_empty())
            .then(|| *squares.clone().select_nth_unstable_by(self.size / 2, f64::total_cmp).1);
        match near {
            Some(near) => first
                .zip(squares)
                .map(|(first, own)| (near / own).min(1.0).max(LEAST_CHANCE * first).min(1.0))
                .collect(),
            None => first.map(|first| first.min(1.0)).collect(),
        }
    }

    fn round(&mut self) -> Option<()> {
        let Self { model, pieces, matrix, index, .. } = *self;
        let chances = self.chances();
        let slope = |j: usize| match self.arguments.get(j) {
            Some(&t) => pieces.slopes(j, t)[0],
            None => pieces.below.at(j) + self.level * (pieces.above.at(j) - pieces.below.at(j)),
        };
        let mut slopes = Vec::from_iter((0..chances.len()).map(slope));
        let kept = Vec::from_iter((0..chances.len()).filter(|&j| self.random.random::<f64>() < chances[j]));
        let hinges = |side: &Values| {
            Vec::from_iter(kept.iter().map(|&j| (side.at(j) - slopes[j]) / chances[j])).into()
        };
        let (mut form, mut costs) = (model.form.clone(), product(matrix, Product::Transposed, &slopes));
        costs.resize(form.variables, 0.0);
        form.penalties.last_mut()?.pieces = PiecewiseLinear {
            at: pieces.at.select(&kept),
            below: hinges(&pieces.below),
            above: hinges(&pieces.above),
        };
        form.terms[index] =
            Kind::Sum(Sum { matrix: Some(matrix.select_rows(&kept)), ..Sum::squares(0.0.into()) });
        form.terms.push(Kind::Linear { coefficients: costs.into() });
        form.offset -= dot(&slopes, &pieces.at.to_vec(slopes.len()));
        // A round leaves about the square of the last one's error.
        let tolerance =
            (self.latest.error().powi(2) / FORCING).clamp(FORCING * self.tolerance.min(ROUGH), ROUGH);
        let inner = Model::new(CPU, &form, model.halt);
        let (mut newton, mut driver) = (
            Newton::new(&inner, None).ok()?,
            Driver { max_iterations: MOST_STEPS, ..Driver::inner(tolerance, model.halt) },
        );
        let stop = driver.converge(&mut newton);
        log::trace!("{} iterations on {} rows", driver.iterations, kept.len());
        (stop == Stop::Certified || driver.latest.error() <= ROUGH).then_some(())?;
        let mut point = newton.point();
        self.arguments = product(matrix, Product::Plain, &point.x);
        let height = |j: usize| pieces.height(j, self.arguments[j], slopes[j]);
        let missed: f64 = (0..chances.len()).filter(|&j| chances[j] < 1.0).map(height).sum();
        let sampled: f64 = kept.iter().filter(|&&j| chances[j] < 1.0).map(|&j| height(j) / chances[j]).sum();
        let Assessment { objective, gap, .. } = driver.latest;
        self.latest = Assessment {
            objective: objective + missed - sampled,
            gap: gap + missed + sampled,
            excess: f64::INFINITY,
            ..driver.latest
        };
        // Only a variable that can rest at a bound or a kink gains by a polish.
        let may_rest = form.penalties.len() > 1
            || !form.lower.all(f64::is_infinite)
            || !form.upper.all(f64::is_infinite);
        if may_rest
            && self.latest.error() <= self.tolerance
            && let Polish::Done(polished) = newton.polish(tolerance)
        {
            point = polished;
        }
        let own = &mut point.slopes.iter_mut().find(|own| own.0 == index)?.1;
        kept.iter().zip(&*own).for_each(|(&j, slope)| slopes[j] += slope);
        *own = slopes;
        self.point = point;
        Some(())
    }
}

impl Iteration for Summands<'_> {
    fn assess(&mut self) -> Assessment {
        self.latest
    }

    /// A round that gains little makes the next one larger.
    fn step(&mut self) -> bool {
        let before = self.latest.error();
        if 2 * self.size > self.leverages.len() {
            return false;
        }
        self.model.spend_passes(8.0);
        if self.round().is_none() || self.latest.error() > 3.0 * FORCING * before {
            self.size *= 2;
        }
        true
    }

    fn patience(&self) -> Patience {
        Patience::second_order(CPU.traits())
    }
}

impl Solver for Summands<'_> {
    fn point(&self) -> Point {
        self.point.clone()
    }
}
