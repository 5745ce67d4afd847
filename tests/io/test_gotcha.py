"""Simulated files in the layout of the Gotcha GMTI challenge set. No real one has been tried."""

import numpy as np
import pytest
from locations import CHECKOUT
from scipy.io import savemat
from structlog.testing import capture_logs

from streamstap import Config, Processor
from streamstap.io.files import open_recording
from streamstap.model.errors import InputError

CONFIG = CHECKOUT / "configs" / "gotcha.toml"
C, PRF_HZ, CARRIER_HZ, SPACING_M, PULSES = 299_792_458.0, 2171.55, 9.6e9, 0.2342, 256
NAME = "durangoChallenge_chan{}_mis2_PH"
KNOWN_GEOMETRY = {
    "radar.platform_speed_mps": 110.0,
    "radar.phase_centers_m": [0.0, 0.2, 0.4],
    "alignment.estimate": False,
}
RADIUS_M = 10160 / np.sqrt(2)


def sight(time, place, ahead_m=0.0):
    """Return the range from a phase centre that circles the origin at 110 m/s."""
    angle = (110 * np.asarray(time) + ahead_m) / RADIUS_M
    antenna = RADIUS_M * np.stack([np.cos(angle), np.sin(angle), np.ones_like(angle)], axis=-1)
    return np.linalg.norm(antenna - place, axis=-1)


def mover(time):
    return np.array([20.0, 30.0, 0.0]) + np.asarray(time)[..., None] * (-4.0, 0.0, 0.0)


def write_set(folder, gate_bins=0.0):
    time, random = np.arange(PULSES) / PRF_HZ, np.random.default_rng(0)
    wavenumbers = 4 * np.pi * (CARRIER_HZ / C + (np.arange(384) - 192) / (384 * 2 * SPACING_M))
    ground = random.uniform((0, -250, 0), (0, 250, 0), (500, 3))
    ground[:, 0] = np.linspace(-63, 65, 500) - np.sqrt(2) * SPACING_M * np.mean(gate_bins)  # fills the gate
    for channel in range(3):
        samples = random.standard_normal((PULSES, 384, 2)) @ (1, 1j)
        for place, strength in (*((place, 0.5) for place in ground), (mover(time), 0.15)):
            offset = sight(time, place, 0.2 * channel) - 10160 - gate_bins * SPACING_M
            phase = (offset[:, None] * wavenumbers).astype(np.float32)
            samples.real += strength * np.cos(phase)
            samples.imag -= strength * np.sin(phase)
        samples.astype(">c8").tofile(folder / NAME.format(channel + 1))


def write_aux(folder, **fields):
    path = folder / (NAME.format(1) + "_auxSaveData.mat")
    savemat(path, {"aux_SPIE": fields})
    return path


def write_blank_set(folder):
    for channel in (1, 2, 3):
        np.full((8, 384), channel, ">c8").tofile(folder / NAME.format(channel))
    return folder / NAME.format(2)


def report_of(folder, settings):
    config = Config.load(CONFIG, {"cpi.pulses": PULSES, "detector.pfa": 1e-8, **settings})
    processor = Processor(config)
    blocks = open_recording(folder / NAME.format(3), config).blocks(50, stream="gotcha", run="0")
    (report,) = [report for block in blocks for report in processor.process(block)]
    return report


@pytest.mark.parametrize("gated", [False, True])
def test_a_mover_comes_out_at_its_range_and_doppler(gated, tmp_path):
    gate_bins = np.floor(40 + np.arange(PULSES) / 100) * gated
    write_set(tmp_path, gate_bins)
    if gated:
        write_aux(tmp_path, PRF=PRF_HZ, GPSTODfirstPulse=100.0, readPrm={"deltaRbin": gate_bins})
    known = report_of(tmp_path, KNOWN_GEOMETRY)
    time = known.time_ns / 1e9 - 100 * gated
    assert time == pytest.approx((PULSES - 1) / 2 / PRF_HZ)
    before, now, after = (sight(time + step, mover(time + step), 0.2) for step in (-0.01, 0, 0.01))
    for report in (known, report_of(tmp_path, {})):
        (found,) = report.detections
        assert found.range_m == pytest.approx(now, abs=SPACING_M)
        assert found.doppler_hz == pytest.approx((before - after) / 0.01 * CARRIER_HZ / C, abs=6)
        assert found.radial_velocity_mps == pytest.approx(4 / np.sqrt(2), abs=0.4)


def test_the_aux_file_opens_the_set_and_overrides_the_config(tmp_path):
    write_blank_set(tmp_path)
    recording = open_recording(write_aux(tmp_path, PRF=2000.0, fc=9e9, BW=C / 2), Config.load(CONFIG))
    radar = recording.description.radar
    assert (radar.prf_hz, radar.carrier_hz, radar.range_spacing_m, radar.range_start_m) == (2e3, 9e9, 1, -192)
    assert next(recording.blocks(8, stream="a", run="0")).samples[0, :, 0].tolist() == [1, 2, 3]


def test_a_truncated_channel_gives_the_whole_pulses_and_a_warning(tmp_path):
    path = write_blank_set(tmp_path)
    path.write_bytes(path.read_bytes()[:-5])
    with capture_logs() as logs:
        assert open_recording(path, Config.load(CONFIG)).description.pulses == 7
    assert (logs[0]["pulses"], logs[0]["expected"]) == (7, 8)


def test_what_is_missing_is_named(tmp_path):
    path, config = write_blank_set(tmp_path), Config.load(CONFIG)
    with pytest.raises(InputError, match=r"configs/gotcha\.toml"):
        open_recording(path, Config())
    aux = write_aux(tmp_path, readPrm={"deltaRbin": np.zeros(3)})
    with pytest.raises(InputError, match="3 of 8 pulses"):
        open_recording(path, config)
    aux.write_text("not a MAT-file")
    with pytest.raises(InputError, match="no readable aux_SPIE"):
        open_recording(path, config)
    (tmp_path / NAME.format(3)).unlink()
    with pytest.raises(InputError, match=f"put {NAME.format(3)} beside it"):
        open_recording(path, config)
