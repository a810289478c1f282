"""One agent's control law."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dhdc_ros.model.arrays import Floats
from dhdc_ros.model.dynamics import propagate_means, transition


@dataclass(frozen=True, eq=False)
class Policy:
    """u_k = feedforward_k + gains_k (x_k - means_k), in the world frame.

    This is the paper's affine disturbance-feedback law in its recursive form, which needs O(N) storage.
    """

    start: Floats  # (2D,): the mean state at step 0
    feedforward: Floats  # (N, D)
    gains: Floats  # (N, D, 2D)
    step: float

    @property
    def steps(self) -> int:
        return len(self.feedforward)

    @cached_property
    def means(self) -> Floats:
        """(N+1, 2D): the planned states."""
        return propagate_means(self.start, self.feedforward, self.step)

    def control(self, step_index: int, state: Floats) -> Floats:
        """The acceleration (D,) to hold from step `step_index`, given the measured state (2D,)."""
        return self.feedforward[step_index] + self.gains[step_index] @ (state - self.means[step_index])

    def disturbance_feedback(self) -> tuple[Floats, Floats, Floats]:
        """The paper's u-bar (N D,), L (N D, 2D) and K (N D, N 2D), of u = u-bar + L (x_0 - mu_0) + K w.

        With F the closed loop's transition matrix, L_k = G_k F(k, 0) and K_(k-1, j) = G_k F(k, j + 1).
        """
        steps, dimension, size = self.gains.shape
        a, b = transition(self.step, dimension)
        response = np.eye(size, (steps + 1) * size)  # of x_k - mu_k to (x_0 - mu_0, w_0, ..., w_(N-1))
        rows = []
        for k, gain in enumerate(self.gains):
            rows.append(gain @ response)
            response = (a + b @ gain) @ response
            response[:, (k + 1) * size : (k + 2) * size] = np.eye(size)
        stacked = np.vstack(rows)
        return self.feedforward.ravel(), stacked[:, :size], stacked[:, size:]
