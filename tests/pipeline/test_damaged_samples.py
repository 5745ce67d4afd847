"""Damaged samples cost their own CPI, or part of it, and leave no trace in those that follow."""

from functools import cache

import numpy as np
import pytest
from msgspec import structs
from scene_runs import mover, scene

from streamstap import Config, Processor
from streamstap.evaluation.scoring import match
from streamstap.evaluation.simulator import Simulator

PULSES, BINS, CPIS = 128, 192, 5
CONFIG = Config.load(None, {"cpi.pulses": PULSES, "clutter.refit_cpis": 1, "compression.window": "none"})
WHOLE, SIDES = ((0, BINS),), ((0, 64), (128, BINS))
# Name: where, the value, the reason, and what is still searched if the samples are range bins.
DAMAGE = {
    "one NaN": (np.s_[70, 1, 100], np.nan, "non_finite_samples", SIDES),
    "NaN where the taper is zero": (np.s_[0, 0, 100], np.nan, "non_finite_samples", SIDES),
    "one infinity": (np.s_[70, 2, 100], np.inf, "huge_samples non_finite_samples", SIDES),
    "one huge": (np.s_[70, 0, 100], 1e30, "huge_samples", SIDES),
    "one spike": (np.s_[70, 0, 100], 1e7, "huge_samples", SIDES),
    "NaN pulses": (np.s_[5:9], np.nan, "non_finite_samples", ()),
    "huge pulses": (np.s_[5:9], 1e12, "huge_samples", ()),
    "all huge": (np.s_[:], 1e25, "huge_samples", ()),
    "many zero pulses": (np.s_[40:80], 0, "zero_samples", ()),
    "all zero": (np.s_[:], 0, "zero_samples", ()),
    "dead channel": (np.s_[:, 1], 0, "dead_channel", WHOLE),
    "dying channel": (np.s_[50:, 2], 0, "dead_channel", WHOLE),
    "two dead channels": (np.s_[:, :2], 0, "dead_channel", ()),
}


@cache
def flight(form):
    movers = (mover(30, 2.5), mover(100, -3.0), mover(160, 2.0))
    chosen = scene(range_bins=BINS, cpi_pulses=PULSES, movers=0, scripted=movers)
    simulator, blocks = Simulator(chosen, 3), []
    for _ in range(CPIS):
        block = simulator.block(PULSES)
        if form == "int16":
            pairs = np.stack([block.samples.real, block.samples.imag], axis=-1)
            block = structs.replace(block, samples=np.round(30 * pairs).astype(np.int16))
        elif form == "frequency":
            block = structs.replace(block, samples=np.fft.fft(block.samples, norm="ortho"), domain=form)
        blocks.append(block)
    return blocks, [simulator.truth(index * PULSES, PULSES) for index in range(CPIS)]


def reports(form, at, where, value):
    blocks, processor = list(flight(form)[0]), Processor(CONFIG)
    blocks[at] = structs.replace(blocks[at], samples=blocks[at].samples.copy())
    blocks[at].samples[where] = value
    return [report for block in blocks for report in processor.process(block)]


@pytest.mark.parametrize("at", [0, 2], ids=["first", "later"])
@pytest.mark.parametrize(
    ("form", "name"),
    [
        (form, name)
        for form in ("range", "frequency", "int16")
        for name in DAMAGE
        if form != "int16" or DAMAGE[name][1] == 0
    ],
)
def test_damage_is_reported_and_the_next_cpi_finds_every_mover(form, name, at):
    where, value, reasons, searched = DAMAGE[name]
    if form == "frequency" and searched == SIDES:
        searched = ()  # compression spreads a sample over its pulse
    if (form, name) == ("frequency", "huge pulses"):
        searched = ((64, BINS),)  # a constant is all in bin 0, and leaves the other regions zeros to repair
    found = reports(form, at, where, value)
    assert (found[at].status, found[at].searched_bins) == ("partial" if searched else "skipped", searched)
    assert found[at].reason in reasons.split()
    for each in found[at].detections:
        assert any(start - 1 < each.range_bin < stop for start, stop in searched)
    for index, (report, truth) in enumerate(zip(found, flight(form)[1], strict=True)):
        matching = match(report, truth)
        assert len(matching.false_alarms) <= 1
        if index != at:
            assert (report.status, len(matching.pairs)) == ("ok", 3)
        elif searched:
            assert len(matching.pairs) >= 2


@pytest.mark.parametrize("at", [0, 2], ids=["first", "later"])
@pytest.mark.parametrize(
    "name", ["NaN pulses", "huge pulses", "all zero", "many zero pulses", "dead channel"]
)
def test_what_follows_damage_is_exactly_what_follows_a_cpi_that_never_came(name, at):
    processor = Processor(CONFIG)
    blocks = [block for index, block in enumerate(flight("range")[0]) if index != at]
    without = [report for block in blocks for report in processor.process(block)] + processor.flush()
    assert reports("range", at, *DAMAGE[name][:2])[at + 1 :] == without[at + 1 - CPIS :]


def test_a_dead_channel_is_left_out_even_beside_other_damage():
    blocks, truths = flight("range")
    samples = blocks[0].samples.copy()
    samples[:, 1], samples[70, 0, 100] = 0, np.nan
    (report,) = Processor(CONFIG).process(structs.replace(blocks[0], samples=samples))
    assert (report.status, report.searched_bins) == ("partial", SIDES)
    assert len(match(report, truths[0]).pairs) == 2


@pytest.mark.parametrize("at", [0, 2], ids=["first", "later"])
@pytest.mark.parametrize("form", ["range", "frequency", "int16"])
@pytest.mark.parametrize(("where", "pulses"), [(np.s_[64], 1), (np.s_[30:33], 3), (np.s_[70, 1], 1)])
def test_a_few_missing_pulses_are_repaired_and_cost_nothing(form, at, where, pulses):
    found = reports(form, at, where, 0)
    assert [report.conditioning.repaired_pulses for report in found] == [
        pulses * (index == at) for index in range(CPIS)
    ]
    matching = match(found[at], flight(form)[1][at])
    assert (found[at].status, len(matching.pairs), matching.false_alarms) == ("ok", 3, ())
