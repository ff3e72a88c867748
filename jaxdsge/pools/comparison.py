"""Every kind of pool of the same densities, scored side by side."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdsge.checks import with_checked_flags
from jaxdsge.errors import JaxdsgeError, unknown_name
from jaxdsge.labelled import made_from, warning_lines
from jaxdsge.pools.densities import checked_densities
from jaxdsge.pools.model import DynamicPool
from jaxdsge.pools.result import Pool
from jaxdsge.pools.weights import bma, dynamic, equal, static

if TYPE_CHECKING:
    import xarray as xr

KINDS = ("equal", "static", "bma", "dynamic")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` found.

    Attributes:
        pools: each `Pool`, by its kind.
    """

    pools: Mapping[str, Pool]

    def to_pandas(self) -> pd.DataFrame:
        """The log score and the last weights of each model alone, and of each pool."""
        first = next(iter(self.pools.values()))
        scores = first.to_xarray()["log_density"].values.sum(axis=0)
        alone = zip(first.models, scores, np.eye(len(first.models)), strict=True)
        rows = {f"{name} alone": [score, *weights] for name, score, weights in alone}
        for kind, pool in self.pools.items():
            rows[kind] = [float(pool.log_score), *pool.to_pandas().iloc[-1, 1:]]
        columns = ["log_score", *(f"last_weight_{name}" for name in first.models)]
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="forecast"), columns)
        return made_from(table, *self.pools.values())

    def to_xarray(self) -> "xr.Dataset":
        """The same table, as a Dataset."""
        return made_from(self.to_pandas().to_xarray(), *self.pools.values())

    def __repr__(self) -> str:
        table = self.to_pandas()
        return "\n".join([table.to_string(float_format="{:.4f}".format), *warning_lines(table)])


@with_checked_flags
def compare(
    densities: Any,
    kinds: str | Sequence[str] | None = None,
    *,
    logs: bool = False,
    horizon: int | None = None,
    weight: Any = None,
    dynamic_pool: DynamicPool | None = None,
) -> Comparison:
    """Score several pools in real time, beside each model alone, as `jaxdsge pool` does.

    Args:
        densities: (time, model), as for `static`.
        kinds: some of "equal", "static", "bma" and "dynamic"; by default all that take this many models.
        logs: whether the densities are given as logs.
        horizon: how many periods ahead the forecasts were made; by default that of `collect`, or 1.
        weight: fixes the static pool's weight, as for `static`.
        dynamic_pool: a `DynamicPool` with the priors of the dynamic pool's hyperparameters. If all three are
            fixed, the pool is `dynamic` at those values.

    Returns:
        A comparison to print. It has the `pools` by kind, and the table as `to_pandas()`.

    Example:
        >>> densities = np.array([[0.4, 0.1], [0.3, 0.2], [0.1, 0.3], [0.5, 0.2]])
        >>> jd.pools.compare(densities, ["equal", "bma"]).to_pandas().log_score.round(2).tolist()
        [-5.12, -6.73, -5.43, -5.63]
    """
    if kinds is None:
        kinds = KINDS if len(checked_densities(densities, logs=logs).models) == 2 else KINDS[:-1]
    kinds = [kinds] if isinstance(kinds, str) else list(kinds)
    for kind in kinds or [""]:
        if kind not in KINDS:
            raise JaxdsgeError(unknown_name("kind of pool", kind, KINDS))
    if weight is not None and "static" not in kinds:
        raise JaxdsgeError('weight is for the static pool. Add "static" to the kinds, or leave it out.')
    if dynamic_pool is not None and "dynamic" not in kinds:
        raise JaxdsgeError('dynamic_pool needs "dynamic" among the kinds, and two models. Leave it out.')
    model = DynamicPool(logs=logs) if dynamic_pool is None else dynamic_pool
    if model.logs != logs:
        raise JaxdsgeError(f"logs is {logs}, so make the DynamicPool with logs={logs} too.")

    def pooled(kind: str) -> Pool:
        if kind == "equal":
            return equal(densities, logs=logs)
        if kind == "static":
            return static(densities, weight, logs=logs, horizon=horizon)
        if kind == "bma":
            return bma(densities, logs=logs, horizon=horizon)
        if model.free_parameters:
            return model.real_time(densities, horizon=horizon)
        rho, mu, sigma = (parameter.value for parameter in model.parameters)
        return dynamic(densities, rho, mu, sigma, logs=logs, horizon=horizon)

    return Comparison({kind: pooled(kind) for kind in kinds})
