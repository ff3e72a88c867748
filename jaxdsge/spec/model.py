"""The immutable description of a DSGE model."""

import collections
import dataclasses
import functools
import html
import uuid
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.spec import lower_bound, random_scales
from jaxdsge.spec.constraints import HORIZON, Constraint, check_constraints, with_durations
from jaxdsge.spec.estimable import Estimable, FileOptions
from jaxdsge.spec.expression import Condition, Expression
from jaxdsge.spec.filtering import PARTICLES, Filter, Filtering, at_order, check_filtering
from jaxdsge.spec.namespaces import Namespace
from jaxdsge.spec.observables import Observable, PolicyRate, Reporting
from jaxdsge.spec.outline import Outline, outline_of
from jaxdsge.spec.parameters import Parameter, Params
from jaxdsge.spec.periods import PANDAS_FREQUENCY, Date, Frequency, to_period
from jaxdsge.spec.scales import Periods, Scale, check_scales, pandemic_scales, span_of

MAX_VARIABLES = 2000
MAX_NOTICE = 60  # periods between a regime's announcement and its start
_LABELS = {
    "name",
    "subspec",
    "options",
    "file_options",
    "filtering",
    "order",
}  # arguments that have no bearing on the equations

# A number, the name of a parameter or derived value, or a function of `p`.
Quantity = float | str | Callable[[Namespace], ArrayLike]
Equations = Callable[[Namespace, Namespace, Namespace], Mapping[str, Expression | ArrayLike]]
Test = Callable[[Namespace, Namespace, Namespace], Condition]
Levels = Callable[[Namespace], Mapping[str, ArrayLike]]
Derived = Callable[[Namespace], Mapping[str, ArrayLike] | None]


