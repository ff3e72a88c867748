"""The macro language: directives that start with `@#`, and `@{...}` in the text."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxdsge.dynare.macro_values import Function, MacroError, Macros, as_text, is_true
from jaxdsge.dynare.options import refusal
from jaxdsge.dynare.source import MAX_CHARACTERS, Line, Source, is_file, read_lines
from jaxdsge.dynare.syntax import Node, parse
from jaxdsge.errors import ModelError, unknown_name

MAX_INCLUDE_DEPTH = 20
MAX_BLOCK_DEPTH = 50

_DIRECTIVE = re.compile(r"\s*@#\s*(\w*)")
_NAME = re.compile(r"[A-Za-z_]\w*")
_FIRST_LINE = re.compile(r"\s*//\s*--\+\s*options:(.*)\+--")
_OPENS = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}
_SIMPLE = ("define", "include", "includepath", "echo", "echomacrovars", "error", "line")


@dataclasses.dataclass
class _Item:
    """A line of text, or a directive with the lines that it governs."""

    line: Line
    directive: str = ""
    column: int = 0  # where the directive's argument starts
    body: list["_Item"] = dataclasses.field(default_factory=list)
    alternatives: list["_Item"] = dataclasses.field(default_factory=list)  # elseif and else


def parse_defines(settings: Iterable[str] | None) -> dict[str, Any]:
    """Read macro settings as a command line gives them.

    Args:
        settings: texts of the form `NAME=VALUE`. A value that is no macro expression is taken as text, and a
            name alone is true.

    Returns:
        The `defines` of `load_mod`.
    """
    defines = {}
    for setting in settings or ():
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not _NAME.fullmatch(name):
            raise ModelError(f"Cannot read the define {setting!r}. Write NAME=VALUE.")
        try:
            tree = parse("macro", "formula", text if equals else "true", 0, lambda _, why: ModelError(why))
            defines[name] = Macros().evaluate(tree)
        except (ModelError, MacroError):
            defines[name] = text
    return defines


def expand(path: Path, defines: Mapping[str, Any]) -> Source:
    expander = _Expander(path, defines)
    expander.obey_first_line(read_lines(path)[0])
    expander.run(expander.items_of(path), 0, 0)
    if bad_names := sorted(defines.keys() - expander.mentioned):
        raise ModelError(
            f"{path}: {unknown_name('macro variable', bad_names[0], sorted(expander.mentioned))}"
        )
    return Source(path, expander.output)


def _nest(lines: list[Line]) -> list[_Item]:
    top: list[_Item] = []
    opened: list[_Item] = []
    rest = iter(lines)
    for line in rest:
        branch = [opened[-1], *opened[-1].alternatives[-1:]][-1] if opened else None
        body = branch.body if branch else top
        if not (match := _DIRECTIVE.match(line.text)):
            body.append(_Item(line))
            continue
        parts = [line.text.rstrip()]
        while parts[-1].endswith("\\\\") and (more := next(rest, None)):
            parts[-1:] = parts[-1][:-2], more.text.rstrip()
        item = _Item(line._replace(text=" ".join(parts)), word := match[1].lower(), match.end())
        if word in _OPENS or word in _SIMPLE:
            body.append(item)
            if word in _OPENS:
                opened.append(item)
        elif word not in ("else", "elseif", "endif", "endfor"):
            raise line.error(unknown_name("macro directive", word, [*_OPENS, *_SIMPLE]), match.start(1))
        elif not branch or _OPENS[opened[-1].directive] != ("endfor" if word == "endfor" else "endif"):
            raise line.error(f"This @#{word} belongs to no open @#if or @#for.", match.start(1))
        elif word.startswith("end"):
            opened.pop()
        elif branch.directive == "else":
            raise line.error(f"This @#{word} comes after the @#else.", match.start(1))
        else:
            opened[-1].alternatives.append(item)
    if opened:
        raise opened[-1].line.error(f"This has no @#{_OPENS[opened[-1].directive]}.")
    return top


class _Expander:
    def __init__(self, path: Path, defines: Mapping[str, Any]) -> None:
        self.macros, self.pinned = Macros(), set(defines)
        for name, value in defines.items():
            try:
                self.macros.values[name] = self.macros.checked(getattr(value, "tolist", lambda v=value: v)())
            except (MacroError, OverflowError) as error:
                raise ModelError(f"defines[{name!r}]: {error.args[0]}") from None
        self.folders = [path.parent]
        self.output: list[Line] = []
        self.mentioned: set[str] = set()
        self._size = 0
        self._files: dict[Path, list[_Item]] = {}
        self._trees: dict[tuple[str, str, int], Node] = {}

    def obey_first_line(self, line: Line) -> None:
        """`// --+ options: ... +--` holds what could also follow `dynare model.mod`."""
        match = _FIRST_LINE.match(line.text)
        for word in re.split(r"[\s,]+", match[1].strip()) if match and match[1].strip() else ():
            if word.startswith("-D"):
                for name, value in parse_defines([word[2:]]).items():
                    self.macros.values.setdefault(name, value)
            elif word.startswith("-I"):
                self.folders.append(self.folders[0] / word[2:].strip("\"'"))
            elif why := refusal("the first line", word.partition("=")[0].lower()):
                raise line.error(why, line.text.index(word))

    def items_of(self, path: Path) -> list[_Item]:
        if path not in self._files:
            lines = read_lines(path)
            self.mentioned.update(n for l in lines if "@" in l.text for n in _NAME.findall(l.text))
            self._files[path] = _nest(lines)
        return self._files[path]

    def run(self, items: list[_Item], blocks: int, includes: int) -> None:
        for item in items:
            try:
                self.macros.spend(1 + len(item.line.text) // 200)
                if blocks > MAX_BLOCK_DEPTH:
                    raise MacroError(f"Directives are nested over {MAX_BLOCK_DEPTH} deep, the limit.", 0)
                self._obey(item, blocks, includes)
            except MacroError as error:
                raise item.line.error(*error.args) from None

    def _obey(self, item: _Item, blocks: int, includes: int) -> None:
        match item.directive:
            case "":
                self._write(item.line)
            case "define":
                name, arguments, value = self._tree(item, "definition").children
                if arguments is not None and value is not None:
                    self.macros.functions[name] = Function(tuple(map(str, arguments.children)), value)
                elif name not in self.pinned:
                    self.macros.values[str(name)] = True if value is None else self.macros.evaluate(value)
            case "for":
                names, items, condition = self._tree(item, "loop").children
                for _ in self.macros.loop(names.children, items, condition):
                    self.run(item.body, blocks + 1, includes)
            case "if" | "ifdef" | "ifndef":
                if chosen := next(filter(self._holds, [item, *item.alternatives]), None):
                    self.run(chosen.body, blocks + 1, includes)
            case "include":
                if includes == MAX_INCLUDE_DEPTH:
                    raise MacroError(f"Files include each other over {includes} deep. Look for a cycle.", 0)
                self.run(self.items_of(self._find(item)), blocks, includes + 1)
            case "includepath":
                self.macros.spend(1000)
                self.folders.append(self.folders[0] / self._text(item))
            case "error":
                raise MacroError(f"The file stops itself: {self._text(item)}", item.column)

    def _tree(self, item: _Item, rule: str) -> Node:
        return self._parse(item.line, rule, item.column, len(item.line.text))

    def _parse(self, line: Line, rule: str, start: int, end: int) -> Node:
        key = (rule, line.text[start:end], start)
        if key not in self._trees:
            self._trees[key] = parse("macro", *key, lambda at, why: line.error(why, at))
        return self._trees[key]

    def _text(self, item: _Item) -> str:
        return as_text(self.macros.evaluate(self._tree(item, "formula")))

    def _holds(self, branch: _Item) -> bool:
        if branch.directive in ("ifdef", "ifndef"):
            name = self._tree(branch, "definition").children[0]
            return self.macros.is_defined(name) == (branch.directive == "ifdef")
        try:
            return branch.directive == "else" or is_true(self.macros.evaluate(self._tree(branch, "formula")))
        except MacroError as error:
            raise branch.line.error(*error.args) from None

    def _find(self, item: _Item) -> Path:
        name = self._text(item).replace("\\", "/")
        self.macros.spend(20 * len(self.folders))
        for folder in (*self.folders, item.line.file.parent):
            if is_file(folder / name):
                return folder / name
        raise MacroError(f"There is no file {name!r} in {self.folders[0]}. Check the name.", item.column + 1)

    def _write(self, line: Line) -> None:
        parts: list[str] = []
        done = 0
        while (start := line.text.find("@{", done)) >= 0:
            if (end := line.text.find("}", start)) < 0:
                raise MacroError("This @{ has no closing brace.", start)
            value = self.macros.evaluate(self._parse(line, "formula", start + 2, end))
            parts += line.text[done:start], as_text(value)
            done = end + 1
        self.output.append(line._replace(text="".join(parts) + line.text[done:]))
        self._size += len(self.output[-1].text) + 1
        if self._size > MAX_CHARACTERS:
            raise MacroError(f"The expanded text has over {MAX_CHARACTERS:,} characters, the limit.", 0)
