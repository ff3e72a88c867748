"""Run a model's functions at one parameter vector."""

import numbers
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Protocol, cast, runtime_checkable

import numpy as np

from jaxdsge.arrays import Array
from jaxdsge.errors import ModelError
from jaxdsge.model.expression import Expression, Operand, Scalar, Term, as_expression, exp, tape
from jaxdsge.model.namespaces import Namespace, call_model_function, contents

if TYPE_CHECKING:
    from jaxdsge.model.model import Model
    from jaxdsge.model.signatures import Equations, Quantity


@runtime_checkable
class WithStaticForm(Protocol):
    """Equations whose steady state is sought in others than the dynamic ones, as a .mod file's can be."""

    def static(self, p: Namespace, x: Namespace, e: Namespace) -> Mapping[str, Operand]: ...


def parameter_namespace(
    model: "Model", vector: Iterable[Scalar], regime: int = 0, nudged: str | None = None
) -> Namespace:
    """The scaled parameters in force in `regime`, and everything derived from them.

    One that is `nudged` is moved a little, to see what depends on it.
    """
    free = dict(zip((parameter.name for parameter in model.free_parameters), vector, strict=True))
    values = {}
    for parameter in model.parameters:
        value = free.get(parameter.name, np.float64(parameter.value))
        value = 0.999 * value + 1e-4 if parameter.name == nudged else value
        values[parameter.name] = parameter.scaling(value) if parameter.scaling else value
    for switch in model.regimes[:regime]:
        values.update({name: values[source] for name, source in switch.parameters})
    p = Namespace("parameter", values)
    if model.derived is not None:
        for name, derived in (call_model_function(model.derived, p) or {}).items():
            p[name] = derived
    return p


def derived_scalars(model: "Model", p: Namespace) -> dict[str, Scalar]:
    """The numbers in `p` that are not declared parameters."""
    declared = {parameter.name for parameter in model.parameters}
    return {name: v for name, v in contents(p).items() if name not in declared and _is_real_scalar(v)}


def _is_real_scalar(value: object) -> bool:
    if isinstance(value, np.generic | np.ndarray | Array):
        return value.ndim == 0 and value.dtype.kind in "biuf"
    return isinstance(value, numbers.Real)


def quantity(value: "Quantity", p: Namespace) -> Scalar:
    if isinstance(value, str):
        return p[value]
    return cast(Scalar, call_model_function(value, p)) if callable(value) else np.float64(value)


def arguments_of(
    model: "Model", p: Namespace, levels: Mapping[str, Scalar] | None, *, in_logs: bool = True
) -> tuple[Namespace, Namespace, Namespace]:
    """The `p`, `x` and `e` of the model's functions."""
    variables = {}
    for name in model.variables:
        level = 0.0 if levels is None else levels[name]
        slope = level if in_logs and name in model.log_variables else 1.0
        variables[name] = Expression(level, {Term("variable", name, 0): slope})
    shocks = {name: Expression(0.0, {Term("shock", name, 0): 1.0}) for name in model.shocks}
    return p, Namespace("variable", variables), Namespace("shock", shocks)


def expressions(
    model: "Model",
    function: "Equations | None",
    p: Namespace,
    levels: Mapping[str, Scalar] | None = None,
    *,
    in_logs: bool = True,
) -> dict[str, Expression]:
    """Evaluate equations or measurements around `levels` (zero for a linear model).

    Slopes are in the logs of the model's `log_variables`, unless `in_logs` is off.
    """
    if function is None:
        return {}
    p, x, e = arguments_of(model, p, levels, in_logs=in_logs)
    if in_logs and levels is not None and tape.get() is not None:
        logs = {name: Expression(0.0, {Term("variable", name, 0): 1.0}) for name in model.log_variables}
        x = Namespace("variable", contents(x) | {name: exp(own) * levels[name] for name, own in logs.items()})
    result = call_model_function(function, p, x, e)
    if not isinstance(result, Mapping):
        raise ModelError(
            f"{getattr(function, '__name__', 'The function')} must return a dict from names to expressions, "
            f"not {type(result).__name__}."
        )
    return {name: as_expression(value) for name, value in result.items()}


def measurements(
    model: "Model", function: "Equations | None", p: Namespace, levels: Mapping[str, Scalar] | None
) -> dict[str, Expression]:
    """As `expressions`, with each series of a lower frequency aggregated over the periods up to today."""
    rows = expressions(model, function, p, levels)
    for series in model.series:
        if series.name in rows and series.frequency:
            row, weights = rows[series.name], series.weights(model.frequency)
            rows[series.name] = sum(
                (row(-lag) * weight for lag, weight in enumerate(weights)), as_expression(0.0)
            )
            if series.name in model.observation_trends:
                # The trend that is added has today's value, and the earlier periods lie below that.
                behind = sum(lag * weight for lag, weight in enumerate(weights))
                rows[series.name] -= behind * quantity(model.observation_trends[series.name], p)
    return rows


def trend_slope(model: "Model", name: str, p: Namespace) -> Scalar:
    """By how much a series' trend rises a period. That of a lower frequency is aggregated with it."""
    slope = quantity(model.observation_trends.get(name, 0.0), p)
    if name not in model.observation_trends or model.span_of(name) == 1:
        return slope
    return slope * sum(model.observable(name).weights(model.frequency))


def steady(x: Operand) -> Operand:
    """Use a steady-state value in an equation, like Dynare's `steady_state()`.

    Args:
        x: a variable, or an expression in variables.

    Returns:
        Its value at the steady state, which is a constant of the linearised model.
    """
    x = as_expression(x)
    # While the steady state is being searched for, it moves with the trial levels.
    return x if any(term.kind == "level" for term in x.slopes) else x.value
