//! A random term of any kind that is finite at a given point, with its value worked out here.

use std::ops::Range;

use dikin::{Function, OwnFunction, unpack_symmetric};

use super::line;
use super::sets::{Kind, Set};
use crate::support::{Random, apply, apply_transposed, dot};

static COSH: OwnFunction = OwnFunction::new(|t, y| [(t - y).cosh(), (t - y).sinh(), (t - y).cosh()]).convex();

#[derive(Clone, Debug, PartialEq)]
pub enum Form {
    Sum(Function),
    /// ½‖Bx‖² as a matrix Q, with this sign.
    Quadratic(f64),
    Norm,
    /// With ½‖Bx‖² in every piece, or in none.
    Maximum(bool),
    NegLogDet(Range<usize>),
}

#[derive(Clone, Debug)]
pub struct Summands {
    pub form: Form,
    /// By rows. It is the identity if the term `is_separable`.
    pub matrix: Vec<f64>,
    pub is_separable: bool,
    pub targets: Vec<f64>,
    pub weights: Vec<f64>,
}

/// φ(t; y). An argument that rounding has put just past an edge counts as on it.
fn scalar(function: Function, t: f64, y: f64) -> f64 {
    let (e, edged) = ((t - y).abs(), if t > -1e-6 { t.max(1e-300) } else { t });
    match function {
        Function::Square => 0.5 * e * e,
        Function::NegLog => -t.ln(),
        Function::Entropy => edged * edged.ln(),
        Function::Kl => edged * (edged / y).ln() - t + y,
        Function::Poisson => t - y * edged.ln(),
        Function::Logistic => (-y * t).max(0.0) + (-(y * t).abs()).exp().ln_1p(),
        Function::Exp => t.exp(),
        Function::Power(p) if p < 0.0 && t <= y => f64::NAN,
        Function::Power(p) => e.powf(p),
        Function::Huber(delta) => e.min(delta) * (e - 0.5 * e.min(delta)),
        Function::Absolute => e,
        Function::Hinge => (1.0 - y * t).max(0.0),
        Function::Mcp { lambda, gamma } => {
            e.min(gamma * lambda) * (lambda - 0.5 * e.min(gamma * lambda) / gamma)
        }
        Function::Scad { zeta, a } => {
            zeta * e.min(a * zeta) - 0.5 * (e.clamp(zeta, a * zeta) - zeta).powi(2) / (a - 1.0)
        }
        _ => e.cosh(),
    }
}

impl Summands {
    pub fn convex(random: &mut Random, x: &[f64], sets: &[Set]) -> Self {
        use Function::*;
        let functions = [
            Square,
            Square,
            NegLog,
            Entropy,
            Kl,
            Poisson,
            Logistic,
            Exp,
            Power(1.1),
            Power(1.5),
            Power(3.0),
            Power(-1.0),
            Huber(0.5),
            Huber(0.001),
            Absolute,
            Absolute,
            Hinge,
            Own(&COSH),
        ];
        let others = [
            Form::Quadratic(1.0),
            Form::Quadratic(1.0),
            Form::Norm,
            Form::Maximum(false),
            Form::Maximum(true),
        ];
        let is_definite = matches!(sets[0].kind, Kind::Spectraplex | Kind::Semidefinite)
            && sets[0].normal.iter().all(|&entry| entry == 0.0);
        let mut forms: Vec<Form> = functions.map(Form::Sum).into_iter().chain(others).collect();
        forms.extend(std::iter::repeat_n(Form::NegLogDet(0..6), 20 * usize::from(is_definite)));
        let form = forms.swap_remove(random.below(forms.len()));
        Self::new(random, form, x)
    }

    pub fn not_convex(random: &mut Random, x: &[f64]) -> Self {
        let functions = [
            Function::Scad { zeta: 0.5, a: 3.7 },
            Function::Mcp { lambda: 0.5, gamma: 3.0 },
            Function::Power(0.5),
        ];
        let form =
            functions.get(random.below(4)).map_or(Form::Quadratic(-1.0), |&function| Form::Sum(function));
        Self::new(random, form, x)
    }

