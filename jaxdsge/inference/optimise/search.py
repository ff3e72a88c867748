"""Find the peaks of a target from many starts and by probing, or from the points that chains have reached."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from jaxdsge.inference.density.target import Target, draw_prior, host_generator
from jaxdsge.inference.optimise.climbing import Optimiser, SearchResult
from jaxdsge.inference.optimise.coordinates import Coordinates
from jaxdsge.inference.optimise.mode import Mode, Peak
from jaxdsge.inference.optimise.peaks import MAX_PEAKS, NEGLIGIBLE, describe, is_same_peak, peak_of, ranked
from jaxdsge.inference.optimise.probes import Surroundings
from jaxdsge.inference.optimise.ruggedness import late_gains
from jaxdsge.inference.parallel.threads import on_all_hosts, one_blas_thread

_CLEARLY_LOWER = 5.0  # log points below the highest peak
# Budgets count gradients, not seconds, so that a seed gives the same mode on any number of cores.
_ROUND, _PROBE_ROUND = 4, 16  # climbs that run side by side
_PATIENCE_STARTS, _PATIENCE_GRADIENTS = 24, 3500  # since the last gain
_RUGGED_STARTS = 128  # since the last gain, once a clearly higher peak has turned up late
_PROBING_GRADIENTS = 400  # for each parameter; along a cliff or a level ridge, probes find no end of peaks
_MOST_GRADIENTS = 60_000
_GAIN = 0.01  # the least that counts as higher
_CANDIDATES = 8  # prior draws, of which the highest becomes a start
_WIDE = 2.5  # times the prior's spread; a peak that the prior doubts is seldom reached from within it


@dataclasses.dataclass
class _LocalMode:
    end: SearchResult
    starts: int = 1
    surroundings: Surroundings | None = None
    is_probed: bool = False


class _Survey:
    """The ends of the climbs from each start, and the distinct local modes so far, the highest first."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.ends: list[SearchResult] = []
        self.local_modes: list[_LocalMode] = []
        self.gains = self.last_gain = self.probes = self.evaluations = 0

    @property
    def highest(self) -> float:
        return self.local_modes[0].end.log_posterior if self.local_modes else -np.inf

    @property
    def status(self) -> str:
        climbs = f"{len(self.ends)} starts, {self.probes} probes"
        return f"mode: {climbs}, highest {self.highest:.3f}, {len(self.local_modes)} peak(s)"

    def add(self, end: SearchResult, is_probe: bool = False) -> None:
        self.evaluations += end.evaluations
        if is_probe:
            self.probes += 1
        else:
            self.ends.append(end)
        if end.log_posterior > self.highest + _GAIN:
            self.gains, self.last_gain = self.gains + 1, len(self.ends)
        if np.isfinite(end.log_posterior) and not end.given_up:
            self.place(_LocalMode(end, starts=0 if is_probe else 1))

    def place(self, new: _LocalMode) -> None:
        if new.end.log_posterior < self.highest - NEGLIGIBLE:
            return
        for old in sorted(
            self.local_modes, key=lambda old: abs(old.end.log_posterior - new.end.log_posterior)
        ):
            lower, higher = sorted([old.end, new.end], key=lambda end: end.log_posterior)
            if is_same_peak(self.target, higher.vector, lower.vector, lower.log_posterior):
                # A point that is no higher but for rounding leaves the first one in place.
                old.end = new.end if new.end.log_posterior > old.end.log_posterior + 1e-6 else old.end
                old.starts += new.starts
                break
        else:
            self.local_modes.append(new)
        self.local_modes = sorted(self.local_modes, key=lambda local: -round(local.end.log_posterior, 6))[
            :MAX_PEAKS
        ]

    def surroundings(self, local: _LocalMode) -> Surroundings:
        if (
            local.surroundings is None
            or local.end.log_posterior > local.surroundings.peak.log_posterior + 0.5
        ):
            peak = peak_of(self.target, describe(self.target, local.end.vector, rough=True), 0)
            local.surroundings = Surroundings(self.target.ranges, peak)
            self.evaluations += len(peak.vector)
        return local.surroundings

    def informed(self, optimiser: Optimiser) -> Optimiser:
        """BFGS, which stops on nearing a known peak. Across jumps no Hessian tells what is near."""
        known = map(self.surroundings, self.local_modes) if self.target.nature.follows_its_gradient else ()
        return dataclasses.replace(optimiser, method=None, known=tuple(known))

    def unprobed(self) -> _LocalMode | None:
        high = (s for s in self.local_modes if s.end.log_posterior > self.highest - _CLEARLY_LOWER)
        return next((local for local in high if not local.is_probed), None)

    def has_enough_starts(self) -> bool:
        """A posterior that has shown several peaks, or hidden its highest, earns a longer search."""
        if self.target.nature.has_jumps:  # every search then ends at another jump, and none is the last
            return len(self.ends) > _ROUND
        idle = self.ends[self.last_gain :]
        if late_gains([end.log_posterior for end in self.ends]):
            return len(idle) >= _RUGGED_STARTS or self.evaluations >= _MOST_GRADIENTS
        patience = 4 if self.gains > 1 else 1
        return (
            len(idle) >= _PATIENCE_STARTS * min(patience, 2)
            or (
                len(idle) >= _ROUND and sum(end.evaluations for end in idle) >= _PATIENCE_GRADIENTS * patience
            )
            or self.evaluations >= _MOST_GRADIENTS
        )


