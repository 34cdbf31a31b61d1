//! A quadratic model on a box, minimised one coordinate at a time.
//!
//! The order is shuffled for each sweep, which keeps a few large eigenvalues from slowing it down.
//! Variables that are pressed against a bound drop out of the sweeps until the others have settled.
//! Where the sweeps would cost more than a Newton step on the free variables, it takes one.
//! A few rows are kept by an augmented Lagrangian, whose multipliers move after every sweep.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::face::Face;
use super::part::{Part, View};
use crate::backend::Product;
use crate::backend::cpu::{self, CPU, product};
use crate::geometry::combination;
use crate::halt::Halt;
use crate::method::FAR;
use crate::method::model::counted_distance;
use crate::method::{Form, Iterate};
use crate::problem::{Kind, Matrix, NONE, Sum};

/// A visit to a variable takes as long as reading this many numbers.
pub(super) const READS_PER_VISIT: usize = 40;
/// Variables are shuffled in runs of about this many entries, so that memory still streams, but in no fewer
/// than this many runs.
const ENTRIES_PER_RUN: usize = 1000;
const FEWEST_RUNS: usize = 256;
/// The rows' penalty adds this share to a typical variable's curvature.
const PENALTY: f64 = 0.1;
/// Blocks are not shuffled, so a large eigenvalue would slow them down. Their penalty adds this share to all together.
const PENALTY_OF_BLOCKS: f64 = 4.0;
/// A variable leaves the sweeps if its bound holds back this share of the greatest gain of the last one.
const PRESSED_SHARE: f64 = 0.1;
/// Each step goes this many times as far as the minimum.
const RELAXATION: f64 = 1.3;
/// A trend is trusted for this many times as long as it has been seen.
const FORESIGHT: f64 = 3.0;
/// Conjugate gradients cost about this many sweeps. They take over once a sweep leaves this share of the
/// gap, and frees or holds no more than one in so many variables.
const GRADIENT_SWEEPS: f64 = 12.0;
const SLOW: f64 = 0.78;
const SETTLED: usize = 30;
pub(super) const MOST_SWEEPS: usize = 2000;

/// When to stop.
pub(super) struct Goal {
    pub gap: f64,
    pub infeasibility: f64,
    /// A larger gap that will do, once `patience` numbers have been read.
    pub passable: f64,
    pub patience: f64,
    pub most: f64,
    pub sweeps: usize,
    /// Whether to look again at the variables that have dropped out, and not leave that to the caller.
    pub is_thorough: bool,
}

impl Goal {
    pub fn is_met(&self, gap: f64, infeasibility: f64) -> bool {
        gap <= self.gap && infeasibility <= self.infeasibility
    }

    /// Whether to stop short of that.
    pub fn is_over(&self, gap: f64, spent: f64) -> bool {
        gap <= self.passable && spent >= self.patience || gap.is_nan() || spent >= self.most
    }
}

pub(super) struct Quadratic<'a> {
    pub(super) form: &'a Form,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    /// The numbers read so far.
    pub spent: f64,
    pub(super) centre: Vec<f64>,
    /// The objective's slope at the centre, and the augmented Lagrangian's.
    own_slope: Vec<f64>,
    pub(super) slope: Vec<f64>,
    /// The separable terms' curvature, and the whole diagonal.
    pub(super) separable: Vec<f64>,
    pub(super) diagonal: Vec<f64>,
    pub(super) parts: Vec<Part>,
    penalties: Vec<f64>,
}

/// The share of the gap that each of the last sweeps has left, once they show a trend.
fn rate(gaps: &[f64]) -> Option<f64> {
    let [.., _, earlier, _, last] = *gaps else { return None };
    Some((last / earlier).sqrt().min(1.0))
}

/// What a sweep has found.
#[derive(Default)]
struct Sweep {
    gap: f64,
    /// The greatest g²/h of a variable that could move.
    keenest: f64,
    /// The variables that it has left off their bounds.
    free: usize,
}

