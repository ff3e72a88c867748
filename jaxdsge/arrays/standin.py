"""Values that stand in for NumPy's arrays, as tracers do for JAX's."""

import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

SEQUENCES = list, tuple  # a union would be built anew for each test, in code that every operation runs
_PLAIN = frozenset({np.ndarray, int, float, slice, type(None)})


class NeedsValueError(TypeError):
    """Code has asked a stand-in for a number, as a Python `if` does."""

    def __init__(self, stand_in: "StandIn") -> None:
        super().__init__(f"A {type(stand_in).__name__} array has no single value.")
        self.stand_in = stand_in


def _is_numeric(value: object) -> bool:
    return hasattr(value, "dtype") or isinstance(value, numbers.Number)


def _operator(ufunc: np.ufunc, swapped: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: "StandIn", other: Any) -> Any:
        if not _is_numeric(other):
            return NotImplemented
        return self.__array_ufunc__(ufunc, "__call__", *((other, self) if swapped else (self, other)))

    return method


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *arguments, **options: function(self, *arguments, **options)


class StandIn:
    """Operators and methods lead to NumPy's functions, which hand the call to the subclass.

    Where stand-ins are nested, the one of the highest `level` takes the call.
    """

    __slots__ = ()
    __array_priority__ = 100
    level: int

    @property
    def shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    @property
    def dtype(self) -> np.dtype:
        raise NotImplementedError

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        raise NotImplementedError

    def astype(self, dtype: Any) -> Any:
        raise NotImplementedError

    def taken(self, array: Any, index: tuple[Any, ...]) -> Any:
        """`array[index]`, where this is the array or a part of the index."""
        raise NotImplementedError

    def updated(self, array: Any, index: tuple[Any, ...], values: Any, combine: np.ufunc | None) -> Any:
        """As `updates.updated`, where this is one of the arguments."""
        raise NotImplementedError

    def without_derivative(self) -> Any:
        return self

    def __getitem__(self, index: Any) -> Any:
        return taken(self, index)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> Any:
        return np.transpose(self)  # type: ignore[call-overload]

    @property
    def mT(self) -> Any:
        return np.swapaxes(self, -1, -2)  # type: ignore[call-overload]

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def reshape(self, *shape: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape)  # type: ignore[call-overload]

    def transpose(self, *axes: Any) -> Any:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)  # type: ignore[call-overload]

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise NeedsValueError(self)

    __array__ = __jax_array__ = __bool__ = __float__ = __int__ = __index__ = item = tolist = _refuse
    __hash__ = object.__hash__

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __floordiv__, __rfloordiv__ = _operator(np.floor_divide), _operator(np.floor_divide, True)
    __mod__, __rmod__ = _operator(np.remainder), _operator(np.remainder, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __matmul__, __rmatmul__ = _operator(np.matmul), _operator(np.matmul, True)
    __and__, __rand__ = _operator(np.bitwise_and), _operator(np.bitwise_and, True)
    __or__, __ror__ = _operator(np.bitwise_or), _operator(np.bitwise_or, True)
    __xor__, __rxor__ = _operator(np.bitwise_xor), _operator(np.bitwise_xor, True)
    __lshift__, __rshift__ = _operator(np.left_shift), _operator(np.right_shift)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __neg__, __pos__ = _method(np.negative), _method(np.positive)
    __abs__, __invert__ = _method(np.absolute), _method(np.invert)

    all, any, argmax, argmin = _method(np.all), _method(np.any), _method(np.argmax), _method(np.argmin)
    sum, prod, max, min = _method(np.sum), _method(np.prod), _method(np.max), _method(np.min)
    mean, cumsum, clip = _method(np.mean), _method(np.cumsum), _method(np.clip)
    ravel, flatten, squeeze = _method(np.ravel), _method(np.ravel), _method(np.squeeze)
    swapaxes, diagonal, repeat = _method(np.swapaxes), _method(np.diagonal), _method(np.repeat)
    real, imag = property(_method(np.real)), property(_method(np.imag))
    conj = _method(np.conjugate)


def outermost(*values: object) -> StandIn | None:
    """The stand-in of the highest level among these, or in lists of them."""
    found = None
    for value in values:
        if type(value) in _PLAIN:
            continue
        own = outermost(*value) if isinstance(value, SEQUENCES) else value
        if isinstance(own, StandIn) and (found is None or own.level > found.level):
            found = own
    return found


def taken(array: Any, index: Any) -> Any:
    """`array[index]`, also where only the index is a stand-in."""
    parts = index if isinstance(index, tuple) else (index,)
    return array[index] if (outer := outermost(array, parts)) is None else outer.taken(array, parts)


def as_array(value: Any, dtype: Any = None) -> Any:
    """`np.asarray`, also of a stand-in or of lists that hold some."""
    if outermost(value) is None:
        return np.asarray(value, dtype)
    array = value if isinstance(value, StandIn) else np.stack([as_array(each) for each in value])
    return array if dtype is None or array.dtype == dtype else array.astype(dtype)


def updated(array: Any, index: Any, values: Any, combine: np.ufunc | None = None) -> Any:
    """A copy of `array` with `values` at `index`: in place of what is there, or combined with it."""
    parts = index if isinstance(index, tuple) else (index,)
    if (outer := outermost(array, parts, values)) is not None:
        return outer.updated(array, parts, values, combine)
    copy = np.array(array)
    if combine is None:
        copy[index] = values
    elif any(np.ndim(part) for part in parts):  # an entry may be named twice
        combine.at(copy, index, values)
    else:
        copy[index] = combine(copy[index], values)
    return copy
