"""The path that linear equations follow without shocks: a steady state, or balanced growth from one point."""

from typing import NamedTuple

from jaxdsge.arrays import Array, xp
from jaxdsge.jax_tools import replace_if, without_rounding
from jaxdsge.scaling import equilibrate
from jaxdsge.solvers.structural import Structural

RANK_TOLERANCE = 1e-13
_AFTER_PROJECTION = 1e-9  # the rank tolerance of a matrix that already holds the rounding of an inverse


class GrowthPath(NamedTuple):
    """`x(t) = levels + t growth`, where t is 0 in the period before the first."""

    levels: Array
    growth: Array


def growth_path(system: Structural, own: int | None = None) -> GrowthPath:
    """NaN if there is none, as when growth itself drifts.

    Unit roots leave a choice of paths. This one grows least, and then has its first `own` variables nearest
    to zero.
    """
    assert system.constant is not None
    lag, now, lead = system.by_variable()
    is_finite = xp.isfinite(lag + now + lead).all() & xp.isfinite(system.constant).all()
    lag, now, lead, constant = (xp.where(is_finite, x, 0.0) for x in (lag, now, lead, system.constant))
    total, gross = lag + now + lead, abs(lag) + abs(now) + abs(lead)
    rows, units = _scales(gross, constant)
    total, gross, per_period = (rows[:, None] * x * units for x in (total, gross, lead - lag))
    constant, inverse, eye = rows * constant, _pseudo_inverse(total, gross, RANK_TOLERANCE), xp.eye(len(now))

    def solved(constant: Array, other_terms: Array) -> tuple[Array, Array]:
        levels = -inverse @ constant
        # A second step makes each level accurate for its own size, and not only for the largest.
        correction = inverse @ (total @ levels + constant)
        levels = levels - correction
        terms = gross @ abs(levels) + other_terms
        rounding = 1e-14 * abs(inverse) @ terms + 1e-6 * abs(correction)
        holds = abs(total @ levels + constant) <= 1e-8 * terms + gross @ rounding
        # A level that is zero but for rounding is shown as zero; it may still have a derivative.
        return without_rounding(levels, rounding), holds.all()

    def growing() -> tuple[Array, Array, Array]:
        # Growth lies along the unit roots, and makes up for the constants that no levels can.
        free, unmet = eye - inverse @ total, eye - total @ inverse
        growth = -_pseudo_inverse(unmet @ per_period @ free, gross, _AFTER_PROJECTION) @ unmet @ constant
        growth = without_rounding(growth, 1e-12 * xp.max(abs(growth)))
        levels, holds = solved(constant + per_period @ growth, abs(constant) + gross @ abs(growth))
        levels = levels - _pseudo_inverse(free[:own], eye, _AFTER_PROJECTION) @ levels[:own]
        return without_rounding(levels, 1e-12 * xp.max(abs(levels) + abs(growth))), growth, holds

    levels, holds = solved(constant, abs(constant))
    levels, growth, holds = replace_if(~holds, growing, (levels, xp.zeros_like(levels), holds))
    return GrowthPath(*(xp.where(holds & is_finite, units * x, xp.nan) for x in (levels, growth)))


def _scales(gross: Array, constant: Array) -> tuple[Array, Array]:
    rows, units = equilibrate(gross, abs(constant), always=True)
    # Along a unit root the shortest solution depends on the units, so keep the model's own if they do.
    own_will_do = (xp.max(units) < 1e4 * xp.min(units)) & (xp.max(rows) < 1e4 * xp.min(rows))
    return xp.where(own_will_do, rows[0], rows), xp.where(own_will_do, units[0], units)


def _pseudo_inverse(matrix: Array, gross: Array, tolerance: float) -> Array:
    """Rank is judged against `gross`, the absolute value of `matrix` before anything cancels in it."""
    usable = xp.max(abs(matrix)) > tolerance * xp.max(gross)
    return xp.linalg.pinv(xp.where(usable, matrix, 0.0), rtol=tolerance)
