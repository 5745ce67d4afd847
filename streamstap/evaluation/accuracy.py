"""How far detections lie from the truth, and whether their stated deviations are honest."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from streamstap.evaluation.simulator.truth import TrueMover
from streamstap.geometry.wgs84 import east_north_m
from streamstap.model.reports import Detection

Pair = tuple[Detection, TrueMover]


class Errors(Struct, frozen=True, kw_only=True):
    """One quantity's errors. ``stated`` counts the detections that give it; the rest is None without any.

    ``normalised_rms`` is the rms of error over stated deviation, which is 1 for honest deviations.
    It leaves out wrong aliases, which no deviation describes; ``median`` includes them.
    """

    stated: int
    median: float | None
    normalised_rms: float | None


class Accuracy(Struct, frozen=True, kw_only=True):
    pairs: int
    range_m: Errors
    velocity_mps: Errors
    azimuth_rad: Errors
    position_m: Errors
    wrong_alias_share: float | None


class Disagreement(Struct, frozen=True, kw_only=True):
    """Between two runs: the CPIs that differ in their number of detections, and the worst of the others."""

    cpis: int
    detections: int
    unequal_cpis: int
    range_bins: float
    doppler_hz: float
    snr_db: float


def accuracy(pairs: Sequence[Pair]) -> Accuracy:
    """Summarise the errors of detections that were matched with movers."""
    with_velocity = [pair for pair in pairs if pair[0].radial_velocity_mps is not None]
    return Accuracy(
        pairs=len(pairs),
        range_m=_errors(pairs, "range_m", "range_std_m"),
        velocity_mps=_errors(pairs, "radial_velocity_mps", "radial_velocity_std_mps"),
        azimuth_rad=_errors(pairs, "azimuth_rad", "azimuth_std_rad"),
        position_m=_position_errors(pairs),
        wrong_alias_share=sum(map(wrong_alias, pairs)) / len(with_velocity) if with_velocity else None,
    )


def wrong_alias(pair: Pair) -> bool:
    """Say whether another alias of the stated velocity lies nearer to the truth."""
    detection, mover = pair
    if detection.radial_velocity_mps is None or detection.velocity_ambiguity_mps is None:
        return False
    error_mps = abs(detection.radial_velocity_mps - mover.radial_velocity_mps)
    return error_mps > detection.velocity_ambiguity_mps / 2


def _errors(pairs: Sequence[Pair], name: str, deviation_name: str) -> Errors:
    errors, normalised = [], []
    for detection, mover in pairs:
        if (value := getattr(detection, name)) is None:
            continue
        errors.append(abs(value - getattr(mover, name)))
        if (deviation := getattr(detection, deviation_name)) and not wrong_alias((detection, mover)):
            normalised.append(errors[-1] / deviation)
    return _summary(errors, normalised)


def _position_errors(pairs: Sequence[Pair]) -> Errors:
    errors, normalised = [], []
    for found, mover in pairs:
        if found.latitude_deg is None or found.longitude_deg is None or found.ground_covariance_m2 is None:
            continue
        if mover.latitude_deg is None or mover.longitude_deg is None:
            continue
        places = (mover.latitude_deg, mover.longitude_deg), (found.latitude_deg, found.longitude_deg)
        error_m = np.array(east_north_m(*places))
        errors.append(float(np.linalg.norm(error_m)))
        if not wrong_alias((found, mover)):
            normalised.append(
                float(np.sqrt(error_m @ np.linalg.solve(found.ground_covariance_m2, error_m) / 2))
            )
    return _summary(errors, normalised)


def _summary(errors: list[float], normalised: list[float]) -> Errors:
    return Errors(
        stated=len(errors),
        median=float(np.median(errors)) if errors else None,
        normalised_rms=float(np.sqrt(np.mean(np.square(normalised)))) if normalised else None,
    )


def disagreement(first: Sequence[Sequence[Detection]], second: Sequence[Sequence[Detection]]) -> Disagreement:
    """Compare two runs' detections, CPI by CPI, in the order of their range."""

    def table(detections: Sequence[Detection]) -> list[tuple[float, float, float]]:
        return sorted((found.range_bin, found.doppler_hz, found.snr_db) for found in detections)

    worst, unequal = np.zeros(3), 0
    for ours, theirs in zip(first, second, strict=True):
        if len(ours) != len(theirs):
            unequal += 1
        elif ours:
            worst = np.maximum(worst, np.abs(np.subtract(table(ours), table(theirs))).max(axis=0))
    return Disagreement(
        cpis=len(first),
        detections=sum(map(len, first)),
        unequal_cpis=unequal,
        range_bins=float(worst[0]),
        doppler_hz=float(worst[1]),
        snr_db=float(worst[2]),
    )
