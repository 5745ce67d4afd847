"""What became of everything that reached a node, and the log of what went wrong."""

import math
import threading
import time
from collections import Counter

import structlog

# Enough to show each mistake of a client under development, while a broken feed cannot fill a disk.
LINES_PER_WINDOW = 30
WINDOW_S = 10.0


class Ledger:
    """Counts by family and cause, for any thread. Both come from fixed sets, never from a message."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts: Counter[tuple[str, str]] = Counter()
        self._windows: dict[tuple[str, str], tuple[float, int]] = {}
        self._log = structlog.get_logger()

    def count(self, family: str, cause: str, amount: int = 1) -> None:
        with self._lock:
            self._counts[family, cause] += amount

    def fault(self, event: str, family: str, cause: str, amount: int = 1, /, **details: object) -> None:
        """Count a fault, and log it unless its cause has used up its lines for now."""
        key, now_s = (family, cause), time.monotonic()
        with self._lock:
            self._counts[key] += amount
            total = self._counts[key]
            opened_s, lines = self._windows.get(key, (-math.inf, 0))
            if now_s - opened_s >= WINDOW_S:
                opened_s, lines = now_s, 0
            self._windows[key] = opened_s, lines + 1
        if lines < LINES_PER_WINDOW:
            self._log.warning(event, cause=cause, **details, total=total)

    def totals(self) -> dict[str, dict[str, int]]:
        families: dict[str, dict[str, int]] = {}
        with self._lock:
            for (family, cause), amount in sorted(self._counts.items()):
                families.setdefault(family, {})[cause] = amount
        return families
