"""What data and conditions at, near and beyond a bound mean; and constraints beside a unit root."""

import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxdsge as jd

FILES = Path(__file__).parents[1] / "files" / "constraints"
FLOOR = 0.125
MODEL = jd.Model(
    "nk",
    variables="y pi r d",
    shocks={"ed": 0.1, "u": 0.05, "m": 0.05},
    parameters=[jd.Parameter("kappa", 0.05, jd.priors.Gamma(0.05, 0.02))],
    equations=lambda p, x, e: {
        "is": x.y - (x.y(+1) - 0.5 * (x.r - x.pi(+1)) + x.d),
        "pc": x.pi - (0.99 * x.pi(+1) + p.kappa * x.y + e.u),
        "rule": x.r - (1.8 * x.pi + 0.3 * x.y + e.m),
        "d": x.d - (0.7 * x.d(-1) + e.ed),
    },
    measurement=lambda p, x, e: {"out": x.y, "inf": x.pi, "rate": 4 * x.r + 1},
    policy_rate=jd.PolicyRate("rate", "m", floor=FLOOR),
).with_lower_bound()
PARAMS = MODEL.default_params()


def load(text, folder):
    (folder / "m.mod").write_text(text)
    with warnings.catch_warnings(action="ignore"):
        return jd.load_mod(folder / "m.mod")


@pytest.fixture(scope="module")
def truth():
    return jd.simulate(3, MODEL, PARAMS, 60, start="2000Q1")


def with_rate(truth, change):
    values = np.array(truth.observables)
    values[:, 2] = change(values[:, 2])
    return jd.Data(values, MODEL.observables, "2000Q1")


def test_a_condition_at_the_floor_takes_the_shocks_that_bring_the_rate_there(truth):
    def forecast(rate):
        return jd.forecast(MODEL, PARAMS, truth.to_data(), 2, conditions={"rate": [rate, rate]})

    at, above = forecast(FLOOR), forecast(FLOOR + 1e-6)
    assert_allclose(at.observables[0, 0], -0.207, atol=1e-3)
    assert_allclose(at.shocks, above.shocks, atol=1e-5)
    assert_allclose(at.pseudo_observables[:, 0], FLOOR, atol=1e-9)
    assert at.binds.all() and not above.binds.any()
    with pytest.raises(jd.JaxdsgeError, match=r"2015Q1.*cannot be met"):
        forecast(-1.0)


@pytest.mark.slow
def test_history_at_the_bound_has_the_likeliest_shocks_that_make_it_bind():
    model = jd.Model(
        variables="r s",
        shocks={"e": 1.0},
        equations=lambda p, x, e: {"s": x.s - 0.8 * x.s(-1) - e.e, "r": x.r - x.s},
        measurement=lambda p, x, e: {"rate": x.r},
    ).with_constraint("floor", lambda p, x, e: {"r": x.r + 1}, binds=lambda p, x, e: x.s < -1)
    rate = np.array([0.5, -1, -1, np.nan, -1, 2, np.nan, -1, -0.9])
    precision = np.linalg.inv(0.8 ** abs(np.subtract.outer(*[np.arange(len(rate))] * 2)) / 0.36)
    bounds = [(None, None) if np.isnan(r) else (None if r == -1 else r, r) for r in rate]
    best = optimize.minimize(
        lambda s: (s @ precision @ s, 2 * precision @ s),
        np.zeros(len(rate)),
        jac=True,
        bounds=bounds,
        tol=1e-15,
    )
    history = jd.smooth(model, {}, rate[:, None])
    assert_allclose(history.to_pandas("variables").s, best.x, atol=1e-6)
    draws = jd.smooth(model, {}, rate[:, None], draws=32, keep_draws=True).variables_draws
    assert (draws[:, rate == -1, 1] < -1 + 1e-6).all() and draws[:, 1, 1].min() < -1.2
    assert (draws[:, :, 0] > -1 - 1e-6).all()


