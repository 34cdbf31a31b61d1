//! A matrix of low rank as its factors, X = Z·Zᵀ (Burer and Monteiro 2003).
//!
//! It takes the spectraplex, a semidefinite cone whose rows bound the trace, and the nuclear ball, which is a corner of
//! such a matrix. What bounds the trace is kept exactly ([`spheres`]), and other rows by an augmented [`lagrangian`].
//! Only the [`entries`] that the problem reads are ever formed. After each descent, Frank–Wolfe's oracle gives the least
//! eigenvalue of the reduced costs S: times the trace that is the gap, and its vector is the next column.

mod entries;
mod lagrangian;
mod spheres;

use entries::{Entries, LANES, flattened};
use faer::Mat;
use lagrangian::{Lagrangian, Site};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use spheres::Spheres;

use super::accuracy::FORCING;
use super::dual_newton::spectral_weight;
use super::linalg::lanczos::Lanczos;
use super::{
    Assessment, CostEstimate, Course, Description, Family, Form, Infinite, Iteration, Launch, Model,
    Patience, Point, Sizes, Solver, Structure, unless,
};
use crate::backend::Product;
use crate::backend::cpu::{CPU, product};
use crate::geometry::{by_rows, dense, eigen};
use crate::parallel;
use crate::problem::{Equalities, Matrix, Shape, Substitution, triangle};

/// The steps that it is likely to take, and how many times as many with an augmented Lagrangian.
const LIKELY_STEPS: f64 = 200.0;
const LIKELY_ROUNDS: f64 = 20.0;
/// The most steps of one descent.
const MOST_STEPS: usize = 200;
/// A negative eigenvalue that is this many times the residual is not due to it, and asks for another column.
const UNEXPLAINED: f64 = 10.0;
/// The share of the trace that a new column starts with at most.
const NEW_SHARE: f64 = 1e-2;
/// The multipliers move this much further than the estimate of the eigenvalue asks, and by this share of the gap allowed.
const MARGINS: [f64; 2] = [1.25, 0.2];
/// The penalty grows by the first of these if a descent leaves more than the second of the rows' error.
const STIFFENING: f64 = 2.0;
const SLOW: f64 = 0.5;

pub(crate) static LOW_RANK: Description = Description {
    obstacle: |structure, _| {
        unless(
            spheres_of(structure).is_none(),
            "it needs a spectraplex, a nuclear ball, or a semidefinite cone whose rows bound its diagonal",
        )
    },
    needs_scaling: |_| false,
    keeps_to_the_host: Some("its factors are the host's"),
    vectors: 2,
    estimate,
    ..Description::of(Family::Spectral, |model, launch| Ok(Box::new(LowRank::new(model, launch)?)))
};

fn spheres_of(structure: &Structure<'_>) -> Option<Spheres> {
    let (problem, shape) = (structure.problem, structure.problem.spectral_set()?);
    Spheres::of(
        shape,
        problem.constraints.iter().map(|rows| &rows.matrix),
        &Vec::from_iter(problem.row_bounds()),
    )
}

fn estimate(structure: &Structure<'_>) -> Option<CostEstimate> {
    // The nearest matrix to a given one has a high rank, and −ln det a full one.
    let needs_full_rank =
        structure.is_opaque() || spectral_weight(structure).is_some_and(|weight| weight > 0.0);
    let spheres =
        (structure.convex && !needs_full_rank && !structure.is_small()).then(|| spheres_of(structure))??;
    let rounds = if spheres.rows.len() < structure.problem.rows() { LIKELY_ROUNDS } else { 1.0 };
    let (order, reads) = (spheres.groups.len(), structure.matrices().map(Matrix::reads).sum::<f64>());
    let step = 2.0 * reads + (lagrangian::READS_PER_ENTRY * order * first_rank(order)) as f64;
    Some(CostEstimate {
        work: rounds * LIKELY_STEPS * step + structure.pass(),
        course: Course::Steady,
        reason: "a matrix with a bounded trace often has a low rank, and its factors are few",
    })
}

