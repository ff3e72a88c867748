"""Equilibrium conditions. The suffix `_f` marks the economy with flexible prices and wages."""

from jaxdsge.model.expression import Expression
from jaxdsge.model.namespaces import Namespace
from jaxdsge.models.declare import Rows

# Rows come in DSGE.jl's order, so that the canonical matrices are the same as its own.
_ORDER = """
    euler inv capval spread nevol output caputl capsrv capev mkupp phlps caprnt msub wage mp res
    g b mu z lam_f lam_w rm sig_w mu_e gam lam_f_ma lam_w_ma Ec Eqk Ei Epi EL Erk Ew ERk
    euler_f inv_f capval_f output_f caputl_f capsrv_f capev_f mkupp_f caprnt_f msub_f res_f
    Ec_f Eqk_f Ei_f EL_f Erk_f ztil pi_tgt pi_t1 pi_t2 pi_a R_t1 zp Ez spread_f nevol_f ERk_f
""".split()


def m990_equations(p: Namespace, x: Namespace, e: Namespace, *, horizon: int) -> Rows:
    return _in_order(
        {
            **_shared(p, x, e, horizon),
            "capval_f": x.qk_f - (p.rk_wt * x.rk_f(+1) + (1 - p.rk_wt) * x.qk_f(+1) - x.r_f + x.b / p.chi),
            "Erk_f": x.Erk_f - x.rk_f(+1),
        }
    )


def m1002_equations(p: Namespace, x: Namespace, e: Namespace, *, horizon: int) -> Rows:
    return _in_order(
        {
            **_shared(p, x, e, horizon),
            **_entrepreneurs(p, x, "_f", rate=x.r_f, inflation=0, survival=0),
            "ERk_f": x.ERk_f - x.Rk_f(+1),
            "e_gdp": x.e_gdp
            - (p.rho_gdp * x.e_gdp(-1) + e.gdp_sh + p.rho_gdpvar * p.sigma_gdp**2 * e.gdi_sh),
            "e_gdi": x.e_gdi - (p.rho_gdi * x.e_gdi(-1) + e.gdi_sh),
            "e_gdp_t1": x.e_gdp_t1 - x.e_gdp(-1),
            "e_gdi_t1": x.e_gdi_t1 - x.e_gdi(-1),
        }
    )


def _in_order(rows: Rows) -> Rows:
    return {**{name: rows[name] for name in _ORDER if name in rows}, **rows}


def _shared(p: Namespace, x: Namespace, e: Namespace, horizon: int) -> Rows:
    return {
        **_real_side(p, x, "", real_rate=x.R - x.pi(+1)),
        **_entrepreneurs(p, x, "", rate=x.R, inflation=x.pi, survival=x.gam),
        **_prices_and_policy(p, x),
        **_real_side(p, x, "_f", real_rate=x.r_f),
        "mkupp_f": x.w_f - p.alpha * (x.k_f - x.L_f),
        "msub_f": _substitution(p, x, "_f") - x.w_f,
        **_exogenous(p, x, e, horizon),
        **_bookkeeping(x),
    }


def _real_side(p: Namespace, x: Namespace, twin: str, real_rate: Expression) -> Rows:
    y, c, i, qk, k, kbar, u, rk, w, L = (x[name + twin] for name in "y c i qk k kbar u rk w L".split())
    smoothed = (p.hh * (c(-1) - x.z) + c(+1) + x.Ez) / (1 + p.hh)
    rows = {
        "euler": c - (smoothed - p.chi * real_rate + p.chi_L * (L - L(+1)) + x.b),
        "inv": i - ((i(-1) - x.z + p.bb * (i(+1) + x.Ez)) / (1 + p.bb) + qk / p.adj + x.mu),
        "output": y - p.Phi * (p.alpha * k + (1 - p.alpha) * L),
        "caputl": k - (kbar(-1) + u - x.z),
        "capsrv": u - (1 - p.ppsi) / p.ppsi * rk,
        "capev": kbar - ((1 - p.ik) * (kbar(-1) - x.z) + p.ik * (i + p.adj * x.mu)),
        "caprnt": rk - (w + L - k),
        "res": y - (p.g_star * x.g + (p.cstar * c + p.istar * i + p.rkstar * p.kstar * u) / p.ystar),
    }
    return {name + twin: row for name, row in rows.items()}


def _entrepreneurs(
    p: Namespace,
    x: Namespace,
    twin: str,
    rate: Expression,
    inflation: Expression | float,
    survival: Expression | float,
) -> Rows:
    qk, kbar, rk, Rk, n = (x[name + twin] for name in ("qk", "kbar", "rk", "Rk", "n"))
    carried_over = p.zeta_nb * x.b + p.zeta_nqk * (qk + kbar) + p.zeta_nn * n
    carried_over -= p.zeta_ns / p.zeta_sps * x.sig_w + p.zeta_nm / p.zeta_spm * x.mu_e
    returns = p.zeta_nRk * (Rk - inflation) - p.zeta_nR * (rate(-1) - inflation)
    rows = {
        "capval": Rk - inflation - (p.rk_wt * rk + (1 - p.rk_wt) * qk - qk(-1)),
        "spread": Rk(+1) - rate - (p.zeta_spb * (qk + kbar - n) - x.b / p.chi + x.sig_w + x.mu_e),
        "nevol": n - (returns + carried_over(-1) - p.gamma_star * p.vn * x.z + survival),
    }
    return {name + twin: row for name, row in rows.items()}


