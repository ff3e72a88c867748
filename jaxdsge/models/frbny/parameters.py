"""Values, priors and bounds of Models 990 and 1002, in the order of DSGE.jl's files."""

from jaxdsge.arrays import Array
from jaxdsge.model import Parameter
from jaxdsge.model.priors import Beta, Gamma, Normal, RootInverseGamma
from jaxdsge.model.transforms import Exponential, SquareRoot, Untransformed
from jaxdsge.models.declare import declare

MAX_ANTICIPATED = 12


def _discount_factor(rate: Array) -> Array:
    return 1 / (1 + rate / 100)


def _gross(rate: Array) -> Array:
    return 1 + rate / 100


def _quarterly_gross(rate: Array) -> Array:
    return (1 + rate / 100) ** 0.25


def _quarterly_probability(annual: Array) -> Array:
    return 1 - (1 - annual) ** 0.25


def _fraction(per_cent: Array) -> Array:
    return per_cent / 100


def _anticipated_sd(j: int, free: bool) -> Parameter:
    return Parameter(
        f"sigma_r_m{j}",
        0.2 if free else 0,
        RootInverseGamma(4, 0.2),
        bounds=(1e-7, 100),
        fixed=not free,
        transform=Exponential(1e-5),
        tex=rf"\sigma_{{ant{j}}}",
        description=f"s.d., policy news {j} quarters ahead",
    )


