//! Block coordinate descent on a quadratic model with groups or roots, whose proximal maps give each block's step.
//!
//! Sweeps are extrapolated as in Nesterov's method. One that ends higher than the last is taken back.

use super::face::Face;
use super::part::{Part, View};
use super::quadratic::{Goal, MOST_SWEEPS, Quadratic, READS_PER_VISIT};
use crate::geometry::{combination, dot, norm};
use crate::halt::Halt;
use crate::method::Form;
use crate::method::accuracy::ROUNDING;
use crate::problem::{Shrinkage, jump};

/// A group of up to this many variables has its own Hessian multiplied out, and takes up to so many steps on it in a visit.
const SMALL: usize = 64;
const MOST_STEPS: usize = 12;
/// The steps of the power method for a group's greatest curvature, and by how much they may fall short.
const POWERS: usize = 8;
const MARGIN: f64 = 1.2;

struct Block {
    members: Vec<usize>,
    weight: f64,
    /// Its Hessian row by row, unless it is single or large, and a bound on the curvature along any direction.
    hessian: Vec<f64>,
    curvature: f64,
}

/// The minimiser of ½(t − v)² + weight·|t|ᵖ within bounds around 0. One that `is_in` stays in on a tie.
fn threshold_root(v: f64, (exponent, weight): (f64, f64), [lower, upper]: [f64; 2], is_in: bool) -> f64 {
    let ([least, threshold], mut t) = (jump(exponent, weight, 1.0), v.abs());
    if t < threshold || t == threshold && !is_in {
        return 0.0;
    }
    // The equation for a stationary point is convex, so Newton's method comes down to it from above.
    while let pull = weight * exponent * t.powf(exponent - 1.0)
        && let step = (t + pull - v.abs()) / (1.0 + (exponent - 1.0) * pull / t)
        && step > ROUNDING * t
    {
        t = (t - step).max(0.5 * least);
    }
    let t = t.copysign(v).clamp(lower, upper);
    if t * (0.5 * t - v) + weight * t.abs().powf(exponent) <= 0.0 { t } else { 0.0 }
}

/// v ← the minimiser of ½‖t − v‖² + weight·‖t‖ within bounds around 0, which is a multiple of v cut off at them.
fn threshold_group(v: &mut [f64], weight: f64, bounds: impl Fn(usize) -> [f64; 2]) {
    let at = |k: usize, v: f64, share: f64| (share * v).clamp(bounds(k)[0], bounds(k)[1]);
    (0..v.len()).for_each(|k| v[k] = if at(k, v[k], 1.0) == 0.0 { 0.0 } else { v[k] });
    let mut share = (1.0 - weight / norm(v)).max(0.0);
    if (0..v.len()).any(|k| at(k, v[k], share) != share * v[k]) {
        let is_short = |share: f64| {
            (0..v.len()).map(|k| at(k, v[k], share).powi(2)).sum::<f64>().sqrt() * (1.0 - share)
                > weight * share
        };
        share = (1..=f64::MANTISSA_DIGITS as i32)
            .fold(0.0, |low, bit| Some(low + 0.5f64.powi(bit)).filter(|&next| is_short(next)).unwrap_or(low));
    }
    (0..v.len()).for_each(|k| v[k] = if share > 0.0 { at(k, v[k], share) } else { 0.0 });
}

impl Block {
    /// Its members' next values, from their present ones and the model's slopes there.
    fn minimiser(&self, form: &Form, x: &[f64], slopes: &[f64], steps: usize) -> Vec<f64> {
        let bounds = |k: usize| [form.lower.at(self.members[k]), form.upper.at(self.members[k])];
        let (curvature, len) = (self.curvature.max(f64::MIN_POSITIVE.sqrt()), x.len());
        if self.weight == 0.0 {
            return vec![(x[0] - slopes[0] / curvature).clamp(bounds(0)[0], bounds(0)[1])];
        } else if let Some(Shrinkage::Roots { exponent, .. }) = form.shrinkage {
            return vec![threshold_root(
                x[0] - slopes[0] / curvature,
                (exponent, self.weight / curvature),
                bounds(0),
                x[0] != 0.0,
            )];
        }
        let (mut last, mut next, mut way) = (x.to_vec(), x.to_vec(), vec![0.0; len]);
        for step in 0..if self.hessian.is_empty() { 1 } else { steps } {
            let pull = |k: usize| if step == 0 { 0.0 } else { dot(&self.hessian[k * len..][..len], &way) };
            (0..len).for_each(|k| next[k] = x[k] + way[k] - (slopes[k] + pull(k)) / curvature);
            threshold_group(&mut next, self.weight / curvature, bounds);
            if next == last {
                break;
            }
            let momentum = step as f64 / (step + 3) as f64;
            (0..len).for_each(|k| way[k] = next[k] + momentum * (next[k] - last[k]) - x[k]);
            last.copy_from_slice(&next);
        }
        last
    }
}

/// A point, followed by its parts' images.
type State = Vec<Vec<f64>>;

