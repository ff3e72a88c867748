"""The log likelihood, log prior and log posterior."""

from jaxdsge.arrays import Array
from jaxdsge.model import DataLike, Estimable, Params
from jaxdsge.model.arguments import require_estimable, with_order


def log_prior(model: Estimable, params: Params) -> Array:
    """Sum the log prior densities of the free parameters. One without a prior adds nothing.

    Args:
        model: a `Model`, or any other `Estimable`.
        params: its free parameters. If it also holds paths of random scales, their log density is added.

    Returns:
        A scalar, which is -inf outside the bounds. Bounds do not rescale the density.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> round(float(jd.log_prior(model, model.default_params())), 2)
        -16.89
    """
    return require_estimable(model).posterior_density.log_prior(params)


def log_likelihood(model: Estimable, params: Params, data: DataLike, *, order: int | None = None) -> Array:
    """Compute log p(data | params), by the Kalman filter unless the model chooses another.

    Args:
        model: a `Model`, or any other `Estimable`.
        params: its free parameters. Under Student-t shocks or stochastic volatility it also holds the paths
            of the scales, and the likelihood is conditional on them.
        data: a `Data`, or an array (time, observable) with NaN where missing.
        order: of the solution. By default it is the model's own, which is 1 unless it was set.

    Returns:
        A scalar. Where the model fails it is -inf, with a gradient of zero, and `explain` says why.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> round(float(jd.log_likelihood(model, model.default_params(), data)), 2)
        -4255.85
    """
    return with_order(model, order).log_likelihood(params, data)


def log_posterior(model: Estimable, params: Params, data: DataLike, *, order: int | None = None) -> Array:
    """Compute log p(data | params) + log p(params), the log posterior up to a constant.

    Args:
        model, params, data, order: as for `log_likelihood`.

    Returns:
        A scalar, which is -inf outside the prior's support and where the model fails.

    Example:
        >>> model = jd.models.an_schorfheide()
        >>> data = jd.data.default_data(model)
        >>> round(float(jd.log_posterior(model, model.default_params(), data)), 2)
        -4272.75
    """
    return with_order(model, order).posterior_density.log_posterior(params, data)
