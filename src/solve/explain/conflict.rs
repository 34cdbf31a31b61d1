//! Finds an irreducible infeasible set of rows, and the least change of the rows' bounds that leaves a feasible problem.
//!
//! The least error of the rows, under weights that break ties, has an extreme Farkas vector as its multipliers. Its rows and
//! bounds are irreducible together (Gleeson and Ryan 1990). A deletion filter then drops any row that other bounds can stand
//! in for (Chinneck and Dravnieks 1991).

use std::collections::HashMap;

use crate::backend::Product;
use crate::backend::cpu::product;
use crate::error::Result;
use crate::geometry::{combination, dot};
use crate::halt::Halt;
use crate::method::Point;
use crate::method::accuracy::EXACT;
use crate::method::linalg::saddle::{Hessian, Triangle};
use crate::problem::{Block, Constraints, Csr, Matrix, Problem, Shape, Values, limits};
use crate::solve::certificate::farkas_duals;
use crate::solve::diagnose::{self, elastic};
use crate::solve::presolve::BoundedTerms;
use crate::solve::rewrite::{Duals, Extension, Rewriting, Scaling, ScalingMode, centre, identity};
use crate::solve::units::{Outliers, Units, row_lengths};
use crate::solve::{Settings, auxiliary};

/// A number from 0 to 1 that falls in step with no pattern.
fn scattered(index: usize) -> f64 {
    (crate::storage::scramble(index as u64) >> 11) as f64 / (1u64 << 53) as f64
}

/// Rows without an objective. The first `members` of them are the user's, and the others always hold.
#[derive(Clone)]
struct Rows {
    problem: Problem,
    members: Vec<usize>,
}

/// The same rows on a box, with the variables whose columns are equal as one, and without those that are in no row.
fn merged(problem: Problem) -> Problem {
    let [rows] = &problem.constraints[..] else { return problem };
    if !problem.is_on_a_box() {
        return problem;
    }
    let (flipped, (lower, upper)) = (rows.matrix.transposed(), limits(&problem.blocks));
    let (columns, mut places) = (flipped.sparse_rows(), HashMap::new());
    let (mut kept, mut bounds) = (Csr::with_width(rows.rows()), [Vec::new(), Vec::new()]);
    for i in (0..problem.variables).filter(|&i| i == 0 || !columns.span(i).is_empty()) {
        let key = (
            &columns.indices[columns.span(i)],
            bytemuck::cast_slice::<_, u64>(&columns.values[columns.span(i)]),
        );
        let place = *places.entry(key).or_insert_with(|| {
            kept.push_row(columns.row(i));
            bounds.iter_mut().for_each(|side| side.push(0.0));
            kept.rows() - 1
        });
        bounds[0][place] += lower.at(i);
        bounds[1][place] += upper.at(i);
    }
    let (n, [lower, upper]) = (kept.rows(), bounds.map(Values::compact));
    let constraints = vec![Constraints { matrix: Matrix::sparse(kept.transposed()), ..rows.clone() }];
    Problem {
        constraints,
        ..Problem::on_blocks(n, vec![Block { range: 0..n, shape: Shape::Box { lower, upper } }])
    }
}

impl Rows {
    fn group(&self) -> &Constraints {
        &self.problem.constraints[0]
    }

    /// With the members at these places only.
    fn only(&self, places: &[usize]) -> Self {
        let Constraints { matrix, lower, upper } = self.group();
        let rows = Vec::from_iter(places.iter().copied().chain(self.members.len()..matrix.nrows()));
        let own = Constraints {
            matrix: matrix.select_rows(&rows),
            lower: lower.select(&rows),
            upper: upper.select(&rows),
        };
        let members = places.iter().map(|&place| self.members[place]).collect();
        Self { problem: merged(Problem { constraints: vec![own], ..self.problem.clone() }), members }
    }

    /// The point of least error, and the Farkas vector if there is a proof.
    fn farkas(&self, halt: &Halt) -> Option<Point> {
        let weight = |row: usize| self.members.get(row).map_or(0.0, |&member| 1.0 + scattered(member));
        diagnose::farkas(&self.problem, &weight, halt)
    }

    /// The places of the members whose multipliers are above this share of the largest.
    fn support(&self, y: &[f64], share: f64) -> Vec<usize> {
        let largest = y.iter().fold(0.0, |most, y| y.abs().max(most));
        (0..self.members.len()).filter(|&place| y[place].abs() > share * largest).collect()
    }

