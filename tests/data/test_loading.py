"""Samples, options and the refusal of what is wrong or ambiguous."""

import zipfile
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

import jaxdsge as jd
from jaxdsge.data import write_data
from jaxdsge.requests.file_options import DataRequest, FileOptions
from jaxdsge.workbooks import MAX_BYTES

NAN = np.nan


def model(names="y r", frequency="quarterly", **options):
    return SimpleNamespace(
        observables=names.split(), frequency=frequency, file_options=FileOptions(data=DataRequest(**options))
    )


@pytest.fixture
def load(tmp_path):
    def load(text, of=None, name="my.csv", **options):
        (tmp_path / name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return jd.load_data(tmp_path / name, of or model(), **options)

    return load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,y,r / 2000Q1,1,2 / 2000Q3,1,2", "row 3, column date: 2000Q2 is missing"),
        ("date,y,r / 2000Q1,1,2 / 2000Q1,1,2", "row 3, column date: 2000Q1 appears twice"),
        (
            "date,y,r / 2000-03-31,1,2 / 2000-04-01,1,2 / 2000-06-30,1,2 / 2000-09-30,1,2",
            "row 4.*2000Q2 appears",
        ),
        ("date,y,r / 2000-01,1,2 / 2000-02,1,2 / 2000-03,1,2", "row 3.*both in 2000Q1.*quarterly"),
        ("date,y,r / 01/01/2000,1,2 / 01/02/2000,1,2 / 01/03/2000,1,2", "row 3.*both in 2000Q1"),
        ("year,y,r / 2000,1,2 / 2001,1,2 / 2002,1,2", "further apart"),
        ("date,y,r / 01/04/2000,1,2", "row 2.*2000-01-04 or 2000-04-01"),
        ("date,y,r / 2000Q1,1,2 / 2000Q5,1,2", "row 3, column date: '2000Q5' is not a date"),
        ("date,y,r / 2000Q1,1,2 / ,1,2", "row 3, column date: '' is not a date"),
        ("date,y,r / 2000-02-30,1,2", "row 2.*not a date"),
        ("date,y,r / 2000.0,1,2 / 2000.25,1,2 / 2000.6,1,2", "row 4.*not a date"),
        ("mois,y,r / avril 2000,1,2 / janvier 2000,1,2", "row 2, column mois.*not a date"),
        ("quarter,y,r / 4,1,2 / 1,1,2", "column quarter.*not a date"),
        ("date,y,rate / 2000Q1,1,2", "no column r. Its other columns: date, rate.*--column r=NAME"),
        ("t,y,r / 2000,1,2 / 2000,1,2 / 2001,1,2", "row 3, column t: 2000Q4 appears twice"),
        ("1,2 / 3,4", "no column y, r"),
        ("y,r,y / 1,2,3", "columns 1 and 3 are both y"),
        ("y,r / 1,2 / 3,high", "row 3, column r: 'high' is not a number"),
        ("y,r / 1,2 / #DIV/0!,4 / 5,6", "row 3, column y: '#DIV/0!'"),
        ("y,r / 1,2 / y,r / 3,4", "row 3, column y: 'y' is not a number"),
        ("y,r / 1,-inf", "row 2, column r: '-inf' is infinite"),
        ("y,r / 1,1e999", "is infinite"),
        ("y,r / 1,2.5%", "per cent or a fraction"),
        ('y,r / 1.5,2.5 / "1,25",3', "row 3, column y: '1,25' has another decimal mark"),
        ('y,r / 1.5,2.5 / "1,250",3', "row 3, column y: '1,250' could be 1250 or 1.25"),
        ("y;r / 1,250;3", "row 2, column y.*--decimal"),
        ("y;r / 1.250;3", "row 2, column y.*--decimal"),
        ("y,r / 1.5,2 / 1,25,3 / 1,2", "row 3 has 3 cells"),
        ("y,r / 1.5,2 / 1,25, / 1,2", "row 3 has 3 cells"),
        ("y,r / 1.5,2 / 1 / 1,2", "row 3 has 1 cells"),
        ("y,r / 1,2 / , / 3,4", "row 3 is empty"),
        (",y,r / a,1,2 / Total,1,2", "row 3: 'Total' is not an observation"),
        ("y,r / NA,NA", "no values"),
        ("y,r", "0 rows"),
        ("", "no data"),
        ("# jaxdsge data in model units (format 3) / y,r / 1,2", "later jaxdsge"),
    ],
)
def test_refusals_name_the_place(load, text, message):
    with pytest.raises(jd.DataError, match=rf"my\.csv.*{message}"):
        load(text)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('y,r / "1,250.5",2 / "1,250",1D-2', {}, [[1250.5, 2], [1250, 0.01]]),
        ("y;r / 1.250,5;2 / 1\xa0250;,5", {}, [[1250.5, 2], [1250, 0.5]]),
        ("y;r / 1,250;3", {"decimal": ","}, [[1.25, 3]]),
        ("y;r / 1,250;3", {"decimal": "."}, [[1250, 3]]),
        ("y,r / NA,NA / 1,2 / NA,NA", {}, [[NAN, NAN], [1, 2], [NAN, NAN]]),
        ("y,r / 1,2 / # a comment / 3,4", {}, [[1, 2], [3, 4]]),
        ("time,y,r / 1,5,6 / 2,7,8", {}, [[5, 6], [7, 8]]),
        ("y,z / 1,2", {"columns": {"r": None}}, [[1, NAN]]),
        ("y,r / 1,2", {"columns": {"r": "y", "y": "r"}}, [[2, 1]]),
        ("Y,y / 1,2", {"of": model("y Y")}, [[2, 1]]),
        ("y / y / 1,25 / NA / 2,5", {"of": model("y")}, [[1.25], [NAN], [2.5]]),
        ("y = [1, 2 ...\n 3]';\nr = [4; NaN; -6e0]", {"name": "a.m"}, [[1, 4], [2, NAN], [3, -6]]),
    ],
)
def test_undated_files(load, text, options, expected):
    data = load(text, **options)
    np.testing.assert_array_equal(data.values, expected)
    assert data.start is None


