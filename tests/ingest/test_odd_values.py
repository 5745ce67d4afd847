"""One odd value in a header costs a few CPIs at most, and values that do not matter cost none."""

import numpy as np
import pytest
from blocks import PULSE_NS, RADAR, START_NS, numbered
from hypothesis import given, settings
from hypothesis import strategies as st
from mistakes import flight, reports_of
from msgspec import structs
from scene_runs import mover

from streamstap import Waveform
from streamstap.ingest.assembly import Assembler
from streamstap.ingest.holes import Holes
from streamstap.model.config import CpiConfig

CPI = 16
MOVERS = mover(70, 3.0, 3), mover(95, -2.5, 3), mover(125, 4.0, 3)


def assemble(blocks, quiet=False):
    assembler, cpis = Assembler(CpiConfig(pulses=CPI)), []
    for block in blocks:
        cpis += assembler.push(block) + (assembler.release() if quiet else [])
    cpis += assembler.finish()
    counters = assembler.counters
    assert counters.received == counters.assembled + counters.dropped
    return cpis, assembler


def right_starts(cpis):
    return {
        it.first_pulse for it in cpis if it.pieces and it.pieces[-1][-1, 0, 0] == it.first_pulse + CPI - 1
    }


@pytest.mark.parametrize("quiet", [False, True], ids=["steady", "with pauses"])
@pytest.mark.parametrize("with_time", [False, True], ids=["index", "index and time"])
@pytest.mark.parametrize("length", [4, 16, 32])
@pytest.mark.parametrize(("at", "leap"), [(0, 2**40), (96, 2**40), (96, 4000), (96, 160), (96, -96)])
def test_one_wild_index_costs_at_most_14_cpis(at, leap, length, with_time, quiet):
    blocks = [numbered(first, first + length) for first in range(0, 40 * CPI, length)]
    wild = blocks[at // length]
    blocks[at // length] = structs.replace(
        wild, first_pulse=at + leap, time_ns=wild.time_ns + with_time * leap * PULSE_NS
    )
    cpis, assembler = assemble(blocks, quiet)
    assert right_starts(cpis) >= {*range(at + 14 * CPI, 40 * CPI, CPI)}
    assert assembler.lost_pulses <= length
    if at and not quiet and not (with_time and (length > CPI or leap < 200)):
        assert right_starts(cpis) == {*range(0, 40 * CPI, CPI)} - {*range(at, at + length, CPI)}
        assert max(cpi.first_pulse + cpi.pulses for cpi in cpis) == 40 * CPI


@pytest.mark.parametrize("quiet", [False, True])
def test_a_wild_index_on_one_channel_does_not_blind_the_others(quiet):
    blocks = [numbered(first, first + 8).select([k]) for first in range(0, 40 * CPI, 8) for k in (0, 1)]
    blocks[21] = structs.replace(blocks[21], first_pulse=2**40)
    assembler, cpis = Assembler(CpiConfig(pulses=CPI)), []
    for at, block in enumerate(blocks):
        cpis += assembler.push(block) + (assembler.release() if quiet and at == 21 else [])
    assert right_starts(cpis) >= {*range((19 if quiet else 6) * CPI, 40 * CPI, CPI)}


@pytest.mark.parametrize("at", [0, 3], ids=["first", "last"])
def test_a_wild_index_at_either_end_of_a_short_run_is_no_loss_of_all_between(at):
    blocks = [numbered(first, first + 8) for first in range(0, 32, 8)]
    blocks[at] = structs.replace(blocks[at], first_pulse=2**40)
    assert assemble([*blocks, numbered(0, 16, run="next")])[1].lost_pulses == 0


def test_a_true_outage_is_believed_whatever_the_times_say():
    spans = [(0, 16), (16, 32), (10**6, 10**6 + 16), (10**6 + 16, 10**6 + 32)]
    cpis, assembler = assemble([numbered(*span, time_ns=0) for span in spans])
    assert right_starts(cpis) == {start for start, _ in spans}
    assert assembler.lost_pulses == 10**6 - 32


def test_a_count_that_wraps_is_followed_but_a_feed_sent_twice_is_not():
    once = [numbered(first, first + CPI) for first in range(0, 20 * CPI, CPI)]
    cpis, assembler = assemble(once * 2)
    assert (len(cpis), assembler.counters.repeated, assembler.rewinds) == (20, 20 * CPI, 0)
    later = [structs.replace(it, time_ns=it.time_ns + 20 * CPI * PULSE_NS) for it in once]
    cpis, assembler = assemble(once + later)
    assert [it.first_pulse // CPI for it in cpis if it.time_ns > START_NS + 20 * CPI * PULSE_NS] == [
        *range(8, 20)
    ]


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 100), st.integers(1, 15)), min_size=1, max_size=15))
def test_holes_are_the_pulses_that_a_set_lacks(spans):
    holes, came = Holes(), set()
    for first, pulses in spans:
        assert holes.add(first, first + pulses) == len({*range(first, first + pulses)} - came)
        came |= {*range(first, first + pulses)}
        lacking = sorted({*range(min(came), max(came))} - came)
        assert [pulse for span in holes.spans for pulse in range(*span)] == lacking
        assert holes.pulses == len(lacking)


