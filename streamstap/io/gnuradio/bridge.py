"""The pulses of one or more sinks, kept in step and described as pulse blocks. No socket is used here."""

import secrets
import time
from fractions import Fraction

import numpy as np
from msgspec import structs

from streamstap.ingest.join import Joiner
from streamstap.io.gnuradio.cutter import Cutter, ItemFormat, Pulses
from streamstap.model.config import CpiConfig
from streamstap.model.pulses import PulseBlock


class Bridge:
    """``template`` is a block of no pulses that describes pulse 0; a ``time_ns`` of 0 asks for the clock."""

    def __init__(
        self, names: list[str], form: ItemFormat, template: PulseBlock, block_pulses: int, config: CpiConfig
    ) -> None:
        self.cutters = [Cutter(name, form, block_pulses) for name in names]
        self._form, self._template = form, template
        self._radar = structs.replace(template.radar, phase_centers_m=None)
        # A sink never reorders, so what it has passed over is not awaited.
        self._joiner = Joiner(config.join_pulses, config.join_mib << 20, reorder_pulses=0)
        self._lead = min(config.join_pulses, (config.join_mib << 20) // (form.pulse_bytes * len(names))) // 4
        self._token = secrets.token_hex(8)
        self._run: str | None = None
        self._start_ns = self._stop = 0

    @property
    def unmatched_pulses(self) -> int:
        """Pulses dropped because another sink did not send its share of them in time."""
        counters = self._joiner.counters
        return counters.incomplete + counters.late + counters.old_run + counters.repeated

    def ahead(self, sink: int) -> bool:
        """Whether a sink leads by so much that it had better wait in ZeroMQ's queue."""
        return self._joiner.held_pulses(sink * self._form.channels) > self._lead

    def push(self, sink: int, frame: memoryview) -> list[PulseBlock]:
        return self._describe(self._join(sink, self.cutters[sink].push(frame)))

    def flush(self, sink: int) -> list[PulseBlock]:
        """Do not wait for a whole block from a sink that has paused."""
        return self._describe(self._join(sink, self.cutters[sink].flush()))

    def finish(self) -> list[PulseBlock]:
        """Return what is held, and a block that ends the run."""
        joined = [
            block for sink, each in enumerate(self.cutters) for block in self._join(sink, each.finish())
        ]
        blocks = self._describe(joined + self._joiner.release())
        if self._run is not None:
            blocks.append(structs.replace(self._header(self._stop), last=True))
        return blocks

    def _join(self, sink: int, cuts: list[Pulses]) -> list[PulseBlock]:
        channels, joined = self._form.channels, []
        for cut in cuts:
            run = f"{self._token}-{cut.restarts}"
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
            self._stop = block.first_pulse + block.pulses
            if block.run != self._run:
                given_ns = self._template.time_ns if self._run is None else 0
                self._start_ns = given_ns or time.time_ns() - round(self._seconds(self._stop) * 10**9)
                self._run = block.run
            samples = np.ascontiguousarray(block.samples)
            blocks.append(structs.replace(self._header(block.first_pulse), samples=samples))
        return blocks

    def _seconds(self, pulse: int) -> Fraction:
        return pulse / Fraction(self._radar.prf_hz)

    def _header(self, first: int) -> PulseBlock:
        platform, reference, seconds = self._template.platform, self._template.reference, self._seconds(first)
        return structs.replace(
            self._template,
            run=self._run,
            first_pulse=first,
            time_ns=self._start_ns + round(seconds * 10**9),
            platform=platform and platform.after(float(seconds)),
            reference=reference and reference.after(float(seconds)),
        )
