"""Small models that together take every route through the engine."""

import functools

import numpy as np

import jaxdsge as jd
from tests.small_models import model_of

VALUES = {"rho": 0.7, "phi": 1.6, "mean": 0.4, "sd": 0.8, "corr": 0.3, "size": 3.0, "decay": 0.6}


def vector_of(model):
    return np.array([parameter.value for parameter in model.free_parameters])


def new_keynesian(*, walks=False, sees_walk=False, unit=1.0, **more):
    """With a constant, correlated shocks, an expected series, and perhaps a random walk."""

    def equations(p, x, e):
        return {
            "demand": x.x - (0.6 * x.x(+1) + 0.4 * x.x(-1) - x.i + x.p(+1) + x.g / unit),
            "prices": x.p - (0.99 * x.p(+1) + 0.1 * x.x + e.u),
            "rule": x.i - (p.mean + p.phi * x.p + e.r),
            "spending": x.g - (p.rho * x.g(-1) + unit * e.d),
            "level": x.w - ((1.0 if walks else 0.5) * x.w(-1) + p.rho * x.g / unit + e.r),
        }

    def measurement(p, x, e):
        level = x.w if sees_walk else x.w - x.w(-1)
        return {
            "output": x.x + level,
            "inflation": x.p + p.mean,
            "long": jd.average_ahead(x.i, 5) + 0.1 * e.r,
        }

    return model_of(
        "x p i g w",
        equations,
        VALUES,
        {"d": "sd", "u": 0.3, "r": 0.2},
        measurement=measurement,
        measurement_errors={"long": lambda p: p.sd / 4},
        correlations={("d", "u"): "corr"},
        **more,
    )


def growth(**more):
    """Its steady state is searched for at each draw."""

    def equations(p, x, e):
        return {
            "saving": 1 / x.c - 0.98 * (p.mean * jd.exp(x.z(+1)) * x.k ** (p.mean - 1) + 0.9) / x.c(+1),
            "budget": x.c + x.k - jd.exp(x.z) * x.k(-1) ** p.mean - 0.9 * x.k(-1),
            "technology": x.z - p.rho * x.z(-1) - e.e,
        }

    guess = {"c": 1.0, "k": 5.0, "z": 0.0}
    return model_of("c k z", equations, VALUES, {"e": "sd"}, "c", steady_state_guess=guess, **more)


def _with_data(model, periods=70, scattered=False):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(periods, len(model.observables)))
    values[:9, -1] = values[-1, 0] = np.nan
    values[rng.random(values.shape) < 0.3 * scattered] = np.nan
    return model, jd.Data(values, model.observables, "1990Q1", first_row=4)


def _with_regime(model):
    return model.with_regime("2000Q1", phi=2.1, mean=0.3)


TRENDS = {"output": "decay", "long": 0.01}
_CASES = {
    "stationary": lambda: _with_data(new_keynesian(presample=3)),
    "scattered": lambda: _with_data(new_keynesian(observation_trends=TRENDS), 30, True),
    "badly scaled": lambda: _with_data(new_keynesian(unit=1e9), 20),
    "unit root": lambda: _with_data(new_keynesian(walks=True), 20),
    "wide": lambda: _with_data(new_keynesian(walks=True, sees_walk=True, wide_start=10.0), 20),
    "diffuse": lambda: _with_data(new_keynesian(walks=True, sees_walk=True, diffuse_start=True, presample=2)),
    "regimes": lambda: _with_data(
        _with_regime(new_keynesian(shock_starts={"u": "1995Q1"}, observation_trends=TRENDS)), 50
    ),
    "announced": lambda: _with_data(_with_regime(new_keynesian()).with_announcement("1999Q1"), 50),
    "scales": lambda: _with_data(new_keynesian().with_scale(("1992Q1", "1993Q4"), "size", decay="decay"), 30),
    "nonlinear": lambda: _with_data(growth().with_regime("1993Q1", mean=0.3), 20),
}
CASES = {name: functools.cache(case) for name, case in _CASES.items()}


