"""How long work says where it is."""

from collections.abc import Callable

# Is given the stage, how much of it is done, and out of how much. It may raise, to cancel the work.
Progress = Callable[[str, int, int], None]


def no_progress(stage: str, done: int, total: int) -> None:
    pass
