//! Newton's step on the Lagrangian in some of the variables, by conjugate gradients.
//!
//! Its Hessian is BᵀWB + Q + D. Rows, and kinks of Bx, enter as penalties that hold them near where they are.

use super::bound::{Gap, Site};
use super::dual::Multipliers;
use super::estimate::lengths_of_terms;
use super::estimate::raise_to_columns;
use super::objective::{Composite, curvatures, quadratics, separable};
use super::rows::{image, with_multipliers};
use crate::backend::Product;
use crate::backend::cpu::CPU;
use crate::backend::cpu::{dot, multiply_add};
use crate::method::Scores;
use crate::parallel::{self, GRAIN};
use crate::problem::{Kind, Kink, Matrix, Problem, Shape, Substitution};
use crate::solve::units::row_lengths;

/// Columns that nearly cancel give an isolated eigenvalue, which takes a few dozen steps to stand out.
const MOST_STEPS: usize = 50;
/// The most free variables to project out. Conjugate gradients then end within their steps.
const MOST_PROJECTED: usize = 16;
/// The columns that move are copied if they are at most one in this many.
const COPIED_SHARE: usize = 4;

/// A variable that may move, with the Lagrangian's slope in it and its room below and above.
struct Movable {
    index: usize,
    slope: f64,
    room: [f64; 2],
}

/// The Hessian in a subset of the variables that holds all the movable ones.
struct Hessian<'a> {
    problem: &'a Problem,
    kept: Vec<usize>,
    /// Each B or A, with its W.
    factors: Vec<(Matrix, Vec<f64>)>,
    quadratics: Vec<(Matrix, f64)>,
    scores: &'a [Scores<'a>],
    separable: Vec<f64>,
    diagonal: Vec<f64>,
    /// The rounding of each slope.
    noise: Vec<f64>,
}

impl Hessian<'_> {
    fn multiply(&self, direction: &[f64], out: &mut [f64]) {
        let separable = &self.separable;
        parallel::for_chunks(out, GRAIN, |first, out| {
            let entries = direction[first..].iter().zip(&separable[first..]);
            out.iter_mut().zip(entries).for_each(|(out, (own, entry))| *out = own * entry)
        });
        for (matrix, weights) in &self.factors {
            multiply_add(
                matrix,
                Product::Transposed,
                1.0,
                &weighted_image(self.problem, matrix, weights, direction),
                out,
            );
        }
        for scores in self.scores {
            let all = Substitution::subset(self.problem.variables, self.kept.clone()).expand(direction);
            let mut product = CPU.zeros(all.len());
            scores.add_hessian_product(&CPU.vector(all), &mut product);
            let product = CPU.download(&product);
            out.iter_mut().zip(&self.kept).for_each(|(out, &i)| *out += product[i]);
        }
        self.quadratics
            .iter()
            .for_each(|(matrix, weight)| multiply_add(matrix, Product::Plain, *weight, direction, out));
    }

    /// A step within the variables' room, and the fall of the quadratic model along it. It ends once the fall
    /// is `enough`, or what is left of the slopes is rounding.
    fn descend(&self, movable: &[Movable], enough: f64) -> (Vec<f64>, f64) {
        let (problem, noise, n) = (self.problem, &self.noise, self.kept.len());
        let mut states = vec![State::default(); n];
        for &Movable { index, slope, room } in movable {
            let k = if n == problem.variables { index } else { self.kept.partition_point(|&i| i < index) };
            // A variable that its own step would take to a bound stays, as in Bertsekas (1982).
            let stays = slope.abs() >= self.diagonal[k] * room[usize::from(slope < 0.0)]
                || !self.diagonal[k].is_normal();
            let inverse = if stays { 0.0 } else { self.diagonal[k].recip() };
            states[k] = State { residual: -slope, inverse, room, step: 0.0 };
        }
        let (mut direction, mut change) = (vec![0.0; n], vec![0.0; n]);
        let (mut length, mut fall, mut last) = (0.0, 0.0, f64::INFINITY);
        for turn in 0..=MOST_STEPS {
            let parts =
                parallel::map_items(states.chunks_mut(GRAIN).zip((0..).step_by(GRAIN)), |(states, first)| {
                    states.iter_mut().zip(first..).fold((0.0, false), |(rate, is_left), (own, k)| {
                        own.advance((length, last == f64::INFINITY), direction[k], change[k]);
                        let is_above_noise = (own.inverse > 0.0) & (own.residual.abs() > noise[k]);
                        (rate + own.residual * (own.residual * own.inverse), is_left | is_above_noise)
                    })
                });
            if turn == MOST_STEPS || !problem.anywhere(parts.iter().any(|part| part.1) && fall <= enough) {
                break;
            }
            let rate = problem.total(parts.iter().map(|part| part.0).sum());
            let limits = parallel::map_items(
                direction.chunks_mut(GRAIN).zip(states.chunks(GRAIN)),
                |(direction, states)| {
                    direction.iter_mut().zip(states).fold(f64::INFINITY, |least, (direction, own)| {
                        *direction = own.residual * own.inverse + rate / last * *direction;
                        least.min(own.limit(*direction))
                    })
                },
            );
            self.multiply(&direction, &mut change);
            let curvature = problem.total(dot(&direction, &change));
            let longest = -problem.greatest(-limits.into_iter().fold(f64::INFINITY, f64::min));
            if problem.anywhere(curvature <= 0.0 || !(rate / curvature).is_finite()) {
                break;
            }
            length = (rate / curvature).min(longest);
            fall += length * (rate - 0.5 * length * curvature);
            last = if length == longest { f64::INFINITY } else { rate };
        }
        (states.iter().map(|own| own.step).collect(), fall)
    }
}

