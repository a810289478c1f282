"""One round of consensus ADMM on the mean paths of a group.

Every contact holds a copy of each position that it constrains. `propose` projects the copies onto the
linearised constraints and updates the duals; `agree` moves each member's path to the least of

    effort + sum over its copies of (penalty / 2) |position - copy|^2.

A contact that does not push sends nothing. Each has a penalty of its own: a multiple of the path's
stiffness there, plus a part that grows with its dual, which keeps a hard-pressed contact from slipping.
"""

import math
from typing import NamedTuple

import numpy as np

from dhdc_ros.compiled import inner, kernel, lean
from dhdc_ros.model.arrays import Floats, Ints, Vector
from dhdc_ros.model.vectors import dot, plus
from dhdc_ros.steering.contacts import ACCELERATION, OBSTACLE, SIBLING, SPEED, blend, measure, unpack
from dhdc_ros.steering.group import Group, Scene

# Columns of a copy: whose it is, which three control points and their weights, its penalty, and where it lies.
MEMBER, SEGMENT, WEIGHTS, PENALTY, TARGET, COPY_WIDTH = 0, 1, 2, 5, 6, 9
# Columns of a member's report. CAUSE is the other party of its worst contact.
VIOLATION, CAUSE, EFFORT, REPORT_WIDTH = 0, 1, 2, 3

BEAM_STIFFNESS = 192.0  # the effort of moving the middle of a path by one unit, with both ends clamped
MARGIN = 0.03  # how much more room than it needs a contact aims for, as a share
_LIMIT_MARGIN = 0.015
_GUARD = 3e-4  # counts as needed, so that the certificate never has to split a hair
_LONGEST_PUSH = 0.15  # deep overlaps open gradually, which lets a crowd find a cheap arrangement
_GRIP = 0.8  # how fast a contact's penalty grows with its dual
_STRONGEST = 10.0  # a cap on the scaled duals, which would wind up without end where there is no room


class Tuning(NamedTuple):
    """What changes from round to round."""

    stiffening: float  # the penalty, as a multiple of the path's stiffness
    margin: float  # for siblings and obstacles
    side: float  # 1 to pass on the right in a tie, -1 for the left


@kernel
def propose(
    scene: Scene,
    group: Group,
    points: Floats,
    contacts: Ints,
    forces: Floats,
    reports: Floats,
    tuning: Tuning,
) -> Floats:
    """The local and dual updates. Returns the copies, and writes each owner's worst violation in its report."""
    copies, made = np.empty((2 * len(contacts), COPY_WIDTH)), 0
    last, compliance = points.shape[2] - 3, scene.spline.compliance
    ease = (1 / scene.weights[0], 1 / scene.weights[1], 1 / scene.weights[2])
    for entry in range(len(contacts)):
        i, other, k = unpack(contacts[entry])
        violation, size, way, weights, s = measure(scene, group, points, contacts[entry], tuning.side)
        limit = SPEED <= other <= ACCELERATION
        leverage = 1.0 if limit else (s * s if k == 0 else 1.0) * ((1 - s) ** 2 if k == last else 1.0)
        violation += _GUARD * size * leverage
        # A small robot may be far inside a large ball, and must leave it at the ball's scale.
        scale = size + (scene.field.pieces[other - OBSTACLE, 6] if other >= OBSTACLE else 0.0)
        if violation > reports[i, VIOLATION] * scale:
            reports[i, VIOLATION], reports[i, CAUSE] = violation / scale, other
        # Aim a little wide, so that the iterates become feasible before they converge. The fixed ends cannot.
        margin = tuning.margin if other >= SIBLING else _LIMIT_MARGIN if limit else min(tuning.margin, MARGIN)
        violation = min(violation + margin * size * leverage, (1.0 if limit else _LONGEST_PUSH) * scale)
        force = forces[entry]
        if force == 0 and violation <= 0:
            continue
        give = 0.0
        for row in range(3):
            give += weights[row] * dot(weights, (compliance[k, row, 0], compliance[k, row, 1], compliance[k, row, 2]))
        if give <= 0 or leverage < 1e-6:
            forces[entry] = 0.0
            continue
        penalty = tuning.stiffening / give + _GRIP * force / scale
        forces[entry] = min(max(force + penalty * violation, 0.0), _STRONGEST * scale * tuning.stiffening / give)
        eased = (way[0] * ease[0], way[1] * ease[1], way[2] * ease[2])  # the projection is in R's metric
        shift = (2 * forces[entry] - force) / (penalty * max(dot(way, eased), 1e-300))
        if SIBLING <= other < OBSTACLE:
            j = other - SIBLING
            share = group.masses[i] / (group.masses[i] + group.masses[j])
            _write(copies, made, j, k, weights, penalty, plus(blend(points, j, k, weights), -share * shift, eased))
            made, shift = made + 1, (1 - share) * shift
        _write(copies, made, i, k, weights, penalty, plus(blend(points, i, k, weights), shift, eased))
        made += 1
    return copies[:made]


@inner
def _write(copies: Floats, row: int, member: int, k: int, weights: Vector, penalty: float, target: Vector) -> None:
    copies[row, MEMBER], copies[row, SEGMENT], copies[row, PENALTY] = member, k, penalty
    for axis in range(3):
        copies[row, WEIGHTS + axis], copies[row, TARGET + axis] = weights[axis], target[axis]


