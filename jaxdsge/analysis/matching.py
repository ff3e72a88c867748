"""Estimates that bring a model's moments, or its responses, closest to the data's (Hansen 1982)."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
import scipy  # loads scipy.optimize, which is slow, on first use
from jax import Array
from scipy import special

from jaxdsge.errors import DataError, JaxdsgeError, JaxdsgeWarning, ModelError, unknown_name
from jaxdsge.estimation.density import require_free_parameters
from jaxdsge.estimation.mode import Start, vector_of
from jaxdsge.jax_tools import MatrixLike
from jaxdsge.samplers.mode import as_html, as_text
from jaxdsge.samplers.ranges import Ranges
from jaxdsge.spec import Model
from jaxdsge.system import explain

if TYPE_CHECKING:
    import xarray as xr

MAX_TARGETS = 5000
WEIGHTINGS = ("optimal", "diagonal", "identity")
_RANK = 1e-9  # of the Jacobian's largest singular value, with its columns scaled alike


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Match:
    """Estimates by GMM, SMM or matching responses, as `match_moments` and `match_responses` give them.

    Attributes:
        model: the model's name.
        method: "GMM", "SMM" or "Matching of responses".
        params: the estimates by name, which every result takes as its `params`.
        covariance: their covariance, by the sandwich formula, so that it holds under any weighting.
        fit: a row for each target, with the columns `data`, `model` and `data_standard_error`.
        j_statistic: the test statistic for all the gaps being chance, which is chi-squared under any
            weighting. It is NaN without more targets than parameters.
        degrees_of_freedom: the number of targets less the number of parameters.
        problems: reasons to doubt the estimates, in words.
    """

    model: str
    method: str
    params: dict[str, float]
    covariance: np.ndarray
    fit: pd.DataFrame
    j_statistic: float
    degrees_of_freedom: int
    problems: tuple[str, ...]

    @property
    def p_value(self) -> float:
        """The probability of a larger `j_statistic` if the model is right."""
        return float(
            special.chdtrc(self.degrees_of_freedom, self.j_statistic)
            if self.degrees_of_freedom > 0
            else np.nan
        )

    def summary(self) -> pd.DataFrame:
        """A table with each parameter's `estimate` and `standard_error`."""
        columns = {
            "estimate": list(self.params.values()),
            "standard_error": np.sqrt(np.diag(self.covariance)),
        }
        return pd.DataFrame(columns, pd.Index(list(self.params), name="parameter"))

    def lines(self) -> list[str]:
        """The lines that are printed above the table: the method, the J test and any problems."""
        test = f"J({self.degrees_of_freedom}) = {self.j_statistic:.3f}, p = {self.p_value:.3g}"
        return [
            f"{self.method} of {self.model} on {len(self.fit)} targets",
            *[test] * (self.degrees_of_freedom > 0),
            *self.problems,
        ]

    def to_xarray(self) -> "xr.Dataset":
        """A Dataset of the estimates, their covariance and the fit, with the J test in its attributes."""
        attrs = {"kind": "match", "model": self.model, "method": self.method, "j_statistic": self.j_statistic}
        dataset = self.summary().to_xarray().merge(self.fit.add_prefix("in_").to_xarray())
        dataset["covariance"] = ("parameter", "other_parameter"), self.covariance
        return dataset.assign_attrs(attrs, degrees_of_freedom=self.degrees_of_freedom, p_value=self.p_value)

    def __repr__(self) -> str:
        return as_text(self.lines(), self.summary())

    def _repr_html_(self) -> str:
        return as_html(self.lines(), self.summary())


def _weighting_root(weighting: str | MatrixLike, cov: np.ndarray) -> np.ndarray:
    """R, such that the weighting matrix is R' R."""
    if isinstance(weighting, str):
        if weighting not in WEIGHTINGS:
            raise JaxdsgeError(unknown_name("weighting", weighting, WEIGHTINGS))
        if weighting != "optimal":
            return np.diag(np.diag(cov) ** -0.5) if weighting == "diagonal" else np.eye(len(cov))
        sds = np.sqrt(np.diag(cov))
        if np.linalg.eigvalsh(correlation := cov / np.outer(sds, sds))[0] < 1e-13:
            raise DataError(
                'Some targets repeat others, so there is no optimal weighting. Drop some, or use "diagonal".'
            )
        return np.linalg.inv(np.linalg.cholesky(correlation)) / sds
    try:
        if np.shape(weighting) == cov.shape:
            return np.linalg.cholesky(np.asarray(weighting, float)).T
    except (np.linalg.LinAlgError, ValueError):
        pass
    raise JaxdsgeError(f"A weighting matrix must be positive definite, with shape {cov.shape}.")


