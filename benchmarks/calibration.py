"""Simulation-based calibration of every sampler on an autoregression with a mean.

Parameters are drawn from the prior and data from them, without the library. If a sampler is right, the
true value's rank among its draws is uniform. The table gives the p-value of that for each parameter.
Student-t shocks and stochastic volatility are checked on the same model, seen with a measurement error.

    python -m benchmarks.calibration --replications 500
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import signal, stats

import jaxdsge as jd
from jaxdsge.estimation import sample_blocks
from jaxdsge.inference.posterior.posterior import SCALES
from jaxdsge.model.expression import Expression
from jaxdsge.model.namespaces import Namespace

PERIODS = 64  # long enough for the fast filter, which real samples get
KEPT = 49
SAMPLERS = {
    "nuts": jd.Sampling(method="nuts", chains=1, warmup=80, draws=KEPT, thin=3),
    "hmc": jd.Sampling(method="hmc", chains=1, warmup=80, draws=KEPT, thin=3),
    "mh": jd.Sampling(method="mh", chains=1, warmup=400, draws=KEPT, thin=25),
    "smc": jd.Sampling(method="smc", chains=2, draws=KEPT, tempering=0.6),
}
LAWS, NOISE = ("student_t", "stochastic_volatility"), 0.3
WITH_SCALES = jd.Sampling(chains=1, warmup=60, draws=KEPT, thin=4)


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


def ranks(methods: list[str], replications: int, inflation: float = 1.0) -> dict[str, pd.DataFrame]:
    """(replication, parameter) for each method. An `inflation` of the shocks makes the model wrong."""
    rng, found = np.random.default_rng(0), {method: [] for method in methods}
    for replication in range(replications):
        truth, data = simulate(rng, inflation)
        with warnings.catch_warnings(action="ignore", category=jd.JaxdsgeWarning):
            mode = jd.find_mode(MODEL, data, starts=1)
        for method in methods:
            blocks = sample_blocks(replication, MODEL, data, SAMPLERS[method], mode=mode)
            draws = np.concatenate([block.draws for block in blocks], axis=1).reshape(-1, len(truth))
            found[method].append(np.sum(draws[:: len(draws) // KEPT] < truth, axis=0))
    return {
        method: pd.DataFrame(rows, columns=list(MODEL.default_params())) for method, rows in found.items()
    }


def simulate_with_scales(rng: np.random.Generator, law: str) -> tuple[list[float], np.ndarray]:
    """The parameters, then one period's scale; and the data."""
    rho, sd, mean = truth = [rng.beta(2.625, 2.625), rng.gamma(4, 0.25), rng.normal()]
    if law == "student_t":
        truth.append(dof := 2 + rng.gamma((5 / 3.5) ** 2, 3.5**2 / 5))
        scales = np.sqrt(dof / rng.chisquare(dof, PERIODS))
    else:
        total = 0.85 * 0.15 / 0.08**2 - 1
        truth += [persistence := rng.beta(0.85 * total, 0.15 * total), size := rng.gamma(4, 0.1)]
        scales = np.exp(autoregression(rng, persistence, size * np.sqrt(1 - persistence**2), 1.0))
    series = mean + autoregression(rng, rho, sd, scales) + NOISE * rng.normal(size=PERIODS)
    return [*truth, scales[PERIODS // 2]], series[:, None]


def autoregression(rng: np.random.Generator, rho: float, sd: float, scales: np.ndarray | float) -> np.ndarray:
    before = rng.normal(0, sd / np.sqrt(1 - rho**2))
    return signal.lfilter([1], [1, -rho], sd * scales * rng.normal(size=PERIODS), zi=[rho * before])[0]


def ranks_with_scales(law: str, replications: int) -> pd.DataFrame:
    """(replication, parameter), with the middle period's scale as the last."""
    model = getattr(MODEL.replace(measurement_errors={"observed": NOISE}), f"with_{law}")()
    rng, rows = np.random.default_rng(0), []
    for replication in range(replications):
        truth, data = simulate_with_scales(rng, law)
        blocks = list(sample_blocks(replication, model, data, WITH_SCALES))
        draws = np.concatenate([block.draws[0] for block in blocks])
        scales = np.concatenate([block.stats[SCALES + model.path_names[0]][0] for block in blocks])
        rows.append(np.sum(np.column_stack([draws, scales[:, PERIODS // 2]]) < truth, axis=0))
    return pd.DataFrame(rows, columns=[*model.default_params(), "scale"])


def p_values(found: dict[str, pd.DataFrame], bins: int = 10) -> pd.DataFrame:
    def uniformity(column: np.ndarray) -> float:
        return stats.chisquare(np.bincount(column * bins // (KEPT + 1), minlength=bins)).pvalue

    rows = {name: table.apply(uniformity) for name, table in found.items()}
    return pd.DataFrame(rows.values(), list(rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--methods", nargs="+", choices=[*SAMPLERS, *LAWS], default=[*SAMPLERS, *LAWS])
    args = parser.parse_args()
    samplers = [name for name in args.methods if name in SAMPLERS]
    found = ranks(samplers, args.replications) if samplers else {}
    table = p_values(
        found | {law: ranks_with_scales(law, args.replications) for law in LAWS if law in args.methods}
    )
    print(table.round(3))
    if table.min().min() < 0.01 / table.count().sum():
        raise SystemExit("The ranks are not uniform.")
