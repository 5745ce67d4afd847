import math

import numpy as np
import pytest
from blocks import numbered
from msgspec import structs

from streamstap import PulseBlock, Radar
from streamstap.io.pacing import paced

RADAR = Radar(prf_hz=10.0, carrier_hz=1e9, range_start_m=0.0, range_spacing_m=1.0)


def departures(first_pulses, speed, stall_s=0.0):
    """Return when blocks of ten pulses (one second) leave, if sending the first takes ``stall_s``."""
    now, times = 100.0, []

    def sleep(seconds):
        nonlocal now
        now += seconds

    samples = np.zeros((10, 2, 1), np.complex64)
    blocks = [PulseBlock(samples=samples, radar=RADAR, first_pulse=first) for first in first_pulses]
    for _ in paced(blocks, speed, clock=lambda: now, sleep=sleep):
        times.append(now - 100.0)
        sleep(stall_s if len(times) == 1 else 0.0)
    return times


def test_a_block_leaves_when_its_last_pulse_would_have_been_received():
    assert departures([500, 510, 520], speed=2.0) == pytest.approx([0.5, 1.0, 1.5])


def test_a_stall_is_caught_up_without_shifting_later_blocks():
    assert departures([0, 10, 20, 30], speed=1.0, stall_s=2.5) == pytest.approx([1.0, 3.5, 3.5, 4.0])


def test_missing_pulses_take_their_time():
    assert departures([0, 40], speed=1.0) == pytest.approx([1.0, 5.0])


@pytest.mark.parametrize("speed", [None, math.inf])
def test_no_speed_means_no_wait(speed):
    assert departures([0, 10], speed) == [0.0, 0.0]


def test_one_wild_index_is_not_waited_for():
    blocks, waits = (
        [numbered(0, 20), structs.replace(numbered(20, 40), first_pulse=2**50), numbered(40, 60)],
        [],
    )
    assert len(list(paced(blocks, 1.0, clock=lambda: sum(waits), sleep=waits.append))) == 3
    assert waits == pytest.approx([0.01] * 3)
