//! The canonical form of the objective. None of this changes a variable or a multiplier.

use crate::backend::Product;
use crate::backend::cpu::product;
use crate::parallel;
use crate::problem::{Csr, Curve, Kind, Kink, Layout, Matrix, PiecewiseLinear, Problem, Sum, Target, Values};
use crate::solve::certificate::sum_at;

pub(super) fn as_pinball_losses(problem: &mut Problem) {
    for term in &mut problem.nonsmooth {
        if let Some(own) = PiecewiseLinear::of(term) {
            *term = own.into_term(term.1.matrix.take());
        }
    }
}

/// A problem of rules is to do without an epigraph, and then keeps one term of Bx. So a norm becomes one group, and beside groups each kink
/// of Bx becomes a group of its own and a cost.
pub(super) fn as_groups(problem: &mut Problem) {
    let is_of_groups =
        |(kink, sum): &(Kink, Sum)| matches!(kink, Kink::Groups | Kink::Norm) && sum.matrix.is_some();
    let matrices = Vec::from_iter(problem.nonsmooth.iter().flat_map(|term| &term.1.matrix));
    let has_several_rules = matrices.len() > 1 && matrices.iter().any(|matrix| matrix.rule().is_some());
    if !(problem.is_implicit() || has_several_rules) || !problem.nonsmooth.iter().any(is_of_groups) {
        return;
    }
    for term in &mut problem.nonsmooth {
        let Some(matrix) = term.1.matrix.clone() else { continue };
        if let Some(PiecewiseLinear { at, below, above }) = PiecewiseLinear::of(term) {
            let [means, weight] =
                [1.0, -1.0].map(|sign| above.zip(&below, |above, below| 0.5 * (above + sign * below)));
            if !means.are(0.0) {
                let costs = product(&matrix, Product::Transposed, &means.to_vec(matrix.nrows()));
                problem.terms.push(Kind::Linear { coefficients: costs.into() });
                problem.offset -= means.zip(&at, |mean, at| mean * at).sum(matrix.nrows());
            }
            let parameter = Vec::from_iter((0..matrix.nrows()).map(|row| row as f64)).into();
            *term = (Kink::Groups, Sum { parameter, weight, target: at, ..term.1.clone() });
        } else if matches!(term.0, Kink::Norm) {
            (term.0, term.1.parameter) = (Kink::Groups, 0.0.into());
        }
    }
}

/// The objective as it is put together anew. A smooth term keeps the index of the user's that it came from.
struct Objective<'a> {
    problem: &'a Problem,
    terms: Vec<(Kind, Option<usize>)>,
    nonsmooth: Vec<(Kink, Sum)>,
    offset: f64,
}

pub(super) fn simplify(problem: &mut Problem) {
    let mut new = Objective { problem, terms: Vec::new(), nonsmooth: Vec::new(), offset: problem.offset };
    for (place, term) in problem.terms.iter().enumerate() {
        new.add(term.clone(), problem.origin.term_indices.get(place).copied());
    }
    new.separate_a_diagonal();
    problem.nonsmooth.iter().cloned().for_each(|term| new.add_nonsmooth(term));
    new.drop_unreachable_kinks();
    let Objective { terms, nonsmooth, offset, .. } = new;
    problem.origin.term_indices = terms.iter().map_while(|term| term.1).collect();
    (problem.terms, problem.nonsmooth, problem.offset) =
        (terms.into_iter().map(|term| term.0).collect(), nonsmooth, offset);
}

