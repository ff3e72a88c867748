"""Results with labelled axes: ours, or the `xarray.Dataset` that `load_result` makes of one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, Union, runtime_checkable

from jaxdsge.errors import JaxdsgeError

if TYPE_CHECKING:
    from xarray import Dataset  # slow to import


@runtime_checkable
class _Convertible(Protocol):
    def to_xarray(self) -> "Dataset": ...


Labelled = Union["Dataset", _Convertible]
_WithAttrs = TypeVar("_WithAttrs")
WARNING = "warning"  # the attribute by which whatever is made from an unconverged run says so


def warning_of(*sources: Any) -> str:
    """What the first of these estimates, results or tables has to say of an unconverged run; else nothing."""
    texts = (
        each.attrs.get(WARNING) if hasattr(each, "attrs") else getattr(each, WARNING, None)
        for each in sources
    )
    return next(filter(None, texts), "")


def caveat_of(*sources: Any) -> dict[str, str]:
    """The attributes that a result takes over from what it is made of."""
    return {WARNING: text} if (text := warning_of(*sources)) else {}


def made_from(made: _WithAttrs, *sources: Any) -> _WithAttrs:
    """A new table or Dataset, with the warning of its sources."""
    made.attrs.update(caveat_of(*sources))  # type: ignore[attr-defined]
    return made


def warning_lines(source: Any) -> list[str]:
    return [f"Warning: {text}"] if (text := warning_of(source)) else []


def in_order_of(what: str, given: Any, names: Sequence[Any], axis: int = 0) -> Any:
    """A Series or a DataFrame with these labels along an axis. Without labels it keeps its order."""
    labels = given.axes[axis] if hasattr(given, "reindex") else range(0)
    if any(list(each) == list(range(len(each))) for each in (labels, names)):
        return given
    if len(labels) != len(names) or set(labels) != set(names):
        raise JaxdsgeError(
            f"{what} is labelled {', '.join(map(str, labels))}. Label it {', '.join(map(str, names))}, in "
            "any order."
        )
    return given.reindex(list(names), axis=axis)


def as_dataset(result: object) -> "Dataset":
    """Empty if `result` is no result."""
    from xarray import Dataset

    dataset = result.to_xarray() if isinstance(result, _Convertible) else result
    return dataset if isinstance(dataset, Dataset) else Dataset()
