"""The levels around which a model moves."""

from typing import Any

import numpy as np

from jaxdsge.arrays import Array, is_known, step, tree, xp
from jaxdsge.filters.pruned import effect_of_risk
from jaxdsge.model import Model, Params
from jaxdsge.solvers.growth import growth_path
from jaxdsge.solvers.perturbation import Perturbation
from jaxdsge.system.coefficients import evaluated
from jaxdsge.system.expansion import solved_to
from jaxdsge.system.timeline import phase_at


def steady_state(model: Model, params: Params, *, date: Any = None, order: int = 1) -> dict[str, Array]:
    """The derived values, and then each variable's level at rest. `jd.steady_state` chooses the order."""
    regime = phase_at(model, date).regime
    found = evaluated(model, model.to_vector(params), model.observables, (regime,))
    coefficients, steady = found.coefficients[regime], found.steady[regime]
    module = np if all(map(is_known, tree.leaves(found))) else xp
    derived, levels = module.split(module.asarray(steady.values), [len(steady.derived)])
    drifts = {}
    if not model.is_linear:
        levels = module.where(module.asarray(coefficients.steady_status) == 0, levels, np.nan)
    elif coefficients.equations.constant is None:
        levels = np.zeros(len(model.variables))
    else:
        levels, growth = map(module.asarray, _growth_path(coefficients.equations, len(model.variables)))
        if module is np:
            named = zip(model.variables, growth, strict=False)
            drifts = {
                f"growth of {name}": module.asarray(change) for name, change in named if abs(change) > 0
            }
    if order > 1 and not model.is_linear:
        risk = _effect_of_risk(solved_to(model, model.to_vector(params), (), order).rules, len(levels))
        levels = module.where(
            np.isin(model.variables, model.log_variables), levels * module.exp(risk), levels + risk
        )
    values = [*derived, *levels]
    return dict(zip((*steady.derived, *model.variables), values, strict=False)) | drifts


def balanced_growth(model: Model, params: Params, *, date: Any = None) -> dict[str, Array]:
    """Compute by how much each variable changes in a period when no shock arrives, in the long run.

    Args:
        model: a `Model`.
        params: its free parameters.
        date: chooses the regime, by default the last.

    Returns:
        A dict by variable. The change is zero unless the variable drifts, and NaN if the model has neither a
        steady state nor a balanced growth path. `steady_state` gives the levels from which the path starts.

    Example:
        >>> walk = lambda p, x, e: {"y": x.y - x.y(-1) - 0.5 - e.e}
        >>> model = jd.Model(variables="y", shocks={"e": 1}, equations=walk)
        >>> round(float(jd.balanced_growth(model, {})["y"]), 6)
        0.5
    """
    regime = phase_at(model, date).regime
    found = evaluated(model, model.to_vector(params), model.observables, (regime,)).coefficients[regime]
    if model.is_linear and found.equations.constant is not None:
        growth = _growth_path(found.equations, len(model.variables)).growth
    else:
        growth = xp.where(found.steady_status == 0, xp.zeros(len(model.variables)), xp.nan)
    return dict(zip(model.variables, growth, strict=False))


@step(1)
def _effect_of_risk(rules: Perturbation, count: int) -> Array:
    return xp.where(rules.status == 0, effect_of_risk(rules)[:count], xp.nan)


_growth_path = step(1)(growth_path)
