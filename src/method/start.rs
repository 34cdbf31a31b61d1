//! Starting points at which the objective is finite.

use super::primal_dual::Newton;
use super::{Driver, Form, Iterate, Model, Solver, pushed_inside};
use crate::backend::Product;
use crate::backend::cpu::{self, CPU};
use crate::method::accuracy::EXACT;
use crate::problem::{Csr, Equalities, Kind, Matrix, Simplices, Substitution, Sum, Target, Values};

/// An argument within this many roundings of its terms from the edge of its function's domain is on it.
const EDGE_ROUNDINGS: f64 = 256.0;
/// A start on the boundary moves this share of the way to the centre, or less.
const INWARDS: f64 = 0.01;
/// How often a share of the way is quartered before it counts as none.
const MOST_QUARTERINGS: i32 = 16;
/// The least depth that is not the error of the search for the deepest point.
const LEAST_DEPTH: f64 = 1e-8;

/// No starting point was found: this term is infinite at the best one tried.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Infinite {
    pub term: usize,
    /// The row of its matrix at fault, if it has one.
    pub row: Option<usize>,
}

/// The terms with a matrix, each with its index among all terms.
pub(super) fn composites(form: &Form) -> impl Iterator<Item = (usize, &Sum, &Matrix)> {
    form.terms
        .iter()
        .enumerate()
        .filter_map(|(index, term)| term.as_sum().and_then(|sum| Some((index, sum, sum.matrix.as_ref()?))))
}

/// Whether a sum outgrows every line without a square's constant curvature, and so can overflow.
fn is_explosive(Sum { curve, .. }: &Sum) -> bool {
    curve.recession(1.0, 1.0)[1] == f64::INFINITY && curve.edge().is_none() && !curve.is_quadratic()
}

fn row_norms(model: &Model<'_>, matrix: &Matrix) -> Vec<f64> {
    weighted_row_norms(model, matrix, &vec![1.0; matrix.ncols()])
}

fn weighted_row_norms(model: &Model<'_>, matrix: &Matrix, weights: &[f64]) -> Vec<f64> {
    let mut squares = cpu::product(matrix, Product::Squared, weights);
    model.add_up(&mut squares);
    squares.into_iter().map(f64::sqrt).collect()
}

/// Moves to `x`, and returns what keeps the objective from being finite and smooth there.
pub(crate) fn try_point(model: &Model<'_>, iterate: &mut Iterate<'_>, x: &Values) -> Result<(), Infinite> {
    iterate.move_to(x);
    for ((term, sum, matrix), arguments) in composites(model.form).zip(iterate.arguments()) {
        let Some(floor) = sum.floor() else { continue };
        let arguments = model.backend.download(arguments);
        // A sum that cancels to its rounding error is on the edge, whichever sign that error has.
        let squares: Vec<f64> = (0..matrix.ncols()).map(|col| x.at(col).powi(2)).collect();
        let (sizes, rounding) =
            (weighted_row_norms(model, matrix, &squares), EDGE_ROUNDINGS * model.backend.traits().epsilon);
        let mut rows = (0..arguments.len())
            .filter(|&row| arguments[row] <= floor.at(row) + rounding * sizes[row])
            .peekable();
        // A row of zeros stays on the edge for ever, which is harmless if φ has a limit there.
        let norms = rows.peek().map(|_| row_norms(model, matrix)).unwrap_or_default();
        if let Some(row) = rows.find(|&row| norms[row] > 0.0 || !sum.is_finite_at_zero(row)) {
            return Err(Infinite { term, row: Some(row) });
        }
    }
    if iterate.value().get().is_finite() {
        return Ok(());
    }
    let may_be_infinite = |term: &Kind| term.as_sum().map_or(matches!(term, Kind::Custom(_)), is_explosive);
    Err(Infinite { term: model.form.terms.iter().position(may_be_infinite).unwrap_or(0), row: None })
}

/// Moves to the first of `from` + share·(`to` − `from`) that will do, for ever smaller shares.
fn approach(
    model: &Model<'_>,
    iterate: &mut Iterate<'_>,
    from: &Values,
    to: &Values,
    share: f64,
) -> Result<(), Infinite> {
    let mut attempt = |k: i32| {
        try_point(model, iterate, &from.zip(to, |from, to| from + share * 0.25f64.powi(k) * (to - from)))
    };
    (0..MOST_QUARTERINGS).find_map(|k| attempt(k).ok()).map_or_else(|| attempt(MOST_QUARTERINGS), Ok)
}

