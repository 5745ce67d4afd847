"""The simulator against slow sums over point scatterers, and against theory."""

import numpy as np
import pymap3d
import pytest
from msgspec import structs

from streamstap.evaluation.simulator import SCENES, Mover, Scene, Simulator
from streamstap.evaluation.simulator.ground import Ground
from streamstap.evaluation.simulator.points import static_points
from streamstap.evaluation.simulator.scene import Emitter, PulsedRadar, Transmitter
from streamstap.evaluation.simulator.world import World

CLEAN = {"noise": False, "gain_error_db": 0.0, "phase_error_rad": 0.0, "movers": 0}


def echo_of(scene, times_s, along_m, across_m, extra_m=0.0):
    """Return the (pulse, channel, scatterer) echo and range of scatterers at the given ground positions."""
    antenna_m = scene.platform_speed_mps * times_s[:, None, None] + np.array(scene.phase_centers_m)[:, None]
    range_m = np.hypot(along_m - antenna_m, across_m)
    off_centre = np.arctan2(along_m - antenna_m, across_m) - scene.squint_rad
    power = np.exp(-(off_centre**2) / (2 * scene.beam_sigma_rad**2))
    return np.sqrt(power) * np.exp(-4j * np.pi * (range_m + extra_m) / scene.wavelength_m), range_m


def error_db(actual, expected):
    return 20 * np.log10(np.linalg.norm(actual - expected) / np.linalg.norm(expected))


def power_db(samples, axis=None):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2, axis=axis))


ROUGH = {"crab_deg": 4.0, "gust_yaw_deg": 0.3, "gust_pitch_deg": 0.3, "gust_sway_m": 0.1, "hills_m": 80.0}


@pytest.mark.parametrize(
    ("changes", "limit_db"),
    [
        ({}, -33),
        ({"squint_rad": -0.14, "wind_mps": 0.1, "phase_centers_m": (0.2, -0.31)}, -33),
        ({"range_start_m": 800.0, "platform_speed_mps": 25.0, "beam_sigma_rad": 0.08}, -30),
        ({"platform_speed_mps": 0.0, "wind_mps": 0.3}, -45),
        ({"antenna_lengths_m": (0.78, 0.26), "coast_bin": 12, **ROUGH}, -30),
    ],
)
def test_ground_equals_a_sum_over_its_scatterers(changes, limit_db):
    scene = Scene(range_bins=24, range_window="hann", **CLEAN, **changes)
    world, picked = World(scene, 5), np.arange(512, 768, 37)
    times_s = picked / scene.prf_hz
    ground, pose = Ground(world, 5, scene.clutter_db).scatterers(times_s.mean()), world.pose(times_s)
    sight_m = ground.places_m.T - pose.at(np.array(scene.phase_centers_m))[:, :, None]
    range_m = np.linalg.norm(sight_m, axis=-1)
    u = np.einsum("tcsx,tx->tcs", sight_m, pose.axis) / range_m
    gain = np.exp(-(((np.arcsin(u) - scene.squint_rad) / (2 * scene.beam_sigma_rad)) ** 2))
    if scene.antenna_lengths_m:
        gain = np.prod(
            [np.sinc(u * length_m / scene.wavelength_m) for length_m in scene.antenna_lengths_m], 0
        )
    phase = np.exp(
        -4j * np.pi * (range_m + ground.velocities_mps * times_s[:, None, None]) / scene.wavelength_m
    )
    offset = scene.range_bin(range_m) - 12
    response = (np.sinc(offset) + (np.sinc(offset - 1) + np.sinc(offset + 1)) / 2) / 1.5**0.5
    expected = (gain * phase * response) @ ground.amplitudes / scene.range_m(12) ** 0.5
    assert error_db(Simulator(scene, 5).block(768).samples[picked, :, 12], expected) < limit_db


@pytest.mark.parametrize("squint_rad", [0.0, 0.14])
def test_a_leading_channel_sees_the_same_ground_earlier(squint_rad):
    scene = Scene(
        range_bins=8,
        range_window="hann",
        phase_centers_m=(0.0, 5 * 110 / 2000),
        squint_rad=squint_rad,
        **CLEAN,
    )
    samples = Simulator(scene).block(2048).samples
    assert error_db(samples[:-5, 1], samples[5:, 0]) < -48