@kernel
def agree(scene: Scene, group: Group, points: Floats, first: int, last: int, copies: Floats, drag: float) -> None:
    """The global update of members `first` to `last`. `drag` is a proximal term on each control point."""
    size, count, effort = points.shape[2], last - first, scene.spline.effort
    # For each control point: three bands of the matrix, then the downhill gradient. Members lie side by side,
    # so that vector instructions solve several at once.
    system = np.empty((size, 6, count))
    for row in range(2, size - 2):
        for i in range(count):
            system[row, 0, i], system[row, 1, i], system[row, 2, i] = effort[row, 0], effort[row, 1], effort[row, 2]
    for i in range(count):
        for axis in range(3):
            for row in range(2, size - 2):
                here = points[first + i, axis, row]
                system[row, 3 + axis, i] = (
                    effort[row, 2] * (here - points[first + i, axis, row - 2])
                    + effort[row, 1] * (here - points[first + i, axis, row - 1])
                    + effort[row + 1, 1] * (here - points[first + i, axis, row + 1])
                    + effort[row + 2, 2] * (here - points[first + i, axis, row + 2])
                )
    for row in range(len(copies)):
        if first <= copies[row, MEMBER] < last:
            _add_copy(system, points, first, copies, row)
    steps = np.empty_like(system) if math.isfinite(group.stride) else system
    damping = np.full(count, drag)
    for _ in range(12):
        _solve(system, damping, steps)
        if math.isinf(group.stride) or not _damp_long_steps(steps, group.stride, damping):
            break
    for i in range(count):
        for axis in range(3):
            for row in range(2, size - 2):
                points[first + i, axis, row] += steps[row, 3 + axis, i]


@inner
def _add_copy(system: Floats, points: Floats, first: int, copies: Floats, row: int) -> None:
    member, k = int(copies[row, MEMBER]), int(copies[row, SEGMENT])
    weights = (copies[row, WEIGHTS], copies[row, WEIGHTS + 1], copies[row, WEIGHTS + 2])
    target = (copies[row, TARGET], copies[row, TARGET + 1], copies[row, TARGET + 2])
    pull = plus(target, -1.0, blend(points, member, k, weights))
    for point in range(max(0, 2 - k), min(3, len(system) - 2 - k)):
        weight = copies[row, PENALTY] * copies[row, WEIGHTS + point]
        for band in range(point + 1):
            system[k + point, band, member - first] += weight * copies[row, WEIGHTS + point - band]
        system[k + point, 3, member - first] += weight * pull[0]
        system[k + point, 4, member - first] += weight * pull[1]
        system[k + point, 5, member - first] += weight * pull[2]


@inner
def _solve(system: Floats, damping: Floats, out: Floats) -> None:
    """Five-diagonal L D L^T. `out` may be `system`; it ends with 1 / D, two bands of L, and the solutions."""
    size, _, count = system.shape
    for row in (0, 1, size - 2, size - 1):
        for part in range(6):
            for i in range(count):
                out[row, part, i] = 0.0
    for row in range(2, size - 2):
        for i in range(count):
            far = system[row, 2, i]
            near = system[row, 1, i] - far * out[row - 1, 1, i]
            out[row, 1, i], out[row, 2, i] = near * out[row - 1, 0, i], far * out[row - 2, 0, i]
            out[row, 0, i] = 1 / (system[row, 0, i] + damping[i] - near * out[row, 1, i] - far * out[row, 2, i])
        for part in range(3, 6):
            for i in range(count):
                known = out[row, 1, i] * out[row - 1, part, i] + out[row, 2, i] * out[row - 2, part, i]
                out[row, part, i] = system[row, part, i] - known
    for row in range(size - 3, 1, -1):
        for part in range(3, 6):
            for i in range(count):
                known = out[row + 1, 1, i] * out[row + 1, part, i] + out[row + 2, 2, i] * out[row + 2, part, i]
                out[row, part, i] = out[row, part, i] * out[row, 0, i] - known


@inner
def _damp_long_steps(steps: Floats, stride: float, damping: Floats) -> bool:
    """Raise the damping of the members whose step is beyond the stride, and say whether there were any."""
    again = False
    for i in range(len(damping)):
        longest = 0.0
        for row in range(2, len(steps) - 2):
            longest = max(longest, steps[row, 3, i] ** 2 + steps[row, 4, i] ** 2 + steps[row, 5, i] ** 2)
        if longest > stride * stride:
            damping[i] = (damping[i] + BEAM_STIFFNESS / len(steps)) * 1.5 * math.sqrt(longest) / stride
            again = True
    return again


@lean
def open_reports(scene: Scene, group: Group, points: Floats, first: int, last: int, reports: Floats) -> None:
    """Write each member's effort in its report, and clear its violation."""
    effort = scene.spline.effort
    for i in range(first, last):
        total = 0.0
        for axis in range(scene.dimension):
            along = 0.0
            for row in range(2, points.shape[2]):
                along -= effort[row, 1] * (points[i, axis, row] - points[i, axis, row - 1]) ** 2
                along -= effort[row, 2] * (points[i, axis, row] - points[i, axis, row - 2]) ** 2
            total += scene.weights[axis] * (along - effort[1, 1] * (points[i, axis, 1] - points[i, axis, 0]) ** 2)
        reports[i, VIOLATION], reports[i, CAUSE], reports[i, EFFORT] = 0.0, 0.0, group.masses[i] * total
