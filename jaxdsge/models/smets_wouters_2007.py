"""Smets and Wouters (2007), as the authors estimated it."""

import functools

from jaxdsge.model import Model, PolicyRate
from jaxdsge.model.expression import Expression
from jaxdsge.model.namespaces import Namespace
from jaxdsge.model.priors import Beta, Gamma, InverseGamma, Normal
from jaxdsge.models import series
from jaxdsge.models.declare import Rows, declare

VARIABLES = """
    y c i q k ks z rk mc l w pi r
    y_f c_f i_f q_f k_f ks_f z_f rk_f l_f w_f r_f
    e_a e_b e_g e_i e_r e_p e_w u_p u_w
"""
OBSERVED = "output_growth consumption_growth investment_growth wage_growth hours inflation interest_rate"

# fmt: off
PARAMETERS = (
    declare("sd_a", 0.4618, InverseGamma(0.1, 2), (0.01, 3), r"\sigma_a", "s.d., productivity innovation"),
    declare("sd_b", 0.1818513, InverseGamma(0.1, 2), (0.025, 5), r"\sigma_b", "s.d., risk premium innovation"),
    declare("sd_g", 0.609, InverseGamma(0.1, 2), (0.01, 3), r"\sigma_g", "s.d., spending innovation"),
    declare("sd_i", 0.46017, InverseGamma(0.1, 2), (0.01, 3), r"\sigma_i", "s.d., investment innovation"),
    declare("sd_r", 0.2397, InverseGamma(0.1, 2), (0.01, 3), r"\sigma_r", "s.d., policy innovation"),
    declare("sd_p", 0.1455, InverseGamma(0.1, 2), (0.01, 3), r"\sigma_p", "s.d., price mark-up innovation"),
    declare("sd_w", 0.2089, InverseGamma(0.1, 2), (0.01, 3), r"\sigma_w", "s.d., wage mark-up innovation"),
    declare("rho_a", 0.9676, Beta(0.5, 0.2), (0.01, 0.9999), r"\rho_a", "AR coefficient of e_a"),
    declare("rho_b", 0.2703, Beta(0.5, 0.2), (0.01, 0.9999), r"\rho_b", "AR coefficient of e_b"),
    declare("rho_g", 0.993, Beta(0.5, 0.2), (0.01, 0.9999), r"\rho_g", "AR coefficient of e_g"),
    declare("rho_i", 0.5724, Beta(0.5, 0.2), (0.01, 0.9999), r"\rho_i", "AR coefficient of e_i"),
    declare("rho_r", 0.3, Beta(0.5, 0.2), (0.01, 0.9999), r"\rho_r", "AR coefficient of e_r"),
    declare("rho_p", 0.8692, Beta(0.5, 0.2), (0.01, 0.9999), r"\rho_p", "AR coefficient of e_p"),
    declare("rho_w", 0.9546, Beta(0.5, 0.2), (0.001, 0.9999), r"\rho_w", "AR coefficient of e_w"),
    declare("mu_p", 0.7652, Beta(0.5, 0.2), (0.01, 0.9999), r"\mu_p", "MA coefficient of e_p"),
    declare("mu_w", 0.8936, Beta(0.5, 0.2), (0.01, 0.9999), r"\mu_w", "MA coefficient of e_w"),
    declare("varphi", 6.3325, Normal(4, 1.5), (2, 15), r"\varphi", "investment adjustment cost"),
    declare("sigma_c", 1.2312, Normal(1.5, 0.375), (0.25, 3), r"\sigma_c", "inverse intertemporal elasticity"),
    declare("h", 0.7205, Beta(0.7, 0.1), (0.001, 0.99), "h", "habit"),
    declare("xi_w", 0.7937, Beta(0.5, 0.1), (0.3, 0.95), r"\xi_w", "chance that a wage is not reset"),
    declare("sigma_l", 2.8401, Normal(2, 0.75), (0.25, 10), r"\sigma_l", "inverse elasticity of labour supply"),
    declare("xi_p", 0.7813, Beta(0.5, 0.1), (0.5, 0.95), r"\xi_p", "chance that a price is not reset"),
    declare("iota_w", 0.4425, Beta(0.5, 0.15), (0.01, 0.99), r"\iota_w", "wage indexation"),
    declare("iota_p", 0.3291, Beta(0.5, 0.15), (0.01, 0.99), r"\iota_p", "price indexation"),
    declare("psi", 0.2648, Beta(0.5, 0.15), (0.01, 1), r"\psi", "cost of varying utilisation"),
    declare("phi_p", 1.4672, Normal(1.25, 0.125), (1, 3), r"\phi_p", "gross price mark-up"),
    declare("r_pi", 1.7985, Normal(1.5, 0.25), (1, 3), r"r_\pi", "policy weight on inflation"),
    declare("rho", 0.8258, Beta(0.75, 0.1), (0.5, 0.975), r"\rho", "policy inertia"),
    declare("r_y", 0.0893, Normal(0.125, 0.05), (0.001, 0.5), "r_y", "policy weight on the output gap"),
    declare("r_dy", 0.2239, Normal(0.125, 0.05), (0.001, 0.5), r"r_{\Delta y}", "policy weight on gap growth"),
    declare("pi_bar", 0.7, Gamma(0.625, 0.1), (0.1, 2), r"\bar\pi", "mean inflation, % a quarter"),
    declare("beta_rate", 0.742, Gamma(0.25, 0.1), (0.01, 2), r"100(\beta^{-1}-1)", "discount rate, % a quarter"),
    declare("l_bar", 1.2918, Normal(0, 2), (-10, 10), r"\bar l", "mean of observed hours"),
    declare("gamma_bar", 0.3982, Normal(0.4, 0.1), (0.1, 0.8), r"\bar\gamma", "trend growth, % a quarter"),
    declare("rho_ga", 0.05, Normal(0.5, 0.25), (0.01, 2), r"\rho_{ga}", "spending on productivity"),
    declare("alpha", 0.24, Normal(0.3, 0.05), (0.01, 1), r"\alpha", "weight of capital in production"),
    declare("delta", 0.025, None, None, r"\delta", "depreciation a quarter"),
    declare("g_y", 0.18, None, None, "g_y", "exogenous spending over output"),
    declare("phi_w", 1.5, None, None, r"\phi_w", "gross wage mark-up"),
    declare("eps_p", 10, None, None, r"\varepsilon_p", "Kimball curvature for goods"),
    declare("eps_w", 10, None, None, r"\varepsilon_w", "Kimball curvature for labour"),
)
# fmt: on


