"""The lower bound with observed expectations, unit roots, other starts and scales.

The oracle solves a small model by its own backward recursion, and writes the whole sample as one Gaussian.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import jaxdsge as jd
from jaxdsge.arrays import random, step
from jaxdsge.estimation.latent_scales.gibbs import RandomScales
from jaxdsge.estimation.matching.replicas import Replicas

FLOOR, PERIODS = -0.3, 24
SDS = {"demand": 0.1, "cost": 0.03, "policy": 0.05, "news": 0.05, "neutral": 0.02}
NAMES = "y pi r d u n w".split()
Y, PI, R, D, U, N, W = range(7)


def model_with(root=0.9, drift=0.0, **more):
    def equations(p, x, e):
        return {
            "demand": x.y - (x.y(+1) - 0.5 * (x.r - x.pi(+1) - x.w) + x.d),
            "prices": x.pi - (0.99 * x.pi(+1) + p.kappa * x.y + x.u),
            "rule": x.r - (0.3 * x.r(-1) + 0.7 * (x.w + 1.8 * x.pi + 0.3 * x.y) + x.n(-1) + e.policy),
            "d": x.d - (0.8 * x.d(-1) + e.demand),
            "u": x.u - (0.5 * x.u(-1) + e.cost),
            "n": x.n - (0.6 * x.n(-1) + e.news),
            "w": x.w - (root * x.w(-1) + drift + e.neutral),
        }

    def measurement(p, x, e):
        expectations = {"expected": jd.ahead(x.r, 2), "long": jd.average_ahead(x.pi, 6)}
        return {"output": x.y, "inflation": x.pi, "rate": x.r, **expectations}

    return jd.Model(
        variables=NAMES,
        shocks=SDS,
        parameters=[jd.Parameter("kappa", 0.03, jd.priors.Gamma(0.04, 0.02))],
        equations=equations,
        **{"measurement": measurement, "policy_rate": jd.PolicyRate("rate", "policy", FLOOR), **more},
    )


PARAMS = {"kappa": 0.03}
SHOCKS = np.random.default_rng(0).normal(size=(PERIODS, 5)) * list(SDS.values()) / 2
SHOCKS[8, 0] = -0.6


def rule_before(later, binds, root, drift):
    """x = rule [1; x(-1); shocks], where `later` gives tomorrow's x."""
    now, lead, given = np.eye(7), np.zeros((7, 7)), np.zeros((7, 13))
    now[Y, [R, W, D]], lead[Y, [Y, PI]] = [0.5, -0.5, -1], [1, 0.5]
    now[PI, [Y, U]], lead[PI, PI] = [-0.03, -1], 0.99
    given[[D, U, N, W], [1 + D, 1 + U, 1 + N, 1 + W]] = 0.8, 0.5, 0.6, root
    given[[D, U, N, W], [8, 9, 11, 12]], given[W, 0] = 1, drift
    if binds:
        given[R, 0] = FLOOR
    else:
        now[R, [W, PI, Y]], given[R, [1 + R, 1 + N, 10]] = [-0.7, -1.26, -0.21], [0.3, 1, 1]
    given[:, 0] += lead @ later[:, 0]
    return np.linalg.solve(now - lead @ later[:, 1:8], given)


def rules_by_length(root, drift):
    """Of a period in which the bound is expected to last 0, 1, 2, ... periods."""
    rules = [np.zeros((7, 13))]
    for _ in range(400):
        rules = [rule_before(rules[0], False, root, drift)]
    for _ in range(PERIODS):
        rules.append(rule_before(rules[-1], True, root, drift))
    return rules


def dense_sample(durations, root=0.9, drift=0.0, is_wide=False):
    """(time, series, cause), where the causes are 1, the first variables and every period's shocks."""
    rules, causes = rules_by_length(root, drift), np.eye(8 + 5 * len(durations))
    x, rows = causes[1:8], []
    for t, length in enumerate(durations):
        if t or not is_wide:
            x = rules[length] @ np.vstack([causes[0], x, causes[8 + 5 * t : 13 + 5 * t]])
        path = [x]
        for lead in range(1, 7):
            path.append(rules[max(length - lead, 0)][:, :8] @ np.vstack([causes[0], path[-1]]))
        rows.append([x[Y], x[PI], x[R], path[2][R], np.mean(path[1:], axis=0)[PI]])
    return np.array(rows)


