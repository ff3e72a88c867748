"""All that MATLAB code could change if it were run, through every script and function that it can reach."""

from __future__ import annotations

import dataclasses
import functools
import glob
import re
from collections.abc import Container, Iterable, Iterator
from pathlib import PurePath
from typing import TYPE_CHECKING

from jaxdsge.matlab.errors import MatlabError
from jaxdsge.matlab.library import BUILTINS, DISPLAY_ONLY, SOLVERS
from jaxdsge.matlab.library.absent import CALL_BY_NAME, HARMLESS, WRITE_FILES
from jaxdsge.matlab.library.session import matching
from jaxdsge.matlab.mat_files import is_mat, mat_name, read_mat
from jaxdsge.matlab.sketch import HOLE, NAME, Line, Target, lines
from jaxdsge.matlab.values import Cell, Handle, Quoted, Unknown, Value, is_text, to_texts
from jaxdsge.text import decoded

if TYPE_CHECKING:
    from jaxdsge.matlab.interpreter import Interpreter

_EVALUATE = {"eval", "evalc", "evalin"}
_CALL_FIRST = {"feval", "builtin", "str2func"}
_OWN = (
    BUILTINS.keys()
    | DISPLAY_ONLY
    | HARMLESS
    | CALL_BY_NAME
    | WRITE_FILES.keys()
    | _EVALUATE
    | _CALL_FIRST
    | {"source"}
)
_RUNS_TEXT = CALL_BY_NAME | SOLVERS | _CALL_FIRST | {"cellfun", "arrayfun", "str2num"}
RUNS_CODE = _RUNS_TEXT | _EVALUATE
_MAX_PIECES = 2000  # of code, that are looked at for one statement


@dataclasses.dataclass
class Effects:
    variables: set[Target] = dataclasses.field(default_factory=set)  # a name with HOLE in it may be any
    globals: set[Target] = dataclasses.field(default_factory=set)
    names: set[str] = dataclasses.field(default_factory=set)  # all that the code mentions
    written: set[str] = dataclasses.field(default_factory=set)  # patterns of the lower-case stems of files
    unseen: list[str] = dataclasses.field(default_factory=list)  # why it may do anything else
    for_values: set[str] = dataclasses.field(default_factory=set)  # those that are calls for a value

    def with_unseen_assignments(self) -> Effects:
        """Code that cannot be seen may set any variable, unless it is only asked for a value."""
        if self.for_values.issuperset(self.unseen):
            return self
        return dataclasses.replace(self, variables={*self.variables, Target(HOLE)})

    def forget(self, matlab: Interpreter, reason: str, kept: Container[str] = ()) -> None:
        """Make unknown whatever the code may have set."""
        unknown = Unknown(reason)
        for name in _matching(self.variables, matlab.variables):
            if name not in kept:
                matlab.assign(name, unknown)
        if "ans" in matlab:
            matlab.assign("ans", unknown)
        matlab.globals |= {n: unknown for n in _matching(self.globals, matlab.globals) if n not in kept}
        matlab.folder.outdated |= dict.fromkeys(self.written, reason)
        if any(HOLE in target.name for target in self.variables):
            matlab.lost = matlab.lost or reason


def persistent_key(name: str) -> str:
    """A global of this name says that the persistent variables called `name` are unknown."""
    return f"persistent {name}"


def _matching(targets: set[Target], present: Iterable[str]) -> set[str]:
    patterns = {target.name.replace(HOLE, "*") for target in targets}
    return {
        *(p for p in patterns if "*" not in p),
        *matching(list(present), [p for p in patterns if "*" in p]),
    }


def _stem(name: str) -> str:
    return glob.escape(PurePath(name).stem.lower()).replace(HOLE, "*")


@dataclasses.dataclass
class _Scope:
    """The workspace in which the code stands, or that of all the functions of one file."""

    is_outer: bool
    targets: set[Target] = dataclasses.field(default_factory=set)
    declared: set[str] = dataclasses.field(default_factory=set)  # global
    own: set[str] = dataclasses.field(default_factory=set)  # arguments and subfunctions
    unknown: dict[str, bool] = dataclasses.field(default_factory=dict)  # called; True if for no value
    unread: list[str] = dataclasses.field(default_factory=list)  # why `load` may set anything


def effects_of(text: str, matlab: Interpreter) -> Effects:
    return _Search(matlab).effects(text)


@functools.lru_cache(maxsize=256)
def _lines(text: str) -> list[Line]:
    return list(lines(text))


def _words_in(value: Value, depth: int = 3) -> Iterator[str]:
    if isinstance(value, Handle):
        yield from (f"@{name}" for name in value.names)
    elif isinstance(value, Cell | dict) and depth:
        for item in value.items.flat if isinstance(value, Cell) else value.values():
            yield from _words_in(item, depth - 1)
    elif is_text(value) or isinstance(value, Quoted):
        yield from to_texts(value)


