"""Compiled code is found again whenever it is right, and never when it is not."""

import concurrent.futures
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxdsge as jd
from jaxdsge.compiler import digest, kept, programs
from jaxdsge.compiler.machine_code import Loaded, as_bytes
from jaxdsge.engine.library import plain_jax
from jaxdsge.estimation.density import target_of
from jaxdsge.filters.start import Start

Y = np.random.default_rng(0).normal(size=(9, 1))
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


def in_a_new_process(model, y=Y):
    """The log posterior without the engine, and how many programs were compiled for it."""
    programs.forget_programs()
    before = programs.counts["compiled"]
    with plain_jax(True):
        return float(jd.log_posterior(model, {"rho": 0.4}, y)), programs.counts["compiled"] - before


@pytest.mark.parametrize(
    ("declared", "expected", "most_compiled"),
    [
        ({}, {}, 0),
        ({"rho": RHO.replace(value=0.7)}, {}, 0),
        ({"rho": RHO.replace(prior=jd.priors.Gamma(1, 0.5))}, {"prior": stats.gamma(4, scale=0.25)}, 0),
        ({"mean": 0.3000001}, {"mean": 0.3000001}, 1),
        ({"factor": 1.0000001}, {"factor": 1.0000001}, 1),
        ({"presample": 2}, {"presample": 2}, 1),
        ({"wide_start": 3.0}, {"variance": 3.0}, 2),
        ({"wide_start": 4.0}, {"variance": 4.0}, 2),
    ],
)
def test_every_change_is_noticed_and_compiles_little(declared, expected, most_compiled):
    in_a_new_process(autoregression())
    value, compiled = in_a_new_process(autoregression(**declared))
    assert value == pytest.approx(closed_form(**expected), abs=1e-11) and compiled <= most_compiled
    assert jd.log_posterior(autoregression(**declared), {"rho": 0.4}, Y) == pytest.approx(value, abs=1e-11)


def test_other_data_and_one_more_period_compile_nothing():
    in_a_new_process(autoregression())
    longer = np.vstack([2 * Y, [[0.1]]])
    assert in_a_new_process(autoregression(), longer) == (pytest.approx(closed_form(longer), abs=1e-11), 0)


def test_a_changed_derivative_rule_or_callback_is_noticed():
    def gradient(slope):
        identity = jax.custom_jvp(lambda x: x)
        identity.defjvp(lambda x, dx: (x[0], slope * dx[0]))
        model = autoregression(rho=RHO.replace(prior=jd.priors.Uniform(0, 1), scaling=identity))
        return target_of(model, Y).compiled.with_gradient(np.array([0.4]))[1]

    assert gradient(2.0) == pytest.approx(2 * gradient(1.0)) and gradient(1.0) != 0
    for number in (1.0, 2.0):
        call = programs.traced_program(
            lambda x, n=number: jax.pure_callback(lambda _: np.float64(n), x, x), np.zeros(())
        )
        assert call(np.zeros(())) == number


def test_another_version_or_an_edited_copy_is_noticed(monkeypatch, tmp_path):
    (tmp_path / "module.py").write_text("x = 1")
    source, name = digest.source_digest(tmp_path), digest.digest()
    (tmp_path / "module.py").write_text("x = 2")
    assert digest.source_digest(tmp_path) != source
    for owner, attribute, value in ((jax, "__version__", "9"), (digest, "source_digest", lambda: "edited")):
        with monkeypatch.context() as patch:
            patch.setattr(digest, "_installation", digest._installation.__wrapped__)
            assert digest.digest() == name
            patch.setattr(owner, attribute, value)
            assert digest.digest() != name
    with pytest.raises(TypeError, match="not plain data"):
        digest.digest({"equations": lambda: 0})


def test_large_constants_tell_programs_apart_and_are_kept_with_them(monkeypatch, tmp_path):
    monkeypatch.setenv("JAXDSGE_CACHE", str(tmp_path))
    before = programs.counts["compiled"]
    for last in (1.0, 2.0, 1.0):
        programs.forget_programs()
        table = np.append(np.arange(5000.0), last)
        program = programs.traced_program(lambda x, table=table: x * table, np.ones(()))
        np.testing.assert_array_equal(program(np.full((), 3.0)), 3 * table)
    assert programs.counts["compiled"] - before == 2


