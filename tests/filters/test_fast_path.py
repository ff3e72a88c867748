"""Doubling in time against the plain filter, and the log posterior under JAX's transformations."""

import re

import h5py
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.dynamics.kalman_likelihood import filter_problem
from jaxdsge.engine.library import plain_jax
from jaxdsge.filters.kalman import plain_log_likelihood
from jaxdsge.filters.likelihood import Schedule, filter_log_likelihood
from jaxdsge.filters.linear_system import LinearSystem
from jaxdsge.filters.schedule import plan_joins
from jaxdsge.filters.start import Start
from tests.prior_draws import prior_draws
from tests.small_models import model_of

MODEL = jd.models.an_schorfheide()
START = np.asarray(MODEL.to_vector(MODEL.default_params()))


def gapped_data(model, seed=0, periods=150):
    y = np.random.default_rng(seed).normal(1, 1, (periods, len(model.observables)))
    y[:21, 1] = y[-1, 0] = y[100] = np.nan
    return jd.Data(y, model.observables, "1960Q1")


def log_posterior(vector, data, model=MODEL):
    return jd.log_posterior(model, model.from_vector(vector), data)


def by_plain_filter(vector, data, model=MODEL):
    assert model.posterior_density.stages(data).data.schedule.plan is not None
    with plain_jax(True):
        problem = filter_problem(model, vector, data)
        value = plain_log_likelihood(*problem[:3], model.presample) + jd.log_prior(
            model, model.from_vector(vector)
        )
    return jnp.where(problem.system.status == 0, value, -jnp.inf)


DATA = gapped_data(MODEL)
WITH_GRADIENT = jax.jit(jax.vmap(jax.value_and_grad(log_posterior), (0, None)))
BATCH = 70


def test_a_longer_sample_or_another_edge_compiles_nothing(compilations):
    y, params = np.array(gapped_data(MODEL, periods=170).values), MODEL.default_params()
    jd.log_likelihood(MODEL, params, y[:149])
    system = jd.state_space(MODEL, params)
    y[-2:, 1:] = np.nan
    for sample in (y[:150], y[:151], y, y[30:]):
        expected = jd.kalman_filter(
            system,
            np.pad(sample, ((0, 170 - len(sample)), (0, 0)), constant_values=np.nan),
            presample=MODEL.presample,
        )
        assert jd.log_likelihood(MODEL, params, sample) == pytest.approx(
            float(expected.log_likelihood), rel=1e-10
        )
    assert not compilations


def test_values_and_gradients_over_the_prior():
    draws = prior_draws(MODEL, BATCH)
    values, gradients = WITH_GRADIENT(draws, DATA)
    expected, slopes = jax.jit(jax.vmap(jax.value_and_grad(by_plain_filter), (0, None)))(draws, DATA)
    finite = np.isfinite(expected)
    assert finite.sum() > 60
    assert_allclose(values, expected, rtol=1e-9)
    scale = np.abs(slopes[finite]).max(axis=1, keepdims=True)
    assert_allclose(gradients[finite] / scale, slopes[finite] / scale, atol=1e-7)


def test_bad_draws_leave_the_batch_alone():
    clean = np.tile(START, (BATCH, 1))
    mixed = clean.copy()
    mixed[1, 2], mixed[2, 0], mixed[3, 0], mixed[4, 0], mixed[5, 9] = 0.5, -1, np.nan, 0, 1.5
    (values, gradients), (expected, slopes) = WITH_GRADIENT(mixed, DATA), WITH_GRADIENT(clean, DATA)
    bad = np.any(mixed != clean, axis=1)
    assert np.all(values[bad] == -np.inf) and np.all(gradients[bad] == 0)
    assert np.all(values[~bad] == expected[~bad]) and np.all(gradients[~bad] == slopes[~bad])


def test_gradient_and_hessian_against_finite_differences():
    n, steps = len(START), 1e-4 * START
    stencil = {-2: 1, -1: -8, 1: 8, 2: -1}  # of fourth order, for a step far above rounding
    points = np.concatenate([*(START + at * np.diag(steps) for at in stencil), [START]])
    values, gradients = WITH_GRADIENT(np.resize(points, (BATCH, n)), DATA)
    weights = np.kron(list(stencil.values()), np.diag(1 / (12 * steps)))
    assert_allclose(gradients[4 * n], weights @ values[: 4 * n], rtol=1e-6)
    hessian = jax.jit(jax.hessian(log_posterior))(START, DATA)
    scale = np.sqrt(np.abs(np.outer(np.diag(hessian), np.diag(hessian))))
    differenced = weights @ gradients[: 4 * n]
    assert_allclose(hessian / scale, differenced / scale, atol=1e-6)


def test_new_numbers_never_retrace():
    calls = []

    def equations(p, x, e):
        calls.append(None)
        return {"y": x.y - (p.rho * x.y(-1) + e.e)}

    model = model_of("y", equations, {"rho": 0.5}, observed="y")
    first = jd.log_posterior(model, {"rho": 0.5}, [[1], [np.nan], [2]])
    traces = len(calls)
    assert jd.log_posterior(model, {"rho": jnp.asarray(0.2)}, [[3], [np.nan], [0]]) != first
    assert len(calls) == traces


