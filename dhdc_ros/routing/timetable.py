"""Robots booked onto a roadmap one after another, each keeping clear of those before it."""

import itertools
import math

import numpy as np
from scipy.spatial import cKDTree

from dhdc_ros.model.arrays import Floats, Ints
from dhdc_ros.routing.intervals import IntervalSearch, Leg
from dhdc_ros.routing.roadmap import Roadmap
from dhdc_ros.routing.space import NEARLY
from dhdc_ros.routing.traffic import FOREVER, Traffic, mark_conflicts, record

_MOST_POSITIONS = 6_000_000  # robots x ticks
_MOST_VISITS = 8_000_000
_HASTE = 1.02, 2.0  # the least and the most; robots with time to spare get more
_SPAN = 4  # steps whose visits are noted together


class Timetable:
    """A robot that is not booked yet holds its start for a while. After that it is its own job to get away."""

    def __init__(self, roadmap: Roadmap, radii: Floats, slack: float) -> None:
        self.roadmap, self.radii, self.slack = roadmap, radii, slack
        count, self.ends = len(radii), roadmap.routes.ends
        alone = np.array([roadmap.ticks_left(robot, 2 * robot + 1)[2 * robot] for robot in range(count)])
        self.robots = np.flatnonzero(roadmap.routes.reachable & (alone < np.inf))
        self.alone, self.shortest = alone, int(alone[self.robots].max(initial=0))
        self.width = 1 + int(2 * radii.max() / roadmap.tick)  # the ticks that one robot needs to pass another
        across = int(np.ptp(roadmap.graph.points, axis=0).sum() / roadmap.tick)
        horizon = (3 + min(count, 20) // 2) * max(self.shortest, across) + (4 * count + 40) * self.width
        self.horizon = min(horizon, _MOST_POSITIONS // count, 50_000)
        nodes = len(roadmap.graph.points)
        paths, visits = np.empty((count, self.horizon + 2, 3)), np.empty((_MOST_VISITS, 4), np.int32)
        self.traffic = Traffic(paths, np.zeros(count, np.int64), np.empty(nodes, np.int64), visits)
        self.search, self._nodes = IntervalSearch(roadmap.graph), cKDTree(roadmap.graph.points)
        self._booked, self._used = np.zeros(count, bool), 0
        self._near_starts = self._nodes.query_ball_point(self.ends[:, 0], self._reach(radii))

    def clear(self) -> None:
        """Forget every booking."""
        self.traffic.paths[:], self.traffic.arrivals[:], self.traffic.latest[:] = self.ends[:, :1], 0, -1
        self._booked[:], self._used = False, 0
        self.search.work += self.traffic.paths.size // 20
        for robot in self.robots.tolist():
            self._note(robot, np.array([0, min(2 * self.width, self.horizon)]), [self._near_starts[robot]])

    def plan(self, robot: int, source: int, target: int) -> Floats | None:
        """The positions of the robot's next leg, with slack from the others unless that holds up the whole group."""
        begins, ticks = int(self.traffic.arrivals[robot]), self.roadmap.arc_ticks(robot)
        left = self.roadmap.ticks_left(robot, target)
        # No pair can keep more than it has at its ends. That also makes the robot's distance from itself 0.
        at_ends = np.linalg.norm(self.ends - self.ends[robot], axis=2).min(1)
        least = NEARLY * np.minimum(self.radii + self.radii[robot], at_ends)
        roomy = np.minimum(least + self.slack, (least + NEARLY * at_ends) / 2)
        last, crowding = max(self.shortest, int(self.traffic.arrivals.max())), self._used / len(left)
        haste = float(np.clip(math.sqrt(self.shortest / (begins + left[source] + 1)), *_HASTE))
        leg = Leg(source, target, begins, self.horizon, haste)
        found = self.search.earliest(self.traffic, roomy**2, ticks, left, leg, crowding)
        if found is not None:
            leg = leg._replace(deadline=begins + len(found) - 3 * self.width)
            if leg.deadline <= last:
                return found
        tight = self.search.earliest(self.traffic, least**2, ticks, left, leg, crowding)
        return found if tight is None else tight

    def crosses_booked(self, robot: int, path: Floats) -> bool:
        """Whether a whole path, for a robot with no booking yet, comes too near one that has."""
        paths, hit = self.traffic.paths, np.zeros(len(self.radii), bool)
        paths[robot, : len(path)], paths[robot, len(path) :] = path, path[-1]
        steps = max(len(path), int(self.traffic.arrivals.max()))
        mark_conflicts(
            paths, steps, np.array([robot]), np.flatnonzero(self._booked), self.radii, self.roadmap.tick, hit
        )
        paths[robot] = path[0]
        self.search.work += 10 * len(hit)
        return bool(hit[robot])

    def book(self, robot: int, leg: Floats) -> None:
        """Add a leg to the robot's path. It stays at the leg's end until another is added."""
        begins, path = self.traffic.arrivals[robot], self.traffic.paths[robot]
        arrival = self.traffic.arrivals[robot] = begins + len(leg) - 1
        path[begins:arrival], path[arrival:], self._booked[robot] = leg[:-1], leg[-1], True
        marks = np.r_[begins:arrival:_SPAN, arrival, FOREVER]
        middles = path[np.minimum(marks[:-1] + _SPAN // 2, arrival)]
        reach = self._reach(self.radii[robot]) + _SPAN // 2 * self.roadmap.tick
        self._note(robot, marks, self._nodes.query_ball_point(middles, reach, return_sorted=False))

    @property
    def full(self) -> bool:
        """Whether a booking could not be noted, so that nobody more can be kept clear of it."""
        return self._used == _MOST_VISITS

    def _reach(self, radii: Floats) -> Floats:
        """Within this distance of a node, a robot may hinder a move along the nearer half of one of its links."""
        return radii + self.radii.max() + self.slack + self.roadmap.longest_link / 2

    def _note(self, robot: int, marks: Ints, near: list[list[int]]) -> None:
        edges = np.cumsum([0, *map(len, near)])
        self.search.work += 2 * int(edges[-1]) + 2000
        if self._used + edges[-1] >= _MOST_VISITS:
            self._used = _MOST_VISITS
            return
        nodes = np.fromiter(itertools.chain.from_iterable(near), np.int64, edges[-1])
        self._used = record(self.traffic, self._used, robot, marks, edges, nodes)
