"""Regressions with a known variance of one, whose posteriors are normal: likelihoods that are no DSGE's."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import jaxdsge as jd


class Line(jd.Estimable):
    """Its data are a dict of arrays of unequal shapes."""

    name = "line"
    parameters = (
        jd.Parameter("level", 0.0, jd.priors.Normal(0, 2)),
        jd.Parameter("slope", 0.0, jd.priors.Normal(0, 2)),
        jd.Parameter("sd", 100.0, scaling=lambda percent: percent / 100),
    )

    def read_data(self, path):
        y = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
        return {"y": y, "x": (np.column_stack([np.ones(len(y)), np.linspace(-1, 1, len(y))]), None)}

    def log_likelihood(self, params, data):
        p = self.parameter_values(params)
        return norm.logpdf(data["y"], data["x"][0] @ jnp.stack([p["level"], p["slope"]]), p["sd"]).sum()


class Mean(jd.Estimable):
    """Its data are a column of a file."""

    name = "mean"
    observables = ("growth",)
    parameters = (jd.Parameter("level", 0.0, jd.priors.Normal(0, 2)),)

    def log_likelihood(self, params, data):
        return norm.logpdf(data.values, params["level"]).sum()
