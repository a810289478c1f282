"""Timed paths on which a group of siblings keep apart: the optimiser's first guess."""

from dataclasses import dataclass

import numpy as np

from dhdc_ros.model.arrays import Flags, Floats
from dhdc_ros.routing.priorities import take_turns
from dhdc_ros.routing.roadmap import Roadmap, widening_regions
from dhdc_ros.routing.routes import Routes
from dhdc_ros.routing.smoothing import smooth
from dhdc_ros.routing.space import NEARLY, points_along
from dhdc_ros.routing.timetable import Timetable
from dhdc_ros.routing.traffic import mark_conflicts

MOST_ROBOTS = 4000  # more than these just follow their routes, unchecked
_MOST_POSITIONS = 4_000_000  # robots x intervals, of robots that just follow their routes
_MOST_WORK = 120_000_000  # arcs tried, and other work in the same unit
_FEWEST_INTERVALS = 32
_SLACK = 0.5  # the space sought beyond each least distance, over the median body radius


@dataclass(frozen=True, eq=False)
class Schedule:
    """Robots move evenly from one position to the next, all in the same K equal intervals."""

    positions: Floats  # (n, K + 1, D), from the starts to the goals
    length: float  # metres: the duration times the top speed
    clear: Flags  # (n,): who keeps every distance from siblings, obstacles and bounds, between positions too


def schedule_routes(routes: Routes, body_radii: Floats, seed: int = 0) -> Schedule:
    """Time the routes, or find others, so that every two robots stay the sum of their `body_radii` (n,) apart.

    Work and memory are bounded. A robot for which no way is found follows its own route, and neither it nor
    those that it meets are `clear`. Another seed tries other orders of priority.
    """
    count, radii = len(body_radii), np.maximum(body_radii, 1e-6, dtype=float)
    if count == 0 or count > MOST_ROBOTS:
        paths = _follow_routes(routes, int(np.clip(_MOST_POSITIONS // (count + 1), 1, _FEWEST_INTERVALS)))
        return _schedule(routes, paths, np.zeros(count, bool))
    slack = _SLACK * float(np.median(radii))
    booked, tick = _book(routes, radii, slack, seed)
    others = np.delete(np.arange(count), list(booked))
    slowest = routes.lengths[others][routes.reachable[others]].max(initial=0) / tick
    intervals = max(_FEWEST_INTERVALS, int(min(slowest, _MOST_POSITIONS // count)), *map(len, booked.values()))
    paths = _follow_routes(routes, intervals)
    for robot, path in booked.items():
        paths[robot, : len(path)], paths[robot, len(path) :] = path, path[-1]
    smooth(paths, np.array(list(booked), np.int64), routes, radii, _stride(paths) or tick, slack)
    paths[:, [0, -1]] = routes.ends
    return _schedule(routes, paths, _clear(routes, paths, radii))


def _book(routes: Routes, radii: Floats, slack: float, seed: int) -> tuple[dict[int, Floats], float]:
    """The most paths that any roadmap gives, and the metres per tick at top speed on that one."""
    best, work = None, _MOST_WORK
    for region in widening_regions(routes, radii):
        table = Timetable(Roadmap(routes, radii, slack, region), radii, slack)
        booked = take_turns(table, seed, work)
        if best is None or len(booked) > len(best[0]):
            best = booked, table.roadmap.tick
        work -= table.search.work
        if len(booked) == routes.reachable.sum() or work < _MOST_WORK / 4:
            break
    assert best is not None
    return best


def _follow_routes(routes: Routes, intervals: int) -> Floats:
    """(n, intervals + 1, 3): everyone along their own route at an even pace."""
    shares, ends = np.linspace(0, 1, intervals + 1), routes.ends
    paths = ends[:, :1] * (1 - shares[:, None]) + ends[:, 1:] * shares[:, None]
    for robot in np.flatnonzero(np.diff(routes.edges) > 2).tolist():
        paths[robot] = points_along(routes.polyline(robot), shares)
    return paths


def _stride(paths: Floats) -> float:
    return float(np.linalg.norm(np.diff(paths, axis=1), axis=2).max(initial=0))


def _clear(routes: Routes, paths: Floats, radii: Floats) -> Flags:
    """Measure the finished paths, whatever the searches believed of them."""
    everyone, hit, space = np.arange(len(paths)), np.zeros(len(paths), bool), routes.space
    mark_conflicts(paths, paths.shape[1] - 1, everyone, everyone, NEARLY * radii, _stride(paths) + 1e-300, hit)
    walls = space.wall_gaps(paths[:, :-1].reshape(-1, 3), paths[:, 1:].reshape(-1, 3), routes.wall_radii.max())
    hit |= walls.reshape(len(paths), -1).min(1) < NEARLY**4 * routes.wall_radii
    return ~hit & (space.bound_gaps(paths).min(1) >= NEARLY**4 * routes.bound_radii - 1e-12)


def _schedule(routes: Routes, paths: Floats, clear: Flags) -> Schedule:
    positions = np.ascontiguousarray(paths[..., : routes.space.dimension])
    return Schedule(positions, _stride(paths) * (paths.shape[1] - 1), clear)
