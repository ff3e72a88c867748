"""The dynamic pool with unknown hyperparameters, as something to estimate."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxdsge.arrays import Array, step, tree, vmap, xp
from jaxdsge.checks import check_size, whole_number, with_checked_flags
from jaxdsge.errors import ModelError
from jaxdsge.inference import Estimate
from jaxdsge.inference.posterior.estimates import parameter_rows
from jaxdsge.jax_tools import minus_infinity_on_failure
from jaxdsge.labelled import warning_of
from jaxdsge.model import Data, DataLike, Estimable, Parameter, Params
from jaxdsge.model.parameters import without_prior
from jaxdsge.model.priors import Beta, Normal, RootInverseGamma, Uniform
from jaxdsge.pools.densities import Densities, checked_densities, in_logs
from jaxdsge.pools.grid import Process, grid_filter
from jaxdsge.pools.laws import sobol_points
from jaxdsge.pools.result import Pool, pool_of
from jaxdsge.pools.weights import checked_points, drifting, process_problem, two_models

# Far enough down to be a density of zero, where Data admits no infinity.
_LOG_OF_ZERO = -1e300


def _declarations(prior: int, archived: bool) -> tuple[Parameter, ...]:
    if prior not in (1, 2, 3) or (archived and prior == 1):
        raise ModelError(
            f"The dynamic pool's priors are 1, 2 and 3, and archived ones 2 and 3; not {prior!r}."
        )
    # The variance is inverse gamma (2, 1), or (1, 4) in the authors' archived programs.
    sd = RootInverseGamma(2, 2.0) if archived else RootInverseGamma(4, 0.5**0.5)
    return (
        Parameter(
            "rho",
            0.8,
            Uniform(0, 1) if prior == 1 else Beta(0.8, 0.1),
            tex=r"\rho",
            description="persistence of the weight",
        ),
        Parameter(
            "mu",
            0.0,
            Normal(0, float(scipy.special.ndtri(0.75))) if prior == 2 else None,
            tex=r"\mu",
            description="mean of the weight's probit",
        ),
        Parameter(
            "sigma", 1.0, None if prior == 1 else sd, tex=r"\sigma", description="s.d. of the weight's probit"
        ),
    )


@tree.register_static
@dataclasses.dataclass(frozen=True, init=False, repr=False)
class DynamicPool(Estimable):
    """The dynamic pool of two models, with unknown rho, mu and sigma; see `jaxdsge.pools.dynamic`.

    `find_mode`, `sample` and `estimate` take it in place of a model, with the densities as data.

    Args:
        prior: 1 has rho uniform, mu = 0 and sigma = 1. 2 has rho beta, mu normal and sigma squared inverse
            gamma; 3 is 2 with mu = 0. `with_parameters` makes any other.
        archived: for priors 2 and 3, take the wider prior on sigma of the paper's archived programs.
        logs: whether the densities are given as logs.
        points: the size of the filter's grid, 21 to 5,001.
        parameters: a `Parameter` each for rho, mu and sigma, in this order, in place of the prior's.

    Example:
        >>> densities = np.array([[0.4, 0.1], [0.3, 0.2], [0.1, 0.3], [0.5, 0.2]])
        >>> round(float(jd.pools.DynamicPool(prior=1).real_time(densities).log_score), 3)
        -5.468
    """

    prior: int
    archived: bool
    logs: bool
    points: int
    parameters: tuple[Parameter, ...]

    name = "dynamic_pool"

    @with_checked_flags
    def __init__(
        self,
        prior: int = 1,
        *,
        archived: bool = False,
        logs: bool = False,
        points: int = 301,
        parameters: Sequence[Parameter] | None = None,
    ) -> None:
        declared = _declarations(prior, archived)
        declared = declared if parameters is None else tuple(parameters)
        if tuple(parameter.name for parameter in declared) != Process._fields:
            raise ModelError("A dynamic pool's parameters are rho, mu and sigma, in this order.")
        if problem := process_problem(*(parameter.value for parameter in declared)):
            raise ModelError(problem)
        self.__dict__.update(
            prior=prior,
            archived=bool(archived),
            logs=bool(logs),
            points=checked_points(points),
            parameters=declared,
        )

    @property
    def subspec(self) -> str:  # type: ignore[override]
        """The prior's name in file names, such as "prior1"."""
        return f"prior{self.prior}" + ("archived" if self.archived else "")

    def replace(self, **changes: Any) -> "DynamicPool":
        """A new pool with some settings changed.

        Args:
            **changes: new values of the arguments of `DynamicPool`. A new prior resets the parameters.

        Returns:
            The new `DynamicPool`.
        """
        reset = {"parameters": None} if changes.keys() & {"prior", "archived"} else {}
        return super().replace(**{**reset, **changes})

    def checked_data(self, densities: DataLike) -> Data:
        """Check the densities: none may be missing or negative, nor all of a period's zero.

        Args:
            densities: an array or a DataFrame (time, model), with two columns.

        Returns:
            The densities as `Data`.
        """
        table = self._table(densities)
        values = table.values.clip(min=_LOG_OF_ZERO)
        start = table.dates[0] if isinstance(table.dates, pd.PeriodIndex) else None
        return Data(values, table.models, start)

    def log_likelihood(self, params: Params, densities: DataLike) -> Array:
        """The log score of one-period forecasts at these hyperparameters.

        Args:
            params: a dict of those of rho, mu and sigma that are free.
            densities: an array or a DataFrame (time, model), with two columns.

        Returns:
            A number; -inf for impossible hyperparameters.
        """
        return _log_likelihood(self, self.to_vector(params), self._table(densities).values)

    def explain(self, params: Params, densities: DataLike) -> str:
        """Why the likelihood is zero.

        Args:
            params, densities: those at which `log_likelihood` is -inf.

        Returns:
            The reason, in words.
        """
        return process_problem(*self._process(self.to_vector(params))) or (
            "The pool puts all its weight on a model that gave an outcome zero density. Bring mu nearer to "
            "zero."
        )

    def real_time(self, densities: DataLike, *, horizon: int | None = None, nodes: int | None = None) -> Pool:
        """The pool with no look-ahead: the hyperparameters' posterior is updated row by row.

        It needs no sampler. At horizon 1 its log score is the log marginal likelihood.

        Args:
            densities: an array or a DataFrame (time, model), with two columns.
            horizon: how many periods earlier the forecasts were made; each period is scored with the weights
                known then. By default 1, or the horizon that `collect` found.
            nodes: over how many values from their prior the hyperparameters are integrated. By default they
                are 64 Gauss-Legendre nodes if one is free, and else 512 Sobol points.

        Returns:
            A `Pool`, with its `log_score`, and `log_scores` and `weights` by period.
        """
        free = self.free_parameters
        if flat := without_prior(free):
            raise ModelError(f"{', '.join(flat)} has no prior to integrate over. Give it one, or fix it.")
        nodes = whole_number("nodes", (64 if len(free) == 1 else 512) if nodes is None else nodes, 1, 2**16)
        if len(free) == 1:
            points, masses = scipy.special.roots_sh_legendre(nodes)
            cube = points[:, None]
        else:
            cube = sobol_points(nodes, len(free)) if free else np.zeros((1, 0))
            masses = np.full(len(cube), 1 / len(cube))
        for i, parameter in enumerate(free):
            assert parameter.prior is not None
            lower, upper = map(parameter.prior.cdf, parameter.support)
            cube[:, i] = parameter.prior.quantile(lower + (upper - lower) * cube[:, i])
        return self._mixed(densities, cube, masses, horizon, learning=True)

    def in_sample(
        self, estimate: Estimate, densities: DataLike, *, horizon: int | None = None, draws: int = 200
    ) -> Pool:
        """The pool at an estimate of the hyperparameters.

        Hyperparameters estimated on these densities have seen every row, so the score is not real-time.

        Args:
            estimate: a dict of the free hyperparameters, a `Mode` or a `Posterior`.
            densities: an array or a DataFrame (time, model), with two columns.
            horizon: how many periods earlier the forecasts were made; each period is scored with the weights
                known then. By default 1, or the horizon that `collect` found.
            draws: over how many evenly spaced draws of a `Posterior` to average.

        Returns:
            A `Pool`, with its `log_score`, and `log_scores` and `weights` by period.
        """
        vectors = parameter_rows(self, estimate, whole_number("draws", draws, 1, 2**16))
        masses = np.full(len(vectors), 1 / len(vectors))
        pool = self._mixed(densities, vectors, masses, horizon, learning=False)
        return dataclasses.replace(pool, warning=warning_of(estimate, pool))

    def _mixed(
        self,
        densities: DataLike,
        vectors: np.ndarray,
        masses: np.ndarray,
        horizon: int | None,
        learning: bool,
    ) -> Pool:
        table = self._table(densities, horizon)
        check_size(periods=len(table.values), nodes=len(vectors), points=self.points)
        processes = _processes(self, vectors)
        for process in zip(*map(np.asarray, processes), strict=True):
            if problem := process_problem(*process):
                raise ModelError(problem)
        law, scores = drifting(
            table.values, processes, masses, self.logs, table.horizon, self.points, None, learning
        )
        return pool_of("dynamic", table, law, scores, bands=True)

    def _table(self, densities: DataLike, horizon: int | None = None) -> Densities:
        return two_models(checked_densities(densities, self.logs, horizon))

    def _process(self, vector: Array) -> Process:
        free = self.from_vector(vector)
        return Process(
            *(xp.asarray(free.get(parameter.name, parameter.value)) for parameter in self.parameters)
        )

    def __repr__(self) -> str:
        declared = (
            f"{p.name} = {p.value:g}" if p.fixed else f"{p.name} ~ {p.prior!r}" for p in self.parameters
        )
        kind = "log densities" if self.logs else "densities"
        return f"Dynamic pool of {kind} on {self.points} points: {', '.join(declared)}"


_processes = step()(vmap(DynamicPool._process, (None, 0)))


@step()
def _log_likelihood(pool: DynamicPool, vector: Array, values: Array) -> Array:
    def compute(vector: Array, values: Array) -> Array:
        return xp.sum(grid_filter(in_logs(values, pool.logs), pool._process(vector), pool.points).increments)

    return minus_infinity_on_failure(compute)(vector, values)
