"""Dynare's global structs M_, options_ and oo_, kept in step with what the file has set."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jaxdsge import matlab
from jaxdsge.dynare import estimate_vector, options
from jaxdsge.dynare.calibration import Value
from jaxdsge.dynare.options import Option
from jaxdsge.dynare.reader import ModFile
from jaxdsge.errors import unknown_name
from jaxdsge.matlab import Interpreter, MatlabError, PartialStruct, Unknown, UnsupportedError

_OPTION_OF_FIELD = {
    "steadystate.nocheck": "nocheck",
    "mode_check.status": "mode_check",
    "particle.status": "particle.status",
    "forecasts.conf_sig": "conf_sig",
    "particle.initialization": "nonlinear_filter_initialization",
    "particle.filter_algorithm": "filter_algorithm",
    "particle.number_of_particles": "number_of_particles",
}
_ROW_OF_NAMES = re.compile(r"M_\.\w+_names\(\w+, *:\)")
_LABELS = re.compile(r"[df]name|\w+_names_(tex|long)|sigma_e_is_diagonal")


def is_harmless(struct: str, field: str) -> bool:
    """Whether setting this field leaves every number as it is. No field stands for the whole struct."""
    if struct == "options_":
        return bool(field) and not (
            options.refusal(struct, field.lower()) or options.is_honoured(struct, field.lower())
        )
    if struct == "oo_":  # it holds results, apart from these
        return not field.endswith(("steady_state", "exo_det_simul"))
    return struct == "M_" and bool(_LABELS.fullmatch(field))


def _fields(value: matlab.Value, path: str = "") -> Iterator[tuple[str, matlab.Value]]:
    if not isinstance(value, dict):
        yield path, value
        return
    for name, field in value.items():
        yield from _fields(field, f"{path}.{name}".lstrip("."))


class Structs:
    """`export` shows the file's state to MATLAB code, and `absorb` takes back what that code has changed."""

    NAMES = frozenset({"M_", "options_", "oo_", "estim_params_", "bayestopt_"})

    def __init__(self, file: ModFile, interpreter: Interpreter) -> None:
        self.file, self.matlab = file, interpreter
        self.running = Value(math.nan, 0)  # the place and the inputs of the MATLAB statement
        self._shown: dict[str, matlab.Value] = {}
        self._state: object = None
        # Before Dynare 4.6 names were rows of characters, and code of that time indexes them so.
        self._has_old_names = (
            bool(_ROW_OF_NAMES.search(file.source.text)) and "_names{" not in file.source.text
        )
        interpreter.functions.update(
            set_param_value=self._set_parameter,
            get_param_by_name=self._parameter,
            set_shock_stderr_value=self._set_sd,
            get_shock_stderr_by_name=self._sd,
            get_posterior_parameters=self._estimates,
            set_all_parameters=self._with_estimates,
        )

    def export(self) -> None:
        file, held = self.file, self.matlab.globals
        self.matlab.declare_global(*self.NAMES)
        state = (file.calibration.copy(), dict(file.settings))
        if state == self._state and all(held[name] is self._shown[name] for name in self.NAMES):
            return
        variables, shocks, parameters = map(file.names, ("var", "varexo", "parameters"))
        levels = self._column(variables, 0.0)
        listed = matlab.char_rows if self._has_old_names else list
        fields: dict[str, Mapping[str, object]] = {
            "M_": {
                **dict.fromkeys(["fname", "dname"], file.source.path.stem),
                **{"params": self._column(parameters, math.nan), "Sigma_e": self._covariances(shocks)},
                **{
                    "param_names": listed(parameters),
                    "param_nbr": len(parameters),
                    "H": self._covariances(file.observed),
                },
                **{"exo_names": listed(shocks), "exo_nbr": len(shocks)},
                **{"endo_names": listed(variables), "orig_endo_nbr": len(variables)},
            },
            "oo_": {
                "steady_state": levels,
                "exo_steady_state": self._column(shocks, 0.0),
                "dr": PartialStruct(ys=levels),
            },
            "options_": {
                name: _as_matlab(option.text)
                for name, option in file.settings.items()
                if options.is_honoured("options_", name) and name not in _OPTION_OF_FIELD.values()
            },
        }
        for name in self.NAMES:
            old = struct if isinstance(struct := held[name], dict) else {}
            new = {field: matlab.from_python(value) for field, value in fields.get(name, {}).items()}
            held[name] = self._shown[name] = PartialStruct({**old, **new})
        self._state = state

    def _column(self, names: Sequence[str], unset: float) -> np.ndarray | Unknown:
        values = [self.file.calibration.values.get(name, Value(unset, 0)) for name in names]
        problem = next((value.problem for value in values if value.problem), None)
        return Unknown(problem) if problem else np.array([value.number for value in values])

    def _covariances(self, names: Sequence[str]) -> np.ndarray | Unknown:
        calibration = self.file.calibration
        values = [*calibration.sds.values(), *(value for _, value in calibration.comovements.values())]
        if problem := next((value.problem for value in values if value.problem), None):
            return Unknown(problem)
        matrix = np.diag([calibration.sd(name) ** 2 for name in names])
        for pair in (pair for pair in calibration.comovements if set(pair) <= set(names)):
            i, j = map(names.index, pair)
            matrix[i, j] = matrix[j, i] = calibration.covariance(*pair)
        return matrix

    def absorb(self) -> None:
        for struct in sorted(self.NAMES):
            if (now := self.matlab.globals[struct]) is self._shown[struct]:
                continue
            before, self._shown[struct] = dict(_fields(self._shown[struct])), now
            for field, value in _fields(now):
                if value is not before.get(field):
                    with self.file.collecting():
                        self._take(struct, field, value, before.get(field))

    def _take(self, struct: str, field: str, value: matlab.Value, old: matlab.Value | None) -> None:
        file, at = self.file, self.running.at
        columns = {"M_.params": "parameters", "oo_.steady_state": "var", "oo_.exo_steady_state": "varexo"}
        matrices = {"M_.Sigma_e": file.names("varexo"), "M_.H": file.observed}
        path, option = f"{struct}.{field}".rstrip("."), _OPTION_OF_FIELD.get(field, field.lower())
        try:
            if path in columns:
                names = file.names(columns[path])
                for (row, _), number in _changes(value, old, (len(names), 1)):
                    file.calibration.values[names[row]] = self.running._replace(number=number)
            elif path in matrices:
                self._set_covariances(matrices[path], value, old)
            elif struct == "options_" and options.is_honoured(struct, option):
                file.settings[option] = Option(_as_option(value), at)
            elif struct == "options_" and options.is_kept(struct, option):
                with contextlib.suppress(MatlabError):
                    file.settings[option] = Option(_as_option(value), at)
            elif struct == "options_" and (why := options.refusal(struct, option.partition(".")[0])):
                if not (option in options.WHY_REFUSED and _as_option(value) == "0"):
                    file.refuse(at, why)
            elif struct != "options_" and not is_harmless(struct, field.partition(".")[0]):
                file.refuse(at, f"This sets {path}, which is not supported. Use Dynare's own syntax for it.")
        except MatlabError as error:
            file.refuse(at, f"This sets {path}. {error.reason}")

    def _set_covariances(self, names: Sequence[str], matrix: matlab.Value, old: matlab.Value | None) -> None:
        changes = dict(_changes(matrix, old, (len(names), len(names))))
        self._keep_covariances()
        for (i, j), number in changes.items():
            self.file.calibration.set_covariance(names[i], names[j], self.running._replace(number=number))

    def _keep_covariances(self) -> None:
        """In Dynare's matrices a new variance leaves the covariances as they were, not the correlations."""
        calibration = self.file.calibration
        for (first, second), (_, value) in list(calibration.comovements.items()):
            calibration.set_covariance(
                first, second, value._replace(number=calibration.covariance(first, second))
            )

    def _named(self, text: matlab.Value, kind: str) -> str:
        self.absorb()
        if self.file.kinds.get(name := matlab.to_text(text).strip()) != kind:
            raise MatlabError(unknown_name("name", name, self.file.names(kind)))
        return name

    def _set_parameter(self, text: matlab.Value, value: matlab.Value) -> None:
        name, number = self._named(text, "parameters"), matlab.to_number(value)
        self.file.calibration.values[name] = self.running._replace(number=number)
        self.matlab.frames[0].variables[name] = matlab.from_python(number)
        self.export()

    def _set_sd(self, text: matlab.Value, value: matlab.Value) -> None:
        name, sd = self._named(text, "varexo"), matlab.to_number(value)
        self._keep_covariances()
        self.file.calibration.sds[name] = self.running._replace(number=abs(sd))
        self.export()

    def _estimates(self, kind: matlab.Value, *structs: matlab.Value) -> np.ndarray:
        if len(structs) > 4:
            raise UnsupportedError("get_posterior_parameters is run only for the posterior.")
        return estimate_vector.get_posterior_parameters(self.file, self.matlab.globals["oo_"], kind)

    def _with_estimates(self, vector: matlab.Value, _: matlab.Value, model: matlab.Value) -> matlab.Value:
        return estimate_vector.set_all_parameters(self.file, vector, model)

    def _parameter(self, text: matlab.Value) -> float:
        return _known(self.file.calibration.values.get(self._named(text, "parameters"), Value(math.nan, 0)))

    def _sd(self, text: matlab.Value) -> float:
        return _known(self.file.calibration.sds.get(self._named(text, "varexo"), Value(0.0, 0)))


