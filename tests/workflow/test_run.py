"""A `Run` gives in Python what the commands give, and refuses what they refuse."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxdsge as jd
from jaxdsge.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")

MODEL = """@#define mean = 0
var y z; varexo e; parameters rho;
rho = 0.5;
model(linear); y = @{mean}*(1-rho) + rho*y(-1) + e; z = 4*y; end;
shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
varobs y;
"""
Y = pd.Series(np.random.default_rng(0).normal(2, size=30), pd.period_range("2000Q1", periods=30, freq="Q"))
SEARCH = {"mode_only": True, "starts": 1, "progress": False}


def command(words):
    return main(words.split())


def tree(root):
    """Every file by its name. That of a result ends in a hash of its content."""
    files = [path for path in Path(root).rglob("*") if path.is_file()]
    return {path.relative_to(root): path.suffix == ".csv" and path.read_bytes() for path in files}


def assert_same_files():
    assert tree("python") == tree("command") != {}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        Path("z.mod").write_text(MODEL)
        Y.rename("y").to_csv("z.csv", index_label="date")
        assert command("estimate z.mod -D mean=2 --data z.csv --end 2006Q4 --mode-only --starts 1") == 0
    return folder


@pytest.fixture
def project(original, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "copy"))


@pytest.mark.parametrize(
    ("file", "model", "version"),
    [
        ("format_1/posterior.h5", "tiny.py", 1),
        ("format_1/demeaned", "demeaned.mod", 1),
        ("format_2/posterior.h5", "tiny.py", 2),
        ("format_4/project/drift", None, 4),
        ("format_4/project/shifted", None, 4),
        ("format_5/posterior.h5", "tiny.py", 5),
    ],
)
def test_each_format_gives_the_command_s_forecast(files, file, model, version, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = jd.Run.open(files / file, model and files / model, out="python")
    assert run._header.version == version and run.estimate is (run.posterior or run.mode)
    named = ["--model", str(files / model)] if model else []
    assert main(["forecast", str(files / file), *named, "--out", "command", "--format", "none"]) == 0
    run.save(jd.forecast(run.model, run.estimate, run.data), figures=None)
    assert_same_files()


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_each_format_opens_without_its_model(files, version):
    path = files / f"format_{version}/posterior.h5"
    run, posterior = jd.Run.open(path, estimates_only=True), jd.load_posterior(path)
    assert_array_equal(run.posterior.to_array(), posterior.to_array())
    assert run.sampling.method == posterior.method and run.path == path and len(run.data)
    with pytest.raises(jd.JaxdsgeError, match=r"needs its model.*model="):
        jd.Run.open(path)


def test_a_dsge_var_has_equations_only_if_it_is_given(files, tiny, tmp_path):
    path = files / "format_1/dsge_var.h5"
    assert jd.Run.open(path).posterior.to_array().shape == (4, 100, 2)
    with pytest.raises(jd.JaxdsgeError, match="with the DSGEVAR itself"):
        jd.Run.open(path, files / "tiny.py")
    run = jd.Run.open(path, jd.var.DSGEVAR(tiny, 1, 1.0, intercept=False), out=tmp_path)
    forecast = jd.var.posterior(0, run.model, run.estimate, run.data, draws=5).forecast(1, 3)
    raw, _ = run.save(forecast)
    assert raw.parts[-3] == "var" and "horizon=3" in raw.name and "vardraws=5" in raw.name
    assert_array_equal(jd.load_result(raw)["forecast"], forecast.paths)


CALLS = {
    "irf": lambda run: jd.impulse_responses(run.model, run.estimate),
    "history": lambda run: jd.smooth(run.model, run.estimate, run.data),
    "decompose": lambda run: jd.shock_decomposition(run.model, run.estimate, run.data),
    "errors": lambda run: jd.forecast_errors(run.model, run.estimate, run.data),
    "volatility": lambda run: jd.volatility(run.model, run.estimate, run.data),
    "predict": lambda run: jd.predictive_densities(run.model, run.estimate, run.data),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_result_gets_the_command_s_files(project, name):
    run = jd.Run.open("save", out="python")
    written = run.save(CALLS[name](run), figures=None)
    assert command(f"{name} save --out command {'' if name == 'predict' else '--format none'}") == 0
    assert_same_files()
    assert len(written) == len(tree("python")) and jd.load_result(written[0]).run_id == run.identity


def test_other_data_and_choices_show_in_the_names(project):
    run = jd.Run.open("save", out="python", order=1).with_data("z.csv", start="2001Q1")
    result = jd.forecast(run.model, run.params("mode"), run.data, 2, series=["y"])
    assert_allclose(
        result.observables[:, 0], 2 + run.mode.params["rho"] ** np.arange(1, 3) * (Y.iloc[-1] - 2)
    )
    run.save(result, figures="svg", at="mode", series=["y"])
    words = "--order 1 --data z.csv --start 2001Q1 --horizon 2 --at mode --series y --format svg"
    assert command(f"forecast save --out command {words}") == 0
    assert_same_files()
    in_memory = run.with_data(Y.to_frame("y"), start="2001Q1")
    assert in_memory.identity == run.identity != jd.Run.open("save", order=1).identity


def test_a_model_that_is_not_estimated(project):
    run = jd.Run.of("z.mod", out="python", define={"mean": 2})
    assert run.estimate == {"rho": 0.5} and run.path is run.identity is None
    run.save(jd.impulse_responses(run.model, run.estimate), figures=None)
    run.save(run.simulate(3), seed=3)
    assert command("irf z.mod -D mean=2 --out command --format none") == 0
    assert command("simulate z.mod -D mean=2 --out command --seed 3 --file simulated.csv") == 0
    assert_same_files()


def test_fit_saves_the_command_s_run_which_finds_its_model_again(project):
    run = jd.Run.of("z.mod", out="python", define={"mean": 2}).with_data("z.csv", end="2006Q4").fit(**SEARCH)
    assert tree("python") == tree("save") and len(run.data) == 28
    assert run.identity == jd.Run.open("python").identity == jd.Run.open("save").identity
    with pytest.raises(jd.JaxdsgeError, match="estimated already"):
        run.fit(**SEARCH)


def test_a_fitted_posterior_is_the_one_that_opens(project):
    short = {"method": "mh", "draws": 30, "warmup": 30, "starts": 1, "figures": False, "progress": False}
    run = jd.Run.of("z.mod", out="python").with_data("z.csv").fit(**short)
    opened = jd.Run.open("python")
    assert (run.identity, run.sampling, run.path) == (opened.identity, opened.sampling, opened.path)
    assert run.sampling.draws == 30 and run.mode.params == opened.mode.params


def test_a_grid_of_dsge_vars_is_the_command_s(project):
    var = jd.var.DSGEVAR(jd.load_mod("z.mod"), 1)
    profile = jd.Run.of(var, out="python").with_data("z.csv").fit_weights([2, 1], figures=False, **SEARCH)
    words = "--lags 1 --weight 1 2 --mode-only --starts 1 --var-draws 5 --no-figures"
    assert command(f"var z.mod --data z.csv --out command {words}") == 0
    assert tree("python").items() < tree("command").items() and profile.weights.tolist() == [1, 2]
    assert len(list(Path("python").rglob("weights_*"))) == 2


def test_a_python_file_is_run_only_if_it_is_named(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tiny.py").write_text((files / "tiny.py").read_text() + "open('ran', 'w').close()")
    jd.Run.of("tiny.py").with_data(files / "tiny.csv").fit(**SEARCH)
    Path("ran").unlink()
    with pytest.raises(jd.JaxdsgeError, match=r"needs its model.*tiny\.py"):
        jd.Run.open("save")
    assert jd.Run.open_all("save") and not Path("ran").exists()
    assert jd.Run.open("save", "tiny.py").model.name == "tiny" and Path("ran").exists()


def test_an_edit_is_taken_only_on_request(project):
    Path("z.mod").write_text(MODEL.replace("4*y", "40*y"))
    with pytest.raises(jd.ModelError, match="edited=True"):
        jd.Run.open("save")
    run = jd.Run.open("save", edited=True)
    assert len(run.edits) == 1 and "withmodel=edited" in run.save(CALLS["irf"](run), figures=None)[0].name
    with pytest.raises(jd.ModelError, match="another model"):
        jd.Run.open("save", edited=True, define={"mean": 3})


def test_the_report_is_the_command_s_and_takes_what_python_saved(project, monkeypatch):
    pages = []
    monkeypatch.setattr(
        jd, "write_report", lambda path, *_, results, **__: pages.append((path, len(results)))
    )
    run = jd.Run.open("save")
    scenario = jd.forecast(run.model, run.estimate, run.data, 2, conditions={"y": [1.0]}, using="e")
    assert run.save(scenario, figures=None)[0].parts[-3] == "scenario"
    run.write_report(), run.write_report(horizon=4)
    assert command("report save") == command("report save --horizon 4") == 0
    assert pages[:2] == pages[2:] and pages[0] != pages[1] and pages[0][1] == 1


def test_every_run_under_a_folder_is_compared(project):
    jd.Run.of("z.mod").with_data("z.csv", end="2006Q4").fit(**SEARCH)
    table = jd.compare_models({label: run.estimate for label, run in jd.Run.open_all("save").items()})
    assert command("compare save --csv table.csv") == 0 and "mean=2" in table.index[0]
    assert_allclose(pd.read_csv("table.csv", index_col=0).probability[table.index], table.probability)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda run: jd.Run.open("z.csv"), "damaged or of another kind"),
        (lambda run: jd.Run.open("save", ordre=2), "Did you mean 'order'"),
        (lambda run: jd.Run.open("save", 3), "Expected a model"),
        (lambda run: jd.Run.open("save", estimates_only=True, order=2), "builds no model"),
        (lambda run: jd.Run.open("save", estimates_only=True).write_report(horizon=3), "estimates only"),
        (lambda run: jd.Run.of(run.model, pandemic=True), "given by name"),
        (lambda run: jd.Run.of("z.mod", subspec="ss2"), "subspec= in Python"),
        (lambda run: jd.Run.of("z.mod").write_report(), "needs a saved estimation"),
        (lambda run: run.with_data(sheet="2"), "no file is read"),
        (lambda run: run.with_data("z.csv", data_id=2).data, "Leave one out"),
        (lambda run: run.params("mean"), "has no mean"),
        (lambda run: run.write_report("z.csv"), "not the name of a web page"),
        (lambda run: Path("mine.html").touch() or run.write_report("mine.html"), "overwrite=True"),
        (lambda run: run.save(run.mode), "cannot save a Mode"),
        (lambda run: run.save(CALLS["irf"](run), figures="jpg"), "format of figures"),
        (lambda run: run.save(CALLS["irf"](run), command="../forecast"), "belongs to the command irf"),
        (lambda run: run.save(CALLS["irf"](jd.Run.of("an_schorfheide"))), "is of an_schorfheide"),
    ],
)
def test_a_mistake_gets_its_remedy_and_writes_nothing(project, mistake, message):
    before = tree("save")
    with pytest.raises(jd.JaxdsgeError, match=message):
        mistake(jd.Run.open("save"))
    assert tree("save") == before


@pytest.mark.parametrize(("rho", "ok"), [("0.5", True), ("1.5", False)])
def test_a_check_is_the_command_s(project, capsys, rho, ok):
    Path("z.mod").write_text(MODEL.replace("rho*y(-1)", f"{rho}*y(-1)"))
    check = jd.check_model(jd.load_mod("z.mod"), "z.csv")
    assert check.ok == ok == (command("check z.mod --data z.csv") == 0)
    assert capsys.readouterr().out == f"{check}\n" and f"{float(rho):.6f}" in check.findings
