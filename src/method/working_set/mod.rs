//! The working-set method, for answers that are sparse or mostly at their bounds.
//!
//! One pass over the matrices prices all the variables ([`pricing`]). The most promising join those in
//! use, from both sides of any row ([`balance`]), and the others rest at a bound or a kink. What is left is a small smooth problem
//! ([`restriction`]), for whichever inner solver suits it: the network simplex method ([`network`]),
//! coordinate descent ([`coordinates`]), `pdhg` ([`first_order`]), L-BFGS ([`quasi_newton`]) or the barrier method ([`barrier`]).
//!
//! Where a tall matrix has kinks, the working set is of its rows ([`summands`]).
//!
//! On simplices without rows, this is fully corrective Frank–Wolfe.

mod balance;
mod barrier;
mod blocks;
mod box_qp;
mod coordinates;
pub(super) mod estimate;
mod face;
mod first_order;
mod network;
mod part;
mod pricing;
mod quadratic;
mod quasi_newton;
mod restriction;
mod rounds;
mod selection;
mod summands;
mod tree;

pub(crate) use box_qp::BoxQp;
pub(crate) use tree::Tree;
