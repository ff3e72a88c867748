"""From text to a syntax tree, by recursive descent.

There is no separate lexer, since what a quote, a blank or `end` means depends on where it stands.
"""

import contextlib
import re
from collections.abc import Iterator

import numpy as np

from jaxdsge.matlab import tree
from jaxdsge.matlab.errors import MAX_NESTING, Code, MatlabError, UnsupportedError, check_size
from jaxdsge.matlab.tree import Node
from jaxdsge.matlab.values import Quoted, chars, scalar

_ENDS = {"end", "endif", "endfor", "endparfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}
_CLOSERS = _ENDS | {"else", "elseif", "case", "otherwise", "catch", "function"}
_REFUSED = {"classdef", "spmd", "unwind_protect"}
KEYWORDS = (
    _CLOSERS
    | _REFUSED
    | set("if for parfor while switch try global persistent break continue return".split())
)
_PRECEDENCE = {
    symbol: level
    for level, symbols in enumerate(
        ["||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", r"* / \ .* ./ .\ "]
    )
    for symbol in symbols.split()
}

_BLANK = re.compile(r"(?:[ \t\r\f\xa0]++|\.\.\.[^\n]*+\n?(?:[ \t]*+%[^\n]*+\n)*+|[%#][^\n]*+)*+")
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/\\^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_OPERATOR = re.compile(r"\|\||&&|[=~!<>]=|\.[*/\\]|[-+*/\\](?!=)|[|&<>:]")
_POWER = re.compile(r"\.?[\^']")
_EQUALS = re.compile(r"[-+*/]?=(?!=)")
COMMAND = re.compile(r"[ \t]++(?![=({,;%#\r\n]|\.\.\.|[-+*/]=|(?:\.?[-+*/\\^]|[<>~!=&|:]{1,2})[ \t]|\Z)")
_WORD = re.compile(r"""(?:'[^'\n]*+'|"[^"\n]*+"|[^\s,;%'"])++""")
_ARGUMENTS_BLOCK = re.compile(r"arguments[ \t]*\n")
_CATCH_NAME = re.compile(r"[ \t]+([A-Za-z]\w*)(?=[ \t\r]*(?:[\n%]|\Z))")
_LONE_COLON = re.compile(r":(?=\s*[,)}])")
_NAMED_ARGUMENT = re.compile(r"[A-Za-z]\w*+ *=(?!=)")
_DISCARD = re.compile(r"~(?=\s*[,\]])")
_PLAIN_MATRIX = re.compile(r"\[((?:[-+0-9.,;eE\s]++|NaN|nan|Inf|inf|[%#][^\n]*+)*+)\]")
_BLOCK_COMMENT = re.compile(r"^[ \t]*+[%#]([{}])[ \t\r]*+$", re.MULTILINE)


def parse_program(code: Code) -> tree.Program:
    return _Parser(code).program()


def parse_expression(code: Code) -> Node:
    parser = _Parser(code)
    node = parser.expression()
    while parser.take(";") or parser.take("\n"):
        pass
    if parser.peek():
        raise parser.error("The expression should end here.")
    return node


def without_block_comments(text: str) -> str:
    """Blanks take their place, so that offsets hold."""
    pieces, depth, done = [], 0, 0
    for mark in _BLOCK_COMMENT.finditer(text):
        if mark[1] == "{" and not depth:
            pieces.append(text[done : mark.start()])
            done = mark.start()
        if mark[1] == "}" and depth == 1:
            pieces.append(" " * (mark.end() - done))
            done = mark.end()
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
    return "".join(pieces) + ("" if depth else text[done:])


def _plain_numbers(body: str) -> np.ndarray | None:
    """A matrix of nothing but numbers, which is most of a data file, read without a tree."""
    body = re.sub(r"\.\.\.[^\n]*+\n(?:[ \t]*+%[^\n]*+\n)*+|[%#][^\n]*+", " ", body).replace(",", " ")
    rows = [cells for row in body.replace(";", "\n").split("\n") if (cells := row.split())]
    try:
        return np.array(rows, float) if rows else np.zeros((0, 0))
    except ValueError:  # arithmetic or ragged rows, which the general path takes
        return None


class _Parser:
    def __init__(self, code: Code) -> None:
        self.code, self.text = code, without_block_comments(code.text)
        self.at = 0
        self.token_end = 0  # where the blanks before `at` began
        self.brackets: list[str] = []  # those that are open; "[" where blanks separate elements

    def error(self, message: str, at: int | None = None) -> MatlabError:
        return self.code.place(UnsupportedError(message), self.at if at is None else at)

    def peek(self) -> str:
        """The next character after blanks and comments; "" at the end."""
        while blank := _BLANK.match(self.text, self.at):
            self.at = blank.end()
            if self.brackets[-1:] != ["("] or not self.text.startswith("\n", self.at):
                break
            self.at += 1
        return self.text[self.at : self.at + 1]

    def advance(self, characters: int) -> None:
        self.at = self.token_end = self.at + characters

    def look(self, pattern: re.Pattern[str]) -> str:
        self.peek()
        return match[0] if (match := pattern.match(self.text, self.at)) else ""

    def read(self, pattern: re.Pattern[str]) -> str:
        if token := self.look(pattern):
            self.advance(len(token))
        return token

    def take(self, character: str) -> bool:
        if found := self.peek() == character:
            self.advance(1)
        return found

    def expect(self, character: str) -> None:
        if not self.take(character):
            raise self.error(f"Expected {character} here.")

    def name(self) -> str:
        if self.look(_NAME) in {"", *KEYWORDS}:
            raise self.error("Expected a name here.")
        return self.read(_NAME)

    def starts_element(self) -> bool:
        """Whether a blank inside [ ] or { } comes before the next character."""
        self.peek()
        return self.brackets[-1:] == ["["] and self.at > self.token_end

    @contextlib.contextmanager
    def inside(self, bracket: str) -> Iterator[None]:
        if len(self.brackets) >= MAX_NESTING:
            raise self.error(f"Brackets and blocks are nested over {MAX_NESTING} deep, the limit.")
        self.brackets.append(bracket)
        yield
        self.brackets.pop()

    # Statements

    def program(self) -> tree.Program:
        statements, functions = self.block(), {}
        while self.look(_NAME) == "function":
            function = self.function()
            functions[function.name] = function
            statements += self.block()
        if self.peek():
            raise self.error(f"This {self.look(_NAME)} belongs to no block. Nested functions are not run.")
        return tree.Program(self.code, statements, functions)

    def function(self) -> tree.Function:
        at = self.at
        self.read(_NAME)
        outputs = self.names("]") if self.take("[") else [self.name()]
        if self.take("="):
            name = self.name()
        elif len(outputs) == 1:
            name = outputs.pop()
        else:
            raise self.error("Expected = here.")
        inputs = self.names(")") if self.take("(") else []
        body = self.block()
        if self.look(_NAME) in _ENDS:
            self.read(_NAME)
        return tree.Function(at, name, inputs, outputs, body)

    def names(self, closer: str) -> list[str]:
        names = []
        with self.inside("("):
            while not self.take(closer):
                names.append("~" if self.take("~") else self.name())
                self.take(",")
        return names

    def block(self) -> list[Node]:
        statements: list[Node] = []
        with self.inside("block"):
            while self.peek() and self.look(_NAME) not in _CLOSERS:
                if not (self.take("\n") or self.take(";") or self.take(",")):
                    statements.append(self.statement())
        return statements

    def statement(self) -> Node:
        word, at = self.look(_NAME), self.at
        if word in KEYWORDS or _ARGUMENTS_BLOCK.match(self.text, at):
            self.read(_NAME)
            return self.keyword_statement(word, at)
        if word and COMMAND.match(self.text, at + len(word)):
            self.read(_NAME)
            node: Node = tree.Reference(at, word, [tree.Subscript("(", at, list(self.words()))])
        else:
            node = self.expression()
            if equals := self.read(_EQUALS):
                value = self.expression()
                if equals != "=":
                    value = tree.Chain(at, node, [(equals[0], at, value)])
                node = tree.Assignment(at, self.targets(node), value)
        if self.peek() not in ("", "\n", ";", ",") and self.look(_NAME) not in _CLOSERS:
            raise self.error("The statement should end here, or this is MATLAB outside the subset.")
        return node

    def words(self) -> Iterator[Node]:
        """The arguments of a command, as in `load data.mat`."""
        while word := self.read(_WORD):
            yield tree.Constant(self.at - len(word), chars(re.sub("['\"]", "", word)))

    def targets(self, node: Node) -> list[tree.Reference | tree.Discard]:
        listed = node.rows[0] if isinstance(node, tree.Matrix) and len(node.rows) == 1 else [node]
        targets = [target for target in listed if isinstance(target, tree.Reference | tree.Discard)]
        if len(targets) != len(listed):
            raise self.error("Only a variable, or a part of one, can be assigned to.", node.at)
        return targets

    def keyword(self, word: str) -> bool:
        return self.look(_NAME) == word and bool(self.read(_NAME))

    def keyword_statement(self, word: str, at: int) -> Node:
        node: Node
        match word:
            case "break" | "continue" | "return":
                return tree.Jump(at, word)
            case "global" | "persistent":
                names = list(iter(lambda: self.read(_NAME), ""))
                return tree.Global(at, names) if word == "global" else tree.Persistent(at, names)
            case "if":
                branches = [(self.expression(), self.block())]
                while self.keyword("elseif"):
                    branches.append((self.expression(), self.block()))
                node = tree.If(at, branches, self.block() if self.keyword("else") else [])
            case "switch":
                subject, cases = self.expression(), []
                if stray := self.block():
                    raise self.error("Expected case here.", stray[0].at)
                while self.keyword("case"):
                    cases.append((self.expression(), self.block()))
                node = tree.Switch(at, subject, cases, self.block() if self.keyword("otherwise") else [])
            case "for" | "parfor":
                bracketed, name = self.take("("), self.name()
                self.expect("=")
                values = self.expression()
                if bracketed:
                    self.expect(")")
                node = tree.For(at, name, values, self.block())
            case "while":
                node = tree.While(at, self.expression(), self.block())
            case "try":
                body = self.block()
                named = _CATCH_NAME.match(self.text, self.at) if self.keyword("catch") else None
                node = tree.Try(at, body, self.read(_NAME) if named else None, self.block())
            case _:
                raise self.error(f"{word} is outside the subset of MATLAB that jaxdsge runs.", at)
        if self.read(_NAME) not in _ENDS:
            raise self.error(f"This {word} has no end.", at)
        return node

    # Expressions

    def operator(self) -> str:
        symbol = self.look(_OPERATOR)
        is_sign = symbol in ("+", "-") and not self.text[self.at + 1 : self.at + 2].isspace()
        return "" if is_sign and self.starts_element() else symbol

    def expression(self, least: int = 0) -> Node:
        node = self.signed()
        while (level := _PRECEDENCE.get(self.operator(), -1)) >= least:
            links = []
            while _PRECEDENCE.get(self.operator()) == level:
                at, symbol = self.at, self.read(_OPERATOR)
                links.append((symbol.replace("!", "~"), at, self.expression(level + 1)))
            if level != _PRECEDENCE[":"]:
                node = tree.Chain(node.at, node, links)
            elif len(links) <= 2:
                node = tree.Range(node.at, [node, *(operand for _, _, operand in links)])
            else:
                raise self.error("A range has at most three parts.", links[2][1])
        return node

    def signed(self, is_exponent: bool = False) -> Node:
        """A sign binds less tightly than a power, except in the exponent: -2^-2 is -(2^(-2))."""
        if (symbol := self.peek()) in ("-", "+", "~", "!") and not self.look(_DISCARD):
            at = self.at
            self.advance(1)
            with self.inside(self.brackets[-1] if self.brackets else "block"):
                return tree.Unary(at, symbol.replace("!", "~"), self.signed(is_exponent))
        node = self.operand()
        links: list[tuple[str, int, Node]] = []
        while not is_exponent and (symbol := self.look(_POWER)):
            if symbol == "'" and self.starts_element():
                break
            at = self.at
            self.advance(len(symbol))
            links.append(("'", at, node) if "'" in symbol else (symbol, at, self.signed(is_exponent=True)))
        return tree.Chain(node.at, node, links) if links else node

    def operand(self) -> Node:
        first, at = self.peek(), self.at
        if number := self.read(_NUMBER):
            if self.text[self.at : self.at + 1] in ("i", "j"):
                raise self.error("Complex numbers are outside the subset of MATLAB that jaxdsge runs.", at)
            return tree.Constant(at, scalar(float(number.lower().replace("d", "e"))))
        if quoted := self.read(_STRING):
            text = quoted[1:-1].replace(first * 2, first)
            return tree.Constant(at, Quoted(text) if first == '"' else chars(text))
        if self.read(_DISCARD):
            return tree.Discard(at)
        if self.take("@"):
            if self.take("("):
                inputs = self.names(")")
                with self.inside(self.brackets[-1] if self.brackets else "block"):
                    return tree.Anonymous(at, inputs, self.expression())
            return tree.NamedHandle(at, self.name())
        if "(" in self.brackets and self.keyword("end"):
            return tree.End(at)
        if self.look(_NAME) not in {"", *KEYWORDS}:
            return tree.Reference(at, self.name(), self.steps())
        if first in ("[", "{"):
            node = self.matrix()
        elif self.take("("):
            with self.inside("("):
                node = self.expression()
                self.expect(")")
        else:
            raise self.error("This quote is not closed." if first in ("'", '"') else "Expected a value here.")
        return tree.Indexed(at, node, steps) if (steps := self.steps()) else node

    def steps(self) -> list[tree.Subscript]:
        steps: list[tree.Subscript] = []
        while not self.starts_element():
            at = self.at
            if self.take("("):
                steps.append(tree.Subscript("(", at, self.arguments(")")))
            elif self.take("{"):
                steps.append(tree.Subscript("{", at, self.arguments("}")))
            elif self.text.startswith(".(", at):
                self.advance(2)
                steps.append(tree.Subscript(".", at, self.arguments(")")))
            elif self.peek() == "." and _NAME.match(self.text, at + 1):
                self.advance(1)
                steps.append(tree.Subscript(".", at, [tree.Constant(at, chars(self.read(_NAME)))]))
            else:
                break
        return steps

    def arguments(self, closer: str) -> list[Node]:
        arguments: list[Node] = []
        with self.inside("("):
            while not self.take(closer):
                if arguments and not self.take(","):
                    raise self.error(f"Expected a comma or {closer} here.")
                if named := self.read(_NAMED_ARGUMENT):
                    arguments.append(tree.Constant(self.at, chars(named.rstrip("= "))))
                is_colon = self.read(_LONE_COLON)
                arguments.append(tree.Constant(self.at - 1, chars(":")) if is_colon else self.expression())
        return arguments

    def matrix(self) -> Node:
        at, closer = self.at, "]" if self.peek() == "[" else "}"
        plain = _PLAIN_MATRIX.match(self.text, at)
        if plain and (numbers := _plain_numbers(plain[1])) is not None:
            try:
                check_size(*numbers.shape)
            except MatlabError as error:
                raise self.code.place(error, at) from None
            self.advance(plain.end() - at)
            return tree.Constant(at, numbers)
        self.advance(1)
        rows: list[list[Node]] = [[]]
        with self.inside("["):
            while not self.take(closer):
                if not self.peek():
                    raise self.error("This bracket is not closed.", at)
                if self.take(";") or self.take("\n"):
                    rows.append([])
                elif not self.take(","):
                    rows[-1].append(self.expression())
                    if not self.starts_element() and self.peek() not in ("", ",", ";", "\n", closer):
                        raise self.error(f"Expected a comma or {closer} here.")
        return tree.Matrix(at, [row for row in rows if row], closer == "}")
