//! The part of the variables that a term or a constraint acts on.

use std::collections::HashMap;
use std::sync::Arc;

use super::{
    Csr, Custom, HostFunction, Kind, Kink, Matrix, Multinomial, READS_PER_SPARSE_ENTRY, Substitution, Sum,
    Values,
};
use crate::error::{Error, Result, ensure};

/// A variable by its position from 0, or by its name. The name `w` also stands for all of `w[1]`, `w[2]` and so on.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Variable {
    /// Counted from 0.
    At(usize),
    /// One of the problem's [names](crate::ProblemBuilder::names).
    Named(String),
}

impl From<usize> for Variable {
    fn from(position: usize) -> Self {
        Self::At(position)
    }
}

impl From<&str> for Variable {
    fn from(name: &str) -> Self {
        Self::Named(name.to_owned())
    }
}

impl From<String> for Variable {
    fn from(name: String) -> Self {
        Self::Named(name)
    }
}

/// The positions that each name stands for.
pub(crate) struct Directory<'a>(HashMap<&'a str, Vec<usize>>);

impl<'a> Directory<'a> {
    pub fn of(names: &'a [String]) -> Self {
        let mut all = HashMap::<_, Vec<_>>::new();
        for (position, name) in names.iter().enumerate() {
            let block = name.strip_suffix(']').and_then(|own| own.split_once('[')).map(|own| own.0);
            block
                .into_iter()
                .chain([name.as_str()])
                .for_each(|key| all.entry(key).or_default().push(position));
        }
        Self(all)
    }

    pub fn find(&self, name: &str) -> Result<&[usize]> {
        let missing =
            || Error::input(format!("`on` has `{name}`, which is not the name of a variable or a block"));
        self.0.get(name).map(Vec::as_slice).ok_or_else(missing)
    }
}

/// Which variables something acts on, in its own order.
#[derive(Clone, Debug, Default)]
pub(crate) enum Scope {
    #[default]
    All,
    /// Until the problem is built.
    Listed(Arc<[Variable]>),
    At(Arc<[usize]>),
}

impl Scope {
    pub fn listing(variables: impl IntoIterator<Item = impl Into<Variable>>) -> Self {
        Self::Listed(variables.into_iter().map(Into::into).collect())
    }

    pub fn is_all(&self) -> bool {
        matches!(self, Self::All)
    }

    /// Finds the names among so many variables, and refuses any that is not there or comes twice.
    pub fn resolved<'a>(&self, variables: usize, names: &dyn Fn() -> &'a Directory<'a>) -> Result<Self> {
        let Self::Listed(list) = self else { return Ok(self.clone()) };
        let mut positions = Vec::with_capacity(list.len());
        for variable in list.iter() {
            match variable {
                Variable::At(position) => positions.push(*position),
                Variable::Named(name) => positions.extend(names().find(name)?),
            }
        }
        let mut sorted = positions.clone();
        sorted.sort_unstable();
        let last = *sorted.last().ok_or_else(|| Error::input("`on` lists no variable"))?;
        ensure!(last < variables, "`on` reaches beyond the last of the {variables} variables");
        ensure!(sorted.is_sorted_by(|a, b| a < b), "`on` lists a variable twice");
        Ok(if positions.iter().copied().eq(0..variables) { Self::All } else { Self::At(positions.into()) })
    }

    pub fn positions(&self) -> Option<&[usize]> {
        if let Self::At(positions) = self { Some(positions) } else { None }
    }

    /// How many of so many variables it has.
    pub fn len(&self, variables: usize) -> usize {
        self.positions().map_or(variables, <[usize]>::len)
    }

    pub fn among(&self, total: usize) -> Option<Embedding<'_>> {
        self.positions().map(|positions| Embedding { positions, total })
    }
}

/// Makes a function of some variables one of them all.
#[derive(Clone, Copy)]
pub(crate) struct Embedding<'a> {
    pub positions: &'a [usize],
    pub total: usize,
}

