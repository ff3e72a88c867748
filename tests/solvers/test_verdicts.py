"""Verdicts at repeated and seasonal unit roots, and the variables that an explanation names."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import jaxdsge as jd
from jaxdsge.solvers import Structural
from tests.small_models import model_of, new_keynesian
from tests.solvers.test_solving import METHODS, SOLVERS

FILES = Path(__file__).parents[1] / "files" / "unit_roots"
CYCLE = [np.exp(0.7j), np.exp(-0.7j)]
UNIT_ROOTS = {
    "single": [1],
    "double": [1, 1],
    "triple": [1, 1, 1],
    "double at -1": [-1, -1],
    "seasonal": [1, -1, 1j, -1j],
    "airline": [1, 1, -1, 1j, -1j],
    "cycle": CYCLE,
    "double cycle": 2 * CYCLE,
}
SIZE = 6


def planted(seed, unit_roots, backward=0.5, forward=2.0):
    """A system whose solution has these unit roots and the root `backward`; `forward` is the next root."""
    rng = np.random.default_rng(seed)
    left, right, mix = (np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0] + 0.2 * np.eye(SIZE) for _ in range(3))
    others = [backward, *rng.uniform(-0.9, 0.9, SIZE - len(unit_roots) - 1)]
    blocks = scipy.linalg.block_diag(scipy.linalg.companion(np.poly(unit_roots).real), np.diag(others))
    transition = left @ blocks @ np.linalg.inv(left)
    discount = right @ np.diag(1 / np.array([forward, *rng.uniform(1.3, 5, SIZE - 1)])) @ np.linalg.inv(right)
    lag, now, lead, every = -transition, np.eye(SIZE) + discount @ transition, -discount, tuple(range(SIZE))
    return Structural(mix @ lag, mix @ now, mix @ lead, mix, None, every, every), transition


@pytest.mark.parametrize("kind", UNIT_ROOTS)
@settings(max_examples=60)
@given(seed=st.integers(0, 10_000))
def test_all_solvers_give_the_right_verdict(kind, seed):
    system, transition = planted(seed, UNIT_ROOTS[kind])
    explosive = planted(seed, UNIT_ROOTS[kind], backward=1.02)[0]
    loose = planted(seed, UNIT_ROOTS[kind], forward=0.95)[0]
    for solve in SOLVERS.values():
        solutions = [solve(each) for each in (system, explosive, loose)]
        statuses = [solution.status for solution in solutions]
        assert statuses == [jd.Status.OK, jd.Status.NO_STABLE_SOLUTION, jd.Status.INDETERMINATE]
        assert_allclose(solutions[0].transition[:SIZE, :SIZE], transition, atol=1e-8)


@pytest.mark.parametrize(("kind", "root"), [("single", 1.00002), ("seasonal", 1.00002), ("double", 1.002)])
def test_a_root_just_beyond_the_unit_roots_is_still_explosive(kind, root):
    for solve in SOLVERS.values():
        assert solve(planted(0, UNIT_ROOTS[kind], backward=root)[0]).status == jd.Status.NO_STABLE_SOLUTION


@pytest.mark.parametrize("method", METHODS)
def test_second_difference(method):
    model = jd.load_mod(FILES / "second_difference.mod")
    solution = jd.solve(model, {}, method=method)
    assert solution.status == jd.Status.OK
    assert_allclose(solution.transition[1], [0, 2, -1], atol=1e-12)
    assert_allclose(jd.roots(model, {}), [1, 1], atol=1e-12)


def test_debt_is_named():
    words = jd.explain(jd.load_mod(FILES / "debt.mod"), {})
    assert "extra explosive root, of modulus 1.0101, lies in b." in words and "timing" not in words


def test_debt_is_named_when_it_feeds_back():
    def equations(p, x, e):
        return {
            "demand": x.x - (x.x(+1) - x.i + x.p(+1) + 1e-4 * x.b(-1)),
            "phillips": x.p - (0.99 * x.p(+1) + 0.1 * x.x),
            "rule": x.i - (1.5 * x.p + e.e),
            "budget": x.b - (1.5 * x.b(-1) + x.i - x.p),
        }

    assert "lies in b." in jd.explain(model_of("x p i b", equations), {})


def test_indeterminacy_names_the_block_that_lacks_a_root():
    def equations(p, x, e):
        others = {"z": x.z - (0.99 * x.z(-1) + e.e), "q": x.q - (0.9 * x.q(+1) + x.x + x.z)}
        return {**new_keynesian().equations(p, x, e), **others}

    words = jd.explain(model_of("x p i z q", equations, {"phi": 0.9}), {"phi": 0.9})
    assert "extra stable root, of modulus 0.94" in words and "lies in x, p." in words
    assert "timing" not in words
