//! Whole solves, from the upload to the certificate.

use std::sync::Arc;

use serde::Serialize;

use super::{Target, city, problems};
use crate::backend::gpu::{GpuUsage, Real};
use crate::error::Result;
use crate::method::Method;
use crate::problem::Problem;
use crate::solve::{self, Device, Estimate, Placement, Precision, Resources, Run, Settings, Status};
use crate::{traffic, transport};

/// What `f32` reaches too.
const LOOSE: f64 = 1e-4;

#[derive(Serialize)]
pub struct SolveTime {
    pub name: &'static str,
    pub size: usize,
    pub method: &'static str,
    pub status: Status,
    pub objective: f64,
    pub seconds: f64,
    pub iterations: usize,
    pub dispatches_per_iteration: Option<f64>,
    pub readbacks_per_iteration: Option<f64>,
    pub bytes_per_iteration: Option<f64>,
    pub difference: f64,
    #[serde(skip)]
    pub(super) allowed_difference: f64,
}

#[derive(Clone, Copy)]
enum Job {
    Solve(fn(usize) -> Result<Problem>, Method),
    Assign,
    Transport,
}

/// Each with its tolerance. Under `auto`, each device takes the method that suits it best.
const JOBS: [(&str, Job, f64); 11] = [
    ("softmax", Job::Solve(problems::softmax, Method::Hba), LOOSE),
    ("portfolio", Job::Solve(problems::portfolio, Method::FwPairwise), LOOSE),
    ("max-entropy", Job::Solve(problems::max_entropy, Method::BarrierNewton), LOOSE),
    ("dense-lp", Job::Solve(problems::dense_lp, Method::Auto), 1e-6),
    ("sparse-nnls", Job::Solve(problems::sparse_nnls, Method::Auto), 1e-6),
    ("covering", Job::Solve(problems::covering, Method::Auto), 1e-3),
    ("market", Job::Solve(problems::market, Method::Auto), LOOSE),
    ("total-variation", Job::Solve(problems::total_variation, Method::Pdhg), 1e-3),
    ("kernel-machine", Job::Solve(problems::kernel_machine, Method::Auto), LOOSE),
    ("transport", Job::Transport, 1e-3),
    ("traffic", Job::Assign, LOOSE),
];

/// The method, the status, the objective and the account of one run.
fn run(
    job: Job,
    size: usize,
    tolerance: f64,
    target: &Target,
    resources: &Resources,
) -> Result<(&'static str, Status, f64, Run)> {
    let device = if target.0.is_some() { Device::Gpu } else { Device::Cpu };
    let precision =
        if target.real() == Real::F32 && tolerance < LOOSE { Precision::Auto } else { target.precision() };
    let resources = Resources { device, precision, max_iterations: Some(5000), ..resources.clone() };
    let place = |_: Option<&Estimate>| {
        Placement::quietly_on(target.0.as_ref().map(|gpu| Arc::clone(&gpu.0)), &resources)
    };
    Ok(match job {
        Job::Solve(problem, method) => {
            let settings =
                Settings { method, tolerance, resources: resources.clone(), ..Settings::default() };
            let solution = solve::run(&problem(size)?, &settings, &mut |_| {}, &place)?;
            (solution.method.name(), solution.status, solution.objective, solution.run)
        }
        Job::Transport => {
            let settings = transport::Settings { tolerance, resources: resources.clone() };
            let coupling =
                transport::run(&problems::entropic_transport(size), &settings, &mut |_| {}, &place)?;
            (coupling.method.name(), coupling.status, coupling.objective, coupling.run)
        }
        Job::Assign => {
            let side = (size / 1000).isqrt().max(8);
            let settings = traffic::Settings {
                gap: tolerance,
                keep_routes: false,
                resources: resources.clone(),
                ..Default::default()
            };
            let assignment =
                traffic::run(&city(side, 30.0 * (side * side) as f64)?, &settings, &mut |_| {}, &place)?;
            (assignment.method.name(), assignment.status, assignment.objective, assignment.run)
        }
    })
}

pub(super) fn measure(target: &Target, sizes: &[usize], resources: &Resources) -> Result<Vec<SolveTime>> {
    let time = |size, (name, job, tolerance): (_, _, f64)| {
        let ((method, status, objective, run), bytes) =
            (run(job, size, tolerance, target, resources)?, target.real().bytes() as u64);
        let each = |count: &dyn Fn(&GpuUsage) -> u64| {
            run.gpu.as_ref().map(|usage| count(usage) as f64 / run.iterations.max(1) as f64)
        };
        Ok(SolveTime {
            name,
            size,
            method,
            status,
            objective,
            seconds: run.seconds,
            iterations: run.iterations,
            dispatches_per_iteration: each(&|usage| usage.dispatches),
            readbacks_per_iteration: each(&|usage| usage.readbacks),
            bytes_per_iteration: each(&|usage| bytes * (usage.matrix_entries + usage.vector_entries)),
            difference: 0.0,
            allowed_difference: 2.0 * tolerance,
        })
    };
    // The first round, which compiles the shaders, is left out.
    let rounds = sizes[..1].iter().chain(sizes).flat_map(|&size| JOBS.map(|job| time(size, job)));
    rounds.skip(JOBS.len()).collect()
}
