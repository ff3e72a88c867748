"""The unconditional moments of a system with one phase, which starts from its stationary distribution."""

from collections.abc import Callable

from jaxdsge.arrays import Array, scan
from jaxdsge.filters.linear_system import LinearSystem


def series_means(system: LinearSystem) -> Array:
    return (system.constant[0] + system.loading[0] @ system.start.mean)[: system.sizes[0]]


def autocovariances(
    system: LinearSystem, lags: int, keep: Callable[[Array], Array] = lambda cov: cov
) -> tuple[Array, Array]:
    """cov(y, y), and what is to `keep` of cov(y, y(-h)) for h = 1..lags along a first axis."""
    m, loading = system.sizes[0], system.loading[0]
    with_series = system.noise_cov[0, :, :m] + loading @ system.start.cov @ loading[:m].T

    def later(with_states: Array, _: None) -> tuple[Array, Array]:
        return loading[m:] @ with_states, keep(loading[:m] @ with_states)

    return (with_series[:m] + with_series[:m].T) / 2, scan(later, with_series[m:], length=lags)[1]
