//! Problems whose matrices are given by a rule.

use dikin::{Device, Domain, Function, LinearOperator, Matrix, Method, Precision, Problem, Status, Term};

use crate::support::{
    Folder, Random, assert_close, assert_optimum, assert_refused, dense, devices, dot, has_gpu, settings,
};

fn stored(rule: &Matrix) -> Matrix {
    let column =
        |col: usize| rule.multiply(&Vec::from_iter((0..rule.ncols()).map(|k| f64::from(k == col)))).unwrap();
    dense(rule.ncols(), &Vec::from_iter((0..rule.ncols()).flat_map(column))).transposed()
}

/// A blur with a sharp centre, so that it is well conditioned.
fn blur(size: usize, shape: [usize; 2]) -> Matrix {
    let mut kernel = Random::new(0).uniforms(size * size, 0.0, 1.0 / (size * size) as f64);
    kernel[size * size / 2] = 1.0;
    Matrix::convolution(kernel, &[size; 2], &shape).unwrap()
}

fn squares(shape: [usize; 2]) -> Vec<f64> {
    (0..shape[0] * shape[1]).map(|k| ((k / shape[1] / 5 + k % shape[1] / 4) % 2) as f64).collect()
}

fn variation(differences: Matrix, weight: f64) -> Term {
    let groups = Vec::from_iter((0..differences.nrows()).map(|row| (row % differences.ncols()) as f64));
    Term::norm().matrix(differences).groups(groups).weight(weight)
}

fn noisy(values: Vec<f64>, size: f64) -> Vec<f64> {
    Random::new(1).normals(values.len()).iter().zip(values).map(|(noise, own)| own + size * noise).collect()
}

fn restoration(blur: Matrix, differences: Matrix, shape: [usize; 2]) -> Problem {
    let seen = noisy(blur.multiply(&squares(shape)).unwrap(), 0.1);
    let fit = Term::new(Function::Square).matrix(blur).target(seen);
    Problem::builder(Domain::orthant()).term(fit).term(variation(differences, 0.05)).build().unwrap()
}

fn points(count: usize, seed: u64) -> Matrix {
    dense(count, &Random::new(seed).normals(2 * count))
}

#[test]
fn a_rule_has_the_optimum_of_its_stored_matrix_wherever_a_matrix_is_taken() {
    let (shape, n) = ([7, 9], 63);
    let rules = [
        blur(3, shape),
        Matrix::differences(&shape).unwrap(),
        Matrix::gaussian_kernel(&points(n, 0), &points(n, 0), 0.7).unwrap(),
        Matrix::gaussian_kernel(&points(90, 1), &points(n, 0), 0.7).unwrap(),
    ];
    let problems = |[blur, steps, square, wide]: [Matrix; 4]| {
        let (image, on) = (noisy(squares(shape), 0.1), Problem::builder);
        let near = || Term::new(Function::Square).target(image.clone());
        let seen = blur.multiply(&image).unwrap();
        [
            restoration(blur.clone(), steps.clone(), shape),
            on(Domain::free()).term(near()).inequalities(steps.clone(), -0.3, 0.3).build().unwrap(),
            on(Domain::free())
                .term(Term::new(Function::Absolute))
                .equalities(blur.clone(), seen)
                .build()
                .unwrap(),
            on(Domain::bounds(-1.0, 1.0))
                .term(Term::quadratic(square))
                .term(Term::linear(image.clone()))
                .build()
                .unwrap(),
            on(Domain::simplex(1.0)).term(Term::new(Function::NegLog).matrix(wide)).build().unwrap(),
            on(Domain::free())
                .term(near())
                .term(Term::new(Function::Absolute).matrix(steps).weight(0.1))
                .build()
                .unwrap(),
        ]
    };
    for (own, twin) in problems(rules.clone()).iter().zip(problems(rules.each_ref().map(stored))) {
        let mut exact = settings(Method::Auto, Device::Cpu);
        exact.tolerance = 1e-8;
        let optimum = dikin::solve(&twin, &exact).unwrap();
        assert_eq!(optimum.status, Status::Optimal);
        devices()
            .into_iter()
            .for_each(|device| _ = assert_optimum(own, &settings(Method::Auto, device), optimum.objective));
    }
}

/// The costs under which x is the least of ½‖Bx − y‖² on the orthant, and the value there.
fn with_known_answer(matrix: Matrix, x: &[f64], unit: f64) -> (Problem, f64) {
    let residuals = Vec::from_iter(Random::new(2).normals(matrix.nrows()).iter().map(|own| 0.1 * unit * own));
    let target = Vec::from_iter(
        matrix.multiply(x).unwrap().iter().zip(&residuals).map(|(own, residual)| own * unit - residual),
    );
    let slopes = matrix.transposed().multiply(&residuals).unwrap();
    let costs = Vec::from_iter(slopes.iter().zip(x).map(|(slope, &x)| unit * f64::from(x == 0.0) - slope));
    let (optimum, fit) = (
        0.5 * dot(&residuals, &residuals) + unit * dot(&costs, x),
        Term::new(Function::Square).matrix(matrix).target(target),
    );
    (Problem::builder(Domain::orthant()).term(fit).term(Term::linear(costs)).build().unwrap(), optimum)
}

