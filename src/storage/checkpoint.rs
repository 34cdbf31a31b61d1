//! The envelope of a checkpoint, and when to write one. `docs/long-runs.md` has the format.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::{AtomicFile, Decoder, Encoder};
use crate::error::{Error, Result, ensure};
use crate::ranks::Ranks;

const MAGIC: [u8; 8] = *b"dikin\0cp";

/// The kind of run that a checkpoint is of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Job {
    Solve = 1,
    Assign = 2,
}

impl Job {
    /// Of the format that it is written in. Every earlier one is read too.
    fn version(self) -> u64 {
        match self {
            Self::Solve => 1,
            Self::Assign => 2,
        }
    }
}

pub(crate) struct Checkpoint {
    path: PathBuf,
    pub version: u64,
    fingerprint: u64,
    pub iterations: usize,
    bytes: Vec<u8>,
}

const HEADER: usize = 5 * 8;

fn checksum(parts: &[&[u8]]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    parts.iter().for_each(|part| crc.update(part));
    crc.sum().to_le_bytes()
}

impl Checkpoint {
    /// Whether the file begins as a checkpoint does.
    pub fn is_one(path: &Path) -> bool {
        let mut start = [0; MAGIC.len()];
        path.is_file()
            && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == MAGIC
    }

    pub fn read(path: &Path, job: Job) -> Result<Self> {
        let failure = |cause| Error::io(path, "read it", cause);
        let read = || {
            std::fs::metadata(path).map_err(failure)?;
            ensure!(Self::is_one(path), "it is not a checkpoint");
            let mut bytes = std::fs::read(path).map_err(failure)?;
            Decoder::require(bytes.len() >= HEADER + 4)?;
            let stated = bytes.split_off(bytes.len() - 4);
            Decoder::require(stated == checksum(&[&bytes]))?;
            let mut header = Decoder(&bytes[MAGIC.len()..]);
            let version = header.word()?;
            let other = if job == Job::Solve { "assign" } else { "solve" };
            ensure!(header.word()? == job as u64, "it is a checkpoint of `{other}`");
            ensure!(
                (1..=job.version()).contains(&version),
                "the checkpoint has format version {version}, which needs a later release"
            );
            let (fingerprint, iterations) = (header.word()?, header.word()?.min(u32::MAX.into()) as usize);
            Ok(Self { path: path.to_owned(), version, fingerprint, iterations, bytes })
        };
        read().map_err(|error| error.in_file(path))
    }

    /// Refuses the checkpoint of another problem.
    pub fn of_problem(self, fingerprint: u64) -> Result<Self> {
        let cause = "the checkpoint belongs to another problem; to start from it all the same, use it as a warm start";
        if self.fingerprint == fingerprint { Ok(self) } else { Err(Error::input(cause).in_file(&self.path)) }
    }

    /// Reads the whole of its body.
    pub fn decode<T>(&self, read: impl FnOnce(&mut Decoder<'_>) -> Result<T>) -> Result<T> {
        let mut body = Decoder(&self.bytes[HEADER..]);
        read(&mut body)
            .and_then(|value| Decoder::require(body.0.is_empty()).map(|()| value))
            .map_err(|error| error.in_file(&self.path))
    }
}

/// Writes a run's checkpoints: at its start, at its end, and as often between as takes a twentieth
/// of its time, though at most once a second.
pub(crate) struct Keeper {
    /// Only the first rank has it.
    file: Option<AtomicFile>,
    job: Job,
    fingerprint: u64,
    ranks: Ranks,
    next: Instant,
}

impl Keeper {
    pub fn new(path: &Path, job: Job, fingerprint: u64, ranks: Ranks) -> Result<Self> {
        let open = || {
            let is_precious = path.metadata().is_ok_and(|file| file.len() > 0)
                && path.is_file()
                && !Checkpoint::is_one(path);
            if is_precious {
                return Err(Error::io(path, "keep checkpoints in it", "it already holds something else"));
            }
            AtomicFile::new(path)
        };
        let file = ranks.agree(ranks.is_first().then(open).transpose())?;
        Ok(Self { file, job, fingerprint, ranks, next: Instant::now() })
    }

    pub fn is_due(&self) -> bool {
        self.ranks.any(self.file.is_some() && Instant::now() >= self.next)
    }

    /// Writes the body, if there is one worth keeping. A failure is no reason to lose the run.
    pub fn save(&mut self, iterations: usize, body: impl FnOnce() -> Option<Encoder>) {
        let (started, mut header) = (Instant::now(), Encoder(MAGIC.to_vec()));
        [self.job.version(), self.job as u64, self.fingerprint, iterations as u64]
            .into_iter()
            .for_each(|word| header.word(word));
        let (Some(body), Some(file)) = (body(), &self.file) else { return };
        let parts = [&header.0[..], &body.0, &checksum(&[&header.0, &body.0])];
        if let Err(error) = file.write(&mut |out| parts.iter().try_for_each(|part| out.write_all(part))) {
            log::warn!("{error}; the earlier checkpoint stands");
        }
        self.next = Instant::now() + (19 * started.elapsed()).max(Duration::from_secs(1));
    }
}
