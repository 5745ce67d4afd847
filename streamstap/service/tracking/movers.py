"""What a tracker keeps of each mover, and which detection each one takes."""

from dataclasses import dataclass, field

import numpy as np

from streamstap.model.arrays import FloatArray
from streamstap.model.reports import Report
from streamstap.service.tracking import kalman, objects
from streamstap.service.tracking.axes import View
from streamstap.service.tracking.first_states import State
from streamstap.service.tracking.measurements import Measurements

# At short range a coasting gate soon covers the scene. So after both of these a track is stale: it takes no
# single detection, and only a newly confirmed track carries it on.
STALE_MISSES, STALE_S = 3, 0.3
# There a Doppler wrap is ruled out only slowly. One that misses a detection falls so far behind the worst
# that
# fits, and is dropped so far behind the best.
_UNFIT_COST, _HOPELESS_COST = 8.0, 50.0
# The order in which states choose their detections.
_CONFIRMED, _MANOEUVRING, _TENTATIVE, _NEVER = range(4)


@dataclass(eq=False)
class Mover:
    """A state for each Doppler wrap that still fits, and no history."""

    states: list[State]  # best first
    detected_ns: int
    id: int | None = None
    hits: int = 1
    misses: int = 0
    missed_s: float = 0.0
    alias_votes: int = 1
    height_m: float | None = None  # of the terrain at its last detection
    twin_s: float = 0.0  # how long it has moved as one with an older track
    # The deviation of its last detection across the line of sight, as a step of the state.
    cross_error: FloatArray = field(default_factory=lambda: np.zeros(4))

    @property
    def stale(self) -> bool:
        return self.misses >= STALE_MISSES and self.missed_s >= STALE_S

    def add_cost(self, cost: float) -> None:
        self.states = [state._replace(cost=state.cost + cost) for state in self.states]


def stacked(states: list[State]) -> kalman.States:
    vectors, covariances = np.array([it.vector for it in states]), np.array([it.covariance for it in states])
    return kalman.States(vectors.reshape(-1, 4), covariances.reshape(-1, 4, 4))


def best_states(movers: list[Mover]) -> kalman.States:
    return stacked([mover.states[0] for mover in movers])


def associate(
    movers: list[Mover], states: kalman.States, seen: Measurements, view: View, report: Report
) -> dict[int, int]:
    """Update the movers, whose ``states`` are given in order, and return the detection that each took."""
    counts = [len(mover.states) for mover in movers]
    owners = np.repeat(np.arange(len(movers)), counts)
    places = np.array([place for count in counts for place in range(count)], int)  # among its mover's states
    # Confirmed tracks choose first, or a newcomer's wide gate would steal their detections.
    turns = np.array([_turn(mover, view) for mover in movers], int)[owners]
    if view.short_range:  # a track that finds nothing looks again, as if it had stopped or turned
        again = (turns == _CONFIRMED) & (places == 0)
        vectors, covariances = (np.concatenate([each, each[again]]) for each in states)
        covariances[len(again) :] += objects.MANOEUVRE
        states, turns = kalman.States(vectors, covariances), np.append(turns, turns[again] + _MANOEUVRING)
        owners, places = np.append(owners, owners[again]), np.append(places, places[again])
    pairs, chosen = kalman.gate(states, seen, view, report.radar), dict[int, int]()
    owners, places, turns = owners[pairs.states], places[pairs.states], turns[pairs.states]
    costs = pairs.distances**2
    if view.short_range:
        costs += pairs.log_volumes + 2 * objects.log_chance_density(report, view.axes != "range")
        # A confirmed track's other wraps follow its best one, and do not choose for it.
        choosing = (places == 0) | (turns == _TENTATIVE)
    else:
        choosing = np.ones(len(turns), bool)
    rows = np.column_stack([np.arange(len(turns)), owners, places, pairs.detections])
    for turn in np.unique(turns[turns < _NEVER]):
        free = (turns == turn) & ~np.isin(pairs.detections, [*chosen.values()]) & ~np.isin(owners, [*chosen])
        taken = kalman.assign(
            *(each[free & choosing] for each in (owners, pairs.detections, pairs.distances))
        )
        fits = {owner: dict[int, State]() for owner in taken}
        for pair, owner, place, index in rows[free].tolist():
            if taken.get(owner) == index:
                fits[owner][place] = State(float(costs[pair]), *(each[pair] for each in pairs.updated))
        for owner, updated in fits.items():
            movers[owner].states = _after_hit(movers[owner].states, updated, keep_unfit=view.short_range)
        chosen |= taken
    return chosen


def _turn(mover: Mover, view: View) -> int:
    if mover.id is None:
        return _TENTATIVE
    return _NEVER if view.short_range and mover.stale else _CONFIRMED


def _after_hit(before: list[State], fits: dict[int, State], *, keep_unfit: bool) -> list[State]:
    """Return a mover's states, best first. ``fits`` took the detection, each at its own cost."""
    states = [fit._replace(cost=before[place].cost + fit.cost) for place, fit in fits.items()]
    if keep_unfit:
        unfit = max(fit.cost for fit in fits.values()) + _UNFIT_COST
        states += [it._replace(cost=it.cost + unfit) for place, it in enumerate(before) if place not in fits]
        least = min(state.cost for state in states)
        states = [state for state in states if state.cost <= least + _HOPELESS_COST]
    return sorted(states, key=lambda state: state.cost)
