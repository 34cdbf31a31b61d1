//! Who prints and writes: the first rank alone, and a failure there ends them all.

use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use dikin::io::Output;
use dikin::{Ranks, Result};

use crate::summary::Summary;

pub type Outcome<T> = std::result::Result<T, Box<dyn std::error::Error>>;

type Writer<'a> = &'a dyn Fn(&Output) -> Result<()>;

/// Whether an output was left as a draft. The command goes on, and fails at its end.
static LEFT_A_DRAFT: AtomicBool = AtomicBool::new(false);

/// The command's inputs and its outputs, as far as they exist.
static FILES: Mutex<[Vec<PathBuf>; 2]> = Mutex::new([Vec::new(), Vec::new()]);

/// Adds inputs and outputs, and refuses a file that is both.
fn keep_apart(files: [&[PathBuf]; 2]) -> Outcome<()> {
    let mut known = FILES.lock().expect("nothing panics while it is held");
    for (known, new) in known.iter_mut().zip(files) {
        known.extend(new.iter().filter(|path| path.is_file()).filter_map(|path| path.canonicalize().ok()));
    }
    known[1].iter().find(|path| known[0].contains(path)).map_or(Ok(()), |path| {
        Err(format!("{}: it is an input of this run, so give the output another name", path.display()).into())
    })
}

pub fn left_a_draft() -> bool {
    LEFT_A_DRAFT.load(Ordering::Relaxed)
}

#[derive(Clone, Copy)]
pub struct Session {
    pub ranks: Ranks,
    pub json: bool,
}

impl Session {
    pub fn print(self, summary: &impl Summary) {
        if self.ranks.is_first() {
            summary.print(self.json);
        }
    }

    /// Reads inputs, none of which may be an output. Every rank sees the same files, and so decides alike.
    pub fn read<T>(self, read: impl FnOnce() -> Result<T>) -> Outcome<T> {
        let (outcome, inputs) = dikin::io::noting_inputs(read);
        let outcome = self.ranks.agree(outcome)?;
        keep_apart([&inputs, &[]]).map(|()| outcome)
    }

    /// The output that an option asks for, if it does and this rank writes it.
    pub fn open(
        self,
        path: &Option<PathBuf>,
        open: impl FnOnce(PathBuf) -> Result<Output>,
    ) -> Outcome<Option<Output>> {
        keep_apart([&[], path.as_slice()])?;
        Ok(self.ranks.agree(path.clone().filter(|_| self.ranks.is_first()).map(open).transpose())?)
    }

    /// Tries every output, whatever becomes of the others.
    pub fn write(self, outputs: &[(&Option<Output>, Writer<'_>)]) -> Result<()> {
        let mut outcome = Ok(());
        for error in outputs.iter().filter_map(|(output, write)| write(output.as_ref()?).err()) {
            if error.draft().is_some() {
                crate::console::say(format_args!("error: {error}"));
                LEFT_A_DRAFT.store(true, Ordering::Relaxed);
            } else {
                outcome = outcome.and(Err(error));
            }
        }
        self.ranks.agree(outcome)
    }
}