def derived(p: Namespace) -> None:
    alpha = p.alpha
    p.gamma = 1 + p.gamma_bar / 100
    p.beta = 1 / (1 + p.beta_rate / 100)
    p.R_ss = p.gamma**p.sigma_c / p.beta
    p.r_bar = 100 * ((1 + p.pi_bar / 100) * p.R_ss - 1)
    p.bg = p.gamma / p.R_ss
    p.rk_ss = p.R_ss - (1 - p.delta)
    p.w_ss = (alpha**alpha * (1 - alpha) ** (1 - alpha) / (p.phi_p * p.rk_ss**alpha)) ** (1 / (1 - alpha))
    p.l_k = (1 - alpha) / alpha * p.rk_ss / p.w_ss
    p.k_y = p.phi_p * p.l_k ** (alpha - 1)
    p.i_y = (p.gamma - 1 + p.delta) * p.k_y
    p.c_y = 1 - p.g_y - p.i_y
    p.z_y = p.rk_ss * p.k_y
    p.wl_c = (1 - alpha) / alpha * p.z_y / (p.phi_w * p.c_y)
    p.hg = p.h / p.gamma
    p.c1 = p.hg / (1 + p.hg)
    p.c2 = (p.sigma_c - 1) * p.wl_c / (p.sigma_c * (1 + p.hg))
    p.c3 = (1 - p.hg) / (p.sigma_c * (1 + p.hg))
    p.S = p.gamma**2 * p.varphi
    p.q1 = (1 - p.delta) / p.R_ss
    p.k1 = (1 - p.delta) / p.gamma
    p.kappa_p = (1 - p.xi_p) * (1 - p.bg * p.xi_p) / (p.xi_p * (1 + (p.phi_p - 1) * p.eps_p))
    p.kappa_w = (1 - p.xi_w) * (1 - p.bg * p.xi_w) / (p.xi_w * (1 + (p.phi_w - 1) * p.eps_w))


def _real_side(p: Namespace, x: Namespace, twin: str, real_rate: Expression) -> Rows:
    """What the actual economy and its flexible twin share."""
    y, c, i, q, k, ks, z, rk, l, w = (x[name + twin] for name in "y c i q k ks z rk l w".split())
    rows = {
        "resources": y - (p.c_y * c + p.i_y * i + p.z_y * z + x.e_g),
        "production": y - p.phi_p * (p.alpha * ks + (1 - p.alpha) * l + x.e_a),
        "euler": c - (p.c1 * c(-1) + (1 - p.c1) * c(+1) + p.c2 * (l - l(+1)) - p.c3 * real_rate + x.e_b),
        "investment": i - ((i(-1) + p.bg * i(+1) + q / p.S) / (1 + p.bg) + x.e_i),
        "capital_value": q - (p.q1 * q(+1) + (1 - p.q1) * rk(+1) - real_rate + x.e_b / p.c3),
        "accumulation": k - (p.k1 * k(-1) + (1 - p.k1) * (i + p.S * x.e_i)),
        "services": ks - (k(-1) + z),
        "utilisation": z - (1 - p.psi) / p.psi * rk,
        "factor_mix": rk - (w + l - ks),
    }
    return {name + twin: row for name, row in rows.items()}


