//! Iterative scaling on the host (Bregman 1967): each margin in turn multiplies its variables by the factors that meet its rows.
//!
//! That is the exact step in a row's multiplier if its variables all have the same weight. A sweep takes no exponential of
//! any variable. Anderson's extrapolation follows each, and is taken back if it lowers the dual function.
//! Where the entropy is slight beside the costs, its weight is raised at first and then lowered in stages (Schmitzer 2019).

use super::DualNewton;
use super::estimate::weights;
use super::rows::Rows;
use crate::backend::cpu::margins::{add_by_label, join_by_label, variables_per_task};
use crate::geometry::combination;
use crate::halt::Halt;
use crate::method::accuracy::{FORCING, NOISE};
use crate::method::{Anderson, Model};
use crate::parallel;
use crate::problem::{Margin, Margins, Values};

/// The variables that all margins take in turn, while they are in the nearest cache.
const BLOCK: usize = 1 << 9;
/// The earlier sweeps that an extrapolation combines.
const DEPTH: usize = 8;
const MOST_SWEEPS: usize = 200;
/// Newton's method takes over once no factor's logarithm is above this, if so many sweeps have not cut that tenfold. They
/// cost about as much as two of its steps.
const NEAR: f64 = 0.1;
const PATIENCE: usize = 16;
/// The largest logarithm of a factor that an extrapolation may bring.
const FURTHEST: f64 = 10.0;
/// The weight is raised if the first sweep has a logarithm above the first of these, until that would be the second.
const STEEP: [f64; 2] = [40.0, 4.0];
/// Beyond this logarithm a row's variables may have been cut off by the range of the exponential.
const UNDERFLOW: f64 = 200.0;
const COOLING: f64 = 4.0;
const MOST_STAGES: usize = 20;

impl DualNewton<'_> {
    /// Moves y by sweeps, if the rows are margins of an entropy.
    pub(super) fn scale(&mut self, keeps_simplices: bool) {
        let Model { backend, form, halt, .. } = self.model;
        let is_open = !keeps_simplices && form.lower.are(0.0) && form.upper.are(f64::INFINITY);
        let may_be =
            self.minimiser.is_exponential() && is_open && backend.traits().on_host && !self.model.is_split();
        let matrix = self.rows.matrix.clone();
        let Some(margins) = may_be.then(|| matrix.margins()).flatten() else { return };
        // What a summand misses by counts in the gap as its square.
        let last = FORCING * if self.rows.has_constraints() { self.tolerance } else { self.tolerance.sqrt() };
        let (mut temperature, mut steepest) = (1.0f64, STEEP[0]);
        for _ in 0..MOST_STAGES {
            self.price(&self.y.clone(), temperature.recip());
            self.minimiser.minimise(&mut self.costs);
            let x = backend.take_vec(std::mem::replace(&mut self.minimiser.x, backend.zeros(0)));
            let scaling = Scaling::new(margins, &weights(&form.terms).times(temperature), x, &self.y);
            let enough = if temperature > 1.0 { NEAR } else { last };
            let steepness = scaling.run(&self.rows, &mut self.y, [enough, steepest], halt);
            self.minimiser.x = backend.vector(scaling.masses);
            match steepness {
                Some(own) => temperature *= own / STEEP[1],
                None if temperature > 1.0 => {
                    (temperature, steepest) = ((temperature / COOLING).max(1.0), f64::INFINITY)
                }
                None => break,
            }
        }
    }
}

struct Scaling<'a> {
    margins: &'a [Margin],
    /// Each row's entry over its variables' weight, which is the logarithm of their factor for a unit of its multiplier.
    /// It is 0 for a row that is left to Newton's method.
    rates: Vec<f64>,
    /// Each variable times its weight, at these multipliers.
    masses: Vec<f64>,
    origin: Vec<f64>,
}

impl<'a> Scaling<'a> {
    /// x is the best for y.
    fn new(margins: &'a Margins, weight: &Values, mut x: Vec<f64>, y: &[f64]) -> Self {
        let mut rates = vec![0.0; y.len()];
        for Margin { rows, labels, .. } in &margins.margins {
            let mut ranges = vec![[f64::INFINITY, 0.0f64]; rows.len() + 1];
            match weight.count() {
                None => ranges.fill([weight.at(0); 2]),
                Some(_) => labels.iter().zip(weight.stored()).for_each(|(&label, &own)| {
                    let [least, most] = &mut ranges[label as usize];
                    (*least, *most) = (least.min(own), most.max(own));
                }),
            }
            for (&(row, entry), &[least, most]) in rows.iter().zip(&ranges[1..]) {
                rates[row] = if least == most && least > 0.0 { entry / least } else { 0.0 };
            }
        }
        if !weight.are(1.0) {
            x.iter_mut().enumerate().for_each(|(i, x)| *x *= weight.at(i));
        }
        Self { margins: &margins.margins, rates, masses: x, origin: y.to_vec() }
    }

