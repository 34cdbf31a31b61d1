"""Files as pandas and SciPy write them."""

import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dikin

FRAME = pd.DataFrame({"rooms": [2, 3, 5], "area": [0.5, 0.25, 2.0], "price": [21.0, 30.5, 54.0]})
WRITERS = {"xlsx": pd.DataFrame.to_excel, "parquet": pd.DataFrame.to_parquet, "csv": pd.DataFrame.to_csv}


def fit(path, keys='target_column = "price"'):
    text = f'[[term]]\nfunction = "square"\nmatrix = "{path.name}"\n{keys}\n[domain]\nkind = "free"\n'
    (path.parent / "problem.toml").write_text(text)
    return dikin.solve(path.parent / "problem.toml").to_series().round(4).to_dict()


@pytest.mark.parametrize("index", [None, ["a", "b", "c"], [7, 8, 9], pd.date_range("2026-01-01", periods=3)])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_frame_comes_back_without_its_index(kind, index, tmp_path):
    WRITERS[kind](FRAME if index is None else FRAME.set_axis(index), path := tmp_path / f"homes.{kind}")
    assert fit(path) == {"rooms": 10, "area": 2}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_missing_value_and_a_damaged_file_are_refused(kind, tmp_path):
    WRITERS[kind](FRAME.replace(0.25, np.nan), path := tmp_path / f"homes.{kind}")
    with pytest.raises(ValueError, match=r"homes.*(line 3|row 2)"):
        fit(path)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match="homes"):
        fit(path)


def test_damage_that_the_parquet_library_panics_on_is_an_error_about_the_file(tmp_path):
    FRAME.to_parquet(path := tmp_path / "homes.parquet", compression=None)
    whole = path.read_bytes()

    def is_fatal(place, byte):
        path.write_bytes(whole[:place] + byte + whole[place + 1 :])
        try:
            fit(path)
        except ValueError as error:
            return "homes.parquet: the Parquet data is damaged" in str(error)
        return False

    assert any(is_fatal(place, byte) for place in range(len(whole)) for byte in (b"\0", b"\xff"))
    program = shutil.which("dikin") or pytest.skip("the command is not on the path")
    run = subprocess.run([program, "solve", "problem.toml", "-q"], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (2, "error: homes.parquet: the Parquet data is damaged\n")


@pytest.mark.parametrize("compression", [None, "snappy", "gzip", "zstd", "lz4"])
def test_parquet_may_be_compressed(compression, tmp_path):
    FRAME.to_parquet(path := tmp_path / "homes.parquet", compression=compression)
    assert fit(path) == {"rooms": 10, "area": 2}


def test_a_sheet_is_picked_by_name_and_the_others_are_mentioned(tmp_path, caplog):
    with pd.ExcelWriter(path := tmp_path / "homes.xlsx") as book:
        FRAME.to_excel(book, sheet_name="old", index=False)
        FRAME.assign(price=2 * FRAME.price).to_excel(book, sheet_name="new", index=False, startrow=2, startcol=1)
    assert fit(path) == {"rooms": 10, "area": 2}
    assert "only `old` is read" in caplog.text
    assert fit(path, 'target_column = "price"\nsheet = "new"') == {"rooms": 20, "area": 4}


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.coo_matrix])
def test_a_sparse_matrix_is_read_from_an_archive(form, tmp_path):
    sparse.save_npz(path := tmp_path / "matrix.npz", form(np.array([[1, 0], [2, 1], [0, 4]])))
    assert fit(path, "target = [3, 11, 20]") == {0: 3, 1: 5}


@pytest.mark.parametrize("name", ["huge.npz", "huge.xlsx"])
def test_an_archive_that_expands_beyond_the_limit_is_refused(name, tmp_path):
    with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("a.npy", "w") as entry:
        for _ in range(330):
            entry.write(bytes(2**20))
    with pytest.raises(ValueError, match="expands"):
        fit(tmp_path / name, "")


@pytest.mark.parametrize("kind", WRITERS)
def test_dummies_are_numbers_and_text_may_begin_with_a_gap(kind, tmp_path):
    frame = FRAME.assign(garden=[True, False, True], note=[None, "old", "new"], price=FRAME.price + [7, 0, 7])
    WRITERS[kind](frame, path := tmp_path / f"homes.{kind}", index=False)
    assert fit(path) == {"rooms": 10, "area": 2, "garden": 7}


def test_a_workbooks_numbers_have_no_thousands_mark(tmp_path):
    pd.DataFrame({"rate": [1.234, 2.345]}).to_excel(path := tmp_path / "rates.xlsx", index=False)
    assert fit(path, "target = [2.468, 4.69]") == {"rate": 2}
