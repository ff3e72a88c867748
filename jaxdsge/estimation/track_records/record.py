"""Forecasts from past origins, each from the data and the estimate of its own day, and how they did."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from jaxdsge.analysis.floors import FloorChoice, chosen_floor
from jaxdsge.analysis.result import Result, axis
from jaxdsge.analysis.series import Names, Selection, chosen_names
from jaxdsge.checks import check_size, whole_number, with_checked_flags
from jaxdsge.dynamics.kinds import kind_of
from jaxdsge.dynamics.predictive import Predictive
from jaxdsge.dynamics.sample import Sample
from jaxdsge.errors import DataError, JaxdsgeError, JaxdsgeWarning
from jaxdsge.estimation.track_records import origins
from jaxdsge.estimation.track_records.forecaster import Forecaster, shared_limits
from jaxdsge.estimation.track_records.scores import autoregression, diebold_mariano, scored
from jaxdsge.inference import Estimate, Posterior
from jaxdsge.inference.parallel.threads import in_threads
from jaxdsge.inference.posterior.estimates import parameter_rows
from jaxdsge.inference.progress import status_line
from jaxdsge.labelled import WARNING, caveat_of
from jaxdsge.lazy_pandas import pd
from jaxdsge.model import Data, DataLike, Model
from jaxdsge.model.arguments import require_model
from jaxdsge.model.combinations import MODE_AT_EACH_ORIGIN, TRACK_RECORD, require_combinable
from jaxdsge.model.dataset import with_room
from jaxdsge.model.periods import Date
from jaxdsge.system.given import row_among

MAX_ORIGINS, MAX_HORIZON, MAX_DRAWS = 2000, 200, 1000
_AT_ONCE = 16  # origins
Scores = dict[str, dict[str, np.ndarray]]  # at one origin, by forecaster
RIVALS = ("autoregression", "random walk")
BANDS = (0.5, 0.68, 0.9)
LOSSES = {
    "squared error": ("errors", np.square),
    "log score": ("log_scores", np.negative),
    "crps": ("crps", np.abs),
}


@with_checked_flags
def track_record(
    model: Model,
    params: Literal["mode", "posterior"] | Estimate,
    data: DataLike,
    horizon: int = 8,
    *,
    start: Date | None = None,
    end: Date | None = None,
    window: int | None = None,
    vintages: Sequence[DataLike] | None = None,
    against: Mapping[str, Model] | None = None,
    lags: int = 2,
    series: Names = None,
    hindsight: bool = False,
    draws: int = 200,
    key: int = 0,
    floor: FloorChoice = None,
    paths: int | None = None,
    progress: bool | None = None,
    **sampling: Any,
) -> Result:
    """Forecast from each of many past dates, score the forecasts, and test them against rivals.

    The rivals are the models in `against`, an autoregression of each series, and a random walk. A forecast
    knows nothing that is dated after its origin: no later scale, shock or regime, unless that was announced.
    Under a floor or constraints, at higher orders and with random scales, forecasts are simulated.

    Args:
        model: a `Model`. One with Student-t shocks or stochastic volatility has no mode.
        params: "mode" or "posterior" to estimate anew at every origin. Given values, a `Mode` or a
            `Posterior` are used at all origins, so the last two must come from data that end by the first.
        data: the outcomes and, unless there are `vintages`, what was known at each origin.
        horizon: the number of periods ahead, up to 200.
        start, end: the first and the last origin, each the last period of its window. By default they are
            half-way through the data, and the last period but one.
        window: the periods that each estimate uses after the presample; by default all up to the origin.
        vintages: in place of `start` and `end`, the data as they stood at each origin, which is a vintage's
            last period.
        against: other models by name, which are estimated in the same way.
        lags: the number of lags of the autoregression.
        series: the observables to score; by default all that have data.
        hindsight: accept an estimate from later data. The result then says that it is in sample.
        draws: how many of each posterior's draws to use, up to 1,000.
        key: a seed, for the mode searches, the sampler and any simulated paths.
        floor: as in `forecast`; by default the one that the model declares. The other models keep theirs,
            unless it is False.
        paths: how many to simulate for each origin and draw; by default 1,024 among the draws, and at least
            128 for each.
        progress: show a line on standard error; by default, at a terminal and in a notebook.
        **sampling: for "posterior", settings of SMC as in `Sampling`, with `particles` for its `draws`.
            With random scales, they are those of the Markov chains that run at each origin.

    Returns:
        A `Result` in model units. Without `vintages`, its `attrs` say that the data are revised ones.

        - By (origin, horizon, observable, model): `forecasts` and their `sd`; `errors`, the outcome less the
          forecast; `log_scores`; `crps`, the continuous ranked probability score; and `pit`, the forecast's
          probability of a value below the outcome.
        - By (horizon, observable, model): `rmse`, `bias`, `mean_log_score` and `mean_crps`. With a last axis
          of bands, `coverage` is the share of outcomes in the central 50%, 68% and 90%.
        - By (horizon, observable, rival, loss): Diebold and Mariano's `dm_statistic`, which is negative if
          the model did better, and `dm_p_value`.
        - `log_density` (origin, horizon, model) is the joint score, `outcomes` is (origin, horizon,
          observable), and `estimates` (origin, parameter) has the model's modes or posterior means.
        - If a model has a bound or a floor, `at_bound` (origin, horizon, observable) marks the outcomes
          there. Every forecaster's log score is then that of its probability of the bound or beyond, and the
          outcome drops out of the joint score.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> params = model.default_params() | {"gamma_Q": 0.5, "pi_star": 3.9, "rho_g": 0.95, "rho_R": 0.75}
        >>> record = jd.track_record(model, params, data, 2, start="2000Q1", floor=False, progress=False)
        >>> record.to_pandas("rmse")["obs_gdp"].loc[1].round(2).to_dict()
        {'an_schorfheide': 0.73, 'autoregression': 0.65, 'random walk': 0.73}
    """
    require_model(model)
    if not isinstance(against or {}, Mapping):
        raise JaxdsgeError("against takes the other models by name, as in against={'small': small}.")
    models = {model.name: model, **(against or {})}
    if len(models) <= len(against or {}) or models.keys() & set(RIVALS):
        raise JaxdsgeError(f"Each model needs a name of its own, other than {model.name} and the rivals'.")
    if not isinstance(params, str) and against:
        raise JaxdsgeError('Other models need estimates of their own. Pass "mode" or "posterior" as params.')
    if isinstance(params, str) and params not in ("mode", "posterior"):
        raise JaxdsgeError(f'params is "mode", "posterior" or an estimate, not {params!r}.')
    if sampling and params != "posterior":
        raise JaxdsgeError(f'{next(iter(sampling))} is no argument here, unless params is "posterior".')
    if draws != 200 and params != "posterior" and not isinstance(params, Posterior):
        raise JaxdsgeError("draws chooses from a posterior, and there is none. Leave it out.")
    if hindsight and isinstance(params, str):
        raise JaxdsgeError(f'hindsight is for an estimate of your own, not for "{params}". Leave it out.')
    horizon, lags = whole_number("horizon", horizon, 1, MAX_HORIZON), whole_number("lags", lags, 1, 100)
    draws, key = whole_number("draws", draws, 1, MAX_DRAWS), whole_number("key", key, 0, 2**62)
    windows = {name: _windows(each, data, start, end, window, vintages) for name, each in models.items()}
    own, final = windows[model.name], _raw(model.checked_data(data))
    read = Sample.of(model, own[0], as_known=True).series
    names = chosen_names("observable", read if series is None else series, model.observables)
    check_size(draws=1 if params == "mode" else draws, others=draws, periods=horizon, series=len(names))
    dates = [_raw(each).index[-1] for each in own]
    outcomes = np.array(
        [final.reindex([date + h for h in range(1, horizon + 1)])[list(names)] for date in dates]
    )
    how, forecasters = _how_estimated(params, dates[0], hindsight), {}
    for name, each in models.items():
        if params == "mode":
            require_combinable(each, MODE_AT_EACH_ORIGIN)
        is_chosen = each is model or (floor is False and not each.constraints)
        rate = chosen_floor(each, floor if is_chosen else None)
        forecasters[name] = Forecaster(each, rate, names, horizon, paths, key)
    if paths is not None and not any(each.is_simulated for each in forecasters.values()):
        raise JaxdsgeError("These forecasts have a closed form. Leave out paths.")
    estimates = {
        name: _estimates(x, params, windows[name], key, draws, sampling) for name, x in models.items()
    }
    spans = [model.span_of(name) for name in names]
    uniforms = np.random.default_rng(key).random(outcomes.shape)

    def scores_at(given: tuple[int, dict[str, np.ndarray]]) -> Scores:
        row, vectors = given
        predictions = {name: x.after(windows[name][row], vectors[name]) for name, x in forecasters.items()}
        known = _raw(own[row])[list(names)].to_numpy()
        for rival, order in zip(RIVALS, (lags, None), strict=True):
            predictions[rival] = autoregression(known, horizon, order, spans)
        scores = _compared(predictions, outcomes[row], uniforms[row])
        scores[model.name]["estimates"] = vectors[model.name].mean(axis=0)
        return scores

    by_origin, waiting, doubtful = [], [], []
    with status_line("track record", progress) as show:
        for row, date in enumerate(dates):
            vectors = {}
            for name in models:
                show(f"track record: {name}, origin {date}")
                vectors[name], has_converged = next(estimates[name])
                if not has_converged:
                    doubtful.append(f"{name} in {date}")
            # Each estimate starts from the last, but forecasts can share the cores.
            waiting.append((row, vectors))
            if row % _AT_ONCE == 0 or date == dates[-1]:
                by_origin += in_threads(scores_at, waiting)
                waiting = []
    found = {name: [scores[name] for scores in by_origin] for name in by_origin[0]}
    for forecaster in forecasters.values():
        forecaster.require_few_failures()
    attrs = {"horizon": horizon, "estimate": how, "window": window or "growing", "series": ", ".join(names)}
    attrs["data"] = "revised, not as first published" if vintages is None else "vintages"
    attrs |= forecasters[model.name].attrs
    if doubtful:
        attrs[WARNING] = (
            f"The posterior has not converged at {len(doubtful)} origin(s), the first that of {doubtful[0]}. "
            "Use more particles."
        )
        warnings.warn(str(attrs[WARNING]), JaxdsgeWarning, stacklevel=3)
    return _summed_up(model, found, outcomes, dates, names, attrs | caveat_of(params))


def _compared(predictions: dict[str, Predictive], outcomes: np.ndarray, uniforms: np.ndarray) -> Scores:
    """An outcome at any forecaster's bound is so for all, so that all are scored on the same event."""
    limits = shared_limits(np.array([x.limits for x in predictions.values() if x.limits is not None]))
    scores = {name: scored(each, outcomes, limits, uniforms) for name, each in predictions.items()}
    if limits is not None:
        scores[next(iter(scores))]["at_bound"] = 1.0 * ((outcomes <= limits[0]) | (outcomes >= limits[1]))
    return scores


