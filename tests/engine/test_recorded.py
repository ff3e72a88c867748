"""Tapes that are recorded without JAX, against NumPy's values and their differences."""

import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.arrays import at, special, stop_gradient, tree, vmap, xp
from jaxdsge.engine import library, translation
from jaxdsge.engine.primitive import floats
from jaxdsge.engine.recording import ModelCode, computed, taped
from jaxdsge.engine.slopes import grad

POINTS = np.array([[0.3, 1.2, 0.7], [0.8, 2.5, -0.4], [0.1, 4.1, -3.3]])
FILES = Path(__file__).parents[1] / "dynare" / "files"

OF_SHARE = "arcsin arccos arctanh log log2 log10 sqrt ndtri".split()
OF_ANY = "abs exp expm1 sin cos tan sinh cosh tanh arctan arcsinh cbrt square negative erf erfc ndtr".split()
OF_TWO = "add subtract multiply divide maximum minimum fmax fmin arctan2 fmod mod".split()


def named(name):
    return getattr(xp if hasattr(np, name) else special, name)


def smooth(a, b, c):
    found = [named(f)(a) for f in OF_SHARE] + [named(f)(c) for f in OF_ANY] + [named(f)(b, c) for f in OF_TWO]
    powers = b**a, 2.0**c, c**3, c**-2, c**0, np.float64(2) / c - np.float64(1) * a
    return [*found, *powers, xp.arccosh(b), xp.log1p(b), special.erfinv(-a), xp.where(c > 0, xp.sqrt(c), -c)]


def elementary(v):
    a, b, c = v
    others = (named(f)(c) for f in "sign floor ceil trunc gamma gammaln".split())
    return (
        *smooth(a, b, c),
        *others,
        smooth(v[:1], v[1:2], v[2:]),
        xp.fmax(a, np.nan),
        special.erfinv(1e-9 * a),
    )


def logical(v):
    a, b, c = v
    tests = xp.array(
        [a < c, a <= c, a > c, a >= c, a == c, a != c, ~(a < c), xp.isnan(xp.log(c)), xp.isinf(a)]
    )
    both = (a < c) & (b > 2), (a < c) | (b > 2), (a < c) ^ (b > 2), xp.logical_and(c, 2.0), xp.logical_not(a)
    counts = (
        tests.any(),
        tests.all(),
        tests.sum(),
        (3 * c).astype(int),
        xp.where(c > 0, 0, 3).astype(np.int32),
    )
    return tests, both, counts, xp.where(tests, 1, 1.5), xp.where(tests, a, b), xp.clip(c, 0, a), tests * 2.0


def arrays(v):
    table = xp.outer(v, v[::-1]) + np.arange(9.0).reshape(3, 3)
    changed = at(at(table)[1].set(v))[np.array([0, 0]), np.array([2, 2])].add(v[:2])
    cube, gaps = xp.stack([table, changed.T]), xp.array([v[0], np.nan, v[2]])
    return (
        [changed[np.array([2, 0])][:, None], at(np.ones(4))[1:].multiply(v), xp.pad(table, 1)],
        [cube.sum(axis=(0, 2)), table.prod(axis=0), table.max(axis=1, keepdims=True), table.mean(0), v.min()],
        [xp.cumsum(table, 1), xp.cumprod(v), xp.diff(table), xp.tril(table), xp.diag(v), xp.split(v, [1])],
        [
            table @ v,
            v @ table,
            v @ v,
            np.ones((2, 3)) @ table,
            xp.trace(table),
            xp.concatenate([v, np.ones(1)]),
        ],
        [xp.nansum(gaps), xp.nanmax(gaps), xp.nanmin(gaps), xp.linalg.norm(v), xp.linalg.norm(v, np.inf)],
        [
            xp.linalg.cholesky(table @ table.T + np.eye(3)),
            xp.linalg.solve(changed, v),
            xp.linalg.inv(changed),
        ],
        [np.linalg.det(changed), xp.linalg.matrix_power(changed, 3), xp.linalg.matrix_power(changed, -2)],
        [xp.var(v), xp.std(table, 0, ddof=1), xp.polyval(v, table), xp.polyval(np.arange(3.0), v)],
    )


def roots(v):
    cube = jd.find_root(lambda x: x**3 - v[1], 1.0)
    pair = jd.find_root(lambda x: xp.array([x[0] * x[1] - v[1], x[0] - cube * x[1]]), np.ones(2))
    return cube, pair, jd.find_root(lambda x: jd.find_root(lambda y: jd.exp(y) - x, 0.0) - v[0], 1.0)


def roots_on_paper(v):
    cube = v[1] ** (1 / 3)
    return cube, np.sqrt(v[1] * np.array([cube, 1 / cube])), np.exp(v[0])


def flat(nest):
    return np.concatenate([np.ravel(leaf) for leaf in tree.leaves(nest)], dtype=float)


def differences(function, point, step=1e-5):
    with np.errstate(all="ignore"):
        pairs = [(flat(function(point + h)), flat(function(point - h))) for h in step * np.eye(len(point))]
    return np.array([(above - below) / (2 * step) for above, below in pairs])


