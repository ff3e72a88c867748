"""Data as Dynare projects keep them, and what a model file says about them."""

import shutil
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, strategies as st

import jaxdsge as jd
from jaxdsge.data import write_data
from jaxdsge.requests.file_options import DataRequest, FileOptions

HERE = Path(__file__).parent
OLD_XLS = [[0.5, 2], [-1.25, np.nan], [3, 4.5]]


def model(names="y r", **options):
    return SimpleNamespace(observables=names.split(), file_options=FileOptions(data=DataRequest(**options)))


@pytest.fixture
def run(tmp_path):
    def run(code, names="y r"):
        (tmp_path / "a.m").write_text(code)
        return jd.load_data(tmp_path / "a.m", model(names))

    return run


@pytest.fixture(scope="module")
def monthly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jd.JaxdsgeWarning)
        return jd.load_mod(HERE / "monthly.mod")


def test_columns_of_a_matrix():
    data = jd.load_data(HERE / "matrix_data.m", model("y I"))
    np.testing.assert_array_equal(data.values, np.loadtxt(HERE / "matrix_data.m", skiprows=1, max_rows=30))


def test_a_script_that_transforms_plots_and_tests_its_data(run):
    data = run(
        """clear all; close all; clc
        raw = [1 2 4 8 ...
               3 5 7 12]';
        raw = reshape(raw, 4, 2); Y = raw(:, 1);
        y = 100 * diff(log(Y)); r = raw(2:end, 2) - mean(raw(2:end, 2));
        figure(1), plot(datenum(2000, 1:3, 1), y), title('growth')
        [h, p] = adftest(y); xlswrite('out.xls', y); save out y r"""
    )
    np.testing.assert_allclose(data.values, np.c_[[100 * np.log(2)] * 3, [-3, -1, 4]])


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("y = x13(r);", r"(?s)y cannot be computed.*a\.m, line 2: x13 is not"),
        ("y = r; for i = 1:2, y(i) = x13(i); end", "y cannot be computed"),
        ("y = r; adjust_everything", "line 2: adjust_everything is not"),
        ("y = log(r - 1.5);", "line 2: This gives a complex number"),
        ("y = [1 2; 3 4];", r"y has shape \(2, 2\)"),
        ("y = [1 2\n3];", "line 2: Row 2 of this matrix has 1 columns"),
        ("load x", "line 2: There is no file x"),
        ("y = load('../y.txt');", "may only read the project's folder"),
        ("y = r; INIT__ = '1990Q1'; FREQ__ = 12;", "FREQ__ must be 4"),
    ],
)
def test_what_a_script_cannot_give_is_refused(run, code, message):
    with pytest.raises(jd.DataError, match=message):
        run("r = [1 2];\n" + code)


@pytest.mark.parametrize("series", ["y = [1; 2]; r = [3; 4];", "DATA__ = [1 3; 2 4];"])
@pytest.mark.parametrize(
    ("first", "start"), [("'1990Q3'", "1990Q3"), ("dates('1990Q3')", "1990Q3"), ("'1Q1'", "None")]
)
def test_dseries_headers(run, series, first, start):
    data = run(f"FREQ__ = 4;\nINIT__ = {first};\nNAMES__ = {{'y'; 'r'}};\nTEX__ = {{'y'; 'r'}};\n{series}")
    assert str(data.start) == start and data.values.tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize("version", ["4", "5"])
def test_mat_files_with_a_header_and_in_another_letter_case(tmp_path, version):
    variables = {"y": [1.0, 2.0], "r": [[3.0], [4.0]], "Y": np.ones(5), "INIT__": "1990Q2"}
    scipy.io.savemat(tmp_path / "US_Data.MAT", variables, format=version, appendmat=False)
    data = jd.load_data(tmp_path / "us_data.mat", model())
    assert str(data.start) == "1990Q2" and data.values.tolist() == [[1, 3], [2, 4]]


def test_dynares_labels_for_undated_rows(tmp_path):
    (tmp_path / "a.csv").write_text("date,y,r\n1Y,1,2\n2Y,3,4\n3Y,5,6\n")
    data = jd.load_data(tmp_path / "a.csv", model(first_date="2Y"))
    assert data.start is None and data.values.tolist() == [[3, 4], [5, 6]]


def test_old_workbooks(run, tmp_path):
    data = jd.load_data(HERE / "old.xls", model())
    np.testing.assert_array_equal(data.values, OLD_XLS)
    assert str(data.start) == "2000Q1"
    shutil.copy(HERE / "old.xls", tmp_path)
    read = run("[x, names] = xlsread('OLD', 'series', 'B1:C9'); y = x(:, strcmp(names, 'y')); r = x(:, 2);")
    np.testing.assert_array_equal(read.values, OLD_XLS)


