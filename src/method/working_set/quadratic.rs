//! A quadratic model on a box, minimised one coordinate at a time.
//!
//! The order is shuffled for each sweep, which keeps a few large eigenvalues from slowing it down.
//! Variables that are pressed against a bound drop out of the sweeps until the others have settled.
//! Where the Hessian is a dense matrix, a Newton step on the free variables takes over from slow sweeps.
//! A few rows are kept by an augmented Lagrangian, whose multipliers move after every sweep.

use faer::Mat;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use crate::backend::Product;
use crate::backend::cpu::{self, CPU, Line, Lines, product};
use crate::geometry::combination;
use crate::halt::Halt;
use crate::method::kkt::dense::{Cholesky, gram};
use crate::method::model::counted_distance;
use crate::method::outline::FLOPS_PER_READ;
use crate::method::{Form, Iterate};
use crate::problem::{Kind, Matrix};

/// A dense BᵀWB is multiplied out for up to this many variables, unless they far outnumber its rows.
const MOST_MULTIPLIED_OUT: usize = 1500;
/// A sparse entry takes as long as this many dense ones, and so does a visit to a variable.
const READS_PER_SPARSE_ENTRY: usize = 3;
const READS_PER_VISIT: usize = 40;
/// The rows' penalty adds this share to a typical variable's curvature.
const PENALTY: f64 = 0.1;
/// A variable without curvature moves no more than this many times its size at a time.
const LONGEST: f64 = 1e3;
const MOST_SWEEPS: usize = 2000;
const MOST_HALVINGS: i32 = 12;

/// When to stop.
pub(super) struct Goal {
    pub gap: f64,
    pub infeasibility: f64,
    /// A larger gap that will do, once `patience` numbers have been read.
    pub passable: f64,
    pub patience: f64,
    pub most: f64,
}

/// A summand of the Hessian: weight·CᵀC for a factor C, or else weight times a symmetric matrix.
struct Part {
    /// The transpose of C, or the symmetric matrix.
    columns: Matrix,
    weight: f64,
    is_factor: bool,
    /// weight·C, or weight times the matrix, times the way from the model's centre.
    image: Vec<f64>,
}

pub(super) struct Quadratic<'a> {
    form: &'a Form,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    /// The numbers read so far.
    pub spent: f64,
    centre: Vec<f64>,
    /// The objective's slope at the centre, and the augmented Lagrangian's.
    own_slope: Vec<f64>,
    slope: Vec<f64>,
    /// The separable terms' curvature, and the whole diagonal.
    separable: Vec<f64>,
    diagonal: Vec<f64>,
    parts: Vec<Part>,
    penalties: Vec<f64>,
}

impl Part {
    fn new(columns: Matrix, weight: f64, is_factor: bool) -> Self {
        Self { image: vec![0.0; columns.ncols()], columns, weight, is_factor }
    }

    /// Bᵀ·diag(bends)·B, with each column's entries together in memory.
    fn of_factor(matrix: &Matrix, bends: &[f64], halt: &Halt) -> Self {
        let (columns, order) = (matrix.transposed(), matrix.ncols());
        if matrix.is_dense() && order <= MOST_MULTIPLIED_OUT.min(2 * matrix.nrows()) {
            let lower = gram(std::slice::from_ref(&columns), bends, halt);
            let entries = (0..order).flat_map(|j| (0..order).map(move |i| (i.max(j), i.min(j))));
            return Self::new(
                Matrix::dense(order, order, entries.map(|place| lower[place]).collect()),
                1.0,
                false,
            );
        }
        if bends.iter().all(|&bend| bend == bends[0]) {
            return Self::new(columns.by_rows(), bends[0], true);
        }
        let roots: Vec<f64> = bends.iter().map(|bend| bend.sqrt()).collect();
        Self::new(columns.by_rows().scaled(|_| 1.0, |row| roots[row]), 1.0, true)
    }

    fn add_diagonal(&self, out: &mut [f64]) {
        if self.is_factor {
            return cpu::multiply_add(
                &self.columns,
                Product::Squared,
                self.weight,
                &vec![1.0; self.image.len()],
                out,
            );
        }
        (0..self.columns.nrows()).for_each(|i| out[i] += self.weight * self.columns.get(i, i));
    }

