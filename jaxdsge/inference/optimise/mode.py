"""The posterior mode, and what its gradient and Hessian say about it."""

import dataclasses
import html
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.inference.optimise.curvature import bad_directions, repaired_inverse
from jaxdsge.inference.optimise.ruggedness import ruggedness_warning
from jaxdsge.inference.optimise.spikes import spike_warning
from jaxdsge.lazy_pandas import pd
from jaxdsge.lazy_scipy import special
from jaxdsge.model import DerivedValue, Estimable
from jaxdsge.model.derived import derived_arrays, derived_at, derived_from, derived_table, has_derived_values
from jaxdsge.model.explained import Explained

# The most that a Newton step may still promise to add to the log posterior at a mode.
_GAIN_TOLERANCE = 1e-5
_STEP = 1e-3  # of the differences that give a derived value's slopes, in standard deviations


class Peak(NamedTuple):
    """A local mode. `centre` and `factor` give a normal like the posterior round it, on the real line."""

    vector: np.ndarray
    log_posterior: float
    log_mass: float  # by Laplace's approximation
    starts: int  # that ended here
    centre: np.ndarray
    factor: np.ndarray

    def reordered(self, order: Sequence[int]) -> "Peak":
        factor = np.linalg.cholesky(self.factor[order] @ self.factor[order].T)
        return self._replace(vector=self.vector[order], centre=self.centre[order], factor=factor)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Mode:
    """The highest point of the posterior that was found. Print it for a table and any warnings.

    Vectors and matrices follow the order of `params`.

    Attributes:
        params: the free parameters there, unscaled.
        vector: the same values as an array.
        log_posterior: the height there.
        hessian: of minus the log posterior, in the parameters themselves, as in DSGE.jl.
        gradient: of the log posterior.
        at_bound: the names of the parameters that lie at a bound.
        unmoved: the names of those that the likelihood ignores.
        evaluations: how often the search computed the log posterior.
        start_values: the log posterior that the search from each start reached.
        flat: the names of the parameters without a prior.
        is_maximum_likelihood: whether no parameter has a prior, so that this is the maximum of the
            likelihood.
        peaks: the distinct local modes that the search found near this height, this one first.
        infinite_priors: the names of the parameters whose prior density is infinite at a bound.
        derived: by `DerivedValue`, its value and standard deviation. See `with_derived`.
        explained: the observations that it was found on, by which comparisons are checked.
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
    peaks: tuple[Peak, ...] = ()
    infinite_priors: tuple[str, ...] = ()
    derived: dict[DerivedValue, tuple[float, float]] = dataclasses.field(default_factory=dict)
    explained: Explained | None = None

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
    def warning(self) -> str:
        """What every result, table and figure at this point says if it has not converged; else empty."""
        return "" if self.converged else "The mode search has not converged."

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
        found = [spike_warning(self.infinite_priors)] if self.infinite_priors else []
        if not self.converged:
            found.append(
                f"The mode search has not converged: the gradient norm is {self.gradient_norm:.3g}. Search "
                "again from this point. If it stays there, it lies on the edge of determinacy, where the "
                "steady state ends, or where a spell at a constraint changes length: the draws are still "
                "right, but there is no Laplace approximation."
            )
        if rugged := ruggedness_warning(self.start_values):
            found.append(rugged)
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

    def peak_table(self) -> pd.DataFrame:
        """Each peak's height, Laplace mass and share of all, and the parameters that tell them apart."""
        peaks, names = self.peaks, list(self.params)
        masses = np.array([peak.log_mass for peak in peaks])
        columns = {
            "log_posterior": [peak.log_posterior for peak in peaks],
            "log_mass": masses,
            "share": special.softmax(masses) if peaks else masses,
            "starts": [peak.starts for peak in peaks],
        }
        apart = sorted({index for peak in peaks[1:] for index in telling_apart(peaks[0], peak)})
        index = pd.RangeIndex(1, len(peaks) + 1, name="peak")
        values = pd.DataFrame([peak.vector[apart] for peak in peaks], index, [names[i] for i in apart])
        return pd.concat([pd.DataFrame(columns, index), values], axis=1)

    def contrast(self, number: int, other: int = 0) -> str:
        """Say where one of `peaks` lies, against another.

        Args:
            number, other: their positions in `peaks`, from 0.

        Returns:
            A text with the values of up to three parameters that differ most.
        """
        peak, base, names = self.peaks[number], self.peaks[other], list(self.params)
        return ", ".join(
            f"{names[i]} {peak.vector[i]:.3g} against {base.vector[i]:.3g}" for i in telling_apart(base, peak)
        )

    def _peak_lines(self) -> list[str]:
        shares = special.softmax([peak.log_mass for peak in self.peaks])
        return [
            f"The search found {len(self.peaks)} peaks near this height, with masses by Laplace's "
            "approximation:"
        ] + [
            f"  {i + 1}. height {peak.log_posterior:.3f}, log mass {peak.log_mass:.2f} ({shares[i]:.1%})"
            + (f": {self.contrast(i)}" if i else "")
            for i, peak in enumerate(self.peaks)
        ]

    def summary(self) -> pd.DataFrame:
        """`to_pandas()`, under maximum likelihood with the columns `estimate` and `standard_error`."""
        return self.to_pandas().set_axis(self._columns, axis=1)

    @property
    def _columns(self) -> list[str]:
        return ["estimate", "standard_error"] if self.is_maximum_likelihood else ["mode", "sd"]

    def with_derived(self, model: Estimable) -> "Mode":
        """Compute a model's `derived_values` at this mode. `estimate` does so itself.

        Their standard deviations are by the delta method: the variance is g' H⁻¹ g, with g the value's
        gradient and H the Hessian. Parameters at a bound count as known.

        Args:
            model: the model whose mode this is.

        Returns:
            A `Mode` that prints these values, and gives them in `derived_summary()`.
        """
        if model.dsge_model is None:
            return self
        if not has_derived_values(model):
            return dataclasses.replace(self, derived={}) if self.derived else self
        has_sd = self._inside.any() and not self.not_concave
        steps = np.zeros((self._inside.sum() * has_sd, len(self.params)))
        if has_sd:
            steps[:, self._inside] = _STEP * np.linalg.cholesky(repaired_inverse(self._inner_hessian)).T
        points = self.vector + np.vstack([np.zeros(len(self.params)), steps, -steps])
        derived = {}
        for label, values in derived_at(model, dict(zip(self.params, points.T, strict=True))).items():
            above, below = np.split(values[1:], 2)
            sd = np.linalg.norm(above - below) / (2 * _STEP) if has_sd else math.nan
            derived[label] = float(values[0]), float(sd)
        return dataclasses.replace(self, derived=derived)

    def derived_summary(self) -> pd.DataFrame:
        """The model's derived values, with the columns of `summary()` and a `description`."""
        return derived_table(self.derived, self._columns)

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
        if len(self.peaks) > 1:
            lines += self._peak_lines()
        return lines + self.problems

    def __repr__(self) -> str:
        return as_text(self.lines(), self.summary()) + derived_as_text(self.derived_summary())

    def _repr_html_(self) -> str:
        return as_html(self.lines(), self.summary()) + derived_as_html(self.derived_summary())


