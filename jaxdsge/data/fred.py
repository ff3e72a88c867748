"""A client for FRED: any vintage with a key, current data without one."""

import contextlib
import datetime
import html
import json
import os
import re
import urllib.parse
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from jaxdsge.cache import cache_folder
from jaxdsge.data import download
from jaxdsge.errors import DataError
from jaxdsge.store.files import write_bytes
from jaxdsge.text import decoded

API_URL = "https://api.stlouisfed.org/fred/series/observations"
CSV_URL = "https://fred.stlouisfed.org/graph/fredgraph.csv"
PAGE_SIZE = 100_000
MAX_PAGES = 20
CACHE_FORMAT = 1
_KEY_ADVICE = "Set FRED_API_KEY to your key, free from https://fred.stlouisfed.org/docs/api/api_key.html"
_KEYLESS_ADVICE = f" FRED's download without a key is less dependable than its API. {_KEY_ADVICE}"

Observations = list[tuple[str, str]]  # dates and values, as FRED writes them


def to_vintage(vintage: str | int | datetime.date) -> datetime.date:
    """A day written as 2015-11-27, or as DSGE.jl's 151127."""
    text = str(vintage)[:10] if isinstance(vintage, datetime.date) else str(vintage)
    try:
        day = datetime.datetime.strptime(
            text, "%y%m%d" if re.fullmatch(r"\d{6}", text) else "%Y-%m-%d"
        ).date()
    except ValueError:
        raise DataError(f"The vintage {text!r} is not a date. Write it like 2015-11-27.") from None
    if day > datetime.date.today():
        raise DataError(f"The vintage {day} is in the future. Leave it out for current data.")
    return day


def fetch(name: str, vintage: datetime.date | None = None) -> pd.Series:
    """The whole series at its own frequency, indexed by day, as it stood on `vintage` or stands now."""
    if not re.fullmatch(r"\w{1,64}", name, re.ASCII):
        raise DataError(f"{name!r} is not a FRED series id. Give that series in a file.")
    path = cache_folder() / "fred" / f"{name.upper()}_{vintage}.json"
    # FRED's day may not be over until ours is a day old, and only then is a vintage final.
    final = vintage is not None and (datetime.date.today() - vintage).days > 1
    if final and (cached := _from_cache(path, name)) is not None:
        return cached
    key = os.environ.get("FRED_API_KEY", "").strip()
    if key and not re.fullmatch("[a-z0-9]{32}", key):
        raise DataError(f"FRED_API_KEY is not 32 lower-case letters and digits. {_KEY_ADVICE}")
    if vintage and not key:
        raise DataError(
            f"The {vintage} vintage of {name} needs a key; only current data do not. {_KEY_ADVICE}"
        )
    try:
        observations = _from_api(name, vintage, key) if key else _from_csv(name)
    except download.Unreachable as error:
        raise DataError(
            f"FRED could not be reached for {name} ({error}). Try again, or give the series in a file."
            + ("" if key else _KEYLESS_ADVICE)
        ) from None
    series = _to_series(observations, name)
    if series is None:
        raise _not_data(name)
    if series.isna().all():
        raise DataError(f"FRED has no observations of {name}{_as_of(vintage)}. {_remedy(name, vintage)}")
    if final:
        write_bytes(path, json.dumps({"format": CACHE_FORMAT, "observations": observations}).encode())
    return series


def _from_cache(path: Path, name: str) -> pd.Series | None:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):  # a damaged entry is fetched again
        stored = json.loads(path.read_bytes())
        if stored["format"] == CACHE_FORMAT:
            return _to_series(stored["observations"], name)
    return None


def _to_series(observations: Observations, name: str) -> pd.Series | None:
    try:
        days = pd.DatetimeIndex([datetime.date.fromisoformat(day) for day, _ in observations]).to_period("D")
        values = [float("nan" if value in (".", "") else value) for _, value in observations]
    except (ValueError, TypeError):
        return None
    series = pd.Series(values, days, float, name)
    return None if days.has_duplicates or (series.abs() == float("inf")).any() else series


