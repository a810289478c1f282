import os
import signal
import sys

import pytest
from support.files import run_python, write

from dhdc_ros import InputError
from dhdc_ros.formats.atomic import atomic_file, atomic_folder, atomic_path, check_writable

KILLED = """import os, signal
from dhdc_ros.formats.atomic import atomic_file, atomic_path
with {}(sys.argv[1]) as draft:
    draft.write_bytes(b"new") if hasattr(draft, "write_bytes") else (draft.write(b"new"), draft.flush())
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def old(tmp_path):
    return write(tmp_path / "plan.h5", "old")


def test_the_new_file_appears_only_at_the_end_with_the_old_permissions(old):
    old.chmod(0o640)
    with atomic_path(old) as draft:
        draft.write_text("new")
        assert draft.suffix == ".h5" and old.read_text() == "old"
    assert old.read_text() == "new" and old.stat().st_mode & 0o777 == 0o640
    assert os.listdir(old.parent) == ["plan.h5"]


@pytest.mark.parametrize("writer", [atomic_path, atomic_file])
def test_an_interruption_keeps_the_old_file(old, writer):
    with pytest.raises(KeyboardInterrupt), writer(old) as draft:
        draft.write_text("new") if writer is atomic_path else draft.write(b"new")
        raise KeyboardInterrupt
    assert old.read_text() == "old" and os.listdir(old.parent) == ["plan.h5"]


@pytest.mark.parametrize("writer", ["atomic_path", "atomic_file"])
def test_a_kill_keeps_the_old_file_and_its_litter_does_not_last(old, writer):
    assert run_python(KILLED.format(writer), old).returncode == -signal.SIGKILL
    assert old.read_text() == "old"
    assert len(os.listdir(old.parent)) == (1 if writer == "atomic_file" and sys.platform == "linux" else 2)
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
