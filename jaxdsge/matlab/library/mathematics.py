"""Functions of numbers: elementary ones, linear algebra and statistics."""

import functools
import math
import sys
from collections.abc import Callable
from types import ModuleType

import numpy as np

from jaxdsge.lazy_scipy import linalg
from jaxdsge.matlab.arithmetic import binary, check_factorisable, elementwise, negated, on_arrays, truth
from jaxdsge.matlab.errors import UnsupportedError, check_size
from jaxdsge.matlab.library.arrays import axis_of
from jaxdsge.matlab.library.registry import Call, builtin, define
from jaxdsge.matlab.values import (
    Value,
    is_complex,
    is_empty,
    is_text,
    is_traced,
    known,
    numeric,
    scalar,
    shape_of,
    to_integer,
    to_number,
    to_text,
)

ZERO, ONE = scalar(0), scalar(1)
_SAME_NAME = "exp expm1 sign floor ceil sin cos tan atan sinh cosh tanh asinh erf erfc erfinv gammaln"
_NUMPY_NAMES = {name: name for name in f"{_SAME_NAME} isnan isinf isfinite".split()}
_NUMPY_NAMES |= {"fix": "trunc", "not": "logical_not"}
_OPERATORS = {"plus": "+", "minus": "-", "times": ".*", "rdivide": "./", "mtimes": "*", "and": "&", "or": "|"}


def _function_of_one(name: str) -> Callable[[Value], np.ndarray]:
    return lambda x: elementwise(name, x)


def _real_valued(name: str, call: Call, *arguments: Value) -> np.ndarray:
    if len(arguments) != 1 + (name == "power") or call.outputs > 1:  # NumPy takes another as its output
        raise UnsupportedError(f"jaxdsge does not have this form of {name}.")
    result = elementwise(name, *arguments)
    call.matlab.check_real(result, *arguments)
    return result


define(**{name: _function_of_one(numpy_name) for name, numpy_name in _NUMPY_NAMES.items()})
define(**{name: functools.partial(binary, symbol) for name, symbol in _OPERATORS.items()})
for _name in "log log2 log10 log1p sqrt asin acos acosh atanh power".split():
    builtin(_name, takes_call=True)(functools.partial(_real_valued, _name))


def _standardised(x: Value, mean: Value, sd: Value) -> np.ndarray:
    return binary("./", binary("-", x, mean), _positive(sd))


def _positive(sd: Value) -> np.ndarray:
    return _where(binary(">", sd, ZERO), sd, scalar(math.nan))


def _where(condition: Value, chosen: Value, other: Value) -> np.ndarray:
    if not is_traced(condition) and truth(condition) and shape_of(condition) == (1, 1):
        return numeric(chosen)
    check_size(*np.broadcast_shapes(*map(shape_of, (condition, chosen, other))))
    return on_arrays(lambda xp, condition, *sides: xp.where(condition != 0, *sides), condition, chosen, other)


def _remainder(name: str, x: Value, y: Value) -> np.ndarray:
    """As in MATLAB, it is zero if a fraction goes into x a whole number of times but for rounding."""
    result = elementwise(name, x, y)
    if not (is_traced(x) or is_traced(y)):
        ratio = known(x) / known(y)
        is_whole = np.abs(ratio - np.round(ratio)) < sys.float_info.epsilon * np.abs(np.round(ratio))
        result = np.where(is_whole & (known(y) % 1 != 0), 0.0, result)
    return _where(binary("~=", y, ZERO), result, x) if name == "mod" else result


def _log_or_lowest(x: Value) -> np.ndarray:
    return elementwise("log", _where(elementwise("logical_not", binary("<", x, ZERO)), x, ZERO))


def _lognpdf(x: Value, mean: Value = ZERO, sd: Value = ONE) -> np.ndarray:
    divisor = _where(elementwise("logical_not", binary("<=", x, ZERO)), x, ONE)
    return binary("./", _normpdf(_log_or_lowest(x), mean, sd), divisor)


