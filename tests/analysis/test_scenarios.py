import json
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxdsge as jd
from tests.analysis.scenario_models import DATA, MODEL, PARAMS, perfect_foresight

FILES = Path(__file__).parents[1] / "files" / "scenarios"
HORIZON = 10


def forecast(**scenario):
    return jd.forecast(MODEL, PARAMS, DATA, HORIZON, **scenario)


@pytest.fixture(scope="module")
def free():
    return forecast()


@pytest.fixture(scope="module")
def state():
    return jd.smooth(MODEL, PARAMS, DATA).to_pandas("variables").iloc[-1]


def by_responses(series, periods):
    """(condition, period, shock): the effect of a shock of one standard deviation."""
    responses = np.asarray(jd.impulse_responses(MODEL, PARAMS, HORIZON).observables[:, series])
    return np.array([[responses[t - s] * (t >= s) for s in range(periods)] for t in range(periods)])


def test_chosen_shocks_meet_conditions_at_least_cost(free):
    found = forecast(conditions={"rate": [3.0, None, 1.0]}, using=["policy", "cost"])
    matrix = by_responses(2, 3)[[0, 2]][:, :, 1:].reshape(2, -1)
    shocks = np.linalg.pinv(matrix) @ (np.array([3.0, 1.0]) - free.observables[[0, 2], 2])
    np.testing.assert_allclose(found.standardised_shocks[:3, 1:].ravel(), shocks, atol=1e-10)
    assert not found.shocks[:, 0].any() and not found.shocks[3:].any()
    np.testing.assert_allclose(found.observables_baseline, free.observables, atol=1e-12)
    np.testing.assert_allclose(found.variables_history, free.variables_history, atol=1e-12)
    expected = np.linalg.norm(shocks), stats.chi2.sf(shocks @ shocks, 2), abs(shocks).max()
    np.testing.assert_allclose(found.implausibility, expected, rtol=1e-9)
    assert len(jd.plot.needed_shocks(found).axes) == 2


def test_ranges_take_the_smallest_shocks_that_reach_them(free):
    base = np.asarray(free.observables[:3, 2])
    low, high = base + np.array([0.5, -3, -np.inf]), base + np.array([0.9, 3, -0.4])
    ranges = {"rate": [jd.Between(low[0], high[0]), jd.Between(low[1], high[1]), jd.Between(None, high[2])]}
    matrix = by_responses(2, 3)[:, :, 2]
    best = optimize.lsq_linear(np.linalg.inv(matrix), np.zeros(3), (low - base, high - base), "bvls").x
    np.testing.assert_allclose(
        forecast(conditions=ranges, using="policy").observables[:3, 2], base + best, atol=1e-9
    )


def test_draws_within_a_range_are_truncated_normal(free):
    base, sd = float(free.observables[0, 2]), np.linalg.norm(by_responses(2, 1))
    found = forecast(conditions={"rate": [jd.Between(base + sd, base + 2 * sd)]}, draws=400, keep_draws=True)
    assert (
        stats.kstest((found.observables_draws[:, 0, 2] - base) / sd, stats.truncnorm(1, 2).cdf).pvalue > 0.01
    )


def test_given_and_announced_shocks(state):
    given = {"policy": [0, 0, 0, -0.2]}
    surprising = jd.simulate(None, MODEL, PARAMS, HORIZON, shocks=given, initial=state)
    np.testing.assert_allclose(forecast(shocks=given).observables, surprising.observables, atol=1e-10)
    announced, expected = forecast(shocks=given, announced=True), perfect_foresight(state, policy={3: -0.2})
    np.testing.assert_allclose(announced.variables, expected[:HORIZON], atol=1e-10)
    long = [expected[t + 1 : t + 7, 2].mean() for t in range(HORIZON)]
    np.testing.assert_allclose(announced.pseudo_observables[:, 0], long, atol=1e-10)


