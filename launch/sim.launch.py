"""A simulated fleet: the processes of `dhdc sim`, under `ros2 launch dhdc_ros sim.launch.py`."""

import atexit
import tempfile
from pathlib import Path

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from dhdc_ros.nodes.domains import claim_simulation_domain, simulation_environment
from dhdc_ros.nodes.processes import Simulation, simulation_processes
from launch import LaunchContext, LaunchDescription

SWITCH = ["true", "false"]
ARGUMENTS = [
    ("scenario", "swap_20", None, "a scenario file, a plan file, or the name of an example"),
    ("seed", "0", None, "of the noise"),
    ("solver", "fast", ["fast", "paper"], "compiled, or the paper's, in cvxpy"),
    ("realtime", "false", SWITCH, "follow the clock, as on hardware, not lock-step"),
    ("wait", "false", SWITCH, "do not move until `dhdc fleet start`"),
    ("serve", "false", SWITCH, "fly missions that clients send, until Ctrl-C"),
    ("save_plan", "", None, "where to keep the plan that is flown"),
    ("record", "", None, "a new folder for a rosbag2 (MCAP) bag"),
    ("rviz", "false", SWITCH, "show the fleet in rviz2; the launch then ends when that is closed"),
    ("params_file", "", None, "ROS parameters for the nodes"),
    ("domain", "", None, "ROS domain; by default ROS_DOMAIN_ID, or a free one"),
]


def start_fleet(context: LaunchContext) -> list[object]:
    given = context.launch_configurations
    simulation = Simulation(
        scenario=given["scenario"],
        seed=int(given["seed"]),
        solver=given["solver"],
        realtime=given["realtime"] == "true",
        wait=given["wait"] == "true",
        serve=given["serve"] == "true",
        save_plan=given["save_plan"],
        record=given["record"],
        markers=given["rviz"] == "true",
        parameter_file=given["params_file"],
    )
    processes = simulation_processes(simulation)
    domain, mark = claim_simulation_domain(int(given["domain"]) if given["domain"] else None)
    folder = tempfile.TemporaryDirectory(prefix="dhdc-sim-")
    atexit.register(folder.cleanup)
    atexit.register(mark.close)
    # In real time the fleet deals with a lost process itself, and the supervisor then ends the run.
    vital = ["supervisor"] if simulation.realtime else [process.name for process in processes]
    nodes = [
        Node(
            package="dhdc_ros",
            executable=process.executable,
            exec_name=process.name,
            parameters=process.parameter_files(Path(folder.name)),
            additional_env=simulation_environment(domain),
            output="screen",
            on_exit=Shutdown() if process.name in vital and not simulation.markers else None,
        )
        for process in processes
    ]
    if simulation.markers:
        view = ["-d", str(Path(__file__).parents[1] / "config" / "dhdc.rviz")]
        environment = simulation_environment(domain)
        nodes.append(
            Node(package="rviz2", executable="rviz2", arguments=view, additional_env=environment, on_exit=Shutdown())
        )
    return [LogInfo(msg=f"The fleet runs with ROS_DOMAIN_ID={domain}"), *nodes]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, choices=choices, description=description)
        for name, default, choices, description in ARGUMENTS
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start_fleet)])
