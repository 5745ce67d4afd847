"""The typed configuration. docs/reference/configuration.md explains each key."""

import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from msgspec import Meta, Struct, structs

from streamstap.model import typed_toml
from streamstap.model.errors import InputError
from streamstap.model.platform_config import PlatformConfig
from streamstap.model.pulses import Domain, Platform, Radar, Reference, Waveform

FilterKind = Literal["adaptive", "kron", "spatial", "joint", "whiten"]
BaselineKind = Literal["lr_stap", "smi", "post_doppler", "dpca", "ati"]
Window = Literal["hann", "hamming", "none"]
SampleType = Literal["int8", "uint8", "int16", "uint16", "int32", "float16", "float32", "float64"]
CaptureLayout = Literal["dca1000-2lane", "dca1000-4lane"]
IqOrder = Literal["iq", "qi"]
Rank = Annotated[int, Meta(ge=0, le=4096)] | Literal["auto"]
MOST_THREADS = 256
LEAST_PULSES, MOST_PULSES = 16, 16384  # in a CPI


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the config file."""


class CpiConfig(Section, frozen=True):
    pulses: Annotated[int, Meta(ge=LEAST_PULSES, le=MOST_PULSES)] = 256
    overlap_pulses: Annotated[int, Meta(ge=0)] = 0
    reorder_pulses: Annotated[int, Meta(ge=0, le=65536)] | None = None
    join_pulses: Annotated[int, Meta(ge=1, le=2**24)] = 4096
    join_mib: Annotated[int, Meta(ge=1, le=2**20)] = 256
    taper: Literal["hann", "none"] = "hann"

    def __post_init__(self) -> None:
        if self.overlap_pulses >= self.pulses:
            raise InputError(f"cpi.overlap_pulses must be less than cpi.pulses ({self.pulses})")


class CompressionConfig(Section, frozen=True):
    window: Window = "hamming"


class AlignmentConfig(Section, frozen=True):
    estimate: bool = False
    remove_drift: bool = True


class ClutterConfig(Section, frozen=True):
    spatial_rank: Rank = "auto"
    temporal_rank: Rank = "auto"
    max_terms: Annotated[int, Meta(ge=1, le=16)] = 3
    shrinkage: bool = True
    max_temporal_rank: Annotated[int, Meta(ge=1, le=4096)] = 25
    region_bins: Annotated[int, Meta(ge=1)] = 64
    refit_cpis: Annotated[int, Meta(ge=1)] = 64
    training_bins: Annotated[int, Meta(ge=1)] = 1
    window_snapshots: Annotated[int, Meta(ge=1, le=4096)] = 64
    forgetting: Annotated[float, Meta(gt=0, le=1)] = 0.97
    covariance: Literal["auto", "dense", "factored"] = "auto"
    robust: bool = True


class FilterConfig(Section, frozen=True):
    kind: Literal[FilterKind, BaselineKind] = "adaptive"

    @property
    def is_baseline(self) -> bool:
        return self.kind in get_args(BaselineKind)


class BaselineConfig(Section, frozen=True):
    training_snapshots: Annotated[int, Meta(ge=1, le=16384)] | Literal["auto"] = "auto"
    rank: Rank = "auto"
    loading_db: Annotated[float, Meta(ge=-60, le=60)] = 5.0


class DetectorConfig(Section, frozen=True):
    pfa: Annotated[float, Meta(ge=1e-30, le=0.1)] = 1e-6
    cfar: Literal["os", "ca"] = "os"
    guard_bins: Annotated[int, Meta(ge=0, le=256)] = 2
    training_bins: Annotated[int, Meta(ge=2, le=256)] = 32
    steering: Literal["auto", "norm", "bank"] = "auto"
    static_guard: bool = True
    max_speed_mps: Annotated[float, Meta(ge=0, le=1e4)] = 40.0
    vehicle_gap_m: Annotated[float, Meta(ge=0, le=100)] = 6.0
    max_detections: Annotated[int, Meta(ge=1, le=1_000_000)] = 4096


class RuntimeConfig(Section, frozen=True):
    threads: Annotated[int, Meta(ge=1, le=MOST_THREADS)] | Literal["auto"] = 1

    @property
    def thread_count(self) -> int:
        """For "auto", the cores that this process may use."""
        if self.threads != "auto":
            return self.threads
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, MOST_THREADS)


class FileConfig(Section, frozen=True):
    """How to read a file that does not describe itself."""

    range_bins: Annotated[int, Meta(ge=1)] | None = None
    start_time_ns: Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] = 0
    domain: Domain | None = None
    variable: str | None = None
    axes: str | None = None
    order: Literal["row", "column"] | None = None
    unsigned: Literal["wrapped", "offset"] | None = None
    sample_type: SampleType | None = None
    byte_order: Literal["little", "big"] = "little"
    channels: Annotated[int, Meta(ge=1)] | None = None
    header_bytes: Annotated[int, Meta(ge=0)] = 0
    pulse_header_bytes: Annotated[int, Meta(ge=0)] = 0
    navigation: str | None = None
    layout: CaptureLayout | None = None
    iq_order: IqOrder | None = None
    adc_bits: Literal[12, 14, 16] | None = None
    device_config: str | None = None
    board: str | None = None


class TerrainConfig(Section, frozen=True):
    file: str | None = None
    geoid_height_m: Annotated[float, Meta(ge=-200, le=200)] | None = None


class RadarConfig(Section, frozen=True):
    """The header's ``radar`` keys, for files that do not describe themselves."""

    prf_hz: float | None = None
    carrier_hz: float | None = None
    range_start_m: float | None = None
    range_spacing_m: float | None = None
    platform_speed_mps: float | None = None
    phase_centers_m: tuple[float, ...] | None = None
    channels_aligned: bool | None = None
    doppler_centroid_hz: float | None = None
    frame_pulses: int | None = None
    frame_period_s: float | None = None
    transmitters: int | None = None
    mounting_angle_deg: float | None = None


