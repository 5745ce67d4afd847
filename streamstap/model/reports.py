"""Reports: what was searched in one CPI, and what was found."""

from typing import Literal

from msgspec import Struct

from streamstap.model.pulses import Platform, Radar, Reference
from streamstap.model.warning_codes import ReportWarning

Status = Literal["ok", "partial", "skipped"]


class Detection(Struct, frozen=True, kw_only=True, gc=False):
    """One mover in one CPI. A value that cannot be known is None."""

    range_bin: float
    range_m: float
    doppler_hz: float
    snr_db: float
    radial_velocity_mps: float | None = None
    velocity_ambiguity_mps: float | None = None
    azimuth_rad: float | None = None
    range_std_m: float | None = None
    radial_velocity_std_mps: float | None = None
    azimuth_std_rad: float | None = None
    ground_covariance_m2: tuple[tuple[float, float], tuple[float, float]] | None = None
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    height_m: float | None = None
    velocity_in_doubt: bool | None = None
    alternative_velocity_mps: float | None = None
    range_extent_m: float | None = None
    doppler_extent_hz: float | None = None


class Latency(Struct, frozen=True, kw_only=True):
    """Time from the arrival of a CPI's last block to the start of work, and from there to the report."""

    queue_ms: float | None = None
    compute_ms: float | None = None


class ClutterState(Struct, frozen=True, kw_only=True):
    """The filters behind a report: the median cancellation, and the largest of the rest, over the regions."""

    cancellation_db: float
    spatial_rank: int
    temporal_rank: int
    fit_iterations: int
    factor_age_cpis: int
    terms: int = 1
    jammer_rank: int = 0


class Sensitivity(Struct, frozen=True, kw_only=True):
    """What a mover in the beam's centre loses against noise alone, and the least speed at under 6 dB."""

    min_velocity_mps: float | None
    loss_db: float


class Conditioning(Struct, frozen=True, kw_only=True):
    """What was done to the samples before the filter: the most that any region needed."""

    equalized: bool = False
    repaired_pulses: int = 0
    narrowband_modes: int = 0


class Explained(Struct, frozen=True, kw_only=True):
    """How many peaks passed the threshold but had another cause than a mover."""

    static_point: int = 0
    ambiguous_point: int = 0
    sidelobe: int = 0


class Report(Struct, frozen=True, kw_only=True):
    """The outcome of one CPI, or of a whole outage. ``time_ns`` and ``platform`` are at its middle."""

    v: Literal[1] = 1
    stream: str
    run: str
    first_pulse: int
    pulses: int
    time_ns: int
    status: Status
    reason: str | None = None
    searched_bins: tuple[tuple[int, int], ...]
    radar: Radar
    platform: Platform | None = None
    reference: Reference | None = None
    sent_ns: int | None = None
    detections: tuple[Detection, ...]
    dropped_detections: int = 0
    latency: Latency = Latency()
    clutter: ClutterState | None = None
    sensitivity: Sensitivity | None = None
    warnings: tuple[ReportWarning, ...] = ()
    conditioning: Conditioning | None = None
    explained: Explained | None = None
