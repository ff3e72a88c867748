"""What can only be told about a file once its model is built and has numbers."""

from collections.abc import Mapping

import jax
import numpy as np

from jaxdsge.dynare import settings
from jaxdsge.dynare.equations import Equations
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.solvers.qz import DIV
from jaxdsge.spec import Model
from jaxdsge.spec.evaluation import parameter_namespace
from jaxdsge.spec.expression import Expression, Term, as_expression
from jaxdsge.spec.namespaces import Namespace
from jaxdsge.system import roots

_ROUNDING = 1e-7  # of a residual, relative to its equation's terms


def _declared(model: Model) -> Namespace:
    with jax.ensure_compile_time_eval():
        return parameter_namespace(model, np.array([p.value for p in model.free_parameters]))


def _static_system(
    model: Model, equations: Equations, levels: Mapping[str, float]
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The steady-state equations' names, residuals and slopes at `levels`."""
    x = {
        name: Expression(np.float64(levels.get(name, 0.0)), {Term("level", name, 0): 1.0})
        for name in model.variables
    }
    e = dict.fromkeys(model.shocks, Expression(0.0, {}))
    with np.errstate(all="ignore"):
        rows = {name: as_expression(row) for name, row in equations.static(_declared(model), x, e).items()}
    column, slopes = {name: j for j, name in enumerate(x)}, np.zeros((len(rows), len(x)))
    for i, row in enumerate(rows.values()):
        for term, slope in row.slopes.items():
            slopes[i, column[term.name]] += float(slope)
    return list(rows), np.array([float(row.value) for row in rows.values()]), slopes


def drifting(model: Model, equations: Equations) -> list[str]:
    """The equations of a linear model whose constants leave it without a steady state."""
    names, constants, slopes = _static_system(model, equations, {})
    if not (constants.any() and np.isfinite(slopes).all() and np.isfinite(constants).all()):
        return []
    left = constants + slopes @ np.linalg.lstsq(slopes, -constants, rcond=1e-12)[0]
    fails = abs(left) > _ROUNDING * abs(constants).max()
    return [
        name for name, is_off, constant in zip(names, fails, constants, strict=True) if is_off and constant
    ]


def note_dropped_terms(file: ModFile, model: Model, equations: Equations) -> None:
    """Name each equation that the file's unchecked steady state leaves unsolved."""
    if model.steady_state is None:
        return
    with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
        levels = {
            name: float(as_expression(v).value) for name, v in model.steady_state(_declared(model)).items()
        }
    names, residuals, slopes = _static_system(model, equations, levels)
    sizes = abs(slopes) @ np.abs([levels[name] for name in model.variables])
    for name, residual, size in zip(names, residuals, sizes, strict=True):
        if abs(residual) > max(_ROUNDING * size, 1e-12):
            text = (
                f"the steady state is not checked (nocheck), and {name} misses it by {-residual:.6g}. As in "
                "Dynare that amount is dropped, so it is no drift; observation_trends can give the data one"
            )
            file.notes.append(Note(file.settings["nocheck"].at, text, True))


def check_balanced_growth(file: ModFile, model: Model, equations: Equations) -> None:
    """Trends may only be divided out of an equation whose two sides grow alike."""
    anywhere = np.linspace(0.6, 0.9, len(model.variables))
    x = {name: Expression(level, {}) for name, level in zip(model.variables, anywhere, strict=True)}
    e, p = dict.fromkeys(model.shocks, Expression(0.0, {})), _declared(model)
    with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
        now = equations.sides(p, x, e)
        for trend in file.names("trend_var"):
            for name, later in equations.sides(p, x, e, raised=trend).items():
                (a, b), (c, d) = (
                    [float(as_expression(side).value) for side in pair] for pair in (now[name], later)
                )
                in_step = np.isclose(a * d, b * c, rtol=1e-6, atol=0) or np.isclose(a - b, c - d, rtol=1e-6)
                if np.isfinite([a, b, c, d]).all() and not in_step:
                    file.refuse(
                        file.labels[trend].at,
                        f"The two sides of {name} do not grow alike with {trend}. Check the deflators.",
                    )


def check_qz_criterium(file: ModFile, model: Model) -> None:
    """Roots count as explosive above `DIV`. Another threshold is refused where it could tell otherwise."""
    threshold = settings.number(file, "qz_criterium")
    if threshold is None or abs(threshold - 1) <= 1.01 * (DIV - 1):
        return
    low, high = sorted((threshold, DIV))
    if file.estimated or any(low < abs(root) < high for root in roots(model, model.default_params())):
        file.refuse(
            file.settings["qz_criterium"].at,
            f"qz_criterium={threshold:g} can change which roots count as explosive, and is not supported: "
            f"the threshold is {DIV}. Remove it.",
        )
    else:
        text = f"qz_criterium is {DIV} here, which makes no difference at these parameter values"
        file.notes.append(Note(file.settings["qz_criterium"].at, text))