def test_a_rate_held_by_announced_shocks_is_one_held_by_policy(state):
    expected = perfect_foresight(state, held=dict.fromkeys(range(4), -0.1))[:HORIZON]
    by_shocks = forecast(conditions={"rate": [1.6] * 4}, using="policy", announced=True)
    by_policy = forecast(policy=jd.Policy(hold=1.6, periods=4))
    for found in (by_shocks, by_policy):
        np.testing.assert_allclose(found.variables, expected, atol=1e-9)
    np.testing.assert_allclose(by_shocks.pseudo_observables, by_policy.pseudo_observables, atol=1e-9)


def test_announced_shocks_under_a_policy_are_those_of_the_changed_model(state):
    scenario = {"conditions": {"long": [0.2, None, 0.1]}, "using": {"policy": [2, 5]}, "announced": True}
    found = forecast(policy=jd.Policy(parameters={"phi": 3.0}), **scenario)
    expected = jd.forecast(MODEL, PARAMS | {"phi": 3.0}, None, HORIZON, initial=state, **scenario)
    np.testing.assert_allclose(found.pseudo_observables[[0, 2], 0], [0.2, 0.1], atol=1e-12)
    for name in ("variables", "pseudo_observables", "shocks"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-9)


def test_policies_that_start_later(free, state):
    later = {"hold": 1.6, "periods": 3, "start": "2015Q3"}
    announced, unforeseen = (forecast(policy=jd.Policy(**later, announced=known)) for known in (True, False))
    np.testing.assert_allclose(
        announced.variables,
        perfect_foresight(state, held=dict.fromkeys((2, 3, 4), -0.1))[:HORIZON],
        atol=1e-9,
    )
    np.testing.assert_allclose(unforeseen.variables[:2], free.variables[:2], atol=1e-10)
    after = perfect_foresight(unforeseen.to_pandas("variables").iloc[1], held=dict.fromkeys((0, 1, 2), -0.1))
    np.testing.assert_allclose(unforeseen.variables[2:], after[: HORIZON - 2], atol=1e-9)


@pytest.mark.slow
def test_a_lasting_policy_and_its_credibility(state):
    def under(belief):
        return forecast(policy=jd.Policy(parameters={"phi": 3.0}, credibility=belief)).variables

    expected = jd.simulate(None, MODEL, PARAMS | {"phi": 3.0}, shocks=np.zeros((HORIZON, 3)), initial=state)
    np.testing.assert_allclose(under(1.0), expected.variables, atol=1e-10)
    y, pi, r, d = np.asarray(under(0.7)).T
    usual = np.asarray(under(0.7)) @ jd.solve(MODEL, PARAMS).transition[:4, :4].T
    next_y, next_pi = 0.7 * y[1:] + 0.3 * usual[:-1, 0], 0.7 * pi[1:] + 0.3 * usual[:-1, 1]
    np.testing.assert_allclose(y[:-1], next_y - 0.5 * (r[:-1] - next_pi) + d[:-1], atol=1e-10)
    np.testing.assert_allclose(r[1:], 0.6 * r[:-1] + 0.4 * (3 * pi[1:] + 0.3 * y[1:]), atol=1e-10)
    slope = jax.jit(jax.grad(lambda belief: under(belief)[0, 0]))(0.7)
    assert slope == pytest.approx(float((under(0.7 + 1e-6) - under(0.7 - 1e-6))[0, 0]) / 2e-6, rel=1e-5)


def test_average_inflation_targeting_remembers_history():
    def rule(p, x, e):
        return {"gap": x.gap - (0.9 * x.gap(-1) + x.pi), "rule": x.r - (0.3 * x.gap + 0.5 * x.pi(-3) + x.pi)}

    found = forecast(policy=jd.Policy(equations=rule, variables="gap"))
    x = np.concatenate([found.variables_history, found.variables])[-HORIZON - 3 :]
    np.testing.assert_allclose(x[1:, 4], 0.9 * x[:-1, 4] + x[1:, 1], atol=1e-10)
    np.testing.assert_allclose(x[3:, 2], 0.3 * x[3:, 4] + 0.5 * x[:-3, 1] + x[3:, 1], atol=1e-10)
    assert abs(x[2, 4]) > 0.05


