"""The live page, served by the real command and shown in real Chromium."""

import http.client
import math
from urllib.parse import urlsplit

from board_reports import board_report, detection, standing
from chromium import chromium
from playwright.sync_api import expect
from processes import FREE_PORT, PATIENCE_S, Running, run
from system_tools import required_tool

from streamstap.io.wire.codec import DETECTIONS, encode_report
from streamstap.io.wire.outlet import Outlet
from streamstap.io.wire.previews import PREVIEWS, encode_preview
from streamstap.io.wire.tracks import TRACKS, encode_tracks
from streamstap.model.previews import Preview, RegionSpectra
from streamstap.model.pulses import Radar
from streamstap.model.reports import Detection, Report, Sensitivity
from streamstap.model.warning_codes import ReportWarning
from streamstap.service.tracking.tracker import Tracker
from streamstap.service.view.board import MAX_STREAMS, WATCH_S, Board

HTML = "<img src=x onerror=alert(1)>&</option>"
RADAR = Radar(prf_hz=1.0, carrier_hz=9.6e9, range_start_m=9000.0, range_spacing_m=1.5)


def report(stream=HTML, first_pulse=0, status="ok", **more):
    found = Detection(range_bin=100.0, range_m=9150.0, doppler_hz=0.2, snr_db=24.5)
    return Report(
        stream=stream,
        run="a",
        first_pulse=first_pulse,
        pulses=256,
        time_ns=first_pulse,
        status=status,
        searched_bins=((0, 200),),
        radar=RADAR,
        detections=(found,),
        **more,
    )


def test_the_page_shows_a_stream_named_in_html_and_every_state():
    path = required_tool("chromium")
    node = Outlet(FREE_PORT, bind=True, refuse_when_full=False, queue_messages=100)
    expect.set_options(timeout=PATIENCE_S * 1000)
    with Running("view", "--input", node.endpoint, "--port", 0) as view, chromium(path) as browser:
        while not node.subscribed_under(DETECTIONS, wait=True):
            assert view.process.poll() is None
        assert not node.subscribed_under(PREVIEWS)
        page, errors = browser.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(view.event("ready")["url"])
        expect(page.locator("#notice-title")).to_have_text("Waiting for pulses")
        while not node.subscribed_under(PREVIEWS, wait=True):
            assert view.process.poll() is None
        warning, sight = (
            ReportWarning(code="odd", message=HTML),
            Sensitivity(min_velocity_mps=4.2, loss_db=7.5),
        )
        node.send(encode_report(report(warnings=(warning,), sensitivity=sight)), wait=True)
        region = RegionSpectra(
            bins=(0, 200),
            spatial_db=(0, -30),
            temporal_db=(0, -3),
            spatial_rank=1,
            temporal_rank=0,
            cancellation_db=20,
            terms_db=((0, 30, 0), (0, 5, 0)),
            white_db=(30, 0),
        )
        preview = Preview(
            stream=HTML,
            run="a",
            first_pulse=0,
            time_ns=0,
            rows=2,
            columns=2,
            doppler_hz=(-0.5, 0.5),
            range_m=(9000.0, 9300.0),
            before=b"abcd",
            after=b"1234",
            regions=(region,),
        )
        while not page.locator("#map-time").text_content():
            node.send(encode_preview(preview), wait=True)
            assert not errors
        expect(page.locator("#stream option")).to_have_text([HTML])
        expect(page.locator("main img, select img")).to_have_count(0)
        expect(page.locator("#ground-title")).to_have_text("Range over time")
        expect(page.locator("#warnings")).to_have_text(f"{HTML} (odd)")
        expect(page.locator("#loss")).to_contain_text("7.5")
        expect(page.locator("#slowest")).to_contain_text("4.2")

        x, y = page.evaluate("document.getElementById('after').plot.px(9.15, 0.2)")
        page.locator("#after").click(position={"x": x, "y": y})
        expect(page.locator("#details")).to_contain_text("24.5 dB")
        expect(page.locator("#state")).to_have_text("Paused")
        node.send(encode_report(report("other")), wait=True)
        node.send(encode_report(report(first_pulse=256, status="skipped")), wait=True)
        page.click("#pause")
        expect(page.locator("#dropped")).to_have_text("256")
        page.select_option("#stream", "other")
        expect(page.locator("#dropped")).to_have_text("0")
        expect(page.locator("#warnings")).to_be_hidden()

        node.close(0)
        expect(page.locator("#notice-title")).to_have_text("The node has gone.")
        view.stop()
        expect(page.locator("#notice-title")).to_have_text("The view server does not answer.")
        assert not errors


