"""What the prior says before any data: draws, determinacy and simulated series."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxdsge.arrays import Array, on_numpy, tree, vmap, xp
from jaxdsge.checks import whole_number
from jaxdsge.errors import JaxdsgeError, ModelError
from jaxdsge.estimation.density import dsge_model, require_free_parameters
from jaxdsge.filters.simulation import draw_disturbances, simulate
from jaxdsge.inference.density.target import draw_prior, host_generator, member_key, prior_mass, seed_of
from jaxdsge.inference.parallel.threads import in_threads
from jaxdsge.jax_tools import Key, first_failure, status_unless
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import DataLike, Estimable, Model
from jaxdsge.progress import working
from jaxdsge.status import Status
from jaxdsge.system.full_system import system_over
from jaxdsge.system.scaling import normal_times
from jaxdsge.system.solution import solve_first_order

MAX_DRAWS = 10_000_000
MAX_SIMULATED_VALUES = 200_000_000
_MAX_REDRAWS = 200
_AT_ONCE = 128  # draws


def sample_prior(
    key: Key, model: Estimable, draws: int = 1000, *, determinate: bool = False
) -> dict[str, np.ndarray]:
    """Draw each free parameter from its prior, within its bounds.

    Args:
        key: a random key, such as `jax.random.key(0)`, or a seed.
        model: a `Model`, or anything else that is `Estimable`.
        draws: how many.
        determinate: keep only draws at which the model has a unique stable solution, and draw again until
            there are enough.

    Returns:
        A dict with an array (draw) for each free parameter, ready for `jax.vmap`.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> draws = jd.sample_prior(0, model, 5000)
        >>> draws["psi_1"].shape, round(float(draws["psi_1"].mean()), 1)
        ((5000,), 1.5)
    """
    require_free_parameters(model)
    draws, rng = whole_number("draws", draws, 1, MAX_DRAWS), host_generator(seed_of(key))
    if not determinate:
        return model.from_vector(draw_prior(rng, model.free_parameters, draws))
    (vectors,) = _redraw(rng, model, draws, lambda vectors, _: (_statuses(model, vectors), vectors))
    return model.from_vector(vectors)


def _redraw(
    rng: np.random.Generator, model: Estimable, draws: int, attempt: Callable[..., Any]
) -> list[np.ndarray]:
    """The results of the first `draws` prior draws for which `attempt` returns the status OK."""
    found: list[list[np.ndarray]] = []
    for turn in range(_MAX_REDRAWS):
        status, *results = attempt(draw_prior(rng, model.free_parameters, draws), turn)
        found.append([result[status == Status.OK] for result in results])
        count = sum(len(each[0]) for each in found)
        if count >= draws:
            return [np.concatenate(parts)[:draws] for parts in zip(*found, strict=True)]
        if not count and (turn + 1) * draws > 10 * _MAX_REDRAWS:
            break
    raise ModelError(
        f"Hardly any prior draw of {model.name} has a unique stable solution. See determinate_share for the "
        "reasons, and move the priors."
    )


def _for_each(function: Callable[..., Any], members: Any, shared: object) -> Any:
    """`function(member, shared)` for each row of `members`, on all cores or devices."""
    if not on_numpy():
        from jaxdsge.inference.parallel.mesh import map_members

        return map_members(function, members, shared)
    count = len(tree.leaves(members)[0])

    @np.errstate(all="ignore")
    def chunk_from(first: int) -> Any:
        found = vmap(function, (0, None))(tree.map(lambda x: x[first : first + _AT_ONCE], members), shared)
        task.advance(min(_AT_ONCE, count - first))
        return found

    with working("prior draws", count, "draws") as task:
        # The first chunk goes alone, and records the model's code for the others.
        chunks = [chunk_from(0), *in_threads(chunk_from, range(_AT_ONCE, count, _AT_ONCE))]
    return tree.map(lambda *parts: np.concatenate(parts), *chunks)


def _status(params: dict[str, Array], model: Model) -> Array:
    dates = [None, *(regime.start - 1 for regime in model.regimes)]
    return first_failure(*(solve_first_order(model, params, date=date).status for date in dates))


def _own_params(model: Estimable, vectors: np.ndarray) -> tuple[dict[str, np.ndarray], Model]:
    dsge, params = dsge_model(model), model.from_vector(vectors)
    return {p.name: params.get(p.name, np.full(len(vectors), p.value)) for p in dsge.free_parameters}, dsge


def _statuses(model: Estimable, vectors: np.ndarray) -> np.ndarray:
    return _for_each(_status, *_own_params(model, vectors))


@dataclasses.dataclass(frozen=True, repr=False)
class DeterminateShare:
    """What `determinate_share` found. `float` of it is the share.

    Attributes:
        share: the part of the prior within the bounds that has a unique stable solution.
        standard_error: the Monte Carlo error of that share.
        within_bounds: the prior's mass within the parameters' bounds.
        outcomes: by the name of each `Status` that occurred, its share of the draws.
    """

    share: float
    standard_error: float
    within_bounds: float
    outcomes: dict[str, float]

    def __float__(self) -> float:
        return self.share

    def __repr__(self) -> str:
        lines = [
            f"{self.within_bounds:.1%} of the prior lies within the bounds. Of that, {self.share:.1%} "
            f"(s.e. {self.standard_error:.1%}) has a unique stable solution."
        ]
        failures = {name: share for name, share in self.outcomes.items() if name != "OK"}
        return "\n".join(lines + [f"  {name}: {share:.1%}" for name, share in failures.items()])


def determinate_share(key: Key, model: Estimable, draws: int = 2000) -> DeterminateShare:
    """How much of the prior gives a unique stable solution in every regime, and why the rest does not.

    Args:
        key: a random key, such as `jax.random.key(0)`, or a seed.
        model: a `Model`, or a DSGE-VAR of one.
        draws: at how many prior draws to solve the model.

    Returns:
        A report to print, with the `share` and its `standard_error`, the prior's mass `within_bounds`, and
        the `outcomes`, the share of each `Status`.
    """
    vectors = np.column_stack(list(sample_prior(key, model, draws).values()))
    codes, counts = np.unique(_statuses(model, vectors), return_counts=True)
    outcomes = {Status(code).name: int(count) / draws for code, count in zip(codes, counts, strict=True)}
    share = outcomes.get("OK", 0.0)
    error = math.sqrt(share * (1 - share) / draws)
    return DeterminateShare(share, error, prior_mass(model.free_parameters), outcomes)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PriorPredictive:
    """What `prior_predictive` simulated.

    Attributes:
        params: for each free parameter, its draws.
        observables: the simulations, (draw, time, series).
        names: the series.
        data: the values (time, series) to set them against, or None.
    """

    params: dict[str, np.ndarray]
    observables: np.ndarray
    names: tuple[str, ...]
    data: np.ndarray | None

    def summary(self) -> pd.DataFrame:
        """Quantiles of each series' mean, sd and autocorrelation, and the share of draws below the data's."""
        rows = {}
        for column, name in enumerate(self.names):
            seen = np.ones(self.observables.shape[1], bool)
            if self.data is not None:
                seen = ~np.isnan(self.data[:, column])
            if seen.sum() < 3:
                continue
            simulated = _statistics(np.where(seen, self.observables[..., column], np.nan))
            actual = {} if self.data is None else _statistics(self.data[:, column])
            for statistic, values in simulated.items():
                row = dict(zip(("5%", "50%", "95%"), np.quantile(values, [0.05, 0.5, 0.95]), strict=True))
                if actual:
                    row.update(data=actual[statistic], share_below=np.mean(values < actual[statistic]))
                rows[name, statistic] = row
        index = pd.MultiIndex.from_tuples(list(rows), names=["observable", "statistic"])
        return pd.DataFrame(list(rows.values()), index)

    def to_xarray(self) -> Any:
        """A Dataset of the simulated `observables` and their `params`."""
        import xarray

        variables = {"observables": (("draw", "time", "observable"), self.observables)}
        variables["params"] = ("draw", "parameter"), np.column_stack(list(self.params.values()))  # type: ignore
        return xarray.Dataset(variables, {"observable": list(self.names), "parameter": list(self.params)})

    def __repr__(self) -> str:
        return self.summary().to_string(float_format="{:.3g}".format)

    def _repr_html_(self) -> str:
        return self.summary().to_html(float_format="{:.3g}".format)


def _statistics(series: np.ndarray) -> dict[str, np.ndarray]:
    mean = np.nanmean(series, axis=-1)
    gaps = series - mean[..., None]
    with np.errstate(invalid="ignore"):
        correlation = np.nansum(gaps[..., 1:] * gaps[..., :-1], axis=-1) / np.nansum(gaps**2, axis=-1)
    return {"mean": mean, "sd": np.nanstd(series, axis=-1, ddof=1), "autocorrelation": correlation}


@dataclasses.dataclass(frozen=True)
class _Simulation:
    periods: int

    def __call__(
        self, member: tuple[Array, dict[str, Array]], shared: tuple[Model, Array, Array]
    ) -> tuple[Array, Array]:
        (number, params), (model, seed, turn) = member, shared
        timeline, key = normal_times(model, self.periods), member_key(seed, number, turn)
        system, phase = system_over(model, model.to_vector(params), timeline, key), timeline.by_period
        system = system.on_series(np.arange(len(model.observables)))
        disturbances, errors = draw_disturbances(key, system, phase)
        series = simulate(system, phase, disturbances) + errors
        return first_failure(
            system.status, status_unless(xp.isfinite(series).all(), Status.NOT_FINITE)
        ), series


def prior_predictive(
    key: Key, model: Estimable, data: DataLike = None, *, draws: int = 500, periods: int | None = None
) -> PriorPredictive:
    """Simulate the observables at draws from the prior, to see what data the prior expects.

    Only draws with a unique stable solution count. The simulations are under the model's last regime.

    Args:
        key: a random key, such as `jax.random.key(0)`, or a seed.
        model: a `Model`, or a DSGE-VAR of one.
        data: data to compare with. The simulations are then as long as they are.
        draws: how many draws from the prior, each with one simulation.
        periods: without data, the length of each simulation; by default 200.

    Returns:
        A report with the simulated `observables` (draw, time, series) and their `params`. Printing it, or its
        `summary()`, compares their means, standard deviations and autocorrelations with the data's.
    """
    require_free_parameters(model)
    dsge, seed = dsge_model(model), seed_of(key)
    if not dsge.observables:
        raise ModelError(f"Model {dsge.name} has no observables to simulate. Give it a measurement.")
    if data is not None and periods is not None:
        raise JaxdsgeError("The simulations are as long as the data. Give data or periods, not both.")
    values = None if data is None else np.asarray(dsge.checked_data(data).values)
    length = len(values) if values is not None else 200 if periods is None else periods
    simulation = _Simulation(whole_number("periods", length, 3, 100_000))
    draws = whole_number("draws", draws, 1, MAX_SIMULATED_VALUES // (length * len(dsge.observables)))

    def attempt(vectors: np.ndarray, turn: int) -> tuple[np.ndarray, ...]:
        members = np.arange(draws), _own_params(model, vectors)[0]
        return *_for_each(simulation, members, (dsge, seed, np.asarray(turn))), vectors

    series, vectors = _redraw(host_generator(seed), model, draws, attempt)
    return PriorPredictive(model.from_vector(vectors), series, dsge.observables, values)
