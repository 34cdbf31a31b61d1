//! A problem's fingerprint, by which a checkpoint knows it. A user's own code counts only by its kind.

use super::{Cone, Kind, Kink, Matrix, Problem, Rule, Shape, Sum, Values};
use crate::storage::Fingerprint;

struct Taker<'a> {
    problem: &'a Problem,
    print: Fingerprint,
}

impl Taker<'_> {
    fn per_variable(&mut self, label: &str, values: &Values, range: std::ops::Range<usize>) {
        self.print.label(label);
        range.enumerate().for_each(|(k, i)| self.print.entry(0, self.problem.share.before + i, values.at(k)));
    }

    fn matrix(&mut self, matrix: &Matrix, per_row: &[&Values]) {
        self.print.label("matrix");
        match matrix.rule().map(Rule::definition) {
            Some((name, numbers)) => {
                self.print.label(name);
                self.print.numbers(numbers.into_iter().chain([matrix.is_by_columns().into()]));
            }
            None => matrix.for_each_entry(|row, col, value| {
                self.print.entry(row, self.problem.share.before + col, value)
            }),
        }
        per_row.iter().for_each(|values| self.print.numbers((0..matrix.nrows()).map(|row| values.at(row))));
    }

    fn sum(&mut self, name: &str, Sum { parameter, matrix, target, weight, .. }: &Sum) {
        self.print.label(name);
        match matrix {
            Some(matrix) => self.matrix(matrix, &[parameter, target, weight]),
            None => [parameter, target, weight]
                .iter()
                .for_each(|values| self.per_variable(name, values, 0..self.problem.variables)),
        }
    }

    fn terms(&mut self) {
        for term in &self.problem.terms {
            match term {
                Kind::Linear { coefficients } => {
                    self.per_variable("linear", coefficients, 0..self.problem.variables)
                }
                Kind::Quadratic { matrix, weight } => self.matrix(matrix, &[&(*weight).into()]),
                Kind::Sum(sum) => self.sum(sum.curve.name(), sum),
                Kind::Multinomial(own) => self.matrix(&own.features, &[&own.labels, &own.weight]),
                Kind::Custom(custom) => {
                    self.print.numbers([custom.weight]);
                    custom.matrix().into_iter().for_each(|matrix| self.matrix(matrix, &[]));
                }
            }
        }
        for (kink, sum) in &self.problem.nonsmooth {
            self.sum(kink.name(), sum);
            match *kink {
                Kink::Root(constant) => self.print.numbers([constant]),
                // It is the power of 1.
                Kink::Linear(_) if kink.name() == "absolute" => self.print.numbers([1.0]),
                Kink::Maximum(ref factors) => factors.iter().for_each(|factor| self.matrix(factor, &[])),
                Kink::Groups => self.print.label("groups"),
                Kink::Linear(_) | Kink::Norm => {}
            }
        }
    }

    fn domain(&mut self) {
        for block in &self.problem.blocks {
            let (lower, upper) = block.shape.limits();
            self.per_variable("lower", &lower, block.range.clone());
            self.per_variable("upper", &upper, block.range.clone());
            let (name, numbers) = match block.shape {
                Shape::Box { .. } => continue,
                Shape::Simplex { total, at_most } => ("simplex", vec![total, at_most.into()]),
                Shape::Simplices { ref sizes, ref totals } => (
                    "simplices",
                    sizes.iter().enumerate().flat_map(|(k, &size)| [size as f64, totals.at(k)]).collect(),
                ),
                Shape::L1Ball { radius } => ("l1-ball", vec![radius]),
                Shape::L2Ball { radius, .. } => ("l2-ball", vec![radius]),
                Shape::KSparse { k, .. } => ("k-sparse", vec![k as f64]),
                Shape::Birkhoff { .. } => ("birkhoff", Vec::new()),
                Shape::Spectraplex { trace, .. } => ("spectraplex", vec![trace]),
                Shape::NuclearBall { rows, radius, .. } => ("nuclear-ball", vec![rows as f64, radius]),
                Shape::Cone(Cone::SecondOrder) => ("second-order", Vec::new()),
                Shape::Cone(Cone::Semidefinite { .. }) => ("semidefinite", Vec::new()),
                Shape::Cone(Cone::Exponential) => ("exponential", Vec::new()),
                Shape::Cone(Cone::Power { alpha }) => ("power", vec![alpha]),
                Shape::Cone(Cone::OperatorNorm { rows, .. }) => ("operator-norm", vec![rows as f64]),
                Shape::Cone(Cone::Custom(_)) | Shape::Oracle(_) | Shape::Mismatch { .. } => {
                    ("own", Vec::new())
                }
            };
            self.print.label(name);
            self.print
                .numbers(numbers.into_iter().chain([self.problem.share.total(block.range.len()) as f64]));
        }
    }
}

impl Problem {
    /// Every rank must call it.
    pub(crate) fn fingerprint(&self) -> u64 {
        let mut taker = Taker { problem: self, print: Fingerprint::default() };
        taker.print.numbers([self.share.total(self.variables) as f64, self.offset]);
        taker.terms();
        taker.domain();
        self.constraints.iter().for_each(|rows| taker.matrix(&rows.matrix, &[&rows.lower, &rows.upper]));
        for own in &self.bounded {
            taker.print.label("bounded");
            taker.print.numbers([own.upper, (self.of_bounded(own.clone()).fingerprint() >> 11) as f64]);
        }
        taker.print.finish(self.share.ranks)
    }
}
