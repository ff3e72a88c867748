"""A small model with a floor on its rate, and its paths from one stacked system for each date's outlook."""

import numpy as np

import jaxdsge as jd

VALUES = {"phi": 1.8, "rho": 0.75, "neutral": 0.25, "floor": 0.0}
SHOCKS = {"demand": 0.08, "cost": 0.05, "policy": 0.05}
PERIODS = 90  # after which the economy is back at rest


def equations(p, x, e):
    return {
        "demand": x.y - (0.2 * x.y(-1) + 0.8 * x.y(+1) - 0.5 * (x.r - x.pi(+1) - p.neutral) + x.d),
        "prices": x.pi - (0.9 * x.pi(+1) + 0.05 * x.y + e.cost),
        "rule": x.shadow - (0.5 * x.r(-1) + 0.5 * (p.neutral + p.phi * x.pi + 0.3 * x.y) + e.policy),
        "d": x.d - (p.rho * x.d(-1) + e.demand),
        "rate": x.r - x.shadow,
    }


SLACK = jd.Model(
    "floored",
    variables="y pi shadow d r",
    shocks=SHOCKS,
    parameters=[jd.Parameter(name, value, jd.priors.Normal(value, 1.0)) for name, value in VALUES.items()],
    equations=equations,
    measurement=lambda p, x, e: {"output": x.y, "inflation": x.pi, "rate": x.r},
    pseudo_measurement=lambda p, x, e: {"long": p.phi * (x.r(+1) + x.r(+4))},
)
MODEL = SLACK.with_constraint(
    "floor", lambda p, x, e: {"rate": x.r - p.floor}, binds=lambda p, x, e: x.shadow < p.floor
)


def at_rest(neutral=VALUES["neutral"], **_):
    return np.array([0, 0, neutral, 0, neutral])


def _period(phi, rho, neutral, floor, held=None):
    """(equation, date, variable) for yesterday, today and tomorrow; and the right side."""
    blocks, right = np.zeros((5, 3, 5)), np.array([0.5 * neutral, 0, 0.5 * neutral, 0, 0])
    blocks[0] = [[-0.2, 0, 0, 0, 0], [1, 0, 0, -1, 0.5], [-0.8, -0.5, 0, 0, 0]]
    blocks[1, 1:] = [[-0.05, 1, 0, 0, 0], [0, -0.9, 0, 0, 0]]
    blocks[2, :2] = [[0, 0, 0, 0, -0.5], [-0.15, -0.5 * phi, 1, 0, 0]]
    blocks[3, :2, 3], blocks[4, 1] = [-rho, 1], [0, 0, -1, 0, 1]
    if held is not None:
        blocks[2], right[2] = 0, held
        blocks[2, 1, 2] = 1
    return blocks.reshape(5, 15), right


def expected_path(before, shocks, changes):
    """(time, variable) and where the floor binds, under these shocks and changes by period, of which the last
    stay. Each period's floor is imposed or released until the path bears that out."""
    values = [VALUES | changes[min(t, len(changes) - 1)] for t in range(PERIODS)]
    matrix, right = np.zeros((PERIODS, 5, 5 * PERIODS + 10)), np.zeros((PERIODS, 5))
    for t, own in enumerate(values):
        matrix[t, :, 5 * t : 5 * t + 15], right[t] = _period(**own)
    right[: len(shocks), [3, 1, 2]] += shocks
    right[:, 2] = [own.get("held", usual) for own, usual in zip(values, right[:, 2], strict=True)]
    right = right - matrix[:, :, :5] @ before - matrix[:, :, -5:] @ at_rest(**values[-1])
    floors, binds = np.array([own["floor"] for own in values]), np.zeros(PERIODS, bool)
    for _ in range(30):
        own, sides = matrix[:, :, 5:-5].copy(), right.copy()
        own[binds, 4, 5 * np.flatnonzero(binds) + 2], sides[binds, 4] = 0, floors[binds]
        path = np.linalg.solve(own.reshape(5 * PERIODS, -1), sides.ravel()).reshape(PERIODS, 5)
        if np.array_equal(binds, binds := path[:, 2] < floors - 1e-12):
            return path, binds
    raise AssertionError("no spells are borne out")


def residuals(before, today, expected, shocks, **changes):
    """Of one period's equations, with the rate at the larger of the shadow rate and the floor."""
    values = VALUES | changes
    matrix, right = _period(**values)
    found = matrix @ np.concatenate([before, today, expected]) - right
    found[[3, 1, 2]] -= shocks * [1, 1, "held" not in changes]
    found[4] = today[4] - max(today[2], values["floor"])
    return found


def stacked_paths(surprises, outlook=lambda t: [{}], announced=(), before=None):
    """The variables, the long rate and the spells' lengths. `outlook(t)` has the known changes."""
    found, state = [], at_rest() if before is None else before
    announced = np.vstack([*announced, np.zeros((len(surprises), 3))])
    for t, surprise in enumerate(surprises):
        path, binds = expected_path(
            state, np.vstack([announced[t] + surprise, announced[t + 1 :]]), outlook(t)
        )
        state, phi = path[0], (VALUES | outlook(t)[0])["phi"]
        found.append([*state, phi * (path[1, 4] + path[4, 4]), np.argmin(binds)])
    return np.split(np.array(found), [5, 6], axis=1)
