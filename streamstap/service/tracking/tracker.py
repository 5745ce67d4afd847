"""The ready-made tracker: Stone Soup's extended Kalman filter and global nearest neighbour.

What is ours is the radar's part: settling ambiguities, and telling a miss from a place not searched.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from streamstap.io.wire.tracks import Track, TrackScan
from streamstap.model.arrays import FloatArray
from streamstap.model.reports import Report
from streamstap.service.tracking.axes import Navigator, View
from streamstap.service.tracking.first_states import GATE, SETTLE_HITS, first_states
from streamstap.service.tracking.stonesoup_model import measurement, timestamp

EXTENT_BINS = 0.25  # a vehicle is not a point, and its peak wanders
CONFIRM_HITS = 3
TENTATIVE_MISSES = 2
COAST_S, COAST_MISSES = 1.5, 3  # a track ends after both, counted only where the radar looked
BLIND_S = 10.0  # or after this long with no detection, whatever the reason
UNKNOWN_PLATFORM_MPS = 150.0
MAX_DETECTIONS = MAX_TRACKS = 200


@dataclass(eq=False)
class _Mover:
    """One state and no history. Until it is confirmed, it has a state for each Doppler wrap that fits."""

    states: list[tuple[float, Any]]  # the sum of squared distances, and the state; best first
    detected_ns: int
    id: int | None = None
    hits: int = 1
    misses: int = 0
    missed_s: float = 0.0
    alias_votes: int = 1
    height_m: float | None = None  # of the terrain at its last detection


class _RangeGated(DistanceHypothesiser):  # type: ignore[misc]
    """Pass over the detections that range alone puts outside the gate, which is nearly all of them."""

    def hypothesise(self, track: Any, detections: Any, timestamp: datetime, **kwargs: Any) -> Any:
        near = []
        if detections:
            values, jacobian = detections[0].measurement_model.view.observe(_vector(track))
            range_m, variance = float(values[0]), float(jacobian[0] @ np.asarray(track.covar) @ jacobian[0])
            for each in detections:
                model = each.measurement_model
                if abs(model.seen.range_m - range_m) < GATE * math.sqrt(variance + model.noise_covar.item(0)):
                    near.append(each)
        return super().hypothesise(track, near, timestamp, **kwargs)


def _vector(state: Any) -> FloatArray:
    return np.asarray(state.state_vector, float)[:, 0]


def _bare(state: Any) -> Any:
    """Copy a state without its links to all the states before it."""
    return GaussianState(state.state_vector, state.covar, state.timestamp)


class Tracker:
    """The tracks of one stream. ``acceleration_mps2`` is the rms change of a mover's velocity in a second.

    ``late`` counts reports out of order, and ``unused`` the detections over a bound or with absurd values.
    """

    def __init__(self, acceleration_mps2: float = 1.0, ids: Iterator[int] | None = None) -> None:
        self.late = self.unused = 0
        self._acceleration_mps2, self._ids = acceleration_mps2, ids or itertools.count(1)
        self._navigator = Navigator()
        self._movers: list[_Mover] = []
        self._predictor, self._noise = None, math.nan
        self._updater = ExtendedKalmanUpdater(force_symmetric_covariance=True)

    def step(self, report: Report) -> TrackScan | None:
        """Return the confirmed tracks after a report, or None if the report is late."""
        if self._navigator.is_late(report):
            self.late += 1
            return None
        epoch, view, now = self._navigator.epoch, self._navigator.view(report), timestamp(report.time_ns)
        blind_ns = max(BLIND_S, COAST_MISSES * _duration_s(report) * (report.status != "skipped")) * 1e9
        self._movers = [
            mover
            for mover in self._movers
            if epoch == self._navigator.epoch and report.time_ns - mover.detected_ns <= blind_ns
        ]
        predictor = self._predictor_for(report, view)
        for mover in self._movers:
            mover.states = [(cost, _bare(predictor.predict(state, now))) for cost, state in mover.states]

        sound = [each for each in report.detections if _sound(each)]
        strongest = sorted(sound, key=lambda each: -each.snr_db)[:MAX_DETECTIONS]
        self.unused += len(report.detections) - len(strongest)
        free = [measurement(each, report, view, EXTENT_BINS) for each in strongest]
        associator = GNNWith2DAssignment(_RangeGated(predictor, self._updater, Mahalanobis(), GATE))
        # Confirmed tracks choose first, or a newcomer's wide gate would steal their detections.
        for movers in [[m for m in self._movers if (m.id is None) == new] for new in (False, True)]:
            states = [state for mover in movers for _, state in mover.states]
            chosen = associator.associate(states, free, now) if free else {}
            for mover in movers:
                if hits := [chosen[state] for _, state in mover.states if chosen.get(state)]:
                    best = min(hits, key=lambda hypothesis: hypothesis.distance)
                    free.remove(best.measurement)
                    self._hit(mover, best, report)
                elif _searched(report, view, mover.states[0][1]):
                    mover.misses, mover.missed_s = mover.misses + 1, mover.missed_s + _duration_s(report)
        self._movers = [mover for mover in self._movers if not _lost(mover)]
        for each in free:
            if len(self._movers) >= MAX_TRACKS:
                self.unused += 1
            elif states := first_states(each):
                self._movers.append(_Mover(states, report.time_ns))

        latitude, longitude = view.plane.origin_deg if view.plane else (None, None)
        return TrackScan(
            stream=report.stream,
            run=report.run,
            time_ns=report.time_ns,
            status=report.status,
            axes=view.axes,
            origin_latitude_deg=latitude,
            origin_longitude_deg=longitude,
            tracks=tuple(_track(mover.id, mover, view) for mover in self._movers if mover.id is not None),
        )

    def _predictor_for(self, report: Report, view: View) -> Any:
        noise = self._acceleration_mps2**2
        if view.axes == "range":  # the platform's passing bends the range by v² / R
            unknown = report.radar.platform_speed_mps is None and report.platform is None
            speed_mps = UNKNOWN_PLATFORM_MPS if unknown else view.speed_mps
            noise += (speed_mps**2 / max(_range_start_m(report), 1000.0)) ** 2
        if noise != self._noise:
            motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(noise)] * 2)
            self._predictor, self._noise = KalmanPredictor(motion), noise
        return self._predictor

    def _hit(self, mover: _Mover, best: Any, report: Report) -> None:
        seen, model, updated = best.measurement, best.measurement.measurement_model, []
        for cost, state in mover.states:
            hypothesis = best
            if len(mover.states) > 1:
                hypothesis = SingleHypothesis(state, seen, self._updater.predict_measurement(state, model))
            distance = best.distance
            if hypothesis is not best:
                distance = Mahalanobis()(hypothesis.measurement_prediction, seen)
            if distance <= GATE:
                updated.append((cost + distance**2, _bare(self._updater.update(hypothesis))))
        mover.states = sorted(updated, key=lambda pair: pair[0]) or mover.states
        mover.hits, mover.misses, mover.missed_s, mover.detected_ns = mover.hits + 1, 0, 0.0, report.time_ns
        mover.height_m = model.seen.height_m if model.seen.height_m is not None else mover.height_m
        if model.ndim_meas == 3 and model.alias_sine > 0:
            # The model accepts any alias of the azimuth, so a track that began on a wrong one is outvoted.
            sine = model.view.observe(_vector(mover.states[0][1]))[0][2]
            agrees = abs(sine - math.sin(model.seen.azimuth_rad)) < model.alias_sine / 2
            mover.alias_votes = min(mover.alias_votes + (1 if agrees else -1), 4 * SETTLE_HITS)
            if mover.alias_votes < 0 and (states := first_states(seen)):
                rate_mps = model.view.observe(_vector(mover.states[0][1]))[0][1]
                nearest = min(states, key=lambda s: abs(model.view.observe(_vector(s[1]))[0][1] - rate_mps))
                mover.states, mover.alias_votes = [nearest], 1
        if mover.id is None and mover.hits >= (CONFIRM_HITS if len(mover.states) == 1 else SETTLE_HITS):
            mover.id, mover.states = next(self._ids), mover.states[:1]


def _sound(seen: Any) -> bool:
    """Say whether a detection's values could come from a radar. Others would overflow the filter."""
    values: tuple[Any, ...] = (seen.range_m, seen.doppler_hz, seen.range_std_m, seen.velocity_ambiguity_mps)
    values += (seen.radial_velocity_mps, seen.height_m, seen.range_extent_m, seen.doppler_extent_hz)
    angles = (seen.azimuth_rad, seen.azimuth_std_rad)
    return all(abs(value or 0) < 1e11 for value in values) and all(abs(a or 0) < math.pi / 2 for a in angles)


