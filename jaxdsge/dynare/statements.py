"""Cut the text into Dynare's statements and MATLAB's.

As in Dynare, a statement is its own if it starts with a command or a declared name; it runs to a semicolon.
Anything else is MATLAB and runs to the end of the line.
"""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from jaxdsge.dynare.commands import BLOCKS, KEYWORDS
from jaxdsge.dynare.source import Source

_COMMENT = r"(?P<comment>(?://|%)[^\n]*|/\*.*?\*/)|(?P<unclosed>/\*)"
_GAP = re.compile(rf"[\s;]+|{_COMMENT}", re.DOTALL)
_IN_DYNARE = re.compile(rf"""{_COMMENT}|(?P<stop>;)|'[^'\n]*'|"[^"\n]*"|\$[^$\n]*\$""", re.DOTALL)
# A quote after a value is a transpose; elsewhere it opens a string.
_IN_MATLAB = re.compile(
    rf"""{_COMMENT}|(?P<continued>\.\.\.[^\n]*\n)|(?P<stop>[;,\n]|\Z)|(?P<open>[(\[{{])|(?P<close>[)\]}}])"""
    r"""|(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*\"""",
    re.DOTALL,
)
_WORD = re.compile(r"[A-Za-z_]\w*")
_ASSIGNED = re.compile(r"[ \t]*=|\.\w")
_ONLY_BEFORE = {
    "data": re.compile(r"\s*\(\s*\w+\s*=(?!=)"),
    "sigma_e": re.compile(r"\s*=\s*\["),
    "database": re.compile(r"[ \t]+\w"),
    "priors": re.compile(r"\s*;"),
}
_NEXT_ROW = re.compile(r"[^=\[\]{}]*+[\[\]{}]")
_END = re.compile(r"end\s*;", re.IGNORECASE)


class Statement(NamedTuple):
    """`kind` is a command, "assignment" or "matlab". Blanks stand in for comments, so positions hold."""

    kind: str
    text: str
    start: int
    body: tuple["Statement", ...] = ()

    @property
    def word(self) -> str:
        return match[0] if (match := _WORD.match(self.text)) else ""

    @property
    def summary(self) -> str:
        text = ("MATLAB code: " if self.kind == "matlab" else "") + " ".join(self.text.split())
        return "".join(c for c in text[:70] if c.isprintable()) + ("..." if len(text) > 70 else "")

    def part(self, start: int, end: int | None = None) -> "Statement":
        text = self.text[start:end]
        return Statement(self.kind, text.strip(), self.start + start + len(text) - len(text.lstrip()))


def statements(source: Source, declared: Container[str]) -> Iterator[Statement]:
    """`declared` grows as the reader takes in the declarations."""
    text, at, verbatim = source.text, 0, False
    while (at := _skip_gap(source, at)) < len(text):
        word = match[0] if (match := _WORD.match(text, at)) else ""
        if verbatim and (end := _END.match(text, at)):
            verbatim, at = False, end.end()
        elif verbatim or not (word in declared or _is_command(text, at, word)):
            pieces, at = _matlab_line(source, at)
            yield from pieces
        else:
            kind = "assignment" if word in declared else word.lower()
            statement, at = _to_semicolon(source, at, kind)
            while kind == "sigma_e" and "]" not in statement.text:  # semicolons divide its rows
                more, at = _to_semicolon(source, at, kind)
                statement = statement._replace(text=f"{statement.text};{more.text}")
            if kind in BLOCKS:
                statement, at = _with_body(source, at, statement)
            verbatim = kind == "verbatim"
            if not verbatim:
                yield statement


def _is_command(text: str, at: int, word: str) -> bool:
    """Some commands have names that people also give to MATLAB variables."""
    if pattern := _ONLY_BEFORE.get(word.lower()):
        return bool(pattern.match(text, at + len(word)))
    return word.lower() in KEYWORDS and not _ASSIGNED.match(text, at + len(word))


def _skip_gap(source: Source, at: int) -> int:
    while match := _GAP.match(source.text, at):
        _check_closed(source, match)
        at = match.end()
    return at


def _check_closed(source: Source, match: re.Match[str]) -> None:
    if match["unclosed"]:
        raise source.error(match.start(), "This comment has no closing */.")


def _blank(match: re.Match[str]) -> str:
    if match.lastgroup == "continued":
        return " " * len(match[0])
    return re.sub(r"[^\n]", " ", match[0]) if match.lastgroup == "comment" else match[0]


def _to_semicolon(source: Source, start: int, kind: str) -> tuple[Statement, int]:
    for match in _IN_DYNARE.finditer(source.text, start):
        _check_closed(source, match)
        if match["stop"]:
            text = _IN_DYNARE.sub(_blank, source.text[start : match.start()])
            return Statement(kind, text, start), match.end()
    raise source.error(start, "This statement has no closing semicolon.")


def _with_body(source: Source, at: int, head: Statement) -> tuple[Statement, int]:
    body: list[Statement] = []
    while (at := _skip_gap(source, at)) < len(source.text):
        statement, at = _to_semicolon(source, at, head.kind)
        if statement.text.strip().lower() == "end":
            return head._replace(body=tuple(body)), at
        if statement.text.split()[-1].lower() == "end":
            last = statement.start + len(statement.text.rstrip()[:-3].rstrip())
            raise source.error(last, "A semicolon is missing before the end of the block.")
        body.append(statement)
    raise source.error(head.start, f"This {head.kind} block has no `end;`.")


def _matlab_line(source: Source, start: int) -> tuple[list[Statement], int]:
    pieces, brackets, closes = [], [], 0
    for match in _IN_MATLAB.finditer(source.text, start):
        _check_closed(source, match)
        if match["open"]:
            brackets.append(match[0])
        elif match["close"]:
            del brackets[-1:]
        # A matrix may run over several lines, but a bracket that is never closed must not swallow the file.
        in_matrix = match["stop"] == "\n" and brackets[-1:] in (["["], ["{"])
        if in_matrix and match.end() >= closes and (row := _NEXT_ROW.match(source.text, match.end())):
            closes = row.end()
        ends_line = match["stop"] in ("\n", "") and not (in_matrix and match.end() < closes)
        if ends_line or (match["stop"] and not brackets):
            text = _IN_MATLAB.sub(_blank, source.text[start : match.start()])
            if text.strip():
                pieces.append(Statement("matlab", text.strip(), start + len(text) - len(text.lstrip())))
            start = match.end()
        if ends_line:
            break
    return pieces, start
