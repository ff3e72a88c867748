"""statsmodels' Kalman filter alone: the solved system and its stationary covariance are handed to it."""

import importlib.util
from typing import Any

import numpy as np
import scipy.linalg

import jaxdsge as jd
from benchmarks.peers.worker import NotInstalled
from benchmarks.problems import Problem
from benchmarks.timing import Contender, in_process

# Its Chandrasekhar recursions refuse data with missing cells.
SETTINGS = {
    "statsmodels (conventional)": {},
    "statsmodels (univariate)": {"filter_univariate": True},
}


def _filter(problem: Problem, vector: np.ndarray, settings: dict[str, Any]) -> Any:
    if importlib.util.find_spec("statsmodels") is None:
        raise NotInstalled("statsmodels is not installed")
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    system = jd.state_space(problem.model, problem.model.from_vector(vector))
    y = np.asarray(problem.data.values)
    seen = ~np.isnan(y).all(axis=0)
    transition, impact, shock_cov = map(np.array, (system.transition, system.impact, system.shock_cov))
    kalman = KalmanFilter(
        int(seen.sum()),
        *impact.shape,
        loglikelihood_burn=problem.model.presample,
        tolerance=0,  # never freeze the gain
        **settings,
    )
    kalman.bind(np.ascontiguousarray(y[:, seen]))
    kalman["transition"], kalman["selection"], kalman["state_cov"] = transition, impact, shock_cov
    kalman["design"], kalman["obs_intercept"] = (
        np.array(system.design)[seen],
        np.array(system.intercept)[seen],
    )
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
