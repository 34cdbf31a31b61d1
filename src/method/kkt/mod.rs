//! The linear systems of the barrier methods:
//!
//! H·Δx − EᵀΔy = force,  E·Δx = residual,
//!
//! where E holds the simplices' sums and A. A [`Projection`] solves them for a diagonal H, and a
//! [`NewtonSystem`] for an H that includes the objective's Hessian. Each uses conjugate gradients
//! on the device or a factorisation on the host, whichever is estimated to cost less, and turns to
//! a factorisation when conjugate gradients converge too slowly.

mod augmented;
pub(crate) mod conjugate;
pub(crate) mod dense;
mod direct;
pub(crate) mod ldlt;
mod multilevel;
mod newton;
mod preconditioner;
mod projection;
mod reduced;
mod system;

pub(crate) use direct::Direct;
pub(crate) use newton::NewtonSystem;
pub(crate) use projection::Projection;