@pytest.mark.parametrize(
    ("key", "step", "followed"),
    [
        ("prf_hz", 1e-7, True),
        ("prf_hz", 20.0, False),
        ("carrier_hz", 1.0, True),
        ("carrier_hz", 1e6, False),
        ("range_spacing_m", 1e-9, True),
        ("range_spacing_m", 0.1, False),
        ("range_start_m", 0.02, True),
        ("range_start_m", 30.0, False),
    ],
)
def test_only_a_change_that_matters_splits_a_cpi(key, step, followed):
    other = structs.replace(RADAR, **{key: getattr(RADAR, key) + step})
    cpis, _ = assemble([numbered(0, 8), numbered(8, 16, radar=other)])
    assert [cpi.reason for cpi in cpis] == [None if followed else "layout_change"]


def in_blocks(change):
    """Return a wide flight in blocks of 32 pulses, each changed by its number."""
    whole = flight(cpis=3, range_bins=192, movers=0, scripted=MOVERS)
    cuts = [(block, first) for block in whole for first in range(0, 256, 32)]
    return [
        change(
            structs.replace(
                block,
                samples=block.samples[first : first + 32],
                first_pulse=block.first_pulse + first,
                time_ns=block.time_ns + first * PULSE_NS,
                platform=None,
            ),
            number,
        )
        for number, (block, first) in enumerate(cuts)
    ]


def gated(block, bins, domain="range"):
    """Return the middle 128 bins as a gate that opens so many bins later samples them."""
    spectrum = np.fft.fft(block.samples) * np.exp(2j * np.pi * np.fft.fftfreq(192) * bins)
    samples = np.fft.ifft(spectrum)[..., 32:160]
    if domain == "frequency":
        samples = np.fft.fftshift(np.fft.fft(samples), axes=2).conj()
    radar = structs.replace(block.radar, range_start_m=block.radar.range_start_m + 1.5 * (32 + bins))
    waveform = Waveform(phase_sign=1 if domain == "frequency" else -1)
    return structs.replace(block, samples=samples, radar=radar, domain=domain, waveform=waveform)


def test_a_prf_that_jitters_changes_nothing():
    def jittered(block, number):
        return structs.replace(block, radar=structs.replace(block.radar, prf_hz=2000 + 1e-7 * (number % 3)))

    steady, jittering = reports_of(in_blocks(lambda block, _: block)), reports_of(in_blocks(jittered))
    assert [it.status for it in jittering] == ["ok"] * 3
    for one, other in zip(steady, jittering, strict=True):
        assert [it.snr_db for it in other.detections] == pytest.approx(
            [it.snr_db for it in one.detections], abs=0.02
        )


@pytest.mark.parametrize(
    ("domain", "slide"),
    [
        ("range", lambda n: n * 0.02 / 1.5),
        ("range", lambda n: 0.6 * n),
        ("range", lambda n: -(n // 3)),
        ("frequency", lambda n: 0.6 * n),
    ],
    ids=["2 cm", "90 cm", "whole bins", "dechirped"],
)
def test_a_sliding_gate_gives_the_detections_of_one_held_in_each_cpi(domain, slide):
    fixed = reports_of(in_blocks(lambda block, number: gated(block, slide(number // 8 * 8 + 3), domain)))
    sliding = reports_of(in_blocks(lambda block, number: gated(block, slide(number), domain)))
    for report in sliding:
        ((first, stop),) = report.searched_bins
        assert (report.reason, report.warnings) == (None if abs(slide(8)) < 1 else "gate_moved", ())
        assert first == 128 - stop <= 6
    for one, other in zip(fixed, sliding, strict=True):
        expected, found = (
            np.array(sorted((it.range_m, it.snr_db) for it in each.detections)) for each in (one, other)
        )
        assert len(found) == len(expected) == len(MOVERS)
        assert found[:, 0] == pytest.approx(expected[:, 0], abs=0.2)
        assert found[:, 1] == pytest.approx(expected[:, 1], abs=0.5)
