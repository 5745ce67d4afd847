"""A drive along the simulated street, and its detections against the truth."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamstap.evaluation.boards import street
from streamstap.evaluation.boards.board import Board, Truth
from streamstap.model.pulses import PulseBlock
from streamstap.model.reports import Detection, Report

# People count where the board is meant to see them: so far off the boresight, and between these ranges.
FIELD_RAD, NEAREST_M, FARTHEST_SHARE = math.radians(60), 2.0, 0.9
# A detection is a body's within this distance, and 3° more across the range.
_GATE_M, _GATE_RAD = 1.0, math.radians(3)
CLEAR_SNR_DB, CLEAR_MPS = 20.0, 0.5
_PEOPLE_PER_M = 0.35


class Outcome(NamedTuple):
    """One frame's. Only the people in the field are ``found`` or ``missed``."""

    found: list[tuple[Truth, Detection]]
    missed: list[Truth]
    false: list[Detection]


def drive(board: Board, seed: int, frames: int) -> Iterator[tuple[PulseBlock, list[Truth]]]:
    """Yield each frame, and where every pedestrian and cyclist is in it."""
    rng, reach_m = np.random.default_rng(seed), board.range_bins * board.range_spacing_m
    start_m, end_m = -reach_m, reach_m + board.speed_mps * frames * board.frame_period_s
    bodies = street.people(rng, start_m, end_m, round(_PEOPLE_PER_M * (end_m - start_m)))
    points, gains = (
        street.joined([street.static_scene(rng, start_m, end_m), *bodies]),
        board.channel_gains(rng),
    )
    for frame in range(frames):
        yield board.block(points, frame, gains, rng), [board.truth(each, frame) for each in bodies]


def is_clear(truth: Truth) -> bool:
    """Say whether a body is strong enough, and comes or goes fast enough, that a board should find it."""
    return truth.snr_db >= CLEAR_SNR_DB and abs(truth.radial_velocity_mps) >= CLEAR_MPS


def _distance(truth: Truth, detection: Detection) -> float:
    """Return it in gates. Limbs may move at anything up to twice the body's speed."""
    along = (detection.range_m - truth.range_m) / _GATE_M
    if detection.azimuth_rad is None or detection.radial_velocity_mps is None:
        return abs(along) if FIELD_RAD < abs(truth.azimuth_rad) < 2 else math.inf
    across = (math.sin(detection.azimuth_rad) - math.sin(truth.azimuth_rad)) / (
        _GATE_M / truth.range_m + _GATE_RAD
    )
    speed = (detection.radial_velocity_mps - truth.radial_velocity_mps) / (
        1.0 + abs(truth.radial_velocity_mps)
    )
    return max(math.hypot(along, across), abs(speed)) if abs(truth.azimuth_rad) < 2 else math.inf


def judge(board: Board, report: Report, truths: list[Truth]) -> Outcome:
    """Pair them one to one, nearest first. A second detection on one body is false."""
    pairs = sorted(
        (_distance(truth, each), body, index)
        for body, truth in enumerate(truths)
        for index, each in enumerate(report.detections)
    )
    taken: dict[int, int] = {}
    for distance, body, index in pairs:
        if distance <= 1 and body not in taken and index not in taken.values():
            taken[body] = index
    farthest_m = FARTHEST_SHARE * board.range_bins * board.range_spacing_m
    counted = [
        body
        for body, truth in enumerate(truths)
        if abs(truth.azimuth_rad) < FIELD_RAD and NEAREST_M < truth.range_m < farthest_m
    ]
    return Outcome(
        [(truths[body], report.detections[taken[body]]) for body in counted if body in taken],
        [truths[body] for body in counted if body not in taken],
        [each for index, each in enumerate(report.detections) if index not in taken.values()],
    )