    fn new(random: &mut Random, form: Form, x: &[f64]) -> Self {
        let (n, is_sum) = (x.len(), matches!(form, Form::Sum(_)));
        let is_separable = is_sum && random.below(3) == 0;
        let rows = if is_separable { n } else { 1 + random.below(2 * n) };
        let mut matrix: Vec<f64> = (0..rows)
            .flat_map(|row| {
                if is_separable { (0..n).map(|i| f64::from(i == row)).collect() } else { line(random, n) }
            })
            .collect();
        let mut weights = if is_sum { random.uniforms(rows, 0.2, 2.0) } else { vec![1.0; rows] };
        if matches!(form, Form::Sum(Function::NegLog | Function::Entropy | Function::Kl | Function::Poisson))
        {
            for (row, weight) in matrix.chunks_mut(n).zip(&mut weights) {
                let sign = if is_separable { 1.0 } else { dot(row, x).signum() };
                row.iter_mut().for_each(|entry| *entry *= sign);
                *weight *= f64::from(dot(row, x) > 0.05);
            }
        }
        // Some fits are exact at the point.
        let noise = [0.0, 1.0, 1.0, 1.0][random.below(4)];
        let target = |(t, normal): (f64, f64)| match form {
            Form::Sum(Function::NegLog | Function::Entropy | Function::Exp) | Form::Quadratic(_) => 0.0,
            Form::Sum(Function::Kl) => normal.exp(),
            Form::Sum(Function::Poisson) => (2.0 * normal.abs()).floor(),
            Form::Sum(Function::Logistic | Function::Hinge) => normal.signum(),
            Form::Sum(Function::Power(p)) if p < 0.0 => t - 0.3 - normal.abs(),
            Form::Sum(Function::Absolute) if is_separable => 0.0,
            _ => t + noise * normal,
        };
        let targets = apply(&matrix, x).into_iter().zip(random.normals(rows)).map(target).collect();
        Self { form, matrix, is_separable, targets, weights }
    }

    /// Whether it is infinite where an argument is negative.
    pub fn has_edge(&self) -> bool {
        matches!(
            self.form,
            Form::Sum(Function::NegLog | Function::Entropy | Function::Kl | Function::Poisson)
        )
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        let t = apply(&self.matrix, x);
        let residuals = t.iter().zip(&self.targets).map(|(t, y)| t - y);
        match &self.form {
            Form::Sum(function) => (0..t.len())
                .filter(|&j| self.weights[j] > 0.0)
                .map(|j| self.weights[j] * scalar(*function, t[j], self.targets[j]))
                .sum(),
            Form::Quadratic(sign) => 0.5 * sign * dot(&t, &t),
            Form::Norm => residuals.map(|e| e * e).sum::<f64>().sqrt(),
            Form::Maximum(is_curved) => {
                residuals.fold(f64::NEG_INFINITY, f64::max) + 0.5 * f64::from(*is_curved) * dot(&t, &t)
            }
            Form::NegLogDet(range) => -unpack_symmetric(&x[range.clone()]).unwrap().determinant().ln(),
        }
    }

    /// A subgradient.
    pub fn gradient(&self, x: &[f64]) -> Vec<f64> {
        let t = apply(&self.matrix, x);
        let e: Vec<f64> = t.iter().zip(&self.targets).map(|(t, y)| t - y).collect();
        let sign = |e: f64| f64::from(e > 0.0) - f64::from(e < 0.0);
        let highest = (0..e.len()).max_by(|&a, &b| e[a].total_cmp(&e[b])).unwrap();
        let slope = |j: usize| {
            let (t, y) = (t[j], self.targets[j]);
            match self.form {
                _ if self.weights[j] == 0.0 => 0.0,
                Form::Sum(Function::Square) => e[j],
                Form::Sum(Function::NegLog) => -1.0 / t,
                Form::Sum(Function::Entropy) => t.ln() + 1.0,
                Form::Sum(Function::Kl) => (t / y).ln(),
                Form::Sum(Function::Poisson) => 1.0 - y / t,
                Form::Sum(Function::Logistic) => -y / (1.0 + (y * t).exp()),
                Form::Sum(Function::Exp) => t.exp(),
                Form::Sum(Function::Power(p)) => p * sign(e[j]) * e[j].abs().powf(p - 1.0),
                Form::Sum(Function::Huber(delta)) => e[j].clamp(-delta, delta),
                Form::Sum(Function::Absolute) => sign(e[j]),
                Form::Sum(Function::Hinge) => -y * f64::from(y * t < 1.0),
                Form::Sum(_) => e[j].sinh(),
                Form::Quadratic(sign) => sign * t,
                Form::Norm => e[j] / dot(&e, &e).sqrt().max(1e-300),
                Form::Maximum(is_curved) => f64::from(j == highest) + f64::from(is_curved) * t,
                Form::NegLogDet(_) => 0.0,
            }
        };
        let mut gradient = apply_transposed(
            &self.matrix,
            &(0..t.len()).map(|j| self.weights[j] * slope(j)).collect::<Vec<_>>(),
        );
        if let Form::NegLogDet(range) = &self.form {
            let inverse = unpack_symmetric(&x[range.clone()]).unwrap().try_inverse().unwrap();
            gradient[range.clone()].copy_from_slice(dikin::pack_symmetric(&-inverse).as_slice());
        }
        gradient
    }
}
