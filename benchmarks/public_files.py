"""Public .mod files with a `stoch_simul`: what Dynare finds for each, and the commands that are timed."""

import re
import shutil
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxdsge as jd
from benchmarks.dynare_agreement import listed
from benchmarks.dynare_runs import run_dynare
from benchmarks.peers.dynare import octave

HORIZON, TOLERANCE = 20, 1e-6
# What a user would write. The release keeps to first order unless it is given one.
SCRIPT = """
import sys
import jaxdsge as jd

model = jd.load_mod(sys.argv[1])
params, options = model.default_params(), {"order": int(sys.argv[2])} if sys.argv[2:] else {}
print(jd.impulse_responses(model, params, **options).to_pandas())
print(jd.moments(model, params, **options).to_pandas("sd"))
"""
# The file's own options stay in force. Above first order Dynare's responses are simulated, so they cannot
# be compared, but its moments are exact.
_COMMANDS = f"""
if options_.linear, options_.order = 1; end
result.order = options_.order; own = 1:M_.orig_endo_nbr;
options_.pruning = options_.order > 1 && (options_.pruning || options_.periods > 0);
stoch_simul(irf=0, periods=0, nodecomposition);
result.sd = sqrt(diag(oo_.var))(own); result.mean = oo_.mean(own); oo_.irfs = struct(); options_.pruning = 0;
stoch_simul(order=1, irf={HORIZON}, irf_plot_threshold=0, nomoments);
result.responses = zeros({HORIZON}, M_.orig_endo_nbr, M_.exo_nbr);
for i = own, for j = 1:M_.exo_nbr
  name = [M_.endo_names{{i}} '_' M_.exo_names{{j}}];
  if isfield(oo_.irfs, name), result.responses(:, i, j) = oo_.irfs.(name); end
end, end
"""


class File(NamedTuple):
    path: Path
    name: str
    order: int
    variables: int
    gap: float | None  # from Dynare's numbers; None if jaxdsge refuses the file
    refusal: str = ""

    def dynare_command(self, folder: Path) -> tuple[list[str], Path]:
        """A whole run, and the copy of the file's folder in which it writes."""
        copy = shutil.copytree(self.path.parent, folder / "model")
        return octave(f"dynare {self.path.stem} nolog nograph nointeractive"), copy


def _gap(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Over Dynare's largest number. It has no moments of a variable with a unit root."""
    known = np.isfinite(theirs)
    return float(abs(ours - theirs)[known].max(initial=0) / max(abs(theirs[known]).max(initial=0), 1e-9))


def compared(path: Path, name: str) -> File:
    whole = path.read_text("utf-8-sig", "replace")
    command = re.search(r"^[ \t]*stoch_simul\b[^;]*;", whole, re.MULTILINE)
    assert command is not None
    # Dynare's own search for the steady state stops too early for a comparison.
    text = f"options_.solve_tolf = 1e-11; options_.solve_tolx = 1e-15;\n{whole[: command.end()]}"
    theirs = run_dynare(text, _COMMANDS, path.parent, stem=path.stem)
    order, names, shocks = int(theirs["order"].item()), theirs["variables"], theirs["shocks"]
    try:
        with warnings.catch_warnings(action="ignore"):
            model = jd.load_mod(path)
            responses = jd.impulse_responses(model, model.default_params(), HORIZON, order=1).to_xarray()
            moments = jd.moments(model, model.default_params(), series=names).to_xarray().sel(series=names)
    except jd.JaxdsgeError as error:
        return File(path, name, order, len(names), None, str(error))
    found = responses["variables"].sel(variable=names, shock=shocks).values
    gaps = [_gap(found, theirs["responses"].reshape(found.shape))]
    gaps += [_gap(moments[what].values, theirs[what].ravel()) for what in ("sd", "mean")[:order]]
    return File(path, name, order, len(names), float(np.max(gaps)))


def files_in(corpus: Path, few: bool = False) -> list[File]:
    paths, files = listed(corpus, "fresh"), []
    for path in paths[:: len(paths) - 1 if few else 1]:
        files.append(compared(path, path.relative_to(corpus / "fresh").as_posix().replace("+", "/", 1)))
        print(*files[-1][1:], file=sys.stderr, flush=True)
    return files
