"""Models 990 and 1002, put together from their blocks."""

import functools
from collections.abc import Mapping
from typing import Any

from jaxdsge.arrays import Array
from jaxdsge.errors import ModelError, unknown_name
from jaxdsge.model import Model, PolicyRate
from jaxdsge.model.namespaces import Namespace
from jaxdsge.model.periods import Date, to_period
from jaxdsge.model.signatures import Quantity
from jaxdsge.models import series
from jaxdsge.models.frbny import equations, measurement, parameters
from jaxdsge.models.frbny.steady_state import derived

ZLB_START = "2008Q4"
# (fix_ss, fix_b) of each subspec.
_CORRECTIONS = {
    "ss2": (False, False),
    "ss3": (True, True),
    "ss5": (False, False),
    "ss6": (True, True),
    "ss2b": (False, True),
    "ss5b": (False, True),
}
_STICKY = """y c i qk k kbar u rk Rk n mc pi mu_w w L R g b mu z lam_f lam_f_ma lam_w lam_w_ma rm sig_w
    mu_e gam pi_tgt Ec Eqk Ei Epi EL Erk Ew ERk"""
_FLEXIBLE = "y_f c_f i_f qk_f k_f kbar_f u_f rk_f w_f L_f r_f Ec_f Eqk_f Ei_f EL_f"
_OTHER = "ztil pi_t1 pi_t2 pi_a R_t1 zp Ez"
_LAGS = "y_t1 c_t1 i_t1 w_t1 pi_t1_dup L_t1"
_ERRORS = "Et_pi lr tfp e_gdpdef e_corepce"
_STRUCTURAL_SHOCKS = {
    "g_sh": "sigma_g",
    "b_sh": "sigma_b",
    "mu_sh": "sigma_mu",
    "z_sh": "sigma_z",
    "lam_f_sh": "sigma_lambda_f",
    "lam_w_sh": "sigma_lambda_w",
    "rm_sh": "sigma_r_m",
    "sig_w_sh": "sigma_sigma_omega",
    "mu_e_sh": "sigma_mu_e",
    "gam_sh": "sigma_gamma",
    "pi_tgt_sh": "sigma_pi_star",
}
_ERROR_SHOCKS = {"tfp_sh": "sigma_tfp", "gdpdef_sh": "sigma_gdpdef", "corepce_sh": "sigma_corepce"}


def m990(subspec: str = "ss3", n_anticipated: int = 0, *, zlb_start: Date = ZLB_START) -> Model:
    """The New York Fed's model of December 2015: Smets-Wouters with a financial accelerator.

    Args:
        subspec: ss3 is DSGE.jl's default today; ss2 is 990.2 as published, with two errors in the net-worth
            equation that ss3 corrects; ss5 is ss2 without indexation; ss6 is ss3 with the anticipated
            variances tied to the policy shock's; ss2b and ss5b have the correction to the risk premium alone.
        n_anticipated: the number of anticipated policy shocks, each with an observed expected rate.
        zlb_start: the date from which those shocks and series are in use.

    Returns:
        A `Model`.
    """
    if subspec not in _CORRECTIONS:
        raise ModelError(unknown_name("subspec of m990:", subspec, _CORRECTIONS))
    return _m990(subspec, _checked_horizon(n_anticipated), str(to_period(zlb_start)))


def m1002(subspec: str = "ss10", n_anticipated: int = 6, *, zlb_start: Date = ZLB_START) -> Model:
    """The successor of Model 990, with a financial friction in the flexible economy and observed GDI.

    Args:
        subspec: "ss10", the only variant that is shipped.
        n_anticipated, zlb_start: as for `m990`.

    Returns:
        A `Model`.
    """
    if subspec != "ss10":
        raise ModelError(unknown_name("subspec of m1002:", subspec, ["ss10"]))
    return _m1002(_checked_horizon(n_anticipated), str(to_period(zlb_start)))


def _checked_horizon(horizon: int) -> int:
    if horizon not in range(parameters.MAX_ANTICIPATED + 1):
        raise ModelError(f"n_anticipated must be from 0 to {parameters.MAX_ANTICIPATED}, not {horizon!r}.")
    return int(horizon)


def _news_states(horizon: int) -> str:
    return " ".join(f"rm_tl{j}" for j in range(1, horizon + 1))


