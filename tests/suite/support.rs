//! What the tests share.

use std::path::{Path, PathBuf};
use std::process::Command;

use dikin::{Device, Matrix, Method, Problem, Settings, Solution, Status};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub struct Random(pub ChaCha8Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn normals(&mut self, len: usize) -> Vec<f64> {
        (0..len).map(|_| self.0.sample(StandardNormal)).collect()
    }

    pub fn uniforms(&mut self, len: usize, low: f64, high: f64) -> Vec<f64> {
        (0..len).map(|_| self.0.random_range(low..high)).collect()
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0.random_range(0..bound)
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The product of a row-major matrix and a vector.
pub fn apply(matrix: &[f64], x: &[f64]) -> Vec<f64> {
    matrix.chunks(x.len()).map(|row| dot(row, x)).collect()
}

/// The product of a row-major matrix's transpose and a vector.
pub fn apply_transposed(matrix: &[f64], y: &[f64]) -> Vec<f64> {
    let cols = matrix.len() / y.len();
    (0..cols).map(|j| y.iter().enumerate().map(|(i, y)| y * matrix[i * cols + j]).sum()).collect()
}

pub fn dense(rows: usize, values: &[f64]) -> Matrix {
    Matrix::from_row_major(rows, values.len() / rows, values.to_vec()).unwrap()
}

/// Whether there is an adapter. Without one a test skips, unless `DIKIN_REQUIRE_GPU` is set.
pub fn has_gpu() -> bool {
    let found = !dikin::adapters().is_empty();
    assert!(
        found || std::env::var_os("DIKIN_REQUIRE_GPU").is_none(),
        "DIKIN_REQUIRE_GPU is set, but there is no adapter"
    );
    if !found {
        skip("there is no GPU adapter");
    }
    found
}

/// Says that a test skipped, past the harness's capture of output.
fn skip(reason: &str) {
    use std::io::Write;
    let line = format!("skipped {}: {reason}\n", std::thread::current().name().unwrap_or("a test"));
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

pub fn devices() -> Vec<Device> {
    [Device::Cpu].into_iter().chain(has_gpu().then_some(Device::Gpu)).collect()
}

/// A file of the public data, or nothing if `DIKIN_DATA` does not say where that is.
pub fn public_data(name: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("DIKIN_DATA").filter(|folder| !folder.is_empty());
    if folder.is_none() {
        skip("DIKIN_DATA is not set");
    }
    Some(std::path::absolute(Path::new(&folder?).join(name)).unwrap())
}

pub fn settings(method: Method, device: Device) -> Settings {
    let mut settings = Settings::default();
    (settings.method, settings.resources.device) = (method, device);
    settings
}

/// Solves, and checks the status and the optimum to the tolerance.
#[track_caller]
pub fn assert_optimum(problem: &Problem, settings: &Settings, optimum: f64) -> Solution {
    let solution = dikin::solve(problem, settings).unwrap();
    let context = format!(
        "{} on {}: {:?} after {} iterations",
        settings.method, settings.resources.device, solution.certificate, solution.run.iterations
    );
    assert_eq!(solution.status, Status::Optimal, "{context}");
    // No error is relative to 0. The tests whose optimum is 0 have data near 1.
    let size = if optimum == 0.0 { 1e-3 } else { optimum.abs() };
    assert!(
        (solution.objective - optimum).abs() <= 1.01 * settings.tolerance * size,
        "{context}: {} should be {optimum}",
        solution.objective
    );
    solution
}

/// A scratch folder.
pub struct Folder(tempfile::TempDir);

pub struct Exit {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Exit {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: output.status.code().unwrap(), out, err }
    }

    /// The objective of a run that was solved and printed JSON.
    #[track_caller]
    pub fn optimum(&self) -> f64 {
        assert!(self.code == 0 && self.json()["status"] == "optimal", "{} {}", self.out, self.err);
        self.json()["objective"].as_f64().unwrap()
    }

    #[track_caller]
    pub fn assert_refused(&self, parts: &[&str]) {
        assert!(
            self.code == 2 && parts.iter().all(|part| self.err.contains(part)),
            "{}: `{}` should hold {parts:?}",
            self.code,
            self.err
        );
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.out).unwrap_or_else(|error| panic!("{error}: {} {}", self.out, self.err))
    }
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Writes a matrix by rows as a `.npy` file.
    pub fn write_npy(&self, name: &str, rows: usize, values: &[f64]) -> PathBuf {
        let shape = format!("({rows}, {})", values.len() / rows);
        self.write(name, crate::input::npy("<f8", false, &shape, bytemuck::cast_slice(values)))
    }

    /// The numbers of one column of a table without quotes.
    pub fn column(&self, name: &str, heading: &str) -> Vec<f64> {
        let text = self.read(name);
        let index = text.lines().next().unwrap().split(',').position(|own| own == heading).unwrap();
        text.lines().skip(1).map(|line| line.split(',').nth(index).unwrap().parse().unwrap()).collect()
    }

    pub fn files(&self) -> usize {
        std::fs::read_dir(self.0.path()).unwrap().count()
    }

    /// The command with these space-separated arguments, in this folder.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dikin"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command
    }

    pub fn run(&self, arguments: &str) -> Exit {
        Exit::of(&mut self.command(arguments))
    }
}

/// Asserts that two vectors agree to this absolute tolerance.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let agree = found.len() == expected.len()
        && found.iter().zip(expected).all(|(a, b)| a == b || (a - b).abs() <= tolerance);
    assert!(agree, "{found:?} should be {expected:?}");
}

/// Asserts that an error's message holds each of these parts.
#[track_caller]
pub fn assert_refused<T>(result: dikin::Result<T>, parts: &[&str]) {
    let Err(error) = result else { panic!("accepted, where an error with {parts:?} was expected") };
    let message = error.to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "`{message}` should hold {parts:?}");
}
