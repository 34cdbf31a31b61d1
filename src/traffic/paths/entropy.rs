//! The shares of forks that give some link flows with the greatest entropy.
//!
//! Such path flows are in proportion to exp(Σ λ) over their links, with the same λ for every pair and class. So all
//! who choose between two stretches of road do so in the same proportions (Bar-Gera 2010). λ minimises the convex
//! function Σ trips·ln Σ exp(Σ λ) − λᵀtargets, whose gradient is the error in the link flows. This is Newton's method
//! on it. A pass up the segments and one down give that gradient, or a product with its Hessian.

use crate::backend::cpu::dot;
use crate::halt::Halt;
use crate::method::linalg::conjugate::solve_on_the_host;
use crate::traffic::segments::Segments;

/// An error in a link's flow is relative to that flow plus this share of the mean flow.
const SHARE_OF_MEAN: f64 = 0.01;
/// It counts as rounding below this share of the flow. Chasing that would send λ off without bound.
pub(super) const ROUNDING: f64 = 1e-13;
/// The Hessian is singular, and nearly so wherever a path must run empty. It gets each link's error over the longest
/// step that its multiplier should take, and this share of its diagonal times the worst error.
const LONGEST_STEP: f64 = 10.0;
const DAMPING: f64 = 0.01;
/// It gives up after this many iterations that have not halved the error.
const PATIENCE: usize = 15;
const MOST_STEPS: usize = 500;
const ACCURACY: f64 = 0.03;

/// The forks that carry any trips, with their parts.
struct Forest {
    segments: Segments,
    /// The trips that come to each of them with no fork before.
    entering: Vec<f64>,
    /// An arc without one keeps a multiplier of 0.
    targets: Vec<Option<f64>>,
    /// Each segment's flow, and each link's error.
    flows: Vec<f64>,
    errors: Vec<f64>,
}

impl Forest {
    fn weigh(&mut self, multipliers: &[f64]) {
        let mut logs = [multipliers, &[0.0]].concat();
        for segment in &mut self.segments.made {
            let [first, second] = segment.halves.map(|half| logs[half as usize]);
            logs.push(if segment.is_fork() {
                let odds = (-(first - second).abs()).exp();
                segment.share = if first < second { odds } else { 1.0 } / (1.0 + odds);
                first.max(second) + odds.ln_1p()
            } else {
                first + second
            });
        }
        self.flows.clone_from(&self.entering);
        self.segments.spread(&mut self.flows);
        let error = |(flow, target): (&f64, &Option<f64>)| {
            target
                .filter(|target| (flow - target).abs() > ROUNDING * target)
                .map_or(0.0, |target| flow - target)
        };
        self.errors = self.flows.iter().zip(&self.targets).map(error).collect();
    }

    /// The link flows if `moved` gives the amounts that each fork adds to its halves.
    fn through_forks(&self, moved: impl Fn([u32; 2], f64) -> [f64; 2]) -> Vec<f64> {
        let mut changes = vec![0.0; self.flows.len()];
        for (index, segment) in self.segments.downwards() {
            let mut amounts = segment.weights().map(|weight| weight * changes[index]);
            if segment.is_fork() {
                let own = moved(segment.halves, self.flows[index] * segment.share * (1.0 - segment.share));
                amounts = [amounts[0] + own[0], amounts[1] + own[1]];
            }
            segment
                .halves
                .into_iter()
                .zip(amounts)
                .for_each(|(half, amount)| changes[half as usize] += amount);
        }
        changes.truncate(self.segments.arcs);
        changes.iter_mut().zip(&self.targets).filter(|own| own.1.is_none()).for_each(|own| *own.0 = 0.0);
        changes
    }

