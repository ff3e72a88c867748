"""Run a .mod file's model in Dynare with commands of our own, and bring back what they compute.

Dynare runs under Octave, MATLAB lines included, so use files that you trust. It works on a copy.
"""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

DYNARE = Path(os.environ.get("DYNARE", "/usr/lib/dynare/matlab"))
_COMPUTING = r"^[ \t]*(?:stoch_simul|estimation|occbin_s\w+|method_of_moments|perfect_foresight_setup)\b"
_EXACT = "options_.solve_tolf = 1e-12; options_.noprint = true; options_.nograph = true;\n"
_NAMES = """
result.variables = strjoin(M_.endo_names(1:M_.orig_endo_nbr)', ' ');
result.shocks = strjoin(M_.exo_names(:)', ' ');
save('-v6', 'result.mat', '-struct', 'result');
"""


def model_text(path: Path, until: str = _COMPUTING) -> str:
    """The file up to its first command that computes."""
    return re.split(until, path.read_text("utf-8-sig", "replace"), maxsplit=1, flags=re.MULTILINE)[0]


def run_dynare(
    text: str,
    commands: str,
    beside: Path | None = None,
    arrays: Mapping[str, Any] | None = None,
    seconds: int = 300,
    stem: str = "compared",
) -> dict[str, Any]:
    """The fields that `commands` give the struct `result`.

    `arrays` are in given.mat and in the workspace. A steady-state file `beside` it is found by `stem`.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(beside, Path(scratch, "model")) if beside else scratch)
        scipy.io.savemat(folder / "given.mat", {"given": 1, **(arrays or {})}, oned_as="column")
        (folder / f"{stem}.mod").write_text(f"{text}\n{_EXACT}load given.mat;\n{commands}\n{_NAMES}")
        script = f"addpath('{DYNARE}'); dynare {stem} nolog nostrict nograph nointeractive"
        command = ["timeout", "-s", "KILL", str(seconds), "octave-cli", "--no-history", "--eval", script]
        run = subprocess.run(
            command,
            cwd=folder,
            env=os.environ | {"HOME": scratch},
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if not (folder / "result.mat").exists():
            raise RuntimeError((run.stdout[-1500:] + run.stderr[-1500:]).decode(errors="replace"))
        found = scipy.io.loadmat(folder / "result.mat")
    named = {name: found[name].item().split() for name in ("variables", "shocks")}
    return {name: np.asarray(value) for name, value in found.items() if name[0] != "_"} | named
