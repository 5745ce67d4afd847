"""Put seeded, mutated messages through the decoders, and what they accept through the stages behind them.

    .venv/bin/python tools/fuzz.py [--messages 1000000] [--files 5000] [--seed 0]

Refusing a message with InputError is right. Any other exception, a warning, pulses that the assembler does
not account for, or a report that does not survive its own encoding is a fault, and makes the exit status 1.
Files are written in random layouts. A sound one must give its cube with no warning; one whose bytes, metadata
or keys were mutated must be read, or refused in one line.
"""

import argparse
import json
import math
import random
import runpy
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from structlog.testing import capture_logs

from streamstap import Config, InputError, Processor, PulseBlock
from streamstap.ingest.assembly import Assembler
from streamstap.io.files import open_recording, suggested_file_keys
from streamstap.io.wire import codec
from streamstap.model.pulses import as_complex

Json = dict[str, Any]

CPI_PULSES = 16
EPISODE_MESSAGES = 200  # that one assembler lives for
SHOWN_FAULTS = 20
WRITERS = runpy.run_path(str(Path(__file__).with_name("fuzz_files.py")))["WRITERS"]
FILE_KEYS: dict[str, list[object]] = {
    "axes": ["range,pulse", "pulse,channel", "channel,range,pulse", "iq,pulse,range,channel", "pulse", ""],
    "variable": ["x", "rx", "rx{{channel}}", "x_re,x_im", "x,x", ",", "/", "arr_1", "rx0", "{channel}"],
    "range_bins": [1, 2, 7, 10**30],
    "channels": [1, 2, 10**30],
    "order": ["row", "column"],
    "unsigned": ["offset", "wrapped"],
    "sample_type": ["int8", "uint16", "float16", "float64"],
    "byte_order": ["big"],
    "layout": ["dca1000-2lane", "dca1000-4lane"],
    "domain": ["frequency", "range"],
    "board": ["awr1642", "bgt60tr13c", ""],
}
FILE_KEYS["axes"] += ["frame,tx,pulse,range", "range,pulse,channel,tx,frame"]

RADAR = {"prf_hz": 2e3, "carrier_hz": 9.6e9, "range_start_m": 9e3, "range_spacing_m": 1.5}
PLATFORM = {"position_ecef_m": [6.383e6, 0, 0], "velocity_ecef_mps": [0, 0, 110], "look": "left"}
DETECTION = {"range_bin": 1.5, "range_m": 9002.0, "doppler_hz": -80.0, "snr_db": 20.0, "azimuth_rad": None}
NUMBERS = [0, 1, -1, 2, 3, 15, 17, 64, 65, 0.5, -0.0, 5e-324, 1e-9, 1e-3, 1e9, 1e16, 1e308, 10**400]
NUMBERS += [
    sign * 2**power + step for power in (24, 31, 53, 62, 63, 64) for sign in (1, -1) for step in (-1, 0)
]
TEXTS = ["", "a/b", "%2F", "\0", "\n\x1b[2J", "\ud800", "é😀", "x" * 256, "x" * 257]
TEXTS += ["raw", "frequency", "ci16_le", "2016-12-31T23:59:60.5Z", "2262-04-11T23:47:15Z"]
OTHERS = [None, True, False, [], {}, [[]], [0, 0, 0], [2**31, 0, 2**31], ["x"], math.nan, math.inf]
KEYS = ["domain", "waveform", "requires", "platform", "sent_ns", "last", "channels_aligned", "unknown"]
FEATURES = ["frames", "transmitter_turns", "real_samples", "mounting_angle"]
TOKENS = [b"[", b"{", b'"', b"\\", b"\\u", b"\xff", b"\0", b",", b"-", b"e999", b"9" * 40, b'{"a":', b" "]
# The ends of what a header may hold, and values between them that no radar has.
EXTREMES: dict[str, list[object]] = {
    "prf_hz": [1e-3, 1.0, 1e9],
    "carrier_hz": [1.0, 1e6, 1e16],
    "range_start_m": [-1e10, -30.0, 0.0, 1e-300, 1e10],
    "range_spacing_m": [1e-9, 1e7],
    "platform_speed_mps": [None, 0.0, 5e-324, 1e-300, 1e-9, 1e5],
    "doppler_centroid_hz": [-1e9, 0.0, 5e-324, 1e3, 1e9],
    "channels_aligned": [True, False],
    "frame_pulses": [1, 16, 40, 2**31],
    "frame_period_s": [1e-9, 0.1, 1e6],
    "mounting_angle_deg": [-360.0, -90.0, 0.0, 5e-324, 180.0],
}


