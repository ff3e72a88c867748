"""The grammars of a .mod file's statements and of the macro language, read by recursive descent.

Each rule's docstring gives its form. There `[x]` leaves None among the children if x is absent, and
punctuation and keywords leave nothing.
"""

import abc
import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

# A `Tree`, whose children are trees, tokens or None as its rule says.
Node = Any

_NUMBER = r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_WORD = re.compile(r"""[^\s,=()\[\]'"]+""")
_CAST = re.compile(r"\(\s*(bool|real|string|array|tuple)\s*\)")


class Token(str):
    start_pos = 0


def token(text: str, start: int) -> Token:
    made = Token(text)
    made.start_pos = start
    return made


@dataclasses.dataclass(slots=True)
class Tree:
    data: str  # the name of its rule
    children: list[Node]

    def __hash__(self) -> int:
        return hash((self.data, *self.children))

    def tokens(self) -> Iterator[Token]:
        for child in self.children:
            if isinstance(child, Tree):
                yield from child.tokens()
            elif child is not None:
                yield child

    def subtrees(self, rule: str) -> list["Tree"]:
        """Those of this rule, itself included, with inner ones first."""
        trees = [self]
        for tree in trees:
            trees += [child for child in tree.children if isinstance(child, Tree)]
        return [tree for tree in reversed(trees) if tree.data == rule]


class UnexpectedError(Exception):
    """Its arguments are the token, which is empty at the end of the text, and where in the text it stands."""


def _ranked(**rules: str) -> dict[str, tuple[int, str]]:
    """Each operator's rank and rule, given the rules from the loosest to the tightest."""
    return {sign: (rank, rule) for rank, (rule, signs) in enumerate(rules.items()) for sign in signs.split()}


class Grammar(abc.ABC):
    """Reads one text, which stands at `offset` in its file."""

    TOKEN: ClassVar[re.Pattern[str]]  # what is skipped, and then one group for each kind of token
    OPERATORS: ClassVar[Mapping[str, tuple[int, str]]]

    def __init__(self, text: str, offset: int) -> None:
        self._text, self._offset = text, offset
        self._look_from(0)

    def whole(self, rule: str) -> Tree:
        tree = getattr(self, rule)()
        if self._next:
            raise UnexpectedError(self._next, self._start)
        return tree

    def _look_from(self, place: int) -> None:
        match = self.TOKEN.match(self._text, place)
        assert match is not None and match.lastgroup is not None
        self._kind = kind = match.lastgroup
        self._next, self._start = match[kind], match.start(kind)

    def _take(self, kind: str | None = None) -> Token:
        if kind and self._kind != kind:
            raise UnexpectedError(self._next, self._start)
        taken = token(self._next, self._offset + self._start)
        self._look_from(self._start + len(taken))
        return taken

    def _take_match(self, pattern: re.Pattern[str]) -> Token | None:
        """For a token that only some places know."""
        if not (match := pattern.match(self._text, self._start)):
            return None
        self._next = match[0]
        return self._take()

    def _skips(self, text: str) -> bool:
        if is_next := self._next == text:
            self._look_from(self._start + len(text))
        return is_next

    def _expect(self, text: str) -> None:
        if not self._skips(text):
            raise UnexpectedError(self._next, self._start)

    def _name(self) -> Token:
        return self._take("name")

    def _listed(self, item: Callable[[], Node], closing: str, may_be_empty: bool = False) -> list[Node]:
        """item ("," item)* closing"""
        items = [] if may_be_empty and self._next == closing else [item()]
        while self._skips(","):
            items.append(item())
        self._expect(closing)
        return items

    def formula(self) -> Tree:
        return Tree("formula", [self._expression()])

    def _expression(self, loosest: int = 0) -> Tree:
        """Operators of one rank make one tree, in which they stand between their operands."""
        left, operators = self._signed(), self.OPERATORS
        while (found := operators.get(self._next)) and found[0] >= loosest:
            rank, rule = found
            children: list[Node] = [left]
            while operators.get(self._next) == found:
                children += self._take(), self._expression(rank + 1)
            left = self._chain(rule, children)
        return left

    def _chain(self, rule: str, children: list[Node]) -> Tree:
        return Tree(rule, children)

    def _signed(self) -> Tree:
        """SIGN signed | atom ("^" exponent)*"""
        if self._next in ("+", "-"):
            return Tree("sign", [self._take(), self._signed()])
        children: list[Node] = [self._atom()]
        while self._next == "^":
            children += self._take(), self._exponent()
        return Tree("power", children) if len(children) > 1 else children[0]

    def _exponent(self) -> Tree:
        return Tree("sign", [self._take(), self._exponent()]) if self._next in ("+", "-") else self._atom()

    @abc.abstractmethod
    def _atom(self) -> Tree: ...