def test_only_reads_from_the_page_itself_are_answered():
    with Running("view", "--input", "@" + FREE_PORT, "--port", 0) as view:
        port = urlsplit(view.event("ready")["url"]).port
        for method, headers, status in [
            ("GET", {}, 200),
            ("GET", {"Host": "other.invalid"}, 403),
            ("GET", {"Origin": "http://other.invalid"}, 403),
            ("GET", {"Sec-Fetch-Site": "cross-site"}, 403),
            ("POST", {}, 405),
        ]:
            connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)
            connection.request(method, "/state", headers=headers)
            reply = connection.getresponse()
            assert reply.status == status
            assert "default-src 'none'" in reply.headers["content-security-policy"]
            connection.close()
        second = run("view", "--input", "@" + FREE_PORT, "--port", port)
        assert second.returncode == 2
        assert "--port" in second.stderr


def test_streams_are_bounded_and_watching_lapses():
    board = Board()
    for n in range(MAX_STREAMS + 3):
        board.add(report(str(n)), 0.0)
    state = board.describe(None, "", 0.0)
    assert (len(state["streams"]), state["ignored"]) == (MAX_STREAMS, 3)
    assert board.watched(0.0)
    assert not board.watched(WATCH_S)


def test_a_standing_board_is_shown_from_above_with_its_tracks():
    path, radar, tracker = required_tool("chromium"), standing(), Tracker()
    node, tracks = (Outlet(FREE_PORT, bind=True, refuse_when_full=False, queue_messages=100) for _ in "ab")
    expect.set_options(timeout=PATIENCE_S * 1000)
    arguments = "--input", node.endpoint, "--tracks", tracks.endpoint, "--port", 0
    with Running("view", *arguments) as view, chromium(path) as browser:
        while not (
            node.subscribed_under(DETECTIONS, wait=True) and tracks.subscribed_under(TRACKS, wait=True)
        ):
            assert view.process.poll() is None
        page, errors = browser.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(view.event("ready")["url"])
        for frame in range(21):  # two people end 3 m away, at ±30°
            found = [detection(radar, 4 - frame / 20, side * math.pi / 6, -1.0) for side in (-1, 1)]
            node.send(encode_report(sent := board_report(radar, frame, found)), wait=True)
            scan = tracker.step(sent)
        expect(page.locator("#reports")).to_have_text("21")
        tracks.send(encode_tracks(scan), wait=True)
        expect(page.locator("#tracks")).to_have_text("2")
        expect(page.locator("#ground-title")).to_have_text("Plan view")
        expect(page.locator("#rows tr").first.locator("td").first).to_have_text("3.00")
        expect(page.locator("#rows td:nth-child(2)")).to_have_text(["−30.0", "30.0"])
        (left, right), (near, far) = page.evaluate(
            "(({x, y}) => [x, y])(document.getElementById('ground').plot)"
        )
        assert left == -right
        assert near < 0 < 3.5 < far < 10
        x, y = page.evaluate("document.getElementById('ground').plot.px(1.5, 2.6)")
        page.locator("#ground").click(position={"x": x, "y": y})
        expect(page.locator("#details")).to_contain_text("x 1.50 m, y 2.60 m")
        assert not errors
    node.close(0)
    tracks.close(0)


def test_a_moving_boards_trail_stays_on_the_ground():
    radar, board = standing(0.25, platform_speed_mps=10.0, mounting_angle_deg=0.0), Board()
    for frame in range(4):
        board.add(board_report(radar, frame, [detection(radar, 20 - 2.5 * frame, 0.0, 0.0)]), 0.0)
    assert [mark["at_m"] for mark in board.describe(None, "", 0.0)["stream"]["trail"]] == [(0, 12.5)] * 4
