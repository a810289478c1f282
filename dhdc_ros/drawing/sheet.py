"""Flat shapes on Matplotlib axes. 3D scenes are seen through a fixed orthographic camera."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.transforms import Affine2D

from dhdc_ros.drawing.colors import FAINT, GRID, INK, MUTED, OBSTACLE, OBSTACLE_EDGE
from dhdc_ros.drawing.room import Prism, Room, map_frame, prism_edges
from dhdc_ros.model.arrays import Floats
from dhdc_ros.model.obstacles import OccupancyMap

_YAW, _PITCH = -0.5, 0.4
_PADDING = 0.05


def camera(dimension: int) -> Floats:
    """(3, 3): the directions right, up and ahead."""
    yaw, pitch = (_YAW, _PITCH) if dimension == 3 else (0.0, math.pi / 2)
    ahead, rise, run = np.array([math.sin(yaw), math.cos(yaw)]), math.sin(pitch), math.cos(pitch)
    return np.array([[ahead[1], -ahead[0], 0], [*(rise * ahead), run], [*(run * ahead), -rise]]).round(15)


def outline_of_box(dimension: int, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The corners (2,) of what a box covers on the sheet."""
    corners = np.array(list(itertools.product(*zip(low, high, strict=True)))) @ camera(dimension)[:2, : len(low)].T
    return corners.min(0), corners.max(0)


