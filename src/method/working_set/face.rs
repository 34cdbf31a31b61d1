//! A quadratic model's Hessian in the variables that are off their bounds, for a Newton step on those.

use faer::Mat;

use super::part::Part;
use crate::backend::cpu;
use crate::halt::Halt;
use crate::method::Model;
use crate::method::linalg::choice::FLOPS_PER_READ;
use crate::method::linalg::conjugate::solve_on_the_host;
use crate::method::linalg::dense::Cholesky;

const MOST_FACTORISED: usize = 4000;
const MOST_STEPS: usize = 30;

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

    fn product(&self, v: &[f64]) -> Vec<f64> {
        let mut product: Vec<f64> =
            self.separable.iter().zip(v).map(|(curvature, v)| curvature * v).collect();
        self.parts.iter().for_each(|part| part.add_product(v, &mut product));
        product
    }

    /// vᵀHv.
    pub fn curvature(&self, v: &[f64]) -> f64 {
        cpu::dot(v, &self.product(v))
    }

    /// H⁻¹·slopes, by a factorisation.
    pub fn solve(&self, slopes: &[f64], halt: &Halt) -> Option<Vec<f64>> {
        let (mut hessian, mut solution) = (Mat::zeros(slopes.len(), slopes.len()), slopes.to_vec());
        self.parts.iter().for_each(|part| part.add_to(&mut hessian, halt));
        self.separable.iter().enumerate().for_each(|(i, curvature)| hessian[(i, i)] += curvature);
        Cholesky::semidefinite(&hessian, halt)?.solve(&mut solution);
        Some(solution)
    }

    /// The same by a few steps of conjugate gradients, which end once only this share of the slopes is left.
    pub fn approximate(&self, model: &Model<'_>, slopes: &[f64], accuracy: f64) -> Vec<f64> {
        solve_on_the_host(
            |v| self.product(v),
            &self.diagonal,
            slopes.to_vec(),
            (accuracy, MOST_STEPS),
            model.halt,
        )
    }
}
