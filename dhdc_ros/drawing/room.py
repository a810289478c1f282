"""A scenario's obstacles and bounds as things that can be drawn."""

import math
from dataclasses import dataclass

import numpy as np

from dhdc_ros.model.arrays import Flags, Floats, spatial
from dhdc_ros.model.obstacles import Ball, Box, OccupancyMap
from dhdc_ros.model.scenario import Scenario

_PILLAR_SIDES = 32
_MOST_CELLS_A_SIDE = 2000
_NEAR = 1.0  # what lies within so many widths of the fleet's motion is kept in view


@dataclass(frozen=True, eq=False)
class Prism:
    outline: Floats  # (corners, 2), anticlockwise
    bottom: float
    top: float


@dataclass(frozen=True, eq=False)
class Room:
    """In three coordinates. What has unlimited height is cut to that of the view."""

    low: Floats  # (3,): the corners of what a first view should show
    high: Floats
    balls: Floats  # (n, 4): centre and radius; discs in 2D
    prisms: list[Prism]
    maps: list[OccupancyMap]
    bounds: Prism | None


def furnish(scenario: Scenario, low: Floats, high: Floats) -> Room:
    """The room round a fleet that moves between the corners `low` and `high` (D,)."""
    low, high = _view(scenario, spatial(low), spatial(high))
    balls, prisms, maps = [], [], []
    for obstacle in scenario.obstacles:
        if isinstance(obstacle, OccupancyMap):
            maps.append(coarsened(obstacle))
        elif isinstance(obstacle, Box):
            prisms.append(_box(obstacle, low[2], high[2]))
        elif len(obstacle.center) == scenario.dimension:
            balls.append([*spatial(np.array(obstacle.center)), obstacle.radius])
        else:
            prisms.append(Prism(obstacle.center + obstacle.radius * circle(_PILLAR_SIDES), low[2], high[2]))
    bounds = _box(scenario.bounds, 0, 0) if scenario.bounds else None
    return Room(low, high, np.reshape(balls, (-1, 4)), prisms, maps, bounds)


def circle(sides: int) -> Floats:
    """(sides, 2): points of the unit circle, anticlockwise."""
    angles = np.arange(sides) * 2 * math.pi / sides
    return np.c_[np.cos(angles), np.sin(angles)]


def prism_edges(prism: Prism) -> Floats:
    """(n, 2, 3): the edges of the bottom, and if it has height, of the top and the sides."""
    bottom, top = (np.c_[prism.outline, np.full(len(prism.outline), z)] for z in (prism.bottom, prism.top))
    pairs = [(bottom, np.roll(bottom, 1, 0)), (top, np.roll(top, 1, 0)), (bottom, top)]
    return np.concatenate([np.stack(pair, 1) for pair in pairs[: 3 if prism.top > prism.bottom else 1]])


def map_frame(grid: OccupancyMap) -> Floats:
    """(3, 2): the world position of the map's corner, and the vectors along its width and its height."""
    corners = grid.corners
    return np.vstack([corners[0], corners[1:3] - corners[0]])


def coarsened(grid: OccupancyMap) -> OccupancyMap:
    """A map of bounded size. A cell is blocked if any that it covers is, so no wall vanishes."""
    factor = math.ceil(max(grid.blocked.shape) / _MOST_CELLS_A_SIDE)
    blocked: Flags = grid.blocked
    for axis in (0, 1) if factor > 1 else ():
        blocked = np.logical_or.reduceat(blocked, np.arange(0, blocked.shape[axis], factor), axis)
    return OccupancyMap(blocked, grid.resolution * factor, grid.origin)


def _box(box: Box, bottom: float, top: float) -> Prism:
    (left, near, *lowest), (right, far, *highest) = box.low, box.high
    outline = np.array([[left, near], [right, near], [right, far], [left, far]], float)
    return Prism(outline, lowest[0] if lowest else bottom, highest[0] if highest else top)


def _view(scenario: Scenario, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The fleet's box, grown to take in the obstacles, map and bounds that are near it."""
    slack = _NEAR * (high - low).max()
    fleet = np.array([low, high])
    for thing in (*scenario.obstacles, *filter(None, [scenario.bounds])):
        if isinstance(thing, OccupancyMap):
            corners = thing.corners
        elif isinstance(thing, Ball):
            corners = np.add.outer([-thing.radius, thing.radius], thing.center)
        else:
            corners = np.array([thing.low, thing.high])
        axes = np.s_[: corners.shape[1]]
        beyond = np.maximum(fleet[0, axes] - corners, corners - fleet[1, axes]).max()
        if beyond <= (slack / 4 if thing is scenario.bounds else slack):
            low[axes], high[axes] = np.minimum(low[axes], corners.min(0)), np.maximum(high[axes], corners.max(0))
    if scenario.dimension == 3 and 0 < low[2] < slack:
        low[2] = 0.0  # the floor
    return low, high
