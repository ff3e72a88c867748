"""Posterior draws with their diagnostics."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.optimise.mode import (
    Mode,
    as_html,
    as_text,
    derived_as_html,
    derived_as_text,
    no_marginal_likelihood,
)
from jaxdsge.inference.posterior.advice import misweighed_peaks, peak_shares, problems_of
from jaxdsge.inference.posterior.diagnostics import Measures, measures_of_each
from jaxdsge.inference.posterior.evidence import harmonic_mean
from jaxdsge.inference.posterior.mapped import copied
from jaxdsge.inference.settings import DEFAULT_TARGET_ESS, RHAT_LIMIT, Sampling
from jaxdsge.labelled import made_from
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import DerivedValue, Estimable
from jaxdsge.model.derived import derived_at, derived_table, has_derived_values, thinning
from jaxdsge.model.explained import Explained
from jaxdsge.model.parameters import without_prior

if TYPE_CHECKING:
    import xarray

SCALES = "scales_"  # begins the name under which a block's statistics, and a file's, hold a path of scales
NO_EVIDENCE = (
    "There is no marginal likelihood with Student-t shocks or stochastic volatility: the usual estimators "
    "would leave out the uncertainty of the scales."
)
_ARVIZ_NAMES = {"acceptance": "acceptance_rate", "evaluations": "n_steps"}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Equally weighted draws from the posterior, without the warm-up. Print it for a table and any warnings.

    Attributes:
        model: what was estimated.
        draws: by free parameter, an array (chain, draw) of unscaled values.
        log_posterior: (chain, draw).
        sampling: the `Sampling` settings of the run.
        mode: the `Mode` that the chains started from, or a higher one that they found; None if there is none.
        stats: arrays (chain, draw) of each draw's `acceptance` and, by method, its counts of `diverging`
            trajectories, `impossible` proposals and `evaluations`.
        info: totals of the run, warm-up included.
        scales: the paths (chain, draw, time) of any random scales, over the periods after the presample.
        saved_derived: the draws of derived values that a saved run holds. `derived` gives these if the run
            was opened without its model.
        explained: the observations that it was estimated on, by which comparisons are checked.
        acceptance: the mean acceptance rate.
        divergences: the number of trajectories that diverged after the warm-up.
    """

    model: Estimable
    draws: dict[str, np.ndarray]
    log_posterior: np.ndarray
    sampling: Sampling = dataclasses.field(default_factory=Sampling)
    mode: Mode | None = None
    stats: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    info: dict[str, float] = dataclasses.field(default_factory=dict)
    scales: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    saved_derived: dict[DerivedValue, np.ndarray] = dataclasses.field(default_factory=dict)
    explained: Explained | None = None

    @property
    def method(self) -> str:
        """The sampler that took the draws."""
        return "nuts" if self.info.get("nuts") else self.sampling.value("method")

    @property
    def flat(self) -> tuple[str, ...]:
        """The parameters without a prior, for which the draws assume a flat one."""
        return without_prior(self.model.parameters)

    def to_array(self) -> np.ndarray:
        """The draws as one array (chain, draw, free parameter), in declared order."""
        return np.stack([self.draws[parameter.name] for parameter in self.model.free_parameters], axis=-1)

    def mean(self) -> dict[str, Any]:
        """The posterior mean, as `params`, with the mean path of any random scales."""
        paths = {name: np.mean(draws, axis=(0, 1)) for name, draws in self.scales.items()}
        return {name: float(np.mean(copied(draws))) for name, draws in self.draws.items()} | paths

    @functools.cached_property
    def _measures(self) -> Measures:
        return measures_of_each(list(self.draws.values()))

    @functools.cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Rank-normalised split R-hat, and bulk and tail effective sample size."""
        return pd.DataFrame(self._measures._asdict(), pd.Index(list(self.draws), name="parameter"))

    def summary(self, probability: float = 0.9) -> pd.DataFrame:
        """Tabulate the posterior of each free parameter.

        Args:
            probability: the share of the draws inside the interval, which leaves equal tails.

        Returns:
            A DataFrame of the `mean`, the `sd`, the interval's two ends, and the `diagnostics`.
        """
        rows, columns = _moments(self.draws.values(), probability)
        return made_from(pd.DataFrame(rows, self.diagnostics.index, columns).join(self.diagnostics), self)

    @functools.cached_property
    def _derived(self) -> dict[DerivedValue, np.ndarray]:
        # With the equations at hand they are computed anew: a run's fingerprint does not cover them.
        if not has_derived_values(self.model):
            return self.saved_derived if self.model.dsge_model is None else {}
        stride = thinning(*self.log_posterior.shape)
        return derived_at(
            self.model, {name: copied(draws[:, ::stride]) for name, draws in self.draws.items()}
        )

    @property
    def derived_values(self) -> tuple[DerivedValue, ...]:
        """The labels of the values in `derived`."""
        return tuple(self._derived)

    @property
    def derived(self) -> dict[str, np.ndarray]:
        """By name, the (chain, draw) values of the model's `derived_values`, computed on first use.

        A run of more than 20,000 draws in all is thinned evenly to about that many.
        """
        return {label.name: values for label, values in self._derived.items()}

    def derived_summary(self, probability: float = 0.9) -> pd.DataFrame:
        """Tabulate the posterior of each of the model's `derived_values`.

        Args:
            probability: the share of the draws inside the interval, which leaves equal tails.

        Returns:
            A DataFrame of the `mean`, the `sd`, the interval's two ends, and the `description`. The numbers
            are NaN for a value that is not finite at every draw.
        """
        rows, columns = _moments(self._derived.values(), probability)
        return made_from(derived_table(dict(zip(self._derived, rows, strict=True)), columns), self)

    @property
    def acceptance(self) -> float:
        return float(np.mean(copied(self.stats.get("acceptance", np.full((1, 1), math.nan)))))

    @property
    def divergences(self) -> int:
        return self._total("diverging")

    def _total(self, stat: str) -> int:
        return int(np.sum(copied(self.stats[stat]))) if stat in self.stats else 0

    def _unconverged(self) -> dict[str, tuple[float, float]]:
        """By parameter, R-hat and the fewer of its effective draws."""
        (rhat, bulk, tail), wanted = self._measures, self.sampling.target_ess or DEFAULT_TARGET_ESS
        rows = zip(self.draws, rhat.tolist(), np.minimum(bulk, tail).tolist(), strict=True)
        return {name: (r, ess) for name, r, ess in rows if not (r < RHAT_LIMIT and ess >= wanted)}

    @functools.cached_property
    def _misweighs_peaks(self) -> bool:
        return misweighed_peaks(self) is not None

    @property
    def converged(self) -> bool:
        """Whether every parameter has R-hat under 1.01 and the target of effective draws, by default 400.

        Chains must also give each of the mode's `peaks` a share that its mass does not plainly contradict.
        """
        return not self._unconverged() and not self._misweighs_peaks

    @property
    def warning(self) -> str:
        """What every result, table and figure of these draws says if they have not converged; else empty."""
        if self.converged:
            return ""
        if not self._unconverged():
            return "The run has not converged: its draws leave out much of a peak's mass."
        rhat, ess = np.fmax.reduce(self._measures.rhat), np.fmin.reduce(self._measures[1:], axis=None)
        figures = f": R-hat is up to {rhat:.3f} and effective draws are down to {ess:.0f}"
        return f"The run has not converged{figures * math.isfinite(rhat + ess)}."

    @property
    def problems(self) -> list[str]:
        """Reasons not to trust these draws, in words."""
        return problems_of(self, self._unconverged(), self._evidence)

    @functools.cached_property
    def _evidence(self) -> dict[str, tuple[float, float]]:
        rows: dict[str, tuple[float, float]] = {}
        if not self.flat and not self.scales:
            saved = [name for name in ("bridge_sampling", "smc", "harmonic_mean") if name in self.info]
            rows = {name: (self.info[name], self.info[f"{name}_error"]) for name in saved}
            if "harmonic_mean" not in rows:
                ranges = Ranges.of(self.model.free_parameters)
                rows["harmonic_mean"] = harmonic_mean(ranges, self.to_array(), np.asarray(self.log_posterior))
            if self.mode is not None:
                rows["laplace"] = self.mode.log_marginal_likelihood, math.nan
        return {name: row for name, row in rows.items() if not math.isnan(row[0])}

    @functools.cached_property
    def marginal_likelihoods(self) -> pd.DataFrame:
        """Each estimate of the log marginal likelihood that this run allows, the most trusted first."""
        index = pd.Index(list(self._evidence), name="estimator")
        return pd.DataFrame(list(self._evidence.values()), index, ["estimate", "standard_error"], float)

    @property
    def log_marginal_likelihood(self) -> float:
        """The first of `marginal_likelihoods`, as a rule by bridge sampling; never Laplace's, but NaN."""
        return float(next((row[0] for name, row in self._evidence.items() if name != "laplace"), math.nan))

    def to_pandas(self) -> pd.DataFrame:
        """One row for each chain and draw, one column for each parameter."""
        index = pd.MultiIndex.from_product(map(range, self.log_posterior.shape), names=["chain", "draw"])
        return pd.DataFrame({name: np.ravel(draws) for name, draws in self.draws.items()}, index)

    def to_xarray(self) -> "xarray.Dataset":
        """A Dataset with a variable for each parameter."""
        import xarray

        coords = dict(zip(("chain", "draw"), map(np.arange, self.log_posterior.shape), strict=True))
        variables = {name: (("chain", "draw"), np.asarray(draws)) for name, draws in self.draws.items()}
        return made_from(
            xarray.Dataset(variables, coords, {"model": self.model.name, "method": self.method}), self
        )

    def to_arviz(self) -> Any:
        """An `InferenceData` under ArviZ 0.x, a `DataTree` under 1.x."""
        try:
            import arviz
        except ImportError:
            raise JaxdsgeError("to_arviz needs ArviZ: pip install 'jaxdsge[arviz]'.") from None
        stats = {_ARVIZ_NAMES.get(name, name): values for name, values in self.stats.items()}
        if "diverging" in stats:
            stats["diverging"] = stats["diverging"] > 0
        groups: Any = {"posterior": dict(self.draws), "sample_stats": {"lp": self.log_posterior, **stats}}
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def lines(self) -> list[str]:
        """The text above the printed table."""
        chains, draws = self.log_posterior.shape
        size = (
            f"{chains} cloud(s) of {draws:,} particles"
            if self.method == "smc"
            else f"{chains} chain(s) of {draws:,} draws"
        )
        facts = [f"acceptance {self.acceptance:.2f}"] if "acceptance" in self.stats else []
        if "evaluations" in self.info:
            with_gradient = self.method in ("nuts", "hmc") or self.info.get("with_gradient")
            kind = "gradients" if with_gradient else "evaluations"
            facts.append(f"{self.info['evaluations']:,.0f} {kind} in all")
        if impossible := self._total("impossible"):
            facts.append(f"{impossible:,} proposal{'s' if impossible > 1 else ''} had no posterior")
        lines = [", ".join([f"Posterior of {self.model.name} by {self.method.upper()}: {size}", *facts])]
        if self.info.get("with_gradient") == 0:
            lines.append("JAX cannot differentiate this likelihood, so the particles moved by a random walk.")
        if shares := [f"{share:.1%} round peak {i + 1}" for i, share in peak_shares(self).items() if share]:
            lines.append(f"Of the draws, {' and '.join(shares)}")
        if self.flat:
            lines += [
                "These draws assume flat priors where none is given.",
                no_marginal_likelihood(self.flat),
            ]
        elif self.scales:
            lines.append(NO_EVIDENCE)
        for name, (estimate, error) in self._evidence.items():
            spread = f" (s.e. {error:.2g})" if math.isfinite(error) else ""
            if chains > 1 and f"{name}_lowest" in self.info:
                lowest, highest = self.info[f"{name}_lowest"], self.info[f"{name}_highest"]
                spread += f", clouds from {lowest:.2f} to {highest:.2f}"
            lines.append(f"Log marginal likelihood, {name.replace('_', ' ')}: {estimate:.3f}{spread}")
        return lines + [f"Warning: {problem}" for problem in self.problems]

    @functools.cached_property
    def _likelihood_mode(self) -> Mode | None:
        return self.mode.with_derived(self.model) if self.mode and self.mode.is_maximum_likelihood else None

    def __repr__(self) -> str:
        lead = f"{self._likelihood_mode!r}\n\n" if self._likelihood_mode else ""
        return lead + as_text(self.lines(), self.summary()) + derived_as_text(self.derived_summary())

    def _repr_html_(self) -> str:
        lead = self._likelihood_mode._repr_html_() if self._likelihood_mode else ""
        return lead + as_html(self.lines(), self.summary()) + derived_as_html(self.derived_summary())


def _moments(draws: Iterable[np.ndarray], probability: float) -> tuple[list[list[float]], list[str]]:
    """The mean, standard deviation and equal-tailed interval of each, and the names of those columns."""
    if not 0 < probability < 1:
        raise JaxdsgeError(f"probability must lie between 0 and 1, such as 0.9, not {probability!r}.")
    tails = [(1 - probability) / 2, (1 + probability) / 2]
    rows = [
        [np.mean(x), np.std(x, ddof=min(np.size(x) - 1, 1)), *np.quantile(x, tails)]
        for x in map(copied, draws)
    ]
    return rows, ["mean", "sd", *(f"{100 * tail:.6g}%" for tail in tails)]
