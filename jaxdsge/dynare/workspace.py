"""MATLAB's workspace as a .mod file sees it: formulas, MATLAB lines, and lines that cannot be run."""

import functools
import math
import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from jaxdsge import matlab
from jaxdsge.dynare import commands
from jaxdsge.dynare.calibration import Value
from jaxdsge.dynare.formulas import Scope
from jaxdsge.dynare.priors import gamma_mean
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.dynare.skipped_code import SETTERS, is_dynares, why_it_matters
from jaxdsge.dynare.statements import Statement
from jaxdsge.dynare.structs import Structs
from jaxdsge.dynare.syntax import Node, position, written
from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.matlab import Interpreter, MatlabError, Unknown, UnsupportedError
from jaxdsge.matlab.effects import Effects, effects_of
from jaxdsge.matlab.errors import Locate
from jaxdsge.matlab.library import DISPLAY_ONLY
from jaxdsge.matlab.sketch import lines

_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_TEXT_OR_COMMENT = re.compile(r"""(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*"|%[^\n]*""")
_DEPENDS = "It depends on MATLAB code that cannot be run:\n"


class _NoValueError(Exception):
    """Raised with the Value that says why."""


class _NeedsMatlabError(Exception):
    """The formula uses more than numbers and Dynare's own functions."""


