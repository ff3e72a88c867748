"""Models side by side, by marginal likelihood."""

import itertools
import math
from collections.abc import Iterable, Mapping

from jaxdsge.checks import with_checked_flags
from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference import Mode, Posterior
from jaxdsge.inference.optimise.mode import no_marginal_likelihood
from jaxdsge.lazy_pandas import pd
from jaxdsge.lazy_scipy import special
from jaxdsge.model.combinations import MARGINAL_LIKELIHOOD, RANDOM_SCALES, require_combinable
from jaxdsge.model.explained import are_same_numbers


@with_checked_flags
def compare_models(
    results: Mapping[str, Posterior | Mode] | Iterable[Posterior], *, force: bool = False
) -> pd.DataFrame:
    """Rank models by their marginal likelihoods.

    It refuses numbers that do not compare: those of different observations, of a run that has not converged,
    of a diffuse start that the presample does not pin down, and of different filters under a constraint.

    Args:
        results: each model's `Posterior` or `Mode`, in a dict by name or in a list. A `Mode` gives Laplace's
            approximation.
        force: compare even if the observations differ, as when the data hold different regressors.

    Returns:
        A DataFrame with a row for each model, best first. Its columns are `log_marginal_likelihood`, its
        Monte Carlo `standard_error`, the `estimator`, the `log_bayes_factor` against the best model, and the
        model's `probability` from equal prior odds.
    """
    if isinstance(results, str) or not isinstance(results, Iterable) or not (results := _labelled(results)):
        raise JaxdsgeError("Give a dict of posteriors or modes to compare, such as {'base': posterior}.")
    rows = [_estimate(label, result) for label, result in results.items()]
    if not force:
        _require_same_observations(results)
    _require_same_measure(results)
    columns = ["log_marginal_likelihood", "standard_error", "estimator"]
    table = pd.DataFrame(rows, pd.Index(list(results), name="model"), columns)
    values = table.log_marginal_likelihood
    table = table.assign(log_bayes_factor=values - values.max(), probability=special.softmax(values))
    return table.sort_values("log_marginal_likelihood", ascending=False, kind="stable")


def _require_same_observations(results: Mapping[str, Posterior | Mode]) -> None:
    for (one, first), (other, second) in itertools.pairwise(results.items()):
        if first.explained is None or second.explained is None:
            raise JaxdsgeError(
                f"{other if first.explained else one!r} does not record its data, so it may not explain the "
                "same observations. Open the whole run, or give the data to build_posterior. If you know "
                "that they are the same, pass force=True."
            )
        if not are_same_numbers(first.explained.cells, second.explained.cells):
            raise JaxdsgeError(
                f"{one!r} explains {first.explained.span}, but {other!r} explains {second.explained.span}, "
                "and the numbers differ. Marginal likelihoods compare models of the same observations: "
                "estimate them on those, with presamples that end in the same period."
            )


def _require_same_measure(results: Mapping[str, Posterior | Mode]) -> None:
    known = {label: result.explained for label, result in results.items() if result.explained}
    for label, each in known.items():
        if each.has_constant and len(results) > 1:
            raise JaxdsgeError(
                f"{label!r} has a diffuse start, which leaves a constant in its marginal likelihood that "
                "depends on the units of its trends. Estimate all the models with a presample that is long "
                "enough to pin the trends down: as a rule, one period for a random walk and two if its drift "
                "is one too."
            )
    filters = {each.filter: label for label, each in known.items() if each.filter != "unknown"}
    if len(filters) > 1:
        said = (
            f"{label!r} has no constraint" if kind == "none" else f"{label!r} has the {kind} filter"
            for kind, label in filters.items()
        )
        raise JaxdsgeError(
            f"{' and '.join(said)}. Under a constraint each filter has its own way with the periods at the "
            "bound, so these likelihoods do not compare. Give the models the same constraint and filter."
        )


def _labelled(results: Mapping[str, Posterior | Mode] | Iterable[Posterior]) -> dict[str, Posterior | Mode]:
    if isinstance(results, Mapping):
        return dict(results)
    labelled: dict[str, Posterior | Mode] = {}
    for number, result in enumerate(results, 1):
        named = isinstance(result, Posterior)
        label = f"{result.model.name} {result.model.subspec}".strip() if named else f"model {number}"
        labelled[f"{label} ({number})" if label in labelled else label] = result
    return labelled


def _estimate(label: str, result: Posterior | Mode) -> tuple[float, float, str]:
    if not isinstance(result, Posterior | Mode):
        raise JaxdsgeError(f"{label!r} is a {type(result).__name__}. Compare results of sample or find_mode.")
    if result.flat:
        raise JaxdsgeError(f"{label!r} cannot be compared. {no_marginal_likelihood(result.flat)}")
    if isinstance(result, Posterior) and result.scales:
        try:
            require_combinable(None, RANDOM_SCALES, MARGINAL_LIKELIHOOD)
        except JaxdsgeError as error:
            raise JaxdsgeError(f"{label!r} cannot be compared. {error}") from None
    if isinstance(result, Mode):
        if math.isnan(value := result.log_marginal_likelihood):
            raise JaxdsgeError(
                f"{label!r} has no Laplace approximation, which needs a peak inside the bounds. Sample its "
                "posterior and compare that."
            )
        return value, math.nan, "laplace"
    table = result.marginal_likelihoods
    if table.empty:
        raise JaxdsgeError(f"{label!r} has too few draws for a marginal likelihood. Take more.")
    if not result.converged:
        raise JaxdsgeError(
            f"{label!r} cannot be compared. {result.warning} Take more draws, or leave their number to the "
            "sampler."
        )
    return table.estimate.iloc[0], table.standard_error.iloc[0], table.index[0]
