"""A column of cells to periods. A form that could mean two things is settled by the whole column."""

import datetime
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdsge.data.numbers import MAX_CELL_LENGTH, text_of
from jaxdsge.errors import DataError, JaxdsgeWarning
from jaxdsge.model.periods import PANDAS_FREQUENCY, frequency_of

Where = Callable[[int], str]

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 4, None)}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_YEAR, _SHORT, _GAP = r"(?P<y>\d{4})", r"'?(?P<y>\d{4}|\d\d)", r"[-/:._, ]*"
_WORD, _DAY = r"(?P<name>[a-z]{3,9})", r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_CLOCK = re.compile(r"[t ,]+\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?$")
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_SHORT}{_GAP}[qtk]{_GAP}0?(?P<q>[1-4])",
        rf"[qtk](?P<q>[1-4]){_GAP}{_SHORT}",
        rf"(?P<q>[1-4])[qt]{_GAP}{_SHORT}",
        rf"{_YEAR}{_GAP}(?P<q>[1-4])q",
        rf"{_YEAR}{_GAP}(?P<roman>i{{1,3}}|iv)",
        rf"{_YEAR}{_GAP}m(?P<m>\d\d?)",
        rf"{_YEAR}[-/. ]+(?P<m>\d\d?)[-/. ]+(?P<d>\d\d?)\.?",
        rf"{_YEAR}\u5e74(?P<m>\d\d?)\u6708(?:(?P<d>\d\d?)\u65e5)?",
        rf"{_YEAR}(?P<gap>[-/: ])(?P<part>\d\d?)",
        rf"(?P<part>\d\d?)(?P<gap>[-/]){_YEAR}",
        rf"(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?{_SHORT}",
        rf"{_WORD}{_GAP}{_SHORT}",
        rf"{_YEAR}{_GAP}{_WORD}(?:{_GAP}{_DAY})?",
        rf"{_DAY}{_GAP}{_WORD}{_GAP}{_SHORT}",
        rf"{_WORD}{_GAP}{_DAY}[-/, ]+{_SHORT}",
        rf"{_YEAR}[ya]1?",
    )
]
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_ADVICE = "Write dates like 1959Q3, 1959-07 or 1959-09-30, and remove rows that are not observations."


def _fields(cell: Any) -> dict[str, Any] | None:
    """The parts of a date that is not a bare number."""
    if isinstance(cell, pd.Period) and cell.freqstr[0] in "QY":
        # A fiscal quarter or year is placed by its last day, not by its label.
        end = cell.asfreq("M")
        return {"y": f"{end.year:04}"} | ({"q": end.quarter} if cell.freqstr[0] == "Q" else {})
    text = _CLOCK.sub("", text_of(cell)[:MAX_CELL_LENGTH].lower().removeprefix("'"))
    for form in _FORMS:
        if match := form.fullmatch(text):
            fields: dict[str, Any] = {key: value for key, value in match.groupdict().items() if value}
            if "name" in fields:
                if fields["name"] not in _MONTHS:
                    continue
                fields["m"] = _MONTHS[fields["name"]]
            return fields | ({"q": _ROMAN[fields["roman"]]} if "roman" in fields else {})
    return None


def is_written_date(cell: Any) -> bool:
    return not isinstance(cell, float | int) and _fields(cell) is not None


def as_number(cell: Any) -> float | None:
    text = text_of(cell).replace(",", ".")
    return float(text) if re.fullmatch(r"-?\d{1,8}(\.\d{0,20})?", text) else None


def join_parts(year: Any, part: Any, unit: str) -> str:
    """One date from a year's cell and a quarter's or month's."""
    y, p = (text_of(cell) if (n := as_number(cell)) is None else f"{n:g}" for cell in (year, part))
    return f"{y} {unit}{p}" if p.isdigit() else f"{y} {p}"


