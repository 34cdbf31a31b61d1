//! `problem.toml`: terms, a domain and constraints, with their data inline or in other files.

use std::ops::Range;
use std::path::Path;
use std::sync::LazyLock;

use super::array::Array;
use super::blocks::Blocks;
use super::columns::Wish;
use super::section::{Section, parse_document};
use super::split::{Extent, Split, reordered};
use crate::error::Result;
use crate::problem::{
    Constraint, Domain, FUNCTION_NAMES, Function, Matrix, Origin, Part, Problem, Rule, Target, Term, Values,
    triangle,
};
use crate::ranks::Ranks;

static FUNCTIONS: LazyLock<String> = LazyLock::new(|| {
    format!("linear quadratic{FUNCTION_NAMES} multinomial max norm neg-log-det spectral-power")
});
const DOMAINS: &str = "free orthant box simplex simplices l1-ball l2-ball non-negative-l2-ball k-sparse spectraplex nuclear-ball birkhoff second-order semidefinite exponential power operator-norm";

struct Reader {
    variables: Option<usize>,
    origin: Origin,
    split: Split,
    /// Whether the array that named the variables has one more, for an intercept.
    has_intercept: bool,
    blocks: Blocks,
}

pub(super) fn parse(text: &str, path: &Path, ranks: Ranks) -> Result<Problem> {
    parse_document(text, path, |top| {
        let origin = Origin {
            file: Some(path.to_owned()),
            starts: top.positive_count("starts")?,
            ..Origin::default()
        };
        let mut reader = Reader {
            variables: top.count("variables")?,
            origin,
            split: Split::new(ranks),
            has_intercept: false,
            blocks: Blocks::default(),
        };
        let own = reader.variables.map(|count| reader.split.part(count)).transpose()?;
        let (terms, domains) = (top.sections("term")?, top.sections("domain")?);
        let mut constraints = Vec::new();
        for key in ["equalities", "inequalities", "constraint"] {
            constraints.extend(top.sections(key)?.into_iter().flatten().map(|section| (key, section)));
        }
        top.expect("start");
        top.finish()?;

        let domains = domains.ok_or_else(|| {
            top.error("the table [domain] is missing; for no restriction, give it kind = \"free\"")
        })?;
        reader.blocks = Blocks::of(&domains)?;
        // The terms come first, so that their names give the variables' order.
        let terms = terms
            .iter()
            .flatten()
            .enumerate()
            .map(|(index, section)| reader.read(Part::Term(index), section, Reader::placed_term));
        let terms = terms.collect::<Result<Vec<_>>>()?;
        let mut builder = terms
            .into_iter()
            .fold(Problem::builder(reader.domain(&domains)?), |builder, term| builder.term(term));
        for (index, (key, section)) in constraints.iter().enumerate() {
            let own = reader
                .read(Part::Constraint(index), section, |reader, section| reader.constraint(key, section))?;
            builder = builder.constraint(own);
        }
        if let Some(own) = own {
            builder = builder.variables(own.len());
        }
        // A result may replace the start, so it is kept off the list of inputs.
        let start = super::noting_inputs(|| top.values("start", Extent::Entries(&reader.split))).0?;
        if let Some(mut names) = reader.split.names.take().filter(|_| reader.origin.names.len() != 1) {
            names.extend(reader.has_intercept.then(|| "intercept".to_owned()));
            reader.origin.names = names.into();
        }
        if let Some(names) = reader.blocks.names(&reader.origin.names) {
            reader.origin.names = names.into();
        }
        (builder.origin, builder.share) = (reader.origin, reader.split.share());
        start.into_iter().fold(builder, |builder, start| builder.start(start)).build()
    })
}

