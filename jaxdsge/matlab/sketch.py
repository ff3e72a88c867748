"""What MATLAB text assigns to and calls, found without parsing it, so that any MATLAB will do."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxdsge.matlab.errors import MAX_NESTING
from jaxdsge.matlab.parser import COMMAND, KEYWORDS, without_block_comments

HOLE = "part__"  # stands for a piece of text that is computed

NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_TOKEN = re.compile(
    r"""(?P<gap>\.\.\.[^\n]*\n?|[%#][^\n]*)|(?P<text>(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")"""
    r"""|(?P<open>[(\[{])|(?P<close>[)\]}])|(?P<stop>[;,\n])|(?:[^'"%#.(\[{)\]};,\n]|\.(?!\.\.))++|.""",
)
_QUOTED = re.compile(r'"(\d+)"')
_OPENING = re.compile(
    r"\s*(?:(?:else|try|otherwise|do|unwind_protect\w*)\b\s*|(?:par)?for\s*\((?=.*\)\s*$))*"
)
_COMMAND = re.compile(rf"([A-Za-z]\w*+){COMMAND.pattern}(.*)")
_INNERMOST = re.compile(r"[({][^(){}]*+[)}]")
_PATH = r"(?<![\w.])([A-Za-z_]\w*+)((?:\s*§|\.\w++|\.§)*+)"
_TARGET = re.compile(rf"(?:(\[[^\[\]=]*+\])|{_PATH})\s*(?:[-+*/^]?=(?!=)|(?:\+\+|--)\s*$)")
_CALL = re.compile(r"(?<![\w.])(@\s*)?([A-Za-z_]\w*+)(?:\.\w++)*+(\s*\()?")
_ALONE = re.compile(r"(?:^|§\s+)([A-Za-z_]\w*+)(?:\.\w++)*+\s*§?\s*$")
_WHOLE_VALUE = re.compile(r"(?<![<>~!=])=\s*([A-Za-z]\w*+)\s*$")
_CONVERSION = re.compile(r"%[-+ 0#\d.]*[a-zA-Z]")


class Target(NamedTuple):
    name: str
    field: str = ""  # the first one; HOLE if it is computed


class Line(NamedTuple):
    """One statement. `code` has "0", "1" and so on in place of its `texts`."""

    code: str
    texts: list[str]

    @property
    def word(self) -> str:
        return match[0] if (match := NAME.match(self.code)) else ""

    @property
    def names(self) -> set[str]:
        return set(NAME.findall(self.code)) - KEYWORDS

    @property
    def _flat(self) -> str:
        """With § for each outermost (...) and {...}."""
        code = self.code
        for _ in range(MAX_NESTING):
            code, count = _INNERMOST.subn("§", code)
            if not count:
                break
        return code

    @property
    def targets(self) -> set[Target]:
        found = set()
        for listed, *path in _TARGET.findall(self._flat):
            for name, steps in re.findall(_PATH, listed) if listed else [path]:
                field = re.search(r"\.(\w+|§)", steps)
                found.add(Target(name, field[1].replace("§", HOLE) if field else ""))
        return found

    @property
    def alone(self) -> str:
        """The name that is called for no value, as in `f(x)`, `f` or `if (x) f`."""
        return match[1] if (match := _ALONE.search(self._flat)) and match[1] not in KEYWORDS else ""

    def calls(self) -> Iterator[tuple[str, int | None]]:
        """Each name that is called or indexed, and where its arguments start. `x = f` may be a call."""
        alone = self.alone or (whole[1] if (whole := _WHOLE_VALUE.search(self.code)) else "")
        for match in _CALL.finditer(self.code):
            if (match[1] or match[3] or match[2] == alone) and match[2] not in KEYWORDS:
                yield match[2], match.end() if match[3] else None

    def arguments(self, start: int | None) -> list[str]:
        if start is None:
            return []
        found, depth = [], 0
        for mark in re.compile(r"[,(\[{)\]}]|\Z").finditer(self.code, start):
            if not depth and mark[0] in ",)]}":
                found.append(self.code[start : mark.start()].strip())
                start = mark.end()
            if (depth := depth + (mark[0] in "([{") - (mark[0] in ")]}")) < 0:
                break
        return [argument for argument in found if argument]

    def template(self, argument: str) -> str:
        """The text that an argument comes to, with HOLE for each piece that is not written out."""
        if (call := re.match(r"(sprintf|strcat|horzcat|fullfile)\s*\(", argument)) and (
            parts := Line(argument, self.texts).arguments(call.end())
        ):
            pieces = list(map(self.template, parts)) if argument.count("(") < MAX_NESTING else [HOLE]
            if call[1] == "sprintf":
                return _CONVERSION.sub(HOLE, pieces[0]).replace("\\n", "\n")
            return ("/" if call[1] == "fullfile" else "").join(pieces)
        pieces = _QUOTED.split(Line(argument.removeprefix("[").removesuffix("]"), [])._flat)
        return "".join(
            self.texts[int(piece)] if position % 2 else HOLE * bool(piece.strip(" ,+"))
            for position, piece in enumerate(pieces)
        )


def lines(text: str) -> Iterator[Line]:
    pieces: list[str] = []
    texts: list[str] = []
    brackets: list[str] = []
    for token in _TOKEN.finditer(without_block_comments(text) + "\n"):
        kind = token.lastgroup
        if kind == "open":
            brackets.append(token[0])
        elif kind == "close":
            del brackets[-1:]
        if kind == "text":
            quote = token[0][0]
            pieces.append(f'"{len(texts)}"')
            texts.append(token[0][1:-1].replace(quote * 2, quote))
        elif kind != "stop" or (brackets and (token[0] != "\n" or brackets[-1] != "(")):
            pieces.append(" " if kind == "gap" else token[0].replace('"', "'"))
        else:
            if (line := _as_call("".join(pieces), texts)).code:
                yield line
            pieces, texts, brackets = [], [], []
    if pieces:
        yield _as_call("".join(pieces), texts)


def call_at(text: str, start: int) -> str:
    """The call that begins there, up to its closing bracket."""
    depth = 0
    for token in _TOKEN.finditer(text, start):
        depth += (token.lastgroup == "open") - (token.lastgroup == "close")
        if not depth and token.lastgroup in ("close", "stop"):
            return text[start : token.end()]
    return text[start:]


def _as_call(code: str, texts: list[str]) -> Line:
    """`load a b` as `load('a', 'b')`, and `!ls` as `system('ls')`."""
    code = _OPENING.sub("", code, count=1).strip()
    command = _COMMAND.fullmatch(f"system {code[1:]}" if code.startswith("!") else code)
    if not command or command[1] in KEYWORDS:
        return Line(code, texts)
    words = [_QUOTED.sub(lambda match: texts[int(match[1])], word) for word in command[2].split()]
    listed = ", ".join(f'"{number}"' for number in range(len(words)))
    return Line(f"{command[1]}({listed})", words)