impl Objective<'_> {
    fn add(&mut self, mut term: Kind, index: Option<usize>) {
        if let Kind::Sum(sum) = &mut term {
            if sum.weight.are(0.0) {
                return;
            }
            sum.weight = sum.weight.compacted();
            if let Some((separable, costs, constant)) = separable(self.problem, sum) {
                (*sum, self.offset) = (separable, self.offset + constant);
                costs.into_iter().for_each(|coefficients| self.add(Kind::Linear { coefficients }, index));
            }
        }
        let n = self.problem.variables;
        match self.terms.iter_mut().find_map(|(earlier, _)| Some((merged(earlier, &term, n)?, earlier))) {
            Some((both, earlier)) => *earlier = both,
            None => self.terms.push((term, index)),
        }
    }

    /// A diagonal Q is a sum of squares.
    fn separate_a_diagonal(&mut self) {
        let n = self.problem.variables;
        let diagonal = |term: &Kind| {
            let Kind::Quadratic { matrix, weight } = term else { return None };
            let mut entries = vec![0.0; n];
            for (row, entry) in lone_entries(matrix)?.into_iter().enumerate() {
                entries[row] =
                    entry.map_or(Some(0.0), |(col, value)| (col == row).then_some(weight * value))?;
            }
            Some(Values::compact(entries)).filter(|entries| entries.all(|entry| entry >= 0.0))
        };
        if let Some((place, weight)) =
            self.terms.iter().enumerate().find_map(|(k, term)| Some((k, diagonal(&term.0)?)))
        {
            let index = self.terms.remove(place).1;
            self.add(Kind::Sum(Sum::squares(weight)), index);
        }
    }

    fn add_nonsmooth(&mut self, (kink, mut sum): (Kink, Sum)) {
        let n = self.problem.variables;
        if sum.weight.are(0.0) {
            return;
        }
        if let Some(selection) = Selection::of(&sum, n).filter(|_| kink.is_a_sum()) {
            let (degree, factors) = (if let Kink::Root(p) = kink { p } else { 1.0 }, &selection.factors);
            self.offset += kink.value_at_zero(&selection.idle, selection.idle_rows);
            let mut own = selection.summands.clone();
            own.target = own.target.zip(factors, |y, factor| y / factor);
            own.weight = own.weight.zip(factors, |weight, factor| weight * factor.abs().powf(degree));
            own.parameter = own
                .parameter
                .zip(factors, |p, factor| if factor < 0.0 && degree == 1.0 { 1.0 - p } else { p });
            sum = selection.spread(&own, n);
        }
        let is_picked =
            |own: &Selection| own.factors.are(1.0) && own.idle_rows == 0 && matches!(kink, Kink::Groups);
        if let Some(selection) = Selection::of(&sum, n).filter(is_picked) {
            sum = selection.spread(&selection.summands, n);
        }
        let joined = |(other, earlier): &(Kink, Sum)| match (other, &kink) {
            (Kink::Linear(_), Kink::Linear(_)) => {
                overlaid(earlier, &sum, n).or_else(|| stacked(earlier, &sum, n))
            }
            (Kink::Root(p), Kink::Root(q)) if p == q => overlaid(earlier, &sum, n),
            (Kink::Groups, Kink::Groups) => joined_groups(earlier, &sum, n),
            _ => None,
        };
        match self.nonsmooth.iter_mut().find_map(|earlier| Some((joined(earlier)?, earlier))) {
            Some((both, earlier)) => earlier.1 = both,
            None => self.nonsmooth.push((kink, sum)),
        }
    }

    /// A term is smooth if the bounds keep each variable on one side of its kink.
    fn drop_unreachable_kinks(&mut self) {
        let (n, (lower, upper)) = (self.problem.variables, self.problem.bounds());
        for term in std::mem::take(&mut self.nonsmooth) {
            let sum = &term.1;
            let is_above = |i: usize| sum.weight.at(i) == 0.0 || lower.at(i) >= sum.target.at(i);
            let is_aside = |i: usize| is_above(i) || upper.at(i) <= sum.target.at(i);
            match PiecewiseLinear::of(&term).filter(|_| sum.matrix.is_none()) {
                Some(own) if (0..n).all(is_aside) => {
                    let slope = |i: usize| if is_above(i) { own.above.at(i) } else { own.below.at(i) };
                    self.offset -= (0..n).map(|i| slope(i) * own.at.at(i)).sum::<f64>();
                    self.add(
                        Kind::Linear { coefficients: Values::compact((0..n).map(slope).collect()) },
                        None,
                    );
                }

                _ => self.nonsmooth.push(term),
            }
        }
    }
}

/// The one entry of each row that has any, unless some have more.
pub(super) fn lone_entries(matrix: &Matrix) -> Option<Vec<Option<(usize, f64)>>> {
    let has_two =
        |row: usize| (0..matrix.ncols()).filter(|&col| matrix.get(row, col) != 0.0).nth(1).is_some();
    let may_be =
        if matrix.is_dense() { !(0..matrix.nrows()).any(has_two) } else { matrix.stored() <= matrix.nrows() };
    let rows = may_be.then(|| matrix.sparse_rows())?;
    let lone = |row: usize| {
        let mut entries = rows.row(row).filter(|entry| entry.1 != 0.0);
        Some(entries.next()).filter(|_| entries.next().is_none())
    };
    (0..rows.rows()).map(lone).collect()
}

/// A sum whose matrix only picks variables and multiplies them by factors, as an identity does.
struct Selection {
    columns: Vec<usize>,
    factors: Values,
    summands: Sum,
    /// The summands of the rows of zeros, and their number.
    idle: Sum,
    idle_rows: usize,
}