/// A third of the most that a linear objective can need with a row for each diagonal entry (Pataki 1998).
fn first_rank(order: usize) -> usize {
    order.isqrt() / 2
}

struct LowRank<'a> {
    model: &'a Model<'a>,
    entries: Entries,
    spheres: Spheres,
    /// The terms in the variables that are in use, with the rows that no sphere keeps.
    form: Form,
    rows: Vec<usize>,
    penalties: Vec<f64>,
    site: Site,
    /// The oracle's answer at the site, and by how much the spheres' multipliers fall to make S semidefinite.
    oracle: Option<Lanczos>,
    shift: f64,
    /// The rows' errors before the last descent and after it, and the gap that is allowed.
    infeasibilities: [f64; 2],
    allowance: f64,
    tolerance: f64,
    random: ChaCha8Rng,
}

/// The form in the variables that are in use, with only these rows.
fn restricted(whole: &Form, variables: &[usize], rows: &[usize]) -> Form {
    let (subset, bounds) =
        (Substitution::subset(whole.variables, variables.to_vec()), Vec::from_iter(whole.row_bounds()));
    let some = |all: &Equalities| Equalities {
        matrix: subset.matrix(&all.matrix.select_rows(rows)),
        rhs: vec![0.0; rows.len()],
    };
    Form {
        offset: whole.offset,
        lower: f64::NEG_INFINITY.into(),
        equalities: whole.equalities.as_ref().filter(|_| !rows.is_empty()).map(some),
        ranges: Some(rows.iter().map(|&row| bounds[row]).collect()),
        sizes: Sizes { variables: 1.0.into(), rows: whole.sizes.rows.select(rows), ..whole.sizes },
        ..Form::orthant(variables.len(), whole.terms.iter().map(|term| subset.term(term)).collect())
    }
}

impl<'a> LowRank<'a> {
    fn new(model: &'a Model<'a>, launch: &Launch<'_>) -> Result<Self, Infinite> {
        let (whole, shape) = (model.form, &model.form.oracles[0].shape);
        let bounds = Vec::from_iter(whole.row_bounds());
        let spheres = Spheres::of(shape, whole.equalities.iter().map(|rows| &rows.matrix), &bounds)
            .expect("it was found to fit");
        let order = spheres.groups.len();
        let is_kept = |row: &usize| spheres.rows.binary_search_by_key(row, |own| own.0).is_ok();
        let (entries, rows) =
            (Entries::of(whole, order), Vec::from_iter((0..bounds.len()).filter(|row| !is_kept(row))));
        let form = restricted(whole, &entries.variables, &rows);

        // Where the terms' matrices outweigh the factors, a higher rank costs nothing.
        let rank = first_rank(order)
            .max((0.1 * form.reads() / entries.reads().max(order as f64)) as usize)
            .min(order);
        let given = launch.given.and_then(|given| shape.factors(&given.x));
        let rank = rank.max(given.as_ref().map_or(1, |own| own[0].ncols() + 1)).next_multiple_of(LANES);
        let mut random = ChaCha8Rng::seed_from_u64(launch.constants.seed);
        let mut z = Vec::from_iter((0..order * rank).map(|_| random.random_range(-1.0..1.0)));
        spheres.retract(&mut z);
        if let Some([left, right]) = &given {
            let factors = left.row_iter().chain(right.row_iter().take(if shape.radius().is_some() {
                order
            } else {
                0
            }));
            z.iter_mut().for_each(|own| *own *= launch.tolerance.sqrt());
            z.chunks_mut(rank)
                .zip(factors)
                .for_each(|(row, own)| row.iter_mut().zip(own.iter()).for_each(|(z, own)| *z += own));
        }
        let y = rows
            .iter()
            .map(|&row| launch.given.and_then(|given| given.y.get(row)).map_or(0.0, |y| *y))
            .collect();
        let mut own = Self {
            model,
            penalties: vec![f64::MIN_POSITIVE.sqrt(); rows.len()],
            site: Site { y, ..Site::default() },
            entries,
            spheres,
            form,
            rows,
            oracle: None,
            shift: 0.0,
            infeasibilities: [f64::INFINITY; 2],
            allowance: 0.0,
            tolerance: launch.tolerance,
            random,
        };
        let site = own.with_lagrangian(|lagrangian| lagrangian.at(z));
        own.weigh_rows(&site);
        own.site = site;
        if own.site.value.is_finite() { Ok(own) } else { Err(Infinite { term: 0, row: None }) }
    }

