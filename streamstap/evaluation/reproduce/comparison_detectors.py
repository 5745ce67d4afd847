"""Each method as a detector whose threshold is set by counting its false alarms."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from streamstap.evaluation.reproduce.comparison_known import KnownFilter
from streamstap.evaluation.reproduce.comparison_scenes import PULSES, RUN_IN_CPIS, Ground, Places
from streamstap.evaluation.trials import reports_of, scene_blocks
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.config import Config

# A detector for cubes of one ground, with the false alarms that it gave on that ground alone.
Calibrated = tuple[Callable[[ComplexArray], Places], int]

# False alarms within this factor of the aim move a threshold in noise by under 0.1 dB.
_CLOSE_ENOUGH = math.log(1.15)
_MOST_ROUNDS = 6
# What detector.pfa accepts, as thresholds −ln(pfa).
_LOWEST, _HIGHEST = 2.31, 69.0


def method_settings(kind: str, training_bins: int) -> dict[str, object]:
    """Return the settings that hold a method to so many training bins, and fill them within the run-in."""
    return {
        "cpi.pulses": PULSES,
        "filter.kind": kind,
        "clutter.window_snapshots": training_bins,
        "clutter.training_bins": max(training_bins // 8, 1),
        "clutter.refit_cpis": 8,
        "baseline.training_snapshots": training_bins,
        # The best of those tried, from −5 to 25 dB, for so few snapshots.
        "baseline.loading_db": 15.0 if kind == "smi" else 5.0,
    }


def alarms(found: Places) -> int:
    return sum(map(len, found))


def calibrate_processor(ground: Ground, settings: Mapping[str, object], rate: float) -> Calibrated:
    """Find the ``detector.pfa`` at which the whole chain gives ``rate`` false alarms a cell on the ground.

    Where even the least ``pfa`` gives too many, as among static points, the weakest are cut by their SNR.
    """

    def search(cube: ComplexArray, threshold: float) -> list[FloatArray]:
        config = Config.load(None, {**settings, "detector.pfa": math.exp(-threshold)})
        return [
            np.array(
                [(at.range_bin, at.doppler_hz / report.radar.prf_hz, at.snr_db) for at in report.detections]
            ).reshape(-1, 3)
            for report in reports_of(scene_blocks(ground.scene, cube), config)[RUN_IN_CPIS:]
        ]

    snrs_db: dict[float, FloatArray] = {}
    aim = round(rate * ground.cells)

    def excess(threshold: float) -> float:
        return math.log((len(snrs_db[threshold]) + 0.5) / (aim + 0.5))

    threshold, slope, previous = -math.log(rate), 1.0, None
    while threshold not in snrs_db and len(snrs_db) < _MOST_ROUNDS:
        snrs_db[threshold] = np.sort(np.concatenate(search(ground.cube, threshold))[:, 2])
        if abs(excess(threshold)) < _CLOSE_ENOUGH:
            break
        if previous is not None:  # the secant method; spiky ground has a far gentler slope than noise
            slope = max((excess(previous) - excess(threshold)) / (threshold - previous), slope / 10)
        previous, threshold = threshold, min(max(threshold + excess(threshold) / slope, _LOWEST), _HIGHEST)
    best = min(snrs_db, key=lambda tried: abs(excess(tried)))
    least_db = snrs_db[best][-aim - 1] if excess(best) > _CLOSE_ENOUGH else -math.inf

    def detect(cube: ComplexArray) -> Places:
        return [found[found[:, 2] > least_db, :2] for found in search(cube, best)]

    return detect, int(np.count_nonzero(snrs_db[best] > least_db))


def calibrate_known(ground: Ground, other: Ground, tapered: bool, rate: float) -> tuple[Calibrated, int]:
    """Set the known-covariance filter's one fixed threshold, and count its false alarms on other ground."""
    known, count = KnownFilter(ground, tapered), round(rate * ground.cells)
    threshold = np.sort(np.concatenate(known.peaks(ground.cube))[:, 2])[-count - 1]

    def detect(cube: ComplexArray, using: KnownFilter = known) -> Places:
        return [peaks[peaks[:, 2] > threshold, :2] for peaks in using.peaks(cube)]

    return (detect, count), alarms(detect(other.cube, KnownFilter(other, tapered)))
