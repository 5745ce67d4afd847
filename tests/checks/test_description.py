"""A wrong description of the radar is named in every report, with the right value."""

import json
import tomllib

import numpy as np
import pymap3d
import pytest
from mistakes import (
    changed,
    described,
    flight,
    integers,
    messages,
    noise_like,
    placed,
    received,
    reports_of,
    unplaced,
    with_channel,
)
from msgspec import structs, to_builtins

from streamstap import Config, PulseBlock, Radar, Waveform
from streamstap.evaluation.inspection.sources import inspect_file
from streamstap.io.files import open_recording

CENTRES = 0.0, 0.131, 0.262
NO_GEOMETRY = described(platform_speed_mps=None, phase_centers_m=None)
REVERSED = received(lambda samples: samples[:, ::-1])
# The changes, the code, and the keys that the message must give with their true values.
MISTAKES = {
    "no geometry": ([NO_GEOMETRY], "geometry_missing", {}),
    "no centres": ([described(phase_centers_m=None)], "geometry_missing", {"phase_centers_m": CENTRES}),
    "no speed": ([described(platform_speed_mps=None)], "geometry_missing", {"platform_speed_mps": 110}),
    "standing": ([described(platform_speed_mps=0.0)], "geometry_missing", {"platform_speed_mps": 110}),
    "one-way": (
        [described(phase_centers_m=(0, 0.262, 0.524))],
        "geometry_mismatch",
        {"phase_centers_m": CENTRES},
    ),
    "reversed": ([REVERSED], "geometry_mismatch", {"phase_centers_m": CENTRES[::-1]}),
    "reversed and one-way": (
        [REVERSED, described(phase_centers_m=(0, 0.262, 0.524))],
        "geometry_mismatch",
        {"phase_centers_m": CENTRES[::-1]},
    ),
    "two cables swapped": (
        [received(lambda samples: samples[:, [0, 2, 1]])],
        "geometry_mismatch",
        {"phase_centers_m": (0, 0.262, 0.131)},
    ),
    "other centres": (
        [described(phase_centers_m=(0, 0.1, 0.35))],
        "geometry_mismatch",
        {"phase_centers_m": CENTRES},
    ),
    "km/h": ([described(platform_speed_mps=396.0)], "geometry_mismatch", {"platform_speed_mps": 110}),
    "not aligned": ([described(channels_aligned=True)], "geometry_mismatch", {"channels_aligned": False}),
    "centroid": ([described(doppler_centroid_hz=700.0)], "geometry_mismatch", {}),
    "GHz": ([described(carrier_hz=9.6)], "radar_implausible", {"carrier_hz": 9.6e9}),
    "MHz": ([described(carrier_hz=9600.0)], "radar_implausible", {"carrier_hz": 9.6e9}),
    "kHz": ([described(prf_hz=2.0)], "radar_implausible", {"prf_hz": 2000}),
    "km": (
        [described(range_start_m=9.0, range_spacing_m=0.0015)],
        "radar_implausible",
        {"range_start_m": 9000, "range_spacing_m": 1.5},
    ),
    "start in km": ([described(range_start_m=9.0)], "radar_implausible", {"range_start_m": 9000}),
    "mm": ([described(phase_centers_m=(0, 131, 262))], "radar_implausible", {"phase_centers_m": CENTRES}),
    "all units": (
        [described(carrier_hz=9.6, prf_hz=2.0, phase_centers_m=(0, 131, 262))],
        "radar_implausible",
        {"carrier_hz": 9.6e9, "prf_hz": 2000, "phase_centers_m": CENTRES},
    ),
}


def advised(message):
    """Return the values at the end of a message, read as TOML."""
    return tomllib.loads(message.partition(" Set ")[2].rstrip(".").replace(", and ", "\n"))


