"""Arrays that write what NumPy's functions do with them on a tape, so that no JAX is needed to record it."""

import contextvars
import functools
import math
import sys
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any

import numpy as np

from jaxdsge.arrays.standin import NeedsValueError, StandIn, as_array
from jaxdsge.engine.arrays import Arrays
from jaxdsge.engine.tape import Recorder, UntapeableError

FLOAT, BOOL = np.dtype(float), np.dtype(bool)
_TYPES = FLOAT, BOOL, np.dtype(np.int64), np.dtype(np.int32)
_PLAIN_NUMBERS = float, np.float64, int

# The one that a model's code is being run for. A search, or a derivative, needs it before it has met a value.
active_recorder: contextvars.ContextVar[Recorder | None] = contextvars.ContextVar("recorder", default=None)


def _arithmetic(operation: str, general: Callable[[Any, Any], Any], swapped: bool = False) -> Any:
    """Equations are made of single floats, which need nothing of NumPy."""

    def method(self: "Recorded", other: Any) -> Any:
        own, recorder = self.values, self.recorder
        if type(own) is not int or self._dtype is not FLOAT:
            return general(self, other)
        if type(other) in _PLAIN_NUMBERS:
            theirs = recorder.constant(other)
        elif type(other) is Recorded and type(other.values) is int and other.recorder is recorder:
            theirs = other.values
        else:
            return general(self, other)
        value = recorder.apply(operation, theirs, own) if swapped else recorder.apply(operation, own, theirs)
        return Recorded(recorder, value, FLOAT)

    return method


