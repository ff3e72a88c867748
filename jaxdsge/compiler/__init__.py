"""What works round XLA: its settings, and small operations joined into single CPU kernels.

Numerical code needs only `dense`'s inverse and whitening, `scalars.with_scalars_fused`,
`division.exact_quotient` and `rounding.with_disturbed_terms`. Each gives what the plain mathematics would;
the other files serve them.

Nothing is imported here, because `settings` must run before JAX is loaded.
"""