#[test]
fn a_blur_that_is_too_large_to_write_out_is_undone_in_any_units() {
    let shape = [190, 210];
    for unit in [1.0, 1e-7, 1e6] {
        let (problem, optimum) = with_known_answer(blur(21, shape), &squares(shape), unit);
        assert_optimum(&problem, &settings(Method::Auto, Device::Cpu), optimum);
        let refusal = dikin::solve(&problem, &settings(Method::BarrierNewton, Device::Cpu));
        assert_refused(refusal, &["barrier-newton does not fit", "projected-gradient"]);
    }
}

#[test]
fn a_run_that_is_stopped_early_returns_a_useful_image() {
    let shape = [190, 210];
    let problem = restoration(blur(21, shape), Matrix::differences(&shape).unwrap(), shape);
    let mut settings = settings(Method::Auto, Device::Cpu);
    (settings.resources.max_iterations, settings.tolerance) = (Some(1), 1e-12);
    let solution = dikin::solve(&problem, &settings).unwrap();
    let error: f64 = solution.x.iter().zip(squares(shape)).map(|(x, own)| (x - own).abs()).sum();
    assert!(solution.status == Status::IterationLimit && error < 0.08 * solution.x.len() as f64, "{error}");
}

#[test]
fn a_kernel_machine_that_is_too_large_to_write_out_meets_its_conditions() {
    let (n, coordinates) = (4200, Random::new(0).normals(2 * 4200));
    let labels = Vec::from_iter(coordinates.chunks(2).map(|own| (own[0] * own[1]).signum()));
    let kernel = Matrix::gaussian_kernel(&dense(n, &coordinates), &dense(n, &coordinates), 1.0).unwrap();
    let [lower, upper] =
        [f64::min, f64::max].map(|side| Vec::from_iter(labels.iter().map(|&own| side(own, 0.0))));
    let terms = Problem::builder(Domain::bounds(lower, upper)).term(Term::quadratic(kernel.clone()));
    let problem = terms
        .term(Term::linear(labels.clone()).weight(-1.0))
        .equalities(dense(1, &vec![1.0; n]), 0.0)
        .build()
        .unwrap();
    let solution = dikin::solve(&problem, &settings(Method::Auto, Device::Cpu)).unwrap();
    assert_eq!((solution.status, solution.method), (Status::Optimal, Method::WorkingSet));
    // The primal machine with these weights and this intercept has the same value.
    let (scores, intercept) =
        (kernel.multiply(solution.x.as_slice()).unwrap(), -solution.multipliers.equalities[0]);
    let losses: f64 =
        scores.iter().zip(labels).map(|(score, label)| (1.0 - label * (score + intercept)).max(0.0)).sum();
    let primal = 0.5 * dot(&scores, solution.x.as_slice()) + losses;
    assert!((primal + solution.objective).abs() <= 2e-6 * primal, "{primal} and {}", solution.objective);
}

/// Each entry plus half of the one before it, whose transpose is right or else is not.
struct Echo(usize, bool);

impl LinearOperator for Echo {
    fn shape(&self) -> (usize, usize) {
        (self.0, self.0)
    }

    fn multiply(&self, x: &[f64], product: &mut [f64]) {
        (0..self.0).for_each(|k| product[k] = x[k] + 0.5 * k.checked_sub(1).map_or(0.0, |k| x[k]));
    }

    fn multiply_transposed(&self, y: &[f64], product: &mut [f64]) {
        (0..self.0).for_each(|k| product[k] = y[k] + 0.5 * y.get(k + 1).filter(|_| self.1).unwrap_or(&0.0));
    }
}

#[test]
fn a_users_operator_is_solved_from_its_products_and_a_wrong_transpose_is_refused() {
    for side in [6, 80] {
        let (problem, optimum) = with_known_answer(
            Matrix::from_operator(Echo(side * side, true)).unwrap(),
            &squares([side; 2]),
            1.0,
        );
        devices()
            .into_iter()
            .for_each(|device| _ = assert_optimum(&problem, &settings(Method::Auto, device), optimum));
    }
    assert_refused(Matrix::from_operator(Echo(50, false)), &["not those of a matrix and its transpose"]);
    let quadratic = Term::quadratic(Matrix::from_operator(Echo(5000, true)).unwrap());
    assert_refused(Problem::builder(Domain::orthant()).term(quadratic).build(), &["not symmetric"]);
}