@pytest.mark.slow
def test_history_at_the_bound_has_a_derivative():
    model = jd.Model(
        variables="r s",
        shocks={"e": 1.0},
        parameters=[jd.Parameter("rho", 0.8, jd.priors.Beta(0.5, 0.2))],
        equations=lambda p, x, e: {"s": x.s - p.rho * x.s(-1) - e.e, "r": x.r - x.s},
        measurement=lambda p, x, e: {"rate": x.r},
    ).with_constraint("floor", lambda p, x, e: {"r": x.r + 1}, binds=lambda p, x, e: x.s < -1)
    # The shadow rate is just at the floor in the second period, so the shock then is -1 - 0.5 rho.
    slope = jax.grad(lambda params: jd.smooth(model, params, np.array([[0.5], [-1.0]])).shocks[1, 0])
    assert slope({"rho": 0.8})["rho"] == pytest.approx(-0.5)


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_what_counts_as_at_the_bound_does_not_depend_on_a_shocks_units(unit):
    model = jd.Model(
        variables="r s",
        shocks={"e": unit},
        equations=lambda p, x, e: {"s": x.s - 0.8 * x.s(-1) - e.e / unit, "r": x.r - x.s},
        measurement=lambda p, x, e: {"rate": x.r},
    ).with_constraint("floor", lambda p, x, e: {"r": x.r + 1}, binds=lambda p, x, e: x.s < -1)
    rate = np.array([0.5, -0.2, 0.3, -0.9, 0.4, 1.1, -0.5, -1 + 1e-12])
    clear = stats.norm.logpdf(rate[:-1], np.r_[0, 0.8 * rate[:-2]], np.r_[1 / 0.6, np.ones(6)]).sum()
    assert jd.log_likelihood(model, {}, rate[:-1, None]) == pytest.approx(clear)
    record = jd.track_record(model, {}, rate[:, None], 1, lags=1, progress=False)
    assert record.at_bound.ravel().tolist() == [0, 0, 1]
    chance = stats.norm.logcdf(-1, rate[-2], np.sqrt(np.mean(np.diff(rate[:-1]) ** 2)))
    assert record.log_scores[-1, 0, 0, -1] == pytest.approx(chance, abs=1e-6)  # of the random walk


def test_a_floor_that_is_published_rounded_binds(truth):
    rounded = with_rate(truth, lambda rate: np.floor(rate * 100 + 0.5 + 1e-9) / 100)
    assert rounded.values[:, 2].min() == 0.13 and truth.binds.sum() == 9
    np.testing.assert_array_equal(jd.smooth(MODEL, PARAMS, rounded).binds, truth.binds)
    assert jd.log_likelihood(MODEL, PARAMS, truth.to_data()) == pytest.approx(114.6, abs=0.05)
    assert jd.log_likelihood(MODEL, PARAMS, rounded) == pytest.approx(114.6, abs=0.5)


def test_a_rate_that_hovers_above_its_floor_is_refused(truth):
    hovering = with_rate(truth, lambda rate: rate + np.random.default_rng(0).uniform(0.001, 0.015, 60))
    assert jd.log_likelihood(MODEL, PARAMS, hovering) == -np.inf
    with pytest.raises(jd.ModelError, match=r"just clear of its bound.*--lower-bound"):
        jd.smooth(MODEL, PARAMS, hovering)


def test_a_period_without_a_consistent_regime_has_no_likelihood():
    # If slack, x is y / 2; if binding, y / 10. So from -10 to -2 each regime calls for the other.
    model = jd.Model(
        variables="x y",
        shocks={"a": 1.0, "b": 1.0},
        equations=lambda p, x, e: {"x": x.x - 0.01 * x.x(-1) - e.a, "y": x.y - x.x - e.b},
        measurement=lambda p, x, e: {"seen": x.y},
    ).with_constraint("c", lambda p, x, e: {"y": x.y - x.x - 3 * e.b}, binds=lambda p, x, e: x.x < -1)
    likelihood = jax.jit(lambda y: jd.log_likelihood(model, {}, y))
    assert likelihood(np.array([[0.0], [-1.0]])) == pytest.approx(
        stats.norm.logpdf([0, -1], 0, 2**0.5).sum(), 1e-4
    )
    assert np.isfinite(likelihood(np.array([[0.0], [-11.0]])))
    assert likelihood(np.array([[0.0], [-4.0]])) == -np.inf
    assert "row 2 (1), no guess of the regimes is borne out" in jd.explain(
        model, {}, np.array([[0.0], [-4.0]])
    )