class ModGrammar(Grammar):
    """One statement of a .mod file, without its comments and its semicolon."""

    TOKEN = re.compile(
        rf"""\s*(?:(?P<name>{_NAME}(?:\.{_NAME})*)|{_NUMBER}|(?P<string>'[^']*'|"[^"]*")"""
        r"|(?P<tex>\$[^$]*\$)|(?P<symbol>[=!<>]=|.?))"
    )
    OPERATORS = _ranked(expression="== !=", order="<= >= < >", sum="+ -", product="* /")

    def declaration(self) -> Tree:
        """NAME [options] (declared ","?)+, where declared is NAME [TEX] [options]"""
        children = [self._name(), self._options()]
        while self._next or len(children) == 2:
            name, tex = self._name(), self._take() if self._kind == "tex" else None
            children.append(Tree("declared", [name, tex, self._options()]))
            self._skips(",")
        return Tree("declaration", children)

    def command(self) -> Tree:
        """NAME [options] (NAME ","?)*"""
        children = [self._name(), self._options()]
        while self._next:
            children.append(self._name())
            self._skips(",")
        return Tree("command", children)

    def assignment(self) -> Tree:
        """NAME "=" expression"""
        name = self._name()
        self._expect("=")
        return Tree("assignment", [name, self._expression()])

    def equation(self) -> Tree:
        """[tags] expression ["=" expression]; or a local, which is "#" NAME "=" expression"""
        if self._skips("#"):
            return Tree("local", self.assignment().children)
        tags = []
        while self._skips("["):
            tags += self._listed(self._option, "]")
        left, right = self._expression(), self._expression() if self._skips("=") else None
        return Tree("equation", [Tree("tags", tags) if tags else None, left, right])

    def shock(self) -> Tree:
        """A line of a shocks block, as the rule select, stderr, variance, covariance or correlation."""
        if self._skips_keyword("stderr"):
            return Tree("stderr", [self._expression()])
        if not (is_correlation := self._skips_keyword("corr")) and not self._skips_keyword("var"):
            raise UnexpectedError(self._next, self._start)
        names, rule = [self._name()], "variance"
        if not (is_correlation or self._next):
            return Tree("select", names)
        if is_correlation or self._next != "=":
            self._skips(",")
            names, rule = [*names, self._name()], "correlation" if is_correlation else "covariance"
        self._expect("=")
        return Tree(rule, [*names, self._expression()])

    def estimated(self) -> Tree:
        """(NAME | "stderr" NAME | "corr" NAME "," NAME) ("," field)*, where a field is expression?"""
        rule = next(filter(self._skips_keyword, ("stderr", "corr")), "parameter")
        children = [target := Tree(rule, [self._name()])]
        if rule == "corr":
            self._expect(",")
            target.children.append(self._name())
        while self._skips(","):
            children.append(Tree("field", [] if self._next in (",", "") else [self._expression()]))
        return Tree("estimated", children)

    def _skips_keyword(self, word: str) -> bool:
        return self._next.lower() == word and self._skips(self._next)

    def _options(self) -> Tree | None:
        return Tree("options", self._listed(self._option, ")", True)) if self._skips("(") else None

    def _option(self) -> Tree:
        """WORD ("=" value+)?"""
        children = [self._word()]
        if self._skips("="):
            children.append(self._value())
            while self._next not in (",", ")", "]"):
                children.append(self._value())
        return Tree("option", children)

    def _word(self) -> Node:
        if (word := self._take_match(_WORD)) is None:
            raise UnexpectedError(self._next, self._start)
        return word

    def _value(self) -> Node:
        """WORD | STRING | a group of values in brackets"""
        if self._next not in ("(", "["):
            return self._take() if self._kind == "string" else self._word()
        closing, separators = (")", (",", "=", "==")) if self._take() == "(" else ("]", (",",))
        values = []
        while not self._skips(closing):
            if not any(map(self._skips, separators)):
                values.append(self._value())
        return Tree("group", values)

    def _atom(self) -> Tree:
        if self._kind in ("number", "string"):
            return Tree(self._kind, [self._take()])
        if self._kind != "name":
            return self._bracketed()
        if (name := self._take()).lower() == "expectation":
            return Tree("expectation", [name, self._bracketed(), self._bracketed()])
        if self._skips("("):
            return Tree("call", [name, *self._listed(self._expression, ")", True)])
        return Tree("name", [name])

    def _bracketed(self) -> Tree:
        self._expect("(")
        inner = self._expression()
        self._expect(")")
        return inner


