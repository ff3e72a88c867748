"""An autoregression seen with error, and its data as one normal vector, written without the library."""

import numpy as np
from scipy import stats

import jaxdsge as jd

PARAMS = {"rho": 0.6, "sd": 0.8, "noise": 0.4, "mean": 0.3}
MODEL = jd.Model(
    "noisy",
    variables="x",
    shocks={"e": "sd"},
    parameters=[
        jd.Parameter("rho", 0.6, jd.priors.Beta(0.5, 0.2)),
        jd.Parameter("sd", 0.8, jd.priors.Gamma(1.0, 0.5)),
        jd.Parameter("noise", 0.4, jd.priors.Gamma(0.4, 0.1)),
        jd.Parameter("mean", 0.3, jd.priors.Normal(0.0, 1.0)),
    ],
    equations=lambda p, x, e: {"x": x.x - p.rho * x.x(-1) - e.e},
    measurement=lambda p, x, e: {"y": p.mean + x.x},
    measurement_errors={"y": "noise"},
)


def sample(periods, start="2000Q1", seed=0):
    return jd.Data(np.random.default_rng(seed).normal(size=(periods, 1)), ("y",), start)


def state_covariance(scales, rho=0.6, sd=0.8):
    """The state before the first period is stationary under the usual variance."""
    time = np.arange(len(scales))
    responses = np.tril(rho ** np.abs(time[:, None] - time)) * sd * scales
    first = rho ** (time + 1) * sd / np.sqrt(1 - rho**2)
    return responses @ responses.T + np.outer(first, first)


def covariance(scales, error_scales=1.0, rho=0.6, sd=0.8, noise=0.4):
    return state_covariance(scales, rho, sd) + np.eye(len(scales)) * (noise * error_scales) ** 2


def log_density(data, cov, mean=0.3):
    return stats.multivariate_normal.logpdf(np.asarray(data.values)[:, 0] - mean, cov=cov)