@pytest.mark.parametrize(
    ("frequency", "dates", "first"),
    [
        ("annual", "1999 2000 2001", "1999"),
        ("annual", "1999-12-31 2000-12-31 2001-12-31", "1999"),
        ("annual", "01/01/1999 01/01/2000 01/01/2001", "1999"),
        ("monthly", "1999M12 2000M01 2000M2", "1999-12"),
        ("monthly", "2000:1 2000:2 2000:3", "2000-01"),
        ("monthly", "1999.917 2000 2000.083", "1999-12"),
        ("monthly", "2000.09 2000.1 2000.11", "2000-09"),
        ("monthly", "199912 200001 200002", "1999-12"),
        ("monthly", "01/02/2000 01/03/2000 01/04/2000", "2000-02"),
    ],
)
def test_other_frequencies(load, frequency, dates, first):
    data = load(
        "date,y / " + " / ".join(f"{d},{i}" for i, d in enumerate(dates.split())), model("y", frequency)
    )
    assert data.start == pd.Period(first) and data.values[:, 0].tolist() == [0, 1, 2]


def test_start_and_end(load):
    dated, undated = "date,y,r / 2000Q1,1,2 / 2000Q2,3,4 / 2000Q3,5,6", "y,r / 1,2 / 3,4 / 5,6"
    assert load(dated, start="2000Q2", end="2000-06-30").values.tolist() == [[3, 4]]
    data = load(undated, start="1990Q4", end="1991Q1")
    assert str(data.start) == "1990Q4" and data.values.tolist() == [[1, 2], [3, 4]]
    for options in ({"start": "1999Q4"}, {"end": "2000Q4"}, {"start": "2000Q3", "end": "2000Q1"}):
        with pytest.raises(jd.DataError, match="runs from 2000Q1 to 2000Q3"):
            load(dated, **options)
    with pytest.raises(jd.DataError, match="no dates"):
        load(undated, end="2000Q1")


def test_notes_among_undated_rows_are_reported(load):
    with pytest.warns(jd.JaxdsgeWarning, match=r"row\(s\) 2, 4 are skipped"):
        assert load("y,r / -,- / 1,2 / n.d.,n.d.").values.tolist() == [[1, 2]]


def test_an_empty_column_is_refused_unless_it_is_left_out(load):
    with pytest.raises(jd.DataError, match=r"my\.csv: column r has no values.*--column r="):
        load("y,r / 1, / 2,")
    np.testing.assert_array_equal(
        load("y,r / 1, / 2,", columns={"r": None}).values, [[1, np.nan], [2, np.nan]]
    )