def _from_api(name: str, vintage: datetime.date | None, key: str) -> Observations:
    query: dict[str, object] = {"series_id": name, "api_key": key, "file_type": "json", "limit": PAGE_SIZE}
    if vintage:
        query |= {"realtime_start": vintage, "realtime_end": vintage}
    observations: Observations = []
    for _ in range(MAX_PAGES):
        reply = _get("JAXDSGE_FRED_API_URL", API_URL, {**query, "offset": len(observations)})
        if reply.status != 200:
            said = _server_message(reply.body).replace(key, "<key>")[:300]
            raise _refusal(name, vintage, reply.status, said)
        page = _page(reply.body)
        if page is None:
            break
        rows, count, answered_for = page
        if vintage and answered_for != str(vintage):
            raise DataError(
                f"FRED answered for another vintage of {name} than {vintage}. {_remedy(name, vintage)}"
            )
        observations += rows
        if len(observations) >= count:
            return observations
        if not rows:
            break
    raise _not_data(name)


def _page(body: bytes) -> tuple[Observations, int, str | None] | None:
    try:
        page = json.loads(body)
        rows = [(row["date"], row["value"]) for row in page["observations"]]
        return rows, int(page["count"]), page.get("realtime_start")
    except (ValueError, KeyError, TypeError):
        return None


def _from_csv(name: str) -> Observations:
    reply = _get("JAXDSGE_FRED_CSV_URL", CSV_URL, {"id": name})
    if reply.status != 200:
        refusal = _refusal(name, None, reply.status, _server_message(reply.body)[:300])
        raise refusal if reply.status == 404 else DataError(f"{refusal}{_KEYLESS_ADVICE}")
    rows = [line.split(",") for line in decoded(reply.body).split()]
    headers = [[label, name.upper()] for label in ("OBSERVATION_DATE", "DATE")]
    if not rows or [cell.upper() for cell in rows[0]] not in headers or any(len(row) != 2 for row in rows):
        raise DataError(f"{_not_data(name)}{_KEYLESS_ADVICE}")
    return [(day, value) for day, value in rows[1:]]


def _get(variable: str, default: str, query: Mapping[str, object]) -> download.Reply:
    return download.get(f"{os.environ.get(variable) or default}?{urllib.parse.urlencode(query)}")


def _server_message(body: bytes) -> str:
    """FRED's own words, from JSON or XML whatever the content type claims."""
    text = decoded(body[:10_000])
    try:
        message = str(json.loads(text)["error_message"])
    except (ValueError, KeyError, TypeError):
        match = re.search(r'<error [^>]*message="([^"]*)"', text)
        message = html.unescape(match[1]) if match else ""
    return "".join(c if c.isprintable() else " " for c in message)


def _as_of(vintage: datetime.date | None) -> str:
    return f" as of {vintage}" if vintage else ""


def _remedy(name: str, vintage: datetime.date | None) -> str:
    cause = "The series may have no vintage that early" if vintage else "The series may have been withdrawn"
    return f"{cause}: give it in a file, or do without it by skip=[{name!r}] or --skip {name}."


def _refusal(name: str, vintage: datetime.date | None, status: int, said: str) -> DataError:
    if status == 429 or status >= 500:
        remedy = f"It did so {download.ATTEMPTS} times; try again later."
    else:
        remedy = _KEY_ADVICE if "api_key" in said else _remedy(name, vintage)
    return DataError(
        f"FRED refused {name}{_as_of(vintage)} with HTTP {status}. {said} {remedy}".replace("  ", " ")
    )


def _not_data(name: str) -> DataError:
    return DataError(
        f"FRED's answer for {name} is not a whole series. Try again later, or give the series in a file."
    )
