"""Every result that can be asked of the economy, and what is demanded of each answer."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from unittest import mock

import numpy as np

import jaxdsge as jd
from jaxdsge.arrays import random
from jaxdsge.dynamics.filtered import Simulation
from jaxdsge.model import combinations as table
from tests.combinations.answers import ROUNDING, Labelled, assert_close, natural
from tests.combinations.demands import adds_up, joined, meets, respects_the_floor, satisfies_equations
from tests.combinations.economy import (
    COST_STARTS,
    DATES,
    HORIZON,
    PAST,
    REGIME,
    SCALED,
    SHOCKS,
    STEADY,
)
from tests.combinations.foresight import expected_parameters, least_rate, plan_of, rule

PERIODS, PATHS = 400, 128  # of simulations


@dataclasses.dataclass(frozen=True)
class Question:
    """`asks` are its features in the table, and it `needs` others of the economy."""

    name: str
    call: Callable
    asks: tuple
    needs: tuple = ()
    minds: tuple = ()  # features that are not neutral to it in any form
    searches: bool = False  # whether it optimises
    is_drawn: bool = False  # whether its answer is a random draw
    demand: Callable = lambda economy, answer: None

    def features(self, economy):
        """All that the table should find in the economy and in this question."""
        economy = economy.adding(*self.needs) if self.needs else economy
        features = economy.features.union(*(each.with_implied for each in self.asks))
        if table.DSGE_VAR in features and "output" in _var_series(economy):
            features |= {table.SLOW_VAR_SERIES} if economy.has(table.MIXED_FREQUENCIES) else set()
            features |= {table.TRENDING_VAR_SERIES} if table.TRENDS in features else set()
        if table.RANDOM_SCALES in features and features & {
            table.HMC,
            table.METROPOLIS,
            table.FIXED_PROPOSAL,
            table.SMC,
        }:
            features.add(table.SAMPLED_SCALES)
        return features

    def refusal(self, economy):
        """The first row of the table that applies, if any."""
        features = self.features(economy)
        return next((row for row in table.REFUSALS if row.applies_to(features)), None)


QUESTIONS = {}


def question(*asks, **settings):
    def add(function):
        QUESTIONS[function.__name__] = Question(function.__name__, function, asks, **settings)
        return function

    return add


def demand_of(*functions):
    def add(demand):
        for name in (function.__name__ for function in functions):
            QUESTIONS[name] = dataclasses.replace(QUESTIONS[name], demand=demand)
        return demand

    return add


@functools.lru_cache(maxsize=256)
def answer_to(function, economy):
    """The arrays in natural units; `simulated` is among them if the result says that it is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jd.JaxdsgeWarning)
        result = function(economy)
    if not isinstance(result, jd.Result):
        return {name: Labelled(np.asarray(value, float)) for name, value in result.items()}
    answer = natural(economy, result)
    return answer | ({"simulated": Labelled(np.zeros(()))} if "simulated_paths" in result.attrs else {})


def given(economy):
    return economy.model, economy.params(), economy.data()


def in_units(economy, paths):
    return {name: np.asarray(path) * economy.units[name] for name, path in paths.items()}


# Without data

SIZE = -5.0  # enough to reach the bound


@question(table.RESPONSES)
def responses(economy):
    return jd.impulse_responses(economy.model, economy.model.default_params(), 6, size=SIZE)


@demand_of(responses)
def _(economy, answer):
    least = least_rate(economy, has_data=False) if economy.is_bounded else -np.inf
    variables, usual = answer["variables"], expected_parameters(economy, len(DATES))
    rest = plan_of(usual, 0.0, 0.0).r[-1]
    without = plan_of(usual, rest, 0.0, least, usual["risk"])
    for name in SHOCKS:
        p = expected_parameters(economy, len(DATES))
        p[name][0] = SIZE * economy.values[name]
        plan = plan_of(p, rest, 0.0, least, usual["risk"])
        for variable in ("y", "pi", "r", "d"):
            wanted = (getattr(plan, variable) - getattr(without, variable))[:6]
            assert_close(
                variables[variable][:, variables.labels[2].index(name)], wanted, f"{variable} to {name}"
            )


@question(table.MOMENTS)
def moments(economy):
    return jd.moments(economy.model, economy.model.default_params(), 2, periods=PERIODS)