def sound_header(rng: random.Random, first_pulse: int, shape: list[int]) -> Json:
    header: Json = {"v": 1, "stream": "north", "run": "a", "first_pulse": first_pulse, "time_ns": 18 * 10**17}
    header |= {"shape": shape, "dtype": rng.choice(["cf32_le", "ci16_le"]), "radar": dict(RADAR)}
    if rng.random() < 0.7:
        header["radar"] |= {"platform_speed_mps": 110, "phase_centers_m": [0.13 * n for n in range(shape[1])]}
    if rng.random() < 0.4:
        header["platform"] = json.loads(json.dumps(PLATFORM))
    if rng.random() < 0.1:
        header["warnings"] = [{"code": "odd", "message": "Something is odd."}]
    if rng.random() < 0.2:
        header["domain"] = rng.choice(["frequency", "raw"])
        header["waveform"] = {"chirp_bandwidth_hz": 8e7, "chirp_duration_s": 2e-8, "phase_sign": 1}
        header["waveform"]["real_valued"] = header["domain"] == "frequency" and rng.random() < 0.5
    if rng.random() < 0.3:
        header["radar"] |= {"frame_pulses": rng.choice([16, 64, 70]), "frame_period_s": 0.1}
        header["radar"] |= {"transmitters": rng.choice([1, shape[1]]), "mounting_angle_deg": 30}
        header["requires"] = rng.sample(FEATURES, rng.choice([0, 0, 1]))
    return header


def mutate_tree(rng: random.Random, node: Any) -> None:
    """Replace, nudge, remove or add one value somewhere in a JSON object or array."""
    if not node:
        return
    place = rng.choice(list(node)) if isinstance(node, dict) else rng.randrange(len(node))
    old, roll = node[place], rng.random()
    if isinstance(old, dict | list) and roll < 0.8:
        mutate_tree(rng, old)
    elif isinstance(old, int | float) and roll < 0.6:
        node[place] = rng.choice(NUMBERS) if roll < 0.4 else old + rng.randint(-40, 40)
    elif isinstance(old, str) and roll < 0.6:
        node[place] = rng.choice(TEXTS)
    elif rng.random() < 0.3:
        del node[place]
    else:
        if isinstance(node, dict) and rng.random() < 0.5:
            place = rng.choice(KEYS)
        node[place] = json.loads(json.dumps(rng.choice(rng.choice([NUMBERS, TEXTS, OTHERS, OTHERS]))))


def mutate_bytes(rng: random.Random, data: bytes) -> bytes:
    at, kind = rng.randrange(len(data) + 1), rng.randrange(5)
    if kind == 0:
        return data[:at]
    if kind == 1:
        return data[:at] + rng.randbytes(1) + data[at + 1 :]
    if kind == 2:
        return data[:at] + data[rng.randrange(len(data) + 1) :]
    if kind == 3:
        return data[:at] + rng.choice(TOKENS) * rng.choices([1, 40, 70_000], [200, 20, 1])[0] + data[at:]
    depth = rng.choices([5, 31, 32, 2000, 30_000], [20, 20, 20, 2, 1])[0]
    return b'{"deep":' + b"[" * depth + b"]" * depth + b"," + data[1:]


def mutated(rng: random.Random, kind: bytes, body: Json, payload: Callable[[], list[bytes]]) -> list[bytes]:
    """Return a message with at least one mutation. Topic and payload follow the body, to get further in."""
    edits = rng.choice([0, 1, 1, 1, 2, 4])
    for _ in range(edits):
        mutate_tree(rng, body)
    stream = body.get("stream")
    frames = [codec.topic(kind, stream if isinstance(stream, str) else "north"), json.dumps(body).encode()]
    frames += payload()
    if not edits or rng.random() < 0.1:
        index, roll = rng.choice([1, rng.randrange(len(frames))]), rng.random()
        if roll < 0.9:
            frames[index] = mutate_bytes(rng, frames[index])
        else:
            frames[index : index + 1] = [frames[index]] * rng.choice([0, 2])
    return frames


def payload_for(header: Json) -> list[bytes]:
    shape = header.get("shape")
    size = 0
    if isinstance(shape, list) and all(isinstance(axis, int) for axis in shape):
        size = math.prod(shape) * (4 if header.get("dtype") == "ci16_le" else 8)
    return [bytes(size if 0 <= size <= 1 << 16 else 8)]


