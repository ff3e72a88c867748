"""A DSGE-VAR or DSGE-VECM as something to estimate."""

import collections
import dataclasses
import functools
import hashlib
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdsge.arrays import Array, step, tree, xp
from jaxdsge.checks import with_checked_flags
from jaxdsge.dynamics import explain
from jaxdsge.errors import DataError, ModelError, unknown_name
from jaxdsge.filters import StateSpace
from jaxdsge.jax_tools import minus_infinity_on_failure
from jaxdsge.model import Data, DataLike, Estimable, Model, Observable, Parameter, Params, as_data
from jaxdsge.model.arguments import require_model
from jaxdsge.model.attachment import Attachment
from jaxdsge.model.combinations import DSGE_VAR, SLOW_VAR_SERIES, TRENDING_VAR_SERIES, require_combinable
from jaxdsge.model.periods import Frequency
from jaxdsge.model.priors import Prior
from jaxdsge.system.layout import minimal_layout
from jaxdsge.system.solution import solved_phases
from jaxdsge.system.timeline import phase_at, row_of
from jaxdsge.var.conjugate import log_marginal
from jaxdsge.var.design import Design
from jaxdsge.var.moments import Population, failure, population, too_few_shocks

WEIGHT = "var_weight"  # lambda's name among the parameters; models often have a lambda of their own

Combination = tuple[tuple[str, float], ...]


class Weighted(NamedTuple):
    """Data with a weight that overrides the DSGE-VAR's own, so that a whole grid compiles once."""

    data: Data
    weight: Array