impl Selection {
    fn of(sum: &Sum, variables: usize) -> Option<Self> {
        let entries = lone_entries(sum.matrix.as_ref()?)?;
        let (rows, idle): (Vec<usize>, Vec<usize>) = (0..entries.len())
            .filter(|&row| sum.weight.at(row) != 0.0)
            .partition(|&row| entries[row].is_some());
        let (columns, factors): (Vec<usize>, Vec<f64>) = rows.iter().filter_map(|&row| entries[row]).unzip();
        let mut is_taken = vec![false; variables];
        let are_distinct = columns.iter().all(|&col| !std::mem::replace(&mut is_taken[col], true));
        (are_distinct && !rows.is_empty()).then(|| Self {
            columns,
            factors: Values::compact(factors),
            summands: sum.select(&rows),
            idle: sum.select(&idle),
            idle_rows: idle.len(),
        })
    }

    /// A number for each summand, as one for each variable.
    fn place(&self, values: &Values, filler: f64, variables: usize) -> Values {
        let mut all = vec![filler; variables];
        self.columns.iter().enumerate().for_each(|(k, &col)| all[col] = values.at(k));
        Values::compact(all)
    }

    fn spread(&self, summands: &Sum, variables: usize) -> Sum {
        let [parameter, target] =
            [&summands.parameter, &summands.target].map(|values| self.place(values, values.at(0), variables));
        Sum {
            curve: summands.curve,
            parameter,
            matrix: None,
            target,
            weight: self.place(&summands.weight, 0.0, variables),
        }
    }
}

/// The same sum without its matrix, with the costs and the constant that this leaves over.
fn separable(problem: &Problem, sum: &Sum) -> Option<(Sum, Option<Values>, f64)> {
    let (n, selection) = (problem.variables, Selection::of(sum, problem.variables)?);
    let (Selection { factors, columns, .. }, mut own, mut costs) =
        (&selection, selection.summands.clone(), None);
    let mut constant = sum_at(&selection.idle, &0.0.into(), selection.idle_rows);
    if !factors.are(1.0) {
        // A function of a label, or an even one of a residual, passes a sign on to its target.
        let takes_signs =
            sum.curve.edge().is_none() && matches!(sum.curve.target(), Target::Offset | Target::Label);
        own.target = own.target.zip(factors, |y, factor| y * factor.signum());
        let (scaled, [slopes, constants]) = own
            .rescaled(&factors.map(f64::abs))
            .filter(|_| takes_signs || factors.all(|factor| factor > 0.0))?;
        (own, constant) = (scaled, constant + constants.sum(columns.len()));
        costs = (!slopes.are(0.0)).then(|| selection.place(&slopes, 0.0, n));
    }
    let own = selection.spread(&own, n);
    // An edge becomes a bound, which takes a domain with room above it. On a few variables, it would make the others seem dense.
    let fits = own.floor().is_none_or(|floor| {
        let (lower, upper) = problem.bounds();
        let is_within =
            |i: usize| floor.at(i) < upper.at(i) && (floor.at(i) <= lower.at(i) || problem.is_on_a_box());
        2 * columns.len() > n && (0..n).all(is_within)
    });
    (fits && constant.is_finite() && own.weight.all(f64::is_finite)).then_some((own, costs, constant))
}

/// Two terms as one, if they are of a kind.
fn merged(first: &Kind, second: &Kind, variables: usize) -> Option<Kind> {
    match (first, second) {
        (Kind::Linear { coefficients: a }, Kind::Linear { coefficients: b }) => {
            Some(Kind::Linear { coefficients: a.zip(b, |a, b| a + b) })
        }
        (Kind::Quadratic { matrix: a, weight: u }, Kind::Quadratic { matrix: b, weight: v })
            if a.is_the_same_as(b) || a.is_dense() && b.is_dense() && are_the_same(a, b) =>
        {
            Some(Kind::Quadratic { matrix: a.clone(), weight: u + v })
        }
        (Kind::Quadratic { matrix: a, weight: u }, Kind::Quadratic { matrix: b, weight: v })
            if !a.is_implicit() && !b.is_implicit() =>
        {
            Some(Kind::Quadratic { matrix: weighted_sum([(*u, a), (*v, b)]), weight: 1.0 })
        }
        (Kind::Sum(a), Kind::Sum(b))
            if a.curve == b.curve
                && a.parameter.are(b.parameter.at(0))
                && b.parameter.are(a.parameter.at(0)) =>
        {
            // Where weights of both signs cancelled, an edge would go with them.
            overlaid(a, b, variables)
                .filter(|_| [a, b].iter().all(|sum| sum.weight.all(|weight| weight >= 0.0)))
                .map(Kind::Sum)
        }
        _ => None,
    }
}

