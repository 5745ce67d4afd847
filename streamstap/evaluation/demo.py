"""The whole path as three processes: a simulator, a node, and this one as the subscriber."""

import json
import math
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path

import numpy as np
import structlog
from msgspec import Struct

from streamstap.evaluation.children import Child
from streamstap.evaluation.scoring import Score, match
from streamstap.evaluation.simulator import Scene, Simulator
from streamstap.io.wire.subscriber import Subscriber
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra

FREE_PORT = "tcp://127.0.0.1:*"
SILENCE_S = 60.0  # how long the node may say nothing once the simulator has finished
PROGRESS_S = 2.0
JAMMER_OFF, JAMMER_SWITCHING, JAMMER_ON = "Jammer off", "Jammer switching", "Jammer on"


class Outcome(Struct, frozen=True, kw_only=True):
    """What the subscriber saw. Latency runs from sending a CPI's last block to receiving its report."""

    score: Score
    by_jamming: dict[str, Score]  # the same CPIs, by their ``jamming``, in the order of the first of each
    latencies_ms: tuple[float, ...]
    data_s: float
    node_cpu_s: float | None
    compute_s: float


def jamming(scene: Scene, first_pulse: int, pulses: int) -> str:
    """Say whether a jammer is on throughout a CPI, none is, or one starts or stops inside it."""
    spans = [(each.first_pulse, each.first_pulse + (each.pulses or math.inf)) for each in scene.jammers]
    if any(first_pulse < edge < first_pulse + pulses for span in spans for edge in span):
        return JAMMER_SWITCHING
    return JAMMER_ON if any(start <= first_pulse < stop for start, stop in spans) else JAMMER_OFF


@contextmanager
def terrain_arguments(scene: Scene, seed: int, seconds: float) -> Iterator[list[str]]:
    """Yield the node's arguments for a temporary elevation model of the scene's hills, if it can have one."""
    with ExitStack() as stack:
        arguments = []
        if scene.hills_m and scene.platform_speed_mps:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "hills.tif")
            try:
                require_extra("terrain", "an elevation model")
                from streamstap.evaluation.simulator.terrain_file import write_terrain

                write_terrain(path, scene, seed, seconds)
                arguments = [f"--set=terrain.file={json.dumps(str(path), ensure_ascii=False)}"]
            except InputError as error:
                structlog.get_logger().warning("the node takes the hills for level ground", cause=str(error))
        yield arguments


@contextmanager
def live_page(node_output: str) -> Iterator[str]:
    """Run the view server on a free port, and a tracker. Yield the page's address."""
    with ExitStack() as stack:
        view = Child("view", "--input", node_output, "--port", "0", "--tracks", "@" + FREE_PORT)
        ready = stack.enter_context(view).ready()
        stack.enter_context(Child("track", "--input", node_output, "--output", ">" + ready["tracks"]))
        structlog.get_logger().info("open the live page", url=ready["url"])
        yield ready["url"]


def run_demo(
    witness: Simulator,
    pulses: int,
    *,
    node_arguments: Sequence[str],
    simulate_arguments: Sequence[str],
    view: bool = False,
) -> Outcome:
    """Score the reports of a run that ends with a whole CPI at ``pulses``.

    ``witness`` has the child simulator's scene and seed, and so knows its truth.
    """
    log = structlog.get_logger()
    data_s = pulses / witness.scene.prf_hz
    score, latencies_ms, compute_s = Score(), [], 0.0
    by_jamming = defaultdict[str, Score](Score)
    log.info("starting the node; the first start compiles its kernels")
    with Child("node", "--input", FREE_PORT, "--output", FREE_PORT, "--lossless", *node_arguments) as node:
        ready = node.ready()
        cpu_before_s = node.cpu_s()
        log.info("starting the simulator", input=ready["input"], output=ready["output"])
        feed = ["--output", ready["input"], "--seconds", repr(data_s), *simulate_arguments]
        with (
            live_page(ready["output"]) if view else nullcontext(),
            Subscriber(ready["output"]) as reports,
            Child("simulate", *feed) as simulator,
        ):
            reached, heard_s, shown_s = 0, time.monotonic(), time.monotonic()
            while reached < pulses:
                report = reports.receive(0.2)
                arrived_ns, now_s = time.time_ns(), time.monotonic()
                if node.refusal is not None:
                    raise InputError(f"the node refuses this scene's pulses: {node.refusal}")
                if report is None:
                    heard_s = now_s if simulator.running() else heard_s
                    if not node.running() or now_s - heard_s > SILENCE_S:
                        raise ChildProcessError(f"the node's reports stopped at pulse {reached} of {pulses}")
                    continue
                reached, heard_s = report.first_pulse + report.pulses, now_s
                if report.status == "skipped":
                    log.warning("skipped", first_pulse=report.first_pulse, reason=report.reason)
                own = match(report, witness.truth(report.first_pulse, report.pulses)).score
                score += own
                by_jamming[jamming(witness.scene, report.first_pulse, report.pulses)] += own
                compute_s += (report.latency.compute_ms or 0.0) / 1e3
                if report.sent_ns is not None:
                    latencies_ms.append((arrived_ns - report.sent_ns) / 1e6)
                if now_s - shown_s >= PROGRESS_S:
                    log.info("progress", cpis=score.cpis, found=score.found, false_alarms=score.false_alarms)
                    shown_s = now_s
            cpu_after_s = node.cpu_s()
    return Outcome(
        score=score,
        by_jamming=dict(by_jamming),
        latencies_ms=tuple(latencies_ms),
        data_s=data_s,
        node_cpu_s=None if cpu_before_s is None or cpu_after_s is None else cpu_after_s - cpu_before_s,
        compute_s=compute_s,
    )


def summary(outcome: Outcome) -> dict[str, str]:
    """Return the outcome as labelled lines of text."""
    score, data_s = outcome.score, outcome.data_s
    lines = {"Pd": _pd(score), "False alarms per CPI": _false_alarms(score)}
    if len(outcome.by_jamming) > 1:
        for label, part in outcome.by_jamming.items():
            lines[label] = f"Pd {_pd(part)}, false alarms per CPI {_false_alarms(part)}"
    if outcome.latencies_ms:
        median, high, worst = np.percentile(outcome.latencies_ms, [50, 95, 100])
        lines["Latency"] = f"{median:.1f} ms median, {high:.1f} ms 95th percentile, {worst:.1f} ms worst"
    if busy_s := outcome.node_cpu_s or outcome.compute_s:
        what = "the node's processor time" if outcome.node_cpu_s else "compute time in the reports"
        lines["Real-time factor"] = (
            f"{data_s / busy_s:.1f} ({data_s:.1f} s of data in {busy_s:.2f} s of {what})"
        )
    return lines


def _pd(score: Score) -> str:
    return "no movers" if score.pd is None else f"{score.pd:.3f} ({score.found} of {score.movers})"


def _false_alarms(score: Score) -> str:
    return f"{score.false_alarms_per_cpi:.2f} ({score.false_alarms} in {score.cpis})"