/// A variable in the course of conjugate gradients. One that stays has 0 for the inverse of its curvature.
#[derive(Clone, Default)]
struct State {
    residual: f64,
    inverse: f64,
    room: [f64; 2],
    step: f64,
}

impl State {
    /// The multiple of a direction that takes it to a bound.
    fn limit(&self, direction: f64) -> f64 {
        let room = [self.room[0] + self.step, self.room[1] - self.step][usize::from(direction > 0.0)];
        if direction == 0.0 { f64::INFINITY } else { room / direction.abs() }
    }

    /// Only a step that was cut short can have reached a bound.
    fn advance(&mut self, (length, was_cut): (f64, bool), direction: f64, change: f64) {
        if was_cut && self.limit(direction) <= length {
            self.inverse = 0.0;
        }
        (self.step, self.residual) = (self.step + length * direction, self.residual - length * change);
    }
}

/// W·B·d.
fn weighted_image(problem: &Problem, matrix: &Matrix, weights: &[f64], direction: &[f64]) -> Vec<f64> {
    let mut image = image(problem, matrix, Product::Plain, direction);
    parallel::for_chunks(&mut image, GRAIN, |first, image| {
        image.iter_mut().zip(&weights[first..]).for_each(|(own, weight)| *own *= weight)
    });
    image
}