@pytest.fixture
def without_jax(monkeypatch):
    monkeypatch.setattr(translation, "translated", lambda *_: pytest.fail("JAX traced the code"))


@pytest.mark.parametrize("function", [elementary, logical, arrays, roots])
def test_values_types_and_derivatives(function, without_jax):
    code, judge = ModelCode(function, 3), roots_on_paper if function is roots else function
    for point in POINTS:
        with np.errstate(all="ignore"):
            expected = judge(point)
        for ours, theirs in zip(*map(tree.leaves, (taped(function, point), expected)), strict=True):
            assert_allclose(ours, theirs, rtol=1e-11, equal_nan=False, strict=True)
        slopes = [
            library.run("tape_forward", [*code.tape, point, h], [code.packing.vector])[0] for h in np.eye(3)
        ]
        assert_allclose(slopes, differences(judge, point), rtol=1e-5, atol=1e-7, equal_nan=False)


def test_derivatives_that_are_on_the_tape_themselves(without_jax):
    def slopes(v):
        count = len(smooth(*v))
        return [[grad(lambda *x, k=k: smooth(*x)[k], i)(*v) for k in range(count)] for i in range(3)]

    for point in POINTS[:2]:
        expected = differences(lambda v: smooth(*v), point)
        assert_allclose(taped(slopes, point), expected, rtol=1e-6, atol=1e-8, equal_nan=False)


def test_a_derivative_is_in_its_argument_alone_and_can_be_repeated(without_jax):
    def third(v):
        return grad(grad(grad(lambda x: v[0] * x**5 + stop_gradient(x) ** 3)))(v[0])

    assert_allclose(taped(third, POINTS[0]), 60 * 0.3**3)
    assert_allclose(grad(xp.sin)(0.3), np.cos(0.3))


def quantile(v):
    return special.ndtri(v)


@given(st.floats(1e-300, 1) | st.floats(0.4999, 0.5001) | st.sampled_from([0.0, -1.0, 2.0, np.inf, np.nan]))
def test_the_normal_quantile(probability):
    assert_allclose(taped(quantile, np.array([probability])), scipy.special.ndtri(probability), rtol=1e-14)


def test_code_is_run_once_for_all_calls_batches_and_transformations(without_jax):
    class Counted:
        runs = 0

        def __call__(self, v, power):
            self.runs += 1
            return jd.find_root(lambda x: x**power - v[1], 1.0)

    def cube_root(v):
        return taped(function, v, 3)

    function, expected = Counted(), np.cbrt(POINTS[:, 1])
    assert_allclose(jax.jit(jax.grad(cube_root))(POINTS[0]), [0, expected[0] / 3.6, 0])
    assert_allclose([cube_root(point) for point in POINTS], expected)
    assert_allclose(vmap(cube_root)(POINTS), expected)
    assert function.runs == 1
    assert_allclose(taped(function, POINTS[0], 2), np.sqrt(1.2))


def test_a_closure_over_a_tracer():
    def scaled(factor):
        return taped(lambda v: factor * v, POINTS[0])

    assert_allclose(jax.jit(jax.jacfwd(scaled))(2.0), POINTS[0])


def test_code_that_calls_jax_compiles_nothing(compilations):
    mixed = taped(lambda v: jnp.arcsinh(jnp.full(17, 0.25))[0] + v[0], POINTS[0])
    known = computed(lambda: {"name": "x", "root": jd.find_root(lambda x: jnp.cosh(x) - 2, 1.0)})
    assert_allclose([mixed, known["root"]], [np.arcsinh(0.25) + 0.3, np.arccosh(2)])
    assert known["name"] == "x"
    assert not compilations
    assert ModelCode(lambda v: jnp.exp(v), 3).packing.vector == floats(3)


def test_a_model_that_calls_jax_is_solved_and_explained_without_compiling(compilations):
    model = jd.Model(
        variables="y",
        shocks={"e": 1.0},
        parameters=[jd.Parameter("a", 0.5, jd.priors.Normal(0, 1)), jd.Parameter("b", 0.25)],
        derived=lambda p: {"target": jnp.arcsinh(p.b) + jnp.sinh(p.a)},
        equations=lambda p, x, e: {"y": jd.apply(jnp.tanh, x.y) - p.target - e.e},
        steady_state_guess={"y": 0.1},
    )
    assert_allclose(jd.steady_state(model, {"a": 0.3})["y"], np.arctanh(np.arcsinh(0.25) + np.sinh(0.3)))
    assert jd.explain(model, {"a": 2.0}).startswith("No steady state")
    assert not compilations


def test_models_of_every_source_need_no_jax():
    script = """if True:
        import sys, warnings
        import jaxdsge as jd
        warnings.simplefilter("ignore")
        for model in (jd.models.m990(), *map(jd.load_mod, sys.argv[1:])):
            params = model.default_params()
            jd.steady_state(model, params), jd.impulse_responses(model, params), jd.log_prior(model, params)
            assert jd.explain(model, params).startswith("OK")
        assert "jax" not in sys.modules
    """
    steady = sorted(FILES.glob("steady/**/*.mod"))
    assert steady
    subprocess.run(
        [sys.executable, "-c", script, FILES / "growth.mod", FILES / "formulas.mod", *steady], check=True
    )
