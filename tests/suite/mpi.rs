//! Runs under `mpirun`, beside the same runs in one process.

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_says_so() {
    crate::support::Folder::new().run("solve problem.toml --mpi").assert_refused(&["--features mpi"]);
}

#[cfg(feature = "mpi")]
mod ranks {
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    use crate::checkpoints::portfolio;
    use crate::support::{Exit, Folder, Random, apply, assert_close, has_gpu};

    /// A job that would hang ends after two minutes, and fails its test.
    fn mpirun(folder: &Folder, ranks: usize, arguments: &str) -> Command {
        let mut command = Command::new("mpirun");
        command.args([
            "--oversubscribe",
            "--timeout",
            "120",
            "--mca",
            "pml",
            "ob1",
            "--mca",
            "mpi_yield_when_idle",
            "1",
            "-n",
            &ranks.to_string(),
            env!("CARGO_BIN_EXE_dikin"),
        ]);
        command
            .args(arguments.split_whitespace())
            .args(["--mpi", "--json", "--threads", "1"])
            .current_dir(folder.path(""));
        command
            .envs([("OMPI_ALLOW_RUN_AS_ROOT", "1"), ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")])
            .stdin(Stdio::null());
        command
    }

    /// The point that the ranks write must pass the certificate of a single process, up to its multipliers.
    #[track_caller]
    fn assert_agrees(folder: &Folder, counts: &[usize], options: &str, tolerance: f64) {
        let optimum = folder.run("solve problem.toml --json --tol 1e-9 -o one.npy").optimum();
        for &ranks in counts {
            let exit = Exit::of(&mut mpirun(
                folder,
                ranks,
                &format!("solve problem.toml --tol {tolerance} -o x.npy {options}"),
            ));
            assert_close(&[exit.optimum()], &[optimum], 1.01 * tolerance * optimum.abs().max(1.0));
            assert_eq!(exit.json()["ranks"], ranks);
            let [x, one] =
                ["x.npy", "one.npy"].map(|name| dikin::io::read_vector(folder.path(name)).unwrap());
            assert_close(x.as_slice(), one.as_slice(), 30.0 * tolerance.sqrt());
        }
    }

    #[test]
    fn ranks_agree_on_units_on_infinite_costs_and_on_exact_zeros() {
        let (folder, mut random, (rows, n)) = (Folder::new(), Random::new(1), (5, 90));
        let units: Vec<f64> =
            random.uniforms(n, -6.0, 6.0).into_iter().map(|power| 10f64.powf(power)).collect();
        let plain = random.uniforms(rows * n, 0.0, 1.0);
        let mut costs = random.uniforms(n, 1e-9, 2e-9);
        costs[n - 1] = f64::INFINITY;
        let scaled = |values: &[f64]| {
            values.iter().enumerate().map(|(k, value)| value * units[k % n]).collect::<Vec<_>>()
        };
        folder.write_npy("b.npy", rows, &apply(&plain, &vec![1.0 / n as f64; n]));
        for (domain, matrix, costs) in
            [("orthant", scaled(&plain), scaled(&costs)), ("simplex", plain.clone(), costs.clone())]
        {
            folder.write_npy("A.npy", rows, &matrix);
            folder.write_npy("c.npy", n, &costs);
            let term = "[[term]]\nfunction = 'linear'\ncoefficients = 'c.npy'";
            folder.write(
                "problem.toml",
                format!("{term}\n[domain]\nkind = '{domain}'\n[equalities]\nmatrix = 'A.npy'\nrhs = 'b.npy'"),
            );
            let optimum = folder.run("solve problem.toml --json").optimum();
            assert_close(
                &[Exit::of(&mut mpirun(&folder, 3, "solve problem.toml -o x.npy")).optimum()],
                &[optimum],
                1e-6 * optimum,
            );
            let x = dikin::io::read_vector(folder.path("x.npy")).unwrap();
            assert!(x.len() == n && x.iter().filter(|&&x| x != 0.0).count() <= rows + 1, "{x}");
        }
    }

    /// Dense equalities that a positive point meets, with A in Fortran order, beside these other parts.
    fn with_equalities(parts: &str) -> Folder {
        let (folder, mut random, (rows, n)) = (Folder::new(), Random::new(0), (12, 401));
        let matrix = random.normals(rows * n);
        let columns: Vec<f64> = (0..rows * n).map(|k| matrix[k % rows * n + k / rows]).collect();
        folder.write(
            "A.npy",
            crate::input::npy("<f8", true, &format!("({rows}, {n})"), bytemuck::cast_slice(&columns)),
        );
        folder.write_npy("b.npy", rows, &apply(&matrix, &random.uniforms(n, 0.1, 0.9)));
        folder.write_npy("c.npy", n, &random.uniforms(n, 0.1, 1.0));
        folder.write_npy(
            "upper.npy",
            1,
            &(0..n).map(|i| if i < 50 { 1.0 } else { f64::INFINITY }).collect::<Vec<_>>(),
        );
        folder.write("problem.toml", format!("[[term]]\nfunction = 'linear'\ncoefficients = 'c.npy'\n[equalities]\nmatrix = 'A.npy'\nrhs = 'b.npy'\n{parts}"));
        folder
    }

    #[test]
    fn portfolios_linear_programs_and_entropy_agree_on_any_number_of_ranks() {
        let entropy = "[[term]]\nfunction = 'entropy'\n[domain]\nkind = 'orthant'";
        for folder in
            [portfolio(50, 1001), with_equalities("[domain]\nkind = 'orthant'"), with_equalities(entropy)]
        {
            assert_agrees(&folder, &[1, 2, 3], "", 1e-6);
        }
    }

    #[test]
    fn the_methods_on_the_multipliers_agree() {
        let squares = "[[term]]\nfunction = 'square'\n[domain]\nkind = 'box'\nlower = 0\nupper = 'upper.npy'";
        let entropy = "[[term]]\nfunction = 'entropy'\n[domain]\nkind = 'simplex'\ntotal = 200";
        for (method, parts) in [("dual-newton", squares), ("dual-newton", entropy), ("pdhg", squares)] {
            assert_agrees(&with_equalities(parts), &[3], &format!("--method {method}"), 1e-6);
        }
    }

    #[test]
    fn every_method_and_domain_that_is_offered_agrees() {
        let folder = portfolio(50, 101);
        for method in
            ["barrier-newton", "hba", "mirror-descent", "fw", "fw-line-search", "fw-backtrack", "fw-pairwise"]
        {
            assert_agrees(&folder, &[2], &format!("--method {method}"), 1e-3);
        }
        folder.write(
            "problem.toml",
            folder.read("problem.toml")
                + "at_most = true\n[[term]]\nfunction = 'linear'\ncoefficients = 80\n",
        );
        for method in ["barrier-newton", "fw-corrective"] {
            assert_agrees(&folder, &[3], &format!("--method {method}"), 1e-6);
        }
        // Only the first rank has an upper bound.
        let folder = with_equalities(
            "[[term]]\nfunction = 'square'\ntarget = 'c.npy'\n[domain]\nkind = 'box'\nlower = 0\nupper = 'upper.npy'",
        );
        assert_agrees(&folder, &[3], "", 1e-6);
        if has_gpu() {
            assert_agrees(&folder, &[2], "--device gpu", 1e-6);
            assert_agrees(&portfolio(20, 701), &[2], "--device gpu", 1e-6);
        }
    }

    #[test]
    fn traffic_splits_its_origins() {
        let folder = Folder::new();
        let alone = folder.run("demo traffic --method bfw --gap 1e-2 --json -o one.csv").optimum();
        for ranks in [2, 3] {
            assert_close(
                &[Exit::of(&mut mpirun(&folder, ranks, "demo traffic --gap 1e-2 -o flows.csv")).optimum()
                    / alone],
                &[1.0],
                1e-9,
            );
            assert_close(&folder.column("flows.csv", "flow"), &folder.column("one.csv", "flow"), 1e-4);
        }
        // Here a rank has no origin at all.
        let folder = crate::tntp::folder(crate::tntp::NET, crate::tntp::TRIPS);
        Exit::of(&mut mpirun(&folder, 2, "assign net.tntp trips.tntp")).optimum();
    }

    #[test]
    fn bad_input_on_any_rank_ends_them_all_with_one_message() {
        let folder = portfolio(2, 6);
        let refused = |arguments: &str, parts: &[&str]| {
            let exit = Exit::of(&mut mpirun(&folder, 3, &format!("solve problem.toml {arguments}")));
            exit.assert_refused(parts);
            assert_eq!(exit.err.matches("error: ").count(), 1, "{}", exit.err);
        };
        refused("--method sahba", &["does not run under MPI"]);
        refused("-o absent/x.npy", &["absent/x.npy"]);
        folder.write_npy("returns.npy", 2, &[&[1.0; 11][..], &[f64::NAN]].concat());
        refused("", &["rank 2", "returns.npy", "row 2, column 6", "NaN"]);
        folder.write(
            "problem.toml",
            "[[term]]\nfunction = 'linear'\ncoefficients = [1, 2, 3]\n[domain]\nkind = 'l1-ball'",
        );
        refused("", &["line 4", "cannot be split"]);
    }

    #[test]
    fn after_a_rank_is_killed_any_number_of_ranks_resume() {
        let folder = portfolio(200, 1000);
        let mut command = mpirun(&folder, 2, "solve problem.toml --method fw --tol 1e-15 --checkpoint run");
        let mut job = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(job.stderr.take().unwrap()).lines();
        lines.find(|line| line.as_ref().unwrap().trim().starts_with("10 ")).unwrap().unwrap();
        assert!(
            Command::new("pkill")
                .args(["-KILL", "-n", "-P", &job.id().to_string()])
                .status()
                .unwrap()
                .success()
        );
        assert!(lines.count() > 0 && !job.wait().unwrap().success());
        assert_agrees(&folder, &[3, 1], "--resume run", 1e-6);
    }
}
