"""Detections against the truth: one-to-one matching, Pd and false alarms."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from scipy.optimize import linear_sum_assignment

from streamstap.evaluation.simulator.truth import TrueMover
from streamstap.model.reports import Detection, Report

GATE_BINS = 2.0


class Score(Struct, frozen=True, kw_only=True):
    """Counts over any number of CPIs. Scores add, and ``Score()`` is the empty one."""

    cpis: int = 0
    movers: int = 0
    found: int = 0
    false_alarms: int = 0

    def __add__(self, other: "Score") -> "Score":
        return Score(
            cpis=self.cpis + other.cpis,
            movers=self.movers + other.movers,
            found=self.found + other.found,
            false_alarms=self.false_alarms + other.false_alarms,
        )

    @property
    def pd(self) -> float | None:
        return self.found / self.movers if self.movers else None

    @property
    def false_alarms_per_cpi(self) -> float | None:
        return self.false_alarms / self.cpis if self.cpis else None


class Matching(Struct, frozen=True, kw_only=True):
    """One CPI's detections, sorted out. A mover that exists for only part of the CPI may excuse one
    detection, but is in neither ``pairs`` nor ``missed``."""

    pairs: tuple[tuple[Detection, TrueMover], ...]
    missed: tuple[TrueMover, ...]
    false_alarms: tuple[Detection, ...]

    @property
    def score(self) -> Score:
        found = len(self.pairs)
        return Score(
            cpis=1, movers=found + len(self.missed), found=found, false_alarms=len(self.false_alarms)
        )


def match(report: Report, truth: Sequence[TrueMover]) -> Matching:
    """Pair as many detections with movers as the gates allow, and among such pairings take the closest.

    The gate is two bins in range and two in Doppler (which wraps), plus half the mover's smear.
    A second detection on one mover is a false alarm.
    """
    detections, prf_hz = report.detections, report.radar.prf_hz
    bins = np.array([detection.range_bin for detection in detections])
    dopplers_hz = np.array([detection.doppler_hz for detection in detections])
    cost = np.empty((len(detections), len(truth)))
    outside = 2.0 * len(truth) + 1  # dearer than all pairs inside their gates together
    for column, mover in enumerate(truth):
        gate_hz = GATE_BINS * prf_hz / (report.pulses * mover.presence) + mover.smear_hz / 2
        in_doppler = np.abs((dopplers_hz - mover.doppler_hz + prf_hz / 2) % prf_hz - prf_hz / 2) / gate_hz
        in_range = np.abs(bins - mover.range_bin) / (GATE_BINS + mover.smear_bins / 2)
        cost[:, column] = np.where(
            np.maximum(in_range, in_doppler) <= 1, in_range**2 + in_doppler**2, outside
        )
    rows, columns = linear_sum_assignment(cost)
    row_of = {
        int(column): int(row)
        for row, column in zip(rows, columns, strict=True)
        if cost[row, column] < outside
    }
    whole = [column for column, mover in enumerate(truth) if mover.presence == 1]
    used = set(row_of.values())
    return Matching(
        pairs=tuple((detections[row_of[column]], truth[column]) for column in whole if column in row_of),
        missed=tuple(truth[column] for column in whole if column not in row_of),
        false_alarms=tuple(detection for row, detection in enumerate(detections) if row not in used),
    )
