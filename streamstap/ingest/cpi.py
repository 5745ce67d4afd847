"""One coherent processing interval, as assembly hands it to the rest of the chain."""

from msgspec import Struct

from streamstap.model.arrays import AnyArray
from streamstap.model.pulses import Domain, Platform, Radar, Reference, Shard, Waveform
from streamstap.model.reports import Report


class Cpi(Struct, frozen=True, kw_only=True, eq=False):
    """A CPI's pulses, or an outage.

    ``pieces`` are views of the blocks that hold the pulses, in order, each laid out as
    ``PulseBlock.samples``. They are never joined: the kernels read them where they lie. An outage has a
    ``reason`` and no pieces, and may span many CPIs. ``time_ns`` and ``platform`` are at pulse ``first_pulse
    + (pulses − 1) / 2``.
    """

    stream: str
    run: str
    first_pulse: int
    pulses: int
    time_ns: int
    radar: Radar
    domain: Domain = "range"
    waveform: Waveform = Waveform()
    platform: Platform | None = None
    reference: Reference | None = None
    shard: Shard | None = None
    sent_ns: int | None = None
    pieces: tuple[AnyArray, ...] = ()
    reason: str | None = None

    def skipped(self, reason: str) -> Report:
        """Return the report that says that these pulses were not searched."""
        return Report(
            stream=self.stream,
            run=self.run,
            first_pulse=self.first_pulse,
            pulses=self.pulses,
            time_ns=self.time_ns,
            status="skipped",
            reason=reason,
            searched_bins=(),
            radar=self.radar,
            platform=self.platform,
            reference=self.reference,
            sent_ns=self.sent_ns,
            detections=(),
        )
