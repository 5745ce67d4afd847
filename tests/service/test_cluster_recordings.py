"""``process --cluster`` on a real scheduler and two worker processes gives what one process gives."""

import json
import os
import signal
import socket

import numpy as np
import pytest
from boards import board, room
from msgspec import structs
from processes import run
from scene_runs import mover, scene

from streamstap import Config, InputError, Processor
from streamstap.evaluation.simulator import Simulator
from streamstap.io.files import open_recording
from streamstap.io.files.sigmf.writer import SigmfWriter
from streamstap.model.reports import Latency
from streamstap.model.shards import plan_shards
from streamstap.service.cluster import recordings
from streamstap.service.cluster.connection import connect
from streamstap.service.cluster.recordings_shard import Job

BINS, PULSES = 520, 32
BORDER = plan_shards(Config(), BINS, 2)[1].own_bins[0]


@pytest.fixture(scope="module")
def client():
    with connect("local:2") as client:
        yield client


@pytest.fixture(scope="module")
def block():
    movers = tuple(mover(BORDER + off, 3, db) for off, db in ((-0.5, 35), (7, 20), (-40.3, 40)))
    town = scene("town", range_bins=BINS, cpi_pulses=PULSES, movers=10, scripted=movers)
    return Simulator(town, 0).block(8 * PULSES + 5)


def settings_for(block, **changes):
    radar = {f"radar.{key}": value for key, value in structs.asdict(block.radar).items() if value is not None}
    return json.loads(json.dumps({"cpi.pulses": PULSES, "clutter.refit_cpis": 3, **radar, **changes}))


def job_for(path, config):
    return Job(path=path, description=open_recording(path, config).description, stream=path.stem, run="r")


def comparable(reports):
    return [structs.replace(report, clutter=None, latency=Latency()) for report in reports]


def alone(path, config):
    processor, blocks = (
        Processor(config),
        open_recording(path, config).blocks(PULSES, stream=path.stem, run="r"),
    )
    return comparable([report for each in blocks for report in processor.process(each)] + processor.flush())


def shared(client, path, config):
    steps = recordings.process_recordings(client, [job_for(path, config)], config)
    return comparable(report for _, reports in steps for report in reports)


@pytest.mark.parametrize(("keys", "cpis"), [({}, 3), ({"cpi.pulses": 20}, 9)])
def test_frames_set_the_cpis_on_every_worker(client, tmp_path, keys, cpis):
    blocks, config = room(board(48), 3, bins=BINS), Config.load(None, keys)
    writer = SigmfWriter(tmp_path / "room", blocks[0], "id")
    for each in blocks:
        writer.append(each)
    writer.close()
    reports = shared(client, writer.meta_path, config)
    assert [report.status for report in reports] == ["ok"] * cpis
    assert reports == alone(writer.meta_path, config)


def as_frequency(samples):
    return np.fft.fft(samples, norm="ortho").astype(np.complex64)


def as_echoes(samples):
    chirp = np.exp(1j * np.pi * 0.8 / 16 * (np.arange(16) - 8) ** 2)
    return np.fft.ifft(np.fft.fft(samples, BINS + 15) * np.fft.fft(chirp, BINS + 15)).astype(np.complex64)


@pytest.mark.parametrize(
    ("store", "changes"),
    [
        (np.asarray, {}),
        (lambda cube: cube.transpose(1, 0, 2).astype(complex), {"file.axes": "channel,pulse,range"}),
        (np.conj, {"waveform.phase_sign": 1}),
        (as_frequency, {"file.domain": "frequency", "waveform.centered": False}),
        (as_echoes, {"file.domain": "raw"}),
    ],
)
def test_two_workers_equal_one_process_at_the_border_too(client, block, tmp_path, store, changes):
    if store is as_echoes:
        rate_hz = 299_792_458 / (2 * block.radar.range_spacing_m)
        chirp = {"waveform.chirp_bandwidth_hz": 0.8 * rate_hz, "waveform.chirp_duration_s": 16 / rate_hz}
        changes = changes | chirp
    path, config = tmp_path / "cube.npy", Config.load(None, settings_for(block, **changes))
    np.save(path, store(block.samples))
    expected = alone(path, config)
    assert any(abs(found.range_bin - BORDER) < 2 for report in expected for found in report.detections)
    assert shared(client, path, config) == expected


@pytest.mark.parametrize("width", [BINS, 100])
def test_gaps_runs_and_changes_of_width_in_a_recorded_feed(client, block, tmp_path, width):
    writer = SigmfWriter(tmp_path / "feed", block, "feed")
    spans = [("a", 0, 64, BINS), ("a", 140, 224, BINS), ("a", 224, 256, width), ("b", 0, 70, BINS)]
    for name, first, stop, bins in spans:
        samples = np.ascontiguousarray(block.samples[first:stop, :, :bins])
        writer.append(structs.replace(block, run=name, first_pulse=first, samples=samples))
    writer.close()
    config = Config.load(None, {"cpi.pulses": PULSES})
    expected = alone(writer.meta_path, config)
    assert {"gap", "unfinished", None} <= {report.reason for report in expected}
    assert {((0, width),), ((0, BINS),)} <= {report.searched_bins for report in expected}
    assert shared(client, writer.meta_path, config) == expected


