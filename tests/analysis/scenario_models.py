"""A small model with data, and its paths under perfect foresight from one stacked linear system."""

import numpy as np

import jaxdsge as jd


def equations(p, x, e):
    return {
        "demand": x.y - (x.y(+1) - 0.5 * (x.r - x.pi(+1)) + x.d),
        "prices": x.pi - (0.99 * x.pi(+1) + 0.05 * x.y + e.cost),
        "rule": x.r - (0.6 * x.r(-1) + 0.4 * (p.phi * x.pi + 0.3 * x.y) + e.policy),
        "d": x.d - (p.rho * x.d(-1) + e.demand),
    }


MODEL = jd.Model(
    "small",
    variables="y pi r d",
    shocks={"demand": 0.15, "cost": 0.2, "policy": 0.1},
    parameters=[
        jd.Parameter("phi", 1.8, jd.priors.Normal(1.8, 0.25)),
        jd.Parameter("rho", 0.75, jd.priors.Beta(0.65, 0.1)),
    ],
    equations=equations,
    measurement=lambda p, x, e: {"output": x.y + 1, "inflation": x.pi, "rate": 4 * x.r + 2},
    pseudo_measurement=lambda p, x, e: {"long": jd.average_ahead(x.r, 6)},
    policy_rate=jd.PolicyRate("rate", "policy", floor=-np.inf),
)
PARAMS = MODEL.default_params()
DATA = jd.simulate(1, MODEL, PARAMS, 80, start="1995Q1").to_data()


def perfect_foresight(state, policy=None, held=None, periods=160):
    """(time, variable), with policy shocks or levels of the rate by period."""
    lag, now, lead = np.zeros((3, 4, 4))
    now[:] = [[1, 0, 0.5, -1], [-0.05, 1, 0, 0], [-0.12, -0.72, 1, 0], [0, 0, 0, 1]]
    lead[:2, :2], lag[2, 2], lag[3, 3] = [[-1, -0.5], [0, -0.99]], -0.6, -0.75
    matrix = sum(np.kron(np.eye(periods, k=k), block) for k, block in ((-1, lag), (0, now), (1, lead)))
    right = np.pad(-lag @ np.asarray(state[["y", "pi", "r", "d"]]), (0, 4 * periods - 4))
    for period, shock in (policy or {}).items():
        right[4 * period + 2] += shock
    for period, level in (held or {}).items():
        row = 4 * period + 2
        matrix[row], right[row] = np.arange(4 * periods) == row, level
    return np.linalg.solve(matrix, right).reshape(periods, 4)
