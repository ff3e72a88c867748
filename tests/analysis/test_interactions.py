"""Moments, decompositions and counterfactuals where the effects of shocks do not add up."""

import dataclasses
import math
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, signal, stats

import jaxdsge as jd
from jaxdsge.cli import main

RHO, CROSS, SQUARE = 0.6, 0.4, 0.3


def quadratic(p, x, e):
    gap = x.x - p.level
    return {
        "x": gap - (p.rho * (x.x(-1) - p.level) + e.u),
        "z": x.z - e.v,
        "y": x.y - (gap + x.z + p.cross * gap * x.z + p.square * gap**2),
    }


# Its second order is exact, and data on x and z give its shocks.
QUADRATIC = jd.Model(
    variables="x z y",
    shocks={"u": 1.0, "v": 0.5},
    parameters=[
        jd.Parameter("rho", RHO, jd.priors.Beta(0.5, 0.2)),
        *(
            jd.Parameter(name, value)
            for name, value in {"cross": CROSS, "square": SQUARE, "level": 2}.items()
        ),
    ],
    equations=quadratic,
    steady_state=lambda p: {"x": p.level, "z": 0.0, "y": 0.0},
    measurement=lambda p, x, e: {"seen_x": x.x, "seen_z": x.z},
).with_order(2)


def keynesian(p, x, e):
    return {
        "demand": x.y - (x.y(+1) - 0.5 * (x.r - x.pi(+1)) + x.d),
        "prices": x.pi - (0.99 * x.pi(+1) + p.kappa * x.y + e.cost),
        "rule": x.r - (0.6 * x.r(-1) + 0.4 * (1.8 * x.pi + 0.3 * x.y) + e.policy),
        "d": x.d - (0.75 * x.d(-1) + e.demand),
    }