class Sheet:
    """Axes that show a given part of the sheet. Points may have two or three coordinates."""

    def __init__(self, axes: Axes, dimension: int, low: Floats, high: Floats, *, ticks: bool) -> None:
        self.axes, self.dimension, self.camera = axes, dimension, camera(dimension)
        pixels = axes.get_window_extent().size
        self.points_per_metre = (pixels / np.maximum(high - low, 1e-3)).min() / (1 + 2 * _PADDING)
        self.center, self.half = (low + high) / 2, pixels / self.points_per_metre / 2
        self.points_per_metre *= 72 / axes.figure.dpi
        (left, bottom), (right, top) = self.center - self.half, self.center + self.half
        axes.set(xlim=(left, right), ylim=(bottom, top), autoscale_on=False, axisbelow=True)
        axes.spines[:].set(color=FAINT, linewidth=0.7)
        if ticks and dimension == 2:
            axes.grid(color=GRID, linewidth=0.6)
            axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
            axes.tick_params(length=0, labelsize=7.5, labelcolor=MUTED)
        else:
            axes.set(xticks=[], yticks=[])
            self._scale_bar()

    def flat(self, points: Floats) -> Floats:
        """(..., 2) on the sheet."""
        return points @ self.camera[:2, : points.shape[-1]].T

    def lines(self, lines: Any, **style: Any) -> None:
        self.axes.add_collection(LineCollection([self.flat(line) for line in lines], **style), autolim=False)

    def marks(self, points: Floats, marker: str, size: float, **style: Any) -> None:
        x, y = self.flat(points).T
        self.axes.scatter(x, y, s=size**2, marker=marker, **style)

    def ellipses(self, means: Floats, shapes: Floats, **style: Any) -> None:
        """The outlines of the ellipsoids x^T S^-1 x <= 1."""
        view = self.camera[:2, : self.dimension]
        squares, directions = np.linalg.eigh(view @ shapes @ view.T)
        heights, widths = 2 * np.sqrt(squares.clip(0)).T
        angles = np.degrees(np.arctan2(directions[:, 1, 1], directions[:, 0, 1]))
        where: dict[str, Any] = {"offsets": self.flat(means), "offset_transform": self.axes.transData}
        self.axes.add_collection(
            EllipseCollection(widths, heights, angles, units="xy", **where, **style), autolim=False
        )

    def room(self, room: Room, origin: Floats, *, floor: bool = True) -> None:
        """What stands still, with the point `origin` (3,) at the origin of the sheet."""
        if self.dimension == 3 and floor:
            self.lines(_floor_lines(room) - origin, colors="#dde2e8", linewidths=0.5, zorder=0.6)
        for grid in room.maps:
            self._map(grid, room.low[2], origin)
        faces = [self.flat(face - origin) for prism in room.prisms for face in self._faces(prism)]
        faces += list(self._discs(self.flat(room.balls[:, :3] - origin), room.balls[:, 3:]))
        style: dict[str, Any] = {"facecolors": OBSTACLE, "edgecolors": OBSTACLE_EDGE, "linewidths": 0.6, "zorder": 0.8}
        self.axes.add_collection(PolyCollection(faces, alpha=1 if self.dimension == 2 else 0.5, **style), autolim=False)
        if room.bounds:
            edges = prism_edges(room.bounds) - origin
            corners = np.abs(self.flat(edges) - self.center)
            if self.dimension == 2 or (corners <= self.half).all():  # part of a cage would only confuse
                self.lines(edges, colors=OBSTACLE_EDGE, linewidths=0.6, linestyles="--", zorder=0.9)

    def _faces(self, prism: Prism) -> list[Floats]:
        lower, upper = (np.c_[prism.outline, np.full(len(prism.outline), z)] for z in (prism.bottom, prism.top))
        sides = np.stack([np.roll(lower, 1, 0), lower, upper, np.roll(upper, 1, 0)], 1)
        facing = (sides[:, 1] - sides[:, 0]) @ self.camera[0] > 0
        return [*sides[facing & (prism.top > prism.bottom)], upper]

    def _discs(self, centers: Floats, radii: Floats) -> Floats:
        """Polygons whose corners crowd towards the view, so that a disc far larger than that still looks round."""
        towards = self.center - centers
        near = np.hypot(*towards.T) - radii[:, 0] < np.hypot(*self.half)
        angles = np.arctan2(towards[near, 1:], towards[near, :1]) + math.pi * np.linspace(-1, 1, 181) ** 3
        return np.asarray(centers[near, None] + radii[near, None] * np.stack([np.cos(angles), np.sin(angles)], -1))

    def _map(self, grid: OccupancyMap, floor: float, origin: Floats) -> None:
        corner, along, across = map_frame(grid)
        corner, along, across = self.flat(np.append(corner, floor) - origin), self.flat(along), self.flat(across)
        transform = Affine2D.from_values(*along, *across, *corner) + self.axes.transData
        shades = ListedColormap([(1, 1, 1, 0), OBSTACLE_EDGE])
        placing: dict[str, Any] = {"origin": "lower", "extent": (0, 1, 0, 1), "transform": transform, "aspect": "auto"}
        self.axes.imshow(grid.blocked, shades, vmin=0, vmax=1, interpolation_stage="rgba", zorder=0.7, **placing)
        self.axes.fill([0, 1, 1, 0], [0, 0, 1, 1], fill=False, color=OBSTACLE_EDGE, linewidth=0.6, transform=transform)

    def _scale_bar(self) -> None:
        metres = round_up(self.half[0] / 6)
        right, height = self.center + self.half * (1, -1) + np.array([-7, 7]) / self.points_per_metre
        self.axes.plot([right - metres, right], [height, height], color=INK, linewidth=1.2, zorder=9)
        label = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
        above = height + 2 / self.points_per_metre
        self.axes.text(right - metres / 2, above, label, ha="center", va="bottom", size=7.5, color=INK, zorder=9)


def _floor_lines(room: Room) -> Floats:
    """(n, 2, 3): a square grid under the room."""
    gap = round_up((room.high - room.low)[:2].max() / 12)
    xs, ys = (gap * np.arange(room.low[i] // gap, -(-room.high[i] // gap) + 1) for i in (0, 1))
    lines = [[(x, ys[0]), (x, ys[-1])] for x in xs] + [[(xs[0], y), (xs[-1], y)] for y in ys]
    return np.concatenate([lines, np.full((len(lines), 2, 1), room.low[2])], -1)


def round_up(length: float) -> float:
    """The least of 1, 2 and 5 times a power of ten that is at least so long."""
    power = 10.0 ** math.floor(math.log10(max(length, 1e-9)))
    return next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= length)
