"""The numbers in force as the file is read, and how far MATLAB lines can be followed in setting them."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.io

from jaxdsge.dynare.formulas import Scope
from jaxdsge.dynare.source import Source, is_file, read_lines
from jaxdsge.dynare.statements import Statement
from jaxdsge.dynare.syntax import Node, parse, position
from jaxdsge.errors import ModelError, unknown_name

_CONSTANTS = {"pi": math.pi, "inf": math.inf, "nan": math.nan, "eps": 2.0**-52, "true": 1.0, "false": 0.0}
_NAME = re.compile(r"[A-Za-z_]\w*")
_ASSIGNMENT = re.compile(r"([^=]*[^=<>~!])=(?!=)(.*)", re.DOTALL)
_SET_PARAMETER = re.compile(r"""set_param_value\s*\(\s*['"](\w+)['"]\s*,(.*)\)""", re.DOTALL)
_LOAD = re.compile(r"""load\b[\s('"]*([\w./-]+)[\s'")]*""")
_SETS_MODEL = re.compile(
    r"set_param_value|set_all_parameters|\bM_\.(params|Sigma_e|H)\b[^=;\n]{0,200}=(?!=)|^M_\s*="
    r"|\boo_\.exo_steady_state\b[^=;\n]{0,200}=(?!=)"
)
_SETS_ESTIMATION = re.compile(
    r"options_\.(lik_init|presample|prefilter|loglinear|logdata|first_obs|nobs|Harvey_scale_factor)\s*=(?!=)"
)
_NOT_RUN = "jaxdsge does not run MATLAB code. Write the number into the file."


class Value(NamedTuple):
    """A number, or why there is none. That is an error only once the model turns out to need it."""

    number: float
    at: int
    inputs: frozenset[str] = frozenset()  # the parameters it was computed from
    problem: str | None = None


class _UnknownError(Exception):
    """Raised with the Value that says why."""


class Calibration(Scope):
    def __init__(self, source: Source, kinds: dict[str, str]) -> None:
        self.source, self.kinds = source, kinds
        self.values: dict[str, Value] = {}  # of parameters, and of variables and shocks from initval
        self.workspace: dict[str, Value] = {}  # MATLAB's variables
        # For each open MATLAB block: whether this branch runs and whether one has, None where unknown.
        self._branches: list[tuple[bool | None, bool | None]] = []
        self._inputs: set[str] = set()
        self._in_matlab = False

    @property
    def is_running(self) -> bool:
        return all(runs is not False for runs, _ in self._branches)

    def value(self, node: Node, in_matlab: bool = False) -> Value:
        at = position(node)
        if any(runs is None for runs, _ in self._branches):
            return Value(math.nan, at, problem=f"It is set inside a MATLAB loop or branch. {_NOT_RUN}")
        self._inputs, self._in_matlab = set(), in_matlab
        try:
            with np.errstate(all="ignore"):
                return Value(float(self.evaluate(node)), at, frozenset(self._inputs))
        except _UnknownError as error:
            return error.args[0]

    def number(self, value: Value, what: str) -> float:
        if value.problem or not math.isfinite(value.number):
            problem = value.problem or f"It comes out as {value.number}."
            raise self.source.error(value.at, f"{what} has no value. {problem}")
        return value.number

    def look_up(self, name: Node) -> Any:
        kind = None if self._in_matlab else self.kinds.get(name)
        value = (self.values if kind else self.workspace).get(name)
        if value is None:
            if kind not in (None, "parameters"):
                return np.float64(0)
            if kind is None and name.lower() in _CONSTANTS:
                return np.float64(_CONSTANTS[name.lower()])
            problem = f"{str(name)!r} is not set before this line. If MATLAB code sets it: {_NOT_RUN}"
            if name not in self.kinds and "Did you mean" in (
                hint := unknown_name("name", str(name), self.kinds)
            ):
                problem = f"{hint} If MATLAB code sets it: {_NOT_RUN}"
            value = Value(math.nan, position(name), problem=problem)
        if value.problem:
            raise _UnknownError(value)
        self._inputs |= value.inputs | ({str(name)} if self.kinds.get(name) == "parameters" else set())
        return np.float64(value.number)

    def other(self, node: Node) -> Any:
        problem = f"It needs {str(node.children[0])!r}, which is not one of Dynare's functions. {_NOT_RUN}"
        raise _UnknownError(Value(math.nan, position(node), problem=problem))

    def follow_branches(self, statement: Statement) -> None:
        word = match[0] if (match := _NAME.match(statement.text)) else ""
        condition = statement.text[len(word) :]
        if word in ("if", "for", "parfor", "while", "switch", "try", "function"):
            if len(self._branches) == 100:
                raise self.source.error(statement.start, "MATLAB blocks are nested over 100 deep, the limit.")
            runs = self._test(condition, statement) if word == "if" else None
            self._branches.append((runs, runs))
        elif self._branches and word in ("else", "elseif"):
            _, ran = self._branches.pop()
            runs = self._test(condition, statement) if word == "elseif" else True
            self._branches.append((runs, runs) if ran is False else (False, True) if ran else (None, None))
        elif self._branches and re.fullmatch("end(if|for|while|switch|function|_try_catch)?", word):
            self._branches.pop()

    def _test(self, condition: str, statement: Statement) -> bool | None:
        value = self._matlab_value(condition.replace("~=", "!="), statement)
        return None if value.problem else bool(value.number)

    def _matlab_value(self, text: str, statement: Statement) -> Value:
        offset = statement.start + max(0, statement.text.rfind(text))
        try:
            return self.value(parse("mod", "formula", text, offset, self.source.error).children[0], True)
        except ModelError:
            return _from_matlab(statement)

    def follow(self, statement: Statement) -> bool:
        """Take in a MATLAB statement. True if it only sets numbers, which is carried out."""
        text = statement.text
        if (match := _SET_PARAMETER.fullmatch(text)) and self.kinds.get(match[1]) == "parameters":
            self.values[match[1]] = self._matlab_value(match[2], statement)
            return not self.values[match[1]].problem
        word = match[0] if (match := _NAME.match(text)) else ""
        script = self.source.path.with_name(f"{word}.m")
        code = "\n".join(line.text for line in read_lines(script)) if is_file(script) else ""
        if _SETS_MODEL.search(text) or _SETS_MODEL.search(code):
            raise self.source.error(
                statement.start,
                "This MATLAB code changes the model's parameters, and jaxdsge does not run MATLAB code. "
                "Assign them in the file, as in `beta = 0.99;`.",
            )
        if (match := _LOAD.fullmatch(text)) and self._load(match[1], statement):
            return True
        if code or word in ("load", "eval", "evalin", "assignin", "run"):
            self._forget(list(self.workspace), statement)
        if match := _ASSIGNMENT.fullmatch(
            text[len(word) :].lstrip("( ") if word in ("for", "parfor") else text
        ):
            if _NAME.fullmatch(name := match[1].strip()):
                self.workspace[name] = self._matlab_value(match[2], statement)
                return not self.workspace[name].problem
            self._forget(_NAME.findall(name) if name.startswith("[") else [word], statement)
        return False

    def _load(self, name: str, statement: Statement) -> bool:
        """`load file`, for a .mat file: its real scalars are numbers, and the rest is unknown."""
        path = self.source.path.parent / (name.removesuffix(".mat") + ".mat")
        if any(runs is None for runs, _ in self._branches) or not is_file(path):
            return False
        try:
            shapes = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(path)}
            scalars = [name for name, found in shapes.items() if found == ((1, 1), "double")]
            saved = scipy.io.loadmat(path, variable_names=scalars)
            numbers = {name: float(saved[name].item()) for name in scalars}
        except Exception:  # a damaged file fails in many ways; the line is then skipped and listed
            return False
        self._forget(shapes, statement)
        self.workspace.update({name: Value(number, statement.start) for name, number in numbers.items()})
        return True

    def _forget(self, names: Iterable[str], statement: Statement) -> None:
        self.workspace.update(dict.fromkeys(names, _from_matlab(statement)))

    def refuse_estimation_settings(self, statement: Statement) -> None:
        if match := _SETS_ESTIMATION.match(statement.text):
            raise self.source.error(
                statement.start,
                f"options_.{match[1]} is set by MATLAB code, which is not run. Pass it to estimation().",
            )


def _from_matlab(statement: Statement) -> Value:
    return Value(math.nan, statement.start, problem=f"It depends on this line. {_NOT_RUN}")
