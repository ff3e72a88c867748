"""Every model reaches its posterior density in one way, whatever its filter."""

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxdsge as jd
from jaxdsge.arrays import tree
from jaxdsge.dynamics import kinds
from jaxdsge.dynamics.linear import Linear
from jaxdsge.dynamics.protocol import Dynamics
from jaxdsge.dynamics.sample_system import system_of
from jaxdsge.engine.library import plain_jax
from jaxdsge.estimation.sampling import chosen_sampling
from jaxdsge.model.density import Nature
from tests.dynamics.pruned_models import GROWTH

PAIR = jd.Model(
    "pair",
    variables="a b",
    shocks={"u": "sd", "v": 0.5},
    parameters=[
        jd.Parameter("rho", 0.7, jd.priors.Beta(0.5, 0.2)),
        jd.Parameter("sd", 1.2, jd.priors.Gamma(1, 0.5)),
    ],
    equations=lambda p, x, e: {"a": x.a - p.rho * x.a(-1) - 0.3 - e.u, "b": x.b - 0.4 * x.b(-1) - x.a - e.v},
    measurement=lambda p, x, e: {"first": x.a, "second": 2 * x.b},
)
PARAMS, INVERTED = PAIR.default_params(), PAIR.with_filter("inversion")
NOISY = PAIR.replace(measurement_errors={"first": 0.3, "second": 0.4})
DATA = jd.simulate(0, PAIR, PARAMS, 12, start="2000Q1").to_data()


def bounded(model):
    return model.with_constraint("floor", lambda p, x, e: {"b": x.b + 99}, binds=lambda p, x, e: x.b < -99)


@pytest.mark.parametrize(
    ("model", "nature", "method"),
    [
        (PAIR, Nature(), "hmc"),
        (INVERTED, Nature(), "hmc"),
        (GROWTH.with_order(2), Nature(), "hmc"),
        (bounded(PAIR), Nature(has_jumps=True), "mh"),
        (bounded(PAIR).with_durations([0] * 12), Nature(), "hmc"),
        (NOISY.with_filter("particle"), Nature(is_noisy=True), "mh"),
        (PAIR.with_student_t(), Nature(has_latent_scales=True), "hmc"),
        (jd.var.DSGEVAR(PAIR, 1), Nature(), "hmc"),
    ],
)
def test_the_nature_of_a_density_chooses_the_sampler(model, nature, method):
    assert model.posterior_density.nature == nature
    assert (model.posterior_density.stand_in is not None) == nature.is_noisy
    assert chosen_sampling(model, None, {}, None).value("method") == method


def test_a_model_keeps_the_promises_of_an_estimable():
    a = np.asarray(DATA.values)[:, 0]
    alone = PAIR.replace(measurement=lambda p, x, e: {"first": x.a})
    expected = stats.norm.logpdf(a[0], 1, 1.2 / np.sqrt(0.51))
    expected += stats.norm.logpdf(a[1:], 0.3 + 0.7 * a[:-1], 1.2).sum()
    assert alone.checked_data(DATA).observables == ("first",)
    assert alone.log_likelihood(PARAMS, DATA) == pytest.approx(expected, abs=1e-10)
    assert "No stable solution" in alone.explain(PARAMS | {"rho": 1.5}, DATA)
    assert "singularity" in PAIR.replace(shocks={"u": "sd", "v": 0.0}).explain(PARAMS, DATA)


def test_a_kind_of_dynamics_without_a_filter_has_a_history_but_no_likelihood(monkeypatch):
    @tree.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Simulated(Dynamics):
        suits, simulate = Linear.suits, Linear.simulate

        @classmethod
        def solved(cls, sample, vector, key=None):
            return cls(*system_of(sample, vector, key), sample.observations(), None)

        def linearised(self, disturbances, announced=None, expected=False):
            return Linear(self.system, self.phase, None, disturbances.initial)

    expected = jd.smooth(NOISY, PARAMS, DATA).variables
    monkeypatch.setattr(kinds, "KINDS", [Simulated])
    model = NOISY.replace(name="simulated")
    assert_allclose(jd.smooth(model, PARAMS, DATA).variables, expected)
    with pytest.raises(jd.ModelError, match="no filter, and so no likelihood"):
        jd.find_mode(model, DATA)


