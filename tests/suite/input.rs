//! Data files as people save them, and what is said when one is wrong.

use std::io::Write;

use dikin::io::{read_matrix, read_problem, read_vector};
use dikin::{Domain, Function, Problem, Term};

use crate::support::{Folder, assert_refused};

/// The entries of the 2 × 2 matrix that every well-formed sample holds.
const ENTRIES: [[f64; 2]; 2] = [[1.5, -2.0], [0.0, 4.25]];

/// Checks a matrix through the public interface: it is the one that maps (1, 2) to its product.
#[track_caller]
fn assert_reads(name: &str, contents: impl AsRef<[u8]>) {
    let shown = String::from_utf8_lossy(contents.as_ref()).into_owned();
    let matrix =
        read_matrix(Folder::new().write(name, contents)).unwrap_or_else(|error| panic!("{shown:?}: {error}"));
    assert_eq!((matrix.nrows(), matrix.ncols()), (2, 2), "{shown:?}");
    let term = Term::new(Function::Square).matrix(matrix).target(ENTRIES.map(|row| row[0] + 10.0 * row[1]));
    let problem = Problem::builder(Domain::bounds([1.0, 10.0], [1.0, 10.0])).term(term).build().unwrap();
    assert_eq!(dikin::solve(&problem, &Default::default()).unwrap().objective, 0.0, "{shown:?}");
}

#[track_caller]
fn assert_rejects(name: &str, contents: impl AsRef<[u8]>, parts: &[&str]) {
    assert_refused(read_matrix(Folder::new().write(name, contents)), &[&[name], parts].concat());
}

pub fn gzip(contents: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(contents).unwrap();
    encoder.finish().unwrap()
}

/// The same text in each encoding and with each kind of line end.
pub fn encodings(text: &str) -> Vec<Vec<u8>> {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let wide =
        [utf16(&marked, u16::to_le_bytes), utf16(&marked, u16::to_be_bytes), utf16(text, u16::to_le_bytes)];
    let code_page = encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    [marked.into_bytes(), text.replace('\n', "\r").into_bytes(), code_page, gzip(text.as_bytes())]
        .into_iter()
        .chain(wide)
        .collect()
}

#[test]
fn csv_as_people_save_it() {
    for text in [
        "1.5,-2\n0,4.25",
        "a,b\n\n1.5, -2\n,\n0,4.25\n\n",
        "Prices 2024\n\nday;a;b\n01.02.2024;1,5;-2\n02.02.2024;0;4,25\n",
        "sep=|\n1.5|-2\n0|4.25\n",
        "\"a\"\t\"b\"\n\"1,5\"\t−2\n0\t4,25\n",
        "  1.5e0   -2\n  0  4.25D0\n",
        "# made by numpy\n1.5 -2\n0 4.25\n",
        ",0,1\n0,1.5,-2\n1,0,4.25\n",
        "Date,a,b\n20240101,1.5,-2,\n20240102,0,4.25,\n",
        "\"a\",\"b\"\n\"1\",1.5,-2\n\"2\",0,4.25\n",
        "2024-01-01,1.5,-2\n2024-01-02,0,4.25\n",
    ] {
        assert_reads("m.csv", text);
    }
    encodings("café,b\n1.5,-2\n0,4.25\n").into_iter().for_each(|bytes| assert_reads("M.CSV", bytes));
}

#[test]
fn doubtful_csv_is_refused_with_its_place() {
    assert_rejects("m.csv", "a,b\n1,2\n\n3,\n", &["line 4", "column 2", "missing"]);
    assert_rejects("m.csv", "1,x\n3,4\n", &["line 1", "column 2", "`x`"]);
    assert_rejects("m.csv", "x,1\n3,4\n", &["line 1", "column 1", "`x`"]);
    assert_rejects("m.csv", "1,2\n3,NaN\n", &["line 2", "not a finite number"]);
    assert_rejects("m.csv", "NA\n3\n", &["line 1", "`NA`"]);
    assert_rejects("m.csv", "1,2\n3,4,5\n", &["line 2", "3 cells"]);
    assert_rejects("m.csv", "1,234\t2\n3\t4\n", &["line 1", "thousands"]);
    assert_rejects("m.csv", "1,5;2\n1.234;4\n", &["line 2", "mixes"]);
    assert_rejects("m.csv", "7;2\n1.300;4\n", &["line 2", "thousands"]);
    assert_rejects("m.csv", "day,a\nMon,1\nTue,2.5\nTotal,3.5\n", &["line 4", "adds up"]);
    assert_rejects("m.csv", "a,b,Sum\n1,2,3\n4,5,9\n", &["`Sum`", "adds up"]);
    assert_reads("m.csv", "row;a;total\nfirst;1.500;-2\ntotal;0;4.25\n");
    assert_rejects("m.csv", "0,1,2\n0.5,0.25,1.5\n", &["column numbers"]);
    assert_rejects("m.csv", "a,b\n", &["no rows"]);
    assert_rejects("m.csv", b"PK\x03\x04\x14\x00\x00", &["binary"]);
    assert_refused(
        read_vector(Folder::new().write("v.csv", "1,5\n2,5\n3,5\n")),
        &["3 × 2", "decimal commas"],
    );
}