@pytest.mark.parametrize(("window", "pedestal"), [("none", 1.0), ("hamming", 0.54)])
def test_a_mover_equals_its_range_history_with_every_sidelobe(window, pedestal):
    mover = Mover(range_bin=20.0, radial_velocity_mps=3.0, along_track_mps=7.0, power_db=20.0)
    scene = Scene(range_bins=48, clutter_db=None, range_window=window, scripted=(mover,), **CLEAN)
    times_s = np.arange(0, 2000, 100) / scene.prf_hz
    moved = times_s[:, None, None]
    echo, range_m = echo_of(scene, times_s, 7.0 * moved, 9030.0 + 3.0 * moved)
    band = (np.arange(2000) + 0.5) / 2000 - 0.5
    weights = pedestal + (1 - pedestal) * np.cos(2 * np.pi * band)
    distance = (range_m - 9000.0) / 1.5 - np.arange(48)
    response = np.cos(2 * np.pi * distance[..., None] * band) @ weights / weights.sum()
    assert error_db(Simulator(scene).block(2000).samples[::100], 10 * echo * response) < -55


def test_static_points_stay_on_the_ground_as_the_beam_passes():
    scene = Scene(range_bins=16, clutter_db=None, static_points=10, **CLEAN)
    points = static_points(scene, 2, 0.5)
    assert len(points) > 10
    along_m, across_m, level_db = np.array([(p.ahead_m + 55.0, p.across_m, p.power_db) for p in points]).T
    echo, range_m = echo_of(scene, np.arange(0, 2048, 64) / scene.prf_hz, along_m, across_m)
    response = np.sinc((range_m[..., None] - 9000.0) / 1.5 - np.arange(16))
    expected = np.einsum("tcp,p,tcpr->tcr", echo, 10 ** (level_db / 20), response)
    assert error_db(Simulator(scene, 2).block(2048).samples[::64], expected) < -55


@pytest.mark.parametrize(
    ("velocity_mps", "speed_mps", "pinned"),
    [(3.0, 110.0, False), (-20.0, 110.0, False), (3.0, 110.0, True), (3.0, 0.0, False)],
)
def test_truth_describes_the_samples(velocity_mps, speed_mps, pinned):
    mover = Mover(range_bin=16, radial_velocity_mps=velocity_mps, azimuth_rad=0.02, pinned=pinned)
    scene = Scene(range_bins=32, clutter_db=None, platform_speed_mps=speed_mps, scripted=(mover,), **CLEAN)
    simulator = Simulator(scene)
    (truth,) = simulator.truth(512, 65)
    samples = simulator.block(577).samples[512:]
    nearest = round(truth.range_bin)
    line = samples[:, :, nearest] / np.sinc(truth.range_bin - nearest)
    doppler_hz = np.angle(np.vdot(line[24:40, 0], line[25:41, 0])) * scene.prf_hz / (2 * np.pi)
    assert truth.doppler_hz == pytest.approx(doppler_hz, abs=0.1)
    assert truth.snr_db == pytest.approx(power_db(line[32, 0]), abs=0.01)
    closing_hz = 2 * (speed_mps * np.sin(truth.azimuth_rad) - truth.radial_velocity_mps) / scene.wavelength_m
    assert (closing_hz + 1000) % 2000 - 1000 == pytest.approx(truth.doppler_hz)
    step_rad = 4 * np.pi * 0.131 * np.sin(truth.azimuth_rad) / scene.wavelength_m
    assert np.angle(line[32, 1] / line[32, 0]) == pytest.approx(step_rad, abs=0.01)


def test_powers_and_brightness_steps_are_as_stated():
    stepped = Scene(range_bins=64, texture_shape=20.0, brightness_steps=((32, 10.0),), **CLEAN)
    samples = Simulator(stepped).block(1024).samples
    assert power_db(samples) == pytest.approx(20, abs=0.3)
    assert power_db(samples[..., 40:]) - power_db(samples[..., :24]) == pytest.approx(10, abs=0.5)
    assert power_db(Simulator(SCENES["noise"]).block(256).samples) == pytest.approx(0, abs=0.05)


