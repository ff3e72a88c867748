"""Posterior draws of a DSGE-VAR's coefficients, and the responses and forecasts that follow from them."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxdsge.arrays import Array, in_turn, random, step, tree, vmap, xp
from jaxdsge.checks import QUANTILES, check_size, require_few_failures, whole_number, with_checked_flags
from jaxdsge.errors import DataError, JaxdsgeError, ModelError, unknown_name
from jaxdsge.filters import StateSpace
from jaxdsge.inference import Estimate
from jaxdsge.inference.posterior.estimates import parameter_rows
from jaxdsge.jax_tools import EitherArray, Key, as_key
from jaxdsge.labelled import caveat_of, made_from, warning_lines, warning_of
from jaxdsge.model import Data, DataLike, Parameter, as_data
from jaxdsge.progress import working
from jaxdsge.var import dynamics
from jaxdsge.var.conjugate import approximation, posterior_draw
from jaxdsge.var.design import Design
from jaxdsge.var.dynamics import BUSINESS_CYCLE, MAX_HORIZON, VAR, Scheme
from jaxdsge.var.matrices import USUAL_ATTEMPTS, checked_attempts, no_stationary_draw
from jaxdsge.var.model import DSGEVAR
from jaxdsge.var.results import Forecast, Responses, summary

if TYPE_CHECKING:
    import xarray as xr

MAX_DRAWS = 10**7
_CHUNK_CELLS = 2**20  # numbers in the arrays of draws that are computed together


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class VARDraws:
    """Posterior draws of a DSGE-VAR, from `jaxdsge.var.posterior`.

    Attributes:
        model: the `DSGEVAR`, whose `regressors` and `series` label the draws.
        data: the data that they are conditional on.
        beta: the coefficients, (draw, regressor, variable).
        sigma: the covariance of the innovations, (draw, variable, variable).
        warning: that of the estimate, if it has not converged.
    """

    model: DSGEVAR
    data: Data
    beta: Array
    sigma: Array
    _nearest: VAR  # the DSGE model's own VAR at each draw's parameters
    _system: StateSpace
    warning: str = ""

    def impulse_responses(
        self,
        horizon: int = 20,
        identification: str = "cholesky",
        *,
        target: str | None = None,
        periods: tuple[float, float] = BUSINESS_CYCLE,
    ) -> Responses:
        """Each draw's responses to identified shocks of plus one standard deviation.

        Args:
            horizon: the number of periods, the impact included.
            identification: "cholesky", "long_run", "max_share" or "rotation"; see
                `jaxdsge.var.impulse_responses`.
            target: for "max_share", the name of the variable to explain; by default the first.
            periods: for "max_share", the shortest and the longest cycle.

        Returns:
            The VAR's responses as `var` and the DSGE model's as `dsge`, each (draw, horizon, variable,
            shock).
        """
        design, series = self.model.design, self.model.series
        scheme, shocks = checked_responses(
            self.model, len(self.beta), horizon, identification, target, periods
        )
        var, dsge = map(
            np.asarray,
            _responses(design, VAR(self.beta, self.sigma), self._nearest, self._system, horizon, scheme),
        )
        if identification == "rotation" and np.isnan(var[:, 0]).any():
            raise JaxdsgeError(
                "The DSGE rotation does not exist: on impact the model's shocks do not move the variables "
                "independently. Drop a series that is predetermined, or use another identification."
            )
        return Responses(var, dsge, series, shocks, identification, self.warning)

    @with_checked_flags
    def forecast(self, key: Key, horizon: int = 12, *, shocks: bool = True) -> Forecast:
        """A path for each draw, from the end of the data.

        Args:
            key: a seed, or a random key such as `jax.random.key(0)`.
            horizon: the number of periods ahead.
            shocks: whether future shocks are drawn, or zero.

        Returns:
            The `paths` (draw, horizon, variable) in model units, with their `dates`. Any means that were
            taken out of the data are back in.
        """
        horizon, n = whole_number("horizon", horizon, 1, MAX_HORIZON), len(self.model.series)
        check_size(draws=len(self.beta), periods=horizon, variables=n)
        var = VAR(self.beta, self.sigma)
        paths = _paths(as_key(key), self.model.design, var, self.data.values, horizon, float(shocks))
        means = 0.0 if self.data.means is None else np.asarray(self.data.means)[:n]
        return Forecast(np.asarray(paths) + means, self.model.series, self.data, self.warning)

    def to_xarray(self) -> "xr.Dataset":
        """A Dataset of `beta` and `sigma`, with every draw."""
        import xarray as xr

        series = list(self.model.series)
        return xr.Dataset(
            {
                "beta": (("draw", "regressor", "variable"), self.beta),
                "sigma": (("draw", "variable", "other_variable"), self.sigma),
            },
            coords={"regressor": list(self.model.regressors), "variable": series, "other_variable": series},
            attrs={"model": repr(self.model), **caveat_of(self)},
        )

    def to_pandas(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """A summary of the coefficients.

        Args:
            quantiles: the levels of the quantiles.

        Returns:
            A DataFrame of the mean and the quantiles, by regressor and variable.
        """
        return made_from(summary(self.to_xarray()["beta"], quantiles), self)

    def __repr__(self) -> str:
        return "\n".join([f"{len(self.beta)} draws of the {self.model!r}", *warning_lines(self)])


def checked_responses(
    model: DSGEVAR,
    draws: int,
    horizon: int,
    identification: str,
    target: str | None,
    periods: tuple[float, float] = BUSINESS_CYCLE,
) -> tuple[Scheme, tuple[str, ...]]:
    """The identification and its shocks' names; it can be refused before anything is estimated."""
    design, series = model.design, model.series
    if target is not None and identification != "max_share":
        raise JaxdsgeError(f"target is for max_share, not for {identification}. Leave it out.")
    if (target := series[0] if target is None else target) not in series:
        raise ModelError(unknown_name("variable of the VAR", target, series))
    scheme = dynamics.checked_scheme(design, identification, series.index(target), periods)
    shocks = {"rotation": model.shocks, "max_share": (target,)}.get(identification, series)
    if identification == "rotation":
        dynamics.check_rotation(len(series), len(shocks))
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    check_size(
        draws=whole_number("draws", draws, 1, MAX_DRAWS),
        periods=horizon,
        variables=len(series),
        shocks=len(shocks),
    )
    return scheme, shocks


