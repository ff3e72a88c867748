"""No result summarises the draws that survived, and none hides that its run has not converged."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxdsge as jd
from jaxdsge.report.latex import latex_tables
from jaxdsge.store import save_result
from jaxdsge.text import csv_bytes

MODEL = jd.Model(
    "ar",
    variables="y",
    shocks={"e": 1.0},
    parameters=[jd.Parameter("rho", 0.5, jd.priors.Beta(0.5, 0.2)), jd.Parameter("k", 1.0)],
    equations=lambda p, x, e: {"y": x.y - (p.k * p.rho * x.y(-1) + e.e)},
    measurement=lambda p, x, e: {"y": x.y},
)
DATA = jd.Data(np.random.default_rng(0).normal(size=(30, 1)), ["y"], "2000Q1")
RHO = np.random.default_rng(1).uniform(0.4, 0.6, (4, 500))
GOOD = jd.Posterior(MODEL, {"rho": RHO}, np.zeros(RHO.shape))
BAD = jd.Posterior(MODEL, {"rho": RHO + np.c_[[0, 0, 0, 0.3]]}, np.zeros(RHO.shape))
WORDS = f"The run has not converged: R-hat is up to {BAD.diagnostics.rhat.max():.3f}"


def test_a_policy_that_is_explosive_at_some_draws_is_refused():
    explosive = int(np.sum(1.7 * RHO > 1))
    with pytest.raises(jd.ModelError, match=rf"^{explosive} of 2,000 draws failed.*choose a policy"):
        jd.forecast(MODEL, GOOD, DATA, 4, draws=2000, policy=jd.Policy(parameters={"k": 1.7}))


def test_a_foreseen_floor_that_fails_on_some_paths_is_refused():
    def equations(p, x, e):
        return {
            "y": x.y - (0.8 * x.y(-1) + 0.1 * x.y(+1) - 0.15 * (x.r - x.pi(+1)) + e.demand),
            "pi": x.pi - (0.4 * x.pi(+1) + 0.6 * x.pi(-1) + 0.1 * x.y),
            "r": x.r - (0.7 * x.r(-1) + 0.3 * (1.5 * x.pi + 0.5 * x.y) + e.policy),
        }

    model = jd.Model(
        variables="y pi r",
        shocks={"demand": 0.3, "policy": 0.2},
        parameters=[],
        equations=equations,
        measurement=lambda p, x, e: {"rate": x.r + 2.5},
        policy_rate=jd.PolicyRate("rate", "policy", 0.0),
    )
    with pytest.raises(jd.ModelError, match=r"of 40 paths failed, and the rest.*without foreseen"):
        jd.forecast(model, {}, np.full((4, 1), 2.5), 8, floor=True, foreseen=True, draws=40)


def test_a_var_whose_draws_stay_explosive_is_refused():
    data = jd.Data(np.arange(30.0)[:, None] / 10 * 1.03 ** np.arange(30)[:, None], ["y"], "2000Q1")
    var = jd.var.DSGEVAR(MODEL, lags=1, weight=0.3)
    with pytest.raises(jd.ModelError, match=r"of 200 draws failed, and the rest.*max_attempts"):
        jd.var.posterior(0, var, {"rho": 0.5}, data, draws=200, stationary=True, max_attempts=1)


def test_a_result_and_all_that_is_made_of_it_say_that_the_run_has_not_converged(tmp_path):
    good, bad = (jd.impulse_responses(MODEL, each, 3) for each in (GOOD, BAD))
    assert "warning" not in good.attrs and b"converged" not in csv_bytes(good.to_pandas())
    assert "converged" not in repr(good) + jd.plot.impulse_responses(good).get_suptitle()
    save_result(tmp_path / "r.h5", bad)
    table = bad.to_pandas(bands=True)
    texts = [
        repr(bad),
        table.attrs["warning"],
        csv_bytes(table).decode(),
        jd.plot.impulse_responses(jd.load_result(tmp_path / "r.h5")).get_suptitle(),
        jd.plot.traces(BAD).get_suptitle(),
        jd.plot.prior_posterior(BAD).get_suptitle(),
        csv_bytes(jd.moment_table(BAD)).decode(),
        latex_tables(BAD, jd.moment_table(BAD))["prior_posterior_means"],
    ]
    assert [text for text in texts if WORDS not in text.replace("\n", " ")] == []
    read = pd.read_csv(io.BytesIO(csv_bytes(table)), header=[0, 1, 2], index_col=0)
    np.testing.assert_allclose(read["y"], table["y"])


def test_pools_and_vars_pass_the_warning_on():
    good, bad = (jd.predictive_densities(MODEL, each, DATA, draws=16) for each in (GOOD, BAD))
    pool = jd.pools.equal(jd.pools.collect({"good": good, "bad": bad}), logs=True)
    draws = jd.var.posterior(0, jd.var.DSGEVAR(MODEL, lags=1, weight=1.0), BAD, DATA, draws=200)
    for result in (pool, draws, draws.forecast(0, 2), draws.impulse_responses(2)):
        assert WORDS in repr(result)
        assert WORDS in result.to_xarray().attrs["warning"] and WORDS in result.to_pandas().attrs["warning"]