class Workspace(Scope):
    def __init__(self, file: ModFile) -> None:
        self.file = file
        self.matlab = Interpreter(file.folder, {"mode_and_variance_to_mean": _mode_and_variance_to_mean})
        self.structs = Structs(file, self.matlab)
        # A steady state that Dynare has found by now is searched for here only if a later line reads it.
        self._unsettled: tuple[set[str], Callable[[], None]] | None = None
        self._inputs: dict[str, frozenset[str]] = {}  # the parameters behind each of MATLAB's variables
        self.matlab.setters |= SETTERS
        self.matlab.is_hosts = functools.partial(is_dynares, file)
        self.last_that_matters = math.inf  # code beyond this place comes after every result

    # Dynare's formulas

    def value(self, node: Node) -> Value:
        at = position(node)
        names = {str(token) for token in node.tokens()}
        self._settle(names)
        try:
            with np.errstate(all="ignore"):
                return Value(float(self.evaluate(node)), at, self._inputs_of(names))
        except _NoValueError as error:
            return error.args[0]
        except _NeedsMatlabError:
            return self.matlab_value(Statement("matlab", written(node), at))

    def matlab_value(self, formula: Statement) -> Value:
        """A formula in which declared names have Dynare's values, and the rest is MATLAB's."""
        names = set(_NAME.findall(formula.text))
        try:
            number = matlab.to_number(self.with_declared_names(formula))
            return Value(number, formula.start, self._inputs_of(names))
        except MatlabError as error:
            effects = self._effects(formula)
            effects.unseen.clear()  # an unknown name is reported if the value is needed
            effects.forget(self.matlab, reason := self.reason(error), kept=Structs.NAMES)
            self._accepts(formula, why_it_matters(effects), reason)
            return Value(math.nan, formula.start, problem=error.reason)

    def with_declared_names(self, formula: Statement) -> matlab.Value:
        def number(match: re.Match[str]) -> str:
            return (
                f"({self._declared(match[0], formula.start)!r})" if match[0] in self.file.kinds else match[0]
            )

        self._before(formula)
        try:
            text = re.sub(f"{_TEXT_OR_COMMENT.pattern}|{_NAME.pattern}", number, formula.text)
        except _NoValueError as error:
            raise UnsupportedError(error.args[0].problem) from None
        return self._evaluated(
            formula, text, lambda _, message: self.file.source.error(formula.start, message)
        )

    def _evaluated(self, statement: Statement, text: str, locate: Locate) -> matlab.Value:
        """The functions in an expression may set parameters too."""
        self.structs.running = Value(math.nan, statement.start)
        value = self.matlab.evaluate(text, locate)
        self.structs.absorb()
        return value

    def look_up(self, name: Node) -> np.float64:
        if name in self.file.kinds:
            return np.float64(self._declared(name, position(name)))
        if name in self.matlab:
            if (
                isinstance(found := self.matlab[name], np.ndarray)
                and found.size == 1
                and found.dtype == float
            ):
                return np.float64(found.item())
        elif name.lower() in ("inf", "nan"):
            return np.float64(name)
        elif "." not in name and not self._is_function(name):
            hint = unknown_name("name", str(name), self.file.kinds)
            problem = hint if "Did you mean" in hint else f"{str(name)!r} is not set before this line."
            raise _NoValueError(
                Value(math.nan, position(name), problem=f"{problem} {self.matlab.lost or ''}".strip())
            )
        raise _NeedsMatlabError

    def other(self, node: Node) -> np.float64:
        raise _NeedsMatlabError

    def _is_function(self, name: str) -> bool:
        try:
            return self.matlab.find_function(name) is not None
        except MatlabError:
            return True  # but one that cannot be read

    def _declared(self, name: str, at: int) -> float:
        unset = Value(math.nan, at, problem=f"{str(name)!r} is not set before this line.")
        is_parameter = self.file.kinds[name] == "parameters"
        value = self.file.calibration.values.get(name, unset if is_parameter else Value(0.0, at))
        if value.problem:
            raise _NoValueError(value)
        return value.number

    def _inputs_of(self, names: set[str]) -> frozenset[str]:
        values = self.file.calibration.values
        inputs = {name for name in names if self.file.kinds.get(name) == "parameters"}
        inputs.update(*(values[name].inputs for name in names & values.keys()))
        return frozenset(inputs.union(*(self._inputs.get(name, ()) for name in names)))

    def set_parameter(self, name: str, value: Value) -> None:
        """Dynare keeps a copy of each parameter in the workspace."""
        self.file.calibration.values[name] = value
        self.matlab[name] = Unknown(value.problem) if value.problem else value.number

    # Steady states

    def defer(self, names: set[str], find: Callable[[], Mapping[str, Value]]) -> None:
        """From now on `names` have the values that `find` gives, unless the file sets them anew."""
        before = dict(self.file.calibration.values)

        def settle() -> None:
            values = self.file.calibration.values
            values.update({k: v for k, v in find().items() if values.get(k) is before.get(k)})

        self._unsettled = (names, settle)

    def _settle(self, used: set[str]) -> None:
        if self._unsettled and any(name.partition(".")[0] in self._unsettled[0] for name in used):
            (_, settle), self._unsettled = self._unsettled, None
            settle()

    # MATLAB's statements

    def _before(self, statement: Statement) -> None:
        if self._unsettled:
            self._settle(self._effects(statement).names)
        self.structs.export()

    def _locate(self, statement: Statement) -> Callable[[int, str], ModelError]:
        return lambda offset, message: self.file.source.error(statement.start + offset, message)

    def failure(self, statement: Statement, message: str) -> MatlabError:
        return matlab.Code("", locate=self._locate(statement)).place(UnsupportedError(message), 0)

    def run(self, statement: Statement) -> bool:
        """Run MATLAB code. False if it only prints or plots, which is passed over."""
        if self._only_shows(statement):
            return False
        self._before(statement)
        inputs = self._inputs_of(set(_NAME.findall(statement.text.partition("=")[2] or statement.text)))
        self.structs.running = Value(math.nan, statement.start, inputs)
        self.matlab.run(statement.text, self._locate(statement))
        self.structs.absorb()
        self._inputs.update({name: inputs for line in lines(statement.text) for name, _ in line.targets})
        return True

    def _only_shows(self, statement: Statement) -> bool:
        if statement.word not in DISPLAY_ONLY | commands.SKIPPED_FUNCTIONS:
            return False
        effects = self._effects(statement)
        return not (effects.variables or effects.globals or effects.unseen or effects.names & SETTERS)

    def attempt(self, statement: Statement) -> bool:
        """Run MATLAB code, and undo what it did if it fails."""
        self._before(statement)
        file, frame = self.file, self.matlab.frames[0]
        saved = file.calibration.copy(), dict(file.settings), dict(frame.variables), dict(self.matlab.globals)
        try:
            return self.run(statement)
        except MatlabError:
            file.calibration, file.settings, frame.variables, self.matlab.globals = saved
            return False

    def evaluate_matlab(self, expression: Statement) -> matlab.Value:
        self._before(expression)
        return self._evaluated(expression, expression.text, self._locate(expression))

    def matches(self, subject: Statement, case: Statement) -> bool:
        self.matlab["subject__"], self.matlab["case__"] = map(self.evaluate_matlab, (subject, case))
        code = "switch subject__, case case__, case__ = true; otherwise, case__ = false; end"
        self.matlab.run(code, lambda _, message: self.file.source.error(case.start, message))
        return bool(matlab.truth(self.matlab["case__"]))

    def each_column(self, name: str, expression: Statement) -> Iterator[None]:
        """Give `name` each value of a `for` loop in turn."""
        columns = self.evaluate_matlab(expression)
        for column in range(int(matlab.to_number(self.matlab.call("size", columns, 2)[0]))):
            self.matlab["columns__"] = columns
            self.matlab[name] = self.matlab.evaluate(f"columns__(:, {column + 1})")
            yield None

    # What cannot be run

    def give_up(self, statement: Statement, error: MatlabError, in_doubt: bool = False) -> None:
        """Go on without a statement that failed, or that may or may not run. Refuse it if it could matter."""
        reason, effects = self.reason(error), self._effects(statement)
        why = (
            "what follows runs only if it does not" if statement.word == "return" else why_it_matters(effects)
        )
        effects.forget(self.matlab, reason, kept=Structs.NAMES)
        # A failure in the statement itself needs no second place.
        is_here = (
            not in_doubt and "\n" not in error.reason and str(error).startswith(str(self.file.source.path))
        )
        if self._accepts(statement, why, error.reason if is_here else reason) and not in_doubt:
            why = "an earlier line was not run" if error.reason == reason else error.reason.splitlines()[0]
            self.file.notes.append(Note(statement.start, f"skipped {statement.summary} ({why})"))

    def _accepts(self, statement: Statement, why: str | None, reason: str) -> bool:
        """Refuse the file if there is a `why` and a result is yet to come."""
        if not why or statement.start > self.last_that_matters:
            return True
        self.file.refuse(
            statement.start,
            f"This MATLAB code may change the model or its options: {why}. Set them in Dynare's own syntax, "
            f"or remove it. {reason}",
        )
        return False

    def reason(self, error: MatlabError) -> str:
        """Why a value is unknown, traced to the first line that failed."""
        if self.matlab.lost and "is not a variable" in error.reason:
            return f"{self.matlab.lost}\n{error}"
        return error.reason if error.reason.startswith(_DEPENDS) else f"{_DEPENDS}{error}"

    def forget(self, statement: Statement, reason: str) -> None:
        """Mark the variables that a statement may have set."""
        if statement.kind == "matlab":
            effects = self._effects(statement)
            effects.written.clear()  # the model's own code reads files as they were until now
            effects.forget(self.matlab, reason, kept=Structs.NAMES)

    def _effects(self, statement: Statement) -> Effects:
        return effects_of(statement.text, self.matlab)


def _mode_and_variance_to_mean(*arguments: matlab.Value) -> float:
    """Dynare's helper for stating a prior by its mode."""
    numbers = [matlab.to_number(argument) for argument in arguments]
    if len(numbers) not in (3, 4) or numbers[2] != 1 or not numbers[1] > 0:
        raise UnsupportedError("Only the gamma family (1) is supported here, with a positive variance.")
    return gamma_mean(numbers[0], numbers[1], sum(numbers[3:]))