    /// A row that is off by an entry of X, along its own direction, then pulls on Z as hard as the objective does.
    fn weigh_rows(&mut self, site: &Site) {
        let Some(rows) = &self.form.equalities else { return };
        let entry = self.spheres.trace() / self.spheres.groups.len() as f64;
        let slope = Some(site.residual()).filter(|slope| slope.is_normal()).unwrap_or(entry.recip());
        let squares = product(&rows.matrix, Product::Squared, &vec![1.0; self.form.variables]);
        self.penalties =
            squares.iter().map(|&own| slope / entry / if own > 0.0 { own } else { 1.0 }).collect();
    }

    fn with_lagrangian<T>(&self, work: impl FnOnce(&mut Lagrangian<'_>) -> T) -> T {
        let model = Model::new(CPU, &self.form, self.model.halt);
        work(&mut Lagrangian::new(&model, (&self.entries, &self.spheres), [&self.site.y, &self.penalties]))
    }

    /// Z with orthogonal columns. If the oracle's vector is wanted, it replaces an idle one or else the rank grows.
    fn next_factor(&mut self) -> Vec<f64> {
        let (order, trace) = (self.spheres.groups.len(), self.spheres.trace());
        let z = by_rows(&self.site.z, order);
        let (squares, axes) = eigen(&dense::product(z.transpose(), z));
        let mut z = dense::product(z, axes.as_ref());
        let is_wanted = |own: &Lanczos| {
            -own.least > (UNEXPLAINED * self.site.residual()).max(FORCING * self.allowance / trace)
        };
        if let Some(oracle) = self.oracle.take().filter(is_wanted) {
            let rank = z.ncols();
            let square = trace / rank as f64 * NEW_SHARE.min(-oracle.least * trace / self.site.size);
            let is_full = squares[0] > square && rank < order;
            let more = if is_full { (rank / 3).next_multiple_of(LANES) } else { 0 };
            let size = FORCING * (square / order as f64).sqrt();
            z = Mat::from_fn(order, more + rank, |i, k| match k.checked_sub(more) {
                Some(k) => z[(i, k)],
                None => size * self.random.random_range(-1.0..1.0),
            });
            z.col_as_slice_mut(0)
                .iter_mut()
                .zip(oracle.vector())
                .for_each(|(z, own)| *z += square.sqrt() * own);
        }
        flattened(z.as_ref())
    }
}

impl Iteration for LowRank<'_> {
    fn assess(&mut self) -> Assessment {
        let Self { site, spheres, entries, random, .. } = self;
        let (trace, own) = (spheres.trace(), self.model.form.assessment(site.objective, site.size, 0.0));
        self.allowance = self.tolerance * own.scale;
        let (slopes, halt) = (entries.matrix(|k| site.slopes[k]), self.model.halt);
        let reduced = |v: &[f64]| {
            halt.spend(4.0 * entries.reads() + 10.0 * v.len() as f64);
            let mut image = slopes.apply(v);
            (0..v.len()).for_each(|i| image[i] -= site.lambda[spheres.groups[i] as usize] * v[i]);
            image
        };
        let start = spheres.groups.iter().map(|_| random.random_range(-1.0..1.0)).collect();
        let oracle = Lanczos::new(reduced, start, self.allowance / trace, halt);
        // The eigenvalues along Z's own columns lie too close together for Lanczos's method to tell apart.
        let range = by_rows(&site.z, spheres.groups.len()).qr().compute_thin_Q();
        let mut padded = Mat::zeros(range.nrows(), range.ncols().next_multiple_of(LANES));
        padded.subcols_mut(0, range.ncols()).copy_from(&range);
        let image = slopes.times(&flattened(padded.as_ref()));
        let image = by_rows(&image, range.nrows());
        let image = Mat::from_fn(range.nrows(), range.ncols(), |i, k| {
            image[(i, k)] - site.lambda[spheres.groups[i] as usize] * range[(i, k)]
        });
        let within = eigen(&dense::product(range.transpose(), image.as_ref())).0[0];
        self.shift = MARGINS[0] * (-oracle.least.min(within)).max(0.0) + MARGINS[1] * self.allowance / trace;
        self.oracle = Some(oracle);
        let (of_rows, infeasibility) = self.form.row_errors(&site.image, &site.y);
        self.infeasibilities = [self.infeasibilities[1], infeasibility];
        Assessment { gap: self.shift * trace + of_rows, infeasibility, ..own }
    }

