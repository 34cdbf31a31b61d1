//! The same problem with other numbers.

use std::sync::Arc;

use super::constraint::Body;
use super::domain::limits;
use super::{Block, Constraint, Kind, Matrix, Part, Posed, Problem, Shape, Term, Values};
use crate::error::{Error, Result, ensure};

/// Some of a problem's numbers. Terms and constraints are counted from 0, in the order that they were given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Data {
    /// The costs of a linear term.
    Coefficients(usize),
    /// A term's target.
    Target(usize),
    /// A term's weight. If it has one for each summand, a single number multiplies those.
    Weight(usize),
    /// A term's matrix, row by row. Only a derivative takes it.
    Matrix(usize),
    /// The variables' lower bounds.
    Lower,
    /// The variables' upper bounds.
    Upper,
    /// The simplices' totals and the l1-balls' radii, in the order of the domain.
    Totals,
    /// The right-hand side of a block of equalities.
    Rhs(usize),
    /// The lower bounds of a block of inequalities.
    RowLower(usize),
    /// The upper bounds of a block of inequalities, or the bound on some terms.
    RowUpper(usize),
    /// The matrix of a block of rows, row by row. Only a derivative takes it.
    RowMatrix(usize),
}

impl Data {
    pub(crate) fn part(self) -> Part {
        match self {
            Self::Coefficients(k) | Self::Target(k) | Self::Weight(k) | Self::Matrix(k) => Part::Term(k),
            Self::Lower | Self::Upper | Self::Totals => Part::Domain,
            Self::Rhs(k) | Self::RowLower(k) | Self::RowUpper(k) | Self::RowMatrix(k) => Part::Constraint(k),
        }
    }
}

impl Problem {
    /// The problem with these values in place of some of its own. The two share their matrices.
    pub fn with(&self, data: Data, values: impl Into<Values>) -> Result<Self> {
        self.require(data)?;
        self.changed(data, values.into()).map_err(|error| self.origin.blame(data.part(), error))
    }

    /// Refuses data that it does not have.
    pub(crate) fn require(&self, data: Data) -> Result<()> {
        let origin = &self.origin;
        ensure!(
            origin.posed != Posed::Dual,
            "an SDPA problem is solved through its dual, and has no data to vary"
        );
        let within = |thing: &str, index: usize, count: usize| match index < count {
            true => Ok(()),
            false => {
                Err(Error::input(format!("the {thing} is beyond the last, since there are only {count}")))
            }
        };
        match data.part() {
            Part::Term(index) => within("term", index, origin.terms.len()),
            Part::Constraint(index) => within("constraint", index, origin.constraints.len()),
            _ => Ok(()),
        }
        .map_err(|error| origin.blame(Part::Whole, error))?;
        let has = |test: fn(&Block) -> bool| self.blocks.iter().any(test);
        let (holds, cause) = match data {
            Data::Coefficients(k) => {
                (matches!(origin.terms[k].kind, Kind::Linear { .. }), "only a linear term has `coefficients`")
            }
            Data::Matrix(k) => (origin.terms[k].kind.any_matrix().is_some(), "it has no `matrix`"),
            Data::Target(_) | Data::Weight(_) => return Ok(()),
            Data::Lower | Data::Upper => (has(|own| matches!(own.shape, Shape::Box { .. })), "it has no box"),
            Data::Totals => (has(|own| own.shape.budgets(1).is_some()), "it has no simplex and no l1-ball"),
            Data::Rhs(k) => (origin.constraints[k].rank() == 0, "only equalities have a `rhs`"),
            Data::RowLower(k) => (origin.constraints[k].rank() == 1, "only inequalities have a `lower`"),
            Data::RowUpper(k) => {
                (origin.constraints[k].rank() > 0, "equalities have a `rhs`, and no `upper`")
            }
            Data::RowMatrix(k) => (origin.constraints[k].rank() < 2, "it has no `matrix`"),
        };
        if holds { Ok(()) } else { Err(origin.blame(data.part(), Error::input(cause))) }
    }

    /// For data that it has. An error does not name the part.
    pub(crate) fn changed(&self, data: Data, values: Values) -> Result<Self> {
        let term = |index: usize| self.origin.terms[index].clone();
        let sign = if self.origin.posed == Posed::Maximum { -1.0 } else { 1.0 };
        match data {
            Data::Coefficients(k) => self.with_term(k, term(k).with_coefficients(values.times(sign))),
            Data::Target(k) => self.with_term(k, term(k).target(values)),
            Data::Weight(k) if values.count().is_none() => {
                self.with_term(k, term(k).with_weight(values.at(0)))
            }
            Data::Weight(k) => self.with_term(k, term(k).with_weights(values)),
            Data::Lower | Data::Upper => self.with_bounds(data == Data::Upper, &values),
            Data::Totals => self.with_totals(&values),
            Data::Rhs(k) | Data::RowLower(k) | Data::RowUpper(k) => {
                let mut own = self.origin.constraints[k].clone();
                if data != Data::RowUpper(k) {
                    own.lower = values.clone();
                }
                if data != Data::RowLower(k) {
                    own.upper = values;
                }
                own.validate_sides().map(|()| self.with_sides(k, own))
            }
            Data::Matrix(_) | Data::RowMatrix(_) => Err(Error::input("another matrix takes a new problem")),
        }
    }