/// For symmetric matrices, as far as it is worth asking.
fn are_the_same(a: &Matrix, b: &Matrix) -> bool {
    let (a, b) = (a.as_stored(), b.as_stored());
    let (Layout::Dense(a), Layout::Dense(b)) = (a.layout(), b.layout()) else { return false };
    a.lines == b.lines && parallel::all(a.lines, |line| a.line(line) == b.line(line))
}

fn weighted_sum(terms: [(f64, &Matrix); 2]) -> Matrix {
    let order = terms[0].1.nrows().max(terms[1].1.nrows());
    if terms.iter().any(|term| term.1.is_dense()) {
        let mut values = vec![0.0; order * order];
        terms.iter().for_each(|(weight, matrix)| {
            matrix.as_stored().for_each_entry(|i, j, value| values[i * order + j] += weight * value)
        });
        return Matrix::dense(order, order, values).transposed();
    }
    let mut entries = Vec::new();
    terms.iter().for_each(|(weight, matrix)| {
        matrix.for_each_entry(|i, j, value| entries.push((i as u32, j as u32, weight * value)))
    });
    Matrix::sparse(Csr::from_entries(order, order, &entries))
}

/// Two separable sums as one, if they have the same target and parameter wherever both count.
fn overlaid(a: &Sum, b: &Sum, variables: usize) -> Option<Sum> {
    let is_uniform = [a, b]
        .iter()
        .flat_map(|sum| [&sum.weight, &sum.target, &sum.parameter])
        .all(|values| values.count().is_none());
    let each = || 0..if is_uniform { 1 } else { variables };
    let agree = |i: usize| {
        a.weight.at(i) == 0.0
            || b.weight.at(i) == 0.0
            || (a.target.at(i), a.parameter.at(i)) == (b.target.at(i), b.parameter.at(i))
    };
    let pick = |own: &Values, other: &Values| {
        Values::compact(each().map(|i| if a.weight.at(i) == 0.0 { other.at(i) } else { own.at(i) }).collect())
    };
    (a.matrix.is_none() && b.matrix.is_none() && each().all(agree)).then(|| Sum {
        parameter: pick(&a.parameter, &b.parameter),
        target: pick(&a.target, &b.target),
        weight: Values::compact(each().map(|i| a.weight.at(i) + b.weight.at(i)).collect()),
        ..a.clone()
    })
}

/// Two sums of groups' norms as one, unless a variable would be in two groups.
fn joined_groups(a: &Sum, b: &Sum, variables: usize) -> Option<Sum> {
    let count = a.parameter.stored().iter().fold(0.0, |most, group| group.max(most)) + 1.0;
    let later = Sum { parameter: b.parameter.map(|group| group + count), ..b.clone() };
    let are_alike = || a.weight.zip(&b.weight, |a, b| f64::from((a == 0.0) != (b == 0.0))).are(0.0);
    stacked(a, &later, variables)
        .or_else(|| overlaid(a, &later, variables))
        .or_else(|| overlaid(a, b, variables).filter(|_| are_alike()))
}

/// Makes a smooth term of each root whose variables cannot get below their targets.
pub(in crate::solve) fn roots_as_curves(problem: &mut Problem) {
    let lower = problem.bounds().0;
    let is_one_sided = |(kink, sum): &mut (Kink, Sum)| {
        let is_above = |i: usize| sum.weight.at(i) == 0.0 || lower.at(i) >= sum.target.at(i);
        matches!(kink, Kink::Root(_)) && sum.matrix.is_none() && (0..problem.variables).all(is_above)
    };
    let curves = problem
        .nonsmooth
        .extract_if(.., is_one_sided)
        .map(|(_, sum)| Kind::Sum(Sum { curve: Curve::Root, ..sum }));
    problem.terms.extend(curves);
}

/// Two sums with matrices as one.
fn stacked(a: &Sum, b: &Sum, variables: usize) -> Option<Sum> {
    let blocks = [a.matrix.clone()?, b.matrix.clone()?];
    let join = |first: &Values, second: &Values| {
        Values::joined([(first.clone(), blocks[0].nrows()), (second.clone(), blocks[1].nrows())])
    };
    Some(Sum {
        curve: a.curve,
        parameter: join(&a.parameter, &b.parameter),
        matrix: Some(Matrix::stacked(&blocks, variables, &[])),
        target: join(&a.target, &b.target),
        weight: join(&a.weight, &b.weight),
    })
}
