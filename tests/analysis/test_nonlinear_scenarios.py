"""Conditions and floors under constraints and at higher orders."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxdsge as jd
from tests.analysis.scenario_models import DATA, MODEL, PARAMS, equations

FLOOR, SD = 1.0, np.array([0.15, 0.2, 0.1])
RATE = jd.PolicyRate("rate", "policy", FLOOR)
BOUNDED, NEVER = MODEL.with_lower_bound(FLOOR), MODEL.with_lower_bound(-100.0)
ERRORS = {"output": 0.3, "inflation": 0.2, "rate": 0.4}
SLUMP = {"d": -1.0}
KINK = (
    0.66  # the shortest shocks that bring output here in the second period leave the rate just at its bound
)
AT_REST = MODEL.replace(steady_state=lambda p: dict.fromkeys(("y", "pi", "r", "d"), 0.0))
CURVED = AT_REST.replace(
    equations=lambda p, x, e: (
        equations(p, x, e) | {"prices": x.pi - (0.99 * x.pi(+1) + 0.05 * (jd.exp(x.y) - 1) + e.cost)}
    )
)
NONLINEAR = {"bounded": BOUNDED, "second": CURVED.with_order(2), "third": CURVED.with_order(3)}


def forecast(model, data=None, horizon=6, params=PARAMS, **scenario):
    return jd.forecast(model, params, data, horizon, **scenario)


def simulated(model, shocks, initial=None):
    return jd.simulate(None, model, PARAMS, shocks=np.asarray(shocks), initial=initial)


def assert_same(found, wanted, suffix=""):
    for name in ("observables", "observables_history", "shocks"):
        assert_allclose(getattr(found, name + suffix), getattr(wanted, name + suffix), atol=1e-8)


SCENARIOS = {
    "as data": {"conditions": {"output": [0.2, None, 0.5], "y": [None, 0.1]}},
    "using": {"conditions": {"output": [0.2, 0.5]}, "using": ["demand", "cost"]},
    "ranges": {"conditions": {"output": [0.2, jd.Between(-0.5, 0.1)], "rate": [jd.Between(high=1.5)]}},
    "given": {"shocks": {"cost": [0.1, -0.2]}},
    "floored": {
        "conditions": {"inflation": [None, None, -0.6]},
        "floor": jd.PolicyRate("rate", "policy", 1.7),
    },
    "floored scenario": {"conditions": {"output": [None, -1.0]}, "using": "demand", "floor": RATE},
    "announced": {"conditions": {"rate": [1.5] * 3}, "using": "policy", "announced": True},
    "policy": {"conditions": {"output": [0.2]}, "policy": jd.Policy(parameters={"phi": 2.5}, periods=3)},
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_constraint_that_never_binds_changes_nothing(name):
    scenario, noisy = SCENARIOS[name], MODEL.replace(measurement_errors=ERRORS)
    wanted = forecast(noisy, DATA, **scenario)
    assert_same(forecast(noisy.with_lower_bound(-100.0), DATA, **scenario), wanted)
    assert "floor" not in scenario or wanted.floor_binds.any()
    if "floor" not in scenario:
        foreseen = {"floor": -100.0, "foreseen": True}
        assert_same(forecast(noisy, DATA, **scenario, **foreseen), wanted)
        drawn = scenario | {"draws": 4, "keep_draws": True}
        assert_same(forecast(noisy, DATA, **drawn, **foreseen), forecast(noisy, DATA, **drawn), "_draws")


@pytest.mark.parametrize("start", [{}, {"wide_start": 10.0}, {"diffuse_start": True}])
def test_inexact_conditions_revise_history_as_in_the_linear_model(start):
    model = (
        MODEL.replace(
            variables=(*MODEL.variables, "level"),
            equations=lambda p, x, e: equations(p, x, e) | {"level": x.level - x.level(-1) - 0.3 * e.cost},
            measurement=lambda p, x, e: {"output": x.y + x.level, "inflation": x.pi, "rate": 4 * x.r + 2},
            measurement_errors=ERRORS,
            **start,
        )
        if start
        else MODEL.replace(measurement_errors=ERRORS)
    )
    data, scenario = DATA.values[:5], {"conditions": {"output": [3.0, 2.0]}, "exact": False, "key": 3}
    found = forecast(model, data, floor=-100.0, foreseen=True, **scenario)
    wanted = forecast(model, data, **scenario)
    assert_same(found, wanted)
    assert_allclose(found.variables_history[:, :4], wanted.variables_history[:, :4], atol=1e-8)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("name", list(SCENARIOS)[:6])
def test_a_linear_model_at_a_higher_order_gives_the_linear_answer(name, order):
    scenario = SCENARIOS[name]
    assert_same(forecast(AT_REST, DATA, order=order, **scenario), forecast(AT_REST, DATA, **scenario))


@pytest.mark.parametrize("kind", NONLINEAR)
def test_the_free_forecast_meets_its_own_values(kind):
    free = forecast(NONLINEAR[kind], initial=SLUMP)
    own = {"output": free.observables[:4, 0], "rate": free.observables[:4, 2]}
    assert kind != "bounded" or free.binds[:3].all()
    for scenario in ({"conditions": own}, {"conditions": {"output": own["output"]}, "using": "policy"}):
        found = forecast(NONLINEAR[kind], initial=SLUMP, **scenario)
        assert_allclose(found.observables, free.observables, atol=1e-9)
        assert_allclose(found.shocks, 0, atol=1e-9)


def test_particles_meet_conditions_in_the_mean_and_revise_history():
    model = CURVED.replace(measurement_errors=ERRORS).with_order(2).with_filter("particle", particles=200)
    free = forecast(model, DATA.values[:8])
    assert_same(forecast(model, DATA.values[:8], conditions={"output": free.observables[:2, 0]}), free)
    higher = forecast(model, DATA.values[:8], conditions={"output": free.observables[:2, 0] + 1})
    assert_allclose(higher.observables[:2, 0], free.observables[:2, 0] + 1)
    assert higher.variables_history[-1, 3] > free.variables_history[-1, 3] + 0.01


@pytest.mark.parametrize("kind", NONLINEAR)
def test_each_draw_meets_the_conditions_and_is_a_path_of_the_model(kind):
    conditions = {"output": [-0.5, -0.5], "inflation": [None, jd.Between(-0.3, 0.0)]}
    fan = forecast(NONLINEAR[kind], initial=SLUMP, conditions=conditions, draws=40, keep_draws=True)
    paths = fan.observables_draws
    assert len(paths) == 40 and np.ptp(paths[:, 1, 1]) > 0.2
    assert_allclose(paths[:, :2, 0], -0.5, atol=1e-9)
    assert (abs(paths[:, 1, 1] + 0.15) <= 0.15 + 1e-9).all()
    for path, shocks in zip(paths[:3], fan.shocks_draws, strict=False):
        assert_allclose(simulated(NONLINEAR[kind], shocks, SLUMP).observables, path, atol=1e-9)


def test_a_conditioned_path_satisfies_the_equations_and_the_bound():
    """Nothing is a surprise after the first period, so expectations come true."""
    conditions = {"output": [-1.5, -1.5, -1.0]}
    found = forecast(BOUNDED, None, 12, conditions=conditions, using="demand", announced=True)
    (y, pi, r, d, shadow), demand = np.asarray(found.variables).T, found.shocks[:, 0]
    assert_allclose(y[:3] + 1, conditions["output"])
    assert_allclose(y[:-1], y[1:] - 0.5 * (r[:-1] - pi[1:]) + d[:-1], atol=1e-10)
    assert_allclose(pi[:-1], 0.99 * pi[1:] + 0.05 * y[:-1], atol=1e-10)
    assert_allclose(d, 0.75 * np.append(0, d[:-1]) + demand, atol=1e-10)
    assert_allclose(shadow, 0.6 * np.append(0, r[:-1]) + 0.4 * (1.8 * pi + 0.3 * y), atol=1e-10)
    assert_allclose(r, np.maximum(shadow, -0.25), atol=1e-10)
    assert found.duration[0, 0] == found.binds.sum() > 1
    assert_allclose(found.observables_baseline, np.tile([1, 0, 2], (12, 1)), atol=1e-10)


@pytest.mark.parametrize(("kind", "target"), [("bounded", KINK), ("second", 0.5)])
def test_the_shocks_are_the_shortest(kind, target):
    model, name = NONLINEAR[kind], "output" if kind == "bounded" else "pi"
    found = forecast(
        model, None, 2, initial=SLUMP, conditions={name: [None, target]}, using=["demand", "policy"]
    )
    standard, distance = np.asarray(found.standardised_shocks[:, ::2]).ravel(), found.implausibility[0]
    assert_allclose(np.linalg.norm(standard), distance)

    def value(standard):
        paths = simulated(model, np.insert(standard.reshape(2, 2), 1, 0.0, axis=1) * SD, SLUMP)
        return paths.observables[1, 0] if kind == "bounded" else paths.variables[1, 1]

    # At second order the mean lies above the path without further shocks by a constant.
    own = value(standard)
    assert own == pytest.approx(target, abs=1e-9 if kind == "bounded" else 0.05)
    best = optimize.minimize(
        lambda u: u @ u / 2,
        standard + 0.05,
        jac=lambda u: u,
        constraints={"type": "eq", "fun": lambda u: value(u) - own},
        method="SLSQP",
        options={"ftol": 1e-10, "maxiter": 12},
    )
    assert_allclose(value(best.x), own, atol=1e-5)
    assert distance - 1e-4 < np.linalg.norm(best.x) < distance + 1e-2


def test_a_condition_at_the_bound_is_an_inequality():
    """The rate is at its floor in the first period anyway, and must be pushed there in the last."""
    free = forecast(BOUNDED, None, 8, initial=SLUMP)
    spell = int(free.duration[0, 0])
    found = forecast(
        BOUNDED, None, 8, initial=SLUMP, conditions={"rate": [FLOOR] * (spell + 1)}, using="policy"
    )
    assert_allclose(found.observables[: spell + 1, 2], FLOOR)
    assert_allclose(found.shocks[:spell], 0, atol=1e-10)
    assert found.shocks[spell, 2] < 0


@pytest.mark.parametrize("conditions", [{"rate": [FLOOR + 0.01]}, {"output": [-4.0]}])
def test_the_policy_shock_lifts_the_rate_off_its_bound(conditions):
    found = forecast(BOUNDED, initial=SLUMP, conditions=conditions, using="policy")
    ((name, (value,)),) = conditions.items()
    assert_allclose(found.to_pandas("observables")[name].iloc[0], value)
    assert not found.binds[0, 0] and forecast(BOUNDED, initial=SLUMP).binds[0, 0]


SHORT_SIGHTED = MODEL.with_constraint(
    "bound",
    lambda p, x, e: {"rule": x.r + 0.25},
    binds=lambda p, x, e: 0.6 * x.r(-1) + 0.4 * (p.phi * x.pi + 0.3 * x.y) + e.policy < -0.25,
    horizon=10,
)


def test_the_search_steps_back_from_shocks_that_have_no_path():
    scenario = {"conditions": {"output": [-10.0]}, "using": "demand"}
    with pytest.raises(jd.ModelError, match="outlasts the horizon"):
        simulated(SHORT_SIGHTED, forecast(MODEL, **scenario).shocks)
    assert_allclose(
        forecast(SHORT_SIGHTED, **scenario).observables, forecast(BOUNDED, **scenario).observables
    )


JUMPING = jd.Model(
    "jumping",
    variables="y d",
    shocks={"e": 1.0},
    parameters=[],
    equations=lambda p, x, e: {"y": x.y - x.d, "d": x.d - 0.5 * x.d(-1) - e.e},
    measurement=lambda p, x, e: {"output": x.y},
).with_constraint("panic", lambda p, x, e: {"y": x.y - x.d + 1}, binds=lambda p, x, e: x.d < -1)


@pytest.mark.parametrize(
    ("model", "scenario", "words"),
    [
        (BOUNDED, {"conditions": {"rate": [2.0, 0.9]}}, "on rate in 2 cannot be met, since it lies beyond"),
        (
            BOUNDED,
            {"conditions": {"output": [1.0]}, "using": "policy", "initial": SLUMP},
            "before a constraint",
        ),
        (SHORT_SIGHTED, {"conditions": {"output": [-40.0]}, "using": "demand"}, "deflationary spiral"),
        (JUMPING, {"conditions": {"output": [-1.5]}, "params": {}}, "may jump over them"),
        (
            NONLINEAR["second"],
            {"conditions": {"inflation": [-9.0]}, "using": "demand"},
            "No shocks were found",
        ),
        (NONLINEAR["second"], {"shocks": {"cost": [0, 1]}, "announced": True}, "with announced shocks"),
        (NONLINEAR["second"], {"policy": jd.Policy(hold=2.0, periods=2)}, "with another policy"),
    ],
)
def test_what_cannot_be_met_is_refused(model, scenario, words):
    with pytest.raises(jd.ModelError, match=words):
        forecast(model, **scenario)


def test_a_path_on_either_side_of_a_jump_is_found():
    for target in (-0.9, -2.1):
        assert_allclose(forecast(JUMPING, params={}, conditions={"output": [target]}).observables[0], target)


@pytest.mark.parametrize("kind", NONLINEAR)
def test_surprises_hold_a_floor(kind):
    model, floor = NONLINEAR[kind], jd.PolicyRate("rate", "policy", 1.2)
    for key in (None, 1):
        found = forecast(model, initial=SLUMP, floor=floor, key=key)
        binds = np.asarray(found.floor_binds) > 0
        assert binds.any() and (found.observables[~binds, 2] > 1.2).all()
        assert_allclose(found.observables[binds, 2], 1.2, atol=1e-9)
        assert key or ((found.shocks[:, 2] > 0) == binds).all()
    assert_allclose(simulated(model, found.shocks, SLUMP).observables, found.observables, atol=1e-9)


def test_a_floor_below_the_bound_adds_nothing():
    assert_same(forecast(BOUNDED, initial=SLUMP, floor=0.5), forecast(BOUNDED, initial=SLUMP))


def test_conditions_as_data_under_a_foreseen_floor():
    noisy, conditions = MODEL.replace(measurement_errors=ERRORS), {"output": [-3.0, -3.0]}
    found = forecast(noisy, DATA, conditions=conditions, floor=FLOOR, foreseen=True)
    assert_allclose(found.observables[:2, 0], -3.0)
    assert found.floor_binds[:2].all() and found.observables[:, 2].min() > FLOOR - 1e-9
    start = dict(found.to_pandas("variables_history").iloc[-1])
    assert_allclose(simulated(BOUNDED, found.shocks, start).observables, found.observables, atol=1e-9)
    assert start["d"] < forecast(noisy, DATA).variables_history[-1, 3] - 0.05


def test_a_foreseen_floor_leaves_other_constraints_in_history():
    model = MODEL.replace(measurement_errors=ERRORS).with_constraint(
        "bottleneck",
        lambda p, x, e: {"prices": equations(p, x, e)["prices"] - 0.1 * (x.d - 0.1)},
        binds=lambda p, x, e: x.d > 0.1,
    )
    data = jd.simulate(2, model, PARAMS, 20).to_data()
    assert jd.smooth(model, PARAMS, data).binds.any()
    found = forecast(model, data, floor=-100.0, foreseen=True)
    assert_allclose(found.variables_history[:, :4], forecast(model, data).variables_history, atol=1e-9)
    low = forecast(model, data, floor=FLOOR, foreseen=True, conditions={"output": [-3.0]})
    assert low.floor_binds[0] and low.observables[0, 0] == pytest.approx(-3.0)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "target"), [("bounded", KINK), ("third", -1.0)])
def test_derivatives_match_finite_differences(kind, target):
    def path(point):
        scenario = {
            "conditions": {"output": [None, point[1]]},
            "using": ["demand", "policy"],
            "initial": SLUMP,
        }
        found = forecast(NONLINEAR[kind], None, 3, PARAMS | {"rho": point[0]}, **scenario)
        return found.shocks[0, 1] + found.observables[2, 1]

    point, steps = np.array([0.75, target]), 1e-6 * np.eye(2)
    value, slopes = jax.jit(jax.value_and_grad(path))(point)
    assert_allclose(value, path(point), rtol=1e-9)
    assert_allclose(slopes, [(path(point + step) - path(point - step)) / 2e-6 for step in steps], rtol=1e-5)


@pytest.mark.parametrize("order", ["second", "third"])
def test_given_shocks_carry_no_risk(order):
    model, shocks = NONLINEAR[order], np.array([[0.3, 0.1, -0.1], [0.0, -0.2, 0.1], [0.2, 0.0, 0.0]])
    found = forecast(model, horizon=3, shocks=shocks)
    assert_allclose(found.observables, simulated(model, shocks).observables, atol=1e-12)

    # With one shock left open, two points give the mean of a cubic exactly.
    only = np.outer([0, 1, 0], [1, 0, 0])
    found = forecast(model, horizon=3, shocks=np.where(only, np.nan, shocks))
    both = [simulated(model, shocks + sign * SD[0] * only).observables for sign in (-1, 1)]
    assert_allclose(found.observables, np.mean(both, axis=0), atol=1e-12)


@pytest.mark.parametrize("scenario", [{}, {"shocks": {"demand": [-0.1]}}])
def test_a_rate_may_stay_at_a_floor_of_zero_throughout(scenario):
    def lowered(p, x, e):
        return MODEL.measurement(p, x, e) | {"rate": MODEL.measurement(p, x, e)["rate"] - FLOOR}

    drawn = {"horizon": 2, "initial": {"d": -1.5}, "key": 0, "draws": 20, "keep_draws": True, **scenario}
    usual = forecast(NONLINEAR["second"], floor=FLOOR, **drawn)
    found = forecast(NONLINEAR["second"].replace(measurement=lowered), floor=0.0, **drawn)
    assert np.all(usual.floor_binds_draws, axis=1).any()
    assert_allclose(found.variables_draws, usual.variables_draws, atol=1e-9)