@question(table.MOMENTS, table.FILTERED_MOMENTS)
def filtered_moments(economy):
    params = economy.model.default_params()
    return jd.moments(economy.model, params, 1, hp_filter=1600, series=["y", "rate"], periods=5 * PERIODS)


@demand_of(moments, filtered_moments)
def _(economy, answer):
    variances = answer["variance"].values
    assert_close(np.diag(answer["covariance"].values), variances, "the diagonal")
    assert_close(answer["sd"].values ** 2, variances, "the variances")
    assert variances[answer["variance"].labels[0].index("y")] > 0


@question(table.VARIANCE_DECOMPOSITION)
def variance_shares(economy):
    params = economy.model.default_params()
    return jd.variance_decomposition(economy.model, params, [1, 3, np.inf], periods=PERIODS)


@demand_of(variance_shares)
def _(economy, answer):
    for kind, name in (("variables", "y"), ("variables", "r"), ("observables", "inflation")):
        assert_close(answer[kind][name].sum(axis=-1), 1.0, f"the shares in {name}")


@question(table.SIMULATION)
def given_shocks(economy):
    demand = np.zeros(len(DATES))
    demand[[1, REGIME - 1, PAST - 2]] = 0.1, -0.3, -0.25
    shocks = in_units(economy, {"demand": demand, "cost": [0, 0, 0, 0.1], "policy": [0.1]})
    return jd.simulate(None, economy.model, economy.model.default_params(), shocks=shocks, start=DATES[0])


@question(table.SIMULATION, is_drawn=True)
def random_shocks(economy):
    return jd.simulate(
        economy.seed, economy.model, economy.model.default_params(), len(DATES), start=DATES[0]
    )


@demand_of(given_shocks, random_shocks)
def _(economy, answer):
    satisfies_equations(economy, answer, has_data=False)


# History


def _log_likelihood(model, params, data):
    if (value := jd.log_likelihood(model, params, data)) == -np.inf:
        raise jd.ModelError(jd.explain(model, params, data))
    return value


@question(table.LIKELIHOOD, table.DATA)
def likelihood(economy):
    """In natural units, where a rate at its bound is not read."""
    model, params, data = given(economy)
    value = _log_likelihood(model, params, data)
    if economy.has(table.DIFFUSE_START) and not economy.presample:  # it is defined up to a constant
        return {"log_likelihood": value - _log_likelihood(model, params | {"rho": 0.55}, data)}
    counted = {name: ~np.isnan(cells) for name, cells in economy.cells.items()}
    if economy.is_bounded and not economy.has_errors:
        counted["rate"] &= economy.truth.durations[:PAST] == 0
    logs = sum(
        seen[economy.presample :].sum() * np.log(economy.units[name]) for name, seen in counted.items()
    )
    return {"log_likelihood": value + logs}


@question(table.HISTORY, table.DATA)
def history(economy):
    return jd.smooth(*given(economy))


@question(table.HISTORY, table.DATA, is_drawn=True)
def drawn_history(economy):
    return jd.smooth(*given(economy), key=economy.seed)


@question(table.HISTORY, table.SMOOTHED_VARIANCES, table.DATA)
def smoothed_variances(economy):
    return jd.smooth(*given(economy), variances=True)


def _is_a_history(economy, answer, is_mean):
    satisfies_equations(economy, answer, is_filtered=True, is_mean=is_mean and economy.has_particles)
    for name, cells in economy.cells.items():
        seen = ~np.isnan(cells := cells[economy.presample :])
        assert_close(answer["observables"][name][seen], cells[seen], f"the data of {name}")


demand_of(history, smoothed_variances)(functools.partial(_is_a_history, is_mean=True))
demand_of(drawn_history)(functools.partial(_is_a_history, is_mean=False))


@question(table.SHOCK_DECOMPOSITION, table.DATA)
def decomposition(economy):
    return jd.shock_decomposition(*given(economy), HORIZON)


@demand_of(decomposition)
def _(economy, answer):
    adds_up(answer["variables"], joined(answer_to(forecast, economy), "variables"), "the components")


@question(table.COUNTERFACTUAL, table.DATA)
def counterfactual(economy):
    start = DATES[economy.presample + 1]
    return jd.counterfactual(*given(economy), shocks_off="cost", changes={"sigma": 0.3}, start=start)


def _is_an_equilibrium(economy, history):
    try:
        satisfies_equations(economy, history)
    except AssertionError:
        return False
    return True


