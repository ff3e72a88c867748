"""A project's MATLAB functions, called at each draw with the globals that Dynare would have set."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxdsge import matlab
from jaxdsge.arrays import Array, is_known, xp
from jaxdsge.dynare.reader import ModFile
from jaxdsge.matlab import Interpreter, MatlabError, PartialStruct, UnsupportedError

Number = float | np.float64 | Array

_TOLERANCE = 2.0 ** (-52 / 3)
# Dynare's defaults, of those that steady-state code hands on to its solver or looks at.
_OPTIONS = {
    **{"solve_algo": 4, "solve_tolf": _TOLERANCE, "solve_tolx": _TOLERANCE**2, "jacobian_flag": True},
    **dict.fromkeys(["debug", "noprint", "ramsey_policy", "discretionary_policy"], False),
    "steady": {"maxit": 50},
    "dynatol": {"f": 1e-5, "x": 1e-5},
}


@dataclasses.dataclass(frozen=True)
class ProjectCode:
    """What such a function can see. It holds no closure, so that the model can be pickled."""

    folder: matlab.Folder
    name: str
    calibration: Mapping[str, float]  # every parameter in declared order; NaN if it has no value
    levels: Mapping[str, float]  # initval's, of the variables
    shock_levels: Mapping[str, float]
    workspace: Mapping[str, matlab.Value]  # as the .mod file's own MATLAB lines left it, and likewise
    globals: Mapping[str, matlab.Value]

    @classmethod
    def of(cls, file: ModFile) -> "ProjectCode":
        def numbers(kind: str, unset: float) -> dict[str, float]:
            values = file.calibration.values
            return {name: values[name].number if name in values else unset for name in file.names(kind)}

        levels = numbers("var", 0.0), numbers("varexo", 0.0)
        return cls(
            file.folder, file.source.path.stem, numbers("parameters", math.nan), *levels, *file.matlab_state
        )

    def session(self, parameters: Mapping[str, Number], names_as_rows: bool = False) -> Interpreter:
        """Before version 4.6, Dynare kept names as the rows of a char array."""

        def names(listed: Mapping[str, float]) -> object:
            return matlab.char_rows(list(listed)) if names_as_rows else list(listed)

        session = Interpreter(self.folder, complex_as_nan=True)
        session.globals.update(self.globals)
        for name, value in self.workspace.items():
            session.assign(name, value)
        structs: dict[str, Mapping[str, object]] = {
            "M_": {
                "fname": self.name,
                "params": [parameters.get(name, value) for name, value in self.calibration.items()],
                "param_names": names(self.calibration),
                "endo_names": names(self.levels),
                "exo_names": names(self.shock_levels),
                "param_nbr": len(self.calibration),
                "endo_nbr": len(self.levels),
                "orig_endo_nbr": len(self.levels),
                "exo_nbr": len(self.shock_levels),
            },
            "oo_": {
                "steady_state": list(self.levels.values()),
                "exo_steady_state": list(self.shock_levels.values()),
            },
            "options_": _OPTIONS | _fields(self.globals.get("options_")),
        }
        session.declare_global(*structs)
        for name, fields in structs.items():
            session.assign(name, PartialStruct({key: matlab.from_python(x) for key, x in fields.items()}))
        session.functions["get_param_by_name"] = lambda name: self._get(session, name)
        session.functions["set_param_value"] = lambda name, value: self._set(session, name, value)
        session.setters.add("set_param_value")
        return session

    def _position(self, name: matlab.Value) -> int:
        if matlab.to_text(name) not in self.calibration:
            raise MatlabError(f"There is no parameter {matlab.to_text(name)}.")
        return list(self.calibration).index(matlab.to_text(name))

    def _get(self, session: Interpreter, name: matlab.Value) -> Number:
        return numbers_in(_fields(session.globals["M_"])["params"])[self._position(name)]

    def _set(self, session: Interpreter, name: matlab.Value, value: matlab.Value) -> None:
        fields = _fields(session.globals["M_"])
        params = numbers_in(fields["params"])
        params[self._position(name)] = one_number(value)
        session.globals["M_"] = PartialStruct(fields, params=matlab.from_python(params))

    def call(
        self, function: str, parameters: Mapping[str, Number], arguments: Sequence[Number], outputs: int
    ) -> list[Number]:
        """A call from steady_state_model. Its results are NaN where it stops with an error."""
        session = self.session(parameters)
        before = dict(session.globals)
        try:
            results = [one_number(value) for value in session.call(function, *arguments, outputs=outputs)]
        except MatlabError as error:
            if isinstance(error, UnsupportedError) or not all(map(is_known, arguments)):
                raise
            return [np.float64(math.nan)] * outputs
        refuse_changes(function, before, session.globals)
        return [unless(session.failed, result) for result in results]


def kept_state(session: Interpreter) -> tuple[dict[str, matlab.Value], dict[str, matlab.Value]]:
    """The variables and the globals, in a form that can be pickled."""
    variables, shared = session.frames[0].variables, session.globals
    return {k: _without_handles(v) for k, v in variables.items()}, {
        k: _without_handles(v) for k, v in shared.items()
    }


def _without_handles(value: matlab.Value, depth: int = 3) -> matlab.Value:
    if isinstance(value, dict) and depth:
        return type(value)({name: _without_handles(field, depth - 1) for name, field in value.items()})
    is_plain = isinstance(value, matlab.Cell) and all(
        isinstance(item, np.ndarray | matlab.Quoted) for item in value.items.flat
    )
    if is_plain or isinstance(value, np.ndarray | matlab.Quoted | matlab.Unknown):
        return value
    return matlab.Unknown("A function handle or deeply nested value of the .mod file is not kept for later.")


def _fields(struct: matlab.Value | None) -> dict[str, matlab.Value]:
    return dict(struct) if isinstance(struct, dict) else {}


def numbers_in(value: matlab.Value) -> list[Number]:
    flat = matlab.numeric(value).ravel("F")
    return [np.float64(number) if is_known(number) else number for number in flat]


def one_number(value: matlab.Value) -> Number:
    if len(numbers := numbers_in(value)) != 1:
        raise UnsupportedError(f"The MATLAB code gives {len(numbers)} numbers where one is needed.")
    return numbers[0]


def unless(failed: bool | Array, number: Number) -> Number:
    if isinstance(failed, bool):
        return np.float64(math.nan) if failed else number * 1.0
    return xp.where(failed, np.nan, number)


def refuse_changes(
    function: str, before: Mapping[str, matlab.Value], after: Mapping[str, matlab.Value], allowed: str = ""
) -> None:
    """Code that changes Dynare's own globals at each draw would change the likelihood."""
    for struct in ("M_", "options_"):
        old, new = _fields(before[struct]), _fields(after.get(struct))
        for field in (f for f in new if new[f] is not old.get(f) and f"{struct}.{f}" != allowed):
            if struct == "M_" or field not in _OPTIONS:
                raise UnsupportedError(
                    f"{function}.m sets {struct}.{field}, which is not followed. Set it in the .mod file; a "
                    "shock's size can be a parameter that multiplies the shock."
                )
