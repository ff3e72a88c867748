"""Observables and pseudo-observables, in per cent a quarter."""

from jaxdsge.arrays import Array
from jaxdsge.model import ahead, average_ahead, exp, log
from jaxdsge.model.expression import Expression
from jaxdsge.model.namespaces import Namespace
from jaxdsge.models.declare import Rows

TEN_YEARS = 40


def _trend(p: Namespace) -> Array:
    return 100 * (exp(p.z_star) - 1)


def _mean_inflation(p: Namespace) -> Array:
    return 100 * (p.pi_star - 1)


def _observables(p: Namespace, x: Namespace) -> Rows:
    growth, inflation = _trend(p) + x.z, _mean_inflation(p)
    utilisation = p.alpha / (1 - p.alpha * (1 - p.I_endo_alpha)) * (x.u - x.u_t1)
    return {
        "obs_gdp": growth + x.y - x.y_t1,
        "obs_hours": p.Lmean + x.L,
        "obs_wages": growth + x.w - x.w_t1,
        "obs_gdpdeflator": inflation + p.delta_gdpdef + p.Gamma_gdpdef * x.pi + x.e_gdpdef,
        "obs_corepce": inflation + x.pi + x.e_corepce,
        "obs_nominalrate": p.Rstarn + x.R,
        "obs_consumption": growth + x.c - x.c_t1,
        "obs_investment": growth + x.i - x.i_t1,
        "obs_spread": 100 * log(p.spr) + x.ERk - x.R,
        "obs_longinflation": inflation + average_ahead(x.pi, TEN_YEARS),
        "obs_longrate": p.Rstarn + average_ahead(x.R, TEN_YEARS) + x.lr,
        "obs_tfp": (1 - p.alpha * p.I_endo_alpha) * x.z + utilisation + x.tfp,
    }


def _expected_rates(p: Namespace, x: Namespace, horizon: int) -> Rows:
    return {f"obs_nominalrate{j}": p.Rstarn + ahead(x.R, j) for j in range(1, horizon + 1)}


def _measured_gdp(p: Namespace, x: Namespace) -> Expression:
    return _trend(p) + x.y - x.y_t1 + x.z + x.e_gdp - p.me_level * x.e_gdp_t1


def m990_measurement(p: Namespace, x: Namespace, e: Namespace, *, horizon: int) -> Rows:
    return {**_observables(p, x), **_expected_rates(p, x, horizon)}


def m1002_measurement(p: Namespace, x: Namespace, e: Namespace, *, horizon: int) -> Rows:
    gdi_error = x.e_gdi - p.me_level * x.e_gdi_t1
    return {
        **_observables(p, x),
        "obs_gdp": _measured_gdp(p, x),
        "obs_gdi": _trend(p) + p.delta_gdi + p.gamma_gdi * (x.y - x.y_t1 + x.z) + gdi_error,
        **_expected_rates(p, x, horizon),
    }


def _pseudo_observables(p: Namespace, x: Namespace) -> Rows:
    inflation = _mean_inflation(p)
    return {
        "y_t": x.y,
        "y_f_t": x.y_f,
        "NaturalRate": 100 * (p.rstar - 1) + x.r_f,
        "pi_t": inflation + x.pi,
        "OutputGap": x.y - x.y_f,
        "ExAnteRealRate": p.Rstarn - inflation + x.R - x.Epi,
        "LongRunInflation": inflation + x.pi_tgt,
        "MarginalCost": x.mc,
        "Wages": x.w,
        "FlexibleWages": x.w_f,
        "Hours": x.L,
        "FlexibleHours": x.L_f,
        "z_t": x.z,
    }


def m990_pseudo_measurement(p: Namespace, x: Namespace, e: Namespace) -> Rows:
    return {
        **_pseudo_observables(p, x),
        "Z_t": _trend(p) + x.z,
        "ztil_t": x.ztil,
        "NominalFFR": p.Rstarn + x.R,
        "RealFFR": p.Rstarn - _mean_inflation(p) + x.R - x.pi,
        "ExpectedNominalNaturalRate": p.Rstarn + x.r_f + x.Epi,
    }


def m1002_pseudo_measurement(p: Namespace, x: Namespace, e: Namespace) -> Rows:
    natural = x.r_f + x.Epi
    return {
        **_pseudo_observables(p, x),
        "Expected10YearRateGap": average_ahead(x.R - natural, TEN_YEARS),
        "NominalFFR": p.Rstarn + x.R,
        "Expected10YearRate": p.Rstarn + average_ahead(x.R, TEN_YEARS),
        "Expected10YearNaturalRate": p.Rstarn + average_ahead(natural, TEN_YEARS),
        "ExpectedNominalNaturalRate": p.Rstarn + natural,
        "NominalRateGap": x.R - natural,
        "LaborProductivityGrowth": _measured_gdp(p, x) - (x.L - x.L_t1),
        "u_t": x.u,
    }
