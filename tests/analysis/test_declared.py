"""What is declared applies: conditions, floors, announcements, dates, and a file's own start and paths."""

import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.cli import main

FILES = Path(__file__).parents[1] / "files" / "levels"


def load(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jd.JaxdsgeWarning)
        return jd.load_mod(FILES / f"{name}.mod")


def equations(p, x, e):
    return {
        "demand": x.y - (0.6 * x.y(-1) + 0.2 * x.y(+1) - 0.3 * (x.r - 1) + e.demand),
        "rule": x.r - (1 + 0.5 * (x.r(-1) - 1) + p.phi * x.y + e.policy),
    }


RATES = jd.Model(
    variables="y r",
    shocks={"demand": 1.0, "policy": 0.3},
    parameters=[jd.Parameter("phi", 0.6, jd.priors.Normal(0.6, 0.1))],
    equations=equations,
    measurement=lambda p, x, e: {"output": x.y, "rate": x.r},
    policy_rate=jd.PolicyRate("rate", "policy", floor=0.0),
)
PARAMS = RATES.default_params()
SLUMP = jd.Data(np.array([[0.0, 1.0], [-1.0, 0.5], [-3.0, 0.1]]), RATES.observables, "2019Q2")
DRAWS = {"draws": 32, "keep_draws": True}


def rerun(shocks):
    """The observables that these surprises give from the end of the data, without any floor."""
    return jd.simulate(None, RATES, PARAMS, shocks=shocks, initial={"y": -3.0, "r": 0.1}).observables


def test_condition_on_a_series_with_measurement_error_is_met():
    model, data = load("two"), np.zeros((4, 2))
    assert jd.forecast(model, {}, data, 1, conditions={"y": [3]}).observables[0, 0] == pytest.approx(3)
    noisy = jd.forecast(model, {}, data, 1, conditions={"y": [3]}, exact=False)
    assert noisy.observables[0, 0] == pytest.approx(1.56, abs=0.01)


def test_declared_floor_applies_unless_it_is_turned_off():
    held, free = (jd.forecast(RATES, PARAMS, SLUMP, 4, **DRAWS, **floor) for floor in ({}, {"floor": False}))
    assert free.observables_draws[:, :, 1].min() < -1
    assert held.observables_draws[:, :, 1].min() == pytest.approx(0, abs=1e-12)
    assert "floor_binds" not in free.axes and held.floor_binds[0] > 0.5


@pytest.mark.parametrize("scenario", [{}, {"using": "demand"}], ids=["as data", "by a shock"])
def test_floor_and_conditions_both_hold_on_every_path(scenario):
    found = jd.forecast(RATES, PARAMS, SLUMP, 4, conditions={"output": [-3, None, -1]}, **scenario, **DRAWS)
    paths, binds = found.observables_draws, found.floor_binds_draws == 1
    assert_allclose(paths[:, [0, 2], 0], np.tile([-3, -1], (32, 1)), atol=1e-9)
    assert binds[:, 0].mean() > 0.9 and 0 < binds[:, 3].mean() < 1
    assert_allclose(paths[:, :, 1][binds], 0, atol=1e-9)
    assert np.all(paths[:, :, 1][~binds] > 0)
    for draw in range(3):
        assert_allclose(rerun(found.shocks_draws[draw]), paths[draw], atol=1e-9)


def test_floor_that_cannot_hold_is_refused():
    with pytest.raises(jd.ModelError, match=r"floor on rate cannot be met in 2020Q1.*floor=False"):
        jd.forecast(RATES, PARAMS, SLUMP, 4, conditions={"output": [0, None, -1]}, using="policy")
    with pytest.raises(jd.JaxdsgeError, match="below the floor of 0"):
        jd.forecast(RATES, PARAMS, SLUMP, 4, conditions={"rate": [jd.Between(-2, -1)]})
    with pytest.raises(jd.JaxdsgeError, match="one of its constraints"):
        jd.forecast(RATES.with_lower_bound(), PARAMS, SLUMP, 4, floor=False)
    with pytest.raises(jd.JaxdsgeError, match="cannot be held at -1"):
        jd.forecast(RATES, PARAMS, SLUMP, 4, policy=jd.Policy(hold=-1, periods=2))