@tree.register_static
@dataclasses.dataclass(frozen=True, init=False, repr=False)
class DSGEVAR(Estimable):
    """A VAR whose prior is `weight` times as many observations from `model` as there are real ones.

    The VAR is y' = x' beta + u' with u ~ N(0, sigma), and the model's moments make a normal-inverse-Wishart
    prior for beta and sigma (Del Negro and Schorfheide 2004). Its parameters are the model's, so
    `log_likelihood`, `find_mode`, `sample` and `estimate` take it in the model's place.

    Args:
        model: a `Model` at first order, without constraints, scales or mixed frequencies.
        lags: the number of lags, 1 to 100. As many rows of the data serve only as lags.
        weight: lambda. A number (infinity imposes the model), or a prior or `Parameter` to estimate it as
            "var_weight".
        series: the VAR's variables in order, observables or pseudo-observables; by default all observables.
        shocks: the model's shocks that are left on; by default all.
        intercept: whether the VAR has a constant. Without one, nothing is demeaned.
        measurement_error: whether the model's measurement errors count in its moments.
        cointegrating: makes it a VECM. Each key is a stationary series of the model, which the data hold too,
            and its value says how it moves, as in `{"c_minus_y": {"c_growth": 1, "y_growth": -1}}`.
        trending: the same weights for a combination of levels that the model leaves trending, or a list of
            them.
        date: a date in the regime to use; by default the last regime.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> var = jd.var.DSGEVAR(model, lags=2, weight=1.0)
        >>> var.regressors[:3]
        ('constant', 'obs_gdp(-1)', 'obs_cpi(-1)')
        >>> round(float(jd.log_likelihood(var, var.default_params(), data)), 2)
        -1465.56
    """

    model: Model
    lags: int
    weight: float | Parameter
    series: tuple[str, ...]
    shocks: tuple[str, ...]
    intercept: bool
    measurement_error: bool
    cointegrating: tuple[tuple[str, Combination], ...]
    trending: tuple[Combination, ...]
    date: str | None

    @with_checked_flags
    def __init__(
        self,
        model: Model,
        lags: int = 4,
        weight: float | Prior | Parameter = 1.0,
        *,
        series: Sequence[str] | None = None,
        shocks: Sequence[str] | None = None,
        intercept: bool = True,
        measurement_error: bool = True,
        cointegrating: Mapping[str, Mapping[str, float]] | None = None,
        trending: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
        date: str | pd.Period | None = None,
    ) -> None:
        require_combinable(require_model(model, "A DSGE-VAR"), DSGE_VAR)
        terms = _pairs(cointegrating)
        default_series = [name for name in model.observables if name not in dict(terms)]
        active = [name for name in model.shocks if name in model._outline.active_shocks]
        series = _names("series", default_series if series is None else series)
        self.__dict__.update(
            model=model,
            lags=lags,
            weight=_checked_weight(weight),
            series=series,
            shocks=_names("shocks", active if shocks is None else shocks),
            intercept=bool(intercept),
            measurement_error=bool(measurement_error),
            cointegrating=tuple((name, _combination(weights, series)) for name, weights in terms),
            trending=tuple(_combination(weights, series) for weights in _listed(trending)),
            date=None if date is None else str(date),
        )
        self._check(active)

    def _check(self, active: Sequence[str]) -> None:
        for name in _names("series", self.observables):
            if self.model.observable(name).frequency:
                require_combinable(self.model, DSGE_VAR, SLOW_VAR_SERIES)
            if name in self.model.observation_trends:
                require_combinable(self.model, DSGE_VAR, TRENDING_VAR_SERIES)
        if self.date and not (self.model.regimes or self.model.shock_starts):
            raise ModelError(f"{self.model.name} is the same at every date. Leave out date.")
        for name in self.shocks:
            if name not in self.model.shocks:
                raise ModelError(unknown_name("shock", name, self.model.shocks))
            if name not in active:
                raise ModelError(f"The model fixes the standard deviation of {name!r} at zero. Leave it out.")
        if len({parameter.name for parameter in self.parameters}) < len(self.parameters):
            raise ModelError(f"The model has a parameter {WEIGHT!r}, the name that lambda takes. Rename it.")
        shocks = len(set(self.shocks) - phase_at(self.model, self.date).shocks_off)
        errors = sum(self.measurement_error and name in self.model.measurement_errors for name in self.series)
        if shocks + errors < self.design.variables:
            raise ModelError(too_few_shocks(len(self.series), shocks, errors))

    @functools.cached_property
    def design(self) -> Design:
        """The layout of the regressors: trending terms, cointegrating terms, the constant, then the lags."""

        def row(combination: Combination) -> list[float]:
            return [dict(combination).get(name, 0.0) for name in self.series]

        cointegrating = [row(combination) for _, combination in self.cointegrating]
        trending = [row(combination) for combination in self.trending]
        return Design.of(len(self.series), self.lags, self.intercept, cointegrating, trending)

    @property
    def name(self) -> str:  # type: ignore[override]
        """The DSGE model's name."""
        return self.model.name

    @property
    def subspec(self) -> str:  # type: ignore[override]
        """The DSGE model's variant."""
        return self.model.subspec

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """The DSGE model's parameters, and then "var_weight" if the weight is estimated."""
        return self.model.parameters + ((self.weight,) if isinstance(self.weight, Parameter) else ())

    @property
    def observables(self) -> tuple[str, ...]:  # type: ignore[override]
        """The data's columns: the variables, then the cointegrating terms."""
        return self.series + tuple(name for name, _ in self.cointegrating)

    @property
    def regressors(self) -> tuple[str, ...]:
        """The names of the rows of `beta`."""
        return self.design.labels(self.observables)

    @property
    def dsge_model(self) -> Model:
        return self.model

    @property
    def presample(self) -> int:  # type: ignore[override]
        """The number of lags, whatever the DSGE model's own presample."""
        return self.lags

    @property
    def frequency(self) -> Frequency:  # type: ignore[override]
        return self.model.frequency

    @property
    def file_options(self) -> Attachment:  # type: ignore[override]
        return self.model.file_options

    @property
    def _calibration(self) -> Mapping[str, float]:
        return self.model.calibration

    @property
    def options(self) -> Mapping[str, str]:  # type: ignore[override]
        """Codes for file names; settings other than the defaults share one digest."""
        weight = "estimated" if isinstance(self.weight, Parameter) else f"{self.weight:g}"
        codes = {"vecm" if self.design.terms else "var": str(self.lags), "lambda": weight}
        usual = (
            self.series == self.model.observables and set(self.shocks) == self.model._outline.active_shocks
        )
        if not (usual and self.intercept and self.measurement_error) or self.design.terms or self.date:
            codes["varspec"] = hashlib.sha256(repr(self.without_weight()).encode()).hexdigest()[:6]
        return {**self.model.options, **codes}

    def observable(self, name: str) -> Observable:
        """The DSGE model's declaration of a series.

        Args:
            name: an observable or pseudo-observable.

        Returns:
            Its `Observable`.
        """
        return self.model.observable(name)

    def replace(self, **changes: Any) -> "DSGEVAR":
        """A new DSGE-VAR with some settings changed.

        Args:
            **changes: new values of the arguments of `DSGEVAR`, or its `parameters`.

        Returns:
            The new `DSGEVAR`.
        """
        if "parameters" in changes:
            parameters, own = tuple(changes.pop("parameters")), len(self.model.parameters)
            calibration = changes.pop("calibration", self._calibration)
            if parameters[:own] != self.model.parameters or calibration != self._calibration:
                changes["model"] = self.model.replace(parameters=parameters[:own], calibration=calibration)
            if parameters[own:]:
                changes["weight"] = parameters[own]
        return dataclasses.replace(self, **changes)

    def lowest_weight(self, data: DataLike) -> float:
        """The least weight for which the prior is proper on these data.

        Args:
            data: a `Data`, or an array with a column for each of `observables`.

        Returns:
            (regressors + variables) / observations, where the first `lags` rows are not observations.
        """
        data = as_data(data, self.observables)
        self.design.check_data(data)
        return self.design.lowest_weight(len(data))

    def shared_form(self, data: DataLike) -> tuple["DSGEVAR", DataLike]:
        if isinstance(self.weight, Parameter) or not isinstance(data, Data):
            return self, data
        return self.without_weight(), Weighted(data, xp.asarray(np.float64(self.weight)))

    def checked_data(self, data: DataLike) -> Any:
        """The VAR's columns of the data, refused if any value is missing or the weight is under its bound.

        Args:
            data: a `Data`, or an array with a column for each of `observables`.

        Returns:
            A `Data` of those columns.
        """
        if isinstance(data, Weighted):
            return data
        data = as_data(data, self.observables)
        self.design.check_data(data)
        for name, date in self.model.observable_starts.items():
            if name in self.observables and row_of(self.model, data.start, date) > 0:
                raise DataError(
                    f"The model reads {name} only from {date}, and a VAR needs it in every period. Start the "
                    "data there, or leave it out of series."
                )
        # An estimated weight may reach under the bound, where the likelihood is zero, but cannot start there.
        weight = self.weight.value if isinstance(self.weight, Parameter) else self.weight
        self.design.check_weight(weight, len(data))
        return data

    def state_space(self, params: Params) -> StateSpace:
        """The DSGE model's state space for the VAR's series and shocks.

        Args:
            params: a dict of the free parameters.

        Returns:
            A `StateSpace`, as `jaxdsge.var.approximate` and its neighbours take.
        """
        return _state_space(self.without_weight(), self._split(params)[0])

    def log_likelihood(self, params: Params, data: DataLike) -> Array:
        """Log p(data | params) with the VAR integrated out, given the first `lags` rows.

        Args:
            params: a dict of the free parameters.
            data: a `Data`, or an array with a column for each of `observables`.

        Returns:
            A number, which is -inf where the model has no unique stable solution or no regular moments.
        """
        (vector, weight), data = self._split(params), self.checked_data(data)
        if isinstance(data, Weighted):
            data, weight = data
        return _log_likelihood(self.without_weight(), vector, weight, data.values)

    def explain(self, params: Params, data: DataLike) -> str:
        """Why the likelihood is zero.

        Args:
            params, data: those at which `log_likelihood` is -inf.

        Returns:
            The reason, in words.
        """
        (vector, weight), data = self._split(params), self.checked_data(data)
        if isinstance(data, Weighted):
            data, weight = data
        if not weight >= self.design.lowest_weight(len(data)):
            return self.design.under_bound(float(weight), len(data))
        system, moments = _population(self.without_weight(), vector)
        if system.status != 0:
            return explain(self.model, self.model.from_vector(vector))
        if moments.status != 0:
            return failure(self.design, moments, self.observables)
        return (
            "The likelihood is not finite: the data are far out of scale with the model. Check their units."
        )

    def without_weight(self) -> "DSGEVAR":
        """The same DSGE-VAR with an infinite weight, under which all weights share their compiled code."""
        return self if self.weight == math.inf else self.replace(weight=math.inf)

    def _split(self, params: Params) -> tuple[Array, Array]:
        vector = self.to_vector(params)
        if isinstance(self.weight, Parameter):
            return vector[:-1], vector[-1]
        return vector, xp.asarray(np.float64(self.weight))

    def population(self, vector: Array) -> tuple[StateSpace, Population]:
        """The state space and the moments from which the prior is made.

        Args:
            vector: the DSGE model's free parameters, in their declared order.

        Returns:
            The `StateSpace`, and the moments of regressors and variables in the form that the likelihood
            uses. `jaxdsge.var.population_moments` gives them as plain matrices.
        """
        layout = minimal_layout(self.model, self.observables)
        system = solved_phases(
            self.model, layout, vector, self.observables, [phase_at(self.model, self.date)]
        ).spaces[0]
        on = np.array([layout.shocks.index(name) for name in self.shocks], int)
        system = dataclasses.replace(
            system,
            impact=system.impact[:, on],
            shock_design=system.shock_design[:, on],
            shock_cov=system.shock_cov[np.ix_(on, on)],
            error_cov=system.error_cov if self.measurement_error else xp.zeros_like(system.error_cov),
        )
        return system, population(self.design, system, np.array(layout.filtered, int))

    def __repr__(self) -> str:
        weight = self.weight.prior if isinstance(self.weight, Parameter) else self.weight
        settings = [
            f"lambda = {weight}",
            f"series {', '.join(self.series)}",
            f"shocks {', '.join(self.shocks)}",
        ]
        settings += [f"cointegrating {name} {dict(weights)}" for name, weights in self.cointegrating]
        settings += [f"trending {dict(weights)}" for weights in self.trending]
        if not self.intercept:
            settings.append("no intercept")
        if not self.measurement_error:
            settings.append("no measurement error")
        if self.date:
            settings.append(f"as of {self.date}")
        kind = "VECM" if self.design.terms else "VAR"
        return f"DSGE-{kind}({self.lags}) of {self.name} ({self.subspec}): {'; '.join(settings)}"


