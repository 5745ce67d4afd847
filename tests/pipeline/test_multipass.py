"""Multipass STAP on simulated repeat passes: the maths, the experiment and the command."""

import json

import msgspec
import numpy as np
import pytest
from locations import FIXTURES
from msgspec import structs
from processes import run

from streamstap import Config
from streamstap.evaluation.reproduce import multipass as experiment
from streamstap.evaluation.simulator import SCENES, Mover, Scene
from streamstap.model.errors import InputError
from streamstap.pipeline.multipass.comparison import Comparison
from streamstap.pipeline.multipass.findings import ChangeReport
from streamstap.pipeline.multipass.pairing import paired_cpis

FIXTURE = FIXTURES / "changes_v1.jsonl"
PULSES = 128
SCENE = Scene(range_bins=128, movers=0, cpi_pulses=PULSES)


def thing(range_bin, speed_mps=0.0, power_db=22.0):
    return Mover(range_bin=range_bin, radial_velocity_mps=speed_mps, power_db=power_db, azimuth_rad=0.005)


BUILDING, CAR, VAN = thing(110, power_db=40.0), thing(50), thing(90)
OBJECTS = [[BUILDING, CAR, thing(20, 2.5)], [BUILDING, VAN, thing(70, -3.0)], [BUILDING, thing(35, 2.0)]]
FIRST_TWO = {("mover", 1, 20), ("mover", 2, 70), ("left", 2, 50), ("arrived", 2, 90)}
ALL_THREE = FIRST_TWO | {("mover", 3, 35), ("left", 3, 90)}


@pytest.fixture(scope="module")
def blocks():
    return [block for block, _ in experiment.repeat_passes(SCENE, OBJECTS, 3 * PULSES, seed=1)]


def compare(passes, **settings):
    config = Config.load(None, {"cpi.pulses": PULSES, **settings})
    comparison = Comparison(config)
    feeds = [each if isinstance(each, list) else [each] for each in passes]
    return [comparison.compare(cpis) for cpis in paired_cpis(feeds, config.cpi)]


def said(report):
    return {(each.kind, each.pass_number, round(each.range_bin)) for each in report.findings}


def altered(block, samples):
    return structs.replace(block, samples=samples)


def test_each_object_gets_its_kind_and_pass_and_a_building_gets_none(blocks):
    assert [said(report) for report in compare(blocks)] == [ALL_THREE] * 3


def test_doppler_and_coherence_are_those_simulated(blocks):
    report = compare(blocks[:2])[0]
    dopplers = {round(each.range_bin): each.doppler_hz for each in report.findings}
    for range_bin, speed_mps in ((20, 2.5), (70, -3.0), (50, 0.0)):
        expected = 2 * (SCENE.platform_speed_mps * 0.005 - speed_mps) / SCENE.wavelength_m
        assert dopplers[range_bin] == pytest.approx(expected, abs=SCENE.prf_hz / PULSES / 2)
    assert report.coherence[0] == pytest.approx(0.9, abs=0.04)


def test_gain_and_fringes_between_passes_change_nothing(blocks):
    fringes = 30 * np.exp(0.37j * np.arange(SCENE.range_bins))
    assert said(compare([blocks[0], altered(blocks[1], blocks[1].samples * fringes)])[0]) == FIRST_TWO


def test_a_pass_against_itself_has_movers_but_no_change(blocks):
    assert said(compare([blocks[0], blocks[0]])[0]) == {("mover", 1, 20), ("mover", 2, 20)}


def test_delays_can_be_measured_where_the_geometry_is_not_given(blocks):
    bare = structs.replace(blocks[0].radar, phase_centers_m=None)
    passes = [structs.replace(block, radar=bare) for block in blocks[:2]]
    assert said(compare(passes, **{"alignment.estimate": True})[0]) == FIRST_TWO


def test_false_movers_follow_pfa():
    passes = [block for block, _ in experiment.repeat_passes(SCENE, [[], []], 8 * PULSES, seed=2)]
    kinds = [each.kind for report in compare(passes, **{"detector.pfa": 1e-3}) for each in report.findings]
    for_one_map = 1e-3 * 8 * PULSES * SCENE.range_bins
    assert 0.6 < kinds.count("mover") / (2 * for_one_map) < 1.4
    assert 0.2 < (len(kinds) - kinds.count("mover")) / for_one_map < 1.4


@pytest.mark.parametrize(("name", "most_a_cpi"), [("town", 1), ("wind", 2)])
def test_uneven_ground_that_has_not_changed_gives_few_findings(name, most_a_cpi):
    scene = structs.replace(SCENES[name], range_bins=128, movers=0)
    reports = compare([block for block, _ in experiment.repeat_passes(scene, [[], []], 4 * PULSES, seed=5)])
    assert [report.status for report in reports] == ["ok"] * 4
    assert sum(len(report.findings) for report in reports) <= 4 * most_a_cpi


