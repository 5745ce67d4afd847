"""CPHD files, simulated from geometry, give their movers' true range, Doppler, velocity and azimuth."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pymap3d
import pytest
from phase_history import CARRIER_HZ, CENTRES_M, PRF_HZ, SCENE, SPEED_MPS, START, Collection
from sarkit.verification import CphdConsistency
from structlog.testing import capture_logs

from streamstap import Config, Processor
from streamstap.io.files import open_recording
from streamstap.model.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:(read|open)_text is deprecated")  # within SARkit

SHORT = Collection(pulses=64)
COLLECTIONS = {
    "plain": Collection(),
    "CI4, sign +1, looking left": Collection(format="CI4", sign=1, side=-1),
    "CI2 with AmpSF": Collection(format="CI2", scaled=True),
    "TOA": Collection(domain="TOA", scaled=True),
    "TOA, sign +1, sliding axes, squinted back": Collection(
        "CI4", "TOA", 1, sliding_axes=True, behind_m=-2000
    ),
    "squinted, sliding axes": Collection(behind_m=3500, sliding_axes=True),
    "turning": Collection(turn_mps2=4.0, pulses=512),
    "moving point, squinted": Collection(stripmap=True, behind_m=1500),
    "channels in turn": Collection(lags=(0, 1 / 3, -2.4), pulses=300),
    "channels in turn, moving point": Collection(lags=(0, 0.5, 3), pulses=300, stripmap=True, behind_m=1500),
}


def blocks_of(path, block_pulses=50, **settings):
    recording = open_recording(path, Config.load(settings=settings))
    return list(recording.blocks(block_pulses, stream="test", run="0"))


def reports_of(path, pulses):
    processor = Processor(Config.load(settings={"cpi.pulses": pulses}))
    return [report for block in blocks_of(path) for report in processor.process(block)] + processor.flush()


@pytest.mark.parametrize(
    "name", [name if name == "plain" else pytest.param(name, marks=pytest.mark.slow) for name in COLLECTIONS]
)
def test_movers_come_out_where_they_are(name, tmp_path):
    collection = COLLECTIONS[name]
    path = collection.write(tmp_path / "pass.CPHD")
    with path.open("rb") as file:
        checker = CphdConsistency.from_file(file, thorough=True)
        checker.check(ignore_patterns=["check_image_grid_exists"])
    assert list(checker.failures()) == []

    report = reports_of(path, collection.pulses // 256 * 256)[0]
    time_s = (report.time_ns - int(START.timestamp()) * 10**9) / 1e9
    truths, found = sorted(collection.truth(time_s)), sorted(report.detections, key=lambda d: d.range_m)
    assert len(found) == len(truths)
    for detection, (range_m, doppler_hz, velocity_mps, azimuth_rad) in zip(found, truths, strict=True):
        assert detection.snr_db > 34 + 10 * np.log10(report.pulses / 256)  # a smeared mover is weaker
        assert detection.range_m == pytest.approx(range_m, abs=1.0)
        assert abs((detection.doppler_hz - doppler_hz + PRF_HZ / 2) % PRF_HZ - PRF_HZ / 2) < 1.5
        assert detection.radial_velocity_mps == pytest.approx(velocity_mps, abs=0.25)
        assert detection.azimuth_rad == pytest.approx(azimuth_rad, abs=2.5e-3)
    assert report.radar.phase_centers_m == pytest.approx(CENTRES_M, abs=1e-4)
    assert (report.radar.prf_hz, report.radar.carrier_hz) == pytest.approx((PRF_HZ, CARRIER_HZ))
    assert report.radar.platform_speed_mps == pytest.approx(SPEED_MPS, abs=0.01)
    assert report.platform.position_ecef_m == pytest.approx(collection.flight(time_s)[0], abs=0.01)
    assert report.platform.look == ("right" if collection.side == 1 else "left")
    assert report.platform.ground_height_m == pytest.approx(SCENE[2], abs=0.01)


def test_samples_do_not_depend_on_the_block_size(tmp_path):
    path = Collection(lags=(0, 0.4, 1), pulses=100, sliding_axes=True).write(tmp_path / "a.cphd")
    small, large = (np.concatenate([block.samples for block in blocks_of(path, n)]) for n in (7, 4096))
    np.testing.assert_allclose(small, large, atol=1e-5 * np.abs(large).max())


def flag(xml, vectors):
    vectors[1]["SIGNAL"][20:23] = 0


def lose_position(xml, vectors):
    vectors[0]["TxPos"][20:23] = np.nan


@pytest.mark.parametrize("spoil", [flag, lose_position])
def test_unusable_vectors_become_a_counted_gap(spoil, tmp_path):
    path = SHORT.write(tmp_path / "a.cphd", spoil)
    with capture_logs() as logs:
        reports = reports_of(path, 16)
    assert [report.reason == "gap" for report in reports] == [False, True, False, False]
    assert [log["vectors"] for log in logs if "vectors" in log] == [9]


def test_pulses_missing_from_an_even_train_become_a_gap(tmp_path):
    def pause(xml, vectors):
        for channel in vectors:
            channel["TxTime"][30:] += 5 / PRF_HZ

    blocks = blocks_of(SHORT.write(tmp_path / "a.cphd", pause))
    assert [(b.first_pulse, b.pulses, b.last) for b in blocks] == [(0, 30, False), (35, 34, True)]


def shifted(channel, **changes):
    def spoil(xml, vectors):
        for name, change in changes.items():
            vectors[channel][name] += change

    return spoil


def cross_polarise(xml, vectors):
    xml["Channel"]["Parameters"][2]["Polarization"]["RcvPol"] = "V"


def receiving(*kinds, references=(), elsewhere=False):
    """Leave the transmit polarisation open, and state those on receive in one of CPHD's three ways."""

    def spoil(xml, vectors):
        for number, (channel, kind) in enumerate(zip(xml["Channel"]["Parameters"], kinds, strict=True)):
            channel["Polarization"] = {"TxPol": "UNSPECIFIED", "RcvPol": "UNSPECIFIED" if elsewhere else kind}
            if references:
                keys = ("AmpH", "AmpV", "PhaseV")
                channel["Polarization"]["RcvPolRef"] = dict(zip(keys, references[number], strict=True))
            channel["TxRcv"] = {"TxWFId": ["chirp"], "RcvId": [f"rx{number}"]}
        receivers = [{"Identifier": f"rx{number}", "Polarization": kind} for number, kind in enumerate(kinds)]
        xml["TxRcv"] = {"NumRcvs": len(kinds), "RcvParameters": receivers}

    return spoil


