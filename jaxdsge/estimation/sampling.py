"""Draws from a model's posterior, whole or block by block."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import unquote

import numpy as np

from jaxdsge.arrays import ArrayLike
from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning, ModelError
from jaxdsge.estimation.density import dsge_model, require_free_parameters, target_of
from jaxdsge.estimation.latent_scales.gibbs import RandomScales, check_sampling
from jaxdsge.estimation.latent_scales.student_t import StudentScales
from jaxdsge.estimation.mode import (
    covariance_of,
    find_mode,
    in_model_order,
    mode_at,
    require_same_names,
    vector_of,
)
from jaxdsge.inference import Block, Mode, Posterior, Sampling
from jaxdsge.inference.density.batches import density_at
from jaxdsge.inference.density.target import evaluate, seed_of
from jaxdsge.inference.posterior.evidence import estimates_from_chains
from jaxdsge.inference.posterior.posterior import SCALES
from jaxdsge.inference.progress import progress_bar
from jaxdsge.inference.settings import Checkpoint
from jaxdsge.jax_tools import Key
from jaxdsge.model import DataLike, Estimable, Params
from jaxdsge.model.arguments import with_order
from jaxdsge.model.combinations import HMC, PARTICLE_FILTER, require_combinable
from jaxdsge.model.explained import Explained
from jaxdsge.model.parameters import without_prior
from jaxdsge.samplers.chains import chain_blocks
from jaxdsge.samplers.smc import Earlier, smc_blocks
from jaxdsge.samplers.warmup import corrected_mode

Update = tuple[Posterior, DataLike]  # an earlier posterior, and the data that it was estimated on

MAX_NUMBERS_IN_MEMORY = 2_000_000_000


def sample(
    key: Key,
    model: Estimable,
    data: DataLike,
    *,
    mode: Mode | Params | None = None,
    sampling: Sampling | None = None,
    update: Update | None = None,
    covariance: Posterior | ArrayLike | None = None,
    progress: bool | Callable[[Block], None] | None = None,
    order: int | None = None,
    **settings: Any,
) -> Posterior:
    """Draw from the posterior, and warn if the draws should not be trusted.

    By default four chains of Hamiltonian Monte Carlo run until they have converged. Nothing is saved:
    `estimate` does the same with files.

    Args:
        key: a random key, such as `jax.random.key(0)`, or a seed.
        model: a `Model`, or anything else that is `Estimable`.
        data: a `Data` or an array (time, observable); for another `Estimable`, whatever its likelihood takes.
        mode: a `Mode`, or a dict of parameters, round which the chains start; by default it is found. SMC
            needs none. A model with Student-t shocks or stochastic volatility has none, and finds its own
            start.
        sampling: a `Sampling`, which holds the sampler's settings.
        update: `(posterior, its_data)`, an earlier posterior from which SMC starts.
        covariance: a matrix or a `Posterior`, to shape the chains' proposal in place of the Hessian.
        progress: show a line on standard error; by default, at a terminal and in a notebook. It may also be a
            function to call with each `Block`.
        order: the order of the solution, 1 to 3; by default the model's own.
        **settings: changes to the fields of `Sampling`, such as method="mh", chains=8 or draws=2000.

    Returns:
        A `Posterior`, whose `draws` are (chain, draw) for each parameter. If the chains find a higher mode,
        it holds that one.

    Example:
        A run as short as this one warns that it has not converged.

        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> mode = jd.find_mode(model, data, starts=1)
        >>> posterior = jd.sample(0, model, data, mode=mode, method="mh", draws=100, warmup=100)
        >>> posterior.draws["kappa"].shape
        (4, 100)
    """
    seed_of(key)
    require_free_parameters(model)
    sampling = chosen_sampling(model := with_order(model, order), sampling, settings, update)
    data = model.checked_data(data)
    size = len(names := [parameter.name for parameter in model.free_parameters])
    if not sampling.stop_at_ess and sampling.chains * sampling.max_draws * size > MAX_NUMBERS_IN_MEMORY:
        raise JaxdsgeError(f"These draws exceed {MAX_NUMBERS_IN_MEMORY:,} numbers. Take fewer, or set thin.")
    show_progress = False if callable(progress) else progress
    if is_latent := model.posterior_density.nature.has_latent_scales:
        check_sampling(model, data, sampling, mode is not None, update, covariance)
    if mode is not None and not isinstance(mode, Mode):
        mode = mode_at(model, data, mode)
    if mode is None and sampling.method != "smc" and update is None and not is_latent:
        mode = find_mode(model, data, key=key, progress=show_progress)
    draws_of, densities, stats = [], [], []
    with progress_bar(sampling, names, show_progress) as show:
        for block in sample_blocks(
            key, model, data, sampling, mode=mode, update=update, covariance=covariance
        ):
            (progress if callable(progress) else show)(block)
            draws_of.append(block.draws)
            densities.append(block.log_posterior)
            stats.append(block.stats)
    mode = corrected_mode(block.checkpoint) or mode
    joined = {name: _join([each[name] for each in stats]) for name in block.stats}
    posterior = build_posterior(
        model, sampling, _join(draws_of), _join(densities), joined, block.info, mode=mode, data=data
    )
    for problem in posterior.problems:
        warnings.warn(problem, JaxdsgeWarning, stacklevel=2)
    return posterior


def chosen_sampling(
    model: Estimable, sampling: Sampling | None, settings: Mapping[str, Any], update: Update | None
) -> Sampling:
    """`sampling` with `settings`. An update defaults to SMC with clouds of the earlier size."""
    method = settings.get("method", sampling.method if sampling else None)
    nature = model.posterior_density.nature
    if method is None and update is None and not nature.follows_its_gradient:
        settings = {**settings, "method": "mh"}
    if nature.is_noisy and method in ("hmc", "nuts"):
        require_combinable(None, PARTICLE_FILTER, HMC)
    if update is not None and sampling is None:
        chains, draws = checked_update(update).log_posterior.shape
        settings = {"chains": chains, "draws": draws, **settings, "method": method or "smc"}
    return Sampling.of(sampling, **settings)


def _join(blocks: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate(blocks, axis=1)


def sample_blocks(
    key: Key,
    model: Estimable,
    data: DataLike,
    sampling: Sampling,
    *,
    mode: Mode | None = None,
    checkpoint: Checkpoint | None = None,
    update: Update | None = None,
    covariance: Posterior | ArrayLike | None = None,
) -> Iterator[Block]:
    """Run a sampler block by block, so that you can store the draws and resume the run yourself.

    Args:
        key: a random key, such as `jax.random.key(0)`, or a seed.
        model: a `Model`, or anything else that is `Estimable`.
        data: a `Data` or an array (time, observable); for another `Estimable`, whatever its likelihood takes.
        sampling: a `Sampling`, which holds the sampler's settings.
        mode: the `Mode` round which the chains start. SMC, and a model with random scales, need none.
        checkpoint: the `checkpoint` of a block from a run with the same arguments. The blocks after it
            follow, bit for bit as in an unbroken run.
        update, covariance: as for `sample`.

    Returns:
        An iterator of `Block`s, each computed when it is asked for. `build_posterior` takes them, joined.
    """
    seed = seed_of(key)
    if checkpoint is not None:
        checkpoint = {name: np.asarray(value) for name, value in checkpoint.items()}
        if not np.array_equal(checkpoint["seed"], seed):
            raise JaxdsgeError(
                "The checkpoint comes from another random key. Resume with the run's own seed."
            )
    if model.posterior_density.nature.has_latent_scales:
        model, data = dsge_model(model), model.checked_data(data)
        check_sampling(model, data, sampling, mode is not None, update, covariance)
        scales = (RandomScales if model.stochastic_volatility else StudentScales)(model, data)
        start = vector_of(model.posterior_density.without_scales, None)
        mode = scales.started(seed, start) if checkpoint is None else None
        return chain_blocks(seed, scales.target(), sampling, mode, checkpoint, latent=scales)
    target = target_of(model, data)
    if sampling.method == "smc":
        if covariance is not None:
            raise JaxdsgeError("SMC takes its proposal from its particles. Leave the covariance out.")
        earlier = None if update is None else _earlier(model, sampling, update)
        return smc_blocks(seed, target, sampling, earlier, checkpoint)
    if update is not None:
        raise JaxdsgeError("Only SMC can update an earlier posterior. Set method='smc'.")
    if mode is None:
        raise JaxdsgeError("Markov chains start from a mode. Pass mode=find_mode(model, data).")
    mode = in_model_order(model, mode)
    if checkpoint is None:
        value = evaluate(target, mode.vector)[0]
        if not math.isclose(value, mode.log_posterior, rel_tol=1e-6, abs_tol=1e-4):
            raise ModelError(
                f"The mode has log posterior {mode.log_posterior:.4f}, but this model and data give "
                f"{value:.4f} there, so it belongs to others. Use find_mode(model, data, start=mode)."
            )
    matrix = None if covariance is None else covariance_of(model, covariance)
    return chain_blocks(seed, target, sampling, mode, checkpoint, matrix)


def checked_update(update: object) -> Posterior:
    if not (isinstance(update, tuple) and len(update) == 2 and isinstance(update[0], Posterior)):
        raise JaxdsgeError("update takes the earlier posterior and its data: update=(posterior, old_data).")
    return update[0]


def _earlier(model: Estimable, sampling: Sampling, update: Update) -> Earlier:
    posterior = checked_update(update)
    require_same_names(model, posterior.draws, "earlier posterior")
    before, now = ([(p.name, p.support) for p in each.free_parameters] for each in (posterior.model, model))
    if before != now:
        raise ModelError(
            "The earlier posterior's parameters have other bounds or another order. Start afresh."
        )
    if posterior.log_posterior.shape != (sampling.chains, sampling.max_draws):
        chains, draws = posterior.log_posterior.shape
        raise JaxdsgeError(
            f"An update keeps the earlier cloud's size. Set chains={chains} and draws={draws}."
        )
    target, draws = target_of(posterior.model, update[1]), posterior.to_array()
    value = density_at(target, draws[0, 0])
    if not math.isclose(value, posterior.log_posterior[0, 0], rel_tol=1e-6, abs_tol=1e-4):
        raise JaxdsgeError("The earlier posterior was not estimated on the data given with it. Pass its own.")
    error = next(iter(posterior.marginal_likelihoods.standard_error), math.nan)
    return Earlier(target, draws, posterior.log_marginal_likelihood, error)


def build_posterior(
    model: Estimable,
    sampling: Sampling,
    draws: np.ndarray,
    log_posterior: np.ndarray,
    stats: Mapping[str, np.ndarray],
    info: Mapping[str, float],
    *,
    mode: Mode | None = None,
    data: DataLike = None,
) -> Posterior:
    """Make a `Posterior` of the blocks from `sample_blocks`, joined along their axis of draws.

    Args:
        model: the model that was sampled.
        sampling: the run's `Sampling`.
        draws: the joined draws, (chain, draw, free parameter).
        log_posterior: the log posterior at each, (chain, draw).
        stats: the sampler's statistics by name, joined in the same way.
        info: the last block's `info`.
        mode: the `Mode` to keep with the draws, if there is one.
        data: the run's data. With them, the marginal likelihood of chains is estimated and added to `info`,
            and the posterior can be compared with others.

    Returns:
        A `Posterior`. Unlike `sample`, this gives no warning of its `problems`.
    """
    if not np.size(log_posterior):
        raise JaxdsgeError("The run has no draws yet: it stopped while it was warming up. Resume it.")
    info, density = dict(info), model.posterior_density
    scales = {
        unquote(name.removeprefix(SCALES)): paths for name, paths in stats.items() if name.startswith(SCALES)
    }
    stats = {name: values for name, values in stats.items() if not name.startswith(SCALES)}
    if without_prior(model.parameters) or density.nature.has_latent_scales:
        info = {name: value for name, value in info.items() if not name.startswith("harmonic_mean")}
    elif data is not None and sampling.method != "smc" and "harmonic_mean" not in info:
        target, evaluations = target_of(model, data), info.get("evaluations", 0.0)
        info |= estimates_from_chains(target, draws, log_posterior, evaluations, sampling.method != "mh")
    posterior = Posterior(model, model.from_vector(draws), log_posterior, sampling, mode, stats, info, scales)
    return posterior if data is None else explaining(posterior, density.explained(data, draws[0, 0]))


def explaining(posterior: Posterior, explained: Explained | None) -> Posterior:
    """With the observations behind it, and behind its mode."""
    mode = posterior.mode
    if mode is not None and mode.explained is None:
        mode = dataclasses.replace(mode, explained=explained)
    return dataclasses.replace(posterior, mode=mode, explained=explained)
