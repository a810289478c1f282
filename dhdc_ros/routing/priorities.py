"""Who goes first. Robots that found no way move up the order; those that keep failing step aside on the way."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from dhdc_ros.model.arrays import Floats
from dhdc_ros.routing.space import points_along
from dhdc_ros.routing.timetable import Timetable

_POLISH_WORK = 15_000_000  # spent on finishing sooner, once everyone has a way
_MOST_TRIES = 100
_FRESH_START = 12  # tries that gain nothing before the order is drawn anew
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


def take_turns(table: Timetable, seed: int, most_work: int) -> dict[int, Floats]:
    """The positions (k, 3) at each tick of as many robots as can be kept apart, the last arriving early."""
    random = np.random.default_rng(seed)
    urgency = table.alone[table.robots] * (random.uniform(0.7, 1.3, len(table.robots)) if seed else 1.0)
    best = _repair(table, table.robots[np.argsort(-urgency, kind="stable")].tolist(), random, most_work)
    last, limit = best, table.search.work + _POLISH_WORK
    for _ in range(_POLISH_TRIES):
        if best.failed or best.score[1] <= _SOON_ENOUGH * table.shortest + 1 or table.search.work > limit:
            break
        late = last.failed or [max(last.paths, key=lambda robot: len(last.paths[robot]))]
        last = _book_all(table, _promote(last.order, late), best.refuges, {}, limit + _POLISH_WORK)
        best = min(best, last, key=lambda attempt: attempt.score)
    return best.paths


def _repair(table: Timetable, order: list[int], random: np.random.Generator, most_work: int) -> _Try:
    best = last = _book_all(table, order, {}, {}, most_work)
    if len(last.failed) > 2:
        # A tight formation has to fill from the inside.
        goals = table.ends[:, 1] - table.ends[:, 1].mean(0)
        inner_first = sorted(order, key=lambda robot: goals[robot] @ goals[robot])
        best = last = min(best, _book_all(table, inner_first, {}, {}, most_work), key=lambda attempt: attempt.score)
    failures, fewest, idle = np.zeros(len(table.radii), int), len(last.failed), 0
    for _ in range(_MOST_TRIES):
        if not last.failed or table.search.work > most_work or table.full:
            break
        fewest, idle = min(fewest, len(last.failed)), 0 if len(last.failed) < fewest else idle + 1
        if idle == _FRESH_START:
            last = _Try({}, last.failed, random.permutation(order).tolist(), {})
            failures[:], fewest, idle = 0, len(order), 0
        failures[last.failed] += 1
        failed, refuges = random.permutation(last.failed).tolist(), dict(last.refuges)
        for robot in failed:
            if failures[robot] % _PATIENCE == 0:
                refuges.pop(robot, None)
                refuge = _refuge(table, robot, np.flatnonzero(failures).tolist(), list(refuges.values()), random)
                refuges = refuges if refuge is None else {robot: refuge} | refuges
        order = _promote(last.order, failed)
        if len(refuges) > 1 and refuges != last.refuges:
            order, refuges = _as_in_a_dead_end(table, order, refuges)
        last = _book_all(table, order, refuges, last.paths, most_work)
        best = min(best, last, key=lambda attempt: attempt.score)
    return best


def _promote(order: list[int], robots: list[int]) -> list[int]:
    return list(dict.fromkeys(robots + order))


def _as_in_a_dead_end(table: Timetable, order: list[int], refuges: dict[int, int]) -> tuple[list[int], dict[int, int]]:
    """Of those that step aside, the nearest to the open leaves first, and the one bound deepest returns first."""
    roadmap, outside = table.roadmap, next(iter(refuges.values()))
    leaving = sorted(refuges, key=lambda robot: roadmap.ticks_left(robot, refuges[robot])[2 * robot])
    returning = sorted(refuges, key=lambda robot: -roadmap.ticks_left(robot, 2 * robot + 1)[outside])
    return _promote(order, returning), {robot: refuges[robot] for robot in leaving}


def _book_all(
    table: Timetable, order: list[int], refuges: dict[int, int], earlier: dict[int, Floats], most_work: int
) -> _Try:
    """Book the legs to the refuges, then those to the goals.

    A robot with a path from an earlier try keeps it if it still fits, and otherwise goes last, which upsets nobody.
    """
    table.clear()
    sources, paths = {robot: 2 * robot for robot in order}, {}
    for robot, refuge in refuges.items():
        if (leg := table.plan(robot, sources[robot], refuge)) is not None:
            table.book(robot, leg)
            sources[robot] = refuge
    waiting, kept = deque(order), {robot: path for robot, path in earlier.items() if robot not in refuges}
    while waiting and not table.full:
        robot = waiting.popleft()
        leg = kept.pop(robot, None)
        if leg is not None and table.crosses_booked(robot, leg):
            waiting.append(robot)
            continue
        if leg is None and table.search.work <= most_work:
            leg = table.plan(robot, sources[robot], 2 * robot + 1)
        if leg is not None:
            table.book(robot, leg)
            paths[robot] = table.traffic.paths[robot, : table.traffic.arrivals[robot] + 1].copy()
    trapped = {robot: node for robot, node in refuges.items() if sources[robot] != node}
    failed = [robot for robot in order if robot not in paths]
    return _Try(paths, failed, [*paths, *failed], trapped | refuges)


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
    # A robot parked with more than a body's width of play all round blocks nobody.
    comfort = np.where(usable, np.minimum(roadmap.room(robot) / 1.5, 2 * (aside - width)).clip(0, width), -1.0)
    return int(np.where(comfort >= 0.8 * comfort.max(), ticks, np.inf).argmin())