def hostile_blocks(rng: random.Random, pulses: int) -> list[list[bytes]]:
    """Return three CPIs of a valid stream that no radar would send, with a mover to measure."""
    channels, bins = rng.choice([2, 3, 3, 5]), rng.choice([1, 2, 7, 48, 48, 48, 70])
    header = sound_header(rng, rng.choice([0, 2**62 - 256]), [pulses // 2, channels, bins])
    header["time_ns"] = rng.choice([0, -(2**63), 2**63 - 1])
    for name in rng.sample(list(EXTREMES), rng.randint(0, 3)):
        header["radar"][name] = rng.choice(EXTREMES[name])
    if rng.random() < 0.4:
        choices = rng.choice([[0.0], [0.0, 5e-324], [0.0, 1e-160, 1e-9], [-1e6, 0.0, 0.1, 1e6]])
        header["radar"]["phase_centers_m"] = rng.choices(choices, k=channels)
    if "platform" in header and rng.random() < 0.6:
        vector = rng.choice([[0, 0, 0], [1e-300, 0, 0], [9e4, 0, 0], [0, 0, 9e4]])
        header["platform"][rng.choice(["position_ecef_m", "velocity_ecef_mps"])] = vector
    noise, messages = np.random.default_rng(rng.getrandbits(32)), []
    moving, slide = rng.random() < 0.6, rng.choice([0, 0, 0.01, 0.9, -1])
    pulse, channel = np.ogrid[:pulses, :channels]
    for _ in range(3):
        cube = noise.normal(size=(pulses, channels, bins, 2)).view(complex)[..., 0]
        ground = noise.normal(size=(pulses + channels + 6, bins)) * 10
        ground = sum(ground[at : at + pulses + channels] for at in range(6)) if moving else 3 * ground[:1]
        cube += ground[(pulse + channel) * moving]
        cube[:, :, bins // 2] += 20 * np.exp(1j * (rng.uniform(-3, 3) * pulse + 1.5 * channel))
        pairs = cube.view(float)
        if header["dtype"] == "ci16_le":
            samples = (pairs * rng.choice([0.02, 10, 10, 1e6])).clip(-32768, 32767).astype("<i2").tobytes()
        else:
            pairs *= rng.choice([1, 1, 1, 1, 1, 0, 1e-42, 1e-20, 1e-10, 1e9, 1e15, 1e30])
            if rng.random() < 0.2:
                pairs[rng.choice([0, slice(None)]), 0] = rng.choice([0, 1, math.nan, math.inf, 3e38])
            samples = pairs.astype("<f4").tobytes()
        for half in samples[: len(samples) // 2], samples[len(samples) // 2 :]:
            messages.append([codec.topic(codec.PULSES, "north"), json.dumps(header).encode(), half])
            header["first_pulse"] += pulses // 2
            header["radar"]["range_start_m"] += slide * header["radar"]["range_spacing_m"]
    return messages


class Campaign:
    """Counts each outcome, and keeps the first example of each fault."""

    def __init__(self, seed: int) -> None:
        self.rng = random.Random(seed)
        self.counts: Counter[str] = Counter()
        self.faults: dict[str, str] = {}
        self._config = Config.load(settings={"cpi.pulses": CPI_PULSES})

    def attempt(self, stage: str, frames: list[bytes], step: Callable[[], Any]) -> Any:
        try:
            result = step()
        except InputError as error:
            self.counts[f"{stage} refused: {getattr(error, 'cause', 'input')}"] += 1
        except Exception as error:
            self.counts["faults"] += 1
            where = traceback.extract_tb(error.__traceback__)[-1]
            example = f"{traceback.format_exc(-4)}{stage}: {[frame[:700] for frame in frames[:2]]}"
            self.faults.setdefault(f"{where.filename}:{where.lineno}", example)
        else:
            self.counts[f"{stage} accepted"] += 1
            return result
        return None

    def blocks(self, messages: int) -> None:
        assembler, first_pulse = Assembler(self.rng.choice([self._config, Config()])), 0
        for _ in range(messages):
            pulses = self.rng.choice([0, 1, 5, 16, 40])
            header = sound_header(self.rng, first_pulse, [pulses, 2, 4])
            frames = mutated(self.rng, codec.PULSES, header, partial(payload_for, header))
            if block := self.attempt("block", frames, partial(codec.decode_block, frames)):
                self.attempt("assembler", frames, partial(_assemble, assembler, block))
                first_pulse += pulses
        self.attempt("assembler's end", [], assembler.finish)

    def reports(self, messages: int) -> None:
        for _ in range(messages):
            body = sound_header(self.rng, 0, [1, 2, 4]) | {"pulses": 16, "status": "ok"}
            body |= {"searched_bins": [[0, 4]], "detections": [dict(DETECTION)], "latency": {"queue_ms": 1}}
            frames = mutated(self.rng, codec.DETECTIONS, body, list)
            if report := self.attempt("report", frames, partial(codec.decode_report, frames)):
                self.attempt("report's line", frames, partial(codec.encode_report_line, report))

    def stream(self) -> None:
        pulses = self.rng.choice([CPI_PULSES, 32, 64])
        settings = {"cpi.pulses": pulses, "alignment.estimate": self.rng.random() < 0.3}
        processor = Processor(Config.load(settings=settings))
        for frames in hostile_blocks(self.rng, pulses):
            self.attempt("processor", frames, partial(self._process, processor, frames))

    def file(self) -> None:
        rng = self.rng
        write, damage = rng.choice(WRITERS), rng.choice(["", "bytes", "keys", "text"])
        with tempfile.TemporaryDirectory() as folder, capture_logs():
            written = write(rng, Path(folder), partial(mutate_tree, rng) if damage == "text" else id)
            keys = dict(written.keys)
            for key in rng.sample(list(FILE_KEYS), rng.randint(1, 2) * (damage == "keys")):
                keys[key] = rng.choice(FILE_KEYS[key])
            if damage == "bytes" or (damage == "text" and written.pulses is None):
                target = rng.choice(sorted(Path(folder).iterdir()))
                head = rng.choice([200, 3000, 1 << 30])  # most structure is near the start
                data = target.read_bytes()
                target.write_bytes(mutate_bytes(rng, data[:head]) + data[head:])
            shown = [f"{damage} {keys} {self.counts['files']}".encode()]
            self.counts["files"] += 1
            stage = f"{'mutated' if damage else 'sound'} {write.__name__}"
            self.attempt(stage, shown, partial(_read, written, keys, sound=not damage))

    def _process(self, processor: Processor, frames: list[bytes]) -> None:
        for report in processor.process(codec.decode_block(frames)):
            self.counts[f"CPIs {report.status}"] += 1
            self.counts["detections"] += len(report.detections)
            try:  # NaN is written as null, so it does not come back the same
                same = codec.decode_report(codec.encode_report(report)) == report
            except InputError:
                same = False
            if not same:
                raise AssertionError(f"this report does not survive its encoding: {str(report)[:1500]}")


def _assemble(assembler: Assembler, block: PulseBlock) -> None:
    assembler.push(block)
    counters = assembler.counters
    if counters.received != counters.assembled + counters.dropped + assembler.pending_pulses:
        raise AssertionError(f"pulses went uncounted: {counters}")


def _read(written: Any, keys: Json, *, sound: bool) -> None:
    try:
        config = Config.load(settings={"radar": RADAR | (written.radar or {}), "file": keys})
        advice = suggested_file_keys(written.path, config)
        blocks = list(islice(open_recording(written.path, config).blocks(3, stream="s", run="r"), 100))
    except InputError as error:
        if (sound and written.pulses != []) or "\n" in str(error):
            raise AssertionError(f"refused, or in several lines: {error}") from None
        raise
    if sound:
        pulses = [block.first_pulse + at for block in blocks for at in range(block.pulses)]
        cube = np.concatenate([as_complex(block.samples) for block in blocks])
        if pulses != (written.pulses or list(range(len(written.cube)))):
            raise AssertionError(f"read the pulses {pulses}, not {written.pulses}")
        if not np.allclose(cube, written.cube[pulses], atol=1e-3):
            raise AssertionError("read other samples than were written")
        if advice or (not written.may_warn and any(block.warnings for block in blocks)):
            raise AssertionError(f"a sound file warns: {advice} {[block.warnings for block in blocks][-1]}")


def fuzz(seed: int, messages: int, reports: int, streams: int, files: int = 0) -> Campaign:
    campaign = Campaign(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        for done in range(0, messages, EPISODE_MESSAGES):
            campaign.blocks(min(EPISODE_MESSAGES, messages - done))
        campaign.reports(reports)
        for _ in range(streams):
            campaign.stream()
        for _ in range(files):
            campaign.file()
    return campaign


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--messages", type=int, default=1_000_000, help="mutated pulse blocks")
    parser.add_argument("--reports", type=int, default=100_000, help="mutated reports")
    parser.add_argument("--streams", type=int, default=1000, help="hostile streams through a Processor")
    parser.add_argument("--files", type=int, default=5000, help="sound and mutated files")
    options, started_s = parser.parse_args(), time.process_time()
    campaign = fuzz(options.seed, options.messages, options.reports, options.streams, options.files)
    for example in list(campaign.faults.values())[:SHOWN_FAULTS]:
        print(example, end="\n\n", file=sys.stderr)
    cpu_s = round(time.process_time() - started_s, 1)
    print(json.dumps({"faults": 0, **dict(sorted(campaign.counts.items())), "cpu_s": cpu_s}, indent=1))
    return 1 if campaign.faults else 0


if __name__ == "__main__":
    sys.exit(main())
