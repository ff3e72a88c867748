"""The immutable description of a DSGE model."""

import dataclasses
import functools
import html
import uuid
import weakref
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdsge.arrays import Array, tree
from jaxdsge.errors import DataError, ModelError, unknown_name
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import lower_bound, random_scales
from jaxdsge.model.attachment import Attachment, with_attachment
from jaxdsge.model.constraints import HORIZON, Constraint, with_durations
from jaxdsge.model.dataset import Data, DataLike, as_data
from jaxdsge.model.declarations import check_declarations, check_derived_values
from jaxdsge.model.estimable import Estimable
from jaxdsge.model.filtering import PARTICLES, Filter, Filtering, at_order
from jaxdsge.model.normal_forms import frozen
from jaxdsge.model.observables import Observable, PolicyRate, Reporting
from jaxdsge.model.outline import Outline, outline_of
from jaxdsge.model.parameters import DerivedValue, Parameter, Params
from jaxdsge.model.parts import ApproximationPart, EquationsPart, ObservationPart, Parts, ShocksPart
from jaxdsge.model.periods import Date, Frequency, ends_a_span
from jaxdsge.model.regimes import Regime, with_announcement, with_regime
from jaxdsge.model.scales import Periods, Scale, with_pandemic, with_scale
from jaxdsge.model.signatures import Derived, Equations, Levels, Quantity, Test

# What a model holds beside its parts.
_LABELS = ("name", "subspec", "options", "file_options")
# The declarations that have no bearing on the outline of the equations.
_UNTRACED = {
    *_LABELS,
    *("derived_values", "calibration", "demeaned", "states_frequency", "shock_levels"),
    *("order", "own_order", "filtering", "own_filtering"),
}

if TYPE_CHECKING:
    from jaxdsge.dynamics.dsge_density import DsgeDensity

    class _Declared(EquationsPart, ObservationPart, ShocksPart, ApproximationPart, Estimable):  # type: ignore[misc]
        """Tells the type checker that each declaration of a part is an attribute of the model too."""
else:
    _Declared = Estimable