def matched(
    model: Model,
    method: str,
    implied: Callable[[Array], Array],
    targets: pd.Series,
    cov: np.ndarray,
    weighting: str | MatrixLike,
    start: Start,
) -> Match:
    """Bring `implied(vector)` to the `targets`, from which it differs by chance with the covariance `cov`."""
    require_free_parameters(model)
    names, values = list(model.default_params()), targets.to_numpy(float)
    if not len(names) <= len(targets) <= MAX_TARGETS:
        raise ModelError(
            f"{len(names)} free parameters need from {len(names)} to {MAX_TARGETS:,} targets, not "
            f"{len(targets)}. Change the targets, or fix parameters."
        )
    for name in targets.index[~(np.isfinite(values) & (np.diag(cov) > 0) & np.isfinite(cov).all(axis=1))]:
        raise DataError(f"The target {name} has no finite value with a positive variance. Drop it.")
    root, first = _weighting_root(weighting, cov), vector_of(model, start)
    # Derivatives under constraints run in reverse alone.
    differentiated = (jax.jacrev if model.constraints else jax.jacfwd)(
        lambda v: (implied(v),) * 2, has_aux=True
    )
    program = jax.jit(differentiated)
    last: dict[str, Any] = {}

    def at(vector: np.ndarray) -> Sequence[np.ndarray]:
        if last.get("at") != vector.tobytes():
            last.update(at=vector.tobytes(), found=jax.device_get(program(vector)))
        return last["found"]

    if not np.isfinite(at(first)[1]).all():
        reason = explain(model, model.from_vector(first))
        reason = "A series may have a unit root." if reason.startswith("OK") else reason
        raise ModelError(f"The model has no value for the targets at the start. {reason}")
    found = scipy.optimize.least_squares(
        lambda v: root @ (at(v)[1] - values),
        first,
        lambda v: root @ at(v)[0],
        tuple(Ranges.of(model.free_parameters)),
        x_scale="jac",
        **dict.fromkeys(("ftol", "xtol", "gtol"), 1e-12),
        max_nfev=2000,
    )
    slopes, fitted = at(found.x)
    problems = ["The search has not converged. Start it again from these values."] * (not found.success)
    if at_bound := [name for name, active in zip(names, found.active_mask, strict=True) if active]:
        problems.append(
            f"At a bound, where standard errors and the J test do not hold: {', '.join(at_bound)}."
        )
    covariance, j_statistic = np.full((len(names),) * 2, np.nan), math.nan
    sizes = np.maximum(np.linalg.norm(root @ slopes, axis=0), 1e-300)
    _, singular, directions = np.linalg.svd(root @ slopes / sizes)
    if (weak := singular <= _RANK * singular[0]).any():
        unclear = np.array(names)[np.abs(directions[weak]).max(axis=0) > 0.05]
        problems.append(
            f"The targets do not identify {', '.join(unclear)}, so there are no standard errors. Fix one."
        )
    else:
        gain = np.linalg.pinv(root @ slopes / sizes) / sizes[:, None] @ root
        covariance, j_statistic = gain @ cov @ gain.T, _j_statistic(slopes, fitted - values, cov)
    for problem in problems:
        warnings.warn(problem, JaxdsgeWarning, stacklevel=3)
    columns = {"data": values, "model": fitted, "data_standard_error": np.sqrt(np.diag(cov))}
    fit, params = (
        pd.DataFrame(columns, targets.index.rename("target")),
        dict(zip(names, found.x.tolist(), strict=True)),
    )
    return Match(
        model.name, method, params, covariance, fit, j_statistic, len(values) - len(names), tuple(problems)
    )


def _j_statistic(slopes: np.ndarray, gaps: np.ndarray, cov: np.ndarray) -> float:
    """On the gaps' combinations that no parameter moves, so it is chi-squared under any weighting."""
    sds = np.sqrt(np.diag(cov))
    unmoved = np.linalg.qr(slopes / sds[:, None], "complete")[0][:, slopes.shape[1] :].T / sds
    if not len(unmoved) or np.linalg.eigvalsh(own := unmoved @ cov @ unmoved.T)[0] < 1e-13:
        return math.nan
    return float(unmoved @ gaps @ np.linalg.solve(own, unmoved @ gaps))
