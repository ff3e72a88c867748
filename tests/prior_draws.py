import numpy as np


def prior_draws(model, count, seed=0):
    """(count, parameter), from the priors cut off at the bounds."""
    rng = np.random.default_rng(seed)
    columns = [
        p.prior.quantile(rng.uniform(*map(p.prior.cdf, p.support), count)) for p in model.free_parameters
    ]
    return np.column_stack(columns)
