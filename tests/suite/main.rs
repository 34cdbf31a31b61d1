//! The tests that use only the public interface, in one program so that it is linked once.

mod command;
mod cones;
mod families;
mod gpu;
mod input;
mod kinks;
mod mps;
mod papers;
mod programs;
mod properties;
mod public_data;
mod solve;
mod support;
mod tntp;
mod traffic;