def _gamma(x: Value) -> np.ndarray:
    result = elementwise("gamma", x)
    return result if is_traced(x) else np.where((known(x) <= 0) & (known(x) % 1 == 0), np.inf, result)


def _part_of(name: str, x: Value) -> np.ndarray:
    """What may be taken of a complex number."""
    if is_complex(x):
        return getattr(np, name)(x)
    return numeric(x) if name == "real" else elementwise(name, x)


def _normpdf(x: Value, mean: Value = ZERO, sd: Value = ONE) -> np.ndarray:
    density = on_arrays(lambda xp, z: xp.exp(-z * z / 2) / math.sqrt(2 * math.pi), _standardised(x, mean, sd))
    return binary("./", density, sd)


def _normcdf(x: Value, mean: Value = ZERO, sd: Value = ONE) -> np.ndarray:
    return elementwise("ndtr", _standardised(x, mean, sd))


def _round(x: Value) -> np.ndarray:
    """Halves go away from zero."""
    return on_arrays(lambda xp, x: xp.trunc(x) + xp.trunc(2 * (x - xp.trunc(x))), x)


def _factorised(function: Callable[..., object], matrix: Value) -> np.ndarray:
    check_factorisable(numeric(matrix))
    return on_arrays(function, matrix)


define(
    eps=lambda x=ONE: np.spacing(np.abs(known(x))),
    realmax=lambda: sys.float_info.max,
    realmin=lambda: sys.float_info.min,
    round=_round,
    mod=functools.partial(_remainder, "mod"),
    rem=functools.partial(_remainder, "fmod"),
    gamma=_gamma,
    atan2=lambda y, x: elementwise("atan2", y, x),
    xor=lambda a, b: elementwise("logical_xor", a, b),
    factorial=lambda n: elementwise("gamma", binary("+", n, ONE)),
    normpdf=_normpdf,
    normcdf=_normcdf,
    norminv=lambda p, mean=ZERO, sd=ONE: binary(
        "+", mean, binary(".*", _positive(sd), elementwise("ndtri", p))
    ),
    logncdf=lambda x, mean=ZERO, sd=ONE: _normcdf(_log_or_lowest(x), mean, sd),
    lognpdf=_lognpdf,
    real=functools.partial(_part_of, "real"),
    abs=functools.partial(_part_of, "abs"),
    inv=lambda a: _factorised(lambda xp, a: xp.linalg.inv(a), a),
    det=lambda a: _factorised(lambda xp, a: xp.linalg.det(a), a),
    chol=lambda a: _factorised(lambda xp, a: xp.linalg.cholesky(a.T).T, a),
    trace=lambda a: on_arrays(lambda xp, a: xp.trace(a), a),
    dot=lambda a, b: on_arrays(lambda xp, a, b: a.ravel() @ b.ravel(), _vector(a), _vector(b)),
    bsxfun=lambda function, a, b: function.call([a, b], 1)[0],
)


def _vector(value: Value) -> Value:
    if 1 not in shape_of(value):
        raise UnsupportedError("jaxdsge has this function for vectors only.")
    return value


@builtin("isreal", takes_call=True)
def _isreal(call: Call, x: Value) -> object:
    """Where complex numbers are allowed, NaN stands for them."""
    if is_complex(x) or not call.matlab.complex_as_nan:
        return isinstance(x, np.ndarray) and not is_complex(x)
    return negated(truth(_reduced("any", elementwise("isnan", x).reshape(-1, 1))))


@builtin("imag", takes_call=True)
def _imag(call: Call, x: Value) -> np.ndarray:
    if is_complex(x):
        return _part_of("imag", x)
    return binary(".*", elementwise("isnan", x), scalar(float(call.matlab.complex_as_nan)))


