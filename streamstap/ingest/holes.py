"""The pulses of a run that have not come, between the first and the last that have."""

OPEN_HOLES = 1024  # only so many can still be filled by a late block; older ones stay counted


class Holes:
    """``spans`` are the newest holes, half open and in order. ``pulses`` counts those of all of them."""

    def __init__(self) -> None:
        self.spans: list[tuple[int, int]] = []
        self.pulses = self.forgotten = 0
        self.heard: tuple[int, int] | None = None

    def add(self, first: int, stop: int) -> int:
        """Take a span of pulses, which may be empty, and return how many of them are new."""
        low, high = self.heard or (first, first)
        self.heard, new = (min(low, first), max(high, stop)), max(stop - max(first, high), 0)
        new += max(min(stop, low) - first, 0)
        if first > high or stop < low:
            self.spans.insert(
                len(self.spans) * (first > high), (high, first) if first > high else (stop, low)
            )
            self.pulses += max(first - high, low - stop)
            self.forgotten += len(self.spans[OPEN_HOLES:])
            del self.spans[:-OPEN_HOLES]
        elif first < min(stop, high) and self.spans and first < self.spans[-1][1]:
            filled = sum(max(0, min(stop, end) - max(first, start)) for start, end in self.spans)
            parts = [
                it for a, b in self.spans for it in ((a, min(b, first)), (max(a, stop), b)) if it[0] < it[1]
            ]
            self.spans, self.pulses, new = parts, self.pulses - filled, new + filled
        return new

    def pulses_from(self, pulse: int) -> int:
        return sum(max(0, stop - max(start, pulse)) for start, stop in self.spans)