    /// Its entry of the Hessian, which is quick only for a symmetric matrix or a factor of few rows.
    fn entry(&self, i: usize, j: usize) -> f64 {
        match self.is_factor {
            _ if i.max(j) >= self.columns.nrows() => 0.0,
            false => self.weight * self.columns.get(j, i),
            true => (0..self.image.len())
                .map(|k| self.weight * self.columns.get(i, k) * self.columns.get(j, k))
                .sum(),
        }
    }
}

/// What a sweep has found.
#[derive(Default)]
struct Sweep {
    gap: f64,
    /// The greatest g²/h of a variable that could move.
    keenest: f64,
}

impl<'a> Quadratic<'a> {
    /// The model at a point that has just been evaluated. Missing multipliers are estimated.
    pub fn new(form: &'a Form, iterate: &mut Iterate<'_>, y: Vec<f64>, halt: &Halt) -> Self {
        let mut separable = CPU.zeros(form.variables);
        iterate.add_curvature(0.0, &mut separable);
        let (mut bends, separable) = (iterate.host_curvature().bends.into_iter(), CPU.take_vec(separable));
        let of_term = |term: &Kind| match term {
            // A symmetric matrix is its own transpose, so whichever way it lies will do.
            Kind::Quadratic { matrix, weight } => {
                Some(Part::new(matrix.as_stored().by_rows(), *weight, false))
            }
            _ => Some(Part::of_factor(term.matrix()?, &bends.next()?, halt)),
        };
        let (parts, mut diagonal): (Vec<Part>, _) =
            (form.terms.iter().filter_map(of_term).collect(), separable.clone());
        parts.iter().for_each(|part| part.add_diagonal(&mut diagonal));
        let (x, slope) = (CPU.to_vec(&iterate.x), CPU.to_vec(&iterate.gradient));
        let spent =
            4.0 * form.terms.iter().filter_map(Kind::matrix).map(Matrix::stored).sum::<usize>() as f64;
        let (centre, own_slope, penalties) = (x.clone(), slope.clone(), Vec::new());
        let mut model =
            Self { form, x, y, spent, centre, own_slope, slope, separable, diagonal, parts, penalties };
        model.add_rows();
        model
    }

