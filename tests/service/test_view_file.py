"""``view FILE``: the real command on real files, shown in real Chromium."""

import base64
import json
import resource
import signal
import urllib.error
import urllib.request

import msgspec
import numpy as np
import pytest
from board_reports import board_report, detection, scene_reports, standing, straight
from chromium import chromium
from playwright.sync_api import expect
from processes import PATIENCE_S, Running, run
from system_tools import required_tool

from streamstap.io.wire.codec import encode_report_line
from streamstap.model.previews import Preview
from streamstap.model.warning_codes import ReportWarning
from streamstap.service.tracking.tracker import Tracker
from streamstap.service.view import playback as playback_module
from streamstap.service.view.board import MAX_STREAMS, Board
from streamstap.service.view.playback import CHECKPOINT_CPIS, Playback
from streamstap.service.view.timeline import MARKS, MAX_CELLS, Timeline

HTML = "<img src=x onerror=alert(1)>&cpi=3#</option>"
RADAR = standing()
PICTURE = """() => [document.querySelector("main").innerText,
    ...[...document.querySelectorAll("main canvas")].map((canvas) => canvas.toDataURL())]"""


def report(frame, **changes):
    return board_report(RADAR, frame, [detection(RADAR, 5 - frame % 80 / 20, 0.1, -1.0)], **changes)


def state(view, query="", **headers):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(f"{view.event('ready')['url']}state?{query}", headers=headers)
    with direct.open(request, timeout=PATIENCE_S) as reply:
        return json.load(reply)


@pytest.fixture(scope="module")
def open_page():
    expect.set_options(timeout=PATIENCE_S * 1000)
    errors = []
    with chromium(required_tool("chromium")) as browser:

        def open_page(view, query=""):
            view.event("read")
            page = browser.new_page()
            page.on("pageerror", lambda error: errors.append(error))
            page.goto(view.event("ready")["url"] + query)
            return page

        yield open_page
    assert not errors


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """The arguments for a simulated flight of 40 CPIs, and 40 pulses more."""
    cube = tmp_path_factory.mktemp("view") / "flight.npy"
    scene = "--scene", "open", "--with", "range_bins=64", "--with", "movers=3", "--with", "mover_db=15"
    assert run("simulate", *scene, "--seconds", 1.3, "--out", cube).returncode == 0
    return cube, "--config", cube.with_suffix(".toml"), "--set", "cpi.pulses=64"


def test_each_cpi_of_a_recording_has_the_detections_of_process(recording):
    reports = [json.loads(line) for line in run("process", *recording).stdout.splitlines()]
    assert sum(len(each["detections"]) for each in reports) > 20
    with Running("view", *recording, "--port", 0) as view:
        assert view.event("read")["cpis"] == len(reports)
        for number, expected in reversed(list(enumerate(reports))):
            shown = state(view, f"cpi={number}")
            assert shown["stream"]["scan"]["detections"] == expected["detections"]
            assert shown["place"]["elapsed_s"] == pytest.approx(expected["time_ns"] / 1e9)
            if expected["status"] == "skipped":
                assert shown["maps"] is None
            else:
                assert shown["maps"]["time_ms"] == expected["time_ns"] / 1e6
        assert state(view, "cpi=-1&event=x&stream=none")["place"]["cpi"] == 0
        for headers in ({"Host": "other.invalid"}, {"Origin": "http://other.invalid"}):
            with pytest.raises(urllib.error.HTTPError, match="403") as refusal:
                state(view, "cpi=1", **headers)
            refusal.value.close()
        view.stop(signal.SIGINT)