LINEAR = jd.Model(
    variables="y pi r d",
    shocks={"demand": 0.06, "cost": 0.1, "policy": 0.1},
    parameters=[jd.Parameter("kappa", 0.05, jd.priors.Gamma(0.05, 0.02))],
    equations=keynesian,
    measurement=lambda p, x, e: {"output": x.y, "inflation": x.pi, "rate": 4 * x.r + 1},
)
BOUND = jd.PolicyRate("rate", "policy", floor=0.0)
BOUNDED, PARAMS = LINEAR.with_lower_bound(BOUND), LINEAR.default_params()
SLUMP = {
    "demand": [0.05, -0.25, -0.2, 0.0, 0.1, 0.1, -0.1, -0.25],
    "cost": [0.0, -0.1, -0.1, 0.1, 0.0, 0.05, 0.0, -0.1],
    "policy": [0.1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
}
SERIES = list(LINEAR.observables)


def path(model, shocks, periods=None):
    return jd.simulate(None, model, model.default_params(), periods, shocks=shocks, start="2000Q1")


def autoregression(shocks, rho=RHO):
    return signal.lfilter([1], [1, -rho], shocks)


def test_parts_of_a_quadratic_model():
    u, v = np.random.default_rng(0).normal(size=(2, 8))
    x, z = autoregression(np.pad(u, (0, 3))), np.pad(v, (0, 3))
    found = jd.shock_decomposition(QUADRATIC, {"rho": RHO}, np.column_stack([2 + x, z])[:8], 3, series="y")
    assert list(found.labels["component"]) == ["u", "v", "deterministic trend", "trend", "interaction"]
    of_later_shocks = SQUARE * np.pad(np.cumsum(RHO ** (2 * np.arange(3))), (8, 0))
    expected = [x + SQUARE * x**2, z, 0 * z, of_later_shocks, CROSS * x * z]
    assert_allclose(found.variables[:, 0], np.column_stack(expected), atol=1e-10)


def test_shares_of_a_quadratic_model():
    found = jd.variance_decomposition(
        QUADRATIC, {"rho": RHO}, [1, 3, math.inf], series="y", periods=4_000_000
    )
    assert list(found.labels["shock"]) == ["u", "v", "interaction"]
    of_x = (1 - RHO ** (2 * np.array([1, 3, np.inf]))) / (1 - RHO**2)
    parts = np.column_stack([of_x + 2 * SQUARE**2 * of_x**2, np.full(3, 0.25), CROSS**2 * 0.25 * of_x])
    shares = parts / parts.sum(axis=1, keepdims=True)
    assert_allclose(found.variables[-1, 0], shares[-1], atol=1e-12)
    assert_allclose(found.variables[:, 0], shares, atol=0.005)
    assert found.attrs["simulated_periods"] == 4_000_000
    assert "simulated_periods" not in jd.variance_decomposition(QUADRATIC, {"rho": RHO}, math.inf).attrs


@pytest.mark.parametrize("choice", [{"hp_filter": 1600}, {"bandpass_filter": (6, 32)}])
def test_filtered_moments_of_a_quadratic_model(choice):
    of_x = 1 / (1 - RHO**2)

    def spectrum(w, lag):
        """The square of an AR(1) has the autocovariances of another, and the product is white noise."""
        first, square = ((1 - rho**2) / (1 - 2 * rho * np.cos(w) + rho**2) for rho in (RHO, RHO**2))
        whole = of_x * first + 2 * SQUARE**2 * of_x**2 * square + 0.25 * (1 + CROSS**2 * of_x)
        gain = 1 / (1 + 1 / (6400 * (1 - np.cos(w)) ** 2)) if "hp_filter" in choice else 1
        return whole * gain**2 * np.cos(lag * w) / np.pi

    ends = (1e-6, np.pi) if "hp_filter" in choice else (2 * np.pi / 32, 2 * np.pi / 6)
    variance, lagged = (integrate.quad(spectrum, *ends, (lag,))[0] for lag in (0, 1))
    found = jd.moments(QUADRATIC, {"rho": RHO}, series="y", periods=200_000, **choice)
    assert found.variance.item() == pytest.approx(variance, rel=0.01)
    assert found.autocorrelation[0, 0] == pytest.approx(lagged / variance, abs=0.005)
    shares = jd.variance_decomposition(QUADRATIC, {"rho": RHO}, math.inf, series=["y", "z"], **choice)
    assert_allclose(shares.variables[0, 1], [0, 1, 0], atol=1e-12)
    assert 0.01 < shares.variables[0, 0, 2] < 0.05


CENSORED = jd.Model(
    variables="wish r gap",
    shocks={"u": 0.8, "v": 0.6},
    equations=lambda p, x, e: {"wish": x.wish - e.u - e.v, "r": x.r - x.wish, "gap": x.gap - x.r + x.wish},
).with_constraint("floor", lambda p, x, e: {"r": x.r + 0.5}, binds=lambda p, x, e: x.wish < -0.5, horizon=2)


def censored(sd):
    """The mean and the variance of max(-0.5, a normal)."""
    below, density = stats.norm.cdf(-0.5 / sd), stats.norm.pdf(0.5 / sd)
    mean = -0.5 * below + sd * density
    return mean, 0.25 * below + sd**2 * (1 - below) - 0.5 * sd * density - mean**2


def test_moments_and_shares_of_a_censored_normal():
    found, (mean, variance) = jd.moments(CENSORED, {}, periods=200_000), censored(1.0)
    assert_allclose(found.mean, [0, mean, mean], atol=0.003)
    assert_allclose(found.variance[:2], [1, variance], rtol=0.01)
    assert found.covariance[0, 1] == pytest.approx(stats.norm.cdf(0.5), abs=0.005)
    assert found.to_pandas("binds")["floor"] == pytest.approx(stats.norm.cdf(-0.5), abs=0.003)
    assert found.sd[2] > 0.3  # although it does not move at first order
    shares = jd.variance_decomposition(CENSORED, {}, [2, math.inf], series="r", periods=200_000).variables
    own = np.array([censored(0.8)[1], censored(0.6)[1]]) / variance
    assert_allclose(shares[1, 0], [*own, 1 - own.sum()], atol=0.005)
    assert_allclose(shares[0, 0], shares[1, 0], atol=0.02)
    assert shares[1, 0, 2] < -0.04


@pytest.mark.parametrize("key", range(3))
def test_a_series_that_is_mostly_held_is_spared_the_sampling_error_of_its_first_order(key):
    def equations(p, x, e):
        return {"wish": x.wish - 0.97 * x.wish(-1) - e.u - e.v, "w": x.w - x.wish, "r": x.r - x.w}

    wide = jd.Model(
        variables="wish w r",
        shocks={"u": 0.8, "v": 0.6},
        equations=equations,
        measurement=lambda p, x, e: {"seen": x.r},
        measurement_errors={"seen": 0.5},
    )
    model = wide.with_constraint(
        "floor", lambda p, x, e: {"w": x.w + 0.5}, binds=lambda p, x, e: x.wish < -0.5
    ).with_constraint("cap", lambda p, x, e: {"r": x.r - 0.5}, binds=lambda p, x, e: x.wish > 0.5)
    grid, sd = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000), (1 - 0.97**2) ** -0.5
    whole, of_u, of_v = (np.clip(size * sd * grid, -0.5, 0.5).var() for size in (1, 0.8, 0.6))
    found = jd.moments(model, {}, series=["seen", "r"], periods=4000, key=key)
    assert_allclose(found.variance, [whole + 0.25, whole], atol=0.03)
    shares = jd.variance_decomposition(model, {}, math.inf, series="r", periods=4000, key=key)
    assert_allclose(shares.variables[0, 0, :2], [of_u / whole, of_v / whole], atol=0.15)


