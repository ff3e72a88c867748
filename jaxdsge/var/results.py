"""Draws of a DSGE-VAR's responses and forecasts, with their labels."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxdsge.checks import QUANTILES, checked_quantiles
from jaxdsge.labelled import caveat_of, made_from, warning_lines
from jaxdsge.model import Data
from jaxdsge.model.periods import dates_from

if TYPE_CHECKING:
    import xarray as xr


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Responses:
    """Draws of a DSGE-VAR's impulse responses. Horizons are labelled from 1, the period of impact.

    Attributes:
        var: the VAR's responses, (draw, horizon, variable, shock).
        dsge: on the same axes, the model's own responses under the rotation. Otherwise they are those of its
            VAR approximation, identified in the same way.
        variables, shocks: the names along the last two axes.
        identification: how the shocks were identified.
        warning: that of the estimate, if it has not converged.
    """

    var: np.ndarray
    dsge: np.ndarray
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    identification: str
    warning: str = ""

    def to_xarray(self) -> "xr.Dataset":
        """A Dataset of `var_response` and `dsge_response`, with every draw."""
        import xarray as xr

        axes = ("draw", "horizon", "variable", "shock")
        labels = {
            "horizon": 1 + np.arange(self.var.shape[1]),
            "variable": list(self.variables),
            "shock": list(self.shocks),
        }
        return xr.Dataset(
            {"var_response": (axes, self.var), "dsge_response": (axes, self.dsge)},
            labels,
            {"identification": self.identification, **caveat_of(self)},
        )

    def to_pandas(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """A summary of the responses, by horizon, variable and shock.

        Args:
            quantiles: the levels of the quantiles.

        Returns:
            A DataFrame of the VAR's mean and quantiles, and the DSGE model's median as `dsge`.
        """
        table = summary(self.to_xarray()["var_response"], quantiles)
        return made_from(table.assign(dsge=np.median(self.dsge, axis=0).ravel()), self)

    def __repr__(self) -> str:
        heading = f"Responses({self.identification}; (draw, horizon, variable, shock) = {self.var.shape})"
        return "\n".join([heading, *warning_lines(self)])


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Draws of a DSGE-VAR's forecast, from the period after the data.

    Attributes:
        paths: (draw, horizon, variable), in model units.
        variables: the names along the last axis.
        warning: that of the estimate, if it has not converged.
    """

    paths: np.ndarray
    variables: tuple[str, ...]
    _data: Data
    warning: str = ""

    @property
    def dates(self) -> pd.Index:
        """The periods of the forecast."""
        known = len(self._data)
        return dates_from(self._data.start, known + self.paths.shape[1])[known:]

    def to_xarray(self) -> "xr.Dataset":
        """A Dataset whose `forecast` has every path."""
        import xarray as xr

        time = self.dates.name
        labels = {time: self.dates, "variable": list(self.variables)}
        return xr.Dataset({"forecast": (("draw", time, "variable"), self.paths)}, labels, caveat_of(self))

    def to_pandas(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """A summary of the paths.

        Args:
            quantiles: the levels of the quantiles.

        Returns:
            A DataFrame of the mean and the quantiles, by date and variable.
        """
        return made_from(summary(self.to_xarray()["forecast"], quantiles), self)

    def __repr__(self) -> str:
        heading = f"Forecast(from {self.dates[0]}; (draw, horizon, variable) = {self.paths.shape})"
        return "\n".join([heading, *warning_lines(self)])


def summary(draws: "xr.DataArray", quantiles: Sequence[float]) -> pd.DataFrame:
    levels, mean = checked_quantiles(quantiles), draws.mean("draw").to_series()
    bands = np.quantile(draws.values, levels, axis=0).reshape(len(levels), -1)
    return pd.DataFrame(
        {"mean": mean, **{f"{100 * level:g}%": band for level, band in zip(levels, bands, strict=True)}}
    )