@builtin("norm")
def _norm(x: Value, kind: Value | None = None) -> np.ndarray:
    order = 2 if kind is None else to_number(kind) if not is_text(kind) else to_text(kind).lower()
    order = {"inf": math.inf}.get(order, order) if isinstance(order, str) else order
    if 1 in shape_of(x):
        return on_arrays(lambda xp, x: xp.linalg.norm(x.ravel(), 2 if order == "fro" else order), x)
    return _factorised(lambda xp, x: xp.linalg.norm(x, order), x)


def _reduced(name: str, x: Value, *options: Value, **keywords: int) -> np.ndarray:
    """NumPy's reduction of this name, with MATLAB's options: a dimension, 'all' and 'omitnan'."""
    words = {to_text(option) for option in options if is_text(option)}
    dimension = next((option for option in options if not is_text(option)), None)
    if words - {"all", "omitnan", "includenan"} or len(options) > len(words) + 1:
        raise UnsupportedError("The only options that jaxdsge has for this are 'all' and 'omitnan'.")
    is_whole = "all" in words or (dimension is None and shape_of(x) == (0, 0))
    axis = None if is_whole else axis_of(x, dimension)
    if "omitnan" in words:
        name = f"nan{name}"
    return on_arrays(lambda xp, x: getattr(xp, name)(x, axis, keepdims=True, **keywords), x)


def _spread(name: str, x: Value, weight: Value = ZERO, *options: Value) -> np.ndarray:
    if is_text(weight):
        weight, options = ZERO, (weight, *options)
    if not is_empty(weight) and {0: False, 1: True}[to_integer(weight)]:
        return _reduced(name, x, *options, ddof=0)
    spread = _reduced(name, x, *options, ddof=1)
    if is_traced(x) and 1 not in shape_of(x):
        return spread
    # One number has no spread, and there the divisor n - 1 gives NaN.
    return _where(elementwise("isnan", spread), _reduced(name, x, *options, ddof=0), spread)


def _accumulated(name: str, x: Value, dimension: Value | None = None) -> np.ndarray:
    return on_arrays(lambda xp, array: getattr(xp, name)(array, axis_of(x, dimension)), x)


def _extreme(name: str, call: Call, x: Value, other: Value | None = None, *options: Value) -> object:
    """max or min, which pass over NaN."""
    words = {to_text(option) for option in options if is_text(option)}
    if other is not None and (shape_of(other) != (0, 0) or not options):
        if call.outputs > 1 or is_text(other) or len(options) > len(words & {"omitnan", "includenan"}):
            raise UnsupportedError(f"{name} of two arrays has one output, and no dimension.")
        return elementwise(name + "imum" if "includenan" in words else "f" + name, x, other)
    if is_empty(x):
        return (np.zeros((0, 0)),) * 2
    along = [option for option in options if not is_text(option) or to_text(option) != "omitnan"]
    best = _reduced(name if "includenan" in words else "nan" + name, x, *along)
    if call.outputs < 2:
        return best
    found = binary("|", binary("==", x, best), binary("&", *(elementwise("isnan", v) for v in (x, best))))
    return best, _reduced("argmax", found.T if "all" in words else found, *along) + 1


define(**{name: functools.partial(_reduced, name) for name in "sum prod mean median any all".split()})
define(**{name: functools.partial(_reduced, name) for name in ("nansum", "nanmean", "nanmedian")})
define(**{name: functools.partial(_spread, name) for name in ("std", "var", "nanstd", "nanvar")})
define(**{name: functools.partial(_accumulated, name) for name in ("cumsum", "cumprod")})
define(nnz=lambda x: np.count_nonzero(known(x)), demean=lambda x: binary("-", x, _reduced("mean", x)))
for _name in ("max", "min"):
    builtin(_name, takes_call=True)(functools.partial(_extreme, _name))


