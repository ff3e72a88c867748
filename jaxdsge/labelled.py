"""Results with labelled axes: ours, or the `xarray.Dataset` that `load_result` makes of one."""

from typing import TYPE_CHECKING, Protocol, Union, runtime_checkable

if TYPE_CHECKING:
    from xarray import Dataset  # slow to import


@runtime_checkable
class _Convertible(Protocol):
    def to_xarray(self) -> "Dataset": ...


Labelled = Union["Dataset", _Convertible]


def as_dataset(result: object) -> "Dataset":
    """Empty if `result` is no result."""
    from xarray import Dataset

    dataset = result.to_xarray() if isinstance(result, _Convertible) else result
    return dataset if isinstance(dataset, Dataset) else Dataset()
