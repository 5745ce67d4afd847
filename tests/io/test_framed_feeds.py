"""Frames on the wire, in recordings and through a node."""

import json
from contextlib import closing

import numpy as np
import pytest
import sigmf
from blocks import START_NS
from boards import CHIRP_NS, board, chirp_ns, framed, room
from msgspec import structs
from processes import PATIENCE_S, RunningNode, reports_until, run

from streamstap import Config, InputError, Processor, Publisher, PulseBlock, Subscriber
from streamstap.io.files import open_recording
from streamstap.io.gnuradio.bridge import Bridge
from streamstap.io.gnuradio.cutter import ItemFormat
from streamstap.io.pacing import paced
from streamstap.io.recorder import Recorder
from streamstap.io.wire.codec import decode_block, decode_report_line, encode_block
from streamstap.model.config import CpiConfig
from streamstap.model.pulses import Waveform
from streamstap.model.warning_codes import ReportWarning

RADAR, WANDER_NS = board(), 10_000_000
FULL = structs.replace(RADAR, transmitters=2, mounting_angle_deg=0.0)
REAL = {"domain": "frequency", "waveform": Waveform(real_valued=True)}


def resent(block, **changes):
    topic, header, samples = encode_block(block)
    return decode_block([topic, json.dumps(json.loads(header) | changes).encode(), samples])


def record(path, blocks):
    with closing(Recorder(path)) as recorder:
        for block in blocks:
            recorder.write(block)
    return path.with_suffix(".sigmf-meta")


def findings(reports):
    return [(it.first_pulse, it.pulses, it.time_ns, it.status, it.radar, it.detections) for it in reports]


def test_a_block_lists_its_features_and_a_client_that_does_not_is_honoured():
    block = framed(FULL, 0, 4, **REAL)
    listed = json.loads(encode_block(block)[1])["requires"]
    assert listed == ["frames", "transmitter_turns", "real_samples", "mounting_angle"]
    for requires in (listed, None):
        back = resent(block, requires=requires)
        assert (back.radar, back.waveform) == (FULL, REAL["waveform"])


def test_a_feature_without_its_key_and_a_period_without_frames_are_refused():
    with pytest.raises(InputError, match=r"must give waveform\.real_valued"):
        resent(framed(RADAR, 0, 4), requires=["real_samples"])
    with pytest.raises(InputError, match=r"needs radar\.frame_pulses"):
        resent(framed(RADAR, 0, 4), requires=None, radar=structs.asdict(RADAR) | {"frame_pulses": None})


def test_with_a_period_alone_each_block_is_a_frame():
    radar = structs.asdict(RADAR) | {"frame_pulses": None}
    assert resent(framed(RADAR, 120, 180), requires=None, radar=radar).radar == RADAR


@pytest.mark.parametrize("radar", [RADAR, board(frame_period_s=None)], ids=["period", "own times"])
def test_a_block_is_replayed_when_its_last_chirp_would_have_ended(radar):
    blocks = [framed(RADAR, first, first + 30) for first in (0, 30, 60, 90, 180)]
    waits, left_s = [], []
    for _ in paced(
        (structs.replace(it, radar=radar) for it in blocks), 2, clock=lambda: sum(waits), sleep=waits.append
    ):
        left_s.append(2 * sum(waits))
    assert left_s == pytest.approx([0.0075, 0.015, 1.0075, 1.015, 3.0075])


def test_a_recording_has_a_capture_for_each_frame_at_its_own_time(tmp_path):
    warnings = (ReportWarning(code="odd", message="Something is odd."),)
    spans = [(0, 30), (30, 60), (60, 90), (90, 120), (120, 270)]
    path = record(tmp_path / "a", [framed(FULL, *it, WANDER_NS, warnings=warnings, **REAL) for it in spans])
    reference = sigmf.fromfile(str(path))
    reference.validate()
    captures = [(it["core:sample_start"], it["core:datetime"][14:]) for it in reference.get_captures()]
    times = ["59:59.99", "00:01.00", "00:02.01", "00:03.01", "00:04.01"]  # the last block holds three frames
    assert captures == [(120 * frame, f"{time}0000000Z") for frame, time in enumerate(times)]
    blocks = list(open_recording(path, Config()).blocks(64, stream="s", run=""))
    assert np.concatenate([it.samples for it in blocks])[:, 0, 0].tolist() == [*range(270)]
    assert {(it.radar, it.waveform, it.warnings) for it in blocks} == {(FULL, REAL["waveform"], warnings)}