def _how_estimated(params: Any, origin: pd.Period | int, hindsight: bool) -> str:
    """Plain values do not say where they came from."""
    if isinstance(params, str):
        return params
    explained = getattr(params, "explained", None)
    if explained is not None and explained.ends_by(origin):
        return "given"
    if hindsight:
        return "given, in sample"
    if explained is not None:
        raise JaxdsgeError(
            f'The estimate has seen {explained.span}, and the first origin is {origin}. Pass "mode" or '
            '"posterior" to estimate at each origin, start after its sample, or set hindsight=True.'
        )
    return "given"


def _raw(data: Data) -> pd.DataFrame:
    """With any means back in. Undated rows are numbered from the file's first."""
    table = data.to_pandas() + (0.0 if data.means is None else np.asarray(data.means))
    return table if data.start is not None else table.set_axis(table.index + data.first_row - 1)


def _windows(
    model: Model,
    data: DataLike,
    start: Date | None,
    end: Date | None,
    window: int | None,
    vintages: Sequence[DataLike] | None,
) -> list[Data]:
    """What was known at each origin. Means are taken out anew."""
    require_model(model)
    require_combinable(model, TRACK_RECORD)
    whole = model.checked_data(data)
    if vintages is None:
        dates = _raw(whole).index
        first = len(dates) // 2 if start is None else row_among(dates[:-1], start, "start")
        last = len(dates) - 2 if end is None else row_among(dates[:-1], end, "end")
        sources = [(whole, row + 1) for row in range(first, last + 1)]
    else:
        if start is not None or end is not None:
            raise JaxdsgeError("The vintages are the origins. Leave out start and end.")
        sources = [(each := model.checked_data(vintage), len(each)) for vintage in vintages]
        ends = [_raw(each).index[-1] for each, _ in sources]
        if (
            any((each.start is None) != (whole.start is None) for each, _ in sources)
            or sorted(set(ends)) != ends
        ):
            raise DataError(
                "The vintages must be dated like the data, and each must end after the one before."
            )
    if not 0 < len(sources) <= MAX_ORIGINS:
        raise JaxdsgeError(
            f"A track record has 1 to {MAX_ORIGINS:,} origins, not {len(sources)}. Check the dates."
        )
    length = None if window is None else whole_number("window", window, 2, 100_000) + model.presample
    if length and length > sources[0][1]:
        raise DataError(
            f"The first origin has {sources[0][1]} periods, fewer than the window's {length}. Start later."
        )
    windows = []
    for source, stop in sources:
        table = _raw(source).iloc[(skipped := stop - (length or stop)) : stop]
        means = None if source.means is None else table.mean().fillna(0.0).to_numpy()
        first_date = None if source.start is None else table.index[0]
        values = table - (0.0 if means is None else means)
        windows.append(
            Data(values, model.observables, first_date, means=means, first_row=source.first_row + skipped)
        )
    columns = np.any([np.isfinite(each.values).any(axis=0) for each in windows], axis=0)
    # Only the plain Kalman filter can share a compiled program among windows.
    is_plain = kind_of(model).effects_add_up and not model.has_latent_scales
    longest = max(map(len, windows)) if is_plain else 0
    return [with_room(each, max(longest, len(each)), columns) for each in windows]


