"""The input and output trees, and the names of the files in them."""

import dataclasses
import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path

from jaxdsge.checks import whole_number
from jaxdsge.errors import DataError, JaxdsgeError
from jaxdsge.spec import Estimable

PathLike = str | os.PathLike[str]
Codes = Mapping[str, object]  # what sets a file apart, for its name; None is left out
_LONGEST_CODES = 150  # file systems allow 255 bytes a name


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Where an estimation reads and writes, and what it saves.

    input_root: holds input_data/data/data_yymmdd.* or DSGE.jl's data_dsid=NN_vint=yymmdd.csv; by
        default the output root.
    output_root: gets output_data/<model>/<subspec>/.
    vintage: yymmdd; chooses the data file, by default the newest, and goes into file names.
    data_id: that NN, if the folder holds several of DSGE.jl's data sets.
    tag: a word for file names, to keep apart runs that would else share one.
    save_matrices: also store each draw's transition and impact matrices.
    figures: draw the figures.
    mode_check: draw slices through the mode, as a model file may ask too.
    """

    input_root: PathLike | None = None
    output_root: PathLike = "save"
    vintage: str | None = None
    data_id: int | None = None
    tag: str | None = None
    save_matrices: bool = False
    figures: bool = True
    mode_check: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "output_root", as_path(self.output_root))
        if self.input_root is not None:
            object.__setattr__(self, "input_root", as_path(self.input_root))
        if self.data_id is not None:
            whole_number("data_id", self.data_id, 0, 10**6)
        if self.vintage is not None and not re.fullmatch(r"[0-9]{6}", str(self.vintage)):
            raise JaxdsgeError(f"A vintage is written yymmdd, such as '151127', not {self.vintage!r}.")

    @property
    def _input_data(self) -> Path:
        return Path(self.input_root or self.output_root) / "input_data"

    def user_files(self) -> dict[Path, str]:
        """DSGE.jl's files in input_data/user, and what each holds: "start", "mode" or "hessian"."""
        stems = {"paramsstart": "start", "paramsmode": "mode", "hessian": "hessian"}
        folder = self._input_data / "user"
        return {path: kind for stem, kind in stems.items() for path in sorted(folder.glob(f"{stem}*.h5"))}

    def data_file(self) -> Path | None:
        """The file of the vintage asked for, else the newest; None if there is none and none was asked."""
        folder = self._input_data / "data"
        files = {path: codes for path in sorted(folder.glob("data_*")) if (codes := codes_of(path))}
        present = ", ".join(path.name for path in files) or "none"
        if self.data_id is not None:
            files = {
                path: codes for path, codes in files.items() if codes.get("dsid") == f"{self.data_id:02}"
            }
        if self.vintage is not None:
            files = {path: codes for path, codes in files.items() if codes["vint"] == str(self.vintage)}
        if not files:
            if self.vintage or self.input_root or self.data_id is not None:
                raise DataError(
                    f"{folder} has no file {self._wanted()} (there: {present}). Put one there, or name a "
                    "file with --data."
                )
            return None
        # Two-digit years from 70 on are of the last century. Within a vintage, a name without an id is first.
        ranks = {path: (c["vint"] < "70", c["vint"], "dsid" not in c) for path, c in files.items()}
        chosen = [path for path, rank in ranks.items() if rank == max(ranks.values())]
        ids = sorted({codes["dsid"] for codes in files.values() if "dsid" in codes})
        if len(ids) > 1 and "dsid" in files[chosen[0]]:
            raise DataError(
                f"{folder} holds DSGE.jl's data sets {', '.join(ids)}. Choose one with --data-id."
            )
        if len(chosen) > 1:
            raise DataError(f"{' and '.join(map(str, chosen))} are of one vintage. Name one with --data.")
        return chosen[0]

    def _wanted(self) -> str:
        vintage = self.vintage or "yymmdd"
        if self.data_id is not None:
            return f"data_dsid={self.data_id:02}_vint={vintage}.csv"
        return f"data_{vintage}.csv, .h5 or .xlsx, or data_dsid=NN_vint={vintage}.csv"


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise JaxdsgeError(f"{path!r} is not a path. Give the name of a file or folder.")
    return Path(os.path.expanduser(path))


def codes_of(path: PathLike) -> dict[str, str]:
    """The vintage, and DSGE.jl's data set if any, in a data file's name; empty for other names.

    DSGE.jl's conditional data (`cdid=`, `cdvt=`) end in a nowcast, so they are none to estimate on.
    """
    pattern = r"data_(dsid=(?P<dsid>[0-9]{2,})_vint=)?(?P<vint>[0-9]{6})\.(csv|tsv|h5|xlsx|mat)"
    match = re.fullmatch(pattern, Path(path).name)
    return {name: code for name, code in match.groupdict().items() if code} if match else {}


def vintage_of(path: PathLike) -> str | None:
    """That of a file named data_yymmdd."""
    codes = codes_of(path)
    return None if "dsid" in codes else codes.get("vint")


def digest(content: bytes | str, length: int = 8) -> str:
    raw = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    return hashlib.sha256(raw).hexdigest()[:length]


def safe_name(text: object) -> str:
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
    def of(cls, root: PathLike, model: Estimable, codes: Codes) -> "Outputs":
        folder = as_path(root) / "output_data" / safe_name(model.name) / safe_name(model.subspec)
        return cls(folder, dict(model.options)).with_codes(codes)

    def with_codes(self, codes: Codes) -> "Outputs":
        added = {name: str(value) for name, value in codes.items() if value is not None}
        return Outputs(self.folder, {**self.codes, **added})

    def without(self, code: str) -> "Outputs":
        return Outputs(self.folder, {name: value for name, value in self.codes.items() if name != code})

    @property
    def posterior_file(self) -> Path:
        return self.path("estimate", "raw", "posterior", ".h5")

    @property
    def run_name(self) -> str:
        """Says which estimation, on which data, results come from."""
        return self.without("from").posterior_file.stem

    @property
    def mode_file(self) -> Path:
        return self.path("estimate", "raw", "mode", ".h5")

    def path(self, command: str, kind: str, stem: str, suffix: str, **codes: object) -> Path:
        pairs = sorted(self.with_codes(codes).codes.items())
        ending = "".join(f"_{safe_name(name)}={safe_name(value)}" for name, value in pairs)
        if len(ending) > _LONGEST_CODES:
            ending = f"{ending[:_LONGEST_CODES]}-{digest(ending)}"
        return self.folder / command / kind / f"{safe_name(stem)}{ending}{suffix}"
