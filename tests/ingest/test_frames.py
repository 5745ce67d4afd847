"""Frames in assembly, against plain arithmetic on pulse numbers and times."""

from itertools import pairwise

import numpy as np
import pytest
from boards import CHIRP_NS, board, chirp_ns, framed, room
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from msgspec import structs

from streamstap import Config, InputError, Platform, Processor
from streamstap.ingest.assembly import Assembler
from streamstap.service.cluster.live.joining import Part, ReportJoiner
from streamstap.service.node.ledger import Ledger
from streamstap.service.node.limits import Limits
from streamstap.service.node.streams import StreamTable

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
RADAR, WANDER_NS = board(), 10_000_000
# Settings, and where they make a frame's CPIs start.
GRIDS = [
    ({}, 60, [0]),
    ({"cpi.pulses": 30}, 30, [0, 30]),
    ({"cpi.pulses": 25}, 25, [0, 25, 35]),
    ({"cpi.pulses": 32, "cpi.overlap_pulses": 20}, 32, [0, 12, 24, 28]),
]
cuts = st.lists(st.integers(1, 150), min_size=1, max_size=10).map(
    lambda lengths: list(pairwise(np.cumsum([0, *lengths]).tolist()))
)


def assemble(blocks, keys=None):
    assembler = Assembler(Config.load(None, keys))
    cpis = [cpi for block in blocks for cpi in assembler.push(block)] + assembler.finish()
    counters = assembler.counters
    assert counters.received == counters.assembled + counters.dropped + assembler.pending_pulses
    for cpi in cpis:
        if cpi.pieces:
            held = np.concatenate(cpi.pieces)[:, 0, 0].tolist()
            assert held == [*range(cpi.first_pulse, cpi.first_pulse + cpi.pulses)]
            assert cpi.first_pulse % cpi.radar.frame_pulses + cpi.pulses <= cpi.radar.frame_pulses
    return cpis, assembler


def outline(cpis):
    return [(cpi.first_pulse, cpi.pulses, cpi.reason) for cpi in cpis]


@seeded
@given(cuts, st.sampled_from(GRIDS), st.booleans(), st.data())
def test_cpis_lie_within_frames_and_follow_the_frame_period_however_blocks_are_cut(spans, grid, split, data):
    (keys, pulses, starts), sent = grid, data.draw(st.lists(st.sampled_from(spans), min_size=len(spans)))
    blocks = [framed(RADAR, *span) for span in sent]
    if split:
        blocks = [block.select([channel]) for block in blocks for channel in (0, 1)]
    cpis, assembler = assemble(blocks, keys | {"cpi.reorder_pulses": 2000})
    assume(not assembler.rewinds)
    came = {pulse for span in sent for pulse in range(*span)}
    possible = [frame + start for frame in range(0, max(came), 60) for start in starts]
    assert [cpi.first_pulse for cpi in cpis if cpi.pieces] == [
        start for start in possible if came >= {*range(start, start + pulses)}
    ]
    for cpi in cpis:
        ends = chirp_ns(RADAR, cpi.first_pulse), chirp_ns(RADAR, cpi.first_pulse + cpi.pulses - 1)
        assert cpi.time_ns == sum(ends) // 2


@pytest.mark.parametrize(("keys", "pulses", "starts"), GRIDS)
def test_a_frame_leaves_with_its_last_pulse_at_its_own_time_and_nothing_is_dropped(keys, pulses, starts):
    assembler = Assembler(Config.load(None, keys))
    for first in range(0, 600, 10):
        for cpi in assembler.push(framed(RADAR, first, first + 10, WANDER_NS)):
            assert first < cpi.first_pulse + pulses <= first + 10
            assert cpi.time_ns == chirp_ns(RADAR, cpi.first_pulse, WANDER_NS) + (pulses - 1) * CHIRP_NS // 2
    assert (assembler.counters.assembled, assembler.lost_pulses, assembler.finish()) == (600, 0, [])


def test_the_platform_moves_on_between_the_frames_of_one_block():
    platform = Platform(position_ecef_m=(6.38e6, 0, 0), velocity_ecef_mps=(0, 10, 0), look="left")
    cpis, _ = assemble([framed(RADAR, 0, 180, platform=platform)])
    expected = [10 * (frame + 29.5 / 4000) for frame in range(3)]
    assert [cpi.platform.position_ecef_m[1] for cpi in cpis] == pytest.approx(expected, abs=1e-4)


