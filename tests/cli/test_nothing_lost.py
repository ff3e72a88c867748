"""No command replaces a user's file or another result, or takes a stale one for current."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.cli import common, main, parse
from jaxdsge.store import runs, save_result, sources

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")

MODEL = """var y z; varexo e; parameters rho mu;
rho = 0.5; mu = 0.2;
model(linear); y = mu*(1-rho) + rho*y(-1) + e; z = 4*y; end;
shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; stderr e, inv_gamma_pdf, 1, 1; end;
varobs y;
"""
Y = pd.Series(np.random.default_rng(0).normal(size=30), pd.period_range("2000Q1", periods=30, freq="Q"))
ESTIMATE = "estimate z.mod --data z.csv --mode-only --starts 1"
FORECAST = "forecast save --horizon 2 --format none"


def command(words):
    return main(words.split())


def write_table(path, **columns):
    Path(path).parent.mkdir(exist_ok=True)
    pd.DataFrame(columns).to_csv(path, index_label="date")


def results_of(name):
    return [jd.load_result(path) for path in sorted(Path("save").glob(f"output_data/*/*/{name}/raw/*.h5"))]


def edit(old, new):
    Path("z.mod").write_text(MODEL.replace(old, new))


@pytest.fixture(scope="module")
def estimated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        Path("z.mod").write_text(MODEL)
        write_table("z.csv", y=Y)
        assert command(ESTIMATE) == 0
    return folder


@pytest.fixture
def project(estimated, tmp_path, monkeypatch):
    """A copy, whose original stays where it was."""
    monkeypatch.chdir(shutil.copytree(estimated, tmp_path / "copy"))


def expected_y(last):
    return 0.2 + jd.load_mode("save").params["rho"] ** np.arange(1, 3) * (last - 0.2)


@pytest.mark.parametrize(
    ("words", "file", "flag"),
    [
        ("simulate z.mod --periods 5 --file", "z.csv", "--force"),
        ("compare save --csv", "z.csv", "--overwrite"),
        ("report save --estimates-only --html", "notes.html", "--force"),
    ],
)
def test_a_user_s_file_is_replaced_only_on_request(project, words, file, flag, capsys):
    Path(file).write_text("mine")
    assert command(f"{words} {file}") == 1 and flag in capsys.readouterr().err
    assert Path(file).read_text() == "mine"
    assert command(f"{words} {file} {flag}") == 0 and Path(file).read_text() != "mine"
    assert command(f"{words} {file}") == (
        0 if file.endswith(".html") else 1
    )  # a report is brought up to date


def test_an_edited_report_is_the_user_s(project):
    words, page = "report save --estimates-only --html edited.html", Path("edited.html")
    assert command(words) == 0
    page.write_bytes(edited := page.read_bytes().replace(b"<nav>", b"<p>My notes</p><nav>"))
    assert command(words) == 1 and page.read_bytes() == edited


def test_whatever_changes_a_number_changes_the_name(project):
    write_table("a/data.csv", y=Y, alt=Y + 3)
    write_table("b/data.csv", y=Y + 1)
    for data in ("a/data.csv", "a/data.csv --column y=alt", "b/data.csv", "./b/data.csv"):
        assert command(f"{FORECAST} --data {data}") == 0
    found = sorted(result.observables.values.ravel().tolist() for result in results_of("forecast"))
    assert_allclose(found, [expected_y(Y.iloc[-1] + shift) for shift in (0, 1, 3)])
    assert len(list(Path().rglob("forecast_observables_*.csv"))) == 3


def test_revisions_from_two_files_of_one_name_are_both_kept(project):
    for folder, shift in (("q1", 0), ("q2", 1)):
        write_table(f"{folder}/data.csv", y=Y[:-1] + shift)
        assert command(f"revision save --old-data {folder}/data.csv --horizon 1 --format none") == 0
    found = sorted(float(result.observables_old.values[-1, 0]) for result in results_of("revision"))
    assert_allclose(found, sorted(expected_y(Y.iloc[-2] + shift)[1] for shift in (0, 1)))


def test_a_report_takes_the_results_of_its_run_and_not_of_its_name(project, monkeypatch, capsys):
    taken = []
    monkeypatch.setattr(jd, "write_report", lambda *_, results, **__: taken.append(len(results)))
    assert command("scenario save --condition y=1 --format none") == command("report save") == 0
    write_table("z.csv", y=Y + 3)
    assert command(f"{ESTIMATE} --overwrite") == command("report save") == 0
    assert "Left out" in capsys.readouterr().err
    assert command("scenario save --condition y=1 --format none") == command("report save") == 0
    assert taken == [1, 0, 1] and len(results_of("scenario")) == 2


def test_two_rivals_of_one_name_stay_two(project):
    for folder, mean in (("a", "3"), ("b", "-3")):
        Path(folder).mkdir()
        Path(folder, "rival.mod").write_text(MODEL.replace("mu = 0.2", f"mu = {mean}"))
    words = "evaluate save --since 2006Q4 --horizon 1 --format none --against a/rival.mod"
    assert command(f"{words} ./a/rival.mod") == 1 and command(f"{words} b/rival.mod") == 0
    (record,) = results_of("evaluate")
    high, low = (record.forecasts.sel(model=f"{folder}/rival.mod") for folder in "ab")
    assert (high > low).all()


def test_an_edit_is_named_in_the_copy_s_own_file_and_taken_only_on_request(project, capsys):
    edit("4*y", "40*y")
    for words in (FORECAST, ESTIMATE):
        assert command(words) == 1 and "in z, y, has changed" in capsys.readouterr().err
    assert command(f"{FORECAST} --edited-model") == 0
    (result,) = results_of("forecast")
    assert_allclose(result["variables"].sel(variable="z"), 40 * expected_y(Y.iloc[-1]))
    edit("rho*y(-1)", "0.9*rho*y(-1)")
    assert command(f"{FORECAST} --edited-model") == 1 and "another model" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("z = 4*y;", "2*y = z/2; /* the same */"),
        ("z = 4*y;", "z = 4*(mu*(1-rho) + rho*y(-1) + e);"),
        ("rho = 0.5;", "rho = 0.7;"),
        (
            MODEL[: MODEL.index("y = mu")],
            "var w y z; varexo e; parameters rho mu; mu = 0.2; rho = 0.5; model; w = z(-1);",
        ),
    ],
)
def test_an_edit_that_changes_no_number_is_none(project, old, new):
    edit(old, new)
    path = runs.find_run("save")
    assert isinstance(runs.load_estimate(path, runs.read_header(path), jd.load_mod("z.mod")), jd.Mode)


def two_shocks(**changes):
    arguments = {
        "variables": "y z",
        "shocks": {"e": 1.0, "u": 1.0},
        "parameters": [jd.Parameter("rho", 0.5, jd.priors.Beta(0.5, 0.2))],
        "equations": lambda p, x, e: {"y": x.y - p.rho * x.y(-1) - e.e, "z": x.z - x.y**2 - e.u},
        "steady_state": lambda p: {"y": 0.0, "z": 0.0},
        "measurement": lambda p, x, e: {"gap": x.y},
        "pseudo_measurement": lambda p, x, e: {"annual": 4 * x.y},
        "policy_rate": jd.PolicyRate("gap", "e"),
        "series": [jd.Observable("gap")],
    }
    return jd.Model(**arguments | changes)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"shocks": {"e": 1.0, "u": 2.0}}, "standard deviation of u"),
        ({"pseudo_measurement": lambda p, x, e: {"annual": 12 * x.y}}, "definition of annual"),
        ({"correlations": {("e", "u"): 0.5}}, "correlation"),
        ({"policy_rate": jd.PolicyRate("gap", "e", 0.25)}, "floor"),
        ({"series": [jd.Observable("gap", reverse=jd.Reporting(scale=4))]}, "reporting of gap"),
        # The first-order solution is as it was.
        (
            {"equations": lambda p, x, e: {"y": x.y - p.rho * x.y(-1) - e.e, "z": x.z - 2 * x.y**2 - e.u}},
            "equation 'z'",
        ),
    ],
)
def test_other_edits_that_the_likelihood_does_not_feel(changes, named):
    from jaxdsge.store.equations import edits, record_of

    saved = record_of(two_shocks(), np.array([0.6]))
    (found,) = edits(saved, two_shocks(**changes))
    assert named in found and not edits(saved, two_shocks(pseudo_measurement=None))


def test_a_project_is_moved_with_its_input_tree(tmp_path, monkeypatch):
    (tmp_path / "before/models").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "before")
    Path("models/z.mod").write_text(MODEL)
    Path("save/input_data").mkdir(parents=True)
    write_table("save/input_data/data/data_200101.csv", y=Y)
    assert command("estimate models/z.mod --mode-only --starts 1") == 0
    os.chdir(tmp_path)
    os.rename("before", "after")
    assert command("forecast after/save --horizon 2 --format none --vintage 200101") == 0
    os.chdir("after")
    assert_allclose(results_of("forecast")[0].observables.values.ravel(), expected_y(Y.iloc[-1]))


@pytest.mark.parametrize("was", ["/gone/project/models/z.mod", "C:\\project\\models\\z.mod"])
def test_a_run_that_knew_only_an_absolute_path_finds_its_model_too(was, tmp_path):
    (model := tmp_path / "models/z.mod").parent.mkdir()
    model.touch()
    run = tmp_path / "save/output_data/z/ss0/estimate/raw/mode.h5"
    assert Path(sources.located({"model": was}, run)["model"]).samefile(model)


def test_a_run_that_has_not_converged_is_saved_and_ends_with_status_3(project, capsys):
    words = "estimate z.mod --data z.csv --method mh --starts 1 --no-figures"
    assert command(f"{words} --draws 30 --warmup 20 --out short") == 3
    assert "has not converged" in capsys.readouterr().err
    assert jd.load_posterior("short").to_array().shape == (4, 30, 2) and list(Path("short").rglob("*.tex"))
    assert command(f"{words} --out long") == 0


@pytest.mark.parametrize(
    "words",
    [
        "forecast save --column y=",
        "history save --sheet 2",
        "forecast save --data z.csv --input elsewhere",
        "irf save --start 2001Q1",
        "moments z.mod --data z.csv",
        "irf z.mod --edited-model",
        "irf save --draws 50",
        "forecast save --quantiles 0.1 0.9",
        "forecast save --population z.csv",
        "scenario save --shock e=1 --from-steady-state --end 2003Q1",
        "simulate z.mod --column y=alt",
        "simulate z.mod --shock e=1 --seed 0",
        "report save --estimates-only --horizon 12",
        "var z.mod --data z.csv --max-attempts 5",
        "var z.mod --data z.csv --target y",
        "match z.mod --responses z.csv --end 2003Q1",
        "estimate z.mod --data z.csv --host-timeout 5",
        "data z.mod --offline --raw z.csv --out new.csv --vintage 2020-01-01",
    ],
)
def test_an_option_that_could_have_no_effect_is_refused(project, words, capsys):
    before = sorted(Path().rglob("*"))
    assert command(words) == 1 and sorted(Path().rglob("*")) == before
    flag = next(word for word in reversed(words.split()) if word.startswith("--"))
    assert f"{flag} would have no effect" in capsys.readouterr().err


@pytest.mark.parametrize("words", [["--series", "y", "--series=z"], ["--data", ""]])
def test_a_list_is_given_once_and_no_value_is_empty(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["forecast", "save", *words])
    assert f"error: {words[0]} " in capsys.readouterr().err


@pytest.mark.parametrize("piece", [1000, 2**24])
def test_zeros_inside_the_draws_are_noticed(files, tmp_path, monkeypatch, piece):
    monkeypatch.setattr("jaxdsge.store.checksums._PIECE_BYTES", piece)
    path = Path(shutil.copy(files / "format_5/posterior.h5", tmp_path))
    assert jd.load_posterior(path).to_array().shape == (4, 100, 2)
    with h5py.File(path) as file:
        offset = file["draws"].id.get_offset()
    with path.open("r+b") as stream:
        stream.seek(offset + 1000)
        stream.write(bytes(4096))
    with pytest.raises(jd.JaxdsgeError, match="does not match its checksum"):
        jd.load_posterior(path)
    with h5py.File(shutil.copy(files / "format_5/posterior.h5", path), "r+") as file:
        file["draws"][0] = 0
    with pytest.raises(jd.JaxdsgeError, match="checksum"):
        jd.load_posterior(path)


def test_a_damaged_run_is_not_passed_over(project, capsys):
    path = runs.find_run("save")
    path.write_bytes(path.read_bytes()[:-1000])
    assert command(FORECAST) == 1 and "damaged" in capsys.readouterr().err


def test_one_wrong_bit_anywhere_is_noticed(tmp_path):
    dates = pd.period_range("2000Q1", periods=9, freq="Q")
    result = xr.Dataset(
        {"y": ("date", Y[:9].to_numpy(), {"units": "%"})}, {"date": dates}, {"kind": "history"}
    )
    save_result(path := tmp_path / "result.h5", result)
    xr.testing.assert_identical(jd.load_result(path), result)
    whole = path.read_bytes()
    for offset in [*range(0, len(whole), 23), *range(len(whole) - 30, len(whole))]:
        path.write_bytes(whole[:offset] + bytes([whole[offset] ^ 1]) + whole[offset + 1 :])
        with pytest.raises(jd.JaxdsgeError, match="checksum"):
            jd.load_result(path)


def test_a_run_of_version_5_knows_its_equations(files, tiny):
    path = files / "format_5/posterior.h5"
    assert jd.load_posterior(path, tiny).to_array().shape == (4, 100, 2)
    assert runs.read_header(path).edits(tiny.replace(shocks={"e": 2.0})) == [
        "the standard deviation of e has changed"
    ]


def test_a_run_that_is_replaced_leaves_no_table_or_figure_behind(project):
    words = "estimate z.mod --data z.csv --method mh --starts 1 --draws 30 --warmup 20 --out other"
    assert command(f"{words} --mode-check") == 3 and len(list(Path("other").rglob("*.pdf"))) == 3
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxdsge.workflow.job.Job._describe", lambda *_: None)
        assert command(f"{words} --overwrite") == 3
    assert {path.suffix for path in Path("other").rglob("*.*")} <= {".h5", ".lock"}


@pytest.fixture
def older(files, tmp_path, monkeypatch):
    """A project with runs of format 4, which has moved since they were saved."""
    monkeypatch.chdir(shutil.copytree(files / "format_4/project", tmp_path / "moved"))


def test_an_older_run_keeps_the_model_that_it_was_estimated_on(older):
    assert command("forecast drift --horizon 3 --format none --out save") == 0
    (result,) = results_of("forecast")
    assert_allclose(np.diff(result.observables.values.ravel()), 0, atol=1e-9)  # its drift was dropped
    path = runs.find_run("drift")
    with pytest.raises(jd.ModelError, match="drift=False"):
        runs.load_estimate(path, runs.read_header(path), jd.load_mod("drift.mod"))
    run = common.run_from(parse(["irf", "shifted"]))
    assert run.model.parameter("stderr_e").prior.mean == pytest.approx(0.8)
    Path("shifted_prior.mod").write_text(
        Path("shifted_prior.mod").read_text().replace("0.5, 0.1", "0.6, 0.1")
    )
    assert command("irf shifted") == 1


def test_an_older_result_is_not_taken_for_levels_or_for_this_run_s(older, monkeypatch, capsys):
    (file,) = Path("z").rglob("forecast*.h5")
    assert jd.plot.forecast(jd.load_result(file), "z").axes[0].get_ylabel().startswith("deviation")
    taken = []
    monkeypatch.setattr(jd, "write_report", lambda *_, results, **__: taken.append(results))
    assert command("report z") == 0 and "--include" in capsys.readouterr().err
    assert command(f"report z --include {file}") == 0
    assert taken[0] == [] and "not known to come from this run" in taken[1][0].attrs["warning"]
