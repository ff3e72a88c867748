"""The generalised and the simulated method of moments."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from jaxdsge.arrays import Array, in_turn, random, step, tree, xp
from jaxdsge.checks import check_size, whole_number
from jaxdsge.dynamics.kinds import dynamics_of
from jaxdsge.dynamics.moments import MomentRequest
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import DataError, JaxdsgeError, ModelError, unknown_name
from jaxdsge.estimation.density import require_free_parameters
from jaxdsge.estimation.matching import long_run
from jaxdsge.estimation.matching.match import Implied, Match, Targets, matched
from jaxdsge.estimation.matching.moment_terms import (
    Moment,
    parsed,
    sample_moments,
    terms,
    terms_seen,
    usual_moments,
)
from jaxdsge.estimation.matching.replicas import Replicas, dated_features
from jaxdsge.estimation.mode import Start, vector_of
from jaxdsge.inference.density.target import seed_of
from jaxdsge.jax_tools import Key, MatrixLike
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import DataLike, Model
from jaxdsge.model.arguments import require_model
from jaxdsge.model.combinations import GMM, require_combinable
from jaxdsge.model.dataset import MAX_PERIODS
from jaxdsge.model.filtering import at_order, require_moments_fit
from jaxdsge.model.lower_bound import for_means_of
from jaxdsge.progress import working
from jaxdsge.requests.file_options import MomentOptions, requests_of
from jaxdsge.requests.simulation import simulation_of
from jaxdsge.system.full_system import full_system
from jaxdsge.system.timeline import in_use, phase_at

# The samples that give the model's covariance of the moments: as many as have this many periods in all.
_PERIODS, _FEWEST, _MOST, _BATCH = 400_000, 400, 1000, 100
_CHUNK_CELLS = 2**20  # numbers in the paths that are simulated together


def match_moments(
    model: Model,
    data: DataLike,
    moments: Sequence[str] | None = None,
    *,
    method: Literal["gmm", "smm"] | None = None,
    order: int | None = None,
    weighting: str | MatrixLike | None = None,
    lags: int | None = None,
    multiple: int | None = None,
    burn_in: int | None = None,
    start: Start = None,
    key: Key | None = None,
) -> Match:
    """Estimate the free parameters by the generalised or the simulated method of moments.

    It minimises g' W g within the parameters' bounds, where g is the model's moments less the data's. Priors
    play no other part. An argument that is left out is as a .mod file's matched_moments and method_of_moments
    have it, or else as below.

    Args:
        model: a `Model`.
        data: a `Data`, or an array (time, observable). The presample is left out.
        moments: what to match: the means of products of observables, such as "y", "y^2" or "y*c(-1)", or
            "var(y)" and "cov(y, c(-1))". By default the means, the variances and covariances, and each
            series' covariance with its own last value. If the data have had their means taken out, the
            model's are taken out too.
        method: "gmm", the default, computes moments of degree 1 and 2 in closed form. "smm" simulates any,
            over the dates of the data.
        order: the order of the solution, which is pruned above 1; by default as for `moments`.
        weighting: W. "optimal", the default, is the inverse of the covariance of the data's moments, and
            "diagonal" that of their variances; or "identity", a matrix, or a DataFrame labelled by target.
        lags: take that covariance from the data alone, by Newey and West with this many lags. It is then too
            small for persistent series. By default it is the larger of the data's, prewhitened, and that of
            samples simulated from the estimated model.
        multiple, burn_in: SMM simulates `multiple` (10) samples like the data. A linear model starts each
            from its stationary distribution, and any other after `burn_in` (500) periods.
        start: where the search starts, as for `find_mode`.
        key: a random key or a seed for SMM's simulation; by default 0.

    Returns:
        A `Match`, with the estimates, their covariance and the J test.

    Example:
        >>> model = jd.Model(
        ...     variables="x",
        ...     shocks={"e": 1.0},
        ...     parameters=[jd.Parameter("rho", 0.5, jd.priors.Beta(0.5, 0.2))],
        ...     equations=lambda p, x, e: {"x": x.x - (p.rho * x.x(-1) + e.e)},
        ...     measurement=lambda p, x, e: {"y": x.x},
        ... )
        >>> data = np.sin(np.arange(200.0))[:, None]
        >>> match = jd.match_moments(model, data, ["y*y(-1)"])
        >>> round(match.params["rho"], 2)
        0.25
    """
    require_model(model)
    require_free_parameters(model)
    given: dict[str, Any] = {"moments": moments, "method": method, "order": order, "weighting": weighting}
    given |= {"lags": lags, "multiple": multiple, "burn_in": burn_in, "key": key}
    own = dataclasses.replace(
        requests_of(model).estimation.moments or MomentOptions(),
        **{k: v for k, v in given.items() if v is not None},
    )
    if own.method not in ("gmm", "smm"):
        raise JaxdsgeError(unknown_name("method", own.method, ("gmm", "smm")))
    if own.method == "gmm" and (multiple is not None or burn_in is not None or key is not None):
        raise JaxdsgeError(
            'multiple, burn_in and key are for a simulation. Leave them out, or use method="smm".'
        )
    model, data = at_order(model, _order(model, own.order)), model.checked_data(data)
    y = np.where(in_use(model, data.start, len(data)), data.values, np.nan)[model.presample :]
    chosen = _chosen(model, own.moments, moments is not None, data.means is not None)
    wanted = _Wanted.of(chosen, ~np.isnan(y))
    skipped = whole_number("burn_in", own.burn_in, 0, MAX_PERIODS // 2)
    replicas = Replicas(
        for_means_of(model, data), wanted.columns, data.start, data.first_row, len(data), skipped
    )
    if own.method == "gmm":
        _require_closed_form(model, chosen)
        implied, excess = Implied(_in_closed_form, (model, wanted)), 1.0
    else:
        times = whole_number("multiple", own.multiple, 1, MAX_PERIODS)
        check_size(samples=times, periods=skipped + len(data), variables=len(model.variables))
        implied = Implied(_simulated, (wanted, replicas, seed_of(own.key), np.arange(times)))
        excess = 1 + 1 / times
    first = vector_of(model, start)
    _require_stationary(model, first, wanted.columns)
    products = terms(y, wanted.seen, wanted.moments)
    values = pd.Series(np.nanmean(products, axis=0), list(chosen.values()))
    for name in values.index[~(np.nanmax(products, axis=0) > np.nanmin(products, axis=0))]:
        raise DataError(f"The target {name} is the same in every period, so it has no variance. Drop it.")
    stated = own.weighting_lags if own.lags is None else whole_number("lags", own.lags, 0, len(y) - 1)
    plain = long_run.newey_west(products, long_run.usual_lags(len(y)) if stated is None else stated)
    targets = Targets(values, excess * plain)
    if own.lags is None:
        cov_at = _covariance(wanted, replicas, products)
        # A mean that the model misses must not drag the central moments along.
        is_central = np.array([moment.is_central for moment in chosen])
        weighed = is_central[:, None] == is_central if stated is None else None
        targets = targets._replace(cov_at=lambda vector: excess * cov_at(vector), weighed=weighed)
    with working("matching moments"):
        return matched(model, own.method.upper(), implied, targets, own.weighting, first)


def _order(model: Model, order: int | None) -> int | None:
    """That of a file's stoch_simul, unless another is asked for or the model can have no other."""
    simulation = simulation_of(model, {})
    if order is not None or simulation is None or simulation.is_linear or model.constraints:
        return order
    return simulation.order


