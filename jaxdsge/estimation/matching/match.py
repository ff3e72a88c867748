"""Estimates that bring a model's moments, or its responses, closest to the data's (Hansen 1982)."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy  # loads its slow parts on first use

from jaxdsge.arrays import Array, jacfwd, tree
from jaxdsge.dynamics import explain
from jaxdsge.errors import DataError, JaxdsgeError, ModelError, unknown_name
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.optimise.mode import as_html, as_text
from jaxdsge.jax_tools import MatrixLike
from jaxdsge.lazy_jax import jax
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Model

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
        covariance: their covariance, by the sandwich formula, so that it holds under any weighting. It is
            NaN for an estimate at a bound, which the others take as known.
        fit: a row for each target, with the columns `data`, `model` and `data_standard_error`.
        j_statistic: the test statistic for all the gaps being chance, which is chi-squared under any
            weighting. It is NaN without more targets than parameters, and with an estimate at a bound.
        degrees_of_freedom: the number of targets less the number of parameters.
        problems: which estimates are at a bound, in words.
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
            scipy.special.chdtrc(self.degrees_of_freedom, self.j_statistic)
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
        lines = [f"{self.method} of {self.model} on {len(self.fit)} targets"]
        if math.isfinite(self.j_statistic):
            lines.append(f"J({self.degrees_of_freedom}) = {self.j_statistic:.3f}, p = {self.p_value:.3g}")
        return [*lines, *self.problems]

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


class Targets(NamedTuple):
    """What to match, and the covariance by which it differs from the model's values by chance."""

    values: pd.Series
    cov: np.ndarray
    cov_at: Callable[[np.ndarray], np.ndarray] | None = None  # a better one, once there are estimates
    weighed: np.ndarray | None = None  # its entries that the weighting takes; None keeps to `cov`


@tree.register_dataclass
@dataclasses.dataclass(frozen=True)
class Implied:
    """The model's values of the targets are `function(*arguments, vector)`."""

    function: Callable[..., Array] = dataclasses.field(metadata={"static": True})
    arguments: tuple[Any, ...]


