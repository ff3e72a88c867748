"""DSGE.jl's stored inputs and outputs, each at 100 times the error that the reference's README reports."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.var.conjugate import from_normals, log_marginal, regression
from jaxdsge.var.design import Design
from jaxdsge.var.moments import population


@pytest.fixture
def load(reference):
    def read(name):
        arrays = {}
        with h5py.File(reference / "dsge_var" / f"{name}.h5") as file:
            file.visititems(
                lambda key, item: arrays.update({key: item[()]} if hasattr(item, "shape") else {})
            )
        return arrays

    return read


def system_of(f):
    transition = f.get("T", np.zeros((len(f["R"]),) * 2))
    return jd.StateSpace(transition, f["R"], f["Q"], f["Z"], f.get("D"), f.get("H"), shock_design=f["M"])


def close(actual, expected, tolerance):
    assert np.shape(actual) == np.shape(expected)
    assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


@pytest.mark.parametrize(("name", "tolerance"), [("small_model", 4e-10), ("m1002_moments", 2e-9)])
def test_population_moments(load, name, tolerance):
    f = load(name)
    moments = jd.var.population_moments(system_of(f), 4)
    for ours, key in zip(moments, ("Gyy", "Gxy", "Gxx"), strict=True):
        close(ours, f[key], tolerance)


def test_regressors(load):
    f = load("small_model")
    rows = np.asarray(Design.of(3, 4).stack(f["data"]))[:-1]
    x, y = rows[:, :13], rows[:, 13:]
    for ours, key in ((x, "X"), (x.T @ x, "XX"), (x.T @ y, "XY"), (y.T @ y, "YY")):
        close(ours, f[key], 4e-10)


@pytest.mark.parametrize(("name", "tolerance"), [("small_model", 2e-8), ("m1002_likelihood", 3e-10)])
def test_marginal_likelihood(load, name, tolerance):
    f = load(name)
    for weight, expected in zip(f["lambda"], f["log_ml"], strict=True):
        close(
            jd.var.log_marginal_likelihood(system_of(f), f["data"], lags=4, weight=weight),
            expected,
            tolerance,
        )


def test_vecm_moments_and_likelihood(load):
    f, weights = load("vecm_model"), load("vecm_irf")["K"]
    moments = jd.var.population_moments(system_of(f), 4, cointegrating=weights)
    for ours, key in zip(moments, ("Gyy", "Gxy", "Gxx"), strict=True):
        close(ours, f[f"derived/{key}"], 4e-10)
    # Only the data's cross products are stored; any rows that have them give the same likelihood.
    rows = np.zeros((f["N"], 39))
    rows[:39] = np.linalg.cholesky(np.block([[f["XX"], f["XY"]], [f["XY"].T, f["YY"]]])).T
    design = Design.of(7, 4, cointegrating=weights)
    prior = population(design, system_of(f).filled())
    rows -= np.outer(rows[:, design.terms] - 1, prior.centre)  # they are centred as if their constant were 1
    for weight, expected, tolerance in zip(f["lambda"], f["derived/log_ml"], (7e-6, 9e-4), strict=True):
        close(log_marginal(design, prior, rows, weight), expected, tolerance)


def draw_like_upstream(root, f):
    """Upstream's normals belong to other square roots of the same matrices: turn them to ours."""
    k = len(f["U"])
    turned = []
    for block, normals in ((root[k:, k:], f["E"]), (root[:k, :k], f["U"])):
        inverse = np.linalg.inv(block)
        turn = block.T @ np.linalg.cholesky(inverse.T @ inverse)
        close(turn @ turn.T, np.eye(len(turn)), 1e-6)
        turned.append(turn @ normals)
    return from_normals(root, *turned)


def test_var_draw(load):
    f = load("var_draw")
    root = np.linalg.cholesky(np.block([[f["Cxx"], f["Cxy"]], [f["Cxy"].T, f["Cyy"]]]))
    mean = regression(root, 13)
    close(mean.beta, f["beta_bar"], 4e-9)
    close(mean.sigma / f["N_total"], f["Sigma_bar"], 4e-9)
    beta, sigma = draw_like_upstream(root, f)
    close(beta, f["beta"], 4e-9)
    close(sigma, f["Sigma"], 4e-9)
    shift, load_ = Design.of(3, 4).motion()
    close((shift + load_ @ beta.T)[1:, 1:], f["companion"], 4e-9)


def test_vecm_draw(load):
    # The stored moments are asymmetric, so the root is put together from their regression.
    f = load("vecm_draw")
    mean = np.linalg.solve(f["Cxx"], f["Cxy"])
    inverse, residual = np.linalg.inv(f["Cxx"]), f["Cyy"] - f["Cxy"].T @ mean
    top = np.linalg.inv(np.linalg.cholesky((inverse + inverse.T)[::-1, ::-1] / 2)[::-1, ::-1]).T
    root = np.block(
        [[top, np.zeros((32, 7))], [mean.T @ top, np.linalg.cholesky((residual + residual.T) / 2)]]
    )
    beta, sigma = draw_like_upstream(root, f)
    close(beta, f["beta"], 1e-2)
    close(sigma, f["Sigma"], 2e-3)


@pytest.mark.parametrize("scheme", ["cholesky", "long_run", "max_share"])
def test_responses(load, scheme):
    f = load("var_irf")
    close(jd.var.impulse_responses(f["beta"], f["Sigma"], 20, scheme)[..., 0], f[scheme], 1e-13)


@pytest.mark.parametrize("group", ["intercept", "no_intercept"])
def test_responses_of_the_approximation(load, group):
    f, intercept = load("an_schorfheide_irf"), group == "intercept"
    var = jd.var.approximate(system_of(f), 4, intercept=intercept)
    for scheme in ("cholesky", "long_run", "max_share"):
        close(
            -jd.var.impulse_responses(*var, 10, scheme, intercept=intercept)[..., 0],
            f[f"{group}/{scheme}"],
            3e-10,
        )


def test_rotation(load):
    f = load("var_rotation")
    system = system_of(f)
    for sigma, impact in ((np.eye(3), f["Omega"]), (f["A0"] @ f["A0"].T, f["A0"])):
        close(jd.var.impulse_responses(f["beta"], sigma, 1, "rotation", system=system)[0], impact, 3e-13)
    close(jd.var.path(f["beta"], f["Sigma"], f["x1"], f["shocks"], system=system), f["path"], 3e-13)


def test_vecm_paths(load):
    f = load("vecm_irf")
    var, system, terms = (f["beta"], f["Sigma"]), system_of(f), {"cointegrating": f["K"]}
    close(jd.var.path(*var, f["x1"], f["shocks"], system=system, **terms), f["path"], 6e-10)
    close(jd.var.impulse_responses(*var, 5, **terms)[..., 0], f["cholesky"], 6e-10)
    baseline = jd.var.path(*var, f["x1"], np.zeros((16, 7)), system=system, **terms)[:5]
    responses = np.moveaxis(jd.var.impulse_responses(*var, 5, "rotation", system=system, **terms), 2, 0)
    close(baseline - responses * np.sqrt(np.diag(f["Q"]))[:, None, None], f["path_by_shock"], 6e-10)
