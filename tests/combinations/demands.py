"""What must hold of an answer on its own: paths satisfy the equations, and parts add up."""

import itertools

import numpy as np

from jaxdsge.model import combinations as table
from tests.combinations.answers import ROUNDING, assert_close
from tests.combinations.economy import DATES, KNOWN_TAX, PAST, SHOCKS, STEADY
from tests.combinations.foresight import (
    AHEAD,
    expected_parameters,
    least_rate,
    measured,
    plan_given,
    plan_of,
    rule,
)

LATEST_START, LONGEST = 4, 12  # of a spell that agents expect in this economy


def joined(answer, name):
    """An array of a forecast, after its history."""
    later, earlier = answer[name], answer.get(f"{name}_history")
    if earlier is None:
        return later
    dates = [*earlier.labels[0], *later.labels[0]]
    return later._replace(values=np.vstack([earlier.values, later.values]), labels=(dates, later.labels[1]))


def satisfies_equations(
    economy, answer, *, has_data=True, least=None, is_filtered=False, is_mean=False, knows=None
):
    """In each period the variables are those of the stacked equations, given the last period and the shocks.

    A filter keeps the spells that it found with the data to each date, so a path that `is_filtered` need only
    solve the equations under the spell that it reports. Above first order a path that `is_mean` is no path
    of the economy, and only the equations without expectations hold of it. `knows(p, row)` adds what is
    foreseen.
    """
    variables, shocks, series = joined(answer, "variables"), answer["shocks"], joined(answer, "observables")
    dates, gaps = (
        variables.labels[0],
        {n: variables[n] - STEADY[n] for n in STEADY if n in variables.labels[1]},
    )
    if least is None:
        least = least_rate(economy, has_data) if economy.is_bounded else -np.inf
    for index, date in enumerate(shocks.labels[0]):
        if not (now := dates.index(date)):
            continue
        row, last = DATES.get_loc(date), (gaps["r"][now - 1], gaps["d"][now - 1])
        p = expected_parameters(economy, row)
        for name in SHOCKS:
            p[name][0] = shocks[name][index]
        if economy.has(table.KNOWN_PATH):
            p["tax"][: len(KNOWN_TAX[index:])] = KNOWN_TAX[index:]
        if knows:
            knows(p, row)
        today, where = np.array([gaps[name][now] for name in ("y", "pi", "r", "d")]), f" in {date}"
        duration = round(answer["duration"].values[index].sum()) if "duration" in answer else 0
        if is_filtered and least > -np.inf:
            plan = _nearest_plan(p, last, least, duration, today)
        else:
            plan = plan_of(p, *last, least)
        if is_mean and economy.has(table.HIGHER_ORDER):
            plan.y[0], plan.pi[0] = today[:2]
            plan.r[0] = rule(p, last[0], today[1], today[0])
        assert_close(today, [each[0] for each in plan[:4]], "y, pi, r and d" + where)
        assert duration == plan.duration, "the duration" + where
        assert "binds" not in answer or answer["binds"].values[index].sum() == (duration > 0)

        trend = gaps["trend"][now] if "trend" in gaps else 0.0
        if "trend" in gaps:
            assert_close(trend - gaps["trend"][now - 1], economy.growth + p["cost"][0], "the trend" + where)
        for name, value in measured(economy, row, plan, trend, has_data).items():
            is_aggregate = name == "output" and economy.has(table.MIXED_FREQUENCIES)
            is_nonlinear = name == "inflation" and is_mean and economy.has(table.HIGHER_ORDER)
            if not (is_aggregate or is_nonlinear or (economy.has_errors and not has_data)):
                error = answer["measurement_errors"][name][index] if "measurement_errors" in answer else 0.0
                if not (economy.has_errors and row < PAST and "measurement_errors" not in answer):
                    assert_close(series[name][now] - error, value, name + where)


def _nearest_plan(p, last, least, duration, today):
    """A spell that is expected to begin later is not reported, so each is tried."""
    later, plans = np.arange(AHEAD), []
    starts = range(duration + 1, duration + 1 + LATEST_START)
    for first, length in [(0, 0), *itertools.product(starts, range(1, LONGEST))]:
        plan = plan_given((later < duration) | ((first <= later) & (later < first + length)), p, *last, least)
        plans.append((np.abs(today - [each[0] for each in plan[:4]]).max(), plan))
        if plans[-1][0] < ROUNDING:
            break
    return min(plans, key=lambda pair: pair[0])[1]


def meets(answer, conditions):
    for name, path in conditions.items():
        found = answer["variables" if name in STEADY else "observables"][name][: len(path)]
        assert_close(found[~np.isnan(path)], path[~np.isnan(path)], f"the condition on {name}")


def respects_the_floor(economy, answer):
    floor = 0.0 if economy.has(table.LOWER_BOUND) else economy.floor
    assert answer["observables"]["rate"].min() >= floor - ROUNDING, "the rate is below its floor"


def adds_up(parts, whole, what):
    """`whole` may have more periods. Both have the same series."""
    rows = [whole.labels[0].index(date) for date in parts.labels[0]]
    assert_close(parts.values.sum(axis=-1), whole.values[rows], f"the sum of {what}")
