//! A dual active-set method for a convex quadratic whose vectors change from one solve to the next.
//!
//! It minimises ½xᵀHx + qᵀx + Σₖ ψₖ(cₖᵀx) subject to Ex = b, where each ψ is a bound or a kink. With P the inverse of H on the
//! null space of E, the multipliers λ of those minimise a quadratic on a box, whose Hessian is G = C·P·Cᵀ (Goldfarb and Idnani
//! 1983). The factorisation behind P, the columns of G and the factor of its working set depend on no vector, and are kept.
//! A semidefinite H is shifted, and proximal steps remove the shift together with the rounding (Arnström, Bemporad and Axehill 2022).

use std::sync::Arc;

use super::accuracy::NOISE;
use super::linalg::saddle::Saddle;
use crate::halt::Halt;
use crate::problem::Csr;

/// The shift of the scaled system. Its square must stay well above the rounding, for a factorisation without pivoting.
pub(crate) const SHIFT: f64 = 1e-7;
const MOST_PROXIMAL_STEPS: usize = 20;

/// A breakpoint of a function of one line of C. Its multiplier is `least` above the breakpoint and `most` below.
#[derive(Clone, Copy)]
pub(crate) struct Breakpoint {
    pub line: usize,
    pub at: f64,
    pub least: f64,
    pub most: f64,
}

/// What depends on the matrices alone.
struct System {
    saddle: Saddle,
    /// C on the system's own vectors, with each line times the factor that gives it a length of 1.
    lines: Csr,
    factors: Vec<f64>,
}

#[derive(Clone)]
pub(crate) struct ActiveSet {
    system: Arc<System>,
    /// The column of G for each line that has been in the working set.
    columns: Vec<Option<Arc<[f64]>>>,
    /// The breakpoints that hold, and the rows of the Cholesky factor of their part of G.
    working: Vec<usize>,
    factor: Vec<Vec<f64>>,
    is_working: Vec<bool>,
    solution: Vec<f64>,
    multipliers: Vec<f64>,
    /// The changes of the working set in the last solve.
    pub changes: usize,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    /// Below this length, choosing the vector kernel takes longer than the sum.
    const SHORT: usize = 24;
    if a.len() < SHORT {
        a.iter().zip(b).map(|(a, b)| a * b).sum()
    } else {
        crate::backend::cpu::dot(a, &b[..a.len()])
    }
}

fn largest(v: &[f64]) -> f64 {
    v.iter().fold(0.0, |most, own| if own.abs() > most { own.abs() } else { most })
}

impl System {
    fn image(&self, solution: &[f64]) -> impl Iterator<Item = f64> {
        (0..self.lines.rows())
            .map(|line| self.lines.row(line).map(|(place, own)| own * solution[place]).sum())
    }

    fn add_line(&self, line: usize, factor: f64, target: &mut [f64]) {
        self.lines.row(line).for_each(|(place, own)| target[place] += factor * own);
    }
}

impl ActiveSet {
    pub fn new(saddle: Saddle, lines: &Csr, breakpoints: usize) -> Self {
        let (mut own, mut factors) = (Csr::with_width(saddle.len()), Vec::new());
        for line in 0..lines.rows() {
            let entries = || lines.row(line).map(|(i, value)| (saddle.place(i), value * saddle.scales[i]));
            let factor = entries().map(|entry| entry.1 * entry.1).sum::<f64>().sqrt().recip();
            factors.push(if factor.is_finite() { factor } else { 1.0 });
            own.push_row(entries().map(|(place, value)| (place, factors[line] * value)));
        }
        Self {
            columns: vec![None; lines.rows()],
            working: Vec::new(),
            factor: Vec::new(),
            is_working: vec![false; breakpoints],
            solution: vec![0.0; saddle.len()],
            multipliers: vec![0.0; breakpoints],
            changes: 0,
            system: Arc::new(System { saddle, lines: own, factors }),
        }
    }

    /// The numbers that it takes to put so many breakpoints into an empty working set, once the system is factorised.
    pub fn work_to_fill(working: f64, lines: f64, reads: f64) -> f64 {
        working * (reads + 0.5 * working * (lines + working))
    }

    pub fn reads(&self) -> f64 {
        self.system.saddle.reads() + self.system.lines.values.len() as f64
    }

    /// A variable, or for a later node the negated multiplier of an equality.
    pub fn value(&self, node: usize) -> f64 {
        self.system.saddle.value(&self.solution, node)
    }

    pub fn multiplier(&self, index: usize, breakpoint: &Breakpoint) -> f64 {
        self.multipliers[index] * self.system.factors[breakpoint.line]
    }

    pub fn working_set(&self) -> &[usize] {
        &self.working
    }

    fn forward(&self, v: &mut [f64]) {
        for (k, row) in self.factor.iter().enumerate() {
            v[k] = (v[k] - dot(&row[..k], v)) / row[k];
        }
    }

    fn backward(&self, v: &mut [f64]) {
        for (k, row) in self.factor.iter().enumerate().rev() {
            v[k] /= row[k];
            let own = v[k];
            v[..k].iter_mut().zip(row).for_each(|(v, entry)| *v -= own * entry);
        }
    }

    /// A breakpoint that depends on the others gets a tiny pivot, so the next step is along their null space and drops one.
    fn add(&mut self, index: usize, all: &[Breakpoint]) {
        let (system, line) = (&*self.system, all[index].line);
        let column = self.columns[line].get_or_insert_with(|| {
            let mut own = vec![0.0; system.saddle.len()];
            system.add_line(line, 1.0, &mut own);
            system.saddle.solve(&mut own);
            system.image(&own).collect()
        });
        let (diagonal, mut row) = (column[line], Vec::with_capacity(self.working.len() + 1));
        row.extend(self.working.iter().map(|&other| column[all[other].line]));
        self.forward(&mut row);
        row.push((diagonal - dot(&row, &row)).max(NOISE * diagonal.max(SHIFT)).sqrt());
        self.factor.push(row);
        self.working.push(index);
        self.is_working[index] = true;
    }

