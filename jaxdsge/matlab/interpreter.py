"""Runs syntax trees in workspaces."""

import contextlib
import dataclasses
import functools
import math
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxdsge.arrays import Array
from jaxdsge.errors import JaxdsgeError
from jaxdsge.matlab import arithmetic, indexing, tree
from jaxdsge.matlab.arithmetic import both, either, truth
from jaxdsge.matlab.branches import Branches, Condition
from jaxdsge.matlab.effects import RUNS_CODE, effects_of, persistent_key
from jaxdsge.matlab.errors import MAX_CALL_DEPTH, MAX_STEPS, Code, Locate, MatlabError, UnsupportedError
from jaxdsge.matlab.folder import Folder
from jaxdsge.matlab.library import BUILTINS, DISPLAY_ONLY, SOLVERS, Call
from jaxdsge.matlab.library.arguments import keeps_quotes, prepared
from jaxdsge.matlab.parser import parse_expression, parse_program
from jaxdsge.matlab.sketch import call_at
from jaxdsge.matlab.tree import Node
from jaxdsge.matlab.values import (
    EMPTY,
    Cell,
    Handle,
    PartialStruct,
    Quoted,
    Unknown,
    Value,
    cell_row,
    chars,
    from_python,
    is_text,
    is_traced,
    objects,
    scalar,
    shape_of,
    to_number,
    to_text,
    usable,
)

_TRACED_STEPS = 20  # what one traced element counts for, being that much slower
_FILE_STEPS = 20  # and one parse or look at the disk
_NOT_DRAWN = Unknown("This comes from printing or plotting, which is not carried out.")


@dataclasses.dataclass
class Frame:
    """The workspace of one call."""

    program: tree.Program
    variables: dict[str, Value] = dataclasses.field(default_factory=dict)
    global_names: set[str] = dataclasses.field(default_factory=set)
    persistent: dict[str, str] = dataclasses.field(default_factory=dict)  # the global that keeps each
    counts: dict[str, int] = dataclasses.field(default_factory=dict)  # nargin and nargout
    early_returns: list["_State"] = dataclasses.field(default_factory=list)  # those on traced conditions


class _State(NamedTuple):
    path: Condition
    variables: dict[str, Value]
    globals: dict[str, Value]


class _JumpError(Exception):
    """Carries break, continue or return to the loop or the function that it leaves."""

    def __init__(self, word: str) -> None:
        self.word = word


