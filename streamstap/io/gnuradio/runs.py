"""Which run of the flowgraph each sink's pulses belong to.

A sink shows a restart only by offsets that go back, so one that was absent before the restart shows nothing.
The run is therefore counted once, for all sinks. A sink whose offsets break off and begin again behind the
others' is *unplaced*: it may be late in their run, or early in the next. Its pulses are held until it and
another sink have both gone on from about the same offset, or for ``UNPLACED_S``.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from streamstap.io.gnuradio.cutter import Pulses, Step

UNPLACED_S = 1.0  # a PUB sink that restarts is dialled again within 0.2 s


class Placed(NamedTuple):
    sink: int
    run: int
    pulses: Pulses


@dataclass(slots=True)
class _Unplaced:
    """``likely``: if nothing shows otherwise, it is in the present run."""

    run: int
    since_s: float
    likely: bool
    cuts: list[Pulses] = field(default_factory=list)
    pulses: int = 0
    unheard: set[int] = field(default_factory=set)  # the placed sinks that have sent nothing since
    overtaken: bool = False  # a placed sink has gone on from an offset that this one had reached


@dataclass(slots=True)
class _Sink:
    run: int | None = None
    position: float = 0.0  # in pulses: the end of its latest message
    unplaced: _Unplaced | None = None


class Runs:
    """Sinks within ``near_pulses`` of each other are level. Each holds at most ``most_pulses`` unplaced."""

    def __init__(self, sinks: int, near_pulses: int, most_pulses: int, clock: Callable[[], float]) -> None:
        self.dropped_pulses = 0  # of runs that had ended
        self._sinks = [_Sink() for _ in range(sinks)]
        self._near, self._most, self._clock = near_pulses, most_pulses, clock
        self._run, self._began_s = 0, clock()

    def must_read(self, sink: int) -> bool:
        """Whether this sink's next message is needed to place another."""
        return any(
            sink in each.unplaced.unheard or (not each.unplaced.overtaken and self._is_level(each, sink))
            for each in self._sinks
            if each.unplaced
        )

    @property
    def any_unplaced(self) -> bool:
        return any(each.unplaced for each in self._sinks)

    def unplaced_lead(self, sink: int) -> float:
        """Return how far an unplaced sink is ahead of the placed ones."""
        return self._sinks[sink].position - self._furthest(sink) if self._sinks[sink].unplaced else 0.0

    def push(self, sink: int, step: Step) -> list[Placed]:
        """Take one message's outcome, and return the pulses whose run is now known."""
        state, placed = self._sinks[sink], self.take(sink, step.before)
        if step.kind == "back" and state.unplaced:
            placed += self._settle(sink, state.unplaced.likely and state.unplaced.run == self._run)
        if step.kind == "back" and state.run == self._run:
            self._restart(sink)
        elif state.unplaced:
            if step.kind == "on" and state.unplaced.overtaken:
                placed += self._settle(sink, True)
        else:
            self._place_or_hold(sink, step)
        if state.run == self._run and not state.unplaced and step.kind != "back":
            for other in self._sinks:
                if other.unplaced:
                    other.unplaced.unheard.discard(sink)
                    other.unplaced.overtaken |= self._is_level(other, sink)
        state.position = step.stop
        return placed + self.take(sink, step.after)

    def take(self, sink: int, cuts: list[Pulses]) -> list[Placed]:
        """Take pulses that follow on from the sink's earlier ones."""
        state, placed = self._sinks[sink], []
        if state.unplaced:
            state.unplaced.cuts += cuts
            state.unplaced.pulses += sum(len(cut.samples) for cut in cuts)
        elif state.run == self._run:
            placed = [Placed(sink, self._run, cut) for cut in cuts]
        else:
            self.dropped_pulses += sum(len(cut.samples) for cut in cuts)
        for index, each in enumerate(self._sinks):
            if (held := each.unplaced) and (
                held.pulses > self._most or self._clock() - held.since_s > UNPLACED_S
            ):
                placed += self._settle(index, held.likely)
        return placed

    def finish(self) -> list[Placed]:
        unplaced = [(index, each.unplaced) for index, each in enumerate(self._sinks) if each.unplaced]
        return [placed for index, held in unplaced for placed in self._settle(index, held.likely)]

    def _placed(self, but: int) -> set[int]:
        return {at for at, each in enumerate(self._sinks) if each.run == self._run and not each.unplaced} - {
            but
        }

    def _furthest(self, but: int) -> float:
        return max((self._sinks[at].position for at in self._placed(but)), default=0.0)

    def _is_level(self, unplaced: _Sink, sink: int) -> bool:
        """Whether the unplaced sink has reached this one, and is not far beyond it."""
        return 0 <= unplaced.position - self._sinks[sink].position <= 2 * self._near

    def _restart(self, sink: int) -> None:
        self._run, self._began_s = self._run + 1, self._clock()
        self._sinks[sink].run = self._run
        for each in self._sinks:
            if each.unplaced:
                each.unplaced.since_s, each.unplaced.overtaken = self._began_s, False
                each.unplaced.unheard = {sink}

    def _place_or_hold(self, sink: int, step: Step) -> None:
        state, furthest = self._sinks[sink], self._furthest(sink)
        if state.run in (None, self._run) or step.kind == "back":
            if step.kind == "on" or step.start >= furthest:
                state.run = self._run
                return
            likely = True
        elif step.kind == "ahead":  # it was away, or has lost part of the run that has ended
            likely = step.start <= furthest + self._near
        elif self._clock() - self._began_s > UNPLACED_S:  # it must have been in the new run all along
            likely = False
        else:
            return
        state.unplaced = _Unplaced(self._run, self._clock(), likely, unheard=self._placed(sink))

    def _settle(self, sink: int, in_present_run: bool) -> list[Placed]:
        state = self._sinks[sink]
        held, state.unplaced = state.unplaced, None
        assert held is not None
        if in_present_run:
            state.run = self._run
            return [Placed(sink, self._run, cut) for cut in held.cuts]
        state.run = self._run - 1
        self.dropped_pulses += held.pulses
        return []
