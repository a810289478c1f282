"""Snapshots and animations of a plan: over time, or where agents are too small to see, down the levels."""

import io
import math
from pathlib import PurePath
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

from dhdc_ros.drawing.colors import ALARM, INK, MUTED
from dhdc_ros.drawing.panel import Panel, view_of
from dhdc_ros.drawing.room import furnish
from dhdc_ros.drawing.scene import Scene
from dhdc_ros.drawing.selection import choose_members, evenly
from dhdc_ros.model.hierarchy import ROOT
from dhdc_ros.model.plan import Plan
from dhdc_ros.safety.certificate import Certificate

_MOST_NUMBERS = 4_000_000  # of the members' stored controls
_MOST_MEMBERS = 20_000
_MOST_ZOOMS = 9
_SNAPSHOTS = (0.0, 0.35, 0.65, 1.0)  # shares of the duration
_ZOOM_MOMENT = 0.4
_FRAMES, _FRAME_MILLISECONDS, _END_MILLISECONDS = 50, 80, 900
_COLORS = 62  # of a GIF, besides white
_WIDTH, _HEADER, _CAPTION, _GAP, _TICKS = 9.0, 0.42, 0.26, 0.12, 0.34  # inches


def snapshots(plan: Plan, certificate: Certificate, follow: int = ROOT) -> bytes:
    """A PNG file about the clique `follow`."""
    drawing = _Drawing(plan, certificate, follow, len(_SNAPSHOTS), dpi=220)
    if drawing.zooms:
        drawing.show(round(_ZOOM_MOMENT * plan.steps))
    else:
        drawing.show_sequence([round(share * plan.steps) for share in _SNAPSHOTS])
    return png_bytes(drawing.figure)


def animation(plan: Plan, certificate: Certificate, follow: int = ROOT) -> bytes:
    """A GIF file about the clique `follow`. It lasts about six seconds, whatever the plan does."""
    drawing, frames = _Drawing(plan, certificate, follow, 1, dpi=100), []
    canvas = FigureCanvasAgg(drawing.figure)
    for step in np.linspace(0, plan.steps, _FRAMES):
        drawing.show(step)
        canvas.draw()
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    return _gif_bytes(frames)


def png_bytes(figure: Figure, *, grow: bool = False) -> bytes:
    """With `grow`, the picture takes in what lies beyond the figure's edge."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=figure.dpi, bbox_inches="tight" if grow else None)
    return file.getvalue()


def lay_out(count: int, columns: int, aspect: float, dpi: int, *, ticks: bool) -> tuple[Figure, list[Axes]]:
    """Axes of one height-to-width ratio, under a header. The first takes any columns that are left over."""
    rows, margin = math.ceil(count / columns), _TICKS if ticks else 0.0
    width = min((_WIDTH - _GAP) / columns - _GAP - margin, 6.5 / aspect)
    across, down = width + _GAP + margin, aspect * width + _CAPTION + 0.6 * margin + 0.04
    size = np.array([columns * across + _GAP, _HEADER + rows * down + _GAP])
    figure, spare, made = Figure(figsize=tuple(size), dpi=dpi, facecolor="white"), rows * columns - count, []
    for index in range(count):
        row, column = divmod(index + spare if index else 0, columns)
        corner = (_GAP + margin + column * across, size[1] - _HEADER - row * down - _CAPTION - aspect * width)
        extent = (width + (0 if index else spare * across), aspect * width)
        made.append(figure.add_axes((*(corner / size), *(extent / size))))
    return figure, made


def caption(axes: Axes, words: str) -> None:
    axes.set_title(printable(words, 70), loc="left", size=8.5, color=INK, pad=4, y=1, parse_math=False)


def headline(figure: Figure, words: str, *, right: bool = False, alarm: bool = False) -> Text:
    width, height = figure.get_size_inches()
    place = (1 - _GAP / width if right else _GAP / width, 1 - 0.6 * _HEADER / height)
    color = ALARM if alarm else MUTED if right else INK
    side, size, weight = ("right", 9, "normal") if right else ("left", 11, "bold")
    return figure.text(*place, printable(words, 90), ha=side, size=size, weight=weight, color=color, parse_math=False)


def printable(words: str, most: int) -> str:
    """Short, and with "?" for the letters that Matplotlib's own font lacks."""
    words = "".join(letter if letter.isprintable() and ord(letter) < 0x530 else "?" for letter in words)
    return words if len(words) <= most else words[: most - 3] + "..."


