//! Solves for the variables of a box that nothing couples to any other, and leaves them out.

use super::columns::mark_columns;
use super::subset::{in_variables, without_box_variables};
use crate::method::Point;
use crate::order::ordered;
use crate::problem::{Block, Decay, Kind, Kink, PiecewiseLinear, Problem, Shape, Substitution, Sum};
use crate::solve::certificate::{gradient, value_at};
use crate::solve::rewrite::{Duals, Rewriting};

pub(super) struct Isolated {
    kept: Substitution,
    /// Each one that is left out, with its value and its reduced cost.
    solved: Vec<(usize, f64, f64)>,
}

/// The sums without a matrix, each with whether it is convex and has a minimum wherever its slope changes sign.
fn separable(problem: &Problem) -> impl Iterator<Item = (&Sum, bool)> {
    let is_tame = |sum: &Sum| {
        let is_convex = sum.weight.all(|weight| weight >= 0.0) && sum.curve.is_convex();
        is_convex && sum.curve.decay() != Some(Decay::ToZero)
    };
    let smooth = problem.terms.iter().filter_map(Kind::as_sum).map(move |sum| (sum, is_tame(sum)));
    let nonsmooth = problem.nonsmooth.iter().map(|(kink, sum)| (sum, matches!(kink, Kink::Linear(_))));
    smooth.chain(nonsmooth).filter(|term| term.0.matrix.is_none())
}

fn coupled(problem: &Problem) -> Vec<bool> {
    let is_box = |block: &Block| matches!(block.shape, Shape::Box { .. });
    let mut is_coupled: Vec<bool> =
        problem.blocks.iter().flat_map(|block| block.range.clone().map(|_| !is_box(block))).collect();
    let of_kinks = problem.nonsmooth.iter().flat_map(|(kink, sum)| sum.matrix.iter().chain(kink.factors()));
    let matrices = problem
        .terms
        .iter()
        .filter_map(Kind::matrix)
        .chain(of_kinks)
        .chain(problem.constraints.iter().map(|rows| &rows.matrix));
    matrices.for_each(|matrix| mark_columns(matrix, &mut is_coupled));
    for (sum, _) in separable(problem).filter(|term| !term.1) {
        is_coupled.iter_mut().enumerate().for_each(|(i, own)| *own |= sum.weight.at(i) != 0.0);
    }
    is_coupled
}

/// Each variable's minimiser and reduced cost, by bisection on the bits of x, unless one has none.
fn minimise(own: &Problem, [lower, upper]: [Vec<f64>; 2]) -> Option<[Vec<f64>; 2]> {
    let (smooth, n) = (Problem { nonsmooth: Vec::new(), ..own.clone() }, own.variables);
    let kinks: Vec<_> = own.nonsmooth.iter().filter_map(PiecewiseLinear::of).collect();
    // The subgradient that is nearest to 0.
    let slopes = |x: &[f64]| -> Vec<f64> {
        let side = |i: usize, side: usize| kinks.iter().map(|own| own.slopes(i, x[i])[side]).sum::<f64>();
        let nearest =
            |(i, slope): (usize, f64)| (slope + side(i, 0)).max(0.0) + (slope + side(i, 1)).min(0.0);
        gradient(&smooth, &x.to_vec().into()).into_iter().enumerate().map(nearest).collect()
    };
    let start: Vec<f64> = (0..n).map(|i| 0f64.clamp(lower[i], upper[i])).collect();
    let first = slopes(&start);
    let end = |i: usize| {
        if first[i] == 0.0 {
            start[i]
        } else if first[i] < 0.0 {
            upper[i]
        } else {
            lower[i]
        }
    };
    let mut brackets: Vec<[i64; 2]> =
        (0..n).map(|i| [start[i], end(i)].map(|x| ordered(x.to_bits() as i64))).collect();
    let number = |place: i64| f64::from_bits(ordered(place) as u64);
    while brackets.iter().any(|[near, far]| near.abs_diff(*far) > 1) {
        let middles: Vec<i64> = brackets.iter().map(|[near, far]| near.midpoint(*far)).collect();
        let found = slopes(&middles.iter().copied().map(number).collect::<Vec<_>>());
        for (i, bracket) in brackets.iter_mut().enumerate().filter(|(_, [near, far])| near.abs_diff(*far) > 1)
        {
            bracket[usize::from(found[i] == 0.0 || (found[i] < 0.0) != (first[i] < 0.0))] = middles[i];
        }
    }
    let x: Vec<f64> = brackets.iter().map(|bracket| number(bracket[1])).collect();
    let is_held = |i: usize, slope: f64| x[i] == if slope > 0.0 { lower[i] } else { upper[i] };
    let reduced = slopes(&x)
        .into_iter()
        .enumerate()
        .map(|(i, slope)| if is_held(i, slope) { slope } else { 0.0 })
        .collect();
    x.iter().all(|x| (x * x).is_finite()).then_some([x, reduced])
}