def test_process_and_a_node_with_no_config_agree_on_framed_and_unframed_streams(tmp_path):
    feeds = {
        "short": room(
            board(48, 0.05, transmitters=2), 4, block_pulses=24, wander_ns=WANDER_NS, stream="short"
        ),
        "long": room(board(80, 0.05), 3, block_pulses=100, stream="long"),
    }
    unframed = structs.replace(RADAR, frame_pulses=None, frame_period_s=None)
    feeds["plain"] = [structs.replace(it, radar=unframed) for it in room(board(256), 1, stream="plain")]
    with RunningNode("--lossless") as node:
        paths = [record(tmp_path / name, blocks) for name, blocks in feeds.items()]
        result = run("process", *paths)
        assert result.returncode == 0, result.stderr
        processed = [decode_report_line(line) for line in result.stdout.splitlines()]
        for path, (name, blocks) in zip(paths, feeds.items(), strict=True):
            processor = Processor()
            expected = findings(report for block in blocks for report in processor.process(block))
            assert findings(it for it in processed if it.stream == name) == expected
            with Subscriber(node.output, name) as subscriber:
                assert run("replay", path, "--output", node.input, "--speed", 10).returncode == 0
                assert findings(reports_until(subscriber, sum(it.pulses for it in blocks))) == expected
        assert [it.pulses for it in processed] == [48] * 4 + [80] * 3 + [256]
        with Subscriber(node.output, "long") as subscriber, Publisher(node.input) as publisher:
            publisher.wait(stream="long")
            for length, name, reason in ((8, "a", "config"), (32, "b", None)):  # it restarts, twice
                publisher.send(room(board(length), 32 // length, block_pulses=32, stream="long", run=name)[0])
                while (report := subscriber.receive(PATIENCE_S)).run != name:
                    pass
                assert report.reason == reason
        assert "8 pulses" in node.event("the config does not fit")["error"]
    refused = run("process", paths[0], "--set", "cpi.pulses=64")
    assert (refused.returncode, "a frame has 48 pulses" in refused.stderr) == (2, True)


def foreign(folder, captures):
    np.zeros((180, 4, 2), "<c8").tofile(folder / "a.sigmf-data")
    whole = {"core:datatype": "cf32_le", "core:num_channels": 2}
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": whole, "captures": captures}))
    radar = {key: value for key, value in structs.asdict(RADAR).items() if value is not None}
    config = Config.load(None, {"radar": radar, "file.range_bins": 4, "file.start_time_ns": START_NS})
    return list(open_recording(folder / "a.sigmf-meta", config).blocks(50, stream="s", run="r"))


def test_another_programs_sigmf_takes_frames_from_the_config_and_times_from_its_captures(tmp_path):
    starts = [0, 50, 60, 110, 120, 170]
    blocks = foreign(tmp_path, [{"core:sample_start": 0}])
    assert [(it.first_pulse, it.time_ns) for it in blocks] == [(at, chirp_ns(RADAR, at)) for at in starts]
    times = ("00.000", "01.010", "01.990")
    dated = [
        {"core:sample_start": 240 * frame, "core:datetime": f"2027-01-15T08:00:{time}Z"}
        for frame, time in enumerate(times)
    ]
    blocks = foreign(tmp_path, dated)
    assert [(it.first_pulse, it.time_ns - START_NS, it.warnings) for it in blocks] == [
        (at, round(float(times[at // 60]) * 1e9) + at % 60 * CHIRP_NS, ()) for at in starts
    ]
    with pytest.raises(InputError, match="capture 1 of a starts within a frame"):
        foreign(tmp_path, [dated[0], dated[1] | {"core:sample_start": 200}])


def test_the_gnuradio_bridge_sends_a_frame_as_soon_as_it_is_whole():
    template = PulseBlock(samples=np.zeros((0, 2, 4), np.complex64), radar=FULL, time_ns=START_NS)
    bridge = Bridge(["a", "b"], ItemFormat(samples_per_pulse=4, tags=False), template, 50, CpiConfig())
    for first in (0, 60, 120):
        blocks = [block for sink in (0, 1) for block in bridge.push(sink, memoryview(bytes(60 * 4 * 8)))]
        assert [(it.first_pulse, it.pulses, it.time_ns, it.radar) for it in blocks] == [
            (at, pulses, chirp_ns(FULL, at), FULL) for at, pulses in ((first, 50), (first + 50, 10))
        ]