impl<'a> Quadratic<'a> {
    /// The model at a point that has just been evaluated. Missing multipliers are estimated. A loss that has gone
    /// straight keeps the share `damping` of its secant's slope: all of that is reweighted least squares.
    /// `kept` has the parts of an earlier model, if those are constant.
    pub fn new(
        form: &'a Form,
        iterate: &mut Iterate<'_>,
        y: Vec<f64>,
        (damping, kept): (f64, Option<Vec<Part>>),
        halt: &Halt,
    ) -> Self {
        let mut separable = CPU.zeros(form.variables);
        iterate.add_curvature(0.0, &mut separable);
        let (mut curvatures, separable) =
            (iterate.host_curvature().curvatures.into_iter(), CPU.take_vec(separable));
        let mut secants = iterate.slopes().zip(iterate.arguments());
        let of_term = |term: &Kind| match term {
            Kind::Quadratic { matrix, weight } => Some(Part::symmetric(matrix, *weight)),
            _ => {
                let (matrix, sum, mut weights, (slopes, t)) =
                    (term.matrix()?, term.as_sum()?, curvatures.next()?, secants.next()?);
                if sum.curve.is_nearly_nonsmooth(sum.parameter.at(0)) {
                    let secant = |j: usize, slope: f64, t: f64| damping * slope / (t - sum.target.at(j));
                    let (slopes, t) = (CPU.download(slopes), CPU.download(t));
                    weights
                        .iter_mut()
                        .enumerate()
                        .for_each(|(j, own)| *own = own.max(secant(j, slopes[j], t[j])));
                }
                Some(Part::of_factor(matrix, weights, halt))
            }
        };
        let (parts, at) = (
            kept.unwrap_or_else(|| form.terms.iter().filter_map(of_term).collect()),
            [&iterate.x, &iterate.gradient].map(|vector| CPU.to_vec(vector)),
        );
        drop(secants);
        let mut model = Self { y, ..Self::of_parts(form, parts, separable, at) };
        model.add_rows(halt);
        model
    }

    /// The terms' parts, if they are the same at every point.
    pub fn take_constant_parts(&mut self) -> Option<Vec<Part>> {
        let varies = |sum: &Sum| sum.matrix.is_some() && !sum.curve.is_quadratic();
        (!self.form.terms.iter().filter_map(Kind::as_sum).any(varies)).then_some(())?;
        self.parts.truncate(self.parts.len() - usize::from(self.form.equalities.is_some()));
        self.parts.iter_mut().for_each(|part| part.image.fill(0.0));
        Some(std::mem::take(&mut self.parts))
    }

    /// The model with this Hessian, at a point with this slope. It leaves out the form's rows.
    pub fn of_parts(
        form: &'a Form,
        parts: Vec<Part>,
        separable: Vec<f64>,
        [x, slope]: [Vec<f64>; 2],
    ) -> Self {
        let mut diagonal = separable.clone();
        parts.iter().for_each(|part| part.add_diagonal(&mut diagonal));
        let spent =
            4.0 * form.terms.iter().filter_map(Kind::matrix).map(Matrix::stored).sum::<usize>() as f64;
        let (centre, own_slope, penalties) = (x.clone(), slope.clone(), Vec::new());
        Self {
            form,
            x,
            y: Vec::new(),
            spent,
            centre,
            own_slope,
            slope,
            separable,
            diagonal,
            parts,
            penalties,
        }
    }

    fn add_rows(&mut self, halt: &Halt) {
        let Some(rows) = &self.form.equalities else { return };
        let inverse_hessians: Vec<f64> = self
            .diagonal
            .iter()
            .map(|&curvature| if curvature > 0.0 { curvature.recip() } else { 0.0 })
            .collect();
        let curvature = if self.form.shrinkage.is_some() {
            PENALTY_OF_BLOCKS
        } else {
            PENALTY * inverse_hessians.len() as f64
        };
        let penalty = |inverse_hessian: f64| {
            if inverse_hessian > 0.0 { curvature / inverse_hessian } else { 1.0 }
        };
        self.penalties =
            product(&rows.matrix, Product::Squared, &inverse_hessians).into_iter().map(penalty).collect();
        // A simplex's multiplier is the mean of the reduced costs of its variables, by their weights.
        let known = std::mem::take(&mut self.y);
        self.y = known.iter().copied().chain(std::iter::repeat(0.0)).take(rows.rhs.len()).collect();
        let costs: Vec<f64> = self.lagrangian_slope().iter().zip(&self.x).map(|(cost, x)| cost * x).collect();
        let sums = product(&rows.matrix, Product::Plain, &costs);
        (known.len()..sums.len()).for_each(|row| self.y[row] = sums[row] / rows.rhs[row]);

        let slopes: Vec<f64> =
            self.residuals().iter().zip(&self.penalties).map(|(left, rho)| left * rho).collect();
        self.slope = self.lagrangian_slope();
        cpu::multiply_add(&rows.matrix, Product::Transposed, -1.0, &slopes, &mut self.slope);
        let part = Part::of_factor(&rows.matrix, self.penalties.clone(), halt);
        part.add_diagonal(&mut self.diagonal);
        self.parts.push(part);
    }

