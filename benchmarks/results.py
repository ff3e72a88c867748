"""Forecast bands and a shock decomposition from draws of Model 990, against statsmodels' smoother.

    python -m benchmarks.results [--draws 1000] [--json FILE]

jaxdsge is timed from parameters to finished results for every series. statsmodels is handed each draw's
solved system and is timed on its smoother alone, asked for means only, in the faster of its two filters.
"""

import argparse
import json
import resource
import sys
from pathlib import Path
from typing import Any

from benchmarks.timing import pin_to_one_core, require_agreement, timed

HORIZON = 40
TARGET_RATIO, TARGET_GB = 3.0, 2.0
ROUNDS = 2


def _peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def _smoother(problem: Any, vector: Any, univariate: bool) -> Any:
    from statsmodels.tsa.statespace import kalman_smoother

    from benchmarks.peers.statsmodels_filter import _filter

    kalman = _filter(problem, vector, {})
    smoother = kalman_smoother.KalmanSmoother(
        kalman.k_endog,
        kalman.k_states,
        kalman.k_posdef,
        tolerance=0,
        filter_univariate=univariate,
        smoother_output=kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_DISTURBANCE,
    )
    smoother.bind(kalman.endog)
    for name in ("transition", "selection", "state_cov", "design", "obs_intercept", "obs_cov"):
        smoother[name] = kalman[name]
    smoother.initialization = kalman.initialization
    return smoother


def measure(draws: int) -> dict[str, float]:
    """CPU seconds on one core, in rounds that alternate between the two."""
    import numpy as np

    import jaxdsge as jd
    from benchmarks.problems import m990, m990_vectors

    problem, stored = m990(), m990_vectors()
    model, data = problem
    vectors = stored[np.arange(draws) % len(stored)]
    posterior = jd.Posterior(model, model.from_vector(vectors[None]), np.zeros((1, draws)))

    def ours() -> Any:
        bands = jd.forecast(model, posterior, data, HORIZON, draws=draws)
        return bands, jd.shock_decomposition(model, posterior, data, HORIZON, draws=draws)

    cold, (_, parts) = timed(ours)
    peak = _peak_gb()

    def smooth(vector: Any, univariate: bool) -> Any:
        return timed(_smoother(problem, vector, univariate).smooth)

    univariate = min((False, True), key=lambda u: min(smooth(vectors[0], u).seconds for _ in range(5)))
    warm, peer, states = 0.0, 0.0, 0.0
    for share in np.array_split(vectors, ROUNDS):
        warm += timed(ours).seconds / ROUNDS
        for vector in share:
            seconds, found = smooth(vector, univariate)
            peer, states = peer + seconds, states + found.smoothed_state.T / draws
    total = parts.variables.sum(axis=2)[:-HORIZON]
    expected = states[model.presample :, : len(model.variables)]
    return {
        "draws": draws,
        "seconds": warm,
        "seconds_with_compilation": cold,
        "statsmodels_seconds": peer,
        "ratio": peer / warm,
        "ratio_with_compilation": peer / cold,
        "peak_gb": peak,
        "difference": require_agreement("mean smoothed states", [total], [expected], 1e-6),
    }


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--json", type=Path, help="also write the figures to this file")
    args = parser.parse_args()
    pin_to_one_core()
    figures = measure(args.draws)
    for name, value in figures.items():
        print(f"{name:26}{value:10.4g}")
    if args.json:
        args.json.write_text(json.dumps(figures, indent=1) + "\n")
    met = figures["ratio"] >= TARGET_RATIO and figures["peak_gb"] <= TARGET_GB
    print(f"Target, {TARGET_RATIO:g} times as fast within {TARGET_GB:g} GB: {'met' if met else 'missed'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
