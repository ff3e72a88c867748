"""Why draws should not be trusted: the cause, as far as the draws show it, and its remedy."""

import math
from typing import TYPE_CHECKING

import numpy as np

from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference.density.ranges import Ranges
from jaxdsge.inference.density.target import prior_quantiles
from jaxdsge.inference.optimise.regions import Regions, group_masses
from jaxdsge.inference.optimise.spikes import infinite_priors, spike_warning
from jaxdsge.inference.posterior.diagnostics import measures
from jaxdsge.inference.posterior.mapped import copied
from jaxdsge.inference.settings import DEFAULT_TARGET_ESS, RHAT_LIMIT

if TYPE_CHECKING:
    from jaxdsge.inference.posterior.posterior import Posterior

_MOST_DRAWS = 8000  # that are looked at
_REAL_MASS = 0.05
_LEAST_PART = 0.2  # of a peak's mass by Laplace's approximation, which seldom overstates it further


Pairs = dict[str, tuple[float, float]]


def problems_of(posterior: "Posterior", unconverged: Pairs, evidence: Pairs) -> list[str]:
    """`unconverged` holds R-hats and effective draws, and `evidence` estimates and their errors."""
    found = (
        _not_converged(posterior, unconverged) if unconverged else None,
        misweighed_peaks(posterior),
        _extreme_acceptance(posterior),
        _divergences(posterior),
        _estimators_disagree(evidence),
        _just_the_prior(posterior),
        # A mode says this itself.
        spike_warning(names)
        if not posterior.mode and (names := infinite_priors(posterior.model.free_parameters))
        else None,
    )
    return [problem for problem in found if problem]


