"""What a command may replace: its own earlier output, whole or not at all, and never an input."""

import json
import os
import resource
import shutil
import signal
import sys
import time
from subprocess import Popen

import numpy as np
import pytest
from export_reports import detection, lines, report
from locations import FIXTURES
from matplotlib.figure import Figure
from PIL import Image
from processes import PATIENCE_S, Running, run

from streamstap import InputError
from streamstap.cli import commands
from streamstap.evaluation.picture_files import check_picture, save_figure
from streamstap.io.exports.csv_rows import CsvEncoder
from streamstap.io.exports.destination import is_export
from streamstap.io.exports.geojson import GeoJsonEncoder
from streamstap.io.exports.kml import KmlEncoder
from streamstap.io.exports.records import DetectionLayer
from streamstap.io.exports.stanag import StanagEncoder
from streamstap.io.exports.tally import Tally
from streamstap.io.exports.writing import write_messages
from streamstap.io.wire.codec import decode_report_line

SCENE = FIXTURES / "scene_v1.toml"
REPORTS = lines(report(detection()), report(detection(), first_pulse=1024))


def simulate(folder, *more, **options):
    arguments = "--scene", SCENE, "--seconds", 0.2, "--out", "a.npy", "--truth", "a.jsonl"
    return run("simulate", *arguments, *more, cwd=folder, **options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def assert_refused(folder, command, words):
    before, result = contents(folder), command()
    assert (result.returncode, result.stderr.count("\n")) == (2, 1), result.stderr
    assert words in result.stderr
    assert contents(folder) == before


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    simulate(folder, "--with", "navigation_hz=50").check_returncode()
    return folder


@pytest.fixture
def simulated(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "copy")


def as_first_released(folder):
    """That config had no digest, and was written just after the cube."""
    heading, _, *rest = (folder / "a.toml").read_text().splitlines(keepends=True)
    (folder / "a.toml").write_text("".join([heading, *rest]))


@pytest.mark.parametrize("age", [lambda _: None, as_first_released], ids=["present", "released"])
def test_simulate_replaces_its_own_earlier_output(simulated, age):
    age(simulated)
    before = contents(simulated)
    assert simulate(simulated, "--with", "navigation_hz=50", "--seed", 1).returncode == 0
    assert contents(simulated).keys() == before.keys()
    assert contents(simulated)["a.npy"] != before["a.npy"]


def test_the_same_command_knows_its_cube_when_the_config_has_been_moved(simulated):
    (simulated / "a.toml").rename(simulated / "site.toml")
    assert simulate(simulated).returncode == 0


def test_simulate_replaces_a_users_files_only_with_force(tmp_path):
    names = ["a.navigation.csv", "a.toml", "a.npy", "a.jsonl"]
    for name in names:  # each is checked before the ones that are already there
        (tmp_path / name).write_text("precious")
        assert_refused(tmp_path, lambda: simulate(tmp_path, "--with", "navigation_hz=50"), f"{name} exists")
    assert simulate(tmp_path, "--with", "navigation_hz=50", "--force").returncode == 0
    assert b"precious" not in contents(tmp_path).values()


@pytest.mark.parametrize("age", [lambda _: None, as_first_released], ids=["present", "released"])
def test_a_recording_saved_over_a_simulated_cube_is_the_users(simulated, age):
    age(simulated)
    np.save(simulated / "a.npy", np.load(simulated / "a.npy").conj())
    os.utime(simulated / "a.npy", (time.time() + 1,) * 2)  # a file's time may count in ticks
    assert_refused(simulated, lambda: simulate(simulated), "a.npy exists")


@pytest.mark.parametrize(("name", "link"), [("a.toml", os.symlink), ("a.jsonl", os.link)])
def test_simulate_never_replaces_its_scene_even_through_a_link(tmp_path, name, link):
    link(shutil.copy(SCENE, tmp_path / "S.TOML"), tmp_path / name)
    assert_refused(tmp_path, lambda: simulate(tmp_path, "--scene", "S.TOML", "--force"), "an input")


def fill_the_disk(process):
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1000, 1000))


@pytest.mark.parametrize(("end", "status"), [(Popen.terminate, 128 + signal.SIGTERM), (fill_the_disk, 2)])
def test_a_simulate_that_ends_early_leaves_the_earlier_files_as_they_were(simulated, end, status):
    before = contents(simulated)
    arguments = "--scene", SCENE, "--seconds", 600, "--out", "a.npy", "--truth", "a.jsonl"
    with Running("simulate", *arguments, cwd=simulated) as command:
        deadline_s = time.monotonic() + PATIENCE_S
        while not any(simulated.glob("a.npy.*.partial")):
            assert time.monotonic() < deadline_s
            time.sleep(0.005)  # a new file gives no event to wait for
        end(command.process)
        assert command.wait() == status
    assert contents(simulated) == before