def by_hand(values, rho, sd, trend=0.0):
    """The shocks of PAIR from its steady state, and their log density. A missing series has none."""
    (a, b), shocks = (0.3 / (1 - rho[0]), 0.5 / (1 - rho[0])), []
    for t, (first, second) in enumerate(values):
        u = np.nan_to_num(first - trend * (t + 1) - rho[t] * a - 0.3)
        a = rho[t] * a + 0.3 + u
        v = np.nan_to_num(second / 2 - 0.4 * b - a)
        b = 0.4 * b + a + v
        shocks.append((u, v))
    terms = stats.norm.logpdf(shocks, 0, np.column_stack([sd, np.full(len(sd), 0.5)])) - np.log([1, 2])
    return np.array(shocks), terms[~np.isnan(values)].sum()


@pytest.mark.parametrize("wrap", [lambda model: model, bounded])
def test_inversion_at_first_order_takes_regimes_scales_trends_and_late_shocks(wrap):
    model = INVERTED.with_regime("2001Q3", rho=0.2).with_scale("2001Q1", 3.0, shocks="u")
    late = {"shock_starts": {"v": "2000Q3"}, "observable_starts": {"second": "2000Q3"}}
    model = wrap(model.replace(observation_trends={"first": 0.1}, **late))
    values, rows, params = np.array(DATA.values), np.arange(12), model.default_params()
    values[8, 0] = np.nan
    data = jd.Data(values.copy(), DATA.observables, DATA.start)
    values[:2, 1] = np.nan
    shocks, expected = by_hand(values, np.where(rows < 6, 0.7, 0.2), np.where(rows == 4, 3.6, 1.2), 0.1)
    assert jd.log_likelihood(model, params, data) == pytest.approx(expected, abs=1e-9)
    assert_allclose(jd.smooth(model, params, data).shocks, shocks, atol=1e-9)
    last = jd.smooth(model, params, data).variables[-1, 0]
    assert jd.forecast(model, params, data, 1).variables[0, 0] == pytest.approx(0.3 + 0.2 * last)


