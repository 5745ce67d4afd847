"""Compiling or loading the kernels ahead of a stream, so that no CPI has to wait for one."""

import numpy as np
from msgspec import structs

from streamstap.clutter.beam_censoring import LEAST_CHANNELS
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
        phase_centers_m=tuple(0.002 * channel for channel in range(LEAST_CHANNELS)),
    )
    shape = 32, LEAST_CHANNELS + 1, 64, 2
    samples = np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)[..., 0]
    samples = samples[:, 1:] + 100 * samples[:, :1]  # a jammer
    samples[:, 1] += 0.3 * np.roll(samples[:, 1], 1, axis=1)  # a receiver to equalize
    samples[:, 0, 9] += 1000 * np.exp(1j * np.arange(32))  # a mover
    platform = Platform(position_ecef_m=(6.38e6, 0, 0), velocity_ecef_mps=(0, 100, 0), look="left")
    small = Config(
        cpi=CpiConfig(pulses=32),
        clutter=structs.replace(Config().clutter, spatial_rank=1, temporal_rank=2),
        filter=config.filter,
    )
    Processor(small).process(PulseBlock(samples=samples, radar=radar, platform=platform))
