//! A user's own scalar function, and matrices in `f32`.

use dikin::{Device, Domain, Function, Matrix, Method, OwnFunction, Problem, Status, Term};

use crate::families::returns;
use crate::support::{assert_optimum, assert_refused, dense, devices, has_gpu, settings};

fn cosh(t: f64, y: f64) -> [f64; 3] {
    [(t - y).cosh(), (t - y).sinh(), (t - y).cosh()]
}

static COSH: OwnFunction = OwnFunction::new(cosh).convex().wgsl(
    "fn derivatives(t: real, y: real) -> vec3<real> {
        let up = exponential(t - y);
        return 0.5 * vec3(up + 1.0 / up, up - 1.0 / up, up + 1.0 / up);
    }",
);

/// Its optimum is each target plus 0.2.
fn problem(function: &'static OwnFunction) -> Problem {
    Problem::builder(Domain::simplex(1.0))
        .term(Term::new(Function::Own(function)).target([0.2, 0.4]))
        .build()
        .unwrap()
}

#[test]
fn an_own_function_runs_on_both_devices() {
    for (device, method) in
        devices().into_iter().flat_map(|device| [Method::Auto, Method::Hba].map(|method| (device, method)))
    {
        assert_eq!(
            assert_optimum(&problem(&COSH), &settings(method, device), 2.0 * 0.2f64.cosh()).run.device,
            device
        );
    }
}

#[test]
fn a_mistake_in_wgsl_is_an_ordinary_error_and_a_wrong_formula_is_never_optimal() {
    static MISSPELT: OwnFunction = OwnFunction::new(cosh)
        .wgsl("fn derivatives(t: real, y: real) -> vec3<real> {\n    return vec3(z);\n}");
    static MISNAMED: OwnFunction = OwnFunction::new(cosh).wgsl("fn other() {}");
    static WRONG: OwnFunction = OwnFunction::new(cosh)
        .convex()
        .wgsl("fn derivatives(t: real, y: real) -> vec3<real> { return vec3(0.5 * t * t, t, 1.0); }");
    assert_refused(dikin::solve(&problem(&MISSPELT), &Default::default()), &["term 1", "line 2", "`z`"]);
    assert_refused(dikin::solve(&problem(&MISNAMED), &Default::default()), &["must define `fn derivatives"]);
    if has_gpu() {
        assert_eq!(
            dikin::solve(&problem(&WRONG), &settings(Method::Hba, Device::Gpu)).unwrap().status,
            Status::Stalled
        );
    }
}

#[test]
fn a_matrix_in_f32_gives_the_optimum_of_the_same_numbers_in_f64() {
    let single: Vec<f32> = returns(37, 701, 0).iter().map(|&value| value as f32).collect();
    let double = dense(37, &single.iter().map(|&value| value.into()).collect::<Vec<f64>>());
    let single = Matrix::from_shared_f32(37, 701, single).unwrap();
    for (single, double) in [(single.transposed(), double.transposed()), (single, double)] {
        let [single, double] = [single, double].map(|matrix| {
            Problem::builder(Domain::simplex(1.0))
                .term(Term::new(Function::NegLog).matrix(matrix))
                .build()
                .unwrap()
        });
        let mut exact = settings(Method::BarrierNewton, Device::Cpu);
        exact.tolerance = 1e-9;
        let optimum = dikin::solve(&double, &exact).unwrap().objective;
        assert_optimum(&single, &exact, optimum);
        devices()
            .into_iter()
            .for_each(|device| _ = assert_optimum(&single, &settings(Method::Auto, device), optimum));
    }
}
