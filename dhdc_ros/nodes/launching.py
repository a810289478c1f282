"""What the launch files share. Only they import this, since it needs launch_ros."""

import atexit
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from dhdc_ros.errors import InputError
from dhdc_ros.nodes.domains import claim_simulation_domain, simulation_environment
from dhdc_ros.nodes.processes import Process

SWITCH = ["true", "false"]
Argument = tuple[str, str | None, list[str] | None, str]  # name, default (None: required), choices, description


def describe(arguments: Sequence[Argument], start: Callable[[Mapping[str, str]], list[Any]]) -> Any:
    """A launch description whose actions `start` makes from the arguments' values."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, choices=choices, description=description)
        for name, default, choices, description in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=lambda context: start(context.launch_configurations))])


def whole_number(given: Mapping[str, str], name: str, most: int = 2**63 - 1) -> int:
    if not (given[name].isdecimal() and int(given[name]) <= most):
        raise InputError(f"{name}: must be a whole number from 0 to {most:,}, not {given[name]!r}")
    return int(given[name])


def private_domain(wanted: int | None) -> dict[str, str]:
    """The environment of a simulation, on a domain that is ours until the launch ends."""
    domain, mark = claim_simulation_domain(wanted)
    atexit.register(mark.close)
    return simulation_environment(domain)


def nodes(processes: Sequence[Process], environment: Mapping[str, str], vital: Sequence[str] = ()) -> list[Any]:
    """An action for each process. The end of one that is named in `vital` ends the launch."""
    folder = tempfile.TemporaryDirectory(prefix="dhdc-")
    atexit.register(folder.cleanup)
    return [
        Node(
            package="dhdc_ros",
            executable=process.executable,
            exec_name=process.name,
            parameters=process.parameter_files(Path(folder.name)),
            remappings=list(process.remappings.items()),
            additional_env=dict(environment),
            output="screen",
            on_exit=Shutdown() if process.name in vital else None,
            respawn=process.executable == "leaders" and process.name not in vital,  # a restarted one rejoins
            respawn_delay=1.0,
        )
        for process in processes
    ]