def wandering(binds=lambda p, x, e: x.wish < 0):
    def equations(p, x, e):
        return {
            "level": x.level - x.level(-1) - e.u,
            "cycle": x.cycle - RHO * x.cycle(-1) - e.v,
            "wish": x.wish - x.level - x.cycle,
            "r": x.r - x.wish,
            "gap": x.gap - x.r + x.wish,
        }

    model = jd.Model(
        variables="level cycle wish r gap",
        shocks={"u": 0.3, "v": 0.5},
        equations=equations,
        measurement=lambda p, x, e: {"seen_level": x.level, "seen_cycle": x.cycle},
        diffuse_start=True,
    )
    return model.with_constraint("floor", lambda p, x, e: {"r": x.r}, binds=binds)


def test_what_a_wandering_constraint_moves_has_no_long_run_moments():
    choice = {"series": ["cycle", "gap"], "periods": 1000}
    found = jd.moments(wandering(), {}, **choice)
    assert_allclose(found.variance, [0.25 / (1 - RHO**2), np.nan])
    assert np.isnan(found.binds).all()
    shares = jd.variance_decomposition(wandering(), {}, [2, math.inf], **choice).variables
    assert np.isnan(shares).all(axis=2).tolist() == [[False, False], [False, True]]
    of_cycle = wandering(lambda p, x, e: x.wish < x.level)
    assert jd.moments(of_cycle, {}, **choice).binds.item() == pytest.approx(0.5)


def test_shocks_act_at_the_level_at_which_a_unit_root_starts():
    u = np.array([0.0, -1.0, -1.5, -3.0, 2.0])
    v = np.array([0.0, 0.5, -1.0, 0.0, -0.5])
    level, cycle = 5 + np.cumsum(u), autoregression(v)
    found = jd.shock_decomposition(wandering(), {}, np.column_stack([level, cycle]), series="r")
    parts = found.variables[:, 0]
    assert_allclose(parts[:, 0], np.maximum(level, 0) - 5, atol=1e-9)
    assert_allclose(parts[:, 1], cycle, atol=1e-9)
    assert_allclose(parts[:, 2:4], np.tile([5, 0], (5, 1)), atol=1e-9)
    assert_allclose(parts.sum(axis=1), np.maximum(level + cycle, 0), atol=1e-9)


def test_a_constraint_sees_fat_tails():
    model = CENSORED.replace(shocks={"u": 0.25, "v": 0.0}).with_student_t("u")
    found = jd.moments(model, {"dof_u": 5.0}, periods=40_000)
    assert found.binds.item() == pytest.approx(stats.t.cdf(-2, 5), abs=0.003)
    assert found.variance[0] == pytest.approx(0.25**2 * 5 / 3)