def test_a_new_policy_reads_the_values_around_its_function_anew():
    chosen = {}

    def rule(p, x, e):
        return {"gap": x.gap - (chosen["memory"] * x.gap(-1) + x.pi), "rule": x.r - chosen["weight"] * x.gap}

    for memory, weight in ((0.5, 1.5), (0.8, 2.5)):
        chosen.update(memory=memory, weight=weight)
        _, pi, r, _, gap = forecast(policy=jd.Policy(equations=rule, variables="gap")).variables.T
        np.testing.assert_allclose(r, weight * gap, atol=1e-10)
        np.testing.assert_allclose(gap[1:], memory * gap[:-1] + pi[1:], atol=1e-10)


def test_a_regime_that_is_foreseen(state):
    model = MODEL.with_regime("2015Q4", phi=3.0).with_announcement("2015Q1")
    found = jd.forecast(model, model.default_params(), DATA, HORIZON)
    expected = forecast(policy=jd.Policy(parameters={"phi": 3.0}, start="2015Q4", announced=True))
    np.testing.assert_allclose(found.observables, expected.observables, atol=1e-10)
    np.testing.assert_allclose(found.pseudo_observables, expected.pseudo_observables, atol=1e-10)
    # Data that follow the foreseen path hold no surprise, in the likelihood's own smaller system too.
    whole = jd.Data(np.concatenate([DATA.values, found.observables]), DATA.observables, DATA.start)
    sds = np.asarray(jd.forecast_errors(model, model.default_params(), whole).standardised_errors[-HORIZON:])
    np.testing.assert_allclose(sds, 0, atol=1e-7)
    unforeseen = MODEL.with_regime("2015Q4", phi=3.0)
    gain = jd.log_likelihood(model, model.default_params(), whole) - jd.log_likelihood(
        unforeseen, model.default_params(), whole
    )
    assert 0 < abs(gain) < 5


@pytest.mark.parametrize("name", ["conditional", "foresight"])
def test_against_dynare(name):
    theirs = json.loads((FILES / "dynare.json").read_text())
    with warnings.catch_warnings(action="ignore"):
        model = jd.load_mod(FILES / "scenario.mod")
    scenario = (
        {"conditions": "file"}
        if name == "conditional"
        else {"shocks": theirs["announced"], "announced": True}
    )
    np.testing.assert_allclose(
        jd.forecast(model, {}, None, 12, deviations=True, **scenario).variables, theirs[name], atol=1e-9
    )


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"conditions": {"rate": [1]}, "using": "polcy"}, "Did you mean 'policy'"),
        ({"conditions": {"rat": [1]}, "using": "policy"}, "Did you mean 'rate'"),
        ({"conditions": {"d": [1]}, "using": "policy"}, "condition on d in 2015Q1 cannot be met by policy"),
        ({"conditions": {"rate": [1], "output": [1]}, "using": "policy"}, "on rate in 2015Q1 cannot be met"),
        ({"conditions": {"rate": [jd.Between(2, 1)]}}, "no range"),
        ({"using": "policy"}, "Give conditions"),
        ({"policy": jd.Policy(equations=lambda p, x, e: {"rul": x.r})}, "Unknown equation 'rul'"),
        ({"policy": jd.Policy(hold=1.0)}, r"policy \(the rate held at 1.0\) leaves the model indeterminate"),
        ({"policy": jd.Policy(hold=-1.0, periods=2), "floor": 0.0, "foreseen": True}, "cannot be held at -1"),
    ],
)
def test_errors_name_the_cause(scenario, words):
    with pytest.raises(jd.JaxdsgeError, match=words):
        forecast(**scenario)
