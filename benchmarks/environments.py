"""Python environments of their own, outside the checkout, for the peers and for jaxdsge's last release."""

import compileall
import functools
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from benchmarks.peers.worker import NotInstalled
from benchmarks.processes import ROOT, scratch_folder
from benchmarks.saved import CACHE

RELEASE = "660732b"


def _is_installed(name: str, requirements: Sequence[str]) -> bool:
    stamp = CACHE / name / "installed.txt"
    return stamp.exists() and stamp.read_text().split() == list(requirements)


def _install(name: str, python: str, arguments: Sequence[str], requirements: Sequence[str]) -> None:
    print(f"Installing {name} under {CACHE}", file=sys.stderr)
    create = [python, "-m", "venv", "--clear", CACHE / name]
    install = [CACHE / name / "bin/python", "-m", "pip", "install", "--quiet", *arguments]
    if any(subprocess.run(command).returncode for command in (create, install)):
        raise NotInstalled(f"{name} could not be installed")
    (CACHE / name / "installed.txt").write_text("\n".join(requirements))


def peer_python(name: str, requirements: Sequence[str], python: str = sys.executable) -> Path:
    """The environment's Python, after installing if that is still to do."""
    if not _is_installed(name, requirements):
        _install(name, python, ["--no-compile", *requirements], requirements)
    return CACHE / name / "bin/python"


@functools.cache
def release_python() -> Path:
    """The release, from this repository's history. It shares our JAX and every other dependency."""
    home = CACHE / "release"
    if not _is_installed("release", [RELEASE]):
        with scratch_folder() as folder:
            archive = str(folder / "jaxdsge.zip")
            if subprocess.run(["git", "archive", "--output", archive, RELEASE], cwd=ROOT).returncode:
                raise NotInstalled(f"this checkout's history lacks {RELEASE}")
            _install("release", sys.executable, ["--no-deps", archive], [RELEASE])
    # These come after its own packages on the path, so that `jaxdsge` is the release and `benchmarks` ours.
    packages = next(home.glob("lib/python*/site-packages"))
    (packages / "shared.pth").write_text(f"{sysconfig.get_path('purelib')}\n{ROOT}\n")
    return home / "bin/python"


@functools.cache
def our_python() -> Path:
    """Run from the checkout's root it imports the checkout, whose bytecode is compiled as pip would."""
    compileall.compile_dir(ROOT / "jaxdsge", quiet=1)
    return Path(sys.executable)
