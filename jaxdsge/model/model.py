"""The immutable description of a DSGE model."""

import dataclasses
import functools
import html
import uuid
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from jaxdsge.arrays import ArrayLike, tree
from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import lower_bound, random_scales, simulation
from jaxdsge.model.constraints import HORIZON, Constraint, with_durations
from jaxdsge.model.declarations import check_declarations, check_derived_values
from jaxdsge.model.estimable import Estimable, FileOptions
from jaxdsge.model.expression import Condition, Expression
from jaxdsge.model.filtering import PARTICLES, Filter, Filtering
from jaxdsge.model.namespaces import Namespace
from jaxdsge.model.observables import Observable, PolicyRate, Reporting
from jaxdsge.model.outline import Outline, outline_of
from jaxdsge.model.parameters import DerivedValue, Parameter, Params
from jaxdsge.model.periods import PANDAS_FREQUENCY, Date, Frequency, to_period
from jaxdsge.model.regimes import Regime, with_announcement, with_regime
from jaxdsge.model.scales import Periods, Scale, pandemic_scales, span_of

# The arguments that have no bearing on the equations.
_LABELS = {"name", "subspec", "options", "file_options", "filtering", "order", "derived_values"}

# A number, the name of a parameter or derived value, or a function of `p`.
Quantity = float | str | Callable[[Namespace], ArrayLike]
Equations = Callable[[Namespace, Namespace, Namespace], Mapping[str, Expression | ArrayLike]]
Test = Callable[[Namespace, Namespace, Namespace], Condition]
Levels = Callable[[Namespace], Mapping[str, ArrayLike]]
Derived = Callable[[Namespace], Mapping[str, ArrayLike] | None]


