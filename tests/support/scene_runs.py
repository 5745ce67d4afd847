"""Simulated scenes through a Processor."""

from msgspec import structs

from streamstap import Config, Processor
from streamstap.evaluation.scoring import Score, match
from streamstap.evaluation.simulator import SCENES, Simulator
from streamstap.evaluation.simulator.scene import Mover


def scene(name="open", **changes):
    return structs.replace(SCENES[name], **changes)


def mover(range_bin, radial_velocity_mps, power_db=10, **more):
    return Mover(range_bin=range_bin, radial_velocity_mps=radial_velocity_mps, power_db=power_db, **more)


def run(chosen, settings=None, cpis=4, seed=0, change=lambda block: block):
    """Return each CPI's report, and its match with the truth."""
    pulses, simulator = chosen.cpi_pulses, Simulator(chosen, seed)
    processor = Processor(Config.load(None, {"cpi.pulses": pulses, **(settings or {})}))
    reports = [processor.process(change(simulator.block(pulses)))[0] for _ in range(cpis)]
    return reports, [match(report, simulator.truth(report.first_pulse, pulses)) for report in reports]


def score(matchings):
    return sum((matching.score for matching in matchings), Score())


def pairs(matchings):
    return [pair for matching in matchings for pair in matching.pairs]


def assert_clean(matchings, pd=0.95, false_alarms=0.5):
    total = score(matchings)
    assert total.pd >= pd, [matching.missed for matching in matchings]
    assert total.false_alarms_per_cpi <= false_alarms, [matching.false_alarms for matching in matchings]
