"""Models of any size. The last release builds them too, so they use the public interface alone."""

from typing import Any

import numpy as np

import jaxdsge as jd

SERIES = 7


def ring(states: int, averaged: int = 0) -> jd.Model:
    """A ring of lagged variables, each driven by its neighbour and a shock; every third also looks ahead.

    The first `averaged` series are means of three periods, as quarterly ones are in a monthly model.
    """
    rng = np.random.default_rng(states)
    persistence, weights = rng.uniform(0.2, 0.7, states), rng.normal(size=(SERIES, states)) / states**0.5

    def series(x: Any, j: int) -> Any:
        return sum(w * x[f"x{i}"] for i, w in enumerate(weights[j]))

    def equations(p: Any, x: Any, e: Any) -> dict[str, Any]:
        members, rows = [x[f"x{i}"] for i in range(states)], {}
        for i, own in enumerate(members):
            right = p.lag * persistence[i] * own(-1) + p.neighbour * members[i - 1] + e[f"e{i % SERIES}"]
            rows[f"x{i}"] = own - (right if i % 3 else right + p.lead * own(+1))
        for j in range(averaged):
            now, last = x[f"now{j}"], x[f"last{j}"]
            rows[f"now{j}"], rows[f"last{j}"] = now - series(x, j), last - now(-1)
            rows[f"mean{j}"] = x[f"mean{j}"] - (now + last + last(-1)) / 3
        return rows

    def measurement(p: Any, x: Any, e: Any) -> dict[str, Any]:
        return {f"y{j}": x[f"mean{j}"] if j < averaged else series(x, j) for j in range(SERIES)}

    values = {"lag": 1.0, "neighbour": 0.1, "lead": 0.15}
    helpers = [f"{name}{j}" for j in range(averaged) for name in ("now", "last", "mean")]
    return jd.Model(
        variables=[f"x{i}" for i in range(states)] + helpers,
        shocks={f"e{j}": 1 for j in range(SERIES)},
        parameters=[jd.Parameter(name, value, fixed=False) for name, value in values.items()],
        equations=equations,
        measurement=measurement,
        measurement_errors={f"y{j}": 0.3 for j in range(SERIES)},
    )


def ring_data(model: jd.Model, periods: int, averaged: int = 0) -> jd.Data:
    values = np.random.default_rng(0).normal(size=(periods, SERIES))
    values[np.arange(periods) % 3 != 2, :averaged] = np.nan
    return jd.Data(values, model.observables)