#[test]
fn refinement_takes_steps_in_f32_far_beyond_their_own_digits() {
    if !has_gpu() {
        return;
    }
    let shape = [12, 11];
    let (fit, optimum) = with_known_answer(
        blur(3, shape),
        &noisy(squares(shape), 0.1).iter().map(|own| own.max(0.0)).collect::<Vec<_>>(),
        1.0,
    );
    let (image, steps) = (noisy(squares(shape), 0.1), Matrix::differences(&shape).unwrap());
    let smooth = Problem::builder(Domain::free()).term(Term::new(Function::Square).target(image.clone()));
    let on_rows = smooth
        .term(Term::new(Function::Square).matrix(steps.clone()))
        .equalities(dense(1, &image), 3.0)
        .build()
        .unwrap();
    let edges = restoration(blur(3, shape), steps, shape);
    let exactly = |problem: &Problem| {
        let mut settings = settings(Method::Auto, Device::Cpu);
        settings.tolerance = 1e-11;
        dikin::solve(problem, &settings).unwrap().objective
    };
    for (problem, method, tolerance, optimum) in [
        (&fit, Method::ProjectedGradient, 1e-10, optimum),
        (&on_rows, Method::Pdhg, 1e-10, exactly(&on_rows)),
        (&edges, Method::Pdhg, 3e-6, exactly(&edges)),
    ] {
        let mut settings = settings(method, Device::Gpu);
        (settings.tolerance, settings.resources.precision) = (tolerance, Precision::F32);
        assert_eq!(assert_optimum(problem, &settings, optimum).run.precision, Precision::F32);
    }
}

#[test]
fn a_file_gives_each_rule() {
    let folder = Folder::new();
    let solved = |matrix: &str, target: &str| {
        let term = format!("[[term]]\nfunction = 'square'\nmatrix = {matrix}\ntarget = {target}\n");
        folder.write("problem.toml", term + "[domain]\nkind = 'orthant'\n");
        assert_eq!(folder.run("solve problem.toml --absolute-tol 1e-14 -o x.csv").code, 0, "{matrix}");
        folder.column("x.csv", "value")
    };
    // The kernel of 2 × 2 sends each pixel to its place, to the right, down, and to both.
    folder.write("kernel.csv", "4,1\n2,0\n");
    folder.write_npy("seen.npy", 2, &[4.0, 9.0, 14.0, 23.0]);
    assert_close(
        &solved("{ convolution = 'kernel.csv', shape = [2, 2] }", "'seen.npy'"),
        &[1.0, 2.0, 3.0, 4.0],
        1e-5,
    );
    assert_close(&solved("{ convolution = [2, 1], shape = [3] }", "[2, 5, 8]"), &[1.0, 2.0, 3.0], 1e-5);
    let x = solved("{ differences = [3] }", "[2, -1, 0]");
    assert_close(&[x[1] - x[0], x[2] - x[1]], &[2.0, -1.0], 1e-5);
    folder.write("points.csv", "east,north\n0,0\n3,4\n");
    folder.write("turned.csv", "north,east\n0,0\n4,3\n");
    let far = (-0.5f64).exp();
    let kernel = "{ kernel = 'gaussian', rows = 'points.csv', columns = 'turned.csv', width = 5 }";
    assert_close(&solved(kernel, &format!("[{}, {}]", 1.0 + 2.0 * far, far + 2.0)), &[1.0, 2.0], 1e-5);
}

#[test]
fn a_faulty_rule_is_refused_with_its_place_and_its_cause() {
    let folder = Folder::new();
    folder.write("flat.csv", "0,0\n3,4\n");
    folder.write("solid.csv", "0,0,1\n3,4,2\n");
    for (matrix, cause) in [
        ("{ convolution = [1, 2] }", "`shape`"),
        ("{ convolution = [1, nan], shape = [3] }", "NaN"),
        ("{ convolution = 'flat.csv', shape = [3, 3, 3] }", "axes"),
        ("{ differences = [2, 2, 2, 2] }", "1 to 3"),
        ("{ differences = [0] }", "the shape is [0]"),
        ("{ differences = [100000, 100000] }", "must hold"),
        ("{ differences = [3], width = 2 }", "`width`"),
        ("{ kernel = 'laplace', rows = 'flat.csv', width = 1 }", "gaussian"),
        ("{ kernel = 'gaussian', rows = 'flat.csv', width = 0 }", "width"),
        ("{ kernel = 'gaussian', rows = 'flat.csv', columns = 'solid.csv', width = 1 }", "coordinates"),
    ] {
        folder.write(
            "problem.toml",
            format!("[[term]]\nfunction = 'square'\nmatrix = {matrix}\n[domain]\nkind = 'free'\n"),
        );
        folder.run("solve problem.toml").assert_refused(&["problem.toml: line 3", cause]);
    }
}
