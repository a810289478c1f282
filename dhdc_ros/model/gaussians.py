"""Confidence ellipsoids of Gaussians."""

import math

import numpy as np

from dhdc_ros.model.arrays import Floats


def quantile(confidence: float, dimension: int) -> float:
    """The paper's alpha: the chi-square quantile, so that the ellipsoid is x^T S^-1 x <= alpha."""
    if dimension == 2:
        return -2 * math.log1p(-confidence)
    from scipy.special import gammaincinv  # takes longer to load than a small fleet to plan

    return float(2 * gammaincinv(dimension / 2, confidence))


def radius(covariances: Floats, alpha: float) -> Floats:
    """The major semi-axis sqrt(alpha x largest eigenvalue): (...) from covariances (..., D, D)."""
    return np.sqrt(alpha * np.linalg.eigvalsh(covariances)[..., -1].clip(0))


def spread_covariance(position: float, velocity: float, dimension: int) -> Floats:
    """The (2D, 2D) covariance with these standard deviations on every axis."""
    return np.diag([position**2] * dimension + [velocity**2] * dimension).astype(float)


def square_roots(covariances: Floats) -> Floats:
    """The symmetric F with F F = covariance. Unlike a Cholesky factor, it exists where some axis has no noise."""
    values, vectors = np.linalg.eigh(covariances)
    return (vectors * np.sqrt(values.clip(0))[..., None, :]) @ vectors.swapaxes(-1, -2)