def telling_apart(first: Peak, second: Peak) -> list[int]:
    """Up to three parameters that differ most between two peaks, in standard deviations."""
    spread = np.sqrt(np.sum(first.factor**2 + second.factor**2, axis=1))
    gaps = np.abs(first.centre - second.centre) / spread
    return [int(index) for index in np.argsort(-gaps)[:3] if gaps[index] >= gaps.max() / 3]


_NUMBERS = ("log_posterior", "hessian", "gradient", "evaluations", "start_values")
_LISTS = ("at_bound", "unmoved", "flat", "infinite_priors")


def mode_arrays(mode: Mode) -> dict[str, np.ndarray]:
    """A mode as files and checkpoints hold it."""
    lists = {"names": mode.params, **{name: vars(mode)[name] for name in _LISTS}}
    return {
        "params": mode.vector,
        **{name: np.asarray(vars(mode)[name]) for name in _NUMBERS},
        **{name: np.array(list(names), str) for name, names in lists.items()},
        **{
            f"peak_{field}": np.array([getattr(peak, field) for peak in mode.peaks]) for field in Peak._fields
        },
        **derived_arrays(mode.derived),
    }


def mode_from(arrays: Mapping[str, np.ndarray]) -> Mode:
    """The inverse of `mode_arrays`. Older files have no peaks."""
    names = arrays["names"].tolist()
    at_bound, unmoved, flat, infinite = (tuple(np.asarray(arrays.get(name, ())).tolist()) for name in _LISTS)
    peaks = zip(*(arrays.get(f"peak_{field}", ()) for field in Peak._fields), strict=True)
    return Mode(
        dict(zip(names, arrays["params"].tolist(), strict=True)),
        float(arrays["log_posterior"]),
        arrays["hessian"].reshape((len(names),) * 2),
        arrays["gradient"],
        at_bound,
        unmoved,
        int(arrays["evaluations"]),
        tuple(arrays["start_values"].tolist()),
        flat,
        tuple(Peak._make(field if field.ndim else field.item() for field in peak) for peak in peaks),
        infinite,
        {label: (float(value), float(sd)) for label, (value, sd) in derived_from(arrays).items()},
    )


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


def derived_as_text(table: pd.DataFrame) -> str:
    """What follows the table of parameters, if the model reports derived values."""
    if table.empty:
        return ""
    numbers = table.drop(columns="description").to_string(float_format="{:.4g}".format, index_names=False)
    rows = zip(numbers.split("\n"), ["", *table.description], strict=False)
    return "\n\nDerived values\n" + "\n".join(f"{row}  {description}".rstrip() for row, description in rows)


def derived_as_html(table: pd.DataFrame) -> str:
    return "" if table.empty else as_html(["Derived values"], table)
