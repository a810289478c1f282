"""One clique, or the whole fleet, on one pair of axes."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from dhdc_ros.drawing.colors import ALARM, INK, MUTED, rgb
from dhdc_ros.drawing.room import Room
from dhdc_ros.drawing.scene import Scene
from dhdc_ros.drawing.sheet import Sheet, outline_of_box
from dhdc_ros.model.arrays import Floats, Ints, spatial
from dhdc_ros.model.hierarchy import ROOT

_PATH_POINTS = 40_000  # shared among the paths
_MOST_DROP_LINES = 150
_CROWD = 60  # more paths than this are drawn faintly


def view_of(scene: Scene, room: Room, focus: int) -> tuple[Floats, Floats]:
    """The corners (2,) of the part of the sheet that a focus needs."""
    if focus == ROOT:
        return outline_of_box(scene.dimension, room.low, room.high)
    return scene.extent(focus) if scene.dimension == 2 else (-scene.reach[[focus] * 2], scene.reach[[focus] * 2])


class Panel:
    """It moves with its focus, so paths and coordinates are relative to that."""

    def __init__(self, axes: Axes, scene: Scene, room: Room, focus: int, *, ticks: bool) -> None:
        self.scene, self.room, self.focus = scene, room, focus
        self.sheet = sheet = Sheet(axes, scene.dimension, *view_of(scene, room, focus), ticks=ticks)
        self.colors, self.inside = scene.colors(focus), scene.heads(focus) >= 0
        self.traced = scene.traced(focus)
        count = int(np.clip(_PATH_POINTS // max(len(self.traced), 1), 20, np.clip(scene.plan.steps, 100, 1000)))
        self.moments = np.linspace(0, scene.plan.steps, count + 1)
        self.paths = scene.positions(self.traced, self.moments, focus)

        colors, self.crowded = self.colors[self.traced], len(self.traced) > _CROWD
        size, width = (1.6, 0.4) if self.crowded else (3.0, 0.7)
        sheet.lines(self.paths, colors=colors, linewidths=width, alpha=0.14 if self.crowded else 0.25, zorder=2)
        sheet.marks(self.paths[:, 0], "o", size, facecolors="white", edgecolors=colors, linewidths=width, zorder=3)
        sheet.marks(self.paths[:, -1], "x", size, c=colors, linewidths=width, zorder=3)
        if focus == ROOT:
            sheet.room(room, np.zeros(3))
        self._moving: set[Artist] = set()

    def show(self, step: float, pointed: int | None = None, label: str = "") -> None:
        """Draw this moment in place of the last. The clique in row `pointed` is boxed and labelled."""
        scene, sheet = self.scene, self.sheet
        for artist in self._moving:
            artist.remove()
        still = set(sheet.axes.get_children())
        means, shapes = scene.snapshot(step, self.focus)
        if self.focus != ROOT:
            origin = scene.positions(np.array([self.focus]), np.array([float(step)]))[0, 0]
            sheet.room(self.room, spatial(origin), floor=False)
            sheet.ellipses(means[[self.focus]], shapes[[self.focus]], facecolors="none", edgecolors=MUTED, zorder=1)
        passed = np.concatenate([self.paths[:, self.moments < step], means[self.traced, None]], 1)
        width, alpha = (0.45, 0.4) if self.crowded else (0.9, 0.8)
        sheet.lines(passed, colors=self.colors[self.traced], linewidths=width, alpha=alpha, zorder=2)
        self._members(means, shapes)
        if pointed is not None:
            self._point_at(sheet.flat(means[pointed]), scene.reach[pointed], label)
        self._moving = set(sheet.axes.get_children()) - still

    def ring(self, places: Floats) -> None:
        """Mark places (n, D), in the frame of the focus, where a promise is broken."""
        self.sheet.marks(places, "o", 16, facecolors="none", edgecolors=ALARM, linewidths=1.5, zorder=8)

    def _members(self, means: Floats, shapes: Floats) -> None:
        scene, sheet = self.scene, self.sheet
        sizes = scene.reach * sheet.points_per_metre
        direct = scene.parent == self.focus
        # What a speck holds is left out, and so is the inside of a clique that is only partly held.
        held = np.append(np.bincount(scene.parent[scene.parent >= 0], minlength=scene.cliques), 0)
        whole = held >= np.diff(scene.plan.hierarchy.groups[0])[np.append(scene.members[: scene.cliques] + 1, 0)]
        shown = np.flatnonzero(self.inside & (direct | ((sizes[scene.parent] > 3) & whole[scene.parent])))
        if scene.dimension == 3:
            shown = shown[np.argsort(-means[shown] @ sheet.camera[2])]
        cliques, agents = shown[shown < scene.cliques], shown[shown >= scene.cliques]
        self._ellipses(cliques[direct[cliques]], means, shapes, fill=0.09, width=0.9, order=1)
        self._ellipses(cliques[~direct[cliques]], means, shapes, fill=0.16, width=0.45, order=1.5)
        self._ellipses(agents[sizes[agents] > 1], means, shapes, fill=0.35, width=0.55, order=5)
        if len(agents):
            least = 1.8 if direct[agents].any() else 1.1
            size = np.clip(0.6 * sizes[agents].max(), least if len(agents) < 3000 else 1.2, 3.5)
            sheet.marks(means[agents], "o", size, c=self.colors[agents], linewidths=0, zorder=6)
        if scene.dimension == 3 and self.focus == ROOT and 0 < len(agents) <= _MOST_DROP_LINES:
            feet = np.c_[means[agents, :2], np.full(len(agents), self.room.low[2])]
            sheet.lines(np.stack([means[agents], feet], 1), colors=MUTED, linewidths=0.4, alpha=0.25, zorder=1)
            sheet.marks(feet, "o", 2.2, c=rgb(MUTED), linewidths=0, alpha=0.3, zorder=1)

    def _ellipses(self, rows: Ints, means: Floats, shapes: Floats, fill: float, width: float, order: float) -> None:
        colors = self.colors[rows]
        faces = np.c_[colors, np.full(len(rows), fill)]
        self.sheet.ellipses(
            means[rows], shapes[rows], facecolors=faces, edgecolors=colors, linewidths=width, zorder=order
        )

    def _point_at(self, center: Floats, radius: float, label: str) -> None:
        half = radius + 2 / self.sheet.points_per_metre
        corners = center + half * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]])
        self.sheet.axes.plot(*corners.T, color=INK, linewidth=0.8, zorder=7)
        words = self.sheet.axes.text(center[0], center[1] + half, label, ha="center", va="bottom", size=8, zorder=7)
        words.set(color=INK, path_effects=[withStroke(linewidth=2, foreground="white")])
