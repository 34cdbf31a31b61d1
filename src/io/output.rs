//! Writes results so that a file is either whole or as it was before.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::{extension, npy};
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::solve::{Multipliers, Solution};
use crate::traffic::{Assignment, Scenario};

/// A file to write. Making one checks that it can be written, so a long run does not end in vain.
#[derive(Clone, Debug)]
pub struct Output {
    path: PathBuf,
}

impl Output {
    /// For [`Self::write_solution`]: a `.npy` or `.csv` file.
    pub fn for_solution(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(path.as_ref(), &["npy", "csv"])
    }

    /// For [`Self::write_flows`]: a `.csv` file.
    pub fn for_flows(path: impl AsRef<Path>) -> Result<Self> {
        Self::new(path.as_ref(), &["csv"])
    }

    pub(crate) fn new(path: &Path, extensions: &[&str]) -> Result<Self> {
        let own = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if !extensions.is_empty() && !extensions.contains(&own.as_str()) {
            return Err(Error::settings(format!(
                "the name of this output must end in .{}",
                extensions.join(" or .")
            ))
            .in_file(path));
        }
        // Follow a link, so that the rename replaces the file and not the link to it.
        let output = Self { path: path.canonicalize().unwrap_or_else(|_| path.to_owned()) };
        if output.path.is_dir() {
            return Err(Error::io(path, "write it", "it is a folder"));
        }
        output.draft().map_err(|cause| Error::io(path, "write it", cause.kind()))?;
        Ok(output)
    }

    fn draft(&self) -> io::Result<NamedTempFile> {
        let folder =
            self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        // Opening it ourselves gives it a new file's usual permissions.
        tempfile::Builder::new().prefix(".dikin-").make_in(folder, |path| std::fs::File::create_new(path))
    }

    /// Writes beside the file, and renames over it once everything is on the disk.
    pub(crate) fn write(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let write = || {
            if self.path.exists() && !self.path.is_file() {
                // A pipe or a device cannot be replaced.
                let mut out = BufWriter::new(std::fs::File::create(&self.path)?);
                return fill(&mut out).and_then(|()| out.flush());
            }
            let draft = self.draft()?;
            let mut out = BufWriter::with_capacity(1 << 20, draft.as_file());
            fill(&mut out)?;
            out.into_inner()?.sync_all()?;
            draft.persist(&self.path).map(drop).map_err(|failure| failure.error)
        };
        write().map_err(|cause| Error::io(&self.path, "write it", cause))
    }

    /// Writes x. A CSV file has a line for each variable, `name,value,reduced_cost`, and beside those
    /// one for each linear constraint, `row,dual`. The shorter of the two ends in empty cells.
    pub fn write_solution(&self, problem: &Problem, solution: &Solution) -> Result<()> {
        if extension(&self.path) == "npy" {
            return self.write(|out| npy::write(out, &[solution.x.len()], solution.x.as_slice()));
        }
        self.write(|out| {
            let Multipliers { equalities, inequalities, reduced_costs, .. } = &solution.multipliers;
            let duals = [equalities.as_slice(), inequalities.as_slice()].concat();
            let name = |names: Option<&[String]>, letter: char, i: usize| {
                names.map_or_else(|| format!("{letter}{}", i + 1), |names| Cell(&names[i]).to_string())
            };
            writeln!(out, "name,value,reduced_cost{}", if duals.is_empty() { "" } else { ",row,dual" })?;
            for i in 0..solution.x.len().max(duals.len()) {
                match solution.x.get(i) {
                    Some(value) => {
                        write!(out, "{},{value:?},{:?}", name(problem.names(), 'x', i), reduced_costs[i])?
                    }
                    None => write!(out, ",,")?,
                }
                match duals.get(i) {
                    Some(dual) => writeln!(out, ",{},{dual:?}", name(problem.row_names(), 'r', i))?,
                    None => writeln!(out, "{}", if duals.is_empty() { "" } else { ",," })?,
                }
            }
            Ok(())
        })
    }

    /// Writes a row for each link, in order: `from,to,flow,cost,time`. With several classes `cost`
    /// is the first's, and each has columns `flow_K,cost_K`, counted from 1.
    pub fn write_flows(&self, scenario: &Scenario, assignment: &Assignment) -> Result<()> {
        let Assignment { flows, times, classes, .. } = assignment;
        let listed = if classes.len() > 1 { &classes[..] } else { &[] };
        self.write(|out| {
            write!(out, "from,to,flow,cost,time")?;
            (1..=listed.len()).try_for_each(|k| write!(out, ",flow_{k},cost_{k}"))?;
            for (i, link) in scenario.network.links().iter().enumerate() {
                let cost = classes.first().map_or(times[i], |class| class.costs[i]);
                write!(
                    out,
                    "\n{},{},{:?},{cost:?},{:?}",
                    Cell(&link.from.to_string()),
                    Cell(&link.to.to_string()),
                    flows[i],
                    times[i]
                )?;
                listed
                    .iter()
                    .try_for_each(|class| write!(out, ",{:?},{:?}", class.flows[i], class.costs[i]))?;
            }
            writeln!(out)
        })
    }
}

/// A name as a CSV cell that stays text: a spreadsheet would run one that begins like a formula.
pub(crate) struct Cell<'a>(pub &'a str);

impl std::fmt::Display for Cell<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let is_formula =
            self.0.starts_with(['=', '+', '-', '@', '\t', '\r']) && self.0.parse::<f64>().is_err();
        let guard = if is_formula { "'" } else { "" };
        if self.0.contains([',', ';', '"', '\n', '\r', '\t']) {
            write!(f, "\"{guard}{}\"", self.0.replace('"', "\"\""))
        } else {
            write!(f, "{guard}{}", self.0)
        }
    }
}
