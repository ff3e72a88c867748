"""A file as people save it gives the numbers of a clean one."""

import csv
import io
import re

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import jaxdsge as jd
from jaxdsge.data import default_data

pytestmark = pytest.mark.filterwarnings("error")


def rows_of(frame, date=str, missing=""):
    cells = [[missing if np.isnan(v) else repr(v) for v in row] for row in frame.to_numpy().tolist()]
    return [["date", *frame], *([date(p), *row] for p, row in zip(frame.index, cells, strict=True))]


def text(rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return out.getvalue()


def clean(frame, **options):
    return text(rows_of(frame, **options))


def dated(date):
    return lambda f: clean(f, date=date)


def headed(change):
    return lambda f: clean(f.rename(columns=change))


def titled(frame):
    return "Données américaines, obs_gdp\nSource: BEA; 2015\n\n" + clean(frame)


def split_dates(frame, first, second, parts):
    return text(
        [[first, second, *frame], *([*parts(r[0]), *r[1:]] for r in rows_of(frame, date=lambda p: p)[1:])]
    )


def with_units(frame):
    header, *body = rows_of(frame)
    return text(
        [
            header,
            ["", "2012=100", *["per cent"] * (len(header) - 2)],
            *body,
            [],
            ["1) Revised"],
            ["Source: BEA", "2015"],
        ]
    )


def serial(period):
    return (period.end_time - pd.Timestamp("1899-12-30")).days


TEXTS = {
    "utf-8 mark": lambda f: clean(f).encode("utf-8-sig"),
    **{
        code: lambda f, code=code: titled(f).encode(code)
        for code in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman")
    },
    "windows lines": lambda f: clean(f).replace("\n", "\r\n"),
    "mac lines": lambda f: clean(f).replace("\n", "\r"),
    "tabs": lambda f: text(rows_of(f), delimiter="\t"),
    "bars": lambda f: text(rows_of(f), delimiter="|"),
    "spaces": lambda f: clean(f, missing="NaN").replace(",", "   "),
    "padding": lambda f: clean(f).replace(",", " , "),
    "quotes": lambda f: text(rows_of(f), quoting=csv.QUOTE_ALL),
    "decimal commas": lambda f: clean(f).replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda f: text([[c.replace(".", ",") for c in row] for row in rows_of(f)]),
    "semicolons and points": lambda f: "sep=;\n" + clean(f).replace(",", ";"),
    "trailing commas": lambda f: clean(f).replace("\n", ",,\n"),
    "empty rows": lambda f: clean(f).replace("\n19", "\n\n,,\n19") + "\n\n",
    "units and footnote": with_units,
    "typeset minus": lambda f: clean(f).replace(",-", ",\u2212"),
    "accounting minus": lambda f: re.sub(r",-([\d.]+)(?=[,\n])", r",(\1)", clean(f)),
    "capitals": headed(str.upper),
    "spaces in names": headed(lambda name: f" {name.replace('_', ' ').title()} "),
    "other order": lambda f: text([row[::-1] for row in rows_of(f)]),
    "extra columns": lambda f: text(
        [["2015-11-27" if i else "vintage", *r, "a, b"] for i, r in enumerate(rows_of(f))]
    ),
    "newest first": lambda f: clean(f[::-1]),
    "shuffled": lambda f: clean(f.sample(frac=1, random_state=0)),
    "row names": lambda f: clean(f).removeprefix("date"),
    "row names without a cell": lambda f: clean(f, missing="NA").removeprefix("date,"),
    **{f"missing {m}": lambda f, m=m: clean(f, missing=m) for m in ("NA", "#N/A", ".", "NaN", "n/a", "..")},
    **{
        form: dated(lambda p, form=form: p.strftime(form))
        for form in (
            "%Y-Q%q",
            "%Y:%q",
            "%Y:0%q",
            "%Yq%q",
            "Q%q %Y",
            "%qQ%Y",
            "%Y.%q",
            "%Y%q",
            "%Y-%q",
            "%Y-%m",
        )
    },
    **{
        f"{edge} {form}": dated(lambda p, form=form, edge=edge: getattr(p, edge).strftime(form))
        for edge in ("start_time", "end_time")
        for form in (
            "%Y-%m-%d",
            "%m/%d/%Y",
            "%d/%m/%Y",
            "%d.%m.%Y",
            "%Y%m%d",
            "%d-%b-%Y",
            "%B %d, %Y",
            "%F %T",
        )
    },
    "either edge": dated(lambda p: (p.start_time if p.year % 2 else p.end_time).date()),
    "fractions of a year": dated(lambda p: p.year + (p.quarter - 1) / 4),
    "fractions with commas": lambda f: TEXTS["fractions of a year"](f).replace(",", ";").replace(".", ","),
    "fractions under any name": lambda f: TEXTS["fractions of a year"](f[::-1]).replace("date", "t"),
    "roman": dated(lambda p: f"{p.year}:{['I', 'II', 'III', 'IV'][p.quarter - 1]}"),
    "excel serial": dated(serial),
    "year and quarter": lambda f: split_dates(f, "Year", "Quarter", lambda p: (p.year, p.quarter)),
    "year and Q": lambda f: split_dates(f, "Q", "year", lambda p: (f"Q{p.quarter}", float(p.year))),
    "year and month": lambda f: split_dates(f, "year", "month", lambda p: (p.year, p.strftime("%b"))),
}


def workbook(frame, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"About": ["US data"]}).to_excel(book, sheet_name="Notes")
        frame.to_timestamp().to_excel(book, sheet_name="Data", startrow=3, startcol=1, na_rep="#N/A")


