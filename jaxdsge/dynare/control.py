"""MATLAB's branches and loops, which in a .mod file may hold Dynare's statements."""

import abc
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxdsge.dynare.source import Source
from jaxdsge.dynare.statements import Statement
from jaxdsge.dynare.workspace import Workspace
from jaxdsge.matlab import MatlabError, UnsupportedError, truth

MAX_DEPTH = 50
MAX_TURNS = 10_000  # statements run inside loops that the interpreter cannot run whole

_OPENING = ("if", "for", "parfor", "while", "switch", "try", "function")
_DIVIDING = ("elseif", "else", "case", "otherwise", "catch")
_CLOSING = re.compile(r"end(if|for|while|switch|function|_try_catch)?")
_JUMPS = ("break", "continue", "return")
_SOLVES = re.compile(
    r"(?:[^=()]*=\s*)?(stoch_simul|(dynare_)?estimation|method_of_moments|simul|extended_path|occbin_solver|perfect_\w+_solver)\b"
    r"\s*(?![\s=])"
)
_ONLY_SHOWING = ("matlab", "rplot", "dynasave", "dynatype")
_LOOP = re.compile(r"\s*(?:\(\s*(\w+)\s*=(.*)\)|(\w+)\s*=(.*))", re.DOTALL)


class Branch(NamedTuple):
    head: Statement
    body: list["Statement | Block"]


class Block(NamedTuple):
    """From `if`, `for` or the like to `end`, which is the head of the last branch."""

    branches: list[Branch]


def _word(statement: Statement) -> str:
    return statement.word if statement.kind == "matlab" else ""


def nested(source: Source, statements: Sequence[Statement]) -> list[Statement | Block]:
    top: list[Statement | Block] = []
    opened: list[Block] = []
    pending = list(reversed(statements))
    while pending:
        statement = pending.pop()
        word, body = _word(statement), opened[-1].branches[-1].body if opened else top
        if word in ("else", "otherwise", "try") and (rest := statement.part(len(word))).text:
            pending.append(rest)
            statement = statement.part(0, len(word))
        if word in _OPENING:
            if len(opened) == MAX_DEPTH:
                raise source.error(
                    statement.start, f"MATLAB blocks are nested over {MAX_DEPTH} deep, the limit."
                )
            opened.append(Block([Branch(statement, [])]))
            body.append(opened[-1])
        elif opened and word in _DIVIDING:
            opened[-1].branches.append(Branch(statement, []))
        elif opened and _CLOSING.fullmatch(word):
            opened.pop().branches.append(Branch(statement, []))
        else:
            body.append(statement)
    return top


def flattened(items: Sequence[Statement | Block]) -> Iterator[Statement]:
    for item in items:
        if isinstance(item, Statement):
            yield item
            continue
        for head, body in item.branches:
            yield head
            yield from flattened(body)


def _joined(statements: Sequence[Statement]) -> Statement:
    """One text in which every statement keeps its position."""
    ends = [following.start for following in statements[1:]] + [0]
    lines = (
        f"{statement.text}\n".ljust(end - statement.start)
        for statement, end in zip(statements, ends, strict=True)
    )
    return Statement("matlab", "".join(lines), statements[0].start)


def _last_that_matters(items: Sequence[Statement | Block]) -> float:
    """Where the last of Dynare's statements stands, or the end of its block. A file that computes nothing is
    its model as the last line leaves it."""
    groups = [list(flattened([item])) for item in items]
    solving = [group for group in groups if any(_SOLVES.match(statement.text) for statement in group)]
    others = [group for group in groups if any(s.kind not in _ONLY_SHOWING for s in group)]
    return max(group[-1].start for group in solving + others) if solving else math.inf


def _jumps_out(block: Block) -> bool:
    """Whether it holds a break or continue of a loop around it."""
    return block.branches[0].head.word not in ("for", "parfor", "while") and any(
        _jumps_out(item) if isinstance(item, Block) else _word(item) in ("break", "continue")
        for _, body in block.branches
        for item in body
    )


class JumpError(Exception):
    """Carries break, continue or return to what it leaves."""


