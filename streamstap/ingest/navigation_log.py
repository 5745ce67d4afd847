"""A run's recent navigation samples, gathered from its blocks."""

from bisect import bisect_left, bisect_right
from operator import itemgetter

from streamstap.model.navigation import SAMPLES_AFTER, SAMPLES_BEFORE, Navigation, Row

MOST_HELD = 16384  # the oldest go first
# A short CPI's path is fitted over this much of the past too, which smooths the samples' noise.
_PAST_NS = 400_000_000
# A sample further than this from a CPI says nothing about it.
_REACH_NS = 30_000_000_000
_TIME = itemgetter(0)


class NavigationLog:
    def __init__(self) -> None:
        self._rows: list[Row] = []
        self.heard = False  # whether any block of the run has had navigation

    def add(self, navigation: Navigation) -> None:
        """Take a block's samples. Of two with one time, the first stays."""
        self.heard = True
        for row in navigation.rows():
            at = bisect_left(self._rows, row[0], key=_TIME)
            if at == len(self._rows) or self._rows[at][0] != row[0]:
                self._rows.insert(at, row)
        del self._rows[:-MOST_HELD]

    def take(self, start_ns: int, end_ns: int) -> Navigation | None:
        """Return the samples for a CPI, and forget those before them. The blocks' lengths do not matter."""
        rows = self._rows
        before = bisect_left(rows, start_ns, key=_TIME) - SAMPLES_BEFORE
        del rows[: max(min(before, bisect_left(rows, start_ns - _PAST_NS, key=_TIME)), 0)]
        stop = bisect_right(rows, end_ns, key=_TIME) + SAMPLES_AFTER
        near = [row for row in rows[:stop] if start_ns - _REACH_NS < row[0] < end_ns + _REACH_NS]
        return Navigation.of_rows(near) if near else None
