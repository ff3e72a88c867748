"""Run a file as far as each command whose values are needed.

The model is that of the first `estimation` or `method_of_moments` that runs, or else of the first
`stoch_simul` or `occbin_solver`. Copies of the file are run from the top to the other commands.
"""

import contextlib
import copy
import re
from typing import NamedTuple

from jaxdsge.dynare import commands, estimates, forecast_inputs
from jaxdsge.dynare.control import JumpError, flattened, nested
from jaxdsge.dynare.reader import ModFile
from jaxdsge.dynare.session import Goal, Session, Solve
from jaxdsge.dynare.statements import Statement

_CALLED_FROM_MATLAB = re.compile(r"(?:[^=()]*=\s*)?(stoch_simul|dynare_estimation)\s*\(")


class Stops(NamedTuple):
    """The file as it stands at commands other than the one whose model is wanted."""

    forecast: ModFile
    simulations: list[ModFile]  # of a file that estimates: the first, and the first after the estimation


def run(file: ModFile, solve: Solve) -> Stops:
    """Leave `file` as it stands at the command whose model is wanted."""
    runs = _Runs(file, solve)
    session = runs.to("estimation" if runs.kinds & {"estimation", "method_of_moments"} else "solution")
    if session.goal == "estimation" and not file.estimates:
        session = runs.to("solution")
    session.keep_matlab_state()
    at_forecast, simulations = runs.at_forecast(), runs.at_simulations(session) if file.estimates else []
    session.done |= at_forecast.read_for_forecast
    dated = {name for _, name in (*at_forecast.known_paths, *(at_forecast.history or ()))}
    file.foreseen = [name for name in file.names("varexo_det") if name in dated]
    for other in simulations:
        other.foreseen = file.foreseen
    conditioning = session
    if "conditional_forecast" in runs.kinds and not runs.new_problems(
        later := runs.branch("conditional_forecast")
    ):
        conditioning = later
    session.finish(list(flattened(runs.program)), conditioning.workspace)
    return Stops(at_forecast, simulations)


def _as_command(statement: Statement) -> Statement:
    """The MATLAB functions behind the two commands take their options from options_. The call is the body."""
    if statement.kind == "matlab" and (match := _CALLED_FROM_MATLAB.match(statement.text)):
        kind = match[1].removeprefix("dynare_")
        return Statement(kind, kind, statement.start, (statement,))
    return statement


class _Runs:
    def __init__(self, file: ModFile, solve: Solve) -> None:
        self.file, self._solve = file, solve
        self._statements = [_as_command(statement) for statement in file.to_run]
        self.program, self.kinds = nested(file.source, self._statements), {s.kind for s in self._statements}
        self._notes, self._problems = list(file.notes), list(file.problems)

    def to(self, goal: Goal) -> Session:
        return self._run(Session(self._fresh(self.file), self._solve, goal, self.kinds))

    def branch(self, goal: Goal, stand_in: float | None = None) -> Session:
        file = self._fresh(copy.copy(self.file))
        return self._run(Session(file, self._solve, goal, self.kinds, is_branch=True, stand_in=stand_in))

    def _fresh(self, file: ModFile) -> ModFile:
        file.reset()
        file.folder = file.folder.untouched()
        file.notes, file.problems = list(self._notes), list(self._problems)
        return file

    def _run(self, session: Session) -> Session:
        with contextlib.suppress(JumpError):
            session.run(self.program)
        return session

    def new_problems(self, branch: Session) -> list[str]:
        return [problem for problem in branch.file.problems if problem not in self.file.problems]

    def at_forecast(self) -> ModFile:
        places = [statement.start for statement in self._statements if statement.kind in commands.FORECASTING]
        if not (places and (self.kinds & commands.FOR_FORECASTS or self.file.names("varexo_det"))):
            return self.file
        later = self.branch("forecast")
        for problem in self.new_problems(later)[:1]:
            forecast_inputs.unknown_history(later.file, places[0], problem)
        return later.file

    def at_simulations(self, estimation: Session) -> list[ModFile]:
        found = [self.branch("solution")] if self.file.first_command == "stoch_simul" else []
        if any(s.kind == "stoch_simul" and s.start > estimation.stopped_at for s in self._statements):
            later, again = (self.branch("solution at the estimates", first) for first in estimates.STAND_INS)
            if later.file.simulated:
                estimates.settle(later.file, again.file)
                estimation.done |= later.done
            found.append(later)
        return [each.file for each in found if each.file.simulated]
