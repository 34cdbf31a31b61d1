//! The checks of a term against its problem.

use std::ops::Range;

use super::Term;
use crate::error::{Error, Result, ensure};
use crate::problem::symmetric::{order_of, require_symmetric};
use crate::problem::{Custom, Function, Kind, Matrix, Sum, Target, Values};

impl Term {
    /// Refuses a separable term that is infinite for every value of a variable up to its `upper` bound.
    pub(crate) fn require_finite_below(&self, upper: impl FnOnce() -> Values) -> Result<()> {
        if self.kind.matrix().is_some() {
            return Ok(());
        }
        let [Kind::Sum(sum @ Sum { matrix: None, .. })] = &self.parts().1[..] else { return Ok(()) };
        let Some(floor) = sum.floor() else { return Ok(()) };
        let upper = self.scope.positions().into_iter().fold(upper(), |upper, own| upper.select(own));
        for i in 0..upper.count().or(floor.count()).or(sum.target.count()).unwrap_or(1) {
            let (floor, upper) = (floor.at(i), upper.at(i));
            ensure!(
                floor < upper || (floor == 0.0 && upper == 0.0 && sum.is_finite_at_zero(i)),
                "{} is infinite on the whole domain: it needs variable {} above {floor}, whose upper bound is {upper}",
                sum.curve.name(),
                self.scope.positions().map_or(i, |own| own[i]) + 1
            );
        }
        Ok(())
    }

    fn require_proper_use(&self) -> Result<()> {
        self.misuse.map_or(Ok(()), |misuse| Err(Error::input(format!("{} takes no {misuse}", self.name()))))
    }

    pub(crate) fn validate(&self, variables: usize) -> Result<()> {
        let (variables, listed) =
            (self.scope.len(variables), if self.scope.is_all() { "" } else { " in `on`" });
        self.require_proper_use()?;
        if let Some((range, rows)) = self.packed.clone().zip(self.kind.any_matrix().map(Matrix::nrows)) {
            ensure!(range.start == 0, "neg-log-det takes no `offset` beside a `matrix`");
            ensure!(
                range.end == rows && order_of(rows).is_some(),
                "`matrix` has {rows} rows, but a triangle of this `order` has {} entries",
                range.end
            );
        } else if let Some(Range { start, end }) = self.packed {
            let fits = start < end && end <= variables && order_of(end - start).is_some();
            ensure!(
                fits,
                "variables {} to {end} of {variables} are not the triangle of a matrix",
                start.saturating_add(1)
            );
        }
        if let Some(matrix) = self.kind.any_matrix() {
            let cols = matrix.ncols();
            ensure!(
                self.is_multinomial || cols == variables,
                "`matrix` has {cols} columns, but there are {variables} variables{listed}"
            );
            ensure!(matrix.nrows() > 0, "`matrix` has no rows");
            matrix.validate().map_err(|error| error.at("`matrix`"))?;
        }
        self.validate_vectors(variables)?;
        let Kind::Quadratic { matrix, .. } = &self.kind else { return Ok(()) };
        require_symmetric(matrix)?;
        match (0..variables).find(|&i| self.is_vouched_for && matrix.diagonal_at(i) < 0.0) {
            Some(i) => Err(Error::input(format!(
                "`matrix` is said to be `convex`, but entry {} of its diagonal is {}",
                i + 1,
                matrix.get(i, i)
            ))),
            None => Ok(()),
        }
    }

    fn validate_function(&self, sum: &Sum, variables: usize) -> Result<()> {
        let (definition, name) = (self.function.map(Function::definition), self.name());
        if definition.as_ref().is_none_or(|definition| definition.nonsmooth.is_some()) {
            sum.weight.require("weight", &format!("at least 0 for {name}"), |weight| weight >= 0.0)?;
        }
        match self.kind_of_target() {
            Target::Mass => {
                sum.target
                    .require("target", &format!("a mass or a count of at least 0 for {name}"), |y| y >= 0.0)?
            }
            Target::Label => {
                sum.target.require("target", &format!("a label such as -1 or 1 for {name}"), |y| y != 0.0)?
            }
            Target::Class => {
                let features = sum
                    .matrix
                    .as_ref()
                    .map(Matrix::ncols)
                    .ok_or_else(|| Error::input("multinomial needs a `matrix`"))?;
                let classes = self.classes();
                sum.target.require("target", "a whole number that stands for a class", |label| {
                    label.fract() == 0.0
                })?;
                ensure!(classes > 1, "`target` must have at least two classes");
                ensure!(
                    features.saturating_mul(classes) == variables,
                    "{features} features in {classes} classes take {} variables, but there are {variables}",
                    features.saturating_mul(classes)
                );
            }
            Target::None | Target::Offset | Target::Any => {}
        }
        self.kink
            .iter()
            .filter(|_| self.groups.is_none())
            .try_for_each(|kink| kink.validate(sum, variables))?;
        definition.map_or(Ok(()), |definition| definition.validity)
    }

    /// The checks that take no pass over the term's matrix.
    pub(in crate::problem) fn validate_vectors(&self, variables: usize) -> Result<()> {
        self.require_proper_use()?;
        match &self.kind {
            Kind::Linear { coefficients } => {
                coefficients.require_count("coefficients", variables, "variables")?;
                coefficients.require("coefficients", "a number", |cost| !cost.is_nan())
            }
            Kind::Sum(sum) => {
                let things = if sum.matrix.is_some() { "rows in `matrix`" } else { "variables" };
                sum.target.require_count("target", sum.len(variables), things)?;
                if let Some(exposure) = &self.exposure {
                    exposure.require_count("exposure", sum.len(variables), things)?;
                    exposure.require("exposure", "a positive number", |own| own > 0.0 && own.is_finite())?;
                }
                if let Some(labels) = &self.groups {
                    ensure!(
                        labels.count().is_some(),
                        "`groups` needs a label for each of the {} {things}",
                        sum.len(variables)
                    );
                    labels.require_count("groups", sum.len(variables), things)?;
                    labels.require("groups", "a whole number that stands for a group", |label| {
                        label.fract() == 0.0
                    })?;
                }
                let (count, things) = self
                    .groups
                    .as_ref()
                    .map_or((sum.len(variables), things), |labels| (labels.ranked().1, "groups"));
                sum.weight.require_count("weight", count, things)?;
                sum.weight.require_finite("weight")?;
                sum.target.require_finite("target")?;
                self.validate_function(sum, variables)
            }
            Kind::Quadratic { weight, .. } | Kind::Custom(Custom { weight, .. }) => {
                Values::from(*weight).require_finite("weight")
            }
            Kind::Multinomial(_) => unreachable!("a term holds it as a sum"),
        }
    }
}
