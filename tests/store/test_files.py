import dataclasses
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given, strategies as st

import jaxdsge as jd
from jaxdsge.report import write_figures, write_tables
from jaxdsge.report.moments import shortest_band
from jaxdsge.store import save_result
from jaxdsge.store.fingerprint import StoredModel
from jaxdsge.store.paths import Outputs

RESULT = xarray.Dataset(
    {"a/b": (("date", "série"), [[1.0, np.nan], [3.0, 4.0]], {"units": "%"}), "ok": ((), True)},
    {
        "date": pd.period_range("1999Q4", periods=2, freq="Q"),
        "série": ["π", "y"],
        "unit": ("série", ["", "pp"]),
    },
    {"kind": "history", "horizon": 3},
)


def test_files_of_format_1_still_open(files):
    posterior = jd.load_posterior(files / "format_1/posterior.h5")
    assert posterior.to_array().shape == (4, 600, 2) and posterior.method == "mh"
    assert posterior.model.parameter("rho").prior == jd.priors.Beta(0.5, 0.2)
    mode = jd.load_mode(files / "format_1/mode.h5")
    assert mode.params == posterior.mode.params and mode.converged
    assert 0 < mode.log_posterior - posterior.log_posterior.max() < 0.05
    xarray.testing.assert_identical(jd.load_result(files / "format_1/result.h5"), RESULT)


def test_a_result_comes_back_as_it_was(tmp_path):
    result = RESULT.assign(when=("day", pd.date_range("2000-01-01", periods=2)), none=("empty", np.zeros(0)))
    save_result(tmp_path / "new/result.h5", result)
    xarray.testing.assert_identical(jd.load_result(tmp_path / "new/result.h5"), result)
    with pytest.raises(jd.JaxdsgeError, match="Only numbers"):
        save_result(tmp_path / "new/result.h5", RESULT.assign(bad=("x", np.array([{}, 1], object))))
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["result.h5"]
    assert "when" in jd.load_result(tmp_path / "new/result.h5")


def test_wrong_newer_and_damaged_files_are_refused(files, tmp_path):
    with pytest.raises(jd.JaxdsgeError, match="holds a jaxdsge mode, not a posterior"):
        jd.load_posterior(files / "format_1/mode.h5")
    path = Path(shutil.copy(files / "format_1/posterior.h5", tmp_path))
    with h5py.File(path, "r+") as file:
        file["data/values"][0] += 1
    with pytest.raises(jd.JaxdsgeError, match="do not match their fingerprint"):
        jd.load_posterior(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(jd.JaxdsgeError, match="format version 99"):
        jd.load_posterior(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(jd.JaxdsgeError, match="damaged"):
        jd.load_posterior(path)


@given(st.text() | st.sampled_from(["..", ".", "a/../..", "x" * 400]), st.text(), st.text())
def test_names_stay_inside_the_tree_and_apart(name, tag, other):
    def path(tag):
        return Outputs.of("/root", StoredModel(name, name, ()), {"tag": tag}).path(
            "estimate", "raw", "a", ".h5"
        )

    assert len(path(tag).parts) == 8 and ".." not in path(tag).parts and len(path(tag).name.encode()) < 200
    assert (path(tag) == path(other)) == (tag == other)


def test_the_newest_vintage_is_the_default(tmp_path):
    folder = tmp_path / "input_data/data"
    folder.mkdir(parents=True)
    for name in ("data_991231.csv", "data_151127.h5", "data_150409.csv", "data_old.csv"):
        (folder / name).touch()
    assert jd.Settings(input_root=tmp_path).data_file().name == "data_151127.h5"
    assert jd.Settings(output_root=tmp_path, vintage="150409").data_file().name == "data_150409.csv"


def test_dsge_jl_s_data_files_are_found(tmp_path):
    folder = tmp_path / "input_data/data"
    folder.mkdir(parents=True)

    def found(*names, **choices):
        for name in names:
            (folder / name).touch()
        return jd.Settings(output_root=tmp_path, **choices).data_file().name

    conditional = "data_cdid=01_cdvt=200101_dsid=00_vint=200101.csv"
    assert (
        found("data_151127.h5", "data_dsid=00_vint=181115.csv", conditional) == "data_dsid=00_vint=181115.csv"
    )
    assert found("data_dsid=00_vint=151127.csv", vintage="151127") == "data_151127.h5"
    with pytest.raises(jd.DataError, match="data sets 00, 03"):
        found("data_dsid=03_vint=170101.csv")
    assert found(data_id=3) == found(vintage="170101") == "data_dsid=03_vint=170101.csv"
    with pytest.raises(jd.DataError, match="no file data_dsid=04_vint=yymmdd"):
        found(data_id=4)


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=30))
def test_no_band_with_as_many_draws_is_shorter(values):
    draws = np.sort(values)
    low, high = shortest_band(draws, 0.9)
    holding = [
        b - a for a in draws for b in draws if np.sum((a <= draws) & (draws <= b)) >= round(0.9 * len(draws))
    ]
    assert high - low == min(holding)


