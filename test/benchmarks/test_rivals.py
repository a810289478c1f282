import numpy as np
import pytest
from support.fleets import make_scenario

from benchmarks.centralised import plan_centrally
from benchmarks.unlabelled import share_found
from dhdc_ros import plan, verify
from dhdc_ros.model.hierarchy import Hierarchy
from dhdc_ros.model.obstacles import Ball


def test_the_centralised_problem_finds_as_good_a_plan_as_the_product():
    starts = np.array([[-3, 0.1], [3, 0], [0.2, -3], [-3, 5]])
    scenario = make_scenario(starts, [*-starts[:3], [3, 5]], obstacles=(Ball((0, 5.2), 1.5),))
    central, ours = (verify(found)["effort_per_agent"] for found in (plan_centrally(scenario), plan(scenario)))
    assert central == pytest.approx(ours, rel=0.02)


def test_a_clique_is_found_only_with_exactly_its_agents():
    given = Hierarchy.from_paths(["a/x", "a/y", "b"], np.array([0, 0, 1, 1, 2, 2]))
    order = np.array([5, 0, 2, 4, 1, 3])
    assert share_found(given, Hierarchy.from_paths(["q/r", "q/s", "p"], np.array([2, 0, 1, 2, 0, 1])), order) == 1
    assert share_found(given, Hierarchy.from_paths(["q/r", "q/s", "p"], np.array([2, 0, 1, 2, 1, 1])), order) == 0.5