impl Embedding<'_> {
    pub fn values(&self, values: &Values, filler: f64) -> Values {
        if values.are(filler) {
            return filler.into();
        }
        let mut all = vec![filler; self.total];
        self.positions.iter().enumerate().for_each(|(k, &i)| all[i] = values.at(k));
        all.into()
    }

    /// The rows of the identity that pick its variables.
    pub fn selection(&self) -> Matrix {
        let mut rows = Csr::with_width(self.total);
        self.positions.iter().for_each(|&i| rows.push_row([(i, 1.0)]));
        Matrix::sparse(rows)
    }

    /// With columns of zeros for the other variables. A dense matrix stays so while that is the quicker to read.
    pub fn matrix(&self, matrix: &Matrix) -> Matrix {
        let len = self.positions.len();
        if len == self.total && self.positions.is_sorted() {
            return matrix.clone();
        }
        if matrix.rule().is_some() || matrix.is_dense() && READS_PER_SPARSE_ENTRY * len >= self.total {
            let mut sources = vec![len; self.total];
            self.positions.iter().enumerate().for_each(|(k, &i)| sources[i] = k);
            return matrix.select_columns(&sources, &vec![1.0; self.total]);
        }
        let mut rows = Csr { cols: self.total, ..matrix.sparse_rows().into_owned() };
        rows.indices.iter_mut().for_each(|col| *col = self.positions[*col as usize] as u32);
        Matrix::sparse(if self.positions.is_sorted() { rows } else { rows.transposed().transposed() })
    }

    fn sum(&self, sum: &Sum, is_separable: bool) -> Sum {
        if sum.matrix.is_some() || !is_separable {
            let matrix = Some(sum.matrix.as_ref().map_or_else(|| self.selection(), |own| self.matrix(own)));
            return Sum { matrix, ..sum.clone() };
        }
        let [target, parameter] = [&sum.target, &sum.parameter].map(|own| self.values(own, own.at(0)));
        Sum { target, parameter, weight: self.values(&sum.weight, 0.0), ..sum.clone() }
    }

    fn function(&self, function: &HostFunction) -> HostFunction {
        match function {
            HostFunction::LogDetOfImage(matrix) => HostFunction::LogDetOfImage(self.matrix(matrix)),
            &HostFunction::LogDet { ref variables, factor } => {
                let positions = &self.positions[variables.clone()];
                let variables = positions[0]..positions[0] + positions.len();
                if positions.iter().copied().eq(variables.clone()) {
                    return HostFunction::LogDet { variables, factor };
                }
                HostFunction::LogDetOfImage(
                    Self { positions, ..*self }.selection().scaled(|_| factor, |_| 1.0),
                )
            }
            HostFunction::Own(_) => Substitution::embedding(self.positions, self.total).function(function),
        }
    }

    pub fn term(&self, term: &Kind) -> Kind {
        match term {
            Kind::Linear { coefficients } => Kind::Linear { coefficients: self.values(coefficients, 0.0) },
            &Kind::Quadratic { ref matrix, weight } => {
                Kind::Quadratic { matrix: self.matrix(&self.matrix(matrix).transposed()), weight }
            }
            // Presolve decides whether an edge is better as a bound.
            Kind::Sum(sum) => Kind::Sum(self.sum(sum, sum.curve.edge().is_none())),
            Kind::Multinomial(own) => {
                Kind::Multinomial(Multinomial { coefficients: self.matrix(&own.coefficients), ..own.clone() })
            }
            Kind::Custom(own) => Kind::Custom(Custom { function: self.function(&own.function), ..*own }),
        }
    }

    pub fn kink(&self, (kink, sum): &(Kink, Sum)) -> (Kink, Sum) {
        match kink {
            Kink::Maximum(factors) => {
                (Kink::Maximum(factors.iter().map(|own| self.matrix(own)).collect()), self.sum(sum, false))
            }
            _ => (kink.clone(), self.sum(sum, !matches!(kink, Kink::Norm))),
        }
    }
}
