//! The files that results go to, and a solution's own.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::path::Path;

use super::npy;
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::solve::{Solution, Sweep};
use crate::storage::AtomicFile;

/// A file to write, which is afterwards either whole or as it was before. Making one checks that it
/// can be written, so a long run does not end in vain. If it then cannot be replaced, the result is kept as
/// the error's [draft](Error::draft).
#[derive(Clone, Debug)]
pub struct Output {
    file: AtomicFile,
    extension: String,
}

impl Output {
    /// For [`Self::write_solution`] and [`Self::write_sweep`]: a `.npy` or `.csv` file.
    pub fn for_solution(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(path.as_ref(), &["npy", "csv"])
    }

    /// For [`Self::write_flows`]: a `.csv` or `.geojson` file.
    pub fn for_flows(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(path.as_ref(), &["csv", "geojson"])
    }

    /// For an assignment's other tables: a `.csv` file.
    pub fn for_table(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(path.as_ref(), &["csv"])
    }

    /// For [`Self::write_skims`]: a `.csv` or `.omx` file.
    pub fn for_skims(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(path.as_ref(), &["csv", "omx"])
    }

    /// For a report: an `.html` file.
    pub fn for_report(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(path.as_ref(), &["html", "htm"])
    }

    pub(crate) fn new(path: &Path, extensions: &[&str]) -> Result<Self> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if !extensions.contains(&extension.as_str()) {
            return Err(Error::settings(format!(
                "the name of this output must end in .{}",
                extensions.join(" or .")
            ))
            .in_file(path));
        }
        Ok(Self { file: AtomicFile::new(path)?, extension })
    }

    pub(super) fn extension(&self) -> &str {
        &self.extension
    }

    pub(crate) fn write(&self, mut fill: impl FnMut(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        self.file.write_or_keep_draft(&mut fill)
    }

    /// Writes x. A CSV file has a line for each variable, `name,value,reduced_cost`, and beside those
    /// one for each row of the constraints, `row,dual`. The shorter of the two ends in empty cells.
    pub fn write_solution(&self, problem: &Problem, solution: &Solution) -> Result<()> {
        if self.extension == "npy" {
            return self.write(|out| npy::write(out, &[solution.x.len()], solution.x.as_slice()));
        }
        self.write(|out| {
            let (duals, reduced_costs) =
                (Vec::from_iter(solution.multipliers.rows()), &solution.multipliers.reduced_costs);
            writeln!(out, "name,value,reduced_cost{}", if duals.is_empty() { "" } else { ",row,dual" })?;
            for i in 0..solution.x.len().max(duals.len()) {
                match solution.x.get(i) {
                    Some(value) => {
                        write!(out, "{},{value:?},{:?}", Cell(problem.name_of(i)), reduced_costs[i])?
                    }
                    None => write!(out, ",,")?,
                }
                match duals.get(i) {
                    Some(dual) => writeln!(out, ",{},{dual:?}", Cell(problem.name_of_row(i)))?,
                    None => writeln!(out, "{}", if duals.is_empty() { "" } else { ",," })?,
                }
            }
            Ok(())
        })
    }

    /// Writes a row of x for each member of a sweep. A CSV file has a heading, and each line begins with
    /// `status,objective,gap`.
    pub fn write_sweep(&self, problem: &Problem, sweep: &Sweep) -> Result<()> {
        let (members, variables) = (&sweep.members, problem.variables());
        if self.extension == "npy" {
            return self
                .write(|out| npy::write(out, &[members.len(), variables], sweep.x().transpose().as_slice()));
        }
        self.write(|out| {
            write!(out, "status,objective,gap")?;
            (0..variables).try_for_each(|i| write!(out, ",{}", Cell(problem.name_of(i))))?;
            for member in members {
                write!(out, "\n{},{:?},{:?}", member.status, member.objective, member.certificate.gap)?;
                member.x.iter().try_for_each(|value| write!(out, ",{value:?}"))?;
            }
            writeln!(out)
        })
    }
}

/// A name as a CSV cell that stays text: a spreadsheet would run one that begins like a formula.
pub(super) struct Cell<T>(pub T);

impl<T: Display> Display for Cell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = self.0.to_string();
        let is_formula = text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
        let guard = if is_formula { "'" } else { "" };
        if text.contains([',', ';', '"', '\n', '\r', '\t']) {
            write!(f, "\"{guard}{}\"", text.replace('"', "\"\""))
        } else {
            write!(f, "{guard}{text}")
        }
    }
}