/// Values that do not go with the variables.
fn whole(section: &Section<'_>, key: &'static str) -> Result<Option<Values>> {
    section.values(key, Extent::Whole)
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

    /// One set, or a product of several that each have a size.
    fn domain(&mut self, sections: &[Section<'_>]) -> Result<Domain> {
        let mut blocks = Vec::new();
        for section in sections {
            let (domain, size) = self.read(Part::Domain, section, |reader, section| {
                let own = reader.blocks.split_of(blocks.len());
                Ok((read_domain(section, own.as_ref().unwrap_or(&reader.split))?, section.count("size")?))
            })?;
            if sections.len() == 1 && size.is_none() {
                return Ok(domain);
            }
            blocks.push((
                size.or(domain.variables())
                    .ok_or_else(|| section.error("`size` is missing, which this block of a product needs"))?,
                domain,
            ));
        }
        Ok(Domain::product(blocks))
    }

    /// A matrix with a column for each variable, without the column that is its `target`. It may be widened
    /// by a column of ones, for an intercept.
    fn matrix(
        &mut self,
        section: &Section<'_>,
        key: &'static str,
        (target, wants_row_names): (Option<&String>, bool),
    ) -> Result<Option<Array>> {
        let has_intercept = section.flag("intercept")? == Some(true);
        if has_intercept && self.split.ranks.are_several() {
            return Err(
                section.error("an intercept cannot be split among ranks; give the matrix a column of ones")
            );
        }
        let (mut choice, was_named) = (section.choice()?, self.split.names.get().is_some());
        choice.skipped.extend(target.cloned());
        let wish = choice.wish(Wish {
            variables: self.variables.map(|count| count.saturating_sub(has_intercept.into())),
            wants_row_names,
            ..Wish::default()
        });
        let Some(mut array) = section.array(key, wish, &self.split)? else {
            let is_idle = wish.names_columns() || wish.sheet.is_some();
            return if is_idle {
                Err(section.error("columns and sheets belong to a `matrix`, which is missing"))
            } else {
                Ok(None)
            };
        };
        if has_intercept {
            array.matrix = array.matrix.with_column_of_ones();
            array.column_names.extend((!array.column_names.is_empty()).then(|| "intercept".to_owned()));
            self.has_intercept |= !was_named && self.split.names.get().is_some();
        }
        if self.origin.names.is_empty() {
            self.origin.names = array.column_names.clone().into();
        }
        Ok(Some(array))
    }

    fn required_array(&mut self, section: &Section<'_>, wants_row_names: bool) -> Result<Array> {
        section.required("matrix", |section, key| self.matrix(section, key, (None, wants_row_names)))
    }

    /// A reader for something whose arrays go with these variables alone.
    fn apart(&self, variables: Option<usize>, split: Split) -> Self {
        Self { variables, origin: Origin::default(), split, has_intercept: false, blocks: Blocks::default() }
    }

    /// What `read` finds in a table, with the variables of its `on`.
    fn on_a_part<T>(
        &mut self,
        section: &Section<'_>,
        read: impl FnOnce(&mut Self, &Section<'_>) -> Result<T>,
    ) -> Result<(T, Option<Vec<usize>>)> {
        let known = self.split.names.get().map_or(&self.origin.names[..], Vec::as_slice);
        let Some(positions) = self.blocks.positions(section, known)? else {
            return Ok((read(self, section)?, None));
        };
        let mut own = self.apart(Some(positions.len()), self.blocks.split_for(&positions, known));
        let value = read(&mut own, section)?;
        self.blocks.name(&positions, own.split.names.get());
        Ok((value, Some(positions)))
    }

    fn placed_term(&mut self, section: &Section<'_>) -> Result<Term> {
        let (term, positions) = self.on_a_part(section, Self::term)?;
        Ok(positions.into_iter().fold(term, Term::on))
    }

    /// A table of this `key`. One of `constraint` is whatever its keys make it.
    fn constraint(&mut self, key: &str, section: &Section<'_>) -> Result<Constraint> {
        let terms = if key == "constraint" { section.sections("term")? } else { None };
        let constraint = if let Some(terms) = terms {
            let term = |own: &Section<'_>| self.placed_term(own).and_then(|term| own.finish().map(|()| term));
            Constraint::at_most(
                terms.iter().map(term).collect::<Result<Vec<_>>>()?,
                section.required("upper", Section::number)?,
            )
        } else {
            let (array, positions) =
                self.on_a_part(section, |own, section| own.required_array(section, true))?;
            let labels = Split::default();
            if array.row_names.len() > 1 {
                labels.names.get_or_init(|| array.row_names.clone());
            }
            let extent = if array.row_names.len() > 1 { Extent::Entries(&labels) } else { Extent::Whole };
            let rhs = |section: &Section<'_>, key| section.values(key, extent);
            let rhs = match key {
                "equalities" => Some(section.required("rhs", rhs)?),
                "constraint" => rhs(section, "rhs")?,
                _ => None,
            };
            let mut own = match rhs {
                Some(rhs) => Constraint::equalities(array.matrix, rhs),
                None => read_bounds(section, extent)
                    .map(|(lower, upper)| Constraint::inequalities(array.matrix, lower, upper))?,
            };
            if !array.row_names.is_empty() {
                own = own.row_names(array.row_names);
            }
            positions.into_iter().fold(own, Constraint::on)
        };
        Ok(section.text("name")?.into_iter().fold(constraint, Constraint::name))
    }

    fn term(&mut self, section: &Section<'_>) -> Result<Term> {
        let term = match section.required("function", |section, key| section.word(key, &FUNCTIONS))? {
            "linear" => Term::linear(section.required("coefficients", |section, key| {
                section.bounds(key, Extent::Entries(&self.split))
            })?),
            "quadratic" => {
                let term = match self.required_array(section, false)? {
                    Array { matrix, order: Some(order), .. } if order.len() == matrix.nrows() => {
                        Term::quadratic(reordered(&matrix.transposed(), &order).transposed())
                    }
                    array => Term::quadratic(array.matrix),
                };
                if section.flag("convex")? == Some(true) { term.convex() } else { term }
            }
            "neg-log-det" => {
                let (term, array) = (
                    Term::neg_log_det(read_triangle(section)?),
                    self.matrix(section, "matrix", (None, false))?,
                );
                array.into_iter().fold(term, |term, array| term.matrix(array.matrix))
            }
            "spectral-power" => {
                Term::spectral_power(read_triangle(section)?, section.required("exponent", Section::number)?)
            }
            "max" => self.with_data(
                Term::maximum_of_quadratics(section.matrices("factors", self.variables)?.unwrap_or_default()),
                section,
            )?,
            "multinomial" => self.multinomial(section)?,
            "norm" => {
                let term = self.with_data(Term::norm(), section)?;
                let wish = Wish { may_be_classes: true, are_many: true, ..Wish::default() };
                if let Some(labels) = section.values_as("groups", wish, self.extent_of(&term))? {
                    return Ok(whole(section, "weight")?.into_iter().fold(term.groups(labels), Term::weight));
                }
                term
            }
            name => {
                let function = read_function(name, section)?;
                let term = self.with_data(Term::new(function), section)?;
                let counts = matches!(function, Function::Poisson | Function::LogPoisson);
                let exposure = if counts { section.values("exposure", self.extent_of(&term))? } else { None };
                exposure.into_iter().fold(term, Term::exposure)
            }
        };
        Ok(section.values("weight", self.extent_of(&term))?.into_iter().fold(term, Term::weight))
    }

    /// The columns of its matrix are features, and each names a variable for every class.
    fn multinomial(&mut self, section: &Section<'_>) -> Result<Term> {
        let mut own = self.apart(None, Split::new(self.split.ranks));
        let term = own.with_data(Term::multinomial(), section)?;
        if self.origin.names.is_empty() {
            let classes = term.classes();
            let names = own
                .origin
                .names
                .iter()
                .flat_map(|feature| (1..=classes).map(move |class| format!("{feature}:{class}")));
            self.origin.names = names.collect();
        }
        Ok(term)
    }

    /// What a term's target and weight go with.
    fn extent_of(&self, term: &Term) -> Extent<'_> {
        if term.kind.matrix().is_some() { Extent::Whole } else { Extent::Entries(&self.split) }
    }

    fn with_data(&mut self, term: Term, section: &Section<'_>) -> Result<Term> {
        let kind = term.kind_of_target();
        let column = if kind == Target::None { None } else { section.text("target_column")? };
        let (matrix, labels) = self
            .matrix(section, "matrix", (column.as_ref(), false))?
            .map(|array| (array.matrix, array.labels))
            .unzip();
        let (term, wish) = (
            matrix.into_iter().fold(term, Term::matrix),
            Wish {
                may_be_classes: matches!(kind, Target::Label | Target::Class),
                are_many: kind == Target::Class,
                ..Wish::default()
            },
        );
        if kind == Target::None {
            return Ok(term);
        }
        let given = match term.kind.matrix().and_then(Matrix::rule) {
            Some(Rule::Convolution(own)) if !wish.may_be_classes => section.image("target", own.shape)?,
            _ => section.values_as("target", wish, self.extent_of(&term))?,
        };
        let target = match (given, &column) {
            (Some(_), Some(_)) => return Err(section.error("`target_column` stands in place of `target`")),
            (None, Some(_)) => {
                let choice = section.choice()?;
                section.values_as(
                    "matrix",
                    Wish { columns: Some(column.as_slice()), sheet: choice.sheet.as_deref(), ..wish },
                    Extent::Whole,
                )?
            }
            (target, None) => target.or(labels.flatten().map(Into::into)),
        };
        let are_classes = kind == Target::Label && term.kind.matrix().is_some();
        Ok(target
            .into_iter()
            .fold(term, |term, target| if are_classes { term.labels(target) } else { term.target(target) }))
    }
}

/// The variables of a symmetric matrix, which come after `offset` others.
fn read_triangle(section: &Section<'_>) -> Result<Range<usize>> {
    let offset = section.count("offset")?.unwrap_or(0);
    Ok(offset..offset.saturating_add(triangle(section.required("order", Section::count)?)))
}

fn read_function(name: &str, section: &Section<'_>) -> Result<Function> {
    let parameter = |key, default: Option<f64>| {
        section.required(key, |section, key| Ok(section.number(key)?.or(default)))
    };
    let function = Function::named(name, parameter)?.expect("the name is one of the list's");
    let link = if function == Function::Poisson { section.word("link", "identity log")? } else { None };
    Ok(link.and_then(|link| function.linked(link)).unwrap_or(function))
}

fn read_bounds(section: &Section<'_>, extent: Extent<'_>) -> Result<(Values, Values)> {
    Ok((
        section.bounds("lower", extent)?.unwrap_or(f64::NEG_INFINITY.into()),
        section.bounds("upper", extent)?.unwrap_or(f64::INFINITY.into()),
    ))
}

fn read_domain(section: &Section<'_>, split: &Split) -> Result<Domain> {
    let (or_one, count) = (
        |key| section.number(key).map(|value| value.unwrap_or(1.0)),
        |key| section.required(key, Section::count),
    );
    Ok(match section.required("kind", |section, key| section.word(key, DOMAINS))? {
        "free" => Domain::free(),
        "orthant" => Domain::orthant(),
        "box" => {
            read_bounds(section, Extent::Entries(split)).map(|(lower, upper)| Domain::bounds(lower, upper))?
        }
        "simplex" if section.flag("at_most")? == Some(true) => Domain::simplex_at_most(or_one("total")?),
        "simplex" => Domain::simplex(or_one("total")?),
        "simplices" => Domain::simplices(
            section.required("sizes", Section::counts)?,
            whole(section, "totals")?.unwrap_or(1.0.into()),
        ),
        "l1-ball" => Domain::l1_ball(or_one("radius")?),
        "l2-ball" => Domain::l2_ball(or_one("radius")?),
        "non-negative-l2-ball" => Domain::non_negative_l2_ball(or_one("radius")?),
        "k-sparse" => Domain::k_sparse(count("k")?, or_one("radius")?),
        "spectraplex" => Domain::spectraplex(count("order")?, or_one("trace")?),
        "nuclear-ball" => Domain::nuclear_ball(count("rows")?, count("columns")?, or_one("radius")?),
        "birkhoff" => Domain::birkhoff(count("order")?),
        "second-order" => Domain::second_order_cone(),
        "semidefinite" => Domain::semidefinite_cone(count("order")?),
        "exponential" => Domain::exponential_cone(),
        "power" => Domain::power_cone(section.required("alpha", Section::number)?),
        "operator-norm" => Domain::operator_norm_cone(count("rows")?, count("columns")?),
        kind => unreachable!("{kind} is listed but not read"),
    })
}
