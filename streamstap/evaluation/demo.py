"""The whole path as three processes: a simulator, a node, and this one as the subscriber."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext

import numpy as np
import structlog
from msgspec import Struct

from streamstap.evaluation.children import Child
from streamstap.evaluation.scoring import Score, match
from streamstap.evaluation.simulator import Simulator
from streamstap.io.wire.subscriber import Subscriber
from streamstap.model.errors import InputError

FREE_PORT = "tcp://127.0.0.1:*"
SILENCE_S = 60.0  # how long the node may say nothing once the simulator has finished
PROGRESS_S = 2.0


class Outcome(Struct, frozen=True, kw_only=True):
    """What the subscriber saw. Latency runs from sending a CPI's last block to receiving its report."""

    score: Score
    latencies_ms: tuple[float, ...]
    data_s: float
    node_cpu_s: float | None
    compute_s: float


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
                score += match(report, witness.truth(report.first_pulse, report.pulses)).score
                compute_s += (report.latency.compute_ms or 0.0) / 1e3
                if report.sent_ns is not None:
                    latencies_ms.append((arrived_ns - report.sent_ns) / 1e6)
                if now_s - shown_s >= PROGRESS_S:
                    log.info("progress", cpis=score.cpis, found=score.found, false_alarms=score.false_alarms)
                    shown_s = now_s
            cpu_after_s = node.cpu_s()
    return Outcome(
        score=score,
        latencies_ms=tuple(latencies_ms),
        data_s=data_s,
        node_cpu_s=None if cpu_before_s is None or cpu_after_s is None else cpu_after_s - cpu_before_s,
        compute_s=compute_s,
    )


def summary(outcome: Outcome) -> dict[str, str]:
    """Return the outcome as labelled lines of text."""
    score, data_s = outcome.score, outcome.data_s
    lines = {
        "Pd": "no movers" if score.pd is None else f"{score.pd:.3f} ({score.found} of {score.movers})",
        "False alarms per CPI": f"{score.false_alarms_per_cpi:.2f} ({score.false_alarms} in {score.cpis})",
    }
    if outcome.latencies_ms:
        median, high, worst = np.percentile(outcome.latencies_ms, [50, 95, 100])
        lines["Latency"] = f"{median:.1f} ms median, {high:.1f} ms 95th percentile, {worst:.1f} ms worst"
    if busy_s := outcome.node_cpu_s or outcome.compute_s:
        what = "the node's processor time" if outcome.node_cpu_s else "compute time in the reports"
        lines["Real-time factor"] = (
            f"{data_s / busy_s:.1f} ({data_s:.1f} s of data in {busy_s:.2f} s of {what})"
        )
    return lines