@tree.register_static
@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class Model(Estimable):
    """A DSGE model: its names, its parameters' declarations, and the functions that give its equations.

    A model never changes and holds no current values. Values travel beside it in a dict, `params`, and each
    method that alters the model returns a new one. The functions receive the parameters as `p`, the variables
    as `x` and the shocks as `e`. `x.y(-1)` is a lag, and `x.y(+1)` is today's expectation of next period's
    `y`.

    Args:
        name: used in tables and in the names of output files.
        variables: their names, as a sequence or in one string.
        shocks: by name, each shock's standard deviation: a number, a name in `p`, or a function of `p`.
        parameters: a list of `Parameter`.
        equations: a function `(p, x, e)` that returns `{name: left - right}`, with one equation for each
            variable; or a `Canonical`.
        derived: a function `(p)` that computes values from the parameters at every draw. It assigns them to
            `p`, or returns them in a dict.
        derived_values: a `DerivedValue` for each such value, or steady-state level, that the tables of an
            estimation should report.
        measurement: a function `(p, x, e)` that returns `{observable: expression}`.
        pseudo_measurement: the same, for series that results report but that are not observed.
        measurement_errors: standard deviations by observable, given as for `shocks`.
        correlations: by pair of shocks, or by pair of observables that have measurement errors.
        steady_state: a function `(p)` that returns `{variable: level}` in closed form. It makes the model
            nonlinear, so that its equations are linearised round these levels.
        steady_state_guess: the same function, or a dict, as the start of a numerical search for the levels.
        log_variables: the variables of a nonlinear model to linearise in logs, or True for all.
        presample: the number of leading rows of the data that are filtered but left out of the likelihood.
        wide_start: the variance of every variable in the first period, in place of the stationary start.
        diffuse_start: start the filter exactly diffuse along the unit roots, and stationary off them.
        observation_trends: by observable, the slope of a linear trend that is added to it.
        frequency: "quarterly", "monthly" or "annual".
        shock_starts, observable_starts: by name, the date before which a shock is off, or a series is
            ignored.
        series: a list of `Observable`, for series with a description, a recipe, units or a lower frequency.
        policy_rate: a `PolicyRate`, which says what a floor on the policy rate applies to.
        shock_groups: by group, the names of the shocks that decompositions show together.
        subspec: the name of this variant of the model, which goes into the paths of output files.
        options: the choices that made this model, as texts, which go into the names of output files.
        file_options: what a .mod file says about its own estimation. `load_mod` sets it.
        regimes, scales, student_t, stochastic_volatility, constraints, filtering: what `with_regime`,
            `with_scale`, `with_constraint`, `with_filter` and the like have declared. Use those methods.
        order: of the solution, 1, 2 or 3, unless a function is given another.

    Attributes:
        shock_sds: the argument `shocks`. The attribute `shocks` holds only their names.
        observables, pseudo_observables: the names that `measurement` and `pseudo_measurement` return.
        is_linear: whether the model was given neither a steady state nor a guess of one.

    Example:
        >>> model = jd.Model(
        ...     "ar1",
        ...     variables="y",
        ...     shocks={"e": "sigma"},
        ...     parameters=[jd.Parameter("rho", 0.9, jd.priors.Beta(0.5, 0.2)), jd.Parameter("sigma", 1.0)],
        ...     equations=lambda p, x, e: {"output": x.y - (p.rho * x.y(-1) + e.e)},
        ...     measurement=lambda p, x, e: {"gdp": x.y},
        ... )
        >>> model
        Model ar1 (ss0): 1 variables, 1 shocks, 1 observables, 1 of 2 parameters free
    """

    name: str
    subspec: str
    variables: tuple[str, ...]
    shock_sds: Mapping[str, Quantity]
    parameters: tuple[Parameter, ...]
    equations: Equations
    derived: Derived | None
    derived_values: tuple[DerivedValue, ...]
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
        derived_values: Sequence[DerivedValue] = (),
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
            derived_values=(derived_values,)
            if isinstance(derived_values, DerivedValue)
            else tuple(derived_values),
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
        check_declarations(self)
        if "_outline" not in self.__dict__:
            self.__dict__["_outline"] = outline_of(self)
        check_derived_values(self, self._outline.derived)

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
        """Look up a series' recipe and units.

        Args:
            name: of an observable or a pseudo-observable.

        Returns:
            Its `Observable`, which has the defaults if `series` does not declare one.
        """
        if name not in (known := self.observables + self.pseudo_observables):
            raise ModelError(unknown_name("series", name, known))
        return next((series for series in self.series if series.name == name), Observable(name))

    def span_of(self, name: str) -> int:
        """Count the model's periods in one period of a series.

        Args:
            name: of the series.

        Returns:
            3 for a quarterly series of a monthly model, for example, and 1 at the model's own frequency.
        """
        return next((series.span(self.frequency) for series in self.series if series.name == name), 1)

    @property
    def path_names(self) -> tuple[str, ...]:
        tails = (f"tail_{shock}" for shock in self.student_t)
        return (*tails, *(f"volatility_{shock}" for shock in self.stochastic_volatility))

    def _numbers(self, params: Params) -> Any:
        if (paths := self.path_names) and isinstance(params, Mapping):
            params = {name: value for name, value in params.items() if name not in paths}
        return super()._numbers(params)

    def replace(self, **changes: Any) -> "Model":
        """Change some of the constructor's arguments.

        Args:
            **changes: any arguments of `Model`.

        Returns:
            A new model.
        """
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
        """Let some parameters switch at a date, unforeseen and for good.

        Each change declares a parameter such as `rho_1990Q1`, which inherits from `rho` whatever is not
        given. Add regimes in order of date.

        Args:
            start: the first date of the regime.
            changes: by parameter, a value, a dict of `Parameter`'s arguments, or a `Parameter`.
            **named: the same, as keywords.

        Returns:
            A new model.
        """
        return with_regime(self, start, {**(changes or {}), **named})

    def with_announcement(self, date: Date) -> "Model":
        """Let agents know in advance of the regime that was added last.

        Args:
            date: when they learn of it, 1 to 60 periods before it starts.

        Returns:
            A new model.
        """
        return with_announcement(self, date)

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
        """Multiply some standard deviations by `size` in some periods.

        Args:
            periods: a date, a tuple (first, last), or a range of the data file's rows, which count from 1.
            size: a number, a new `Parameter` to estimate, the name of a parameter, or a function of `p`.
            shocks, errors: the names of shocks, and of observables with measurement errors. By default all
                shocks are scaled.
            decay: the share of `size - 1` that is left a period later. From one date, it goes on for ever.
            only: make these shocks and errors zero in all periods that no scale names.

        Returns:
            A new model.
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
        """Give shocks fat tails. A shock `e` gains the parameter `dof_e`, its degrees of freedom.

        Args:
            shocks: their names; by default all whose standard deviation is not zero.

        Returns:
            A new model, in which these shocks are Student t.
        """
        return self._with_random_scales("student_t", "t", shocks, random_scales.tail_parameters)

    def with_stochastic_volatility(self, shocks: str | Sequence[str] | None = None) -> "Model":
        """Let the log volatility of shocks follow an AR(1).

        A shock `e` gains the parameters `vol_persistence_e` and `vol_size_e`.

        Args:
            shocks: their names; by default all whose standard deviation is not zero.

        Returns:
            A new model.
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
        """Add a constraint: while it binds other equations hold, and agents foresee this.

        Args:
            name: of the constraint, in results and messages.
            equations: a function `(p, x, e)` that returns `{name: left - right}`, in place of the model's
                equations of these names.
            binds: a function `(p, x, e)` that returns a comparison, such as `x.r < p.floor`. The constraint
                comes to bind when that holds.
            relaxes: the same, for when it stops binding. By default that is when `binds` fails.
            horizon: how many periods agents look ahead. Every spell must end within them.

        Returns:
            A new model.
        """
        return self.replace(
            constraints=(*self.constraints, Constraint(name, equations, binds, relaxes, horizon))
        )

    def with_lower_bound(
        self, floor: bool | float | PolicyRate = True, *, rule: str | None = None
    ) -> "Model":
        """Put a floor, which agents foresee, under the policy rate.

        Args:
            floor: True for the model's own, a level in the units of the observed rate, or a `PolicyRate`.
            rule: the name of the policy rule's equation, if it cannot be told from the policy shock.

        Returns:
            A new model. It gains the series `shadow_rate`, the rate that the rule would set.
        """
        return lower_bound.with_lower_bound(self, lower_bound.chosen_policy(self, floor), rule)

    def with_durations(self, durations: Any, constraint: str | None = None) -> "Model":
        """A new model whose likelihood takes the expected length of each spell as given.

        Args:
            durations: by date, or as a list by row of the data: the periods for which the constraint was
                expected to bind, today included. It is slack at all other dates.
            constraint: its name, if the model has several.

        Returns:
            A new model.
        """
        changed = with_durations(self.constraints, durations, constraint, self.stated_frequency)
        return self.replace(constraints=changed, options={**self.options, "durations": "given"})

    def with_filter(
        self, kind: Filter, *, partners: Mapping[str, str] | None = None, particles: int = PARTICLES
    ) -> "Model":
        """Choose the filter that gives the likelihood.

        Args:
            kind: "kalman", "inversion" or "particle". Above first order, "kalman" is an approximation.
            partners: for inversion, by observable, the shock that is zero while the observable is missing or
                at its bound. By default the policy rate has its own, and the others are paired in their
                order.
            particles: how many the particle filter has.

        Returns:
            A new model.
        """
        filtering = Filtering(kind, tuple((partners or {}).items()), particles=particles)
        options = {code: value for code, value in self.options.items() if code != "particles"}
        options |= {"filter": kind} | ({} if particles == PARTICLES else {"particles": str(particles)})
        return self.replace(filtering=filtering, options=options)

    def with_order(self, order: int) -> "Model":
        """Set the order to which the model is solved, in its likelihood and its results.

        Args:
            order: 1, 2 or 3.

        Returns:
            A new model.
        """
        return simulation.with_order(self, order)

    @functools.cached_property
    def without_constraints(self) -> "Model":
        """This model where its constraints never bind."""
        if not self.constraints:
            return self
        options = {code: value for code, value in self.options.items() if code not in ("filter", "durations")}
        return self.replace(constraints=(), filtering=None, options={**options, "constraints": "none"})

    def parameter_table(self) -> pd.DataFrame:
        """A DataFrame of each parameter's value, whether it is fixed, its prior, bounds and description."""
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