def dense_log_likelihood(values, durations, root=0.9, drift=0.0, wide=None, scales=1.0):
    """Under a unit root the start is diffuse, and the likelihood is conditional on the first period."""
    read = np.ones(values.shape, bool)
    read[:, 2], read[:, 3] = durations < 1, durations < 3
    read &= ~np.isnan(values)
    rows, slack = dense_sample(durations, root, drift, wide)[read], rules_by_length(root, drift)[0]
    variances, trend = np.square(list(SDS.values())), np.isin(range(7), [R, W]) * float(root == 1)
    stable = np.eye(7) - np.outer(trend, np.eye(7)[W])
    impact = stable @ slack[:, 8:]
    start = linalg.solve_discrete_lyapunov(stable @ slack[:, 1:8], impact * variances @ impact.T)
    start = wide * np.eye(7) if wide else start + np.outer(trend, trend)
    prior = linalg.block_diag(start, np.diag((variances * np.ones((len(values), 5)) * scales**2).ravel()))
    errors, cov, flat = values[read] - rows[:, 0], rows[:, 1:] @ prior @ rows[:, 1:].T, rows[:, 1:8] @ trend

    def first(count):
        own, along, spread = errors[:count], flat[:count], cov[:count, :count]
        density, weights = stats.multivariate_normal.logpdf(own, cov=spread), np.linalg.solve(spread, along)
        if root < 1:
            return density
        return density + ((weights @ own) ** 2 / (weights @ along) - np.log(weights @ along)) / 2

    return first(len(errors)) - (first(read[0].sum()) if root == 1 else 0.0)


def simulated(model, shocks=SHOCKS, **more):
    paths = jd.simulate(None, model, PARAMS, shocks=shocks, start="2000Q1", **more)
    return paths, np.array(paths.observables), np.asarray(paths.duration)[:, 0].astype(int)


LINEAR = model_with()
BOUNDED = LINEAR.with_lower_bound()
WALKING = model_with(1.0, 0.001, diffuse_start=True, presample=1).with_lower_bound()


def test_observed_expectations_follow_the_expected_spell():
    paths, values, durations = simulated(BOUNDED)
    assert list(durations[7:12]) == [0, 5, 3, 2, 0]
    causes = np.concatenate([[1], np.zeros(7), SHOCKS.ravel()])
    assert_allclose(values, dense_sample(durations) @ causes, atol=1e-10)
    expected = dense_log_likelihood(values, durations)
    for model in (BOUNDED, BOUNDED.with_durations(list(durations))):
        assert jd.log_likelihood(model, PARAMS, values) == pytest.approx(expected, abs=1e-7)
    history = jd.smooth(BOUNDED, PARAMS, values)
    assert_array_equal(history.duration, paths.duration)
    assert_allclose(history.measurement_errors, 0, atol=1e-9)


def test_an_expected_rate_at_the_floor_says_that_the_bound_will_bind():
    _, values, _ = simulated(BOUNDED)
    ahead = jd.forecast(BOUNDED, PARAMS, values[:7], 4, conditions={"expected": [FLOOR]})
    assert_allclose(ahead.observables[[0, 2], [3, 2]], FLOOR, atol=1e-6)
    with pytest.raises(jd.JaxdsgeError, match="cannot be met"):
        jd.forecast(BOUNDED, PARAMS, values[:7], 4, conditions={"expected": [FLOOR - 0.1]})


@pytest.mark.parametrize("kind", ["kalman", "inversion"])
def test_a_bound_that_never_binds_leaves_a_wandering_rate_alone(kind):
    linear = model_with(1.0, 0.001, diffuse_start=True)
    far, values = linear.with_lower_bound(-1e3).with_filter(kind), simulated(WALKING)[1][:8]
    values[:3, 2:4] = np.nan if kind == "kalman" else values[:3, 2:4]
    assert_allclose(jd.smooth(far, PARAMS, values).measurement_errors, 0, atol=1e-9)
    if kind == "kalman":
        assert_allclose(*(jd.log_likelihood(each, PARAMS, values) for each in (far, linear)), rtol=1e-10)
        own, usual = (jd.forecast(each, PARAMS, values, 4) for each in (far, linear))
        assert_allclose(own.observables, usual.observables, atol=1e-9)