@demand_of(counterfactual)
def _(economy, answer):
    actual = answer_to(history, economy)
    assert_close(answer["variables_actual"].values, actual["variables"].values, "the actual path")
    difference = answer["variables"].values - actual["variables"].values
    assert_close(answer["variables_difference"].values, difference, "the difference")
    y, pi, r = (answer["variables"][name] - STEADY[name] for name in ("y", "pi", "r"))
    # The floor is that of the observed rate, with its error, unless that was lower still.
    room = answer["observables"]["rate"] - np.minimum(actual["observables"]["rate"], economy.floor)

    def knows(p, row):
        p["sigma"][:], p["cost"][0], now = 0.3, 0.0, row - economy.presample
        assert room[now] > -ROUNDING or not economy.has(table.FLOOR)
        binds = "binds" in answer and answer["binds"].values[now].any()
        if economy.has(table.FLOOR) and room[now] < ROUNDING and not binds:  # a further shock holds it
            needed = r[now] - rule(p, r[now - 1], pi[now], y[now])
            p["policy"][0] += max(needed, 0.0)

    if economy.is_bounded and not _is_an_equilibrium(economy, actual):
        # What the filter's spells leave unexplained is carried over, so that no change gives the actual path.
        assert r.min() >= least_rate(economy) - ROUNDING or economy.has_errors, "the rate is below its bound"
        return
    found = {name: actual[name] for name in ("shocks", "measurement_errors") if name in actual}
    satisfies_equations(economy, answer | found, is_mean=economy.has_particles, knows=knows)


@question(table.VOLATILITY)
def volatility(economy):
    return jd.volatility(*given(economy), 2)


@demand_of(volatility)
def _(economy, answer):
    rows = np.arange(economy.presample, PAST + 2)
    scale = 1 + economy.has(table.DATED_SCALES) * (rows >= SCALED) * 0.8 ** (rows - SCALED)
    scale = scale * (rows >= COST_STARTS * economy.has(table.LATE_SHOCKS))
    assert_close(answer["sd"]["cost"], economy.values["cost"] * scale, "the volatility of costs")


# Forecasts


def _forecast(economy, conditions=None, shocks=None, **options):
    paths = {"conditions": conditions, "shocks": shocks}
    paths = {name: in_units(economy, each) for name, each in paths.items() if each}
    return jd.forecast(*given(economy), HORIZON, **paths, **options)


def _is_a_forecast(economy, answer, is_mean=True, **options):
    satisfies_equations(economy, answer, is_mean=is_mean, **options)
    respects_the_floor(economy, answer)


@question(table.FORECAST, table.DATA)
def forecast(economy):
    return _forecast(economy)


@question(table.FORECAST, table.DATA, is_drawn=True)
def drawn_forecast(economy):
    return _forecast(economy, key=economy.seed)


@question(table.KNOWN_PATH, table.DATA, needs=(table.KNOWN_PATH,))
def known_path(economy):
    return _forecast(economy)


demand_of(forecast, known_path)(_is_a_forecast)
demand_of(drawn_forecast)(functools.partial(_is_a_forecast, is_mean=False))


@question(table.NOWCAST, table.DATA, needs=(table.MIXED_FREQUENCIES,))
def nowcast(economy):
    return jd.nowcast(*given(economy), 1)


@demand_of(nowcast)
def _(economy, answer):
    by_quarter, years = joined(answer_to(forecast, economy), "observables"), answer["observables"]
    year = years.labels[0].index(DATES[-1].asfreq("Y"))
    assert_close(years["output"][year], by_quarter["output"][-1], "the next year's output")


def _conditions(economy):
    """What came true, so that they can be met."""
    later = {name: path[PAST:] for name, path in economy.truth.series.items()}
    return {"inflation": later["inflation"][:2], "y": np.array([np.nan, later["y"][1]])}


@question(table.CONDITIONS, table.DATA)
def conditional_forecast(economy):
    return _forecast(economy, _conditions(economy))


@question(table.CONDITIONS, table.DATA, is_drawn=True)
def drawn_conditional_forecast(economy):
    return _forecast(economy, _conditions(economy), key=economy.seed)


def _meets_conditions(economy, answer, is_mean=True, **options):
    meets(answer, _conditions(economy))
    _is_a_forecast(economy, answer, is_mean, **options)


demand_of(conditional_forecast)(functools.partial(_meets_conditions, is_filtered=True))
demand_of(drawn_conditional_forecast)(functools.partial(_meets_conditions, is_filtered=True, is_mean=False))