_population = step()(DSGEVAR.population)


@step()
def _state_space(var: DSGEVAR, vector: Array) -> StateSpace:
    system = var.population(vector)[0]
    # States that the series never feel may have unit roots of their own.
    layout = minimal_layout(var.model, var.observables)
    felt = np.isin(np.arange(len(layout.states)), layout.filtered)
    return dataclasses.replace(system, transition=system.transition * felt)


@step()
def _log_likelihood(var: DSGEVAR, vector: Array, weight: Array, values: Array) -> Array:
    def compute(vector: Array, weight: Array, values: Array) -> Array:
        return log_marginal(var.design, var.population(vector)[1], var.design.stack(values)[:-1], weight)

    return minus_infinity_on_failure(compute)(vector, weight, values)


def _names(kind: str, names: Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str):
        raise ModelError(f"{kind} is a list of names. Write [{names!r}].")
    if isinstance(names, set | frozenset | Mapping) or not isinstance(names, Iterable):
        raise ModelError(f"{kind} is a list of names, whose order matters, not {names!r}.")
    for name, times in collections.Counter(names := tuple(names)).items():
        if times > 1:
            raise ModelError(f"{name!r} is among the VAR's {kind} {times} times. Name it once.")
    return names


def _pairs(mapping: Any) -> tuple[tuple[str, Any], ...]:
    try:
        return tuple(dict(mapping or {}).items())
    except (TypeError, ValueError):
        raise ModelError(
            "Give terms by name, as in cointegrating={'c_minus_y': {'c_growth': 1, 'y_growth': -1}} or "
            "trending=[{'y_growth': 1}, {'inflation': 1}]."
        ) from None