    /// The members for which a point is found that meets all the others. It is the point of least error, moved within its
    /// Dikin ellipsoid so that the one row takes all of that error.
    fn plainly_needed(&self, Point { x, y, .. }: &Point, halt: &Halt) -> Vec<usize> {
        let (Constraints { matrix, lower, upper }, (floor, ceiling)) =
            (self.group(), limits(&self.problem.blocks));
        let room = |i: usize| (x[i] - floor.at(i)).min(ceiling.at(i) - x[i]).min(1.0 + x[i].abs());
        let free = Vec::from_iter((0..x.len()).filter(|&i| room(i) > EXACT));
        let sizes = Vec::from_iter(free.iter().map(|&i| room(i)));
        let metric = (identity(free.len()), sizes.iter().map(|size| size.powi(-2)).collect());
        let hessian = Hessian { products: vec![metric], ..Hessian::default() };
        let triangle =
            || Triangle::new(&hessian, &matrix.sparse_rows().with_columns(&free), &sizes, 1.0, halt);
        let saddle =
            self.problem.is_on_a_box().then(|| triangle().factorise(1e-10, true, f64::INFINITY, halt));
        let Some(saddle) = saddle.flatten() else { return Vec::new() };
        let misses = |x: &[f64]| {
            let values = product(matrix, Product::Plain, x).into_iter().enumerate();
            Vec::from_iter(values.map(|(row, value)| value.clamp(lower.at(row), upper.at(row)) - value))
        };
        let (first, lengths) = (misses(x), row_lengths(matrix, &x[..].into()));
        let is_needed = |place: usize| {
            let mut changes = first.clone();
            changes[place] -= dot(y, &first) / y[place];
            let mut step = saddle.target(vec![0.0; free.len()].into_iter().chain(changes));
            saddle.solve(&mut step);
            let mut moved = x.clone();
            free.iter().enumerate().for_each(|(node, &i)| moved[i] += saddle.value(&step, node));
            Values::confine(&mut moved, [&floor, &ceiling]);
            let is_met = |(row, miss): (usize, &f64)| row == place || miss.abs() <= EXACT * lengths[row];
            !halt.is_due() && misses(&moved).iter().enumerate().all(is_met)
        };
        let found =
            crate::parallel::map(self.members.len(), |place| is_needed(place).then_some(self.members[place]));
        found.into_iter().flatten().collect()
    }

    /// The irreducible rows with their Farkas vector.
    fn filtered(mut self, halt: &Halt) -> Option<(Self, Point)> {
        let (mut point, mut needed) = (self.farkas(halt)?, std::collections::HashSet::new());
        'shrunk: loop {
            for support in [1e3 * EXACT, 1e-2 * EXACT].map(|share| self.support(&point.y, share)) {
                let fewer = (support.len() < self.members.len()).then(|| self.only(&support));
                if let Some(found) = fewer.and_then(|fewer| fewer.farkas(halt).map(|point| (fewer, point))) {
                    (self, point) = found;
                    continue 'shrunk;
                }
            }
            needed.extend(self.plainly_needed(&point, halt));
            let mut doubtful = Vec::from_iter(
                (0..self.members.len()).filter(|&place| !needed.contains(&self.members[place])),
            );
            crate::order::sort_by_number(&mut doubtful, |&place| point.y[place].abs());
            // The results are taken in order, so they do not depend on how many run side by side.
            for wave in doubtful.chunks(crate::parallel::threads()).take_while(|_| !halt.is_due()) {
                let without = |k: usize| {
                    let fewer =
                        self.only(&Vec::from_iter((0..self.members.len()).filter(|&place| place != wave[k])));
                    (fewer.group().rows() > 0)
                        .then(|| fewer.farkas(&halt.apart()))?
                        .map(|found| (fewer, found))
                };
                for (&place, found) in wave.iter().zip(crate::parallel::map(wave.len(), without)) {
                    let Some(found) = found else {
                        needed.insert(self.members[place]);
                        continue;
                    };
                    (self, point) = found;
                    continue 'shrunk;
                }
            }
            return Some((self, point));
        }
    }

    /// The change of each member's bounds, in the problem's own units, whose absolute values have the least sum.
    fn least_change(&self, halt: &Halt) -> Option<Vec<f64>> {
        let (Constraints { matrix, lower, upper }, count) = (self.group(), self.members.len());
        let solve = |cost: &dyn Fn(usize) -> f64| {
            let (mut extension, rows) = (Extension::new(&self.problem), matrix.sparse_rows());
            let first = extension.add(Shape::orthant(), 2 * count);
            extension.costs.extend((0..2 * count).map(|k| (first + k, cost(k))));
            for row in 0..rows.rows() {
                let halves =
                    [(first + row, -1.0), (first + count + row, 1.0)].into_iter().filter(|_| row < count);
                extension.range(rows.row(row).chain(halves), lower.at(row), upper.at(row));
            }
            let program = extension.apply(Problem { constraints: Vec::new(), ..self.problem.clone() });
            let solution =
                auxiliary(&program, &Settings { tolerance: 10.0 * EXACT, ..Settings::default() }, halt)?;
            let (up, down) = solution.x.as_slice()[first..].split_at(count);
            (solution.certificate.error() <= 1e3 * EXACT).then(|| combination(1.0, up, -1.0, down))
        };
        let (spread, total) =
            (solve(&|_| 1.0)?, |changes: &[f64]| changes.iter().map(|own| own.abs()).sum::<f64>());
        // Among equal sums, a vertex changes the fewest rows.
        let vertex = solve(&|k| 1.0 + 1e-2 * scattered(k))
            .filter(|own| total(own) <= (1.0 + 1e3 * EXACT) * total(&spread));
        let mut changes = vertex.unwrap_or(spread);
        let least = 1e2 * EXACT * total(&changes);
        changes.iter_mut().filter(|own| own.abs() <= least).for_each(|own| *own = 0.0);
        Some(changes)
    }
}