class Control(abc.ABC):
    """Decides which statements run. What each then does is left to a subclass."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.follows_matlab = True
        self.done: set[int] = set()  # where the statements that were carried out start
        self._turns = self._loops = self._tries = 0
        workspace.last_that_matters = _last_that_matters(nested(workspace.file.source, workspace.file.to_run))

    @abc.abstractmethod
    def obey(self, statement: Statement) -> None:
        """Carry out one of Dynare's statements."""

    @abc.abstractmethod
    def doubt(self, statement: Statement, error: MatlabError) -> None:
        """Take in one of Dynare's statements that may or may not run, because of `error`."""

    def run(self, items: Sequence[Statement | Block]) -> None:
        for item in items:
            self._turns += bool(self._loops)
            if isinstance(item, Statement) and item.kind != "matlab":
                self.obey(item)
            elif not self.follows_matlab:
                for statement in flattened([item]):
                    self.workspace.forget(statement, "It is set after the calibration is complete.")
            elif isinstance(item, Statement):
                self._matlab(item)
            elif not self._runs_whole(item):
                self._block(item)

    def _matlab(self, statement: Statement) -> None:
        if statement.word in _JUMPS and (self._loops or statement.word == "return"):
            raise JumpError(statement.word)
        try:
            if self.workspace.run(statement):
                self.done.add(statement.start)
        except MatlabError as error:
            if self._tries:
                raise
            self.workspace.give_up(statement, error)

    def _runs_whole(self, block: Block) -> bool:
        """Most blocks are plain MATLAB. If one fails, it is undone and run statement by statement."""
        statements = list(flattened([block]))
        leaving = _JUMPS if self._loops else ("return",)
        if any(statement.kind != "matlab" or statement.word in leaving for statement in statements):
            return False
        if ran := self.workspace.attempt(_joined(statements)):
            self.done.update(statement.start for statement in statements)
        return ran

    def _block(self, block: Block) -> None:
        word = block.branches[0].head.word
        try:
            if word in ("if", "switch"):
                self._choose(block)
            elif word == "try":
                self._try(block)
            else:
                self._loop(*block.branches[0])
            self.done.update(head.start for head, _ in block.branches)
        except MatlabError as error:
            if self._tries or (self._loops and _jumps_out(block)):  # then the whole loop is in doubt
                raise
            for statement in flattened([block]):
                if statement.kind == "matlab":
                    self.workspace.give_up(statement, error, in_doubt=True)
                else:
                    self.doubt(statement, error)

    def _choose(self, block: Block) -> None:
        subject = block.branches[0].head.part(len("switch"))
        for head, body in block.branches:
            test = head.part(len(head.word))
            if head.word == "case":
                holds = self.workspace.matches(subject, test)
            elif head.word in ("if", "elseif"):
                holds = bool(truth(self.workspace.evaluate_matlab(test)))
            else:
                holds = head.word in ("else", "otherwise")
            if holds:
                return self.run(body)

    def _try(self, block: Block) -> None:
        try:
            self._tries += 1
            try:
                self.run(block.branches[0].body)
            finally:
                self._tries -= 1
        except UnsupportedError:
            raise  # MATLAB may or may not have failed here
        except MatlabError:
            self.run([item for _, body in block.branches[1:] for item in body])

    def _loop(self, head: Statement, body: Sequence[Statement | Block]) -> None:
        self._loops += 1
        try:
            for _ in self._turns_of(head):
                self._turns += 1
                if self._turns > MAX_TURNS:
                    raise self.workspace.failure(head, f"Loops run over {MAX_TURNS:,} statements, the limit.")
                try:
                    self.run(body)
                except JumpError as jump:
                    if jump.args[0] == "return":
                        raise
                    if jump.args[0] == "break":
                        break
        finally:
            self._loops -= 1

    def _turns_of(self, head: Statement) -> Iterator[None]:
        if head.word == "while":
            while truth(self.workspace.evaluate_matlab(head.part(len("while")))):
                yield None
        elif head.word != "function" and (match := _LOOP.fullmatch(head.text, len(head.word))):
            group = 1 if match[1] else 3
            yield from self.workspace.each_column(match[group], head.part(*match.span(group + 1)))
        else:
            raise self.workspace.failure(head, "This cannot be run in a .mod file.")