def _duration_s(report: Report) -> float:
    return report.pulses / report.radar.prf_hz


def _range_start_m(report: Report) -> float:
    return report.radar.range_start_m + (report.reference.range_m if report.reference else 0.0)


def _searched(report: Report, view: View, state: Any) -> bool:
    if report.status != "partial":  # a track that has left the swath is missed too
        return report.status == "ok"
    range_bin = (view.observe(_vector(state))[0][0] - _range_start_m(report)) / report.radar.range_spacing_m
    return any(first <= range_bin + 0.5 < stop for first, stop in report.searched_bins)


def _lost(mover: _Mover) -> bool:
    if mover.id is None:
        return mover.misses >= TENTATIVE_MISSES
    return mover.misses >= COAST_MISSES and mover.missed_s >= COAST_S


def _track(number: int, mover: _Mover, view: View) -> Track:
    state = mover.states[0][1]
    height_m = view.ground_height_m if mover.height_m is None else mover.height_m
    vector = view.raised(_vector(state), height_m)
    x_m, vx_mps, y_m, vy_mps = vector.tolist()
    place = view.plane.geodetic(vector, height_m) if view.plane else (None,) * 4
    first = 2 if view.axes == "range" else 0
    return Track(
        id=number,
        latitude_deg=place[0],
        longitude_deg=place[1],
        east_mps=place[2],
        north_mps=place[3],
        x_m=None if first else x_m,
        y_m=y_m,
        vx_mps=None if first else vx_mps,
        vy_mps=vy_mps,
        covariance=tuple(map(tuple, np.asarray(state.covar)[first:, first:].tolist())),
        detected_ns=mover.detected_ns,
    )
