import json
from dataclasses import replace

import pytest
from support.files import colliding_plan, furnished_plan, store_unchecked

from dhdc_ros.cli.main import main


@pytest.fixture
def plan_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return store_unchecked(furnished_plan(), tmp_path / "plan.h5")


@pytest.mark.parametrize("name, start", [("r.html", b"<!doctype"), ("r.PNG", b"\x89PNG")])
def test_the_ending_chooses_the_format(plan_file, capsys, name, start):
    assert main(["report", "plan.h5", "-o", name, "--follow", "east/a", "--json"]) == 0
    content = (plan_file.parent / name).read_bytes()
    assert content.startswith(start)
    assert json.loads(capsys.readouterr().out) == {"output": name, "bytes": len(content), "certified": True}


@pytest.mark.parametrize(
    "words, cause",
    [
        ("plan.h5 -o r.pdf", "must end in .html, .png or .gif"),
        ("plan.h5 -o gone/r.html", "does not exist"),
        ("gone.h5 -o r.html", "gone.h5"),
        ("plan.h5 -o r.html --follow north", "the fleet holds east, west"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(plan_file, capsys, words, cause):
    assert main(["report", *words.split()]) == 2
    assert cause in capsys.readouterr().err and list(plan_file.parent.iterdir()) == [plan_file]


def test_an_unsafe_plan_is_drawn_with_exit_status_3(plan_file, capsys):
    store_unchecked(colliding_plan(), plan_file)
    assert main(["report", "plan.h5", "-o", "r.html"]) == 3
    assert "NOT certified" in capsys.readouterr().out and plan_file.with_name("r.html").exists()


def test_a_plan_that_diverges_is_not_drawn(plan_file, capsys):
    plan = colliding_plan()
    store_unchecked(replace(plan, gains=-1e3 * plan.gains), plan_file)
    assert main(["report", "plan.h5", "-o", "r.html"]) == 3
    assert "malformed" in capsys.readouterr().err and not plan_file.with_name("r.html").exists()


def test_a_failure_to_plan_names_its_picture(plan_file, capsys, monkeypatch):
    from dhdc_ros.planning import planner
    from dhdc_ros.safety.certificate import require_certified

    monkeypatch.setattr(planner, "plan", lambda *_, **__: require_certified(colliding_plan()))
    assert main(["plan", "swap_20", "-o", "new.h5"]) == 3
    assert "new.failure.png shows where" in capsys.readouterr().err
    assert {path.name for path in plan_file.parent.iterdir()} == {"plan.h5", "new.failure.png"}
