"""The paper's comparison: the hierarchy against flat distributed steering and against one centralised problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from benchmarks.centralised import plan_centrally
from benchmarks.harness import Bench, Facts
from benchmarks.typeset import cells, share, table
from dhdc_ros import Plan, Scenario, load_scenario, plan, verify
from dhdc_ros.model.hierarchy import Hierarchy

TITLE = "Against flat and centralised steering"
CAP = 20.0
ROLLOUTS = 16
METHODS: dict[str, Callable[[Scenario], Plan]] = {
    "DHDC": plan,
    "DCS": partial(plan, flat=True),
    "DHDC, paper solver": partial(plan, solver="paper"),
    "CCS": plan_centrally,
}
_SIZES = {2: 1, 8: 1, 32: 1, 128: 2, 512: 2, 2048: 3, 8192: 3, 32768: 4, 131072: 4}  # and the depth to take them from


def measure(bench: Bench) -> Facts:
    results: dict[str, list[Facts]] = {name: [] for name in METHODS}
    for agents, depth in list(_SIZES.items())[: 2 if bench.quick else None]:
        scenario = part_of(load_scenario(bench.nested(depth)), agents)
        for name, runs in results.items():
            if not runs or "failure" not in runs[-1]:
                found, facts = bench.timed(METHODS[name], scenario)
                if found is not None:
                    verdict = verify(found, rollouts=ROLLOUTS)
                    facts |= {"effort": verdict["effort_per_agent"], "rollouts": verdict["rollouts"]}
                runs.append({"agents": agents} | facts)
    return {"methods": results}


def part_of(fleet: Scenario, agents: int) -> Scenario:
    """The first agents of each of a nested fleet's two halves, in their cliques."""
    assert fleet.hierarchy is not None
    rows = np.add.outer([0, fleet.agents // 2], np.arange(agents // 2)).ravel()
    cliques, index = np.unique(fleet.hierarchy.parent[rows], return_inverse=True)
    hierarchy = Hierarchy.from_paths([fleet.hierarchy.path(clique) for clique in cliques], index)
    arrays = {name: getattr(fleet, name)[rows] for name in ("names", "starts", "goals", "kind")}
    return replace(fleet, hierarchy=hierarchy, **arrays)


def describe(data: Facts) -> list[str]:
    def measured(run: Facts) -> list[object]:
        flown = run["rollouts"]
        rate = flown["rollouts_with_collision"] / flown["rollouts"]
        return [run["seconds"], run["effort"], flown["agents"], flown["collisions"], share(rate)]

    rows = [[run["agents"], name, *cells(run, measured)] for name, runs in data["methods"].items() for run in runs]
    heads = ["Agents", "Method", "Plan (s)", "Effort per agent", "Agents flown", "Collisions", "Rollouts with one"]
    return [
        "![Planning time against the number of agents](benchmarks.png)",
        "DHDC is the product. DCS is the same solver without cliques (`--flat`). CCS is one QP over all feedforwards, "
        "linearised again until it settles, in OSQP (`benchmarks/centralised.py`). The first two are compiled, CCS "
        "calls OSQP directly, and the paper solver goes through cvxpy, so the times compare implementations too. "
        "The paper's CCS is one semidefinite program that also "
        "holds the feedback gains. Here every method solves the feedback apart, once for all agents.",
        "The fleets are parts of the nested ones. Each method goes on until it fails or passes the cap. Times are of "
        "one run of planning and certifying, in a process that has loaded its kernels. Effort is the expected sum of "
        f"the squared accelerations. Collisions are pairs nearer than the clearance, summed over {ROLLOUTS} noisy "
        "rollouts; of a large fleet, one neighbourhood is flown.",
        table(heads, sorted(rows, key=itemgetter(0))),
    ]
