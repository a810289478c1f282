import json

from support.files import lanes, store_unchecked

from dhdc_ros.cli.main import main


def test_the_format_follows_the_name_and_the_plan_is_never_the_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    store_unchecked(lanes(), "plan.h5")
    assert main(["export", "plan.h5", "-o", "a.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["format"] == "csv"
    assert (tmp_path / "a.csv").read_text().startswith("name,time,x,y,vx,vy,ax,ay\nr0,0,0.000000,")
    assert main(["export", "plan.h5", "--format", "crazyswarm", "--height", "1", "-o", "drones/"]) == 0
    assert (tmp_path / "drones/r3.csv").exists()
    assert main(["export", "plan.h5", "-o", "a.txt"]) == 2 and "add --format" in capsys.readouterr().err
    assert main(["export", "plan.h5", "--format", "npz", "-o", "./plan.h5"]) == 2
    assert "this command's input" in capsys.readouterr().err
