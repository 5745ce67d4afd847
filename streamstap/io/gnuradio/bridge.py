"""The pulses of one or more sinks, kept in step and described as pulse blocks. No socket is used here.

Of a sink's counts, ``dropped_bytes`` are in no whole pulse, and ``lost_items`` are those that its offsets
show to be missing. While a sink is silent, ``cpi.join_pulses`` and ``cpi.join_mib`` bound what the others
hold.
"""

import secrets
import time
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from msgspec import structs

from streamstap.ingest.join import Joiner
from streamstap.io.gnuradio.cutter import Cutter, ItemFormat
from streamstap.io.gnuradio.runs import Placed, Runs
from streamstap.model.config import CpiConfig
from streamstap.model.frames import pulse_time_s
from streamstap.model.pulses import PulseBlock


class Bridge:
    """``template`` is a block of no pulses that describes pulse 0; a ``time_ns`` of 0 asks for the clock."""

    def __init__(
        self,
        names: list[str],
        form: ItemFormat,
        template: PulseBlock,
        block_pulses: int,
        config: CpiConfig,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.cutters = [Cutter(name, form, block_pulses, template.radar.frame_pulses) for name in names]
        self._form, self._template = form, template
        self._radar = structs.replace(template.radar, phase_centers_m=None, transmitters=None)
        # A sink never reorders, so what it has passed over is not awaited.
        self._joiner = Joiner(config.join_pulses, config.join_mib << 20, reorder_pulses=0)
        self._lead = min(config.join_pulses, (config.join_mib << 20) // (form.pulse_bytes * len(names))) // 4
        self._runs, self._clock = Runs(len(names), self._lead, 4 * self._lead, clock), clock
        self._joining = 0  # the run in the joiner
        self._deferred: list[Placed] = []
        self._most_bytes = config.join_mib << 20
        self._token = secrets.token_hex(8)
        self._run: str | None = None
        self._stop = 0
        # Pulse 0 of the first run, in data time and by the clock, and how much later this run's came.
        self._first_ns, self._first_s, self._elapsed_s = 0, 0.0, Fraction(0)

    @property
    def unmatched_pulses(self) -> int:
        """Pulses dropped because another sink did not send its share of them in time."""
        counters = self._joiner.counters
        return (
            counters.incomplete
            + counters.late
            + counters.old_run
            + counters.repeated
            + self._runs.dropped_pulses
        )

    def ahead(self, sink: int) -> bool:
        """Whether a sink leads by so much that it had better wait in ZeroMQ's queue."""
        held = self._joiner.held_pulses(sink * self._form.channels)
        if not self._runs.any_unplaced:
            return held > self._lead
        # A restart may lie further down this sink's queue, so it may lead by more than usual.
        held += sum(len(cut.pulses.samples) for cut in self._deferred if cut.sink == sink)
        too_far = held > 3 * self._lead or self._runs.unplaced_lead(sink) > self._lead
        return too_far and not self._runs.must_read(sink)

    def push(self, sink: int, frame: memoryview) -> list[PulseBlock]:
        step = self.cutters[sink].push(frame)
        return [] if step is None else self._describe(self._join(self._runs.push(sink, step)))

    def flush(self, sink: int) -> list[PulseBlock]:
        """Do not wait for a whole block from a sink that has paused."""
        return self._describe(self._join(self._runs.take(sink, self.cutters[sink].flush())))

    def finish(self) -> list[PulseBlock]:
        """Return what is held, and a block that ends the run."""
        placed = [
            cut for sink, each in enumerate(self.cutters) for cut in self._runs.take(sink, each.finish())
        ]
        joined = self._join(placed + self._runs.finish())
        blocks = self._describe(joined + self._joiner.release())
        if self._run is not None:
            blocks.append(structs.replace(self._header(self._stop), last=True))
        return blocks

    def _due(self, placed: list[Placed]) -> list[Placed]:
        """Put off pulses while a sink is unplaced: the joiner would give up on it if others led too far."""
        self._deferred += placed
        if (
            self._runs.any_unplaced
            and sum(cut.pulses.samples.nbytes for cut in self._deferred) <= self._most_bytes
        ):
            return []
        due, self._deferred = self._deferred, []
        return sorted(due, key=lambda cut: (cut.run, cut.pulses.first_pulse))

    def _join(self, placed: list[Placed]) -> list[PulseBlock]:
        channels, joined = self._form.channels, []
        for sink, number, cut in self._due(placed):
            if number != self._joining:
                joined += self._joiner.finish()
                self._joining = number
            run = f"{self._token}-{number}"
            block = PulseBlock(samples=cut.samples, radar=self._radar, first_pulse=cut.first_pulse, run=run)
            if len(self.cutters) > 1:
                indices = tuple(range(sink * channels, (sink + 1) * channels))
                total = channels * len(self.cutters)
                block = structs.replace(block, channel_indices=indices, total_channels=total)
            joined += self._joiner.push(block)
        return joined

    def _describe(self, joined: list[PulseBlock]) -> list[PulseBlock]:
        blocks = []
        for block in joined:
            if block.channel_indices is not None or not block.pulses:
                continue
            stop = block.first_pulse + block.pulses
            if block.run != self._run:
                self._begin_run(self._seconds(stop - 1) + 1 / Fraction(self._radar.prf_hz))
            self._run, self._stop = block.run, stop
            samples = np.ascontiguousarray(block.samples)
            blocks.append(structs.replace(self._header(block.first_pulse), samples=samples))
        return blocks

    def _begin_run(self, age_s: Fraction) -> None:
        """Date a run whose pulse 0 lies ``age_s`` back. Time and the platform go on through a restart."""
        if self._run is None:
            self._first_ns = self._template.time_ns or time.time_ns() - round(age_s * 10**9)
            self._first_s = self._clock() - float(age_s)
        else:
            by_clock_s = Fraction(self._clock() - self._first_s) - age_s
            # A flowgraph that plays a file may have run ahead of the clock.
            self._elapsed_s = max(by_clock_s, self._elapsed_s + self._seconds(self._stop))

    def _seconds(self, pulse: int) -> Fraction:
        return pulse_time_s(self._radar, pulse)

    def _header(self, first: int) -> PulseBlock:
        platform, reference = self._template.platform, self._template.reference
        seconds = self._elapsed_s + self._seconds(first)
        return structs.replace(
            self._template,
            run=self._run,
            first_pulse=first,
            time_ns=self._first_ns + round(seconds * 10**9),
            platform=platform and platform.after(float(seconds)),
            reference=reference and reference.after(float(seconds)),
        )
