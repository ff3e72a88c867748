"""A DSGE-VAR estimated over a grid, from Python and from the command line, on a one-parameter model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special

import jaxdsge as jd
from jaxdsge.arrays import vmap
from jaxdsge.cli import main
from jaxdsge.store import run_writer
from tests.printed import assert_printed

MODEL = jd.Model(
    "ar",
    variables="y",
    shocks={"e": 1.0},
    parameters=[jd.Parameter("rho", 0.5, jd.priors.Beta(0.5, 0.2))],
    equations=lambda p, x, e: {"y": x.y - (p.rho * x.y(-1) + e.e)},
    measurement=lambda p, x, e: {"=gdp": x.y},
)
VAR = jd.var.DSGEVAR(MODEL, lags=1)
VALUES = signal.lfilter([2.0], [1, -0.6], np.random.default_rng(0).normal(size=61))
DATA = jd.Data(VALUES[:, None], MODEL.observables, "2000Q1")


def gaussian_evidence():
    """At an infinite weight the VAR is the model's own AR(1)."""
    nodes, masses = special.roots_sh_legendre(100)
    residuals = VALUES[1:] - nodes[:, None] * VALUES[:-1]
    logs = -(residuals**2 + np.log(2 * np.pi)).sum(axis=1) / 2 + jd.priors.Beta(0.5, 0.2).log_density(nodes)
    return special.logsumexp(logs, b=masses)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run `jaxdsge var` on the model object above, so that its compiled code is shared."""
    monkeypatch.setattr("jaxdsge.cli.var.model_from", lambda args: MODEL)
    monkeypatch.setattr("jaxdsge.workflow.job.check_units", lambda *_: None)
    monkeypatch.chdir(tmp_path)
    DATA.to_pandas().to_csv("data.csv")
    return lambda words: main(["var", "ar.py", "--data", "data.csv", "--lags", "1", *words.split()])


def test_a_grid_is_traced_once(monkeypatch):
    jd.var.compare_weights(0, VAR, DATA, [1.0], method="laplace")
    monkeypatch.setattr("jaxdsge.var.model.DSGEVAR.log_likelihood", lambda *_: pytest.fail("traced again"))
    profile = jd.var.compare_weights(0, VAR, DATA, [np.inf, 0.1, 3], method="laplace")
    assert list(profile.weights) == [0.1, 3, np.inf]
    assert_allclose(profile.log_marginal_likelihoods[-1], gaussian_evidence(), atol=0.05)
    assert profile.best.weight == 0.1  # the data's shocks are twice the size of the model's


def test_the_command_saves_what_it_reports(command, tmp_path, capsys):
    assert (
        command("--weight 0.1 inf --method laplace --var-draws 50 --identification rotation --horizon 3") == 0
    )
    folder = tmp_path / "save/output_data/ar/ss0/var"
    profile = jd.load_result(next(folder.glob("raw/weights_*")))
    assert_allclose(profile.log_marginal_likelihood.sel(weight=np.inf), gaussian_evidence(), atol=0.05)
    text = capsys.readouterr().out
    assert f"{profile.log_marginal_likelihood.values[0]:.3f}" in text
    responses = jd.load_result(next(folder.glob("raw/responses_rotation_*lambda=0.1*")))
    assert_allclose(
        responses.dsge_response[0, :, 0, 0], profile["mode"].values[0, 0] ** np.arange(3), rtol=1e-10
    )
    drawn = {line.get_label(): line.get_ydata() for line in jd.plot.var_responses(responses).axes[0].lines}
    assert_allclose(drawn["DSGE-VAR"], responses.var_response.median("draw")[:, 0, 0])
    forecast = pd.read_csv(next(folder.glob("tables/forecast_*")))
    assert list(forecast.date) == ["2015Q2", "2015Q3", "2015Q4"] and set(forecast.variable) == {"'=gdp"}
    assert len(list(folder.glob("figures/*.png"))) == 2
    bands = ["mean", "5%", "95%"]
    assert_printed(text, "The VAR's forecast", lambda _, date: forecast.set_index("date").loc[date, bands])
    table = pd.read_csv(next(folder.glob("tables/responses_*")), index_col="horizon")
    assert_printed(text, "The VAR's responses", lambda _, period: table.loc[int(period), bands])


@pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
def test_a_grid_resumes_under_the_lock_and_the_names_of_estimate(command, tmp_path, monkeypatch, capsys):
    words = "--weight 0.1 1 2 --method mh --draws 200 --warmup 100 --var-draws 50 --horizon 3 --no-figures"
    add = run_writer.Writer.add

    def add_and_stop_at_the_second(self, block):
        add(self, block)
        if "lambda=1_" in self.path.name:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(run_writer.Writer, "add", add_and_stop_at_the_second)
        assert command(words) == 130
    assert command(words) == 1 and "is unfinished" in capsys.readouterr().err
    path = tmp_path / "save/output_data/ar/ss0/estimate/raw"
    path /= "posterior_data=data_draws=200_lambda=1_method=mh_var=1_warmup=100.h5"
    with run_writer.locked(path):
        assert command(f"{words} --resume") == 1 and "Another process" in capsys.readouterr().err
    assert command(f"{words} --resume") == 3  # the chains are too short to converge
    unbroken = jd.estimate(VAR, "data.csv", method="mh", draws=200, warmup=100, progress=False).to_array()
    np.testing.assert_array_equal(jd.load_posterior(path, VAR).to_array(), unbroken)
    profile = jd.load_result(next(tmp_path.rglob("var/raw/weights_*")))
    np.testing.assert_array_equal(profile["draws"].sel(weight=1), unbroken)


def test_the_command_estimates_the_weight(command, tmp_path):
    assert command("--estimate-weight 2 --method mh --var-draws 50 --horizon 3 --no-figures") == 0
    posterior = jd.load_posterior("save")
    lowest, (nodes, masses) = VAR.lowest_weight(DATA), special.roots_sh_legendre(40)
    # The weight's posterior piles up near its bound, so its nodes are spread evenly in logs.
    weights = lowest * (2 / lowest) ** nodes
    var = VAR.replace(weight=jd.priors.Uniform(lowest, 2))
    grid = dict(zip(("rho", "var_weight"), map(np.ravel, np.meshgrid(nodes, weights)), strict=True))
    density = np.exp(vmap(lambda params: jd.log_posterior(var, params, DATA))(grid))
    density *= np.outer(masses * weights, masses).ravel()
    draws = posterior.draws["var_weight"]
    error = draws.std() / np.sqrt(posterior.diagnostics.ess_bulk["var_weight"])
    assert abs(draws.mean() - density @ grid["var_weight"] / density.sum()) < 4 * error
    assert jd.load_result(next(tmp_path.rglob("raw/coefficients_*upto=2*"))).beta.shape == (50, 2, 1)


def test_a_folder_s_dsge_run_goes_before_those_of_var(command, capsys):
    assert command("--weight 0.1 1 --mode-only --var-draws 50 --horizon 3 --no-figures") == 0
    assert main(["irf", "save"]) == 1 and "holds 2 estimations" in capsys.readouterr().err
    mode = jd.estimate(MODEL, DATA, out="save", mode_only=True, progress=False)
    assert jd.load_mode("save").params == mode.params


def test_weights_are_not_compared_without_priors():
    flat = VAR.with_parameters(rho={"prior": None, "fixed": False})
    with pytest.raises(jd.ModelError, match="without a prior for rho"):
        jd.var.compare_weights(0, flat, DATA, [1, 2])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--weight 0.01 1", "under its lower bound"),
        ("--estimate-weight 0.01", "above lambda's lower bound"),
        ("--horizon 0", "horizon must be"),
        ("--trending y", "VARIABLE=WEIGHT"),
        ("--method laplace --draws 5", "needs a sampler"),
    ],
)
def test_the_command_refuses_before_it_estimates(command, tmp_path, capsys, words, message):
    assert command(words) == 1
    assert message in capsys.readouterr().err and not list(tmp_path.rglob("*.h5"))


@pytest.mark.parametrize(
    "estimate",
    [
        lambda var, data, _: jd.find_mode(var, data),
        lambda var, data, _: jd.sample(0, var, data, method="smc"),
        lambda var, data, out: jd.estimate(var, data, out=out),
    ],
)
def test_bad_data_stop_every_way_of_estimating(estimate, tmp_path):
    with pytest.raises(jd.ModelError, match="under its lower bound"):
        estimate(VAR.replace(weight=0.01), DATA, tmp_path)
    gap = jd.Data(np.where(np.arange(61) == 4, np.nan, VALUES)[:, None], MODEL.observables, "2000Q1")
    with pytest.raises(jd.DataError, match=r"missing values.*2001Q1"):
        estimate(VAR, gap, tmp_path)
