"""Parsing a statement or a macro's formula, and what is asked of the trees."""

from collections.abc import Callable

from jaxdsge.dynare.grammar import (
    Grammar,
    MacroGrammar,
    ModGrammar,
    Node,
    Token,
    Tree,
    UnexpectedError,
    token,
)
from jaxdsge.errors import ModelError

MAX_NESTING = 100

Fail = Callable[[int, str], ModelError]

_GRAMMARS: dict[str, type[Grammar]] = {"mod": ModGrammar, "macro": MacroGrammar}
_TOO_DEEP = f"This is nested over {MAX_NESTING} deep, the limit. Split it into parts."


def parse(grammar: str, rule: str, text: str, offset: int, fail: Fail) -> Node:
    """The tree of `text`, which stands at `offset`; its tokens know their positions from there."""
    try:
        tree = _GRAMMARS[grammar](text, offset).whole(rule)
    except RecursionError:
        raise fail(offset, _TOO_DEEP) from None
    except UnexpectedError as error:
        found, at = error.args
        if not found:
            unclosed = (
                "A bracket is not closed." if text.count("(") > text.count(")") else "This stops short."
            )
            raise fail(offset + len(text.rstrip()), unclosed) from None
        hint = "A semicolon may be missing above." if _starts_a_later_line(text, at) else "Check the syntax."
        raise fail(offset + at, f"Unexpected {found[:40]!r}. {hint}") from None
    if _is_too_deep(tree):
        raise fail(offset, _TOO_DEEP)
    return tree


def _is_too_deep(tree: Tree) -> bool:
    level = [tree]
    for _ in range(MAX_NESTING):
        if not (level := [child for node in level for child in node.children if isinstance(child, Tree)]):
            return False
    return True


def _starts_a_later_line(text: str, at: int) -> bool:
    before, _, line = text[:at].rpartition("\n")
    return bool(before.strip()) and not line.strip()


def position(node: Node) -> int:
    """Where the first token of `node` stands."""
    if isinstance(node, Token):
        return node.start_pos
    return next((first.start_pos for first in node.tokens()), 0)


def written(node: Node) -> str:
    """A formula as text again, with brackets round every operation."""
    if isinstance(node, Token):
        return "~=" if node == "!=" else str(node)
    first, *rest = (written(child) for child in node.children)
    if node.data in ("call", "expectation"):
        return f"{first}({', '.join(rest)})"
    return f"({first}{''.join(rest)})" if rest else first


def join_log_differences(tree: Node) -> Node:
    """Rewrite each log(x) - log(x(-1)) as log(x/x(-1)). Dynare lets such an x be negative."""
    for terms in (node.children for node in tree.subtrees("sum")):
        for i in range(len(terms) - 3, -1, -2):
            first, sign, second = terms[i : i + 3]
            is_difference = sign == "-" and (i == 0 or terms[i - 1] == "+")
            if is_difference and _logged_name(first) and _logged_name(first) == _logged_name(second):
                over = token("/", sign.start_pos)
                ratio = Tree("product", [first.children[1], over, second.children[1]])
                terms[i : i + 3] = [Tree("call", [first.children[0], ratio])]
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