    /// b − Ax.
    fn residuals(&self) -> Vec<f64> {
        let left = |rows: &crate::problem::Equalities| {
            combination(1.0, &rows.rhs, -1.0, &product(&rows.matrix, Product::Plain, &self.x))
        };
        self.form.equalities.as_ref().map_or(Vec::new(), left)
    }

    /// ∇f − Aᵀy at the centre.
    pub fn lagrangian_slope(&self) -> Vec<f64> {
        let mut slope = self.own_slope.clone();
        if let Some(rows) = &self.form.equalities {
            cpu::multiply_add(&rows.matrix, Product::Transposed, -1.0, &self.y, &mut slope);
        }
        slope
    }

    /// Moves the multipliers. Returns the rows' part of the gap, and their largest relative error.
    pub(super) fn follow_rows(&mut self) -> (f64, f64) {
        let Some(rows) = &self.form.equalities else { return (0.0, 0.0) };
        let residuals = self.residuals();
        let changes: Vec<f64> = residuals.iter().zip(&self.penalties).map(|(left, rho)| left * rho).collect();
        cpu::multiply_add(&rows.matrix, Product::Transposed, -1.0, &changes, &mut self.slope);
        self.y = combination(1.0, &self.y, 1.0, &changes);
        self.form.row_errors(&combination(1.0, &rows.rhs, -1.0, &residuals), &self.y)
    }

    /// A variable's part of the duality gap.
    #[inline(always)]
    fn gap_of(&self, i: usize, x: f64, slope: f64) -> f64 {
        let Form { lower, upper, sizes, .. } = self.form;
        let distance = if slope > 0.0 { x - lower.at(i) } else { upper.at(i) - x };
        slope.abs() * counted_distance(distance, sizes.variables.at(i) + x.abs()).0
    }

    /// The gap at the centre.
    pub fn gap(&self) -> f64 {
        self.gap_at(&self.x, self.slope.clone())
    }

    /// The gap of a point with these slopes.
    pub(super) fn gap_at(&self, x: &[f64], mut slopes: Vec<f64>) -> f64 {
        let Form { shrinkage, lower, upper, .. } = self.form;
        let own = shrinkage
            .as_ref()
            .map_or(0.0, |own| own.absorb((x, &mut slopes), (None, [lower, upper]), Some(&self.diagonal)));
        own + (0..x.len()).map(|i| self.gap_of(i, x[i], slopes[i])).sum::<f64>()
    }