@pytest.mark.parametrize("is_plain", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_inversion_has_a_gradient_with_and_without_the_engine(is_plain):
    model = INVERTED.with_scale("2001Q1", 3.0, shocks="u")
    values, rows = np.asarray(DATA.values), np.arange(12)

    def expected(rho):
        return by_hand(values, np.full(12, rho), np.where(rows == 4, 3.6, 1.2))[1]

    with plain_jax(is_plain):
        found = jax.jit(jax.value_and_grad(lambda rho: model.log_likelihood(PARAMS | {"rho": rho}, DATA)))(
            0.7
        )
    assert_allclose(found, [expected(0.7), (expected(0.7 + 1e-6) - expected(0.7 - 1e-6)) / 2e-6], 1e-6)


def test_inversion_given_random_scales():
    model, tails = INVERTED.with_student_t("u"), np.linspace(0.5, 2, 12)
    expected = by_hand(np.asarray(DATA.values), np.full(12, 0.7), 1.2 * tails)[1]
    found = jd.log_likelihood(model, model.default_params() | {"tail_u": tails}, DATA)
    assert found == pytest.approx(expected, abs=1e-9)


def test_inversion_has_a_mode_at_each_origin_of_a_track_record():
    record = jd.track_record(INVERTED, "mode", DATA, 1, start="2002Q2", progress=False)
    assert np.isfinite(record.rmse).all()


def test_inversion_from_a_diffuse_start_leaves_out_the_first_level():
    walk = jd.Model(
        variables="a",
        shocks={"u": 0.5},
        equations=lambda p, x, e: {"a": x.a - x.a(-1) - e.u},
        measurement=lambda p, x, e: {"first": x.a},
    ).with_filter("inversion")
    terms = stats.norm.logpdf(np.diff(np.asarray(DATA.values)[:, 0], prepend=0), 0, 0.5)
    assert jd.log_likelihood(walk, {}, DATA) == pytest.approx(terms.sum())
    diffuse = walk.replace(diffuse_start=True, presample=1)
    assert jd.log_likelihood(diffuse, {}, DATA) == pytest.approx(terms[1:].sum())
    with pytest.raises(jd.ModelError, match="inversion filter cannot be combined with a wide start"):
        jd.log_likelihood(walk.replace(wide_start=10.0), {}, DATA)


ERRORS = {"measurement_errors": {"log_c": 0.02, "log_k": 0.02}}


@pytest.mark.parametrize(
    "plain",
    [
        GROWTH.with_order(3),
        GROWTH.replace(**ERRORS).with_order(2).with_filter("kalman"),
        GROWTH.replace(**ERRORS).with_order(2).with_filter("particle", particles=50),
        GROWTH.replace(**ERRORS).with_filter("particle", particles=50),
    ],
)
def test_a_trend_only_shifts_the_series_of_a_pruned_solution(plain):
    model, params = plain.replace(observation_trends={"log_k": lambda p: p.rho / 50}), plain.default_params()
    rise = np.outer(np.arange(1, 24), [0, params["rho"] / 50])
    values = np.asarray(jd.simulate(0, plain, params, 16).observables)
    assert_allclose(jd.simulate(0, model, params, 16).observables, values + rise[:16])
    data, rising = (jd.Data(each, plain.observables, first_row=5) for each in (values, values + rise[4:20]))
    assert jd.log_likelihood(model, params, rising) == pytest.approx(jd.log_likelihood(plain, params, data))
    expected = jd.forecast(plain, params, data, 3).observables + rise[20:]
    assert_allclose(jd.forecast(model, params, rising, 3).observables, expected)


def test_a_trend_loses_its_mean_with_the_data_at_second_order():
    plain, params = GROWTH.with_order(2).replace(demeaned=True), GROWTH.default_params()
    values = np.asarray(jd.simulate(0, plain, params, 9).observables)
    rising = values + np.outer(np.arange(-4, 5), [0, 0.01])
    model = plain.replace(observation_trends={"log_k": 0.01})
    assert jd.log_likelihood(model, params, rising) == pytest.approx(jd.log_likelihood(plain, params, values))
    assert_allclose(
        jd.smooth(model, params, rising).shocks, jd.smooth(plain, params, values).shocks, atol=1e-9
    )


def test_history_under_the_extended_kalman_filter_is_the_most_likely():
    model = NOISY.replace(
        equations=lambda p, x, e: {"a": x.a - p.rho * x.a(-1) - e.u, "b": x.b - e.v},
        measurement=lambda p, x, e: {"first": x.a + 0.1 * x.a**2},
        measurement_errors={"first": 0.3},
        steady_state=lambda p: {"a": 0.0, "b": 0.0},
    )
    y = np.asarray(DATA.values)[:, 0]

    def residuals(a):
        shocks = np.append(a[0] * np.sqrt(0.51), a[1:] - 0.7 * a[:-1]) / 1.2
        return np.append(shocks, (y - a - 0.1 * a**2) / 0.3)

    expected = optimize.least_squares(residuals, 0 * y, jac="cs", xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    found = jd.smooth(model.with_order(2).with_filter("kalman"), PARAMS, DATA).variables[:, 0]
    assert_allclose(found, expected, atol=1e-7)


def test_the_extended_kalman_filter_of_a_linear_model_is_exact():
    model = NOISY.replace(steady_state=lambda p: {"a": 0.3 / (1 - p.rho), "b": 0.5 / (1 - p.rho)})
    extended = model.with_order(2).with_filter("kalman")
    for result in (
        lambda model: jd.smooth(model, PARAMS, DATA).shocks,
        lambda model: jd.forecast(model, PARAMS, DATA, 3, conditions={"first": [2.0]}).observables,
        lambda model: jd.forecast_errors(model, PARAMS, DATA).to_pandas(),
        lambda model: jd.predictive_densities(model, PARAMS, DATA, 2).to_pandas(),
    ):
        assert_allclose(result(extended), result(model), atol=1e-8)


SLOW_TREND = {
    "series": [jd.Observable("first", frequency="annual", aggregation="sum")],
    "observation_trends": {"first": 0.1},
}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: bounded(NOISY).with_filter("particle"),
            "particle filter cannot be combined with the constr",
        ),
        (
            lambda: NOISY.with_filter("particle").with_pandemic(),
            "particle filter cannot be combined with dated",
        ),
        (lambda: PAIR.replace(correlations={("u", "v"): 0.3}).with_student_t("v"), "correlation of u and v"),
        (lambda: jd.sample(0, PAIR.with_student_t(), DATA, mode=PARAMS), "cannot be combined with a mode"),
        (lambda: PAIR.replace(**SLOW_TREND, demeaned=True), r"prefilter.* be combined with a trend"),
        (lambda: jd.log_likelihood(PARAMS, PAIR, DATA), "Expected a model, not a dict"),
        (lambda: jd.log_likelihood(jd.var.DSGEVAR(PAIR, 1), PARAMS, DATA, order=2), "needs a DSGE model"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(jd.ModelError, match=message):
        call()