def test_a_model_files_options_apply_once(load, tmp_path):
    dynare = model("y", first_row=2, rows=2, take_logs=True, demean=True)
    data = load("y / -1 / 1 / 4 / 9", dynare)
    np.testing.assert_allclose(data.values[:, 0], [-np.log(2), np.log(2)])
    for again in (data, write_data(tmp_path / "out.csv", data, dynare)):
        np.testing.assert_array_equal(jd.load_data(again, dynare).values, data.values)
    with pytest.raises(jd.DataError, match="observation 3, column y: 0 has no log"):
        load("y / 1 / 1 / 0", dynare)
    with pytest.raises(jd.DataError, match="ask for row 3"):
        load("y / 1 / 1", dynare)


def test_format_1_stays_readable():
    data = jd.load_data(Path(__file__).with_name("format_1.csv"), model(demean=True, first_row=2))
    np.testing.assert_array_equal(data.values, [[0.1, NAN], [-2.5, 1e-7]])
    assert str(data.start) == "2000Q4"


@given(
    values=arrays(float, st.tuples(st.integers(1, 6), st.just(2)), elements=st.floats(allow_infinity=False)),
    dating=st.sampled_from(
        [(None, "quarterly"), ("1959Q3", "quarterly"), ("2000-01", "monthly"), ("1870", "annual")]
    ),
    names=st.sampled_from(["y Y", "date period", "π a,b", "=1+1 year"]),
)
def test_written_data_come_back_exactly(tmp_path_factory, values, dating, names):
    values[-1] = 1.234
    data = jd.Data(values, names.split(), dating[0])
    path = write_data(tmp_path_factory.mktemp("written") / "data.csv", data)
    back = jd.load_data(path, model(names, dating[1]))
    np.testing.assert_array_equal(back.values, values)
    assert back.start == data.start and ",=" not in path.read_text(encoding="utf-8")


def test_series_of_unequal_length(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"y": [1.0, 2], "r": [1.0, 2, 3]})
    with pytest.raises(jd.DataError, match=r"r has shape \(1, 3\)"):
        jd.load_data(path, model())


def test_workbooks_with_rival_sheets_or_uncalculated_formulas(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for title, cell in (("new", 4), ("old", "=A2*2")):
        page = book.create_sheet(title)
        for row in (["y", "r"], [1, 2], [3, cell]):
            page.append(row)
    book.save(path)
    assert jd.load_data(path, model(), sheet="new").values.tolist() == [[1, 2], [3, 4]]
    for sheet, message in ((None, "--sheet"), ("old", "row 3, column r: 'uncalculated"), ("nwe", "'new'")):
        with pytest.raises(jd.DataError, match=message):
            jd.load_data(path, model(), sheet=sheet)


@pytest.mark.parametrize(
    "content",
    [b"PK\x03\x04 cut", b"\x89HDF\r\n\x1a\n cut", b"\xd0\xcf\x11\xe0", b"MATLAB".ljust(126) + b"IM"],
)
def test_damaged_and_foreign_files(tmp_path, content):
    (path := tmp_path / "data").write_bytes(content)
    with pytest.raises(jd.DataError, match="Save it"):
        jd.load_data(path, model())


def test_size_limits(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "big.csv", "sheet.xml")
    with h5py.File(tmp_path / "big.h5", "w") as file:
        file.create_dataset("data", (2, 10**9), float, chunks=True)
    (tmp_path / "wide.csv").write_text("y,r\n" + "1,2,3,4,5\n" * 500_000)
    with pytest.raises(jd.DataError, match="more than 100,000 rows"):
        jd.load_data(np.ones((200_000, 2)), model())
    for name, limit in (
        ("big.csv", "50 MB"),
        ("big.xlsx", "50 MB"),
        ("big.h5", "cells"),
        ("wide.csv", "cells"),
    ):
        with pytest.raises(jd.DataError, match=limit):
            jd.load_data(tmp_path / name, model())


def test_wrong_arguments(tmp_path):
    with pytest.raises(jd.DataError, match=r"Cannot read .*absent"):
        jd.load_data(tmp_path / "absent.csv", model())
    with pytest.raises(jd.DataError, match=r"shape \(2, 5\)"):
        jd.load_data(np.ones((2, 5)), model())
    with pytest.raises(jd.DataError, match="Unknown observable 'GDP'"):
        jd.load_data(np.ones((5, 2)), model(), columns={"GDP": "y"})
    with pytest.raises(jd.ModelError, match="Expected a model"):
        jd.load_data(model(), "data.csv")
