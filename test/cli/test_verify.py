import json

import pytest
from support.files import colliding_plan, furnished_plan, store_unchecked, write

from dhdc_ros import PlanningError, verify
from dhdc_ros.cli.main import main


def test_a_safe_plan_with_seeded_rollouts(tmp_path, capsys):
    path = str(store_unchecked(furnished_plan(), tmp_path / "plan.h5"))
    assert main(["verify", path, "--rollouts", "5", "--seed", "3", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts.pop("seconds") > 0 and facts == verify(path, rollouts=5, seed=3)
    assert (facts["certified"], facts["agents"], facts["cliques"], facts["duration"]) == (True, 4, 3, 5)
    assert facts["rollouts"]["rollouts"] == 5 and facts["margins"]["separation"]["value"] > 1
    assert main(["verify", path, "--rollouts", "5"]) == 0
    text = capsys.readouterr().out
    assert "is certified" in text and "4 agents in 2D, 3 cliques on 2 levels" in text and "5 rollouts" in text


def test_an_unsafe_plan_exits_3(tmp_path, capsys):
    path = str(store_unchecked(colliding_plan(), tmp_path / "plan.h5"))
    assert main(["verify", path, "--json"]) == 3
    out, err = capsys.readouterr()
    assert not json.loads(out)["certified"] and json.loads(out)["violations"][0]["kind"] == "separation"
    assert "'r0' and agent 'r1'" in err
    assert main(["verify", path]) == 3 and "must not be flown" in capsys.readouterr().out
    with pytest.raises(PlanningError):
        verify(path)


def test_a_damaged_plan_exits_2(tmp_path, capsys):
    path = store_unchecked(furnished_plan(), tmp_path / "plan.h5")
    assert main(["verify", str(write(path, path.read_bytes()[:-9]))]) == 2
    assert "truncated" in capsys.readouterr().err
