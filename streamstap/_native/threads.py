"""Sharing a CPI's tasks between the calling thread and helpers."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import TypeVar

Task = TypeVar("Task")


@lru_cache(maxsize=4)
def _pool(threads: int) -> ThreadPoolExecutor:
    """Streams share their threads."""
    return ThreadPoolExecutor(threads, "streamstap")


def share(tasks: Sequence[Task], threads: int, do: Callable[[int, Task], None]) -> None:
    """Call ``do`` on each task, with the number of the thread that takes it. The caller's is 0."""
    waiting = iter(tasks)

    def work_through(thread: int) -> None:
        for task in waiting:  # a sequence's iterator hands each item to one thread
            do(thread, task)

    running = [_pool(threads - 1).submit(work_through, it) for it in range(1, min(threads, len(tasks)))]
    try:
        work_through(0)
    finally:
        for future in running:
            future.result()
