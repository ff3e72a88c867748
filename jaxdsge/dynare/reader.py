"""What a file says, and the reading of the statements that describe its model."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from jaxdsge import matlab
from jaxdsge.dynare import commands, options
from jaxdsge.dynare.calibration import Calibration, Value
from jaxdsge.dynare.grammar import Tree, token
from jaxdsge.dynare.options import Option
from jaxdsge.dynare.source import Source
from jaxdsge.dynare.statements import Statement, statements
from jaxdsge.dynare.syntax import Node, join_log_differences, parse, position
from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.matlab import Folder
from jaxdsge.requests.file_options import Extent, Outlook

_TREND_OPTION = re.compile(r"\w+\s*\(\s*((?:log_)?(?:deflator|growth_factor))\s*=", re.IGNORECASE)
_COMPLEMENTARITY = re.compile(r"⟂|⊥|_\|_")
_PRIOR_SYNTAX = re.compile(r"(\w+|\w+\s*\([\w\s,]*\)|\[[\w\s,]*\])(\.\w+)?\.(prior|options|subsamples)\s*\(")


class Label(NamedTuple):
    tex: str
    long_name: str
    at: int


class Trend(NamedTuple):
    """A trend variable's growth factor, or a variable's deflator. In logs it is added, not multiplied."""

    formula: Node
    in_logs: bool


class Estimated(NamedTuple):
    """One line of estimated_params or of its _init and _bounds blocks."""

    block: str
    kind: str  # parameter, stderr or corr
    names: tuple[str, ...]
    fields: list[Value | str | None]  # a number, the name of a prior's family, or left empty
    at: int


class DatedSize(NamedTuple):
    """One entry of heteroskedastic_shocks."""

    shock: str
    rows: range
    is_value: bool  # a standard deviation, and not a multiple of the usual one
    size: Value


class Simulated(NamedTuple):
    """What a stoch_simul asks for."""

    at: int
    order: int
    is_relative: bool
    is_pruned: bool
    extent: Extent


class Note(NamedTuple):
    at: int
    text: str
    warn: bool = False


class ModFile:
    """Making one reads the declarations and the equations; `stops.run` fills in the rest."""

    def __init__(self, source: Source) -> None:
        self.source, self.folder = source, Folder(source.path.parent)
        self.notes: list[Note] = []
        self.problems: list[str] = []  # all that stands in the way, so that it can be reported at once

        self.kinds: dict[str, str] = {}  # the command that declared each name
        self.labels: dict[str, Label] = {}
        self.trends: dict[str, Trend] = {}
        self.equations: list[Node] = []  # with the # locals among them
        self.constraints: dict[str, dict[str, Node]] = {}  # by name: the comparisons to "bind" and to "relax"
        self.linear = False
        self.steady_block: list[Node] = []
        self.steady_file = self.folder.find(f"{source.path.stem}_steadystate.m")
        # MATLAB's variables and its globals, which that code may read.
        self.matlab_state: tuple[Mapping[str, matlab.Value], Mapping[str, matlab.Value]] = {}, {}
        self.predetermined: list[str] = []
        self.observed: list[str] = []
        self.is_whole = True  # False if an equation could not be read, so that counting them would mislead
        self.to_run: list[Statement] = []
        self.foreseen: list[str] = []  # the varexo_det that have a path; the others are constants
        for statement in statements(source, self.kinds):
            self._read(statement)
        self.steady_calls_matlab = self.steady_file is not None or self._call_matlab(self.steady_block)
        self.calls_matlab = self.steady_calls_matlab or self._call_matlab(self.equations)
        self.reset()

    def reset(self) -> None:
        """Forget what running the file has set."""
        self.calibration = Calibration(self.source)
        self.settings: dict[str, Option] = {}  # the options in force: in Dynare they outlast their command
        self.estimated: list[Estimated] = []
        self.dated_sizes: list[DatedSize] = []
        self.surprises: dict[tuple[int, str], float] = {}  # by period and shock
        self.conditions: dict[tuple[int, str], float] = {}  # by period and variable
        self.controlled_shocks: list[str] = []
        self.history: dict[tuple[int, str], Value] | None = None  # histval, by period and name
        self.known_paths: dict[tuple[int, str], float] = {}  # the levels of varexo_det, by period and name
        self.read_for_forecast: set[int] = set()  # where the blocks that gave those two start
        self.still_estimated: set[str] = set()  # after an estimation, what the file has not set anew
        self.matched_moments: list[str] = []
        self.estimation_order = 1
        self.simulated: Simulated | None = None  # the stoch_simul at which the file was left
        self.shock_groups: dict[str, tuple[str, ...]] = {}
        self.outlooks: dict[str, Outlook] = {}  # by the kind of command that forecasts
        self.parameter_sets: dict[str, str] = {}  # by the kind of command
        self.unmet: list[Note] = []  # the commands that cannot be carried out
        self.observation_trends: dict[str, Node] = {}
        self.first_command: str | None = None  # the first that computes
        self.estimates = False
        self.solved_in_logs = False

    def names(self, kind: str) -> list[str]:
        return [name for name, declared in self.kinds.items() if declared == kind]

    @property
    def shocks(self) -> list[str]:
        return self.names("varexo") + self.foreseen

    def is_set(self, flag: str) -> bool:
        return flag in self.settings and self.settings[flag].text.lower() not in ("0", "false")

    def declared(self, name: Node, what: str, *kinds: str) -> str:
        if self.kinds.get(name) not in kinds:
            known = [other for kind in kinds for other in self.names(kind)]
            raise self.source.error(position(name), unknown_name(what, str(name), known))
        return str(name)

    def refuse(self, at: int, message: str) -> None:
        self.problems.append(str(self.source.error(at, message)))

    @contextlib.contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an error and go on, so that the next one is found too."""
        try:
            yield
        except ModelError as error:
            self.problems.append(str(error))

    def parse(self, rule: str, statement: Statement) -> Node:
        return parse("mod", rule, statement.text, statement.start, self.source.error)

    def options(self, statement: Statement) -> dict[str, Option]:
        """A command's options, less those that are refused."""
        return self._accepted(statement.kind, self.parse("command", statement).children[1])

    def _accepted(self, command: str, node: Node) -> dict[str, Option]:
        accepted = {}
        for name, option in options.as_written(node).items():
            if why := options.refusal(command, name):
                self.refuse(option.at, why)
            else:
                accepted[name] = option
        return accepted

    def _read(self, statement: Statement) -> None:
        kind = statement.kind
        if why := commands.REFUSED.get(kind):
            self.refuse(statement.start, f"{kind} {why}")
            self.is_whole &= why != commands.OPTIMAL_POLICY
        elif _PRIOR_SYNTAX.match(statement.text):
            self.refuse(statement.start, "This syntax is not supported. Use estimated_params.")
        elif kind in commands.DECLARATIONS:
            self._declare(statement)  # an error here would make every later use of the names one
        elif kind not in commands.DESCRIBING:
            self.to_run.append(statement)
        elif kind != "model_local_variable":
            with self.collecting():
                getattr(self, f"_{kind}")(statement)

    def _declare(self, statement: Statement) -> None:
        statement, trend = self._without_trend(statement)
        _, head, *entries = self.parse("declaration", statement).children
        self._accepted(statement.kind, head)
        kind = statement.kind.removeprefix("log_")
        for name, tex, more in (entry.children for entry in entries):
            if name.lower() in commands.DECLARATIONS | {"model"}:
                raise self.source.error(position(name), f"A semicolon is missing before {name}.")
            if self.kinds.setdefault(str(name), kind) != kind:
                raise self.source.error(position(name), f"{name} is already declared by {self.kinds[name]}.")
            # Any other name='text' here only sorts the names into groups for Dynare's output.
            long_name = options.as_written(more).get("long_name", Option("", 0)).text
            self.labels[str(name)] = Label((tex or "").strip("$"), long_name, position(name))
            if trend:
                self.trends[str(name)] = trend

    def _without_trend(self, statement: Statement) -> tuple[Statement, Trend | None]:
        """Take `(deflator=...)` or `(growth_factor=...)` out of a declaration."""
        text, match = statement.text, _TREND_OPTION.match(statement.text)
        option = match[1].lower() if match else None
        allowed = {
            "var": (None, "deflator", "log_deflator"),
            "trend_var": ("growth_factor",),
            "log_trend_var": ("log_growth_factor",),
        }.get(statement.kind, (None,))
        if option not in allowed:
            raise self.source.error(statement.start, f"{statement.kind} takes {allowed[-1] or 'no trend'}.")
        if not match:
            return statement, None
        depth, end = 1, len(text)
        for bracket in re.compile(r"[()]").finditer(text, match.end()):
            depth += 1 if bracket[0] == "(" else -1
            if not depth:
                end = bracket.start()
                break
        formula = self.parse("formula", statement.part(match.end(), end)).children[0]
        blanked = statement.kind.ljust(end + 1) + text[end + 1 :]
        return statement._replace(text=blanked), Trend(formula, match[1].lower().startswith("log"))

    def _model(self, statement: Statement) -> None:
        self.linear |= "linear" in self.options(statement)
        for line in statement.body:
            if sign := _COMPLEMENTARITY.search(line.text):
                self.is_whole = False
                raise self.source.error(
                    line.start + sign.start(), f"A complementarity condition {options.MCP}"
                )
        self.equations += map(join_log_differences, self._lines("equation", statement))

    def _steady_state_model(self, statement: Statement) -> None:
        if self.steady_file:
            text = f"skipped steady_state_model, since {self.steady_file.name} comes first, as in Dynare"
            return self.notes.append(Note(statement.start, text, True))
        self.steady_block += self._lines("assignment", statement)

    def _occbin_constraints(self, statement: Statement) -> None:
        tests = None
        for line in statement.body:
            word = line.word.lower()
            if word == "name" and (name := re.fullmatch(r"""\s*(['"])(\w+)\1\s*""", line.text[4:])):
                if name[2] in self.constraints:
                    raise self.source.error(line.start, f"The constraint {name[2]} is declared twice.")
                tests = self.constraints[name[2]] = {}
            elif word in ("bind", "relax") and tests is not None:
                tests[word] = node = self.parse("formula", line.part(len(word))).children[0]
                if node.data != "order" or len(node.children) != 3:
                    self.refuse(position(node), "This must be one comparison, by <, >, <= or >=.")
            elif word not in ("error_bind", "error_relax"):  # these only rank the members of a cycle
                raise self.source.error(
                    line.start, "Write a constraint as `name 'zlb'; bind r < 0; relax r > 0;`."
                )
        if lacking := [name for name, tests in self.constraints.items() if "bind" not in tests]:
            raise self.source.error(statement.start, f"The constraint {lacking[0]} needs a `bind` condition.")

    def _call_matlab(self, lines: list[Node]) -> bool:
        return any(self.has_function(call.children[0]) for line in lines for call in line.subtrees("call"))

    def has_function(self, name: str) -> bool:
        return name not in self.kinds and self.folder.find(str(name), (".m",)) is not None

    def _several_outputs(self, line: Statement) -> Node:
        """`[a, b] = f(x)`, as an assignment whose target is a tree of names."""
        left, _, _ = line.text.partition("=")
        call = self.parse("formula", line.part(len(left) + 1)).children[0]
        names = [token(m[0], line.start + m.start()) for m in re.finditer(r"\w+", left)]
        if not (names and call.data == "call" and self.has_function(call.children[0])):
            raise self.source.error(position(call), "This must call a MATLAB function in the model's folder.")
        return Tree("assignment", [Tree("outputs", list(names)), call])

    def _lines(self, rule: str, block: Statement) -> list[Node]:
        nodes = []
        for line in block.body:
            with self.collecting():
                has_several = rule == "assignment" and line.text.startswith("[")
                nodes.append(self._several_outputs(line) if has_several else self.parse(rule, line))
        self.is_whole &= len(nodes) == len(block.body)
        return nodes

    def _variables(self, statement: Statement) -> list[str]:
        self.options(statement)
        return [
            self.declared(name, "variable", "var") for name in self.parse("command", statement).children[2:]
        ]

    def _varobs(self, statement: Statement) -> None:
        self.observed = list(dict.fromkeys(self.observed + self._variables(statement)))

    def _predetermined_variables(self, statement: Statement) -> None:
        self.predetermined += self._variables(statement)