def test_a_wrong_index_costs_only_its_own_frame_though_frame_times_wander():
    blocks = [framed(RADAR, first, first + 60, WANDER_NS) for first in range(0, 480, 60)]
    blocks[3] = structs.replace(blocks[3], first_pulse=660)
    cpis, assembler = assemble(blocks)
    assert outline(cpis) == [(first, 60, "gap" if first == 180 else None) for first in range(0, 480, 60)]
    assert assembler.counters.stray == 60


def test_a_last_frame_after_a_long_outage_is_believed():
    cpis, assembler = assemble([framed(RADAR, first, first + 60) for first in (0, 60, 6000)])
    assert outline(cpis) == [(0, 60, None), (60, 60, None), (120, 5880, "gap"), (6000, 60, None)]
    assert assembler.lost_pulses == 5880


@pytest.mark.parametrize(
    "change", [{"transmitters": 2}, {"mounting_angle_deg": 0.0}, {"frame_period_s": 0.5}], ids=str
)
def test_the_new_radar_keys_are_part_of_the_layout(change):
    other = structs.replace(RADAR, **change)
    cpis, _ = assemble([framed(RADAR, 0, 30), framed(other, 30, 120)])
    assert outline(cpis) == [(0, 60, "layout_change"), (60, 60, None)]


@seeded
@given(cuts, st.sampled_from(GRIDS), st.data())
def test_frames_that_change_length_within_a_run_are_all_counted_and_a_cluster_repeats_them(spans, grid, data):
    radars = st.sampled_from([RADAR, board(40), board(96)])
    sent = data.draw(st.lists(st.sampled_from(spans), min_size=len(spans), unique=True))
    cpis, assembler = assemble([framed(data.draw(radars), *span) for span in sent], grid[0])
    assume(not assembler.rewinds)  # eight CPIs of late pulses start the count again
    assert all(cpi.pulses > 0 for cpi in cpis)
    assert all(a.first_pulse < b.first_pulse for a, b in pairwise(cpis))
    joined = []
    joiner = ReportJoiner(Config.load(None, grid[0]), Ledger(), 4, lambda report, _: joined.append(report))
    for cpi in cpis:
        joiner.add(0, "start", Part(cpi.skipped(cpi.reason or "whole"), frozenset({0}), 0.0))
        joiner.settle(lambda *_: True)
    assert outline(each for each in joined if each.reason == "whole") == [
        (cpi.first_pulse, cpi.pulses, "whole") for cpi in cpis if cpi.pieces
    ]


def test_a_node_does_not_take_the_pause_between_frames_for_silence():
    ledger, radar = Ledger(), board(frame_period_s=20.0)
    table = StreamTable(Config(), Limits(), ledger)
    assert [job.cpi.pulses for job in table.push(framed(radar, 0, 60), 100.0)] == [60]
    table.sweep(120.5)
    assert "feed" not in ledger.totals()
    table.sweep(121.5)
    assert ledger.totals()["feed"] == {"quiet": 1}


def test_each_run_gets_its_own_frames_length_and_its_clutter_model_carries_on():
    processor, found = Processor(), []
    for run, length in (("a", 64), ("b", 32)):
        blocks = room(board(length), 3, run=run)
        reports = [report for block in blocks for report in processor.process(block)]
        assert [(it.pulses, it.status) for it in reports] == [(length, "ok")] * 3
        untrained = Processor(Config.load(None, {"cpi.reorder_pulses": 0})).process(blocks[-1])
        assert untrained[0].detections != reports[-1].detections
        found += [report.detections[0] for report in reports]
    assert [(round(it.range_bin), round(it.doppler_hz, -2)) for it in found] == [(20, 1000)] * 6


@pytest.mark.parametrize(
    ("length", "keys", "cause"),
    [
        (60, {"cpi.pulses": 256}, "spans two frames"),
        (8, {}, "8 pulses"),
        (60, {"cpi.overlap_pulses": 99}, "overlap"),
    ],
)
def test_a_config_that_does_not_fit_the_frames_is_refused_with_the_first_of_them(length, keys, cause):
    processor = Processor(Config.load(None, keys))
    with pytest.raises(InputError, match=cause):
        processor.process(framed(board(length), 0, 60))
