"""The input and output trees, and the names of the files in them."""

import dataclasses
import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxdsge.errors import DataError, JaxdsgeError

PathLike = str | os.PathLike[str]
_LONGEST_CODES = 150  # file systems allow 255 bytes a name


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Where an estimation reads and writes, and what it saves.

    input_root: holds input_data/data/data_yymmdd.*; by default the output root.
    output_root: gets output_data/<model>/<subspec>/.
    vintage: yymmdd; chooses the data file, by default the newest, and goes into file names.
    tag: a word for file names, to keep apart runs that would else share one.
    save_matrices: also store each draw's transition and impact matrices.
    figures: draw the figures.
    """

    input_root: PathLike | None = None
    output_root: PathLike = "save"
    vintage: str | None = None
    tag: str | None = None
    save_matrices: bool = False
    figures: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "output_root", as_path(self.output_root))
        if self.input_root is not None:
            object.__setattr__(self, "input_root", as_path(self.input_root))
        if self.vintage is not None and not re.fullmatch(r"[0-9]{6}", str(self.vintage)):
            raise JaxdsgeError(f"A vintage is written yymmdd, such as '151127', not {self.vintage!r}.")

    def data_file(self) -> Path | None:
        """The file of the vintage asked for, else the newest; None if there is none and none was asked."""
        folder = Path(self.input_root or self.output_root) / "input_data" / "data"
        files = [path for path in sorted(folder.glob("data_*")) if vintage_of(path)]
        vintages = {str(vintage_of(path)) for path in files}
        # Two-digit years from 70 on are of the last century.
        wanted = self.vintage or max(vintages, key=lambda day: (day < "70", day), default=None)
        chosen = [path for path in files if vintage_of(path) == str(wanted)]
        if len(chosen) > 1:
            raise DataError(f"{' and '.join(map(str, chosen))} are of one vintage. Name one with --data.")
        if not chosen and (self.vintage or self.input_root):
            raise DataError(
                f"{folder} has no file data_{self.vintage or 'yymmdd'}.csv, .h5 or .xlsx (vintages there: "
                f"{', '.join(sorted(vintages)) or 'none'}). Put one there, or name a file with --data."
            )
        return chosen[0] if chosen else None


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise JaxdsgeError(f"{path!r} is not a path. Give the name of a file or folder.")
    return Path(os.path.expanduser(path))


def vintage_of(path: PathLike) -> str | None:
    match = re.fullmatch(r"data_([0-9]{6})\.(csv|tsv|h5|xlsx|mat)", Path(path).name)
    return match[1] if match else None


def digest(content: bytes | str, length: int = 8) -> str:
    raw = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    return hashlib.sha256(raw).hexdigest()[:length]


def safe_name(text: Any) -> str:
    """`text` as one part of a path on any system. What had to change gains a hash, so names stay apart."""
    text = str(text)
    safe = re.sub(r"[^A-Za-z0-9_.+-]", "-", text)[:60].strip(".")
    return text if text and safe == text else f"{safe.strip('-')}-{digest(text, 6)}".lstrip("-")


@dataclasses.dataclass(frozen=True)
class Outputs:
    """Names the files of one run: <root>/output_data/<model>/<subspec>/<command>/<kind>/<stem><codes>."""

    folder: Path
    codes: Mapping[str, str]

    @classmethod
    def of(cls, root: PathLike, model: Any, codes: Mapping[str, Any]) -> "Outputs":
        folder = as_path(root) / "output_data" / safe_name(model.name) / safe_name(model.subspec)
        return cls(folder, dict(model.options)).with_codes(codes)

    def with_codes(self, codes: Mapping[str, Any]) -> "Outputs":
        added = {name: str(value) for name, value in codes.items() if value is not None}
        return Outputs(self.folder, {**self.codes, **added})

    def without(self, code: str) -> "Outputs":
        return Outputs(self.folder, {name: value for name, value in self.codes.items() if name != code})

    def path(self, command: str, kind: str, stem: str, suffix: str, **codes: Any) -> Path:
        pairs = sorted(self.with_codes(codes).codes.items())
        ending = "".join(f"_{safe_name(name)}={safe_name(value)}" for name, value in pairs)
        if len(ending) > _LONGEST_CODES:
            ending = f"{ending[:_LONGEST_CODES]}-{digest(ending)}"
        return self.folder / command / kind / f"{safe_name(stem)}{ending}{suffix}"
