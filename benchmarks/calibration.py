"""Simulation-based calibration of every sampler on an autoregression with a mean.

Parameters are drawn from the prior and data from them, without the library. If a sampler is right, the
true value's rank among its draws is uniform. The table gives the p-value of that for each parameter.

    python -m benchmarks.calibration --replications 500
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jaxdsge as jd
from jaxdsge.estimation import sample_blocks
from jaxdsge.spec.expression import Expression
from jaxdsge.spec.namespaces import Namespace

PERIODS = 64  # long enough for the fast filter, which real samples get
KEPT = 49
SAMPLERS = {
    "nuts": jd.Sampling(method="nuts", chains=1, warmup=80, draws=KEPT, thin=3),
    "hmc": jd.Sampling(method="hmc", chains=1, warmup=80, draws=KEPT, thin=3),
    "mh": jd.Sampling(method="mh", chains=1, warmup=400, draws=KEPT, thin=25),
    "smc": jd.Sampling(method="smc", chains=2, draws=KEPT, tempering=0.6),
}


def equations(p: Namespace, x: Namespace, e: Namespace) -> dict[str, Expression]:
    return {"y": x.y - (p.rho * x.y(-1) + e.shock)}


MODEL = jd.Model(
    "autoregression",
    variables="y",
    shocks={"shock": "sd"},
    parameters=[
        jd.Parameter("rho", 0.5, jd.priors.Beta(0.5, 0.2)),
        jd.Parameter("sd", 1.0, jd.priors.Gamma(1.0, 0.5)),
        jd.Parameter("mean", 0.0, jd.priors.Normal(0.0, 1.0)),
    ],
    equations=equations,
    measurement=lambda p, x, e: {"observed": p.mean + x.y},
)


def simulate(rng: np.random.Generator, inflation: float) -> tuple[np.ndarray, np.ndarray]:
    rho, sd, mean = truth = np.array([rng.beta(2.625, 2.625), rng.gamma(4, 0.25), rng.normal()])
    series = rng.normal(0, inflation * sd, PERIODS)
    series[0] /= np.sqrt(1 - rho**2)
    for t in range(1, PERIODS):
        series[t] += rho * series[t - 1]
    return truth, mean + series[:, None]


def ranks(methods: list[str], replications: int, inflation: float = 1.0) -> dict[str, np.ndarray]:
    """(replication, parameter) for each method. An `inflation` of the shocks makes the model wrong."""
    rng, found = np.random.default_rng(0), {method: [] for method in methods}
    for replication in range(replications):
        truth, data = simulate(rng, inflation)
        with warnings.catch_warnings(action="ignore", category=jd.JaxdsgeWarning):
            mode = jd.find_mode(MODEL, data)
        for method in methods:
            blocks = sample_blocks(replication, MODEL, data, SAMPLERS[method], mode=mode)
            draws = np.concatenate([block.draws for block in blocks], axis=1).reshape(-1, len(truth))
            found[method].append(np.sum(draws[:: len(draws) // KEPT] < truth, axis=0))
    return {method: np.array(rows) for method, rows in found.items()}


def p_values(found: dict[str, np.ndarray], bins: int = 10) -> pd.DataFrame:
    def uniformity(column: np.ndarray) -> float:
        return stats.chisquare(np.bincount(column * bins // (KEPT + 1), minlength=bins)).pvalue

    rows = {method: [uniformity(column) for column in table.T] for method, table in found.items()}
    return pd.DataFrame(rows, list(MODEL.default_params())).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--methods", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    args = parser.parse_args()
    table = p_values(ranks(args.methods, args.replications))
    print(table.round(3))
    if table.min().min() < 0.01 / table.size:
        raise SystemExit("The ranks are not uniform.")
