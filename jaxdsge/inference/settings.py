"""What a sampler is asked to do, and the blocks in which it answers."""

import dataclasses
import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from jaxdsge.checks import whole_number
from jaxdsge.errors import JaxdsgeError, unknown_name

METHODS = ("nuts", "hmc", "mh", "smc")
DEFAULT_METHOD = "hmc"
DEFAULT_TARGET_ESS = 400
RHAT_LIMIT = 1.01
MAX_CHAINS = 65_536
MAX_ITERATIONS = 2_000_000_000
MAX_PARTICLES = 10_000_000

Checkpoint = dict[str, np.ndarray]

_PROPOSALS = ("tuned", "fixed")
_DEFAULTS: dict[str, dict[str, Any]] = {
    "nuts": {"draws": 40_000, "warmup": 150, "block_size": 50, "target_acceptance": 0.8},
    "hmc": {"draws": 40_000, "warmup": 150, "block_size": 50, "target_acceptance": 0.8},
    "mh": {"draws": 400_000, "warmup": 5000, "block_size": 1000, "target_acceptance": 0.25},
    "smc": {"draws": 1000, "warmup": 0, "block_size": 1},
}
_ONLY_FOR = {
    **dict.fromkeys(("warmup", "thin", "iterations", "target_ess", "block_size"), ("nuts", "hmc", "mh")),
    **dict.fromkeys(("proposal", "scale"), ("mh",)),
    **dict.fromkeys(("mutation_steps", "tempering"), ("smc",)),
    "max_depth": ("nuts", "hmc"),
}
_WHOLE = {
    "chains": (1, MAX_CHAINS),
    "draws": (1, MAX_ITERATIONS),
    "warmup": (0, MAX_ITERATIONS),
    "iterations": (1, MAX_ITERATIONS),
    "thin": (1, 100_000),
    "block_size": (1, 1_000_000),
    "max_depth": (1, 15),
    "mutation_steps": (1, 10_000),
}
_REAL = {"target_ess": math.inf, "scale": math.inf, "target_acceptance": 1.0, "tempering": 1.0}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sampling:
    """The settings of a sampler. None stands for the method's own default.

    `sample` and `estimate` also take each of these as a keyword. A setting of another method is refused.

    Args:
        method: "hmc" (Hamiltonian Monte Carlo with one trajectory length for all chains), "nuts" (the
            no-U-turn sampler), "mh" (Metropolis-Hastings) or "smc" (sequential Monte Carlo). Left out, it is
            HMC, or NUTS if the warm-up finds that HMC does badly.
        chains: the number of chains, or under SMC of separate clouds of particles.
        draws: the draws that each chain or cloud keeps. Without it, chains run until `target_ess` is met.
        warmup: steps of each chain that tune the sampler and are then discarded. Left out, the warm-up goes
            on until the chains have settled.
        iterations: steps of each chain with the warm-up, in place of `draws`.
        thin: steps for each kept draw.
        target_ess: stop once every parameter has this effective sample size, in the bulk and in the tails,
            and an R-hat under 1.01. `draws` is then the cap.
        block_size: the draws that each chain keeps between checkpoints.
        target_acceptance: the acceptance rate that tuning aims at.
        max_depth: under HMC and NUTS, a trajectory has at most `2**max_depth` gradients.
        proposal: under MH, "tuned", or "fixed" for DSGE.jl's, whose covariance is `scale**2` times the
            inverse Hessian.
        scale: under MH, the random walk's scale: where tuning starts, or by default 0.09 for the fixed
            proposal.
        mutation_steps: under SMC, the Metropolis steps of each particle at each stage, by turns a trajectory
            and a jump.
        tempering: under SMC, the share of the effective particles that each stage keeps.
    """

    method: str | None = None
    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    iterations: int | None = None
    thin: int = 1
    target_ess: float | None = None
    block_size: int | None = None
    target_acceptance: float | None = None
    max_depth: int = 8
    proposal: str = "tuned"
    scale: float | None = None
    mutation_steps: int | None = None
    tempering: float = 0.8

    def __post_init__(self) -> None:
        if (method := self.value("method")) not in METHODS:
            raise JaxdsgeError(unknown_name("method", method, METHODS))
        if self.proposal not in _PROPOSALS:
            raise JaxdsgeError(unknown_name("proposal", self.proposal, _PROPOSALS))
        for field in dataclasses.fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if name in _WHOLE or name in _REAL:
                value = whole_number(name, value, *_WHOLE[name]) if name in _WHOLE else _real(name, value)
                object.__setattr__(self, name, value)
            if value != field.default and method not in (methods := _ONLY_FOR.get(name, METHODS)):
                raise JaxdsgeError(
                    f"{name} is a setting of {', '.join(methods)}, not of {method}. Leave it out or "
                    "change the method."
                )
        self._check_length()

    def _check_length(self) -> None:
        if self.iterations is not None and self.draws is not None:
            raise JaxdsgeError("Give draws (after the warm-up) or iterations (with it), not both.")
        if self.max_draws < 1:
            raise JaxdsgeError(
                f"A warm-up of {self.value('warmup'):,} steps leaves no draw out of {self.iterations:,}. "
                "Raise iterations or shorten the warm-up."
            )
        if self.value("warmup") + self.max_draws * self.thin > MAX_ITERATIONS:
            raise JaxdsgeError(f"A chain takes at most {MAX_ITERATIONS:,} steps. Use more, shorter chains.")
        if self.method == "smc" and not (
            self.max_draws >= 20 and self.chains * self.max_draws <= MAX_PARTICLES
        ):
            raise JaxdsgeError(
                f"SMC takes at least 20 particles a cloud (draws) and at most {MAX_PARTICLES:,} in all."
            )

    @classmethod
    def of(cls, base: "Sampling | None" = None, **changes: Any) -> "Sampling":
        """Make settings from others. A misspelt name gets a suggestion.

        Args:
            base: the settings to start from; by default the defaults.
            **changes: any arguments of `Sampling`.

        Returns:
            A new `Sampling`.
        """
        known = [field.name for field in dataclasses.fields(cls)]
        if unknown := [name for name in changes if name not in known]:
            raise JaxdsgeError(unknown_name("sampling setting", unknown[0], known))
        if base is not None and not isinstance(base, cls):
            raise JaxdsgeError(f"sampling must be a jaxdsge.Sampling, not {type(base).__name__}.")
        return cls(**changes) if base is None else dataclasses.replace(base, **changes)

    def value(self, name: str) -> Any:
        """Look up a setting as the sampler will use it.

        Args:
            name: of an argument of `Sampling`.

        Returns:
            Its value, or the method's default if it is None.
        """
        if (given := getattr(self, name)) is not None:
            return given
        return DEFAULT_METHOD if name == "method" else _DEFAULTS[self.value("method")].get(name)

    @property
    def max_draws(self) -> int:
        """Kept draws a chain, unless the target is met sooner."""
        if self.iterations is None:
            return self.value("draws")
        return (self.iterations - self.value("warmup")) // self.thin

    @property
    def stop_at_ess(self) -> float | None:
        """The effective sample size that ends the run, if any does."""
        open_ended = self.draws is None and self.iterations is None and self.method != "smc"
        return self.target_ess or (DEFAULT_TARGET_ESS if open_ended else None)