def _listed(trending: Any) -> list[Any]:
    """A list of terms. One term alone is a dict, or its (name, weight) pairs."""
    match trending:
        case [[str(), _], *_]:
            return [trending]
        case [*terms]:
            return terms
    return [trending] if trending else []


def _combination(weights: Any, series: Sequence[str]) -> Combination:
    for name, weight in (pairs := _pairs(weights)):
        if name not in series:
            raise ModelError(unknown_name("variable of the VAR", name, series))
        if not isinstance(weight, numbers.Real):
            raise ModelError(f"The weight on {name!r} in a term is {weight!r}. Give a number.")
    return tuple((name, float(weight)) for name, weight in pairs)


def _checked_weight(weight: float | Prior | Parameter) -> float | Parameter:
    if isinstance(weight, Prior):
        weight = Parameter(WEIGHT, 1.0, weight, fixed=True).replace(value=weight.quantile(0.5), fixed=False)
    if isinstance(weight, Parameter):
        if not weight.fixed:
            bounds = max(weight.bounds[0], 0.0), weight.bounds[1]
            labels = {
                "tex": weight.tex or r"\lambda",
                "description": weight.description or "weight of the DSGE prior",
            }
            return weight.replace(name=WEIGHT, bounds=bounds, **labels)
        weight = weight.value
    if np.ndim(weight) != 0 or isinstance(weight, str | bool | None) or not weight > 0:
        raise ModelError(
            "The weight (lambda) must be a positive number, infinity, a prior or a Parameter, not "
            f"{weight!r}. Its lower bound is (regressors + variables) / observations; for a grid use "
            "jaxdsge.var.compare_weights."
        )
    return float(weight)
