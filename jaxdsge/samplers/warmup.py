"""The warm-up, which tunes the sampler, mends the chains and corrects the mode, until they have settled.

It runs in windows of eight blocks. The first eighth and the last quarter of a window tune only the step. All
that it decides is in the checkpoint. No draw is kept while it runs, also where slow mixing reopens it.
"""

import dataclasses
import math

import numpy as np

from jaxdsge.inference.density.target import Target, host_generator
from jaxdsge.inference.optimise.coordinates import Coordinates
from jaxdsge.inference.optimise.mode import Mode, Peak, mode_arrays, mode_from
from jaxdsge.inference.optimise.peaks import peak_of
from jaxdsge.inference.optimise.regions import Regions, worth_sampling
from jaxdsge.inference.optimise.search import corrected
from jaxdsge.inference.parallel.threads import on_all_hosts
from jaxdsge.inference.posterior import monitor
from jaxdsge.inference.settings import Checkpoint, Health, Sampling
from jaxdsge.samplers import tuning
from jaxdsge.samplers.latent import Latent, holds_chains_in_place
from jaxdsge.samplers.leapfrog import point_at

History = dict[str, np.ndarray]  # each (chain, draw, ...)

_SCATTER = 2.0  # chains start this much wider than the posterior, so that R-hat can fail
_LENGTHS = (1, 1, 2, 3)  # of the windows, in units of the first
_MAX_RESTARTS = 5
_SEARCHING_CHAINS = 4
_EMPTY = -8.0  # log mass against the heaviest peak's, beyond any usual error of Laplace's approximation
_LEAST_SHARE = 0.001  # of the mass, for a region to be kept
_OVERLAPPING = 3.0  # standard deviations of the draws, within which two regions are one
_LEAST_JUMP_RATE = 0.02  # out of each region but the heaviest
_LEAST_EFFICIENCY = 0.07  # effective draws a step, of the worst parameter
BY_REGION = ("centre", "first_factor", "mean", "factor", "moments", "log_step", "spread", "visits")
_BY_CHAIN = ("position", "log_density", "gradient", "region", "latent")
_MODE = "mode_"


def put(state: Checkpoint, **values: object) -> None:
    state.update({name: np.asarray(value) for name, value in values.items()})


def may_go_on(sampling: Sampling) -> bool:
    """Whether the user has left the warm-up's length open."""
    return sampling.warmup is None and sampling.iterations is None


def mixes_slowly(health: Health, steps: int) -> bool:
    """`steps` are those of all chains together."""
    return health.ess < _LEAST_EFFICIENCY * steps


def corrected_mode(state: Checkpoint) -> Mode | None:
    """The mode with what the warm-up has found, if it has found anything. Latent unknowns leave none."""
    return None if "latent" in state else stored_mode(state)


def stored_mode(state: Checkpoint) -> Mode | None:
    arrays = {name.removeprefix(_MODE): value for name, value in state.items() if name.startswith(_MODE)}
    return mode_from(arrays) if arrays else None