    /// The term must differ from the user's one of this index in its vectors alone.
    fn with_term(&self, index: usize, term: Term) -> Result<Self> {
        term.validate_vectors(term.scope.len(self.variables))?;
        term.require_finite_below(|| limits(&self.blocks).1)?;
        let mut own = self.clone();
        let kinks_before = self.origin.terms[..index].iter().filter(|term| term.has_a_kink()).count();
        let first = self.origin.term_indices.partition_point(|&other| other < index);
        let (kink, smooth) =
            term.placed_as(self.variables, (self.nonsmooth.get(kinks_before), &self.terms[first..]));
        kink.into_iter().for_each(|kink| own.nonsmooth[kinks_before] = kink);
        own.terms[first..].iter_mut().zip(smooth).for_each(|(old, new)| *old = new);
        let mut new = Some(term);
        let terms = self.origin.terms.iter().enumerate();
        own.origin.terms =
            terms.map(|(k, old)| new.take_if(|_| k == index).unwrap_or_else(|| old.clone())).collect();
        Ok(own)
    }

    /// The same with each small, tall, dense matrix stored by columns, since a product spends its time at the ends of short lines.
    pub(crate) fn with_long_lines(&self) -> Self {
        let is_narrow = |own: &&Matrix| {
            own.is_dense()
                && !own.is_by_columns()
                && own.nrows() >= 4 * own.ncols()
                && own.stored() <= super::matrix::TASK
        };
        self.origin.terms.iter().enumerate().fold(self.clone(), |problem, (index, term)| {
            let matrix = term.kind.matrix().filter(is_narrow).filter(|_| term.scope.is_all());
            let term = matrix.map(|own| term.clone().matrix(own.transposed().by_rows().transposed()));
            term.and_then(|term| problem.with_term(index, term).ok()).unwrap_or(problem)
        })
    }

    fn with_blocks(&self, blocks: Vec<Block>) -> Result<Self> {
        blocks.iter().try_for_each(|block| block.shape.validate(block.range.len()))?;
        self.origin.terms.iter().try_for_each(|term| term.require_finite_below(|| limits(&blocks).1))?;
        // The start may no longer lie in the domain.
        Ok(Self { blocks, start: None, ..self.clone() })
    }

    /// One number is for all the boxes.
    fn with_bounds(&self, is_upper: bool, values: &Values) -> Result<Self> {
        let (name, mut blocks) = (if is_upper { "upper" } else { "lower" }, self.blocks.clone());
        values.require_count(name, self.variables, "variables")?;
        for Block { range, shape } in &mut blocks {
            let (own, limits) = (values.within(range.clone()), shape.limits());
            match shape {
                Shape::Box { lower, upper } => *(if is_upper { upper } else { lower }) = own,
                _ => ensure!(
                    values.count().is_none() || own.are(if is_upper { limits.1 } else { limits.0 }.at(0)),
                    "variables {} to {} are in no box, so their `{name}` cannot change",
                    range.start + 1,
                    range.end
                ),
            }
        }
        self.with_blocks(blocks)
    }

    fn with_totals(&self, values: &Values) -> Result<Self> {
        let count = |block: &Block| block.shape.budgets(1).map_or(0, |own| own.totals.len());
        values.require_count("totals", self.blocks.iter().map(count).sum(), "simplices and l1-balls")?;
        let (mut blocks, mut first) = (self.blocks.clone(), 0);
        for block in &mut blocks {
            let own = values.within(first..first + count(block));
            first += count(block);
            match &mut block.shape {
                Shape::Simplex { total, .. } | Shape::L1Ball { radius: total } => *total = own.at(0),
                Shape::Simplices { totals, .. } => *totals = own,
                _ => {}
            }
        }
        self.with_blocks(blocks)
    }

    fn with_sides(&self, index: usize, new: Constraint) -> Self {
        let (mut own, rows, mut top) = (self.clone(), new.rows.clone(), 0);
        if let Body::Terms(_) = new.body {
            own.bounded[rows.start - self.rows()].upper = new.upper.at(0);
        }
        for group in &mut own.constraints {
            let len = group.rows();
            if !rows.is_empty() && (top..top + len).contains(&rows.start) {
                for (all, part) in [(&mut group.lower, &new.lower), (&mut group.upper, &new.upper)] {
                    let [before, after] = [0..rows.start - top, rows.end - top..len]
                        .map(|span| (all.within(span.clone()), span.len()));
                    *all = Values::joined([before, (part.clone(), rows.len()), after]);
                }
            }
            top += len;
        }
        Arc::make_mut(&mut own.origin.constraints)[index] = new;
        own
    }
}