@pytest.mark.parametrize("first", [0, 8])
def test_a_neutral_rate_that_is_a_random_walk_with_drift(first):
    """From row 8 on the sample opens at the floor, where the neutral rate shows in output alone."""
    paths, values, durations = simulated(WALKING)
    values, durations = values[first:], durations[first:]
    assert durations.max() > 3
    expected = dense_log_likelihood(values, durations, 1.0, 0.001)
    given = WALKING.with_durations(list(durations))
    assert jd.log_likelihood(given, PARAMS, values) == pytest.approx(expected, abs=1e-6)
    history = jd.smooth(WALKING, PARAMS, values)
    assert_array_equal(history.duration[:, 0], durations[1:])
    assert_allclose(history.variables[:, W], paths.variables[first + 1 :, W], atol=0.02)
    assert jd.log_likelihood(WALKING, PARAMS, values) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("rows", [slice(0, 12), slice(8, 20)])
def test_the_level_of_a_diffuse_rate_does_not_matter(rows):
    """The rate begins late, and until then the level zero is far below the floor."""
    values = simulated(WALKING)[1][rows]
    if rows.start == 0:
        values[:3, 2:4] = np.nan
    raised = model_with(1.0, 0.001, diffuse_start=True, presample=1).with_lower_bound(FLOOR + 50)
    own, usual = (
        jd.smooth(raised, PARAMS, values + np.array([0, 0, 50, 50, 0])),
        jd.smooth(WALKING, PARAMS, values),
    )
    assert_array_equal(own.duration, usual.duration)
    assert_allclose(own.shocks, usual.shocks, atol=1e-7)


def test_a_spell_may_last_for_ever_only_if_today_does_not_depend_on_it():
    below = {"shocks": np.zeros((3, 5)), "initial": {"w": -1.0}}
    with pytest.raises(jd.ModelError, match="a trend lies beyond the bound"):
        jd.simulate(None, WALKING, PARAMS, **below)
    # A long rate discounts the short ones, and nothing feeds back.
    model = jd.Model(
        variables="r w long",
        shocks={"e": 1.0, "v": 1.0},
        equations=lambda p, x, e: {
            "r": x.r - x.w - e.e,
            "w": x.w - x.w(-1) + 0.1 - e.v,
            "long": x.long - 0.2 * x.r - 0.8 * x.long(+1),
        },
        measurement=lambda p, x, e: {"rate": x.r},
        policy_rate=jd.PolicyRate("rate", "e", 0.0),
    ).with_lower_bound()
    paths = jd.simulate(None, model, {}, shocks=np.zeros((6, 2)), initial={"w": 0.35})
    assert_allclose(paths.variables[:, 0], [0.25, 0.15, 0.05, 0, 0, 0], atol=1e-12)
    assert_allclose(paths.variables[:, 2], [0.0804, 0.038, 0.01, 0, 0, 0], atol=1e-12)
    assert list(paths.duration[2:4, 0]) == [0, 200]


def test_a_wide_start():
    _, values, durations = simulated(BOUNDED)
    values[0, 3:], wide = np.nan, BOUNDED.replace(wide_start=10.0)
    expected = dense_log_likelihood(values, durations, wide=10.0)
    assert jd.log_likelihood(wide, PARAMS, values) == pytest.approx(expected, abs=1e-6)
    history = jd.smooth(wide, PARAMS, values)
    assert_array_equal(history.duration[:, 0], durations)
    assert_allclose(history.measurement_errors, 0, atol=1e-8)
    errors = jd.forecast_errors(wide, PARAMS, values)
    assert_allclose(errors.sd[0, :3], 10**0.5)


def test_the_bound_is_placed_by_the_mean_that_was_taken_out():
    values, means = simulated(BOUNDED)[1][:10], np.array([0, 0, 2.0, 2.0, 0])
    centred, higher = jd.Data(values, LINEAR.observables, means=means), LINEAR.with_lower_bound(FLOOR + 2)
    assert_allclose(jd.log_likelihood(higher, PARAMS, centred), jd.log_likelihood(BOUNDED, PARAMS, values))
    for model, usual, more in (
        (higher, BOUNDED, {}),
        (higher, BOUNDED, {"shocks": {"demand": [-0.1]}, "announced": True}),
        (LINEAR.replace(policy_rate=higher.policy_rate), LINEAR, {"foreseen": True}),
    ):
        own, plain = (jd.forecast(m, PARAMS, d, 4, **more) for m, d in ((model, centred), (usual, values)))
        assert own.binds.any()
        assert_allclose(own.observables, plain.observables + means, atol=1e-9)
        assert_allclose(own.pseudo_observables, plain.pseudo_observables + 2, atol=1e-9)