def _estimates(
    model: Model, params: Any, windows: list[Data], key: int, draws: int, sampling: dict[str, Any]
) -> Iterator[origins.Found]:
    if not isinstance(params, str):
        return iter([(parameter_rows(model, params, draws), True)] * len(windows))
    if params == "mode":
        return origins.modes(model, windows, key)
    settings = {"draws" if name == "particles" else name: value for name, value in sampling.items()}
    return origins.posteriors(model, windows, key, draws, settings)


def _summed_up(
    model: Model,
    found: dict[str, list[dict[str, np.ndarray]]],
    outcomes: np.ndarray,
    dates: list[Any],
    names: tuple[str, ...],
    attrs: dict[str, Any],
) -> Result:
    origin, ahead = axis("origin", dates), axis("horizon", range(1, outcomes.shape[1] + 1))
    series, by_model = Selection.of(model, names).series_axes()[0], axis("model", found)
    each = {
        name: np.stack([[row[name] for row in rows] for rows in found.values()], axis=-1)
        for name in found[RIVALS[0]][0]
    }
    inside = np.where(
        np.isnan(each["pit"][..., None]), np.nan, np.abs(each["pit"][..., None] - 0.5) <= np.array(BANDS) / 2
    )
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a horizon may have no outcome
        means = {
            "rmse": np.sqrt(np.nanmean(each["errors"] ** 2, axis=0)),
            "bias": np.nanmean(each["errors"], axis=0),
            "mean_log_score": np.nanmean(each["log_scores"], axis=0),
            "mean_crps": np.nanmean(each["crps"], axis=0),
        }
        coverage = np.nanmean(inside, axis=0)
    losses = np.stack([loss(each[name]) for name, loss in LOSSES.values()], axis=-1)
    gaps = losses[..., :1, :] - losses[..., 1:, :]
    # Forecasts of a series overlap by as many of its own periods as they look ahead.
    overlaps = np.arange(outcomes.shape[1])[:, None] // [model.span_of(name) for name in names] + 1
    tests = np.array(
        [diebold_mariano(gaps[:, *at], int(overlaps[at[:2]])) for at in np.ndindex(gaps.shape[1:])]
    ).T
    of_tests = ahead, series, axis("rival", list(found)[1:]), axis("loss", LOSSES)
    labelled = {
        **{name: (values, (ahead, series, by_model)) for name, values in means.items()},
        "coverage": (coverage, (ahead, series, by_model, axis("band", BANDS))),
        "dm_statistic": (tests[0].reshape(gaps.shape[1:]), of_tests),
        "dm_p_value": (tests[1].reshape(gaps.shape[1:]), of_tests),
        **{name: (values, (origin, ahead, series, by_model)) for name, values in each.items()},
        "log_density": (each["log_density"], (origin, ahead, by_model)),
        "outcomes": (outcomes, (origin, ahead, series)),
        "estimates": (
            np.array([row["estimates"] for row in found[model.name]]),
            (origin, axis("parameter", model.default_params())),
        ),
    }
    if "at_bound" in found[model.name][0]:
        labelled["at_bound"] = (
            np.array([row["at_bound"] for row in found[model.name]]),
            (origin, ahead, series),
        )
    arrays, axes = ({name: pair[i] for name, pair in labelled.items()} for i in (0, 1))
    attrs = {"kind": "track_record", "model": model.name, "units": "model", **attrs}
    return Result(arrays, np.int32(0), tuple(axes.items()), tuple(attrs.items()))  # type: ignore[arg-type]
