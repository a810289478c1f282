"""A plan as the arrays that the certificate's kernels take."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from dhdc_ros.compiled import inner
from dhdc_ros.model.arrays import Floats, Ints, Vector
from dhdc_ros.model.plan import Plan
from dhdc_ros.safety.spreads import Spreads, plain

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


class Flight(NamedTuple):
    """The mean paths of all agents, and their confidence radii."""

    starts: Floats  # (M, 2D)
    controls: Floats  # (M, S, D), relative to the clique's
    carried: Floats  # (C+1, S, D): each clique's control in the world frame; the last row is the root's
    parent: Ints  # (M,)
    kind: Ints  # (M,)
    knots: Ints  # (S+1,)
    radii: Floats  # (K, N+1)
    step: float


def flight_of(plan: Plan, spreads: Spreads) -> Flight:
    scenario, hierarchy = plan.scenario, plan.hierarchy
    carried = np.concatenate([plan.clique_controls, np.zeros((1, *plan.controls.shape[1:]))])
    for level in hierarchy.levels:
        carried[level.start : level.stop] += carried[hierarchy.clique_parent[level.start : level.stop]]
    return Flight(
        starts=plain(scenario.starts),
        controls=plain(plan.controls),
        carried=plain(carried),
        parent=whole(hierarchy.parent),
        kind=whole(scenario.kind),
        knots=whole(plan.knots),
        radii=spreads.position_radii,
        step=float(scenario.step),
    )


def whole(array: Ints) -> Ints:
    """The array as kernels are compiled for it: int64, contiguous and writable."""
    return np.require(array, np.int64, ["C", "W"])


def run_tasks(work: Callable[[Task], Outcome], tasks: Iterable[Task], workers: int | None) -> list[Outcome]:
    """Outcomes in the order of the tasks. Tasks never depend on the number of workers, so neither do results."""
    pool = ThreadPoolExecutor(workers or os.cpu_count())
    try:
        return list(pool.map(work, tasks))
    finally:
        pool.shutdown(cancel_futures=True)


@inner
def vector(row: Floats, first: int, dimension: int) -> Vector:
    return row[first], row[first + 1], row[first + 2] if dimension == 3 else 0.0


@inner
def plus(base: Vector, factor: float, other: Vector) -> Vector:
    return base[0] + factor * other[0], base[1] + factor * other[1], base[2] + factor * other[2]


@inner
def dot(left: Vector, right: Vector) -> float:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


@inner
def along(position: Vector, velocity: Vector, acceleration: Vector, time: float) -> Vector:
    """The point of a parabola at this time."""
    return plus(position, time, plus(velocity, time / 2, acceleration))
