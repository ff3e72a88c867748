import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph

from jaxdsge.system.incidence import matched_rows, reachable


@pytest.mark.parametrize("seed", range(4))
def test_against_scipy(seed):
    rng = np.random.default_rng(seed)
    for shape in rng.integers(1, 30, (25, 2)):
        appears = rng.random(shape) < rng.uniform(0.02, 0.3)
        rows = matched_rows(appears)
        columns = np.flatnonzero(rows >= 0)
        assert appears[rows[columns], columns].all() and len(set(rows[columns])) == len(columns)
        assert len(columns) == csgraph.structural_rank(sparse.csr_array(appears))
        links = appears[: min(shape), : min(shape)]
        expected = np.isfinite(csgraph.shortest_path(sparse.csr_array(links), unweighted=True))
        np.testing.assert_array_equal(reachable(links), expected)