def test_damage_withholds_only_its_region(blocks):
    samples = blocks[1].samples.copy()
    samples[5, 1, 3] = np.nan
    first, second, _ = compare([blocks[0], altered(blocks[1], samples)])
    assert (first.status, first.reason, first.searched_bins) == (
        "partial",
        "non_finite_samples",
        ((64, 128),),
    )
    assert said(first) == {("mover", 2, 70), ("arrived", 2, 90)}
    assert said(second) == FIRST_TWO


def test_passes_stay_in_step_across_a_gap_and_a_different_pulse_count(blocks):
    samples = blocks[1].samples
    gapped = [
        structs.replace(blocks[1], samples=samples[:10], first_pulse=1000, last=False),
        structs.replace(blocks[1], samples=samples[2 * PULSES :], first_pulse=1000 + 2 * PULSES),
    ]
    reports = compare([blocks[0], gapped])
    assert [report.reason for report in reports] == ["gap", "gap", None]
    assert reports[2].first_pulse == (256, 1256)
    assert said(reports[2]) == FIRST_TWO


def test_noise_alone_is_not_searched(blocks):
    noise = np.random.default_rng(0).standard_normal((2, PULSES, 3, 128, 2)) @ [1, 1j]
    assert [report.reason for report in compare([altered(blocks[0], each) for each in noise])] == [
        "no_ground"
    ]


@pytest.mark.parametrize(
    ("alter", "words"),
    [
        (lambda block: altered(block, np.roll(block.samples, 5, axis=2)), r"not registered.*\+5 range bins"),
        (
            lambda block: altered(block, block.samples[::-1].conj()[..., ::-1]),
            "same ground from the same track",
        ),
        (lambda block: altered(block, block.samples[..., :100]), "range bins: 128 in pass 1, 100 in pass 2"),
        (lambda block: structs.replace(block, radar=structs.replace(block.radar, prf_hz=2100.0)), "prf_hz"),
        (
            lambda block: structs.replace(block, radar=structs.replace(block.radar, platform_speed_mps=0)),
            "standing",
        ),
    ],
)
def test_passes_that_cannot_be_compared_are_refused(blocks, alter, words):
    with pytest.raises(InputError, match=words):
        compare([blocks[0], alter(blocks[1])])


def test_the_experiment_tells_movers_from_the_change_where_magnitudes_cannot():
    rates = {key: np.mean(outcomes) for key, outcomes in experiment.measure(20.0, 6, seed=0).items()}
    assert rates[experiment.STAP, experiment.CONFUSED] <= 0.1
    assert rates[experiment.INCOHERENT, experiment.CONFUSED] >= 0.25
    assert rates[experiment.STAP, experiment.MOVERS] >= 0.9
    assert rates[experiment.STAP, experiment.FOUND] >= max(
        rates[experiment.INCOHERENT, experiment.FOUND], 0.8
    )


@pytest.fixture
def arguments(blocks, tmp_path):
    for number, block in enumerate(blocks, 1):
        np.save(tmp_path / f"{number}.npy", block.samples[: PULSES + number].transpose(1, 0, 2))
    radar = msgspec.to_builtins(blocks[0].radar)
    lines = ["[radar]", *(f"{key} = {json.dumps(value)}" for key, value in radar.items())]
    (tmp_path / "radar.toml").write_text("\n".join(lines))
    return "--config", "radar.toml", "--set", f"cpi.pulses={PULSES}", "--axes", "channel,pulse,range"


@pytest.mark.slow
def test_the_command_compares_files_and_draws_them(arguments, tmp_path):
    done = run("changes", "1.npy", "2.npy", "3.npy", *arguments, "--plot", "maps.png", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    first, rest = (msgspec.json.decode(line, type=ChangeReport) for line in done.stdout.splitlines())
    assert said(first) == ALL_THREE
    assert rest.reason == "unfinished"
    assert "passes_differ_in_length" in done.stderr
    assert (tmp_path / "maps.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_refuses_in_one_line(arguments, blocks, tmp_path):
    np.save(tmp_path / "off.npy", np.roll(np.load(tmp_path / "2.npy"), -3, axis=2))
    for files, words in ((["1.npy"], "2 to 16 passes"), (["1.npy", "off.npy"], "-3 range bins")):
        done = run("changes", *files, *arguments, cwd=tmp_path)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
        assert words in done.stderr


def test_version_1_lines_keep_their_form():
    for line in FIXTURE.read_bytes().splitlines():
        written = json.loads(msgspec.json.encode(msgspec.json.decode(line, type=ChangeReport)))
        assert json.loads(line).items() <= written.items()