#[test]
fn matrix_market_in_each_layout() {
    let coordinate =
        "%%MatrixMarket matrix coordinate real general\n% é\n2 2 4\n1 1 1\n2 2 4.25\n\n1 2 -2\n1 1 0.5\n";
    encodings(coordinate).into_iter().for_each(|bytes| assert_reads("m.mtx", bytes));
    assert_reads("m.mtx.gz", gzip(b"%%MatrixMarket MATRIX Array Real General\n2 2\n1.5\n0\n-2\n4.25\n"));
    let folder = Folder::new();
    for body in
        ["coordinate real symmetric\n2 2 3\n1 1 2\n2 1 1\n2 2 2", "array real symmetric\n2 2\n2\n1\n2"]
    {
        let matrix = read_matrix(folder.write("q.mtx", format!("%%MatrixMarket matrix {body}"))).unwrap();
        let problem =
            Problem::builder(Domain::bounds(1.0, 1.0)).term(Term::quadratic(matrix)).build().unwrap();
        assert_eq!(dikin::solve(&problem, &Default::default()).unwrap().objective, 3.0);
    }
    let rejects = |body: &str, parts: &[&str]| {
        assert_rejects("m.mtx", format!("%%MatrixMarket matrix coordinate {body}"), parts)
    };
    rejects("real general\n2 2 2\n1 1 1\n", &["line 2", "2 entries, but 1"]);
    rejects("real general\n2 2 1\n0 1 1\n", &["line 3", "outside"]);
    rejects("real general\n2 2 1\n1 1\n", &["line 3", "a value"]);
    rejects("complex general\n2 2 0\n", &["line 1", "`complex`"]);
    rejects("real symmetric\n2 2 2\n1 2 1\n2 1 1\n", &["both given"]);
    rejects("real general\n2000000000 2 1000000000000\n", &["line 2", "limit"]);
}

#[test]
fn libsvm_supplies_a_matrix_and_labels() {
    let text = "+1 qid:3 2:-2 1:1.5 # é\n\n-1\t2:4.25\n";
    encodings(text).into_iter().for_each(|bytes| assert_reads("d.libsvm", bytes));
    assert_reads("d.libsvm", "1 0:1.5 1:-2\n1 1:4.25\n");
    assert_eq!(read_vector(Folder::new().write("d.libsvm", text)).unwrap().as_slice(), [1.0, -1.0]);
    assert_rejects("d.libsvm", "1 1:1\n1 2:1 2:3\n", &["line 2", "twice"]);
    assert_rejects("d.libsvm", "1 1:1,5\n", &["line 1", "feature 1", "decimal point"]);
    assert_rejects("d.libsvm", "1 1000000000000:1\n", &["line 1", "limit"]);
}

