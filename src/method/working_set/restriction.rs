//! The problem in the working variables alone.
//!
//! Each is confined to one side of its kink, and in an l1-ball to one sign. So the small problem is
//! smooth, and has only bounds, simplices and rows. A variable that should cross over comes to
//! rest first, and enters again on the other side.

use super::pricing::Prices;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::geometry::combination;
use crate::method::{Form, Iterate, Point, Sizes};
use crate::problem::{Equalities, Kind, Shrinkage, Simplices, Substitution, Sum, Values};

pub(super) struct Restriction {
    /// Under MPI it is whole on every rank. After the working variables comes a ball's slack.
    pub form: Form,
    /// The present point, for this rank's variables.
    pub start: Point,
    /// Whether it has left no variable out.
    pub is_whole: bool,
    /// This rank's working variables, the factor of each, and where the first stands in the form.
    indices: Vec<usize>,
    signs: Vec<f64>,
    first: usize,
    /// Whether all the others are at zero.
    clears_the_rest: bool,
}

/// The terms in the working variables, with the others held at `rest`, up to a constant. An implicit matrix is written out
/// for those, and its `images` at the whole of x save a product.
fn terms(
    (form, x): (&Form, &[f64]),
    subset: &Substitution,
    rest: Option<&[f64]>,
    images: &dyn Fn(usize) -> Vec<f64>,
) -> Vec<Kind> {
    let mut terms = Vec::new();
    for (index, term) in form.terms.iter().enumerate() {
        let mut own = subset.term(term);
        let image = match (term.matrix(), &mut own) {
            (
                Some(whole),
                Kind::Sum(Sum { matrix: Some(part), .. }) | Kind::Quadratic { matrix: part, .. },
            ) if whole.is_implicit() => {
                *part = part.written_out();
                rest.map(|_| {
                    let working = product(part, Product::Plain, &subset.pull_back(|i| x[i]));
                    let working = if term.as_sum().is_some() { working } else { subset.expand(&working) };
                    combination(1.0, &images(index), -1.0, &working)
                })
            }
            (matrix, _) => matrix.zip(rest).map(|(matrix, rest)| product(matrix, Product::Plain, rest)),
        };
        match (own, image) {
            (Kind::Sum(sum), Some(image)) => {
                let target = sum.target.zip(&image.into(), |target, image| target - image);
                terms.push(Kind::Sum(Sum { target, ..sum }));
            }
            (own @ Kind::Quadratic { weight, .. }, Some(image)) => terms.extend([
                own,
                Kind::Linear {
                    coefficients: subset
                        .pull_back(|i| image.get(i).map_or(0.0, |entry| weight * entry))
                        .into(),
                },
            ]),
            (own, _) => terms.push(own),
        }
    }
    terms
}

impl Restriction {
    /// `indices` increase, and meet every simplex.
    pub fn new(prices: &Prices<'_>, iterate: &Iterate<'_>, y: &[f64], indices: Vec<usize>) -> Self {
        let (&Prices { form, x, .. }, len) = (prices, indices.len());
        let rises = |i: usize, from: f64| {
            let [below, above] = prices.slopes(i);
            x[i] > from || (x[i] == from && below + above <= 0.0)
        };
        let sign = |&i: &usize| if form.radius.is_none() || rises(i, 0.0) { 1.0 } else { -1.0 };
        let signs: Vec<f64> = indices.iter().map(sign).collect();
        let subset = Substitution::signed(form.variables, indices.clone(), signs.clone());
        let clears_the_rest = form.simplices.is_some() || form.radius.is_some();
        let rest = (!clears_the_rest).then(|| {
            let mut rest = x.to_vec();
            indices.iter().for_each(|&i| rest[i] = 0.0);
            rest
        });
        let (rest, ranks) = (rest.filter(|rest| rest.iter().any(|&x| x != 0.0)), form.share.ranks);
        let terms = terms((form, x), &subset, rest.as_deref(), &|index| iterate.image(index))
            .into_iter()
            .map(|term| term.gathered(len, ranks));
        let mut small = Form {
            lower: form.lower.select(&indices),
            upper: form.upper.select(&indices),
            convex: form.convex,
            shrinkage: form.shrinkage.as_ref().map(|own| own.within(&indices)),
            offset: form.offset,
            sizes: Sizes { variables: form.sizes.variables.select(&indices), ..form.sizes.clone() },
            ..Form::orthant(ranks.sum(len as f64) as usize, terms.collect())
        };
        if let Some(piecewise) = &form.piecewise {
            let (mut lower, mut upper) = (small.lower.to_vec(len), small.upper.to_vec(len));
            let mut costs = Vec::with_capacity(len);
            for ((&i, lower), upper) in indices.iter().zip(&mut lower).zip(&mut upper) {
                let at = piecewise.at.at(i);
                let is_above = at <= *lower || (at < *upper && rises(i, at));
                (*lower, *upper) = if is_above { (at.max(*lower), *upper) } else { (*lower, at.min(*upper)) };
                costs.push(if is_above { piecewise.above.at(i) } else { piecewise.below.at(i) });
            }
            (small.lower, small.upper) = (lower.into(), upper.into());
            small.terms.push(Kind::Linear { coefficients: costs.into() });
        }
        let place = |&offset: &usize| {
            if offset == form.variables { small.variables } else { indices.partition_point(|&i| i < offset) }
        };
        small.simplices = form.simplices.as_ref().map(|simplices| Simplices {
            offsets: simplices.offsets.iter().map(place).collect(),
            totals: simplices.totals.clone(),
        });
        let start = Point::new(subset.pull_back(|i| x[i]), y.to_vec());
        let first = ranks.share_of(len).before;
        let mut restriction = Self {
            form: small,
            start,
            is_whole: len == form.variables,
            indices,
            signs,
            first,
            clears_the_rest,
        };
        if let Some(radius) = form.radius {
            restriction.add_ball(radius);
        }
        if let Some(rows) = &form.equalities {
            let taken = rest.map_or(vec![0.0; y.len()], |rest| product(&rows.matrix, Product::Plain, &rest));
            restriction.add_rows(form, subset.matrix(&rows.matrix), &taken);
        }
        restriction
    }