class _Search:
    def __init__(self, matlab: Interpreter) -> None:
        self.matlab, self.is_harmless, self.found = matlab, matlab.is_hosts, Effects()
        self.outer = _Scope(True, declared=set(matlab.frames[-1].global_names))
        self.scopes = [self.outer]
        self.pending: list[tuple[str, _Scope]] = []
        self.seen: set[tuple[str, int]] = set()
        self.texts: set[str] = set()  # written in the code, or held by the variables that it mentions
        self.runs_text = self.names_variables = self.names_files = False

    def effects(self, text: str) -> Effects:
        self._add(text, self.outer)
        while self.pending and len(self.seen) <= _MAX_PIECES:
            code, scope = self.pending.pop()
            assigned = {target.name for line in _lines(code) for target in line.targets}
            for line in _lines(code):
                self._line(line, scope, assigned - {line.alone})
            if not self.pending:
                self._follow_texts()
        if self.pending:
            self.found.unseen.append("it reaches too much code to look through")
        for scope in self.scopes:
            self._close(scope)
        if self.names_files:
            self.found.written.update(_stem(text) for text in self.texts)
        return self.found

    def _add(self, code: str, scope: _Scope) -> None:
        is_function = (first := next(iter(_lines(code)), None)) and first.word == "function"
        if (key := (code, 0 if is_function else id(scope))) not in self.seen:
            self.seen.add(key)
            if is_function:
                self.scopes.append(scope := _Scope(False))
            self.pending.append((code, scope))

    def _follow_texts(self) -> None:
        """A function or a variable that is named at run time is named by some text."""
        for text in list(self.texts):
            self.found.names.update(names := NAME.findall(text))
            if self.runs_text:
                self._mention(names, self.outer)
            if self.names_variables and (match := re.match(r"\s*(\w+)(?:\.(\w+))?", text)):
                self.outer.targets.add(Target(match[1], match[2] or ""))

    def _close(self, scope: _Scope) -> None:
        found, assigned = self.found, {target.name for target in scope.targets}
        sets_any = any(HOLE in name for name in assigned)
        found.globals |= {target for target in scope.targets if target.name in scope.declared}
        if sets_any and not scope.is_outer:
            found.globals |= {Target(name, HOLE) for name in scope.declared if not self.is_harmless(name)}
        if scope.is_outer:
            found.variables = scope.targets
        if scope.is_outer or scope.declared:
            found.unseen += scope.unread
        may_be_variable = sets_any or scope.unread or (scope.is_outer and self.matlab.lost)
        for name, is_alone in scope.unknown.items():
            if name not in assigned | scope.own | scope.declared and (is_alone or not may_be_variable):
                shown = name.replace(HOLE, "...")
                found.unseen.append(f"{shown} is neither in the project's folder nor known to be harmless")
                found.for_values.update(() if is_alone else found.unseen[-1:])

    def _line(self, line: Line, scope: _Scope, assigned: set[str]) -> None:
        if line.word in ("function", "global", "persistent", "catch"):
            (scope.declared if line.word == "global" else scope.own).update(line.names)
            if line.word == "persistent":
                self.found.globals |= {Target(persistent_key(name)) for name in line.names}
            return
        # As in `[dr, M_] = resol(M_)`, the host's functions hand back what they were given.
        call = re.search(r"=\s*(\w+)\s*\(", line.code)
        handed = line.arguments(call.end()) if call and self.is_harmless(call[1]) else []
        scope.targets |= line.targets - set(map(Target, handed))
        self.texts.update(() if line.word in DISPLAY_ONLY else line.texts)
        for listed in re.findall(r"@\s*\(([^()]*)\)", line.code):
            scope.own.update(NAME.findall(listed))
        self.found.names |= line.names
        created = {name for name in assigned & line.names if not (scope.is_outer and name in self.matlab)}
        ours = self._mention(line.names - created, scope)
        # What is only printed is taken for a toolbox's function, unless more of the user's may be about.
        only_shows = line.word in DISPLAY_ONLY and self.matlab.folder.path_is_whole
        for name, start in line.calls():
            if name in ours or name in self.matlab.functions or self.is_harmless(name):
                continue
            if name in _OWN:
                self._call(name, line, line.arguments(start), scope)
            elif name == line.alone or not (only_shows or HOLE in name):
                scope.unknown[name] = scope.unknown.get(name, False) or name == line.alone

    def _mention(self, names: Iterable[str], scope: _Scope) -> set[str]:
        """Follow the names into files and handles. Those that are variables or files are returned."""
        matlab, ours = self.matlab, set()
        for name in names:
            if name in matlab.functions or name in SOLVERS:
                continue
            if scope.is_outer and name in matlab:
                ours.add(name)
                for word in _words_in(matlab[name]) if not self.is_harmless(name) else ():
                    if word.startswith("@"):
                        self._add(word, scope)
                    else:
                        self.texts.add(word)
            elif name in (program := matlab.frames[-1].program).functions:
                ours.add(name)
                self._add(program.code.text, scope)
            elif len(name) < 100 and self._open(name, (".m",), scope):
                ours.add(name)
        return ours

    def _open(self, name: str, suffixes: tuple[str, ...], scope: _Scope) -> bool:
        folder = self.matlab.folder
        try:
            path = folder.find(name, suffixes)
            if not path or (path.stem != name and name in _OWN):  # another letter case
                return False
            self._add(decoded(folder.read(path)), scope)
        except MatlabError:
            self.found.unseen.append(f"{name} cannot be read from the project's folder")
        return True

    def _call(self, name: str, line: Line, arguments: list[str], scope: _Scope) -> None:
        self.runs_text |= name in _RUNS_TEXT
        texts = [line.template(argument) for argument in arguments]
        if name in _EVALUATE:
            is_expression = name != "evalc" and name != line.alone
            for text in texts[name == "evalin" :]:
                self._evaluate(text, is_expression, self.outer if name == "evalin" else scope)
        elif name == "assignin" and texts[1:]:
            self._evaluate(f"{texts[1]} = 0", False, self.outer)
        elif name in _CALL_FIRST and texts and HOLE not in texts[0]:
            self._add(texts[0] if texts[0].startswith("@") else f"@{texts[0]}", scope)
        elif name in _CALL_FIRST and texts and not self._is_held(arguments[0], scope):
            self.found.unseen.append(f"the function that {name} calls is not known")
        elif name in ("run", "source") and (not texts or not self._open(texts[0], (".m", ""), scope)):
            self.found.unseen.append("the script that it runs is not in the project's folder")
        elif name == "load":
            self._load([text for text in texts if not text.startswith("-")], name == line.alone, scope)
        elif name in ("clear", "clearvars"):
            exact = all(text.isidentifier() for text in texts) and not {"all", "global"} & set(texts)
            scope.targets |= {Target(text) for text in texts} if texts and exact else {Target(HOLE)}
        elif name in (*WRITE_FILES, "save") and (name != "fopen" or re.match("[wa]", "".join(texts[1:]))):
            named = [pair for pair in zip(arguments, texts, strict=True) if not pair[1].startswith("-")]
            for argument, text in named[WRITE_FILES.get(name, 0) :][:1]:
                self._write(argument, text, scope)

    def _write(self, argument: str, text: str, scope: _Scope) -> None:
        is_held = scope.is_outer and argument in self.matlab and Target(argument) not in scope.targets
        if is_held and (words := list(_words_in(self.matlab[argument]))):
            self.found.written.update(map(_stem, words))
        elif _stem(text).strip("*"):
            self.found.written.add(_stem(text))
        else:
            self.names_files = True  # by some text

    def _is_held(self, argument: str, scope: _Scope) -> bool:
        """Whether a function is given by a handle or by a variable, so that its name is among the texts."""
        name = match[0] if (match := NAME.match(argument)) else ""
        if not scope.is_outer:
            return argument.startswith("@") or name in scope.own or Target(name) in scope.targets
        return argument.startswith("@") or (
            name in self.matlab and not isinstance(self.matlab[name], Unknown)
        )

    def _evaluate(self, text: str, is_expression: bool, scope: _Scope) -> None:
        self.runs_text |= HOLE in text
        if is_expression:
            return self._add(f"disp({text})", scope)
        for line in _lines(text):
            self.names_variables |= Target(HOLE) in line.targets
            if line.alone == HOLE:
                self.found.unseen.append("the text that it evaluates is not known")
        self._add(text, scope)

    def _load(self, words: list[str], is_alone: bool, scope: _Scope) -> None:
        if not is_alone:
            return
        name, *chosen = words or ["matlab"]
        if chosen and all(word.isidentifier() and HOLE not in word for word in chosen):
            return scope.targets.update(map(Target, chosen))
        folder = self.matlab.folder
        try:
            names: Iterable[str] | None = folder.saved.get(mat_name(name))
            if names is None:
                content = folder.read(folder.require(name, (".mat", "")))
                names = read_mat(content, name) if is_mat(content) else [PurePath(name).stem]
            scope.targets.update(map(Target, names))
        except MatlabError:
            scope.targets.add(Target(HOLE))
            scope.unread.append("the file that it loads cannot be read, and may hold any variable")