@tree.register_static
@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class Model(_Declared):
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
        options: your own labels, as texts by name, which go into the names of output files.
        file_options: what a .mod file asks for, which gives functions their defaults. `load_mod` sets it.
        regimes, scales, student_t, stochastic_volatility, constraints, filtering: what `with_regime`,
            `with_scale`, `with_constraint`, `with_filter` and the like have declared. Use those methods.
        order: of the solution, 1, 2 or 3, unless a function is given another.

    Attributes:
        parts: the declarations in four groups: `equations`, `observation`, `shocks` and `approximation`.
            Each declaration is an attribute of the model too.
        shock_sds: the argument `shocks`. The attribute `shocks` holds only their names.
        active_shocks: the names of the shocks whose standard deviation is not fixed at zero.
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

    parts: Parts
    shock_sds: Mapping[str, Quantity]  # the one argument whose attribute has another name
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
        file_options: Attachment | None = None,
        constraints: Sequence[Constraint] = (),
        filtering: Filtering | None = None,
        order: int = 1,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        self._declare(_as_declarations(arguments))
        self._check()

    def _declare(self, declared: Mapping[str, Any]) -> None:
        parts = Parts.of(declared)
        vars(self).update(
            parts.declarations(),
            parts=parts,
            name=declared["name"],
            subspec=declared["subspec"],
            options=frozen(declared["options"]),
            file_options=declared["file_options"] or Attachment(),
        )

    def _check(self, outline: Outline | None = None) -> None:
        check_declarations(self)
        vars(self)["_outline"] = outline or outline_of(self)
        check_derived_values(self, self._outline.derived)

    def _declarations(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _LABELS} | self.parts.declarations()

    @property
    def shocks(self) -> tuple[str, ...]:
        return tuple(self.shock_sds)

    @property
    def active_shocks(self) -> tuple[str, ...]:
        return tuple(name for name in self.shocks if name in self._outline.active_shocks)

    @property
    def dsge_model(self) -> "Model":
        return self

    @functools.cached_property
    def posterior_density(self) -> "DsgeDensity":
        from jaxdsge.dynamics.kinds import kind_of  # the one place where a model knows of what solves it

        return kind_of(self).posterior_density(self)

    def log_likelihood(self, params: Params, data: DataLike) -> Array:
        return self.posterior_density.log_likelihood(params, data)

    def explain(self, params: Params, data: DataLike) -> str:
        return (
            self.posterior_density.failure(params, data) or "The likelihood is not zero at these parameters."
        )

    def checked_data(self, data: DataLike) -> Data:
        if not self.observables:
            raise ModelError(
                f"Model {self.name} has no observables, so no likelihood. Give it a measurement."
            )
        checked = as_data(data, self.observables)
        if len(checked) <= self.presample:
            raise DataError(
                f"The data have {len(checked)} rows, all within the presample of {self.presample}. Add rows "
                "or shorten the presample."
            )
        if checked.start is not None and checked.observed is not None:
            self._require_at_ends_of_spans(checked, checked.observed)
        return checked

    def _require_at_ends_of_spans(self, data: Data, observed: np.ndarray) -> None:
        for name, is_seen in zip(self.observables, observed.T, strict=True):
            if (span := self.span_of(name)) > 1 and (
                misplaced := is_seen & ~ends_a_span(data.dates, span)
            ).any():
                raise DataError(
                    f"{name} is {self.observable(name).frequency}, so its value in "
                    f"{data.dates[np.argmax(misplaced)]} belongs in the last row of its period. load_data "
                    "puts it there."
                )

    @property
    def stated_frequency(self) -> Frequency | None:
        """None for a .mod file's model, until it is given a frequency, or dates or units that rest on one."""
        is_dated = self.regimes or self.shock_starts or self.observable_starts
        has_dated_scale = any(isinstance(scale.first, pd.Period) for scale in self.scales)
        has_units = any(series.reverse != Reporting() or series.frequency for series in self.series)
        is_stated = self.states_frequency or self.frequency != "quarterly"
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

    @property
    def _calibration(self) -> Mapping[str, float]:
        return self.calibration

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
        declared, changes = self._declarations(), _as_declarations(changes)
        if unknown := sorted(changes.keys() - declared.keys()):
            raise ModelError(unknown_name("argument of Model:", unknown[0], [*declared, "shocks"]))
        if changes.get("wide_start") is not None or changes.get("diffuse_start"):
            declared |= {"wide_start": None, "diffuse_start": False}  # one start takes the other's place
        model = object.__new__(Model)
        model._declare(declared | changes)
        # Tracing a large model again would take seconds.
        model._check(self._outline if changes.keys() <= _UNTRACED else None)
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
        return with_scale(self, periods, size, shocks, errors, decay, only)

    def with_pandemic(self) -> "Model":
        """A new model whose shocks have an estimated scale in each of the pandemic's first periods.

        These are the first three quarters of 2020, or March to May, or the year. The last scale then decays.
        """
        return with_pandemic(self)

    def with_student_t(self, shocks: str | Sequence[str] | None = None) -> "Model":
        """Give shocks fat tails. A shock `e` gains the parameter `dof_e`, its degrees of freedom.

        Args:
            shocks: their names; by default all whose standard deviation is not zero.

        Returns:
            A new model, in which these shocks are Student t.
        """
        return random_scales.with_latent_scales(self, "student_t", shocks)

    def with_stochastic_volatility(self, shocks: str | Sequence[str] | None = None) -> "Model":
        """Let the log volatility of shocks follow an AR(1).

        A shock `e` gains the parameters `vol_persistence_e` and `vol_size_e`.

        Args:
            shocks: their names; by default all whose standard deviation is not zero.

        Returns:
            A new model.
        """
        return random_scales.with_latent_scales(self, "stochastic_volatility", shocks)

    @property
    def with_normal_shocks(self) -> "Model":
        """This model without Student-t shocks and stochastic volatility, and without their parameters."""
        return self._normal if self.has_latent_scales else self

    @functools.cached_property
    def _normal(self) -> "Model":
        laws = {name for names in random_scales.law_names(self) for name in names}
        return self.replace(
            parameters=[parameter for parameter in self.parameters if parameter.name not in laws],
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
        return self.replace(constraints=changed)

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
        return self.replace(filtering=filtering, own_filtering=self.own_filtering)

    def with_order(self, order: int) -> "Model":
        """Set the order to which the model is solved, in its likelihood and its results.

        Args:
            order: 1, 2 or 3.

        Returns:
            A new model.
        """
        return with_attachment(at_order(self, order), self.file_options.at_order(order))

    @functools.cached_property
    def without_constraints(self) -> "Model":
        """This model where its constraints never bind."""
        if not self.constraints:
            return self
        return self.replace(constraints=(), filtering=None, drops_constraints=True)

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
        state = {
            k: dict(v) if isinstance(v, MappingProxyType) else v for k, v in self._declarations().items()
        }
        return _model_with_identity, (type(self), identity), (state, self._outline)

    def __setstate__(self, state: tuple[Mapping[str, Any], Outline]) -> None:
        if "_outline" not in vars(self):
            self._declare(state[0])
            vars(self)["_outline"] = state[1]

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


def _as_declarations(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The constructor's arguments under the parts' names. Its order and filter are the model's own."""
    own = {f"own_{name}": arguments[name] for name in ("order", "filtering") if name in arguments}
    return own | {"shock_sds" if name == "shocks" else name: value for name, value in arguments.items()}
