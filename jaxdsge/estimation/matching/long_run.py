"""The covariance of sample means of dependent terms. In the terms (time, moment), NaN drops out."""

import numpy as np

_ROWS_PER_MOMENT = 10  # that a VAR of the terms needs
_LARGEST_ROOT = 0.97


def usual_lags(periods: int) -> int:
    return int(0.75 * periods ** (1 / 3))


def newey_west(terms: np.ndarray, lags: int) -> np.ndarray:
    return _bartlett(_shares(terms), lags)


def prewhitened(terms: np.ndarray) -> np.ndarray:
    """Newey and West's of a VAR's residuals, with its persistence put back (Andrews and Monahan 1992)."""
    shares, lags = _shares(terms), usual_lags(len(terms))
    if len(terms) < _ROWS_PER_MOMENT * terms.shape[1]:
        return _bartlett(shares, lags)
    sizes = np.linalg.norm(shares, axis=0)
    shares = shares / sizes
    slopes = np.linalg.lstsq(shares[:-1], shares[1:])[0]
    slopes *= _LARGEST_ROOT / max(np.abs(np.linalg.eigvals(slopes)).max(), _LARGEST_ROOT)
    colour = np.linalg.inv(np.eye(len(slopes)) - slopes) * sizes
    return colour.T @ _bartlett(shares[1:] - shares[:-1] @ slopes, lags) @ colour


def at_least_both(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The larger of two covariances along each of the axes that they share. Units do not matter to it."""
    sds = np.sqrt(np.diag(first + second))
    units = np.outer(sds, sds)
    values, axes = np.linalg.eigh((first + second) / units)
    kept = values > len(values) * np.finfo(float).eps * values[-1]
    root, whiten = axes[:, kept] * np.sqrt(values[kept]), axes[:, kept] / np.sqrt(values[kept])
    shares, axes = np.linalg.eigh(whiten.T @ (first / units) @ whiten)
    return units * (root @ axes * np.maximum(shares, 1 - shares) @ (root @ axes).T)


def _shares(terms: np.ndarray) -> np.ndarray:
    seen = ~np.isnan(terms)
    return np.where(seen, terms - np.nanmean(terms, axis=0), 0.0) / seen.sum(axis=0)


def _bartlett(shares: np.ndarray, lags: int) -> np.ndarray:
    half = sum((1 - lag / (lags + 1)) * shares[lag:].T @ shares[:-lag] for lag in range(1, lags + 1))
    return shares.T @ shares + half + np.transpose(half)