@pytest.mark.parametrize("kind", ["no floor", "floor", "foreseen", "bound", "given floor"])
def test_a_rate_is_held_at_its_level_with_the_mean_that_was_taken_out(kind):
    values, means = simulated(BOUNDED)[1][:6], np.array([0, 0, 2.0, 2.0, 0])
    rate = jd.PolicyRate("rate", "policy", FLOOR + 2)
    model, more = {
        "no floor": (LINEAR, {"floor": False}),
        "floor": (LINEAR, {"floor": rate}),
        "foreseen": (LINEAR, {"floor": rate, "foreseen": True}),
        "bound": (LINEAR.with_lower_bound(rate), {}),
        "given floor": (LINEAR.replace(policy_rate=None), {"floor": rate}),
    }[kind]
    centred = jd.Data(values, LINEAR.observables, means=means)
    held = jd.forecast(model, PARAMS, centred, 4, policy=jd.Policy(hold=1.95, periods=2), **more)
    plain = jd.forecast(LINEAR, PARAMS, values, 4, policy=jd.Policy(hold=-0.05, periods=2), floor=False)
    assert_allclose(held.observables[:2, 2], 1.95, atol=1e-9)
    assert_allclose(held.observables, plain.observables + means, atol=1e-9)


def test_a_rate_with_an_observation_trend_cannot_be_held():
    trending = LINEAR.replace(observation_trends={"rate": 0.01})
    with pytest.raises(jd.ModelError, match="rate cannot be held, since its observation trend"):
        jd.forecast(trending, PARAMS, None, 4, policy=jd.Policy(hold=0.1, periods=2), floor=False)


def test_conditions_as_data_leave_each_draw_its_own_spells():
    values, kept = simulated(BOUNDED)[1][:10], {"key": 0, "keep_draws": True}
    free = np.asarray(jd.forecast(BOUNDED, PARAMS, values, 3, draws=400, **kept).binds_draws)
    # The neutral rate two periods on says next to nothing about the first period's spell.
    conditions = {"w": [None, None, jd.forecast(BOUNDED, PARAMS, values, 3).variables[2, W]]}
    fan = jd.forecast(BOUNDED, PARAMS, values, 3, conditions=conditions, draws=100, **kept)
    assert 0.2 < free[:, 1].mean() < 0.8
    assert_allclose(np.mean(fan.binds_draws, axis=0), free.mean(axis=0), atol=0.15)


def test_a_later_condition_ends_an_earlier_spell():
    values = simulated(BOUNDED)[1][:9]
    assert jd.forecast(BOUNDED, PARAMS, values, 5).binds[:2].all()
    ahead = jd.forecast(BOUNDED, PARAMS, values, 5, conditions={"d": [None, None, 0.3]})
    assert ahead.observables[1, 2] > FLOOR + 0.01
    start = dict(zip(NAMES, ahead.variables_history[-1], strict=False))
    again = jd.simulate(None, BOUNDED, PARAMS, 5, shocks=ahead.shocks, initial=start)
    assert_allclose(ahead.variables, again.variables, atol=1e-9)
    at_floor = jd.forecast(BOUNDED, PARAMS, values[:7], 3, conditions={"rate": [None, FLOOR]})
    assert at_floor.binds[1, 0] == 1


def test_inversion_meets_a_condition_on_a_series_that_is_not_observed():
    values, conditions = simulated(BOUNDED)[1], {"d": [np.nan, -0.5]}
    ahead = jd.forecast(BOUNDED.with_filter("inversion"), PARAMS, values[:8], 3, conditions=conditions)
    assert_allclose(ahead.variables[1, D], -0.5, atol=1e-9)
    assert ahead.binds[1, 0] and ahead.shocks[0, 0] < -0.1  # the periods before a condition help to meet it


def test_shocks_that_start_at_a_date_and_dated_scales():
    model = BOUNDED.replace(measurement_errors={"long": 0.0}).with_scale(("2001Q1", "2002Q4"), 2.0)
    model = model.replace(shock_starts={"news": "2000Q1"})
    paths, values, durations = simulated(model)
    scales = np.where((np.arange(PERIODS) >= 4) & (np.arange(PERIODS) < 12), 2.0, 1.0)[:, None]
    expected = dense_log_likelihood(values, durations, scales=scales)
    assert jd.log_likelihood(model, PARAMS, paths.to_data()) == pytest.approx(expected, abs=1e-6)


