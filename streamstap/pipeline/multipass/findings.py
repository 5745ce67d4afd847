"""What a comparison of passes says, as it is written out."""

from typing import Literal

from msgspec import Struct, field

Kind = Literal["mover", "arrived", "left"]


class Finding(Struct, frozen=True, kw_only=True):
    """Passes count from 1. An object ``arrived`` or ``left`` between ``pass_number`` and the pass before.

    The range and Doppler are the peak's centre of power. ``snr_db`` is the peak over the mean background of
    the map in which it was found.
    """

    kind: Kind
    pass_number: int = field(name="pass")
    range_bin: float
    range_m: float
    doppler_hz: float
    snr_db: float


class ChangeReport(Struct, frozen=True, kw_only=True):
    """One CPI of every pass. ``first_pulse`` and ``time_ns`` have an entry for each pass.

    ``coherence`` has one for each pair of consecutive passes, and is None where there was no ground.
    """

    v: Literal[1] = 1
    first_pulse: tuple[int, ...]
    time_ns: tuple[int, ...]
    pulses: int
    status: Literal["ok", "partial", "skipped"]
    reason: str | None = None
    searched_bins: tuple[tuple[int, int], ...] = ()
    coherence: tuple[float, ...] | None = None
    findings: tuple[Finding, ...] = ()
    dropped_findings: int = 0