class MacroGrammar(Grammar):
    """What follows a directive of the macro language, or stands inside @{...}."""

    TOKEN = re.compile(
        rf'(?:\s|(?://|%).*)*(?:(?P<name>{_NAME})|{_NUMBER}|(?P<string>"[^"]*")|(?P<symbol>[=!<>]=|\|\||&&|.?))'
    )
    OPERATORS = _ranked(
        expression="||",
        both="&&",
        equality="== !=",
        order="<= >= < >",
        member="in",
        range=":",
        union="|",
        common="&",
        sum="+ -",
        product="* /",
    )
    _MOST_OPERANDS: ClassVar = {"member": 2, "range": 3}

    def definition(self) -> Tree:
        """NAME [arguments] ["=" expression]"""
        name = self._name()
        arguments = Tree("arguments", self._listed(self._name, ")")) if self._skips("(") else None
        return Tree("definition", [name, arguments, self._expression() if self._skips("=") else None])

    def loop(self) -> Tree:
        """targets "in" expression ["when" expression]"""
        targets = Tree("targets", self._listed(self._name, ")") if self._skips("(") else [self._name()])
        self._expect("in")
        return Tree(
            "loop", [targets, self._expression(), self._expression() if self._skips("when") else None]
        )

    def _chain(self, rule: str, children: list[Node]) -> Tree:
        """A membership and a range keep only their operands."""
        if (most := self._MOST_OPERANDS.get(rule)) is None:
            return Tree(rule, children)
        if surplus := children[1::2][most - 1 :]:
            raise UnexpectedError(surplus[0], surplus[0].start_pos - self._offset)
        return Tree(rule, children[::2])

    def _signed(self) -> Tree:
        if self._next == "!":
            return Tree("sign", [self._take(), self._signed()])
        if cast := self._take_match(_CAST):
            return Tree("cast", [cast, self._signed()])
        return super()._signed()

    def _atom(self) -> Tree:
        atom = self._unindexed()
        while self._skips("["):
            atom = Tree("index", [atom, *self._listed(self._expression, "]")])
        return atom

    def _unindexed(self) -> Tree:
        if self._kind in ("number", "string"):
            return Tree(self._kind, [self._take()])
        if self._skips("["):
            return self._array()
        if self._skips("("):
            items = self._listed(self._expression, ")")
            return Tree("tuple", items) if len(items) > 1 else items[0]
        name = self._name()
        if self._skips("("):
            return Tree("call", [name, *self._listed(self._expression, ")")])
        return Tree("name", [name])

    def _array(self) -> Tree:
        """After its bracket: a list of expressions, or one with "for" loop, or one with "when" expression."""
        if self._skips("]"):
            return Tree("array", [])
        first = self._expression()
        if self._skips(","):
            return Tree("array", [first, *self._listed(self._expression, "]")])
        if self._skips("for"):
            array = Tree("comprehension", [first, self.loop()])
        else:
            array = (
                Tree("filter", [first, self._expression()]) if self._skips("when") else Tree("array", [first])
            )
        self._expect("]")
        return array
