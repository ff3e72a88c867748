"""Functions of the workspace and of calls."""

import contextlib
import fnmatch
import functools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from jaxdsge.matlab.arithmetic import negated, truth
from jaxdsge.matlab.errors import MatlabError, UnsupportedError
from jaxdsge.matlab.library.registry import Call, builtin, define
from jaxdsge.matlab.values import PartialStruct, Value, chars, is_empty, is_text, to_text, usable

define(
    isoctave=lambda: False,
    matlab_ver_less_than=lambda version: False,
    user_has_matlab_license=lambda toolbox: True,
    rng=lambda *arguments: None,  # there are no random numbers to seed
)


def _count(name: str, call: Call) -> int:
    if name not in (counts := call.matlab.frames[-1].counts):
        raise MatlabError(f"{name} has a value only inside a function.")
    return counts[name]


for _name in ("nargin", "nargout"):
    builtin(_name, takes_call=True)(functools.partial(_count, _name))


@builtin("eval", takes_call=True)
def _eval(call: Call, text: Value) -> tuple[Value, ...]:
    return tuple(call.matlab.run_text(to_text(text), call.outputs))


@builtin("str2num", takes_call=True)
def _str2num(call: Call, text: Value) -> Value:
    return call.matlab.run_text(f"[{to_text(text)}]", 1)[0]


@builtin("str2func", takes_call=True)
def _str2func(call: Call, text: Value) -> Value:
    return call.matlab.run_text("@" + to_text(text).removeprefix("@"), 1)[0]


@builtin("feval", takes_call=True)
def _feval(call: Call, function: Value, *arguments: Value) -> tuple[Value, ...]:
    return tuple(call.matlab.handle(function).call(arguments, call.outputs))


@contextlib.contextmanager
def _in_workspace(call: Call, which: Value) -> Iterator[None]:
    matlab = call.matlab
    if matlab.path is not True:
        raise UnsupportedError("Another workspace cannot be used in a branch on an estimated parameter.")
    frames = matlab.frames
    matlab.frames = {"base": frames[:1], "caller": frames[:-1] or frames[:1]}[to_text(which)]
    try:
        yield
    finally:
        matlab.frames = frames


@builtin("evalin", takes_call=True)
def _evalin(call: Call, which: Value, text: Value) -> tuple[Value, ...]:
    with _in_workspace(call, which):
        return _eval(call, text)


@builtin("assignin", takes_call=True)
def _assignin(call: Call, which: Value, name: Value, value: Value) -> None:
    with _in_workspace(call, which):
        call.matlab.assign(to_text(name), value)


@builtin("run", takes_call=True)
def _run(call: Call, name: Value) -> None:
    call.matlab.run_file(to_text(name))


@builtin("exist", takes_call=True)
def _exist(call: Call, value: Value, kind: Value | None = None) -> int:
    matlab, name, wanted = call.matlab, to_text(value), None if kind is None else to_text(kind)
    if wanted in (None, "var") and name in matlab:
        usable(matlab[name])  # it may or may not have been set
        return 1
    if wanted in (None, "var") and matlab.lost and name.isidentifier() and len(matlab.frames) == 1:
        raise UnsupportedError(matlab.lost)
    if wanted == "var" or not name:
        return 0
    matlab.spend(100)
    if wanted in (None, "file"):
        if matlab.folder.find(name, ("", ".m")) or name.lower() in matlab.folder.saved:
            return 2
        if "." in name:
            matlab.folder.require_current(name)
    if wanted != "builtin" and os.path.isdir(matlab.folder.resolve(name)):
        return 7
    return 2 if wanted != "dir" and matlab.find_function(name) else 0


def matching(names: Sequence[str], patterns: Sequence[str]) -> list[str]:
    return [name for name in names if any(fnmatch.fnmatchcase(name, pattern[:100]) for pattern in patterns)]


