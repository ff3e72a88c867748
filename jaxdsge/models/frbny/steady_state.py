"""The balanced growth path and the entrepreneurs' debt contract."""

import math
from types import SimpleNamespace

from jaxdsge.arrays import Array
from jaxdsge.model import exp, find_root, log
from jaxdsge.model.expression import elementary
from jaxdsge.model.namespaces import Namespace


def derived(p: Namespace, *, fix_ss: bool, fix_b: bool) -> None:
    """`fix_ss` and `fix_b` are DSGE.jl's two later corrections to the net-worth equation."""
    _growth_path(p)
    _elasticities(p, fix_ss)
    p.zeta_nb = p.zeta_nR / p.chi if fix_b else -p.zeta_nR


def _growth_path(p: Namespace) -> None:
    alpha = p.alpha
    p.z_star = log(1 + p.gamma) + alpha / (1 - alpha) * log(p.Upsilon)
    p.rstar = exp(p.sigma_c * p.z_star) / p.beta
    p.Rstarn = 100 * (p.rstar * p.pi_star - 1)
    p.rkstar = p.spr * p.rstar * p.Upsilon - (1 - p.delta)
    p.wstar = (alpha**alpha * (1 - alpha) ** (1 - alpha) * p.rkstar ** (-alpha) / p.Phi) ** (1 / (1 - alpha))
    p.kstar = alpha / (1 - alpha) * p.wstar / p.rkstar
    p.kbarstar = p.kstar * exp(p.z_star) * p.Upsilon
    p.istar = p.kbarstar - (1 - p.delta) * p.kstar
    p.ystar = p.kstar**alpha / p.Phi
    p.cstar = (1 - p.g_star) * p.ystar - p.istar
    p.wl_c = p.wstar / (p.cstar * p.lambda_w)
    p.hh = p.h * exp(-p.z_star)
    p.bb = exp(p.z_star) / p.rstar
    p.chi = (1 - p.hh) / (p.sigma_c * (1 + p.hh))
    p.chi_L = (p.sigma_c - 1) * p.wl_c / (p.sigma_c * (1 + p.hh))
    p.adj = p.Spp * exp(2 * p.z_star) * (1 + p.bb)
    p.rk_wt = p.rkstar / (p.rkstar + 1 - p.delta)
    p.ik = p.istar / p.kbarstar
    p.kappa_p = (1 - p.zeta_p * p.bb) * (1 - p.zeta_p) / (p.zeta_p * ((p.Phi - 1) * p.eps_p + 1))
    p.kappa_w = (1 - p.zeta_w * p.bb) * (1 - p.zeta_w) / (p.zeta_w * ((p.lambda_w - 1) * p.eps_w + 1))


def _density(z: Array) -> Array:
    return exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _contract(p: Namespace, s: Array) -> SimpleNamespace:
    """The contract when log returns have standard deviation `s`; `_w` marks a derivative in the threshold."""
    c = SimpleNamespace(s=s, zw=elementary("ndtri", p.F_omega))
    c.omega = exp(s * c.zw - s * s / 2)
    c.G = elementary("erfc", (s - c.zw) / math.sqrt(2)) / 2
    c.Gam = c.omega * (1 - p.F_omega) + c.G
    c.G_w = _density(c.zw) / s
    c.G_ww = -c.zw * c.G_w / (c.omega * s)
    c.Gam_w = 1 - p.F_omega
    c.Gam_ww = -c.G_w / c.omega
    c.mon = (1 - 1 / p.spr) / (c.G_w / c.Gam_w * (1 - c.Gam) + c.G)
    c.A = c.Gam - c.mon * c.G
    c.A_w = c.Gam_w - c.mon * c.G_w
    c.nk = 1 - c.A * p.spr
    curvature = c.Gam_ww * c.G_w - c.G_ww * c.Gam_w
    c.zeta_bw = c.omega * c.mon * c.nk * curvature / (c.A_w**2 * p.spr * (1 - c.Gam + c.Gam_w * c.A / c.A_w))
    c.zeta_zw = c.omega * c.A_w / c.A
    c.ratio = c.zeta_bw / c.zeta_zw
    c.gap = -c.ratio / (1 - c.ratio) * c.nk / (1 - c.nk) - p.zeta_spb
    return c


def _elasticities(p: Namespace, fix_ss: bool) -> None:
    s = exp(find_root(lambda log_s: _contract(p, exp(log_s)).gap, math.log(0.5), max_step=1.0))
    c = _contract(p, s)
    for name, value in vars(c).items():
        p[name] = value
    zw, mon, nk, G, spr = c.zw, c.mon, c.nk, c.G, p.spr
    p.Gam_s = -_density(zw - s)
    p.G_s = zw * p.Gam_s / s
    p.G_ws = -_density(zw) * (1 - zw * (zw - s)) / s**2
    p.Gam_ws = (zw / s - 1) * _density(zw)
    p.binv = 1 / (p.bb if fix_ss else p.beta)
    survival = p.gamma_star * p.binv
    p.lev = 1 / nk - 1
    p.we = (1 - survival) * nk - survival * (spr * (1 - mon * G) - 1)
    p.vn = (nk - p.we) / (p.gamma_star * nk)
    shift = ((1 - mon * p.G_s / p.Gam_s) / (1 - mon * c.G_w / c.Gam_w) - 1) * p.Gam_s * spr
    twist = mon * nk * (c.G_w * p.Gam_ws - c.Gam_w * p.G_ws) / c.A_w**2
    scale = (1 - c.Gam) * spr + c.Gam_w / c.A_w * (1 - nk)
    p.zeta_bs = s * (shift + twist) / scale
    p.zeta_zs = s * (p.Gam_s - mon * p.G_s) / c.A
    p.zeta_sps = (c.ratio * p.zeta_zs - p.zeta_bs) / (1 - c.ratio)
    p.zeta_bm = (-1 if fix_ss else 1) * mon * c.Gam_w * (nk * c.G_w / c.A_w + G * spr) / (scale * c.A_w)
    p.zeta_zm = -mon * G / c.A
    p.zeta_spm = (c.ratio * p.zeta_zm - p.zeta_bm) / (1 - c.ratio)
    p.gz = c.omega * c.G_w / G / c.zeta_zw
    p.K = p.gamma_star * spr / (p.bb * nk)
    p.zeta_nRk = p.K * (1 - mon * G * (1 - p.gz))
    p.zeta_nR = survival / nk * (1 - nk + mon * G * spr * p.gz)
    # At the optimal contract spr * (1 - mon * G * (1 + gz / lev)) is 1. Written out, it would leave rounding.
    p.zeta_nqk = p.gamma_star / nk * (1 / p.bb - p.binv)
    p.zeta_nn = survival + p.K * mon * G * p.gz / p.lev
    p.zeta_nm = p.K * mon * G * (1 - p.gz * p.zeta_zm)
    p.zeta_ns = p.K * mon * G * (s * p.G_s / G - p.gz * p.zeta_zs)