def inspected(blocks, tmp_path):
    """Return what inspect says of the blocks in a file, and the reports with the config that it saves."""
    np.save(path := tmp_path / "flight.npy", np.concatenate([block.samples for block in blocks]))
    tables = {"radar": to_builtins(blocks[0].radar), "platform": to_builtins(blocks[0].platform)}
    given = json.loads(json.dumps({name: table for name, table in tables.items() if table}))
    inspection = inspect_file(path, Config.load(None, given), None)
    saved = tomllib.loads(inspection.suggested_config)
    again = open_recording(path, Config.load(None, saved)).blocks(256, stream="again", run="0")
    return inspection, reports_of(again, saved)


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_named_with_its_right_value_and_inspect_saves_that(name, tmp_path):
    changes, code, truth = MISTAKES[name]
    blocks = changed(flight(), unplaced, *changes)
    reports = reports_of(blocks)
    assert [report.warnings[0].code for report in reports] == [code] * 2
    values = advised(reports[0].warnings[0].message)
    assert values.get("radar", {}) == {key: pytest.approx(value, rel=0.02) for key, value in truth.items()}
    inspection, mended = inspected(blocks, tmp_path)
    assert inspection.report_warnings[0] == reports[0].warnings[0]
    assert [report.warnings for report in mended] == [(), ()]
    right = sorted(each.radial_velocity_mps for each in reports_of(flight())[1].detections)
    assert sorted(each.radial_velocity_mps for each in mended[1].detections) == pytest.approx(right, abs=0.2)


@pytest.mark.parametrize("name", ["ordinary-day", "squint", "drone", "jammer", "narrowband", "pulsed"])
def test_one_way_centres_show_on_other_flights(name):
    centres = flight(name, 1)[0].radar.phase_centers_m
    (report,) = reports_of(
        changed(flight(name, 1), described(phase_centers_m=tuple(2 * it for it in centres)))
    )
    assert advised(messages(report)["geometry_mismatch"])["radar"]["phase_centers_m"] == list(centres)


def test_a_warning_lasts_for_as_long_as_the_header_or_the_wiring_is_wrong():
    blocks = list(flight(cpis=8))
    blocks[1:3], blocks[5:7] = changed(blocks[1:3], described(carrier_hz=9.6)), changed(blocks[5:7], REVERSED)
    named = [{"radar_implausible", "geometry_mismatch"} & set(messages(it)) for it in reports_of(blocks)]
    assert named == [set(), *[{"radar_implausible"}] * 2, set(), set(), *[{"geometry_mismatch"}] * 2, set()]


def test_wrong_centres_are_still_named_with_a_dead_channel_and_over_water():
    blocks = changed(
        flight(cpis=4), described(phase_centers_m=(0, 0.262, 0.524)), with_channel(1, lambda _: 0)
    )
    blocks[1:3] = changed(blocks[1:3], received(noise_like))
    assert all("geometry_mismatch" in messages(report) for report in reports_of(blocks))


def test_measured_leads_need_no_centres_but_do_need_the_right_speed():
    def codes(*changes):
        return set(
            messages(reports_of(changed(flight(), unplaced, *changes), {"alignment.estimate": True})[1])
        )

    assert codes(NO_GEOMETRY) == codes(REVERSED) == set()
    assert codes(described(platform_speed_mps=396.0)) == {"geometry_mismatch"}


@pytest.mark.parametrize("name", ["open", "calm", "gusts", "squint"])
def test_thirty_points_show_the_phase_sign(name, tmp_path):
    blocks = flight(name, range_bins=256, static_points=30, static_db=(25.0, 40.0))
    assert [report.warnings for report in reports_of(blocks)] == [(), ()]
    conjugate = changed(blocks, received(np.conj))
    for report in reports_of(conjugate):
        assert advised(messages(report)["phase_sign"]) == {"waveform": {"phase_sign": 1}}
    assert [report.warnings for report in inspected(conjugate, tmp_path)[1]] == [(), ()]
    (told,) = reports_of([structs.replace(blocks[0], waveform=Waveform(phase_sign=1))])
    assert advised(messages(told)["phase_sign"]) == {"waveform": {"phase_sign": -1}}