class Regime(NamedTuple):
    start: pd.Period
    parameters: tuple[tuple[str, str], ...]  # (name in the equations, parameter that supplies it from now on)
    announced: pd.Period | None = None  # from when agents know of it, if that is before it starts


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class Model(Estimable):
    """Names, parameter declarations and pure functions. It holds no current values or settings.

    Args:
        variables: names, as a sequence or in one string.
        shocks: each shock's standard deviation: a number, a name in `p`, or a function of `p`.
        parameters: `Parameter` declarations.
        equations: `(p, x, e) -> {name: left - right}`, or a `Canonical`.
        derived: `(p)`; assigns to `p`, or returns, values computed from the parameters at every draw.
        measurement, pseudo_measurement: `(p, x, e) -> {series: expression}`.
        measurement_errors: standard deviations by observable.
        correlations: by pair of shocks, or of observables with measurement errors.
        steady_state: `(p) -> {variable: level}` in closed form, which makes the model nonlinear.
        steady_state_guess: the same, or a dict, as the start of a numerical search.
        log_variables: variables of a nonlinear model to linearise in logs, or True for all.
        presample: leading rows that are filtered but left out of the likelihood.
        wide_start: the variance of every variable in the first period, in place of the stationary start.
        diffuse_start: start the filter exactly diffuse along the unit roots, and stationary off them.
        observation_trends: by observable, the slope of a linear trend that is added to it.
        shock_starts, observable_starts: the date before which a shock is off, or a series is ignored.
        scales, student_t, stochastic_volatility, constraints, filtering: what `with_scale`,
            `with_constraint`, `with_filter` and the like have declared.
        order: of the solution, unless a function is given another.
        series: `Observable` recipes, units, descriptions and lower frequencies.
        policy_rate, shock_groups: defaults for bounded forecasts and for decompositions.
        options: the choices that made this model, which go into output file names.
    """

    name: str
    subspec: str
    variables: tuple[str, ...]
    shock_sds: Mapping[str, Quantity]
    parameters: tuple[Parameter, ...]
    equations: Equations
    derived: Derived | None
    measurement: Equations | None
    pseudo_measurement: Equations | None
    measurement_errors: Mapping[str, Quantity]
    correlations: Mapping[tuple[str, str], Quantity]
    steady_state: Levels | None
    steady_state_guess: Levels | Mapping[str, float] | None
    log_variables: tuple[str, ...]
    presample: int
    wide_start: float | None
    diffuse_start: bool
    observation_trends: Mapping[str, Quantity]
    frequency: Frequency
    regimes: tuple[Regime, ...]
    shock_starts: Mapping[str, pd.Period]
    observable_starts: Mapping[str, pd.Period]
    scales: tuple[Scale, ...]
    student_t: tuple[str, ...]
    stochastic_volatility: tuple[str, ...]
    constraints: tuple[Constraint, ...]
    filtering: Filtering
    order: int
    series: tuple[Observable, ...]
    policy_rate: PolicyRate | None
    shock_groups: Mapping[str, tuple[str, ...]]
    options: Mapping[str, str]
    file_options: FileOptions
    _outline: Outline

    def __init__(
        self,
        name: str = "model",
        *,
        variables: str | Sequence[str],
        shocks: Mapping[str, Quantity],
        parameters: Sequence[Parameter] = (),
        equations: Equations,
        derived: Derived | None = None,
        measurement: Equations | None = None,
        pseudo_measurement: Equations | None = None,
        measurement_errors: Mapping[str, Quantity] | None = None,
        correlations: Mapping[tuple[str, str], Quantity] | None = None,
        steady_state: Levels | None = None,
        steady_state_guess: Levels | Mapping[str, float] | None = None,
        log_variables: bool | str | Sequence[str] = (),
        presample: int = 0,
        wide_start: float | None = None,
        diffuse_start: bool = False,
        observation_trends: Mapping[str, Quantity] | None = None,
        frequency: Frequency = "quarterly",
        regimes: Sequence[Regime] = (),
        shock_starts: Mapping[str, Date] | None = None,
        observable_starts: Mapping[str, Date] | None = None,
        scales: Sequence[Scale] = (),
        student_t: Sequence[str] = (),
        stochastic_volatility: Sequence[str] = (),
        series: Sequence[Observable] = (),
        policy_rate: PolicyRate | None = None,
        shock_groups: Mapping[str, str | Sequence[str]] | None = None,
        subspec: str = "ss0",
        options: Mapping[str, str] | None = None,
        file_options: FileOptions | None = None,
        constraints: Sequence[Constraint] = (),
        filtering: Filtering | None = None,
        order: int = 1,
    ) -> None:
        if frequency not in PANDAS_FREQUENCY:
            raise ModelError(unknown_name("frequency", frequency, PANDAS_FREQUENCY))
        if not isinstance(shocks, Mapping) or not shocks:
            raise ModelError(
                "shocks must give each shock's standard deviation, as in {'e': 'sigma'} or {'e': 1}."
            )
        if isinstance(log_variables, bool):
            log_variables = variables if log_variables else ()
        if isinstance(steady_state_guess, Mapping):
            steady_state_guess = _frozen(steady_state_guess)
        self.__dict__.update(
            name=name,
            subspec=subspec,
            variables=_names(variables),
            shock_sds=_frozen(shocks),
            parameters=tuple(parameters),
            equations=equations,
            derived=derived,
            measurement=measurement,
            pseudo_measurement=pseudo_measurement,
            measurement_errors=_frozen(measurement_errors),
            correlations=_frozen(correlations),
            steady_state=steady_state,
            steady_state_guess=steady_state_guess,
            log_variables=_names(log_variables),
            presample=presample,
            wide_start=wide_start,
            diffuse_start=bool(diffuse_start),
            observation_trends=_frozen(observation_trends),
            frequency=frequency,
            regimes=tuple(regimes),
            shock_starts=_frozen(shock_starts, lambda date: to_period(date, frequency)),
            observable_starts=_frozen(observable_starts, lambda date: to_period(date, frequency)),
            scales=tuple(scales),
            student_t=_names(student_t),
            stochastic_volatility=_names(stochastic_volatility),
            constraints=tuple(constraints),
            filtering=filtering or Filtering(),
            order=order,
            series=tuple(series),
            policy_rate=policy_rate,
            shock_groups=_frozen(shock_groups, _names),
            options=_frozen(options),
            file_options=file_options or FileOptions(),
        )
        self._check_declarations()
        if "_outline" not in self.__dict__:
            self.__dict__["_outline"] = outline_of(self)

    def _check_declarations(self) -> None:
        if not all(isinstance(parameter, Parameter) for parameter in self.parameters):
            raise ModelError("parameters must be a list of jaxdsge.Parameter(name, value, prior).")
        if not 0 < len(self.variables) <= MAX_VARIABLES:
            raise ModelError(f"A model has 1 to {MAX_VARIABLES} variables, not {len(self.variables)}.")
        for names in (self.variables + self.shocks, [parameter.name for parameter in self.parameters]):
            for name, count in collections.Counter(names).items():
                if count > 1:
                    raise ModelError(f"{name!r} is declared {count} times. Give each a name of its own.")
        if not isinstance(self.presample, int) or self.presample < 0:
            raise ModelError(f"presample counts rows, so it cannot be {self.presample!r}.")
        if self.wide_start is not None and not 0 < self.wide_start < float("inf"):
            raise ModelError(f"wide_start is a variance, so it cannot be {self.wide_start!r}. Try 1e6.")
        if self.wide_start is not None and self.diffuse_start:
            raise ModelError("wide_start and diffuse_start are two ways to start the filter. Give only one.")
        if self.log_variables and self.is_linear:
            raise ModelError("log_variables needs a steady_state or steady_state_guess to take logs around.")
        check_scales(self)
        check_constraints(self)
        check_filtering(self)
        random_scales.check_random_scales(self)
        for series in self.series:
            series.span(self.frequency)

    @property
    def shocks(self) -> tuple[str, ...]:
        return tuple(self.shock_sds)

    @property
    def dsge_model(self) -> "Model":
        return self

    @property
    def stated_frequency(self) -> Frequency | None:
        """None for a .mod file's model, until it is given a frequency, or dates or units that rest on one."""
        is_dated = self.regimes or self.shock_starts or self.observable_starts
        has_dated_scale = any(isinstance(scale.first, pd.Period) for scale in self.scales)
        has_units = any(series.reverse != Reporting() or series.frequency for series in self.series)
        is_stated = self.file_options.states_frequency or self.frequency != "quarterly"
        return self.frequency if is_stated or is_dated or has_dated_scale or has_units else None

    @property
    def observables(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self._outline.observables)

    @property
    def pseudo_observables(self) -> tuple[str, ...]:
        return tuple(self._outline.pseudo_observables)

    @property
    def is_linear(self) -> bool:
        return self.steady_state is None and self.steady_state_guess is None

    def observable(self, name: str) -> Observable:
        """Recipe and units of an observable or pseudo-observable."""
        if name not in (known := self.observables + self.pseudo_observables):
            raise ModelError(unknown_name("series", name, known))
        return next((series for series in self.series if series.name == name), Observable(name))

    def span_of(self, name: str) -> int:
        """How many of the model's periods make one of this series."""
        return next((series.span(self.frequency) for series in self.series if series.name == name), 1)

    @property
    def path_names(self) -> tuple[str, ...]:
        tails = (f"tail_{shock}" for shock in self.student_t)
        return (*tails, *(f"volatility_{shock}" for shock in self.stochastic_volatility))

    def to_vector(self, params: Params) -> Array:
        if (paths := self.path_names) and isinstance(params, Mapping):
            params = {name: value for name, value in params.items() if name not in paths}
        return super().to_vector(params)

    def replace(self, **changes: Any) -> "Model":
        """A new model with some of the constructor's arguments changed."""
        arguments = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        arguments["shocks"] = arguments.pop("shock_sds")
        del arguments["_outline"]
        if changes.get("wide_start") is not None or changes.get("diffuse_start"):
            arguments |= {"wide_start": None, "diffuse_start": False}  # one start takes the other's place
        model = object.__new__(Model)
        if changes.keys() <= _LABELS:
            model.__dict__["_outline"] = self._outline  # tracing a large model again would take seconds
        Model.__init__(model, **{**arguments, **changes})
        return model

    def with_regime(self, start: Date, changes: Mapping[str, Any] | None = None, /, **named: Any) -> "Model":
        """A new model in which some parameters switch at the date `start`, unforeseen and for good.

        Each change is a value, a dict of fields or a `Parameter`, and declares a parameter such as
        `rho_1990Q1` that inherits the rest from `rho`. Add regimes in order of date.
        """
        date = to_period(start, self.frequency)
        if self.regimes and date <= self.regimes[-1].start:
            raise ModelError(f"Add regimes in order of date: {date} is not after {self.regimes[-1].start}.")
        added = {}
        for name, change in {**(changes or {}), **named}.items():
            new = self.parameter(name).changed(change)
            tex = new.tex and rf"{{{new.tex}}}^{{\mathrm{{{date}}}}}"
            added[name] = new.replace(name=f"{name}_{date}".replace("-", "_"), tex=tex)
        regime = Regime(date, tuple((name, new.name) for name, new in added.items()))
        return self.replace(parameters=(*self.parameters, *added.values()), regimes=(*self.regimes, regime))

    def with_announcement(self, date: Date) -> "Model":
        """A new model in which agents know of the regime that was added last from `date` on."""
        if not self.regimes:
            raise ModelError("There is no regime to announce. Add one with with_regime.")
        last, announced = self.regimes[-1], to_period(date, self.frequency)
        if not 0 < last.start.ordinal - announced.ordinal <= MAX_NOTICE:
            raise ModelError(
                f"The regime of {last.start} is announced 1 to {MAX_NOTICE} periods before, not in "
                f"{announced}."
            )
        if len(self.regimes) > 1 and announced < (self.regimes[-2].announced or self.regimes[-2].start):
            raise ModelError(
                f"Regimes become known in order of date, and {announced} is before the last one did."
            )
        return self.replace(regimes=(*self.regimes[:-1], last._replace(announced=announced)))

    def with_scale(
        self,
        periods: Periods,
        size: Quantity | Parameter,
        *,
        shocks: str | Sequence[str] | None = None,
        errors: str | Sequence[str] = (),
        decay: Quantity | Parameter | None = None,
        only: bool = False,
    ) -> "Model":
        """A new model in which some standard deviations are multiplied by `size` in some periods.

        Args:
            periods: a date, a tuple (first, last), or a range of the data file's rows, which count from 1.
            size: a number, a new `Parameter` to estimate, the name of a parameter, or a function of `p`.
            shocks, errors: names of shocks, and of observables with errors. By default all shocks.
            decay: the share of `size - 1` that is left a period later. From one date, it goes on for ever.
            only: make these shocks and errors zero in all periods that no scale names.
        """
        first, last = span_of(periods, self.frequency, decay is not None)
        names = _names(shocks) if shocks is not None else () if errors else self.shocks
        added = [
            each for each in (size, decay) if isinstance(each, Parameter) and each not in self.parameters
        ]
        size, decay = (each.name if isinstance(each, Parameter) else each for each in (size, decay))  # type: ignore[assignment]
        scale = Scale(names, _names(errors), first, last, size, 1.0 if decay is None else decay, bool(only))  # type: ignore[arg-type]
        return self.replace(parameters=(*self.parameters, *added), scales=(*self.scales, scale))

    def with_pandemic(self) -> "Model":
        """A new model whose shocks have an estimated scale in each of the pandemic's first periods.

        These are the first three quarters of 2020, or March to May, or the year. The last scale then decays.
        """
        if "pandemic" in self.options:
            return self
        scales, added = pandemic_scales(self)
        options = {**self.options, "pandemic": "yes"}
        return self.replace(
            parameters=(*self.parameters, *added), scales=(*self.scales, *scales), options=options
        )

    def with_student_t(self, shocks: str | Sequence[str] | None = None) -> "Model":
        """A new model in which these shocks, by default all, are Student t. Shock `e` gains `dof_e`."""
        return self._with_random_scales("student_t", "t", shocks, random_scales.tail_parameters)

    def with_stochastic_volatility(self, shocks: str | Sequence[str] | None = None) -> "Model":
        """A new model in which the log volatility of these shocks, by default all, is an AR(1).

        Shock `e` gains the parameters `vol_persistence_e` and `vol_size_e`.
        """
        return self._with_random_scales(
            "stochastic_volatility", "sv", shocks, random_scales.volatility_parameters
        )

    def _with_random_scales(
        self,
        kind: str,
        code: str,
        shocks: str | Sequence[str] | None,
        declare: Callable[[str], list[Parameter]],
    ) -> "Model":
        active = [name for name in self.shocks if name in self._outline.active_shocks]
        before, names = getattr(self, kind), active if shocks is None else _names(shocks)
        if not names:
            raise ModelError(f"{kind} needs a shock whose standard deviation is not zero. Name one.")
        new = [name for name in dict.fromkeys(names) if name not in before]
        both = (*before, *new)
        return self.replace(
            parameters=(*self.parameters, *(parameter for name in new for parameter in declare(name))),
            options={**self.options, code: "all" if list(both) == active else "+".join(both)},
            **{kind: both},
        )

    @property
    def with_normal_shocks(self) -> "Model":
        """This model without Student-t shocks and stochastic volatility, and without their parameters."""
        return self._normal if self.path_names else self

    @functools.cached_property
    def _normal(self) -> "Model":
        laws = {name for names in random_scales.law_names(self) for name in names}
        return self.replace(
            parameters=[parameter for parameter in self.parameters if parameter.name not in laws],
            options={code: value for code, value in self.options.items() if code not in ("t", "sv")},
            student_t=(),
            stochastic_volatility=(),
        )

    def with_constraint(
        self,
        name: str,
        equations: Equations,
        *,
        binds: Test,
        relaxes: Test | None = None,
        horizon: int = HORIZON,
    ) -> "Model":
        """A new model in which other equations hold while a constraint binds, as agents foresee.

        Args:
            name: of the constraint, in results and messages.
            equations: `(p, x, e) -> {name: left - right}`, in place of the model's equations of these names.
            binds: `(p, x, e) -> x.r < p.floor`, or any other comparison: when it comes to bind.
            relaxes: the same, for when it stops. By default that is when `binds` fails.
            horizon: how many periods agents look ahead. Every spell must end within them.
        """
        return self.replace(
            constraints=(*self.constraints, Constraint(name, equations, binds, relaxes, horizon))
        )

    def with_lower_bound(
        self, floor: bool | float | PolicyRate = True, *, rule: str | None = None
    ) -> "Model":
        """A new model whose policy rate has a floor that agents foresee. It gains the series `shadow_rate`.

        Args:
            floor: True for the model's own, a level in the units of the observed rate, or a `PolicyRate`.
            rule: the name of the policy rule's equation, if it cannot be told from the policy shock.
        """
        return lower_bound.with_lower_bound(self, lower_bound.chosen_policy(self, floor), rule)

    def with_durations(self, durations: Any, constraint: str | None = None) -> "Model":
        """A new model whose likelihood takes the expected length of each spell as given.

        Args:
            durations: by date, or as a list by row of the data: the periods for which the constraint was
                expected to bind, today included. It is slack at all other dates.
            constraint: its name, if the model has several.
        """
        changed = with_durations(self.constraints, durations, constraint, self.stated_frequency)
        return self.replace(constraints=changed, options={**self.options, "durations": "given"})

    def with_filter(
        self, kind: Filter, *, partners: Mapping[str, str] | None = None, particles: int = PARTICLES
    ) -> "Model":
        """A new model whose likelihood comes from this filter.

        Args:
            kind: "kalman", "inversion" or "particle". Above first order, "kalman" is an approximation.
            particles: how many the particle filter has.
            partners: for inversion, by observable, the shock that is zero while it is missing or bound.
                By default the policy rate has its own, and the others are paired in their order.
        """
        filtering = Filtering(kind, tuple((partners or {}).items()), particles=particles)
        options = {code: value for code, value in self.options.items() if code != "particles"}
        options |= {"filter": kind} | ({} if particles == PARTICLES else {"particles": str(particles)})
        return self.replace(filtering=filtering, options=options)

    def with_order(self, order: int) -> "Model":
        """A new model that is solved to this order, 1, 2 or 3, in its likelihood and its results."""
        return at_order(self, order)

    @functools.cached_property
    def without_constraints(self) -> "Model":
        """This model where its constraints never bind."""
        if not self.constraints:
            return self
        options = {code: value for code, value in self.options.items() if code not in ("filter", "durations")}
        return self.replace(constraints=(), filtering=None, options={**options, "constraints": "none"})

    def parameter_table(self) -> pd.DataFrame:
        rows = {
            p.name: (
                p.value,
                p.fixed,
                "" if p.fixed or not p.prior else repr(p.prior),
                *p.bounds,
                p.description,
            )
            for p in self.parameters
        }
        columns = ["value", "fixed", "prior", "lower", "upper", "description"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle with an identity, so that a worker that is sent a model many times compiles it once."""
        identity = self.__dict__.setdefault("_identity", uuid.uuid4())
        _PICKLED[identity] = self
        state = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        state = {name: dict(v) if isinstance(v, MappingProxyType) else v for name, v in state.items()}
        return _model_with_identity, (type(self), identity), state

    def __setstate__(self, state: Mapping[str, object]) -> None:
        for name, value in state.items():
            self.__dict__.setdefault(name, _frozen(value) if isinstance(value, dict) else value)

    def __repr__(self) -> str:
        return (
            f"Model {self.name} ({self.subspec}): {len(self.variables)} variables, "
            f"{len(self.shocks)} shocks, {len(self.observables)} observables, "
            f"{len(self.free_parameters)} of {len(self.parameters)} parameters free"
        )

    def _repr_html_(self) -> str:
        names = "".join(
            f"<br><i>{kind}:</i> {html.escape(', '.join(getattr(self, kind)))}"
            for kind in ("variables", "shocks", "observables")
        )
        return f"<p><b>{html.escape(repr(self))}</b>{names}</p>{self.parameter_table().to_html()}"


_PICKLED: weakref.WeakValueDictionary[uuid.UUID, Model] = weakref.WeakValueDictionary()


def _model_with_identity(kind: type[Model], identity: uuid.UUID) -> Model:
    """The model that this process already has, or an empty one for `__setstate__` to fill."""
    empty = object.__new__(kind)
    empty.__dict__["_identity"] = identity
    return _PICKLED.setdefault(identity, empty)


def _names(names: str | Iterable[str]) -> tuple[str, ...]:
    return tuple(names.replace(",", " ").split() if isinstance(names, str) else names)


def _frozen(
    mapping: Mapping[Any, Any] | None, convert: Callable[[Any], Any] = lambda v: v
) -> Mapping[Any, Any]:
    return MappingProxyType({key: convert(value) for key, value in (mapping or {}).items()})
