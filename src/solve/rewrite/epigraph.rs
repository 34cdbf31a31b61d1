//! Removes the kinks from an objective: each becomes extra variables and rows that describe its epigraph.

use std::borrow::Cow;

use super::{Extension, free, identity};
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::geometry::{dot, norm};
use crate::problem::{Cone, Curve, Kind, Kink, Matrix, Problem, Shape, Sum, Values};

/// A problem with only smooth terms, whose first variables are the original's.
pub(in crate::solve) struct Smoothed<'p> {
    pub problem: Cow<'p, Problem>,
    pub original_variables: usize,
    pieces: Vec<Piece>,
}

/// The epigraph of one term in the residuals t = matrix·x − target.
struct Piece {
    kink: Kink,
    matrix: Matrix,
    target: Vec<f64>,
}

impl<'p> Smoothed<'p> {
    pub fn new(problem: &'p Problem) -> Self {
        let n = problem.variables;
        if problem.kinked.is_empty() {
            return Self { problem: Cow::Borrowed(problem), original_variables: n, pieces: Vec::new() };
        }
        let (mut smooth, mut extension, lower) =
            (Problem { kinked: Vec::new(), ..problem.clone() }, Extension::new(problem), problem.bounds().0);
        let (mut pieces, mut curved) = (Vec::new(), Vec::new());
        for (kink, sum) in &problem.kinked {
            let is_one_sided = sum.matrix.is_none()
                && (0..n).all(|i| sum.weight.at(i) == 0.0 || lower.at(i) >= sum.target.at(i));
            match *kink {
                Kink::Root(1.0) if is_one_sided => {
                    smooth.offset -= (0..n).map(|i| sum.weight.at(i) * sum.target.at(i)).sum::<f64>();
                    smooth.terms.push(Kind::Linear { coefficients: sum.weight.clone() });
                }
                Kink::Root(exponent) if is_one_sided => smooth.terms.push(Kind::Sum(Sum {
                    curve: Curve::Root,
                    parameter: exponent.into(),
                    ..sum.clone()
                })),
                _ => {
                    let (piece, weights) = Piece::new(kink, sum, n);
                    let first = piece.extend(&mut extension, &weights);
                    // The functions of p and q, or of u, that are not linear.
                    curved.extend(match *kink {
                        Kink::Root(exponent) if exponent < 1.0 => {
                            Some((first, Curve::Root, exponent, weights.repeat(2)))
                        }
                        Kink::Huber(_) => Some((first + 2 * weights.len(), Curve::Square, 0.0, weights)),
                        _ => None,
                    });
                    pieces.push(piece);
                }
            }
        }
        let mut smooth = extension.apply(smooth);
        for (first, curve, parameter, weights) in curved {
            let rest = smooth.variables - first - weights.len();
            let weight = Values::from([vec![0.0; first], weights, vec![0.0; rest]].concat());
            smooth.terms.push(Kind::Sum(Sum {
                curve,
                parameter: parameter.into(),
                matrix: None,
                target: 0.0.into(),
                weight,
            }));
        }
        Self { problem: Cow::Owned(smooth), original_variables: n, pieces }
    }

    /// The original variables followed by the extra ones: on the graph, where the two objectives
    /// agree, or high above it if the solution is said to be within `radius`. Those heights are
    /// (22), (24) and (26) of Nesterov (2023), from which greedy path following converges linearly.
    pub fn complete(&self, mut x: Vec<f64>, radius: Option<f64>) -> Vec<f64> {
        x.truncate(self.original_variables);
        let extra: Vec<f64> =
            self.pieces.iter().flat_map(|piece| piece.values(&x, radius.unwrap_or(0.0))).collect();
        x.extend(extra);
        x
    }
}

impl Piece {
    /// Leaves out the summands of weight zero. Returns the others' weights.
    fn new(kink: &Kink, sum: &Sum, variables: usize) -> (Self, Vec<f64>) {
        let kept: Vec<usize> = (0..sum.len(variables)).filter(|&j| sum.weight.at(j) != 0.0).collect();
        // The hinge's residual is 1 − y·(Bx).
        let (factors, target): (Vec<f64>, _) = kept
            .iter()
            .map(
                |&j| if let Kink::Hinge = kink { (-sum.target.at(j), -1.0) } else { (1.0, sum.target.at(j)) },
            )
            .unzip();
        let matrix = sum
            .matrix
            .clone()
            .unwrap_or_else(|| identity(variables))
            .transposed()
            .select_columns(&kept, &factors)
            .transposed();
        (Self { kink: kink.clone(), matrix, target }, kept.iter().map(|&j| sum.weight.at(j)).collect())
    }

