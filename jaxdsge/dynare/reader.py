"""Go through a file's statements in order and collect what they say."""

import re
from typing import Any, NamedTuple

from jaxdsge.dynare import commands
from jaxdsge.dynare.calibration import Calibration, Value
from jaxdsge.dynare.source import Source, read_lines
from jaxdsge.dynare.statements import Statement, statements
from jaxdsge.dynare.syntax import Node, parse, position
from jaxdsge.errors import ModelError, unknown_name

_DETERMINISTIC = re.compile(r"(periods|values)\b", re.IGNORECASE)
_CALIBRATING = {"assignment", "initval", "endval", "shocks", "load_params_and_steady_state", "osr"}


class Option(NamedTuple):
    text: str  # empty for a flag, and a bracket for a list
    at: int


class Label(NamedTuple):
    tex: str
    long_name: str
    at: int


class Estimated(NamedTuple):
    """One line of estimated_params or of its _init and _bounds blocks."""

    block: str
    kind: str  # parameter, stderr or corr
    names: tuple[str, ...]
    fields: list[Any]  # a Value, the name of a prior's family, or None where left empty
    at: int


class Note(NamedTuple):
    at: int
    text: str
    warn: bool = False


class ModFile:
    """Calibration stops at the first stoch_simul or estimation, and the rest at the first estimation."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.kinds: dict[str, str] = {}  # the command that declared each name
        self.labels: dict[str, Label] = {}
        self.calibration = Calibration(source, self.kinds)
        self.equations: list[Node] = []  # with the # locals among them
        self.linear = False
        self.steady_block: list[Node] = []
        self.unchecked = False  # steady(nocheck), used for unit roots with drift
        self.predetermined: list[str] = []
        self.observed: list[str] = []
        self.sds: dict[str, Value] = {}
        self.comovements: dict[tuple[str, ...], tuple[str, Value]] = {}  # a covariance or a correlation
        self.estimated: list[Estimated] = []
        self.use_calibration = False
        self.first_command: str | None = None
        self.first_options: dict[str, Option] = {}
        self.estimation: dict[str, Option] | None = None
        self.notes: list[Note] = []
        for statement in statements(source, self.kinds):
            self._read(statement)

    def names(self, kind: str) -> list[str]:
        return [name for name, declared in self.kinds.items() if declared == kind]

    def declared(self, name: Node, what: str, *kinds: str) -> str:
        if self.kinds.get(name) not in kinds:
            known = [other for kind in kinds for other in self.names(kind)]
            raise self.source.error(position(name), unknown_name(what, str(name), known))
        return str(name)

    def options(self, node: Node) -> dict[str, Option]:
        found = {}
        for name, *parts in (option.children for option in ([] if node is None else node.children)):
            text = "".join(part.strip("'\"") if isinstance(part, str) else "[" for part in parts)
            found[name.lower()] = Option(text, position(name))
            if why := commands.REFUSED_OPTIONS.get(name.lower()):
                raise self.source.error(position(name), f"{name} {why}")
        return found

    def _parse(self, rule: str, statement: Statement) -> Node:
        return parse("mod", rule, statement.text, statement.start, self.source.error)

    def _command(self, statement: Statement) -> tuple[dict[str, Option], list[Node]]:
        _, options, *names = self._parse("command", statement).children
        return self.options(options), names

    def _skip(self, statement: Statement, why: str = "", warn: bool = False) -> None:
        what = " ".join(statement.text.split())
        what = f"MATLAB code: {what}" if statement.kind == "matlab" else what
        what = "".join(c for c in what[:70] if c.isprintable()) + "..." * (len(what) > 70)
        self.notes.append(Note(statement.start, f"skipped {what}{why}", warn))

    def _read(self, statement: Statement) -> None:
        kind = statement.kind
        if why := commands.REFUSED.get(kind):
            raise self.source.error(statement.start, f"{kind} {why}")
        if kind in commands.DECLARATIONS:
            self._declare(statement)
        elif kind in ("model", "steady_state_model", "varobs", "predetermined_variables"):
            getattr(self, f"_{kind}")(statement)
        elif kind == "matlab":
            self._matlab(statement)
        elif self.estimation is not None or not self.calibration.is_running:
            self._skip(statement)
        elif kind in _CALIBRATING and self.first_command:
            self._skip(statement, f", which comes after the first {self.first_command}", warn=True)
        elif kind in ("stoch_simul", "estimation"):
            self._compute(statement)
        elif kind.startswith("estimated_params"):
            self._estimated_params(statement)
        elif kind in _CALIBRATING:
            getattr(self, f"_{kind}")(statement)
        elif kind in ("steady", "check", "resid"):
            self._steady(statement)
        elif kind != "model_local_variable":
            self._skip(statement)

    def _matlab(self, statement: Statement) -> None:
        self.calibration.follow_branches(statement)
        if self.estimation is None and self.calibration.is_running:
            self.calibration.refuse_estimation_settings(statement)
            if self.first_command is None and self.calibration.follow(statement):
                return
        self._skip(statement, warn=self.estimation is None and "set_param_value" in statement.text)

    def _declare(self, statement: Statement) -> None:
        _, options, *entries = self._parse("declaration", statement).children
        self.options(options)
        for name, tex, more in (entry.children for entry in entries):
            if name.lower() in commands.DECLARATIONS | {"model"}:
                raise self.source.error(position(name), f"A semicolon is missing before {name}.")
            if self.kinds.setdefault(str(name), statement.kind) != statement.kind:
                raise self.source.error(position(name), f"{name} is already declared by {self.kinds[name]}.")
            long_name = self.options(more).get("long_name", Option("", 0)).text
            self.labels[str(name)] = Label((tex or "").strip("$"), long_name, position(name))
        if statement.kind == "varexo_det":
            self.notes.append(Note(statement.start, "varexo_det variables are held at their initval values"))

    def _model(self, statement: Statement) -> None:
        self.linear |= "linear" in self._command(statement)[0]
        self.equations += [self._parse("equation", line) for line in statement.body]

    def _steady_state_model(self, statement: Statement) -> None:
        for line in statement.body:
            if line.text.startswith("["):
                raise self.source.error(
                    line.start,
                    "This calls a MATLAB function, which is not run. Write its formulas here, or give "
                    "initval guesses in place of the block.",
                )
            self.steady_block.append(self._parse("assignment", line))

    def _varobs(self, statement: Statement) -> None:
        names = [self.declared(name, "variable", "var") for name in self._command(statement)[1]]
        self.observed = list(dict.fromkeys(self.observed + names))

    def _predetermined_variables(self, statement: Statement) -> None:
        self.predetermined += [self.declared(name, "variable", "var") for name in self._command(statement)[1]]

    def _assignment(self, statement: Statement) -> None:
        if re.match(r"\w+\.(prior|options|subsamples)\b", statement.text):
            raise self.source.error(statement.start, "This syntax is not supported. Use estimated_params.")
        name, formula = self._parse("assignment", statement).children
        name = self.declared(name, "parameter", "parameters")
        self.calibration.values[name] = self.calibration.workspace[name] = self.calibration.value(formula)

    def _initval(self, statement: Statement) -> None:
        for line in statement.body:
            name, formula = self._parse("assignment", line).children
            name = self.declared(name, "variable", "var", "varexo", "varexo_det", "parameters")
            self.calibration.values[name] = self.calibration.value(formula)

    def _endval(self, statement: Statement) -> None:
        self._initval(statement)
        self.notes.append(
            Note(statement.start, "the model is linearised at the steady state of endval", True)
        )

    def _load_params_and_steady_state(self, statement: Statement) -> None:
        name = statement.text.partition("(")[2].strip(" \t\n)'\"")
        try:
            for line in read_lines(self.source.path.parent / name):
                if (words := line.text.split()) and words[0] in self.kinds:
                    self.calibration.values[words[0]] = Value(float(" ".join(words[1:])), statement.start)
        except ValueError as error:
            why = error if isinstance(error, ModelError) else "Each line must hold a name and a number."
            raise self.source.error(statement.start, f"Cannot read {name!r}. {why}") from None

    def _osr(self, statement: Statement) -> None:
        raise self.source.error(
            statement.start, "osr is optimal policy, which is not supported. Give the rule's coefficients."
        )

    def _steady(self, statement: Statement) -> None:
        """Later lines see the parameters that steady_state_model has set by now."""
        if self.first_command:
            return
        if (
            statement.kind == "steady"
            and self.steady_block
            and (option := self._command(statement)[0].get("nocheck"))
        ):
            self.unchecked = True
            text = "nocheck: the model is linearised at steady_state_model's values, unchecked"
            self.notes.append(Note(option.at, text, True))
        inner = Calibration(self.source, dict(self.kinds))
        inner.values = dict(self.calibration.values)
        for name, formula in (line.children for line in self.steady_block):
            inner.values[str(name)] = inner.value(formula)
            inner.kinds.setdefault(str(name), "local")
        self.calibration.values.update({k: v for k, v in inner.values.items() if k in self.kinds})

    def _shocks(self, statement: Statement) -> None:
        if "overwrite" in self._command(statement)[0]:
            self.sds, self.comovements = {}, {}
        selected = None
        for line in statement.body:
            if _DETERMINISTIC.match(line.text):
                self._skip(line, ", a deterministic shock")
                continue
            node = self._parse("shock", line)
            tokens = [child for child in node.children if isinstance(child, str)]
            names = tuple(self.declared(name, "shock", "varexo", "var", "varexo_det") for name in tokens)
            if node.data == "select":
                selected = names[0]
                continue
            value = self.calibration.value(node.children[-1])
            if node.data == "variance":
                if value.number < 0:
                    raise self.source.error(value.at, f"The variance of {names[0]} is negative.")
                self.sds[names[0]] = value._replace(number=value.number**0.5)
            elif node.data != "stderr":
                self.comovements[tuple(sorted(names))] = (str(node.data), value)
            elif selected:
                self.sds[selected] = value._replace(number=abs(value.number))
            else:
                raise self.source.error(line.start, "Name the shock first, as in `var e; stderr 0.01;`.")

    def _estimated_params(self, statement: Statement) -> None:
        options = self._command(statement)[0]
        self.use_calibration |= "use_calibration" in options
        if "overwrite" in options:
            self.estimated = []
        for line in statement.body:
            target, *fields = self._parse("estimated", line).children
            if target.children[0] == "dsge_prior_weight":
                raise self.source.error(line.start, f"This {commands.REFUSED_OPTIONS['dsge_var']}")
            allowed = (
                ("parameter", "parameters") if target.data == "parameter" else ("shock", "varexo", "var")
            )
            names = tuple(self.declared(name, *allowed) for name in target.children)
            values = [self._field(*field.children) if field.children else None for field in fields]
            self.estimated.append(Estimated(statement.kind, str(target.data), names, values, line.start))

    def _field(self, node: Node) -> Value | str:
        if node.data == "name" and node.children[0].lower().endswith("_pdf"):
            return str(node.children[0]).lower()
        return self.calibration.value(node)

    def _compute(self, statement: Statement) -> None:
        options = self._command(statement)[0]
        if statement.kind == "stoch_simul" and self.first_command:
            return self._skip(statement)
        # Without the option, stoch_simul works at second order.
        order = options.get("order", Option("1" if self.linear or statement.kind == "estimation" else "2", 0))
        if order.text != "1":
            text = f"{statement.kind} asks for order {order.text}; jaxdsge solves to first order"
            self.notes.append(Note(statement.start, text + ("" if order.at else " (2 is its default)"), True))
        if self.first_command is None:
            self.first_command, self.first_options = statement.kind, options
        if statement.kind == "estimation":
            self.estimation = options