def hdf5(frame, path):
    with h5py.File(path, "w") as file:
        file["data"] = frame.to_numpy().T


def matlab_73(frame, path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name in frame:
            file[name] = frame[[name]].to_numpy().T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def script(frame, path):
    vectors = (f"{name} = [ % c\n" + "\n".join(map(repr, frame[name].tolist())) + "\n];" for name in frame)
    path.write_text("%{\nx = 1 + 2\n%}\n" + "\n".join(vectors))


FILES = {
    ".xlsx": workbook,
    ".h5": hdf5,
    ".mat": lambda f, path: scipy.io.savemat(path, {"note": "x", "n": 1, **{n: f[n].to_numpy() for n in f}}),
    ".73.mat": matlab_73,
    ".m": script,
}
OBJECTS = {
    "frame": lambda f: f,
    "time stamps": lambda f: f.to_timestamp(how="end").tz_localize("America/New_York"),
    "date column": lambda f: f.reset_index(),
    "nullable": lambda f: f.astype("Float64"),
    "year and quarter index": lambda f: f.set_axis(
        [f.index.year.rename("year"), f.index.quarter.rename("quarter")]
    ),
    "dict of series": lambda f: dict(f.items()),
}


@pytest.fixture(scope="module", params=["bundled", "m990"])
def case(request):
    """A model, its clean table, and a check of what was read."""
    if request.param == "bundled":
        model = jd.models.an_schorfheide()
        frame = default_data(model).to_pandas()
        frame.iloc[[0, 7], 1] = frame.iloc[-1, 2] = np.nan
    else:
        model = jd.models.m990(subspec="ss2")
        frame = pd.read_csv(
            request.getfixturevalue("reference") / "m990/data_151127.csv", index_col=0, dtype=str
        )
        frame = frame.astype(float).set_axis(pd.PeriodIndex(frame.index, freq="Q"))

    def check(source, **options):
        data = jd.load_data(source, model, **options)
        assert data.start == pd.Period("1959Q3")
        np.testing.assert_allclose(data.values, frame, rtol=1e-15)  # openpyxl writes 16 digits
        if request.param == "m990":
            assert jd.log_likelihood(model, model.default_params(), data) == pytest.approx(
                -988.46629197, abs=1e-8
            )

    return frame, check


@pytest.mark.parametrize("kind", TEXTS)
def test_text(case, kind, tmp_path):
    frame, check = case
    content = TEXTS[kind](frame)
    (path := tmp_path / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    check(path)


@pytest.mark.parametrize("suffix", FILES)
def test_other_formats(case, suffix, tmp_path):
    frame, check = case
    FILES[suffix](frame, path := tmp_path / f"data{suffix}")
    check(path, start="1959Q3" if suffix.endswith((".mat", ".m")) else None)


@pytest.mark.parametrize("kind", OBJECTS)
def test_objects(case, kind):
    frame, check = case
    check(OBJECTS[kind](frame))


def test_arrays_take_the_models_order(case):
    frame, check = case
    check(frame.to_numpy(), start="1959Q3")
    check(np.ma.masked_equal(frame.fillna(-999).to_numpy(), -999), start="1959Q3")


def test_mapped_columns(case):
    frame, check = case
    check(frame.rename(columns={"obs_gdp": "Real GDP"}), columns={"obs_gdp": "real gdp"})


def test_two_digit_years_are_read_with_a_notice(case, tmp_path):
    frame, check = case
    (path := tmp_path / "data.csv").write_text(clean(frame, date=lambda p: p.strftime("%m/%d/%y")))
    with pytest.warns(jd.JaxdsgeWarning, match="09/30/59 is read as 1959-09-30"):
        check(path)


@pytest.mark.parametrize("name", ["data_151127", "data_150409"])
def test_dsge_jl_files(reference, name):
    model = jd.models.m990()
    stored, written = (jd.load_data(reference / "m990" / f"{name}.{end}", model) for end in ("h5", "csv"))
    pd.testing.assert_frame_equal(stored.to_pandas(), written.to_pandas(), check_exact=True)
    with pytest.raises(jd.DataError, match="no column obs_cpi"):
        jd.load_data(reference / "m990" / f"{name}.h5", jd.models.an_schorfheide())
