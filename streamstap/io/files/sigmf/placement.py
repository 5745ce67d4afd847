"""Where each capture lies among the pulses, from every field that speaks of it.

A ``core:global_index`` that goes forward is a count of samples, and wins. Otherwise ``core:datetime`` shows
the gaps. Whatever the fields leave open or dispute is a doubt, which the reports repeat.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from streamstap.io.files.sigmf.clock import DRIFT, Clock
from streamstap.io.files.sigmf.dates import Stamp
from streamstap.io.files.sigmf.segments import Segment

_GIVE_INDEX = "give each capture a core:global_index that counts the lost samples"


class Doubt(NamedTuple):
    """``text`` follows the capture's name. One that is not ``lasting`` ends when a later time is as due."""

    text: str
    lasting: bool = True


class Place(NamedTuple):
    position: int
    doubt: str | None


class _Lateness(NamedTuple):
    """Of a capture's time, had nothing been lost: since the last time before it, and since the first."""

    late_ns: float
    overall_ns: float
    span_ns: float
    step_ns: int


def place_segments(segments: Sequence[Segment], clocks: Sequence[Clock], start: int) -> list[Place]:
    """Return the place of each capture, given that of the first."""
    walk = _Walk(segments, clocks, start, sample_clock=True)
    lates = [(late, clock) for late, clock in walk.lateness if abs(late.late_ns) >= clock.sample_ns / 2]
    # A loss only ever makes a time late. Times that come early, or all a little late, are another clock's.
    jitters = any(late.late_ns <= -late.step_ns for late, _ in lates)
    drifts = 1 < len(lates) == len(walk.lateness) and all(it.late_ns < DRIFT * it.span_ns for it, _ in lates)
    return (_Walk(segments, clocks, start, sample_clock=False) if jitters or drifts else walk).places