@builtin("diff")
def _diff(x: Value, order: Value = ONE, dimension: Value | None = None) -> np.ndarray:
    times, axis = 1 if is_empty(order) else to_integer(order), axis_of(x, dimension)
    check_size(times, numeric(x).size)
    if dimension is None and times >= shape_of(x)[axis] and (times > 1 and 1 not in shape_of(x)):
        raise UnsupportedError("Give diff its dimension, since the order is so high.")
    return on_arrays(lambda xp, x: xp.diff(x, min(times, x.shape[axis]), axis), x)


def _as_columns(x: Value) -> np.ndarray:
    return known(x).T if shape_of(x)[0] == 1 else known(x)


def _comoments(function: Callable[..., np.ndarray], *samples: Value) -> np.ndarray:
    if len(samples) == 1:
        columns = _as_columns(samples[0])
    else:
        x, y = (known(sample).ravel("F") for sample in samples)
        columns = np.column_stack([x, y])
    check_size(columns.shape[1], columns.shape[1])
    if len(columns) < 2:
        raise UnsupportedError("A covariance needs two observations or more.")
    return function(columns, rowvar=False)


def _corr(x: Value, y: Value | None = None) -> np.ndarray:
    if shape_of(x)[0] < 2:
        raise UnsupportedError("corr takes its observations in rows, and needs two or more.")
    both = _comoments(np.corrcoef, np.hstack([known(x), known(x if y is None else y)]))
    return both[: shape_of(x)[1], shape_of(x)[1] :]


define(
    cov=functools.partial(_comoments, np.cov), corrcoef=functools.partial(_comoments, np.corrcoef), corr=_corr
)


@builtin("detrend")
def _detrend(x: Value, kind: Value = ONE) -> np.ndarray:
    degree = {"constant": 0, "linear": 1}[to_text(kind)] if is_text(kind) else to_integer(kind)
    columns = _as_columns(x)
    basis, _ = np.linalg.qr(_powers(np.linspace(-1, 1, len(columns)), degree))
    return (columns - basis @ (basis.T @ columns)).reshape(shape_of(x))


def _powers(x: np.ndarray, degree: int) -> np.ndarray:
    if not 0 <= degree <= 20:
        raise UnsupportedError("The degree of a polynomial must be from 0 to 20.")
    check_size(x.size, degree + 1)
    return np.vander(x.ravel("F"), degree + 1)


@builtin("polyfit", takes_call=True)
def _polyfit(call: Call, x: Value, y: Value, degree: Value) -> np.ndarray:
    if call.outputs > 2:
        raise UnsupportedError("With three outputs polyfit rescales x, which jaxdsge's does not.")
    orthogonal, triangular = np.linalg.qr(_powers(known(x), to_integer(degree)))
    return np.linalg.solve(triangular, orthogonal.T @ known(y).ravel("F"))[None]


@builtin("polyval")
def _polyval(coefficients: Value, x: Value) -> np.ndarray:
    check_size(numeric(coefficients).size, limit=100)

    def evaluate(xp: ModuleType, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        return xp.polyval(coefficients.ravel(), x)

    return on_arrays(evaluate, coefficients, x)


@builtin("hpfilter sample_hp_filter")
def _hpfilter(x: Value, smoothing: Value | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The trend and the cycle of each column."""
    columns, weight = _as_columns(x), 1600.0 if smoothing is None else to_number(smoothing)
    ones = np.ones(len(columns) - 2)
    # The upper bands of I + weight D'D, where D takes second differences.
    bands = weight * np.array([np.convolve(ones, band) for band in ([0, 0, 1], [0, -2, -2], [1, 4, 1])])
    bands[2] += 1
    trend = linalg.solveh_banded(bands, columns)
    return trend, columns - trend


@builtin("filter")
def _filter(b: Value, a: Value, x: Value) -> np.ndarray:
    from scipy import signal

    check_size(known(a).size + known(b).size, known(x).size, limit=10**8)
    return signal.lfilter(known(_vector(b)).ravel(), known(_vector(a)).ravel(), known(x), axis_of(x, None))