impl Quadratic<'_> {
    fn block(&self, members: Vec<usize>, weight: f64, halt: &Halt) -> Block {
        let (len, trace) = (members.len(), members.iter().map(|&i| self.diagonal[i]).sum::<f64>());
        if len == 1 {
            return Block { members, weight, hessian: Vec::new(), curvature: trace };
        }
        let face = Face::new(&self.parts, [&self.separable, &self.diagonal], &members);
        let lower = (len <= SMALL).then(|| face.hessian(halt));
        let hessian = Vec::from_iter(lower.iter().flat_map(|own| {
            (0..len * len).map(move |k| own[((k / len).max(k % len), (k / len).min(k % len))])
        }));
        let times = |v: &[f64]| {
            if len <= SMALL { hessian.chunks(len).map(|row| dot(row, v)).collect() } else { face.product(v) }
        };
        let first = Vec::from_iter((0..len).map(|k| 1.0 + (0.618 * (k * k) as f64).sin()));
        let (_, greatest) = (0..POWERS).fold((first, 0.0), |(v, _), _| {
            let image = times(&combination(norm(&v).recip(), &v, 0.0, &v));
            let length = norm(&image);
            (image, length)
        });
        Block { members, weight, hessian, curvature: (MARGIN * greatest).min(trace) }
    }

    fn blocks(&self, shrinkage: &Shrinkage, halt: &Halt) -> Vec<Block> {
        let (mut blocks, mut is_single) = (Vec::new(), vec![true; self.x.len()]);
        for (members, weight) in shrinkage.groups().into_iter().flat_map(|groups| groups.iter()) {
            members.clone().for_each(|i| is_single[i] = false);
            blocks.push((members.collect(), weight));
        }
        let weight = |i: usize| match shrinkage {
            Shrinkage::Roots { weight, .. } => weight.at(i),
            Shrinkage::Groups(_) => 0.0,
        };
        blocks.extend((0..self.x.len()).filter(|&i| is_single[i]).map(|i| (vec![i], weight(i))));
        crate::parallel::map_items(blocks.chunks(64), |some| {
            Vec::from_iter(some.iter().map(|own| self.block(own.0.clone(), own.1, halt)))
        })
        .into_iter()
        .flatten()
        .collect()
    }

    fn state(&self) -> State {
        [&self.x].into_iter().chain(self.parts.iter().map(|part| &part.image)).cloned().collect()
    }

    fn restore(&mut self, state: State) {
        let places = [&mut self.x].into_iter().chain(self.parts.iter_mut().map(|part| &mut part.image));
        places.zip(state).for_each(|(place, own)| *place = own);
    }

    /// The model's value with the penalty, in two parts: one that moves with the multipliers, and the rest.
    fn value(&self, shrinkage: &Shrinkage) -> [f64; 2] {
        let way = combination(1.0, &self.x, -1.0, &self.centre);
        let separable: f64 = way.iter().zip(&self.separable).map(|(way, own)| own * way * way).sum();
        let energy = separable + self.parts.iter().map(|part| part.energy(&way)).sum::<f64>();
        [dot(&self.slope, &way), 0.5 * energy + shrinkage.value(&self.x)]
    }

    /// Visits each block, and returns the gap by the slopes that they met.
    fn sweep_blocks(&mut self, blocks: &[Block]) -> f64 {
        let (mut parts, before, mut met) =
            (std::mem::take(&mut self.parts), self.x.clone(), vec![0.0; self.x.len()]);
        let length = parts.iter().map(Part::stored).sum::<usize>() / self.x.len();
        let mut views: Vec<View<'_>> = parts.iter_mut().map(Part::view).collect();
        for block @ Block { members, .. } in blocks {
            let (x, slopes): (Vec<f64>, Vec<f64>) =
                members.iter().map(|&i| (self.x[i], self.slope_at(i, &mut views))).unzip();
            let next = block.minimiser(self.form, &x, &slopes, (length / members.len()).clamp(2, MOST_STEPS));
            for (k, &i) in members.iter().enumerate() {
                (met[i], self.x[i]) = (slopes[k], next[k]);
                views.iter_mut().filter(|_| next[k] != x[k]).for_each(|view| view.follow(i, next[k] - x[k]));
            }
        }
        self.spent +=
            (4 * READS_PER_VISIT * self.x.len() + views.iter().map(|view| view.reads).sum::<usize>()) as f64;
        self.parts = parts;
        // An extrapolated point may lie outside the bounds, and off the zeros.
        self.gap_at(&self.x, met)
            + dot(&self.diagonal, &Vec::from_iter(before.iter().zip(&self.x).map(|(a, b)| (a - b).powi(2))))
    }

    /// Returns the gap that it has reached.
    pub(super) fn minimise_by_blocks(&mut self, shrinkage: &Shrinkage, goal: Goal, halt: &Halt) -> f64 {
        let (mut blocks, mut last, mut value) =
            (self.blocks(shrinkage, halt), self.state(), self.value(shrinkage));
        let (mut gap, mut streak) = (f64::INFINITY, 0);
        for _ in 0..goal.sweeps.min(MOST_SWEEPS) {
            let (found, own) = (self.sweep_blocks(&blocks), self.value(shrinkage));
            value[0] = dot(&self.slope, &combination(1.0, &last[0], -1.0, &self.centre));
            if own[0] + own[1] > value[0] + value[1] + ROUNDING * (value[0].abs() + value[1]) {
                // Without any momentum, it is a curvature that has been underestimated.
                blocks
                    .iter_mut()
                    .filter(|block| streak < 2 && block.members.len() > 1)
                    .for_each(|block| block.curvature *= MARGIN);
                self.restore(last.clone());
                streak = 0;
                continue;
            }
            let ((of_rows, infeasibility), now) = (self.follow_rows(), self.state());
            (gap, value) = (found + of_rows, own);
            let earlier = std::mem::replace(&mut last, now);
            if goal.is_met(gap, infeasibility) || goal.is_over(gap, self.spent) || halt.is_due() {
                break;
            }
            let momentum = f64::from(streak) / f64::from(streak + 3);
            self.restore(
                last.iter()
                    .zip(earlier)
                    .map(|(now, earlier)| combination(1.0 + momentum, now, -momentum, &earlier))
                    .collect(),
            );
            streak += 1;
        }
        self.restore(last);
        gap
    }
}
