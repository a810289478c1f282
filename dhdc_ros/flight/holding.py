"""The feedback for slowing, resting and holding, when the plan's own gains do not apply.

Those are tuned to one duration: they may let errors grow early on, which a long pause would not survive.
"""

import numpy as np

from dhdc_ros.model.arrays import Floats
from dhdc_ros.model.dynamics import transition

_DAMPING = 0.8
_STIFFEST = 0.35  # radians per step; a stiffer loop would not bear a late or lost command
_GENTLEST = 1.0  # radians per second


def position_sigmas(covariances: Floats) -> Floats:
    """The standard deviation along the widest axis: (...) from state covariances (..., 2D, 2D)."""
    dimension = covariances.shape[-1] // 2
    return np.sqrt(np.linalg.eigvalsh(covariances[..., :dimension, :dimension])[..., -1].clip(0))


def holding_feedback(planned: Floats, noise: Floats, step: float) -> tuple[Floats, Floats]:
    """The gentlest PD law whose lasting position spread is within the plan's narrowest, or else the stiffest.

    From planned covariances (K, N+1, 2D, 2D): gains (K, D, 2D), and the covariances (K, 2D, 2D) they settle at.
    """
    size = len(noise)
    stiffest = _STIFFEST / step
    frequencies = np.geomspace(min(_GENTLEST, stiffest), stiffest, 16)
    gains = np.array([np.kron([[-w * w, -2 * _DAMPING * w]], np.eye(size // 2)) for w in frequencies])
    a, b = transition(step, size // 2)
    lyapunov = [np.eye(size * size) - np.kron(loop, loop) for loop in a + b @ gains]
    settled = np.array([np.linalg.solve(matrix, noise.ravel()) for matrix in lyapunov]).reshape(-1, size, size)
    enough = position_sigmas(settled) <= position_sigmas(planned).min(axis=1)[:, None]
    enough[:, -1] = True
    chosen = enough.argmax(axis=1)
    return gains[chosen], settled[chosen]