# fmt: off
M990 = (
    declare("alpha", 0.1596, Normal(0.3, 0.05), (1e-5, 0.999), r"\alpha", "capital share"),
    declare("zeta_p", 0.894, Beta(0.5, 0.1), (1e-5, 0.999), r"\zeta_p", "chance that a price is not reset"),
    declare("iota_p", 0.1865, Beta(0.5, 0.15), (1e-5, 0.999), r"\iota_p", "price indexation"),
    declare("delta", 0.025, None, None, r"\delta", "depreciation a quarter"),
    declare("Upsilon", 1, Gamma(1, 0.5), (0, 10), r"\Upsilon", "investment-specific trend", fixed=True),
    declare("Phi", 1.1066, Normal(1.25, 0.12), (1, 10), r"\Phi_p", "one plus the fixed-cost share", transform=Exponential(1, 10)),
    declare("Spp", 2.7314, Normal(4, 1.5), (-15, 15), "S''", "curvature of investment adjustment costs", transform=Untransformed()),
    declare("h", 0.5347, Beta(0.7, 0.1), (1e-5, 0.999), "h", "habit"),
    declare("ppsi", 0.6862, Beta(0.5, 0.15), (1e-5, 0.999), r"\psi", "cost of varying utilisation"),
    declare("nu_l", 2.5975, Normal(2, 0.75), (1e-5, 10), r"\nu_l", "inverse Frisch elasticity", transform=Exponential(1e-5, 10)),
    declare("zeta_w", 0.9291, Beta(0.5, 0.1), (1e-5, 0.999), r"\zeta_w", "chance that a wage is not reset"),
    declare("iota_w", 0.2992, Beta(0.5, 0.15), (1e-5, 0.999), r"\iota_w", "wage indexation"),
    declare("lambda_w", 1.5, None, None, r"\lambda_w", "gross wage mark-up"),
    declare("beta", 0.1402, Gamma(0.25, 0.1), (1e-5, 10), r"100(\beta^{-1} - 1)", "discount rate, per cent a quarter", scaling=_discount_factor, transform=Exponential(1e-5, 10)),
    declare("psi1", 1.3679, Normal(1.5, 0.25), (1e-5, 10), r"\psi_1", "policy weight on inflation", transform=Exponential(1e-5, 10)),
    declare("psi2", 0.0388, Normal(0.12, 0.05), (-0.5, 0.5), r"\psi_2", "policy weight on the output gap", transform=Untransformed()),
    declare("psi3", 0.2464, Normal(0.12, 0.05), (-0.5, 0.5), r"\psi_3", "policy weight on the change in the gap", transform=Untransformed()),
    declare("pi_star", 0.5, Gamma(0.75, 0.4), (1e-5, 10), r"\pi_*", "inflation, per cent a quarter", fixed=True, scaling=_gross),
    declare("sigma_c", 0.8719, Normal(1.5, 0.37), (1e-5, 10), r"\sigma_{c}", "inverse intertemporal elasticity", transform=Exponential(1e-5, 10)),
    declare("rho", 0.7126, Beta(0.75, 0.1), (1e-5, 0.999), r"\rho_R", "policy inertia"),
    declare("eps_p", 10, None, None, r"\epsilon_{p}", "Kimball curvature for goods"),
    declare("eps_w", 10, None, None, r"\epsilon_{w}", "Kimball curvature for labour"),
    declare("F_omega", 0.03, Beta(0.03, 0.01), (1e-5, 0.99999), r"F(\bar{\omega})", "default probability a year", fixed=True, scaling=_quarterly_probability),
    declare("spr", 1.7444, Gamma(2, 0.1), (0, 100), "SP_*", "spread, per cent a year", scaling=_quarterly_gross, transform=Exponential(1e-5, 0)),
    declare("zeta_spb", 0.0559, Beta(0.05, 0.005), (1e-5, 0.99999), r"\zeta_{sp,b}", "elasticity of the spread to leverage", transform=SquareRoot(1e-5, 0.99)),
    declare("gamma_star", 0.99, Beta(0.99, 0.002), (1e-5, 0.99999), r"\gamma_*", "survival rate of entrepreneurs", fixed=True),
    declare("gamma", 0.3673, Normal(0.4, 0.1), (-5, 5), r"100\gamma", "trend growth, per cent a quarter", scaling=_fraction, transform=Untransformed()),
    declare("Lmean", -45.9364, Normal(-45, 5), (-1000, 1000), r"\bar{L}", "mean of measured hours", transform=Untransformed()),
    declare("g_star", 0.18, None, None, "g_*", "government share of output"),
    declare("rho_g", 0.9863, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_g", "persistence, spending"),
    declare("rho_b", 0.941, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_b", "persistence, risk premium"),
    declare("rho_mu", 0.8735, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_{\mu}", "persistence, investment efficiency"),
    declare("rho_z", 0.9446, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_z", "persistence, productivity"),
    declare("rho_lambda_f", 0.8827, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_{\lambda_f}", "persistence, price mark-up"),
    declare("rho_lambda_w", 0.3884, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_{\lambda_w}", "persistence, wage mark-up"),
    declare("rho_rm", 0.2135, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_{r^m}", "persistence, policy shock"),
    declare("rho_sigma_w", 0.9898, Beta(0.75, 0.15), (1e-5, 0.99999), r"\rho_{\sigma_\omega}", "persistence, entrepreneurs' risk", transform=SquareRoot(1e-5, 0.99)),
    declare("rho_mu_e", 0.75, Beta(0.75, 0.15), (1e-5, 0.99999), r"\rho_{\mu_e}", "persistence, monitoring cost", fixed=True),
    declare("rho_gamma", 0.75, Beta(0.75, 0.15), (1e-5, 0.99999), r"\rho_{\gamma}", "persistence, survival shock", fixed=True),
    declare("rho_pi_star", 0.99, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_{\pi_*}", "persistence, inflation target", fixed=True),
    declare("rho_lr", 0.6936, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_{10y}", "persistence, long-rate error"),
    declare("rho_z_p", 0.891, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_{z^p}", "persistence, long-run growth"),
    declare("rho_tfp", 0.1953, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_{tfp}", "persistence, TFP error"),
    declare("rho_gdpdef", 0.5379, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_{gdpdef}", "persistence, deflator error"),
    declare("rho_corepce", 0.232, Beta(0.5, 0.2), (1e-5, 0.999), r"\rho_{pce}", "persistence, core PCE error"),
    declare("sigma_g", 2.523, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{g}", "s.d., spending", transform=Exponential(1e-8, 5)),
    declare("sigma_b", 0.0292, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{b}", "s.d., risk premium", transform=Exponential(1e-8, 5)),
    declare("sigma_mu", 0.4559, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{\mu}", "s.d., investment efficiency", transform=Exponential(1e-8, 5)),
    declare("sigma_z", 0.6742, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{z}", "s.d., productivity", transform=Exponential(1e-8, 5)),
    declare("sigma_lambda_f", 0.1314, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{\lambda_f}", "s.d., price mark-up", transform=Exponential(1e-8, 5)),
    declare("sigma_lambda_w", 0.3864, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{\lambda_w}", "s.d., wage mark-up", transform=Exponential(1e-8, 5)),
    declare("sigma_r_m", 0.238, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{r^m}", "s.d., policy shock", transform=Exponential(1e-8, 5)),
    declare("sigma_sigma_omega", 0.0428, RootInverseGamma(4, 0.05), (1e-7, 100), r"\sigma_{\sigma_\omega}", "s.d., entrepreneurs' risk", transform=Exponential(1e-5, 0)),
    declare("sigma_mu_e", 0, RootInverseGamma(4, 0.05), (1e-7, 100), r"\sigma_{\mu_e}", "s.d., monitoring cost", fixed=True),
    declare("sigma_gamma", 0, RootInverseGamma(4, 0.01), (1e-7, 100), r"\sigma_{\gamma}", "s.d., survival shock", fixed=True),
    declare("sigma_pi_star", 0.0269, RootInverseGamma(6, 0.03), (1e-8, 5), r"\sigma_{\pi_*}", "s.d., inflation target", transform=Exponential(1e-8, 5)),
    declare("sigma_lr", 0.1766, RootInverseGamma(2, 0.75), (1e-8, 10), r"\sigma_{10y}", "s.d., long-rate error", transform=Exponential(1e-8, 5)),
    declare("sigma_z_p", 0.1662, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{z^p}", "s.d., long-run growth", transform=Exponential(1e-8, 5)),
    declare("sigma_tfp", 0.9391, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{tfp}", "s.d., TFP error", transform=Exponential(1e-8, 5)),
    declare("sigma_gdpdef", 0.1575, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{gdpdef}", "s.d., deflator error", transform=Exponential(1e-8, 5)),
    declare("sigma_corepce", 0.0999, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{pce}", "s.d., core PCE error", transform=Exponential(1e-8, 5)),
    *(_anticipated_sd(j, free=j <= MAX_ANTICIPATED) for j in range(1, 21)),
    declare("eta_gz", 0.84, Beta(0.5, 0.2), (1e-5, 0.999), r"\eta_{gz}", "loading of spending on productivity"),
    declare("eta_lambda_f", 0.7892, Beta(0.5, 0.2), (1e-5, 0.999), r"\eta_{\lambda_f}", "MA term of the price mark-up"),
    declare("eta_lambda_w", 0.4226, Beta(0.5, 0.2), (1e-5, 0.999), r"\eta_{\lambda_w}", "MA term of the wage mark-up"),
    declare("I_endo_alpha", 0, Beta(0.5, 0.2), (0, 1), r"I\{\alpha^{model}\}", "1 if measured TFP uses the model's alpha", fixed=True),
    declare("Gamma_gdpdef", 1.0354, Normal(1, 2), (-10, 10), r"\gamma_{gdpdef}", "loading of the deflator on inflation", transform=Untransformed()),
    declare("delta_gdpdef", 0.0181, Normal(0, 2), (-9.1, 9.1), r"\delta_{gdpdef}", "mean gap between deflator and core PCE", transform=Untransformed()),
)
_NEW_IN_M1002 = (
    declare("rho_gdp", 0, Normal(0, 0.2), (-0.999, 0.999), r"\rho_{gdp}", "persistence, GDP error"),
    declare("rho_gdi", 0, Normal(0, 0.2), (-0.999, 0.999), r"\rho_{gdi}", "persistence, GDI error"),
    declare("rho_gdpvar", 0, Normal(0, 0.4), (-0.999, 0.999), r"\varrho_{gdp}", "loading of GDP's error on GDI's"),
    declare("me_level", 1, Normal(0, 0.4), (1, 1), r"\mathcal{C}_{me}", "1 if output is mismeasured in levels", fixed=True),
    declare("sigma_gdp", 0.1, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{gdp}", "s.d., GDP error", transform=Exponential(1e-8, 5)),
    declare("sigma_gdi", 0.1, RootInverseGamma(2, 0.1), (1e-8, 5), r"\sigma_{gdi}", "s.d., GDI error", transform=Exponential(1e-8, 5)),
    declare("gamma_gdi", 1, Normal(1, 2), (-10, 10), r"\gamma_{gdi}", "loading of GDI on output growth", fixed=True),
    declare("delta_gdi", 0, Normal(0, 2), (-10, 10), r"\delta_{gdi}", "mean gap between GDI and GDP growth", fixed=True),
)
# fmt: on


def m1002_parameters(n_anticipated: int) -> list[Parameter]:
    inserted_after = {
        "rho_corepce": _NEW_IN_M1002[:4],
        "sigma_corepce": _NEW_IN_M1002[4:6],
        "delta_gdpdef": _NEW_IN_M1002[6:],
    }
    changed = {f"sigma_r_m{j}": _anticipated_sd(j, free=j <= n_anticipated) for j in range(1, 21)}
    for old in M990:
        if isinstance(old.prior, Beta) and old.name != "I_endo_alpha":
            changed[old.name] = old.replace(bounds=(0, 1))
        elif old.name == "delta_gdpdef":
            changed[old.name] = old.replace(bounds=(-10, 10), transform=Untransformed())
        elif old.name in ("sigma_mu_e", "sigma_gamma"):
            changed[old.name] = old.replace(bounds=(0, 100))
    return [new for old in M990 for new in (changed.get(old.name, old), *inserted_after.get(old.name, ()))]
