"""Where the work runs: on this machine's threads, and with a scheduler on a Dask cluster's workers."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Job = TypeVar("Job")
Answer = TypeVar("Answer")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool:
    """Kernels release the GIL, so threads use every core and share the fleet's arrays."""

    def __init__(self, workers: int) -> None:
        self.workers = workers

    def each(self, work: Callable[[Job], Answer], jobs: Iterable[Job]) -> Iterator[Answer]:
        """The answers, in the order of the jobs."""
        threads = ThreadPoolExecutor(self.workers)
        try:
            yield from threads.map(work, jobs)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def solve(self, solver: Callable[[Any, Any], Answer], shared: object, own: object) -> Answer:
        """The costly part of a job. `shared` is the same object for many jobs."""
        return solver(shared, own)

    def close(self) -> None:
        """Release whatever the pool holds."""
