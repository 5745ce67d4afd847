"""One track for each object at short range, where an object's detections could feed several."""

from collections.abc import Iterator

import numpy as np

from streamstap.service.tracking import kalman, objects
from streamstap.service.tracking.movers import Mover, best_states

# A gate is a large part of the scene, and chance detections often fall in it. So a state is confirmed once it
# has won odds of e¹⁵ against chance, and of e⁵ against every other Doppler wrap or else so many detections.
CONFIRM_COST, SETTLE_COST, LEAST_HITS, MOST_HITS = -30.0, 10.0, 3, 16
MISS_COST = 4.0  # −2 ln of the chance of a miss
PART_COST = -15.0  # its cost is put back to this while it may be part of a tracked object
TWIN_S = 0.5  # of two tracks that move as one object for this long, the younger ends


def confirmed(movers: list[Mover], ids: Iterator[int]) -> list[Mover]:
    """Return the movers, with an id for each that has earned one. It may take over a stale track's."""
    kept = list(movers)
    for mover in filter(_has_odds, movers):
        fresh, stale = (
            [it for it in kept if it.id is not None and it.stale == kind] for kind in (False, True)
        )
        vector, covariance = (each[0] for each in _blurred([mover]))
        if objects.may_be_part(vector, covariance, *_blurred(fresh)).any():
            mover.add_cost(PART_COST - mover.states[0].cost)
        elif (at := objects.continued(vector, covariance, *best_states(stale))) is None:
            mover.id = next(ids)
        else:
            mover.id = stale[at].id
            kept.remove(stale[at])
    return kept


def without_twins(movers: list[Mover], scan_s: float) -> list[Mover]:
    tracked = sorted((it for it in movers if it.id is not None and not it.stale), key=lambda it: it.id or 0)
    vectors, covariances = _blurred(tracked)
    for at, mover in enumerate(tracked):
        twin = at and objects.moves_with(vectors[at], covariances[at], vectors[:at], covariances[:at]).any()
        mover.twin_s = max(mover.twin_s + (scan_s if twin else -scan_s), 0.0)
    return [mover for mover in movers if mover.twin_s <= TWIN_S]


def _has_odds(mover: Mover) -> bool:
    best, *others = (state.cost for state in mover.states)
    settled = not others or others[0] - best >= SETTLE_COST or mover.hits >= MOST_HITS
    return mover.id is None and mover.hits >= LEAST_HITS and best <= CONFIRM_COST and settled


def _blurred(movers: list[Mover]) -> kalman.States:
    """Return the best states, each with half the variance of a detection's azimuth added.

    Two tracks that share out one object's detections drift apart by that much, however long they are
    filtered.
    """
    vectors, covariances = best_states(movers)
    errors = np.array([mover.cross_error for mover in movers]).reshape(-1, 4)
    return kalman.States(vectors, covariances + errors[:, :, None] * errors[:, None] / 2)
