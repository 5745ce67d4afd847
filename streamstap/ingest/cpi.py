"""One coherent processing interval, as assembly hands it to the rest of the chain."""

from contextlib import suppress

from msgspec import Struct, structs

from streamstap.model.arrays import AnyArray
from streamstap.model.errors import InputError
from streamstap.model.frames import middle_time_s, pulse_time_s
from streamstap.model.navigation import Navigation
from streamstap.model.pulses import Domain, Platform, PulseBlock, Radar, Reference, Shard, Waveform
from streamstap.model.reports import Report
from streamstap.model.warning_codes import ReportWarning


class Cpi(Struct, frozen=True, kw_only=True, eq=False):
    """A CPI's pulses, or an outage.

    ``pieces`` are views of the blocks that hold the pulses, in order, each laid out as
    ``PulseBlock.samples``. They are never joined: the kernels read them where they lie. An outage has a
    ``reason`` and no pieces, and may span many CPIs. ``time_ns`` and ``platform`` are half-way in time
    between the first pulse and the last.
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
    gate_offsets: tuple[float, ...] = ()  # in bins, beyond ``radar``'s, of each piece; empty if all are small
    edge_bins: int = 0  # at either end of the swath, which a sliding gate did not hold throughout
    reason: str | None = None
    navigated: bool = False  # whether its run has had navigation, even if none is near this CPI
    navigation: Navigation | None = None
    warnings: tuple[ReportWarning, ...] = ()  # of its blocks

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
            warnings=self.warnings,
        )


def describe(
    block: PulseBlock,
    first_pulse: int,
    pulses: int,
    *,
    sent_ns: int | None,
    pieces: tuple[AnyArray, ...] = (),
    reason: str | None = None,
) -> Cpi:
    """Return a CPI whose time and platform are carried from ``block``'s first pulse to its own middle."""
    # Exact arithmetic: a float holds today's Unix time only to 256 ns.
    seconds = middle_time_s(block.radar, first_pulse, pulses) - pulse_time_s(block.radar, block.first_pulse)
    platform = None
    if block.platform is not None:
        with suppress(InputError):  # half-way through an absurdly long outage, the position is unknown
            platform = block.platform.after(float(seconds))
    reference = block.reference
    with suppress(InputError):
        reference = reference and reference.after(float(seconds))
    # The state is carried from whichever block holds the middle. Rounding keeps its last bits, and so the
    # detections', from depending on how the pulses were cut.
    if platform is not None:
        x, y, z = (round(value, 4) for value in platform.position_ecef_m)
        platform = structs.replace(platform, position_ecef_m=(x, y, z))
    if reference is not None:
        reference = Reference(**{name: round(value, 5) for name, value in structs.asdict(reference).items()})
    return Cpi(
        stream=block.stream,
        run=block.run,
        first_pulse=first_pulse,
        pulses=pulses,
        time_ns=min(max(block.time_ns + round(seconds * 10**9), -(2**63)), 2**63 - 1),
        radar=block.radar,
        domain=block.domain,
        waveform=block.waveform,
        platform=platform,
        reference=reference,
        shard=block.shard,
        sent_ns=sent_ns,
        pieces=pieces,
        reason=reason,
        warnings=block.warnings,
    )
