//! Tables with named columns, and tables that could be misread.

use crate::support::{Exit, Folder, assert_close};

/// Solves a term on the free domain, beside `t.csv` with these contents.
fn fit(table: &str, term: &str) -> (Folder, Exit) {
    let folder = Folder::new();
    folder.write("t.csv", table);
    folder.write("p.toml", format!("[domain]\nkind = 'free'\n[[term]]\n{term}"));
    let exit = folder.run("solve p.toml --json -o x.csv");
    (folder, exit)
}

#[track_caller]
fn assert_fits(table: &str, keys: &str, names: &[&str], x: &[f64]) -> Exit {
    let (folder, exit) = fit(table, &format!("function = 'square'\nmatrix = 't.csv'\n{keys}"));
    exit.optimum();
    assert_close(&folder.column("x.csv", "value"), x, 1e-6);
    let text = folder.read("x.csv");
    assert_eq!(Vec::from_iter(text.lines().skip(1).filter_map(|line| line.split(',').next())), names);
    exit
}

#[test]
fn one_table_supplies_the_matrix_and_the_target() {
    let table = "a,note,y,b\n1,x,3,0\n1,y,8,1\n";
    let exit = assert_fits(table, "target_column = 'y'\nskip_columns = 'note'", &["a", "b"], &[3.0, 5.0]);
    assert!(exit.err.contains("2 rows and 2 columns") && exit.err.contains("left out: `note`, `y`"));
    let exit = assert_fits(table, "target_column = 'Y'", &["a", "b"], &[3.0, 5.0]);
    assert!(exit.err.contains("hold no numbers, and are left out: `note`"));
    fit("a,b\n1,x\n1,2\n", "function = 'square'\nmatrix = 't.csv'").1.assert_refused(&["line 2", "`x`"]);
    let keys = "columns = ['b', 'a']\ntarget = { file = 't.csv', columns = 'y' }";
    assert_fits(table, keys, &["b", "a"], &[5.0, 3.0]);
    let (_, exit) = fit(table, "function = 'square'\nmatrix = 't.csv'\ncolumns = ['c']");
    exit.assert_refused(&["t.csv", "no column `c`", "`note`"]);
}

#[test]
fn tickers_are_names_and_years_are_labels() {
    let (target, x) = ("target = [3, 8]", [3.0, 5.0]);
    assert_fits("date,7203,6758\n2026-01-05,1,0\n2026-01-06,1,1\n", target, &["7203", "6758"], &x);
    assert_fits("7203,6758\n1,0\n1,1\n", "columns = [7203, 6758]\ntarget = [3, 8]", &["7203", "6758"], &x);
    let exit = assert_fits("year,a,b\n2025,1,0\n2026,1,1\n", target, &["a", "b"], &x);
    assert!(exit.err.contains("`year` is taken to label the rows"));
    assert_fits(
        "year,a\n1,0\n2,1\n",
        "columns = ['year', 'a']\ntarget = [3, 8]",
        &["year", "a"],
        &[3.0, 2.0],
    );
}

#[test]
fn no_row_is_lost_in_silence() {
    let term = "function = 'square'\ntarget = 't.csv'";
    fit("value\n1\n\"\"\n3\n", term).1.assert_refused(&["t.csv", "line 3", "missing"]);
    assert!(fit("1\n\n3\n", term).1.err.contains("line 2 is empty"));
    let term = "function = 'square'\nmatrix = 't.csv'";
    fit("name,a,b\nx,\"1,250\",\"2,500\"\ny,1.5,2\nz,3,4\n", term).1.assert_refused(&["t.csv", "line 2"]);
}

#[test]
fn tables_are_matched_by_their_names() {
    let (folder, _) = fit("a,b\n1,0\n0,1\n", "function = 'square'\nmatrix = 't.csv'\ntarget = [3, 5]\n");
    folder.write("p.toml", folder.read("p.toml") + "[inequalities]\nmatrix = 'r.csv'\nupper = 1\n");
    folder.write("r.csv", "b,a\n1,0\n");
    folder.run("solve p.toml --json -o x.csv").optimum();
    assert!(folder.read("x.csv").lines().nth(2).is_some_and(|line| line.starts_with("b,1")));
    folder.write("r.csv", "b,c\n1,0\n");
    folder.run("solve p.toml").assert_refused(&["r.csv", "only some of its names"]);
}

#[test]
fn labels_of_two_kinds_are_classes() {
    for [low, high] in [["0", "1"], ["1", "2"], ["-1", "1"], ["no", "yes"]] {
        let table = format!("a,y\n1,{high}\n1,{low}\n1,{high}\n");
        let (folder, exit) = fit(&table, "function = 'logistic'\nmatrix = 't.csv'\ntarget_column = 'y'");
        assert_close(&[exit.optimum()], &[6.75f64.ln()], 1e-5);
        assert_close(&folder.column("x.csv", "value"), &[2f64.ln()], 1e-3);
    }
    let (folder, _) = fit("", "function = 'logistic'\nmatrix = 't.libsvm'");
    folder.write("t.libsvm", "2 1:1\n1 1:1\n2 1:1\n");
    assert_close(&[folder.run("solve p.toml --json").optimum()], &[6.75f64.ln()], 1e-5);
}

#[test]
fn amounts_and_truths_are_numbers_where_nothing_else_could_be_meant() {
    let (keys, names) = ("target_column = 'y'", ["a", "b"]);
    for (table, x) in [
        ("a,b,y\nTrue,False,\"1,250.5\"\nfalse,TRUE,$310500\n", [1250.5, 310_500.0]),
        ("a,b,y\n1,0,\"-$1,300\"\n0,1,\"$2,000,000\"\n", [-1300.0, 2e6]),
        ("a;b;y\n1;0;1.300 €\n0;1;2.000,5 €\n", [1300.0, 2000.5]),
        ("a,note,b,y\n1,,0,3\n0,late,1,5\n", [3.0, 5.0]),
    ] {
        assert_fits(table, keys, &names, &x);
    }
    for (cells, cause) in [
        (["\"$1,300\"", "$7"], "thousands"),
        (["$5", "€5"], "currency"),
        (["\"1,25.5\"", "1"], "not a number"),
        (["\"1,250.5\"", "\"2,5\""], "mixes"),
    ] {
        let table = format!("a,b,y\n1,0,{}\n0,1,{}\n", cells[0], cells[1]);
        fit(&table, "function = 'square'\nmatrix = 't.csv'\ntarget_column = 'y'")
            .1
            .assert_refused(&["t.csv", cause]);
    }
}
