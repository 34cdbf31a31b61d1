//! Files that a failure cannot damage, and the checkpoints that a run keeps in them.

mod atomic;
mod checkpoint;
mod codec;
mod fingerprint;

pub(crate) use atomic::AtomicFile;
pub(crate) use checkpoint::{Checkpoint, Job, Keeper};
pub(crate) use codec::{Decoder, Encoder};
pub(crate) use fingerprint::{Fingerprint, scramble};
