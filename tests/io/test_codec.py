"""Messages, against frames written with json and NumPy alone."""

import json
import random
import re

import numpy as np
import pytest
from blocks import RADAR, numbered
from locations import CHECKOUT, FIXTURES

from streamstap import Platform, PulseBlock, Waveform
from streamstap.io.wire import codec
from streamstap.model.pulses import as_complex

PAGE = (CHECKOUT / "docs" / "reference" / "messages.md").read_text(encoding="utf-8")
PAGE_HEADER, PAGE_REPORT = re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL)[:2]
HEADER = json.loads(PAGE_HEADER) | {"shape": [2, 3, 4]}
SAMPLES = (np.arange(24) * (1 - 2j)).astype("<c8").reshape(2, 3, 4)


def frames(topic=b"pulses/north/", samples=SAMPLES, **changes):
    return [topic, json.dumps(HEADER | changes).encode(), samples.tobytes()]


def test_the_documented_header_decodes_without_copying_the_samples():
    message = frames(added_later={"x": [1]}, platform=None, requires=[])
    block = codec.decode_block(message)
    assert (block.stream, block.run, block.first_pulse) == ("north", "7f3a", 4096)
    assert (block.time_ns, block.radar.phase_centers_m) == (18 * 10**17, (0.0, 0.131, 0.262))
    assert np.array_equal(block.samples, SAMPLES)
    assert np.shares_memory(block.samples, np.frombuffer(message[2], np.uint8))


def test_int16_samples_are_i_then_q():
    pairs = np.stack([SAMPLES.real, SAMPLES.imag], axis=-1).astype("<i2")
    block = codec.decode_block(frames(samples=pairs, dtype="ci16_le"))
    assert np.array_equal(as_complex(block.samples), SAMPLES)


def test_samples_at_an_odd_address_come_back_aligned():
    block = codec.decode_block([*frames()[:2], memoryview(b"x" + SAMPLES.tobytes())[1:]])
    assert block.samples.flags.aligned
    assert np.array_equal(block.samples, SAMPLES)


def test_an_encoded_block_is_what_the_page_describes():
    block = PulseBlock(
        samples=np.asfortranarray(SAMPLES), radar=RADAR, stream="a/b ü", first_pulse=np.int64(7)
    )
    topic, header, samples = codec.encode_block(block, sent_ns=5)
    assert (topic, bytes(samples)) == (b"pulses/a%2Fb%20%C3%BC/", SAMPLES.tobytes())
    assert json.loads(header) == {
        **{"v": 1, "stream": "a/b ü", "run": "0", "first_pulse": 7, "time_ns": 0, "sent_ns": 5},
        **{"shape": [2, 3, 4], "dtype": "cf32_le"},
        "radar": {"prf_hz": 2000.0, "carrier_hz": 9.6e9, "range_start_m": 9000.0, "range_spacing_m": 1.5},
    }


@pytest.mark.parametrize("pulses", [0, 3])
def test_every_optional_key_survives_a_round_trip(pulses):
    fields = {
        "domain": "frequency",
        "waveform": Waveform(phase_sign=1, centered=True),
        "platform": Platform(position_ecef_m=(7e6, 0, 0), velocity_ecef_mps=(0, 1, 0), look="left"),
        "sent_ns": 9,
        "last": True,
    }
    block = codec.decode_block(codec.encode_block(numbered(0, pulses, **fields)))
    assert {name: getattr(block, name) for name in fields} == fields
    assert block.pulses == pulses


def test_a_topic_may_use_lower_case_hex():
    assert codec.decode_block(frames(b"pulses/a%2fb/", stream="a/b")).stream == "a/b"


@pytest.mark.parametrize(
    ("message", "cause", "words"),
    [
        (frames()[:2], "frames", "not 2"),
        ([*frames(), b""], "frames", "not 4"),
        (frames(b"pulses/south/"), "topic", "south"),
        (frames(b"pulses/north"), "topic", "north/"),
        (frames(b"pulses/a/b/", stream="a/b"), "topic", "a%2Fb"),
        ([b"pulses/north/", b"\xff{", b""], "header", "JSON"),
        ([b"pulses/north/", b'{"x":' + b"[" * 60_000, b""], "limit", "nested"),
        (frames(dtype="float64"), "header", "dtype"),
        (frames(shape=[-2, 3, -4]), "header", "shape"),
        (frames(first_pulse=-1), "header", "first_pulse"),
        (frames(run="\ud800"), "header", "not valid"),
        (frames(radar=HEADER["radar"] | {"prf_hz": 0}), "header", "prf_hz"),
        (frames(radar=HEADER["radar"] | {"phase_centers_m": [0]}), "header", "phase_centers_m"),
        (frames(domain="raw"), "header", "chirp"),
        (frames(v=2, shape="changed"), "version", "version 2"),
        (frames(requires=["hologram"]), "requires", "hologram"),
        (frames(shape=[2, 3, 5]), "size", "240 bytes, but 192"),
        (frames(shape=[2**31, 3, 4]), "limit", "shorter blocks"),
        (frames(run="r" * 257), "limit", "256"),
        (frames(note="n" * 70_000), "limit", "header"),
    ],
)
def test_a_malformed_block_is_refused_with_its_cause(message, cause, words):
    with pytest.raises(codec.MessageError, match=words) as refusal:
        codec.decode_block(message)
    assert refusal.value.cause == cause


def test_a_damaged_header_is_either_read_or_refused():
    rng, (topic, header, samples), refused = random.Random(0), frames(), 0
    for _ in range(5000):
        damaged = bytearray(header)
        at = rng.randrange(len(header))
        damaged[at : at + rng.randrange(3)] = rng.choice([b"", b"-", b"e999", b"9" * 30, rng.randbytes(1)])
        try:
            assert codec.decode_block([topic, bytes(damaged), samples]).samples.size == SAMPLES.size
        except codec.MessageError:
            refused += 1
    assert 2500 < refused < 5000


def test_the_documented_report_decodes_and_unknown_values_are_written_as_null():
    topic, body = codec.encode_report(codec.decode_report([b"detections/north/", PAGE_REPORT.encode()]))
    (detection,) = json.loads(body)["detections"]
    assert (topic, detection["range_m"], detection["latitude_deg"]) == (b"detections/north/", 9197.1, None)


def test_a_version_1_report_file_is_read_and_written_with_nothing_changed():
    lines = (FIXTURES / "reports_v1.jsonl").read_bytes().splitlines()
    reports = [codec.decode_report_line(line) for line in lines]
    assert [report.status for report in reports] == ["ok", "skipped", "partial"]
    for line, report in zip(lines, reports, strict=True):
        assert_keeps(json.loads(codec.encode_report_line(report)), json.loads(line))


def assert_keeps(new, old):
    """Require all that ``old`` says, allowing added keys."""
    if isinstance(old, dict):
        for key in old:
            assert_keeps(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_keeps(*pair)
    else:
        assert new == old


def test_a_report_of_a_later_version_is_refused_as_such():
    with pytest.raises(codec.MessageError, match="version 2"):
        codec.decode_report_line(json.dumps(json.loads(PAGE_REPORT) | {"v": 2}))