def collocate(xml, vectors):
    for channel in vectors:
        channel["RcvPos"] = vectors[0]["RcvPos"]


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (shifted(0, TxTime=np.arange(64) % 2 * 5e-5), "uneven PRF"),
        (shifted(2, TxTime=np.arange(64) * 1e-6), "uneven PRF"),
        (shifted(1, TxTime=1.0), "no pulse that all its channels hold"),
        (shifted(1, SIGNAL=-1), "fewer than two vectors"),
        (shifted(1, RcvPos=900.0), "bistatic"),
        (shifted(1, FX1=1e8, FX2=1e8, SC0=1e8), "half of their band"),
        (shifted(1, TOA1=np.arange(64) * 3e-8, TOA2=np.arange(64) * 3e-8), "slides in range"),
        (shifted(1, SCSS=1e6), "undersampled"),
        (cross_polarise, "mixes polarisations"),
        (receiving(*"HHV"), "mixes polarisations on receive"),
        (receiving(*"HHV", elsewhere=True), "mixes polarisations on receive"),
        (receiving(*"XXX", references=[(0.7, 0.7, turn) for turn in (0.25, 0.25, -0.25)]), "RcvPolRef"),
        (collocate, "not spaced along track"),
    ],
)
def test_what_cannot_be_processed_rightly_is_refused_with_the_reason(spoil, reason, tmp_path):
    with pytest.raises(InputError, match=reason):
        blocks_of(SHORT.write(tmp_path / "a.cphd", spoil))


def test_polarisations_that_are_alike_or_unstated_pass(tmp_path):
    spoil = receiving("H", "UNSPECIFIED", "H", references=[(1, 0, 0), (0.99, 0.1, 0.3), (1, 0.02, 0)])
    assert blocks_of(SHORT.write(tmp_path / "a.cphd", spoil))[0].channels == 3


def test_channels_can_be_chosen(tmp_path):
    path = SHORT.write(tmp_path / "a.cphd", cross_polarise)
    block = blocks_of(path, **{"file.variable": "ch1, ch0"})[0]
    assert block.radar.phase_centers_m == pytest.approx((0, -CENTRES_M[1]), abs=1e-4)
    for wanted, reason in (("ch0", "two or more"), ("ch0,ch7", "ch2")):
        with pytest.raises(InputError, match=reason):
            blocks_of(path, **{"file.variable": wanted})


def test_damaged_files_give_their_whole_pulses_or_one_line(tmp_path):
    path = SHORT.write(tmp_path / "a.cphd")
    whole = path.read_bytes()
    path.write_bytes(whole[: -72 * 8 * 3 - 1])
    with capture_logs() as logs:
        assert sum(block.pulses for block in blocks_of(path)) == 60
    assert "truncated" in logs[0]["event"]
    swaps = (
        (b"CPHD/1.1.0", b"CPHD/0.3.0"),
        (b"SGN>", b"SGX>"),
        (b">CF8<", b">CF9<"),
        (b"PVP_BLOCK", b"XVP_BLOCK"),
    )
    for damaged in (*(whole[:n] for n in (0, 40, 900, 30_000)), *(whole.replace(*swap) for swap in swaps)):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"^[^\n]*a\.cphd[^\n]*$"):
            blocks_of(path)


def test_the_signal_is_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(Collection, "signal", lambda self, vectors, _: np.ones((self.pulses, 72), complex))
    path = Collection(pulses=12_000).write(tmp_path / "long.cphd")
    recording = open_recording(path, Config())
    tracemalloc.start()
    pulses = sum(block.pulses for block in recording.blocks(10**6, stream="test", run="0"))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert pulses == 12_000
    assert peak < path.stat().st_size / 8


def test_process_needs_no_config(tmp_path):
    path = Collection().write(tmp_path / "a.cphd")
    command = [Path(sys.executable).with_name("streamstap"), "process", path]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=30)
    assert done.stdout.count('"radial_velocity_mps"') == 2


def test_the_ground_is_the_reference_surface_unless_the_user_says_otherwise(tmp_path):
    def lower_the_surface(xml, _vectors):
        place = (*SCENE[:2], SCENE[2] - 100)
        xml["SceneCoordinates"]["IARP"] = {"ECF": pymap3d.geodetic2ecef(*place), "LLH": place}

    path = SHORT.write(tmp_path / "pass.cphd", lower_the_surface)
    assert blocks_of(path)[0].platform.ground_height_m == pytest.approx(SCENE[2] - 100, abs=0.01)
    assert blocks_of(path, **{"platform.ground_height_m": 0})[0].platform.ground_height_m == 0
    assert blocks_of(path)[0].navigation is not None