def test_every_view_of_a_forecast_has_its_floor():
    ahead = jd.forecast(RATES, PARAMS, SLUMP, 4)
    assert ahead.floor_binds[0] == 1
    parts = jd.shock_decomposition(RATES, PARAMS, SLUMP, 4).observables
    assert_allclose(parts.sum(axis=2)[3:], ahead.observables, atol=1e-10)
    other = jd.counterfactual(RATES, PARAMS, SLUMP, 4, shocks_off="demand", start="2020Q1")
    assert_allclose(other.observables[3:], ahead.observables, atol=1e-10)
    old = jd.Data(SLUMP.values[:2], RATES.observables, "2019Q2")
    change = jd.forecast_revision(RATES, PARAMS, SLUMP, 4, old_data=old, history=0)
    assert_allclose(change.observables_new[1:], ahead.observables, atol=1e-10)
    assert_allclose(change.observables[..., [0, 2]], 0, atol=1e-10)
    for split in (change.observables_by_series, change.observables_by_shock):
        assert_allclose(split.sum(axis=2), change.observables_new - change.observables_old, atol=1e-10)


def test_floor_holds_in_a_counterfactual_history():
    data = jd.Data(np.array([[0.0, 1.0], [-1.0, 0.5], [-3.0, 0.1], [-2.0, -0.2]]), RATES.observables)
    held, free = (
        jd.counterfactual(RATES, PARAMS, data, shocks_off="policy", start=1, floor=floor).observables
        for floor in (None, False)
    )
    assert free[2:, 1].max() < -0.2
    assert_allclose(held[:2], free[:2], atol=1e-10)
    assert_allclose(held[2:, 1], [0, -0.2], atol=1e-10)  # no lower than the floor, or than it was
    # Demand shocks are as they were, so the path is history's but for policy shocks.
    shocks = [jd.smooth(RATES, PARAMS, path).shocks[1:, 0] for path in (data, np.asarray(held))]
    assert_allclose(*shocks, atol=1e-9)
    same = jd.counterfactual(RATES, PARAMS, data, changes=PARAMS, start=1)
    assert_allclose(same.observables_difference, 0, atol=1e-10)


def test_slope_of_a_floored_conditional_forecast():
    def later(phi):
        return jd.forecast(RATES, {"phi": phi}, SLUMP, 3, conditions={"output": [-3, -2]}).observables[2, 0]

    slope = jax.jit(jax.grad(later))(0.6)
    assert slope == pytest.approx(float(later(0.60001) - later(0.59999)) / 2e-5, rel=1e-5)


FORWARD = jd.Model(
    variables="y",
    shocks={"a": 1.0, "b": 1.0},
    equations=lambda p, x, e: {"y": x.y - (0.5 * x.y(+1) + e.a + e.b)},
    shock_groups={"first": "a"},
)


@pytest.mark.parametrize(
    ("announced", "impact"),
    [
        (True, 5.5),
        (["a"], 0.5),
        ("first", 0.5),
        ({"a": False, "b": True}, 5.0),
        ({"a": False, "b": False}, 0.0),
    ],
)
def test_shocks_are_announced_one_by_one(announced, impact):
    found = jd.forecast(FORWARD, {}, None, 2, shocks={"a": [0, 1], "b": [0, 10]}, announced=announced)
    assert_allclose(found.variables[:, 0], [impact, 11], atol=1e-12)


@pytest.mark.parametrize(
    "wrong",
    [
        {"announced": {"policy": "no"}},
        {"announced": 1.0},
        {"announced": ["demand"], "shocks": {"policy": [1]}},
        {"foreseen": ["policy"]},
        {"exact": "no"},
        {"deviations": None},
        {"keep_draws": 5},
        {"using": True, "conditions": {"rate": [1]}},
        {"initial": {"y": 1}},
    ],
)
def test_wrong_arguments_are_refused(wrong):
    with pytest.raises(jd.JaxdsgeError):
        jd.forecast(RATES, PARAMS, SLUMP, 2, **wrong)


QUARTERS = pd.PeriodIndex(["2020Q4", "2020Q3"], freq="Q")


