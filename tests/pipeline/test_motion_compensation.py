"""Samples compensated to a scene point give detections in the usual conventions."""

import numpy as np
import pytest
from msgspec import structs
from scene_runs import assert_clean, pairs, run, scene

from streamstap import Reference
from streamstap.io.wire.codec import MessageError, decode_block, encode_block


def test_a_reference_follows_a_straight_track_for_any_time():
    def seen(time_s, step_s=1e-2):
        early, now, late = (np.hypot(9000, 1500 - 110 * (time_s + at)) for at in (-step_s, 0, step_s))
        return now, (late - early) / (2 * step_s), (late - 2 * now + early) / step_s**2

    start = Reference(**dict(zip(Reference.__struct_fields__, seen(0), strict=True)))
    assert structs.astuple(start.after(60)) == pytest.approx(seen(60), rel=1e-5)


def test_compensated_samples_give_true_range_doppler_and_azimuth():
    # A closing rate of 40 m/s is over a whole PRF of Doppler.
    squinted = scene(squint_rad=np.arcsin(40 / 110), mover_db=25, range_bins=128, movers=4, cpi_pulses=64)
    start = Reference(range_m=9100, range_rate_mps=-40, range_acceleration_mps2=(110**2 - 40**2) / 9100)

    def compensate(block):
        times_s = (block.first_pulse + np.arange(block.pulses))[:, None] / block.radar.prf_hz
        times_s = times_s + np.array(block.radar.phase_centers_m) / 110
        ranges_m = np.vectorize(lambda time_s: start.after(time_s).range_m)(times_s)
        now = start.after(block.first_pulse / block.radar.prf_hz)
        samples = block.samples * np.exp(4j * np.pi * ranges_m / block.radar.wavelength_m)[..., None]
        middle_m = start.after((block.first_pulse + 31.5) / block.radar.prf_hz).range_m
        advance_bins = (ranges_m - middle_m)[..., None] / block.radar.range_spacing_m
        samples = np.fft.ifft(np.fft.fft(samples) * np.exp(2j * np.pi * np.fft.fftfreq(128) * advance_bins))
        radar = structs.replace(block.radar, range_start_m=block.radar.range_start_m - middle_m)
        return decode_block(encode_block(structs.replace(block, samples=samples, radar=radar, reference=now)))

    matchings = run(squinted, change=compensate)[1]
    assert_clean(matchings, 1)
    for detection, truth in pairs(matchings):
        assert detection.range_m == pytest.approx(truth.range_m, abs=0.5)
        assert detection.radial_velocity_mps == pytest.approx(truth.radial_velocity_mps, abs=0.2)
        assert detection.azimuth_rad == pytest.approx(truth.azimuth_rad, abs=0.002)


def test_a_block_that_requires_compensation_must_give_its_reference():
    def strip(block):
        topic, header, samples = encode_block(structs.replace(block, reference=Reference(range_m=1)))
        return decode_block([topic, header.replace(b'"reference"', b'"other"'), samples])

    with pytest.raises(MessageError, match="must give its reference"):
        run(scene(range_bins=64), cpis=1, change=strip)
