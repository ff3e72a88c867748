"""The posterior mode, and what its gradient and Hessian say about it."""

import dataclasses
import html
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxdsge.samplers.curvature import bad_directions, repaired_inverse

# The most that a Newton step may still promise to add to the log posterior at a mode.
_GAIN_TOLERANCE = 1e-5


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Mode:
    """The highest point found. Vectors and matrices follow the order of `params`.

    `hessian` is that of minus the log posterior in the parameters themselves, as in DSGE.jl, and
    `gradient` that of the log posterior. `unmoved` names the parameters that the likelihood ignores.
    `start_values` holds the log posterior that the search from each start reached. `flat` names the
    parameters without a prior; if all are, this is the maximum of the likelihood.
    """

    params: dict[str, float]
    log_posterior: float
    hessian: np.ndarray
    gradient: np.ndarray
    at_bound: tuple[str, ...] = ()
    unmoved: tuple[str, ...] = ()
    evaluations: int = 0
    start_values: tuple[float, ...] = ()
    flat: tuple[str, ...] = ()

    @property
    def is_maximum_likelihood(self) -> bool:
        return set(self.flat) == set(self.params)

    @property
    def vector(self) -> np.ndarray:
        return np.array(list(self.params.values()), float)

    @property
    def _inside(self) -> np.ndarray:
        return np.array([name not in self.at_bound for name in self.params])

    @property
    def _inner_hessian(self) -> np.ndarray:
        return self.hessian[np.ix_(self._inside, self._inside)]

    @property
    def gradient_norm(self) -> float:
        """Length of the gradient in the parameters that are not at a bound."""
        return float(np.linalg.norm(self.gradient[self._inside]))

    @property
    def converged(self) -> bool:
        """Whether a Newton step would add nothing of note to the log posterior."""
        gradient = self.gradient[self._inside]
        return bool(gradient @ repaired_inverse(self._inner_hessian) @ gradient / 2 < _GAIN_TOLERANCE)

    @property
    def not_concave(self) -> tuple[str, ...]:
        """The parameters, bounds aside, along which the Hessian is not positive definite."""
        names = np.array(list(self.params))[self._inside]
        return tuple(names[bad_directions(self._inner_hessian)].tolist())

    @property
    def log_marginal_likelihood(self) -> float:
        """Laplace's approximation; NaN unless this is an interior peak and every parameter has a prior."""
        if self.flat or self.at_bound or self.not_concave or not self.converged:
            return math.nan
        volume = len(self.params) * math.log(2 * math.pi) - np.linalg.slogdet(self.hessian)[1]
        return float(self.log_posterior + volume / 2)

    @property
    def problems(self) -> list[str]:
        """What stands between this point and a peak, in words."""
        found = []
        if not self.converged:
            found.append(
                f"The mode search has not converged: the gradient norm is {self.gradient_norm:.3g}. Search "
                "again from this point or from several starts; it may lie on the edge of determinacy."
            )
        if self.not_concave:
            found.append(
                f"The Hessian is not positive definite along {', '.join(self.not_concave)}. The mode is kept "
                "and samplers start from a repaired matrix, but there is no Laplace approximation. Tighten "
                "these priors or fix one of these parameters."
                if not self.is_maximum_likelihood
                else f"The Hessian is not positive definite along {', '.join(self.not_concave)}, so there "
                "are no standard errors. The data may not identify these parameters: fix one of them."
            )
        return found

    def to_pandas(self) -> pd.DataFrame:
        """Each parameter's value, and its standard deviation by the Hessian where that has one."""
        sd = np.full(len(self.params), np.nan)
        if not self.not_concave:
            sd[self._inside] = np.sqrt(np.diag(repaired_inverse(self._inner_hessian)))
        return pd.DataFrame({"mode": self.vector, "sd": sd}, pd.Index(list(self.params), name="parameter"))

    def summary(self) -> pd.DataFrame:
        """`to_pandas()`, under maximum likelihood with the columns `estimate` and `standard_error`."""
        table = self.to_pandas()
        return table.set_axis(["estimate", "standard_error"], axis=1) if self.is_maximum_likelihood else table

    def lines(self) -> list[str]:
        """The text above the printed table."""
        title = "Maximum likelihood: log likelihood" if self.is_maximum_likelihood else "Mode: log posterior"
        lines = [f"{title} {self.log_posterior:.4f}, {'converged' if self.converged else 'not converged'}"]
        if self.flat and not self.is_maximum_likelihood:
            lines.append(f"No prior, so a flat one and no marginal likelihood: {', '.join(self.flat)}")
        if math.isfinite(laplace := self.log_marginal_likelihood):
            lines.append(f"Log marginal likelihood (Laplace): {laplace:.3f}")
        if self.at_bound:
            lines.append(f"At a bound: {', '.join(self.at_bound)}")
        if self.unmoved:
            lines.append(f"Not moved by the data: {', '.join(self.unmoved)}")
        return lines + self.problems

    def __repr__(self) -> str:
        return as_text(self.lines(), self.summary())

    def _repr_html_(self) -> str:
        return as_html(self.lines(), self.summary())


def no_marginal_likelihood(flat: Sequence[str]) -> str:
    """Even between bounds: they limit a search, and the value would fall as they were widened."""
    return (
        f"There is no marginal likelihood without a prior for {', '.join(flat)}. To have one, give each a "
        "prior, such as a uniform one."
    )


_FORMATS = {"rhat": "{:.3f}".format, "ess_bulk": "{:.0f}".format, "ess_tail": "{:.0f}".format}


def as_text(lines: list[str], table: pd.DataFrame) -> str:
    body = table.to_string(float_format="{:.4g}".format, formatters=_FORMATS, index_names=False)
    return "\n".join([*lines, "", body])


def as_html(lines: list[str], table: pd.DataFrame) -> str:
    body = table.to_html(float_format="{:.4g}".format, formatters=_FORMATS, index_names=False)
    return f"<p>{'<br>'.join(map(html.escape, lines))}</p>{body}"