SLUMP = {"demand": np.array([-0.1, -0.1])}
DEEPER = {"y": STEADY["y"] + np.array([-0.7, -0.8])}  # it takes the rate to its bound


@question(table.SCENARIO, table.DATA)
def scenario(economy):
    return _forecast(economy, DEEPER, using="demand")


@question(table.SCENARIO, table.DATA, is_drawn=True)
def drawn_scenario(economy):
    return _forecast(economy, DEEPER, using="demand", key=economy.seed)


@demand_of(scenario)
def _(economy, answer):
    meets(answer, DEEPER)
    _is_a_forecast(economy, answer)
    assert_close(answer["shocks"]["cost"] * (not economy.has(table.CORRELATED_SHOCKS)), 0.0, "the cost shock")
    assert_close(
        answer["variables_baseline"].values, answer_to(forecast, economy)["variables"].values, "baseline"
    )


@demand_of(drawn_scenario)
def _(economy, answer):
    meets(answer, DEEPER)
    _is_a_forecast(economy, answer, is_mean=False)


@question(table.SCENARIO, table.DATA)
def ranges(economy):
    below = [jd.Between(None, level * economy.units["y"]) for level in DEEPER["y"]]
    return jd.forecast(*given(economy), HORIZON, conditions={"y": below})


@demand_of(ranges)
def _(economy, answer):
    assert_close(np.maximum(answer["variables"]["y"][:2] - DEEPER["y"], 0), 0.0, "the range of y")
    _is_a_forecast(economy, answer)


@question(table.SCENARIO, table.DATA)
def future_shocks(economy):
    return _forecast(economy, shocks=SLUMP)


@demand_of(future_shocks)
def _(economy, answer):
    assert_close(answer["shocks"]["demand"][:2], SLUMP["demand"], "the given shocks")
    _is_a_forecast(economy, answer)


@question(table.ANNOUNCED, table.DATA)
def announced_scenario(economy):
    return _forecast(economy, DEEPER, using="demand", announced=True)


@demand_of(announced_scenario)
def _(economy, answer):
    def knows(p, row):
        p["demand"][: len(DATES) - row] = answer["shocks"]["demand"][row - PAST :]

    meets(answer, DEEPER)
    _is_a_forecast(economy, answer, knows=knows)


@question(table.FORESEEN_FLOOR, table.DATA, minds=(table.LOWER_BOUND,))
def foreseen_floor(economy):
    """A model that has the bound foresees it already."""
    options = {} if economy.is_bounded else {"floor": economy.units["rate"] / 10, "foreseen": True}
    return _forecast(economy, shocks=SLUMP, **options)


@demand_of(foreseen_floor)
def _(economy, answer):
    _is_a_forecast(economy, answer, least=least_rate(economy) + 0.1 / 4 * (not economy.is_bounded))


@question(table.POLICY, table.DATA)
def other_rule(economy):
    return _forecast(economy, shocks=SLUMP, policy=jd.Policy(parameters={"gap": 0.8}, periods=3))


@demand_of(other_rule)
def _(economy, answer):
    def knows(p, row):
        p["gap"][: max(PAST + 3 - row, 0)] = 0.8

    _is_a_forecast(economy, answer, knows=knows)


def _doubted(economy, periods):
    return _forecast(economy, policy=jd.Policy(parameters={"gap": 0.8}, periods=periods, credibility=0.5))


@question(table.POLICY, table.DATA)
def doubted_rule(economy):
    return _doubted(economy, 3)


@question(table.POLICY, table.DOUBTED_POLICY, table.DATA)
def doubted_lasting_rule(economy):
    return _doubted(economy, None)


demand_of(doubted_rule, doubted_lasting_rule)(respects_the_floor)


# Looking back at forecasts


@question(table.REVISION, table.DATA)
def revision(economy):
    old = {
        "old_data": economy.data(PAST - 2, revised=0.05),
        "old_params": economy.params(PAST - 2) | {"rho": 0.55},
    }
    return jd.forecast_revision(*given(economy), HORIZON, **old)


@demand_of(revision)
def _(economy, answer):
    causes, new = answer["variables"], answer["variables_new"]
    assert_close(causes.values.sum(axis=-1), new.values - answer["variables_old"].values, "the causes")
    news = causes.values[..., causes.labels[2].index("news")]
    for split in ("by_series", "by_shock"):
        assert_close(answer[f"variables_{split}"].values.sum(axis=-1), news, f"the news {split}")
    assert_close(new.values[-HORIZON:], answer_to(forecast, economy)["variables"].values, "the new forecast")