@jax.jit
def both_filters(system, y, cov):
    system = system.replace(start=Start(jnp.zeros(1), cov))
    phase = np.zeros(128, int)
    schedule = Schedule(np.asarray(128), plan_joins(phase, np.ones((128, 1), bool), 0))
    assert schedule.plan is not None
    fast = filter_log_likelihood(system, phase, y, 0, schedule, jnp.array(True))
    return fast, plain_log_likelihood(system, phase, y, 0)


def moving_average(theta, scale=1.0):
    """y = e + theta e(-1), with e as the state."""
    matrix = jnp.array([[[0.0, theta, scale], [0.0, 0.0, scale]]])
    return LinearSystem(matrix, jnp.ones((1, 1, 1)), jnp.zeros((1, 1, 1)), None, None, None)


@given(st.floats(-30, 30), st.sampled_from([1e-8, 1.0, 1e8]))
def test_non_invertible_systems_in_any_units(theta, scale):
    y = scale * np.random.default_rng(0).normal(size=(128, 1))
    assert_allclose(*both_filters(moving_average(theta, scale), y, scale**2 * jnp.eye(1)), rtol=1e-9)


def test_hands_over_when_it_cannot_be_trusted():
    y = np.random.default_rng(0).normal(size=(128, 1))
    # Known at the start, the shock stays known, so the reference is zero and the stretches explode.
    assert_allclose(*both_filters(moving_average(1.5), y, jnp.zeros((1, 1))), rtol=1e-12)
    y[50] = np.nan  # not the pattern that was planned for
    fast, plain = both_filters(moving_average(0.5), y, jnp.eye(1))
    assert np.isfinite(plain) and fast == pytest.approx(float(plain), rel=1e-12)


@pytest.mark.parametrize(
    "model", [MODEL, jd.models.smets_wouters(), jd.models.m990("ss2")], ids=lambda m: m.name
)
def test_solvers_agree_over_the_prior(model):
    draws = model.from_vector(prior_draws(model, 200))
    expected, *others = (
        jax.vmap(lambda params, method=method: jd.solve(model, params, method=method))(draws)
        for method in ("lapack", "device", "doubling")
    )
    assert np.sum(expected.status == 0) > 160
    for found in others:
        assert np.array_equal(found.status, expected.status)
        for a, b in zip(found[:3], expected[:3], strict=True):
            scale = 1 + np.abs(b).max(axis=tuple(range(1, b.ndim)), keepdims=True)
            assert_allclose(a / scale, b / scale, rtol=0, atol=1e-8)


@pytest.mark.slow
def test_m990_against_the_plain_filter_and_finite_differences(reference):
    model = jd.models.m990("ss2")
    with h5py.File(reference / "m990/data_151127.h5") as stored:
        data = jd.Data(stored["data"][()].T, model.observables, "1959Q3")
    with h5py.File(reference / "m990/mh.h5") as stored:
        posterior = stored["draws"][::5].astype(float)[:, [not p.fixed for p in model.parameters]]
    fast = jax.jit(jax.value_and_grad(lambda vector: log_posterior(vector, data, model)))
    plain = jax.jit(lambda vector: by_plain_filter(vector, data, model))
    for draws, tolerance in ((posterior, 1e-9), (prior_draws(model, 200), 1e-6)):
        assert_allclose([fast(draw)[0] for draw in draws], [plain(draw) for draw in draws], rtol=tolerance)
    start = np.asarray(model.to_vector(model.default_params()))
    stencil = {-3: -1, -2: 9, -1: -45, 1: 45, 2: -9, 3: 1}  # of sixth order, for a step far above rounding
    differenced = [
        sum(weight * plain(start + at * step) for at, weight in stencil.items()) / (60 * 4e-4)
        for step in np.diag(4e-4 * start)
    ]
    assert_allclose(fast(start)[1] * start, differenced, rtol=2e-6, atol=1e-5)


def test_exports_for_cuda_without_callbacks():
    model = jd.models.m990("ss2")
    function = jax.jit(jax.value_and_grad(lambda vector: log_posterior(vector, gapped_data(model), model)))
    text = jax.export.export(function, platforms=["cuda"])(
        model.to_vector(model.default_params())
    ).mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert "cusolver_getrf_ffi" in calls and not re.search("callback|lapack|jaxdsge", " ".join(calls))


@pytest.mark.slow
def test_doubling_seldom_needs_qz(monkeypatch):
    """One hand-over slows its whole batch tenfold."""

    def give_up(g0, g1, c, psi, pi):
        return jd.Solution(g1, c, psi, jnp.int32(jd.Status.NOT_CONVERGED))

    monkeypatch.setattr("jaxdsge.solvers.doubling.gensys", give_up)
    model = jd.models.m990("ss2").replace()
    with plain_jax(True):
        statuses = jax.vmap(lambda params: jd.solve(model, params).status)(
            model.from_vector(prior_draws(model, 500))
        )
    assert np.sum(statuses == jd.Status.OK) == 488  # all that QZ solves