@with_checked_flags
def posterior(
    key: Key,
    model: DSGEVAR,
    estimate: Estimate,
    data: DataLike,
    *,
    draws: int = 1000,
    stationary: bool = False,
    max_attempts: int = USUAL_ATTEMPTS,
) -> VARDraws:
    """Draw a DSGE-VAR's coefficients and covariance from their posterior.

    Args:
        key: a seed, or a random key such as `jax.random.key(0)`.
        model: a `DSGEVAR`.
        estimate: its parameters. A dict or a `Mode` is held fixed; a `Posterior` adds their uncertainty.
        data: a `Data`, or an array with a column for each of the model's `observables`.
        draws: how many. They use evenly spaced draws of a `Posterior`, more than once if it has fewer.
        stationary: redraw each until its roots are inside the unit circle.
        max_attempts: how often to try. It is an error if over a thousandth of the draws are still explosive.

    Returns:
        The draws `beta` (draw, regressor, variable) and `sigma` (draw, variable, variable), with the methods
        `impulse_responses(horizon, identification)`, `forecast(key, horizon)`, `to_pandas` and `to_xarray`.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> var = jd.var.DSGEVAR(model, lags=2, weight=1.0)
        >>> draws = jd.var.posterior(0, var, var.default_params(), data, draws=100)
        >>> draws.beta.shape
        (100, 7, 3)
        >>> draws.impulse_responses(12, "rotation")
        Responses(rotation; (draw, horizon, variable, shock) = (100, 12, 3, 3))
    """
    if not isinstance(model, DSGEVAR):
        raise ModelError(
            "Coefficients are drawn for a DSGE-VAR. Make one with jaxdsge.var.DSGEVAR(model, lags, weight)."
        )
    data = as_data(model.checked_data(data), model.observables)
    draws, design = whole_number("draws", draws, 1, MAX_DRAWS), model.design
    attempts = checked_attempts(stationary, max_attempts)
    rows = parameter_rows(model, estimate, draws)
    check_size(draws=draws, numbers=design.size * design.variables + len(model.model.variables) ** 2)
    _check_terms(model, data)
    vectors, weights = (
        (rows[:, :-1], rows[:, -1])
        if isinstance(model.weight, Parameter)
        else (rows, np.full(len(rows), model.weight))
    )
    *drawn, usable = tree.map(
        np.asarray,
        _draws(as_key(key), model.without_weight(), vectors, weights, data.values, draws, attempts),
    )
    if len(bad_rows := rows[np.flatnonzero(np.isnan(drawn[0].sigma[:, 0, 0])) % len(rows)]):
        raise ModelError(model.explain(model.from_vector(bad_rows[0]), data))
    require_few_failures(int(np.sum(~usable)), draws, "draws", lambda: no_stationary_draw(max_attempts))
    var, nearest, system = tree.map(lambda field: field[usable], drawn)
    return VARDraws(model, data, var.beta, var.sigma, nearest, system, warning_of(estimate))