@pytest.mark.slow
def test_a_files_model_counts_a_rate_that_is_clear_of_its_bound(tmp_path):
    model = load((FILES / "zlb.mod").read_text(), tmp_path)
    params = model.default_params()
    data = np.array(jd.simulate(None, model, params, 6, shocks={"e_d": [0, -0.5]}).observables)
    assert data[2, 2] == pytest.approx(0)
    data[2, 2] = 0.2
    history = jd.smooth(model, params, data)
    assert not history.binds[2, 0]
    assert_allclose(history.measurement_errors, 0, atol=1e-9)


MOVING = (FILES / "moving_bound.mod").read_text()
SHOCKS = np.random.default_rng(0).normal(size=(40, 4)) * [0.1, 0.05, 0.05, 0.01]


@pytest.mark.parametrize("test", ["<=", pytest.param("<", marks=pytest.mark.slow)])
def test_inversion_names_a_bound_that_ties_two_observed_series(test, tmp_path):
    model = load(MOVING.replace("<=", test), tmp_path).with_filter("inversion")
    paths = jd.simulate(None, model, {"kappa": 0.05}, shocks=SHOCKS)
    data, first = paths.to_data(), int(np.argmax(paths.binds))
    assert {float(jd.log_likelihood(model, {"kappa": k}, data)) for k in np.linspace(0.04, 0.06, 11)} == {
        -np.inf
    }
    assert f"singularity in row {first + 1} ({first}): the model ties r, b" in jd.explain(
        model, {"kappa": 0.05}, data
    )


@pytest.mark.parametrize("kind", ["kalman", "inversion"])
@pytest.mark.slow
def test_a_constraint_combines_with_a_diffuse_start(kind, tmp_path):
    """A random walk beside the model adds the density of its steps, wherever it starts."""
    own = (FILES / "zlb.mod").read_text()
    both = own.replace("var y", "var w y").replace("varexo", "varexo e_w").replace("varobs", "varobs w")
    both = both.replace("\nmodel;", "\nmodel; w = w(-1) + e_w;").replace("shocks;", "shocks; var e_w = 1;")
    both = both.replace("y = 0; pi", "w = 0; y = 0; pi")
    plain, model = (load(text, tmp_path).with_filter(kind) for text in (own, both))
    model, params = model.replace(diffuse_start=True), plain.default_params()
    paths = jd.simulate(
        None, plain, params, shocks=np.random.default_rng(0).normal(size=(30, 3)) * 0.12 - [0.05, 0, 0]
    )
    walk = 1000 + np.cumsum(np.random.default_rng(1).normal(size=30))
    data = np.column_stack([walk, paths.observables])
    expected = (
        float(jd.log_likelihood(plain, params, paths.to_data())) + stats.norm.logpdf(np.diff(walk)).sum()
    )
    assert paths.binds.sum() > 2
    assert jd.log_likelihood(model, params, data) == pytest.approx(expected - np.log(2 * np.pi) / 2, abs=1e-6)


@pytest.mark.slow
def test_a_bound_that_follows_a_random_walk_is_found_under_a_diffuse_start(tmp_path):
    model = load(MOVING, tmp_path).replace(diffuse_start=True)
    paths = jd.simulate(None, model, {"kappa": 0.05}, shocks=SHOCKS, initial={"b": 0.05})
    data = np.array(paths.observables)
    data[np.asarray(paths.binds)[:, 0] > 0, 2] = np.nan
    history = jd.smooth(model, {"kappa": 0.05}, data)
    assert_allclose(history.observables[:, [0, 1, 3]], data[:, [0, 1, 3]], atol=1e-9)
    binds = np.asarray(history.binds)[:, 0] > 0
    assert binds.sum() > 0.7 * paths.binds.sum()
    assert_allclose(history.observables[binds, 2], data[binds, 3] - 0.2, atol=1e-9)
