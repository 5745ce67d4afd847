"""Recording a feed: what comes back, and what survives a crash."""

import errno
import json
import os
import resource
import signal
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import sigmf
from blocks import RADAR, numbered
from locations import FIXTURES
from msgspec import structs, to_builtins
from processes import FREE_PORT, Running, RunningNode, reports_until, run
from scene_runs import scene

from streamstap import Config, InputError, Publisher, Subscriber
from streamstap.evaluation.simulator import Simulator
from streamstap.io.files import open_recording
from streamstap.io.files.sigmf import writer
from streamstap.io.recorder import Recorder
from streamstap.io.wire.certificates import write_pair
from streamstap.model.pulses import Platform, Reference, Waveform

FIXTURE = FIXTURES / "feed_v1.sigmf-meta"
PLATFORM = Platform(position_ecef_m=(6.4e6, 0, 0), velocity_ecef_mps=(0, 100, 0), look="left")


def eventful_feed():
    """The fixture holds these. Add to the test below, and not here."""
    raw = {"domain": "frequency", "waveform": Waveform(phase_sign=1), "reference": Reference(range_m=9e3)}
    return [
        numbered(0, 2, platform=PLATFORM),
        numbered(2, 4, platform=PLATFORM.after(0.001)),
        numbered(8, 10, platform=PLATFORM),
        numbered(6, 8),
        numbered(10, 10, last=True),
        numbered(0, 3, bins=3, run="b", radar=structs.replace(RADAR, prf_hz=1500.0), last=True, **raw),
    ]


def plain(blocks):
    return [{**structs.asdict(b), "samples": (b.samples.dtype, b.samples.tolist())} for b in blocks]


def recorded(path):
    recording = open_recording(Path(path), Config())
    return list(recording.blocks(1000, stream=recording.description.stream, run=""))


def write(out, blocks, **options):
    recorder = Recorder(out, **options)
    for block in blocks:
        recorder.write(block)
    recorder.close()
    return recorder


def validated(path):
    recording = sigmf.fromfile(str(path))
    recording.validate()
    return recording


def assert_a_whole_start_of_the_feed(path, at_least):
    validated(path)
    pulses = np.concatenate([block.samples for block in recorded(path)])
    assert len(pulses) >= at_least
    assert (pulses == np.arange(len(pulses))[:, None, None]).all()
    return len(pulses)


def test_a_version_1_recording_still_reads():
    assert plain(recorded(FIXTURE)) == plain(eventful_feed())


def test_every_block_comes_back_through_changes_of_type_and_channels(tmp_path):
    integers = np.arange(48, dtype=np.int16).reshape(2, 3, 4, 2)
    feed = [*eventful_feed(), structs.replace(numbered(0, 2, run="c", last=True), samples=integers)]
    write(tmp_path / "a", feed)
    assert plain(recorded(tmp_path / "a.sigmf-meta")) == plain(feed)
    assert len(validated(tmp_path / "a.sigmf-meta").get_captures()) == 5  # the first two blocks share one
    samples = validated(tmp_path / "a.part2.sigmf-meta").read_samples() * 2**15
    np.testing.assert_array_equal(samples.reshape(2, 4, 3).swapaxes(1, 2), integers @ [1, 1j])


def test_the_metadata_is_whole_after_every_block_and_a_long_one_goes_on_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_CAPTURES", 60)
    feed = [numbered(pulse, pulse + 1, last=pulse == 299) for pulse in range(300) if pulse % 3]
    recorder = Recorder(tmp_path / "a")
    for sent, block in enumerate(feed, 1):
        recorder.write(block)
        parts = [json.loads(path.read_text())["captures"] for path in tmp_path.glob("*-meta")]
        assert sum(capture["streamstap:blocks"] for part in parts for capture in part) == sent
    recorder.close()
    assert len(parts) == 2
    assert plain(recorded(tmp_path / "a")) == plain(feed)


