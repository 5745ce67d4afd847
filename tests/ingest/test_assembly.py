"""Blocks to CPIs, against plain arithmetic on sets of pulse numbers."""

from dataclasses import astuple
from itertools import pairwise

import numpy as np
import pytest
from blocks import PULSE_NS, RADAR, START_NS, numbered
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

from streamstap import InputError, Platform, PulseBlock
from streamstap.ingest.assembly import Assembler
from streamstap.model.config import CpiConfig

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)
CPI = CpiConfig(pulses=16)
overlaps = st.sampled_from([0, 0, 5, 8, 15])
cuts = st.lists(st.integers(1, 40), min_size=1, max_size=14).map(
    lambda lengths: list(pairwise(np.cumsum([0, *lengths]).tolist()))
)


def assemble(blocks, config=CPI):
    assembler = Assembler(config)
    cpis = [cpi for block in blocks for cpi in assembler.push(block)]
    return cpis + assembler.finish(), assembler.counters


def outline(cpis):
    return [(cpi.first_pulse, cpi.pulses, cpi.reason) for cpi in cpis]


def whole_starts(cpis):
    """Return where the whole CPIs start, having checked that each holds its own pulses and time."""
    whole = [cpi for cpi in cpis if cpi.pieces]
    for cpi in whole:
        assert np.concatenate(cpi.pieces)[:, 1, 1].tolist() == [*range(cpi.first_pulse, cpi.first_pulse + 16)]
        assert cpi.time_ns == START_NS + (2 * cpi.first_pulse + 15) * PULSE_NS // 2
    return [cpi.first_pulse for cpi in whole]


@seeded
@given(cuts, overlaps)
def test_any_cut_gives_the_same_cpis(spans, overlap):
    cpis, _ = assemble([numbered(*span) for span in spans], CpiConfig(pulses=16, overlap_pulses=overlap))
    assert whole_starts(cpis) == [*range(0, spans[-1][1] - 15, 16 - overlap)]


@seeded
@given(cuts, overlaps, st.data())
def test_within_the_window_exactly_the_cpis_whose_pulses_came_are_whole(spans, overlap, data):
    sent = data.draw(st.lists(st.sampled_from(spans), min_size=len(spans), max_size=3 * len(spans)))
    config = CpiConfig(pulses=16, overlap_pulses=overlap, reorder_pulses=1000)
    cpis, _ = assemble([numbered(*span) for span in sent], config)
    came = {pulse for span in sent for pulse in range(*span)}
    starts = range(0, max(came), 16 - overlap)
    assert whole_starts(cpis) == [start for start in starts if came >= {*range(start, start + 16)}]


@seeded
@given(
    st.lists(
        st.tuples(st.integers(0, 120), st.integers(0, 40), st.sampled_from("aaaab"), st.integers(0, 15)),
        max_size=25,
    ),
    overlaps,
    st.sampled_from([0, 16, 40]),
)
def test_whatever_comes_every_pulse_is_accounted_for_and_little_is_held(feed, overlap, window):
    assembler = Assembler(CpiConfig(pulses=16, overlap_pulses=overlap, reorder_pulses=window))
    counters, cpis = assembler.counters, []
    for first, pulses, run, twist in feed:
        block = numbered(first, first + pulses, run=run, last=twist == 1, bins=3 if twist == 2 else 2)
        cpis += assembler.push(block) + (assembler.release() if twist == 3 else [])
        assert counters.received == counters.assembled + counters.dropped + assembler.pending_pulses
        assert 0 <= assembler.pending_pulses < 16 + window
    cpis += assembler.finish()
    assert sum(pulses for _, pulses, _, _ in feed) == counters.assembled + counters.dropped
    assert min(astuple(counters)) >= 0
    whole_starts(cpis)
    for run in "ab":
        mine = [cpi for cpi in cpis if cpi.run == run]
        assert all(cpi.pulses > 0 for cpi in mine)
        for earlier, later in pairwise(mine):
            assert later.first_pulse > earlier.first_pulse
            assert overlap or later.first_pulse == earlier.first_pulse + earlier.pulses


