"""On noise, detections come at the rate asked for."""

import numpy as np
import pytest

from streamstap import Config, Processor, PulseBlock, Radar

KINDS = ["adaptive", "kron", "spatial", "joint", "whiten"]
RANKS = {"clutter.spatial_rank": 1, "clutter.temporal_rank": 25}


def alarms(settings, pulses=128, channels=3, bins=256, cpis=24, pfa=3e-4, along_range=None):
    """Return the range bins of the false alarms, and how many to expect."""
    radar = Radar(
        prf_hz=2000,
        carrier_hz=9.6e9,
        range_start_m=9000,
        range_spacing_m=1.5,
        platform_speed_mps=110,
        phase_centers_m=tuple(0.131 * np.arange(channels)),
    )
    processor = Processor(Config.load(None, {"cpi.pulses": pulses, "detector.pfa": pfa, **settings}))
    random, found = np.random.default_rng(5), []
    for cpi in range(cpis):
        noise = random.standard_normal((pulses, channels, bins, 2), np.float32).view(np.complex64)[..., 0]
        if along_range is not None:
            noise = np.fft.ifft(noise * along_range)
        (report,) = processor.process(PulseBlock(samples=noise, radar=radar, first_pulse=cpi * pulses))
        found += [detection.range_bin for detection in report.detections]
    return np.array(found), pfa * pulses * bins * cpis


def assert_rate(found, expected):
    assert 1 / 1.5 < len(found) / expected < 1.5


@pytest.mark.parametrize("ranks", [{}, RANKS], ids=["auto", "fixed"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_filter_holds_the_rate(kind, ranks):
    assert_rate(*alarms({"filter.kind": kind, **ranks}))


@pytest.mark.parametrize(
    ("settings", "shape"),
    [
        ({"detector.cfar": "ca"}, {}),
        ({"detector.steering": "bank"}, {}),
        ({"detector.steering": "bank", "filter.kind": "whiten", **RANKS}, {}),
        ({"cpi.taper": "none"}, {}),
        ({}, {"channels": 8}),
        ({}, {"channels": 2, "pulses": 131}),
        ({}, {"pulses": 16, "cpis": 150}),
        ({}, {"pfa": 1e-2, "cpis": 4}),
        ({}, {"along_range": np.hamming(256)}),
    ],
    ids=["ca", "bank", "whitened-bank", "untapered", "8-channels", "prime", "short", "lax", "windowed"],
)
def test_other_detectors_and_shapes_hold_the_rate(settings, shape):
    assert_rate(*alarms(settings, **shape))


@pytest.mark.parametrize("cfar", ["os", "ca"])
def test_the_rate_holds_at_the_edges_of_the_swath(cfar):
    found, expected = alarms({"detector.cfar": cfar}, bins=96, cpis=40, pfa=3e-3)
    assert_rate(found[(found < 3.5) | (found > 91.5)], expected * 8 / 96)


@pytest.mark.parametrize("kind", ["post_doppler", "dpca", "ati", "lr_stap", "smi"])
def test_every_baseline_holds_the_rate(kind):
    assert_rate(*alarms({"filter.kind": kind}, pulses=48, cpis=48))
