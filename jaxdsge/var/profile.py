"""A DSGE-VAR estimated at each weight of a grid."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning, ModelError
from jaxdsge.estimation import find_mode, sample
from jaxdsge.estimation.mode import Start
from jaxdsge.inference import Mode, Posterior, Sampling
from jaxdsge.inference.optimise.mode import no_marginal_likelihood
from jaxdsge.jax_tools import Key
from jaxdsge.labelled import caveat_of, made_from
from jaxdsge.model import DataLike
from jaxdsge.model.parameters import without_prior
from jaxdsge.var.model import DSGEVAR

if TYPE_CHECKING:
    import xarray as xr

MAX_WEIGHTS = 1000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class WeightProfile:
    """What `compare_weights` found, by weight in rising order.

    Attributes:
        models: the DSGE-VAR at each weight.
        estimates: its `Posterior` or, under Laplace's approximation, its `Mode`.
        method: the sampler's name, or "laplace".
    """

    models: tuple[DSGEVAR, ...]
    estimates: tuple[Posterior | Mode, ...]
    method: str

    @property
    def weights(self) -> np.ndarray:
        """The values of lambda."""
        return np.array([model.weight for model in self.models])

    @property
    def log_marginal_likelihoods(self) -> np.ndarray:
        """One for each weight; NaN where there is none."""
        return np.array([estimate.log_marginal_likelihood for estimate in self.estimates])

    @property
    def converged(self) -> bool:
        """Whether every run has. If not, there are no probabilities and no best weight."""
        return all(estimate.converged for estimate in self.estimates)

    @property
    def best(self) -> DSGEVAR:
        """The DSGE-VAR with the highest marginal likelihood."""
        return self.models[self._best()]

    @property
    def best_estimate(self) -> Posterior | Mode:
        """The `Posterior` or `Mode` of the `best` DSGE-VAR."""
        return self.estimates[self._best()]

    def _best(self) -> int:
        values = self.log_marginal_likelihoods
        if len(values) == 1:
            return 0
        if np.isnan(values).any():
            lacking = ", ".join(f"{weight:g}" for weight in self.weights[np.isnan(values)])
            raise JaxdsgeError(
                f"There is no marginal likelihood at {lacking}, so no best weight. {_remedy(self.method)}"
            )
        if not self.converged:
            short = ", ".join(
                f"{m.weight:g}" for m, e in zip(self.models, self.estimates, strict=True) if not e.converged
            )
            raise JaxdsgeError(
                f"The run has not converged at {short}, so there is no best weight. Take more draws, or "
                "leave their number to the sampler."
            )
        return int(np.argmax(values))

    def to_pandas(self) -> pd.DataFrame:
        """The log marginal likelihoods, their Monte Carlo errors, and probabilities from equal priors."""
        values = self.log_marginal_likelihoods
        odds = np.exp(values - values.max())
        columns = {
            "log_marginal_likelihood": values,
            "standard_error": [_standard_error(estimate) for estimate in self.estimates],
            "probability": odds / odds.sum() if self.converged else np.nan,
            "converged": [estimate.converged for estimate in self.estimates],
        }
        return made_from(pd.DataFrame(columns, pd.Index(self.weights, name="weight")), *self.estimates)

    def to_xarray(self) -> "xr.Dataset":
        """The table, with the parameters' `draws` or `mode` at each weight."""
        dataset = self.to_pandas().to_xarray().assign_attrs(method=self.method, **caveat_of(*self.estimates))
        dataset.coords["parameter"] = [parameter.name for parameter in self.models[0].free_parameters]
        estimates: Any = self.estimates
        if self.method == "laplace":
            return dataset.assign(mode=(("weight", "parameter"), [mode.vector for mode in estimates]))
        # Runs that stop at an effective sample size differ in length.
        arrays = [posterior.to_array() for posterior in estimates]
        longest = max(array.shape[1] for array in arrays)
        padded = [
            np.pad(a, ((0, 0), (0, longest - a.shape[1]), (0, 0)), constant_values=np.nan) for a in arrays
        ]
        return dataset.assign(draws=(("weight", "chain", "draw", "parameter"), padded))

    def __repr__(self) -> str:
        table = self.to_pandas().to_string(float_format="{:.3f}".format)
        return f"DSGE-VAR weights of {self.models[0].name}, by {self.method}\n{table}"