def test_moments_at_the_bound_are_those_of_a_long_simulation():
    model = LINEAR.replace(shocks={"demand": 0.03, "cost": 0.1, "policy": 0.25}).with_lower_bound(BOUND)
    found, long = jd.moments(model, PARAMS, 1, series=SERIES), jd.simulate(5, model, PARAMS, 100_000)
    values = long.observables
    assert_allclose(found.mean, values.mean(axis=0), atol=0.01)
    assert_allclose(found.sd, values.std(axis=0), rtol=0.02)
    assert_allclose(found.autocorrelation[0], [np.corrcoef(x[1:], x[:-1])[0, 1] for x in values.T], atol=0.02)
    assert found.binds.item() == pytest.approx(long.binds.mean(), abs=0.01)
    assert found.sd[2] < 0.9 * jd.moments(model.without_constraints, PARAMS).sd[2]
    assert jd.moments(model, PARAMS, 1, series=SERIES, key=1).sd[2] != found.sd[2]


# A fall of more than about 0.8 starts a spell that outlasts the horizon.
SHORT_SIGHTED = CENSORED.replace(
    equations=lambda p, x, e: {
        "wish": x.wish - 0.9 * x.wish(-1) - e.u - e.v,
        "r": x.r - x.wish,
        "gap": x.gap - 0.9 * x.gap(+1) - x.r + x.wish,
    },
    measurement=lambda p, x, e: {"seen_wish": x.wish, "seen_v": e.v},
    constraints=(dataclasses.replace(CENSORED.constraints[0], horizon=5),),
).with_filter("inversion")


def test_moments_need_a_path_after_random_shocks():
    with pytest.raises(jd.ModelError, match=r"in a simulation with random shocks.*has moments only if"):
        jd.moments(SHORT_SIGHTED, {}, periods=400)


INVERTED = BOUNDED.with_filter("inversion")


def test_each_shock_acts_alone_at_the_bound():
    data = path(BOUNDED, SLUMP).to_data()
    shocks = jd.smooth(INVERTED, PARAMS, data).shocks
    found = jd.shock_decomposition(INVERTED, PARAMS, data, 4).observables
    alone = [path(BOUNDED, shocks * own, 12).observables - [0, 0, 1] for own in np.eye(3)]
    assert_allclose(found[:, :, :3], np.stack(alone, axis=2), atol=1e-9)
    assert_allclose(found.sum(axis=2), path(BOUNDED, shocks, 12).observables, atol=1e-9)
    assert abs(found[:, :, -1]).max() > 0.05


@pytest.mark.parametrize("key", [None, 3])
def test_parts_add_up_with_trends_conditions_and_draws(key):
    model = LINEAR.replace(observation_trends={"output": 0.1}, presample=2).with_lower_bound(BOUND)
    data, conditions = path(model, SLUMP).to_data(), {"output": [0.4]}
    parts = jd.shock_decomposition(model, PARAMS, data, 3, conditions=conditions, key=key).observables
    assert_allclose(parts.sum(axis=2)[:6], data.values[2:], atol=1e-8)
    assert parts[6, 0].sum() == pytest.approx(0.4)
    assert_allclose(parts[:, 0, -2], 0.1 * np.arange(3, 12), atol=1e-12)
    if key is None:
        forecast = jd.forecast(model, PARAMS, data, 3, conditions=conditions)
        assert_allclose(parts.sum(axis=2)[6:], forecast.observables, atol=1e-8)


def test_shocks_that_alone_leave_no_path_are_named():
    data = np.array([[-0.6, 2.4], [-0.54, 0.0]])
    with pytest.warns(jd.JaxdsgeWarning, match="no path under u alone"):
        found = jd.shock_decomposition(SHORT_SIGHTED, {}, data, series="r")
    assert found.of_first_order.tolist() == [1, 0, 0, 0, 0]
    assert_allclose(found.variables[:, 0], [[-3, 2.4, 0, 0, 0.1], [-2.7, 2.16, 0, 0, 0.04]], atol=1e-12)
    assert "u: without constraints" in jd.plot.shock_decomposition(found).get_suptitle()
    grouped = jd.shock_decomposition(SHORT_SIGHTED, {}, data, groups={"both": ["u", "v"]})
    assert not grouped.of_first_order.any()
    with pytest.raises(jd.ModelError, match="Under the constraint floor, in 0, the spell outlasts"):
        jd.counterfactual(SHORT_SIGHTED, {}, data, shocks_off="v")


