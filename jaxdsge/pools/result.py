"""A pool's scores and weights."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdsge.arrays import Array, step, tree, xp
from jaxdsge.checks import QUANTILES, check_size, checked_quantiles, whole_number, with_checked_flags
from jaxdsge.jax_tools import Key, as_key
from jaxdsge.labelled import caveat_of, made_from, warning_lines
from jaxdsge.pools.densities import MAX_HORIZON, Densities, in_logs
from jaxdsge.pools.laws import WeightLaw, forecast_weights, weight_quantiles

if TYPE_CHECKING:
    import xarray as xr


_expected = step(2)(lambda law, horizon, zero_shocks: law.expected(horizon, zero_shocks))
_sample = step(2, 4)(lambda law, *settings: law.sample(*settings))
_forecast_weights = step(1)(forecast_weights)


def _static() -> Any:
    return dataclasses.field(metadata={"static": True})


@tree.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Pool:
    """A pool's scores and weights.

    With two models a weight is the first model's; with more, weights have a last axis of models.

    Attributes:
        log_scores: (time), the log of the pooled density of each outcome.
        kind: "equal", "static", "bma" or "dynamic".
        models: the models' names.
        horizon: how many periods ahead the forecasts were made.
        warning: that of a run behind the pool, if it has not converged.
    """

    log_scores: Array  # (time,): the log of the pooled density of each outcome
    _densities: Array
    _law: WeightLaw
    kind: str = _static()
    models: tuple[str, ...] = _static()
    horizon: int = _static()
    _logs: bool = _static()
    _dates: tuple[Any, ...] | None = _static()
    _has_bands: bool = _static()
    warning: str = _static()

    @property
    def log_score(self) -> Array:
        """The sum of `log_scores`; -inf if any is undefined."""
        total = xp.sum(self.log_scores, axis=-1)
        return xp.where(xp.isnan(total), -xp.inf, total)

    @property
    def weights(self) -> Array:
        """(time,): the mean weight given the rows up to and including each period's."""
        return self.expected_weights(0)

    @property
    def forecast_weights(self) -> Array:
        """(time,): the weight that each period was scored with, formed `horizon` periods earlier."""
        return self._reported(_forecast_weights(self._law, self.horizon))

    @property
    def dates(self) -> pd.Index:
        """The index of the densities, or row numbers from 0."""
        if self._dates is None:
            return pd.RangeIndex(self.log_scores.shape[-1], name="time")
        return pd.Index(list(self._dates), name="date")

    @with_checked_flags
    def expected_weights(self, horizon: int, *, zero_shocks: bool = False) -> Array:
        """The mean of the weight some periods after each date, given the rows up to that date.

        Args:
            horizon: how many periods after; 0 gives `weights`.
            zero_shocks: propagate each possible weight to its median, as DSGE.jl does, and not to its mean.

        Returns:
            An array (time). Its last entry weights forecasts that are made at the end of the sample.
        """
        return self._reported(_expected(self._law, _ahead(horizon), bool(zero_shocks)))

    @with_checked_flags
    def sample_weights(
        self, key: Key, draws: int = 1000, *, horizon: int = 0, zero_shocks: bool = False
    ) -> Array:
        """Draws of the weight some periods after each date, given the rows up to that date.

        Args:
            key: a seed, or a random key such as `jax.random.key(0)`.
            draws: how many.
            horizon, zero_shocks: as for `expected_weights`.

        Returns:
            An array (draw, time). Each date is drawn on its own, so a row is not a path.
        """
        draws = whole_number("draws", draws, 1, 10**7)
        check_size(draws=draws, periods=len(self.log_scores), models=len(self.models))
        return self._reported(_sample(self._law, as_key(key), draws, _ahead(horizon), bool(zero_shocks)))

    def to_xarray(self, quantiles: Sequence[float] = QUANTILES) -> "xr.Dataset":
        """The scores, and every model's weights.

        Args:
            quantiles: the levels of the weights' bands, for a dynamic or an estimated static pool.

        Returns:
            A Dataset of `log_score` (time); `log_density`, `weight` and `forecast_weight` (time, model); and
            for those pools `weight_quantiles`.
        """
        import xarray as xr

        dates = self.dates
        both = (dates.name, "model")
        dataset = xr.Dataset(
            {
                "log_score": (dates.name, np.asarray(self.log_scores)),
                "log_density": (both, np.asarray(in_logs(self._densities, self._logs))),
                "weight": (both, np.asarray(_expected(self._law, 0, False))),
                "forecast_weight": (both, np.asarray(_forecast_weights(self._law, self.horizon))),
            },
            coords={dates.name: dates, "model": list(self.models)},
            attrs={"pool": self.kind, "horizon": self.horizon, **caveat_of(self)},
        )
        if self._has_bands:
            dataset.coords["quantile"] = levels = checked_quantiles(quantiles)
            dataset["weight_quantiles"] = (("quantile", *both), weight_quantiles(self._law, levels))
        return dataset

    def to_pandas(self) -> pd.DataFrame:
        """Each period's log score and each model's weight."""
        weights = np.asarray(_expected(self._law, 0, False))
        columns = {f"weight_{name}": weights[:, i] for i, name in enumerate(self.models)}
        return made_from(
            pd.DataFrame({"log_score": np.asarray(self.log_scores), **columns}, self.dates), self
        )

    def _reported(self, weights: Array) -> Array:
        return weights[..., 0] if len(self.models) == 2 else weights

    def __repr__(self) -> str:
        heading = f"Pool({self.kind}, of {', '.join(self.models)}: log score {self.log_score})"
        return "\n".join([heading, *warning_lines(self)])


def _ahead(horizon: int) -> int:
    return whole_number("horizon", horizon, 0, MAX_HORIZON)


def pool_of(kind: str, table: Densities, law: WeightLaw, scores: Array, bands: bool = False) -> Pool:
    dates = None if table.dates.equals(pd.RangeIndex(len(table.dates))) else tuple(table.dates)
    return Pool(
        scores, table.values, law, kind, table.models, table.horizon, table.logs, dates, bands, table.warning
    )
