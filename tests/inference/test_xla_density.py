"""A likelihood that XLA compiles is found again whenever it is right, and never when it is not."""

import concurrent.futures
import contextlib
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import jaxdsge as jd
from jaxdsge.compiler.thread_runtimes import free_runtime
from jaxdsge.compiler.xla import Program
from jaxdsge.engine.library import plain_jax
from jaxdsge.estimation.density import target_of

Y = np.random.default_rng(0).normal(size=(9, 1))
NUMBER = jax.ShapeDtypeStruct((), float)
RHO = jd.Parameter("rho", 0.5, jd.priors.Beta(0.5, 0.2))


def autoregression(factor=1.0, rho=RHO, mean=0.3, **more):
    return jd.Model(
        variables="y",
        shocks={"e": 1.0},
        parameters=[rho, jd.Parameter("mean", mean)],
        equations=lambda p, x, e: {"y": x.y - factor * p.rho * x.y(-1) - e.e},
        measurement=lambda p, x, e: {"y": p.mean + x.y},
        **more,
    )


def closed_form(y=Y, factor=1.0, mean=0.3, prior=stats.beta(2.625, 2.625), presample=0, variance=None):  # noqa: B008
    rho, y = 0.4 * factor, y[:, 0] - mean
    first = stats.norm.logpdf(y[0], scale=np.sqrt(variance or 1 / (1 - rho**2)))
    return np.append(first, stats.norm.logpdf(y[1:] - rho * y[:-1]))[presample:].sum() + prior.logpdf(0.4)


@pytest.fixture
def without_engine(compilations):
    """Gives the log posterior, and how often the solver and filter were compiled for it."""

    def log_posterior(model, y=Y):
        compilations.clear()
        with plain_jax(True):
            value = float(jd.log_posterior(model, {"rho": 0.4}, y))
        return value, compilations.count("jit(log_posterior)")

    log_posterior(autoregression())
    return log_posterior


@pytest.mark.parametrize(
    ("declared", "expected", "times_compiled"),
    [
        ({}, {}, 0),
        ({"rho": RHO.replace(value=0.7)}, {}, 0),
        ({"rho": RHO.replace(prior=jd.priors.Gamma(1, 0.5))}, {"prior": stats.gamma(4, scale=0.25)}, 0),
        ({"mean": 0.3000001}, {"mean": 0.3000001}, 0),
        ({"factor": 1.0000001}, {"factor": 1.0000001}, 0),
        ({"presample": 2}, {"presample": 2}, 1),
        ({"wide_start": 3.0}, {"variance": 3.0}, 1),
        ({"wide_start": 4.0}, {"variance": 4.0}, 1),
    ],
)
def test_every_change_is_noticed_and_compiles_little(declared, expected, times_compiled, without_engine):
    value, compiled = without_engine(autoregression(**declared))
    assert value == pytest.approx(closed_form(**expected), abs=1e-11) and compiled == times_compiled
    assert jd.log_posterior(autoregression(**declared), {"rho": 0.4}, Y) == pytest.approx(value, abs=1e-11)


def test_other_data_and_one_more_period_compile_nothing(without_engine, compilations):
    model, longer = autoregression(), np.vstack([2 * Y, [[0.1]]])
    without_engine(model)
    assert without_engine(model, longer)[0] == pytest.approx(closed_form(longer), abs=1e-11)
    assert not compilations


def test_a_changed_derivative_rule_or_callback_is_noticed():
    def gradient(slope):
        identity = jax.custom_jvp(lambda x: x)
        identity.defjvp(lambda x, dx: (x[0], slope * dx[0]))
        model = autoregression(rho=RHO.replace(prior=jd.priors.Uniform(0, 1), scaling=identity))
        return target_of(model, Y).compiled.with_gradient(np.array([0.4]))[1]

    assert gradient(2.0) == pytest.approx(2 * gradient(1.0)) and gradient(1.0) != 0
    for number in (1.0, 2.0):
        program = Program(lambda x, n=number: jax.pure_callback(lambda _: np.float64(n), x, x), NUMBER)
        assert in_two_runtimes(program, np.zeros(())) == [number] * 2


def in_two_runtimes(program, argument):
    with contextlib.ExitStack() as stack:
        return [program.on(stack.enter_context(free_runtime()))(argument).tolist() for _ in range(2)]


def test_a_second_runtime_gets_a_copy_with_its_large_constants(compilations):
    Program(lambda x: x, NUMBER).on(None)  # the first program also finds which options XLA knows
    compilations.clear()
    for last in (1.0, 2.0):
        table = np.append(np.arange(5000.0), last)
        program = Program(lambda x, table=table: x * table, NUMBER)
        assert in_two_runtimes(program, np.full((), 3.0)) == [(3 * table).tolist()] * 2
    assert len(compilations) == 2 or jax.config.jax_compilation_cache_dir


@pytest.mark.slow
def test_runtimes_run_what_comes_from_jaxs_own_cache(monkeypatch, tmp_path):
    script = """
from tests.inference.test_xla_density import NUMBER, Program, in_two_runtimes, jax, np
program = Program(lambda x: jax.numpy.linalg.cholesky(jax.numpy.exp(x)[None, None])[0, 0], NUMBER)
print(in_two_runtimes(program, np.zeros(())))
"""
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    for _ in range(2):
        said = subprocess.check_output(
            [sys.executable, "-c", script], text=True, cwd=Path(__file__).parents[2]
        )
        assert said.strip() == "[1.0, 1.0]" and any(tmp_path.iterdir())


@pytest.mark.parametrize("is_plain", [False, True])
def test_threads_get_the_same_numbers(is_plain):
    with plain_jax(is_plain):
        density = target_of(autoregression(), Y).compiled
        assert density.value(np.array([0.4])) == pytest.approx(closed_form())
    points = np.linspace(0.1, 0.9, 200)[:, None]
    with concurrent.futures.ThreadPoolExecutor(32) as pool:
        assert list(pool.map(density.value, points)) == list(map(density.value, points))
