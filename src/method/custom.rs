//! The terms that the host evaluates: −ln det, and the user's own with differences for what it does not supply.

use std::cell::{Cell, OnceCell};
use std::sync::Arc;

use faer::Mat;

use crate::backend::Product;
use crate::backend::cpu::{multiply_add, product};
use crate::geometry::{BlockMetric, Local, dense, dot, scaled};
use crate::parallel;
use crate::problem::symmetric::order_of;
use crate::problem::{Cone, Custom, HostFunction, Values};

const ROUNDING: f64 = 8.0 * f64::EPSILON;

impl Custom {
    /// The packed matrix of a −ln det, which is linear in x.
    fn argument(&self, x: &[f64]) -> Vec<f64> {
        match &self.function {
            HostFunction::LogDet { variables, factor } => scaled(*factor, &x[variables.clone()]),
            _ => self.matrix().map_or(Vec::new(), |matrix| product(matrix, Product::Plain, x)),
        }
    }

    /// out ← the transpose of that map, or of the squares of its entries, times v.
    fn pull_back(&self, kind: Product, v: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        if let HostFunction::LogDet { variables, factor } = &self.function {
            out[variables.clone()].copy_from_slice(&scaled(
                if kind == Product::Transposed { *factor } else { factor * factor },
                v,
            ));
        }
        self.matrix().into_iter().for_each(|matrix| multiply_add(matrix, kind, 1.0, v, out));
    }

    /// −ln det is the barrier of the semidefinite cone.
    fn barrier(&self, x: &[f64]) -> Option<Local> {
        let argument = self.argument(x);
        Cone::Semidefinite { order: order_of(argument.len())? }.barrier(&argument)
    }

    /// As [`Objective::evaluate`](crate::Objective::evaluate), without the weight.
    pub fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        if let HostFunction::Own(own) = &self.function {
            return own.0.evaluate(x, gradient);
        }
        let Some(local) = self.barrier(x) else { return f64::INFINITY };
        self.pull_back(Product::Transposed, &local.gradient, gradient);
        local.value
    }
}

/// The objective and what is known of it at the current point.
pub(crate) struct HostTerm {
    term: Custom,
    bounds: (Values, Values),
    x: Arc<Vec<f64>>,
    pub value: f64,
    pub gradient: Vec<f64>,
    /// The last step that was tried, which is usually the one that is taken.
    tried: Cell<Option<Probe>>,
    /// For −ln det, its Hessian in the packed matrix.
    metric: OnceCell<Option<BlockMetric>>,
}

/// A point, with the weighted value and gradient there.
struct Probe {
    point: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
}

impl HostTerm {
    pub fn new(term: &Custom, lower: &Values, upper: &Values) -> Self {
        Self {
            term: term.clone(),
            bounds: (lower.clone(), upper.clone()),
            x: Arc::default(),
            value: f64::NAN,
            gradient: Vec::new(),
            tried: Cell::new(None),
            metric: OnceCell::new(),
        }
    }

    /// Evaluates at x + step·direction, held within the bounds.
    fn probe(&self, step: f64, direction: impl Fn(usize) -> f64) -> Probe {
        let (lower, upper) = &self.bounds;
        let point: Vec<f64> = (0..self.x.len())
            .map(|i| (self.x[i] + step * direction(i)).clamp(lower.at(i), upper.at(i)))
            .collect();
        let mut gradient = vec![0.0; point.len()];
        let value = self.term.evaluate(&point, &mut gradient);
        gradient.iter_mut().for_each(|slope| *slope *= self.term.weight);
        let defined = value.is_finite() && gradient.iter().all(|slope| slope.is_finite());
        Probe { point, value: if defined { self.term.weight * value } else { f64::INFINITY }, gradient }
    }

    pub fn move_to(&mut self, x: Arc<Vec<f64>>) {
        (self.x, self.metric) = (x, OnceCell::new());
        // A backend may round the same step in another way.
        let is_here = |probe: &Probe| {
            probe.point.iter().zip(&*self.x).all(|(a, b)| (a - b).abs() <= ROUNDING * b.abs())
        };
        let probe = self.tried.take().filter(is_here).unwrap_or_else(|| self.probe(0.0, |_| 0.0));
        (self.value, self.gradient) = (probe.value, probe.gradient);
    }

