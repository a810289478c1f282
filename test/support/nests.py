"""Safe plans with any depth of cliques, for pictures."""

import numpy as np
from support.fleets import make_scenario
from support.plans import straight_plan

CORNERS = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])


def nested_plan(levels, growth=6.0, segments=20, **changes):
    """4^(levels + 1) agents in squares of squares, named a to d. Every square makes a quarter turn."""
    starts, goals, paths = np.zeros((1, 2)), np.zeros((1, 2)), [""]
    for level in range(levels, -1, -1):
        starts = (starts[:, None] + growth**level * CORNERS).reshape(-1, 2)
        goals = (goals[:, None] + growth**level * np.roll(CORNERS, -1, 0)).reshape(-1, 2)
        if level:
            paths = [f"{path}/{name}".lstrip("/") for path in paths for name in "abcd"]
    return straight_plan(make_scenario(starts, goals, np.repeat(paths, 4), **changes), segments, room=0.2)


def marching_plan(side, segments=20, **changes):
    """A flat fleet: a square grid that moves as one."""
    starts = np.indices((side, side), float).reshape(2, -1).T
    return straight_plan(make_scenario(starts, starts + np.array([3, 1]), **changes), segments)


def agents_under(hierarchy, clique):
    inside = np.arange(hierarchy.cliques + 1) == clique  # the last entry is the root's
    for level in hierarchy.levels:
        inside[level] |= inside[hierarchy.clique_parent[level]]
    return np.flatnonzero(inside[hierarchy.parent])