@pytest.mark.parametrize(
    "shocks",
    [
        {"a": pd.Series([2.0, 1.0], QUARTERS)},
        {"a": {"2020Q3": 1.0, "2020Q4": 2.0}},
        pd.DataFrame({"b": [0.0, 0.0], "a": [2.0, 1.0]}, QUARTERS.to_timestamp()),
        pd.DataFrame({"a": [2.0, 1.0]}, QUARTERS)
        .rename_axis("date")
        .to_xarray()["a"]
        .expand_dims(shock=["a"], axis=1),
    ],
)
def test_simulated_shocks_fall_on_their_dates(shocks):
    assert jd.simulate(None, FORWARD, {}, 4, start="2020Q1", shocks=shocks).shocks[:, 0].tolist() == [
        0,
        0,
        1,
        2,
    ]
    with pytest.raises(jd.JaxdsgeError, match="not from 2021Q1"):
        jd.simulate(None, FORWARD, {}, 4, start="2021Q1", shocks=shocks)


def test_labels_without_a_start():
    found = jd.simulate(None, FORWARD, {}, shocks={"a": {"2020Q4": 2.0}, "b": {"2020Q3": 1.0}})
    assert found.to_pandas("variables")["y"].rename(str).to_dict() == {"2020Q3": 1, "2020Q4": 2}
    assert jd.simulate(None, FORWARD, {}, shocks={"a": pd.Series([2.0], [1])}).shocks[:, 0].tolist() == [0, 2]
    with pytest.raises(jd.JaxdsgeError, match="periods are like 2020-01"):
        jd.simulate(
            None, FORWARD.replace(frequency="monthly"), {}, start="2020-01", shocks={"a": {"2020Q3": 1}}
        )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("condition_pairing", [0, -0.5, -0.75, -0.3125]),
        ("loglinear_conditions", np.log(3) + (1.12 - np.log(3)) * 0.8 ** np.arange(3)),
        ("histval_start", [3.1, 2.93]),
    ],
)
def test_conditional_forecast_of_a_file(name, expected):
    model = load(name)
    levels, deviations = (
        jd.forecast(model, {}, None, len(expected), conditions="file", series="y", deviations=own).variables
        for own in (False, True)
    )
    assert_allclose(levels[:, 0], expected, atol=1e-9)
    assert_allclose(
        levels - deviations, {"loglinear_conditions": np.log(3), "histval_start": 1}.get(name, 0), atol=1e-9
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [("deterministic", [3, 2.5, 2.25, 2.125, 1.0625]), ("announced_tax", [0.375, 0.75, 1.5, 1, 0])],
)
def test_known_paths_and_histval_are_defaults(name, expected):
    model = load(name)
    assert_allclose(jd.forecast(model, {}, None, 5, series="y").variables[:, 0], expected, atol=1e-10)
    simulated = jd.simulate(None, model, {}, 5, shocks={"e": [0.0]}, series="y")
    assert_allclose(simulated.variables[:, 0], expected, atol=1e-10)
    assert simulated.shocks[3, 1] == 1


def test_known_path_counts_beyond_the_horizon_and_after_data():
    model = load("announced_tax").replace(measurement=lambda p, x, e: {"output": x.y})
    assert_allclose(jd.forecast(model, {}, np.zeros((3, 1)), 2).observables[:, 0], [0.375, 0.75], atol=1e-10)
    other = jd.forecast(model, {}, np.zeros((3, 1)), 2, shocks={"tau": [0, 2]})
    assert_allclose(other.observables[:, 0], [1, 2], atol=1e-10)
    with pytest.raises(jd.ModelError, match=r"known path of a varexo_det.*'tau'"):
        jd.simulate(0, model.replace(steady_state_guess={"y": 0, "z": 0}, steady_state=None), {}, order=2)


@pytest.mark.filterwarnings("ignore::jaxdsge.JaxdsgeWarning")
@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("forecast deterministic.mod --horizon 5", [3, 2.5, 2.25, 2.125, 1.0625]),
        (
            "scenario histval_start.mod --horizon 2 --file-conditions --from-steady-state --deviations",
            [2.1, 1.93],
        ),
    ],
)
def test_commands_start_from_a_file(tmp_path, words, expected):
    command, name, *options = words.split()
    assert not main(
        [command, str(FILES / name), *options, "--series", "y", "--format", "none", "--out", str(tmp_path)]
    )
    assert_allclose(jd.load_result(next(tmp_path.rglob("*.h5")))["variables"][:, 0], expected, atol=1e-9)
