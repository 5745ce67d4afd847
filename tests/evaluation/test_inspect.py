"""``inspect`` on simulated and measured data, in files and over sockets."""

import json
import tomllib

import numpy as np
import pytest
from locations import CHECKOUT, measured_file
from msgspec import structs
from processes import FREE_PORT, Running, run

from streamstap import Config, Publisher, PulseBlock
from streamstap.evaluation.inspection.sources import inspect_file
from streamstap.evaluation.inspection.structure import _fit
from streamstap.evaluation.inspection.suggestion import suggest
from streamstap.evaluation.inspection.tallies import Continuity
from streamstap.evaluation.inspection.text import render
from streamstap.model.pulses import Radar

RADAR = {
    "prf_hz": 2000.0,
    "carrier_hz": 9.6e9,
    "range_start_m": 9000.0,
    "range_spacing_m": 1.5,
    "platform_speed_mps": 100.0,
    "phase_centers_m": (0.0, 0.115, 0.23),
}
DELAYS, CENTROID, WIDTH = (0.0, 2.3, 4.6), 0.1, 0.06


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def ground(pulses=256, bins=64):
    """Simulated clutter 20 dB over unit noise, with a Gaussian spectrum, which each channel sees early."""
    frequency = np.fft.fftfreq(pulses)[:, None, None]
    power = np.exp(-0.5 * ((frequency - CENTROID) / WIDTH) ** 2)
    spectra = gaussian(1, pulses, 1, bins) * np.sqrt(100 * power / power.mean())
    leads = np.exp(2j * np.pi * frequency * np.array(DELAYS)[:, None])
    return np.fft.ifft(spectra * leads, axis=0, norm="ortho") + gaussian(2, pulses, 3, bins)


@pytest.fixture
def look(tmp_path):
    def inspected(cube, radar=RADAR):
        np.save(tmp_path / "cube.npy", cube)
        settings = {"cpi.pulses": 128} | {f"radar.{key}": value for key, value in radar.items()}
        found = inspect_file(tmp_path / "cube.npy", Config.load(None, settings), "cube")
        assert render(found).endswith(found.suggested_config)
        return found

    return inspected


def test_good_clutter_is_measured_as_it_was_made(look):
    found = look(ground())
    clutter = found.clutter
    assert (found.verdict, found.warnings) == ("suits", ())
    assert clutter.stated.delays_pulses == pytest.approx(DELAYS)
    assert clutter.measured.delays_pulses == pytest.approx(DELAYS, abs=0.02)
    assert (clutter.centroid_hz, clutter.width_hz) == pytest.approx((200, 120), abs=6)
    assert clutter.clutter_to_noise_db == pytest.approx(20, abs=1)
    assert clutter.stated.residue_db == pytest.approx(0, abs=1)
    assert clutter.stated.coherence[0][1] == pytest.approx(100 / 101, abs=0.002)
    expected = np.exp(-2 * (np.pi * WIDTH * DELAYS[1]) ** 2)
    assert clutter.as_received.coherence[0][1] == pytest.approx(expected, abs=0.03)
    assert clutter.as_received.kronecker_share < 0.8 < 0.99 < clutter.stated.kronecker_share
    assert "estimate" not in found.suggested_config


def test_the_share_is_that_of_the_rearranged_covariances_first_singular_value():
    snapshots = gaussian(3, 40, 3, 16) + 2 * gaussian(4, 40, 1, 16)
    covariance = np.einsum("nap,nbq->abpq", snapshots, snapshots.conj()).reshape(9, -1)
    values = np.linalg.svd(covariance, compute_uv=False) ** 2
    share = _fit(snapshots[None], np.zeros(3), 1.0).kronecker_share
    assert share == pytest.approx(values[0] / values.sum(), abs=1e-4)


def test_wrong_phase_centres_call_for_measured_delays(look):
    found = look(ground(), RADAR | {"phase_centers_m": (0.0, 0.23, 0.46)})
    assert tomllib.loads(found.suggested_config)["alignment"] == {"estimate": True}
    assert "two-way" in found.warnings[0]


@pytest.mark.parametrize(
    ("filling", "state"), [(0, "dead"), (np.nan, "dead"), (7, "dead"), (gaussian(5, 256, 64), "incoherent")]
)
def test_a_broken_channel_is_named_and_left_out(look, filling, state):
    cube = ground()
    cube[:, 1] = filling
    found = look(cube)
    assert [channel.state for channel in found.channels] == ["ok", state, "ok"]
    assert found.clutter.measured.delays_pulses == pytest.approx((0, 4.6), abs=0.03)
    assert found.verdict == "suits"


@pytest.mark.parametrize(("scale", "rail"), [(2000, 32767), (120, 2047), (100, 32767), (0.1, 32767)])
def test_clipping_is_counted_at_any_rail_and_only_there(look, scale, rail):
    values = np.round(scale * ground()[..., None].view(float))
    found = look(np.clip(values, -rail - 1, rail).astype(np.int16))
    expected = ((values >= rail) | (values <= -rail - 1)).mean(axis=(0, 2, 3))
    assert [channel.clipped_share for channel in found.channels] == pytest.approx(expected)
    assert (found.verdict == "suits") == (expected.max() < 0.01)