class _Drawing:
    """A figure with a panel for each level of one branch, or else `copies` panels of one focus and two close-ups."""

    def __init__(self, plan: Plan, certificate: Certificate, follow: int, copies: int, dpi: int) -> None:
        budget = min(_MOST_NUMBERS // plan.controls[0].size, _MOST_MEMBERS)
        self.scene = scene = Scene(plan, choose_members(plan.hierarchy, budget, top=follow))
        room, focus = furnish(plan.scenario, *scene.extent(ROOT)), scene.row(follow)
        line = scene.branch(focus)
        self.zooms = len(line) > 1 and not scene.shows_agents[focus]
        if self.zooms:
            foci = [focus, *evenly(np.array(line[1:-1], int), _MOST_ZOOMS - 2).tolist(), line[-1]]
            columns, aspect = 2 if len(foci) in (2, 4) else 3, 1.0 if len(foci) != 4 else 0.8
        else:
            width, height = np.ptp(view_of(scene, room, focus), axis=0)
            foci, columns, aspect = [focus] * copies, min(copies, 2), float(np.clip(height / width, 0.4, 1.0))
            if copies > 1 and len(line) > 2:
                foci += [line[1], line[-1]]
        ticks = scene.dimension == 2 and not self.zooms
        self.figure, axes = lay_out(len(foci), columns, aspect, dpi, ticks=ticks)
        self.panels = [
            Panel(one, scene, room, each, ticks=ticks and each == focus) for one, each in zip(axes, foci, strict=True)
        ]

        name = printable(PurePath(plan.scenario.source).stem, 24)
        headline(self.figure, name if certificate.passed else f"NOT CERTIFIED: {name}", alarm=not certificate.passed)
        self.words = self._describe(focus) + ", axes in metres" * ticks
        self.clock = headline(self.figure, self.words, right=True)
        for letter, panel in zip(ascii_lowercase, self.panels if self.zooms else (), strict=False):
            caption(panel.sheet.axes, f"({letter})  {self._describe(panel.focus, drawn=False)}")
        places = np.array([violation.place for violation in certificate.violations])
        for panel in self.panels:
            if len(places) and panel.focus == ROOT:
                panel.ring(places)

    def show(self, step: float) -> None:
        """One moment in every panel."""
        for index, panel in enumerate(self.panels):
            inner = self.panels[index + 1].focus if index + 1 < len(self.panels) else None
            panel.show(step, inner, f"({ascii_lowercase[index + 1]})")
        prefix = "" if self.zooms else self.words + "    "
        self.clock.set_text(f"{prefix}t = {step * self.scene.plan.scenario.step:5.2f} s")

    def show_sequence(self, steps: list[int]) -> None:
        """A moment in each copy. The close-ups are of the second."""
        count = len(steps)
        for index, panel in enumerate(self.panels):
            step = steps[index if index < count else 1]
            inner = {1: count, count: count + 1}.get(index, len(self.panels))
            pointed = self.panels[inner].focus if inner < len(self.panels) else None
            panel.show(step, pointed, f"({ascii_lowercase[inner]})")
            close_up = f",  {self._describe(panel.focus, drawn=False)}" if index >= count else ""
            seconds = step * self.scene.plan.scenario.step
            caption(panel.sheet.axes, f"({ascii_lowercase[index]})  t = {seconds:.4g} s{close_up}")

    def _describe(self, focus: int, drawn: bool = True) -> str:
        scene = self.scene
        count = scene.plan.scenario.agents if focus == ROOT else scene.population[focus]
        held = len(scene.agents) if focus == ROOT else scene.held_population[focus]
        partly = held < count and (drawn or not (scene.parent[: scene.cliques] == focus).any())
        agents = f"{held:,} of " * bool(partly) + f"{count:,} agent{'s' * int(count != 1)}"
        if focus == ROOT:
            return agents
        if drawn:
            return f"{agents} in {printable(scene.title(focus), 24)}"
        return f"level-{scene.level[focus]} clique, {agents}"


def _gif_bytes(frames: list[Image.Image]) -> bytes:
    """One palette for all frames, and no dither, so that only what moves is stored again."""
    samples = np.concatenate([np.asarray(frame).reshape(-1, 3) for frame in frames[:: len(frames) // 4]])
    inked = samples[(samples < 255).any(1)]
    palette = Image.fromarray(inked[None]).quantize(_COLORS, Image.Quantize.FASTOCTREE)
    palette.putpalette([255, 255, 255, *(palette.getpalette() or [])[: 3 * _COLORS]])
    first, *rest = (_indexed(frame, palette) for frame in frames)
    durations, file = [_END_MILLISECONDS, *[_FRAME_MILLISECONDS] * (len(rest) - 1), _END_MILLISECONDS], io.BytesIO()
    first.save(file, "gif", save_all=True, append_images=rest, duration=durations, loop=0, optimize=True)
    return file.getvalue()


def _indexed(frame: Image.Image, palette: Image.Image) -> Image.Image:
    indexed = frame.quantize(palette=palette, dither=Image.Dither.NONE)
    indexed.paste(0, mask=Image.fromarray((np.asarray(frame) >= 252).all(-1)))  # or white may come out grey
    return indexed