def _known(value: Value) -> float:
    if value.problem:
        raise UnsupportedError(value.problem)
    return value.number


def _changes(
    value: matlab.Value, old: matlab.Value | None, shape: tuple[int, int]
) -> Iterator[tuple[tuple[int, ...], float]]:
    new = matlab.numeric(value)
    if new.size != math.prod(shape):
        raise MatlabError(f"It has {new.size} elements, where the model has {math.prod(shape)}.")
    new = new.reshape(shape)
    same = np.zeros(shape, bool)
    if isinstance(old, np.ndarray) and old.size == new.size:
        same = (old.reshape(shape) == new) | (np.isnan(old.reshape(shape)) & np.isnan(new))
    for index in np.argwhere(~same):
        yield tuple(map(int, index)), float(new[tuple(index)])


def _as_matlab(text: str) -> float | str:
    try:
        return float(text or 1)
    except ValueError:
        return text


def _as_option(value: matlab.Value) -> str:
    if isinstance(value, matlab.Quoted) or (isinstance(value, np.ndarray) and value.dtype.kind == "U"):
        return matlab.to_text(value)
    numbers = [f"{number:.17g}" for number in matlab.numeric(value).ravel()]
    return numbers[0] if len(numbers) == 1 else f"[{' '.join(numbers)}]"