/// Moves strictly inside the domain: to `given` or near it, or else to a central point.
pub(crate) fn interior(
    model: &Model<'_>,
    iterate: &mut Iterate<'_>,
    given: Option<&Values>,
) -> Result<(), Infinite> {
    let (form, centre) = (model.form, model.form.centre());
    if let Some(given) = given {
        let inside = form.has_inside(given);
        if (inside && try_point(model, iterate, given).is_ok())
            || approach(model, iterate, given, &centre, INWARDS).is_ok()
        {
            return Ok(());
        }
    }
    let first = tempered(model, iterate, centre.clone());
    let first = deflated(model, iterate, first);
    let fault = match try_point(model, iterate, &first) {
        Ok(()) => return Ok(()),
        Err(fault) => fault,
    };
    if model.is_split() {
        return Err(Infinite { row: None, ..fault });
    }
    if fault.row.is_none() || !form.oracles.is_empty() || form.matrices().any(Matrix::is_implicit) {
        return Err(fault);
    }
    approach(model, iterate, &deepest_point(model).ok_or(fault)?, &centre, 0.25)
}

/// Draws a box's centre towards its point nearest the origin while that cuts the objective
/// sharply: Newton's method needs an iteration for every factor of e in an exponential, and finds
/// no curvature at all where a logistic loss is saturated.
fn tempered(model: &Model<'_>, iterate: &mut Iterate<'_>, mut centre: Values) -> Values {
    let form = model.form;
    let worthwhile_cut = |sum: &Sum| match sum.curve.target() {
        Target::Label => Some(1.5),
        _ => is_explosive(sum).then_some(100.0),
    };
    let cut = composites(form).filter_map(|(_, sum, _)| worthwhile_cut(sum)).reduce(f64::min);
    let is_box = form.simplices.is_none() && form.cones.is_empty() && form.oracles.is_empty();
    let Some(cut) = cut.filter(|_| is_box) else { return centre };
    let nearest = form.nearest_to_origin();
    let mut value_at = |x: &Values| {
        iterate.move_to(x);
        iterate.value().get()
    };
    let mut value = value_at(&centre);
    for _ in 0..20 {
        let closer = centre.zip(&nearest, |x, nearest| nearest + 0.25 * (x - nearest));
        let lesser = value_at(&closer);
        if value.is_finite() && cut * lesser.abs() >= value {
            break;
        }
        (centre, value) = (closer, lesser);
    }
    centre
}

/// Brings an objective that is astronomical down by Polyak's steps on its logarithm, which is nearly linear there.
fn deflated(model: &Model<'_>, iterate: &mut Iterate<'_>, first: Values) -> Values {
    /// Newton's method would need some thirty iterations from this value. The steps aim at its root.
    const ASTRONOMICAL: f64 = 1e12;
    let form = model.form;
    if form.is_quadratic() || form.simplices.is_some() || !form.oracles.is_empty() || model.is_split() {
        return first;
    }
    let (mut x, mut best) = (first.clone(), (f64::INFINITY, first));
    for _ in (0..MOST_QUARTERINGS.pow(2)).take_while(|_| !model.halt.is_due()) {
        iterate.move_to(&x);
        let value = iterate.value().get();
        best = if value < best.0 { (value, x.clone()) } else { best };
        if !(ASTRONOMICAL..f64::INFINITY).contains(&value) {
            break;
        }
        iterate.evaluate();
        let inside = |i: usize, x: f64| pushed_inside(x, form.lower.at(i), form.upper.at(i), INWARDS);
        let mut slopes = model.backend.to_vec(&iterate.gradient);
        form.cones.iter().for_each(|cone| slopes[cone.0.clone()].fill(0.0));
        for (i, slope) in slopes.iter_mut().enumerate() {
            *slope = if inside(i, x.at(i) - slope.signum()) == x.at(i) { 0.0 } else { *slope / value };
        }
        let step = (value / ASTRONOMICAL.sqrt()).ln() / cpu::dot(&slopes, &slopes);
        x = (0..form.variables).map(|i| inside(i, x.at(i) - step * slopes[i])).collect::<Vec<_>>().into();
    }
    best.1
}