    /// Within one sign for each variable, a ball is a simplex with a slack.
    fn add_ball(&mut self, radius: f64) {
        self.start.x.push((radius - self.start.x.iter().sum::<f64>()).max(0.0));
        self.form.lower = 0.0.into();
        self.form.append(&[([0.0, f64::INFINITY], radius)]);
        self.form.simplices = Some(Simplices::new(&[self.form.variables], vec![radius]));
    }

    /// `taken` is what the resting variables add to each row.
    fn add_rows(&mut self, whole: &Form, matrix: crate::problem::Matrix, taken: &[f64]) {
        let ranges: Vec<[f64; 2]> =
            whole.row_bounds().zip(taken).map(|(bounds, taken)| bounds.map(|bound| bound - taken)).collect();
        let level = |&[lower, upper]: &[f64; 2]| if lower < upper { 0.0 } else { lower };
        self.form.equalities = Some(Equalities { matrix, rhs: ranges.iter().map(level).collect() });
        self.form.ranges = whole.ranges.is_some().then_some(ranges);
    }

    /// The form and the present point, with a slack at the end for each row with a range.
    pub fn with_slacks(&self) -> (Form, Point) {
        let (mut form, mut start) = (self.form.clone(), self.start.clone());
        let Some((ranges, rows)) = form.ranges.take().zip(self.form.equalities.as_ref()) else {
            return (form, start);
        };
        let ranged = (0..ranges.len()).filter(|&row| ranges[row][0] < ranges[row][1]);
        let values = product(&rows.matrix, Product::Plain, &start.x);
        start.x.extend(ranged.clone().map(|row| values[row].clamp(ranges[row][0], ranges[row][1])));
        add_row_variables(
            &mut form,
            &ranged.map(|row| (row, -1.0, ranges[row], self.form.sizes.rows.at(row))).collect::<Vec<_>>(),
        );
        (form, start)
    }

    /// The number of this rank's working variables.
    pub fn len(&self) -> usize {
        self.indices.len()
    }

    /// Puts a point of the small problem into one of the whole.
    pub fn place(&self, small: &[f64], whole: &mut [f64]) {
        if self.clears_the_rest {
            whole.fill(0.0);
        }
        for ((&index, sign), value) in self.indices.iter().zip(&self.signs).zip(&small[self.first..]) {
            whole[index] = if *value == 0.0 { 0.0 } else { sign * value };
        }
    }
}

/// Adds variables that each enter one row: with the row, the entry, their bounds and their size. They
/// belong to no simplex, so those become rows, after the others.
pub(super) fn add_row_variables(form: &mut Form, added: &[(usize, f64, [f64; 2], f64)]) {
    form.simplices_to_rows();
    let first = form.variables;
    form.append(&added.iter().map(|&(_, _, bounds, size)| (bounds, size)).collect::<Vec<_>>());
    if let Some(Equalities { matrix, .. }) = &mut form.equalities {
        let entries: Vec<_> =
            (first..).zip(added).map(|(col, &(row, entry, ..))| (row, col, entry)).collect();
        *matrix = crate::problem::Matrix::stacked(std::slice::from_ref(matrix), form.variables, &entries);
    }
}

impl Form {
    /// Adds variables with these bounds and sizes, which no term depends on.
    fn append(&mut self, added: &[([f64; 2], f64)]) {
        let (n, total) = (self.variables, self.variables + added.len());
        let extend = |own: &mut Values, pick: fn(&([f64; 2], f64)) -> f64| {
            *own = Values::joined([
                (own.clone(), n),
                (Values::compact(added.iter().map(pick).collect()), added.len()),
            ])
        };
        extend(&mut self.lower, |new| new.0[0]);
        extend(&mut self.upper, |new| new.0[1]);
        extend(&mut self.sizes.variables, |new| new.1);
        self.terms = self.terms.iter().map(|term| term.padded(n, total)).collect();
        if let Some(Shrinkage::Roots { weight, .. }) = &mut self.shrinkage {
            *weight = Values::joined([(weight.clone(), n), (0.0.into(), total - n)]);
        }
        self.variables = total;
    }
}