class _Tables(Section, frozen=True):
    version: Literal[1] = 1
    cpi: CpiConfig = CpiConfig()
    compression: CompressionConfig = CompressionConfig()
    alignment: AlignmentConfig = AlignmentConfig()
    clutter: ClutterConfig = ClutterConfig()
    filter: FilterConfig = FilterConfig()
    baseline: BaselineConfig = BaselineConfig()
    detector: DetectorConfig = DetectorConfig()
    runtime: RuntimeConfig = RuntimeConfig()
    file: FileConfig = FileConfig()
    radar: RadarConfig = RadarConfig()
    waveform: Waveform | None = None


class ConfigFile(_Tables, frozen=True):
    """A config as it is written."""

    platform: PlatformConfig | None = None
    reference: Reference | None = None
    terrain: TerrainConfig = TerrainConfig()


class Config(_Tables, frozen=True):
    """Every setting. The defaults suit any ordinary stream."""

    platform: Platform | None = None
    reference: Reference | None = None
    terrain: TerrainConfig = TerrainConfig()
    # A ``[platform]`` that leaves its place to the recording or its navigation.
    unplaced_platform: PlatformConfig | None = None
    # Whether the user wrote ``cpi.pulses``, even as its default.
    cpi_pulses_given: bool = False
    # Whether ``[waveform]`` was written without ``phase_sign``, which a board's format may then supply.
    phase_sign_omitted: bool = False

    @classmethod
    def load(
        cls, path: str | PathLike[str] | None = None, settings: Mapping[str, object] | None = None
    ) -> Self:
        """Return the defaults, overridden by a TOML file and then by settings like ``{"cpi.pulses": 128}``.

        Raises InputError for an unknown key or a value that its key does not allow.
        """
        table = {} if path is None else with_paths_from(Path(path).parent, typed_toml.read_table(Path(path)))
        typed_toml.merge(table, settings or {})
        written = typed_toml.convert(table, ConfigFile)
        platform = written.platform and written.platform.state(written.radar.platform_speed_mps)
        places: dict[str, Any] = {
            "platform": platform,
            "unplaced_platform": None if platform else written.platform,
            "cpi_pulses_given": "pulses" in table.get("cpi", {}),
            "phase_sign_omitted": isinstance(keys := table.get("waveform"), dict)
            and "phase_sign" not in keys,
        }
        return cls(**structs.asdict(written) | places)

    def for_radar(self, radar: Radar) -> Self:
        """Return it with ``cpi.pulses`` settled: a frame's pulses, unless the user chose a length.

        Raises InputError if such a CPI does not fit in a frame.
        """
        frame, cpi = radar.frame_pulses, self.cpi
        if frame is None or frame == cpi.pulses:
            return self
        if self.cpi_pulses_given or cpi.pulses != CpiConfig().pulses:
            if cpi.pulses > frame:
                raise InputError(
                    f"cpi.pulses is {cpi.pulses}, but no CPI spans two frames, and a frame has {frame}"
                    " pulses;"
                    " remove that key, or lower it"
                )
            return self
        if not LEAST_PULSES <= frame <= MOST_PULSES:
            raise InputError(
                f"a frame has {frame} pulses, but a CPI needs {LEAST_PULSES} to {MOST_PULSES}; "
                + (
                    "set cpi.pulses"
                    if frame > MOST_PULSES
                    else "check the order of the axes, or record more chirps"
                )
            )
        return structs.replace(self, cpi=structs.replace(cpi, pulses=frame))


def with_paths_from(folder: Path, table: typed_toml.Table) -> typed_toml.Table:
    """Make the paths in a config file count from its folder, unless they exist only from the working one."""
    for section, key in ("file", "navigation"), ("file", "device_config"), ("terrain", "file"):
        if isinstance(table.get(section), dict) and isinstance(name := table[section].get(key), str):
            beside = folder / name
            table[section][key] = (
                name if os.path.lexists(name) and not os.path.lexists(beside) else str(beside.absolute())
            )
    return table