pub fn npy(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!(
        "{{'descr': '{descr}', 'fortran_order': {}, 'shape': {shape}, }}\n",
        if fortran { "True" } else { "False" }
    );
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

#[test]
fn npy_in_each_order_and_type() {
    let doubles = [1.5f64, -2.0, 0.0, 4.25].map(f64::to_le_bytes).concat();
    assert_reads("m.npy", npy("<f8", false, "(2, 2)", &doubles));
    assert_reads(
        "m.npy.gz",
        gzip(&npy(">f4", true, "(2, 2)", &[1.5f32, 0.0, -2.0, 4.25].map(f32::to_be_bytes).concat())),
    );
    let integers = npy("<i2", false, "(2,)", &[-3i16, 300].map(i16::to_le_bytes).concat());
    assert_eq!(read_vector(Folder::new().write("v.npy", integers)).unwrap().as_slice(), [-3.0, 300.0]);
    assert_rejects("m.npy", npy("<f8", false, "(3, 2)", &doubles), &["cut short"]);
    assert_rejects("m.npy", npy("<f8", false, "(1, 2)", &doubles), &["more data"]);
    assert_rejects("m.npy", npy("<f8", false, "(1000000, 1000000)", &doubles), &["cut short"]);
    assert_rejects("m.npy", npy("<c16", false, "(2,)", &doubles), &["real numbers"]);
    assert_rejects(
        "m.npy",
        npy("<f8", false, "(1, 2)", &[1.0, f64::NAN].map(f64::to_le_bytes).concat()),
        &["row 1, column 2", "NaN"],
    );
    assert_rejects("m.npy", "1,2,3,4,5,6,7,8", &["not a .npy"]);
}

#[test]
fn a_problem_file_with_every_table() {
    let text = "start = [0.5, 0.5, 2]\n\
        [[term]]\nfunction = 'Quadratic'\nmatrix = [[1, 0, 0], [0, 1, 0], [0, 0, 0]]\nweight = 2\n\
        [[term]]\nfunction = 'linear'\ncoefficients = 'c.csv'\n\
        [domain]\nkind = 'simplices'\nsizes = [2, 1]\ntotals = [1, 2]\n\
        [equalities]\nmatrix = [[1, -3, 0]]\nrhs = 0\n";
    let folder = Folder::new();
    folder.write("c.csv", "cost\n0\n0\n1\n");
    for bytes in encodings(text) {
        let problem = read_problem(folder.write("p.toml", bytes)).unwrap();
        crate::support::assert_optimum(&problem, &Default::default(), 2.625);
    }
}

#[test]
fn a_faulty_problem_file_is_refused_with_file_place_and_cause() {
    let folder = Folder::new();
    folder.write("b.csv", "1,2\n3,oops\n");
    let refuses = |term: &str, parts: &[&str]| {
        let path = folder.write("p.toml", format!("[domain]\nkind = 'simplex'\n\n[[term]]\n{term}"));
        assert_refused(
            read_problem(path).and_then(|problem| dikin::solve(&problem, &Default::default())),
            parts,
        );
    };
    refuses("function = 'square'\nmatirx = 'b.csv'", &["p.toml", "line 6", "unknown key `matirx`", "matrix"]);
    refuses("function = 'entropy'\ntarget = 1", &["p.toml", "line 6", "unknown key `target`"]);
    refuses("function = 'sqaure'", &["p.toml", "line 5", "`sqaure`", "square"]);
    refuses(
        "function = 'linear'\ncoeficients = [1]",
        &["p.toml", "line 4", "`coefficients` is missing", "`coeficients`"],
    );
    refuses(
        "function = 'square'\nmatrix = 'absent.csv'",
        &["p.toml", "line 6", "absent.csv", "does not exist"],
    );
    refuses("function = 'square'\nmatrix = 'b.csv'", &["b.csv", "line 2", "column 2", "`oops`"]);
    refuses("function = 'square'\nmatrix = [[1, 2], [3]]", &["p.toml", "line 6", "row 2"]);
    refuses(
        "function = 'square'\nmatrix = [[1, 2]]\ntarget = [1, 2]",
        &["p.toml", "line 4", "2 entries", "1 rows"],
    );
    refuses("function = 'square'\ntarget = [1, nan]", &["p.toml", "line 4", "entry 2", "NaN"]);
    refuses(
        "function = 'neg-log'\nmatrix = [[-1, -2]]",
        &["p.toml", "line 4", "infinite on the whole domain"],
    );
    refuses("function = square", &["p.toml", "line 5"]);
}

#[test]
fn a_long_table_is_read_in_blocks_and_its_faults_keep_their_lines() {
    const ROWS: usize = 200_000;
    let (folder, rows): (_, String) =
        (Folder::new(), (0..ROWS).map(|row| format!("\"day\n{row}\";{row}.5\n")).collect());
    for table in [rows.clone(), rows.replace("day\n", "day ")] {
        let values = read_vector(folder.write("long.csv", format!("date;value\n{table}"))).unwrap();
        assert!(values.iter().copied().eq((0..ROWS).map(|row| row as f64 + 0.5)));
    }
    assert_rejects("long.csv", "1.5;2\n".repeat(ROWS) + "1;x\n", &["line 200001, column 2"]);
    assert_rejects(
        "long.csv",
        "1.5;2\n".to_owned() + &"1;2\n".repeat(2 * ROWS) + "1;2,5\n",
        &["line 400002", "mixes"],
    );
}
