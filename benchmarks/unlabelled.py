"""Fleets as people have them: no cliques given, or any robot to any goal."""

from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.harness import Bench, Facts
from benchmarks.typeset import cells, share, table
from dhdc_ros import Scenario, load_scenario, plan
from dhdc_ros.model.arrays import Ints
from dhdc_ros.model.hierarchy import Hierarchy

TITLE = "Without cliques, and with assigned goals"
CAP = 90.0
_PITCH = 0.5  # metres


def measure(bench: Bench) -> Facts:
    nested, discs = [], []
    for depth in (2,) if bench.quick else (3, 4):
        given = load_scenario(bench.nested(depth))
        assert given.hierarchy is not None
        order = np.random.default_rng(0).permutation(given.agents)
        arrays = {name: getattr(given, name)[order] for name in ("names", "starts", "goals", "kind")}
        labelled = _timed_again(bench, given)[1]
        found, facts = _timed_again(bench, replace(given, hierarchy=None, **arrays))
        if found is not None:
            facts["found"] = share_found(given.hierarchy, found.hierarchy, order)
        nested.append({"agents": given.agents, "labelled": labelled.get("seconds")} | facts | _failure(labelled))
    for agents in (30, 300) if bench.quick else (1000, 10000):
        found, facts = _timed_again(bench, grid_to_disc(load_scenario(bench.nested(1)), agents))
        discs.append({"agents": agents} | facts | ({"stages": found.record.seconds} if found else {}))
    return {"nested": nested, "discs": discs}


def _timed_again(bench: Bench, scenario: Scenario) -> tuple[Any, Facts]:
    """The second of two runs: only large fleets use some kernels, so the first may compile them."""
    first = bench.timed(plan, scenario)
    return first if "failure" in first[1] else bench.timed(plan, scenario)


def _failure(facts: Facts) -> Facts:
    return {"failure": f"with cliques: {facts['failure']}"} if "failure" in facts else {}


def share_found(given: Hierarchy, found: Hierarchy, order: Ints) -> float:
    """Of the given cliques, those that `found` has with exactly the same agents. Its agent i is given's order[i]."""
    marks = np.random.default_rng(0).integers(2**62, size=len(order))
    return float(np.isin(_signatures(given, marks), _signatures(found, marks[order])).mean())


def _signatures(hierarchy: Hierarchy, marks: Ints) -> Ints:
    """For each clique, the sum of the random marks of all agents below it."""
    sums = np.zeros(hierarchy.cliques + 1, np.int64)  # the last is the root's
    np.add.at(sums, hierarchy.parent, marks)
    for level in reversed(hierarchy.levels):
        np.add.at(sums, hierarchy.clique_parent[level], sums[level])
    return sums[:-1]


def grid_to_disc(like: Scenario, agents: int) -> Scenario:
    """A square grid becomes a sunflower pattern about the same centre, whose nearest points are about as far apart."""
    index, side = np.arange(agents), int(np.ceil(np.sqrt(agents)))
    grid = _PITCH * (np.c_[index % side, index // side] - (side - 1) / 2)
    radii, angles = _PITCH / 1.54 * np.sqrt(index + 0.5), index * np.pi * (3 - np.sqrt(5))
    disc = np.random.default_rng(0).permutation(radii[:, None] * np.c_[np.cos(angles), np.sin(angles)])
    starts, goals = (np.c_[points, np.zeros_like(points)] for points in (grid, disc))
    fleet = {"names": index.astype(str), "starts": starts, "goals": goals, "kind": np.zeros(agents, np.int64)}
    return replace(like, hierarchy=None, obstacles=(), assign_goals=True, source="grid to disc", **fleet)


def describe(data: Facts) -> list[str]:
    def unlabelled(run: Facts) -> list[object]:
        return [run["labelled"], run["seconds"], run["seconds"] / run["labelled"], share(run["found"])]

    def assigned(run: Facts) -> list[object]:
        first = data["discs"][0]
        growth = run["seconds"] / first["seconds"] if run is not first and "seconds" in first else None
        return [run["seconds"], run["stages"]["assigning"], growth]

    heads = ["Agents", "With cliques (s)", "Without (s)", "Ratio", "Cliques found"]
    return [
        "The nested fleets, with the cliques removed and the rows shuffled. A clique counts as found if the plan has "
        "one of exactly the same agents. Times are of planning and certifying, in the second of two runs.",
        table(heads, ([run["agents"], *cells(run, unlabelled)] for run in data["nested"])),
        f"A square grid of {_PITCH} m pitch forms a filled disc, with `assign_goals: true` and the same noise.",
        table(
            ["Agents", "Plan (s)", "Of which assigning (s)", "Over the row above"],
            ([run["agents"], *cells(run, assigned)] for run in data["discs"]),
        ),
    ]