impl Isolated {
    /// That copies the matrices, so it is done only if it rids the problem of a term, or of the boxes among its sets.
    pub fn of(problem: &Problem) -> Option<(Self, Problem)> {
        let is_box = |block: &&Block| matches!(block.shape, Shape::Box { .. });
        let is_mixed = !problem.is_on_a_box() && problem.blocks.iter().any(|block| is_box(&block));
        let is_whole =
            |(kink, sum): &(Kink, Sum)| matches!(kink, Kink::Norm | Kink::Maximum(_)) && sum.matrix.is_none();
        let couples_all = problem.terms.iter().any(Kind::is_opaque) || problem.nonsmooth.iter().any(is_whole);
        if couples_all
            || !is_mixed && separable(problem).all(|(sum, _)| sum.weight.all(|weight| weight != 0.0))
        {
            return None;
        }
        let (n, is_coupled) = (problem.variables, coupled(problem));
        let (kept, others): (Vec<usize>, Vec<usize>) = (0..n).partition(|&i| is_coupled[i]);
        let frees_a_term = separable(problem).any(|(sum, _)| kept.iter().all(|&i| sum.weight.at(i) == 0.0));
        let frees_the_sets = is_mixed
            && problem
                .blocks
                .iter()
                .filter(is_box)
                .all(|block| !is_coupled[block.range.clone()].contains(&true));
        if kept.is_empty() || !(frees_a_term || frees_the_sets) {
            return None;
        }
        let mut own = Problem { constraints: Vec::new(), offset: 0.0, ..problem.clone() };
        own.terms.retain(|term| term.matrix().is_none());
        own.nonsmooth.retain(|(kink, sum)| sum.matrix.is_none() && matches!(kink, Kink::Linear(_)));
        let (own, (lower, upper)) =
            (in_variables(&own, &Substitution::subset(n, others.clone())), problem.bounds());
        let [x, reduced] =
            minimise(&own, [lower, upper].map(|bounds| bounds.select(&others).to_vec(others.len())))?;
        let of_kinks: f64 =
            own.nonsmooth.iter().filter_map(PiecewiseLinear::of).map(|kinks| kinks.value(&x)).sum();
        let value = of_kinks + value_at(&Problem { nonsmooth: Vec::new(), ..own }, &x[..].into());
        // The terms with a matrix have no part in that, since none of their columns is among these.
        let (subset, mut rest) = without_box_variables(problem, &kept);
        rest.offset += Some(value).filter(|value| value.is_finite())?;
        super::terms::simplify(&mut rest);
        let solved =
            others.into_iter().zip(x).zip(reduced).map(|((i, x), reduced)| (i, x, reduced)).collect();
        Some((Self { kept: subset, solved }, rest))
    }
}

impl Rewriting for Isolated {
    fn forward(&self, Point { x, y, .. }: Point) -> Point {
        Point::new(self.kept.pull_back(|i| x[i]), y)
    }

    fn back(&self, point: Point) -> Point {
        let mut x = self.kept.expand(&point.x);
        self.solved.iter().for_each(|&(i, value, _)| x[i] = value);
        Point { x, ..point }
    }

    fn back_ray(&self, ray: Vec<f64>) -> Vec<f64> {
        self.kept.expand(&ray)
    }

    fn back_duals(&self, duals: Duals) -> Duals {
        let mut reduced = self.kept.expand(&duals.reduced);
        self.solved.iter().filter(|_| !duals.is_a_ray).for_each(|&(i, _, cost)| reduced[i] = cost);
        Duals { reduced, ..duals }
    }
}