class Recorded(StandIn):
    """`values` are the numbers of a tape's values: an array of them, or a Python `int` for a scalar."""

    __slots__ = ("_dtype", "recorder", "values")
    level = 0

    def __init__(self, recorder: Recorder, values: Any, dtype: np.dtype = FLOAT) -> None:
        self.recorder, self._dtype = recorder, dtype
        self.values: Any = values if type(values) is int or values.ndim else int(values)

    @property
    def shape(self) -> tuple[int, ...]:
        return () if type(self.values) is int else self.values.shape

    @property
    def dtype(self) -> np.dtype:
        return self._dtype

    @property
    def arrays(self) -> Arrays:
        return Arrays(self.recorder)

    def __repr__(self) -> str:
        return f"Recorded({self.dtype}{list(self.shape)})"

    def of(self, values: Any, dtype: Any = None) -> "Recorded":
        """Other values on the same tape."""
        if (dtype := self._dtype if dtype is None else np.dtype(dtype)) not in _TYPES:
            raise UntapeableError(f"it has values of type {dtype}")
        return Recorded(self.recorder, values, dtype)

    __add__, __radd__ = _arithmetic("add", StandIn.__add__), _arithmetic("add", StandIn.__radd__, True)
    __sub__, __rsub__ = _arithmetic("sub", StandIn.__sub__), _arithmetic("sub", StandIn.__rsub__, True)
    __mul__, __rmul__ = _arithmetic("mul", StandIn.__mul__), _arithmetic("mul", StandIn.__rmul__, True)
    __truediv__ = _arithmetic("div", StandIn.__truediv__)
    __rtruediv__ = _arithmetic("div", StandIn.__rtruediv__, True)

    def __abs__(self) -> "Recorded":
        if type(self.values) is int:
            return Recorded(self.recorder, self.recorder.apply("abs", self.values), self._dtype)
        return self.of(self.arrays.each("abs", self.values))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name, is_plain = ufunc.__name__, method == "__call__" and not options
        is_one_float = type(self.values) is int and self._dtype is FLOAT
        if is_plain and is_one_float and type(inputs[0]) is np.float64 and name in _REFLECTED:
            return _REFLECTED[name](self, inputs[0])
        if not all(
            isinstance(x, StandIn | list | tuple | int | float) or hasattr(x, "dtype") for x in inputs
        ):
            return NotImplemented
        # NumPy's own values bring their operators here.
        if ufunc.nin == 1 or not isinstance(inputs[0], np.ndarray | np.generic):
            self._require_portable(sys._getframe(1))
        if not is_plain:
            raise UntapeableError(f"it uses options of {name}")
        return self.by_name(name, inputs)

    def by_name(self, name: str, inputs: Sequence[Any]) -> Any:
        """A ufunc of NumPy or SciPy, where this is among its inputs."""
        if name in _COMPOSED:
            return _COMPOSED[name](*inputs)
        if name in _ELEMENTARY:
            return self._elementary(*_ELEMENTARY[name], inputs)
        raise UntapeableError(f"it uses {name}")

    def __array_function__(
        self, function: Callable[..., Any], types: Any, arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        self._require_portable(sys._getframe(1))
        if function not in RULES:
            raise UntapeableError(f"it uses {function.__name__}")
        try:
            return RULES[function](self, *arguments, **options)
        except TypeError as error:
            if isinstance(error, NeedsValueError):
                raise
            raise UntapeableError(f"it uses options of {function.__name__}") from error

    def _require_portable(self, caller: FrameType) -> None:
        """JAX runs the same code for second derivatives, so a user's call of NumPy itself must fail now."""
        names = caller.f_globals
        if "xp" not in names and not names.get("__name__", "").startswith("jaxdsge."):
            raise NeedsValueError(self)

    def _elementary(self, operation: str, result: np.dtype | None, inputs: Sequence[Any]) -> "Recorded":
        if (dtype := common_type(*inputs) if result is None else result) == BOOL and result is None:
            raise UntapeableError("it does arithmetic on truth values")
        return self.of(self.arrays.each(operation, *(values_of(self.recorder, x) for x in inputs)), dtype)

    def astype(self, dtype: Any) -> "Recorded":
        return self.of(self.arrays.converted(self.values, self._dtype.kind, np.dtype(dtype).kind), dtype)

    def without_derivative(self) -> "Recorded":
        return self.of(self.arrays.each("stop_gradient", self.values))

    def taken(self, array: Any, index: tuple[Any, ...]) -> "Recorded":
        return self.of(np.asarray(array.values)[_known(index)]) if array is self else self._refuse()

    def updated(
        self, array: Any, index: tuple[Any, ...], values: Any, combine: np.ufunc | None
    ) -> "Recorded":
        found, dtype = np.array(values_of(self.recorder, array)), array.dtype
        new = self.of(values_of(self.recorder, values), common_type(values)).astype(dtype).values
        if combine is None:
            found[_known(index)] = new
            return self.of(found, dtype)
        places = np.arange(found.size).reshape(found.shape)[_known(index)]
        flat, operation = found.reshape(-1), _ELEMENTARY[combine.__name__][0]
        pairs = zip(places.ravel().tolist(), np.broadcast_to(new, places.shape).ravel().tolist(), strict=True)
        for place, value in pairs:
            flat[place] = self.recorder.apply(operation, int(flat[place]), value)
        return self.of(flat.reshape(found.shape), dtype)


def _known(index: tuple[Any, ...]) -> tuple[Any, ...]:
    if any(isinstance(part, StandIn) for part in index):
        raise UntapeableError("an index depends on the parameters")
    return index


def values_of(recorder: Recorder, array: Any) -> Any:
    """The numbers on this tape of a `Recorded` array, or of constants."""
    if type(array) in _PLAIN_NUMBERS:
        return recorder.constant(array)
    if not isinstance(array, Recorded):
        return Arrays(recorder).constants(array)
    if array.recorder is not recorder:
        raise UntapeableError("it closes over a value of another tape")
    return array.values


def common_type(*arrays: Any) -> np.dtype:
    """As in NumPy, Python's own numbers give way to arrays."""
    plain = {type(x): x for x in arrays if type(x) in (bool, int, float)}
    dtypes = {as_array(x).dtype for x in arrays if type(x) not in plain}
    return np.result_type(*dtypes, *plain.values())


def _whole_power(base: Any, exponent: int) -> Any:
    """By products, which have every derivative at a base of zero or less."""
    return base.of(base.arrays.power(np.asarray(base.values), exponent))


def _power(base: Any, exponent: Any) -> Any:
    if common_type(base, exponent) != FLOAT:
        raise UntapeableError("it takes a power of integers")
    if isinstance(exponent, int | np.integer):
        return _whole_power(base, int(exponent))
    own = base if isinstance(base, Recorded) else exponent
    return own._elementary("pow", FLOAT, (base, exponent))


def _logical(operation: str, *operands: Any) -> Any:
    own = next(x for x in operands if isinstance(x, Recorded))
    return own._elementary(operation, BOOL, [_truth(x) for x in operands])


def _truth(x: Any) -> Any:
    return x.astype(bool) if isinstance(x, Recorded) else np.asarray(x, bool)


def _bitwise(logical: np.ufunc, *operands: Any) -> Any:
    if common_type(*operands) != BOOL:
        raise UntapeableError("it works on the bits of an integer")
    return logical(*operands)


def _remainder(x: Any, y: Any) -> Any:
    """With the sign of `y`."""
    left = np.fmod(x, y)
    return np.where((left != 0) & ((left < 0) != (y < 0)), left + y, left)


def _gamma(x: Any) -> Any:
    size = np.exp(x._elementary("lgamma", FLOAT, [x]))
    return np.where((x < 0) & (np.fmod(np.floor(x), 2) != 0), -size, size)


def _erfinv(x: Any) -> Any:
    """A Newton step restores the digits that adding 1 loses near zero."""
    rough = np.sign(x) * -x._elementary("ndtri", FLOAT, [(1 - abs(x)) / 2]) / math.sqrt(2)
    error = x._elementary("erf", FLOAT, [rough]) - x
    return np.where(abs(x) < 0.5, rough - error * np.exp(rough * rough) * (math.sqrt(math.pi) / 2), rough)


def _matmul(a: Any, b: Any) -> Any:
    own = a if isinstance(a, Recorded) else b
    left, right = (np.asarray(values_of(own.recorder, x)) for x in (a, b))
    if not (0 < left.ndim <= 2 and 0 < right.ndim <= 2 and left.shape[-1] == len(right)):
        raise UntapeableError("it multiplies what are not two matrices that fit")
    # As in a matrix, a zero makes no term.
    rows = own.arrays.product(np.atleast_2d(left), right, ((1,), (0,)), ((), ()))
    return own.of(rows if left.ndim == 2 else rows[0], common_type(a, b, 0))


_REFLECTED = {
    "add": Recorded.__radd__,
    "subtract": Recorded.__rsub__,
    "multiply": Recorded.__rmul__,
    "divide": Recorded.__rtruediv__,
}
# By the names of NumPy's and SciPy's ufuncs: the tape's operation, and the type if not that of the operands.
_ELEMENTARY: dict[str, tuple[str, np.dtype | None]] = {
    **{name: (name, FLOAT) for name in "exp log log1p expm1 sqrt sin cos tan sinh cosh tanh".split()},
    **{name: (name, FLOAT) for name in ("erf", "erfc", "ndtri", "floor")},
    **{f"arc{name}": (f"a{name}", FLOAT) for name in "sin cos tan tan2 sinh cosh tanh".split()},
    **{"add": ("add", None), "subtract": ("sub", None), "multiply": ("mul", None), "divide": ("div", FLOAT)},
    **{"negative": ("neg", None), "absolute": ("abs", None), "sign": ("sign", None), "fmod": ("rem", None)},
    **{"maximum": ("max", None), "minimum": ("min", None), "gammaln": ("lgamma", FLOAT)},
    **{"less": ("lt", BOOL), "less_equal": ("le", BOOL), "equal": ("eq", BOOL), "not_equal": ("ne", BOOL)},
    "isfinite": ("is_finite", BOOL),
}
_COMPOSED: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "power": _power,
    "square": lambda x: x * x,
    "matmul": _matmul,
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "logical_and": functools.partial(_logical, "and"),
    "logical_or": functools.partial(_logical, "or"),
    "logical_xor": functools.partial(_logical, "ne"),
    "logical_not": lambda x: x == 0,
    "bitwise_and": functools.partial(_bitwise, np.logical_and),
    "bitwise_or": functools.partial(_bitwise, np.logical_or),
    "bitwise_xor": functools.partial(_bitwise, np.logical_xor),
    "invert": functools.partial(_bitwise, np.logical_not),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == math.inf,
    "ceil": lambda x: -np.floor(-x),
    "trunc": lambda x: np.sign(x) * np.floor(abs(x)),
    "remainder": _remainder,
    "fmax": lambda a, b: np.where((a > b) | np.isnan(b), a, b),
    "fmin": lambda a, b: np.where((a < b) | np.isnan(b), a, b),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "cbrt": lambda x: np.sign(x) * abs(x) ** (1 / 3),
    "ndtr": lambda x: x._elementary("erfc", FLOAT, [x * -math.sqrt(0.5)]) / 2,
    "gamma": _gamma,
    "erfinv": _erfinv,
}
# By NumPy's function; `recorded_rules.py` fills it. Each takes a `Recorded` argument, and then all of them.
RULES: dict[Any, Callable[..., Any]] = {}