@one_blas_thread()
def search_mode(
    optimiser: Optimiser,
    start: np.ndarray,
    starts: int | None,
    seed: np.ndarray,
    report: Callable[[str], None] = lambda text: None,
    probing: bool = True,
) -> Mode:
    """The peaks above `starts` starts; by default, above as many as keep gaining, and then above probes."""
    target, survey = optimiser.target, _Survey(optimiser.target)
    own = optimiser.maximise(start)
    survey.add(own)
    if starts is not None:
        further = functools.partial(_from_the_prior, optimiser, start, seed)
        for first in range(1, starts, 64):
            for end in on_all_hosts(further, range(first, min(first + 64, starts))):
                survey.add(end)
    else:
        coordinates = Coordinates.of(target.parameters)
        while not survey.has_enough_starts():
            report(survey.status)
            widened = functools.partial(
                _further, survey.informed(optimiser), coordinates, start, seed, survey
            )
            for end in on_all_hosts(widened, range(len(survey.ends), len(survey.ends) + _ROUND)):
                survey.add(end)
        # A probe is cheap only if an exact gradient leads it straight back.
        if probing and target.nature.follows_its_gradient and not target.nature.is_approximate:
            _probe(optimiser, coordinates, survey, report)
    highest = survey.highest
    # Most searches stopped just short of their tops, where two local modes may yet prove to be one.
    near, survey.local_modes = (
        [s for s in survey.local_modes if s.end.log_posterior > survey.highest - NEGLIGIBLE],
        [],
    )
    near = near[: 1 if target.nature.has_jumps else None]
    tops = on_all_hosts(functools.partial(_finished, optimiser, own, highest), [s.end for s in near])
    spent = sum(top.evaluations for top, local in zip(tops, near, strict=True) if local.end is not own)
    for top, local in zip(tops, near, strict=True):
        survey.place(_LocalMode(max(top, local.end, key=lambda end: end.log_posterior), local.starts))
    modes = [describe(target, local.end.vector, rough=i > 0) for i, local in enumerate(survey.local_modes)]
    peaks = [
        peak_of(target, mode, local.starts) for mode, local in zip(modes, survey.local_modes, strict=True)
    ]
    return dataclasses.replace(
        modes[0] if modes else describe(target, start),
        evaluations=survey.evaluations + spent,
        start_values=tuple(end.log_posterior for end in survey.ends),
        peaks=(*peaks[:1], *ranked(peaks[1:])),
    )


def _probe(
    optimiser: Optimiser, coordinates: Coordinates, survey: _Survey, report: Callable[[str], None]
) -> None:
    """Climb from points round each high peak, the highest first, and round each new one that this finds."""
    limit = survey.evaluations + _PROBING_GRADIENTS * len(optimiser.scale)
    while local := survey.unprobed():
        local.is_probed, around = True, survey.surroundings(local)
        points = around.probes(coordinates)
        for first in range(0, len(points), _PROBE_ROUND):
            if survey.evaluations > limit:
                return
            report(survey.status)
            explorer, to_beat = survey.informed(optimiser), survey.highest - NEGLIGIBLE / 2
            climb = functools.partial(explorer.explore, guess=around.covariance, to_beat=to_beat)
            for end in on_all_hosts(climb, list(points[first : first + _PROBE_ROUND])):
                survey.add(end, is_probe=True)


def _finished(optimiser: Optimiser, own: SearchResult, highest: float, end: SearchResult) -> SearchResult:
    """A clearly lower peak only places some chains, so its exact top on an edge is not worth the wait."""
    if end is own:
        return end
    may_be_the_mode = end.log_posterior > highest - _CLEARLY_LOWER
    return dataclasses.replace(optimiser, follows_edges=may_be_the_mode).maximise(end.vector)