def test_a_damaged_or_full_cache_only_costs_time(monkeypatch, tmp_path):
    def compiled(function=jnp.sin):
        programs.forget_programs()
        before = programs.counts["compiled"]
        assert programs.traced_program(function, np.ones(3))(np.zeros(3)).tolist() == [0, 0, 0]
        return programs.counts["compiled"] - before

    monkeypatch.setenv("JAXDSGE_CACHE", str(tmp_path))
    assert [compiled(), compiled()] == [1, 0]
    (path,) = (tmp_path / "programs").iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert [compiled(), compiled()] == [1, 0]
    monkeypatch.setattr(kept, "MAX_BYTES", 1.5 * path.stat().st_size)
    assert [compiled(jnp.abs), len(list(path.parent.iterdir()))] == [1, 1]
    monkeypatch.setenv("JAXDSGE_CACHE", str(next(path.parent.iterdir())))  # no folder can be made there
    assert [compiled(), compiled()] == [1, 1]


class Crafted:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return self.marker.touch, ()


def test_an_entry_of_the_cache_is_never_unpickled(monkeypatch, tmp_path):
    monkeypatch.setenv("JAXDSGE_CACHE", str(tmp_path))
    programs.forget_programs()
    programs.traced_program(jnp.cos, np.ones(3))(np.zeros(3))
    (path,) = (tmp_path / "programs").iterdir()
    kept.save(path.name, pickle.dumps(Crafted(tmp_path / "ran")))
    programs.forget_programs()
    assert programs.traced_program(jnp.cos, np.ones(3))(np.zeros(3)).tolist() == [1, 1, 1]
    assert not (tmp_path / "ran").exists()


def test_a_loaded_program_takes_and_gives_what_the_compiled_one_does():
    def function(key, given):
        draws = given["scale"] * jax.random.normal(key, (2,))
        return {3: Start(draws, given["table"].T, wide=True), 4: [None, 2.0, draws > 0]}

    arguments = jax.random.key(1), {"scale": 2.0, "table": np.arange(6).reshape(2, 3).T}
    compiled = jax.jit(function).lower(*arguments).compile()
    loaded = Loaded(as_bytes(compiled), jax.devices()[0])
    found, expected = loaded(*arguments), compiled(*arguments)
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_array_equal(ours, theirs)
        assert (ours.dtype, ours.committed) == (theirs.dtype, theirs.committed)
    with pytest.raises(TypeError, match="compiled for"):
        loaded(arguments[0], {**arguments[1], "table": np.zeros((3, 2))})
    assert as_bytes(jax.jit(lambda: jax.random.key(0)).lower().compile()) is None


@pytest.mark.slow
def test_a_kept_program_that_calls_lapack_runs_beside_jaxs_own_cache(monkeypatch, tmp_path):
    script = """
import jaxdsge, numpy as np
from jaxdsge.compiler import programs
import jax.numpy as jnp
print(programs.traced_program(lambda x: jnp.linalg.cholesky(jnp.exp(x))[0, 0], np.eye(1))(np.zeros((1, 1))))
"""
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "jax"))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    for folder in ("first", "second", "second"):
        monkeypatch.setenv("JAXDSGE_CACHE", str(tmp_path / folder))
        assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "1.0"


@pytest.mark.parametrize("without_engine", [False, True])
def test_threads_get_the_same_numbers(without_engine):
    with plain_jax(without_engine):
        density = target_of(autoregression(), Y).compiled
        assert density.value(np.array([0.4])) == pytest.approx(closed_form())
    points = np.linspace(0.1, 0.9, 200)[:, None]
    with concurrent.futures.ThreadPoolExecutor(32) as pool:
        assert list(pool.map(density.value, points)) == list(map(density.value, points))
