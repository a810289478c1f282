"""The results of `faults.py`."""

from benchmarks.harness import Bench, Facts, run_python
from benchmarks.typeset import table

TITLE = "Pauses, partitions and false alarms"
CAP = 240.0
_KINDS = {"fault_free": "None", "pause": "A pause", "partition": "Half the agents cut off"}
_COLUMNS = {"Runs": "runs", "Came to rest": "came_to_rest", "Collisions": "collisions"}
_COLUMNS |= {"Obstacle hits": "obstacle_collisions", "False alarms": "false_alarms"}


def measure(bench: Bench) -> Facts:
    return run_python(bench.cap, "benchmarks/faults.py", "--runs", 1 if bench.quick else 100)


def describe(data: Facts) -> list[str]:
    if "output" not in data:
        return [f"Not measured: {data['failure']}."]
    rows = ([label, *map(data["output"][kind].get, _COLUMNS.values())] for kind, label in _KINDS.items())
    return [
        f"`benchmarks/faults.py` flies {data['output']['scenario']} with the supervisor's and agents' own logic on a "
        "virtual clock, over a link that loses and delays messages, without ROS. Each disturbance comes at a seeded "
        "moment; after a late one the plan may end before the fleet has slowed down.",
        table(["Disturbance", *_COLUMNS], rows),
    ]
