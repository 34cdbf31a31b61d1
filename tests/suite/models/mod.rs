//! Random models over every function and domain, which can be posed in any units and judged in their own.

mod posing;
mod sets;
mod summands;

use dikin::Function;
pub use posing::Units;
use sets::{Kind, Set};
use summands::{Form, Summands};

use crate::support::{Random, apply, apply_transposed, dot};

const INFINITY: f64 = f64::INFINITY;

/// What is known of a model from the way it was made.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Truth {
    /// Its costs make a known point optimal, with this value.
    Optimum(f64),
    /// It has a point at which the objective is finite.
    Feasible,
    Infeasible,
    /// It is feasible and bounded, but not convex.
    NotConvex,
}

#[derive(Clone, Debug)]
pub struct Model {
    sets: Vec<Set>,
    terms: Vec<Summands>,
    costs: Vec<f64>,
    /// By rows, with the bounds of each.
    matrix: Vec<f64>,
    rows: Vec<[f64; 2]>,
    is_sparse: bool,
    pub truth: Truth,
}

/// Bounds of any kind that `value` meets, and a multiplier that suits them.
pub fn around(random: &mut Random, value: f64) -> ([f64; 2], f64) {
    let size = random.uniforms(1, 0.1, 2.0)[0];
    [
        ([value, INFINITY], size),
        ([value, INFINITY], 0.0),
        ([-INFINITY, value], -size),
        ([value, value + size], size),
        ([value, value], size - 1.0),
        ([value - size, INFINITY], 0.0),
        ([value - size, value + size], 0.0),
        ([-INFINITY, INFINITY], 0.0),
    ][random.below(8)]
}

/// A row of which about a third is zero, but not all.
fn line(random: &mut Random, len: usize) -> Vec<f64> {
    let kept = random.below(len);
    random
        .normals(len)
        .into_iter()
        .enumerate()
        .map(|(i, entry)| if i != kept && random.below(3) == 0 { 0.0 } else { entry })
        .collect()
}

impl Model {
    pub fn random(seed: u64) -> Self {
        let random = &mut Random::new(seed);
        let kind = random.below(10);
        let is_convex = kind != 0;
        let sets: Vec<Set> =
            (0..[1, 1, 2, 3][random.below(4)]).map(|_| Set::random(random, !is_convex)).collect();
        let x: Vec<f64> = sets.iter().flat_map(|set| set.point.clone()).collect();
        let mut terms: Vec<Summands> =
            (0..random.below(4)).map(|_| Summands::convex(random, &x, &sets)).collect();
        // A convex quadratic could outweigh a concave one.
        terms.retain(|term| is_convex || !matches!(term.form, Form::Quadratic(_)));
        terms.extend((!is_convex).then(|| Summands::not_convex(random, &x)));
        let mut matrix: Vec<f64> =
            (0..random.below(2) * random.below(x.len().min(6))).flat_map(|_| line(random, x.len())).collect();
        let (mut rows, y): (Vec<_>, Vec<_>) =
            apply(&matrix, &x).into_iter().map(|value| around(random, value)).unzip();

        let mut costs: Vec<f64> = sets.iter().flat_map(|set| set.normal.clone()).collect();
        let pull = if y.is_empty() { Vec::new() } else { apply_transposed(&matrix, &y) };
        costs.iter_mut().zip(pull).for_each(|(cost, pull)| *cost += pull);
        terms.iter().for_each(|term| {
            costs.iter_mut().zip(term.gradient(&x)).for_each(|(cost, slope)| *cost -= slope)
        });
        match kind {
            0..=2 => costs = random.normals(x.len()),
            3 | 4 => costs.fill(0.0),
            _ => {}
        }
        if kind == 1 && random.below(2) == 0 {
            let (a, b) = (line(random, x.len()), line(random, x.len()));
            matrix.extend(a.iter().chain(&b).copied().chain(a.iter().zip(&b).map(|(a, b)| a + b)));
            rows.extend([[1.0, INFINITY], [-2.0, -2.0], [-INFINITY, -1.5]]);
            return Self {
                sets,
                terms,
                costs,
                matrix,
                rows,
                is_sparse: random.below(2) == 0,
                truth: Truth::Infeasible,
            };
        }
        let mut model = Self {
            sets,
            terms,
            costs,
            matrix,
            rows,
            is_sparse: random.below(2) == 0,
            truth: Truth::Feasible,
        };
        model.truth = match kind {
            0 => Truth::NotConvex,
            1..=4 => Truth::Feasible,
            _ => Truth::Optimum(model.value(&x)),
        };
        model
    }