def test_a_gap_in_another_programs_sigmf(client, block, tmp_path):
    path, config = (
        tmp_path / "plain.sigmf-meta",
        Config.load(None, settings_for(block, **{"file.range_bins": BINS})),
    )
    block.samples.transpose(0, 2, 1).tofile(path.with_suffix(".sigmf-data"))
    starts = [
        {"core:sample_start": at * BINS, "core:global_index": to * BINS} for at, to in ((0, 0), (70, 150))
    ]
    whole = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:num_channels": block.channels}
    path.write_text(json.dumps({"global": whole, "captures": starts, "annotations": []}))
    expected = alone(path, config)
    assert any(report.reason == "gap" for report in expected)
    assert any(report.detections for report in expected)
    assert shared(client, path, config) == expected


def test_several_files_are_distinct_streams_with_and_without_a_cluster(client, block, tmp_path):
    files = [tmp_path / "a/cube.npy", tmp_path / "b/cube.npy", tmp_path / "cube-2.npy"]
    for file, bins in zip(files, (100, BINS, 400), strict=True):
        file.parent.mkdir(exist_ok=True)
        np.save(file, block.samples[:, :, :bins])
    flags = [f"--set={key}={json.dumps(value)}" for key, value in settings_for(block).items()]
    outputs = []
    for where in ([], ["--cluster", client.scheduler.address]):
        result = run("process", *(file.relative_to(tmp_path) for file in files), *flags, *where, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        reports = [json.loads(line) | {"latency": 0, "clutter": 0} for line in result.stdout.splitlines()]
        outputs.append(sorted(reports, key=lambda report: report["stream"]))
    assert [report["stream"] for report in outputs[0]] == ["cube"] * 9 + ["cube-2"] * 9 + ["cube-3"] * 9
    assert outputs[0] == outputs[1]


def test_a_file_that_a_worker_cannot_find_or_finds_changed_is_refused(client, block, tmp_path):
    path, config = tmp_path / "cube.npy", Config.load(None, settings_for(block))
    np.save(path, block.samples)
    job = job_for(path, config)
    np.save(path, block.samples[:100])
    with pytest.raises(InputError, match=r"^on the worker at .* is another file there"):
        list(recordings.process_recordings(client, [job], config))
    path.unlink()
    with pytest.raises(InputError, match=r"^on the worker at .* does not exist"):
        list(recordings.process_recordings(client, [job], config))


@pytest.mark.slow
def test_a_killed_worker_loses_and_repeats_nothing(client, block, tmp_path, monkeypatch):
    # With one task at a time and more reports than two batches hold, the kill falls inside the file.
    monkeypatch.setattr(recordings, "TASKS_AHEAD", 1)
    monkeypatch.setattr(recordings, "REPORTS_AHEAD", 1)
    changes = {"cpi.overlap_pulses": PULSES - 1, "clutter.refit_cpis": 40}
    path, config = tmp_path / "cube.npy", Config.load(None, settings_for(block, **changes))
    np.save(path, block.samples)
    pids, got = client.run(os.getpid), []
    for _, reports in recordings.process_recordings(client, [job_for(path, config)], config):
        if reports and not got:
            os.kill(pids[max(pids)], signal.SIGKILL)
        got += reports
    assert len(got) > 200
    assert comparable(got) == alone(path, config)
    client.wait_for_workers(2)
    assert max(pids) not in client.nthreads()


@pytest.mark.parametrize(
    "text", ["", "local", "local:0", "local:-1", "local:two", "2", "tcp://127.0.0.1:99999"]
)
def test_a_malformed_cluster_is_refused(text):
    with pytest.raises(InputError, match="--cluster"), connect(text):
        pass


def test_an_unreachable_scheduler_is_refused():
    import dask

    with socket.socket() as unheard, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"), connect(address):
            pass


def test_tls_without_a_certificate_is_refused(client):
    address = client.scheduler.address.replace("tcp", "tls")
    with pytest.raises(InputError, match="no TLS certificate"), connect(address):
        pass


def test_workers_of_another_version_are_refused(client, monkeypatch):
    monkeypatch.setattr("streamstap.service.cluster.connection.metadata.version", lambda _: "0.0.0")
    with pytest.raises(InputError, match=r"has streamstap .*==0\.0\.0"), connect(client.scheduler.address):
        pass


def test_a_plot_is_refused_on_a_cluster():
    result = run("process", "cube.npy", "--cluster", "local:2", "--plot", "cube.png")
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "--plot" in result.stderr
