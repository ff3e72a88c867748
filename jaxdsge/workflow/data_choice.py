"""Which data a run takes: a named file, the input tree's or the model's own, and the codes that say so."""

import dataclasses
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jaxdsge as jd
from jaxdsge.errors import DataError
from jaxdsge.model import Data, DataLike, Estimable
from jaxdsge.requests.file_options import requests_of
from jaxdsge.store.paths import Codes, PathLike, Settings, as_path, codes_of, vintage_of


@dataclasses.dataclass(frozen=True, eq=False)
class DataChoice:
    """The arguments of `Run.with_data`, and the root of the tree that is looked in by default."""

    data: Any = None
    start: Any = None
    end: Any = None
    more: Sequence[Any] = ()
    input_root: PathLike | None = None
    vintage: str | None = None
    data_id: int | None = None
    columns: Mapping[str, str | None] | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    progress: bool = False
    output_root: PathLike = "save"

    @property
    def _reading(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("columns", "sheet", "decimal", "encoding")}

    @property
    def _names_the_tree(self) -> bool:
        return any(each is not None for each in (self.input_root, self.vintage, self.data_id))

    @property
    def names_main_file(self) -> bool:
        return self.data is not None or self._names_the_tree

    @property
    def names_a_file(self) -> bool:
        return self.names_main_file or bool(self.more)

    @property
    def cuts(self) -> bool:
        return self.start is not None or self.end is not None

    @property
    def says_how_to_read(self) -> bool:
        return any(self._reading.values())

    @property
    def is_default(self) -> bool:
        return not (self.names_a_file or self.cuts or self.says_how_to_read)

    def source(self, model: Estimable) -> Any:
        """The user's or the input tree's, else None. A .mod file's own goes before the tree's."""
        tree = Settings(
            input_root=self.input_root,
            output_root=self.output_root,
            vintage=self.vintage,
            data_id=self.data_id,
        )
        if self.data is None:
            return None if requests_of(model).data.file and not self._names_the_tree else tree.data_file()
        if self.data_id is not None:
            raise DataError("--data names a file and --data-id (data_id=) chooses one. Leave one out.")
        if self.input_root is not None:
            raise DataError(
                "--input would have no effect: --data names the file. Leave it out (input_root= in Python)."
            )
        return as_path(self.data) if isinstance(self.data, str | os.PathLike) else self.data

    def read(self, model: Estimable) -> DataLike:
        """Columns as `Data`, or what a model without observables reads for itself."""
        if model.observables or model.dsge_model:
            return self.observations(model)
        if self.cuts or self.more or self.says_how_to_read:
            raise DataError(f"Model {model.name} reads its own data. Name their file, with no other option.")
        source = self.source(model)
        return model.read_data(source) if source is None or isinstance(source, Path) else source

    def observations(self, model: Estimable) -> Data:
        from jaxdsge.data.own_file import chooses_rows

        if (source := self.source(model)) is None:
            source = jd.data.default_file(model)
        sources = [source, *self.more] if self.more else source
        data = jd.load_data(sources, model, self.start, self.end, **self._reading)
        if self.progress and (self.data is None or chooses_rows(requests_of(model).data)):
            undated = "undated periods " if data.start is None else ""
            origin = f" from {source}" if isinstance(source, Path) else ""
            print(f"Data: {undated}{data.dates[0]} to {data.dates[-1]}{origin}", file=sys.stderr)
        return data

    def codes(self, model: Estimable) -> Codes:
        """What the choice adds to file names."""
        codes = {"vint": self.vintage, "start": self.start, "end": self.end}
        source = self.source(model)
        if source is not None and self.data is None:
            codes |= codes_of(source)
        elif source is not None and not self.vintage:
            name = source if isinstance(source, Path) else Path("given")
            codes |= {"vint": vintage} if (vintage := vintage_of(name)) else {"data": name.stem}
        return {name: code for name, code in codes.items() if code}