def _chosen(model: Model, texts: Any, are_given: bool, is_demeaned: bool) -> dict[Moment, str]:
    """Each moment with its label. Those that the user did not give are a file's, or else the usual ones."""
    if not are_given and not texts:
        return usual_moments(model, not is_demeaned)
    if (
        isinstance(texts, Mapping)
        or not np.size(texts)
        or not (isinstance(texts, str) or np.ndim(texts) == 1)
    ):
        raise JaxdsgeError(f"moments is a list such as ['y', 'var(y)', 'y*c(-1)'], not {texts!r}.")
    chosen = {}
    for text in [texts] if isinstance(texts, str) else texts:
        moment = parsed(text, model.observables)
        if not is_demeaned or len(moment.factors) > 1:
            chosen[moment._replace(is_central=moment.is_central or is_demeaned)] = text
        elif are_given:  # a file's means are dropped, as by Dynare
            raise DataError(f"The data have had their means taken out, so {text} says nothing. Drop it.")
    if not chosen:
        raise DataError("prefilter takes out the means, and the file matches nothing else. Add products.")
    return chosen


@tree.register_static
@dataclasses.dataclass(frozen=True)
class _Wanted:
    """Moments of data with given gaps. Equal ones share their compiled code."""

    moments: tuple[Moment, ...]
    pattern: bytes
    periods: int

    @classmethod
    def of(cls, chosen: Mapping[Moment, str], seen: np.ndarray) -> "_Wanted":
        for text, count in zip(chosen.values(), terms_seen(seen, list(chosen)).sum(axis=0), strict=True):
            if count < 2:
                raise DataError(
                    f"The target {text} is empty: the data have {'one' if count else 'no'} period with all "
                    "of its factors. Name the moments, and leave this one out or change its lags."
                )
        return cls(tuple(chosen), seen.tobytes(), len(seen))

    @property
    def seen(self) -> np.ndarray:
        return np.frombuffer(self.pattern, bool).reshape(self.periods, -1)

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(sorted({column for moment in self.moments for column, _ in moment.factors}))


