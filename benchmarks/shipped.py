"""The example scenarios."""

from benchmarks.harness import CHECKOUT, Bench, Facts
from benchmarks.typeset import cells, table
from dhdc_ros import load_scenario, plan, verify

TITLE = "The examples"
CAP = 60.0
_COLUMNS = {"Agents": "agents", "Cliques": "cliques", "Steps": "steps", "Duration (s)": "duration"}
_COLUMNS |= {"Effort per agent": "effort_per_agent", "Plan (s)": "seconds"}


def measure(bench: Bench) -> Facts:
    runs = {}
    for path in sorted(CHECKOUT.glob("config/scenarios/sw*.yaml" if bench.quick else "config/scenarios/*.yaml")):
        found, facts = bench.timed(plan, load_scenario(path))
        verdict = verify(found) if found else {}
        runs[path.stem] = {key: value for key, value in verdict.items() if key in _COLUMNS.values()} | facts
    return {"scenarios": runs}


def describe(data: Facts) -> list[str]:
    def measured(run: Facts) -> list[object]:
        return [run[key] for key in _COLUMNS.values()]

    return [
        "The scenarios of `config/scenarios`. Times are of one run of planning and certifying, without start-up.",
        table(["Scenario", *_COLUMNS], ([name, *cells(run, measured)] for name, run in data["scenarios"].items())),
    ]
