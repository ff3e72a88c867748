"""statsmodels' Kalman filter alone: the solved system and its stationary covariance are handed to it."""

import importlib.util
import itertools
from typing import Any

import numpy as np
import scipy.linalg

from benchmarks.peers.worker import NotInstalled
from benchmarks.problems import Problem
from benchmarks.timing import Contender, in_process

SETTINGS = {
    "statsmodels (conventional)": {},
    "statsmodels (univariate)": {"filter_univariate": True},
}
# These need data without missing cells. The tolerance, statsmodels' default, freezes a gain that has settled.
FOR_COMPLETE_DATA = {
    "statsmodels (steady gain)": {"tolerance": 1e-19},
    "statsmodels (Chandrasekhar)": {"filter_chandrasekhar": True},
}


def _minimal(transition: np.ndarray, impact: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, ...]:
    """The fewest states that give the same series, from the SVD of the Hankel matrix of their responses."""
    powers = list(itertools.accumulate([np.eye(len(transition)), *[transition] * len(transition)], np.matmul))
    seen = np.linalg.qr(np.vstack([design @ power for power in powers]), mode="r")
    reached = np.linalg.qr(np.hstack([power @ impact for power in powers]).T, mode="r").T
    left, values, right = np.linalg.svd(seen @ reached)
    kept = values > 1e-12 * values[0]
    root = np.sqrt(values[kept])
    down, up = (left[:, kept] / root).T @ seen, reached @ right[kept].T / root
    return down @ transition @ up, down @ impact, design @ up


def _filter(problem: Problem, vector: np.ndarray, settings: dict[str, Any], reduced: bool = False) -> Any:
    if importlib.util.find_spec("statsmodels") is None:
        raise NotInstalled("statsmodels is not installed")
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    system = problem.state_space(vector)
    y = np.asarray(problem.data.values)
    seen = ~np.isnan(y).all(axis=0)
    transition, impact, shock_cov = map(np.array, (system.transition, system.impact, system.shock_cov))
    design = np.array(system.design)[seen]
    if reduced:
        scaled, shock_cov = (
            impact * np.sqrt(np.diag(shock_cov)),
            np.eye(len(shock_cov)),
        )  # they are uncorrelated
        transition, impact, design = _minimal(transition, scaled, design)
    kalman = KalmanFilter(
        int(seen.sum()),
        *impact.shape,
        loglikelihood_burn=problem.model.presample,
        **{"tolerance": 0, **settings},
    )
    kalman.bind(np.ascontiguousarray(y[:, seen]))
    kalman["transition"], kalman["selection"], kalman["state_cov"] = transition, impact, shock_cov
    kalman["design"], kalman["obs_intercept"] = design, np.array(system.intercept)[seen]
    kalman["obs_cov"] = np.array(system.error_cov)[np.ix_(seen, seen)]
    start = scipy.linalg.solve_discrete_lyapunov(transition, impact @ shock_cov @ impact.T)
    kalman.initialize_known(np.zeros(len(start)), start)
    kalman.loglike()  # allocates its work space
    return kalman


def contenders(problem: Problem, vectors: np.ndarray) -> dict[str, Contender]:
    return {
        name: in_process(lambda kalman: kalman.loglike(), [_filter(problem, v, settings) for v in vectors])
        for name, settings in SETTINGS.items()
    }


def every_way(problem: Problem, vectors: np.ndarray, reduced: bool) -> tuple[int, dict[str, Contender]]:
    """The number of states, and each of statsmodels' filters that takes these data."""
    complete, ways = not np.isnan(problem.data.values).any(), {}
    for name, settings in (SETTINGS | FOR_COMPLETE_DATA if complete else SETTINGS).items():
        filters = [_filter(problem, vector, settings, reduced) for vector in vectors]
        ways[name] = in_process(lambda kalman: kalman.loglike(), filters, 8)
    return max(kalman.k_states for kalman in filters), ways


def from_steady_state(problem: Problem, vector: np.ndarray) -> float:
    """The log likelihood of every period, if the economy was at its steady state just before the first."""
    kalman = _filter(problem, vector, {})
    impact = kalman["selection"]
    kalman.initialize_known(np.zeros(kalman.k_states), impact @ kalman["state_cov"] @ impact.T)
    return float(kalman.loglike(loglikelihood_burn=0))


def smoother(problem: Problem, vector: np.ndarray, univariate: bool) -> Any:
    """A smoother of the same system, asked for the means of states and shocks only."""
    kalman = _filter(problem, vector, {})
    from statsmodels.tsa.statespace import kalman_smoother

    made = kalman_smoother.KalmanSmoother(
        kalman.k_endog,
        kalman.k_states,
        kalman.k_posdef,
        tolerance=0,
        filter_univariate=univariate,
        smoother_output=kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_DISTURBANCE,
    )
    made.bind(kalman.endog)
    for name in ("transition", "selection", "state_cov", "design", "obs_intercept", "obs_cov"):
        made[name] = kalman[name]
    made.initialization = kalman.initialization
    return made
