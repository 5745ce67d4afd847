"""The order in which threads filter and search the regions. No result depends on it."""

import itertools
import threading


class Sweep:
    """Each thread walks its own stretch of the swath, so that neighbours are searched in one cache.

    ``neighbours[i]`` is the regions whose CFAR reads region i, or that its own reads.
    """

    def __init__(self, neighbours: list[range], threads: int) -> None:
        self._neighbours = neighbours
        self._awaited = [len(near) for near in neighbours]
        bounds = [len(neighbours) * thread // threads for thread in range(threads + 1)]
        self._stretches = [list(range(end - 1, first - 1, -1)) for first, end in itertools.pairwise(bounds)]
        self._lock = threading.Lock()

    def take(self, thread: int) -> int | None:
        """Return the next region to filter: the thread's own, or else the last of the longest stretch."""
        with self._lock:
            if own := self._stretches[thread]:
                return own.pop()
            longest = max(self._stretches, key=len)
            return longest.pop(0) if longest else None

    def finish(self, index: int) -> list[int]:
        """Note that a region is filtered, and return those that the caller should now search."""
        with self._lock:
            for other in self._neighbours[index]:
                self._awaited[other] -= 1
            return [other for other in self._neighbours[index] if not self._awaited[other]]
