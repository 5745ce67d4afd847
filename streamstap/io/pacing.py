"""Releasing blocks at the rate a radar would."""

import math
import time
from collections.abc import Callable, Iterable, Iterator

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
    blocks. Missing pulses take their time too. With a speed of None or infinity nothing waits.
    """
    if speed is None or math.isinf(speed):
        yield from blocks
        return
    previous: PulseBlock | None = None
    due_s = 0.0
    for block in blocks:
        pulses = block.pulses
        if previous is None:
            due_s = clock()
        elif block.run == previous.run:
            missing = block.first_pulse - previous.first_pulse - previous.pulses
            pulses += missing * (abs(missing) <= LONGEST_GAP_S * block.radar.prf_hz)
        due_s += pulses / (block.radar.prf_hz * speed)
        if (wait_s := due_s - clock()) > 0:
            sleep(wait_s)
        previous = block
        yield block
