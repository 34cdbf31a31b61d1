//! MPS and QPS files: each corner of the format, by the optimum that it must lead to.

use dikin::io::read_problem;
use dikin::{Problem, Settings};

use crate::input::encodings;
use crate::support::{Folder, assert_optimum, assert_refused};

fn read(text: &str) -> dikin::Result<Problem> {
    read_problem(Folder::new().write("p.mps", text))
}

#[track_caller]
fn check(text: &str, optimum: f64) {
    assert_optimum(&read(text).unwrap(), &Settings::default(), optimum);
}

/// The objective x over one row `lim` of this kind, x itself, with these sections after COLUMNS.
fn one_row(head: &str, kind: &str, tail: &str) -> String {
    format!("NAME test\n{head}ROWS\n N cost\n {kind} lim\nCOLUMNS\n x cost 1 lim 1\n{tail}ENDATA\n")
}

#[test]
fn the_sense_may_be_on_its_own_line_or_the_next() {
    for head in ["OBJSENSE MAX\n", "OBJSENSE\n    MAXIMIZE\n", "objsense\nmax\n"] {
        check(&one_row(head, "L", "RHS\n b lim 4\n"), 4.0);
    }
    check(&one_row("OBJSENSE\n MIN\n", "L", "RHS\n b lim 4\n"), 0.0);
}

#[test]
fn a_right_hand_side_on_the_objective_is_its_negated_constant() {
    check(&one_row("", "L", "RHS\n b lim 4 cost 10\n"), -10.0);
    check(&one_row("OBJSENSE MAX\n", "L", "RHS\n b lim 4 cost 10\n"), -6.0);
}

#[test]
fn set_names_may_be_missing_and_only_the_first_set_counts() {
    check(&one_row("", "L", "RHS\n lim 9\nRANGES\n lim 4\n"), 5.0);
    check(&one_row("", "L", "RHS\n lim 9 cost 1\nBOUNDS\n LO x 2\n"), 1.0);
    check(&one_row("", "G", "RHS\n lim -3\nBOUNDS\n FR x\n"), -3.0);
    check(&one_row("", "G", "RHS\n lim -3\nBOUNDS\n MI x 0\n"), -3.0);
    check(&one_row("", "G", "RHS\n a lim 3\n b lim 7\n"), 3.0);
}

#[test]
fn ranges_on_each_kind_of_row_and_of_either_sign() {
    for (kind, range, least, most) in
        [("E", 2, 5.0, 7.0), ("E", -2, 3.0, 5.0), ("L", -2, 3.0, 5.0), ("G", -2, 5.0, 7.0)]
    {
        let tail = format!("RHS\n b lim 5\nRANGES\n r lim {range}\n");
        check(&one_row("", kind, &tail), least);
        check(&one_row("OBJSENSE MAX\n", kind, &tail), most);
    }
}

#[test]
fn a_negative_upper_bound_frees_the_lower_one_unless_that_is_given() {
    check(&one_row("", "G", "RHS\n b lim -9\nBOUNDS\n UP b x -1\n"), -9.0);
    check(&one_row("", "G", "RHS\n b lim -9\nBOUNDS\n UP b x -1\n LO b x -4\n"), -4.0);
}

#[test]
fn from_1e20_on_a_bound_is_infinite() {
    for tail in ["RHS\n b lim 1e20\n", "RHS\n b lim 1e30\nBOUNDS\n UP b x 1e+20\n", "RHS\n b lim Inf\n"] {
        let status =
            dikin::solve(&read(&one_row("OBJSENSE MAX\n", "L", tail)).unwrap(), &Settings::default())
                .unwrap()
                .status;
        assert_eq!(status, dikin::Status::Unbounded);
    }
}

#[test]
fn quadobj_holds_one_triangle_and_qmatrix_both() {
    // x² + xy + y² − 3x − 3y is least at (1, 1).
    let file =
        |section: &str| format!("ROWS\n N c\nCOLUMNS\n x c -3\n y c -3\n{section} x x 2\n y y 2\nENDATA\n");
    ["QUADOBJ\n x y 1\n", "QUADOBJ\n y x 1\n", "QSECTION c\n y x 1\n", "QMATRIX\n x y 1\n y x 1\n"]
        .into_iter()
        .for_each(|section| check(&file(section), -3.0));
    assert_refused(read(&file("QUADOBJ\n x y 1\n y x 1\n")), &["line 8", "one triangle"]);
    assert_refused(read(&file("QMATRIX\n x y 1\n")), &["p.mps", "not symmetric"]);
    check("OBJSENSE MAX\nROWS\n N c\nCOLUMNS\n x c 2\nQUADOBJ\n x x -2\nENDATA", 1.0);
}

pub const FIXED: &str = "\
NAME          A MODEL
* a remark é
ROWS
 N  TOTAL C
 G  LIMIT 1
 L  RHS