def test_counterfactual_at_the_bound():
    data = path(BOUNDED, SLUMP).to_data()
    shocks = np.array(jd.smooth(INVERTED, PARAMS, data).shocks)
    found = jd.counterfactual(INVERTED, PARAMS, data, 3, shocks_off="cost", start="2000Q3")
    shocks[2:, 1] = 0
    expected = path(BOUNDED, shocks, 11)
    assert_allclose(found.observables, expected.observables, atol=1e-9)
    assert_allclose(found.duration, expected.duration)
    steeper = jd.counterfactual(INVERTED, PARAMS, data, changes={"kappa": 0.08})
    again = jd.simulate(None, BOUNDED, {"kappa": 0.08}, shocks=jd.smooth(INVERTED, PARAMS, data).shocks)
    assert_allclose(steeper.observables, again.observables, atol=1e-9)
    assert steeper.binds.sum() > 1
    with pytest.raises(jd.ModelError, match="counterfactual cannot be combined with given durations"):
        jd.counterfactual(BOUNDED.with_durations([0, 2, 1]), PARAMS, data, shocks_off="cost")


def test_a_changed_model_has_its_bound_where_the_mean_of_the_data_puts_it():
    actual, means = path(BOUNDED, SLUMP), np.array([0.0, 0.0, 1.0])
    centred = LINEAR.replace(measurement=lambda p, x, e: {"output": x.y, "inflation": x.pi, "rate": 4 * x.r})
    model = centred.with_lower_bound(BOUND).with_filter("inversion")
    data = jd.Data(actual.observables - means, SERIES, "2000Q1", means=means)
    found = jd.counterfactual(model, PARAMS, data, changes={"kappa": 0.08})
    shocks = jd.smooth(INVERTED, PARAMS, actual.to_data()).shocks
    expected = jd.simulate(None, BOUNDED, {"kappa": 0.08}, shocks=shocks)
    assert_allclose(found.observables, expected.observables, atol=1e-9)


def test_counterfactual_hands_levels_over_to_another_steady_state():
    u, v = np.random.default_rng(1).normal(size=(2, 8))
    x = 2 + autoregression(u)
    changes = {"rho": 0.3, "level": 5.0, "square": 0.1}
    found = jd.counterfactual(QUADRATIC, {"rho": RHO}, np.column_stack([x, v]), changes=changes, start=3)
    gap = autoregression(np.r_[x[2] - 5, u[3:]], 0.3)[1:]
    expected = np.column_stack([5 + gap, v[3:], gap + v[3:] + CROSS * gap * v[3:] + 0.1 * gap**2])
    assert_allclose(found.variables[3:], expected, atol=1e-9)
    assert not found.variables_difference[:3].any()


def test_a_floor_holds_in_the_parts_and_the_counterfactual_at_second_order():
    model = WIDER.replace(
        measurement=lambda p, x, e: {"output": x.y, "inflation": x.pi, "rate": jd.exp(4 * x.r)}
    )
    model = model.replace(policy_rate=jd.PolicyRate("rate", "policy", floor=0.7)).with_order(2)
    data = path(model, {"demand": [0.05, -0.1, -0.2]}).to_data()
    forecast = jd.forecast(model, PARAMS, data, 4)
    assert forecast.floor_binds.any()
    parts = jd.shock_decomposition(model, PARAMS, data, 4).observables
    assert_allclose(parts.sum(axis=2)[3:], forecast.observables, atol=1e-9)
    same = jd.counterfactual(model, PARAMS, data, 4, changes=PARAMS)
    assert_allclose(same.observables_difference, 0, atol=1e-8)
    held, free = (
        jd.counterfactual(model, PARAMS, data, 4, changes={"kappa": 0.2}, floor=floor).observables[:, 2]
        for floor in (None, False)
    )
    assert free[2] + 0.05 < data.values[2, 2] == pytest.approx(held[2])  # it was in fact below the floor
    assert free[3] < 0.65 and held[3] == pytest.approx(0.7)