def test_a_cpi_looks_the_same_by_any_route_and_each_tab_keeps_its_place(recording, open_page):
    with Running("view", *recording, "--port", 0) as view:
        linked = open_page(view, "?cpi=30")
        expect(linked.locator("#cpi")).to_have_text("CPI 30 of 41")
        expect(linked.locator("#map-time")).not_to_be_empty()

        page = open_page(view)
        page.select_option("#speed", "10")
        expect(page.locator("#state")).to_have_text("End")
        expect(page.locator("#cpi")).to_have_text("CPI 40 of 41")
        page.click("#step-on")
        expect(page.locator("#list-note")).to_have_text("CPI skipped: unfinished")
        for key, number in ("Shift+ArrowLeft", 31), ("ArrowLeft", 30):
            page.keyboard.press(key)
            expect(page.locator("#cpi")).to_have_text(f"CPI {number} of 41")
        assert page.evaluate(PICTURE) == linked.evaluate(PICTURE)

        page.locator("#slider").fill("4")
        expect(page.locator("#cpi")).to_have_text("CPI 5 of 41")
        assert page.evaluate(PICTURE) != linked.evaluate(PICTURE)
        page.keyboard.press("ArrowRight")  # the slider has the focus, and must not step as well
        expect(page).to_have_url(view.event("ready")["url"] + "?cpi=6")
        page.select_option("#speed", "0.1")
        page.click("#play")
        expect(page.locator("#state")).to_have_text("Playing")
        page.keyboard.press("Space")  # the button has the focus, and must not be pressed as well
        expect(page.locator("#state")).to_have_text("Paused")
        expect(linked.locator("#cpi")).to_have_text("CPI 30 of 41")


def test_a_damaged_report_file_shows_its_streams_warnings_and_losses(tmp_path, open_page):
    warning = (ReportWarning(code="<b>odd", message=HTML),)
    reports = [report(n, stream=HTML, warnings=warning * (n in (5, 6, 12))) for n in range(16) if n != 9]
    reports += [report(0, stream=HTML, run="b", status="skipped", reason="gap"), report(0, stream="")]
    lines = list(map(encode_report_line, reports))
    (file := tmp_path / "reports.txt").write_bytes(
        b"".join([*lines[:3], b"\xff?\n", *lines[3:], lines[0][:50]])
    )
    with Running("view", file, "--port", 0) as view:
        page = open_page(view, "?cpi=1")
        expect(page.locator("#events button")).to_have_text(
            ["<b>odd: 3 CPIs", "1 gap with no report", "64 pulses skipped (gap)", "1 new run"]
        )
        expect(page.locator("#notice-text")).to_contain_text("not a whole report: 2.")
        expect(page.locator("#no-maps")).to_be_visible()
        expect(page.locator("#maps")).to_be_hidden()
        expect(page.locator("#warnings")).to_be_hidden()
        for number in (6, 12, 6):
            page.locator("#events button").first.click()
            expect(page.locator("#cpi")).to_have_text(f"CPI {number} of 16")
            expect(page.locator("#warnings")).to_have_text(f"{HTML} (<b>odd)")
        amber = page.evaluate("""() => Array.from({ length: 16 }, (_, cpi) => {
            const { pen, left, width } = document.getElementById("marks").plot;
            return pen.getImageData(left + (width * cpi) / 15, 3, 1, 1).data[0];
        })""")
        assert np.flatnonzero(amber).tolist() == [5, 6, 11]
        page.click("#rows tr")
        expect(page.locator("#details")).to_contain_text("4.75")
        page.select_option("#stream", "")
        expect(page.locator("#cpi")).to_have_text("CPI 1 of 1")
        expect(page.locator("#details")).to_be_hidden()
        assert view.stop()["malformed"] == 2
        expect(page.locator("#notice-title")).to_have_text("The view server does not answer.")


