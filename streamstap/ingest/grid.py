"""Where a stream's CPIs start, and where its frames cut its pulses."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from streamstap.model.config import LEAST_PULSES, Config, CpiConfig
from streamstap.model.errors import InputError
from streamstap.model.pulses import Radar


class CpiGrid(NamedTuple):
    """CPIs of ``pulses`` start ``stride`` apart, from pulse 0 or else from each frame's start.

    Where that would leave pulses at a frame's end, one more CPI ends with the frame.
    ``reorder_pulses`` is how many later pulses may come before a missing one is given up.
    """

    pulses: int
    stride: int
    frame_pulses: int | None
    reorder_pulses: int

    def number(self, pulse: int) -> int:
        """Return the number, from 0, of the last CPI that starts at or before a pulse."""
        if self.frame_pulses is None:
            return pulse // self.stride
        frame, within = divmod(pulse, self.frame_pulses)
        last = self._last_in_frame
        return frame * (last + 1) + (
            last if within >= self.frame_pulses - self.pulses else within // self.stride
        )

    def start(self, number: int) -> int:
        if self.frame_pulses is None:
            return number * self.stride
        frame, place = divmod(number, self._last_in_frame + 1)
        return frame * self.frame_pulses + min(place * self.stride, self.frame_pulses - self.pulses)

    def start_at_or_before(self, pulse: int) -> int:
        return self.start(self.number(pulse))

    def start_at_or_after(self, pulse: int) -> int:
        return self.start(self.number(pulse - 1) + 1)

    def stop_before(self, start: int) -> int:
        """Return one past the last pulse of the CPI before the one at ``start``."""
        return self.start_at_or_before(start - 1) + self.pulses

    @property
    def _last_in_frame(self) -> int:
        return -(-((self.frame_pulses or 0) - self.pulses) // self.stride)


def grid_for(config: Config, radar: Radar) -> CpiGrid:
    """Return a radar's grid.

    If the config does not fit its frames, the pulses are still cut, so that the search can refuse each part
    and report it.
    """
    return _grid(config.cpi, config.cpi_pulses_given, radar.frame_pulses)


@lru_cache(maxsize=256)  # it is asked for with every block
def _grid(cpi: CpiConfig, pulses_given: bool, frame: int | None) -> CpiGrid:
    radar = Radar(prf_hz=1.0, carrier_hz=1.0, range_start_m=0.0, range_spacing_m=1.0, frame_pulses=frame)
    try:
        cpi = Config(cpi=cpi, cpi_pulses_given=pulses_given).for_radar(radar).cpi
        pulses, stride = cpi.pulses, cpi.pulses - cpi.overlap_pulses
    except InputError:
        whole_frames = -(-LEAST_PULSES // (frame or 1)) * (frame or 1)
        pulses = stride = min(whole_frames, cpi.pulses)
        frame = None
    return CpiGrid(pulses, stride, frame, pulses if cpi.reorder_pulses is None else cpi.reorder_pulses)


def spans_within_frames(pulses: range, most: int, frame_pulses: int | None) -> Iterator[range]:
    """Cut pulses into spans of at most ``most``, of which none crosses a frame's start."""
    first = pulses.start
    while first < pulses.stop:
        room = most if frame_pulses is None else min(most, frame_pulses - first % frame_pulses)
        yield range(first, min(first + room, pulses.stop))
        first += room