class _Walk:
    """One pass through the captures. With ``sample_clock``, their times are exact to the last digit."""

    def __init__(
        self, segments: Sequence[Segment], clocks: Sequence[Clock], start: int, *, sample_clock: bool
    ) -> None:
        self.places = [Place(start, None)]
        self.lateness: list[tuple[_Lateness, Clock]] = []
        self._sample_clock = sample_clock
        # Writers drop trailing zeros, so the longest time shows the clock's resolution.
        self._step_ns = min((each.stamp.step_ns for each in segments if each.stamp), default=1)
        self._elapsed_ns = 0.0
        self._times: list[tuple[int, float]] = []  # the first and the latest, each with the time elapsed then
        self._counted, self._counted_at = segments[0], start  # the latest capture with an index, or the first
        self._note(segments[0].stamp)
        held: Doubt | None = None
        for (before, segment), clock in zip(pairwise(segments), clocks, strict=False):
            end = self.places[-1].position + before.frames
            self._elapsed_ns += clock.between_ns(self.places[-1].position, end)
            late = self._late(segment.stamp)
            position, doubt = self._place(segment, end, clock, late)
            gap_ns = clock.between_ns(end, position)
            if (
                held
                and not held.lasting
                and late
                and abs(late.overall_ns - gap_ns) < _slack_ns(clock, end, late)
            ):
                held = None
            if doubt and not (held and held.lasting):
                held = doubt._replace(text=f"capture {segment.number} {doubt.text}")
            self.places.append(Place(position, held.text if held else None))
            self._elapsed_ns += gap_ns
            self._note(segment.stamp)
            if segment.global_index is not None:
                self._counted, self._counted_at = segment, position

    def _note(self, stamp: Stamp | None) -> None:
        if stamp and (stamp.step_ns == self._step_ns or not self._times or self._is_exact(stamp)):
            self._times[1:] = [(stamp.time_ns, self._elapsed_ns)]

    def _is_exact(self, stamp: Stamp) -> bool:
        """Say whether a time with few digits lacks only zeros, as against being cut short."""
        late = self._late(stamp)
        return late is not None and not -stamp.step_ns < late.late_ns < 0

    def _late(self, stamp: Stamp | None) -> _Lateness | None:
        if stamp is None or not self._times:
            return None
        overall_ns, late_ns = (
            stamp.time_ns - time_ns - (self._elapsed_ns - then_ns)
            for time_ns, then_ns in (self._times[0], self._times[-1])
        )
        return _Lateness(late_ns, overall_ns, self._elapsed_ns - self._times[-1][1], stamp.step_ns)

    def _place(
        self, segment: Segment, end: int, clock: Clock, late: _Lateness | None
    ) -> tuple[int, Doubt | None]:
        step = segment.stream_index - self._counted.stream_index
        ahead = [position for position in clock.counted(self._counted_at, step) if position >= end]
        stated = self._counted.global_index is not None
        if late is None:
            if segment.global_index is None and (ahead or not stated):
                return end, None
            if ahead:
                return ahead[0], None
            cause = "lacks the" if segment.global_index is None else "starts again in its"
            text = (
                f"{cause} core:global_index, and has no time to show what was lost before it; {_GIVE_INDEX}"
            )
            return end, Doubt(text)
        if segment.global_index is None:
            self.lateness.append((late, clock))
            return self._by_time(segment, end, clock, late)
        for position in ahead:
            if _is_due(clock, end, position, late):
                return position, None
        if not ahead:
            position, doubt = self._by_time(segment, end, clock, late)
            text = f"starts again in its core:global_index, so its core:datetime places it; {_GIVE_INDEX}"
            return position, doubt or Doubt(text, lasting=False)
        off_s = (late.late_ns - clock.between_ns(end, ahead[0])) / 1e9
        text = (
            f"has a core:datetime {abs(off_s):.6g} s {'later' if off_s > 0 else 'earlier'} than its"
            " core:global_index and the PRF imply. The index places its samples; correct or remove the wrong"
            " field, or check the PRF and file.range_bins"
        )
        return ahead[0], Doubt(text, lasting=False)

    def _by_time(self, segment: Segment, end: int, clock: Clock, late: _Lateness) -> tuple[int, Doubt | None]:
        late_ns, step_ns, width = late.late_ns, self._step_ns, clock.width
        if late_ns < 0 and not _is_due(clock, end, end, late):
            text = (
                f"has a core:datetime {-late_ns / 1e9:.6g} s before the earlier samples end, and is read as"
                " following them; correct it, or check the PRF and file.range_bins"
            )
            return end, Doubt(text, lasting=False)
        small = late_ns < _slack_ns(clock, end, late._replace(step_ns=step_ns))
        if late_ns < max(step_ns - 0.5, clock.sample_ns / 2) or (
            not self._sample_clock and (small or _is_due(clock, end, end, late._replace(step_ns=step_ns)))
        ):
            return end, None
        # The last digit may leave several samples open. Whole pulses are the likeliest among them.
        pulse = clock.pulse_near(end, late_ns)
        likely = [pulse, end + round(late_ns / clock.period_ns) * width]
        if clock.resolves(step_ns):
            likely += [at - segment.frames % width for at in (pulse, pulse + width)]
        for position in likely:
            if position > end and clock.fits(end, position, late_ns, step_ns):
                return position, None
        whole_pulses = end % width == 0 and segment.frames % width == 0
        sample = clock.on_sample(end, late_ns, step_ns) if self._sample_clock else None
        if sample is not None and clock.resolves(step_ns):
            text = (
                "holds whole pulses, but its core:datetime puts its start within a pulse. The time is"
                f" followed, which moves the ranges; if that is wrong, {_GIVE_INDEX}"
            )
            return sample, Doubt(text) if whole_pulses and sample % width else None
        position = end if small else max(pulse, (end // width + 1) * width)
        sample = sample if clock.continuous else None
        if whole_pulses and (sample is None or sample % width == 0):
            return position, None
        if sample is not None and not whole_pulses:
            position = sample
        lacks = "" if clock.continuous or clock.gated else "add core:sample_rate, or "
        text = (
            f"is {late_ns / 1e9:.6g} s late by its core:datetime, which does not show how many samples"
            f" were lost, so later ranges may be shifted; {lacks}{_GIVE_INDEX}"
        )
        return position, Doubt(text)


def _slack_ns(clock: Clock, end: int, late: _Lateness) -> float:
    """Return how far a time may be off and still mean the same pulse."""
    # Within a pulse, writers differ on whether its samples spread over the whole interval.
    pulses = 1.0 if end % clock.width and not clock.continuous else 0.5
    return max(late.step_ns, pulses * clock.period_ns + DRIFT * late.span_ns)


def _is_due(clock: Clock, end: int, position: int, late: _Lateness) -> bool:
    """Say whether a capture's time bears out a gap from ``end`` to ``position``."""
    gap_ns = clock.between_ns(end, position)
    error_ns = min(abs(late.late_ns - gap_ns), abs(late.overall_ns - gap_ns))
    return error_ns < max(_slack_ns(clock, at, late) for at in (end, position)) + DRIFT * gap_ns
