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
        self.colors, self.traced = scene.colors(focus), scene.traced(focus)
        # What a speck holds is left out.
        roomy = (scene.parent == focus) | (scene.reach[scene.parent] * sheet.points_per_metre > 3)
        self.shown = np.flatnonzero((scene.heads(focus) >= 0) & roomy)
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
        scene, sheet, shown = self.scene, self.sheet, self.shown
        if scene.dimension == 3:
            shown = shown[np.argsort(-means[shown] @ sheet.camera[2])]
        cliques, agents = shown[shown < scene.cliques], shown[shown >= scene.cliques]
        direct = scene.parent[cliques] == self.focus
        self._ellipses(cliques[direct], means, shapes, fill=0.09, width=0.9, order=1)
        self._ellipses(cliques[~direct], means, shapes, fill=0.16, width=0.45, order=1.5)
        if len(agents):
            self._agents(agents, means, shapes)

    def _agents(self, rows: Ints, means: Floats, shapes: Floats) -> None:
        scene, sheet, colors = self.scene, self.sheet, self.colors[rows]
        size, clearance = scene.reach[rows].max() * sheet.points_per_metre, scene.plan.scenario.agent_clearance
        if scene.dimension == 2 and size + clearance / 2 * sheet.points_per_metre > 2:
            halos = (np.sqrt(np.linalg.eigvalsh(shapes[rows])[:, -1:, None]) + clearance / 2) ** 2 * np.eye(2)
            sheet.ellipses(means[rows], halos, facecolors=colors, linewidths=0, alpha=0.16, zorder=4)
        if size > 1:
            self._ellipses(rows, means, shapes, fill=0.3, width=0.55, order=5)
        if size < 2 and len(rows) <= _CROWD:
            sheet.marks(means[rows], "o", 4, c=colors, edgecolors="white", linewidths=0.4, zorder=6)
        else:
            least = 1.8 if len(rows) < 3000 and (scene.parent[rows] == self.focus).any() else 1.2
            sheet.marks(means[rows], "o", np.clip(0.6 * size, least, 3.5), c=colors, linewidths=0, zorder=6)
        if scene.dimension == 3 and self.focus == ROOT and len(rows) <= _MOST_DROP_LINES:
            feet = np.c_[means[rows, :2], np.full(len(rows), self.room.low[2])]
            sheet.lines(np.stack([means[rows], feet], 1), colors=MUTED, linewidths=0.4, alpha=0.25, zorder=1)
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
