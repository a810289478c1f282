import os
import signal

import pytest
from support.files import run_python, write

from dhdc_ros import InputError
from dhdc_ros.formats.atomic import atomic_file, atomic_folder, check_writable

KILLED = """import os, signal
from dhdc_ros.formats import atomic
if sys.argv[2] == "False":
    atomic._open_unnamed = lambda folder: None
with atomic.atomic_file(sys.argv[1]) as draft:
    draft.write(b"new")
    draft.flush()
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture(params=[True, False])
def unnamed(request, monkeypatch):
    """Whether the system has files without a name."""
    if not request.param:
        monkeypatch.setattr("dhdc_ros.formats.atomic._open_unnamed", lambda folder: None)
    return request.param and hasattr(os, "O_TMPFILE")


@pytest.fixture
def old(tmp_path):
    return write(tmp_path / "plan.h5", "old")


def test_the_new_file_appears_only_at_the_end_with_the_old_permissions(old, unnamed):
    old.chmod(0o640)
    with atomic_file(old) as draft:
        draft.write(b"new")
        draft.flush()
        assert old.read_text() == "old"
    assert old.read_text() == "new" and old.stat().st_mode & 0o777 == 0o640
    assert os.listdir(old.parent) == ["plan.h5"]


def test_an_interruption_keeps_the_old_file(old, unnamed):
    with pytest.raises(KeyboardInterrupt), atomic_file(old) as draft:
        draft.write(b"new")
        raise KeyboardInterrupt
    assert old.read_text() == "old" and os.listdir(old.parent) == ["plan.h5"]


def test_a_kill_keeps_the_old_file_and_its_litter_does_not_last(old, unnamed):
    assert run_python(KILLED, old, str(unnamed)).returncode == -signal.SIGKILL
    assert old.read_text() == "old"
    assert len(os.listdir(old.parent)) == (1 if unnamed else 2)
    with atomic_file(old) as file:
        file.write(b"next")
    assert old.read_text() == "next" and os.listdir(old.parent) == ["plan.h5"]


def test_a_symbolic_link_stays_one(old):
    (link := old.with_name("latest.h5")).symlink_to(old)
    with atomic_file(link) as file:
        file.write(b"new")
    assert link.is_symlink() and old.read_text() == "new"


def test_a_folder_gets_all_of_its_files_or_none(tmp_path):
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path / "out") as draft:
        write(draft / "a", "1")
        raise KeyboardInterrupt
    assert not os.listdir(tmp_path)
    for name in "ab":
        with atomic_folder(tmp_path / "out") as draft:
            write(draft / name, "1")
    assert os.listdir(tmp_path) == ["out"] and sorted(os.listdir(tmp_path / "out")) == ["a", "b"]


def test_paths_that_cannot_be_written(old):
    folder = old.parent
    os.mkfifo(folder / "pipe")
    cases = {folder: "is a folder", folder / "gone" / "x": "does not exist", folder / "pipe": "not a regular file"}
    for path, message in (cases | {folder / ("x" * 300): "too long"}).items():
        with pytest.raises(InputError, match=message):
            check_writable(path)
