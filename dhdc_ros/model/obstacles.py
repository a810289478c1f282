"""What stands in the room."""

import math
from dataclasses import dataclass

import numpy as np

from dhdc_ros.model.arrays import Flags, Floats


@dataclass(frozen=True)
class Ball:
    """A disc or sphere. With two coordinates in a 3D scene it is a pillar of unlimited height."""

    center: tuple[float, ...]
    radius: float


@dataclass(frozen=True)
class Box:
    """An axis-aligned box. With two coordinates in a 3D scene it has unlimited height."""

    low: tuple[float, ...]
    high: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """Square cells of unlimited height. All that lies beyond the map's edge is blocked too.

    `blocked[row, column]` covers the square from (column, row) x resolution, in the frame that
    `origin` (x, y, yaw) places in the world. Row 0 is therefore the bottom of the image.
    """

    blocked: Flags
    resolution: float
    origin: tuple[float, float, float]

    def in_world(self, places: Floats) -> Floats:
        """Positions (n, 2) in the world, of places given as (column, row) in cells."""
        x, y, yaw = self.origin
        cosine, sine = math.cos(yaw), math.sin(yaw)
        return self.resolution * places @ np.array([[cosine, sine], [-sine, cosine]]) + (x, y)

    @property
    def corners(self) -> Floats:
        """(4, 2), in the world: the origin, the far end of the first row, that of the first column, and the last."""
        return self.in_world(np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * self.blocked.shape[::-1])


Obstacle = Ball | Box | OccupancyMap