def _substitution(p: Namespace, x: Namespace, twin: str) -> Expression:
    """The marginal rate of substitution between consumption and leisure."""
    c = x["c" + twin]
    return p.nu_l * x["L" + twin] + (c - p.hh * (c(-1) - x.z)) / (1 - p.hh)


def _prices_and_policy(p: Namespace, x: Namespace) -> Rows:
    pi, w, gap = x.pi, x.w, x.y - x.y_f
    indexed_wage = w(-1) - x.z + p.iota_w * pi(-1) - (1 + p.iota_w * p.bb) * pi
    rule = p.psi1 * (pi - x.pi_tgt) + p.psi2 * gap
    return {
        "mkupp": x.mc - (w + p.alpha * (x.L - x.k)),
        "phlps": pi
        - ((p.kappa_p * x.mc + p.iota_p * pi(-1) + p.bb * pi(+1)) / (1 + p.iota_p * p.bb) + x.lam_f),
        "msub": x.mu_w - (w - _substitution(p, x, "")),
        "wage": w
        - ((indexed_wage + p.bb * (w(+1) + x.Ez + pi(+1)) - p.kappa_w * x.mu_w) / (1 + p.bb) + x.lam_w),
        "mp": x.R - (p.rho * x.R(-1) + (1 - p.rho) * rule + p.psi3 * (gap - gap(-1)) + x.rm),
    }


def _exogenous(p: Namespace, x: Namespace, e: Namespace, horizon: int) -> Rows:
    news = [*(x[f"rm_tl{j}"](-1) for j in range(1, horizon + 1)), 0]
    innovations = {
        "g": (p.rho_g, e.g_sh + p.eta_gz * e.z_sh),
        "b": (p.rho_b, e.b_sh),
        "mu": (p.rho_mu, e.mu_sh),
        "lam_f": (p.rho_lambda_f, e.lam_f_sh - p.eta_lambda_f * x.lam_f_ma(-1)),
        "lam_w": (p.rho_lambda_w, e.lam_w_sh - p.eta_lambda_w * x.lam_w_ma(-1)),
        "rm": (p.rho_rm, e.rm_sh + news[0]),
        "sig_w": (p.rho_sigma_w, e.sig_w_sh),
        "mu_e": (p.rho_mu_e, e.mu_e_sh),
        "gam": (p.rho_gamma, e.gam_sh),
        "ztil": (p.rho_z, e.z_sh),
        "pi_tgt": (p.rho_pi_star, e.pi_tgt_sh),
        "zp": (p.rho_z_p, e.zp_sh),
        "lr": (p.rho_lr, e.lr_sh),
        "tfp": (p.rho_tfp, e.tfp_sh),
        "e_gdpdef": (p.rho_gdpdef, e.gdpdef_sh),
        "e_corepce": (p.rho_corepce, e.corepce_sh),
    }
    return {
        **{f"rml{j}": x[f"rm_tl{j}"] - (news[j] + e[f"rm_shl{j}"]) for j in range(1, horizon + 1)},
        **{name: x[name] - (rho * x[name](-1) + shock) for name, (rho, shock) in innovations.items()},
        "z": x.z - (((p.rho_z - 1) * x.ztil(-1) + e.z_sh) / (1 - p.alpha) + x.zp),
        "Ez": x.Ez - ((p.rho_z - 1) / (1 - p.alpha) * x.ztil + p.rho_z_p * x.zp),
        "lam_f_ma": x.lam_f_ma - e.lam_f_sh,
        "lam_w_ma": x.lam_w_ma - e.lam_w_sh,
    }


def _bookkeeping(x: Namespace) -> Rows:
    """Leads and lags that DSGE.jl reports as states. A likelihood drops those it has no use for."""
    expected = "c qk i pi L rk w Rk c_f qk_f i_f L_f".split()
    return {
        **{f"E{name}": x[f"E{name}"] - x[name](+1) for name in expected},
        **{f"{name}_t1": x[f"{name}_t1"] - x[name](-1) for name in ("pi", "R", "y", "c", "i", "w", "L", "u")},
        "pi_t2": x.pi_t2 - x.pi_t1(-1),
        "pi_a": x.pi_a - (x.pi + x.pi_t1 + x.pi_t2 + x.pi_t2(-1)),
        "pi_t1_dup": x.pi_t1_dup - x.pi(-1),
        "Et_pi": x.Et_pi - x.Epi,
    }
