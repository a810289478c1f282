"""What stands in the room."""

from dataclasses import dataclass

from dhdc_ros.model.arrays import Flags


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


Obstacle = Ball | Box | OccupancyMap
