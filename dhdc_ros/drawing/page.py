"""The HTML report: the viewer's sources and a plan's data, in one file that needs no network."""

import base64
import hashlib
import io
import json
import math
from importlib import resources
from pathlib import PurePath
from typing import Any

import numpy as np
from PIL import Image

from dhdc_ros import __version__
from dhdc_ros.drawing.colors import OBSTACLE_EDGE
from dhdc_ros.drawing.room import Prism, furnish, map_frame
from dhdc_ros.drawing.scene import MOST_PATHS, Scene
from dhdc_ros.drawing.selection import choose_members
from dhdc_ros.model.arrays import Floats, Ints, spatial
from dhdc_ros.model.hierarchy import ROOT
from dhdc_ros.model.obstacles import OccupancyMap
from dhdc_ros.model.plan import Plan
from dhdc_ros.safety.certificate import Certificate, Margin
from dhdc_ros.safety.series import step_series

MEMBER_BYTES = 9_000_000  # before base64 adds a third
_MOST_MEMBERS = 50_000  # a browser draws so many at a usable rate
_FOLLOWED_SHARE = 0.7  # of the members may lie in a clique that the user asks for
_MOST_POINTS = 1500  # of a chart's line
_MOST_LISTED = 30  # violations, notes and residual histories
_LONGEST_NAME = 60
_SCRIPTS = ("text", "fleet", "camera", "room", "stage", "charts", "facts", "controls", "main")