@pytest.fixture(scope="module")
def awkward():
    parameters = (
        jd.Parameter("a_b&c%", 1.0, jd.priors.Gamma(1, 0.5), tex=r"\input{secret}", description="<script>"),
        jd.Parameter("=σ$é中", 1.0, jd.priors.RootInverseGamma(2, 0.1), tex="x_a_b"),  # noqa: RUF001
        jd.Parameter("[flat", 1.0, fixed=False),
        jd.Parameter("fixed", -3.0, tex=r"\bar{\pi}^*"),
    )
    rng = np.random.default_rng(0)
    draws = {parameter.name: rng.exponential(size=(2, 5000)) for parameter in parameters[:3]}
    draws["[flat"][:] = 1.0
    return jd.Posterior(StoredModel("<b>$m_1$ #1", "ss0", parameters), draws, rng.normal(size=(2, 5000)))


def test_the_moment_table(awkward):
    table = jd.moment_table(awkward)
    assert list(table.prior) == ["G", "IG", "", "-"]
    np.testing.assert_allclose(table.iloc[0][["prior_mean", "prior_sd"]].astype(float), [1, 0.5])
    # An exponential's shortest band starts at zero.
    np.testing.assert_allclose(table.iloc[0][["lower", "upper"]].astype(float), [0, np.log(10)], atol=0.07)
    assert list(table.loc["fixed", ["mean", "sd"]]) == [-3, 0]


def test_users_text_stays_text(awkward, tmp_path):
    outputs = Outputs(tmp_path, {})
    write_tables(awkward, outputs)
    write_figures(dataclasses.replace(awkward, sampling=jd.Sampling(method="smc")), outputs)
    page = jd.write_report(tmp_path / "page.html", awkward).read_text()
    assert "<script>" not in page and "<b>" not in page and "&lt;script&gt;" in page
    tables = tmp_path / "estimate/tables"
    assert "\n'=" in (tables / "moments.csv").read_text()
    text = (tables / "moments.tex").read_text()
    assert r"\input" not in text and r"$\bar{\pi}^*$" in text and r"a\_b\&c\%" in text
    for table in tables.glob("*.tex") if shutil.which("pdflatex") else ():
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", table.name]
        done = subprocess.run(command, cwd=tables, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout


def test_a_run_of_format_4_opens_whichever_of_two_equal_states_its_particles_took_first(files, tmp_path):
    run, source = files / "format_4/two_countries.h5", files / "format_4/two_countries.mod"
    assert jd.load_posterior(run, jd.load_mod(source)).to_array().shape == (1, 20, 1)
    # This edit moves the likelihood by far less than other particles do.
    (tmp_path / source.name).write_text(source.read_text().replace("^.3", "^.3001"))
    with pytest.raises(jd.ModelError, match="the equations differ"):
        jd.load_posterior(run, jd.load_mod(tmp_path / source.name))