@pytest.mark.parametrize(
    ("name", "content", "options", "cause"),
    [
        ("absent.npy", None, (), "does not exist"),
        ("empty.jsonl", b"", (), "is empty"),
        ("cut.npy", b"\x93NUMPY\x01", (), "cut.npy"),
        ("tracks.json", b'{"v": 1, "tracks": []}\n', (), "holds no report (line 1"),
        ("one.jsonl", encode_report_line(report(0)), ("--stream", "north"), "it has 'board'"),
        ("one.jsonl", encode_report_line(report(0)), ("--input", "tcp://127.0.0.1:*"), "FILE or --input"),
    ],
    ids=["absent", "empty", "truncated", "tracks", "no such stream", "two sources"],
)
def test_a_bad_file_is_refused_in_one_line(tmp_path, name, content, options, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    result = run("view", tmp_path / name, "--port", 0, *options)
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    assert cause in line


def test_what_was_read_before_an_error_stays_on_show(tmp_path):
    text = b"".join(encode_report_line(report(n)) for n in range(200)).decode()
    (file := tmp_path / "wide.jsonl").write_bytes(text.encode("utf-32") + b"\xff" * 4)
    with Running("view", file, "--port", 0) as view:
        cpis = view.event("reading stopped")["cpis"]
        shown = state(view, "cpi=999")
        assert "is not text" in shown["file"]["failure"]
        assert 0 < shown["place"]["cpi"] == cpis - 1
        view.process.terminate()
        assert view.wait() == 2


def test_a_full_disk_ends_the_command_with_the_way_out(tmp_path):
    lines = (encode_report_line(report(n, reason="x" * 10**6)) for n in range(12))
    (file := tmp_path / "large.jsonl").write_bytes(b"".join(lines))
    result = run(
        "view", file, "--port", 0, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6,) * 2)
    )
    assert result.returncode == 2
    assert "set TMPDIR" in result.stderr.splitlines()[-1]


def test_the_picture_at_a_cpi_is_what_a_live_page_had_shown_then():
    reports, _ = scene_reports(RADAR, [straight(-2, 3, 0.5, 1)], 2.5 * CHECKPOINT_CPIS * RADAR.frame_period_s)
    playback, board, tracker = Playback("file", lambda: Tracker().step, has_maps=False), Board(), Tracker()
    for each in reports:
        playback.add(each)
    for number, each in enumerate(reports):
        shown = playback.describe({"cpi": str(number)})
        board.add(each, now_s := shown["place"]["elapsed_s"])
        board.add(tracker.step(each), now_s)
        assert msgspec.json.encode(shown["stream"]) == msgspec.json.encode(
            board.describe(None, None, now_s)["stream"]
        )
    assert shown["stream"]["tracks"]
    playback.close()


def test_streams_and_maps_beyond_their_bounds_are_counted(monkeypatch):
    monkeypatch.setattr(playback_module, "MAX_MAPS_BYTES", 1)
    maps = {"rows": 1, "columns": 1, "doppler_hz": (0, 1), "range_m": (0, 1), "before": b"a", "after": b"b"}
    playback = Playback("file", lambda: Tracker().step, has_maps=True)
    for name in map(str, range(MAX_STREAMS + 3)):
        preview = Preview(stream=name, run="a", first_pulse=0, time_ns=0, regions=(), **maps)
        playback.add(report(0, stream=name), preview)
    assert (playback.cpis, playback.ignored, playback.dropped_maps) == (MAX_STREAMS, 3, MAX_STREAMS - 1)
    assert [playback.describe({"stream": name})["has_maps"] for name in "01"] == [True, False]
    playback.close()


def test_one_skipped_cpi_is_still_marked_in_a_long_file():
    timeline = Timeline()
    for frame in range(3 * MAX_CELLS):
        timeline.add(report(frame, status="skipped" if frame == 1001 else "ok"))
    described = json.loads(msgspec.json.encode(timeline.describe()))
    cells = base64.b64decode(described["cells"])
    assert len(cells) <= MAX_CELLS
    assert {at: bits for at, bits in enumerate(cells) if bits} == {
        1001 // described["cell_cpis"]: 1 << MARKS.index("skipped")
    }


def test_time_never_falls_and_playing_passes_over_a_long_gap():
    timeline, times_s, periods_s = Timeline(), [], []
    for each in report(100), report(101), report(2101), report(0, run="b"):
        timeline.add(each)
        times_s.append(timeline.elapsed_s)
        periods_s.append(timeline.period_s)
    assert np.diff(times_s) == pytest.approx([0.05, 100, 0.05])
    assert periods_s == pytest.approx([0.05, 0.05, 1, 0.05])
