"""The derived values that a model reports in its tables, and their numbers at many parameter vectors."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxdsge.arrays import Array, xp
from jaxdsge.compiler.host import host_function
from jaxdsge.errors import ModelError
from jaxdsge.lazy_pandas import pd
from jaxdsge.model.estimable import Estimable
from jaxdsge.model.evaluation import expressions, parameter_namespace
from jaxdsge.model.model import Model
from jaxdsge.model.parameters import DerivedValue
from jaxdsge.model.steady_levels import equations_hold, steady_levels

MAX_DRAWS = 20_000  # of all chains together; each may cost a search for the steady state


def thinning(chains: int, length: int) -> int:
    """The step along each chain that leaves about `MAX_DRAWS` draws at most."""
    return max(-(-chains * length // MAX_DRAWS), 1)


def has_derived_values(model: Estimable) -> bool:
    return model.dsge_model is not None and bool(model.dsge_model.derived_values)


def derived_at(model: Estimable, params: Mapping[str, np.ndarray]) -> dict[DerivedValue, np.ndarray]:
    """Each reported value, in the shape that all of `params` have. It is NaN where it is not finite."""
    if (inner := model.dsge_model) is None or not inner.derived_values:
        return {}
    names = [parameter.name for parameter in inner.free_parameters]
    if missing := [name for name in names if name not in params]:
        raise ModelError(f"The estimate has no value for {', '.join(missing)}. Pass its own model.")
    shape = np.shape(next(iter(params.values())))
    count = int(np.prod(shape))
    rows = np.array([np.ravel(params[name]) for name in names], float).reshape(len(names), count).T
    values = host_function(_Values(inner), len(names))(rows)
    values = np.where(np.isfinite(values), values, np.nan)
    return {
        label: column.reshape(shape) for label, column in zip(inner.derived_values, values.T, strict=True)
    }


@dataclasses.dataclass(frozen=True)
class _Values:
    model: Model

    def __call__(self, vector: Array) -> Array:
        return _values(self.model, vector)


def _values(model: Model, vector: Array) -> Array:
    """In the last regime. As in `steady_state`, a name that is also a variable's means its level."""
    p, names = parameter_namespace(model, vector, len(model.regimes)), [v.name for v in model.derived_values]
    levels = {}
    if not {*names}.isdisjoint(model.variables) and (found := steady_levels(model, p)):
        holds = xp.all(equations_hold(model, expressions(model, model.equations, p, found), found))
        levels = {name: xp.where(holds, found[name], xp.nan) for name in names if name in found}
    return xp.array([levels[name] if name in levels else p[name] for name in names], float)


def derived_table(rows: Mapping[DerivedValue, Sequence[float]], columns: Sequence[str]) -> pd.DataFrame:
    """These numbers by name, with a last column `description`."""
    index = pd.Index([label.name for label in rows], name="derived")
    table = pd.DataFrame(list(rows.values()), index, list(columns), float)
    return table.assign(description=[label.description for label in rows])


def derived_arrays(derived: Mapping[DerivedValue, Any]) -> dict[str, np.ndarray]:
    """Labels and their numbers as files hold them; nothing if there are none."""
    labels = np.array([dataclasses.astuple(label) for label in derived], str)
    return {"derived_labels": labels, "derived_values": np.array(list(derived.values()))} if derived else {}


def derived_from(arrays: Mapping[str, np.ndarray]) -> dict[DerivedValue, np.ndarray]:
    """The inverse of `derived_arrays`."""
    pairs = zip(arrays.get("derived_labels", ()), arrays.get("derived_values", ()), strict=True)
    return {DerivedValue(*map(str, label)): values for label, values in pairs}