def test_gap_inside_a_cpi_withholds_only_that_cpi():
    cpis, counters = assemble([numbered(0, 20), numbered(24, 48)])
    assert outline(cpis) == [(0, 16, None), (16, 16, "gap"), (32, 16, None)]
    assert counters.gap == 12


def test_a_long_outage_is_one_report():
    cpis, _ = assemble([numbered(0, 16), numbered(16 * 10**9, 16 * 10**9 + 16)])
    assert outline(cpis) == [(0, 16, None), (16, 16 * 10**9 - 16, "gap"), (16 * 10**9, 16, None)]


def test_a_missing_block_is_awaited_for_one_cpi_of_later_pulses():
    assembler = Assembler(CPI)
    assert assembler.push(numbered(0, 8)) + assembler.push(numbered(16, 32)) == []
    assert outline(assembler.push(numbered(32, 33))) == [(0, 16, "gap"), (16, 16, None)]
    assert assembler.push(numbered(8, 16)) == []
    assert assembler.counters.late == 8


def test_joining_in_mid_cpi_skips_only_to_the_next_boundary():
    cpis, _ = assemble([numbered(1000, 1024)])
    assert outline(cpis) == [(992, 16, "late_join"), (1008, 16, None)]


def test_a_new_run_wins_at_once_and_the_old_ones_stragglers_are_counted():
    blocks = [numbered(0, 20, run="old"), numbered(0, 16, run="new"), numbered(20, 40, run="old")]
    cpis, counters = assemble(blocks)
    assert [(cpi.run, cpi.reason) for cpi in cpis] == [("old", None), ("old", "unfinished"), ("new", None)]
    assert counters.old_run == 20


def test_a_last_block_that_overtakes_another_waits_for_it():
    assembler = Assembler(CPI)
    assert assembler.push(numbered(0, 8)) + assembler.push(numbered(12, 20, last=True)) == []
    assert outline(assembler.push(numbered(8, 12))) == [(0, 16, None), (16, 4, "unfinished")]


@pytest.mark.parametrize("change", [{"bins": 3}, {"radar": structs.replace(RADAR, prf_hz=1000.0)}])
def test_a_changed_layout_costs_the_cpi_that_it_splits(change):
    cpis, _ = assemble([numbered(0, 8), numbered(8, 32, **change)])
    assert outline(cpis) == [(0, 16, "layout_change"), (16, 16, None)]


def test_the_caller_may_refill_its_array():
    assembler, first = Assembler(CPI), numbered(0, 8)
    assembler.push(first)
    first.samples[:] = -1
    assert whole_starts(assembler.push(numbered(8, 16))) == [0]


def test_read_only_samples_are_never_copied():
    blocks = [numbered(0, 8), numbered(8, 16)]
    for block in blocks:
        block.samples.flags.writeable = False
    (cpi,), _ = assemble(blocks)
    assert all(map(np.shares_memory, cpi.pieces, [block.samples for block in blocks]))


def test_the_platform_is_carried_to_the_middle_and_sent_ns_is_the_last_blocks():
    platform = Platform(position_ecef_m=(7e6, 0, 0), velocity_ecef_mps=(0, 200, 0), look="left")
    (cpi,), _ = assemble([numbered(0, 10, platform=platform, sent_ns=1), numbered(10, 16, sent_ns=2)])
    assert cpi.platform.position_ecef_m == pytest.approx((7e6, 200 * 7.5 / 2000, 0))
    assert cpi.sent_ns == 2


def test_one_channel_is_refused_with_the_axis_order():
    with pytest.raises(InputError, match="pulse, channel, range"):
        Assembler(CPI).push(PulseBlock(samples=np.zeros((16, 1, 8), np.complex64), radar=RADAR))
