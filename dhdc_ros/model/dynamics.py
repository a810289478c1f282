"""The double integrator: the state is position then velocity, the control is acceleration held over a step."""

import numpy as np

from dhdc_ros.model.arrays import Floats


def transition(step: float, dimension: int) -> tuple[Floats, Floats]:
    """A (2D, 2D) and B (2D, D) of x' = A x + B u + w, for a step in seconds."""
    axes = np.eye(dimension)
    return np.kron([[1.0, step], [0.0, 1.0]], axes), np.kron([[step * step / 2], [step]], axes)


def propagate_means(start: Floats, controls: Floats, step: float | Floats) -> Floats:
    """States (..., N+1, 2D) from starts (..., 2D) and controls (..., N, D).

    `step` is the seconds that each control is held: one number, or N of them.
    """
    dimension = controls.shape[-1]
    held = np.reshape(step, (-1, 1))
    states = np.zeros((*controls.shape[:-2], controls.shape[-2] + 1, 2 * dimension))
    positions, velocities = states[..., :dimension], states[..., dimension:]
    np.cumsum(controls * held, axis=-2, out=velocities[..., 1:, :])
    velocities += start[..., None, dimension:]
    np.cumsum((velocities[..., :-1, :] + velocities[..., 1:, :]) * (held / 2), axis=-2, out=positions[..., 1:, :])
    positions += start[..., None, :dimension]
    return states


def propagate_covariances(start: Floats, gains: Floats, noise: Floats, step: float) -> Floats:
    """S' = (A + B G) S (A + B G)^T + W: (..., N+1, 2D, 2D) from starts (..., 2D, 2D) and gains (..., N, D, 2D)."""
    steps, dimension = gains.shape[-3:-1]
    a, b = transition(step, dimension)
    closed = a + b @ gains
    covariances = np.empty((*gains.shape[:-3], steps + 1, 2 * dimension, 2 * dimension))
    covariances[..., 0, :, :] = start
    for k in range(steps):
        loop = closed[..., k, :, :]
        covariances[..., k + 1, :, :] = loop @ covariances[..., k, :, :] @ loop.swapaxes(-1, -2) + noise
    return covariances
