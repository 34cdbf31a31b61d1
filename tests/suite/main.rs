//! The tests that use only the public interface, in one program so that it is linked once.

mod checkpoints;
mod command;
mod cones;
mod families;
mod gmns;
mod gpu;
mod input;
mod kinks;
mod manual;
mod mpi;
mod mps;
mod own_functions;
mod papers;
mod programs;
mod properties;
mod public_data;
mod regional;
mod reports;
mod scenarios;
mod solve;
mod support;
mod tntp;
mod traffic;
