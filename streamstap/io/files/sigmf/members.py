"""Where a first sample lies among the pulses: in a part of a split recording, or in a collection."""

from typing import NamedTuple

import structlog

from streamstap.io.files.sigmf.clock import Clock
from streamstap.io.files.sigmf.segments import Segment
from streamstap.io.files.sigmf.timeline import find_timeline
from streamstap.model.errors import InputError


class Member(NamedTuple):
    """One recording's captures, each with its clock. ``offset`` is its ``core:offset``."""

    segments: list[Segment]
    clocks: list[Clock]
    offset: int


class _Extent(NamedTuple):
    """A member's length, with what it lost, and the time of its first sample."""

    frames: int
    time_ns: int | None


def find_starts(name: str, members: list[Member]) -> tuple[list[int], str | None]:
    """Return the position of each member's first sample, and any doubt about them."""
    extents = []
    for member in members:
        line = find_timeline(member.segments, member.clocks, 0, 0)
        extents.append(_Extent(line.stretches[-1].end, line.stretches[0].time_ns if line.dated else None))
    shifts, doubt = _shifts(name, members, extents) if len(members) > 1 else ([0], None)
    within, unsure = _first_within_pulse(name, members, extents, shifts)
    # The first pulse that any member holds whole is pulse 0.
    return [shift - -within % members[0].clocks[0].width for shift in shifts], doubt or unsure


def _shifts(name: str, members: list[Member], extents: list[_Extent]) -> tuple[list[int], str | None]:
    """Return how many frames after the earliest member each one starts."""
    clock, firsts = members[0].clocks[0], [member.segments[0] for member in members]
    least = min(first.stream_index for first in firsts)
    by_index = [clock.counted(0, first.stream_index - least)[0] for first in firsts]
    times = [extent.time_ns for extent in extents if extent.time_ns is not None]
    lates_ns = [time_ns - min(times) for time_ns in times] if len(times) == len(members) else None
    step_ns = min((s.stamp.step_ns for member in members for s in member.segments if s.stamp), default=1)
    if any(by_index) and max(by_index) < min(s + it.frames for s, it in zip(by_index, extents, strict=True)):
        errors_ns = [late - clock.between_ns(0, s) for late, s in zip(lates_ns or (), by_index, strict=False)]
        slack_ns = max(step_ns, clock.period_ns / 2 if any(lates_ns or ()) else clock.sample_ns / 2)
        if errors_ns and max(errors_ns) - min(errors_ns) >= slack_ns:
            return by_index, (
                "the members start at samples that their core:datetime does not bear out. The indices align"
                " them; correct or remove the wrong field"
            )
        return by_index, None
    if any(by_index) and all(first.global_index is None for first in firsts):
        raise InputError(
            f"the members of {name} follow one another by core:offset, so they are not channels; choose one"
            " with file.variable"
        )
    shifts, doubt = _by_time(clock, lates_ns, step_ns, extents) if lates_ns else (by_index, None)
    stated = all(first.global_index is not None for first in firsts)
    if doubt is None and (any(by_index) or (stated and any(shifts))):
        doubt = (
            f"the members' core:global_index is {'not one count' if any(by_index) else 'equal'},"
            f" and they are {'aligned by core:datetime' if lates_ns else 'read as starting together'}; count"
            " all from the same sample"
        )
    return shifts if lates_ns else [0] * len(members), doubt


def _by_time(
    clock: Clock, lates_ns: list[int], step_ns: int, extents: list[_Extent]
) -> tuple[list[int], str | None]:
    together = [0] * len(lates_ns)
    if max(lates_ns) < clock.sample_ns / 2:
        return together, None
    # Members may have got their times one by one from a computer. So the times count as they stand only if
    # they fit a pulse or a sample too well for chance, or make the members end together.
    samples = [it for late_ns in lates_ns if (it := clock.on_sample(0, late_ns, step_ns)) is not None]
    samples = samples if len(samples) == len(lates_ns) and clock.resolves(step_ns) else []
    pulses = [clock.pulse_near(0, late_ns) for late_ns in lates_ns]
    errors_ns = [
        abs(late_ns - clock.between_ns(0, at)) for late_ns, at in zip(lates_ns, samples, strict=False)
    ]
    if samples and max(step_ns, *errors_ns) < clock.sample_ns / 20:
        return samples, None
    for shifts in (samples, pulses):
        if any(shifts) and len({at + extent.frames for at, extent in zip(shifts, extents, strict=True)}) == 1:
            return shifts, None
    one_length = len({extent.frames for extent in extents}) == 1
    if all(clock.fits(0, pulse, late_ns, step_ns) for pulse, late_ns in zip(pulses, lates_ns, strict=True)):
        return pulses, None
    if one_length and max(lates_ns) < clock.period_ns / 2 and not samples:
        return together, None
    shifts = together if one_length else samples or pulses
    reading = "aligned by those times" if any(shifts) else "read as starting together"
    return shifts, (
        f"the members' core:datetime values are {max(lates_ns) / 1e9:.6g} s apart, which does not show at"
        f" which sample each starts, and they are {reading}; give"
        " them equal times, or a core:global_index from one count"
    )


def _first_within_pulse(
    name: str, members: list[Member], extents: list[_Extent], shifts: list[int]
) -> tuple[int, str | None]:
    """Return how far into a pulse the earliest member starts.

    SigMF does not say where pulses begin. A file that is whole pulses long begins with one, since that is
    unlikely by chance. A later part of a split recording goes by its indices, whose sample 0 begins a pulse.
    """
    earliest = shifts.index(0)
    member, first = members[earliest], members[earliest].segments[0]
    width = member.clocks[0].width
    counted, stored = member.clocks[0].counted(0, first.stream_index)[0] % width, first.start % width
    ends = [shift + extent.frames for shift, extent in zip(shifts, extents, strict=True)]
    if ends[earliest] % width == 0:
        if member.offset and stored:
            structlog.get_logger().info(
                "core:offset is within a pulse, but the file is whole pulses", file=name
            )
        return 0, None
    for within in (counted, stored):
        if any((within + end) % width == 0 for end in ends):
            return within, None
    for shift, extent in zip(shifts, extents, strict=True):
        if extent.frames % width == 0:
            return -shift % width, None
    if not member.offset:
        return 0, None
    return counted, None if counted == stored else (
        "core:offset and core:global_index put the first sample at different places in a pulse. The index is"
        " followed, as if its sample 0 began a pulse; if not, the ranges are shifted, so correct it"
    )
