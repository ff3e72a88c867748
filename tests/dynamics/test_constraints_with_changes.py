"""Constraints when agents know of shocks, policies or parameters to come, against stacked systems."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxdsge as jd
from jaxdsge.dynamics.future import future_under
from jaxdsge.dynamics.kinds import dynamics_of
from jaxdsge.dynamics.sample import Sample
from jaxdsge.filters.simulation import Disturbances
from jaxdsge.model.policies import prepared
from tests.analysis import scenario_models
from tests.dynamics.bounded_foresight import (
    MODEL,
    SHOCKS,
    SLACK,
    at_rest,
    expected_path,
    residuals,
    stacked_paths,
)

SURPRISES = np.random.default_rng(0).normal(size=(10, 3)) * 0.02 - np.eye(10, 3, -1) * [0.5, 0, 0]
ANNOUNCED = np.zeros((7, 3))
ANNOUNCED[[0, 3, 6], [2, 0, 1]] = 0.05, -0.12, -0.05
ROWS, LONG, VARIABLES = np.arange(9), slice(3, 4), slice(4, 9)
HOLD = {"equations": lambda p, x, e: {"rule": x.shadow - 0.2}}
# Each with what agents expect in period t, and in those after it.
POLICIES = {
    "none": (None, lambda t: [{}]),
    "for good": (
        jd.Policy(parameters={"phi": 2.5, "neutral": 0.35}),
        lambda t: [{"phi": 2.5, "neutral": 0.35}],
    ),
    "unforeseen": (
        jd.Policy(parameters={"floor": -0.1}, start=3, periods=2),
        lambda t: [{"floor": -0.1}] * (4 - t) * (t >= 2) + [{}],
    ),
    "announced later": (
        jd.Policy(parameters={"neutral": 0.15}, start=6, announced=3),
        lambda t: [{}] * (5 - t) + [{"neutral": 0.15}] * (t >= 2),
    ),
    "held past the horizon": (
        jd.Policy(**HOLD, start=9, periods=4, announced=True),
        lambda t: ([{}] * 8 + [{"held": 0.2}] * 4 + [{}])[t:],
    ),
}


def under(model, policy, periods=10, vector=None):
    model, replacement = (model, None) if policy is None else prepared(model, policy)
    sample, dates = Sample.without_data(model, periods), pd.RangeIndex(1, periods + 1, name="period")
    vector = model.to_vector(model.default_params()) if vector is None else vector
    future = future_under(sample, dates, policy, replacement)
    return dynamics_of(sample, vector).under(future(vector))


def from_rest(dynamics, surprises, announced=None):
    shocks = surprises if announced is None else surprises + np.pad(announced, ((0, 3), (0, 0)))
    return Disturbances(np.zeros(dynamics.system.sizes[1]), shocks)


@pytest.mark.parametrize("announced", [None, ANNOUNCED], ids=["surprises", "announced"])
@pytest.mark.parametrize("name", POLICIES)
def test_paths_are_those_of_stacked_systems(name, announced):
    (policy, outlook), known = POLICIES[name], () if announced is None else announced
    dynamics = under(MODEL, policy)
    paths = dynamics.knowing(announced).simulate(ROWS, from_rest(dynamics, SURPRISES, announced))
    variables, long, durations = stacked_paths(SURPRISES, outlook, known)
    assert paths.status == 0 and durations.max() > 1
    assert_allclose(paths.series[:, VARIABLES], variables, atol=1e-9)
    assert_allclose(paths.series[:, LONG], long, atol=1e-9)
    assert_array_equal(paths.spells["duration"], durations)


def doubted(credibility, **timing):
    return jd.Policy(**HOLD, periods=3, credibility=credibility, **timing)


@pytest.mark.parametrize(("belief", "announced"), [(0.7, None), (0.7, ANNOUNCED), (0.0, None)])
def test_doubters_expect_the_spells_that_would_follow_if_the_policy_were_dropped(belief, announced):
    """Without surprises after the first, the path is the one that agents expect if the policy goes on."""
    dynamics = under(MODEL, doubted(belief, start=2, announced=True), 14)
    shocks = np.eye(14, 3) * [-0.8, 0, 0] + (0 if announced is None else np.pad(announced, ((0, 7), (0, 0))))
    paths = dynamics.knowing(announced).simulate(ROWS, from_rest(dynamics, shocks))
    path = paths.series[:, VARIABLES]
    branches, binds = zip(*(expected_path(each, np.zeros((1, 3)), [{}]) for each in path[:12]), strict=True)
    assert paths.status == 0 and binds[0].any() and binds[2].any() and paths.spells["binds"].any()

    def expected(t, lead):
        dropped = sum(belief**k * (1 - belief) * branches[t + k][lead - 1 - k] for k in range(lead))
        return belief**lead * path[t + lead] + dropped

    for t, before in enumerate([at_rest(), *path[:8]]):
        changes = {"held": 0.2} if 1 <= t <= 3 else {}
        assert_allclose(residuals(before, path[t], expected(t, 1), shocks[t], **changes), 0, atol=1e-9)
        assert_allclose(paths.series[t, LONG], 1.8 * (expected(t, 1) + expected(t, 4))[4], atol=1e-9)


def test_doubts_that_cannot_matter_change_nothing():
    def paths(model, policy):
        dynamics = under(model, policy)
        found = dynamics.simulate(ROWS, from_rest(dynamics, SURPRISES))
        return np.hstack([found.series, *found.spells.values()])

    idle, late = jd.Policy(parameters={"phi": 1.8}, periods=3, credibility=0.5), {"start": 4, "announced": 3}
    assert_allclose(paths(MODEL, idle), paths(MODEL, None), atol=1e-11)
    assert_allclose(*(paths(MODEL, doubted(belief, **late)) for belief in (1 - 1e-13, 1.0)), atol=1e-10)
    far = (model.with_parameters({"floor": -50.0}) for model in (MODEL, SLACK))
    assert_allclose(*(paths(model, doubted(0.6, **late))[:, :9] for model in far), atol=1e-11)


@pytest.mark.parametrize(
    "policy",
    [None, POLICIES["announced later"][0], POLICIES["held past the horizon"][0], doubted(0.7, start=3)],
    ids=["none", "announced later", "held", "doubted"],
)
def test_the_linearised_dynamics_has_the_same_path_and_slopes(policy):
    dynamics = under(MODEL, policy)
    disturbances, is_announced = from_rest(dynamics, SURPRISES, ANNOUNCED), np.array([True, False, True])
    linear = dynamics.linearised(disturbances, ANNOUNCED)

    def path(own, change):
        shocks = disturbances.shocks + np.pad(change, ((0, 3), (0, 0)))
        informed = own.knowing(ANNOUNCED + change * is_announced)
        return informed.simulate(ROWS, disturbances._replace(shocks=shocks)).series

    impulses = np.random.default_rng(1).normal(size=(7, 3, 2))
    usual, slopes = path(dynamics, 0 * ANNOUNCED), linear.slopes(ROWS, impulses, is_announced)
    assert_allclose(path(linear, 0 * ANNOUNCED), usual, atol=1e-11)
    for case in range(2):
        moved = path(dynamics, 1e-6 * impulses[:, :, case])
        assert_allclose(slopes[:, :, case], (moved - usual)[:7] / 1e-6, atol=1e-7)


def test_a_floor_that_never_binds_leaves_the_linear_paths():
    policy, far = POLICIES["held past the horizon"][0], {"floor": -50.0}
    both = [under(model.with_parameters(far), policy).knowing(ANNOUNCED) for model in (MODEL, SLACK)]
    found, expected = (each.simulate(ROWS, from_rest(each, SURPRISES, ANNOUNCED)).series for each in both)
    assert_allclose(found, expected, atol=1e-12)


def test_a_policys_rule_sets_the_shadow_rate_of_a_lower_bound():
    def rule(p, x, e):
        return {"rule": x.r - (0.3 * x.r(-1) + 1.5 * x.pi + 0.4 * x.y)}

    def paths(model, policy):
        dynamics = under(model, policy)
        found = dynamics.simulate(np.arange(3), from_rest(dynamics, 2 * SURPRISES))
        assert found.status == 0 and found.spells["binds"].any()
        return found.series

    small = scenario_models.MODEL
    rewritten = small.replace(equations=lambda p, x, e: scenario_models.equations(p, x, e) | rule(p, x, e))
    expected, bounded = paths(rewritten.with_lower_bound(0.5, rule="rule"), None), small.with_lower_bound(0.5)
    assert_allclose(paths(bounded, jd.Policy(equations=rule)), expected, atol=1e-11)
    rate = paths(bounded, jd.Policy(hold=0.6, periods=2))[:, 2]
    assert_allclose(rate[:3], [0.6, 0.6, 0.5], atol=1e-11)


@pytest.mark.parametrize(
    ("model", "policy", "words"),
    [
        (None, jd.Policy(hold=0.4, periods=2), "below its floor of 0.5"),
        (None, jd.Policy(equations=lambda p, x, e: {"rule": x.pi}), "x.r_shadow - x.r - gap"),
        (MODEL, jd.Policy(equations=lambda p, x, e: {"rate": x.r - x.pi}), "and so does a constraint"),
        (MODEL, jd.Policy(parameters={"phi": 2.0}, credibility=0.5), "Let the policy end"),
    ],
)
def test_policies_that_leave_the_spells_undefined_are_refused(model, policy, words):
    with pytest.raises(jd.ModelError, match=words):
        under(model or scenario_models.MODEL.with_lower_bound(0.5), policy)


def test_shocks_known_beyond_the_horizon_count():
    sample = Sample.without_data(MODEL, 3).replace(known_shocks=2 * ANNOUNCED)
    dynamics = dynamics_of(sample, MODEL.to_vector(MODEL.default_params()))
    paths = dynamics.simulate(ROWS, from_rest(dynamics, SURPRISES[:3] / 2))
    variables, long, durations = stacked_paths(SURPRISES[:3] / 2, announced=2 * ANNOUNCED)
    assert durations.any()
    assert_allclose(paths.series[:, 3:], np.hstack([long, variables]), atol=1e-9)


# The neutral rate falls without warning. Then a lower floor and another rule are announced.
FIRST, SECOND = {"neutral": 0.18}, {"neutral": 0.18, "floor": -0.05, "phi": 2.2}


def with_regimes(model, first=FIRST, second=SECOND):
    later = {name: value for name, value in second.items() if name not in first}
    return model.with_regime("2000Q4", first).with_regime("2002Q1", later).with_announcement("2001Q2")


def known_regimes(t):
    return [{}] if t < 3 else [FIRST] if t < 5 else [FIRST] * (8 - t) + [SECOND]


def simulated(model, surprises):
    return jd.simulate(None, model, model.default_params(), shocks=surprises, start="2000Q1")


LATE = SURPRISES - np.eye(10, 3, -5) * [0.3, 0, 0]


@pytest.mark.parametrize("periods", [10, 7], ids=["whole", "ends before the change"])
def test_simulations_follow_regimes(periods):
    found = simulated(with_regimes(MODEL), LATE[:periods])
    variables, long, durations = stacked_paths(LATE[:periods], known_regimes)
    assert durations[5] > 3  # a spell that is expected to go on into the next regime
    assert_allclose(found.variables, variables, atol=1e-9)
    assert_allclose(found.pseudo_observables, long, atol=1e-9)
    assert_array_equal(found.duration, durations)


@pytest.mark.parametrize("periods", [10, 7], ids=["whole", "ends before the change"])
def test_inversion_under_regimes_has_the_density_of_the_stacked_systems_shocks(periods):
    """The policy shock is zero at the floor, where the rate says nothing of it."""
    shocks = LATE[:periods] * [1, 1, 0]
    variables, _, durations = stacked_paths(shocks, known_regimes)
    expected, sds = 0.0, np.array([*SHOCKS.values()])
    for t, before in enumerate([at_rest(), *variables[:-1]]):
        free = np.arange(2 if durations[t, 0] else 3)
        moved = [
            expected_path(before, [shocks[t] + 1e-6 * np.eye(3)[i]], known_regimes(t))[0][0] for i in free
        ]
        jacobian = (moved - variables[t])[:, np.array([0, 1, 4])[free]] / 1e-6
        expected -= np.sum((shocks[t] / sds)[free] ** 2 / 2 + np.log(np.sqrt(2 * np.pi) * sds[free]))
        expected -= np.linalg.slogdet(jacobian)[1]
    model = with_regimes(MODEL).with_filter("inversion")
    data, params = jd.Data(variables[:, [0, 1, 4]], model.observables, "2000Q1"), model.default_params()
    assert_allclose(jd.log_likelihood(model, params, data), expected, rtol=1e-7)
    history = jd.smooth(model, params, data)
    assert_allclose(history.shocks, shocks, atol=1e-8)
    assert_array_equal(history.duration, durations)


def test_a_forecast_runs_into_an_announced_regime():
    shocks, model = (
        LATE * [1, 1, 0] * (np.arange(10) < 6)[:, None],
        with_regimes(MODEL).with_filter("inversion"),
    )
    variables = stacked_paths(shocks, known_regimes)[0]
    data = jd.Data(variables[:6, [0, 1, 4]], model.observables, "2000Q1")
    assert_allclose(jd.forecast(model, model.default_params(), data, 4).variables, variables[6:], atol=1e-8)


def test_idle_regimes_and_an_idle_floor_change_nothing():
    data, changing = simulated(MODEL, LATE).to_data(), with_regimes(MODEL)
    idle = with_regimes(MODEL, {"neutral": 0.25}, {"floor": 0.0, "phi": 1.8})
    far = [
        with_regimes(model.with_parameters({"floor": -50.0}), FIRST, {"phi": 2.2}) for model in (MODEL, SLACK)
    ]
    for pair in ((idle, MODEL), far):
        assert_allclose(*(jd.log_likelihood(m, m.default_params(), data) for m in pair), rtol=1e-11)
        assert_allclose(*(jd.smooth(m, m.default_params(), data).variables for m in pair), atol=1e-10)
    assert np.isfinite(jd.log_likelihood(changing, changing.default_params(), data))


def test_a_steady_state_that_moves_takes_the_distance_to_the_bound_with_it():
    """The same equations, linearised at each regime's steady state, with a condition that is not linear."""
    nonlinear = SLACK.replace(
        steady_state=lambda p: dict(zip(SLACK.variables, [0.0, 0.0, p.neutral, 0.0, p.neutral], strict=True))
    ).with_constraint(
        "floor", lambda p, x, e: {"rate": x.r - p.floor}, binds=lambda p, x, e: jd.exp(x.shadow - p.floor) < 1
    )
    pair = with_regimes(nonlinear), with_regimes(MODEL)
    data = simulated(pair[1], LATE).to_data()
    assert_allclose(*(simulated(model, LATE).variables for model in pair), atol=1e-11)
    assert_allclose(*(jd.log_likelihood(m, m.default_params(), data) for m in pair), rtol=1e-10)
    both = [under(model, POLICIES["announced later"][0]) for model in (nonlinear, MODEL)]
    assert_allclose(*(each.simulate(ROWS, from_rest(each, SURPRISES)).series for each in both), atol=1e-11)