def _require_closed_form(model: Model, moments: Mapping[Moment, str]) -> None:
    for text in (text for moment, text in moments.items() if len(moment.factors) > 2):
        raise JaxdsgeError(
            f'GMM has moments of degree 1 and 2 in closed form, which {text} is not. Use method="smm".'
        )
    require_combinable(model, GMM)
    require_moments_fit(model)


def _require_stationary(model: Model, vector: np.ndarray, columns: Sequence[int]) -> None:
    system = full_system(model.without_constraints, xp.asarray(vector), (phase_at(model),))
    drifting = np.asarray(system.integrated()) & (system.status == 0)
    if names := [model.observables[column] for column in columns if drifting[column]]:
        raise ModelError(
            f"A series with a unit root has no moments to match: {', '.join(names)}. Observe its growth, or "
            "name moments without it."
        )


def _in_closed_form(model: Model, wanted: _Wanted, vector: Array) -> Array:
    lags, columns = max(moment.longest_lag for moment in wanted.moments), np.array(wanted.columns)
    dynamics = dynamics_of(Sample.in_phase(model, phase_at(model)), vector)
    found = dynamics.moments(columns, MomentRequest(lags, crossed=True), None)
    means, covs = found.mean, xp.concatenate([found.cov[None], found.lagged])
    # A mean counts as its own second factor, and its product is not used.
    (a, _), (b, lag) = (np.array([moment.factors[end] for moment in wanted.moments]).T for end in (0, -1))
    a, b = np.searchsorted(columns, [a, b])
    is_mean, is_raw = np.array([(len(each.factors) == 1, not each.is_central) for each in wanted.moments]).T
    values = xp.where(is_mean, means[a], covs[lag, a, b] + is_raw * means[a] * means[b])
    return xp.where(found.exists.all() & (found.status == 0), values, xp.nan)


def _simulated(wanted: _Wanted, replicas: Replicas, seed: Array, numbers: Array, vector: Array) -> Array:
    keys = random.split(random.from_words(seed), len(numbers))
    return sample_moments(replicas(vector, keys), wanted.seen, wanted.moments).mean(axis=0)


def _covariance(
    wanted: _Wanted, replicas: Replicas, products: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Of the data's moments, at given parameters.

    The model knows how persistent its series are, which a short sample understates. The data know of fat
    tails, and of whatever else the model lacks. So each is a floor under the other.
    """
    replicas = dataclasses.replace(replicas, model=replicas.model.without_constraints)
    count = int(np.clip(_PERIODS // replicas.periods, _FEWEST, _MOST))
    # What changes with the date would pass for noise in the data's own estimate.
    of_data = None if dated_features(replicas.model) else long_run.prewhitened(products)

    def covariance_at(vector: np.ndarray) -> np.ndarray:
        drawn = np.concatenate(np.asarray(_of_batches(wanted, replicas, vector, np.arange(count // _BATCH))))
        if not np.isfinite(drawn).all():
            raise ModelError(
                "The model cannot be simulated at the estimates, so it gives no standard errors. To have "
                "them from the data alone, give lags."
            )
        of_model = np.atleast_2d(np.cov(drawn, rowvar=False))
        return of_model if of_data is None else long_run.at_least_both(of_model, of_data)

    return covariance_at


@step()
def _of_batches(wanted: _Wanted, replicas: Replicas, vector: np.ndarray, numbers: np.ndarray) -> Array:
    """(batch, sample, moment)."""

    def of_batch(number: Array) -> Array:
        samples = replicas(xp.asarray(vector), random.split(random.key(number), _BATCH))
        return sample_moments(samples, wanted.seen, wanted.moments)

    cells = _BATCH * replicas.periods * len(replicas.model.variables)
    return in_turn(of_batch, numbers, _CHUNK_CELLS // cells)