def _bounded(kind="kalman", walks=False, expects=False, **more):
    """Its data are its own, so that some periods are at the bound. Its variables have means."""

    def equations(p, x, e):
        return {
            "demand": x.y - (0.3 * x.y(-1) + 0.7 * x.y(+1) - 0.5 * (x.r - x.pi(+1)) + x.d),
            "prices": x.pi - (0.9 * x.pi(+1) + 0.03 * x.y + e.u),
            "rule": x.r - (0.5 * x.r(-1) + 0.5 * (p.phi * x.pi + 0.3 * x.y) + e.m),
            "d": x.d - (p.rho * x.d(-1) + 0.01 * p.mean + e.g),
            "w": x.w - (x.w(-1) if walks else 0.5 * x.w(-1)) - e.v,
        }

    def measurement(p, x, e):
        rows = {"output": x.y + x.w + p.mean, "inflation": x.pi, "rate": 4 * x.r + 2 * p.mean, "level": x.w}
        if expects:
            rows |= {
                "inflation": x.pi + p.rho * jd.average_ahead(x.pi, 5),
                "output": 4 * x.r(+1) + 2 * p.mean,
            }
        return rows

    shocks = {"g": lambda p: p.sd / 5, "u": 0.05, "m": 0.05, "v": "sd"}
    rate, free = (
        jd.PolicyRate("rate", "m", 0.4),
        {name: VALUES[name] for name in ("rho", "phi", "sd", "mean")},
    )
    plain = model_of("y pi r d w", equations, free, shocks, measurement=measurement, policy_rate=rate)
    model = plain.replace(diffuse_start=walks, **more).with_lower_bound().with_filter(kind)
    draws = np.random.default_rng(0).normal(size=(24, 4)) * 0.04 - np.eye(24, 4, -6)[:, :1] * [0.25, 0, 0, 0]
    values = np.array(jd.simulate(None, model, model.default_params(), shocks=draws).observables)
    values[3, 1] = values[8, 2] = values[15] = np.nan
    return model, jd.Data(values, model.observables, "1990Q1")


def _changed(case, change):
    model, data = case
    return change(model), data


def _with_changes(model, announced_start):
    moved = model.with_regime("1991Q1", {"mean": 0.97 * model.parameter("mean").value})
    return moved.with_regime(announced_start, {"rho": 0.5, "phi": 2.0}).with_announcement("1991Q4")


_BOUNDED_CASES = {
    "bound": lambda: _bounded(presample=2, observation_trends={"output": 0.001}),
    "bound, inverted": lambda: _bounded("inversion", presample=2),
    "bound, with expectations": lambda: _bounded(walks=True, expects=True),
    "bound, wide": lambda: _bounded(expects=True, wide_start=10.0),
    "bound, diffuse": lambda: _bounded(walks=True),
    "bound, inverted and diffuse": lambda: _bounded("inversion", walks=True),
    "bound, with errors": lambda: _bounded(measurement_errors={"rate": lambda p: p.sd / 20}),
    "bound, scaled": lambda: _changed(
        _bounded(), lambda model: model.with_scale(("1991Q1", "1991Q4"), "mean")
    ),
    "bound, with regimes": lambda: _changed(
        _bounded(),
        lambda model: (
            _with_changes(model, "1993Q1").with_regime("1996Q3", {"phi": 1.7}).with_announcement("1995Q1")
        ),
    ),
    "bound, inverted and diffuse with regimes": lambda: _changed(
        _bounded("inversion", walks=True), lambda model: _with_changes(model, "1992Q2")
    ),
    "bound, with durations": lambda: _changed(
        _bounded(), lambda model: model.with_durations({"1991Q3": 3, "1991Q4": 2})
    ),
}
BOUNDED_CASES = {name: functools.cache(case) for name, case in _BOUNDED_CASES.items()}