    fn add_rows(&mut self) {
        let Some(rows) = &self.form.equalities else { return };
        let gives: Vec<f64> =
            self.diagonal.iter().map(|&bend| if bend > 0.0 { bend.recip() } else { 0.0 }).collect();
        let penalty = |give: f64| if give > 0.0 { PENALTY * gives.len() as f64 / give } else { 1.0 };
        self.penalties = product(&rows.matrix, Product::Squared, &gives).into_iter().map(penalty).collect();
        // A simplex's multiplier is the mean of the reduced costs of its variables, by their weights.
        let known = std::mem::take(&mut self.y);
        self.y = known.iter().copied().chain(std::iter::repeat(0.0)).take(rows.rhs.len()).collect();
        let costs: Vec<f64> = self.lagrangian_slope().iter().zip(&self.x).map(|(cost, x)| cost * x).collect();
        let sums = product(&rows.matrix, Product::Plain, &costs);
        (known.len()..sums.len()).for_each(|row| self.y[row] = sums[row] / rows.rhs[row]);

        let pulls: Vec<f64> =
            self.residuals().iter().zip(&self.penalties).map(|(left, rho)| left * rho).collect();
        self.slope = self.lagrangian_slope();
        cpu::multiply_add(&rows.matrix, Product::Transposed, -1.0, &pulls, &mut self.slope);
        let scaled = rows.matrix.scaled(|row| self.penalties[row].sqrt(), |_| 1.0);
        let part = Part::new(scaled.transposed().by_rows(), 1.0, true);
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
    fn follow_rows(&mut self) -> (f64, f64) {
        let Some(rows) = &self.form.equalities else { return (0.0, 0.0) };
        let residuals = self.residuals();
        let changes: Vec<f64> = residuals.iter().zip(&self.penalties).map(|(left, rho)| left * rho).collect();
        cpu::multiply_add(&rows.matrix, Product::Transposed, -1.0, &changes, &mut self.slope);
        self.y = combination(1.0, &self.y, 1.0, &changes);
        self.form.row_errors(&combination(1.0, &rows.rhs, -1.0, &residuals), &self.y)
    }

    /// A variable's part of the duality gap.
    fn gap_of(&self, i: usize, slope: f64) -> f64 {
        let (Form { lower, upper, sizes, .. }, x) = (self.form, self.x[i]);
        let distance = if slope > 0.0 { x - lower.at(i) } else { upper.at(i) - x };
        slope.abs() * counted_distance(distance, sizes.variables.at(i) + x.abs()).0
    }

    /// The gap at the centre.
    pub fn gap(&self) -> f64 {
        (0..self.x.len()).map(|i| self.gap_of(i, self.slope[i])).sum()
    }

    /// Minimises over each of these variables in turn. One that is pressed against its bound more
    /// than `keenest` is taken off the list.
    fn sweep(&mut self, active: &mut Vec<u32>, keenest: f64) -> Sweep {
        let (mut parts, mut sweep, mut reads) = (std::mem::take(&mut self.parts), Sweep::default(), 0);
        let mut views: Vec<(Lines<'_>, f64, bool, &mut [f64])> = (parts.iter_mut())
            .map(|Part { columns, weight, is_factor, image }| {
                (Lines::of(columns), *weight, *is_factor, &mut image[..])
            })
            .collect();
        let cost = |line: &Line<'_>| line.len() * if line.is_dense() { 1 } else { READS_PER_SPARSE_ENTRY };
        active.retain(|&i| {
            let (i, Form { lower, upper, sizes, .. }) = (i as usize, self.form);
            let (x, bend) = (self.x[i], self.diagonal[i]);
            let mut slope = self.slope[i] + self.separable[i] * (x - self.centre[i]);
            for (lines, _, is_factor, image) in &views {
                let Some(line) = lines.get(i) else { continue };
                slope += if *is_factor { line.dot(image) } else { image[i] };
                reads += if *is_factor { cost(&line) } else { 0 };
            }
            reads += READS_PER_VISIT;
            let (longest, keenness) = (LONGEST * (sizes.variables.at(i) + x.abs()), slope * slope / bend);
            let step = if slope == 0.0 { 0.0 } else { (-slope / bend).clamp(-longest, longest) };
            let next = (x + step).clamp(lower.at(i), upper.at(i));
            sweep.gap += self.gap_of(i, slope);
            if next == x {
                return x + step == x || keenness <= keenest;
            }
            (self.x[i], sweep.keenest) = (next, sweep.keenest.max(keenness));
            for (lines, weight, _, image) in &mut views {
                let Some(line) = lines.get(i) else { continue };
                line.add_to(*weight * (next - x), image);
                reads += cost(&line) / 2;
            }
            true
        });
        drop(views);
        (self.parts, self.spent) = (parts, self.spent + reads as f64);
        sweep
    }

    /// The model's slope at x, for a Hessian that is given entry by entry.
    fn slope_at(&self, i: usize) -> f64 {
        let of_part = |part: &Part| match Lines::of(&part.columns).get(i) {
            Some(line) if part.is_factor => line.dot(&part.image),
            Some(_) => part.image[i],
            None => 0.0,
        };
        self.slope[i]
            + self.separable[i] * (self.x[i] - self.centre[i])
            + self.parts.iter().map(of_part).sum::<f64>()
    }

    fn free(&self) -> Vec<usize> {
        let Form { lower, upper, .. } = self.form;
        (0..self.x.len()).filter(|&i| lower.at(i) < self.x[i] && self.x[i] < upper.at(i)).collect()
    }

    /// What a Newton step on the free variables would read, if the Hessian's entries are at hand.
    fn newton_cost(&self) -> Option<f64> {
        let rows = self.penalties.len();
        let is_at_hand =
            |part: &Part| if part.is_factor { part.image.len() <= rows } else { part.columns.is_dense() };
        let free = self.parts.iter().all(is_at_hand).then(|| self.free().len() as f64)?;
        Some(free * free * (free / 3.0 / FLOPS_PER_READ + 10.0 * (1 + rows) as f64))
    }

    /// Newton's step on the free variables, cut back to the bounds and halved until the model falls.
    fn newton_step(&mut self, halt: &Halt) {
        let (free, Form { lower, upper, .. }) = (self.free(), self.form);
        let entry = |i: usize, j: usize| {
            if i == j { self.diagonal[i] } else { self.parts.iter().map(|part| part.entry(i, j)).sum() }
        };
        let hessian =
            Mat::from_fn(free.len(), free.len(), |i, j| if i < j { 0.0 } else { entry(free[i], free[j]) });
        let factorise = move || Cholesky::semidefinite(&hessian).map(|factor| (factor, hessian));
        let Some((factor, hessian)) =
            halt.unless_stopped((free.len() as f64).powi(3) / 3.0, factorise).flatten()
        else {
            return;
        };
        let slopes: Vec<f64> = free.iter().map(|&i| self.slope_at(i)).collect();
        let mut direction = slopes.clone();
        factor.solve(&mut direction);
        let room =
            |(&i, d): (&usize, &f64)| (self.x[i] - if *d > 0.0 { lower.at(i) } else { upper.at(i) }) / d;
        let first_bound =
            free.iter().zip(&direction).filter(|entry| *entry.1 != 0.0).map(room).fold(1.0, f64::min);
        let at = |step: f64| -> Vec<f64> {
            free.iter()
                .zip(&direction)
                .map(|(&i, d)| (self.x[i] - step * d).clamp(lower.at(i), upper.at(i)))
                .collect()
        };
        let falls = |next: &Vec<f64>| {
            let moves: Vec<f64> = free.iter().zip(next).map(|(&i, next)| next - self.x[i]).collect();
            let of_column = |j: usize| {
                let below = cpu::dot(&hessian.col_as_slice(j)[j..], &moves[j..]);
                moves[j] * (slopes[j] + below - 0.5 * hessian[(j, j)] * moves[j])
            };
            (0..moves.len()).map(of_column).sum::<f64>() < 0.0
        };
        let steps = (0..MOST_HALVINGS).map(|k| 0.5f64.powi(k)).take_while(|&step| step > first_bound);
        let Some(next) = steps.chain([first_bound]).map(at).find(falls) else { return };
        for (i, next) in free.into_iter().zip(next) {
            let change = next - std::mem::replace(&mut self.x[i], next);
            for Part { columns, weight, image, .. } in &mut self.parts {
                Lines::of(columns).get(i).into_iter().for_each(|line| line.add_to(*weight * change, image));
            }
        }
    }

    /// Returns the gap that it has reached.
    pub fn minimise(&mut self, goal: Goal, halt: &Halt) -> f64 {
        let (all, mut random) = (self.x.len(), ChaCha8Rng::seed_from_u64(0));
        let (mut active, mut last, mut since) = (Vec::new(), Sweep::default(), self.spent);
        for _ in 0..MOST_SWEEPS {
            if active.is_empty() {
                (active, last.keenest) = ((0..all as u32).collect(), f64::INFINITY);
            }
            let is_complete = active.len() == all;
            active.shuffle(&mut random);
            last = self.sweep(&mut active, last.keenest);
            let (of_rows, infeasibility) = self.follow_rows();
            last.gap += of_rows;
            let is_met = last.gap <= goal.gap && infeasibility <= goal.infeasibility;
            let will_do = last.gap <= goal.passable && self.spent >= goal.patience;
            if (is_met && is_complete)
                || will_do
                || last.gap.is_nan()
                || self.spent >= goal.most
                || halt.is_due()
            {
                break;
            }
            if is_met {
                active.clear();
            } else if let Some(cost) = self.newton_cost().filter(|&cost| self.spent - since >= cost) {
                self.newton_step(halt);
                self.follow_rows();
                self.spent += cost;
                since = self.spent;
                active.clear();
            }
        }
        last.gap
    }
}
