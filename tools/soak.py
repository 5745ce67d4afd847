"""Soak a node: three simulated streams in real time, with faults injected into one.

It passes if the two clean streams' reports equal those of ``streamstap process``, every pulse is accounted
for, and the node's memory is flat after warm-up. Linux only, for the memory. Run it with .venv/bin/python.
"""

import argparse
import json
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import zmq
from msgspec import structs

from streamstap import Publisher, PulseBlock, Report, Subscriber
from streamstap.evaluation.simulator import SCENES, Simulator
from streamstap.io.wire.codec import Frame, decode_report_line, encode_block

COMMAND = [sys.executable, "-m", "streamstap"]
FREE_PORT = "tcp://127.0.0.1:*"
SCENE = structs.replace(SCENES["open"], range_bins=128, movers=3)
CPI_PULSES, BLOCK_PULSES = 256, 64
CLEAN = {"north": 1, "south": 2}  # and their seeds
FAULTS = [
    "lose",
    "repeat",
    "delay",
    "restart",
    "rival",
    "reshape",
    "prf",
    "nan",
    "infinity",
    "huge",
    "zero",
    "dead",
    "garbage",
    "cut",
    "end",
    "wild",
    "jitter",
    "slide",
    "units",
    "clip",
    "swap",
    "reverse",
]
RADAR_FAULTS = {
    "prf": {"prf_hz": 1500.0},
    "jitter": {"prf_hz": SCENE.prf_hz + 1e-7},
    "slide": {"range_start_m": SCENE.range_start_m + 1.0},
    "units": {"carrier_hz": 9.6},
}
SAMPLE_FAULTS = {
    "clip": lambda samples: samples.view(np.float32).clip(-5, 5).view(np.complex64),
    "swap": np.ndarray.byteswap,
    "reverse": lambda samples: samples[:, ::-1],
}
FAULT_SHARE = 0.1
WARM_UP_SHARE, MEMORY_TOLERANCE = 0.25, 0.05
PATIENCE_S = 60


def faulty_feed(seed: int, injected: Counter[str]) -> Iterator[list[list[Frame]]]:
    """Yield the messages to send in place of each block."""
    simulator, random = Simulator(SCENE, 3, stream="faulty"), np.random.default_rng(seed)
    run = origin = 0
    delayed: list[PulseBlock] = []
    values = {"nan": np.nan, "infinity": np.inf, "huge": 1e30}
    while True:
        block = simulator.block(BLOCK_PULSES)
        fault = str(random.choice(FAULTS)) if random.random() < FAULT_SHARE else "none"
        injected[fault] += 1
        if fault == "restart":
            run, origin = run + 1, block.first_pulse
        block = structs.replace(
            block, run=str(run), first_pulse=block.first_pulse - origin, last=fault == "end"
        )
        if fault in values:
            block.samples.flat[random.integers(block.samples.size)] = values[fault]
        elif fault in ("zero", "dead"):
            block.samples[:, 1 if fault == "dead" else slice(None)] = 0
        elif fault == "reshape":
            block = structs.replace(block, samples=block.samples[..., :100].copy())
        elif fault in RADAR_FAULTS:
            block = structs.replace(block, radar=structs.replace(block.radar, **RADAR_FAULTS[fault]))
        elif fault in SAMPLE_FAULTS:
            block = structs.replace(block, samples=SAMPLE_FAULTS[fault](block.samples))
        elif fault == "wild":
            block = structs.replace(block, first_pulse=int(random.integers(2**50)))
        elif fault == "end":
            run, origin = run + 1, simulator.next_pulse
        blocks = [block] * {"lose": 0, "delay": 0, "repeat": 2}.get(fault, 1) + delayed
        delayed = [block] if fault == "delay" else []
        if fault == "rival" and run:
            blocks += [structs.replace(block, run=str(run - 1))] * 10
        messages = [list(encode_block(each)) for each in blocks]
        if fault == "garbage":
            messages[0][1] = random.bytes(200)
        elif fault == "cut":
            messages[0][2] = bytes(messages[0][2])[:-3]
        yield messages