    fn parts(&self, x: &[f64]) -> Vec<f64> {
        self.terms.iter().map(|term| term.value(x)).chain([dot(&self.costs, x)]).collect()
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        self.parts(x).iter().sum()
    }

    /// What an error of the value is to be compared with. The data are all near 1. With a constant
    /// in the objective, a gap is relative to the fall from the origin.
    pub fn size(&self, x: &[f64]) -> f64 {
        let fall =
            Some((self.value(&vec![0.0; x.len()]) - self.value(x)).abs()).filter(|fall| fall.is_finite());
        self.parts(x).iter().fold(1.0, |size, part| size + part.abs()).max(fall.unwrap_or(0.0))
    }

    /// How far the Lagrangian of y, plus a weak pull towards x, can be brought below the value at x. For an optimal
    /// x and y it is 0. `minimise` only proposes a point, whose value is worked out here.
    pub fn lagrangian_fall(&self, x: &[f64], y: &[f64], minimise: impl Fn(&Self) -> Vec<f64>) -> f64 {
        const PULL: f64 = 0.1;
        let n = x.len();
        let mut relaxed = Self { matrix: Vec::new(), rows: Vec::new(), ..self.clone() };
        let mut constant = 0.0;
        for ((line, bounds), &y) in self.matrix.chunks(n).zip(&self.rows).zip(y).filter(|row| *row.1 != 0.0) {
            relaxed.costs.iter_mut().zip(line).for_each(|(cost, entry)| *cost -= y * entry);
            // A bound counts as no further away than the data are large.
            let value = dot(line, x);
            constant += y * bounds[usize::from(y < 0.0)].clamp(value - 1.0, value + 1.0);
        }
        relaxed.terms.push(Summands {
            form: Form::Sum(Function::Square),
            matrix: (0..n * n).map(|k| f64::from(k % (n + 1) == 0)).collect(),
            is_separable: true,
            targets: x.to_vec(),
            weights: vec![PULL; n],
        });
        let lowest = minimise(&relaxed);
        self.value(x)
            - constant
            - relaxed.value(if relaxed.violation(&lowest) <= 1e-12 { &lowest } else { x })
    }

    /// What the reduced costs of the boxes' variables promise for a move of up to 1 each.
    pub fn promise(&self, x: &[f64], reduced: &[f64]) -> f64 {
        let bounds = self.sets.iter().flat_map(|set| match &set.kind {
            Kind::Box(bounds) => bounds.iter().copied().map(Some).collect(),
            _ => vec![None; set.point.len()],
        });
        let of_variable = |(i, bounds): (usize, Option<[f64; 2]>)| {
            let [lower, upper] = bounds?;
            // The edge of a function's domain is a bound too.
            let has_edge = |term: &Summands| term.is_separable && term.has_edge() && term.weights[i] > 0.0;
            let lower = if self.terms.iter().any(has_edge) { lower.max(0.0) } else { lower };
            Some(reduced[i].abs() * (x[i] - if reduced[i] < 0.0 { upper } else { lower }).abs().min(1.0))
        };
        bounds.enumerate().filter_map(of_variable).sum()
    }

    /// The most by which x misses a row or a set, beside its own size.
    pub fn violation(&self, x: &[f64]) -> f64 {
        let rows = apply(&self.matrix, x)
            .into_iter()
            .zip(&self.rows)
            .map(|(value, bounds)| (bounds[0] - value).max(value - bounds[1]));
        let mut rest = x;
        let sets = self.sets.iter().map(|set| set.violation(rest.split_off(..set.point.len()).unwrap()));
        rows.chain(sets).fold(0.0, f64::max) / (1.0 + dot(x, x).sqrt())
    }
}
