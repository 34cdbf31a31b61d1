//! Reading problems and data from files, and writing results.
//!
//! Any input may be gzipped. An error names the file, the place in it and the cause.

mod array;
mod blocks;
mod columns;
mod csv;
mod data;
mod format;
mod guard;
mod inputs;
mod libsvm;
mod mps;
mod mtx;
mod npy;
mod options;
mod output;
#[cfg(feature = "formats")]
mod packed;
mod place;
mod problem_file;
mod records;
mod report;
mod rule;
mod sdpa;
mod section;
mod split;
mod table;
mod text;
mod traffic;
mod transport;

use std::path::Path;

use columns::Wish;
use data::{read_array, read_values};
use format::extension;
#[doc(hidden)]
pub use guard::cause_of_a_panic;
pub use inputs::noting_inputs;
use nalgebra::DVector;
pub use options::ReadOptions;
pub use output::Output;
use split::Extent;
use text::parse_file;
pub use traffic::{
    check_traffic, read_coordinates, read_counts, read_demand, read_flows, read_network, read_nodes,
    read_omx_demand, read_period, read_periods, read_scenario, read_traffic, read_traffic_start,
};
pub use transport::read_points;

use crate::error::{Error, Result};
use crate::problem::{Matrix, Problem};
use crate::storage::Checkpoint;

/// Reads a problem from a `.toml`, `.mps`, `.qps`, `.lp` or SDPA `.dat-s` file.
///
/// ```no_run
/// let problem = dikin::io::read_problem("plan.lp")?;
/// println!("{}", dikin::solve(&problem, &Default::default())?.objective);
/// # Ok::<(), dikin::Error>(())
/// ```
pub fn read_problem(path: impl AsRef<Path>) -> Result<Problem> {
    read_problem_with(path, &ReadOptions::default())
}

/// Like [`read_problem`], with options.
pub fn read_problem_with(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Problem> {
    let path = path.as_ref();
    let problem =
        match extension(path).as_str() {
            "toml" => parse_file(path, |text| problem_file::parse(text, path, options.ranks)),
            _ if options.ranks.are_several() => {
                Err(Error::input("only a problem.toml can be split among ranks").in_file(path))
            }
            "mps" | "qps" => parse_file(path, |text| mps::parse(text, path, options)),
            "lp" => parse_file(path, |text| mps::parse_lp(text, path, options)),
            "dat-s" => parse_file(path, |text| sdpa::parse(text, path)),
            _ => Err(Error::input("a problem file's name must end in .toml, .mps, .qps, .lp or .dat-s")
                .in_file(path)),
        };
    options.ranks.agree(problem)
}

/// Reads the x of an earlier solution or checkpoint, for [`Settings::warm_start`](crate::Settings::warm_start).
pub fn read_start(path: impl AsRef<Path>) -> Result<DVector<f64>> {
    if Checkpoint::is_one(path.as_ref()) {
        crate::solve::read_point(path.as_ref()).map(DVector::from)
    } else {
        read_vector(path)
    }
}

/// Reads a matrix from a `.npy`, `.npz`, `.csv`, `.xlsx`, `.parquet`, `.mtx` or `.libsvm` file.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<Matrix> {
    Ok(read_array(path.as_ref(), Wish::default(), Extent::Whole)?.matrix)
}

/// Reads a vector: a matrix of one row or one column, or the labels of a `.libsvm` file.
pub fn read_vector(path: impl AsRef<Path>) -> Result<DVector<f64>> {
    read_values(path.as_ref(), Wish::default(), Extent::Whole).map(DVector::from)
}
