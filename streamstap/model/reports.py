"""Reports: what was searched in one CPI, and what was found."""

from typing import Literal

from msgspec import Struct

from streamstap.model.pulses import Platform, Radar, Reference

Status = Literal["ok", "partial", "skipped"]


class Detection(Struct, frozen=True, kw_only=True):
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