/// What shows an infeasible problem to be so, and what would mend it.
#[derive(Default)]
pub(super) struct Findings {
    /// The multipliers of an irreducible set of rows, with those of the bounds and the totals that go with them.
    pub farkas: Option<Duals>,
    /// How far each row's bounds have to move.
    pub changes: Option<Vec<f64>>,
}

pub(super) fn search(given: &Problem, halt: &Halt) -> Result<Findings> {
    let lifted = BoundedTerms::of(given, true, halt)?.map_or_else(|| given.clone(), |own| own.1);
    let (mut bare, count) = (elastic::feasibility(&lifted), given.rows() + given.bounded.len());
    if count == 0 || bare.is_implicit() {
        return Ok(Findings::default());
    }
    let blocks = Vec::from_iter(bare.constraints.iter().map(|rows| rows.matrix.clone()));
    let (lower, upper): (Vec<f64>, Vec<f64>) = bare.row_bounds().map(<(f64, f64)>::from).unzip();
    let matrix = Matrix::stacked(&blocks, bare.variables, &[]);
    bare.constraints = vec![Constraints { matrix, lower: lower.into(), upper: upper.into() }];
    let all = Rows { problem: merged(bare.clone()), members: (0..count).collect() };
    let units = Units::of(&all.problem, Outliers::StandForInfinity, halt);
    let (scaling, problem) = Scaling::of(&all.problem, &units, ScalingMode::Full);
    let in_own_units = |(rows, point): (Rows, Point)| {
        let mut y = vec![0.0; bare.rows()];
        rows.members.iter().copied().chain(count..y.len()).zip(point.y).for_each(|(row, own)| y[row] = own);
        // A row that was not shown to be idle stays in the set, however small its multiplier.
        let y = scaling.back(Point::new(vec![0.0; all.problem.variables], y)).y;
        let mut duals = farkas_duals(&bare, &centre(&bare), y);
        let sizes = row_lengths(&bare.constraints[0].matrix.transposed(), &duals.y[..].into());
        let sizes = sizes.into_iter().chain(std::iter::repeat(0.0));
        duals
            .reduced
            .iter_mut()
            .zip(sizes)
            .filter(|(own, size)| own.abs() <= 1e2 * EXACT * size)
            .for_each(|own| *own.0 = 0.0);
        rows.members
            .iter()
            .for_each(|&row| duals.y[row] += if duals.y[row] == 0.0 { f64::MIN_POSITIVE } else { 0.0 });
        duals.y.truncate(count);
        duals.reduced.truncate(given.variables);
        duals
    };
    let farkas = Rows { problem, members: all.members.clone() }.filtered(halt).map(in_own_units);
    Ok(Findings { farkas, changes: all.least_change(halt) })
}
