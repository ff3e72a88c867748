"""The page of a saved run: where it may go, and which saved results it shows."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxdsge.errors import JaxdsgeError
from jaxdsge.labelled import WARNING, Labelled, as_dataset, warning_of
from jaxdsge.report.page import is_untouched_report
from jaxdsge.store.paths import Outputs, PathLike, as_path
from jaxdsge.store.results import load_result

if TYPE_CHECKING:
    from xarray import Dataset

_UNTIED = "does not record the run that it comes from. Compute it again, or name it with --include (include=)"


def require_page(path: PathLike, overwrite: bool) -> None:
    """Only a report that nobody has edited is replaced unasked."""
    page = as_path(path)
    if not page.name.lower().endswith((".html", ".htm")):
        raise JaxdsgeError(f"{path} is not the name of a web page. End it in .html.")
    if page.exists() and not overwrite and not (page.is_file() and is_untouched_report(page.read_bytes())):
        raise JaxdsgeError(
            f"{path} exists. Choose another name, or replace it with --force (overwrite=True in Python)."
        )


def results_of(outputs: Outputs, identity: str | None) -> list["Dataset"]:
    """The results of a forecast round that were computed from this very run, whatever had its name before."""
    commands = ("scenario", "policy", "revision", "evaluate")
    files = [file for command in commands for file in sorted((outputs.folder / command / "raw").glob("*.h5"))]
    results = []
    for file, result in zip(files, map(load_result, files), strict=True):
        if result.attrs.get("run_id") == identity:
            results.append(result)
        elif result.attrs.get("run") == outputs.run_name:
            why = "comes from another run or other data" if "run_id" in result.attrs else _UNTIED
            print(f"Left out: {file} {why}.", file=sys.stderr)
    return results


def opened(include: Sequence[PathLike | Labelled]) -> list["Dataset"]:
    return [
        load_result(each) if isinstance(each, str | os.PathLike) else as_dataset(each) for each in include
    ]


def marked(result: "Dataset", given: object, identity: str | None) -> "Dataset":
    """With a warning, unless it records that it comes from this run."""
    if result.attrs.get("run_id") == identity:
        return result
    name = Path(given).name if isinstance(given, str | os.PathLike) else "This result"
    warning = f"{name} is not known to come from this run. {warning_of(result)}".strip()
    return result.assign_attrs({WARNING: warning})
