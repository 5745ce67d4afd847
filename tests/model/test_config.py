import codecs
import os

import numpy as np
import pytest
from locations import FIXTURES

from streamstap import Config, InputError, Platform, Waveform
from streamstap.model.config_file import load_config

VERSION_1 = FIXTURES / "config_v1.toml"


def test_version_1_config_keeps_its_meaning():
    config = Config.load(VERSION_1)
    assert (config.cpi.pulses, config.filter.kind, config.detector.pfa) == (128, "kron", 1e-5)
    assert (config.clutter.spatial_rank, config.clutter.temporal_rank) == (1, "auto")
    assert (config.file.start_time_ns, config.file.variable) == (1_800_000_000_000_000_000, "échos")
    assert (config.radar.prf_hz, config.radar.phase_centers_m) == (2000.0, (0.0, 0.131, 0.262))
    assert config.waveform == Waveform(phase_sign=1, chirp_bandwidth_hz=80e6, chirp_duration_s=1e-6)
    assert config.platform == Platform(
        position_ecef_m=(6385137, 0, 0), velocity_ecef_mps=(0, 0, 110), look="right"
    )


def test_nothing_given_means_the_defaults():
    assert Config.load() == load_config(None, None) == Config()


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
    ],
)
def test_windows_encodings_load_the_same(tmp_path, mark, encoding, newline):
    saved = tmp_path / "saved.toml"
    saved.write_bytes(mark + VERSION_1.read_text("utf-8").replace("\n", newline).encode(encoding))
    assert Config.load(saved) == Config.load(VERSION_1)


def test_settings_override_the_file_in_order_and_leave_the_rest():
    settings = ["cpi.pulses=64", "filter.kind=joint", "radar.phase_centers_m=[0, 1]", "cpi.pulses = 32"]
    config = load_config(VERSION_1, settings)
    assert (config.cpi.pulses, config.filter.kind, config.radar.phase_centers_m) == (32, "joint", (0, 1))
    assert config.radar.prf_hz == 2000


def test_python_settings_may_be_dotted_nested_or_numpy_values():
    settings = {"cpi.pulses": np.int64(64), "radar": {"phase_centers_m": np.arange(2.0)}, "radar.prf_hz": 5}
    config = Config.load(settings=settings)
    assert (config.cpi.pulses, config.radar.phase_centers_m, config.radar.prf_hz) == (64, (0, 1), 5)
    assert list(settings["radar"]) == ["phase_centers_m"]


@pytest.mark.parametrize(
    ("setting", "told"),
    [
        ("cpi.pulse=64", "unknown key 'cpi.pulse'; did you mean cpi.pulses?"),
        ("detecter.pfa=1e-3", "unknown section 'detecter'; did you mean detector?"),
        ("cpi.pfa=1e-3", "did you mean detector.pfa?"),
        ("pulses=64", "did you mean cpi.pulses?"),
        ("radar.prf=2000", "did you mean radar.prf_hz?"),
        ("waveform.phase_sing=1", "did you mean waveform.phase_sign?"),
        ("platform.lok=left", "did you mean platform.look?"),
        ("filter.zzz=1", "choose from kind"),
        ("cpi.pulses=8", "cpi.pulses is 8, but must be a whole number, at least 16"),
        ("cpi.pulses=true", "cpi.pulses is true, but must be a whole number"),
        ("detector.pfa=nan", "detector.pfa is NaN, but must be a number"),
        ("filter.kind=best", '"kron"'),
        ("clutter.spatial_rank=many", 'or "auto"'),
        ("cpi=64", "cpi is 64, but must be a section"),
        ("cpi.overlap_pulses=256", "cpi.overlap_pulses must be less than cpi.pulses"),
        ("platform.latitude_deg=40", "add platform.longitude_deg, platform.height_m, platform.course_deg"),
        ("version=2", "version is 2, but must be 1"),
        ("cpi.pulses", "section.key=value"),
    ],
)
def test_a_wrong_setting_names_the_key_and_the_way_out(setting, told):
    with pytest.raises(InputError) as refusal:
        load_config(None, [setting])
    assert told in str(refusal.value)


@pytest.mark.parametrize(
    ("contents", "told"),
    [(b"[cpi]\npulses 64", "not valid TOML.*line 2"), (b"\n[file]\nvariable='\xe9'", "line 3; save it as")],
)
def test_an_unreadable_file_names_the_line(tmp_path, contents, told):
    (tmp_path / "bad.toml").write_bytes(contents)
    with pytest.raises(InputError, match=told):
        Config.load(tmp_path / "bad.toml")


def test_auto_threads_are_the_cores_that_the_process_may_use():
    runtime, cores = Config.load(None, {"runtime.threads": "auto"}).runtime, os.sched_getaffinity(0)
    assert runtime.thread_count == len(cores)
    os.sched_setaffinity(0, {min(cores)})
    try:
        assert runtime.thread_count == 1
    finally:
        os.sched_setaffinity(0, cores)