def report_page(plan: Plan, certificate: Certificate, follow: int = ROOT) -> bytes:
    """The whole file. It opens on the clique `follow`."""
    sources = resources.files("dhdc_ros.drawing") / "viewer"
    page, style, *scripts = (
        (sources / name).read_text("utf-8") for name in ("page.html", "style.css", *(f"{s}.js" for s in _SCRIPTS))
    )
    script = '"use strict";\n' + "\n".join(scripts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # With no "<" in it, nothing that a user named can end the element that holds the data.
    data = json.dumps(report_data(plan, certificate, follow), separators=(",", ":")).replace("<", "\\u003c")
    for name, text in {"digest": digest, "style": style, "script": script, "data": data}.items():
        page = page.replace("{{" + name + "}}", text)
    return page.encode()


def report_data(plan: Plan, certificate: Certificate, follow: int = ROOT) -> dict[str, Any]:
    """What the viewer reads, as strict JSON."""
    scenario, record = plan.scenario, plan.record
    violations = _varied(certificate.violations)
    scene = _scene(plan, follow, [*violations, *certificate.margins.values()])
    return {
        "title": PurePath(scenario.source).stem,
        "version": __version__,
        "agents": scenario.agents,
        "levelSizes": [len(level) for level in plan.hierarchy.levels],
        "dimension": scenario.dimension,
        "step": scenario.step,
        "confidence": scenario.confidence,
        "speedLimit": _number(scenario.speed_limit),
        "accelerationLimit": _number(scenario.acceleration_limit),
        "follow": scene.row(follow),
        "fleet": _fleet(scene),
        "room": _room(scene),
        "passed": certificate.passed,
        "effort": _number(certificate.effort_per_agent),
        "margins": [_finding(scene, margin) for margin in certificate.margins.values()],
        "violations": [_finding(scene, violation) for violation in violations],
        "violationCount": len(certificate.violations),
        "moreViolations": certificate.truncated,
        "series": _series(plan),
        "solver": record.solver,
        "seconds": [[stage, _number(seconds)] for stage, seconds in record.seconds.items()],
        "residuals": [_residuals(*entry) for entry in list(record.residuals.items())[:_MOST_LISTED]],
        "notes": record.notes[:_MOST_LISTED],
    }


def _varied(violations: tuple[Margin, ...]) -> list[Margin]:
    """The worst few of every kind."""
    kinds = dict.fromkeys(violation.kind for violation in violations)
    groups = [[violation for violation in violations if violation.kind == kind] for kind in kinds]
    return [violation for group in groups for violation in group[: _MOST_LISTED // len(groups)]]


def _scene(plan: Plan, follow: int, findings: list[Margin]) -> Scene:
    dimension, knots = plan.scenario.dimension, len(plan.knots)
    agent_bytes = 4 * knots * dimension + 16 * dimension + 30
    clique_bytes = agent_bytes + 2 * knots * dimension * (dimension + 1)
    budget = min(MEMBER_BYTES // agent_bytes, _MOST_MEMBERS)
    wanted = [member for finding in findings for member in finding.members]
    clique_cost = clique_bytes / agent_bytes
    followed: Ints = np.empty(0, np.int64)
    if follow != ROOT:
        followed = choose_members(plan.hierarchy, int(_FOLLOWED_SHARE * budget), clique_cost, follow)
        budget -= int(np.where(followed < plan.hierarchy.cliques, clique_cost, 1).sum())
    return Scene(plan, np.union1d(followed, choose_members(plan.hierarchy, budget, clique_cost, ROOT, wanted)))


def _fleet(scene: Scene) -> dict[str, Any]:
    """Motion is relative to the parent's, so single precision serves a robot a thousand kilometres away."""
    rows, columns = np.triu_indices(scene.dimension)
    starts = scene.starts - np.vstack([scene.starts, np.zeros(2 * scene.dimension)])[scene.parent]
    names = [name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "…" for name in scene.names.tolist()]
    return {
        "names": names,
        "cliques": scene.cliques,
        "clearance": scene.plan.scenario.agent_clearance,
        "mostPaths": MOST_PATHS,
        "knots": _packed(scene.plan.knots, "i4"),
        "parent": _packed(scene.parent, "i4"),
        "population": _packed(scene.population, "i4"),
        "showsAgents": _packed(scene.shows_agents, "u1"),
        "colors": _packed((scene.own_colors * 255).round(), "u1"),
        "reach": _packed(scene.reach, "f4"),
        "starts": _packed(starts, "f8"),
        "controls": _packed(scene.relative_controls, "f4"),
        "cliqueShapes": _packed(scene.clique_shapes[..., rows, columns], "f4"),
        "kind": _packed(scene.kind, "i4"),
        "kindSteps": _packed(scene.kind_steps, "i4"),
        "kindShapes": _packed(scene.kind_shapes[..., rows, columns], "f4"),
    }


def _room(scene: Scene) -> dict[str, Any]:
    room = furnish(scene.plan.scenario, *scene.extent(ROOT))
    return {
        "low": room.low.tolist(),
        "high": room.high.tolist(),
        "balls": room.balls.tolist(),
        "prisms": [_prism(prism) for prism in room.prisms],
        "bounds": room.bounds and _prism(room.bounds),
        "maps": [{"frame": map_frame(grid).tolist(), "image": _map_image(grid)} for grid in room.maps],
    }


def _prism(prism: Prism) -> dict[str, Any]:
    return {"outline": prism.outline.round(4).tolist(), "bottom": float(prism.bottom), "top": float(prism.top)}


def _map_image(grid: OccupancyMap) -> str:
    image, file = Image.fromarray(grid.blocked.astype(np.uint8)), io.BytesIO()
    image.putpalette(bytes(3) + bytes.fromhex(OBSTACLE_EDGE[1:]))
    image.save(file, "png", transparency=0, bits=1)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _finding(scene: Scene, margin: Margin) -> dict[str, Any]:
    facts = {"kind": margin.kind, "value": _number(margin.value), "unit": margin.unit, "step": margin.step}
    place = [_number(x) or 0.0 for x in spatial(np.array(margin.place))]
    return facts | {"message": margin.message, "place": place, "rows": [scene.row(each) for each in margin.members]}


def _series(plan: Plan) -> dict[str, Any]:
    series = step_series(plan)
    near = _peaks(series.needed_distance - series.nearest_distance)
    fast, hard = _peaks(series.greatest_speed), _peaks(series.greatest_acceleration)
    return {
        "nearest": _points(near, series.nearest_distance),
        "needed": _points(near, series.needed_distance),
        "speed": _points(fast, series.greatest_speed),
        "acceleration": _points(hard, series.greatest_acceleration),
    }


def _residuals(label: str, history: list[list[float]]) -> dict[str, Any]:
    primal, dual = np.array([[*pair, math.nan, math.nan][:2] for pair in history]).reshape(-1, 2).T
    return {"label": label, "primal": _points(_peaks(primal), primal), "dual": _points(_peaks(dual), dual)}


def _peaks(values: Floats) -> list[int]:
    """The indices to plot: all, or the greatest of each stretch, so that thinning hides no bad moment."""
    stretches = np.array_split(np.arange(len(values)), max(min(len(values), _MOST_POINTS), 1))
    return [int(stretch[values[stretch].argmax()]) for stretch in stretches if len(stretch)]


def _points(indices: list[int], values: Floats) -> list[list[float]]:
    return [[index, float(f"{values[index]:.7g}")] for index in indices if math.isfinite(values[index])]


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _packed(array: np.ndarray, kind: str) -> dict[str, str]:
    return {"type": kind, "bytes": base64.b64encode(array.astype("<" + kind).tobytes()).decode()}
