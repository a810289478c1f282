import json
import os
import re
import subprocess
import sys

import pytest
from support.files import ROOT, run_python

import dhdc_ros
from dhdc_ros.cli import console, export
from dhdc_ros.cli.main import main


def test_help_loads_no_numerical_library():
    code = "from dhdc_ros.cli.main import main; main(['--help']); print(sorted(sys.modules), file=sys.stderr)"
    result = run_python(code)
    assert "verify" in result.stdout
    assert not re.search(r"'(numpy|numba|scipy|cvxpy|h5py|rclpy|matplotlib)'", result.stderr)


def test_as_a_module_into_a_closed_pipe(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "dhdc_ros", "generate", "--depth", "1", "-o", tmp_path / "a.yaml"]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, cwd=ROOT, timeout=60)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


def test_version(capsys):
    assert main(["--version"]) == 0 and dhdc_ros.__version__ in capsys.readouterr().out


@pytest.mark.parametrize(
    "words",
    ["--json", "fly --json", "plan --json", "--json verify gone.h5", "plan swap_20 -o p.h5 --workers 0 --json"],
)
def test_bad_usage_under_json_is_one_object(words, capsys):
    assert main(words.split()) == 2
    out, err = capsys.readouterr()
    assert json.loads(out) == {"error": err.removeprefix("dhdc: error: ").strip(), "exit_status": 2}


@pytest.mark.parametrize(
    ("error", "status"),
    [(KeyboardInterrupt(), 130), (MemoryError(), 2), (dhdc_ros.PlanningError("no"), 3), (dhdc_ros.FaultError("no"), 4)],
)
def test_errors_become_exit_statuses(monkeypatch, capsys, error, status):
    def fail(arguments):
        raise error

    monkeypatch.setattr(export, "run", fail)
    assert main(["export", "p.h5", "-o", "p.npz"]) == status
    out, err = capsys.readouterr()
    assert out == "" and err.startswith("dhdc: error: ") and err.count("\n") == 1


def test_progress_is_for_long_work_only(monkeypatch, capsys):
    times = iter([0, 1, 3, 4, 9])
    with monkeypatch.context() as patch:
        patch.setattr(console.time, "monotonic", lambda: next(times))
        progress = console.Progress()
        for done in range(4):
            progress("steering", done, 4)
    assert capsys.readouterr() == ("", "dhdc: steering 25% (3 s)\ndhdc: steering 75% (9 s)\n")


@pytest.mark.parametrize("command", ["init", "generate", "plan", "verify", "export"])
def test_every_flag_is_documented(command, capsys):
    assert main([command, "--help"]) == 0
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out)) - {"--help", "--json", "--output"}
    section = (ROOT / "docs/api.md").read_text().partition(f"### dhdc {command}\n")[2].partition("\n#")[0]
    assert {flag for flag in flags if flag not in section} == set()