def equations(p: Namespace, x: Namespace, e: Namespace) -> Rows:
    pi, w, gap = x.pi, x.w, x.y - x.y_f
    substitution, substitution_f = (
        p.sigma_l * l + (c - p.hg * c(-1)) / (1 - p.hg) for l, c in ((x.l, x.c), (x.l_f, x.c_f))
    )
    indexed_wage = w(-1) + p.bg * (w(+1) + pi(+1)) + p.iota_w * pi(-1) - (1 + p.bg * p.iota_w) * pi
    rule = p.r_pi * pi + p.r_y * gap
    return {
        **_real_side(p, x, "", x.r - pi(+1)),
        "marginal_cost": x.mc - (p.alpha * x.rk + (1 - p.alpha) * w - x.e_a),
        "prices": pi
        - ((p.iota_p * pi(-1) + p.bg * pi(+1) + p.kappa_p * x.mc) / (1 + p.bg * p.iota_p) + x.e_p),
        "wages": w - ((indexed_wage + p.kappa_w * (substitution - w)) / (1 + p.bg) + x.e_w),
        "policy": x.r - (p.rho * x.r(-1) + (1 - p.rho) * rule + p.r_dy * (gap - gap(-1)) + x.e_r),
        **_real_side(p, x, "_f", x.r_f),
        "marginal_cost_f": x.e_a - (p.alpha * x.rk_f + (1 - p.alpha) * x.w_f),
        "wages_f": x.w_f - substitution_f,
        "e_a": x.e_a - (p.rho_a * x.e_a(-1) + e.eta_a),
        "e_b": x.e_b - (p.rho_b * x.e_b(-1) + e.eta_b),
        "e_g": x.e_g - (p.rho_g * x.e_g(-1) + e.eta_g + p.rho_ga * e.eta_a),
        "e_i": x.e_i - (p.rho_i * x.e_i(-1) + e.eta_i),
        "e_r": x.e_r - (p.rho_r * x.e_r(-1) + e.eta_r),
        "e_p": x.e_p - (p.rho_p * x.e_p(-1) + x.u_p - p.mu_p * x.u_p(-1)),
        "e_w": x.e_w - (p.rho_w * x.e_w(-1) + x.u_w - p.mu_w * x.u_w(-1)),
        "u_p": x.u_p - e.eta_p,
        "u_w": x.u_w - e.eta_w,
        "output_growth": x.output_growth - (p.gamma_bar + x.y - x.y(-1)),
        "consumption_growth": x.consumption_growth - (p.gamma_bar + x.c - x.c(-1)),
        "investment_growth": x.investment_growth - (p.gamma_bar + x.i - x.i(-1)),
        "wage_growth": x.wage_growth - (p.gamma_bar + w - w(-1)),
        "hours": x.hours - (p.l_bar + x.l),
        "inflation": x.inflation - (p.pi_bar + pi),
        "interest_rate": x.interest_rate - (p.r_bar + x.r),
    }


def measurement(p: Namespace, x: Namespace, e: Namespace) -> Rows:
    return {name: x[name] for name in OBSERVED.split()}


def pseudo_measurement(p: Namespace, x: Namespace, e: Namespace) -> Rows:
    return {"output_gap": x.y - x.y_f, "natural_rate": 100 * (p.R_ss - 1) + x.r_f}


@functools.cache
def smets_wouters() -> Model:
    """Smets and Wouters's (2007) medium-scale model of the US economy.

    The authors' sample is 1965Q1 to 2004Q4, presample included.

    Returns:
        A `Model` with seven shocks and seven observables.
    """
    return Model(
        "smets_wouters",
        variables=VARIABLES + OBSERVED,
        shocks={f"eta_{letter}": f"sd_{letter}" for letter in "abgirpw"},
        parameters=PARAMETERS,
        derived=derived,
        equations=equations,
        measurement=measurement,
        pseudo_measurement=pseudo_measurement,
        presample=4,
        series=series.SMETS_WOUTERS,
        policy_rate=PolicyRate("interest_rate", "eta_r"),
        shock_groups={
            "productivity": "eta_a",
            "demand": "eta_b eta_g eta_i",
            "policy": "eta_r",
            "mark-ups": "eta_p eta_w",
        },
    )