def test_texture_has_the_variance_of_its_gamma_shape():
    scene = Scene(
        range_bins=512,
        range_spacing_m=15.0,
        phase_centers_m=(0.0,),
        texture_shape=4.0,
        texture_patch_m=1e9,
        **CLEAN,
    )
    power = np.mean(np.abs(Simulator(scene).block(1024).samples) ** 2, axis=(0, 1)) / 100
    # The start lies on a patch border, so the beam averages two patches of variance 1/4. A bin takes 77% of
    # its power from its own row of ground and 8% from either neighbour, which leaves 0.61 of the variance.
    assert np.var(power) == pytest.approx(0.61 / 8, rel=0.3)


def test_samples_depend_on_the_seed_and_not_on_the_blocks():
    scene = structs.replace(SCENES["town"], range_bins=32, movers=2, static_points=3)
    whole = Simulator(scene, 1).block(2500).samples
    simulator = Simulator(scene, 1)
    simulator.truth(200_000, 256)
    blocks = [simulator.block(pulses) for pulses in (1, 1022, 0, 7, 1470)]
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), whole)
    assert (blocks[-1].first_pulse, blocks[-1].time_ns) == (1030, 515_000_000)
    assert error_db(Simulator(scene, 2).block(2500).samples, whole) > 0


@pytest.mark.parametrize("name", ["demo", "wind", "squint"])
def test_movers_are_replaced_and_stay_apart_inside_the_beam(name):
    scene = structs.replace(SCENES[name], altitude_m=2e4)  # too high to locate, which is quicker
    simulator, ids = Simulator(scene, 3), set()
    for cpi in range(120):
        movers = simulator.truth(cpi * 256, 256)
        ids |= {mover.id for mover in movers}
        assert [mover.presence for mover in movers] == [1] * scene.movers
        assert np.diff(sorted(mover.range_bin for mover in movers)).min() > 7.99
        off_centre = max(abs(mover.azimuth_rad - scene.squint_rad) for mover in movers)
        assert off_centre <= scene.mover_beam_sigmas * scene.beam_sigma_rad
    assert len(ids) > 3 * scene.movers


def test_truth_says_when_a_mover_exists_for_part_of_a_cpi():
    mover = Mover(range_bin=9, radial_velocity_mps=2, first_pulse=192, pulses=320)
    simulator = Simulator(Scene(movers=0, scripted=(mover,)))
    presence = [[seen.presence for seen in simulator.truth(first, 256)] for first in (0, 256, 512)]
    assert presence == [[0.25], [1.0], []]


def test_pinned_movers_are_still_there_after_a_minute():
    simulator = Simulator(Scene(movers_pinned=True))
    before, after = (
        [(m.id, round(m.range_bin, 6)) for m in simulator.truth(first, 256)] for first in (0, 120_064)
    )
    assert len(before) == 8
    assert before == after


@pytest.mark.parametrize(("look", "heading_deg"), [("right", 20.0), ("left", 250.0)])
def test_true_positions_lie_at_their_range_and_azimuth_on_the_ellipsoid(look, heading_deg):
    place = {"latitude_deg": -55.0, "longitude_deg": 179.99, "ground_height_m": 300.0}
    simulator = Simulator(Scene(look=look, heading_deg=heading_deg, squint_rad=0.1, clutter_db=None, **place))
    platform = simulator.block(1).platform
    assert pymap3d.ecef2geodetic(*platform.position_ecef_m) == pytest.approx((-55, 179.99, 4300))
    east, north, _ = pymap3d.ecef2enuv(*platform.velocity_ecef_mps, -55, 179.99)
    assert np.degrees(np.arctan2(east, north)) % 360 == pytest.approx(heading_deg)
    for mover in simulator.truth(0, 1):
        target = pymap3d.geodetic2ecef(mover.latitude_deg, mover.longitude_deg, 300.0)
        sight = np.subtract(target, platform.position_ecef_m)
        assert np.linalg.norm(sight) == pytest.approx(mover.range_m, abs=0.01)
        assert sight @ platform.velocity_ecef_mps / 110 / mover.range_m == pytest.approx(
            np.sin(mover.azimuth_rad), abs=1e-6
        )
        upward = np.cross(sight, platform.velocity_ecef_mps) @ platform.position_ecef_m
        assert (upward > 0) == (look == "right")


