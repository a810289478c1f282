"""Who goes first. Robots that found no way move up the order; those that keep failing step aside on the way."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from dhdc_ros.model.arrays import Floats
from dhdc_ros.routing.space import points_along
from dhdc_ros.routing.timetable import Timetable

_MOST_WORK = 250_000_000  # arcs tried, for finding everyone a way
_POLISH_WORK = 15_000_000  # and for finishing sooner
_MOST_TRIES = 60
_POLISH_TRIES = 12
_SOON_ENOUGH = 1.05  # the last arrival over that of the slowest robot alone
_PATIENCE = 2  # failures of one robot before it steps aside


@dataclass
class _Try:
    paths: dict[int, Floats]  # positions at each tick, of the robots that reach their goals
    failed: list[int]
    order: list[int]
    refuges: dict[int, int]  # the node at which each robot steps aside, in their order of going there

    @property
    def score(self) -> tuple[int, int]:
        return len(self.failed), max(map(len, self.paths.values()), default=0)


def take_turns(table: Timetable, seed: int) -> dict[int, Floats]:
    """The positions (k, 3) at each tick of as many robots as can be kept apart, the last arriving early."""
    random = np.random.default_rng(seed)
    urgency = table.alone[table.robots] * (random.uniform(0.7, 1.3, len(table.robots)) if seed else 1.0)
    best = _repair(table, table.robots[np.argsort(-urgency, kind="stable")].tolist(), random)
    last, limit = best, table.search.work + _POLISH_WORK
    for _ in range(_POLISH_TRIES):
        if best.failed or best.score[1] <= _SOON_ENOUGH * table.shortest + 1 or table.search.work > limit:
            break
        late = last.failed or [max(last.paths, key=lambda robot: len(last.paths[robot]))]
        last = _book_all(table, _promote(last.order, late), best.refuges, {}, limit + _POLISH_WORK)
        best = min(best, last, key=lambda attempt: attempt.score)
    return best.paths


def _repair(table: Timetable, order: list[int], random: np.random.Generator) -> _Try:
    best = last = _book_all(table, order, {}, {}, _MOST_WORK)
    failures = np.zeros(len(table.radii), int)
    for _ in range(_MOST_TRIES):
        if not last.failed or table.search.work > _MOST_WORK or table.full:
            break
        failures[last.failed] += 1
        failed, refuges = random.permutation(last.failed).tolist(), dict(last.refuges)
        for robot in failed:
            if failures[robot] % _PATIENCE == 0:
                refuges.pop(robot, None)
                refuge = _refuge(table, robot, np.flatnonzero(failures).tolist(), list(refuges.values()), random)
                refuges = refuges if refuge is None else {robot: refuge} | refuges
        last = _book_all(table, _promote(last.order, failed), refuges, last.paths, _MOST_WORK)
        best = min(best, last, key=lambda attempt: attempt.score)
    return best


def _promote(order: list[int], robots: list[int]) -> list[int]:
    return list(dict.fromkeys(robots + order))


def _book_all(
    table: Timetable, order: list[int], refuges: dict[int, int], earlier: dict[int, Floats], most_work: int
) -> _Try:
    """First the legs to the refuges, then those to the goals. Paths of an earlier try are kept where they fit."""
    table.clear(np.full(len(table.radii), 2 * table.width))
    sources, paths = {robot: 2 * robot for robot in order}, {}
    for robot in list(refuges):
        if (leg := table.plan(robot, sources[robot], refuges[robot])) is not None:
            table.book(robot, leg)
            sources[robot] = refuges[robot]
    for robot in order:
        if table.full:
            break
        if robot in earlier and robot not in refuges and table.still_fits(robot, earlier[robot]):
            leg = earlier[robot]
        else:
            leg = table.plan(robot, sources[robot], 2 * robot + 1) if table.search.work <= most_work else None
        if leg is not None:
            table.book(robot, leg)
            paths[robot] = table.traffic.paths[robot, : table.traffic.arrivals[robot] + 1].copy()
    trapped = {robot: node for robot, node in refuges.items() if sources[robot] != node}
    return _Try(paths, [robot for robot in order if robot not in paths], order, trapped | refuges)


def _refuge(
    table: Timetable, robot: int, stuck: list[int], taken: list[int], random: np.random.Generator
) -> int | None:
    """A node near the robot's start that is off the routes of the stuck robots, in the open if there is any."""
    roadmap, width = table.roadmap, table.radii[robot] + table.radii.max()
    routes, points = roadmap.routes, roadmap.graph.points
    lines = [points_along(routes.polyline(other), np.linspace(0, 1, 2 + int(table.alone[other]))) for other in stuck]
    aside = cKDTree(np.vstack([*lines, *table.ends])).query(points, distance_upper_bound=2 * width)[0]
    if taken:
        aside = np.minimum(aside, cKDTree(points[taken]).query(points, distance_upper_bound=4 * width)[0] / 2)
    ticks = roadmap.graph.costs_from(2 * robot, roadmap.arc_ticks(robot))
    ticks += random.uniform(0, 2 * table.width, len(ticks))
    table.search.work += 40 * len(points)
    usable = (aside > width) & (ticks < np.inf)
    if not usable.any():
        return None
    # A robot parked with a body's width of play all round blocks nobody.
    comfort = np.minimum(np.minimum(roadmap.room(robot), aside - width) / width, 1.0)
    return int(np.where(usable, ticks - 8 * table.width * comfort, np.inf).argmin())