def test_series_of_a_lower_frequency():
    def yearly(name):
        return BOUNDED.replace(
            frequency="quarterly", series=[jd.Observable(name, frequency="annual", aggregation="average")]
        )

    paths, _, durations = simulated(yearly("output"))
    history = jd.smooth(yearly("output"), PARAMS, paths.to_data())
    assert_array_equal(history.binds[:, 0], durations > 0)
    assert_allclose(history.measurement_errors, 0, atol=1e-9)
    with pytest.raises(jd.ModelError, match=r"inversion filter.*mixed frequencies and the constraint"):
        jd.log_likelihood(yearly("output").with_filter("inversion"), PARAMS, paths.to_data())
    averaged = LINEAR.replace(frequency="quarterly", series=yearly("rate").series).with_lower_bound()
    paths = simulated(averaged)[0]
    assert_allclose(paths.observables[3::4, 2], simulated(BOUNDED)[1][:, 2].reshape(-1, 4).mean(axis=1))
    with pytest.raises(jd.ModelError, match="average at the floor"):
        jd.log_likelihood(averaged, PARAMS, paths.to_data())


def test_given_durations_the_scales_have_their_normal_model():
    _, values, durations = simulated(BOUNDED)
    model = BOUNDED.with_durations(list(durations)).with_student_t("demand")
    scales, data = RandomScales(model, jd.Data(values, model.observables)), np.ones((PERIODS, 5))
    data[:, 0] = np.exp(np.random.default_rng(0).normal(size=PERIODS))
    density = scales.density(np.concatenate([scales.first_state[:1], np.log(data[:, 0])]))
    expected = dense_log_likelihood(values, durations, scales=data)
    assert density.value(np.array([0.03]), "likelihood") == pytest.approx(expected, abs=1e-6)
    # Up to the spell the five series reveal the five shocks, once the start is forgotten.
    shocks = scales.shocks_given(density, np.array([0.03]), np.array([1, 2], np.uint32))[0][0]
    assert_allclose((shocks * data[:, 0] * SDS["demand"])[1:8], SHOCKS[1:8, 0], atol=1e-6)
    fan = jd.simulate(
        0, BOUNDED.with_student_t("demand"), model.default_params(), 12, draws=30, keep_draws=True
    )
    assert fan.observables_draws[:, :, 2].min() == pytest.approx(FLOOR)


def test_artificial_samples_have_the_bound_and_the_dates():
    model = BOUNDED.replace(observation_trends={"output": 0.5}).with_scale(("2001Q1", "2001Q4"), 0.0)
    replicas = Replicas(model, (0, 2), pd.Period("2000Q1"), 11, 8, 20)
    samples = step()(replicas)(np.array([0.03]), random.split(random.key(0), 40))
    assert samples[:, :, 2].min() == pytest.approx(FLOOR)
    assert_allclose(samples[:, :, 0].mean(axis=0), 0.5 * np.arange(11, 19), atol=0.2)
    # Without shocks, the rate that was expected comes about.
    assert_allclose(samples[:, 3:6, 3], samples[:, 5:8, 2], atol=1e-9)
    assert np.abs(samples[:, 1, 3] - samples[:, 3, 2]).max() > 0.05


@pytest.mark.filterwarnings("ignore::jaxdsge.errors.JaxdsgeWarning")
def test_student_t_shocks_are_estimated_by_inversion():
    paths = simulated(BOUNDED)[0]
    model, data = BOUNDED.with_filter("inversion").with_student_t("demand"), paths.to_data()
    posterior = jd.sample(0, model, data, chains=1, warmup=30, draws=40)
    assert posterior.summary().loc["kappa", "mean"] == pytest.approx(0.03, abs=0.003)
    scales = np.asarray(posterior.mean()["tail_demand"])
    assert scales.argmax() == 8 and scales[8] > 2  # the slump is six standard deviations
    assert_array_equal(jd.smooth(model, posterior, data, draws=4).binds, paths.binds)


def test_expectations_foresee_a_regime_and_a_spell():
    model = BOUNDED.with_regime("2002Q4", kappa=0.05).with_announcement("2001Q4")
    params, shocks = model.default_params(), SHOCKS * (np.arange(PERIODS) <= 8)[:, None]
    paths = jd.simulate(None, model, params, shocks=shocks, start="2000Q1")
    values = np.asarray(paths.observables)
    assert_allclose(values[8:-2, 3], values[10:, 2], atol=1e-12)
    assert_allclose(values[8, 4], values[9:15, 1].mean(), atol=1e-12)
    history = jd.smooth(model, params, paths.to_data())
    assert_array_equal(history.duration, paths.duration)
    assert_allclose(history.shocks[1:8], shocks[1:8], atol=1e-9)
    assert history.shocks[8, 0] == pytest.approx(shocks[8, 0], abs=0.05)
