"""A Stone Soup initiator for our detections."""

from datetime import datetime
from typing import Any, NamedTuple

from stonesoup.base import Property
from stonesoup.initiator import Initiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianStateUpdate
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from streamstap.service.tracking.first_states import SETTLE_HITS, SPEED_STD_MPS
from streamstap.service.tracking.kalman import GATE

MAX_WAITING, MAX_MISSES = 200, 2


class _Waiting(NamedTuple):
    """A mover whose Doppler wrap is not settled."""

    states: list[tuple[float, Any]]  # a cost and a state for each wrap that fits, best first
    hits: int = 1
    misses: int = 0


class TrackInitiator(Initiator):  # type: ignore[misc]
    """Start tracks, with the state (x, vx, y, vy), from the detections of a ``DetectionReader``.

    A detection whose velocity is sure starts one at once. Any other waits until later ones show, by their
    range rate, which Doppler wrap it has. ``unused`` counts those that could not be placed, or found no room
    to wait.
    """

    speed_std_mps: float = Property(
        default=SPEED_STD_MPS, doc="The deviation of a speed that is not measured"
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.unused, self._waiting = 0, list[_Waiting]()
        self._predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(1.0)] * 2))
        self._updater = ExtendedKalmanUpdater(force_symmetric_covariance=True)

    def initiate(self, detections: Any, timestamp: datetime, **_: Any) -> set[Any]:
        before = [
            it for it in self._waiting if it.states[0][1].timestamp < timestamp and it.misses < MAX_MISSES
        ]
        self._waiting, tracks = [], set()
        for seen in sorted(detections, key=lambda each: -each.measurement_model.seen.snr_db):
            mover = _Waiting(seen.measurement_model.first_states(seen.timestamp, self.speed_std_mps))
            candidates = [] if len(mover.states) == 1 else before  # one state needs no settling
            fits = [(states, at) for at, it in enumerate(candidates) if (states := self._updated(it, seen))]
            if fits:
                states, at = min(fits, key=lambda fit: fit[0][0][0])
                mover = _Waiting(states, before.pop(at).hits + 1)
            if len(mover.states) == 1 or mover.hits >= SETTLE_HITS:
                state, hypothesis = mover.states[0][1], SingleHypothesis(None, seen)
                first = GaussianStateUpdate(
                    state.state_vector, state.covar, hypothesis, timestamp=seen.timestamp
                )
                tracks.add(Track([first]))
            elif mover.states and len(self._waiting) + len(before) < MAX_WAITING:
                self._waiting.append(mover)
            else:
                self.unused += 1
        self._waiting += [it._replace(misses=it.misses + 1) for it in before]
        return tracks

    def _updated(self, mover: _Waiting, seen: Any) -> list[tuple[float, Any]]:
        """Return those of a mover's states that a detection fits, updated with it."""
        model, states = seen.measurement_model, []
        first = mover.states[0][1]
        elapsed_s = (seen.timestamp - first.timestamp).total_seconds()
        values = model.view.observe(first.state_vector.ravel().astype(float))[0]
        if abs(values[0] - model.seen.range_m) > 30 + (abs(values[1]) + 100) * elapsed_s:
            return []
        for cost, state in mover.states:
            prediction = self._predictor.predict(state, seen.timestamp)
            expected = self._updater.predict_measurement(prediction, model)
            if (distance := Mahalanobis()(expected, seen)) <= GATE:
                updated = self._updater.update(SingleHypothesis(prediction, seen, expected))
                states.append(
                    (cost + distance**2, GaussianState(updated.state_vector, updated.covar, seen.timestamp))
                )
        return sorted(states, key=lambda pair: pair[0])