    fn step(&mut self) -> bool {
        let [before, now] = self.infeasibilities;
        let gap = self.shift * self.spheres.trace();
        // Stiffer rows make the descents harder, and are of no use while the gap lags behind them.
        if now > SLOW * before && now * self.allowance > self.tolerance * gap {
            self.penalties.iter_mut().for_each(|own| *own *= STIFFENING);
        }
        let z = self.next_factor();
        // The last descent need only gain what is left.
        let share = (0.5 * self.allowance / gap).clamp(FORCING, 0.5);
        let site = self.with_lagrangian(|lagrangian| {
            let site = lagrangian.at(z);
            let enough = share * site.residual();
            lagrangian.descend(site, enough, MOST_STEPS)
        });
        site.value.is_finite() && {
            self.site = site;
            true
        }
    }

    fn patience(&self) -> Patience {
        Patience::second_order(CPU.traits())
    }
}

impl Solver for LowRank<'_> {
    fn point(&self) -> Point {
        /// The rows of Z whose entries are formed together.
        const STRIP: usize = 64;
        let (whole, z) = (self.model.form, by_rows(&self.site.z, self.spheres.groups.len()));
        let (mut x, shape) = (vec![0.0; whole.variables], &whole.oracles[0].shape);
        if let Shape::NuclearBall { rows, cols, .. } = *shape {
            x = flattened(dense::product(z.subrows(rows, cols), z.subrows(0, rows).transpose()).transpose());
        } else {
            let (order, mut rest) = ((2 * whole.variables).isqrt(), &mut x[..]);
            let strips = (0..order).step_by(STRIP).map(|first| first..order.min(first + STRIP));
            let strips = strips.filter_map(|own| {
                Some((rest.split_off_mut(..triangle(own.end) - triangle(own.start))?, own))
            });
            parallel::for_each(strips, |(mut x, columns)| {
                let strip = z.subrows(0, columns.end) * z.subrows(columns.start, columns.len()).transpose();
                for (k, j) in columns.enumerate() {
                    let (own, from) = (x.split_off_mut(..=j).unwrap_or_default(), strip.col_as_slice(k));
                    own.iter_mut().zip(from).for_each(|(x, own)| *x = std::f64::consts::SQRT_2 * own);
                    own[j] = from[j];
                }
            });
        }
        let mut y = vec![0.0; whole.row_counts().1];
        self.rows.iter().zip(&self.site.y).for_each(|(&row, own)| y[row] = *own);
        self.spheres
            .rows
            .iter()
            .zip(&self.site.lambda)
            .for_each(|(&(row, entry), own)| y[row] = (own - self.shift) / entry);
        Point::new(x, y)
    }
}