COLUMNS
    MY VAR    TOTAL C            2.0   LIMIT 1            1.0
    1e3       TOTAL C            1.0   LIMIT 1            1.0
    1e3       RHS                1.0
RHS
              LIMIT 1            5.0   RHS                3.0
BOUNDS
 UP           MY VAR             9.0
ENDATA
";

#[test]
fn names_may_hold_spaces_look_like_numbers_or_be_keywords() {
    for bytes in encodings(FIXED) {
        let problem = read_problem(Folder::new().write("P.QPS", bytes)).unwrap();
        assert_eq!(problem.names().unwrap(), ["MY VAR", "1e3"]);
        assert_optimum(&problem, &Settings::default(), 7.0);
    }
    check(
        "ROWS\n N 1\n G 2\n G ENDATA\nCOLUMNS\n RHS 1 1 2 1\n 3 1 1 ENDATA 1\nRHS\n RHS 2 4 ENDATA 1\nBOUNDS\n LO BOUNDS 3 2\nENDATA",
        6.0,
    );
}

#[test]
fn extra_objective_rows_no_rows_and_empty_columns() {
    check("ROWS\n N a\n N b\nCOLUMNS\n x a 1 b -5\nRHS\n b 100\nBOUNDS\n LO x 2\nENDATA", 2.0);
    check("OBJNAME b\nROWS\n N a\n N b\nCOLUMNS\n x a 1 b 5\nBOUNDS\n LO x 2\nENDATA", 10.0);
    check("ROWS\nCOLUMNS\n x\nENDATA", 0.0);
    let problem = read("ROWS\n N a\nCOLUMNS\n x a 1\n y\n z a 0\nBOUNDS\n FX b w 3\nENDATA").unwrap();
    assert_eq!((problem.variables(), assert_optimum(&problem, &Settings::default(), 0.0).x[3]), (4, 3.0));
}

#[test]
fn integers_are_refused_unless_they_are_relaxed() {
    let marked = "ROWS\n N c\n G r\nCOLUMNS\n m 'MARKER' 'INTORG'\n x c 1 r 2\n m 'MARKER' 'INTEND'\nRHS\n r 1\nENDATA";
    for text in [marked.to_owned(), one_row("", "G", "RHS\n lim 0.5\nBOUNDS\n BV b x\n")] {
        assert_refused(read(&text), &["line", "--relax-integers"]);
        let folder = Folder::new();
        folder.write("p.mps", text);
        assert!(
            (folder.run("solve p.mps --relax-integers --json").json()["objective"].as_f64().unwrap() - 0.5)
                .abs()
                < 1e-6
        );
    }
}

#[test]
fn crossed_bounds_are_infeasible_and_are_named() {
    let folder = Folder::new();
    folder.write("p.mps", one_row("", "L", "BOUNDS\n LO b x 2\n UP b x 1\n"));
    let run = folder.run("solve p.mps --json");
    assert_eq!(run.json()["status"], "infeasible");
    assert!(run.err.contains("bound of x is 2, which is above its upper bound of 1"), "{}", run.err);
}

#[test]
fn faults_are_refused_with_their_line() {
    assert_refused(read(&one_row("", "L", "RHS\n b limit 4\n")), &["p.mps", "line 8", "no row `limit`"]);
    assert_refused(read(&one_row("", "L", " x lim 2\n")), &["line 7", "second entry"]);
    assert_refused(read(&one_row("", "L", "RHS\n b lim 4,5\n")), &["line 8", "`4,5`"]);
    assert_refused(read(&one_row("", "L", "SOS\n")), &["line 7", "`SOS`"]);
    assert_refused(read(&one_row("", "X", "")), &["line 4", "`X`"]);
    assert_refused(read(&FIXED.replace("ENDATA\n", "")), &["cut short"]);
}

#[test]
fn the_solution_file_has_names_values_reduced_costs_and_row_duals() {
    let folder = Folder::new();
    folder.write("p.mps", "OBJSENSE MAX\nROWS\n N c\n L a\n L b\n L d\nCOLUMNS\n x c 3 a 1\n x b 1 d 1\n y c 1 a 1\nRHS\n a 4 b 9\n d 9\nENDATA");
    assert_eq!(folder.run("solve p.mps --tol 1e-9 -o x.csv").code, 0);
    let rounded =
        |cell: &str| cell.parse::<f64>().map_or(cell.to_owned(), |value| format!("{}", value.round() + 0.0));
    let lines: Vec<String> = folder
        .read("x.csv")
        .lines()
        .map(|line| line.split(',').map(rounded).collect::<Vec<_>>().join(","))
        .collect();
    assert_eq!(lines, ["name,value,reduced_cost,row,dual", "x,4,0,a,3", "y,0,-2,b,0", ",,,d,0"]);
    assert_eq!(dikin::io::read_vector(folder.path("x.csv")).unwrap().len(), 2);
}