def by_target(what: str, given: Any, labels: Sequence[Any], *other_labels: Sequence[Any]) -> np.ndarray:
    """A symmetric matrix in the order of the targets. A DataFrame's labels may be of either kind."""
    if isinstance(given, pd.DataFrame) and not all(isinstance(x, pd.RangeIndex) for x in given.axes):
        kinds = [list(labels), *map(list, other_labels)]
        known = [own for own in kinds if all(set(own) <= set(x) and x.is_unique for x in given.axes)]
        if not known:
            raise DataError(
                f"The {what} needs one row and one column labelled for each target, such as "
                f"{kinds[-1][0]!r}. Or give an array, in the targets' order."
            )
        given = given.loc[known[0], known[0]]
    try:
        matrix = np.asarray(given, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (len(labels),) * 2:
        raise DataError(f"The {what} needs a row and a column of numbers for each of {len(labels)} targets.")
    if bad_rows := np.flatnonzero(~(np.isfinite(np.diag(matrix)) & (np.diag(matrix) > 0))).tolist():
        raise DataError(
            f"The {what} has no positive number for the target {labels[bad_rows[0]]}. Drop the target."
        )
    sds = np.sqrt(np.diag(matrix))
    scaled = matrix / np.outer(sds, sds)
    if not np.allclose(scaled, scaled.T, 0, 1e-8) or np.linalg.eigvalsh(scaled)[0] < -1e-8:
        raise DataError(f"The {what} is not symmetric and positive definite. Check how it was made.")
    return matrix


def _weighting_root(weighting: str | np.ndarray, cov: np.ndarray) -> np.ndarray:
    """R, such that the weighting matrix is R' R."""
    if not isinstance(weighting, str):
        try:
            return np.linalg.cholesky(weighting).T
        except np.linalg.LinAlgError:
            raise JaxdsgeError("A weighting matrix must be positive definite. Check its rank.") from None
    if weighting != "optimal":
        return np.diag(np.diag(cov) ** -0.5) if weighting == "diagonal" else np.eye(len(cov))
    sds = np.sqrt(np.diag(cov))
    if np.linalg.eigvalsh(correlation := cov / np.outer(sds, sds))[0] < 1e-13:
        raise DataError(
            'Some targets repeat others, so there is no optimal weighting. Drop some, or use "diagonal".'
        )
    return np.linalg.inv(np.linalg.cholesky(correlation)) / sds


def _twice(vector: Array, implied: Implied) -> tuple[Array, Array]:
    values = implied.function(*implied.arguments, vector)
    return values, values


_with_slopes = jacfwd(_twice, has_aux=True)


@functools.cache
def _with_slopes_in_reverse() -> Callable[[np.ndarray, Implied], tuple[Array, Array]]:
    """Derivatives under constraints run in reverse alone, which takes JAX."""
    return jax.jit(jax.jacrev(_twice, has_aux=True))


class _Search:
    """Least squares within the parameters' bounds."""

    def __init__(self, model: Model, implied: Implied, values: np.ndarray) -> None:
        self._model, self._implied, self._values = model, implied, values
        self._last: tuple[bytes, Sequence[np.ndarray]] = b"", ()
        self._slopes = _with_slopes_in_reverse() if model.constraints else _with_slopes

    def at(self, vector: np.ndarray) -> Sequence[np.ndarray]:
        """The slopes of the model's values, and those values."""
        if self._last[0] != vector.tobytes():
            self._last = vector.tobytes(), tuple(map(np.asarray, self._slopes(vector, self._implied)))
        return self._last[1]

    def closest(self, root: np.ndarray, start: np.ndarray) -> "scipy.optimize.OptimizeResult":
        found = scipy.optimize.least_squares(
            lambda v: root @ (self.at(v)[1] - self._values),
            start,
            lambda v: root @ self.at(v)[0],
            tuple(Ranges.of(self._model.free_parameters)),
            x_scale="jac",
            **dict.fromkeys(("ftol", "xtol", "gtol"), 1e-12),
            max_nfev=2000,
        )
        if not found.success:
            reached = {name: float(f"{v:.6g}") for name, v in self._model.from_vector(found.x).items()}
            raise ModelError(
                f"The search has not converged. Start it again from {reached}. If it never does, the targets "
                "barely identify the parameters: fix some, or add targets."
            )
        return found


def matched(
    model: Model,
    method: str,
    implied: Implied,
    targets: Targets,
    weighting: str | MatrixLike,
    start: np.ndarray,
) -> Match:
    """Bring what is `implied` to the `targets`."""
    names, labels = np.array(list(model.default_params())), targets.values.index
    values, cov = targets.values.to_numpy(float), targets.cov
    if not len(names) <= len(values) <= MAX_TARGETS:
        raise ModelError(
            f"{len(names)} free parameters need from {len(names)} to {MAX_TARGETS:,} targets, not "
            f"{len(values)}. Change the targets, or fix parameters."
        )
    if len(bad_names := labels[~(np.isfinite(values) & np.isfinite(np.diag(cov)))]):
        raise DataError(f"The target {bad_names[0]} has no finite value. Drop it.")
    if not isinstance(weighting, str):
        weighting = by_target("weighting matrix", weighting, list(labels))
    elif weighting not in WEIGHTINGS:
        raise JaxdsgeError(unknown_name("weighting", weighting, WEIGHTINGS))
    search = _Search(model, implied, values)
    _require_a_start(model, start, search)
    if targets.cov_at and targets.weighed is not None and str(weighting) in ("optimal", "diagonal"):
        start = search.closest(_weighting_root("diagonal", cov), start).x
        cov = targets.cov_at(start) * targets.weighed if len(values) > len(names) else cov * np.eye(len(cov))
    found = search.closest(root := _weighting_root(weighting, cov), start)
    (slopes, fitted), inside = search.at(found.x), _are_inside(model, found)
    gain = _gain(root @ slopes[:, inside], names[inside]) @ root
    cov = targets.cov_at(found.x) if targets.cov_at else cov
    covariance = np.full((len(names),) * 2, np.nan)
    covariance[np.ix_(inside, inside)] = gain @ cov @ gain.T
    j_statistic = _j_statistic(slopes, fitted - values, cov) if inside.all() else math.nan
    at_bound = f"At a bound, so without a standard error or a J test: {', '.join(names[~inside])}."
    columns = {"data": values, "model": fitted, "data_standard_error": np.sqrt(np.diag(cov))}
    return Match(
        model.name,
        method,
        dict(zip(names.tolist(), found.x.tolist(), strict=True)),
        covariance,
        pd.DataFrame(columns, labels.rename("target")),
        j_statistic,
        len(values) - len(names),
        () if inside.all() else (at_bound,),
    )


def _are_inside(model: Model, found: "scipy.optimize.OptimizeResult") -> np.ndarray:
    """The search may stop just short of a bound, which a parameter's own Newton step would far pass."""
    lower, upper = map(np.asarray, Ranges.of(model.free_parameters))
    steps = -found.grad / np.maximum(np.sum(found.jac**2, axis=0), 1e-300)
    room = np.where(steps < 0, found.x - lower, upper - found.x)
    return (found.active_mask == 0) & (room > 1e-3 * np.abs(steps))


def _require_a_start(model: Model, vector: np.ndarray, search: _Search) -> None:
    for parameter, value in zip(model.free_parameters, vector, strict=True):
        if not parameter.support[0] <= value <= parameter.support[1]:
            raise ModelError(
                f"{parameter.name} starts at {value:g}, outside its bounds {parameter.support}. Change start."
            )
    if not np.isfinite(search.at(vector)[1]).all():
        reason = explain(model, model.from_vector(vector))
        if reason.startswith("OK"):
            reason = "Above first order no variable may have a unit root, and under a constraint every "
            reason += "simulated path must have a solution. Try order=1, or another start."
        raise ModelError(f"The model has no value for the targets at the start. {reason}")


def _gain(slopes: np.ndarray, names: np.ndarray) -> np.ndarray:
    """How the estimates move with the weighted targets."""
    sizes = np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
    _, singular, directions = np.linalg.svd(slopes / sizes, full_matrices=False)
    if (weak := singular <= _RANK * singular.max(initial=0.0)).any():
        unclear = names[np.abs(directions[weak]).max(axis=0) > 0.05]
        raise ModelError(
            f"The targets do not identify {', '.join(unclear)}: other values would fit them as well. Fix "
            "one, or add targets."
        )
    return np.linalg.pinv(slopes / sizes) / sizes[:, None]


def _j_statistic(slopes: np.ndarray, gaps: np.ndarray, cov: np.ndarray) -> float:
    """On the gaps' combinations that no parameter moves, so it is chi-squared under any weighting."""
    sds = np.sqrt(np.diag(cov))
    unmoved = np.linalg.qr(slopes / sds[:, None], "complete")[0][:, slopes.shape[1] :].T / sds
    if not len(unmoved) or np.linalg.eigvalsh(own := unmoved @ cov @ unmoved.T)[0] < 1e-13:
        return math.nan
    return float(unmoved @ gaps @ np.linalg.solve(own, unmoved @ gaps))