def _check_terms(model: DSGEVAR, data: Data) -> None:
    """Paths move each cointegrating term by its weights, so the data's term should move that way too."""
    values, n = np.asarray(data.values), len(model.series)
    for i, weights in enumerate(model.design.cointegrating):
        change = np.diff(values[:, n + i])
        if (gap := np.abs(change - values[1:, :n] @ weights).max()) > 0.05 * change.std():
            raise DataError(
                f"In the data the change in {model.observables[n + i]} differs by up to {gap:.3g} from its "
                "weights times the variables, which forecasts and responses rely on. Check the weights and "
                "the units."
            )


@step(5, 6)
def _draws(
    key: Array,
    model: DSGEVAR,
    vectors: EitherArray,
    weights: EitherArray,
    values: Array,
    draws: int,
    attempts: int | None,
) -> tuple[VAR, VAR, StateSpace, Array]:
    """The draws take the `vectors` in turn. Those at one vector share all that depends on it alone."""
    design, count = model.design, len(vectors)
    rows, repeats = design.stack(values)[:-1], math.ceil(draws / count)
    numbers = np.arange(count * repeats).reshape(repeats, count).T
    keys = random.from_words(random.words(random.split(key, draws))[np.minimum(numbers, draws - 1)])
    at_once = _CHUNK_CELLS // (rows.size + rows.shape[1] ** 2 + len(model.model.variables) ** 2)

    def at_vector(arguments: tuple[Array, Array, Array]) -> tuple[tuple[VAR, Array], tuple[VAR, StateSpace]]:
        keys, vector, weight = arguments
        system, prior = model.population(vector)
        drawn = in_turn(lambda key: posterior_draw(key, design, prior, rows, weight, attempts), keys, at_once)
        return drawn, (approximation(design, prior), system)

    with working("draws of the VAR"):
        drawn, shared = in_turn(at_vector, (keys, vectors, weights), at_once // repeats)
    repeat, row = np.divmod(np.arange(draws), count)
    var, usable = tree.map(lambda field: field[row, repeat], drawn)
    nearest, system = tree.map(lambda field: field[row], shared)
    return var, nearest, system, usable


@step(4, 5)
def _responses(
    design: Design, var: VAR, nearest: VAR, system: StateSpace, horizon: int, scheme: Scheme
) -> tuple[Array, Array]:
    def one(arguments: tuple[VAR, VAR, StateSpace]) -> tuple[Array, ...]:
        var, nearest, system = arguments
        if scheme.name == "rotation":
            own = dynamics.model_responses(system, design.variables, horizon)
            return dynamics.responses(design, var, horizon, scheme, own[0]), own
        both = tree.map(lambda *fields: xp.stack(fields), var, nearest)
        return tuple(in_turn(lambda var: dynamics.responses(design, var, horizon, scheme, None), both))

    rows = horizon + design.lags + dynamics.FREQUENCIES * (scheme.name == "max_share")
    with working("responses of the VAR"):
        return in_turn(one, (var, nearest, system), _CHUNK_CELLS // (rows * design.variables**2))


@step(4)
def _paths(key: Array, design: Design, var: VAR, values: Array, horizon: int, scale: float) -> Array:
    start = design.stack(values)[-1, : design.size]
    normals = scale * random.normal(key, (len(var.beta), horizon, design.variables))
    innovations = normals @ xp.swapaxes(xp.linalg.cholesky(var.sigma), 1, 2)
    with working("forecast of the VAR"):
        return vmap(lambda beta, u: dynamics.path(design, beta, start, u))(var.beta, innovations)
