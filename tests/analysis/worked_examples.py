"""A small model with every awkward feature, and its whole history as one dense Gaussian."""

import numpy as np
import scipy.linalg

import jaxdsge as jd
from jaxdsge.arrays import tree
from jaxdsge.solvers import solve_lyapunov
from jaxdsge.system.layout import full_layout
from jaxdsge.system.solution import solved_phases
from jaxdsge.system.timeline import timeline

PERIODS, HORIZON = 14, 3


def _equations(p, x, e):
    return {
        "a": x.a - (p.drift + p.rho * x.a(-1) - 0.2 * x.a(-2) + e.u + 0.5 * e.late(-1)),
        "r": x.r - (0.6 * x.r(-1) + p.phi * x.q + e.v),
        "q": x.q - (0.5 * x.q(+1) + x.a - 0.3 * x.r + e.late),
        "copy": x.copy - (2 * x.a + 0.0 * x.copy(-1)),  # makes the state covariance singular
    }


BUSY = jd.Model(
    "busy",
    variables="a r q copy",
    shocks={"u": "sd", "v": 0.5, "late": 0.7},
    parameters=[
        jd.Parameter(name, value, fixed=False)
        for name, value in {"rho": 0.8, "sd": 1.2, "phi": 0.4, "drift": 0.3}.items()
    ],
    equations=_equations,
    measurement=lambda p, x, e: {"growth": x.q - x.q(-1) + 0.3 * e.v, "rate": 1 + x.r, "survey": x.a(+2)},
    pseudo_measurement=lambda p, x, e: {"gap": x.q - x.a},
    measurement_errors={"growth": 0.3, "survey": 0.2},
    correlations={("u", "v"): 0.4, ("growth", "survey"): -0.5},
    presample=2,
    shock_starts={"late": "2001Q2"},
    observable_starts={"survey": "2000Q4"},
    policy_rate=jd.PolicyRate("rate", "v", floor=-np.inf),
    shock_groups={"news": "u late"},
).with_regime("2002Q1", rho=0.3, sd=2.0, drift=-0.4)


def _data():
    values = 1 + np.random.default_rng(0).normal(size=(PERIODS, 3))
    values[5], values[8, 1], values[-1, 0] = np.nan, np.nan, np.nan
    return jd.Data(values, BUSY.observables, "2000Q1")


DATA, PARAMS = _data(), BUSY.default_params()


def read_values():
    values = np.array(DATA.values)
    values[:3, 2] = np.nan
    return values


def posterior_of(model, rows):
    """A `Posterior` whose draws are these `params`."""
    draws = {name: np.array([[row[name] for row in rows]]) for name in rows[0]}
    return jd.Posterior(model, draws, np.zeros((1, len(rows))))


def all_series(result, suffix=""):
    kinds = ("observables", "pseudo_observables", "variables")
    return np.concatenate([getattr(result, kind + suffix) for kind in kinds], axis=1)


def _dated_system(model, vector, periods, names):
    """The state space of each phase, each period's phase, and the first state's covariance and origin."""
    phases, index = timeline(model, DATA.start, periods)
    systems, *_, origin = solved_phases(model, full_layout(model), vector, names, phases)
    first = systems[0]
    if model.wide_start is None:
        cov = solve_lyapunov(first.transition, first.impact @ first.shock_cov @ first.impact.T)[0]
    else:
        cov = model.wide_start * np.eye(len(first.transition))
    return tree.map(lambda *fields: np.stack(fields), *systems), index, cov, origin


class Dense:
    """Each quantity is a map (time, name, 1 + causes) of 1, the first state, the shocks and the errors."""

    def __init__(self, model, params, periods):
        names = model.observables + model.pseudo_observables
        system, phase, initial_cov, origin = _dated_system(model, model.to_vector(params), periods, names)
        n, q, m = len(initial_cov), len(model.shocks), len(model.observables)
        self.cov = scipy.linalg.block_diag(
            0, initial_cov, *system.shock_cov[phase], *system.error_cov[phase, :m, :m]
        )
        eye = np.eye(len(self.cov))
        one, state, rest = eye[0], eye[1 : 1 + n], eye[1 + n :]
        self.shocks = rest[: periods * q].reshape(periods, q, -1)
        series = []
        for i, shocks in zip(phase, self.shocks, strict=True):
            state = (
                np.outer(system.constant[i], one) + system.transition[i] @ state + system.impact[i] @ shocks
            )
            measured = np.outer(system.intercept[i], one) + system.design[i] @ state
            levels = (state + np.outer(origin, one))[: len(model.variables)]
            series.append(np.vstack([measured + system.shock_design[i] @ shocks, levels]))
        self.series = np.array(series)
        self.observed = self.series[:, :m] + rest[periods * q :].reshape(periods, m, -1)

    def evidence(self, values):
        known = ~np.isnan(values)
        return self.observed[: len(values)][known], values[known]

    def given(self, target, maps, values):
        """The mean of `target` when `maps` take these values, and its flattened covariance."""
        flat = target.reshape(-1, target.shape[-1])
        gain = np.linalg.solve(maps @ self.cov @ maps.T, maps @ self.cov @ flat.T).T
        error = flat - gain @ maps
        return (flat[:, 0] + gain @ (values - maps[:, 0])).reshape(
            target.shape[:-1]
        ), error @ self.cov @ error.T
