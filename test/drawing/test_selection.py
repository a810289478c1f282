import numpy as np
import pytest
from support.nests import agents_under, nested_plan

from dhdc_ros.drawing.selection import choose_members, evenly, find_clique
from dhdc_ros.errors import InputError
from dhdc_ros.model.hierarchy import ROOT, Hierarchy

TREE = nested_plan(5).hierarchy


def test_all_are_held_when_all_fit():
    assert len(choose_members(TREE, len(TREE.member_parent))) == TREE.cliques + 4096


@pytest.mark.parametrize("budget", [60, 300, 2000])
@pytest.mark.parametrize("cost", [0.25, 1, 3])
def test_upper_levels_and_branches_down_to_agents_fit_the_budget(budget, cost):
    held = choose_members(TREE, budget, cost)
    cliques = (held < TREE.cliques).sum()
    assert budget / 2 < cost * cliques + len(held) - cliques <= budget
    assert set(TREE.member_parent[held]) <= {ROOT, *held}
    assert set(TREE.levels[0]) <= set(held) and held.max() >= TREE.cliques


def test_branches_are_spread_over_the_fleet():
    held = choose_members(TREE, 2000)
    agents = held[held >= TREE.cliques] - TREE.cliques
    assert {TREE.ancestry(clique)[1] for clique in TREE.parent[agents]} == set(TREE.levels[1])


def test_a_wanted_agent_is_held_with_its_neighbours():
    member = TREE.cliques + 3001
    assert set(TREE.members(TREE.member_parent[member])) <= set(choose_members(TREE, 300, wanted=[member]))


def test_a_focus_gets_the_whole_budget():
    focus = find_clique(TREE, "c/b/d")
    held = choose_members(TREE, 100, top=focus)
    assert (held[held >= TREE.cliques] - TREE.cliques).tolist() == agents_under(TREE, focus).tolist()
    assert set(TREE.ancestry(focus)) <= set(held)


def test_a_flat_fleet_is_sampled():
    assert len(choose_members(Hierarchy.flat(100_000), 5000)) == 5000


def test_a_sample_of_a_grid_reaches_every_row_and_column():
    rows, columns = np.divmod(evenly(np.arange(10_000), 1000), 100)
    assert len(set(rows)) == len(set(columns)) == 100


def test_an_unknown_clique_is_refused_with_the_choices():
    with pytest.raises(InputError, match="no clique is named 'a/x'; 'a' holds a, b, c, d"):
        find_clique(TREE, "a/x")