def _stride(posterior: "Posterior") -> int:
    return max(1, min(posterior.log_posterior.size // _MOST_DRAWS, posterior.log_posterior.shape[1] // 20))


def _some_draws(posterior: "Posterior") -> np.ndarray:
    """(chain, draw, parameter)."""
    return np.stack(
        [copied(posterior.draws[p.name][:, :: _stride(posterior)]) for p in posterior.model.free_parameters],
        axis=-1,
    )


def _on_real_line(posterior: "Posterior") -> np.ndarray:
    return Ranges.of(posterior.model.free_parameters).to_real(_some_draws(posterior))


def _not_converged(posterior: "Posterior", bad: Pairs) -> str:
    names = ", ".join(list(bad)[:8]) + (f" and {len(bad) - 8} more" if len(bad) > 8 else "")
    rhats, ess = np.transpose(list(bad.values()))
    ess, wanted = np.nan_to_num(ess), posterior.sampling.target_ess or DEFAULT_TARGET_ESS
    early = (
        " It was stopped early, since at this pace it would not." if "stopped_early" in posterior.info else ""
    )
    return (
        f"The run has not converged for {names}: R-hat is up to {np.fmax.reduce(rhats):.3f} (wanted: under "
        f"{RHAT_LIMIT}) and effective draws are down to {ess.min():.0f} (wanted: {wanted:g}).{early} "
        + _cause(posterior, list(bad)[ess.argmin()], float(ess.min()), wanted)
    )


def _cause(posterior: "Posterior", name: str, ess: float, wanted: float) -> str:
    if posterior.method == "smc":
        return "Too many particles are copies of a few. Use more particles or mutation steps."
    (chains, length), draws = posterior.log_posterior.shape, copied(posterior.draws[name])
    steps = posterior.log_posterior.size * posterior.sampling.thin
    efficient = 0.1 if posterior.method != "mh" else 0.05 / len(posterior.draws)
    if ess > efficient * steps or length < 50:
        needed = math.ceil(length * max(1.5 * wanted / max(ess, 1), 2))
        return f"The chains move well but are short: about {needed:,} draws a chain would do."
    longest = [np.diff(np.flatnonzero(np.r_[True, np.diff(row) != 0, True])).max() for row in draws]
    if max(longest) > max(length / 10, 30) and posterior.method != "mh":
        chain = int(np.argmax(longest))
        return (
            f"Chain {chain + 1} stood still for {max(longest):,} draws, in a corner far narrower than the "
            f"rest of the posterior ({_unusual(posterior, np.arange(chains)[:, None] == chain)}). Raise "
            "target_acceptance, or keep the prior out of that corner."
        )
    real = _on_real_line(posterior)[..., [p.name for p in posterior.model.free_parameters].index(name)]
    if chains > 1 and np.ptp(real.mean(axis=1)) > 2.5 * np.median(real.std(axis=1)):
        means = draws.mean(axis=1)
        remedy = "more draws" if posterior.scales else 'method="smc", which weighs separate regions'
        return (
            f"The chains lie in different regions: {name} averages {means.min():.3g} in one and "
            f"{means.max():.3g} in another. Use {remedy}, or a prior that rules one out."
        )
    if (at_edge := np.sum(posterior.stats.get("impossible", 0)) / steps) > 0.3:
        return (
            f"The posterior presses against the edge of the region where the model solves: {at_edge:.0%} of "
            "proposals cross it. Declare that edge as a bound, or estimate the distance from it as a "
            "parameter."
        )
    if (
        np.mean(posterior.stats.get("evaluations", 0))
        > 2**posterior.sampling.max_depth * posterior.sampling.thin / 2
    ):
        return f"Trajectories end before they have moved {name} far. Raise max_depth, or tighten its prior."
    if posterior.method == "mh":
        return (
            f'A random walk moves {name} slowly: {ess / steps:.2g} effective draws a step. Use method="hmc".'
        )
    partner, correlation = _partner(posterior, name)
    if abs(correlation) > 0.7:
        return (
            f"{name} and {partner} lie along a ridge (correlation {correlation:.2f}), so the data hardly "
            "tell them apart. Tighten the prior of one, or fix it; check_identification shows such groups."
        )
    bulk = measures(draws[:, :: _stride(posterior), None])[1][0]
    shape = (
        "a long tail, which the chains seldom visit"
        if bulk > 2 * ess
        else "a shape that changes from place to place"
    )
    remedy = "more draws" if posterior.scales else 'method="smc"'  # SMC takes no random scales
    return f"The posterior of {name} has {shape}. Tighten its prior, or use {remedy}."


def _partner(posterior: "Posterior", name: str) -> tuple[str, float]:
    names = [parameter.name for parameter in posterior.model.free_parameters]
    with np.errstate(invalid="ignore", divide="ignore"):
        row = np.atleast_2d(np.corrcoef(_on_real_line(posterior).reshape(-1, len(names)).T))[
            names.index(name)
        ]
    row = np.nan_to_num(row) * (np.array(names) != name)
    return names[int(np.argmax(np.abs(row)))], float(row[np.argmax(np.abs(row))])


def _unusual(posterior: "Posterior", chosen: np.ndarray) -> str:
    """The parameter in which the chosen draws differ most from all."""
    chosen, gaps = np.broadcast_to(chosen, posterior.log_posterior.shape), {}
    for name, mapped in posterior.draws.items():
        draws = copied(mapped)
        typical = np.median(draws[chosen])
        gaps[name] = abs(np.mean(draws < typical) + np.mean(draws == typical) / 2 - 0.5), typical
    name = max(gaps, key=lambda name: gaps[name][0])
    return f"{name} near {gaps[name][1]:.3g}"


def peak_shares(posterior: "Posterior") -> dict[int, float]:
    """The share of the draws that lies round each separate peak, by its number; empty if there is but one."""
    if posterior.mode is None or len(peaks := posterior.mode.peaks) < 2:
        return {}
    regions = Regions.of(peaks)
    if len(np.unique(groups := regions.groups())) < 2:
        return {}
    nearest = groups[regions.nearest(_on_real_line(posterior))]
    return {int(group): float(np.mean(nearest == group)) for group in np.unique(groups)}


def misweighed_peaks(posterior: "Posterior") -> str | None:
    """Chains that agree with each other can all have missed the same peak, which R-hat cannot show."""
    mode, shares = posterior.mode, peak_shares(posterior)
    if mode is None or not shares or posterior.method == "smc":
        return None
    masses = group_masses(mode.peaks)
    missed = [i for i, mass in masses.items() if mass > _REAL_MASS and shares[i] < _LEAST_PART * mass]
    if not missed:
        return None
    main = max(shares, key=lambda group: shares[group] - masses[group])
    others = "; ".join(
        f"peak {i + 1} ({masses[i]:.0%}, but {shares[i]:.1%} of the draws: {mode.contrast(i, main)})"
        for i in missed
    )
    return (
        f"The run has not converged. The table describes peak {main + 1}, at height "
        f"{mode.peaks[main].log_posterior:.3f}, and leaves out much of the mass that Laplace's approximation "
        f'gives to {others}. Use method="smc" to weigh the peaks.'
    )


def _extreme_acceptance(posterior: "Posterior") -> str | None:
    walks = posterior.method in ("mh", "smc") and not posterior.info.get("with_gradient")
    low, high = (0.05, 0.7) if walks else (0.4, 0.995)
    if not (posterior.acceptance < low or posterior.acceptance > high):
        return None
    if posterior.method == "smc":
        remedy = "Use more particles, from which the steps are tuned."
    elif posterior.sampling.proposal == "fixed":
        remedy = "Change scale, or let the proposal be tuned."
    else:
        remedy = "Let a longer warm-up tune them."
    size = "long" if posterior.acceptance < low else "short"
    return f"The acceptance rate is {posterior.acceptance:.1%}, so the steps are too {size}. {remedy}"


def _divergences(posterior: "Posterior") -> str | None:
    if not posterior.divergences:
        return None
    where = (
        f", mostly from {_unusual(posterior, posterior.stats['diverging'] > 0)}"
        if posterior.divergences >= 5
        else ""
    )
    return (
        f"{posterior.divergences:,} of {posterior.log_posterior.size * posterior.sampling.thin:,} "
        f"trajectories diverged{where}. If that is more than a few, the tails may be missed: raise "
        "target_acceptance."
    )


def _estimators_disagree(evidence: Pairs) -> str | None:
    rows = list(evidence.items())
    for name, (estimate, error) in rows[1:]:
        trusted, (first, first_error) = rows[0]
        # Laplace's has no error to go by, and is out by a few points for any skewed posterior.
        allowed = 5.0 if name == "laplace" else 1 + 3 * np.nan_to_num(np.hypot(error, first_error))
        if abs(estimate - first) > allowed:
            one, other = (each.replace("_", " ") for each in (trusted, name))
            cause = (
                "The particles lagged behind the stages: raise mutation_steps or tempering."
                if name == "smc"
                else "The posterior is far from one normal, which the second assumes. Before comparing "
                "models, confirm the first with another seed or sampler."
            )
            return (
                f"The estimates of the log marginal likelihood disagree: {first:.2f} ({one}) and "
                f"{estimate:.2f} ({other}). {cause}"
            )
    return None


def _just_the_prior(posterior: "Posterior") -> str | None:
    levels, stride = np.arange(1, 10) / 10, _stride(posterior)
    if posterior.flat or posterior.log_posterior[:, ::stride].size < 400:
        return None
    for parameter in posterior.model.free_parameters:
        draws = copied(posterior.draws[parameter.name][:, ::stride])
        try:
            deciles = prior_quantiles(parameter, levels)
        except JaxdsgeError:  # a saved run may not hold the density
            return None
        if np.max(np.abs(np.mean(draws[..., None] < deciles, axis=(0, 1)) - levels)) > 0.08:
            return None
    return (
        "The posterior of every parameter is its prior, so the data have taught nothing. Check that the "
        "series are in the model's units, that measurement errors do not swamp them, and that the "
        "parameters move them."
    )
