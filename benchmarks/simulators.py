"""The results of `foreign_dynamics.py`."""

from benchmarks.harness import Bench, Facts, run_python
from benchmarks.typeset import share, table

TITLE = "Other people's dynamics"
CAP = 300.0


def measure(bench: Bench) -> Facts:
    return run_python(bench.cap, "benchmarks/foreign_dynamics.py", "--json", *["rovers"] * bench.quick)


def describe(data: Facts) -> list[str]:
    if "output" not in data:
        return [f"Not measured: {data['failure']}."]
    heads = [
        "Simulator",
        "Bridge",
        "Robots",
        "Completed",
        "Arrived",
        "Collisions",
        "Inside the tubes",
        "Worst error (m)",
    ]
    keys = "simulator", "bridge", "robots", "completed", "arrived", "collisions"
    rows = (
        [*map(run.get, keys), share(run["share_inside_tubes"]), run["worst_error"]] for run in data["output"].values()
    )
    return [
        "`benchmarks/foreign_dynamics.py` runs the shipped fleet files as on hardware, once each, with a public "
        "simulator in place of the drivers. The share inside the tubes is of all robots and the whole flight.",
        table(heads, rows),
    ]