    /// The masses at y, summed by a margin's labels. It only reads them, since a write would double the traffic.
    fn totals(&self, margin: &Margin, y: &[f64]) -> Vec<f64> {
        let factor = |&(row, _): &(usize, f64)| (self.rates[row] * (y[row] - self.origin[row])).exp();
        let factors = |own: &Margin| Vec::from_iter([1.0].into_iter().chain(own.rows.iter().map(factor)));
        let has_moved = |own: &&Margin| own.rows.iter().any(|&(row, _)| y[row] != self.origin[row]);
        let others = self.margins.iter().filter(|&own| !std::ptr::eq(own, margin));
        let others = Vec::from_iter(others.filter(has_moved).map(|own| (own, factors(own))));
        let tasks = parallel::map_ranges(self.masses.len(), variables_per_task(margin.rows.len()), |part| {
            let (mut totals, mut block) = (vec![0.0; margin.rows.len() + 1], [0.0; BLOCK]);
            for (first, masses) in part.clone().step_by(BLOCK).zip(self.masses[part].chunks(BLOCK)) {
                let block = &mut block[..masses.len()];
                block.copy_from_slice(masses);
                for (other, factors) in &others {
                    join_by_label((other, factors), first, block, |mass, factor| mass * factor);
                }
                add_by_label(margin, first, block, &mut totals);
            }
            totals
        });
        let total = |(label, factor): (usize, f64)| factor * tasks.iter().map(|own| own[label]).sum::<f64>();
        factors(margin).into_iter().enumerate().map(total).collect()
    }

    /// Moves y by a sweep, unless the dual function is below `least` at y. Returns its value there, less its rounding.
    fn sweep(&self, rows: &Rows, y: &mut [f64], least: f64) -> Option<f64> {
        let (step, mut value) = (rows.scaling_step(), None);
        for margin in self.margins {
            let totals = self.totals(margin, y);
            if value.is_none() {
                let ((of_rows, size), mass) = (rows.dual_value(y), totals.iter().sum::<f64>());
                (of_rows - mass >= least).then_some(())?;
                value = Some(of_rows - mass - NOISE * (size + mass));
            }
            for (&(row, _), total) in margin.rows.iter().zip(&totals[1..]) {
                let rate = self.rates[row];
                let change = Some(step(row, [rate * total, y[row], rate]));
                y[row] += change.filter(|own| own.is_finite() && rate > 0.0).unwrap_or(0.0);
            }
        }
        value
    }

    /// The logarithms of the factors that a change of the multipliers brings, and the largest.
    fn logarithms(&self, mut change: Vec<f64>) -> (Vec<f64>, f64) {
        change.iter_mut().zip(&self.rates).for_each(|(change, rate)| *change *= rate);
        let largest = change.iter().fold(0.0, |most, own| own.abs().max(most));
        (change, largest)
    }

    /// Sweeps until no logarithm is above `enough`, or Newton's steps would gain faster. If the first sweep has one above
    /// `steepest`, it returns that and leaves y as it was. Those of the first margin only tell the units,
    /// unless a row has underflowed.
    fn run(&self, rows: &Rows, y: &mut Vec<f64>, [enough, steepest]: [f64; 2], halt: &Halt) -> Option<f64> {
        let (mut anderson, mut plain, mut value) = (Anderson::new(DEPTH), y.clone(), f64::NEG_INFINITY);
        let mut history = Vec::<f64>::new();
        for _ in (0..MOST_SWEEPS).take_while(|_| !halt.is_due()) {
            halt.spend((2 * self.margins.len() * self.masses.len()) as f64);
            let from = y.clone();
            let Some(own) = self.sweep(rows, y, value) else {
                if *y == plain {
                    break;
                }
                y.clone_from(&plain);
                anderson.clear();
                continue;
            };
            let (residual, largest) = self.logarithms(combination(1.0, y, -1.0, &from));
            let later = self.margins[1..].iter().flat_map(|margin| &margin.rows);
            let hidden = if largest > UNDERFLOW { largest } else { 0.0 };
            let steepness = later.fold(hidden, |most, &(row, _)| residual[row].abs().max(most));
            if history.is_empty() && steepness > steepest {
                *y = from;
                return Some(steepness);
            }
            (value, plain) = (own, y.clone());
            // What is left is about this sweep's largest factor times the share that it was of the last one's.
            let left = history.last().map_or(largest, |last| largest * (largest / last).min(1.0));
            let is_slow = history.iter().rev().nth(PATIENCE).is_some_and(|&then| largest > FORCING * then);
            if left <= enough || is_slow && largest < NEAR {
                break;
            }
            history.push(largest);
            let Some(correction) = anderson.correction(y, residual, halt) else { continue };
            let share = (FURTHEST / self.logarithms(correction.clone()).1).min(1.0);
            let next = combination(1.0, y, share, &correction);
            if rows.dual_value(&next).0.is_finite() {
                *y = next;
            }
        }
        log::trace!("{} sweeps of iterative scaling", history.len() + 1);
        *y = plain;
        None
    }
}
