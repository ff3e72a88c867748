"""Which terms appear in which equation: found once, with the free parameters left abstract."""

import dataclasses
from typing import TYPE_CHECKING

from jaxdsge.arrays import Array
from jaxdsge.engine.recording import run_abstractly
from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.jax_tools import require_float64
from jaxdsge.model.constraints import alternatives, binding_sets, conditions
from jaxdsge.model.evaluation import derived_scalars, expressions, measurements, parameter_namespace, quantity
from jaxdsge.model.expression import Expression, Term, is_exactly

if TYPE_CHECKING:
    from jaxdsge.model.model import Model


@dataclasses.dataclass
class Outline:
    equations: dict[str, set[Term]] = dataclasses.field(default_factory=dict)
    observables: dict[str, set[Term]] = dataclasses.field(default_factory=dict)
    pseudo_observables: dict[str, set[Term]] = dataclasses.field(default_factory=dict)
    conditions: set[Term] = dataclasses.field(default_factory=set)  # of the constraints
    with_constant: set[str] = dataclasses.field(default_factory=set)  # equations
    active_shocks: set[str] = dataclasses.field(default_factory=set)  # those not fixed at zero
    constrained: set[str] = dataclasses.field(default_factory=set)  # the equations that constraints replace
    derived: tuple[str, ...] = ()  # the numbers that the model computes from its parameters


def outline_of(model: "Model") -> Outline:
    """Trace the model in every regime, and refuse it if names or counts are wrong."""
    require_float64()
    outline = run_abstractly(lambda both: _traced(model, both[:-1], both[-1]), len(model.free_parameters) + 1)
    _check(model, outline)
    return outline


def _traced(model: "Model", vector: Array, level: Array) -> Outline:
    outline = Outline()

    def record(terms: dict[str, set[Term]], rows: dict[str, Expression]) -> None:
        for name, row in rows.items():
            if row.why_nonlinear and model.is_linear:
                raise ModelError(
                    f"{name!r} holds {row.why_nonlinear}, but the model is linear. Correct it, or give the "
                    "model a steady_state or steady_state_guess to have it linearised."
                )
            terms.setdefault(name, set()).update(row.slopes)

    levels = None if model.is_linear else dict.fromkeys(model.variables, level)
    for regime in range(len(model.regimes) + 1):
        p = parameter_namespace(model, vector, regime)
        outline.derived = tuple(derived_scalars(model, p))
        equations = expressions(model, model.equations, p, levels)
        record(outline.equations, equations)
        record(outline.observables, measurements(model, model.measurement, p, levels))
        record(outline.pseudo_observables, measurements(model, model.pseudo_measurement, p, levels))
        for binding in binding_sets(model)[1:]:
            rows = alternatives(model, binding, p, levels)
            if unknown := sorted(rows.keys() - equations.keys()):
                raise ModelError(unknown_name("equation for a constraint to replace:", unknown[0], equations))
            record(outline.equations, rows)
            outline.constrained.update(rows)
        outline.conditions.update(t for test in conditions(model, p, levels) for t in test.gap.slopes)
        if model.is_linear:
            outline.with_constant.update(n for n, row in equations.items() if not is_exactly(row.value, 0))
        outline.active_shocks.update(
            name for name, sd in model.shock_sds.items() if not is_exactly(quantity(sd, p), 0)
        )
        for value in (
            *model.measurement_errors.values(),
            *model.correlations.values(),
            *model.observation_trends.values(),
            *(value for scale in model.scales for value in (scale.size, scale.decay)),
        ):
            quantity(value, p)
    return outline


def _check(model: "Model", outline: Outline) -> None:
    used = {term.name for terms in outline.equations.values() for term in terms if term.kind == "variable"}
    unused = [name for name in model.variables if name not in used]
    hint = f" No equation uses {', '.join(unused)}." if unused else ""
    if len(outline.equations) != len(model.variables) or unused:
        raise ModelError(
            f"The model has {len(outline.equations)} equations for {len(model.variables)} variables.{hint} "
            "Each variable needs one equation, and each equation a name of its own."
        )
    references = [
        (
            "observable",
            [*model.measurement_errors, *model.observable_starts, *model.observation_trends],
            outline.observables,
        ),
        ("shock", [*model.shock_starts, *(s for g in model.shock_groups.values() for s in g)], model.shocks),
        ("variable", model.log_variables, model.variables),
        ("series", [s.name for s in model.series], {**outline.observables, **outline.pseudo_observables}),
    ]
    if model.policy_rate:
        references.append(("observable", [model.policy_rate.observable], outline.observables))
        references.append(("shock", [model.policy_rate.shock, *model.policy_rate.anticipated], model.shocks))
    for kind, names, known in references:
        for name in names:
            if name not in known:
                raise ModelError(unknown_name(kind, name, known))
    for pair in model.correlations:
        if len(set(pair)) != 2 or not (
            set(pair) <= set(model.shocks) or set(pair) <= set(model.measurement_errors)
        ):
            raise ModelError(
                f"The correlation {pair} must pair two shocks, or two observables with measurement errors. "
                "For an error that moves with a shock, put the shock in the measurement equation."
            )
