"""Scenarios built in memory, without the file readers."""

import numpy as np

from dhdc_ros.model.gaussians import spread_covariance
from dhdc_ros.model.hierarchy import Hierarchy
from dhdc_ros.model.scenario import Scenario


def make_scenario(starts, goals, cliques=None, **changes):
    """A quiet-noise scenario from positions (M, D), with a clique path for each agent if given."""
    starts, goals = np.array(starts, float), np.array(goals, float)
    count, dimension = starts.shape
    hierarchy = None
    if cliques is not None:
        paths, index = np.unique(cliques, return_inverse=True)
        hierarchy = Hierarchy.from_paths(paths.tolist(), index)
    usual = {
        "names": np.array([f"r{i}" for i in range(count)]),
        "starts": np.c_[starts, np.zeros_like(starts)],
        "goals": np.c_[goals, np.zeros_like(goals)],
        "kind": np.zeros(count, np.int64),
        "start_covariances": spread_covariance(0.02, 0.01, dimension)[None],
        "goal_covariances": spread_covariance(0.02, 0.03, dimension)[None],
        "noise": spread_covariance(0.001, 0.01, dimension),
        "step": 0.05,
        "steps": 100,
        "confidence": 0.997,
        "agent_clearance": 0.15,
        "obstacle_clearance": 0.1,
        "control_weights": np.ones(dimension),
        "hierarchy": hierarchy,
    }
    return Scenario(**usual | changes)
