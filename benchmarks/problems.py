"""The models, data and parameter vectors that every contender is given.

The last release imports this file too, so what that lacks is imported where it is used. So is JAX,
which a timed process may not need.
"""

import csv
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxdsge as jd
from benchmarks.processes import ROOT

REFERENCE = Path(os.environ.get("JAXDSGE_REFERENCE", ROOT.parent / "shared" / "reference")).resolve()
MOD_FILE = ROOT / "benchmarks" / "models" / "smets_wouters.mod"
BOUND_FILE = MOD_FILE.with_name("lower_bound.mod")


class Problem(NamedTuple):
    model: Any
    data: Any

    def log_posterior(self, vector: Any) -> Any:
        return jd.log_posterior(self.model, self.model.from_vector(vector), self.data)

    def log_prior(self, vector: Any) -> Any:
        return jd.log_prior(self.model, self.model.from_vector(vector))

    def log_likelihood(self, vector: Any) -> Any:
        return jd.log_likelihood(self.model, self.model.from_vector(vector), self.data)

    def plain_log_likelihood(self, vector: Any) -> Any:
        """By the period-by-period filter in JAX alone, the judge of the engine and the fast filters."""
        import jax

        from jaxdsge.dynamics.kalman_likelihood import filter_problem
        from jaxdsge.engine.library import plain_jax
        from jaxdsge.filters.diffuse import with_diffuse_phase
        from jaxdsge.filters.kalman import plain_log_likelihood

        with plain_jax(True):
            system, phase, y, _, _ = filter_problem(self.model, vector, self.data)
            value = plain_log_likelihood(with_diffuse_phase(system, phase, y), phase, y, self.model.presample)
        return jax.numpy.where((system.status == 0) & jax.numpy.isfinite(value), value, -np.inf)

    def by_filter(self, vector: np.ndarray, method: str) -> tuple[float, np.ndarray]:
        """The log likelihood by one of the engine's filters, and its gradient in the coefficients.

        A fast filter gives -inf where it would have handed over to the general one.
        """
        from jaxdsge.compiler.host import host_function
        from jaxdsge.engine import library
        from jaxdsge.engine.primitive import STATUS, floats
        from jaxdsge.filters.likelihood import Method

        first, stage, sample = self.stages
        coefficients = host_function(first, len(vector))
        packed = coefficients(vector)
        of_model, of_data = stage.engine_arguments(coefficients.packing.unpacked(packed), sample)
        of_data[3:5] = sample.schedule.arguments(stage.presample, Method[method.upper()])
        results = [floats(), STATUS, floats(len(packed)), floats(*of_data[2].shape), floats(*sample.y.shape)]
        value, _, gradient, *_ = library.run("likelihood", [*of_model, packed, *of_data], results)
        return float(value), gradient

    @property
    def stages(self) -> tuple[Any, Any, Any]:
        return self.model.posterior_density.stages(self.data)[:3]

    def is_served_by_doubling(self, vector: np.ndarray) -> bool:
        """Whether the engine's doubling in time vouches for its value."""
        return bool(np.isfinite(self.by_filter(np.asarray(vector), "doubling")[0]))

    def state_space(self, vector: np.ndarray) -> jd.StateSpace:
        return jd.state_space(self.model, dict(zip(self.names, vector.tolist(), strict=True)))

    def near_declared_values(self, count: int, spread: float) -> np.ndarray:
        """Vectors whose entries are up to a share `spread` smaller than the declared ones."""
        free = self.model.free_parameters
        shares = np.random.default_rng(0).uniform(1 - spread, 1, (count, len(free)))
        return np.clip(shares * [p.value for p in free], *np.array([p.support for p in free]).T)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.model.free_parameters]


def read_series(file: str, names: tuple[str, ...]) -> np.ndarray:
    with open(REFERENCE / file, newline="") as stream:
        return np.array([[float(line[name] or "nan") for name in names] for line in csv.DictReader(stream)])


def _problem(model: Any, file: str, start: str = "1959Q3", skip: int = 0) -> Problem:
    return Problem(model, jd.Data(read_series(file, model.observables)[skip:], model.observables, start))


def an_schorfheide() -> Problem:
    return _problem(jd.models.an_schorfheide(), "an_schorfheide/data_2016q4.csv")


def smets_wouters() -> Problem:
    return _problem(jd.models.smets_wouters(), "smets_wouters/us_data.csv", "1965Q1", skip=70)


def m990() -> Problem:
    return _problem(jd.models.m990("ss2"), "m990/data_151127.csv")


def m1002() -> Problem:
    return _problem(jd.models.m1002(), "m1002/data_2019q3.csv")


def lower_bound() -> Problem:
    model = jd.load_mod(BOUND_FILE).with_filter("kalman")
    data = jd.load_data(REFERENCE / "us_to_2023/us_data.csv", jd.models.smets_wouters(), "1984Q1", "2019Q4")
    values = data.to_pandas()[list(model.observables)].to_numpy()
    return Problem(model, jd.Data(values, model.observables, "1984Q1"))


SHIPPED: dict[str, Callable[[], Problem]] = {
    "An-Schorfheide": an_schorfheide,
    "Smets-Wouters": smets_wouters,
    "Model 990": m990,
    "Model 1002": m1002,
}


def smets_wouters_vectors(count: int) -> np.ndarray:
    """Points scattered by half a standard error around the mode."""
    mode = json.loads((REFERENCE / "smets_wouters/posterior_points.json").read_text())["dynare_mode"]
    free = jd.models.smets_wouters().free_parameters
    centre, spread = (
        np.array([mode[key][p.name] for p in free]) for key in ("parameters", "standard_errors")
    )
    vectors = centre + 0.5 * spread * np.random.default_rng(0).normal(size=(count, len(free)))
    lower, upper = np.array([p.support for p in free]).T
    return np.clip(vectors, lower + 1e-3, upper - 1e-3)


def m990_vectors() -> np.ndarray:
    """The distinct draws of DSGE.jl's stored Metropolis-Hastings chain."""
    import h5py

    free = [not parameter.fixed for parameter in jd.models.m990("ss2").parameters]
    with h5py.File(REFERENCE / "m990/mh.h5") as stored:
        return np.unique(stored["draws"][()].astype(float)[:, free], axis=0)
