"""A cube with known movers through a fresh processor, scored CPI by CPI."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from streamstap.evaluation.scoring import Matching, Score, match
from streamstap.evaluation.simulator import Scene, Simulator, TrueMover
from streamstap.evaluation.simulator.navigator import Navigator
from streamstap.evaluation.simulator.placement import Flight
from streamstap.model.arrays import ComplexArray
from streamstap.model.config import Config
from streamstap.model.pulses import PulseBlock
from streamstap.model.reports import Report
from streamstap.pipeline.processor import Processor


class Trial(Struct, frozen=True, kw_only=True):
    """One CPI's report beside its truth."""

    seed: int
    report: Report
    truth: tuple[TrueMover, ...]
    matching: Matching


def scene_blocks(
    scene: Scene, cube: ComplexArray, navigator: Navigator | None = None
) -> Iterator[PulseBlock]:
    """Cut a scene's cube into one block for each CPI, described as the simulator would."""
    radar, flight = scene.radar(), Flight(scene)
    for first in range(0, len(cube), scene.cpi_pulses):
        yield PulseBlock(
            samples=cube[first : first + scene.cpi_pulses],
            radar=radar,
            first_pulse=first,
            time_ns=round(first * 1e9 / scene.prf_hz),
            platform=flight.platform(first / scene.prf_hz),
            navigation=navigator.around(first, scene.cpi_pulses) if navigator else None,
        )


def reports_of(blocks: Iterable[PulseBlock], config: Config) -> list[Report]:
    processor = Processor(config)
    return [*(report for block in blocks for report in processor.process(block)), *processor.flush()]


def run_trials(scene: Scene, seed: int, cube: ComplexArray, config: Config) -> list[Trial]:
    """Score every CPI of a cube made from ``scene`` and ``seed``, the first and any skipped one included."""
    witness, trials = Simulator(scene, seed), []
    for report in reports_of(scene_blocks(scene, cube, witness.navigator), config):
        if report.pulses >= config.cpi.pulses:  # not the pulses left over at the end
            truth = tuple(witness.truth(report.first_pulse, report.pulses))
            trials.append(Trial(seed=seed, report=report, truth=truth, matching=match(report, truth)))
    return trials


def total(trials: Iterable[Trial]) -> Score:
    return sum((trial.matching.score for trial in trials), Score())
