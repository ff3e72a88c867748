"""Parsing with the two grammars, `mod.lark` and `macro.lark`."""

import functools
import importlib.resources
from collections.abc import Callable
from typing import Any

import lark

from jaxdsge.errors import ModelError

MAX_NESTING = 100

# A lark.Tree, whose children are trees, tokens or None as its rule in the grammar says.
Node = Any
Fail = Callable[[int, str], ModelError]

_STARTS = {
    "mod": ["declaration", "command", "assignment", "equation", "shock", "estimated", "formula"],
    "macro": ["formula", "definition", "loop"],
}


@functools.cache
def _parser(grammar: str) -> lark.Lark:
    text = importlib.resources.files(__package__).joinpath(f"{grammar}.lark").read_text("utf-8")
    return lark.Lark(text, parser="lalr", start=_STARTS[grammar])


def parse(grammar: str, rule: str, text: str, offset: int, fail: Fail) -> Node:
    """The tree of `text`, which stands at `offset`; its tokens know their positions from there."""
    try:
        tree = _parser(grammar).parse(text, start=rule)
    except lark.UnexpectedInput as error:
        token = getattr(error, "token", None)
        if token is not None and token.type == "$END":
            unclosed = (
                "A bracket is not closed." if text.count("(") > text.count(")") else "This stops short."
            )
            raise fail(offset + len(text.rstrip()), unclosed) from None
        at = error.pos_in_stream or 0
        found = text[at] if token is None else str(token)[:40]
        hint = "A semicolon may be missing above." if _starts_a_later_line(text, at) else "Check the syntax."
        raise fail(offset + at, f"Unexpected {found!r}. {hint}") from None
    pending: list[tuple[Node, int]] = [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        if depth > MAX_NESTING:
            raise fail(offset, f"This is nested over {MAX_NESTING} deep, the limit. Split it into parts.")
        if isinstance(node, lark.Token):
            node.start_pos = offset + (node.start_pos or 0)
        elif node is not None:
            pending.extend((child, depth + 1) for child in node.children)
    return tree


def _starts_a_later_line(text: str, at: int) -> bool:
    before, _, line = text[:at].rpartition("\n")
    return bool(before.strip()) and not line.strip()


def position(node: Node) -> int:
    """Where the first token of `node` stands."""
    if isinstance(node, lark.Token):
        return node.start_pos or 0
    return next((token.start_pos for token in node.scan_values(lambda v: v is not None)), 0)


def written(node: Node) -> str:
    """A formula as text again, with brackets round every operation."""
    if isinstance(node, lark.Token):
        return "~=" if node == "!=" else str(node)
    first, *rest = (written(child) for child in node.children)
    if node.data in ("call", "expectation"):
        return f"{first}({', '.join(rest)})"
    return f"({first}{''.join(rest)})" if rest else first


def join_log_differences(tree: Node) -> Node:
    """Rewrite each log(x) - log(x(-1)) as log(x/x(-1)). Dynare lets such an x be negative."""
    for terms in (node.children for node in tree.find_data("sum")):
        for i in range(len(terms) - 3, -1, -2):
            first, sign, second = terms[i : i + 3]
            is_difference = sign == "-" and (i == 0 or terms[i - 1] == "+")
            if is_difference and _logged_name(first) and _logged_name(first) == _logged_name(second):
                over = lark.Token("TIMES", "/", sign.start_pos)
                ratio = lark.Tree("product", [first.children[1], over, second.children[1]])
                terms[i : i + 3] = [lark.Tree("call", [first.children[0], ratio])]
    return tree


def _logged_name(node: Node) -> str | None:
    """x, if `node` is the log of x at some date."""
    if node.data != "call" or node.children[0].lower() not in ("log", "ln") or len(node.children) != 2:
        return None
    name, *shift = node.children[1].children
    is_dated = node.children[1].data == "call" and len(shift) == 1 and shift[0].data in ("number", "sign")
    return str(name) if node.children[1].data == "name" or is_dated else None


def pairs(children: list[Node]) -> zip:
    """The (operator, operand) pairs that follow the first operand of a chain."""
    return zip(children[1::2], children[2::2], strict=True)
