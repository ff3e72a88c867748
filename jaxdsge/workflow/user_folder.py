"""DSGE.jl's input_data/user folder, which holds starts, modes and Hessians.

DSGE.jl takes a mode or Hessian from there only when told to, and so do we: a file that lies about must not
decide a result. Each is offered, with the option that takes it.
"""

import shlex
import warnings
from pathlib import Path

from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning
from jaxdsge.inference import is_main_process
from jaxdsge.model import Estimable
from jaxdsge.store import Settings
from jaxdsge.workflow.supplied import ModeSearch

_MOST_LISTED = 12
_FLAGS = {"start": "--mode-start", "mode": "--mode", "hessian": "--hessian"}


def offer_user_files(model: Estimable, tree: Settings, search: ModeSearch, *, as_flags: bool) -> None:
    """Warn of the files in the tree's folder, unless the user has chosen a start or a mode."""
    files = tree.user_files()
    if not files or search.start is not None or search.hessian is not None or not is_main_process():
        return
    if search.mode is not None:
        hessians = [path for path, kind in files.items() if kind == "hessian"][:_MOST_LISTED]
        files = {path: "hessian" for path in hessians if not _misfit(model, {"hessian": path}, search)}
    # A Hessian is offered with the mode whose name ends alike.
    modes = [path for path, kind in files.items() if kind == "mode"]
    hessian_of = {path: path.with_name(path.name.replace("paramsmode", "hessian", 1)) for path in modes}
    alone = [path for path in files if path not in hessian_of.values()]
    alone.sort(key=lambda path: f"_{model.name}_" not in path.name)
    lines = []
    for path in alone[:_MOST_LISTED]:
        options = {files[path]: path}
        if hessian_of.get(path) in files:
            options["hessian"] = hessian_of[path]
        lines.append(_offer(model, options, search, as_flags))
    if len(alone) > _MOST_LISTED:
        lines.append(f"and {len(alone) - _MOST_LISTED} more")
    if lines:
        heading = f"{alone[0].parent} holds files that are used only if you name them:"
        warnings.warn("\n  ".join([heading, *lines]), JaxdsgeWarning, stacklevel=3)


def _offer(model: Estimable, options: dict[str, Path], search: ModeSearch, as_flags: bool) -> str:
    if as_flags:
        words = " ".join(f"{_FLAGS[name]} {shlex.quote(str(path))}" for name, path in options.items())
    else:
        words = ", ".join(f"{name}={str(path)!r}" for name, path in options.items())
    if list(options) == ["hessian"] and search.mode is None:
        return f"{words} goes with a mode, which must be named too"
    if reason := _misfit(model, options, search):
        return f"{words} would be refused. {reason}"
    if "start" in options:
        return f"{words} searches from there"
    skipped = {"mode": "the search", "hessian": "computing the Hessian"}
    return f"{words} skips {' and '.join(skipped[name] for name in options)}"


def _misfit(model: Estimable, options: dict[str, Path], search: ModeSearch) -> str:
    """Why these files cannot serve this model; empty if they can."""
    mode = options.get("mode", search.mode)
    try:
        ModeSearch.of(model, mode, options.get("hessian"), options.get("start"), 1, "bfgs")
    except (JaxdsgeError, OSError) as error:
        return str(error)
    return ""
