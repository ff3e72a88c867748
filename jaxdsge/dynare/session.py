"""Carry out a file's statements in order, as far as one command."""

import contextlib
import copy
import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np

from jaxdsge import matlab
from jaxdsge.dynare import (
    commands,
    conditional,
    estimates,
    extents,
    forecast_inputs,
    groups,
    heteroskedastic,
    options,
    settings,
    shocks,
)
from jaxdsge.dynare.calibration import Value
from jaxdsge.dynare.control import Control, JumpError
from jaxdsge.dynare.dated_values import dated_values
from jaxdsge.dynare.options import Option
from jaxdsge.dynare.project_code import kept_state
from jaxdsge.dynare.reader import Estimated, ModFile, Note, Simulated
from jaxdsge.dynare.source import read_lines
from jaxdsge.dynare.statements import Statement
from jaxdsge.dynare.syntax import Node, position
from jaxdsge.dynare.workspace import Workspace
from jaxdsge.errors import ModelError
from jaxdsge.matlab import MatlabError

# The steady state of a file as it stands, with the parameters that finding it sets.
Solve = Callable[[ModFile], Mapping[str, float]]
# The first command that estimates, that solves the model, or that forecasts.
Goal = Literal["estimation", "solution", "solution at the estimates", "forecast", "conditional_forecast"]

_FILTERS = ("hp_filter", "bandpass_filter")


def _file_name(statement: Statement) -> str:
    return statement.text.partition("(")[2].strip(" \t\n)'\"")


