//! The problems whose solutions show that another is infeasible or unbounded.

use super::{Extension, identity};
use crate::problem::{
    Block, Constraints, Csr, Curve, Kind, Kink, Matrix, Origin, Problem, Shape, Sum, Values,
};

const INFINITY: f64 = f64::INFINITY;

/// The same blocks and rows without an objective, all rows counting as inequalities.
pub(in crate::solve) fn bare(problem: &Problem) -> Problem {
    Problem {
        terms: Vec::new(),
        offset: 0.0,
        equality_rows: 0,
        start: None,
        origin: Origin::default(),
        ..problem.clone()
    }
}

/// Minimise the sum of the rows' errors over the domain, within the separable terms' floors.
pub(in crate::solve) fn with_elastic_rows(problem: &Problem) -> Problem {
    let (mut extension, (lower, upper)) = (Extension::new(problem), problem.bounds());
    let first = extension.add(Shape::orthant(), 2 * problem.rows());
    extension.costs.extend((first..extension.variables).map(|index| (index, 1.0)));
    for group in &problem.constraints {
        let entries = group.matrix.sparse_rows();
        for row in 0..group.rows() {
            let slack = first + 2 * extension.lower.len();
            extension.range(
                entries.row(row).chain([(slack, 1.0), (slack + 1, -1.0)]),
                group.lower.at(row),
                group.upper.at(row),
            );
        }
    }
    let mut elastic = Problem { constraints: Vec::new(), ..bare(problem) };
    for Block { range, shape } in
        elastic.blocks.iter_mut().filter(|block| matches!(block.shape, Shape::Box { .. }))
    {
        let indices: Vec<usize> = range.clone().collect();
        *shape = Shape::Box { lower: lower.select(&indices), upper: upper.select(&indices) };
    }
    extension.apply(elastic)
}

/// Minimise the objective's slope at infinity over the directions of length about 1 that never
/// leave the feasible set. Nothing if that slope is not known, or the domain is bounded.
pub(in crate::solve) fn with_only_rays(problem: &Problem) -> Option<Problem> {
    let (n, mut rays) = (problem.variables, bare(problem));
    let recede = |bounds: &Values, open: f64| bounds.map(|bound| if bound.is_finite() { 0.0 } else { open });
    rays.constraints.iter_mut().for_each(|rows| {
        (rows.lower, rows.upper) = (recede(&rows.lower, -INFINITY), recede(&rows.upper, INFINITY))
    });
    let mut is_bounded = true;
    for Block { range, shape } in &mut rays.blocks {
        is_bounded &= shape.has_oracle();
        match shape {
            Shape::Box { lower, upper } => (*lower, *upper) = (recede(lower, -1.0), recede(upper, 1.0)),
            Shape::Cone(cone) => {
                let mut row = Csr::with_width(n);
                row.push_row(range.clone().zip(cone.centre(range.len())).filter(|entry| entry.1 != 0.0));
                rays.constraints.push(Constraints {
                    matrix: Matrix::sparse(row),
                    lower: (-INFINITY).into(),
                    upper: 1.0.into(),
                });
            }
            _ => *shape = Shape::Box { lower: 0.0.into(), upper: 0.0.into() },
        }
    }
    for term in &problem.terms {
        match term {
            Kind::Linear { .. } => rays.terms.push(term.clone()),
            // Along a d with Qd = 0 a quadratic is constant, convex or not.
            Kind::Quadratic { matrix, .. } => rays.constraints.push(Constraints {
                matrix: matrix.clone(),
                lower: 0.0.into(),
                upper: 0.0.into(),
            }),
            Kind::Sum(sum) => add_recession(&mut rays, sum),
            Kind::Custom(_) => return None,
        }
    }
    (!is_bounded).then_some(rays)
}

/// Adds a bound from above on the sum's slope at infinity.
fn add_recession(rays: &mut Problem, sum: &Sum) {
    let matrix = sum.matrix.clone().unwrap_or_else(|| identity(rays.variables));
    let (len, weight) = (matrix.nrows(), sum.weight.map(|weight| weight.max(0.0)));
    let mut absolute = |weight: Values| {
        rays.kinked.push((
            Kink::Root(1.0),
            Sum { matrix: Some(matrix.clone()), target: 0.0.into(), weight, ..sum.clone() },
        ))
    };
    // The bounds on (Bd)ⱼ, and the slope's part that is linear in it.
    let (lower, upper, linear): (_, _, Values) = match sum.curve {
        Curve::Square | Curve::Power | Curve::Entropy | Curve::Kl | Curve::Own(_) => (0.0, 0.0, 0.0.into()),
        Curve::NegLog | Curve::InversePower | Curve::Root => (0.0, INFINITY, 0.0.into()),
        Curve::Poisson => (0.0, INFINITY, weight),
        Curve::Exp => (-INFINITY, 0.0, 0.0.into()),
        Curve::Huber => {
            absolute(weight.zip(&sum.parameter, |weight, delta| weight * delta));
            (-INFINITY, INFINITY, 0.0.into())
        }
        Curve::Logistic => {
            absolute(weight.zip(&sum.target, |weight, label| 0.5 * weight * label.abs()));
            (-INFINITY, INFINITY, weight.zip(&sum.target, |weight, label| -0.5 * weight * label))
        }
    };
    let mut coefficients =
        crate::backend::cpu::product(&matrix, crate::backend::Product::Transposed, &linear.to_vec(len));
    coefficients.resize(rays.variables, 0.0);
    rays.terms.push(Kind::Linear { coefficients: coefficients.into() });
    let [lower, upper] = [(lower, -INFINITY), (upper, INFINITY)]
        .map(|(bound, none)| sum.weight.map(|weight| if weight == 0.0 { none } else { bound }));
    rays.constraints.push(Constraints { matrix, lower, upper });
}
