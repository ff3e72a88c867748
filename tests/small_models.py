"""Models small enough to solve on paper."""

import jaxdsge as jd


def model_of(variables, equations, parameters=None, shocks=None, observed=None, **more):
    """`parameters` maps names to values; all are free. `observed` names variables."""
    declared = [jd.Parameter(name, value, fixed=False) for name, value in (parameters or {}).items()]
    if observed:
        more["measurement"] = lambda p, x, e: {name: x[name] for name in observed.split()}
    return jd.Model(
        variables=variables, shocks=shocks or {"e": 1}, parameters=declared, equations=equations, **more
    )


def autoregression(**more):
    def equations(p, x, e):
        return {"y": x.y - (p.rho * x.y(-1) + e.e)}

    return model_of("y", equations, {"rho": 0.5, "sd": 1.0}, {"e": "sd"}, "y", **more)


def new_keynesian():
    def equations(p, x, e):
        return {
            "demand": x.x - (x.x(+1) - x.i + x.p(+1)),
            "phillips": x.p - (0.99 * x.p(+1) + 0.1 * x.x),
            "rule": x.i - (p.phi * x.p + e.e),
        }

    return model_of("x p i", equations, {"phi": 1.5}, observed="x")
