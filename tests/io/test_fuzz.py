"""The decoder's limits, and a short seeded run of the fuzzing tool."""

import json
import runpy

import pytest
from blocks import numbered
from locations import CHECKOUT

from streamstap.io.wire import codec

TOOL = runpy.run_path(str(CHECKOUT / "tools" / "fuzz.py"))


def with_header(**keys):
    topic, header, samples = codec.encode_block(numbered(0, 2))
    return [topic, json.dumps(json.loads(header) | keys).encode(), samples]


def nested(depth):
    return json.loads("[" * depth + "]" * depth)


def test_nesting_is_allowed_up_to_the_limit_and_brackets_in_text_do_not_count():
    assert codec.decode_block(with_header(extra=nested(31), run='\\"' + "[" * 200)).pulses == 2


@pytest.mark.parametrize("run", ["a", "ends in \\", '"' + "]" * 200])
def test_deeper_nesting_is_refused_whatever_text_comes_before_it(run):
    with pytest.raises(codec.MessageError, match="nested 33 deep; the limit is 32") as refusal:
        codec.decode_block(with_header(run=run, extra=nested(32)))
    assert refusal.value.cause == "limit"


def test_an_empty_axis_does_not_hide_huge_ones():
    with pytest.raises(codec.MessageError, match="no channels"):
        codec.decode_block([*with_header(shape=[2**31, 0, 2**31])[:2], b""])


def test_a_seeded_run_finds_no_fault_and_reaches_every_stage():
    campaign = TOOL["fuzz"](seed=1, messages=10_000, reports=2000, streams=30)
    assert not campaign.faults, "\n".join(campaign.faults.values())
    causes = ("frames", "topic", "header", "version", "requires", "size", "limit")
    reached = ["assembler accepted", "report accepted", "detections"]
    assert all(campaign.counts[name] for name in [*reached, *(f"block refused: {c}" for c in causes)])


def test_a_seeded_run_reads_sound_files_of_every_format_and_survives_mutated_ones():
    campaign = TOOL["fuzz"](seed=1, messages=0, reports=0, streams=0, files=120)
    assert not campaign.faults, "\n".join(campaign.faults.values())
    assert all(campaign.counts[f"sound {write.__name__} accepted"] for write in TOOL["WRITERS"])


def test_the_tool_fails_on_a_decoder_that_breaks(monkeypatch):
    monkeypatch.setattr("sys.argv", ["fuzz.py", "--messages=1000", "--reports=0", "--streams=0", "--files=0"])
    monkeypatch.setattr(codec, "decode_block", lambda frames: frames[2] and None)  # IndexError on too few
    assert TOOL["main"]() == 1
