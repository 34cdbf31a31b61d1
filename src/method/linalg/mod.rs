//! The linear systems of all methods. A barrier method's is
//!
//! H·Δx − EᵀΔy = rhs,  E·Δx = residual,
//!
//! where E holds the simplices' sums and A. A [`Projection`] solves it for a diagonal H, and a [`NewtonSystem`] for an
//! H that includes the objective's Hessian. Its dual twin is in [`normal`]. Each uses conjugate gradients on the device
//! or a factorisation on the host, as [`choice`] decides. What depends on the pattern alone is a `Pattern` and its
//! `Factorisation`, and the numbers come to those as a `Metric`.

mod augmented;
pub(crate) mod choice;
pub(crate) mod conjugate;
pub(crate) mod dense;
mod direct;
mod fill;
pub(crate) mod kkt;
pub(crate) mod lanczos;
pub(crate) mod ldlt;
mod multilevel;
mod newton;
pub(crate) mod normal;
pub(crate) mod ordering;
mod preconditioner;
mod projection;
mod reduced;
mod refinement;
pub(crate) mod saddle;
mod schur;
mod supernodal;
mod system;
mod table;

pub(crate) use direct::Direct;
pub(crate) use fill::{crowd, flops_by_envelope, flops_by_layers, flops_by_ordering};
pub(crate) use kkt::Kkt;
pub(crate) use newton::NewtonSystem;
pub(crate) use projection::Projection;