    /// The model's slope at x.
    #[inline(always)]
    pub(super) fn slope_at(&self, i: usize, views: &mut [View<'_>]) -> f64 {
        let own = self.slope[i] + self.separable[i] * (self.x[i] - self.centre[i]);
        views.iter_mut().fold(own, |slope, view| slope + view.slope(i))
    }

    /// Minimises over each of these variables in turn. One that is pressed against its bound more
    /// than `keenest` is taken off the list.
    fn sweep(&mut self, active: &mut Vec<u32>, keenest: f64, random: &mut ChaCha8Rng) -> Sweep {
        let (mut parts, mut sweep, visits) =
            (std::mem::take(&mut self.parts), Sweep::default(), active.len());
        let entries = parts.iter().map(Part::stored).sum::<usize>() / self.x.len().max(1);
        let mut views: Vec<View<'_>> = parts.iter_mut().map(Part::view).collect();
        let run = (ENTRIES_PER_RUN / entries.max(1)).min(visits / FEWEST_RUNS).max(1);
        let mut runs: Vec<&mut [u32]> = active.chunks_mut(run).collect();
        runs.shuffle(random);
        for run in runs {
            views.iter().for_each(|view| view.fetch(run));
            for place in run {
                let (i, Form { lower, upper, sizes, .. }) = (*place as usize, self.form);
                let (x, slope) = (self.x[i], self.slope_at(i, &mut views));
                let (longest, newton) = (FAR * (sizes.variables.at(i) + x.abs()), -slope / self.diagonal[i]);
                let step = if slope == 0.0 { 0.0 } else { (RELAXATION * newton).max(-longest).min(longest) };
                let (next, keenness) = ((x + step).max(lower.at(i)).min(upper.at(i)), -slope * newton);
                sweep.gap += self.gap_of(i, x, slope);
                sweep.free += usize::from(lower.at(i) < next && next < upper.at(i));
                if next != x {
                    (self.x[i], sweep.keenest) = (next, sweep.keenest.max(keenness));
                    views.iter_mut().for_each(|view| view.follow(i, next - x));
                } else if x + step != x && keenness > keenest {
                    *place = NONE;
                }
            }
        }
        active.retain(|&i| i != NONE);
        self.spent += (READS_PER_VISIT * visits + views.iter().map(|view| view.reads).sum::<usize>()) as f64;
        self.parts = parts;
        sweep
    }

    fn free(&self) -> Vec<usize> {
        let Form { lower, upper, .. } = self.form;
        (0..self.x.len()).filter(|&i| lower.at(i) < self.x[i] && self.x[i] < upper.at(i)).collect()
    }

    /// Newton's step on the free variables.
    /// With an `accuracy` it is found by conjugate gradients.
    fn newton_step(&mut self, accuracy: Option<f64>, halt: &Halt) {
        let (free, Form { lower, upper, .. }) = (self.free(), self.form);
        let (face, mut parts) = (
            Face::new(&self.parts, [&self.separable, &self.diagonal], &free),
            std::mem::take(&mut self.parts),
        );
        let mut views: Vec<View<'_>> = parts.iter_mut().map(Part::view).collect();
        let slopes: Vec<f64> = free.iter().map(|&i| self.slope_at(i, &mut views)).collect();
        let rooms = Vec::from_iter(free.iter().map(|&i| [lower.at(i) - self.x[i], upper.at(i) - self.x[i]]));
        let (way, work) = match accuracy {
            Some(accuracy) => (face.approach(&slopes, &rooms, accuracy, halt), 0.0),
            None => face.descend(slopes, &rooms, halt),
        };
        self.spent += work;
        let moved = |((&i, way), room): ((&usize, f64), &[f64; 2])| match way {
            _ if way <= room[0] => lower.at(i),
            _ if way >= room[1] => upper.at(i),
            _ => self.x[i] + way,
        };
        let next = Vec::from_iter(free.iter().zip(way).zip(&rooms).map(moved));
        for (i, next) in free.into_iter().zip(next) {
            let change = next - std::mem::replace(&mut self.x[i], next);
            views.iter_mut().for_each(|view| view.follow(i, change));
        }
        self.parts = parts;
    }

    /// Returns the gap that it has reached.
    pub fn minimise(&mut self, goal: Goal, halt: &Halt) -> f64 {
        if let Some(shrinkage) = &self.form.shrinkage {
            return self.minimise_by_blocks(shrinkage, goal, halt);
        }
        let (all, mut random) = (self.x.len(), ChaCha8Rng::seed_from_u64(0));
        let Form { lower, upper, .. } = self.form;
        let is_pressed = |i: usize| self.x[i] == if self.slope[i] > 0.0 { lower.at(i) } else { upper.at(i) };
        let mut active: Vec<u32> =
            (0..all as u32).filter(|&i| goal.is_thorough || !is_pressed(i as usize)).collect();
        let (mut last, mut since) = (Sweep { keenest: f64::INFINITY, ..Sweep::default() }, self.spent);
        // Conjugate gradients that must be called again and again are failing, and each call counts against them.
        let (mut gaps, mut on_gradients) = (Vec::new(), 0.0);
        for _ in 0..goal.sweeps.min(MOST_SWEEPS) {
            if active.is_empty() {
                (active, last.keenest) = ((0..all as u32).collect(), f64::INFINITY);
            }
            let (is_complete, free_before) = (active.len() == all || !goal.is_thorough, last.free);
            last = self.sweep(&mut active, PRESSED_SHARE * last.keenest, &mut random);
            gaps.push(last.gap);
            let (of_rows, infeasibility) = self.follow_rows();
            last.gap += of_rows;
            let is_met = goal.is_met(last.gap, infeasibility);
            if (is_met && is_complete) || goal.is_over(last.gap, self.spent) || halt.is_due() {
                break;
            }
            if is_met {
                active.clear();
                continue;
            }
            let (count, used, rate) = (gaps.len() as f64, self.spent - since, rate(&gaps));
            let left = rate.map_or(0.0, |rate| {
                ((last.gap / goal.gap).ln() / rate.recip().ln()).min(FORESIGHT * count).max(0.0)
            });
            let is_crawling =
                rate.is_some_and(|rate| rate > SLOW) && SETTLED * last.free.abs_diff(free_before) < last.free;
            let [direct, iterative] = [
                Face::cost(&self.parts, last.free),
                if is_crawling { GRADIENT_SWEEPS * used / count } else { f64::INFINITY },
            ];
            if used * (1.0 + left / count) >= direct.min(iterative) {
                let is_iterative = iterative + on_gradients < direct;
                self.newton_step(is_iterative.then_some((0.5 * goal.gap / last.gap).min(0.1)), halt);
                self.follow_rows();
                on_gradients += if is_iterative { iterative } else { 0.0 };
                self.spent += if is_iterative { iterative } else { direct };
                (since, gaps) = (self.spent, Vec::new());
                if goal.is_thorough {
                    active.clear();
                }
            }
        }
        last.gap
    }
}