impl Site<'_> {
    /// W for a term. A kink is stiff while its slope has room to change both ways.
    fn weights(&self, term: &Composite<'_>, slopes: &[f64]) -> Vec<f64> {
        if let Some(groups) = &term.groups {
            return groups.room(slopes).into_iter().map(|room| room.max(0.0) / self.allowance()).collect();
        }
        let Some(piecewise) = &term.piecewise else { return curvatures(term.sum, &term.arguments) };
        let of_kink = |(j, slope): (usize, &f64)| {
            (slope - piecewise.below.at(j)) / self.allowance() * (piecewise.above.at(j) - slope)
        };
        slopes.iter().enumerate().map(of_kink).collect()
    }

    fn hessian(&self, multipliers: &Multipliers, movable: &[Movable]) -> Hessian<'_> {
        let (Self { problem, found, x, .. }, n) = (self, self.x.len());
        let is_few = movable.len() <= MOST_PROJECTED.max(n / COPIED_SHARE) && !problem.is_split();
        let kept: Vec<usize> =
            if is_few { movable.iter().map(|own| own.index).collect() } else { (0..n).collect() };
        let (subset, stiffness) =
            (Substitution::subset(n, kept.clone()), self.rows.stiffness(self.scale, self.allowance()));
        let of_terms = found.composites.iter().zip(&multipliers.slopes);
        let of_terms = of_terms.map(|(term, slopes)| (term.matrix, self.weights(term, slopes), &slopes[..]));
        let of_rows = with_multipliers(problem, &stiffness).zip(with_multipliers(problem, &multipliers.y));
        let of_rows = of_rows.map(|((group, weights), (_, y))| (&group.matrix, weights.to_vec(), y));

        let (mut diagonal, mut terms) =
            (vec![0.0; kept.len()], subset.pull_back(|i| found.gradient[i].abs()));
        let (mut factors, mut squares) = (Vec::new(), Vec::new());
        for (matrix, weights, slopes) in of_terms.chain(of_rows) {
            let matrix = subset.matrix(matrix);
            multiply_add(&matrix, Product::SquaredTransposed, 1.0, &weights, &mut diagonal);
            raise_to_columns(&mut terms, &matrix, slopes);
            factors.push((matrix, weights));
        }
        for (matrix, weight) in quadratics(problem) {
            let (columns, point) = (subset.matrix(matrix).transposed(), x[..].into());
            for (k, length) in row_lengths(&columns, &point).into_iter().enumerate() {
                diagonal[k] += weight * matrix.diagonal_at(kept[k]);
                terms[k] = terms[k].max(weight.abs() * length);
            }
            squares.push((subset.matrix(&columns), weight));
        }
        for scores in &found.scores {
            let mut own = CPU.zeros(n);
            scores.add_diagonal(&mut own);
            let (own, lengths) = (CPU.download(&own), Vec::from_iter(lengths_of_terms(scores, n)));
            for (k, &i) in kept.iter().enumerate() {
                (diagonal[k], terms[k]) = (diagonal[k] + own[i], terms[k].max(lengths[i]));
            }
        }
        // With this much curvature, the rounding of all the slopes gains a fraction of the allowance at most.
        let (noise, count): (Vec<f64>, _) = (
            terms.iter().map(|terms| self.rounding() * terms).collect(),
            problem.total(movable.len() as f64),
        );
        let mut own: Vec<f64> = noise.iter().map(|noise| noise / self.allowance() * noise * count).collect();
        for curvatures in separable(problem).map(|sum| curvatures(sum, x)) {
            own.iter_mut().zip(&kept).for_each(|(own, &i)| *own += curvatures[i]);
        }
        diagonal.iter_mut().zip(&own).for_each(|(diagonal, own)| *diagonal += own);
        Hessian {
            problem,
            kept,
            factors,
            quadratics: squares,
            scores: &found.scores,
            separable: own,
            diagonal,
            noise,
        }
    }

    /// The variables of the boxes that are off their bounds and kinks, or that are pulled off one.
    fn movable(&self, gap: &Gap) -> impl Iterator<Item = Movable> {
        let (Self { problem, found, x, .. }, (lower, upper)) = (self, self.problem.bounds());
        let boxes = problem.blocks.iter().filter(|block| matches!(block.shape, Shape::Box { .. }));
        boxes.flat_map(|block| block.range.clone()).filter_map(move |index| {
            let (mut slope, mut room) =
                (gap.reduced[index], [x[index] - lower.at(index), upper.at(index) - x[index]]);
            if let Some(piecewise) =
                found.piecewise.as_ref().filter(|own| own.below.at(index) < own.above.at(index))
            {
                let offset = x[index] - piecewise.at.at(index);
                if offset != 0.0 {
                    slope = found.gradient[index]
                        + gap.multipliers.coupling[index]
                        + piecewise.slopes(index, x[index])[0];
                }
                let side = usize::from(if offset == 0.0 { slope > 0.0 } else { offset < 0.0 });
                room[side] = room[side].min(offset.abs());
            }
            let rests = x[index] == 0.0 && slope == 0.0 && self.is_shrunk(index);
            (!rests && room[0].min(room[1]) > 0.0 || slope != 0.0 && room[usize::from(slope < 0.0)] > 0.0)
                .then_some(Movable { index, slope, room })
        })
    }

    /// Whether a group or a root may hold a variable at 0.
    fn is_shrunk(&self, index: usize) -> bool {
        let mut sums = self.problem.nonsmooth.iter().filter(|term| !matches!(term.0, Kink::Linear(_)));
        sums.any(|(_, sum)| sum.matrix.is_none() && sum.weight.at(index) > 0.0)
    }

    pub fn has_a_hessian(&self) -> bool {
        !self.problem.terms.iter().any(|term| matches!(term, Kind::Custom(_)))
    }

    /// ½rᵀH⁻¹r: what a Newton step would gain. It is cut short once it is more than the tolerance allows.
    pub fn decrement(&self, gap: &Gap) -> f64 {
        let movable: Vec<Movable> = self.movable(gap).collect();
        if !self.has_a_hessian() || !self.problem.anywhere(!movable.is_empty()) {
            return 0.0;
        }
        self.hessian(&gap.multipliers, &movable).descend(&movable, self.allowance()).1
    }

    /// The change of the multipliers that clears the reduced costs of a few free variables, such as an intercept,
    /// and the rounding that is left of each.
    pub fn projection(&self, gap: &Gap) -> Option<(Multipliers, Vec<(usize, f64)>)> {
        let Self { problem, found, .. } = self;
        let is_bare = |own: &Movable| {
            own.room == [f64::INFINITY; 2]
                && !self.is_shrunk(own.index)
                && separable(problem).all(|sum| sum.weight.at(own.index) == 0.0)
        };
        if !self.has_a_hessian()
            || problem.is_split()
            || found.composites.is_empty()
            || !found.scores.is_empty()
        {
            return None;
        }
        let free: Vec<Movable> = self.movable(gap).filter(is_bare).take(MOST_PROJECTED + 1).collect();
        if !(1..=MOST_PROJECTED).contains(&free.len()) {
            return None;
        }
        let hessian = self.hessian(&gap.multipliers, &free);
        let step = hessian.descend(&free, self.allowance()).0;
        let mut changes =
            hessian.factors.iter().map(|(matrix, weights)| weighted_image(problem, matrix, weights, &step));
        let slopes = changes.by_ref().take(found.composites.len()).collect();
        let y = changes.flatten().map(|change| -change).collect();
        let quadratic = found.quadratic.as_ref().map(|_| {
            let step = Substitution::subset(problem.variables, hessian.kept.clone()).expand(&step);
            let mut slope = vec![0.0; step.len()];
            quadratics(problem)
                .for_each(|(matrix, weight)| multiply_add(matrix, Product::Plain, weight, &step, &mut slope));
            [step, slope]
        });
        let rounding =
            hessian.kept.iter().copied().zip(hessian.noise.iter().map(|noise| 2.0 * noise)).collect();
        Some((Multipliers::new((problem, found), slopes, y, quadratic), rounding))
    }
}