def _numeric_fields(values: list[float], frequency: str | None) -> list[dict[str, Any] | None]:
    numbers = np.array(values)
    whole = np.floor(numbers + 1e-6).astype(int)
    rest = np.abs(numbers - whole)
    if 1000 <= np.median(whole) < 3000:
        if np.all(rest < 1e-6):
            return [{"y": str(year)} if year >= 1000 else None for year in whole]
        # Fractions of a year (1959.5), then a quarter or month after the point (1959.3, 1959.09).
        for unit, scale, first, last, slack in (
            ("q", 4, 1, 4, 1e-3),
            ("q", 10, 0, 4, 1e-3),
            ("q" if frequency in ("quarterly", None) else "m", 100, 0, 4, 1e-2),
            ("m", 100, 0, 12, 1e-2),
            ("m", 12, 1, 12, 0.07),
        ):
            parts = np.round(rest * scale).astype(int) + first
            if np.all((np.abs(rest * scale + first - parts) < slack) & (parts >= 1) & (parts <= last)):
                return [{"y": str(year), unit: part} for year, part in zip(whole, parts, strict=True)]
        odd = np.abs(rest * 4 - np.round(rest * 4)) >= 1e-3
        return [None if bad else {"y": "2000"} for bad in odd]
    if np.all((whole >= 10_000) & (whole < 30_000) & (whole % 10 >= 1) & (whole % 10 <= 4)):
        return [{"y": str(n // 10), "q": n % 10} for n in whole]
    return [_packed(int(n)) for n in whole]


def _packed(n: int) -> dict[str, Any] | None:
    if n >= 10_000_000:
        return {"y": str(n // 10_000), "m": n // 100 % 100, "d": n % 100}
    if n >= 100_000:
        return {"y": str(n // 100), "gap": "", "part": n % 100} if n < 300_000 else None
    day = _EXCEL_EPOCH + datetime.timedelta(max(n, 0))
    return {"y": str(day.year), "m": day.month, "d": day.day} if n >= 3000 else None


def _period(fields: dict[str, Any], part_is: str, day_first: bool) -> pd.Period | None:
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 2000 if 2000 + year <= datetime.date.today().year + 10 else 1900
    if "part" in fields:
        fields = {part_is: fields["part"]}
    if "a" in fields:
        fields = dict(zip("dm" if day_first else "md", (fields["a"], fields["b"]), strict=True))
    try:
        day = datetime.date(year, int(fields.get("m", 3 * int(fields.get("q", 1)))), int(fields.get("d", 1)))
    except ValueError:
        return None
    unit = next((unit for unit in "dmq" if unit in fields), "y")
    return pd.Period(day, unit.upper())


def parse_dates(cells: Sequence[Any], where: Where, frequency: str | None) -> list[pd.Period]:
    """Each cell as a period as fine as it is written: a year, quarter, month or day."""

    def checked(parsed: Sequence[Any]) -> list[Any]:
        for row, (cell, value) in enumerate(zip(cells, parsed, strict=True)):
            if value is None:
                raise DataError(f"{where(row)}: {text_of(cell)[:40]!r} is not a date. {_ADVICE}")
        return list(parsed)

    numbers = [as_number(cell) for cell in cells]
    if 2 * numbers.count(None) < len(cells):
        fields = checked(_numeric_fields(checked(numbers), frequency))
    else:
        fields = checked([_fields(cell) for cell in cells])
    parts = [int(f["part"]) for f in fields if "part" in f]
    labelled = len(parts) > 4 or any(f.get("gap") == ":" for f in fields)
    part_is = "q" if frequency != "monthly" and labelled and max(parts) <= 4 else "m"
    periods = [_period(f, part_is, False) for f in fields]
    if any("a" in f for f in fields):
        periods = _settle_order(periods, [_period(f, part_is, True) for f in fields], where)
    periods = checked(periods)
    if short := [row for row, f in enumerate(fields) if len(f["y"]) == 2]:
        message = (
            f"{where(short[0])}: the years have two digits; {cells[short[0]]} is read as {periods[short[0]]}."
        )
        warnings.warn(message, JaxdsgeWarning, stacklevel=2)
    return periods


def _settle_order(month_first: list[Any], day_first: list[Any], where: Where) -> list[Any]:
    def merit(periods: list[Any]) -> tuple[int, int]:
        valid = [period for period in periods if period is not None]
        return len(valid), len({(period.year, period.month) for period in valid})

    if merit(month_first) == merit(day_first):
        for row, (one, other) in enumerate(zip(month_first, day_first, strict=True)):
            if one and other and one != other:
                raise DataError(f"{where(row)}: the date could be {one} or {other}. Write the year first.")
    return max(month_first, day_first, key=merit)


def _frequency_shown(dates: Sequence[pd.Period]) -> str:
    """Quarters and years say what they are; months and days do by how far apart they lie."""
    if len(dates) == 1 or dates[0].freqstr[0] in "QY":
        return frequency_of(dates[0])
    step = np.median(np.diff(sorted(date.asfreq("M").ordinal for date in dates)))
    return "annual" if step >= 12 else "quarterly" if step >= 3 else "monthly"


def consecutive(dates: Sequence[pd.Period], where: Where, stated: str | None) -> pd.PeriodIndex:
    """The model's period for each date. In any order, they must run without a gap or a repeat."""
    frequency = stated or _frequency_shown(dates)
    periods = pd.PeriodIndex([date.asfreq(PANDAS_FREQUENCY[frequency]) for date in dates])
    order = np.argsort(periods.asi8, kind="stable")
    steps = np.diff(periods.asi8[order])
    for position in np.flatnonzero(steps != 1):
        before, row = order[position : position + 2]
        if steps[position] > 1:
            remedy = "Add the missing rows, with NA for values that are not known."
            if stated and len(steps) > 1 and steps.min() > 1:
                remedy = (
                    f"The rows are further apart than those of a {frequency} model. Use {frequency} data."
                )
            raise DataError(
                f"{where(row)}: {periods[before] + 1} is missing, as the dates go from {periods[before]} to "
                f"{periods[row]}. {remedy}"
            )
        if dates[before] != dates[row] and np.mean(steps == 0) > 0.4:
            limit = f"the model is {frequency}" if stated else "no period is shorter than a month"
            raise DataError(
                f"{where(row)}: {dates[before]} and {dates[row]} are both in {periods[row]}, but {limit}. "
                "Give one row a period; build_data averages monthly or daily levels."
            )
        raise DataError(f"{where(row)}: {periods[row]} appears twice. Correct the date or remove one row.")
    return periods