def _further(
    optimiser: Optimiser,
    coordinates: Coordinates,
    start: np.ndarray,
    seed: np.ndarray,
    survey: _Survey,
    number: int,
) -> SearchResult:
    """By turns from the prior or wider, and with all parameters drawn or only some of a local mode's.

    A model's peaks mostly differ in a few parameters, as when persistence moves from a shock to the economy.
    """
    rng, ranges = host_generator(seed, number), optimiser.target.ranges
    is_whole = number % 2 or not survey.local_modes or len(start) < 3
    base = (
        start
        if is_whole
        else survey.local_modes[0 if number % 8 else rng.integers(len(survey.local_modes))].end.vector
    )
    has_prior = np.array([parameter.prior is not None for parameter in optimiser.target.parameters])
    for tried in range(1, 201):
        point = _scattered(optimiser, start, rng)
        if number % 4 >= 2 and tried <= 20:
            wide = ranges.to_values(coordinates.mapped(_WIDE * rng.standard_normal(len(start)))[0])
            point = np.where(has_prior, wide, point)
        redrawn = rng.permutation(len(base)) < max(len(base) * rng.uniform(0.2, 0.5), 1)
        point = point if is_whole else np.where(redrawn, point, base)
        if optimiser.target.compiled.with_gradient(point)[0] > -np.inf:
            end = optimiser.explore(point, to_beat=survey.highest - NEGLIGIBLE / 2)
            return end._replace(evaluations=end.evaluations + tried)
    return SearchResult(base, -np.inf, tried, given_up=True)


def _from_the_prior(optimiser: Optimiser, start: np.ndarray, seed: np.ndarray, number: int) -> SearchResult:
    rng, found = host_generator(seed, number), []
    # Choosing among draws saves climbing. Some starts take the first, since the best all look alike.
    wanted = 1 if number % 4 == 3 else _CANDIDATES
    for tried in range(1, 201):  # noqa: B007
        point = _scattered(optimiser, start, rng)
        if (value := optimiser.target.compiled.with_gradient(point)[0]) > -np.inf:
            found.append((value, point))
        if len(found) == wanted:
            break
    if not found:
        return SearchResult(start, -np.inf, tried, given_up=True)
    end = optimiser.explore(max(found, key=lambda pair: pair[0])[1])
    return end._replace(evaluations=end.evaluations + tried)


def _scattered(optimiser: Optimiser, start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A draw from the prior. A parameter without one is scattered round the start."""
    ranges, parameters = optimiser.target.ranges, optimiser.target.parameters
    real = ranges.to_real(start)
    real = np.where(np.isfinite(ranges.lower) & np.isfinite(ranges.upper), np.clip(real, -2, 2), real)
    point = ranges.to_values(real + optimiser.scale * rng.standard_normal(len(start)))
    if with_prior := [index for index, parameter in enumerate(parameters) if parameter.prior]:
        point[with_prior] = draw_prior(rng, [parameters[index] for index in with_prior], 1)[0]
    return point


def corrected(
    target: Target, mode: Mode, points: Sequence[tuple[np.ndarray, np.ndarray]]
) -> tuple[Mode, int]:
    """`mode`, or another that knows the peaks above these points; and the gradients that finding them took.

    Each point comes with a covariance on the real line like that of the posterior round it.
    """
    optimiser, highest = Optimiser.of(target, mode.vector), mode.log_posterior
    ends = on_all_hosts(lambda point: optimiser.explore(*point, to_beat=highest - NEGLIGIBLE), points)
    spent = sum(end.evaluations for end in ends)
    for end in sorted(ends, key=lambda end: -end.log_posterior):
        if end.given_up or not end.log_posterior > mode.log_posterior - NEGLIGIBLE:
            continue
        known = mode.peaks or (peak_of(target, mode, 0),)
        if _replaced_by(target, known, end) is None:
            continue
        top = optimiser.maximise(end.vector)
        spent += top.evaluations
        if not np.isfinite(top.log_posterior) or (same := _replaced_by(target, known, top)) is None:
            continue
        is_higher = top.log_posterior > mode.log_posterior
        found = describe(target, top.vector, rough=not is_higher)
        peaks = [peak for peak, alike in zip(known, same, strict=True) if not alike] + [
            peak_of(target, found, 0)
        ]
        if is_higher:
            mode = dataclasses.replace(found, evaluations=mode.evaluations, start_values=mode.start_values)
        mode = dataclasses.replace(mode, peaks=ranked(peaks))
    return mode, spent


def _replaced_by(target: Target, known: Sequence[Peak], end: SearchResult) -> list[bool] | None:
    """Which of the peaks are this one, seen from lower down. None if it is no news."""
    same = [
        is_same_peak(target, p.vector, end.vector, min(p.log_posterior, end.log_posterior)) for p in known
    ]
    # On the edge of determinacy every search ends at another point, so a small gain does not count.
    gains = [end.log_posterior - peak.log_posterior for alike, peak in zip(same, known, strict=True) if alike]
    return same if min(gains, default=np.inf) >= 0.5 else None
