import jaxdsge as jd

model = jd.Model(
    "tiny",
    variables="y",
    shocks={"e": "sigma"},
    parameters=[
        jd.Parameter("rho", 0.5, jd.priors.Beta(0.5, 0.2), tex=r"\rho"),
        jd.Parameter("sigma", 1.0, jd.priors.Gamma(1.0, 0.5), tex=r"\sigma"),
        jd.Parameter("mu", 2.0),
    ],
    equations=lambda p, x, e: {"y": x.y - p.rho * x.y(-1) - e.e},
    measurement=lambda p, x, e: {"growth": p.mu + x.y},
)
