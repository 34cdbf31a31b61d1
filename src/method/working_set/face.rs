//! A quadratic model's Hessian in the variables that are off their bounds, for a Newton step on those.

use faer::Mat;

use super::part::Part;
use crate::backend::cpu;
use crate::halt::Halt;

use crate::backend::Product;
use crate::geometry::combination;
use crate::method::accuracy::EXACT;
use crate::method::linalg::choice::FLOPS_PER_READ;
use crate::method::linalg::conjugate::solve_on_the_host;
use crate::method::linalg::dense::{Cholesky, symmetric};

const MOST_FACTORISED: usize = 4000;
const MOST_STEPS: usize = 30;
const FEW: usize = 32;
const MOST_HALVINGS: i32 = 12;

pub(super) struct Face {
    parts: Vec<Part>,
    separable: Vec<f64>,
    diagonal: Vec<f64>,
}

impl Face {
    /// `free` increases.
    pub fn new(parts: &[Part], [separable, diagonal]: [&[f64]; 2], free: &[usize]) -> Self {
        let [separable, diagonal] = [separable, diagonal].map(|all| free.iter().map(|&i| all[i]).collect());
        Self { parts: parts.iter().map(|part| part.within(free)).collect(), separable, diagonal }
    }

    /// What a factorisation for this many variables would read.
    pub fn cost(parts: &[Part], free: usize) -> f64 {
        let (size, is_possible) = (free as f64, (1..=MOST_FACTORISED).contains(&free));
        let of_parts: f64 = parts.iter().map(|part| part.block_cost(size)).sum();
        if is_possible { of_parts + size * size * (size / 3.0 / FLOPS_PER_READ + 6.0) } else { f64::INFINITY }
    }

    pub fn product(&self, v: &[f64]) -> Vec<f64> {
        let mut product: Vec<f64> =
            self.separable.iter().zip(v).map(|(curvature, v)| curvature * v).collect();
        self.parts.iter().for_each(|part| part.add_product(v, &mut product));
        product
    }

    /// Its lower triangle.
    pub fn hessian(&self, halt: &Halt) -> Mat<f64> {
        let mut hessian = Mat::zeros(self.separable.len(), self.separable.len());
        self.parts.iter().for_each(|part| part.add_to(&mut hessian, halt));
        self.separable.iter().enumerate().for_each(|(i, curvature)| hessian[(i, i)] += curvature);
        hessian
    }

    /// The minimiser of ½dᵀHd + slopesᵀd within the variables' room, short of freeing any: each Newton step goes as far as the
    /// first bound, and that variable leaves the factor (Lawson and Hanson 1974). A projected step is taken in its place
    /// where that gains more. Returns the work after the first step too.
    pub fn descend(&self, mut slopes: Vec<f64>, rooms: &[[f64; 2]], halt: &Halt) -> (Vec<f64>, f64) {
        let (hessian, mut way, mut work) = (self.hessian(halt), vec![0.0; slopes.len()], 0.0);
        let Some(mut factor) = Cholesky::semidefinite(&hessian, halt) else { return (way, work) };
        let (hessian, mut is_held) = (symmetric(&hessian), vec![false; way.len()]);
        for _ in (0..=way.len() / 2).take_while(|_| !halt.is_due()) {
            let mut direction = Vec::from_iter(slopes.iter().map(|slope| -slope));
            factor.solve(&mut direction);
            let limit = |k: usize| (rooms[k][usize::from(direction[k] > 0.0)] - way[k]) / direction[k];
            let limits = Vec::from_iter(
                (0..way.len()).map(|k| if direction[k] == 0.0 { f64::INFINITY } else { limit(k) }),
            );
            let first = limits.iter().copied().fold(1.0, f64::min);
            let trial = |step: f64| {
                let change =
                    Vec::from_iter(direction.iter().zip(&limits).map(|(d, limit)| d * step.min(*limit)));
                let image = cpu::product(&hessian, Product::Plain, &change);
                (cpu::dot(&change, &slopes) + 0.5 * cpu::dot(&change, &image), step, change, image)
            };
            let mut best = trial(first);
            while best.1 < 1.0
                && let longer = trial((2.0 * best.1).clamp(EXACT, 1.0))
                && longer.0 < best.0
            {
                best = longer;
            }
            let (fall, step, change, image) = best;
            if fall.is_nan() || fall > 0.0 {
                break;
            }
            let reached = Vec::from_iter(
                (0..way.len()).filter(|&k| limits[k] <= step && !std::mem::replace(&mut is_held[k], true)),
            );
            (way, slopes) = (combination(1.0, &way, 1.0, &change), combination(1.0, &slopes, 1.0, &image));
            reached.iter().for_each(|&k| way[k] = rooms[k][usize::from(direction[k] > 0.0)]);
            // After so many removals a new factor is the cheaper, and sweeps come first.
            if reached.is_empty() || reached.len() > FEW.max(way.len() / 4) {
                break;
            }
            work += (4 + reached.len() / 2) as f64 * hessian.stored() as f64;
            reached.into_iter().for_each(|k| factor.remove(k));
        }
        (way, work)
    }

    /// A step towards that minimiser by a few conjugate gradients, which end once only this share of the slopes is left. It
    /// is cut back to the room, and halved until the model falls.
    pub fn approach(&self, slopes: &[f64], rooms: &[[f64; 2]], accuracy: f64, halt: &Halt) -> Vec<f64> {
        let direction = solve_on_the_host(
            |v| self.product(v),
            &self.diagonal,
            slopes.to_vec(),
            (accuracy, MOST_STEPS),
            halt,
        );
        let limits = direction
            .iter()
            .zip(rooms)
            .filter(|own| *own.0 != 0.0)
            .map(|(d, room)| room[usize::from(*d < 0.0)] / -d);
        let first = limits.fold(1.0, f64::min);
        let at = |step: f64| {
            Vec::from_iter(direction.iter().zip(rooms).map(|(d, room)| (-step * d).clamp(room[0], room[1])))
        };
        let falls = |way: &Vec<f64>| cpu::dot(way, slopes) + 0.5 * cpu::dot(way, &self.product(way)) < 0.0;
        let steps = (0..MOST_HALVINGS).map(|k| 0.5f64.powi(k)).take_while(|&step| step > first);
        steps.chain([first]).map(at).find(falls).unwrap_or_else(|| vec![0.0; slopes.len()])
    }
}