def _real(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < _REAL[name]:
        limit = "finite" if math.isinf(_REAL[name]) else "below 1"
        raise JaxdsgeError(f"{name} must be a number above 0 and {limit}, not {value!r}.")
    return float(value)


class Health(NamedTuple):
    """The worst R-hat and the fewest effective draws, in bulk or tail, each with its parameter."""

    rhat: float
    rhat_name: str
    ess: float
    ess_name: str


@dataclasses.dataclass(frozen=True)
class Block:
    """A finished stretch of a run. Warm-up blocks, and all SMC stages but the last, hold no draws.

    Attributes:
        draws: (chain, draw, free parameter).
        log_posterior: (chain, draw).
        stats: as in `Posterior`, each (chain, draw).
        info: totals of the run so far.
        checkpoint: all that `sample_blocks` needs to go on from here.
        phase: "warm-up", "sampling" or "tempering".
        completed, total: how much of this phase is done, and out of how much.
        done: whether this is the run's last block.
        health: the diagnostics of all draws so far, if they were judged after this block.
        notes: what the warm-up has just found or decided, in words.
    """

    draws: np.ndarray
    log_posterior: np.ndarray
    stats: dict[str, np.ndarray]
    info: dict[str, float]
    checkpoint: Checkpoint
    phase: str
    completed: float
    total: float
    done: bool
    health: Health | None = None
    notes: tuple[str, ...] = ()
