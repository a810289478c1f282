"""Margins and violations, in words."""

from dataclasses import dataclass

import numpy as np

from dhdc_ros.model.arrays import Floats
from dhdc_ros.model.plan import Plan
from dhdc_ros.safety.endpoints import obstacle_name
from dhdc_ros.safety.findings import FARTHEST, TOLERANCE

REMEDIES = {
    "separation": "give more time or space, or lower clearance.agents, the spreads or the noise",
    "obstacle": "give more time, widen the passage, or lower clearance.obstacles, the spreads or the noise",
    "bounds": "widen `bounds`, or lower the spreads or the noise",
    "speed": "raise time.steps (or set it to auto), or raise limits.speed",
    "acceleration": "raise time.steps (or set it to auto), or raise limits.acceleration",
    "containment": "regroup the cliques, or plan with --flat",
    "goal": "plan again from the scenario",
    "goal_covariance": "raise goal_spread or lower the noise, and plan again",
    "range": "move the origin nearer to the fleet",
    "structure": "plan again from the scenario",
}


@dataclass(frozen=True)
class Margin:
    """How much is left of one promise for some members at one moment. It is negative if the promise is broken."""

    kind: str  # a key of REMEDIES
    members: tuple[int, ...]  # clique c is c, and agent i is C + i; for containment, the child and then its parent
    step: int  # the nearest to the moment
    value: float
    unit: str
    place: tuple[float, ...]  # in the world frame
    message: str


@dataclass(frozen=True)
class Violation(Margin):
    """A broken promise. That of a malformed plan has kind "structure", no members and no place."""


def malformed(flaw: str) -> Violation:
    return Violation("structure", (), 0, -np.inf, "", (), f"the plan is malformed: {flaw}")


def describe(plan: Plan, kind: str, row: Floats) -> Margin:
    """Put a row of the log into words. The result is a Violation if the margin is below the tolerance."""
    value, member, other, time = float(row[0]), int(row[1]), int(row[2]), float(row[3])
    broken, step, place = value < -TOLERANCE, round(time), row[4 : 4 + plan.scenario.dimension]
    if kind == "containment":
        place = place + plan.tubes(np.array([other]))[0][0, step]
    members = (member, other) if kind in ("separation", "containment") else (member,)
    unit = {"speed": "m/s", "acceleration": "m/s^2", "goal_covariance": "of the goal's variance"}.get(kind, "m")
    fact = _fact(plan, kind, member, other, f"{abs(value):.3g} {unit}", broken)
    when = f"at step {step}" if abs(time - step) < 1e-3 else f"between steps {int(time)} and {int(time) + 1}"
    message = f"{fact} {when}, at ({', '.join(f'{round(x, 3) + 0.0:.10g}' for x in place.tolist())})"
    return (Violation if broken else Margin)(kind, members, step, value, unit, tuple(place.tolist()), message)


def _fact(plan: Plan, kind: str, member: int, other: int, amount: str, broken: bool) -> str:
    who = _name(plan, member)
    nearer = f"{amount} {'nearer' if broken else 'farther'} than the clearance and confidence"
    side = f"{amount} {'outside' if broken else 'inside'}"
    match kind:
        case "separation":
            return f"{who} and {_name(plan, other)} are {nearer} radii require"
        case "obstacle":
            return f"{who} passes {obstacle_name(plan.scenario, other)} {nearer} radius require"
        case "bounds":
            return f"the confidence radius of {who} is {side} `bounds`"
        case "containment":
            return f"the ellipse of {who} is {side} that of {_name(plan, other)}"
        case "goal":
            return f"the mean of {who} ends {amount} (or m/s) from its goal"
        case "goal_covariance":
            return f"the final covariance of {who} is {'over' if broken else 'under'} the goal's by {amount}"
        case "range":
            return f"{who} goes farther than the {FARTHEST:g} m that can be checked, from its start"
    return f"{who}, feedback included, is {amount} {'over' if broken else 'under'} limits.{kind}"


def _name(plan: Plan, member: int) -> str:
    cliques = plan.hierarchy.cliques
    if member < cliques:
        return f"clique {plan.hierarchy.path(member)!r}"
    return f"agent {str(plan.scenario.names[member - cliques])!r}"
