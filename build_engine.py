"""Build the native engine. Hatch calls this for `pip install`; `--help` shows what else it does.

The engine has a plain C interface and links nothing of Python or JAX, so one wheel serves all of their
releases. On x86-64 there are two libraries, of which the package loads the best that the processor can run.
"""

import argparse
import concurrent.futures
import importlib.util
import os
import platform
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PACKAGE = Path(__file__).parent / "jaxdsge" / "engine"
SOURCES = PACKAGE / "native"
SUFFIX = ".dll" if sys.platform == "win32" else ".so"

_LANGUAGE = ["-std=c++17", "-fno-math-errno", "-ffp-contract=fast"]
_LIBRARY = ["-shared", "-fPIC", "-fvisibility=hidden", "-fvisibility-inlines-hidden"]
_RELEASE = ["-O2", "-g0", "-DNDEBUG"]
_SANITISED = ["-O1", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-DJAXDSGE_SANITISE"]
_WARNINGS = ["-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror"]
_AVX2 = ["-mavx2", "-mfma"]
# Those of clang-tidy's checks that pass over an included file.
_CHECKS_BY_FILE = (
    "clang-analyzer-",
    "misc-unused-alias-decls",
    "misc-unused-using-decls",
    "readability-duplicate-include",
    "readability-redundant-preprocessor",
)
# The paths through loops over matrices never run out, so each function takes all of the analyser's budget.
# It is a third of Clang's own, which went mostly on further paths through the same lines.
_ANALYSER = ["-Xclang", "-analyzer-config", "-Xclang", "max-nodes=75000"]
# A compiler that is a Python package, for a machine that has none.
_ZIG = "ziglang>=0.13"
_PROBE = """
#include <optional>
#include <string_view>
using Vector = double __attribute__((vector_size(16)));
int main() { return std::optional<std::string_view>().has_value(); }
"""


def system_compiler() -> list[str] | None:
    """`CXX`, or else the first of the usual ones that can build the engine."""
    if given := os.environ.get("CXX"):
        return shlex.split(given, posix=sys.platform != "win32")
    return next(([name] for name in ("c++", "g++", "clang++") if _can_build(name)), None)


def _can_build(compiler: str) -> bool:
    # On Windows, a library that MinGW's compiler builds would need that compiler's own DLLs to load.
    if sys.platform == "win32":
        return False
    with tempfile.TemporaryDirectory() as folder:
        command = [compiler, "-std=c++17", "-x", "c++", "-", "-o", str(Path(folder, "probe"))]
        try:
            return subprocess.run(command, input=_PROBE, text=True, capture_output=True).returncode == 0
        except OSError:
            return False


def xla_headers() -> list[str]:
    """The flags for the headers that jaxlib ships. It is not imported, since that is slow."""
    spec = importlib.util.find_spec("jaxlib")
    if spec is None or spec.origin is None:
        raise RuntimeError("Building the engine needs jaxlib's headers. Install jaxlib first.")
    return ["-isystem", str(Path(spec.origin).parent / "include")]


def _translation_unit(folder: str) -> Path:
    whole, sources = Path(folder, "engine.cc"), sorted(SOURCES.glob("*.cc"))
    whole.write_text("".join(f'#include "{source.name}"  // NOLINT\n' for source in sources))
    return whole


def build(folder: Path, flags: Sequence[str] = _RELEASE, machine: str = platform.machine()) -> list[Path]:
    """The libraries. Each is one translation unit, which builds soonest and lets small kernels be inlined."""
    compiler = system_compiler() or [sys.executable, "-m", "ziglang", "c++", "-mcpu=baseline"]
    variants: dict[str, list[str]] = {"baseline": []}
    if machine.lower() in ("x86_64", "amd64"):
        variants["avx2"] = _AVX2
    folder.mkdir(parents=True, exist_ok=True)

    def compiled(variant: str) -> Path:
        target = folder / f"engine_{variant}{SUFFIX}"
        # A running process may have the old library open, so it is replaced and not written over.
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            whole, library = _translation_unit(scratch), Path(scratch, target.name)
            options = [
                *_LANGUAGE,
                *_LIBRARY,
                *flags,
                *variants[variant],
                *xla_headers(),
                "-iquote",
                str(SOURCES),
            ]
            subprocess.run([*compiler, *options, str(whole), "-o", str(library)], check=True)
            return library.replace(target)

    with concurrent.futures.ThreadPoolExecutor() as pool:
        return list(pool.map(compiled, variants))


def lint() -> None:
    """The formatter, the compiler's warnings and clang-tidy.

    Most of clang-tidy's time goes on the standard headers. So its checks see them once, in the one
    translation unit, but for those that look only at the file that they are given.
    """
    subprocess.run(["clang-format", "--dry-run", "--Werror", *sorted(SOURCES.glob("*.[ch]*"))], check=True)
    flags = [*_LANGUAGE, *_WARNINGS, *xla_headers(), "-iquote", str(SOURCES)]
    wide = _AVX2 if platform.machine() == "x86_64" else []
    tidy = ["clang-tidy", f"--config-file={Path(__file__).with_name('.clang-tidy')}"]
    listed = subprocess.run([*tidy, "--list-checks"], capture_output=True, text=True, check=True).stdout
    checks = [line.strip() for line in listed.splitlines() if line.startswith(" ")]
    by_file = [check for check in checks if check.startswith(_CHECKS_BY_FILE)]

    def linter(source: Path, left_out: Sequence[str]) -> list[str]:
        chosen = "--checks=" + ",".join(f"-{check}" for check in left_out)
        # A pedantic GCC refuses XLA's header.
        return [*tidy, "--quiet", chosen, str(source), "--", *flags, "-Wpedantic", *wide, *_ANALYSER]

    def complaints(command: list[str]) -> str:
        ended = subprocess.run(command, capture_output=True, text=True)
        return f"{command[0]} failed:\n{ended.stdout}{ended.stderr}" if ended.returncode else ""

    with (
        tempfile.TemporaryDirectory() as scratch,
        concurrent.futures.ThreadPoolExecutor(os.cpu_count()) as pool,
    ):
        whole, others = _translation_unit(scratch), [check for check in checks if check not in by_file]
        commands = [linter(whole, by_file), ["c++", "-fsyntax-only", *flags, str(whole)]]
        commands += [linter(source, others) for source in sorted(SOURCES.glob("*.cc"))]
        if found := "".join(pool.map(complaints, commands)):
            sys.exit(found)


class EngineHook(BuildHookInterface):
    """Puts the libraries in the wheel or, for an editable install, beside their Python."""

    def dependencies(self) -> list[str]:
        return [] if system_compiler() else [_ZIG]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            build(PACKAGE)
            return
        for library in build(Path(self._scratch.name)):
            build_data["force_include"][str(library)] = f"jaxdsge/engine/{library.name}"
        build_data["pure_python"] = False
        build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Build the engine, by default into the checkout's package.")
    parser.add_argument("--out", type=Path, default=PACKAGE, help="the folder for the libraries")
    parser.add_argument(
        "--machine", default=platform.machine(), help="what CXX compiles for, such as aarch64"
    )
    parser.add_argument("--sanitise", action="store_true", help="check addresses and undefined behaviour")
    parser.add_argument("--lint", action="store_true", help="check the source, and build nothing")
    given = parser.parse_args()
    if given.lint:
        lint()
    else:
        build(given.out, _SANITISED if given.sanitise else _RELEASE, given.machine)