@pytest.mark.parametrize("form", ["degrees", "km"])
def test_a_position_inside_the_earth_is_named_and_nothing_is_placed(form, tmp_path):
    true_m = flight()[0].platform.position_ecef_m
    position = pymap3d.ecef2geodetic(*true_m) if form == "degrees" else tuple(it / 1e3 for it in true_m)
    blocks = changed(flight(), placed(position_ecef_m=position))
    for report in reports_of(blocks):
        assert "platform.latitude_deg" in messages(report)["platform_implausible"]
        assert {each.latitude_deg for each in report.detections} == {None}
    inspection, mended = inspected(blocks, tmp_path)
    given = advised(inspection.report_warnings[0].message)["platform"]["position_ecef_m"]
    assert given == pytest.approx(true_m, abs=1)
    assert [report.warnings for report in mended] == [(), ()]


@pytest.mark.parametrize(
    ("change", "code", "key"),
    [
        (placed(velocity_ecef_mps=(0.0, 110.0, 0.0)), "platform_implausible", "east, north and up"),
        (described(platform_speed_mps=214.0), "platform_implausible", "radar.platform_speed_mps"),
        (described(range_start_m=900.0), "radar_implausible", "4000 m over the ground"),
    ],
)
def test_the_platform_and_the_radar_must_agree(change, code, key):
    assert key in messages(reports_of(changed(flight(), change))[0])[code]


RADARS = {  # PRF, carrier, first range, spacing, speed and phase centres
    "HF on a coast": (2.0, 13.5e6, 3e3, 1500.0, 0.0, (0, 5.5, 11)),
    "HF on a ship": (4.0, 5e6, 0.0, 3000.0, 8.0, (0, 14, 28)),
    "board on a desk": (5e3, 77e9, 0.0, 0.04, 0.0, (0, 0.001, 0.002)),
    "board that watches breathing": (20.0, 60e9, -0.1, 0.03, None, None),
    "board on a rail": (1e3, 77e9, 0.05, 0.04, 0.01, (0, 0.001, 0.002)),
    "board on a car": (1e4, 77e9, 0.2, 0.1, 40.0, (0, 0.001, 0.002)),
    "VHF foliage radar": (100.0, 55e6, 4e3, 1.0, 130.0, (0, 2.5, 5)),
    "satellite": (3e3, 9.65e9, 7e5, 0.9, 7600.0, (0, 1.2, 2.4)),
}


@pytest.mark.parametrize("name", RADARS)
def test_unusual_radars_pass(name):
    radar = Radar(**dict(zip(Radar.__struct_fields__, RADARS[name], strict=False)))
    samples = np.random.default_rng(0).standard_normal((256, 3, 64, 2), np.float32).view(np.complex64)[..., 0]
    samples[:, :, ::3] += 30 * np.exp(1j * np.arange(22) * [[1], [2], [3]])  # a still scene
    (report,) = reports_of([PulseBlock(samples=samples, radar=radar)])
    assert "radar_implausible" not in messages(report)


@pytest.mark.parametrize("bits", [8, 16])
def test_inspect_saves_the_offset_of_unsigned_samples_and_what_it_then_finds(bits, tmp_path):
    samples = np.concatenate([block.samples for block in flight()])[:, ::-1]
    stored = integers(samples, 2**bits / 160).astype(int) + 2 ** (bits - 1)
    np.save(path := tmp_path / "flight.npy", stored.astype(f"uint{bits}"))
    inspection = inspect_file(path, Config.load(None, {"radar": to_builtins(flight()[0].radar)}), None)
    assert [each.code for each in inspection.report_warnings] == ["sample_format", "geometry_mismatch"]
    saved = tomllib.loads(inspection.suggested_config)
    assert saved["file"] == {"unsigned": "offset"}
    reports = reports_of(
        open_recording(path, Config.load(None, saved)).blocks(256, stream="a", run="0"), saved
    )
    assert [(len(each.detections), each.warnings) for each in reports] == [(3, ())] * 2