def _standard_error(estimate: Posterior | Mode) -> float:
    if isinstance(estimate, Mode):
        return math.nan
    return float(next(iter(estimate.marginal_likelihoods.standard_error), math.nan))


def _remedy(method: str) -> str:
    if method == "laplace":
        return "Laplace's approximation needs a peak inside the bounds: use a sampler."
    return "Take more draws."


def compare_weights(
    key: Key,
    model: DSGEVAR,
    data: DataLike,
    weights: Sequence[float],
    *,
    start: Start = None,
    **settings: Any,
) -> WeightProfile:
    """Estimate a DSGE-VAR at each weight of a grid, to find the weight that the data prefer.

    The code is compiled once for the whole grid.

    Args:
        key: a random key, such as `jax.random.key(0)`, or a seed.
        model: a `DSGEVAR`, whose own weight is set aside.
        data: a `Data`, or an array with a column for each of its `observables`.
        weights: the values of lambda, which may include infinity.
        start: where each search for the mode starts, as for `find_mode`.
        **settings: `sampling`, `progress` and the fields of `Sampling`, as for `sample`. Or method="laplace"
            alone, which stops at each mode.

    Returns:
        A profile to print or to pass to `jaxdsge.plot.weight_profile`. It has the `weights` in rising order,
        their `log_marginal_likelihoods` and `estimates`, and the `best` DSGE-VAR with its `best_estimate`.
    """
    progress = settings.pop("progress", False)
    sampling = (
        None if settings == {"method": "laplace"} else Sampling.of(settings.pop("sampling", None), **settings)
    )

    if start is not None and sampling is not None and sampling.method == "smc":
        raise JaxdsgeError("SMC starts from the prior, and searches for no mode. Leave out start.")

    def estimate(each: DSGEVAR) -> Posterior | Mode:
        if sampling is None:
            return find_mode(each, data, start=start, key=key, progress=progress is True)
        mode = None if sampling.method == "smc" else find_mode(each, data, start=start, key=key)
        return sample(key, each, data, mode=mode, sampling=sampling, progress=progress)

    return profile_of(model, weights, estimate)


def profile_of(
    model: DSGEVAR, weights: Sequence[float], estimate: Callable[[DSGEVAR], Posterior | Mode]
) -> WeightProfile:
    """Call `estimate` at each weight in rising order, so that one under the bound is refused at once."""
    if not isinstance(model, DSGEVAR):
        raise ModelError(
            "Weights are compared for a DSGE-VAR. Make one with jaxdsge.var.DSGEVAR(model, lags)."
        )
    if (
        np.ndim(weights) != 1
        or np.asarray(weights).dtype.kind not in "fiu"
        or not 0 < len(weights) <= MAX_WEIGHTS
    ):
        raise JaxdsgeError(
            f"weights is a list of 1 to {MAX_WEIGHTS} numbers, such as [0.25, 0.5, 1, 2, np.inf]."
        )
    models = [model.replace(weight=weight) for weight in np.unique(weights).tolist()]
    if (flat := without_prior(model.model.parameters)) and len(models) > 1:
        raise ModelError(
            f"Weights cannot be compared; estimate the weight instead. {no_marginal_likelihood(flat)}"
        )
    estimates = []
    for each in models:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", JaxdsgeWarning)
            estimates.append(found := estimate(each))
            method = "laplace" if isinstance(found, Mode) else found.method
            if math.isnan(found.log_marginal_likelihood) and not flat:
                warnings.warn(
                    f"There is no marginal likelihood. {_remedy(method)}", JaxdsgeWarning, stacklevel=1
                )
        for warning in caught:
            warnings.warn(f"At weight {each.weight:g}: {warning.message}", warning.category, stacklevel=3)
    return WeightProfile(tuple(models), tuple(estimates), method)