def test_nan_is_counted_and_does_not_spoil_the_rest(look):
    cube = ground()
    cube[60, 2, :5] = np.nan
    found = look(cube)
    assert [channel.non_finite_samples for channel in found.channels] == [0, 0, 5]
    assert found.clutter.best.kronecker_share > 0.99


@pytest.mark.parametrize(
    ("cube", "verdict"),
    [
        (gaussian(6, 256, 3, 64), "no_clutter"),
        (gaussian(6, 16, 3, 2), "no_clutter"),
        (np.zeros((64, 3, 8), complex), "unsuited"),
        (ground()[:, :1], "unsuited"),
        (ground()[:5], "unknown"),
        (ground() * 1e30, "suits"),
        (ground() * 1e-30, "suits"),
    ],
)
def test_verdicts_on_bare_files(look, cube, verdict):
    assert look(cube, {}).verdict == verdict


def test_late_pulses_fill_gaps_and_repeats_do_not():
    flow = Continuity()
    for first, name in [(0, "a"), (30, "a"), (10, "a"), (10, "a"), (0, "b")]:
        flow.add(PulseBlock(samples=ground()[:10], radar=Radar(**RADAR), first_pulse=first, run=name))
    assert (flow.missing, flow.late, flow.repeated, flow.restarts) == (10, 10, 10, 1)


def test_any_text_in_the_users_settings_survives_in_the_suggestion(look):
    name = 'a"\\\n\x1b\x7f雷😀'
    text = suggest(Config.load(None, {"file.variable": name}), look(ground()[:5]).feed, None, 0, [])
    assert tomllib.loads(text)["file"] == {"variable": name}


def test_the_config_saved_for_a_bare_file_finds_its_mover(tmp_path):
    cube = ground(200)
    cube[:, :, 30] += 3 * np.exp(2j * np.pi * (0.12 * np.arange(200)[:, None] + np.array([0, 0.6, 1.2])))
    file, config, picture = tmp_path / "$x^{[red]\x1b.npy", tmp_path / "saved.toml", tmp_path / "look.png"
    np.save(file, cube.transpose(1, 0, 2))
    result = run("inspect", file, "--axes", "channel,pulse,range", "--save-config", config, "--plot", picture)
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("$x^{[red]\\x1b.npy\n")
    assert "prf_hz, carrier_hz, range_start_m, range_spacing_m" in result.stdout
    assert picture.read_bytes().startswith(b"\x89PNG")
    report = json.loads(run("process", file, "--config", config).stdout.splitlines()[0])
    strongest = max(report["detections"], key=lambda each: each["snr_db"])
    assert (strongest["range_m"], strongest["doppler_hz"]) == pytest.approx((30, 0.12), rel=0.05)
    again = run("inspect", file, "--save-config", config)
    assert (again.returncode, "exists" in again.stderr) == (2, True)


def test_a_live_feed_shows_its_gap_and_its_neighbours(tmp_path):
    cube, name = ground(), "north\x1b[2J\x9b"
    with (
        (tmp_path / "out").open("w") as out,
        Running("inspect", f"@{FREE_PORT}", "--seconds", 300, "--json", stdout=out) as command,
        Publisher(command.event("listening")["input"]) as publisher,
    ):
        for first in (0, 32, 64, 96, 160, 192, 224):
            block = PulseBlock(
                samples=cube[first : first + 32],
                radar=Radar(**RADAR),
                first_pulse=first,
                time_ns=first * 1_000_000,
                stream=name,
                last=first == 224,
            )
            publisher.send(block)
            if first == 0:
                publisher.send(structs.replace(block, stream="south"))
        assert command.wait() == 0, command.events
    text = (tmp_path / "out").read_text()
    found = json.loads(text)
    assert text.strip().isprintable()
    assert (found["feed"]["stream"], found["feed"]["gaps"]) == (name, [[128, 160]])
    assert found["feed"]["timestamp_prf_hz"] == pytest.approx(1000)
    assert found["traffic"]["other_streams"] == ["south"]
    assert found["verdict"] == "suits"
    assert tomllib.loads(found["suggested_config"])["cpi"] == {"pulses": 128}


def test_a_silent_endpoint_is_told_in_one_line():
    result = run("inspect", f"@{FREE_PORT}", "--seconds", 0.1)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.splitlines()[-1].startswith("streamstap: no pulses came to tcp://127.0.0.1:")


@pytest.mark.parametrize(
    ("name", "config", "centroid_hz"),
    [("openradar_frame.npy", "openradar", 0), ("mountaintop_t38pre01v1_cpi_6.mat", "mountaintop", 156)],
)
def test_measured_clutter_from_many_angles_suits_in_part_unless_the_radar_stands(name, config, centroid_hz):
    found = inspect_file(measured_file(name), Config.load(CHECKOUT / "configs" / f"{config}.toml"), "x")
    assert found.verdict == ("suits" if config == "openradar" else "partly")
    assert found.clutter.centroid_hz == pytest.approx(centroid_hz, abs=20)