class Session(Control):
    """Has a method for each of `commands.RUN`."""

    def __init__(
        self,
        file: ModFile,
        solve: Solve,
        goal: Goal,
        kinds: set[str],
        is_branch: bool = False,
        stand_in: float | None = None,
    ) -> None:
        """`kinds` are those of the file's statements. A branch ends at its goal."""
        super().__init__(Workspace(file))
        self.file, self._solve, self.goal = file, solve, goal
        self._homotopy: dict[str, Value] = {}
        self._restrictions: list[Statement] = []
        self._has_simulated, self.stopped_at = False, 0
        self._has_solved_piecewise, self._kinds = False, kinds
        self._is_branch, self._stand_in = is_branch, stand_in
        self._saved: set[str] = set()

    def obey(self, statement: Statement) -> None:
        kind = statement.kind
        too_late = not self.follows_matlab and kind in (
            commands.CALIBRATING | commands.FOR_FORECASTS | {"stoch_simul", "osr"}
        )
        if kind == "shocks" and re.search(r"\bsurprise\b", statement.text, re.IGNORECASE):
            kind, too_late = "surprises", self._has_solved_piecewise
        if kind in commands.SKIPPED or too_late:
            return
        if kind in commands.RESTRICTING:
            return self._restrictions.append(statement)
        with self.file.collecting():
            if kind in commands.SHARING_OPTIONS:
                return self._share_options(statement)
            self.done.add(statement.start)
            method = "_estimated_params" if kind in commands.ESTIMATED else f"_{kind}"
            getattr(self, method)(statement)

    def doubt(self, statement: Statement, error: MatlabError) -> None:
        kind, reason = statement.kind, self.workspace.reason(error)
        if kind == "assignment" and self.file.kinds.get(statement.word) == "parameters":
            self.workspace.set_parameter(statement.word, Value(math.nan, statement.start, problem=reason))
        elif kind in ("steady", "check", "resid", "stoch_simul") and not self._has_effect(statement):
            self.obey(statement)
        elif kind in commands.FOR_FORECASTS:
            forecast_inputs.unknown_history(self.file, statement.start, f"Whether {kind} runs is not known.")
        elif kind in commands.SKIPPED | commands.FORECASTING:
            return
        elif self.goal == "estimation" or kind not in commands.SHARING_OPTIONS:
            self.file.refuse(
                statement.start,
                f"Whether this {kind} runs is not known. Choose with @#if in place of MATLAB. {reason}",
            )
            self.file.estimates |= kind == "estimation"

    def _has_effect(self, statement: Statement) -> bool:
        return any(
            options.is_honoured(statement.kind, name)
            for name in self.file.options(statement)
            if name != "order"
        )

    def finish(self, statements: list[Statement], at_conditions: Workspace) -> None:
        """Note what was not carried out. `at_conditions` has the values in force at conditional_forecast."""
        file, noted = self.file, {note.at for note in self.file.notes}
        self._read_conditions(statements, at_conditions)
        file.outlooks = {kind: extents.outlook(file, statements, kind) for kind in commands.FORECASTING}
        file.parameter_sets = extents.parameter_sets(file, statements)
        with file.collecting():
            file.shock_groups = groups.shock_groups(file, statements)
        if not file.estimates and file.estimated and file.observed:  # it can be estimated all the same
            self._refuse_restrictions()
        for statement in statements:
            kind, why, warn = statement.kind, "", False
            if kind == "stoch_simul" and not self._has_simulated:
                self._filter_moments(statement)
            if statement.start in self.done or statement.start in noted or kind == "shock_groups":
                continue
            if unmet := commands.UNMET.get(kind, "Optimal policy is not supported." if kind == "osr" else ""):
                file.unmet.append(Note(statement.start, f"{kind} cannot be run. {unmet}"))
            if not file.estimates and file.first_command and statement.start > self.stopped_at:
                warn = (
                    kind in commands.CALIBRATING | commands.ESTIMATED or "set_param_value" in statement.text
                )
                why = f", which comes after the first {file.first_command}" if warn else ""
            file.notes.append(Note(statement.start, f"skipped {statement.summary}{why}", warn))

    def _read_conditions(self, statements: list[Statement], workspace: Workspace) -> None:
        """The first conditional_forecast, wherever it stands, with the last paths before it."""
        for statement in statements:
            try:
                if statement.kind == "conditional_forecast_paths":
                    conditional.read_paths(self.file, statement, workspace.with_declared_names)
                    self.done.add(statement.start)
                elif statement.kind == "conditional_forecast":
                    return conditional.read_command(self.file, statement)
            except ModelError as error:  # the model itself does not depend on them
                self.file.conditions = {}
                self.file.notes.append(Note(statement.start, "the conditions are not read"))
                return self.file.unmet.append(
                    Note(statement.start, f"conditional_forecast cannot be run. {error}")
                )
        return None

    # Calibration

    def _assignment(self, statement: Statement) -> None:
        file, formula = self.file, statement.part(statement.text.find("=") + 1)
        try:
            name, tree = file.parse("assignment", statement).children
        except ModelError:
            value = self.workspace.matlab_value(formula)  # such as mean([a, b])
            is_parameter = file.kinds[statement.word] == "parameters"
            if is_parameter:
                self.workspace.set_parameter(statement.word, value._replace(problem=None))
            if value.problem or not is_parameter or not re.match(r"\w+\s*=", statement.text):
                file.calibration.values[statement.word] = Value(
                    0.5, statement.start
                )  # it is reported already
                raise
        else:
            self.workspace.set_parameter(
                file.declared(name, "parameter", "parameters"), self.workspace.value(tree)
            )

    def _initval(self, statement: Statement) -> None:
        self.file.options(statement)
        for line in statement.body:
            with self.file.collecting():
                name, formula = self.file.parse("assignment", line).children
                self.file.calibration.values[self._level_name(name)] = self.workspace.value(formula)

    def _level_name(self, name: Node) -> str:
        return self.file.declared(name, "variable", "var", "varexo", "varexo_det", "parameters")

    def _endval(self, statement: Statement) -> None:
        if re.search(r"\blearnt_in\b", statement.text):  # news for a perfect-foresight simulation
            return self.done.discard(statement.start)
        self._initval(statement)
        text = "the model is linearised at the steady state of endval"
        self.file.notes.append(Note(statement.start, text, True))

    def _load_params_and_steady_state(self, statement: Statement) -> None:
        file, name = self.file, _file_name(statement)
        if name in self._saved:
            raise file.source.error(
                statement.start,
                f"The file saves {name!r} above, and nothing is written here. Remove one of the two.",
            )
        try:
            for line in read_lines(matlab.in_any_case(file.source.path.parent / name)):
                if (words := line.text.split()) and words[0] in file.kinds:
                    file.calibration.values[words[0]] = Value(float(" ".join(words[1:])), statement.start)
        except ValueError as error:
            why = error if isinstance(error, ModelError) else "Each line must hold a name and a number."
            raise file.source.error(statement.start, f"Cannot read {name!r}. {why}") from None

    def _save_params_and_steady_state(self, statement: Statement) -> None:
        self._saved.add(_file_name(statement))
        self.done.discard(statement.start)

    def _initval_file(self, statement: Statement) -> None:
        """It matters only to perfect foresight, unless a steady state is then searched from its levels."""
        self.done.discard(statement.start)
        if self.follows_matlab and self._kinds & {"stoch_simul", "estimation", "method_of_moments"}:
            self.file.refuse(statement.start, "initval_file is not supported. Give the levels in initval.")

    def _shocks(self, statement: Statement) -> None:
        shocks.read_shocks(self.workspace, statement)

    def _mshocks(self, statement: Statement) -> None:
        shocks.read_mshocks(self.workspace, statement)

    def _histval(self, statement: Statement) -> None:
        forecast_inputs.read_history(self.file, statement, self.workspace.value)
        self.file.read_for_forecast.add(statement.start)

    def _histval_file(self, statement: Statement) -> None:
        why = f"{statement.kind} is not supported. Use histval, or forecast from data."
        forecast_inputs.unknown_history(self.file, statement.start, why)

    _smoother2histval = _histval_file

    def _forecast(self, statement: Statement) -> None:
        if self.goal in ("forecast", statement.kind):
            raise JumpError("return")

    _conditional_forecast = _forecast

    def _surprises(self, statement: Statement) -> None:
        earlier = {} if "overwrite" in self.file.options(statement) else self.file.surprises
        self.file.surprises = earlier | dated_values(
            self.file, statement, "varexo", self.workspace.with_declared_names
        )

    def _sigma_e(self, statement: Statement) -> None:
        shocks.read_sigma_e(self.workspace, statement)

    def _homotopy_setup(self, statement: Statement) -> None:
        """Only where the path ends matters."""
        self.file.options(statement)
        self._homotopy = {}
        for line in statement.body:
            target, *fields = self.file.parse("estimated", line).children
            if not (fields and fields[-1].children):
                raise self.file.source.error(line.start, "Write: name, final value.")
            self._homotopy[self._level_name(target.children[0])] = self.workspace.value(
                fields[-1].children[0]
            )

    # Steady states

    def _steady(self, statement: Statement) -> None:
        self._set_options(statement)
        if not self.follows_matlab:
            return
        if self.file.is_set("homotopy_mode") or "homotopy_mode" not in self.file.settings:
            self.file.calibration.values.update(self._homotopy)
        self._find_steady_state(statement)

    def _check(self, statement: Statement) -> None:
        self._set_options(statement)
        if self.follows_matlab:
            self._find_steady_state(statement)

    def _resid(self, statement: Statement) -> None:
        if self.follows_matlab and (self.file.steady_block or self.file.steady_file):
            self._find_steady_state(statement)

    def _find_steady_state(self, statement: Statement) -> None:
        """Later lines see the steady state, and the parameters that finding it has set."""
        file = self.file
        if not file.steady_block or file.steady_calls_matlab:
            self.keep_matlab_state()
            frozen = copy.copy(file)
            frozen.calibration, frozen.settings = file.calibration.copy(), dict(file.settings)
            readers = {"oo_", *file.names("var")}
            if file.steady_calls_matlab:
                readers |= {"M_", "get_param_by_name", *file.names("parameters")}
            return self.workspace.defer(readers, functools.partial(self._levels, frozen, statement.start))
        declared, before = file.kinds, file.calibration.values
        file.kinds, file.calibration.values = dict(declared), dict(before)
        for name, formula in (line.children for line in file.steady_block):
            file.calibration.values[str(name)] = self.workspace.value(formula)
            file.kinds.setdefault(str(name), "local")
        before.update({name: value for name, value in file.calibration.values.items() if name in declared})
        file.kinds, file.calibration.values = declared, before

    def keep_matlab_state(self) -> None:
        if self.file.calls_matlab:
            self.file.matlab_state = kept_state(self.workspace.matlab)

    def _levels(self, frozen: ModFile, at: int) -> dict[str, Value]:
        try:
            found = self._solve(frozen)
        except ModelError as error:
            problem = f"It needs the steady state, which was not found:\n{error}"
            return dict.fromkeys(self.file.names("var"), Value(math.nan, at, problem=problem))
        return {name: Value(float(np.asarray(level)), at) for name, level in found.items()}

    # Estimation

    def _estimated_params(self, statement: Statement) -> None:
        file, given = self.file, self._set_options(statement)
        if "overwrite" in given:
            file.estimated = []
        for line in statement.body:
            with file.collecting():
                estimated = self._estimated(line)
                if statement.kind != "estimated_params_remove":
                    file.estimated.append(estimated)
                    continue
                removed = (estimated.kind, set(estimated.names))
                file.estimated = [
                    other for other in file.estimated if (other.kind, set(other.names)) != removed
                ]

    def _estimated(self, line: Statement) -> Estimated:
        shocks.refuse_skewness(self.file, line)
        target, *fields = self.file.parse("estimated", line).children
        if target.children[0] == "dsge_prior_weight":
            raise self.file.source.error(line.start, f"This {options.WHY_REFUSED['dsge_var']}")
        allowed = ("parameter", "parameters") if target.data == "parameter" else ("shock", "varexo", "var")
        names = tuple(self.file.declared(name, *allowed) for name in target.children)
        values = [self._field(*field.children) if field.children else None for field in fields]
        return Estimated(line.kind, str(target.data), names, values, line.start)

    def _field(self, node: Node) -> Value | str:
        if node.data == "name" and node.children[0].lower().endswith("_pdf"):
            return str(node.children[0]).lower()
        return self.workspace.value(node)

    def _observation_trends(self, statement: Statement) -> None:
        for line in statement.body:
            call = self.file.parse("formula", line).children[0]
            if call.data != "call" or len(call.children) != 2:
                raise self.file.source.error(line.start, "Write the series and its slope, as in `y (g);`.")
            name = self.file.declared(call.children[0], "variable", "var")
            if name in self.file.observed:
                self.file.observation_trends[name] = call.children[1]
            else:
                self.file.notes.append(
                    Note(position(call), f"skipped the trend of {name}, which is not in varobs")
                )

    def _heteroskedastic_shocks(self, statement: Statement) -> None:
        heteroskedastic.read_block(self.file, statement, self.workspace.value)

    def _unit_root_vars(self, statement: Statement) -> None:
        self.file.settings.update(dict.fromkeys(["diffuse_filter", "nocheck"], Option("", statement.start)))

    def _set_time(self, statement: Statement) -> None:
        self.file.settings["set_time"] = Option(
            statement.text.partition("(")[2].strip(" \t\n)"), statement.start
        )

    def _data(self, statement: Statement) -> None:
        """These options are kept apart, since they override those of `estimation`."""
        self.file.settings.update(
            {f"data.{name}": option for name, option in self.file.options(statement).items()}
        )

    def _estimation(self, statement: Statement) -> None:
        file, given = self.file, self._set_options(statement)
        if "diffuse_filter" in given:
            file.settings["nocheck"] = given["diffuse_filter"]
        if "order" not in given:  # an earlier stoch_simul's does not carry over
            file.settings.pop("order", None)
        file.estimation_order = settings.whole_number(file, "order", least=1) or 1
        if file.estimation_order > 1 or file.is_set("particle.status"):
            settings.check_particle_filter(file)
        self._refuse_restrictions()
        self._estimate(statement)

    def _refuse_restrictions(self) -> None:
        for restriction in self._restrictions:
            self.file.refuse(
                restriction.start,
                f"{restriction.kind} restricts the prior and is not supported. Remove it, or use bounds.",
            )

    def _estimate(self, statement: Statement) -> None:
        file = self.file
        file.estimates = True
        if self.goal == "estimation":
            self._stop(statement)
            raise JumpError("return")
        file.settings.setdefault("order", Option("1", statement.start))
        estimates.set_estimates(self.workspace, statement.start, self._stand_in)

    # The other commands that compute

    def _stoch_simul(self, statement: Statement) -> None:
        file, given = self.file, self._set_options(statement, unless=() if self._is_branch else _FILTERS)
        if not self._has_simulated:
            self._filter_moments(statement)
        if self.goal == "solution" or (self.goal == "solution at the estimates" and file.estimates):
            if "order" not in given and not statement.body:
                file.settings.pop("order", None)
            # Dynare's default is 2, but its loglinear and model(linear) are of first order.
            order = settings.whole_number(file, "order", least=1) or (1 if file.is_set("loglinear") else 2)
            file.simulated = Simulated(
                statement.start,
                1 if file.linear else order,
                file.is_set("relative_irf"),
                file.is_set("pruning"),
                extents.simulation_extent(file),
            )
            self._stop(statement)
        else:
            file.first_command = file.first_command or statement.kind
            self._find_steady_state(statement)
            if given.get("periods", Option("0", 0)).text != "0":
                for name in file.names("var"):
                    self.workspace.matlab[name] = matlab.Unknown("It is one of Dynare's random simulations.")

    def _filter_moments(self, statement: Statement) -> None:
        """The first stoch_simul says how moments are filtered, even if it follows the estimation."""
        self._has_simulated = True
        with contextlib.suppress(ModelError):  # it has been reported, or comes too late to matter
            given = options.as_written(self.file.parse("command", statement).children[1])
            self.file.settings.update({name: given[name] for name in _FILTERS if name in given})
            if option := given.get("one_sided_hp_filter"):
                self.file.refuse(
                    option.at, f"one_sided_hp_filter {options.WHY_REFUSED['one_sided_hp_filter']}"
                )

    def _occbin_setup(self, statement: Statement) -> None:
        if not self._has_solved_piecewise or self.goal == "estimation":
            if "likelihood_piecewise_kalman_filter" in self.file.options(statement):
                self.file.settings.pop("likelihood_inversion_filter", None)
            self._set_options(statement)

    def _occbin_solver(self, statement: Statement) -> None:
        """The first one's shocks are the file's own."""
        self._occbin_setup(statement)
        self._has_solved_piecewise = True
        if self.follows_matlab and self.goal == "solution" and not self._is_branch:
            self._stop(statement)

    def _matched_moments(self, statement: Statement) -> None:
        self.file.matched_moments = ["".join(line.text.split()) for line in statement.body]

    def _method_of_moments(self, statement: Statement) -> None:
        if "estimation" in self._kinds:
            return self.file.refuse(
                statement.start,
                "method_of_moments changes the parameters before the estimation. Remove one of the two.",
            )
        self.file.settings.pop("order", None)
        if "mom_method" not in self._set_options(statement):
            self.file.refuse(statement.start, "method_of_moments needs mom_method=GMM or mom_method=SMM.")
        self._estimate(statement)

    def _osr(self, statement: Statement) -> None:
        self.file.refuse(
            statement.start, "osr is optimal policy, which is not supported. Give the rule's coefficients."
        )

    def _stop(self, statement: Statement) -> None:
        """The calibration is now the model's."""
        file = self.file
        file.first_command, file.solved_in_logs = (
            file.first_command or statement.kind,
            file.is_set("loglinear"),
        )
        self.follows_matlab, self.stopped_at = False, statement.start
        if self._is_branch:
            raise JumpError("return")

    def _set_options(self, statement: Statement, unless: tuple[str, ...] = ()) -> dict[str, Option]:
        given = self.file.options(statement)
        for name in given.keys() - {"overwrite", *unless}:
            if options.is_kept(statement.kind, name):
                self.file.settings[name] = given[name]
        return given

    def _share_options(self, statement: Statement) -> None:
        head = statement.part(0, statement.text.rfind(")") + 1 or len(statement.word))
        for name, option in options.as_written(self.file.parse("command", head).children[1]).items():
            if name in options.LIKELIHOOD:
                self.file.settings[name] = option
            elif name in options.WHY_REFUSED:
                self.file.refuse(option.at, f"{name} {options.WHY_REFUSED[name]}")
