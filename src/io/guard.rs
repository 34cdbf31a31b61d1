//! The libraries that read binary formats trust some of what a damaged file says, and may panic on it.

use std::cell::RefCell;

use crate::error::Error;

thread_local! {
    static SUSPECT: RefCell<Option<Error>> = const { RefCell::new(None) };
}

/// The error that a panic on this thread would stand for. The command cannot unwind, and reports it from its panic hook.
pub fn cause_of_a_panic() -> Option<Error> {
    SUSPECT.with_borrow(Clone::clone)
}

/// Turns a panic in `read` into an error about the file.
#[cfg(feature = "formats")]
pub(super) fn guarded<T>(
    path: &std::path::Path,
    format: &str,
    read: impl FnOnce() -> Result<T, Error>,
) -> Result<T, Error> {
    let damage = Error::input(format!("the {format} data is damaged")).in_file(path);
    SUSPECT.set(Some(damage.clone()));
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(read));
    SUSPECT.set(None);
    outcome.unwrap_or(Err(damage))
}