    /// f(x + step·d) − f(x) − step·∇f(x)ᵀd, and its derivative in the step.
    pub fn divergence(&self, step: f64, direction: &[f64]) -> [f64; 2] {
        let (probe, slope) = (self.probe(step, |i| direction[i]), dot(&self.gradient, direction));
        let (by_values, rise) =
            (probe.value - self.value - step * slope, dot(&probe.gradient, direction) - slope);
        self.tried.set(Some(probe));
        match by_values {
            _ if by_values.is_infinite() => [by_values; 2],
            _ if by_values.abs() > 1e-9 * self.value.abs() => [by_values, rise],
            // Once that is lost in the rounding of the values, the trapezium rule on slopes is not.
            _ => [0.5 * step * rise, rise],
        }
    }

    fn metric(&self) -> Option<&BlockMetric> {
        let find = || self.term.is_log_det().then(|| Some(self.term.barrier(&self.x)?.hessian))?;
        self.metric.get_or_init(find).as_ref()
    }

    /// An estimate of the Hessian's diagonal. For the user's own it is the rows' sums, which are of the right size.
    pub fn diagonal(&self) -> Vec<f64> {
        let mut out = vec![1.0; self.x.len()];
        let Some(metric) = self.metric() else { return self.hessian_product(&out) };
        let own =
            (0..self.term.argument(&self.x).len()).map(|i| self.term.weight * metric.entry(i, i, false));
        self.term.pull_back(Product::SquaredTransposed, &Vec::from_iter(own), &mut out);
        out
    }

    /// The whole Hessian, if it is that of −ln det with a dense matrix.
    pub fn hessian(&self) -> Option<Mat<f64>> {
        let (matrix, metric) = (self.term.matrix().filter(|matrix| matrix.is_dense())?, self.metric()?);
        let (rows, n, flipped, weight) =
            (matrix.nrows(), self.x.len(), matrix.transposed(), self.term.weight);
        let [mut columns, mut images] = [(); 2].map(|()| vec![0.0; rows * n]);
        columns
            .chunks_mut(rows)
            .take(matrix.ncols())
            .enumerate()
            .for_each(|(j, own)| own.copy_from_slice(&flipped.row(j)));
        parallel::for_chunks(&mut images, rows * parallel::GRAIN.div_ceil(rows), |first, images| {
            for (image, column) in images.chunks_mut(rows).zip(columns[first..].chunks(rows)) {
                image.copy_from_slice(&scaled(weight, &metric.apply(column)));
            }
        });
        let [columns, images] =
            [&columns, &images].map(|own| faer::MatRef::from_column_major_slice(own, rows, n));
        Some(dense::product(columns.transpose(), images))
    }

    /// ∇²f(x)·direction.
    pub fn hessian_product(&self, direction: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; direction.len()];
        let is_known = match &self.term.function {
            HostFunction::Own(own) => own.0.hessian_product(&self.x, direction, &mut product),
            _ => self
                .metric()
                .map(|own| {
                    self.term.pull_back(
                        Product::Transposed,
                        &own.apply(&self.term.argument(direction)),
                        &mut product,
                    )
                })
                .is_some(),
        };
        if is_known {
            return product.into_iter().map(|entry| self.term.weight * entry).collect();
        }
        let Some(step) = self.difference_step(direction) else { return vec![0.0; direction.len()] };
        let Probe { value, gradient, .. } = self.probe(step, |i| direction[i]);
        let difference =
            |(there, here): (&f64, &f64)| if value.is_finite() { (there - here) / step } else { 0.0 };
        gradient.iter().zip(&self.gradient).map(difference).collect()
    }

    /// A step that is small beside x, and beside its distance to the bounds, where f may be steep.
    fn difference_step(&self, direction: &[f64]) -> Option<f64> {
        let (lower, upper) = &self.bounds;
        let limit = |i: usize| {
            let (x, room) = (self.x[i], (self.x[i] - lower.at(i)).min(upper.at(i) - self.x[i]));
            (1e-7 * (1.0 + x.abs())).min(if room > 0.0 { 0.1 * room } else { f64::INFINITY })
                / direction[i].abs()
        };
        Some((0..direction.len()).map(limit).fold(f64::INFINITY, f64::min)).filter(|step| step.is_finite())
    }
}