def test_an_export_replaces_an_earlier_one_but_only_if_it_finishes(tmp_path):
    name = "out.csv"

    def export(text):
        (tmp_path / "reports").write_text(text)
        return run("export", "reports", "--out", name, cwd=tmp_path).returncode, (
            tmp_path / name
        ).read_bytes()

    _, first = export(REPORTS)
    assert export(REPORTS + "not a report\n") == (2, first)
    status, second = export(REPORTS.splitlines()[0])
    assert (status, set(contents(tmp_path))) == (0, {"reports", name})
    assert 0 < len(second) < len(first)


@pytest.mark.parametrize("kind", [CsvEncoder, GeoJsonEncoder, KmlEncoder, StanagEncoder])
def test_an_export_is_known_in_every_format(tmp_path, kind):
    with (tmp_path / "ours").open("wb") as file:
        reports = map(decode_report_line, REPORTS.splitlines())
        layer = DetectionLayer(Tally(), simulated=False)
        encoder = kind(Tally(), simulated=False) if kind is StanagEncoder else kind(layer)
        write_messages(reports, encoder, file, Tally())
    assert is_export(tmp_path / "ours")


@pytest.mark.parametrize(
    "foreign",
    [
        b"time,time_ns,stream,notes\r\n",
        b'{"type":"FeatureCollection","features":[\n{"type":"Feature","geometry":null,"properties":{}}\n]}\n',
        b"30" + bytes(30) + b"\x01" + bytes(29) + b"Global Hawk",
        REPORTS.encode(),
    ],
)
def test_another_programs_file_in_the_same_format_is_no_export(tmp_path, foreign):
    (tmp_path / "theirs").write_bytes(foreign)
    assert not is_export(tmp_path / "theirs")


@pytest.mark.parametrize("suffix", ["png", "svg", "svgz", "pdf", "eps", "jpg", "tif"])
def test_a_picture_may_replace_an_earlier_one(tmp_path, suffix):
    save_figure(Figure(figsize=(1, 1)), tmp_path / f"p.{suffix}", 10)
    assert check_picture("--plot", tmp_path / f"p.{suffix}") == tmp_path / f"p.{suffix}"


@pytest.mark.parametrize(("name", "mode"), [("photo.png", "RGB"), ("heights.tif", "F")])
def test_a_picture_does_not_replace_another_programs(tmp_path, name, mode):
    Image.new(mode, (2, 2)).save(tmp_path / name)
    with pytest.raises(InputError, match="did not write it"):
        check_picture("--plot", tmp_path / name)


@pytest.mark.parametrize(
    ("link", "command"),
    [
        ("p.png", "process a.npy --config a.toml --plot p"),
        ("p.png", "changes a.npy a.npy --config a.toml --plot p.png"),
        ("p.png", "inspect a.npy --plot p.png"),
        ("p.toml", "inspect a.npy --save-config p.toml"),
        ("p.png", "latency --plot p.png"),
        ("p.json", "latency --json p.json"),
        ("results.json", "reproduce --out ."),
        ("convergence.png", "reproduce --out ."),
        ("p.csv", "export a.jsonl --out p.csv"),
        ("p.sigmf-data", "record --out p --input ipc://unused"),
    ],
)
def test_no_output_replaces_a_recording(simulated, monkeypatch, link, command):
    (simulated / link).symlink_to("a.npy")
    monkeypatch.chdir(simulated)
    monkeypatch.setattr(sys, "argv", ["streamstap", *command.split()])
    monkeypatch.setattr(commands, "configure_logging", lambda: None)
    before = contents(simulated)
    with pytest.raises(InputError, match=f"{link} exists"):
        commands.run_command()
    assert contents(simulated) == before


def test_an_earlier_latency_result_may_be_replaced(tmp_path):
    earlier = tmp_path / "latency.json"
    earlier.write_text(json.dumps(json.loads((FIXTURES / "latency_v1.json").read_text()), indent=2))
    # The outputs are checked before the config.
    assert "cpi.pulses" in run("latency", "--json", earlier, "--set", "cpi.pulses=1").stderr