@dataclasses.dataclass
class WarmUp:
    """It changes `state` in place, and says in `notes` what a user would want to know."""

    state: Checkpoint
    target: Target
    sampling: Sampling
    mode: Mode | None  # a resumed run with latent unknowns may have none
    latent: Latent | None = None
    notes: list[str] = dataclasses.field(default_factory=list)

    @property
    def _coordinates(self) -> Coordinates:
        return Coordinates(self.state["coordinates"])

    @property
    def _is_held(self) -> bool:
        return holds_chains_in_place(self.latent)

    @property
    def _by_chain(self) -> list[str]:
        return [name for name in _BY_CHAIN if name in self.state]

    def _set(self, **values: object) -> None:
        put(self.state, **values)

    def start(self, covariance: np.ndarray | None = None) -> None:
        """Scatter the chains round the peaks of real mass. `covariance` takes the Hessian's place."""
        state, sampling, size = self.state, self.sampling, len(self.target.parameters)
        peaks = [self._coordinates.seen(peak) for peak in self._peaks(covariance)]
        is_fixed = sampling.proposal == "fixed"
        step = 0.09 if is_fixed else 2.38 / size**0.5 if sampling.method == "mh" else 0.8 / size**0.25
        scatter = 0.01 if is_fixed else _SCATTER if sampling.value("warmup") else 1.0
        # If a window can follow, each region first learns its own shape, from a spare chain if need be.
        chains = max(sampling.chains, len(peaks) if may_go_on(sampling) else 0)
        region, restarts = np.arange(chains) % len(peaks), int(state["restarts"])

        def started(chain: int) -> tuple[object, ...]:
            rng = host_generator(state["seed"], chain, restarts)
            point, evaluations = tuning.starting_point(
                self.target, self._coordinates, peaks[region[chain]], scatter, rng
            )
            return *point, evaluations

        position, log_density, gradient, spent = zip(*on_all_hosts(started, range(chains)), strict=True)
        regions = Regions.of(peaks)
        self._set(position=position, log_density=log_density, gradient=gradient, region=region)
        self._set(mean=regions.centres, factor=regions.factors, spread=np.ones(len(peaks)))
        self._set(log_step=np.full(len(peaks), math.log(sampling.scale or step)), tuned_for=0, windows=0)
        self._set(jumping=len(peaks) > 1 and not may_go_on(sampling))
        self._set(evaluations=state["evaluations"] + np.sum(spent))
        if self.latent is not None:
            self._set(latent=np.tile(self.latent.first_state, (chains, 1)))
            self._store_mode()
        self._open_window()

    def _store_mode(self) -> None:
        assert self.mode is not None
        self._set(**{_MODE + name: value for name, value in mode_arrays(self.mode).items()})

    def _peaks(self, covariance: np.ndarray | None) -> list[Peak]:
        mode, ranges = self.mode, self.target.ranges
        assert mode is not None
        if self.sampling.proposal == "fixed":
            factor = tuning.fixed_proposal(mode) if covariance is None else np.linalg.cholesky(covariance)
            return [Peak(mode.vector, mode.log_posterior, math.nan, 0, mode.vector, factor)]
        own = peak_of(self.target, mode, 0)
        if covariance is not None:
            own = own._replace(
                factor=np.linalg.cholesky(covariance / np.outer(*[ranges.slopes(own.centre)] * 2))
            )
        return [mode.peaks[i] if i else own for i in worth_sampling(mode.peaks)] if mode.peaks else [own]

    def _open_window(self, is_trial: bool = False) -> None:
        """A trial of jumps is short, and adds to what the last window has learnt of the metric."""
        (chains, size), state = self.state["position"].shape, self.state
        length, count = self.sampling.value("warmup") * _LENGTHS[int(state["windows"])], len(state["mean"])
        if is_trial:
            length = self.sampling.value("warmup") // 3
        else:
            self._set(centre=state["mean"], first_factor=state["factor"])
            self._set(moments=[tuning.no_moments(size)] * count)
        self._set(window_start=state["steps"], window_length=length, warming=length > 0, mended=False)
        # By region, over the window's second half: steps, and the sums of their log densities and jumps.
        self._set(visits=np.zeros((count, 3)), troubles=np.zeros(2), **monitor.empty_record(chains, size))

    def after_block(self, history: History) -> None:
        state = self.state
        length, rows = int(state["window_length"]), history["position"].shape[1]
        done = int(state["steps"] - state["window_start"])
        if self.sampling.proposal == "fixed":
            return self._set(warming=done < length)
        self._set(tuned_for=state["tuned_for"] + rows)
        if state["kept"]:
            self._tune(history, np.ones(len(state["position"]), bool), with_metric=False)
            return self._set(warming=done < length)
        if self.latent is not None and not self._is_held:
            history = history | {"log_density": self._comparable_densities(history["position"])}
        has_begun, is_late = done - rows >= length / 8, done > length / 2
        laggards = self._laggards(history) if has_begun else np.zeros(len(state["position"]), bool)
        is_routine = is_late and done - rows <= length / 2 and length >= self.sampling.value("warmup")
        if self._restarts(history, laggards, is_routine):
            return None
        self._tune(history, ~laggards, with_metric=has_begun and done <= 0.8 * length)
        if laggards.any():
            self._move(laggards)
            self._set(mended=state["mended"] | (done > 0.7 * length))
        if is_late:
            self._observe(history)
        if done >= length:
            self._close_window()
        return None

    def _comparable_densities(self, position: np.ndarray) -> np.ndarray:
        """(chain, draw): the target's own, since each chain's is given its latent unknowns."""

        def of_chain(rows: np.ndarray) -> list[float]:
            return [point_at(self.target.compiled, self._coordinates, row).log_density for row in rows]

        self._set(evaluations=self.state["evaluations"] + math.prod(position.shape[:2]))
        return np.array(on_all_hosts(of_chain, list(position)))

    def _laggards(self, history: History) -> np.ndarray:
        """The chains that are stuck, or far below the others of their region."""
        position, region = history["position"], self.state["region"]
        levels, size = history["log_density"].max(axis=1), position.shape[-1]
        if position.shape[1] < (100 if self.sampling.method == "mh" else 10) or self._is_held:
            return np.zeros(len(levels), bool)
        moves = np.mean(np.any(np.diff(position, axis=1) != 0, axis=2), axis=1)
        typical = np.median(history["log_density"], axis=1)
        best = np.array([typical[region == each].max(initial=-np.inf) for each in range(region.max() + 1)])
        found = (moves < np.median(moves) / 4) | (levels < best[region] - 5 - 2 * math.sqrt(size))
        found |= self._strays(position)
        # A region's last chain stays: whether the region counts is decided by its mass.
        return found & np.isin(region, region[~found])

    def _strays(self, position: np.ndarray) -> np.ndarray:
        """The chains that keep to a known peak without mass. Their density need not be low there."""
        if self.mode is None or len(peaks := self.mode.peaks) < 2:
            return np.zeros(len(position), bool)
        nearest = Regions.of([self._coordinates.seen(peak) for peak in peaks]).nearest(position)
        masses = np.array([peak.log_mass for peak in peaks])
        is_empty = (masses < masses.max() + _EMPTY) & ~np.isin(range(len(peaks)), worth_sampling(peaks))
        return np.all(is_empty[nearest], axis=1)

    def _restarts(self, history: History, laggards: np.ndarray, routine: bool) -> bool:
        """Search from a draw above the mode, from laggards before they move, and once from each chain.

        With many parameters, draws lie far below their own peak, so a higher one seldom shows in a draw.
        """
        state, ranges = self.state, self.target.ranges
        if (
            state["restarts"] >= _MAX_RESTARTS
            or state["window_length"] < 40
            or self._is_held
            or not self.target.nature.follows_its_gradient
            or not self.mode
        ):
            return False
        values, heights = self._coordinates.values_and_log_posteriors(
            ranges, history["position"], history["log_density"]
        )
        chain, row = np.unravel_index(np.argmax(heights), heights.shape)
        above = heights[chain, row] > max(self.mode.log_posterior + 0.5, state["highest_tried"])
        chains = np.flatnonzero(laggards | routine)[:_SEARCHING_CHAINS]
        places = [(chain, row)] * bool(above) + [(each, -1) for each in chains]
        if not places:
            return False
        points = []
        for at in places:
            slopes = self._coordinates.mapped(history["position"][at])[1]
            factor = slopes[:, None] * state["factor"][history["region"][at]]
            points.append((values[at], factor @ factor.T))
        mode, spent = corrected(self.target, self.mode, points)
        self._set(evaluations=state["evaluations"] + spent)
        self._set(
            highest_tried=max(state["highest_tried"], heights[chain, row])
            if above
            else state["highest_tried"]
        )
        if mode is self.mode:
            return False
        before, self.mode = self.mode, mode
        self._store_mode()
        if mode.log_posterior > before.log_posterior:
            self.notes.append(
                f"The chains found a higher mode: {mode.log_posterior:.4f}, against "
                f"{before.log_posterior:.4f}."
            )
        elif len(worth_sampling(mode.peaks)) > (len(worth_sampling(before.peaks)) if before.peaks else 1):
            self.notes.append("The chains found another peak of real mass.")
        else:
            return False
        self.notes[-1] += " The warm-up starts again."
        self._set(restarts=state["restarts"] + 1)
        self.start()
        return True

    def _tune(self, history: History, sound: np.ndarray, with_metric: bool) -> None:
        """Pool what the sound chains have learnt, region by region."""
        state = self.state
        new = {name: state[name].copy() for name in BY_REGION}
        rows = np.arange(history["region"].shape[1])
        # A chain can wander from its own region's peak, and its draws would then blur that region's shape.
        nearest = Regions(state["mean"], state["factor"]).nearest(history["position"])
        for region in range(len(state["mean"])):
            here = (nearest == region) & sound[:, None]
            later = (history["region"] == region) & sound[:, None] & (rows >= len(rows) // 3)
            if steps := [
                row[mask].mean() for row, mask in zip(history["log_step"], later, strict=True) if mask.any()
            ]:
                new["log_step"][region] = np.median(steps)
            if with_metric and here.any():
                centre, first = state["centre"][region], state["first_factor"][region]
                new["moments"][region] += tuning.moments_of(
                    centre, first, history["position"][here], history["gradient"][here]
                )
                shift, factor, spread = tuning.refined_metric(
                    new["moments"][region], first, self.sampling.method != "mh", self._is_held
                )
                new["mean"][region], new["factor"][region], new["spread"][region] = (
                    centre + shift,
                    factor,
                    spread,
                )
        state.update(new)

    def _move(self, moving: np.ndarray) -> None:
        """Put these chains where others are: in their own region, if one is."""
        state, staying = self.state, np.flatnonzero(~moving)
        rng, source = host_generator(state["seed"], int(state["steps"]), 0, 1), np.arange(len(moving))
        for chain in np.flatnonzero(moving):
            neighbours = staying[state["region"][staying] == state["region"][chain]]
            source[chain] = rng.choice(neighbours if len(neighbours) else staying)
        self._set(**{name: state[name][source] for name in self._by_chain})
        self._set(moved_chains=state["moved_chains"] + moving.sum())

    def _observe(self, history: History) -> None:
        state, chains = self.state, len(history["position"])
        monitor.record(state, history["position"], int(state["visits"][:, 0].sum()) // chains)
        here = history["region"][..., None] == np.arange(len(state["mean"]))
        columns = np.stack([np.ones_like(history["jumps"]), history["log_density"], history["jumps"]])
        self._set(visits=state["visits"] + np.einsum("cnk,jcn->kj", here, columns))
        self._set(troubles=state["troubles"] + [history["diverging"].sum(), history["impossible"].sum()])

    def _close_window(self) -> None:
        state = self.state
        reason, had_jumped = None, bool(state["jumping"])
        if may_go_on(self.sampling) and state["windows"] + 1 < len(_LENGTHS):
            reason = (self._settle_regions() if len(state["mean"]) > 1 else None) or self._unsettled()
        if reason is None:
            self._set(warming=False, **monitor.empty_record(*state["position"].shape))
            return
        self.notes.append(f"The warm-up goes on: {reason}.")
        self._set(windows=state["windows"] + 1, tuned_for=self.sampling.value("warmup") // 4)
        self._open_window(is_trial=bool(state["jumping"]) and not had_jumped)

    def _settle_regions(self) -> str | None:
        """Drop regions without mass, and all but the heaviest if jumps fail. Return any reason to go on."""
        state, regions = self.state, Regions(self.state["mean"], self.state["factor"])
        steps, log_densities, jumps = state["visits"].T
        has_enough_jumps = jumps.sum() >= _LEAST_JUMP_RATE * (steps.sum() - steps.max())
        # With latent unknowns there is no mode by which to report a peak that is left out. R-hat must tell.
        if state["jumping"] and (has_enough_jumps or self.latent is not None):
            return None
        with np.errstate(invalid="ignore"):
            masses = np.where(steps > 0, log_densities / steps + regions.log_volumes, -np.inf)
        shares, groups = np.exp(masses - np.logaddexp.reduce(masses)), regions.groups(_OVERLAPPING)
        kept = [
            int(i) for i in np.argsort(-shares) if shares[i] > _LEAST_SHARE and np.isin(i, state["region"])
        ]
        kept = [i for n, i in enumerate(kept) if groups[i] not in groups[kept[:n]]] or [
            int(state["region"][0])
        ]
        had_jumped, kept = bool(state["jumping"]), kept[:1] if state["jumping"] else kept
        self._move(~np.isin(state["region"], kept))
        self._set(region=[kept.index(region) for region in state["region"]], jumping=len(kept) > 1)
        self._set(**{name: state[name][kept] for name in BY_REGION})
        self._set(**{name: state[name][-self.sampling.chains :] for name in self._by_chain})
        if had_jumped:
            return "jumps between the peaks are too rare, so the chains stay round the heaviest"
        return (
            f"the chains will jump between {len(kept)} peaks"
            if len(kept) > 1
            else "only one of the peaks needs chains of its own"
        )

    def _unsettled(self) -> str | None:
        """Why another window is needed, if one is. That window gets the remedy."""
        state, sampling = self.state, self.sampling
        steps, draws = max(state["visits"][:, 0].sum(), 1), state["monitor"]
        health = monitor.health_of(draws, self.target.names)
        if sampling.method == "mh":
            return "a chain had to be moved" if state["mended"] else None
        diverging, at_edge = state["troubles"] / steps
        is_slow = mixes_slowly(health, math.prod(draws.shape[:2]))
        if diverging > 0.03 and sampling.target_acceptance is None and state["target_acceptance"] < 0.9:
            self._set(target_acceptance=0.92)
            return f"{diverging:.0%} of trajectories diverged, so the steps are shortened"
        if self.latent is not None:
            # The draws between the steps set the pace, and no tuning of the steps changes that.
            return None if state["windows"] else "the scales need time to settle"
        may_switch = sampling.method is None and not state["nuts"]
        if is_slow and may_switch and (at_edge > 0.3 or state["was_slow"]):
            self._set(nuts=True)
            return f"trajectories of fixed length move {health.ess_name} too slowly, so NUTS takes over"
        self._set(was_slow=is_slow)
        return (
            f"{health.ess_name} has not settled"
            if is_slow
            else "a chain had to be moved"
            if state["mended"]
            else None
        )