def test_a_model_files_sheet_and_range(tmp_path):
    book = openpyxl.Workbook()
    for row in (["y", "r"], [0, 0]):
        book.active.append(row)
    page = book.create_sheet("Second")
    for row in (["y", "r"], [9, 9, "y", "r"], [9, 9, 1, 2], [9, 9, 3, "x"], [9, 9, 5, 6]):
        page.append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert jd.load_data(path, model(file=str(path))).values.tolist() == [[0, 0]]
    for sheet in ("Second", "2"):
        assert jd.load_data(path, model(sheet=sheet, cell_range="C2:D3")).values.tolist() == [[1, 2]]
    with pytest.raises(jd.DataError, match="sheet Second, range C2:D5, row 4, column r"):
        jd.load_data(path, model(sheet="Second", cell_range="C2:D5"))


def frame(periods=8, frequency="Q"):
    index = pd.period_range("2000-01", periods=periods, freq=frequency)
    return pd.DataFrame({"y": np.arange(periods) ** 2.0, "r": np.arange(periods) + 1.0}, index)


def test_first_and_last_observations_as_dates():
    data = jd.load_data(frame(), model(first_date="2000Q3", last_date="2001Q1"))
    assert data.values[:, 1].tolist() == [3, 4, 5] and data.first_row == 3
    assert len(jd.load_data(frame(), model(first_date="2000Q3", rows=2))) == 2
    with pytest.raises(jd.DataError, match="first_obs or last_obs is 2000M3"):
        jd.load_data(frame(), model(first_date="2000M3"))


@given(st.integers(1, 4), st.integers(0, 3), st.booleans())
def test_means_and_first_row_survive_writing_and_loading_again(
    tmp_path_factory, first_row, later, with_model
):
    prefiltered, raw = model(first_row=first_row, demean=True), frame()
    data = jd.load_data(raw, prefiltered)
    np.testing.assert_allclose(data.means, raw[first_row - 1 :].mean())
    path = write_data(tmp_path_factory.mktemp("data") / "a.csv", data, prefiltered if with_model else None)
    reader = prefiltered if with_model else model(demean=True)
    for again in (jd.load_data(source, reader, data.start + later) for source in (path, data)):
        assert again.first_row == first_row + later
        np.testing.assert_allclose(again.values + again.means, raw[again.first_row - 1 :], atol=1e-13)


def test_format_2_opens():
    data = jd.load_data(HERE / "format_2.csv", model("r y", first_row=7, demean=True))
    assert data.first_row == 7 and data.means.tolist() == [-1e-5, 3.25] and data.values[1, 1] == -2.5


def test_dates_give_a_mod_file_its_frequency(monthly):
    data = jd.load_data(HERE / "monthly_data.csv", monthly)
    params = monthly.default_params()
    assert jd.log_likelihood(monthly, params, data) == pytest.approx(-184.433611, abs=1e-6)
    assert str(jd.load_data(data, monthly, "2010M3", "2011-02").dates[-1]) == "2011-02"
    assert jd.load_data(data.values, monthly, "2010-01").start == data.start


@pytest.mark.slow
def test_forecasts_of_a_mod_file_follow_the_frequency_of_its_data(monthly):
    data = jd.load_data(HERE / "monthly_data.csv", monthly)
    second = data.dates[-1] + 2
    forecast = jd.forecast(monthly, monthly.default_params(), data, 3, conditions={"ip": {str(second): 1.5}})
    assert forecast.to_pandas("observables").loc[second, "ip"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("dates", "start"),
    [
        ("1990 1991 1992", "1990"),
        ("1990Y 1991Y 1992Y", "1990"),
        ("1990-12-31 1991-12-31 1992-12-31", "1990"),
        ("1990-01-01 1990-04-01 1990-07-01", "1990Q1"),
        ("1990.25 1990.5 1990.75", "1990Q2"),
        ("1990M11 1990M12 1991M1", "1990-11"),
        ("1990-01-31 1990-02-28 1990-03-31", "1990-01"),
    ],
)
def test_each_way_of_writing_dates_shows_its_frequency(monthly, dates, start):
    assert str(jd.load_data({"date": dates.split(), "q": [1, 2, 3], "ip": [4, 5, 6]}, monthly).start) == start


def test_a_frequency_that_is_given_to_a_mod_file_binds(monthly):
    for stated in (monthly.replace(frequency="annual"), monthly.with_regime("2012Q1", rho=0.5)):
        with pytest.raises(jd.DataError, match="but the model is"):
            jd.load_data(HERE / "monthly_data.csv", stated)
