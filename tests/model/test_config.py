import codecs
import os
from operator import attrgetter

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


def written(tmp_path, text):
    (tmp_path / "typed.toml").write_text(text, encoding="utf-8")
    return tmp_path / "typed.toml"


@pytest.mark.parametrize(
    ("key", "typed", "whole"),
    [
        ("cpi.pulses", "256.0", 256),
        ("clutter.spatial_rank", "2e0", 2),
        ("waveform.phase_sign", "1.0", 1),
        ("file.start_time_ns", "1.8e18", 1_800_000_000_000_000_000),
        ("file.start_time_ns", "1.800000000123456789e18", 1_800_000_000_123_456_789),
    ],
)
def test_a_whole_number_may_have_a_point_or_an_exponent(tmp_path, key, typed, whole):
    for config in (Config.load(written(tmp_path, f"{key} = {typed}")), load_config(None, [f"{key}={typed}"])):
        assert (attrgetter(key)(config), type(attrgetter(key)(config))) == (whole, int)


@pytest.mark.parametrize(
    ("key", "typed", "form"),
    [
        ("radar.carrier_hz", "9.6 GHz", "9.6e9"),
        ("radar.carrier_hz", "9,6e9", "9.6e9"),
        ("radar.carrier_hz", "9.6*10^9;", "9.6e9"),
        ("radar.prf_hz", "2 000", "2000"),
        ("radar.range_start_m", "9km", "9000"),
        ("radar.range_spacing_m", ".131", "0.131"),
        ("radar.doppler_centroid_hz", "\u221230", "-30"),
        ("waveform.chirp_duration_s", "100 µs", "1e-4"),
        ("alignment.estimate", "True", "true"),
        ("filter.kind", "\u201ckron\u201d", '"kron"'),
        ("radar.phase_centers_m", "[0 0.131]", "[0, 0.131]"),
        ("radar.phase_centers_m", "(0; 0,131)", "[0, 0.131]"),
        ("radar.phase_centers_m", "0, .131", "[0, 0.131]"),
        ("file.navigation", r'"C:\Users\data"', r"'C:\Users\data'"),
        ("file.navigation", r'"flights\new.csv"', r"'flights\new.csv'"),
    ],
)
def test_a_value_as_people_type_it_is_refused_with_the_form_to_write(tmp_path, key, typed, form):
    section, name = key.split(".")
    with pytest.raises(InputError, match="line 3") as in_file:
        Config.load(written(tmp_path, f"# a [note\n[{section}]\n{name} = {typed}  # why\n"))
    with pytest.raises(InputError, match=key) as in_option:
        load_config(None, [f"{key}={typed}"])
    for told in (str(in_file.value), str(in_option.value)):
        assert typed in told
        assert told.endswith((f"write {form}", f"write {name} = {form}"))


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("[filter]\nkind = kron", 'line 2: kind = kron; write kind = "kron"'),
        ('filter.kind = "KRON"', 'write "kron"'),
        ('cpi.pulses = "128"', "write 128"),
        ("cpi.pulses = 128.5", "cpi.pulses is 128.5, but must be a whole number"),
        ("[radar]\nprf_hz = 2,000", "write prf_hz = 2000 or prf_hz = 2.0"),
        ("[radar]\nphase_centers_m = [\n0\n0.131\n]", "write phase_centers_m = [0, 0.131]"),
        ("[cpi]\npulses: 64", "write pulses = 64"),
        ("[cpi]\npulses = 64 % a CPI", "start a comment with #"),
        ("[cpi\npulses = 64", "write [cpi]"),
        ("[cpi]\npulses = 64\npulses = 32", "line 3: pulses = 32; it is set twice"),
    ],
)
def test_a_mistaken_line_is_shown_with_its_cure(tmp_path, text, told):
    with pytest.raises(InputError) as refusal:
        Config.load(written(tmp_path, text))
    assert told in str(refusal.value)


@pytest.mark.parametrize(
    "setting",
    ["cpi.pulses=" + "[" * 2000 + "]" * 2000, "cpi=" + "{a=" * 2000 + "1" + "}" * 2000, "a." * 2000 + "a=1"],
    ids=["brackets", "braces", "dots"],
)
def test_deep_nesting_is_refused_in_a_short_line(tmp_path, setting):
    for arguments in ((written(tmp_path, setting), []), (None, [setting])):
        with pytest.raises(InputError, match=r"^.{,250}nested over 16 deep"):
            load_config(*arguments)


def test_brackets_and_dots_in_text_are_not_nesting(tmp_path):
    name = "[" * 40 + ".a" * 40
    assert Config.load(written(tmp_path, f"file.variable = '{name}'  # {name}")).file.variable == name