def test_a_change_of_nothing_makes_no_difference_under_particles():
    model = QUADRATIC.replace(measurement_errors={"seen_x": 0.5, "seen_z": 0.5})
    model, params = model.with_filter("particle", particles=100), {"rho": RHO}
    data = jd.simulate(0, model, params, 8).to_data()
    assert_allclose(
        jd.counterfactual(model, params, data, 2, changes=params).variables_difference, 0, atol=1e-12
    )
    parts = jd.shock_decomposition(model, params, data).variables
    assert_allclose(parts.sum(axis=2), jd.smooth(model, params, data).variables, atol=1e-12)


def test_a_changed_model_needs_no_stationary_start():
    model, data = QUADRATIC.with_order(1), np.array([[3.0, 0], [2.6, 0], [2.36, 0]])
    found = jd.counterfactual(model, {"rho": RHO}, data, changes={"rho": 1.0}, start=1)
    assert_allclose(found.observables[:, 0], 3)


@pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
@pytest.mark.parametrize("is_bounded", [False, True])
def test_a_known_path_counts_towards_its_own_shock(is_bounded):
    model = jd.load_mod(Path(__file__).parents[1] / "files" / "levels" / "announced_tax.mod")
    model, data = model.replace(measurement=lambda p, x, e: {"output": x.y}), np.array([[0.3], [1.0]])
    if is_bounded:
        model = model.replace(
            equations=lambda p, x, e: {"y": x.y - 0.5 * x.y(+1) - e.tau - x.z, "z": x.z - 0.5 * x.z(-1) - e.e}
        )
        model = model.with_constraint("cap", lambda p, x, e: {"y": x.y - 9}, binds=lambda p, x, e: x.y > 9)
    of_tax = [0, 0, 0.375, 0.75, 1.5]
    parts = jd.shock_decomposition(model, {}, data, 3).to_pandas("observables")["output"]
    assert_allclose(parts["tau"], of_tax, atol=1e-10)
    assert_allclose(parts.sum(axis=1)[2:], jd.forecast(model, {}, data, 3).observables[:, 0], atol=1e-10)
    for start in 0, 3:
        found = jd.counterfactual(model, {}, data, 3, shocks_off="tau", start=start)
        assert_allclose(-found.observables_difference[:, 0], of_tax * (np.arange(5) >= start), atol=1e-10)


def with_more(p, x, e):
    return keynesian(p, x, e) | {
        "price": x.price - (x.price(-1) + x.pi),
        "still": x.still - 3,
        "curved": x.curved - jd.exp(x.y),
    }


WIDER = LINEAR.replace(
    variables="y pi r d price still curved",
    equations=with_more,
    steady_state=lambda p: dict.fromkeys(["y", "pi", "r", "d", "price"], 0.0) | {"still": 3.0, "curved": 1.0},
    correlations={("demand", "cost"): 0.3},
)
NEVER = WIDER.with_lower_bound(jd.PolicyRate("rate", "policy", floor=-50.0))


@pytest.mark.parametrize("model", [NEVER, WIDER.with_order(2), WIDER.with_order(3)], ids=["slack", "2", "3"])
def test_what_is_linear_keeps_its_numbers(model):
    """With a unit root, and a series that does not move."""
    series, data = ["y", "r", "price", "still"], path(LINEAR, SLUMP).to_data()
    few = {"series": series, "periods": 400}
    for choice in {}, {"hp_filter": 1600}:
        found, expected = (jd.moments(each, PARAMS, **few, **choice) for each in (model, WIDER))
        for name in expected.axes:
            assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-10, err_msg=name)
        found, expected = (
            jd.variance_decomposition(each, PARAMS, **few, **choice) for each in (model, WIDER)
        )
        assert_allclose(found.variables[..., :-1], expected.variables, atol=1e-10)
        assert_allclose(found.variables[..., -1], 0 * expected.variables[..., 0], atol=1e-10)
    model, series = model.with_filter("inversion"), series[:2]
    shocks = jd.smooth(model, PARAMS, data).shocks
    found = jd.shock_decomposition(model, PARAMS, data, 2, series=series).variables
    alone = [path(WIDER, shocks * own, 10).variables[:, [0, 2]] for own in np.eye(3)]
    assert_allclose(found, np.pad(np.stack(alone, axis=2), ((0, 0), (0, 0), (0, 3))), atol=1e-10)


