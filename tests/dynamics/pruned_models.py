import numpy as np

import jaxdsge as jd

BETA, THETA, RHO, MEAN = 0.95, -1.5, -0.139, 0.0179
_FACTOR = BETA * np.exp(THETA * MEAN)

BURNSIDE = jd.Model(
    "burnside",
    variables="y x",
    shocks={"e": "sd"},
    parameters=[jd.Parameter("sd", 0.0348, jd.priors.Uniform(0, 1))],
    equations=lambda p, x, e: {
        "price": x.y - BETA * jd.exp(THETA * x.x(+1)) * (1 + x.y(+1)),
        "growth": x.x - (1 - RHO) * MEAN - RHO * x.x(-1) - e.e,
    },
    steady_state=lambda p: {"y": _FACTOR / (1 - _FACTOR), "x": MEAN},
)


def price_slope(in_deviation, in_variance):
    """A derivative at zero of Burnside's (1998) price over dividend, which is a sum of exponentials."""
    i = np.arange(1, 800)
    risk = i - 2 * RHO * (1 - RHO**i) / (1 - RHO) + RHO**2 * (1 - RHO ** (2 * i)) / (1 - RHO**2)
    on_deviation, on_variance = THETA * RHO * (1 - RHO**i) / (1 - RHO), THETA**2 / (2 * (1 - RHO) ** 2) * risk
    return np.sum(_FACTOR**i * on_deviation**in_deviation * on_variance**in_variance)


def _growth(p, x, e):
    returns = 0.33 * jd.exp(x.z(+1)) * x.k**-0.67 + 0.95
    return {
        "saving": 1 - 0.98 * jd.exp(x.b(+1) - x.b) * (x.c(+1) / x.c) ** -p.gamma * returns,
        "goods": x.c + x.k - jd.exp(x.z) * x.k(-1) ** 0.33 - 0.95 * x.k(-1),
        "z": x.z - p.rho * x.z(-1) - e.e_z,
        "b": x.b - 0.7 * x.b(-1) - e.e_b,
    }


_CAPITAL = ((1 / 0.98 - 0.95) / 0.33) ** (-1 / 0.67)
GROWTH = jd.Model(
    "growth",
    variables="c k z b",
    shocks={"e_z": "sd_z", "e_b": "sd_b"},
    parameters=[
        jd.Parameter("gamma", 4.0, jd.priors.Gamma(2.5, 1.5)),
        jd.Parameter("rho", 0.9, jd.priors.Beta(0.7, 0.15)),
        jd.Parameter("sd_z", 0.03, jd.priors.Gamma(0.03, 0.02)),
        jd.Parameter("sd_b", 0.05, jd.priors.Gamma(0.03, 0.02)),
    ],
    equations=_growth,
    steady_state=lambda p: {"k": _CAPITAL, "c": _CAPITAL**0.33 - 0.05 * _CAPITAL, "z": 0, "b": 0},
    measurement=lambda p, x, e: {"log_c": jd.log(x.c), "log_k": jd.log(x.k)},
)

LINEAR = jd.Model(
    "linear",
    variables="x",
    shocks={"e": "sd"},
    parameters=[
        jd.Parameter("rho", 0.6, jd.priors.Beta(0.5, 0.2)),
        jd.Parameter("sd", 1.0, jd.priors.Gamma(1.0, 0.5)),
    ],
    equations=lambda p, x, e: {"x": x.x - p.rho * x.x(-1) - e.e},
    measurement=lambda p, x, e: {"y": x.x + 2},
)