def test_nothing_is_replaced_unless_told_and_then_no_old_part_is_left(tmp_path):
    write(tmp_path / "a", [numbered(0, 2), numbered(0, 2, stream="other")])
    with pytest.raises(InputError, match="--force"):
        Recorder(tmp_path / "a.sigmf-meta")
    write(tmp_path / "a", [], overwrite=True)
    assert len(list(tmp_path.iterdir())) == 4
    write(tmp_path / "a", [numbered(0, 5)], overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.sigmf-data", "a.sigmf-meta"]
    assert recorded(tmp_path / "a")[0].pulses == 5


def test_in_a_nodes_place_it_takes_several_streams_whose_names_choose_no_path(tmp_path):
    names = ["../up", "a/b\n", "北"]
    with Running("record", "--out", tmp_path / "in" / "a", "--input", f"@{FREE_PORT}") as recorder:
        with Publisher(recorder.event("listening")["input"]) as publisher:
            for first in (0, 4):
                for name in names:
                    publisher.send(numbered(first, first + 4, stream=name, last=first == 4))
        assert recorder.wait() == 0
        files = recorder.event("stopped")["files"]
    assert [path.name for path in tmp_path.iterdir()] == ["in"]
    for name, stem in zip(names, ["a", "a.stream2", "a.stream3"], strict=True):
        assert files[name] == str(tmp_path / "in" / f"{stem}.sigmf-meta")
        validated(files[name])
        assert [(b.stream, b.first_pulse) for b in recorded(files[name])] == [(name, 0), (name, 4)]


def test_it_connects_to_a_producer_that_binds_and_ends_on_a_signal(tmp_path):
    with (
        Publisher(f"@{FREE_PORT}") as publisher,
        Running("record", "--out", tmp_path / "a", "--input", publisher.endpoint) as recorder,
    ):
        publisher.send(numbered(0, 4))
        recorder.event("recording")
        assert recorder.stop(signal.SIGINT)["pulses"] == 4
    assert_a_whole_start_of_the_feed(tmp_path / "a.sigmf-meta", 4)


def test_it_ends_after_a_duration_and_leaves_no_empty_file(tmp_path):
    result = run("record", "--out", tmp_path / "a", "--input", f"@{FREE_PORT}", "--seconds", 0.1)
    assert (result.returncode, list(tmp_path.iterdir())) == (0, [])


@pytest.mark.slow
def test_process_and_replay_give_the_live_nodes_reports(tmp_path):
    simulator = Simulator(scene(range_bins=128, movers=2), 0)
    feed = [structs.replace(simulator.block(32), stream="north", run="7f3a") for _ in range(16)]
    feed[-1] = structs.replace(feed[-1], last=True)
    feed = [*feed[:5], *feed[6:14], feed[15], feed[14]]  # a gap, and a block that "last" overtakes
    settings = ["--set", "cpi.pulses=64", "--set", "detector.pfa=1e-3"]
    path = tmp_path / "a.sigmf-meta"

    def essence(reports, *ignored):
        reports = json.loads(json.dumps(to_builtins(reports)))
        return [report | dict.fromkeys(("latency", "sent_ns", *ignored)) for report in reports]

    with (
        RunningNode("--lossless", *settings) as node,
        Subscriber(node.output) as subscriber,
        Running("record", "--out", path, "--input", f"@{FREE_PORT}") as recorder,
    ):
        for endpoint in (node.input, recorder.event("listening")["input"]):
            with Publisher(endpoint) as publisher:
                for block in feed:
                    publisher.send(block)
        live = reports_until(subscriber, 512)
        assert recorder.wait() == 0
        assert run("replay", path, "--output", node.input, "--speed", "max").returncode == 0
        assert essence(reports_until(subscriber, 512), "run") == essence(live, "run")
    assert [report.reason for report in live].count("gap") == 1
    assert any(report.detections for report in live)
    lines = run("process", path, *settings).stdout.splitlines()
    assert essence([json.loads(line) for line in lines]) == essence(live)


@pytest.mark.parametrize("kill_at_bytes", [1 << 20, 20 << 20])
def test_a_recording_opens_after_kill_9(tmp_path, kill_at_bytes):
    data = tmp_path / "a.sigmf-data"
    with Running("record", "--out", tmp_path / "a", "--input", f"@{FREE_PORT}") as recorder:
        publisher = Publisher(recorder.event("listening")["input"])
        for first in count(0, 16):
            publisher.send(numbered(first, first + 16, bins=1001, time_ns=first % 32))
            if data.exists() and data.stat().st_size > kill_at_bytes:
                break
        recorder.process.kill()
        publisher.close(0)
        assert recorder.wait() == -signal.SIGKILL
    assert_a_whole_start_of_the_feed(tmp_path / "a.sigmf-meta", kill_at_bytes // (16 * 1001) - 16)


@pytest.mark.parametrize("bins", [1, 1001], ids=["metadata", "samples"])
def test_a_recording_opens_after_either_file_can_grow_no_more(tmp_path, bins):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    arguments = ("record", "--out", tmp_path / "a", "--input", f"@{FREE_PORT}")
    with Running(*arguments, preexec_fn=limit) as recorder:
        publisher = Publisher(recorder.event("listening")["input"], lossless=False)
        for first in range(400):
            publisher.send(numbered(first, first + 1, bins=bins, time_ns=0))
        assert recorder.wait() == 2
        publisher.close(0)
    pulses = assert_a_whole_start_of_the_feed(tmp_path / "a.sigmf-meta", 6)
    assert f"the {pulses} pulses recorded so far are intact" in recorder.events[-1]["text"]
    assert len(list(tmp_path.iterdir())) == 2


def test_a_disk_that_fills_in_the_middle_of_a_block_keeps_the_blocks_before(tmp_path, monkeypatch):
    def write_some_then_fail(descriptor, data):
        real_write(descriptor, data[:5])
        raise OSError(errno.ENOSPC, "No space left on device")

    recorder, real_write = Recorder(tmp_path / "a"), os.write
    recorder.write(numbered(0, 4))
    with monkeypatch.context() as patch:
        patch.setattr(os, "write", write_some_then_fail)
        with pytest.raises(InputError, match="No space left"):
            recorder.write(numbered(4, 8))
        recorder.close()
    assert len(validated(tmp_path / "a.sigmf-meta")) == 8
    assert assert_a_whole_start_of_the_feed(tmp_path / "a.sigmf-meta", 4) == 4


def test_a_stream_from_several_producers_is_stored_joined(tmp_path):
    blocks = [numbered(first, first + 4, last=first == 8) for first in (0, 4, 8)]
    feed = [structs.replace(block.select([one]), run=str(one)) for one in (1, 0) for block in blocks]
    write(tmp_path / "a", feed)
    assert len(list(tmp_path.iterdir())) == 2
    assert {(block.channels, block.channel_indices) for block in recorded(tmp_path / "a")} == {(2, None)}
    assert assert_a_whole_start_of_the_feed(tmp_path / "a.sigmf-meta", 12) == 12


def test_a_stream_that_lacks_a_producer_keeps_the_channels_that_came(tmp_path):
    write(tmp_path / "a", [numbered(0, 4, last=True).select([1])])
    validated(tmp_path / "a.sigmf-meta")
    assert [(b.pulses, b.channel_indices) for b in recorded(tmp_path / "a")] == [(4, (1,)), (0, None)]


def test_in_a_nodes_place_it_takes_a_nodes_keys(tmp_path):
    (node, node_secret), (radar, radar_secret) = write_pair(tmp_path / "node"), write_pair(tmp_path / "radar")
    keys = ("--key", node_secret, "--allow", radar)
    with Running("record", "--out", tmp_path / "a", "--input", f"@{FREE_PORT}", *keys) as recorder:
        with Publisher(recorder.event("listening")["input"], key=radar_secret, server_key=node) as publisher:
            publisher.send(numbered(0, 4, last=True))
        assert recorder.event("stopped")["pulses"] == 4