/// The point of the domain at which the terms' arguments are furthest above their floors, from the
/// linear program: maximise τ ≤ 1 subject to (Bx)ⱼ − τ‖Bⱼ‖ − sⱼ = floorⱼ and s ≥ 0.
fn deepest_point(model: &Model<'_>) -> Option<Values> {
    let (form, variables) = (model.form, model.form.variables);
    // An l1-ball is a simplex over x = p − q.
    let halves = form.radius.map(|radius| {
        (Substitution::signed_halves(variables), Simplices::new(&[2 * variables], vec![radius]))
    });
    let (n, lower) = if halves.is_some() { (2 * variables, &0.0.into()) } else { (variables, &form.lower) };
    let (mut rows, mut rhs) = (Csr::with_width(0), Vec::new());
    for (_, sum, matrix) in composites(form) {
        let Some(floor) = sum.floor() else { continue };
        let matrix = &halves.as_ref().map_or_else(|| matrix.clone(), |halves| halves.0.matrix(matrix));
        let (entries, norms) = (matrix.sparse_rows(), row_norms(model, matrix));
        for row in (0..norms.len()).filter(|&row| norms[row] > 0.0 && floor.at(row).is_finite()) {
            let scaled = entries.row(row).map(|(col, value)| (col, value / norms[row]));
            rows.push_row(scaled.chain([(n, -1.0), (n + 1 + rhs.len(), -1.0)]));
            rhs.push(floor.at(row) / norms[row]);
        }
    }
    let slacks = rhs.len();
    for (block, total) in
        form.simplices.iter().chain(halves.iter().map(|halves| &halves.1)).flat_map(Simplices::blocks)
    {
        rows.push_row(block.map(|col| (col, 1.0)));
        rhs.push(total);
    }
    rows.cols = n + 1 + slacks;
    let extended = |values: &Values, depth: f64, slack: f64| {
        Values::from([values.to_vec(n), vec![depth], vec![slack; slacks]].concat())
    };
    let program = Form {
        lower: extended(lower, f64::NEG_INFINITY, 0.0),
        upper: extended(&form.upper, 1.0, f64::INFINITY),
        cones: form.cones.clone(),
        equalities: Some(Equalities { matrix: Matrix::sparse(rows), rhs }).filter(|_| slacks > 0),
        ..Form::orthant(n + 1 + slacks, vec![Kind::Linear { coefficients: extended(&0.0.into(), -1.0, 0.0) }])
    };
    let program = Model::new(CPU, &program, model.halt);
    let mut newton = Newton::new(&program, None).ok()?;
    Driver::inner(EXACT, model.halt).converge(&mut newton);
    let mut x = newton.point().x;
    (x[n] > LEAST_DEPTH).then(|| {
        x.truncate(n);
        model.rescale(&mut x);
        halves.iter().fold(x, |x, halves| halves.0.expand(&x)).into()
    })
}

/// Moves to `given`, or to a point of the simplices with few non-zero entries: evenly spaced
/// ones, and as many more as it takes for the objective to be finite.
pub(crate) fn sparse(
    model: &Model<'_>,
    iterate: &mut Iterate<'_>,
    given: Option<&Values>,
    mut count: usize,
) -> Result<(), Infinite> {
    let form = model.form;
    if given.is_some_and(|given| !form.repels_bounds() && try_point(model, iterate, given).is_ok()) {
        return Ok(());
    }
    let simplices = form.simplices.as_ref().filter(|_| given.is_none() && !form.repels_bounds());
    while let Some(simplices) = simplices.filter(|_| count < form.all_variables()) {
        let mut x = vec![0.0; form.variables];
        for (index, (block, total)) in simplices.blocks().enumerate() {
            let chosen = (count * block.len()).div_ceil(form.all_variables());
            let weight = total / model.total(chosen as f64);
            // Simplices are often alike, so each takes other positions than the one before.
            let place = |k: usize| ((2 * k + 1) * block.len() / (2 * chosen) + index) % block.len();
            (0..chosen).for_each(|k| x[block.start + place(k)] = weight);
        }
        cover_sparse_rows(model, &mut x);
        if try_point(model, iterate, &x.into()).is_ok() {
            return Ok(());
        }
        count *= 8;
    }
    interior(model, iterate, given)
}

/// Brings in a variable for each row of a sparse term that would else be on the edge of its domain.
fn cover_sparse_rows(model: &Model<'_>, x: &mut [f64]) {
    let share = x.iter().copied().fold(0.0, f64::max);
    for (_, _, matrix) in composites(model.form).filter(|term| term.1.floor().is_some() && term.2.is_sparse())
    {
        let (rows, mut is_changed) = (matrix.sparse_rows(), false);
        for row in 0..rows.rows() {
            if rows.row(row).all(|(col, entry)| x[col] * entry <= 0.0)
                && let Some((col, _)) = rows.row(row).max_by(|a, b| a.1.total_cmp(&b.1))
            {
                (x[col], is_changed) = (share, true);
            }
        }
        if is_changed {
            model.rescale(x);
        }
    }
}

/// Moves to `given`, or to the point of a box or a ball at which every variable rests nearest to its kink
/// or to zero. If the objective is infinite there, it moves inside.
pub(crate) fn resting(
    model: &Model<'_>,
    iterate: &mut Iterate<'_>,
    given: Option<&Values>,
) -> Result<(), Infinite> {
    let form = model.form;
    let rest = || {
        let wanted = form.piecewise.as_ref().map_or(0.0.into(), |piecewise| piecewise.at.clone());
        wanted.zip(&form.lower, f64::max).zip(&form.upper, f64::min)
    };
    if !form.repels_bounds() && try_point(model, iterate, &given.cloned().unwrap_or_else(rest)).is_ok() {
        return Ok(());
    }
    interior(model, iterate, given)
}
