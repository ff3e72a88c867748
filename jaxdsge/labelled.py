"""Results with labelled axes: ours, or the `xarray.Dataset` that `load_result` makes of one."""

from typing import TYPE_CHECKING, Any, Protocol, TypeVar, Union, runtime_checkable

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


def as_dataset(result: object) -> "Dataset":
    """Empty if `result` is no result."""
    from xarray import Dataset

    dataset = result.to_xarray() if isinstance(result, _Convertible) else result
    return dataset if isinstance(dataset, Dataset) else Dataset()