def _tied_news_sd(p: Namespace, *, horizon: int) -> Array:
    return p.sigma_r_m / horizon**0.5


@functools.cache
def _m990(subspec: str, horizon: int, zlb_start: str) -> Model:
    fix_ss, fix_b = _CORRECTIONS[subspec]
    shocks: dict[str, Quantity] = {
        **_STRUCTURAL_SHOCKS,
        "lr_sh": "sigma_lr",
        "zp_sh": "sigma_z_p",
        **_ERROR_SHOCKS,
    }
    for j in range(1, horizon + 1):
        tied = functools.partial(_tied_news_sd, horizon=horizon)
        shocks[f"rm_shl{j}"] = tied if subspec == "ss6" else f"sigma_r_m{j}"
    model = Model(
        "m990",
        subspec=subspec,
        variables=f"{_STICKY} {_FLEXIBLE} Erk_f {_OTHER} {_news_states(horizon)} {_LAGS} {_ERRORS} u_t1",
        parameters=parameters.M990,
        derived=functools.partial(derived, fix_ss=fix_ss, fix_b=fix_b),
        equations=functools.partial(equations.m990_equations, horizon=horizon),
        measurement=functools.partial(measurement.m990_measurement, horizon=horizon),
        pseudo_measurement=measurement.m990_pseudo_measurement,
        series=series.M990 + series.expected_rates(horizon),
        **_shared_settings(shocks, horizon, zlb_start, default_horizon=0),
    )
    return model.fix(iota_p=0, iota_w=0) if subspec.startswith("ss5") else model


@functools.cache
def _m1002(horizon: int, zlb_start: str) -> Model:
    shocks = {**_STRUCTURAL_SHOCKS, "zp_sh": "sigma_z_p", "lr_sh": "sigma_lr", **_ERROR_SHOCKS}
    shocks |= {"gdp_sh": "sigma_gdp", "gdi_sh": "sigma_gdi"}
    shocks |= {f"rm_shl{j}": f"sigma_r_m{j}" for j in range(1, horizon + 1)}
    return Model(
        "m1002",
        subspec="ss10",
        variables=f"{_STICKY} ERk_f {_FLEXIBLE} {_OTHER} Rk_f n_f {_news_states(horizon)} {_LAGS} u_t1 "
        f"{_ERRORS} e_gdp e_gdi e_gdp_t1 e_gdi_t1",
        parameters=parameters.m1002_parameters(horizon),
        derived=functools.partial(derived, fix_ss=True, fix_b=True),
        equations=functools.partial(equations.m1002_equations, horizon=horizon),
        measurement=functools.partial(measurement.m1002_measurement, horizon=horizon),
        pseudo_measurement=measurement.m1002_pseudo_measurement,
        series=series.M1002 + series.expected_rates(horizon),
        **_shared_settings(shocks, horizon, zlb_start, default_horizon=6),
    )


def _shared_settings(
    shocks: Mapping[str, Quantity], horizon: int, zlb_start: str, default_horizon: int
) -> dict[str, Any]:
    news = [f"rm_shl{j}" for j in range(1, horizon + 1)]
    groups = {
        "spending": ["g_sh"],
        "financial": ["b_sh", "sig_w_sh", "mu_e_sh", "gam_sh"],
        "investment": ["mu_sh"],
        "productivity": ["z_sh", "zp_sh"],
        "mark-ups": ["lam_f_sh", "lam_w_sh"],
        "policy": ["rm_sh", *news],
        "inflation target": ["pi_tgt_sh"],
    }
    groups["measurement"] = [name for name in shocks if all(name not in group for group in groups.values())]
    options = {"nant": str(horizon)} if horizon != default_horizon else {}
    if horizon and zlb_start != ZLB_START:
        options["zlb"] = zlb_start
    return {
        "shocks": shocks,
        "presample": 2,
        "shock_starts": dict.fromkeys(news, zlb_start),
        "observable_starts": {f"obs_nominalrate{j}": zlb_start for j in range(1, horizon + 1)},
        "policy_rate": PolicyRate("obs_nominalrate", "rm_sh", floor=0.13 / 4, anticipated=tuple(news)),
        "shock_groups": groups,
        "options": options,
    }
