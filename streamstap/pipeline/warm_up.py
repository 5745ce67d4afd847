"""Compiling or loading the kernels ahead of a stream, so that no CPI has to wait for one."""

import numpy as np
from msgspec import structs

from streamstap._native.progress import compile_progress
from streamstap.geometry.terrain_source import open_terrain
from streamstap.model.config import Config, CpiConfig
from streamstap.model.pulses import Platform, PulseBlock, Radar
from streamstap.pipeline.processor import Processor


def warm_up(config: Config) -> None:
    """Run a small CPI that needs every kernel which this config can.

    Raises InputError for a bad terrain.file.
    """
    open_terrain(config.terrain)
    radar = Radar(
        prf_hz=2e3,
        carrier_hz=1e10,
        range_start_m=1e4,
        range_spacing_m=1.0,
        platform_speed_mps=100.0,
        phase_centers_m=(0.0, 0.002, 0.004),
    )
    samples = np.random.default_rng(0).standard_normal((32, 3, 64, 2), np.float32).view(np.complex64)[..., 0]
    samples[::2] += 100 * samples[:1, :1]  # something for a temporal filter to notch
    samples[:, 0, 9] += 1000 * np.exp(1j * np.arange(32))  # a mover
    samples[5] = 0  # a pulse to repair
    platform = Platform(position_ecef_m=(6.38e6, 0, 0), velocity_ecef_mps=(0, 100, 0), look="left")
    small = Config(
        cpi=CpiConfig(pulses=32),
        clutter=structs.replace(Config().clutter, spatial_rank=1, temporal_rank=2),
        filter=config.filter,
    )
    with compile_progress():
        Processor(small).process(PulseBlock(samples=samples, radar=radar, platform=platform))
