"""A .mod file's sample belongs to its own datafile, which must be up to date."""

import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.data import default_data

AR = """var y; varexo e; parameters rho; rho = 0.5;
model(linear); y = rho*y(-1) + e; end; shocks; var e; stderr 1; end; varobs y;
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, rows in (("y.csv", 6), ("longer.csv", 9)):
        pd.DataFrame({"y": np.arange(1.0, rows + 1)}).to_csv(name, index=False)

    def load(lines):
        (tmp_path / "m.mod").write_text(AR + lines)
        return jd.load_mod("m.mod")

    return load


def values(data):
    return np.ravel(data.values).tolist()


def test_nobs_cuts_only_the_datafile_and_its_copies(load):
    model = load("estimation(datafile=y, nobs=4);")
    for source in ("y.csv", shutil.copy("y.csv", "copy.csv")):
        assert values(jd.load_data(source, model)) == [1, 2, 3, 4]
    for source in ("longer.csv", pd.read_csv("longer.csv")):
        assert values(jd.load_data(source, model)) == list(range(1, 10))
    assert len(jd.load_data("longer.csv", load("estimation(datafile='gone/longer', nobs=4);"))) == 4


def test_another_file_is_read_from_its_first_row_and_still_prefiltered(load):
    model = load("estimation(datafile=y, first_obs=3, prefilter=1);")
    with pytest.warns(jd.JaxdsgeWarning, match="first_obs=3 belongs to"):
        assert values(jd.load_data("longer.csv", model)) == list(range(-4, 5))


def test_a_range_of_cells_belongs_to_the_datafile(load):
    for name, rows in (("own.xlsx", 4), ("other.xlsx", 5)):
        book = openpyxl.Workbook()
        for cell in ["y", *range(rows)]:
            book.active.append([cell])
        book.save(name)
    model = load("estimation(datafile=own, xls_range=A1:A3);")
    assert (len(default_data(model)), len(jd.load_data("other.xlsx", model))) == (2, 5)


@pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
@pytest.mark.parametrize("writes", ["save('d', 'y');", "prepare"])
def test_a_datafile_that_the_file_would_write_with_other_numbers(load, tmp_path, writes):
    (tmp_path / "prepare.m").write_text("save d y")
    scipy.io.savemat("d.mat", {"y": [[1.0], [2.0]]})
    text = "verbatim;\ny = [1; {}];\nend;\n" + writes + "\nestimation(datafile=d);"
    assert values(default_data(load(text.format(2)))) == [1, 2]
    with pytest.raises(jd.DataError, match="would be written anew"):
        default_data(load(text.format(3)))


@pytest.mark.parametrize(("options", "first", "last"), [("nobs=4", 1, 4), ("first_obs=3", 3, 9)])
def test_without_a_datafile_the_cut_is_told(load, options, first, last):
    model = load(f"estimation({options});")
    with pytest.warns(jd.JaxdsgeWarning, match=f"rows {first} to {last} of the 9 in longer.csv"):
        assert values(jd.load_data("longer.csv", model)) == list(range(first, last + 1))


def test_the_sample_of_an_estimation_does_not_cut_newer_data(load):
    load("estimated_params; rho, beta_pdf, 0.5, 0.2; end;\nestimation(nobs=4);")
    assert main("estimate m.mod --data y.csv --mode-only --starts 1".split()) == 0
    assert main("history save --data longer.csv --format none".split()) == 0
    (file,) = Path("save").rglob("history*.h5")
    np.testing.assert_allclose(np.ravel(jd.load_result(file)["variables"]), np.arange(1, 10))


def test_a_start_beyond_the_sample_names_nobs(load):
    Path("dated.csv").write_text("date,y\n2000Q1,1\n2000Q2,2\n2000Q3,3\n")
    with pytest.raises(jd.DataError, match="as far as the model file's nobs"):
        jd.load_data("dated.csv", load("estimation(datafile=dated, nobs=2);"), start="2000Q3")


def test_data_are_not_written_over_a_model(load):
    data = jd.load_data("y.csv", load(""))
    with pytest.raises(jd.DataError, match="written as CSV"):
        jd.data.write_data("m.mod", data)
