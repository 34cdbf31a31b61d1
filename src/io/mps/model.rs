//! What the lines of an MPS file mean.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::Section;
use crate::error::{Error, Result, ensure};
use crate::io::text::{any_number, excerpt, number};
use crate::problem::{Csr, Domain, Matrix, Origin, Posed, Problem, Term};

const INFINITY: f64 = f64::INFINITY;

struct Row<'t> {
    name: Cow<'t, str>,
    kind: char,
    rhs: Option<f64>,
    range: Option<f64>,
    /// Both sides, where the file gives them. A range from the far one would round the near one away.
    sides: Option<(f64, f64)>,
}

#[derive(Default)]
struct Column<'t> {
    name: &'t str,
    lower: Option<f64>,
    upper: Option<f64>,
    is_integer: bool,
}

#[derive(Default)]
pub(super) struct Model<'t> {
    relax_integers: bool,
    pub maximise: bool,
    objective: Option<&'t str>,
    rows: Vec<Row<'t>>,
    columns: Vec<Column<'t>>,
    row_indices: HashMap<&'t str, usize>,
    column_indices: HashMap<&'t str, usize>,
    entries: Vec<(u32, u32, f64)>,
    quadratic: Vec<(u32, u32, f64)>,
    /// The places of `entries`, and then of `quadratic`, that are taken.
    taken: [HashSet<(usize, usize)>; 2],
    among_integers: bool,
    /// The first set that each section named, which is the one that counts.
    sets: Vec<(Section, &'t str)>,
    pub warnings: Vec<String>,
}

/// A bound, which is infinite from 10²⁰ on.
fn limit(field: &str) -> Result<f64> {
    any_number(field)
        .filter(|value| value.abs() >= 1e20)
        .map_or_else(|| number(field), |value| Ok(INFINITY.copysign(value)))
}

impl<'t> Model<'t> {
    pub fn new(relax_integers: bool) -> Self {
        Self { relax_integers, ..Self::default() }
    }

    /// Takes the word that follows a section's keyword.
    pub fn take_argument(&mut self, section: Section, word: &'t str) -> Result<()> {
        ensure!(
            section != Section::Triangle || self.objective == Some(word),
            "quadratic constraints, as on the row {}, are not supported",
            excerpt(word)
        );
        if section == Section::Triangle { Ok(()) } else { self.take(section, &[word]) }
    }