    /// Givens rotations restore the triangle.
    fn remove(&mut self, place: usize) {
        self.is_working[self.working.remove(place)] = false;
        self.factor.remove(place);
        for k in place..self.factor.len() {
            let [a, b] = [self.factor[k][k], self.factor[k][k + 1]];
            let length = (a * a + b * b).sqrt();
            let (cosine, sine) = (a / length, b / length);
            for row in &mut self.factor[k..] {
                (row[k], row[k + 1]) =
                    (cosine * row[k] + sine * row[k + 1], cosine * row[k + 1] - sine * row[k]);
            }
            self.factor[k].pop();
        }
    }

    /// Moves the multipliers until every line's `value` agrees with them. Nothing once the `budget` is spent.
    fn settle(
        &mut self,
        all: &[Breakpoint],
        values: &mut [f64],
        slack: f64,
        budget: &mut f64,
        halt: &Halt,
    ) -> Option<()> {
        /// What a step costs beside its arithmetic, in numbers.
        const OVERHEAD: usize = 300;
        let mut step = Vec::with_capacity(self.working.len() + 8);
        loop {
            let count = self.working.len();
            *budget -= (count * (values.len() + 2 * count) + all.len() + OVERHEAD) as f64;
            (*budget > 0.0 && (count < OVERHEAD || !halt.is_due())).then_some(())?;
            step.clear();
            step.extend(self.working.iter().map(|&k| all[k].at - values[all[k].line]));
            self.forward(&mut step);
            self.backward(&mut step);
            let (mut length, mut blocker) = (1.0, None);
            for (place, (&k, &own)) in self.working.iter().zip(&step).enumerate() {
                let limit = if own > 0.0 { all[k].most } else { all[k].least };
                if (limit - self.multipliers[k]).abs() < length * own.abs() {
                    (length, blocker) =
                        (((limit - self.multipliers[k]) / own).max(0.0), Some((place, limit)));
                }
            }
            for (&k, &own) in self.working.iter().zip(&step) {
                let (own, column) = (length * own, self.columns[all[k].line].as_deref()?);
                self.multipliers[k] += own;
                values.iter_mut().zip(column).for_each(|(value, entry)| *value += own * entry);
            }
            if let Some((place, limit)) = blocker {
                self.multipliers[self.working[place]] = limit;
                self.remove(place);
            } else {
                let (mut worst, mut violator) = (slack, None);
                for (k, (own, &multiplier)) in all.iter().zip(&self.multipliers).enumerate() {
                    let miss = own.at - values[own.line];
                    let may_move = if miss > 0.0 { multiplier < own.most } else { multiplier > own.least };
                    if may_move & (miss.abs() > worst) & !self.is_working[k] {
                        (worst, violator) = (miss.abs(), Some(k));
                    }
                }
                let Some(k) = violator else { return Some(()) };
                *budget -= if self.columns[all[k].line].is_none() { self.reads() } else { 0.0 };
                self.add(k, all);
            }
            self.changes += 1;
        }
    }

    /// Solves for −q followed by b, from the last working set. The breakpoints must keep their lines from one call to the next.
    /// Returns the work that it took, unless that would exceed the budget.
    pub fn solve(
        &mut self,
        entries: impl IntoIterator<Item = f64>,
        breakpoints: &[Breakpoint],
        budget: f64,
        halt: &Halt,
    ) -> Option<f64> {
        let (system, mut left) = (Arc::clone(&self.system), budget);
        let scaled = |&Breakpoint { line, at, least, most }: &Breakpoint| {
            let factor = system.factors[line];
            Breakpoint { line, at: at * factor, least: least / factor, most: most / factor }
        };
        let (all, target) = (Vec::from_iter(breakpoints.iter().map(scaled)), system.saddle.target(entries));
        self.multipliers.iter_mut().zip(&all).for_each(|(own, all)| *own = own.max(all.least).min(all.most));
        self.changes = 0;
        let (mut step, mut values, mut before) = (target.clone(), Vec::new(), Vec::new());
        for round in 0..MOST_PROXIMAL_STEPS {
            step.copy_from_slice(&target);
            for (own, &multiplier) in all.iter().zip(&self.multipliers).filter(|own| *own.1 != 0.0) {
                system.add_line(own.line, multiplier, &mut step);
            }
            system.saddle.subtract_image(&self.solution, &mut step);
            if round > 0 && largest(&step) <= NOISE * largest(&self.solution).max(largest(&target)) {
                break;
            }
            left -= 3.0 * self.reads();
            system.saddle.solve(&mut step);
            self.solution.iter_mut().zip(&step).for_each(|(own, step)| *own += step);
            values.clear();
            values.extend(system.image(&self.solution));
            before.clone_from(&self.multipliers);
            let slack = NOISE * largest(&values);
            self.settle(&all, &mut values, slack, &mut left, halt)?;
            step.fill(0.0);
            for (k, (now, before)) in
                self.multipliers.iter().zip(&before).enumerate().filter(|own| own.1.0 != own.1.1)
            {
                system.add_line(all[k].line, now - before, &mut step);
            }
            system.saddle.solve(&mut step);
            self.solution.iter_mut().zip(&step).for_each(|(own, step)| *own += step);
        }
        self.solution.iter().all(|own| own.is_finite()).then_some(budget - left)
    }
}
