"""The agent node: flies one robot, or one batch of robots. It imports neither Numba nor cvxpy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from rclpy.exceptions import InvalidNodeNameException
from std_msgs.msg import Empty

from dhdc_ros.errors import InputError
from dhdc_ros.flight.pilot import Cadence, Pilot, PilotSettings
from dhdc_ros.flight.policies import robot_ids
from dhdc_ros.flight.signals import Order
from dhdc_ros.flight.warp import INSTANT
from dhdc_ros.model.arrays import Floats
from dhdc_ros.msg import AgentStatus, FleetState
from dhdc_ros.nodes import topics
from dhdc_ros.nodes.conversions import read_order, report_message
from dhdc_ros.nodes.policy_inbox import PolicyInbox
from dhdc_ros.nodes.robot_link import BatchLink, RobotLink
from dhdc_ros.nodes.runtime import STREAM, LeanNode, host_parameters, newest, now, run_nodes

_WATCH_PERIOD = 0.025  # seconds
_LONELY_PERIOD = 0.1  # seconds between statuses when no heartbeat asks for one


@dataclass(frozen=True)
class AgentParameters(PilotSettings):
    robots: tuple[str, ...] = ()
    batches: tuple[str, ...] = ()
    batch_sizes: tuple[int, ...] = ()
    lockstep: bool = False


class Agent(LeanNode):
    """The wiring around a Pilot. The subclasses say when things happen."""

    def __init__(self, robots: Sequence[str], batch: str | None, settings: PilotSettings) -> None:
        super().__init__(f"{batch or robots[0]}_agent")
        self.pilot = Pilot(self.get_name(), robot_ids(robots), settings)
        self._inbox = PolicyInbox(self, self.pilot)
        on_state = self.on_state
        self.link = BatchLink(self, batch, len(robots), on_state) if batch else RobotLink(self, robots[0], on_state)
        self.statuses = self.create_publisher(AgentStatus, topics.AGENT_STATUS, STREAM)
        self.create_subscription(FleetState, topics.FLEET_STATE, self._on_fleet_state, newest())
        self.create_subscription(Empty, topics.EMERGENCY_STOP, lambda _: self.on_emergency(), newest())

    def on_state(self, time: float, positions: Floats, velocities: Floats) -> None:
        raise NotImplementedError

    def on_order(self, order: Order) -> None:
        raise NotImplementedError

    def on_emergency(self) -> None:
        raise NotImplementedError

    def command(self, time: float) -> bool:
        command = self.pilot.control(time)
        if command:
            self.link.send(command)
        return command is not None

    def _on_fleet_state(self, message: FleetState) -> None:
        try:
            order = read_order(message)
        except ValueError:
            self.pilot.malformed += 1
        else:
            self.on_order(order)


class WallClockAgent(Agent):
    """Commands as states arrive, and by dead reckoning when they do not. Answers every heartbeat at once."""

    def __init__(self, robots: Sequence[str], batch: str | None, settings: PilotSettings) -> None:
        super().__init__(robots, batch, settings)
        self._cadence, self._reported_at = Cadence(), -math.inf
        self.create_timer(_WATCH_PERIOD, self._watch)

    def on_state(self, time: float, positions: Floats, velocities: Floats) -> None:
        pilot, arrived = self.pilot, now(self)
        if time > arrived + pilot.settings.state_timeout:  # it would make every true state look old
            pilot.malformed += 1
            return
        pilot.observe(time, positions, velocities)
        if pilot.step and self._cadence.on_state(arrived, pilot.step):
            self.command(arrived)

    def on_order(self, order: Order) -> None:
        arrived = now(self)
        if self.pilot.hear(order, arrived):
            self._report(arrived)

    def on_emergency(self) -> None:
        self.pilot.stop(now(self))

    def _watch(self) -> None:
        time = now(self)
        if self.pilot.step and self._cadence.on_timer(time, self.pilot.step):
            self.command(time)
        if time - self._reported_at > _LONELY_PERIOD:
            self._report(time)

    def _report(self, time: float) -> None:
        self._reported_at = time
        self.statuses.publish(report_message(self.pilot.report(time)))


class LockstepAgent(Agent):
    """Acts once it has both the state and the order of one instant, so the result does not depend on timing.

    Plant and supervisor repeat themselves when they are kept waiting, and are then given the same answer again.
    """

    def __init__(self, robots: Sequence[str], batch: str | None, settings: PilotSettings) -> None:
        super().__init__(robots, batch, settings)
        self._waiting: Order | None = None
        self._answer: AgentStatus | None = None

    def on_state(self, time: float, positions: Floats, velocities: Floats) -> None:
        if self.pilot.command and abs(self.pilot.command.time - time) < INSTANT:
            self.link.send(self.pilot.command)
            return
        self.pilot.observe(time, positions, velocities)
        self._act()

    def on_order(self, order: Order) -> None:
        last = self.pilot.order
        if self._answer and last and (order.run, order.sequence) == (last.run, last.sequence):
            self.statuses.publish(self._answer)
            return
        self._waiting = order
        self._act()

    def on_emergency(self) -> None:
        self.pilot.stop(max(self.pilot.state_time, 0.0))

    def _act(self) -> None:
        order, pilot = self._waiting, self.pilot
        if order is None or order.stamp > max(pilot.state_time, 0.0) + INSTANT:
            return
        self._waiting = None
        if not pilot.hear(order, order.stamp):
            return
        report = pilot.report(order.stamp)
        if order.advance and self.command(order.stamp) and pilot.step:
            report = replace(report, stamp=order.stamp + pilot.step)  # which tells the supervisor to go on
        self._answer = report_message(report)
        self.statuses.publish(self._answer)


def make_agents() -> list[Agent]:
    given = host_parameters("dhdc_agents", AgentParameters)
    kind, robots = LockstepAgent if given.lockstep else WallClockAgent, given.robots
    if not robots or not all(isinstance(robot, str) for robot in robots):
        raise InputError("agent: parameter robots must list the name of at least one robot")
    if len(given.batches) != len(given.batch_sizes) or (given.batches and sum(given.batch_sizes) != len(robots)):
        raise InputError("agent: batch_sizes must have one entry for each of batches, and add up to the robots")
    try:
        if not given.batches:
            return [kind([robot], None, given) for robot in robots]
        ends = zip(given.batches, given.batch_sizes, accumulate(given.batch_sizes), strict=True)
        return [kind(robots[end - size : end], batch, given) for batch, size, end in ends]
    except (InvalidNodeNameException, RuntimeError) as error:
        raise InputError(f"agent: a name in robots or batches is not valid in ROS: {error}") from error


if __name__ == "__main__":
    run_nodes(make_agents)
