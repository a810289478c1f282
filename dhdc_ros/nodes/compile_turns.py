"""Processes on one machine take turns to compile, so that the first fills the disk cache and the others read it."""

import contextlib
import fcntl
import time

from numba.core import event

from dhdc_ros import compiled

_LONGEST_WAIT = 120.0  # seconds; whoever holds the turn may have been suspended


class _Turns(event.Listener):  # type: ignore[misc]
    """Numba takes its compiler lock before it looks in the cache. Only one thread may use this."""

    def __init__(self) -> None:
        self._file, self._depth = open(compiled.__file__, "rb"), 0  # noqa: SIM115 (a lock dies with its process)

    def on_start(self, happening: event.Event) -> None:
        self._depth += 1
        deadline = time.monotonic() + _LONGEST_WAIT
        while self._depth == 1 and time.monotonic() < deadline:
            try:
                return fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.01)
            except OSError:  # a file system without locks
                return None
        return None

    def on_end(self, happening: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            with contextlib.suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_UN)


def take_turns_to_compile() -> None:
    event.register("numba:compiler_lock", _Turns())
