"""A plan as lists of lines and dots with a bounded number of points, as rviz wants it."""

from typing import NamedTuple

import numpy as np

from dhdc_ros.drawing.colors import MUTED, OBSTACLE_EDGE, rgb
from dhdc_ros.drawing.room import circle, furnish, prism_edges
from dhdc_ros.drawing.scene import Scene
from dhdc_ros.drawing.selection import choose_members, evenly
from dhdc_ros.model.arrays import Floats, Ints, spatial
from dhdc_ros.model.hierarchy import ROOT
from dhdc_ros.model.plan import Plan

FEWEST_POINTS = 1000
_AGENT_SIDES, _CLIQUE_SIDES = 16, 32
_MOST_PATH_SIDES, _FEWEST_PATH_SIDES = 200, 10


class Layer(NamedTuple):
    name: str
    lines: bool  # each two points are then a line; otherwise each is a dot
    points: Floats  # (n, 3)
    colors: Floats  # (n, 3)
    width: float  # metres
    opacity: float = 1.0


class Wireframe:
    """Neither `still` nor `moving` gives more than `budget` points.

    The detail goes to the clique `focus`. If `centered`, that clique's mean is the origin, and the room is left out.
    """

    def __init__(self, plan: Plan, budget: int, focus: int = ROOT, centered: bool = False) -> None:
        hierarchy, self.budget = plan.hierarchy, budget
        self._rings = 1 if plan.scenario.dimension == 2 else 3
        dotted = choose_members(hierarchy, budget // 2, clique_cost=0.25, top=focus)
        room = budget - int((dotted >= hierarchy.cliques).sum())
        agent_points = 2 * self._rings * _AGENT_SIDES
        outlined = choose_members(hierarchy, room // agent_points, _CLIQUE_SIDES / _AGENT_SIDES, focus)
        costs = np.where(outlined < hierarchy.cliques, agent_points * _CLIQUE_SIDES // _AGENT_SIDES, agent_points)
        outlined = outlined[np.cumsum(costs[::-1])[::-1] <= room]  # the focus may have more ancestors than fit

        self.scene = scene = Scene(plan, np.union1d(dotted, outlined))
        self.focus = scene.row(focus)
        self.frame = self.focus if centered else ROOT
        self.room = furnish(plan.scenario, *scene.extent(ROOT))
        self._dotted = np.searchsorted(scene.members, dotted[dotted >= hierarchy.cliques])
        self._outlined, self._colors = np.searchsorted(scene.members, outlined), scene.colors(self.focus)
        self._robot_width = max(plan.scenario.agent_clearance, 0.05)

    @property
    def agents(self) -> Ints:
        """The agents that are drawn as robots, in the order that `moving` takes them."""
        return self.scene.members[self._dotted] - self.scene.plan.hierarchy.cliques

    def planned(self, step: float) -> Floats:
        """(n, 3): those agents' means, in the world."""
        return spatial(self.scene.positions(self._dotted, np.array([step], float))[:, 0])

    def moving(self, step: float, robots: Floats, measured_at: Floats) -> list[Layer]:
        """The ellipses of each level at a moment, and robots (n, 3) that were measured at these moments (n,)."""
        scene, rows, layers = self.scene, self._outlined, []
        means, shapes = scene.snapshot(step, self.frame)
        levels = np.where(rows < scene.cliques, scene.level[rows], 0)
        for level in np.unique(levels):
            held, sides = rows[levels == level], _CLIQUE_SIDES if level else _AGENT_SIDES
            width = float(np.median(scene.reach[held])) * (0.02 if level else 0.06)
            lines = _outlines(means[held], shapes[held], sides)
            layers.append(self._layer(f"level_{level}" if level else "agents", held, lines, width))
        if self.frame != ROOT:
            robots = robots - spatial(scene.positions(np.array([self.frame]), measured_at)[0])
        known = np.isfinite(robots).all(1)
        return [*layers, Layer("robots", False, robots[known], self._colors[self._dotted[known]], self._robot_width)]

    def still(self) -> list[Layer]:
        """Paths, starts, goals, obstacles and bounds."""
        layers = self._furniture() if self.frame == ROOT else []
        scene, left = self.scene, self.budget - sum(len(layer.points) for layer in layers)
        rows = evenly(scene.traced(self.focus), left // (2 * _FEWEST_PATH_SIDES + 2))
        sides = min(left // max(len(rows), 1) // 2 - 1, _MOST_PATH_SIDES, scene.plan.steps)
        paths = spatial(scene.positions(rows, np.linspace(0, scene.plan.steps, sides + 1), self.frame))
        size = max(float(np.median(scene.reach[rows])) / 3, self._robot_width / 2) if len(rows) else 1.0
        return [
            self._layer("paths", rows, np.stack([paths[:, :-1], paths[:, 1:]], 2), size / 5)._replace(opacity=0.5),
            Layer("starts", False, paths[:, 0], rgb(MUTED).repeat(len(rows), 0), size),
            Layer("goals", False, paths[:, -1], self._colors[rows], size),
            *layers,
        ]

    def _layer(self, name: str, rows: Ints, lines: Floats, width: float) -> Layer:
        points = lines.reshape(-1, 3)
        return Layer(name, True, points, self._colors[rows].repeat(len(points) // max(len(rows), 1), 0), width)

    def _furniture(self) -> list[Layer]:
        """As many whole obstacles as half of the budget pays for."""
        room, dimension = self.room, self.scene.dimension
        balls = room.balls[: self.budget // (2 * _CLIQUE_SIDES)]
        outlines = list(
            _outlines(balls[:, :dimension], balls[:, 3, None, None] ** 2 * np.eye(dimension), _CLIQUE_SIDES)
        )
        outlines += [prism_edges(prism) for prism in room.prisms[: self.budget // 8]]
        fitting = int((np.cumsum([outline.size // 3 for outline in outlines]) <= self.budget // 2).sum())
        width, layers = float((room.high - room.low).max()) / 400, []
        for name, parts in (("obstacles", outlines[:fitting]), ("bounds", room.bounds and [prism_edges(room.bounds)])):
            if parts:
                points = np.concatenate([part.reshape(-1, 3) for part in parts])
                layers.append(Layer(name, True, points, rgb(OBSTACLE_EDGE).repeat(len(points), 0), width))
        return layers


def _outlines(means: Floats, shapes: Floats, sides: int) -> Floats:
    """(n, rings, sides, 2, 3): lines round each ellipse, or round the three principal sections of each ellipsoid."""
    planes = [[0, 1]] if means.shape[1] == 2 else [[0, 1], [0, 2], [1, 2]]
    unit = np.stack([circle(sides) @ np.eye(means.shape[1])[plane] for plane in planes])
    squares, directions = np.linalg.eigh(shapes)
    axes = directions * np.sqrt(squares.clip(0))[:, None]
    corners = spatial(means[:, None, None] + np.einsum("nij,rsj->nrsi", axes, unit))
    return np.stack([corners, np.roll(corners, -1, 2)], 3)
