//! Removes the kinks from an objective: each becomes extra variables and rows that describe its epigraph.

use std::borrow::Cow;

use super::{Extension, free, identity};
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::geometry::{dot, norm, scaled};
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
        let (mut pieces, mut concave) = (Vec::new(), Vec::new());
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
                    concave.extend(
                        matches!(kink, Kink::Root(exponent) if *exponent < 1.0)
                            .then(|| (first, kink.clone(), weights)),
                    );
                    pieces.push(piece);
                }
            }
        }
        let mut smooth = extension.apply(smooth);
        for (first, kink, weights) in concave {
            let (Kink::Root(exponent), rest) = (kink, smooth.variables - first - 2 * weights.len()) else {
                continue;
            };
            let weight = Values::from([vec![0.0; first], weights.clone(), weights, vec![0.0; rest]].concat());
            smooth.terms.push(Kind::Sum(Sum {
                curve: Curve::Root,
                parameter: exponent.into(),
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
                extension.add(Shape::orthant(), 2 * count);
                (0..count).for_each(|j| {
                    extension.equality(
                        rows.row(j).chain([(first + j, -1.0), (first + count + j, 1.0)]),
                        self.target[j],
                    )
                });
                let priced = match kink {
                    Kink::Hinge => count,
                    Kink::Root(1.0) => 2 * count,
                    _ => 0,
                };
                extension.costs.extend((0..priced).map(|k| (first + k, weights[k % count])));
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
            _ => [1.0, -1.0]
                .iter()
                .flat_map(|&sign| {
                    scaled(sign, &residuals)
                        .into_iter()
                        .zip(&margins)
                        .map(|(part, margin)| part.max(0.0) + 2.0 * margin)
                })
                .collect(),
        }
    }
}
