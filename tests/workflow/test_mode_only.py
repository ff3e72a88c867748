"""Runs that stop at the mode, maximum likelihood, and slices through the mode."""

import shutil

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.estimation.density import target_of
from jaxdsge.requests.file_options import EstimationRequest, FileOptions
from jaxdsge.store import runs

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")

NO_PRIORS = """var growth; varexo e; parameters rho;
model(linear); growth = 2 + rho*(growth(-1) - 2) + e; end;
estimated_params; rho, 0.5, -5, 5; stderr e, 1; end;
varobs growth;
estimation(datafile='tiny.csv', mh_replic=0);
"""


@pytest.fixture(scope="module")
def folder(files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("no_priors")
    shutil.copy(files / "tiny.csv", folder)
    (folder / "no_priors.mod").write_text(NO_PRIORS)
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return jd.load_mod(folder / "no_priors.mod")


@pytest.fixture
def command(folder, model, tmp_path, monkeypatch):
    """Run a command on the one model object, so that its compiled code is shared."""
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxdsge.load_mod", lambda *_, **__: model)
    return lambda words: main(words.split())


@pytest.fixture(scope="module")
def fitted(data):
    """Estimates and standard errors of rho and the shock's s.d., and the log likelihood, by statsmodels."""
    fit = SARIMAX(np.asarray(data.values) - 2, order=(1, 0, 0)).fit(disp=0, cov_type="approx", pgtol=1e-10)
    sd = fit.params[1] ** 0.5
    return np.array([[fit.params[0], fit.bse[0]], [sd, fit.bse[1] / (2 * sd)]]), fit.llf


def in_order(table):
    return table.loc[sorted(table.index, key=lambda name: name != "rho")]


def test_mode_only_prints_and_saves_estimates_that_results_use(command, fitted, data, tmp_path, capsys):
    assert command("estimate no_priors.mod --mode-only") == 0
    printed = capsys.readouterr().out
    assert f"Maximum likelihood: log likelihood {fitted[1]:.4f}, converged" in printed
    assert "standard_error" in printed and "marginal" not in printed
    tree = tmp_path / "save/output_data/no_priors/ss0"
    table = pd.read_csv(tree / "estimate/tables/mode_draws=0.csv", index_col=0)
    assert_allclose(in_order(table)[["estimate", "standard_error"]], fitted[0], rtol=1e-4)
    assert f"${table.standard_error['rho']:.4f}$" in (tree / "estimate/tables/mode_draws=0.tex").read_text()
    assert not list(tree.rglob("posterior*")) and not list(tree.rglob("*.pdf"))

    assert command("forecast save --horizon 2 --format none") == 0
    forecast = jd.load_result(next(tree.glob("forecast/raw/*from=mode*")))
    rho, last = jd.load_mode("save").params["rho"], float(data.values[-1, 0])
    assert_allclose(forecast["observables"].values.ravel(), 2 + rho ** np.arange(1, 3) * (last - 2))
    assert command("report save --estimates-only --html page.html") == 0
    assert "standard error" in (tmp_path / "page.html").read_text()
    assert command("estimate no_priors.mod --mode-only") == 0
    assert "already finished" in capsys.readouterr().err
    for words, message in [
        ("compare save", "no marginal likelihood without a prior"),
        ("irf save --at mean", "has no mean"),
        ("estimate no_priors.mod --mode-only --draws 5", "draws needs a sampler"),
        ("estimate no_priors.mod --mode-only --save-matrices", "draws have matrices"),
        ("estimate no_priors.mod --method smc --mode-check", "no mode to check"),
    ]:
        assert command(words) == 1
        assert message in capsys.readouterr().err
    with pytest.raises(jd.JaxdsgeError, match="stops at the mode"):
        jd.load_posterior("save")


def test_draws_without_priors_follow_the_estimates_and_give_no_marginal_likelihood(command, tmp_path, capsys):
    assert command("estimate no_priors.mod --mode-only --quiet") == 0
    capsys.readouterr()
    assert (
        command("estimate no_priors.mod --mode save --method mh --draws 300 --warmup 200 --no-figures") == 3
    )
    assert command("report save --estimates-only --html page.html") == 0
    texts = [capsys.readouterr().out, next(tmp_path.rglob("summary*.txt")).read_text()]
    for text in [*texts, (tmp_path / "page.html").read_text()]:
        assert (
            text.index("Maximum likelihood") < text.index("Posterior of") < text.index("assume flat priors")
        )
        assert "Log marginal" not in text
    posterior = jd.load_posterior("save")  # the run with draws goes first
    assert posterior.marginal_likelihoods.empty and "harmonic_mean" not in posterior.info
    assert np.isnan([posterior.log_marginal_likelihood, posterior.mode.log_marginal_likelihood]).all()


def test_one_flat_prior_between_bounds_is_enough_to_have_none():
    parameters = (
        jd.Parameter("a", 0.0, jd.priors.Normal(0, 1)),
        jd.Parameter("b", 0.0, bounds=(-9, 9), fixed=False),
    )
    model = jd.Estimable().replace(
        name="partly",
        parameters=parameters,
        log_likelihood=lambda p, y: -((p["a"] - y) ** 2 + p["b"] ** 2) / 2,
    )
    mode = jd.find_mode(model, 1.0)
    assert mode.converged and mode.flat == ("b",) and not mode.is_maximum_likelihood
    assert np.isnan(mode.log_marginal_likelihood) and "Mode: log posterior" in repr(mode)
    with pytest.raises(jd.JaxdsgeError, match="without a prior for b"):
        jd.compare_models({"partly": mode})
    # The remedy that the error names gives the integral.
    uniform = jd.find_mode(model.with_parameters(b={"prior": jd.priors.Uniform(-9, 9)}), 1.0)
    assert_allclose(uniform.log_marginal_likelihood, np.log(np.exp(-0.25) * np.sqrt(np.pi) / 18), rtol=1e-9)


def test_slices_mark_where_there_is_no_solution_and_compile_nothing(model, data):
    persistent = jd.Data(2 + np.cumsum(data.values - 2, axis=0), data.observables, data.start)
    mode = jd.find_mode(model, persistent)
    # A root just above 1 still counts as a unit root.
    just_explosive = model.to_vector({**mode.params, "rho": 1.0001})
    assert target_of(model, persistent).compiled.with_gradient(just_explosive)[0] == -np.inf
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        listen := lambda event, *_, **__: compiled.append(event)
    )
    try:
        (axes,) = jd.plot.mode_check(model, mode, persistent, "rho").axes
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not [event for event in compiled if "backend_compile" in event]
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    rho, change = lines["log likelihood"].T
    assert_allclose(lines["no solution"][:, 0], rho[rho >= 1])
    assert np.any(rho >= 1) and rho[np.nanargmax(change)] == mode.params["rho"]


