"""On NumPy, `vmap` of a function is that function of each member."""

import numpy as np
import pytest

from jaxdsge.arrays import (
    at,
    batching,
    block_diag,
    fori_loop,
    logsumexp,
    scan,
    solve_triangular,
    vmap,
    while_loop,
    xp,
)
from jaxdsge.arrays.batching import one_by_one
from jaxdsge.jax_tools import replace_if

PAIR = np.array([2, 0])
# Of a matrix (3, 3), a cube (3, 4, 3) and an index below 3.
FUNCTIONS = [
    lambda a, c, i: a * c[:, :3, :1] - i,
    lambda a, c, i: xp.where(a > 0, c[0, 0], i),
    lambda a, c, i: c @ a,
    lambda a, c, i: a[0] @ c.mT,
    lambda a, c, i: c @ a[0],
    lambda a, c, i: a @ c[0, 0],
    lambda a, c, i: a[0] @ c[0, 0],
    lambda a, c, i: a[:, :0] @ c[:0, 0],
    lambda a, c, i: xp.tensordot(c, a, 1),
    lambda a, c, i: xp.tensordot(a, c, ([0, 1], [2, 0])),
    lambda a, c, i: xp.tensordot(a, c, 0),
    lambda a, c, i: xp.einsum("ij,j...k->i...", a, c),
    lambda a, c, i: xp.kron(a, c[0]),
    lambda a, c, i: xp.outer(a[0], c[0]),
    lambda a, c, i: c.sum() + c.max(axis=(0, -1)) + xp.max(c[0], where=a[0] > 0, initial=-9.0),
    lambda a, c, i: at(xp.cumsum(c, axis=1))[xp.argmax(a) % 3].get() + xp.argmin(c, axis=-1)[0, :, None],
    lambda a, c, i: xp.concatenate([a, c[0], np.eye(3)]).T.reshape(-1, 2),
    lambda a, c, i: xp.stack(xp.split(c, [2], axis=1), axis=-1),
    lambda a, c, i: xp.append(a, i) + xp.column_stack([a, c[0, 0]]).ravel()[:10],
    lambda a, c, i: xp.array([[i, 1.0], [a[0, 0], c[0, 0, 0]]]),
    lambda a, c, i: xp.pad(c, ((0, 1), (2, 0), (0, 0)), constant_values=a[0, 0]),
    lambda a, c, i: xp.moveaxis(xp.tile(a, (2, 1, 2)), 0, -1) + xp.broadcast_to(i, (6, 2)),
    lambda a, c, i: xp.diag(xp.diag(a)) + xp.tril(a, -1) + xp.diagonal(c, axis1=0, axis2=2)[0] + xp.trace(a),
    lambda a, c, i: xp.sort(c, axis=0) + xp.roll(c, 1, 1) + xp.linalg.norm(c) + xp.linalg.norm(a, axis=0),
    lambda a, c, i: xp.take_along_axis(a, xp.argsort(c[0, :3]), 1) + xp.diff(c[0], axis=0),
    lambda a, c, i: block_diag(a, c[0]) + logsumexp(c, axis=1).sum(),
    lambda a, c, i: c[PAIR, :, PAIR],
    lambda a, c, i: c[0, :, PAIR],
    lambda a, c, i: c[..., PAIR, None],
    lambda a, c, i: c[np.ix_(PAIR, PAIR)],
    lambda a, c, i: at(c)[i].get(),
    lambda a, c, i: at(c)[:, i].get(),
    lambda a, c, i: at(c)[:, (i + PAIR) % 3, 1:].get(),
    lambda a, c, i: at(c)[i, :, PAIR].get(),
    lambda a, c, i: at(c)[..., i].get(),
    lambda a, c, i: at(c)[:, 1].set(a[0]),
    lambda a, c, i: at(c)[0, :, PAIR].set(a[0, 0]),
    lambda a, c, i: at(c)[np.array([1, 1]), 0].add(a[:2]),
    lambda a, c, i: at(c)[i].multiply(a[0]),
    lambda a, c, i: at(c)[:, i].set(a),
    lambda a, c, i: at(c)[:, (i + PAIR) % 3].add(a[0]),
    lambda a, c, i: at(c)[i * PAIR % 3, 1].add(a[:2]),
    lambda a, c, i: xp.linalg.solve(a, c[0, 0]) + xp.linalg.solve(a, c.mT)[..., 0] @ xp.linalg.inv(a),
    lambda a, c, i: xp.linalg.cholesky(a @ a.T - i * np.eye(3)),
    lambda a, c, i: xp.linalg.svd(c / i, compute_uv=False) + xp.linalg.pinv(a, rtol=1e-3),
    lambda a, c, i: solve_triangular(a, c[0].T, lower=True),
    lambda a, c, i: scan(lambda x, row: (x @ a + row, x * i), np.ones(3), c[0], reverse=True)[1],
    lambda a, c, i: while_loop(lambda s: s[0] < i + a[0, 0], lambda s: (s[0] + 1, s[1] @ a), (0, c))[1],
    lambda a, c, i: fori_loop(0, i, lambda j, total: total + at(a)[j].get(), c),
    lambda a, c, i: replace_if(i > 1, lambda: c @ a, c),
    lambda a, c, i: vmap(lambda row, j: at(c)[j].get() * row, (1, 0), -1)(a, (np.arange(3) + i) % 3),
]


@pytest.mark.parametrize("number", range(len(FUNCTIONS)))
def test_with_any_of_the_arguments_batched(number):
    function, rng = FUNCTIONS[number], np.random.default_rng(number)
    tables = rng.normal(size=(5, 3, 3)), rng.normal(size=(5, 3, 4, 3)), np.array([1, 0, 2, 2, 1])
    with np.errstate(all="ignore"):
        for mask in list(np.ndindex(2, 2, 2))[1:]:
            axes = tuple(0 if is_batched else None for is_batched in mask)
            given = [
                table if is_batched else table[0] for table, is_batched in zip(tables, mask, strict=True)
            ]
            members = [
                [table[m * is_batched] for table, is_batched in zip(tables, mask, strict=True)]
                for m in range(5)
            ]
            expected = [function(*member) for member in members]
            np.testing.assert_allclose(vmap(function, axes)(*given), expected, rtol=1e-10, atol=1e-13)
        nested = vmap(lambda a, i: vmap(lambda c: function(a, c, i))(tables[1][:2]))(tables[0], tables[2])
        expected = [[function(a, c, i) for c in tables[1][:2]] for a, _, i in zip(*tables, strict=True)]
    np.testing.assert_allclose(nested, expected, rtol=1e-10, atol=1e-13)


def test_code_that_branches_runs_for_each_member(monkeypatch):
    monkeypatch.setattr(batching, "one_by_one", one_by_one)
    np.testing.assert_array_equal(vmap(lambda x: x if x > 0 else -2 * x)(np.array([1.0, -3.0])), [1.0, 6.0])


@pytest.mark.parametrize(("lower", "trans"), list(np.ndindex(2, 2)))
def test_triangular_systems(lower, trans):
    a, b = np.random.default_rng(0).normal(size=(2, 4, 4))
    triangle = np.tril(a) if lower else np.triu(a)
    for target in (b, b[0]):
        found = solve_triangular(a, target, lower=bool(lower), trans=trans)
        np.testing.assert_allclose((triangle.T if trans else triangle) @ found, target, atol=1e-10)
