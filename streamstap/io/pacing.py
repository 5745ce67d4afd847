"""Releasing blocks at the rate a radar would."""

import math
import time
from collections.abc import Callable, Iterable, Iterator

from streamstap.model.frames import seconds_between
from streamstap.model.pulses import PulseBlock

# A longer gap is more likely one wrong index than an outage worth waiting for.
LONGEST_GAP_S = 600.0


def paced(
    blocks: Iterable[PulseBlock],
    speed: float | None,
    *,
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], object] = time.sleep,
) -> Iterator[PulseBlock]:
    """Yield each block when its last pulse would have been received, at ``speed`` times the data rate.

    The schedule is fixed when the first block is ready, so a stall is caught up and never shifts later
    blocks. Missing pulses and the pauses between frames take their time too. With a speed of None or infinity
    nothing waits.
    """
    if speed is None or math.isinf(speed):
        yield from blocks
        return
    previous: PulseBlock | None = None
    due_s = 0.0
    for block in blocks:
        if previous is None:
            due_s = clock()
        due_s += _step_s(previous, block) / speed
        if (wait_s := due_s - clock()) > 0:
            sleep(wait_s)
        previous = block
        yield block


def _step_s(previous: PulseBlock | None, block: PulseBlock) -> float:
    """Return the time from the end of one block's last pulse to the end of the next block's."""
    radar, first, last = block.radar, block.first_pulse, block.first_pulse + block.pulses - 1
    if previous is None:
        return max(seconds_between(radar, first, last) + 1 / radar.prf_hz, 0.0)
    step_s = seconds_between(radar, first - 1, last)
    if block.run != previous.run:
        return step_s
    if radar.frame_pulses and radar.frame_period_s is None:  # only the blocks' own times show the pauses
        missing_s = max((block.time_ns - previous.time_ns) / 1e9 - previous.pulses / radar.prf_hz, 0.0)
    else:
        missing_s = seconds_between(radar, previous.first_pulse + previous.pulses - 1, first - 1)
    return step_s + missing_s * (abs(missing_s) <= LONGEST_GAP_S)