def test_a_product_of_a_unit_root_has_no_filtered_moments():
    model = WIDER.replace(
        equations=lambda p, x, e: with_more(p, x, e) | {"curved": x.curved - jd.exp(x.price)}
    )
    found = jd.moments(model, PARAMS, order=2, hp_filter=1600, series=["price", "curved"], periods=400)
    assert np.isnan(found.sd).tolist() == [False, True]


def results(params, model, data, **options):
    return (
        jd.moments(model, params, periods=400, hp_filter=100, **options).sd,
        jd.variance_decomposition(model, params, [2, math.inf], periods=400, **options).variables,
        jd.shock_decomposition(model, params, data, 2, **options).variables,
        jd.counterfactual(
            model,
            params,
            data,
            2,
            changes={name: 1.2 * value for name, value in model.default_params().items()},
            shock_uncertainty=False,
            **options,
        ).variables,
    )


CASES = {
    "bounded": (BOUNDED, path(BOUNDED, SLUMP).to_data()),
    "quadratic": (QUADRATIC, np.array([[3.0, 0.2], [1.5, -0.7], [2.2, 0.4]])),
}


@pytest.mark.parametrize("case", CASES)
def test_a_posterior_gives_the_mean_over_its_draws(case):
    model, data = CASES[case]
    ((name, value),) = model.default_params().items()
    posterior = jd.Posterior(model, {name: np.array([[value, 0.9 * value]])}, np.zeros((1, 2)))
    each = [results({name: own}, model, data) for own in (value, 0.9 * value)]
    for found, first, second in zip(results(posterior, model, data), *each, strict=True):
        assert_allclose(found, (first + second) / 2, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_compiled_results_and_their_derivatives(case):
    model, data = CASES[case]
    ((name, value),) = model.default_params().items()

    def numbers(value):
        return sum((each**2).sum() for each in results({name: value}, model, data))

    found, slope = jax.jit(jax.value_and_grad(numbers))(value)
    assert found == pytest.approx(numbers(value), rel=1e-9)
    assert slope == pytest.approx((numbers(value + 1e-6) - numbers(value - 1e-6)) / 2e-6, rel=1e-5)


def test_figures_and_commands_show_the_interaction(tmp_path, capsys):
    parts = jd.shock_decomposition(BOUNDED, PARAMS, CASES["bounded"][1])
    (axes,) = jd.plot.shock_decomposition(parts, "rate").axes
    assert {"interaction", "deterministic trend"} <= set(labels := axes.get_legend_handles_labels()[1])
    assert "trend" not in labels
    assert_allclose(axes.lines[0].get_ydata(), parts.observables[:, 2].sum(axis=1) - 1)
    shares = jd.variance_decomposition(CENSORED, {}, math.inf, periods=4000)
    (axes,) = jd.plot.variance_decomposition(shares, "r").axes
    assert axes.get_ylim()[0] == pytest.approx(100 * shares.variables[0, 1, -1])
    (file := tmp_path / "cap.mod").write_text(
        "var w r; varexo u v; model; w = u + v; [name='r', relax='cap'] r = w; [name='r', bind='cap'] r = 1;"
        "end; occbin_constraints; name 'cap'; bind w > 1; end; shocks; var u = 1; var v = 1; end;"
    )
    assert main(["moments", str(file), "--periods", "400", "--format", "none", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "interaction" in printed and "cap binds in 2" in printed and "with simulation" in printed