def test_slices_take_the_prior_out_of_the_likelihood(tiny, data):
    mode = jd.find_mode(tiny, data)
    lines = {line.get_label(): line for line in jd.plot.mode_check(tiny, mode, data).axes[1].lines}
    sigma = lines["log posterior"].get_xdata()
    y, rho = np.asarray(data.values).ravel() - 2, mode.params["rho"]
    squares = (1 - rho**2) * y[0] ** 2 + np.sum((y[1:] - rho * y[:-1]) ** 2)
    likelihood = -len(y) * np.log(sigma) - squares / (2 * sigma**2)
    posterior = likelihood + 3 * np.log(sigma) - 4 * sigma
    for name, values in (("log likelihood", likelihood), ("log posterior", posterior)):
        assert_allclose(lines[name].get_ydata(), values - values[sigma == mode.params["sigma"]], atol=1e-9)


def test_the_flag_or_the_model_file_asks_for_the_slices(command, model, tmp_path):
    assert command("estimate no_priors.mod --mode-only --mode-check --no-figures") == 0
    assert next(tmp_path.glob("save/**/figures/mode_check_draws=0.pdf")).stat().st_size
    asking = jd.Estimable().replace(
        name="asking",
        parameters=model.parameters,
        file_options=FileOptions(estimation=EstimationRequest(mode_check=True)),
        log_likelihood=lambda params, y: -sum((value - y) ** 2 for value in params.values()),
    )
    for figures in (False, True):
        jd.estimate(asking, 0.5, out=jd.Settings(output_root="out", figures=figures), mode_only=True)
        assert len(list(tmp_path.glob("out/**/mode_check*"))) == figures


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "absent.h5"}, "no file absent"),
        ({"start": {"rho": 2.0}}, r"rho = 2, outside \[0, 1\]"),
        ({"mode": [0.5, 1.0], "hessian": np.full((2, 2), np.nan)}, "not finite"),
        ({"starts": 0}, "starts must be"),
        ({"data": "absent.csv"}, "absent.csv"),
        ({"mode_file": "damaged.mat"}, "Cannot read xparam1"),
    ],
)
def test_bad_files_are_reported_before_the_model_is_traced(
    tiny, data, tmp_path, monkeypatch, options, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "damaged.mat").write_text("?")
    monkeypatch.setattr("jaxdsge.workflow.job.check_units", lambda *_: pytest.fail("the work has begun"))
    options = {"data": data, **options}
    asked = EstimationRequest(mode_file=options.pop("mode_file", None))
    model = tiny.replace(file_options=FileOptions(estimation=asked))
    with pytest.raises(jd.JaxdsgeError, match=message):
        jd.estimate(model, out="save", **options)


def test_the_two_starts_replace_each_other_and_are_kept(files, tmp_path, monkeypatch, capsys):
    from jaxdsge.workflow.model_source import build_model

    monkeypatch.chdir(tmp_path)
    text = (files / "tiny.py").read_text()
    (tmp_path / "wide.py").write_text(f"{text}model = model.replace(wide_start=10.0)")
    (tmp_path / "diffuse.py").write_text(f"{text}model = model.replace(diffuse_start=True)")
    wide = build_model({"model": "diffuse.py", "wide_start": 5.0})
    assert (wide.wide_start, wide.diffuse_start) == (5.0, False)
    words = ["estimate", "wide.py", "--data", str(files / "tiny.csv"), "--mode-only", "--diffuse-start"]
    assert main([*words, "--wide-start"]) == 1
    assert "not both" in capsys.readouterr().err
    monkeypatch.setattr("jaxdsge.workflow.job.check_units", lambda *_: None)
    assert main(words) == 0
    header = runs.read_header(path := runs.find_run("save"))
    assert "diffuse=yes" in path.name
    rebuilt = build_model(header.source)
    assert (rebuilt.wide_start, rebuilt.diffuse_start) == (None, True)
    assert header.declaration_differences(rebuilt) == []
    other = rebuilt.replace(diffuse_start=False, observation_trends={"growth": "mu"})
    assert header.declaration_differences(other) == [
        "diffuse_start was True and is now False",
        "observation_trends was [] and is now [['growth', 'mu']]",
    ]