@question(table.FORECAST_ERRORS, table.DATA)
def errors(economy):
    """It takes no key, but only other random numbers show how much they matter."""

    def with_own_key(_, *settings):
        return Simulation(random.key(economy.key), *settings)

    with mock.patch("jaxdsge.dynamics.predictive.Simulation", with_own_key):
        return jd.forecast_errors(*given(economy))


def _paths(economy, *features):
    """Where there is a closed form, a number of paths is refused."""
    bounds = table.CONSTRAINT, table.LOWER_BOUND, table.GIVEN_DURATIONS
    is_simulated = economy.declares(*bounds, table.HIGHER_ORDER, table.RANDOM_SCALES, *features)
    return {"paths": PATHS, "key": economy.key} if is_simulated else {}


@question(table.PREDICTIVE_DENSITIES, table.DATA)
def predictive_densities(economy):
    return jd.predictive_densities(
        economy.model, economy.model.default_params(), economy.data(), **_paths(economy)
    )


@question(table.TRACK_RECORD, table.DATA, minds=(table.PREFILTER,))  # each window loses its own means
def track_record(economy):
    params, options = (
        economy.model.default_params(),
        {"series": ["inflation", "rate"], **_paths(economy, table.FLOOR)},
    )
    return jd.track_record(economy.model, params, economy.data(), 2, start=DATES[PAST - 3], lags=1, **options)


# Estimation


@question(table.IDENTIFICATION)
def identification(economy):
    return {"rank": jd.check_identification(economy.model, lags=1).rank}


def _var_series(economy):
    """A level with a unit root has no moments, and inflation may begin late."""
    return ["rate"] if economy.has(table.DIFFUSE_START) else ["output", "rate"]


@question(table.DSGE_VAR)
def dsge_var(economy):
    names = _var_series(economy)
    var = jd.var.DSGEVAR(economy.model, 1, 2.0, series=names)
    logs = (PAST - 1) * sum(np.log(economy.units[name]) for name in names)
    return {"log_likelihood": jd.log_likelihood(var, var.default_params(), economy.data()) + logs}


def _estimate(match):
    return {"rho": match.params["rho"]}


@question(table.GMM, searches=True)
def gmm(economy):
    return _estimate(jd.match_moments(economy.model, economy.data(), ["var(rate)"]))


@question(table.SMM, is_drawn=True, searches=True)
def smm(economy):
    options = {"method": "smm", "multiple": 2, "burn_in": 10, "lags": 1}
    return _estimate(jd.match_moments(economy.model, economy.data(), ["var(rate)"], **options))


@question(table.MATCHED_RESPONSES, searches=True)
def matched_responses(economy):
    path = economy.values["demand"] * economy.units["d"] * 0.5 ** np.arange(3)
    return _estimate(jd.match_responses(economy.model, {("d", "demand"): path}, {("d", "demand"): path}))


def _compared(economy):
    model = economy.model
    draws = {"rho": np.full((1, 4), 0.5)}
    scales = dict.fromkeys(model.path_names, np.ones((1, 4, PAST)))
    posterior = jd.Posterior(model, draws, np.zeros((1, 4)), scales=scales)
    return jd.compare_models({"one": posterior, "other": posterior})


def _estimator(feature, call):
    asks = feature, table.LIKELIHOOD, table.DATA
    return Question(feature.name, lambda economy: call(economy.model, economy.data()), asks)


# These see the model only through its likelihood, so they are asked only where they are refused.
ESTIMATORS = [
    _estimator(table.MODE, jd.find_mode),
    _estimator(table.HMC, functools.partial(jd.sample, 0, method="hmc")),
    _estimator(table.METROPOLIS, functools.partial(jd.sample, 0, method="mh")),
    _estimator(table.FIXED_PROPOSAL, functools.partial(jd.sample, 0, method="mh", proposal="fixed")),
    _estimator(table.SMC, functools.partial(jd.sample, 0, method="smc")),
    _estimator(table.MODE_AT_EACH_ORIGIN, lambda model, data: jd.track_record(model, "mode", data, 1)),
    Question("comparison", _compared, (table.MARGINAL_LIKELIHOOD,)),
]
