//! Which files a reader opened.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

thread_local! {
    static OPENED: RefCell<Option<Vec<PathBuf>>> = const { RefCell::new(None) };
}

/// Calls a reader, and lists every file that it opened on this thread, such as the tables that a scenario names.
/// A program can then refuse to write over one. A problem's `start` is not listed, since a result may replace it.
pub fn noting_inputs<T>(read: impl FnOnce() -> T) -> (T, Vec<PathBuf>) {
    let outer = OPENED.replace(Some(Vec::new()));
    let outcome = read();
    (outcome, OPENED.replace(outer).unwrap_or_default())
}

pub(super) fn note(path: &Path) {
    OPENED.with_borrow_mut(|opened| opened.iter_mut().for_each(|all| all.push(path.to_owned())));
}