    fn newton_step(&self, damping: f64, halt: &Halt) -> Vec<f64> {
        let variances = self.through_forks(|_, variance| [variance; 2]);
        let damping: Vec<f64> = (0..variances.len())
            .map(|link| damping * variances[link] + self.errors[link].abs() / LONGEST_STEP)
            .collect();
        let diagonal: Vec<f64> =
            variances.iter().zip(&damping).map(|(variance, damping)| variance + damping).collect();
        let apply = |direction: &[f64]| {
            let means = self.segments.means(direction.to_vec());
            let mut product = self.through_forks(|[first, second], variance| {
                let moved = variance * (means[first as usize] - means[second as usize]);
                [moved, -moved]
            });
            (0..product.len()).for_each(|link| product[link] += damping[link] * direction[link]);
            product
        };
        solve_on_the_host(
            apply,
            &diagonal,
            self.errors.iter().map(|error| -error).collect(),
            (ACCURACY, MOST_STEPS),
            halt,
        )
    }
}

/// Sets the shares so that these trips on each segment give the targets, with a relative error of `goal` if it
/// can. Returns that error.
pub(super) fn maximise(
    segments: &mut Segments,
    mut entering: Vec<f64>,
    (targets, goal): (&[Option<f64>], f64),
    halt: &Halt,
) -> f64 {
    for (index, segment) in segments.downwards().filter(|entry| !entry.1.is_fork()) {
        let trips = std::mem::take(&mut entering[index]);
        segment.halves.into_iter().for_each(|half| entering[half as usize] += trips);
    }
    let used = || (0..entering.len()).filter(|&index| entering[index] > 0.0);
    let (fewer, numbers) = segments.only(used().map(|index| index as u32));
    let mut kept = vec![0.0; fewer.len()];
    used().for_each(|index| kept[numbers[index] as usize] = entering[index]);
    let mut forest = Forest {
        segments: fewer,
        entering: kept,
        targets: targets.to_vec(),
        flows: Vec::new(),
        errors: Vec::new(),
    };

    let given = targets.iter().flatten();
    let floor = (SHARE_OF_MEAN * given.clone().sum::<f64>() / given.count() as f64).max(f64::MIN_POSITIVE);
    let worst = |forest: &Forest| {
        forest
            .errors
            .iter()
            .zip(targets)
            .map(|(error, target)| error.abs() / (target.unwrap_or(0.0) + floor))
            .fold(0.0, f64::max)
    };
    let mut multipliers = vec![0.0; targets.len()];
    forest.weigh(&multipliers);
    let (mut best, mut mark, mut idle) = ((f64::INFINITY, multipliers.clone()), f64::INFINITY, 0);
    loop {
        let error = worst(&forest);
        log::trace!("{} segments miss a link's flow by {error:.1e}", forest.segments.made.len());
        best = if error < best.0 { (error, multipliers.clone()) } else { best };
        (mark, idle) = if error < 0.5 * mark { (error, 0) } else { (mark, idle + 1) };
        if error <= goal || idle >= PATIENCE || halt.is_due() {
            break;
        }
        let step = forest.newton_step(DAMPING * error.min(1.0), halt);
        // The function's changes drown in its rounding, but its slope along the step does not.
        let (slope, mut length) = (dot(&forest.errors, &step), 1.0);
        multipliers = loop {
            let trial: Vec<f64> =
                multipliers.iter().zip(&step).map(|(multiplier, step)| multiplier + length * step).collect();
            forest.weigh(&trial);
            if dot(&forest.errors, &step) <= -0.25 * slope || length < 1e-9 {
                break trial;
            }
            length *= 0.5;
        };
    }
    forest.weigh(&best.1);
    // A path that the link flows leave no room for has only come near to empty.
    let first = segments.arcs + 1;
    for (segment, &number) in
        segments.made.iter_mut().zip(&numbers[first..]).filter(|entry| entry.0.is_fork())
    {
        if let Some(solved) = forest.segments.get(number) {
            let lesser = solved.share.min(1.0 - solved.share);
            let is_empty = lesser < 1e-3 && lesser * forest.flows[number as usize] < goal * floor;
            segment.share = if is_empty { solved.share.round() } else { solved.share };
        }
    }
    best.0
}
