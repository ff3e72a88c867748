"""The input and output trees, and the names of the files in them."""

import contextlib
import dataclasses
import hashlib
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path

from jaxdsge.checks import whole_number
from jaxdsge.errors import DataError, JaxdsgeError
from jaxdsge.model import Estimable
from jaxdsge.store.codes import model_codes

PathLike = str | os.PathLike[str]
Codes = Mapping[str, object]  # what sets a file apart, for its name; None is left out

# Windows opens paths of up to 259 characters, so the tree fits under any folder of up to 80. Names are cut
# alike on every system and under every folder, so that a tree can be moved.
_WINDOWS_PATH, _LONGEST_IN_TREE = 259, 179
_LONGEST_FOLDER, _LONGEST_STEM = 32, 48
# What follows the model's folder, codes aside: for a file that an estimation is writing, and for any file.
_WORK_FILE = len("/estimate/work/posterior/.") + 32 + len(".partial")
_ANY_FILE = len("/counterfactual/figures/") + _LONGEST_STEM + len(".pdf")
_DEVICE = re.compile(r"(con|prn|aux|nul|com[0-9]|lpt[0-9])(\.|$)", re.IGNORECASE)  # Windows reserves these
CONTENT_DIGITS = 10
_FORMER_CODES = 150  # where release 0.1.0 cut the codes


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Where an estimation reads and writes, and what it saves.

    Args:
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


def _cut(name: str, most: int) -> str:
    """A name that is too long ends in a hash of the whole, so that names stay apart."""
    return name if len(name) <= most else f"{name[: max(most - 9, 0)]}-{digest(name)}"


def _folder_name(text: object) -> str:
    name = safe_name(text)
    return _cut(f"{digest(name, 6)}-{name}" if _DEVICE.match(name) else name, _LONGEST_FOLDER)


def _unless_stored(path: Path, former: Path) -> Path:
    """`path`, unless something is stored under the longer name that release 0.1.0 gave it."""
    return former if former != path and os.path.exists(former) else path


def path_limit() -> int | None:
    """The longest path that this system opens; None if no path of ours could be too long."""
    if sys.platform == "win32":
        import winreg

        settings = r"SYSTEM\CurrentControlSet\Control\FileSystem"
        with contextlib.suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, settings) as key:
            if winreg.QueryValueEx(key, "LongPathsEnabled")[0]:
                return None
        return _WINDOWS_PATH
    return None


def require_room(folder: PathLike, further: int = _LONGEST_IN_TREE) -> None:
    """Refuse a folder in which paths that are `further` characters longer could not be written."""
    if (limit := path_limit()) is None:
        return
    whole = as_path(folder).resolve()
    if (excess := len(str(whole)) + further - limit) > 0:
        raise JaxdsgeError(
            f"The paths of the files under {whole} would be up to {excess} characters too long for Windows, "
            f"which allows {limit}. Choose a shorter output folder, such as --out C:\\save, or turn on "
            "LongPathsEnabled in Windows."
        )


@dataclasses.dataclass(frozen=True)
class Outputs:
    """Names the files of one run: <root>/output_data/<model>/<subspec>/<command>/<kind>/<stem><codes>."""

    folder: Path
    codes: Mapping[str, str]
    content: str = ""  # a hash of the result that the files hold, which ends their names

    @classmethod
    def of(cls, root: PathLike, model: Estimable, codes: Codes) -> "Outputs":
        return cls.under(root, model.name, model.subspec).with_codes(model_codes(model)).with_codes(codes)

    @classmethod
    def under(cls, root: PathLike, name: str, subspec: str) -> "Outputs":
        tree = as_path(root) / "output_data"
        former = tree / safe_name(name) / safe_name(subspec)
        return cls(_unless_stored(tree / _folder_name(name) / _folder_name(subspec), former), {})

    def with_codes(self, codes: Codes) -> "Outputs":
        added = {name: str(value) for name, value in codes.items() if value is not None}
        return dataclasses.replace(self, codes={**self.codes, **added})

    def without(self, code: str) -> "Outputs":
        return dataclasses.replace(self, codes={name: v for name, v in self.codes.items() if name != code})

    def holding(self, content: str) -> "Outputs":
        """Codes are for the reader. This hash keeps two results apart, whatever made them differ."""
        return dataclasses.replace(self, content=content)

    @property
    def posterior_file(self) -> Path:
        return self.path("estimate", "raw", "posterior", ".h5")

    @property
    def run_name(self) -> str:
        """Says which estimation, on which data, results come from."""
        return f"posterior{self.without('from')._ending}"

    @property
    def mode_file(self) -> Path:
        return self.path("estimate", "raw", "mode", ".h5")

    @property
    def _ending(self) -> str:
        codes = sorted(self.codes.items())
        ending = "".join(f"_{safe_name(name)}={safe_name(code)}" for name, code in codes)
        ending += f"_id={self.content}" if self.content else ""
        return ending if len(ending) <= _FORMER_CODES else f"{ending[:_FORMER_CODES]}-{digest(ending)}"

    @property
    def _room(self) -> int:
        """The characters that are left after the model's folder."""
        return _LONGEST_IN_TREE - len("/".join(["", "output_data", *self.folder.absolute().parts[-2:]]))

    def path(self, command: str, kind: str, stem: str, suffix: str, **codes: object) -> Path:
        ending, folder = self.with_codes(codes)._ending, self.folder / command / kind
        short = _cut(safe_name(stem), _LONGEST_STEM)
        # No less than a work file's, so that all the files of an estimation end alike.
        taken = max(len(f"/{command}/{kind}/{short}{suffix}"), _WORK_FILE)
        former = folder / f"{safe_name(stem)}{ending}{suffix}"
        return _unless_stored(folder / f"{short}{_cut(ending, self._room - taken)}{suffix}", former)

    def require_room(self) -> None:
        """Refuse a folder that is too deep for results with these codes."""
        ending = self.holding("0" * CONTENT_DIGITS)._ending
        require_room(self.folder, min(_ANY_FILE + len(ending), max(self._room, _ANY_FILE + 9)))


def require_room_for_run(path: Path) -> None:
    """Refuse a run's file whose blocks, checkpoint or tables could not be written."""
    codes = path.stem.removeprefix("posterior").removeprefix("mode")
    require_room(path.absolute().parents[2], _WORK_FILE + len(codes))
