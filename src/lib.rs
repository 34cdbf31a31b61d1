//! A solver for very large constrained problems, on the CPU and the GPU.
//!
//! A [`Problem`] is a sum of [`Term`]s over a [`Domain`], optionally with [`Constraint`]s.
//! [`solve`] returns a [`Solution`], whose status is `optimal` only when a [`Certificate`],
//! recomputed in `f64` on the original problem, shows it.
//!
//! ```
//! use dikin::{Domain, Function, Matrix, Problem, Settings, Status, Term};
//!
//! // The log-optimal mix of cash and an asset that doubles or halves.
//! let returns = Matrix::from_row_major(2, 2, vec![1.0, 2.0, 1.0, 0.5])?;
//! let problem = Problem::builder(Domain::simplex(1.0))
//!     .term(Term::new(Function::NegLog).matrix(returns))
//!     .build()?;
//!
//! let solution = dikin::solve(&problem, &Settings::default())?;
//! assert_eq!(solution.status, Status::Optimal);
//! assert!((solution.x[1] - 0.5).abs() < 1e-4);
//! # Ok::<(), dikin::Error>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod backend;
#[doc(hidden)]
pub mod bench;
mod error;
mod geometry;
mod halt;
pub mod io;
mod memory;
mod method;
mod named;
mod order;
mod parallel;
mod problem;
mod ranks;
mod simd;
mod solve;
mod storage;
pub mod traffic;
pub mod transport;

pub use backend::gpu::{Adapter, GpuUsage, adapters};
pub use error::{Error, ErrorKind, Result};
pub use method::{Kernel, Method, Progress};
pub use nalgebra;
pub use problem::{
    Barrier, Constraint, Data, Domain, Function, LinearOperator, Matrix, Objective, Oracle, OwnFunction,
    Problem, ProblemBuilder, Term, Values, Variable, pack_symmetric, unpack_symmetric,
};
pub use ranks::{Mpi, Ranks};
pub use solve::{
    Binding, Bound, Certificate, Conflict, Derivative, Device, Explanation, Multipliers, Precision, Proof,
    Repair, Resources, Run, Settings, Solution, Solver, Status, Sweep, Variation, derivative, explain, solve,
    solve_with, sweep,
};
