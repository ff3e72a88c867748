"""Several models' predictive densities, side by side."""

import itertools
from collections.abc import Mapping

import pandas as pd

from jaxdsge.checks import whole_number
from jaxdsge.errors import DataError
from jaxdsge.labelled import Labelled, as_dataset, caveat_of
from jaxdsge.model.explained import are_same_numbers
from jaxdsge.pools.densities import checked_densities


def collect(
    models: Mapping[str, Labelled | pd.Series] | Labelled, horizon: int | None = None
) -> pd.DataFrame:
    """Line up several models' predictive densities by date, as logs. Pool them with `logs=True`.

    They must be densities of the same outcomes, in the same units. That is checked for all but a Series.

    Args:
        models: by name, each model's result of `predictive_densities` or `track_record`, one that was saved
            and loaded, or a dated Series of log densities. A track record on its own gives all its models and
            rivals.
        horizon: which horizon of a track record to take; by default 1. Other results keep their own.

    Returns:
        A DataFrame (date, model) of log densities, over the dates that all the models forecast. It carries
        its horizon to the pools.
    """
    if not isinstance(models, dict) and (record := as_dataset(models)).attrs.get("kind") == "track_record":
        models = {str(name): record.sel(model=[name]) for name in record["model"].values}
    if not isinstance(models, Mapping) or len(models) < 2:
        raise DataError(
            "Name two or more models' densities, as in collect({'small': first, 'large': second})."
        )
    read = {name: _log_densities(str(name), result, horizon) for name, result in models.items()}
    columns = {name: column for name, (column, _) in read.items()}
    shared = {}
    for setting in ("horizon", "average", "number of series"):
        found = {name: column.attrs[setting] for name, column in columns.items() if setting in column.attrs}
        if len(set(found.values())) > 1:
            raise DataError(
                f"The densities differ in their {setting}, {found}. Compute them for one outcome."
            )
        shared[setting] = next(iter(found.values()), None)
    table = pd.concat(columns, axis=1, join="inner")
    if table.empty:
        spans = "; ".join(
            f"{name} {column.index[0]} to {column.index[-1]}" for name, column in columns.items()
        )
        raise DataError(f"The models' forecasts have no date in common: {spans}. Compute them over one span.")
    if isinstance(table.index, pd.RangeIndex) and len({len(column) for column in columns.values()}) > 1:
        raise DataError(
            "The densities have no dates and differ in length, so it is not known which belong together. "
            "Date the data, or compute the densities over one span."
        )
    _require_same_outcomes(
        {str(name): own for name, (_, own) in read.items() if own is not None}, table.index
    )
    checked_densities(table, logs=True)
    table.attrs = {
        "horizon": shared["horizon"] or horizon,
        "sum_of_logs": float(table.to_numpy().sum()),
        **caveat_of(*models.values()),
    }
    return table


def _require_same_outcomes(outcomes: Mapping[str, pd.DataFrame], dates: pd.Index) -> None:
    for (one, first), (other, second) in itertools.pairwise(outcomes.items()):
        if (
            first.shape[1] == second.shape[1]
            and (first.loc[dates].isna().to_numpy() != second.loc[dates].isna().to_numpy()).any()
        ):
            raise DataError(
                f"{one!r} and {other!r} score different cells: a value is missing for one of them, or is at "
                "its bound and has no density. Leave that series out, or score both in one track record."
            )
        if not are_same_numbers(first.loc[dates].to_numpy(), second.loc[dates].to_numpy()):
            raise DataError(
                f"{one!r} scores {', '.join(first)} and {other!r} scores {', '.join(second)}, and the "
                "numbers differ. Compute the densities of the same outcomes, in the same units."
            )


def _log_densities(
    name: str, result: Labelled | pd.Series, horizon: int | None
) -> tuple[pd.Series, pd.DataFrame | None]:
    """With the outcomes that they are the densities of, if the result holds those."""
    outcomes = None
    if isinstance(result, pd.Series):
        column = result
    else:
        dataset = as_dataset(result)
        if dataset.attrs.get("kind") == "track_record":
            ahead = whole_number(
                "horizon", 1 if horizon is None else horizon, 1, int(dataset.attrs["horizon"])
            )
            dataset = dataset.isel(model=0, horizon=ahead - 1).assign_attrs(horizon=ahead, average=0)
            dataset = dataset.assign_coords(origin=dataset.indexes["origin"] + ahead)
        elif horizon not in (None, dataset.attrs.get("horizon", horizon)):
            raise DataError(
                f"The densities of {name!r} are at horizon {dataset.attrs['horizon']}. Leave out horizon."
            )
        if "log_density" not in dataset or dataset["log_density"].ndim != 1:
            raise DataError(
                f"{name!r} holds no predictive densities. Pass the result of jaxdsge.predictive_densities."
            )
        column = dataset["log_density"].to_series()
        if "outcomes" in dataset:
            outcomes = pd.DataFrame(dataset["outcomes"].values, column.index, dataset["observable"].values)
            outcomes = outcomes.mask(dataset["at_bound"].values > 0) if "at_bound" in dataset else outcomes
        column.attrs = {
            key: int(value) for key, value in dataset.attrs.items() if key in ("horizon", "average")
        }
        if "series" in dataset.attrs:
            column.attrs["number of series"] = len(dataset.attrs["series"].split(", "))
    if column.isna().all() or not column.index.is_unique:
        raise DataError(
            f"The densities of {name!r} are all missing, or repeat a date. Give one for each period."
        )
    return column.loc[column.first_valid_index() : column.last_valid_index()], outcomes