def test_a_files_known_path_brings_a_spell_forward(tmp_path):
    """y = max(-1, y(+1) / 2 + tau(+1)), so the floor binds a period before the tax."""
    (path := tmp_path / "tax.mod").write_text(
        """
        var y wanted; varexo e; varexo_det tau;
        model;
        wanted = y(+1) / 2 + tau(+1) + e;
        [name='y', relax='low'] y = wanted;
        [name='y', bind='low'] y = -1;
        end;
        occbin_constraints; name 'low'; bind wanted < -1; end;
        steady_state_model; y = 0; wanted = 0; end;
        shocks; var e; stderr 1; var tau; periods 4; values -3; end;
        """
    )
    found = jd.simulate(None, jd.load_mod(path), {}, 5, shocks={"e": [0.0]}, series="y")
    assert_allclose(found.variables[:, 0], [-0.25, -0.5, -1, 0, 0], atol=1e-12)


def test_the_bound_reaches_a_rate_that_is_measured_through_an_identity():
    def equations(p, x, e):
        return {
            "demand": x.y - (x.y(+1) - 0.5 * (x.r - x.pi(+1)) + x.d),
            "prices": x.pi - (0.99 * x.pi(+1) + 0.05 * x.y),
            "rule": x.r - (0.6 * x.r(-1) + 0.72 * x.pi + e.policy),
            "d": x.d - (0.75 * x.d(-1) + e.demand),
            "annual": 0.5 * x.annual - (2 * x.r + 0.5),
        }

    restated = jd.Model(
        variables="y pi r d annual",
        shocks={"demand": 0.1, "policy": 0.1},
        equations=equations,
        measurement=lambda p, x, e: {"rate": x.annual},
        policy_rate=jd.PolicyRate("rate", "policy"),
    )
    direct, slump = restated.replace(measurement=lambda p, x, e: {"rate": 4 * x.r + 1}), {"demand": [-0.8]}
    for policy in (None, jd.Policy(hold=0.1, periods=2)):
        found, expected = (
            jd.forecast(model.with_lower_bound(), {}, None, 12, shocks=slump, policy=policy)
            for model in (restated, direct)
        )
        assert found.binds.any()
        assert_allclose(found.variables, expected.variables, atol=1e-9)
        assert_allclose(found.pseudo_observables, expected.pseudo_observables, atol=1e-9)
    assert restated.with_lower_bound(rule="annual").variables[-1] == "annual_shadow"
    noisy = restated.replace(
        shocks={"demand": 0.1, "policy": 0.1, "error": 0.1},
        equations=lambda p, x, e: equations(p, x, e) | {"annual": x.annual - (4 * x.r + 1 + e.error)},
    )
    with pytest.raises(jd.ModelError, match="would change nothing else, since agents face r"):
        noisy.with_lower_bound()
    assert jd.models.smets_wouters().with_lower_bound().variables[-1] == "r_shadow"
