"""`model_steadystate.m`, which gives the steady state at each draw and may set parameters."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxdsge import matlab
from jaxdsge.arrays import Array, is_known
from jaxdsge.dynare.project_code import Number, ProjectCode, numbers_in, refuse_changes, unless
from jaxdsge.engine.recording import run_abstractly
from jaxdsge.errors import ModelError
from jaxdsge.matlab import MatlabError, UnsupportedError
from jaxdsge.matlab.arithmetic import either


class SteadyState(NamedTuple):
    levels: dict[str, Number]  # NaN where the file reports a failure
    parameters: dict[str, Number]  # those that it has changed


class SteadyStateFile:
    """Making one runs the file on abstract numbers, to refuse what cannot run and to see what it sets."""

    def __init__(self, project: ProjectCode, path: Path, estimated: Collection[str]) -> None:
        self._project, self.path, self._estimated = project, path, frozenset(estimated)
        function = project.folder.program(path).main
        if function is None or len(function.outputs) < 2:
            raise ModelError(
                f"{path} must begin `function [ys, params, check] = {path.stem}(ys, exo, M_, options_)`, "
                "or in the older form `function [ys, check] = ...(ys, exo)`."
            )
        self._inputs = 4 if "varargin" in function.inputs else len(function.inputs)
        self._is_old = len(function.outputs) == 2 or function.outputs[1] == "check"
        errors = []
        # A loop or an index may rest on a calibrated parameter, which then cannot be abstract.
        for abstract in (project.calibration, estimated):
            for names_as_rows in (self._is_old, not self._is_old):
                self._names_as_rows = names_as_rows
                try:
                    self.sets = self._changed_by_run(list(abstract))
                    return
                except MatlabError as error:
                    errors.append(error)
        raise ModelError(str(errors[2]))

    def _changed_by_run(self, abstract: list[str]) -> list[str]:
        def changed(values: Array) -> list[str]:
            return list(self._run(dict(zip(abstract, values, strict=True))).parameters)

        return run_abstractly(changed, len(abstract))

    def _run(self, parameters: Mapping[str, Number]) -> SteadyState:
        project, function = self._project, self.path.stem
        session = project.session(parameters, self._names_as_rows)
        before = dict(session.globals)
        given = numbers_in(session.evaluate("M_.params"))
        starts = [list(levels.values()) for levels in (project.levels, project.shock_levels)]
        arguments = [*starts, session["M_"], session["options_"]][: self._inputs]
        ys, *params, check = session.call(function, *arguments, outputs=2 if self._is_old else 3)
        refuse_changes(function, before, session.globals, allowed="M_.params")
        try:
            if (failed := either(session.failed, matlab.truth(check))) is not True:
                levels = numbers_in(ys)
                returned = numbers_in(params[0] if params else session.evaluate("M_.params"))
        except MatlabError as error:
            raise UnsupportedError(f"{self.path} does not return numbers. {error.reason}") from None
        if failed is True:
            raise MatlabError(f"{self.path} reports that there is no steady state: its check is not 0.")
        if len(levels) < len(project.levels) or len(returned) != len(given):
            raise UnsupportedError(
                f"{self.path} returns {len(levels)} levels and {len(returned)} parameters, but the model has "
                f"{len(project.levels)} variables and {len(given)} parameters."
            )
        changed = {}
        for name, old, new in zip(project.calibration, given, returned, strict=True):
            source = session.branches.original(new, exactly=False)
            is_same = is_known(old) and is_known(source) and np.array_equal(old, source, equal_nan=True)
            if not (is_same or source is old):
                changed[name] = new * 1.0
        return SteadyState(
            {n: unless(failed, x) for n, x in zip(project.levels, levels, strict=False)}, changed
        )

    def __call__(self, p: Mapping[str, Number]) -> dict[str, Number]:
        """The levels, and the parameters that the file sets. Unless estimated, they enter as calibrated."""
        calibration = self._project.calibration
        inputs = {
            name: p[name] for name in calibration.keys() & p.keys() - (set(self.sets) - self._estimated)
        }
        try:
            result = self._run(inputs)
        except MatlabError as error:
            if isinstance(error, UnsupportedError):
                raise
            return dict.fromkeys([*self._project.levels, *self.sets], np.float64(math.nan))
        for name in result.parameters.keys() - set(self.sets):
            if not is_known(value := result.parameters[name]) or np.isfinite(value):
                raise ModelError(
                    f"{self.path} changes {name} at these parameters, but not at the .mod file's own. Make "
                    "the change of parameters in the .mod file."
                )
        given = {name: inputs.get(name, np.float64(calibration[name])) for name in self.sets}
        return result.levels | {name: result.parameters.get(name, given[name]) for name in self.sets}

    def check(self, parameters: Mapping[str, float], needed: Collection[str]) -> str | None:
        """Why there is no steady state at these values. Raises if a second run changes what is `needed`."""
        try:
            first = self._run(parameters)
            carried = {name: value for name, value in first.parameters.items() if name not in self._estimated}
            second = self._run({**parameters, **carried}) if carried else first
        except MatlabError as error:
            return f"there is no steady state at the starting values. {error}"
        if any(np.isnan(level) for level in first.levels.values()):
            given = {**self._project.calibration, **parameters}
            unset = [name for name in given if np.isnan(given[name]) and name not in self.sets]
            hint = f" These parameters have no value: {', '.join(unset)}." if unset else ""
            return f"{self.path.name} gives NaN or complex levels at the starting values.{hint}"
        start = {**self._project.calibration, **parameters, **carried}
        before, after = ({**start, **run.levels, **run.parameters} for run in (first, second))
        for name in (name for name in before if name in needed or name in first.levels):
            if not np.isclose(before[name], after[name], 1e-6, 1e-10, equal_nan=True):
                raise ModelError(
                    f"{self.path} reads a parameter before it sets it, so {name} depends on how often it has "
                    "run. Set each parameter above its first use."
                )
        return None
