"""What a .mod file asks for, beyond its model: data, an estimation, simulations, forecasts, experiments.

Entry points read these to choose their defaults. No layer below this one does, so they reach no likelihood.
"""
