"""Arrays that carry the names of their axes."""

import dataclasses
import html
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxdsge.arrays import tree
from jaxdsge.errors import JaxdsgeError, unknown_name
from jaxdsge.labelled import WARNING, caveat_of, made_from, warning_lines
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Data, Model

if TYPE_CHECKING:
    import xarray as xr


class Axis(NamedTuple):
    name: str
    labels: tuple[Any, ...]
    titles: tuple[str, ...] = ()
    units: tuple[str, ...] = ()

    def to_index(self) -> pd.Index:
        return pd.Index(list(self.labels), name=self.name)


def axis(name: str, labels: Iterable[Any]) -> Axis:
    return Axis(name, tuple(labels))


def date_axis(dates: pd.Index, prefix: str = "") -> Axis:
    return axis(f"{prefix}{dates.name}", dates)


def spell_axes(model: Model, time: Axis, *last: Axis) -> dict[str, tuple[Axis, ...]]:
    """Of the arrays that say when each constraint binds."""
    names = axis("constraint", [constraint.name for constraint in model.constraints])
    return dict.fromkeys(("binds", "duration"), (time, names, *last)) if names.labels else {}


@tree.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Named arrays with labelled axes, as responses, moments, histories and forecasts come.

    Each array is an attribute, such as `.observables`, and printing the result lists them. In paths,
    `observables`, `pseudo_observables` and `variables` are levels; in responses they are deviations.
    Over draws an array is the mean; `<name>_quantiles` has a first axis of quantiles, and `<name>_draws` one
    of draws. A result of a run that has not converged says so in `attrs["warning"]`, and so do its tables and
    figures. A result can pass through `jax.jit`, `vmap` and `grad`.

    Attributes:
        status: a `Status` code. Under `jit` or `vmap` a failure gives NaN and a status other than OK, where
            otherwise it raises an error.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> result = jd.impulse_responses(model, model.default_params())
        >>> result
        Impulse responses of an_schorfheide (units: model, size: +1 s.d.)
          .observables (horizon 40, observable 3, shock 3)
          .pseudo_observables (horizon 40, pseudo_observable 5, shock 3)
          .variables (horizon 40, variable 8, shock 3)
        >>> list(result.labels["shock"])
        ['z_sh', 'g_sh', 'rm_sh']
    """

    _arrays: dict[str, Any]
    status: Any
    _axes: tuple[tuple[str, tuple[Axis, ...]], ...] = dataclasses.field(metadata={"static": True})
    _attrs: tuple[tuple[str, Any], ...] = dataclasses.field(metadata={"static": True})

    def __getattr__(self, name: str) -> Any:
        arrays = self.__dict__.get("_arrays", {})
        if name not in arrays:
            raise AttributeError(unknown_name("array", name, arrays))
        return arrays[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._arrays]

    @property
    def axes(self) -> dict[str, tuple[str, ...]]:
        """The names of each array's axes."""
        return {name: tuple(axis.name for axis in axes) for name, axes in self._axes}

    @property
    def labels(self) -> dict[str, pd.Index]:
        """The dates or names along each axis."""
        return {name: axis.to_index() for name, axis in self._distinct_axes().items()}

    @property
    def attrs(self) -> dict[str, Any]:
        """What was computed, from which model, in which units and over how many draws; and any `warning`."""
        return dict(self._attrs)

    def _distinct_axes(self) -> dict[str, Axis]:
        return {axis.name: axis for _, axes in self._axes for axis in axes}

    def _values(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            raise JaxdsgeError(unknown_name("array", name, self.axes))
        values = np.asarray(self._arrays[name])
        if values.ndim != len(self.axes[name]):
            raise JaxdsgeError(
                "This result has an extra axis from vmap. Take one member with "
                "jax.tree.map(lambda array: array[i], result)."
            )
        return values

    def to_xarray(self) -> "xr.Dataset":
        """A Dataset of every array, with titles and units as coordinates such as `observable_units`."""
        import xarray as xr

        coords: dict[str, Any] = dict(self.labels)
        for name, axis in self._distinct_axes().items():
            if axis.titles:
                coords[f"{name}_title"] = (name, list(axis.titles))
                coords[f"{name}_units"] = (name, list(axis.units))
        arrays = {name: (axes, self._values(name)) for name, axes in self.axes.items()}
        return xr.Dataset(arrays, coords, self.attrs)

    def to_pandas(self, name: str | None = None, *, bands: bool = False) -> Any:
        """One array as a table.

        Args:
            name: the array; by default the first that is not empty.
            bands: add a last level of columns with the mean and the quantiles, for a result over draws.

        Returns:
            A DataFrame whose rows are the array's first axis and whose columns are the others; for one axis
            alone, a Series.
        """
        name = name or next(name for name in self.axes if np.size(self._arrays[name]))
        values = self._values(name)
        indexes = [axis.to_index() for axis in dict(self._axes)[name]]
        if bands:
            if f"{name}_quantiles" not in self._arrays:
                raise JaxdsgeError(f"{name} has no bands. Compute it from a posterior, with quantiles.")
            values = np.stack([values, *self._values(f"{name}_quantiles")], axis=-1)
            statistics = ["mean", *(f"{100 * level:g}%" for level in self.labels["quantile"])]
            indexes.append(pd.Index(statistics, name="statistic"))
        if len(indexes) == 1:
            return made_from(pd.Series(values, indexes[0], name=name), self)
        columns = indexes[1] if len(indexes) == 2 else pd.MultiIndex.from_product(indexes[1:])
        return made_from(pd.DataFrame(values.reshape(len(values), -1), indexes[0], columns), self)

    def to_data(self) -> Data:
        """The observables of a simulation, history or forecast in model units, as `Data` to estimate on."""
        axes = dict(self._axes).get("observables", ())
        if len(axes) != 2 or self.attrs.get("units") != "model":
            raise JaxdsgeError("Only paths of the observables in model units can serve as data.")
        return Data(self.observables, axes[1].labels, axes[0].labels[0] if axes[0].name == "date" else None)

    def _heading(self) -> str:
        attrs = self.attrs
        kind, model = attrs.pop("kind"), attrs.pop("model")
        details = ", ".join(f"{name}: {value}" for name, value in attrs.items() if name != WARNING)
        return f"{kind.replace('_', ' ').capitalize()} of {model}" + (f" ({details})" if details else "")

    def _contents(self) -> Mapping[str, str]:
        return {
            name: ", ".join(f"{axis.name} {len(axis.labels)}" for axis in axes)
            for name, axes in self._axes
            if all(axis.labels for axis in axes)
        }

    def __repr__(self) -> str:
        arrays = (f"  .{name} ({axes})" for name, axes in self._contents().items())
        return "\n".join([self._heading(), *warning_lines(self), *arrays])

    def _repr_html_(self) -> str:
        table = self.to_pandas()
        return f"<pre>{html.escape(repr(self))}</pre>{pd.DataFrame(table).to_html(max_rows=12, max_cols=12)}"


def with_caveat(result: Result, *sources: Any) -> Result:
    """`result` with the warning of any of the estimates or results that it was made from."""
    return dataclasses.replace(result, _attrs=tuple((result.attrs | caveat_of(*sources)).items()))
