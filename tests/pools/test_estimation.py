"""From models' results to an estimated pool."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.store import save_result

DATES = pd.period_range("2000Q1", periods=40, freq="Q", name="date")
OUTCOMES = np.random.default_rng(0).normal(size=40) * np.repeat([1.0, 4.0], 20)
LOGS = pd.DataFrame({"calm": stats.norm.logpdf(OUTCOMES), "wild": stats.norm.logpdf(OUTCOMES, 0, 4)}, DATES)
# A small grid, with rho kept to the range that it resolves.
POOL = jd.pools.DynamicPool(logs=True, points=101).with_parameters(rho={"prior": jd.priors.Uniform(0, 0.95)})


def saved(name, rows=slice(None), **attrs):
    return xr.Dataset(
        {"log_density": LOGS[name][rows].to_xarray()}, attrs={"horizon": 2, "series": "y", **attrs}
    )


def test_a_sampler_recovers_the_posterior_that_quadrature_gives():
    nodes, masses = special.roots_sh_legendre(64)
    nodes = 0.95 * nodes
    masses *= 0.95 * np.exp([jd.log_posterior(POOL, {"rho": rho}, LOGS) for rho in nodes])
    assert_allclose(POOL.real_time(LOGS).log_score, np.log(masses.sum()), rtol=1e-12)
    post = jd.sample(jax.random.key(0), POOL, LOGS, method="mh", chains=2, draws=2000, warmup=300)
    error = post.draws["rho"].std() / np.sqrt(post.diagnostics.ess_bulk.item())
    assert abs(post.mean()["rho"] - masses @ nodes / masses.sum()) < 4 * error
    assert abs(post.log_marginal_likelihood - np.log(masses.sum())) < 0.1
    two = post.draws["rho"].ravel()[[0, -1]]
    each = [POOL.in_sample({"rho": rho}, LOGS).weights for rho in two]
    assert_allclose(POOL.in_sample(post, LOGS, draws=2).weights, np.mean(each, axis=0), rtol=1e-12)


def test_bad_densities_stop_the_estimation():
    with pytest.raises(jd.DataError, match="calm at 2000Q1 is negative"):
        jd.find_mode(jd.pools.DynamicPool(), LOGS)


@pytest.mark.parametrize(("prior", "archived", "shape", "scale"), [(2, False, 2, 1), (3, True, 1, 4)])
def test_priors_are_the_papers(prior, archived, shape, scale):
    point = {"rho": 0.7, "mu": 0.3, "sigma": 1.4}
    expected = {
        "rho": stats.beta.logpdf(0.7, 12, 3),
        "mu": stats.norm.logpdf(0.3, 0, 0.67449),
        "sigma": stats.invgamma.logpdf(1.4**2, shape, scale=scale) + np.log(2 * 1.4),
    }
    free = POOL.replace(prior=prior, archived=archived).free_parameters
    assert [parameter.name for parameter in free] == (
        ["rho", "mu", "sigma"] if prior == 2 else ["rho", "sigma"]
    )
    for parameter in free:
        assert_allclose(
            parameter.prior.log_density(point[parameter.name]), expected[parameter.name], atol=1e-6
        )


def test_collect_matches_dates_and_hands_on_the_horizon():
    table = jd.pools.collect({"calm": saved("calm", slice(3, None)), "wild": saved("wild", slice(30))})
    pd.testing.assert_frame_equal(table, LOGS[3:30])
    assert jd.pools.equal(table, logs=True).horizon == 2


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (saved("wild", horizon=1), "differ in their horizon"),
        (saved("wild", series="y, c"), "differ in their number of series"),
        (saved("wild", slice(30, None)), "no date in common"),
        (LOGS.wild.drop(DATES[5]), "from 2001Q1 to 2001Q3"),
        (LOGS.wild.where(DATES[5] != DATES), "wild at 2001Q2 is missing"),
        (np.ones(40), "holds no predictive densities"),
    ],
)
def test_collect_refuses_what_does_not_line_up(other, message):
    with pytest.raises(jd.DataError, match=message):
        jd.pools.collect({"calm": saved("calm", slice(20)), "wild": other})


def test_the_command_pools_saved_results_and_tables_alike(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in LOGS:
        save_result(f"{name}.h5", saved(name))
    LOGS.to_csv("logs.csv")
    assert main("pool calm.h5 wild.h5 --pool bma".split()) == 0
    assert main("pool logs.csv --names calm wild --logs --horizon 2 --pool bma".split()) == 0
    folder = tmp_path / "save/output_data/pools/calm+wild/pool"
    odds = np.r_[0, 0, (LOGS.calm - LOGS.wild).cumsum().to_numpy()[:-2]]
    result = jd.load_result(next(folder.glob("raw/bma_*")))
    assert_allclose(result.forecast_weight.sel(model="calm"), special.expit(odds), rtol=1e-10)
    assert capsys.readouterr().out.count(f"{result.log_score.sum():.4f}") == 2
    assert_allclose(jd.plot.pool_weights(result).axes[0].lines[-1].get_ydata(), result.weight[:, 0])
    assert main("pool logs.csv --names calm wild".split()) == 1
    assert "negative. If these are log densities" in capsys.readouterr().err


def test_the_command_saves_the_hyperparameters_as_a_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxdsge.pools.DynamicPool", lambda *_, **__: POOL)  # its compiled code is shared
    LOGS.to_csv("logs.csv")
    words = "pool logs.csv --names calm wild --logs --pool dynamic --no-figures".split()
    assert main([*words, "--resume"]) == 1 and "--resume needs a sampler" in capsys.readouterr().err
    words += "--method mh --chains 2 --draws 200 --warmup 300".split()
    assert main(words) == 3 and "already finished" not in capsys.readouterr().err
    assert main(words) == 3 and "already finished" in capsys.readouterr().err
    posterior = jd.load_posterior("save/output_data/dynamic_pool/prior1/estimate")
    rho = posterior.draws["rho"]
    assert_allclose(
        posterior.log_posterior[0, 0], jd.log_posterior(POOL, {"rho": rho[0, 0]}, LOGS), rtol=1e-9
    )
    assert_allclose(jd.load_result(next(tmp_path.rglob("pool/raw/hyperparameters_prior1_*")))["rho"], rho)