    pub fn take(&mut self, section: Section, fields: &[&'t str]) -> Result<()> {
        match (section, fields) {
            (Section::Sense, [word]) => {
                let sense = word.to_uppercase();
                ensure!(
                    ["MAX", "MIN"].iter().any(|start| ["", "IMIZE", "IMISE"]
                        .iter()
                        .any(|end| sense == [*start, end].concat())),
                    "{} is not MIN or MAX",
                    excerpt(word)
                );
                self.maximise = sense.starts_with("MAX");
            }
            (Section::ObjectiveName, [name]) => self.objective = Some(name),
            (Section::Rows, [kind, name]) => self.add_row(kind, name)?,
            (Section::Columns, [_, "'MARKER'" | "MARKER", marker]) if marker.contains("INT") => {
                self.among_integers = marker.contains("INTORG");
                self.allow_integers()?;
            }
            (Section::Columns, [name, pairs @ ..]) if matches!(pairs.len(), 0 | 2 | 4) => {
                let col = self.add_column(name);
                for [row, value] in pairs.as_chunks().0 {
                    let index = self.row(row)?;
                    ensure!(
                        self.taken[0].insert((index, col)),
                        "the column {} has a second entry in the row {}",
                        excerpt(name),
                        excerpt(row)
                    );
                    let infinite_cost =
                        any_number(value).filter(|cost| cost.is_infinite() && self.objective == Some(*row));
                    self.entries.push((
                        index as u32,
                        col as u32,
                        infinite_cost.map_or_else(|| number(value), Ok)?,
                    ));
                }
            }
            (Section::Rhs | Section::Ranges, _) if (2..=5).contains(&fields.len()) => {
                self.take_row_values(section, fields)?
            }
            (Section::Bounds, [kind, rest @ ..]) if (1..=3).contains(&rest.len()) => {
                self.take_bound(&kind.to_uppercase(), rest)?
            }
            (Section::Triangle | Section::Square, [first, pairs @ ..]) if matches!(pairs.len(), 2 | 4) => {
                pairs.as_chunks().0.iter().try_for_each(|[second, value]| {
                    self.take_quadratic(section == Section::Triangle, first, second, value)
                })?;
            }
            (Section::Name, _) => {
                return Err(Error::input(format!(
                    "expected a section such as ROWS, found {}",
                    excerpt(&fields.join(" "))
                )));
            }
            _ => {
                return Err(Error::input(format!(
                    "{} has the wrong number of fields for its section",
                    excerpt(&fields.join(" "))
                )));
            }
        }
        Ok(())
    }

    fn add_row(&mut self, kind: &str, name: &'t str) -> Result<()> {
        let Some(kind) = "NELG".chars().find(|letter| kind.eq_ignore_ascii_case(&letter.to_string())) else {
            return Err(Error::input(format!("a row's kind is N, E, L or G, not {}", excerpt(kind))));
        };
        ensure!(
            self.row_indices.insert(name, self.rows.len()).is_none(),
            "there is already a row {}",
            excerpt(name)
        );
        self.objective = self.objective.or((kind == 'N').then_some(name));
        self.rows.push(Row { name: name.into(), kind, rhs: None, range: None, sides: None });
        Ok(())
    }

    pub fn add_column(&mut self, name: &'t str) -> usize {
        *self.column_indices.entry(name).or_insert_with(|| {
            self.columns.push(Column { name, is_integer: self.among_integers, ..Column::default() });
            self.columns.len() - 1
        })
    }

    /// Adds a whole row, whose entries for one column add up. The first is the objective.
    pub fn add_whole_row(
        &mut self,
        name: Option<&'t str>,
        entries: &[(usize, f64)],
        [lower, upper]: [f64; 2],
    ) {
        let (index, name) =
            (self.rows.len(), name.map_or_else(|| format!("r{}", self.rows.len()).into(), Cow::from));
        if index == 0 {
            self.objective = Some("");
            self.row_indices.insert("", 0);
        }
        let (kind, rhs) = if upper < 1e20 {
            ('L', upper)
        } else if lower > -1e20 {
            ('G', lower)
        } else {
            ('N', 0.0)
        };
        self.rows.push(Row {
            name,
            kind,
            rhs: Some(rhs),
            range: None,
            sides: (kind == 'L' && lower > -1e20).then_some((lower, upper)),
        });
        self.entries.extend(entries.iter().map(|&(col, value)| (index as u32, col as u32, value)));
    }

    /// Adds value·xᵢxⱼ to the objective.
    pub fn add_product(&mut self, [i, j]: [usize; 2], value: f64) {
        self.quadratic.extend([(i as u32, j as u32, value), (j as u32, i as u32, value)]);
    }

    pub fn set_bounds(&mut self, column: usize, lower: Option<f64>, upper: Option<f64>) {
        let (column, limit) =
            (
                &mut self.columns[column],
                |bound: f64| if bound.abs() >= 1e20 { INFINITY.copysign(bound) } else { bound },
            );
        (column.lower, column.upper) = (lower.map(limit).or(column.lower), upper.map(limit).or(column.upper));
    }

    pub fn narrow_to_binary(&mut self, column: usize) {
        let Column { lower, upper, .. } = self.columns[column];
        self.set_bounds(column, Some(lower.unwrap_or(0.0).max(0.0)), Some(upper.unwrap_or(1.0).min(1.0)));
    }

    fn row(&self, name: &str) -> Result<usize> {
        self.row_indices
            .get(name)
            .copied()
            .ok_or_else(|| Error::input(format!("there is no row {}", excerpt(name))))
    }

    /// Some writers leave a column without entries out of COLUMNS.
    fn column(&mut self, name: &'t str) -> usize {
        if !self.column_indices.contains_key(name) {
            self.warnings.push(format!(
                "the column {} is not in COLUMNS, and is added as an empty one",
                excerpt(name)
            ));
        }
        self.add_column(name)
    }

    pub fn allow_integers(&self) -> Result<()> {
        ensure!(
            self.relax_integers,
            "it has integer variables; give --relax-integers to solve it with continuous ones"
        );
        Ok(())
    }

    /// Whether a line of this set counts. A file may hold several, and the first is the problem's.
    fn counts(&mut self, section: Section, set: Option<&'t str>) -> bool {
        let Some(set) = set else { return true };
        let first = self.sets.iter().find(|known| known.0 == section).map_or(set, |known| known.1);
        if !self.sets.contains(&(section, set)) {
            self.sets.push((section, set));
            self.warnings.extend((set != first).then(|| {
                format!("the set {} is ignored, since {} comes first", excerpt(set), excerpt(first))
            }));
        }
        set == first
    }

    fn take_row_values(&mut self, section: Section, fields: &[&'t str]) -> Result<()> {
        let (set, pairs) = fields.split_at(fields.len() % 2);
        let counts = self.counts(section, set.first().copied());
        for [name, value] in pairs.as_chunks().0 {
            let (index, value) = (self.row(name)?, limit(value)?);
            let slot =
                if section == Section::Rhs { &mut self.rows[index].rhs } else { &mut self.rows[index].range };
            ensure!(
                !counts || slot.replace(value).is_none(),
                "the row {} gets a second value",
                excerpt(name)
            );
        }
        Ok(())
    }

    fn take_bound(&mut self, kind: &str, fields: &[&'t str]) -> Result<()> {
        let needs_value = !["FR", "MI", "PL", "BV"].contains(&kind);
        let (set, name, value) = match *fields {
            [set, name, value] => (Some(set), name, value),
            [name, value]
                if needs_value
                    || (self.column_indices.contains_key(name)
                        && !self.column_indices.contains_key(value)
                        && any_number(value).is_some()) =>
            {
                (None, name, value)
            }
            [set, name] => (Some(set), name, ""),
            _ => (None, fields[0], ""),
        };
        let value = if needs_value { limit(value)? } else { 0.0 };
        let (lower, upper) = match kind {
            "LO" | "LI" => (Some(value), None),
            "UP" | "UI" => (None, Some(value)),
            "FX" => (Some(value), Some(value)),
            "FR" => (Some(-INFINITY), Some(INFINITY)),
            "MI" => (Some(-INFINITY), None),
            "PL" => (None, Some(INFINITY)),
            "BV" => (Some(0.0), Some(1.0)),
            _ => return Err(Error::input(format!("the kind of bound {} is not supported", excerpt(kind)))),
        };
        if ["LI", "UI", "BV"].contains(&kind) {
            self.allow_integers()?;
        }
        if self.counts(Section::Bounds, set) {
            let index = self.column(name);
            self.set_bounds(index, lower, upper);
        }
        Ok(())
    }

    fn take_quadratic(
        &mut self,
        is_triangle: bool,
        first: &'t str,
        second: &'t str,
        value: &str,
    ) -> Result<()> {
        let (value, i, j) = (number(value)?, self.column(first), self.column(second));
        for (i, j) in [(i, j)].into_iter().chain((is_triangle && i != j).then_some((j, i))) {
            let hint =
                if is_triangle && i != j { "; QUADOBJ holds one triangle, and QMATRIX both" } else { "" };
            ensure!(
                self.taken[1].insert((i, j)),
                "the entry for {} and {} was given before{hint}",
                excerpt(first),
                excerpt(second)
            );
            self.quadratic.push((i as u32, j as u32, value));
        }
        Ok(())
    }

    fn column_bounds(&mut self) -> Result<(Vec<f64>, Vec<f64>)> {
        let bounds = |column: &Column<'_>| {
            let (name, warnings) = (excerpt(column.name), &mut self.warnings);
            let (lower, upper) = match (column.lower, column.upper) {
                (None, None) if column.is_integer => (0.0, 1.0),
                (None, Some(upper)) if upper < 0.0 => {
                    warnings.push(format!("the column {name} has a negative upper bound and no lower one, which is taken to be -inf"));
                    (-INFINITY, upper)
                }
                (lower, upper) => (lower.unwrap_or(0.0), upper.unwrap_or(INFINITY)),
            };
            ensure!(
                lower < INFINITY && upper > -INFINITY,
                "no number lies within the bounds {lower} and {upper} of the column {name}"
            );
            Ok((lower, upper))
        };
        self.columns.iter().map(bounds).collect()
    }

    pub fn into_problem(mut self, path: &Path) -> Result<Problem> {
        let (n, sign) = (self.columns.len(), if self.maximise { -1.0 } else { 1.0 });
        ensure!(n > 0, "it has no columns");
        let ((lower, upper), objective) =
            (self.column_bounds()?, self.objective.map(|name| self.row(name)).transpose()?);
        let (mut costs, mut entries) = (vec![0.0; n], Vec::new());
        for &(row, col, value) in &self.entries {
            match objective.map(|objective| (row as usize).cmp(&objective)) {
                Some(std::cmp::Ordering::Equal) => costs[col as usize] += sign * value,
                order => {
                    entries.push((row - u32::from(order.is_some_and(|order| order.is_gt())), col, value))
                }
            }
        }
        let offset = objective.map_or(0.0, |index| -sign * self.rows.remove(index).rhs.unwrap_or(0.0));
        ensure!(offset.is_finite(), "the objective's constant is infinite");
        let (below, above): (Vec<f64>, Vec<f64>) =
            self.rows.iter().map(Row::bounds).collect::<Result<_>>()?;

        let mut builder = Problem::builder(Domain::bounds(lower, upper)).term(Term::linear(costs));
        builder = builder.inequalities(
            Matrix::sparse(Csr::from_entries(self.rows.len(), n, &entries)),
            below,
            above,
        );
        if !self.quadratic.is_empty() {
            builder = builder
                .term(Term::quadratic(Matrix::sparse(Csr::from_entries(n, n, &self.quadratic))).weight(sign));
        }
        builder.origin = Origin {
            file: Some(path.to_owned()),
            names: self.columns.iter().map(|column| column.name.to_owned()).collect(),
            row_names: self.rows.iter().map(|row| row.name.to_string()).collect(),
            posed: if self.maximise { Posed::Maximum } else { Posed::Minimum },
            ..Origin::default()
        };
        self.warnings.iter().take(10).for_each(|warning| log::warn!("{}: {warning}", path.display()));
        Ok(Problem { offset, ..builder.build()? })
    }
}

impl Row<'_> {
    fn bounds(&self) -> Result<(f64, f64)> {
        let rhs = self.rhs.unwrap_or(0.0);
        let (lower, upper) = self.sides.unwrap_or(match (self.kind, self.range) {
            ('N', _) => (-INFINITY, INFINITY),
            ('E', range) => (rhs + range.unwrap_or(0.0).min(0.0), rhs + range.unwrap_or(0.0).max(0.0)),
            ('L', range) => (range.map_or(-INFINITY, |range| rhs - range.abs()), rhs),
            (_, range) => (rhs, range.map_or(INFINITY, |range| rhs + range.abs())),
        });
        ensure!(
            lower < INFINITY && upper > -INFINITY,
            "no number meets the infinite right-hand side of the row {}",
            excerpt(&self.name)
        );
        Ok((lower, upper))
    }
}