def test_an_emitter_has_its_power_direction_and_span():
    jammer = Emitter(power_db=30.0, azimuth_rad=0.05, first_pulse=100, pulses=200)
    scene = Scene(range_bins=64, clutter_db=None, range_window="hamming", jammers=(jammer,), **CLEAN)
    samples = Simulator(scene).block(400).samples
    assert np.flatnonzero(samples.any(axis=(1, 2))).tolist() == list(range(100, 300))
    assert power_db(samples[100:300]) == pytest.approx(30, abs=0.3)
    step_rad = np.angle(np.vdot(samples[:, 0], samples[:, 1]))
    assert step_rad == pytest.approx(2 * np.pi * 0.262 * np.sin(0.05) / scene.wavelength_m, abs=0.02)


def test_another_radar_fills_single_pulses_and_a_transmitter_part_of_the_band():
    def samples(**emitters):
        return Simulator(Scene(clutter_db=None, **emitters, **CLEAN)).block(300).samples

    hit = np.flatnonzero(samples(pulsed_radars=(PulsedRadar(interval_pulses=47.0),)).any(axis=(1, 2)))
    assert (len(hit), set(np.diff(hit))) == (6, {47})
    sent = samples(transmitters=(Transmitter(frequency=-0.2, bandwidth=0.04),))
    spectrum = np.mean(np.abs(np.fft.fft(sent * np.hanning(256))) ** 2, axis=(0, 1))
    assert spectrum[np.abs(np.fft.fftfreq(256) + 0.2) < 0.03].sum() > 0.999 * spectrum.sum()
    assert power_db(sent) == pytest.approx(25, abs=0.3)


def test_a_receiver_delays_its_channel():
    scene = Scene(clutter_db=None, jammers=(Emitter(azimuth_rad=0.0),), receiver_delay_bins=0.2, **CLEAN)
    spectra = np.fft.fft(Simulator(scene).block(64).samples * np.hanning(256))
    phase_rad = np.angle(np.sum(spectra[:, 1] * spectra[:, 0].conj(), axis=0))
    assert 0.14 <= abs(phase_rad[64] - phase_rad[-64]) / np.pi <= 0.2


def test_truth_follows_the_sway_of_the_aircraft():
    mover = Mover(range_bin=16, radial_velocity_mps=3.0, azimuth_rad=0.06)
    scene = Scene(range_bins=32, range_window="hann", clutter_db=None, scripted=(mover,), **CLEAN, **ROUGH)
    simulator, calm = Simulator(scene), Simulator(structs.replace(scene, gust_sway_m=0.0))
    line = simulator.block(577).samples[512:, 0, 16]
    doppler_hz = np.angle(line[40] / line[24]) % (2 * np.pi) * scene.prf_hz / (32 * np.pi)
    (truth,), (unswayed,) = simulator.truth(512, 65), calm.truth(512, 65)
    assert truth.doppler_hz % (scene.prf_hz / 16) == pytest.approx(doppler_hz, abs=0.2)
    assert abs(truth.doppler_hz - unswayed.doppler_hz) > 1


def test_a_long_vehicle_fills_its_length_with_its_power():
    lorry = Mover(range_bin=64, radial_velocity_mps=9.0, length_m=12.0, power_db=20.0)
    scene = Scene(range_bins=128, range_spacing_m=0.3, clutter_db=None, scripted=(lorry,), **CLEAN)
    power = np.abs(Simulator(scene).block(1).samples[0, 0]) ** 2
    assert power.sum() == pytest.approx(100, rel=0.25)
    assert power[42:87].sum() > 0.97 * power.sum() > 1.3 * power[54:75].sum()