def resident_mib(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def findings(report: Report) -> tuple[object, ...]:
    return (
        report.first_pulse,
        report.pulses,
        report.status,
        report.searched_bins,
        report.warnings,
        report.detections,
    )


def feed(ready: dict[str, Any], pid: int, blocks: int, seed: int) -> dict[str, Any]:
    """Send the streams in real time. Return the clean ones' findings, the memory used, and the faults."""
    found: dict[str, list[tuple[object, ...]]] = {name: [] for name in CLEAN}
    memory, injected = [], Counter[str]()
    simulators = [Simulator(SCENE, each, stream=name) for name, each in CLEAN.items()]
    with ExitStack() as stack:
        subscriber = stack.enter_context(Subscriber(ready["output"]))
        publishers = [stack.enter_context(Publisher(ready["input"])) for _ in CLEAN]
        rough = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.XPUB))
        rough.linger, rough.rcvtimeo = 1000, 1000 * PATIENCE_S
        rough.connect(ready["input"])
        rough.recv()

        def listen(timeout_s: float) -> bool:
            report = subscriber.receive(timeout_s)
            if report is not None and report.stream in found:
                found[report.stream].append(findings(report))
            return report is not None

        probe = Simulator(SCENE, stream="probe")
        for _ in range(PATIENCE_S):  # until the subscription has reached the node
            publishers[0].send(probe.block(CPI_PULSES))
            if listen(1):
                break
        started_s = time.monotonic()
        for index, messages in zip(range(blocks), faulty_feed(seed, injected), strict=False):
            while listen(max(0, started_s + index * BLOCK_PULSES / SCENE.prf_hz - time.monotonic())):
                pass
            for publisher, simulator in zip(publishers, simulators, strict=True):
                # The file that they are compared with has no platform.
                publisher.send(structs.replace(simulator.block(BLOCK_PULSES), platform=None))
            for message in messages:
                rough.send_multipart(message)
            if index % 8 == 0:
                with socket.create_connection(("127.0.0.1", int(ready["input"].rpartition(":")[2]))):
                    pass  # a client that comes and goes without a handshake
                memory.append(resident_mib(pid))
        cpis = blocks * BLOCK_PULSES // CPI_PULSES
        while min(map(len, found.values())) < cpis and listen(PATIENCE_S):
            pass
    return {"found": found, "memory": memory, "injected": injected}


def processed(seed: int, blocks: int, folder: Path) -> list[tuple[object, ...]]:
    """Return what ``streamstap process`` finds in the same pulses, from a file."""
    simulator, path = Simulator(SCENE, seed), folder / "clean.npy"
    shape = (blocks * BLOCK_PULSES, SCENE.channels, SCENE.range_bins)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": shape})
        for _ in range(blocks):
            file.write(simulator.block(BLOCK_PULSES).samples.tobytes())
    radar = structs.asdict(simulator.radar).items()
    settings = [f"--set=radar.{key}={json.dumps(value)}" for key, value in radar if value is not None]
    lines = subprocess.run([*COMMAND, "process", path, *settings], stdout=subprocess.PIPE, check=True).stdout
    return [findings(decode_report_line(line)) for line in lines.splitlines()]


def soak(seconds: float, seed: int) -> dict[str, Any]:
    blocks = round(seconds * SCENE.prf_hz / CPI_PULSES) * (CPI_PULSES // BLOCK_PULSES)
    command = [*COMMAND, "node", "--input", FREE_PORT, "--output", FREE_PORT]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as node:
        try:
            assert node.stderr is not None
            ready = next(event for event in map(json.loads, node.stderr) if event["event"] == "ready")
            log: list[str] = []
            reader = threading.Thread(target=log.extend, args=(node.stderr,))
            reader.start()
            run = feed(ready, node.pid, blocks, seed)
            node.send_signal(signal.SIGTERM)
            status = node.wait(PATIENCE_S)
            reader.join()
        finally:
            node.kill()
    counts = json.loads(log[-1])
    with tempfile.TemporaryDirectory() as folder:
        equal = [run["found"][name] == processed(each, blocks, Path(folder)) for name, each in CLEAN.items()]
    # Medians of eighths, because a restarted stream's buffers come and go.
    warm = np.array_split(run["memory"][int(WARM_UP_SHARE * len(run["memory"])) :], 8)
    levels = [round(float(median(part)), 1) for part in warm]
    checks = {
        "clean_streams_equal_process": all(equal),
        "clean_streams_never_warn": not any(cpi[-2] for each in run["found"].values() for cpi in each),
        "memory_flat": max(levels) <= (1 + MEMORY_TOLERANCE) * min(levels),
        "pulses_accounted_for": 2 * counts["pulses"]["received"] == sum(counts["pulses"].values()),
        "losses_are_plausible": counts.get("lost", {}).get("pulses", 0)
        <= BLOCK_PULSES * sum(run["injected"][it] for it in FAULTS),
        "no_errors": status == 0 and "errors" not in counts,
    }
    return {
        "checks": checks,
        "clean_cpis": {name: len(each) for name, each in run["found"].items()},
        "clean_detections": sum(len(cpi[-1]) for each in run["found"].values() for cpi in each),
        "memory_mib": levels,
        "peak_memory_mib": round(max(run["memory"]), 1),
        "log_lines": len(log),
        "injected": run["injected"],
        "node": {family: causes for family, causes in counts.items() if isinstance(causes, dict)},
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1200, help="needs 6 MB of temporary disk for each")
    parser.add_argument("--seed", type=int, default=0, help="of the faults")
    options = parser.parse_args()
    if not 5 <= options.seconds < float("inf"):
        parser.error("--seconds must be at least 5")
    result = soak(options.seconds, options.seed)
    print(json.dumps(result, indent=2))
    return 0 if all(result["checks"].values()) else 1


if __name__ == "__main__":
    sys.exit(main())
