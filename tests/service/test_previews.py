"""Pictures of a CPI: from the chain, from a node, and from ``process --plot``."""

import numpy as np
import pytest
from msgspec import structs
from processes import PATIENCE_S, RunningNode, run
from scene_runs import mover, scene

from streamstap import Config, Publisher, Reference
from streamstap.evaluation.simulator import Simulator
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.previews import PreviewLease, decode_preview
from streamstap.pipeline.processor import StagedProcessor


@pytest.mark.parametrize(
    ("bins", "pulses", "reference"),
    [(100, 64, None), (700, 600, None), (100, 64, Reference(range_m=500, range_rate_mps=-11))],
)
def test_the_brightest_pixel_after_the_filter_is_the_detection(bins, pulses, reference):
    chosen = scene(range_bins=bins, cpi_pulses=pulses, movers=0, scripted=(mover(70, 3, 10, pinned=True),))
    processor = StagedProcessor(Config.load(None, {"cpi.pulses": pulses}))
    block = structs.replace(Simulator(chosen, 0).block(pulses), reference=reference)
    report = processor.search(*processor.assembler.push(block))
    preview, found = processor.preview(report), report.detections[0]
    before, after = preview.decibels(preview.before), preview.decibels(preview.after)

    row, column = np.unravel_index(after.argmax(), after.shape)
    doppler_hz = np.linspace(*preview.doppler_hz, preview.rows + 1)
    range_m = np.linspace(*preview.range_m, preview.columns + 1)
    assert doppler_hz[row] - 4 < found.doppler_hz < doppler_hz[row + 1] + 4
    assert range_m[column] - 1.5 < found.range_m < range_m[column + 1] + 1.5
    assert np.median(before, axis=1).max() > 22 > 6 > np.median(after, axis=1).max()
    assert preview.regions[0].spatial_db[1] < -20


def test_a_node_makes_previews_only_for_those_who_ask():
    simulator = Simulator(scene(range_bins=64), 0)
    with RunningNode("--lossless") as node, Publisher(node.input, lossless=True) as publisher:
        inlet = Inlet(node.output, bind=False, queue_messages=100)

        def next_messages():
            publisher.send(simulator.block(256))
            while (frames := inlet.receive(1000 * PATIENCE_S)) and bytes(frames[0]).startswith(b"previews/"):
                yield decode_preview(frames)

        inlet.subscribe(b"")
        assert [preview for _ in range(3) for preview in next_messages()] == []
        PreviewLease(inlet).want(True)
        preview = next(preview for _ in range(200) for preview in next_messages())
        assert (preview.rows, preview.columns) == (256, 64)
        inlet.close()


def test_process_saves_a_picture(tmp_path):
    assert run("simulate", "--seconds", 0.3, "--out", tmp_path / "$a_b$.npy").returncode == 0
    done = run(
        "process", tmp_path / "$a_b$.npy", "--config", tmp_path / "$a_b$.toml", "--plot", tmp_path / "a.png"
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