    /// Adds the variables, in the order of [`Self::values`], and their rows. Returns the first.
    fn extend(&self, extension: &mut Extension, weights: &[f64]) -> usize {
        let (rows, count, first) = (self.matrix.sparse_rows(), self.target.len(), extension.variables);
        match &self.kink {
            _ if count == 0 => {}
            Kink::Norm => {
                extension.add(Shape::Cone(Cone::SecondOrder), count + 1);
                extension.costs.push((first, weights[0]));
                (0..count).for_each(|j| {
                    extension.equality(rows.row(j).chain([(first + 1 + j, -1.0)]), self.target[j])
                });
            }
            Kink::Maximum(factors) => {
                extension.add(free(), 1);
                extension.costs.push((first, weights[0]));
                for j in 0..count {
                    let below = rows.row(j).chain([(first, -1.0)]);
                    let Some(factor) = factors.get(j) else {
                        extension.range(below, f64::NEG_INFINITY, self.target[j]);
                        continue;
                    };
                    // With the slack s = τ − tⱼ, the cone holds (s + ½, s − ½, Fx) just if s ≥ ½‖Fx‖².
                    let (cone, factor) = (
                        extension.add(Shape::Cone(Cone::SecondOrder), factor.nrows() + 2),
                        factor.sparse_rows(),
                    );
                    extension.equality(below.chain([(cone, 1.0)]), self.target[j] + 0.5);
                    extension.equality([(cone, 1.0), (cone + 1, -1.0)], 1.0);
                    (0..factor.rows())
                        .for_each(|k| extension.equality(factor.row(k).chain([(cone + 2 + k, -1.0)]), 0.0));
                }
            }
            kink => {
                // t = p − q. The hinge costs p, the absolute value p + q, and a lower power comes later.
                // For Huber's function t = p − q + u, which costs δ(p + q) + ½u².
                extension.add(Shape::orthant(), 2 * count);
                let middle = matches!(kink, Kink::Huber(_)).then(|| extension.add(free(), count));
                for j in 0..count {
                    let parts = [(first + j, -1.0), (first + count + j, 1.0)];
                    extension.equality(
                        rows.row(j).chain(parts).chain(middle.map(|u| (u + j, -1.0))),
                        self.target[j],
                    );
                }
                let (priced, price) = match *kink {
                    Kink::Hinge => (count, 1.0),
                    Kink::Root(1.0) => (2 * count, 1.0),
                    Kink::Huber(delta) => (2 * count, delta),
                    _ => (0, 0.0),
                };
                extension.costs.extend((0..priced).map(|k| (first + k, price * weights[k % count])));
            }
        }
        first
    }

    fn values(&self, x: &[f64], radius: f64) -> Vec<f64> {
        let residuals =
            crate::geometry::combination(1.0, &product(&self.matrix, Product::Plain, x), -1.0, &self.target);
        let row_norms = || {
            product(&self.matrix, Product::Squared, &vec![1.0; x.len()])
                .into_iter()
                .map(f64::sqrt)
                .collect::<Vec<_>>()
        };
        // A row of zeros would get no margin at all.
        let margins = if radius > 0.0 {
            row_norms().into_iter().map(|length| radius * length.max(1e-6)).collect()
        } else {
            vec![0.0; residuals.len()]
        };
        match &self.kink {
            _ if residuals.is_empty() => Vec::new(),
            Kink::Norm => [vec![norm(&residuals) + norm(&margins)], residuals].concat(),
            Kink::Maximum(factors) => {
                let images: Vec<_> =
                    factors.iter().map(|factor| product(factor, Product::Plain, x)).collect();
                let heights: Vec<f64> = (0..residuals.len())
                    .map(|j| residuals[j] + images.get(j).map_or(0.0, |image| 0.5 * dot(image, image)))
                    .collect();
                let top = heights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
                let slope = |j: usize| {
                    margins[j]
                        + images.get(j).map_or(0.0, |image| {
                            radius * norm(&product(&factors[j], Product::Transposed, image))
                        })
                };
                let tau = top
                    + if radius > 0.0 {
                        (0..heights.len()).map(|j| top - heights[j] + slope(j)).sum::<f64>()
                            / heights.len() as f64
                    } else {
                        0.0
                    };
                let cones = images.iter().zip(&residuals).flat_map(|(image, residual)| {
                    [tau - residual + 0.5, tau - residual - 0.5].into_iter().chain(image.iter().copied())
                });
                [tau].into_iter().chain(cones).collect()
            }
            kink => {
                let delta = if let Kink::Huber(delta) = *kink { delta } else { 0.0 };
                let side = |sign: f64| {
                    residuals
                        .iter()
                        .zip(&margins)
                        .map(move |(t, margin)| (sign * t - delta).max(0.0) + 2.0 * margin)
                };
                let middle = residuals.iter().filter(|_| delta > 0.0).map(|t| t.clamp(-delta, delta));
                side(1.0).chain(side(-1.0)).chain(middle).collect()
            }
        }
    }
}

/// The same problem with its convex Huber terms among the kinked ones, if it has any. Where the
/// residuals dwarf δ such a term is an absolute value in all but name, without the curvature that
/// Newton's method steers by.
pub(in crate::solve) fn with_huber_as_kink(problem: &Problem) -> Option<Problem> {
    let kinked = |term: &Kind| {
        let sum = term.as_sum().filter(|sum| sum.curve == Curve::Huber && sum.parameter.count().is_none())?;
        sum.weight.all(|weight| weight >= 0.0).then(|| (Kink::Huber(sum.parameter.at(0)), sum.clone()))
    };
    let moved: Vec<_> = problem.terms.iter().filter_map(kinked).collect();
    (!moved.is_empty()).then(|| {
        let mut posed = problem.clone();
        let kept = problem
            .terms
            .iter()
            .cloned()
            .zip(&problem.origin.term_indices)
            .filter(|term| kinked(&term.0).is_none());
        (posed.terms, posed.origin.term_indices) = kept.map(|(term, &index)| (term, index)).unzip();
        posed.kinked.extend(moved);
        posed
    })
}
