import numpy as np
import pytest

from dhdc_ros.flight.holding import holding_feedback, position_sigmas
from dhdc_ros.model.dynamics import propagate_covariances
from dhdc_ros.model.gaussians import spread_covariance


def test_holding_settles_within_the_narrowest_planned_spread():
    noise = spread_covariance(0.002, 0.05, 2)
    planned = np.array([[spread_covariance(wide, 1, 2), spread_covariance(1, 1, 2)] for wide in (0.02, 0.06)])
    gains, settled = holding_feedback(planned, noise, 0.05)
    long_after = propagate_covariances(planned[:, 1], np.repeat(gains[:, None], 600, axis=1), noise, 0.05)[:, -1]
    assert long_after == pytest.approx(settled)
    assert (position_sigmas(settled) <= [0.02, 0.06]).all()
    assert abs(gains[1, 0, 0]) < abs(gains[0, 0, 0])