@builtin("clear clearvars", takes_call=True)
def _clear(call: Call, *arguments: Value) -> None:
    frame, words = call.matlab.frames[-1], [to_text(argument) for argument in arguments]
    names = [*frame.variables, *frame.global_names]
    call.matlab.spend(len(names) * (1 + len(words)))
    words, kept = (
        (words[: words.index("-except")], words[words.index("-except") :])
        if "-except" in words
        else (words, [])
    )
    if "-regexp" in words + kept:
        raise UnsupportedError("Regular expressions are outside the subset.")
    shared = call.matlab.globals
    ends_globals = words[:1] in (["global"], ["-global"], ["all"], ["-all"])
    if words[:1] in (["global"], ["-global"]):
        names, words = [], words[1:]
    patterns = ["*"] if words in ([], ["all"], ["-all"], ["variables"]) else words
    for name in set(matching(names, patterns)) - set(matching(names, kept)):
        frame.variables.pop(name, None)
        frame.global_names.discard(name)
    for name in set(matching(list(shared), patterns * ends_globals)) - set(matching(list(shared), kept)):
        if not isinstance(shared[name], PartialStruct):  # the host's own stay
            frame.global_names.discard(name)
            del shared[name]


@builtin("error")
def _error(*arguments: Value) -> None:
    if len(arguments) == 1 and is_empty(arguments[0]):
        return
    texts = [to_text(argument) for argument in arguments if is_text(argument)]
    identifier = texts.pop(0) if len(texts) > 1 and re.fullmatch(r"\w+(:\w+)+", texts[0]) else ""
    raise MatlabError(f"The MATLAB code stops with the error {' '.join(texts)[:300]!r}.", identifier)


@builtin("rethrow")
def _rethrow(caught: dict[str, Value]) -> None:
    raise MatlabError(to_text(caught["message"]), to_text(caught["identifier"]))


@builtin("assert", takes_call=True)
def _assert(call: Call, condition: Value, message: Value | None = None, *values: Value) -> None:
    if message is not None and not is_text(message):
        raise UnsupportedError("assert takes a condition and a message.")
    if (holds := truth(condition)) is False:
        _error(chars("assertion failed") if message is None else message)
    call.matlab.fail_if(negated(holds))


@builtin("mfilename", takes_call=True)
def _mfilename(call: Call, option: Value | None = None) -> str:
    path = os.path.splitext(call.matlab.frames[-1].program.code.name)[0]
    return "" if not os.path.isabs(path) else os.path.basename(path) if option is None else path


@builtin("fileparts")
def _fileparts(path: Value) -> tuple[str, str, str]:
    folder, name = os.path.split(to_text(path))
    return folder, *os.path.splitext(name)


@builtin("pwd", takes_call=True)
def _pwd(call: Call) -> str:
    return str(call.matlab.folder.search_path[0])


@builtin("genpath", takes_call=True)
def _genpath(call: Call, name: Value) -> str:
    found = []
    if top := _project_folder(call, to_text(name)):
        for folder, _, _ in os.walk(top):
            call.matlab.spend(1000)
            found.append(folder)
    return ":".join(found)


@builtin("addpath", takes_call=True)
def _addpath(call: Call, *names: Value) -> None:
    """A folder outside the project is passed over; a function that is only there is refused when called."""
    folder, listed = call.matlab.folder, [name for value in names for name in to_text(value).split(":")]
    for name in listed if "-end" in listed else reversed(listed):
        call.matlab.spend(1000)
        path = _project_folder(call, name)
        if path and path not in folder.search_path:
            folder.search_path.insert(len(folder.search_path) if "-end" in listed else 1, path)


@builtin("rmpath", takes_call=True)
def _rmpath(call: Call, *names: Value) -> None:
    folder, listed = call.matlab.folder, [name for value in names for name in to_text(value).split(":")]
    call.matlab.spend(1000 * len(listed))
    for name in listed:
        with contextlib.suppress(UnsupportedError):
            gone = folder.resolve(name)
            folder.search_path[1:] = [path for path in folder.search_path[1:] if path != gone]


def _project_folder(call: Call, name: str) -> Path | None:
    """Any other folder, but for Dynare's own, may hold functions of the user's."""
    folder = call.matlab.folder
    with contextlib.suppress(UnsupportedError):
        if os.path.isdir(path := folder.resolve(name)):
            return path
    if len(name) > 1 and not name.startswith("-") and "dynare" not in name.lower():  # C: leaves a letter
        folder.path_is_whole = False
    return None
