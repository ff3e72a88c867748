"""The economy solved without jaxdsge: in each period, the stacked equations of all that agents expect."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from jaxdsge.model import combinations as table
from tests.combinations.economy import COST_STARTS, HORIZON, PAST, RATE, SHOCKS, SLOPE, SLUMP, STEADY

AHEAD = 120  # by then the economy is at rest to rounding


class Plan(NamedTuple):
    """What agents expect from today on, as deviations from the first steady state."""

    y: np.ndarray
    pi: np.ndarray
    r: np.ndarray
    d: np.ndarray
    shadow: np.ndarray  # the rate that the rule asks for
    binds: np.ndarray

    @property
    def duration(self):
        return int(np.argmin(self.binds))


def expected_parameters(economy, row):
    """By name, the path that agents expect in this row. No shock is foreseen."""
    paths = {name: np.full(AHEAD, value) for name, value in economy.values.items()}
    for known, first, changes in economy.regimes:
        for name, value in changes.items() if row >= known else ():
            paths[name][max(first - row, 0) :] = value
    shocks = {name: np.zeros(AHEAD) for name in (*SHOCKS, "tax")}
    return paths | shocks | {"held": np.full(AHEAD, np.nan), "risk": economy.values["demand"] ** 2}


def plan_given(binds, p, last_r, last_d, least, variance=0.0):
    """With the rate at `least` where it `binds`. `variance` is that of today's demand."""
    rho, later = p["rho"][0], np.arange(AHEAD)
    d = rho**later * (rho * last_d + np.cumsum(p["demand"] / rho**later))
    spread = variance * rho ** (2 * later) + p["risk"] * (1 - rho ** (2 * later)) / (1 - rho**2)
    curve = p["square"] * (d**2 + spread) + p["cube"] * (d**3 + 3 * d * spread)
    is_ruled = np.isnan(p["held"])
    inertia, weight = p["inertia"] * is_ruled, (1 - p["inertia"]) * is_ruled
    rest = np.where(is_ruled, p["target"] + p["policy"], p["held"]) + inertia * last_r * (later == 0)

    y, pi, r = range(3)
    terms = [  # equation, variable, lead, coefficient
        *((y, y, 0, 1.0), (y, y, 1, -1.0), (y, r, 0, p["sigma"]), (y, pi, 1, -p["sigma"])),
        *((pi, pi, 0, 1.0), (pi, pi, 1, -0.99), (pi, y, 0, -p["kappa"])),
        *((r, r, 0, 1.0), (r, r, -1, -inertia * ~binds * (later > 0))),
        *((r, pi, 0, -weight * p["phi"] * ~binds), (r, y, 0, -weight * p["gap"] * ~binds)),
    ]
    bands = np.zeros((8, 3 * AHEAD))
    for equation, variable, lead, coefficient in terms:
        columns = 3 * np.clip(later + lead, 0, AHEAD - 1) + variable  # the last period lasts
        np.add.at(bands, (4 + 3 * later + equation - columns, columns), coefficient)
    given = np.column_stack([d + p["tax"], curve + p["cost"], np.where(binds, least, rest)])
    y, pi, r = solve_banded((3, 4), bands, given.ravel()).reshape(-1, 3).T
    return Plan(
        y, pi, r, d, rest + inertia * np.r_[0, r[:-1]] + weight * (p["phi"] * pi + p["gap"] * y), binds
    )


def plan_of(p, last_r, last_d, least=-np.inf, variance=0.0):
    """The rate is `least` exactly where the rule asks for less."""
    binds = np.zeros(AHEAD, bool)
    for _ in range(30):
        plan = plan_given(binds, p, last_r, last_d, least, variance)
        if (binds == (binds := plan.shadow < least)).all():
            return plan
    raise AssertionError("The economy has no path.")


def rule(p, last_r, pi, y):
    """The rate that today's rule asks for."""
    p = {name: p[name][0] for name in ("inertia", "phi", "gap", "target", "policy")}
    aim = p["phi"] * pi + p["gap"] * y
    return p["inertia"] * last_r + (1 - p["inertia"]) * aim + p["target"] + p["policy"]


def least_rate(economy, has_data=True):
    """`with_lower_bound` bounds the rate as it was before its mean was taken out."""
    mean = economy.means["rate"] if has_data and not economy.has_own_constraint else 0.0
    return (-RATE - mean) / 4


def measured(economy, row, plan, trend, has_data=True):
    """The observables, before any aggregation or measurement error."""
    time = row + 1 - (PAST + 1) / 2 * (has_data and economy.has(table.PREFILTER))
    series = {
        "output": plan.y[0] + trend + SLOPE * time * economy.has(table.TRENDS),
        "inflation": 2 + plan.pi[0] + 0.5 * plan.pi[1] * economy.has(table.EXPECTATIONS),
        "rate": RATE + 4 * plan.r[0],
    }
    return {name: value + economy.means[name] * has_data for name, value in series.items()}


class Truth(NamedTuple):
    series: dict
    durations: np.ndarray


@functools.lru_cache(maxsize=8)
def true_history(economy):
    """The data and the periods after them. There is a slump within the data, and another at their end."""
    periods, rng = PAST + HORIZON, economy.random("shocks")
    shocks = {name: 0.5 * economy.values[name] * rng.standard_normal(periods) for name in SHOCKS}
    shocks["demand"][[SLUMP, PAST - 1]] = -0.35, -0.28
    shocks["demand"][0] = shocks["policy"][0] = 0.05  # nothing can bind in a wide start's period
    shocks["cost"][: COST_STARTS * economy.has(table.LATE_SHOCKS)] = 0.0
    least = least_rate(economy) if economy.is_bounded else -np.inf
    r, d, trend, rows = 0.0, 0.0, 5.0 * economy.has(table.DIFFUSE_START), []
    for row in range(periods):
        p = expected_parameters(economy, row)
        for name in SHOCKS:
            p[name][0] = shocks[name][row]
        plan = plan_of(p, r, d, least)
        r, d = plan.r[0], plan.d[0]
        trend += (economy.growth + shocks["cost"][row]) * economy.has(table.DIFFUSE_START)
        variables = {name: getattr(plan, name)[0] + STEADY[name] for name in ("y", "pi", "r", "d")}
        rows.append(measured(economy, row, plan, trend) | variables | {"duration": plan.duration})
    series = {name: np.array([each[name] for each in rows]) for name in rows[0]}
    return Truth(series, series.pop("duration"))
