//! `problem.toml`: terms, a domain and constraints, with their data inline or in other files.

use std::path::Path;

use super::section::{Section, parse_document};
use crate::error::Result;
use crate::problem::{Domain, Function, Matrix, Origin, Part, Problem, Term};

const FUNCTIONS: &[&str] = &[
    "linear",
    "quadratic",
    "square",
    "neg-log",
    "entropy",
    "kl",
    "poisson",
    "logistic",
    "exp",
    "power",
    "huber",
];
const DOMAINS: &[&str] = &["orthant", "box", "simplex", "simplices", "l1-ball"];

struct Reader {
    variables: Option<usize>,
    origin: Origin,
}

pub(super) fn parse(text: &str, path: &Path) -> Result<Problem> {
    parse_document(text, path, |top| {
        let origin = Origin { file: Some(path.to_owned()), ..Origin::default() };
        let mut reader = Reader { variables: top.count("variables")?, origin };
        let (terms, domain, equalities) =
            (top.sections("term")?, top.section("domain")?, top.section("equalities")?);
        let start = top.values("start")?;
        top.finish()?;

        let domain = domain.ok_or_else(|| top.error("the table [domain] is missing"))?;
        let mut builder =
            Problem::builder(reader.read(Part::Domain, &domain, |_, section| read_domain(section))?);
        for (index, section) in terms.iter().flatten().enumerate() {
            builder = builder.term(reader.read(Part::Term(index), section, Reader::term)?);
        }
        if let Some(section) = &equalities {
            let (matrix, rhs) = reader.read(Part::Equalities, section, |reader, section| {
                Ok((
                    section.required("matrix", |section, key| reader.matrix(section, key))?.0,
                    section.required("rhs", Section::values)?,
                ))
            })?;
            builder = builder.equalities(matrix, rhs);
        }
        if let Some(start) = start {
            builder = builder.start(start);
        }
        if let Some(variables) = reader.variables {
            builder = builder.variables(variables);
        }
        builder.origin = reader.origin;
        builder.build()
    })
}

impl Reader {
    fn read<T>(
        &mut self,
        part: Part,
        section: &Section<'_>,
        read: impl FnOnce(&mut Self, &Section<'_>) -> Result<T>,
    ) -> Result<T> {
        self.origin.lines.push((part, section.line));
        let value = read(self, section)?;
        section.finish().map(|()| value)
    }

    /// A matrix with a column for each variable, and its labels if it has any.
    fn matrix(
        &mut self,
        section: &Section<'_>,
        key: &'static str,
    ) -> Result<Option<(Matrix, Option<Vec<f64>>)>> {
        let Some(array) = section.array(key, self.variables)? else { return Ok(None) };
        if self.origin.names.is_empty() {
            self.origin.names = array.column_names;
        }
        Ok(Some((array.matrix, array.labels)))
    }

    fn term(&mut self, section: &Section<'_>) -> Result<Term> {
        let term = match section.required("function", |section, key| section.word(key, FUNCTIONS))? {
            "linear" => Term::linear(section.required("coefficients", Section::values)?),
            "quadratic" => {
                Term::quadratic(section.required("matrix", |section, key| self.matrix(section, key))?.0)
            }
            name => self.sum(read_function(name, section)?, section)?,
        };
        Ok(section.values("weight")?.into_iter().fold(term, Term::weight))
    }

    fn sum(&mut self, function: Function, section: &Section<'_>) -> Result<Term> {
        let (matrix, labels) = self.matrix(section, "matrix")?.unzip();
        let term = matrix.into_iter().fold(Term::new(function), Term::matrix);
        if !function.curve().takes_target() {
            return Ok(term);
        }
        Ok(section
            .values("target")?
            .or(labels.flatten().map(Into::into))
            .into_iter()
            .fold(term, Term::target))
    }
}

fn read_function(name: &str, section: &Section<'_>) -> Result<Function> {
    Ok(match name {
        "square" => Function::Square,
        "neg-log" => Function::NegLog,
        "entropy" => Function::Entropy,
        "kl" => Function::Kl,
        "poisson" => Function::Poisson,
        "logistic" => Function::Logistic,
        "exp" => Function::Exp,
        "power" => Function::Power(section.required("exponent", Section::number)?),
        "huber" => Function::Huber(section.number("delta")?.unwrap_or(1.0)),
        _ => unreachable!("{name} is listed but not read"),
    })
}

fn read_domain(section: &Section<'_>) -> Result<Domain> {
    Ok(match section.required("kind", |section, key| section.word(key, DOMAINS))? {
        "orthant" => Domain::orthant(),
        "box" => {
            let (lower, upper) = (section.bounds("lower")?, section.bounds("upper")?);
            Domain::bounds(lower.unwrap_or(f64::NEG_INFINITY.into()), upper.unwrap_or(f64::INFINITY.into()))
        }
        "simplex" => match (section.number("total")?.unwrap_or(1.0), section.flag("at_most")?) {
            (total, Some(true)) => Domain::simplex_at_most(total),
            (total, _) => Domain::simplex(total),
        },
        "simplices" => Domain::simplices(
            section.required("sizes", Section::counts)?,
            section.values("totals")?.unwrap_or(1.0.into()),
        ),
        "l1-ball" => Domain::l1_ball(section.number("radius")?.unwrap_or(1.0)),
        kind => unreachable!("{kind} is listed but not read"),
    })
}
