"""The dynamic pool's filter on bad input. Its numbers are judged in tests/pools."""

import numpy as np
import pytest

from jaxdsge.engine import library
from jaxdsge.engine.primitive import floats


@pytest.mark.parametrize(("periods", "points"), [(0, 3), (2, 0), (2, 1), (3, 5)])
def test_the_engines_filter_takes_any_numbers_and_only_arrays_that_fit(periods, points):
    results = [floats(periods, points), floats(periods)]
    for entry in (np.nan, np.inf, -np.inf, 0.0, 1e300):
        given = [np.full(shape, entry) for shape in (points, points, (), points, (periods, points))]
        assert not np.isfinite(library.run("grid_filter", given, results)[0]).any()
    with pytest.raises(ValueError, match="the engine was given"):
        library.run("grid_filter", [np.zeros(points + 1), *given[1:]], results)
