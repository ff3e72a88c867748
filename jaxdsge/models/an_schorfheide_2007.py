"""An and Schorfheide (2007), in the form that DSGE.jl gives it."""

import functools

from jaxdsge.model import Model, PolicyRate
from jaxdsge.model.namespaces import Namespace
from jaxdsge.model.priors import Gamma, Normal, RootInverseGamma, Uniform
from jaxdsge.models import series
from jaxdsge.models.declare import Rows, declare

PARAMETERS = (
    declare("tau", 1.9937, Gamma(2, 0.5), (1e-20, 1e5), r"\tau", "inverse intertemporal elasticity"),
    declare("kappa", 0.7306, Uniform(0, 1), (1e-20, 0.9999999), r"\kappa", "slope of the Phillips curve"),
    declare("psi_1", 1.1434, Gamma(1.5, 0.25), (1e-20, 1e5), r"\psi_1", "policy weight on inflation"),
    declare("psi_2", 0.4536, Gamma(0.5, 0.25), (1e-20, 1e5), r"\psi_2", "policy weight on the output gap"),
    declare("rA", 0.0313, Gamma(0.5, 0.5), (1e-20, 1e5), "rA", "real rate, per cent a year"),
    declare("pi_star", 8.1508, Gamma(7, 2), (1e-20, 1e5), r"\pi^*", "inflation, per cent a year"),
    declare("gamma_Q", 1.5, Normal(0.4, 0.2), (1e-20, 1e5), r"\gamma_Q", "trend growth, per cent a quarter"),
    declare("rho_R", 0.3847, Uniform(0, 1), (1e-20, 0.9999999), r"\rho_R", "policy inertia"),
    declare("rho_g", 0.3777, Uniform(0, 1), (1e-20, 0.9999999), r"\rho_g", "persistence, spending"),
    declare("rho_z", 0.9579, Uniform(0, 1), (1e-20, 0.9999999), r"\rho_z", "persistence, technology"),
    declare("sigma_R", 0.49, RootInverseGamma(4, 0.4), (1e-20, 1e5), r"\sigma_R", "s.d., policy shock"),
    declare("sigma_g", 1.4594, RootInverseGamma(4, 1), (1e-20, 1e5), r"\sigma_g", "s.d., spending"),
    declare("sigma_z", 0.9247, RootInverseGamma(4, 0.5), (1e-20, 1e5), r"\sigma_z", "s.d., technology"),
    declare("e_y", 0.1159846, None, None, "e_y", "s.d., GDP error"),
    declare("e_pi", 0.2941664, None, None, r"e_\pi", "s.d., inflation error"),
    declare("e_R", 0.4475874, None, None, "e_R", "s.d., interest rate error"),
)


def derived(p: Namespace) -> None:
    p.beta = 1 / (1 + p.rA / 400)
    p.R_bar = p.pi_star + p.rA + 4 * p.gamma_Q


def equations(p: Namespace, x: Namespace, e: Namespace) -> Rows:
    rule = p.psi_1 * x.pi + p.psi_2 * (x.y - x.g)
    return {
        "euler": x.y - (x.y(+1) - (x.R - x.pi(+1) - p.rho_z * x.z) / p.tau + (1 - p.rho_g) * x.g),
        "phillips": x.pi - (p.beta * x.pi(+1) + p.kappa * (x.y - x.g)),
        "mp": x.R - (p.rho_R * x.R(-1) + (1 - p.rho_R) * rule + e.rm_sh),
        "y_t1": x.y_t1 - x.y(-1),
        "g": x.g - (p.rho_g * x.g(-1) + e.g_sh),
        "z": x.z - (p.rho_z * x.z(-1) + e.z_sh),
        "Ey": x.Ey - x.y(+1),
        "Epi": x.Epi - x.pi(+1),
    }


def measurement(p: Namespace, x: Namespace, e: Namespace) -> Rows:
    return {
        "obs_gdp": p.gamma_Q + x.y - x.y_t1 + x.z,
        "obs_cpi": p.pi_star + 4 * x.pi,
        "obs_nominalrate": p.R_bar + 4 * x.R,
    }


def pseudo_measurement(p: Namespace, x: Namespace, e: Namespace) -> Rows:
    return {
        "y_t": x.y,
        "pi_t": p.pi_star / 4 + x.pi,
        "z_t": x.z,
        "NominalFFR": p.R_bar + 4 * x.R,
        "RealFFR": p.R_bar - p.pi_star + 4 * (x.R - x.pi),
    }


@functools.cache
def an_schorfheide() -> Model:
    """An and Schorfheide's (2007) New Keynesian model of output growth, inflation and the policy rate.

    Returns:
        A `Model`. `jd.data.default_data(model)` gives US data for it.

    Example:
        >>> jd.models.an_schorfheide()
        Model an_schorfheide (ss0): 8 variables, 3 shocks, 3 observables, 13 of 16 parameters free
    """
    return Model(
        "an_schorfheide",
        variables="y pi R y_t1 g z Ey Epi",
        shocks={"z_sh": "sigma_z", "g_sh": "sigma_g", "rm_sh": "sigma_R"},
        parameters=PARAMETERS,
        derived=derived,
        equations=equations,
        measurement=measurement,
        pseudo_measurement=pseudo_measurement,
        measurement_errors={"obs_gdp": "e_y", "obs_cpi": "e_pi", "obs_nominalrate": "e_R"},
        presample=2,
        series=series.AN_SCHORFHEIDE,
        policy_rate=PolicyRate("obs_nominalrate", "rm_sh", floor=0.13),
        shock_groups={"technology": "z_sh", "spending": "g_sh", "policy": "rm_sh"},
    )
