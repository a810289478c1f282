import io

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image, ImageSequence
from support.files import colliding_plan, furnished_plan, lanes
from support.nests import nested_plan

from dhdc_ros.drawing import figures
from dhdc_ros.drawing.colors import ALARM, OBSTACLE, OBSTACLE_EDGE, rgb
from dhdc_ros.drawing.report import render
from dhdc_ros.model.obstacles import Ball, Box


@pytest.fixture
def figure_of(monkeypatch):
    """The figure that would have been saved as a PNG file."""
    monkeypatch.setattr(figures, "png_bytes", lambda figure: figure)
    return lambda plan, follow="": render(plan, ".png", follow)[0]


def colors_at(axes, *points):
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    x, y = axes.transData.transform(points).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][y, x, :3] / 255


def test_snapshots_show_robots_obstacles_and_a_turned_map_where_they_are(figure_of):
    plan = furnished_plan()
    axes = figure_of(plan).axes
    assert [one.get_title("left") for one in axes[:2]] == ["(a)  t = 0 s", "(b)  t = 1.75 s"]
    ball, box, robot = colors_at(axes[1], (9, 0.3), (-3.5, 0.5), plan.means([3])[0, 35, :2])
    np.testing.assert_allclose([ball, box, robot], rgb(OBSTACLE, OBSTACLE, "#009e73"), atol=0.02)
    axes[1].set(xlim=(-15, 25), ylim=(-10, 35))
    turn = np.array([[np.cos(0.1), np.sin(0.1)], [-np.sin(0.1), np.cos(0.1)]])
    cells = colors_at(axes[1], *np.array([[21, 39], [19, 31.3], [29, 28]]) @ turn - 9)
    np.testing.assert_allclose(cells, rgb(OBSTACLE_EDGE, "#ffffff", "#ffffff"), atol=0.08)


def test_a_deep_plan_is_drawn_down_its_levels(figure_of):
    plan = nested_plan(5, growth=16.0)
    axes = figure_of(plan).axes
    assert axes[-1].get_title("left") == "(f)  level-5 clique, 4 agents"
    widths = [np.ptp(one.get_xlim()) for one in axes]
    assert widths == sorted(widths, reverse=True) and widths[0] > 1e6 and widths[-1] < 5
    assert len(figure_of(plan, "b/b/c").axes) == 3


def test_a_failed_certificate_is_marked(figure_of):
    figure = figure_of(colliding_plan())
    assert figure.texts[0].get_text().startswith("NOT CERTIFIED") and figure.texts[0].get_color() == ALARM


def test_names_are_not_read_as_formulas_and_3d_rooms_are_drawn():
    obstacles = (Ball((2.0, -3.0), 0.5), Ball((2.0, 9.0, 1.0), 0.5), Box((6.0, 0.0, 0.0), (7.0, 1.0, 2.0)))
    plan = lanes(dimension=3, cliques=[r"$\oops$"] * 4, obstacles=obstacles, source="$_$ 群.yaml")
    for follow in ("", r"$\oops$"):
        assert Image.open(io.BytesIO(render(plan, ".png", follow)[0])).width > 1500


def test_an_animation_loops_and_its_robot_moves(monkeypatch):
    monkeypatch.setattr(figures, "_FRAMES", 5)
    image = Image.open(io.BytesIO(render(lanes(1), ".gif")[0]))
    frames = [np.asarray(frame.convert("RGB"), int) for frame in ImageSequence.Iterator(image)]
    assert len(frames) == 5 and image.info["loop"] == 0 and frames[2][0, 0].tolist() == [255] * 3
    places = [(frame[..., 2] - frame[..., 0] > 40).sum(0).argmax() for frame in frames]
    assert (np.diff(places) > 50).all()