class Interpreter:
    """A MATLAB session. `matlab[name]` reads and writes its workspace.

    Args:
        folder: where other .m files and data are found. Nothing else is read.
        functions: the caller's own, which come before all others. Each takes MATLAB values and returns
            None, a value (as `from_python` takes it) or a tuple of them, and may raise `MatlabError`.
        complex_as_nan: make the log or root of a negative number NaN, which is otherwise refused.
        max_steps: the limit for each of `run`, `evaluate`, `run_file` and `call`.

    `failed` says, as a traced value, whether an error was met in a branch on a traced condition.
    """

    def __init__(
        self,
        folder: Folder | str | os.PathLike[str],
        functions: Mapping[str, Callable[..., object]] | None = None,
        *,
        complex_as_nan: bool = False,
        max_steps: int = MAX_STEPS,
    ) -> None:
        self.folder = folder if isinstance(folder, Folder) else Folder(folder)
        self.functions = dict(functions or {})
        self.setters: set[str] = set()  # the functions that change something of the caller's
        self.is_hosts: Callable[[str], bool] = lambda _: False  # its harmless functions and its results
        self.complex_as_nan, self.max_steps = complex_as_nan, max_steps
        self.globals: dict[str, Value] = {}
        self.frames = [Frame(tree.Program(Code(""), [], {}))]
        self.lost: str | None = None  # why variables that nobody can name may be missing
        self.failed: Condition = False
        self.path: Condition = True  # under which the code now being run is reached
        self.branches = Branches()
        self._steps = self._depth = self._open_tries = 0
        self._ends: list[int] = []  # what `end` stands for in each open index

    # The workspace

    def _holder(self, name: str) -> dict[str, Value]:
        return self.globals if name in self.frames[-1].global_names else self.frames[-1].variables

    def __contains__(self, name: str) -> bool:
        return name in self._holder(name)

    def __getitem__(self, name: str) -> Value:
        return self._holder(name)[name]

    def __setitem__(self, name: str, value: object) -> None:
        self.assign(name, from_python(value))

    def assign(self, name: str, value: Value) -> None:
        self._holder(name)[name] = value

    @property
    def variables(self) -> dict[str, Value]:
        """A copy of the workspace, with the globals that it has declared."""
        frame = self.frames[-1]
        return frame.variables | {name: self.globals[name] for name in frame.global_names & set(self.globals)}

    def declare_global(self, *names: str) -> None:
        frame = self.frames[-1]
        for name in names:
            self.globals.setdefault(name, frame.variables.pop(name, EMPTY))
            frame.global_names.add(name)

    # Running

    def run(self, text: str, locate: Locate | None = None) -> None:
        """Run statements. `locate(offset, message)` words an error at that offset of `text`."""
        with self._entered():
            self.run_script(parse_program(Code(text, locate=locate)))

    def evaluate(self, text: str, locate: Locate | None = None) -> Value:
        """The value of one expression."""
        code = Code(text, locate=locate)
        with self._entered(), self._in_text(tree.Program(code, [], {})):
            return self._value(parse_expression(code))

    def run_file(self, name: str | os.PathLike[str]) -> None:
        """Run a script of the project, in its own folder."""
        path = self.folder.require(os.fspath(name).removesuffix(".m"), (".m", ""))
        with self._entered(), self.folder.changed_to(path.parent):
            self.run_script(self.folder.program(path))

    def run_leniently(self, code: Code) -> None:
        """Run a script, going on past a statement outside the subset if all that it can change is known.

        Those variables become `Unknown`, so that tests and tables after the data do not stand in their way.
        """

        def changes_nothing(node: Node) -> bool:
            if not isinstance(node, tree.Reference):
                return isinstance(node, tree.Assignment)
            handle = self.find_function(node.name)
            return (
                handle.call is _display
                if handle
                else bool(node.steps) and node.name not in ("cd", "chdir", "source")
            )

        with self._entered(), self._in_text(program := parse_program(code)):
            ends = [*(statement.at for statement in program.statements[1:]), len(code.text)]
            for statement, end in zip(program.statements, ends, strict=False):
                try:
                    self._block([statement])
                except _JumpError:
                    break
                except UnsupportedError as error:
                    if self._steps > self.max_steps or not all(
                        map(changes_nothing, tree.simple_statements([statement]))
                    ):
                        raise
                    self.spend(_FILE_STEPS + len(code.text) // 1000)
                    reason = error.reason if error.reason.count("\n") else str(error)
                    self.globals = dict.fromkeys(self.globals, Unknown(reason))
                    effects = effects_of(code.text[statement.at : end], self)
                    effects.with_unseen_assignments().forget(self, reason)
                    for name in tree.assigned_in([statement]):
                        self.assign(name, Unknown(reason))

    def call(self, name: str, *arguments: object, outputs: int = 1) -> list[Value]:
        """The first `outputs` results of a function."""
        with self._entered():
            results = self.function(name).call([from_python(argument) for argument in arguments], outputs)
            return _first(results, outputs)

    @contextlib.contextmanager
    def _entered(self) -> Iterator[None]:
        if not self._depth:
            self._steps = 0
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # the mean of nothing is NaN, silently
                yield
        except RecursionError:
            raise UnsupportedError("The MATLAB code or its values are nested too deeply.") from None

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > self.max_steps:
            raise UnsupportedError(
                f"The MATLAB code is still running after {self.max_steps:,} steps, the limit. "
                "Look for a loop that does not end, or save its results to a .mat file."
            )

    @contextlib.contextmanager
    def repeating(self) -> Iterator[None]:
        """Code that has run once, and is run again in just the same way, is not paid for again."""
        spent = self._steps
        yield
        self._steps = spent

    def _paid(self, value: Value) -> Value:
        size = math.prod(shape_of(value))
        if is_traced(value):
            self.spend(_TRACED_STEPS if size == 1 else size)
        else:
            self.spend(size // (5 if isinstance(value, Cell) or is_text(value) else 50))
        return value

    @contextlib.contextmanager
    def _in_frame(self, frame: Frame) -> Iterator[None]:
        if self._depth >= MAX_CALL_DEPTH:
            raise UnsupportedError(f"Calls are nested over {MAX_CALL_DEPTH} deep, the limit.")
        self.frames.append(frame)
        self._depth += 1
        ends, self._ends = self._ends, []
        try:
            yield
        finally:
            self.frames.pop()
            self._depth, self._ends = self._depth - 1, ends

    @contextlib.contextmanager
    def _in_text(self, program: tree.Program) -> Iterator[None]:
        """Other code in the same workspace, as a script or `eval` has it."""
        frame = self.frames[-1]
        outer = frame.program
        self.frames.pop()
        frame.program = program._replace(functions=outer.functions | program.functions)
        try:
            with self._in_frame(frame):
                yield
        finally:
            frame.program = outer
            self.frames.append(frame)

    def run_script(self, program: tree.Program) -> None:
        with self._in_text(program):
            self._run_to_return(program.statements)

    def run_text(self, text: str, outputs: int) -> list[Value]:
        """What `eval` does. An error shows the text, and is then placed at the `eval`."""
        self.spend(_FILE_STEPS + len(text))
        try:
            code, parsed = (_kept_text if len(text) < 1000 else _parsed_text)(text, outputs > 0)
            with self._in_text(tree.Program(code, [], {})):
                if outputs:
                    return self._values(parsed[0], outputs)
                self._block(parsed)
                return []
        except MatlabError as error:
            raise type(error)(str(error)) from None

    # Functions

    def find_function(self, name: str) -> Handle | None:
        program = self.frames[-1].program
        if name in self.functions:
            return Handle(functools.partial(self._call_python, name, self.functions[name]))
        if name in program.functions:
            return Handle(functools.partial(self._call_function, program, program.functions[name]))
        # A project's own copy of a solver gives way to ours, through which derivatives pass.
        path = None if name in SOLVERS or not name.isidentifier() else self.folder.find(name, (".m",))
        if path and (path.stem == name or not (name in BUILTINS or name in DISPLAY_ONLY)):
            return Handle(functools.partial(self._call_file, self.folder.program(path)))
        if name in BUILTINS:
            return Handle(functools.partial(self._call_builtin, name))
        return Handle(_display) if name in DISPLAY_ONLY else None

    def function(self, name: str) -> Handle:
        if handle := self.find_function(name):
            return handle
        raise UnsupportedError(
            f"{name} is not a variable, a .m file in the project's folder, or one of the MATLAB functions "
            "that jaxdsge has."
        )

    def handle(self, function: Value) -> Handle:
        """A function that is passed by handle or by name."""
        return function if isinstance(function, Handle) else self.function(to_text(function))

    def fail_if(self, condition: Condition) -> None:
        self.failed = either(self.failed, both(self.path, condition))

    @contextlib.contextmanager
    def without_effects(self) -> Iterator[None]:
        """For a trial call inside a solver's loop, from which no traced value may escape."""
        outer = self.globals, self.failed, self.path, [frame.variables for frame in self.frames]
        self.globals, self.failed, self.path = dict(self.globals), False, True
        complex_as_nan, self.complex_as_nan = self.complex_as_nan, True
        for frame in self.frames:
            frame.variables = dict(frame.variables)
        try:
            yield
        finally:
            self.globals, self.failed, self.path, workspaces = outer
            self.complex_as_nan = complex_as_nan
            for frame, variables in zip(self.frames, workspaces, strict=True):
                frame.variables = variables

    def _call_builtin(self, name: str, arguments: Sequence[Value], outputs: int) -> list[Value]:
        function, takes_call = BUILTINS[name]
        bound = functools.partial(function, Call(self, outputs)) if takes_call else function
        self.spend(sum(math.prod(shape_of(argument)) for argument in arguments) // 50)
        try:
            results = self._call_python(name, bound, prepared(name, arguments), outputs)
            if keeps_quotes(name, arguments):
                return [Quoted(to_text(result)) for result in results]
            return results
        except MatlabError:
            raise
        except JaxdsgeError as error:
            raise UnsupportedError(str(error)) from None
        except (TypeError, ValueError, LookupError, ArithmeticError, AttributeError) as error:
            raise UnsupportedError(f"jaxdsge's {name} does not take these arguments.") from error

    def _call_python(
        self, name: str, function: Callable[..., object], arguments: Sequence[Value], outputs: int
    ) -> list[Value]:
        result = function(*arguments)
        results = () if result is None else result if isinstance(result, tuple) else (result,)
        lacking = Unknown(f"jaxdsge's {name} has only {len(results)} output(s).")
        results += (lacking,) * (outputs - len(results))
        is_ours = name not in self.functions  # our structs need no conversion, which would visit all of them
        results = results[: max(outputs, 1)]
        return [self._paid(r if is_ours and isinstance(r, dict) else from_python(r)) for r in results]

    def _call_file(self, program: tree.Program, arguments: Sequence[Value], outputs: int) -> list[Value]:
        if program.main:
            return self._call_function(program, program.main, arguments, outputs)
        if arguments or outputs:
            raise MatlabError(f"{program.code.name} is a script, so it has no arguments and no value.")
        self.run_script(program)
        return []

    def _call_function(
        self, program: tree.Program, function: tree.Function, arguments: Sequence[Value], outputs: int
    ) -> list[Value]:
        variables = _bound(function.name, function.inputs, arguments)
        frame = Frame(program, variables, counts={"nargin": len(arguments), "nargout": outputs})
        with self._in_frame(frame):
            self._run_to_return(function.body)
            variables = self.variables
        self.globals |= {key: variables.get(name, EMPTY) for name, key in frame.persistent.items()}
        results: list[Value] = []
        for name in function.outputs[: max(outputs, 1)]:
            if name == "varargout" and isinstance(rest := variables.get(name), Cell):
                results += list(rest.items.ravel("F"))
            elif name in variables:
                results.append(variables[name])
            elif outputs:
                results.append(Unknown(f"{function.name} does not set its output {name}."))
        return results[: max(outputs, 1)]

    def _anonymous(self, node: tree.Anonymous) -> Handle:
        program, captured = self.frames[-1].program, self.variables
        self.spend(len(captured) // 10)

        def call(arguments: Sequence[Value], outputs: int) -> list[Value]:
            variables = captured | _bound("This function", node.inputs, arguments)
            with self._in_frame(Frame(program, variables, counts={"nargin": len(arguments)})):
                return self._values(node.body, outputs)

        names = {reference.name for reference in tree.references(node.body)} - set(node.inputs)
        held = (value.names for name in names if isinstance(value := captured.get(name), Handle))
        return Handle(call, frozenset(names - captured.keys()).union(*held))

    # Statements

    def _block(self, statements: Sequence[Node]) -> None:
        self.spend(1)
        for statement in statements:
            try:
                self._execute(statement)
            except MatlabError as error:
                raise self._placed(error, statement.at) from error.__cause__

    def _placed(self, error: MatlabError, at: int) -> MatlabError:
        return self.frames[-1].program.code.place(error, at)

    def _execute(self, node: Node) -> None:
        match node:
            case tree.Assignment():
                self._assign(node)
            case tree.If():
                self._if(node.branches, node.otherwise, lambda test: truth(self._condition(test)))
            case tree.Switch():
                subject = self._value(node.subject)
                self._if(node.cases, node.otherwise, lambda case: _matches(subject, self._value(case)))
            case tree.For():
                values = self._value(node.values)
                for column in range(shape_of(values)[1] if shape_of(values)[0] else 0):
                    self.assign(node.name, indexing.part(values, [chars(":"), scalar(column + 1)]))
                    if not self._iterate(node.body):
                        break
            case tree.While():
                while self._goes_on(node.condition) and self._iterate(node.body):
                    pass
            case tree.Try():
                self._try(node)
            case tree.Jump():
                raise _JumpError(node.word)
            case tree.Global():
                self.declare_global(*node.names)
            case tree.Persistent():
                frame = self.frames[-1]
                for name in node.names:
                    frame.persistent[name] = key = f"{name} at {node.at} of {frame.program.code.name}"
                    frame.variables[name] = self.globals.get(
                        persistent_key(name), self.globals.get(key, EMPTY)
                    )
            case tree.Reference(name=name, steps=[]) if name in self:
                pass  # only shows the variable
            case _:
                for value in self._values(node, 0):
                    self.frames[-1].variables["ans"] = value

    def _goes_on(self, condition: Node) -> bool:
        if not isinstance(holds := truth(self._condition(condition)), bool):
            raise UnsupportedError(
                "How often this loop runs depends on an estimated parameter. Solve the equation by fsolve or "
                "fzero, or use a for loop of fixed length."
            )
        return holds

    def _iterate(self, body: Sequence[Node]) -> bool:
        """Run a loop's body once, and say whether the loop goes on."""
        self.spend(3)
        try:
            self._block(body)
        except _JumpError as jump:
            if jump.word == "return":
                raise
            return jump.word == "continue"
        return True

    def _try(self, node: tree.Try) -> None:
        self._open_tries += 1
        try:
            return self._block(node.body)
        except UnsupportedError:
            raise
        except MatlabError as error:
            self.spend(_FILE_STEPS + len(self.frames[-1].program.code.text) // 1000)
            if node.error_name:
                self[node.error_name] = {"message": error.reason, "identifier": error.identifier}
        finally:
            self._open_tries -= 1
        self._block(node.handler)

    def _if(
        self,
        branches: Sequence[tuple[Node, list[Node]]],
        otherwise: list[Node],
        test: Callable[[Node], Condition],
    ) -> None:
        for position, (condition, body) in enumerate(branches):
            holds = test(condition)
            if not isinstance(holds, bool):
                rest = functools.partial(self._if, branches[position + 1 :], otherwise, test)
                return self._run_both(holds, functools.partial(self._block, body), rest)
            if holds:
                return self._block(body)
        self._block(otherwise)

    def _state(self) -> _State:
        return _State(self.path, dict(self.frames[-1].variables), dict(self.globals))

    def _restore(self, state: _State) -> None:
        self.path = state.path
        self.frames[-1].variables, self.globals = dict(state.variables), dict(state.globals)

    def _merge(self, condition: Condition, chosen: _State) -> None:
        frame = self.frames[-1]
        frame.variables = self.branches.merged(condition, chosen.variables, frame.variables)
        self.globals = self.branches.merged(condition, chosen.globals, self.globals)

    def _run_both(self, condition: Array, then: Callable[[], None], otherwise: Callable[[], None]) -> None:
        before, returns = self._state(), self.frames[-1].early_returns
        earlier_returns, finished, errors = len(returns), [], []
        for holds, run in ((condition, then), (~condition, otherwise)):
            self._restore(before._replace(path=both(before.path, holds)))
            try:
                run()
                finished.append(self._state())
            except _JumpError as jump:
                if jump.word != "return":
                    raise UnsupportedError(
                        f"A {jump.word} cannot depend on an estimated parameter."
                    ) from None
                returns.append(self._state())
            except UnsupportedError:
                raise
            except MatlabError as error:
                if self._open_tries:
                    raise UnsupportedError(
                        "try cannot catch what depends on an estimated parameter."
                    ) from None
                self.fail_if(True)
                errors.append(error)
        if not finished and len(returns) == earlier_returns:
            self.path = before.path
            raise errors[0]
        if not finished:
            self._restore(returns.pop())
            raise _JumpError("return")
        self._restore(finished[-1])
        if len(finished) == 2:
            self._merge(condition, finished[0])
            self.path = either(finished[0].path, finished[1].path)
        if len(returns) == earlier_returns:
            self.path = before.path

    def _run_to_return(self, statements: Sequence[Node]) -> None:
        path, returns = self.path, self.frames[-1].early_returns
        earlier_returns = len(returns)
        try:
            self._block(statements)
        except _JumpError:
            pass
        except MatlabError as error:
            if isinstance(error, UnsupportedError) or len(returns) == earlier_returns or self._open_tries:
                raise
            self.fail_if(True)  # only where nothing returned before
            self._restore(returns.pop())
        finally:
            self.path = path
        while len(returns) > earlier_returns:
            state = returns.pop()
            self._merge(state.path, state)

    def _assign(self, node: tree.Assignment) -> None:
        values = _first(self._values(node.value, len(node.targets)), len(node.targets))
        deletes = isinstance(node.value, tree.Constant) and shape_of(node.value.value) == (0, 0)
        for target, value in zip(node.targets, values, strict=True):
            if isinstance(target, tree.Reference):
                holder = self._holder(target.name)
                holder[target.name] = self._updated(
                    holder.get(target.name, EMPTY), target.steps, value, deletes
                )

    def _updated(self, old: Value, steps: Sequence[tree.Subscript], new: Value, deletes: bool) -> Value:
        """`old`, with `new` at the end of `steps`."""
        if not steps:
            return new
        step, rest = steps[0], steps[1:]
        indices = self._indices(usable(old), step)
        if step.kind == ".":
            name = _field_name(indices)
            inner = old.get(name, EMPTY) if isinstance(old, dict) else EMPTY
            if rest and rest[0].kind != "." and isinstance(old, PartialStruct):
                inner = indexing.field(old, name)
            self.spend(len(old) // 50 if isinstance(old, dict) else 0)
            return indexing.with_field(old, name, self._updated(inner, rest, new, deletes))
        if rest:
            try:
                inner = (
                    indexing.part(old, indices) if step.kind == "(" else indexing.contents(old, indices)[0]
                )
            except UnsupportedError:
                raise
            except (MatlabError, IndexError):  # the element is new
                inner = EMPTY
            new = self._updated(inner, rest, new, deletes)
        elif deletes and step.kind == "(":
            return self._paid(indexing.without_part(old, indices))
        return self._paid(indexing.with_part(old, indices, cell_row([new]) if step.kind == "{" else new))

    # Expressions

    def _value(self, node: Node) -> Value:
        if len(values := self._values(node, 1)) != 1:
            raise self._placed(MatlabError(f"This gives {len(values)} values, where one is needed."), node.at)
        return values[0]

    def _listed(self, nodes: Sequence[Node]) -> list[Value]:
        return [value for node in nodes for value in self._values(node, 1)]

    def _values(self, node: Node, outputs: int) -> list[Value]:
        """All the values of an expression: a call or `c{:}` may have several, or none."""
        try:
            self.spend(1)
            match node:
                case tree.Constant():
                    return [node.value]
                case tree.Reference():
                    return self._reference(node, outputs)
                case tree.Indexed():
                    return self._follow([self._value(node.base)], node.steps, outputs)
            return [self._paid(self._compute(node))]
        except MatlabError as error:
            raise self._placed(error, node.at) from error.__cause__

    def _compute(self, node: Node) -> Value:
        match node:
            case tree.Chain():
                return self._chain(node)
            case tree.Unary():
                return arithmetic.unary(node.symbol, self._value(node.operand))
            case tree.Range():
                start, *step, stop = (to_number(self._value(part)) for part in node.parts)
                return arithmetic.span(start, step[0] if step else 1.0, stop)
            case tree.Matrix():
                rows = [self._listed(row) for row in node.rows]
                if node.is_cell:
                    cells = [cell_row(row) for row in rows]
                    return indexing.joined(cells, 0) if cells else Cell(objects([], (0, 0)))
                return indexing.joined([indexing.joined(row, 1) for row in rows], 0)
            case tree.Anonymous():
                return self._anonymous(node)
            case tree.NamedHandle():
                late = Handle(lambda arguments, outputs: self.function(node.name).call(arguments, outputs))
                return Handle((self.find_function(node.name) or late).call, frozenset([node.name]))
            case tree.End() if self._ends:
                return scalar(self._ends[-1])
        raise MatlabError("This has no value here.")

    def _condition(self, node: Node) -> Value:
        """In the test of an `if` or a `while`, | and & stop early too."""
        is_logical = isinstance(node, tree.Chain) and node.links[0][0] in ("|", "&")
        return (
            self._chain(node, in_test=True)
            if is_logical and isinstance(node, tree.Chain)
            else self._value(node)
        )

    def _chain(self, node: tree.Chain, in_test: bool = False) -> Value:
        value = self._value(node.first)
        for symbol, at, operand in node.links:
            try:
                if symbol == "'":
                    value = arithmetic.transposed(value)
                elif symbol in ("&&", "||") or (in_test and shape_of(value) == (1, 1)):
                    holds = truth(value)
                    if holds is not (symbol[0] == "|"):
                        combine = either if symbol[0] == "|" else both
                        holds = combine(holds, truth(self._value(operand)))
                    value = scalar(holds)
                else:
                    left, right = value, self._value(operand)
                    value = self._paid(arithmetic.binary(symbol, left, right))
                    if "^" in symbol:
                        self.check_real(value, left, right)
            except MatlabError as error:
                raise self._placed(error, at) from error.__cause__
        return value

    def check_real(self, result: Value, *inputs: Value) -> None:
        """Refuse a NaN that is a complex number in MATLAB, lest it pass for a missing value."""
        if self.complex_as_nan or not isinstance(result, np.ndarray) or is_traced(result):
            return
        if (is_new := np.isnan(result)).any():
            for value in inputs:
                is_new = is_new & ~arithmetic.elementwise("isnan", value)
            if is_new.any():
                raise UnsupportedError(
                    "This gives a complex number, as the log or a root of a negative number does. "
                    "Check its argument."
                )

    def _reference(self, node: tree.Reference, outputs: int) -> list[Value]:
        if node.name in self:
            values = self._follow([usable(self[node.name])], node.steps, outputs)
            return [self.branches.guarded(self.path, value) for value in values]
        handle = self.function(node.name)
        if handle.call is _display:  # its arguments may be results that only Dynare has
            self._run_for_effects(node.steps)
            return _display([], outputs)
        is_called = node.steps and node.steps[0].kind == "("
        return self._follow(
            [handle], node.steps if is_called else [tree.Subscript("(", node.at, []), *node.steps], outputs
        )

    def _run_for_effects(self, steps: Sequence[tree.Subscript]) -> None:
        """Of what is only printed or plotted, the calls that do more than give a value."""
        done: set[int] = set()
        for call in tree.references(steps):
            if id(call) not in done and self._has_effects(call):
                done.update(map(id, tree.references(call)))
                self._values(call, 1)

    def _has_effects(self, call: tree.Reference) -> bool:
        """Whether a call may set a variable outside it, or reach one of the host's setters."""
        name, is_called = call.name, bool(call.steps) and call.steps[0].kind == "("
        if name in self and not isinstance(self[name], Handle):
            return False
        self.spend(_FILE_STEPS)
        if name in RUNS_CODE:  # what it runs is among its arguments
            found = effects_of(f"disp({call_at(self.frames[-1].program.code.text, call.at)})", self)
        else:
            found = effects_of(f"@{name}", self)
            may_be_outside = is_called and not self.folder.path_is_whole
            if found.unseen and self.setters and (may_be_outside or self.find_function(name)):
                return True
        return bool(found.variables or found.globals or found.names & {"evalc", *self.setters})

    def _follow(self, values: list[Value], steps: Sequence[tree.Subscript], outputs: int) -> list[Value]:
        for step in steps:
            if len(values) != 1:
                raise MatlabError(f"{len(values)} values cannot be indexed at once.")
            value = values[0]
            if isinstance(value, Handle) and step.kind == "(":
                wanted = outputs if step is steps[-1] else 1
                values = value.call(self._listed(step.arguments), wanted)
                continue
            indices = self._indices(usable(value), step)
            if step.kind == ".":
                values = [usable(indexing.field(value, _field_name(indices)))]
            elif step.kind == "(":
                values = [self._paid(indexing.part(value, indices))]
            else:
                values = [usable(item) for item in indexing.contents(value, indices)]
                self.spend(len(values))
        return values

    def _indices(self, value: Value, step: tree.Subscript) -> list[Value]:
        shape, indices = shape_of(value), []
        for position, argument in enumerate(step.arguments):
            length = math.prod(shape) if len(step.arguments) == 1 else shape[position] if position < 2 else 1
            self._ends.append(length)
            try:
                indices += self._values(argument, 1)
            finally:
                self._ends.pop()
        return indices


def _display(arguments: Sequence[Value], outputs: int) -> list[Value]:
    return [_NOT_DRAWN] * outputs


def _first(values: list[Value], count: int) -> list[Value]:
    if len(values) < count:
        raise MatlabError(f"This gives {len(values)} value(s), where {count} are needed.")
    return values[:count]


def _field_name(indices: Sequence[Value]) -> str:
    if len(indices) != 1:
        raise MatlabError("A field has one name.")
    return to_text(indices[0])


def _bound(function: str, inputs: Sequence[str], arguments: Sequence[Value]) -> dict[str, Value]:
    variables = dict(zip(inputs, arguments, strict=False))
    if inputs and inputs[-1] == "varargin":
        variables["varargin"] = cell_row(arguments[len(inputs) - 1 :])
    elif len(arguments) > len(inputs):
        raise MatlabError(f"{function} takes {len(inputs)} argument(s), not {len(arguments)}.")
    return variables


def _matches(subject: Value, case: Value) -> Condition:
    if isinstance(case, Cell):
        found: Condition = False
        for item in case.items.flat:
            found = either(found, not isinstance(item, Cell) and _matches(subject, item))
        return found
    if any(texts := [is_text(value) or isinstance(value, Quoted) for value in (subject, case)]):
        return all(texts) and to_text(subject) == to_text(case)
    return truth(arithmetic.binary("==", subject, case))


def _parsed_text(text: str, is_expression: bool) -> tuple[Code, Sequence[Node]]:
    code = Code(text, locate=lambda at, message: f"{message} It is in the evaluated text {text[:200]!r}.")
    return code, [parse_expression(code)] if is_expression else parse_program(code).statements


# Steady-state files evaluate a line for each parameter and each variable, and are run several times.
_kept_text = functools.lru_cache(maxsize=4096)(_parsed_text)
