"""The paper's three results for ρ = SINR / SINR_max, against the exact SINR of trained filters."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from streamstap.evaluation.reproduce import grounds
from streamstap.evaluation.reproduce.interface import Claim, Curve, Options, Outcome
from streamstap.evaluation.reproduce.intervals import exact, mean_of
from streamstap.evaluation.reproduce.panels import draw_panels
from streamstap.evaluation.reproduce.sweeps import TRAINING_BINS, Readings, Table, curves_of, sweep
from streamstap.evaluation.reproduce.trained import LR_STAP, temporal_stage, train
from streamstap.model.arrays import ComplexArray, FloatArray

LOW_RANK, SPATIAL, TEMPORAL = "1 − ρ, LR-STAP", "1 − ρ, spatial stage", "1 − ρ, temporal stage"
_TARGETS = 32
_FIRST, _SECOND = grounds.SPATIAL_BASIS[:, 0], grounds.SPATIAL_BASIS[:, 1]
# The temporal stage's fixed h̃ is A's first eigenvector, turned by these angles towards its second.
_TURNS_RAD = (0.0, 0.3)


def _kappa(turn: float) -> float:
    along, across = math.cos(turn) ** 2, math.sin(turn) ** 2
    return (across + grounds.MISMATCH * along) / (along + grounds.MISMATCH * across)


def _label(turn: float) -> str:
    return f"κ = {_kappa(turn):.2g}"


# For each curve, the paper's formula and its n (1 − ρ).
_THEORY = {
    (LOW_RANK, LR_STAP): ("r / n", float(grounds.TEMPORAL_RANK)),
    (SPATIAL, "spatial"): ("1 / n", 1.0),
    **{
        (TEMPORAL, _label(turn)): (f"κ r_b / n, {_label(turn)}", _kappa(turn) * grounds.TEMPORAL_RANK)
        for turn in _TURNS_RAD
    },
}


def run(options: Options) -> Outcome:
    sizes = (50, 100, 250) if options.quick else (30, 50, 100, 200, 500)
    tables = sweep(options, 5 if options.quick else 20, partial(_trial, sizes))
    curves = curves_of(tables, sizes) + [
        Curve(case, f"theory: {formula}", TRAINING_BINS, sizes, quantity, [exact(scale / n) for n in sizes])
        for case in tables
        for (quantity, _), (formula, scale) in _THEORY.items()
    ]
    claims = [claim for case, table in tables.items() for claim in _claims(case, table, sizes)]

    def draw(figure: Figure) -> None:
        for axes in draw_panels(figure, curves, 3, log_x=True):
            axes.set_yscale("log")
            axes.set_xticks(sizes, [str(size) for size in sizes])
            axes.set_xticks([], minor=True)

    return Outcome("SINR loss against theory (simulated)", curves, claims, draw)


def loss(weights: ComplexArray, targets: ComplexArray, ground: grounds.Ground, mismatch: float) -> FloatArray:
    """Return 1 − ρ for (target, channel, row) weights, under the true covariance A ⊗ B + I.

    Each target has unit norm and is at right angles to the clutter, so SINR_max is 1.
    """
    weights = weights.astype(complex)
    pairs = np.abs(grounds.SPATIAL_BASIS[:, :2].conj().T @ weights @ ground.basis.conj()) ** 2
    interference = pairs @ ground.values @ np.array([1, mismatch]) + (np.abs(weights) ** 2).sum(axis=(1, 2))
    return np.asarray(1 - np.abs((weights.conj() * targets).sum(axis=(1, 2))) ** 2 / interference)


def _trial(sizes: Sequence[int], random: np.random.Generator, ground: grounds.Ground) -> Readings:
    ideal, mismatched = (grounds.snapshots(random, ground, sizes[-1], it) for it in (0, grounds.MISMATCH))
    outside = grounds.noise(random, _TARGETS, 1, grounds.PULSES)
    outside -= outside @ ground.basis.conj() @ ground.basis.T
    outside /= np.linalg.norm(outside, axis=2, keepdims=True)
    # Outside B's subspace the spatial stage has nothing to lose, so it gets the harder targets inside.
    inside = grounds.tones(grounds.dopplers(random, ground, _TARGETS, in_band=True))[:, None]
    for size in sizes:
        trained = train(ideal[:size], (LR_STAP, "spatial"))
        for quantity, method, temporal in ((LOW_RANK, LR_STAP, outside), (SPATIAL, "spatial", inside)):
            targets = _SECOND[:, None] * temporal
            yield quantity, method, loss(trained[method](targets), targets, ground, 0).mean()
        for turn in _TURNS_RAD:
            null = math.cos(turn) * _FIRST + math.sin(turn) * _SECOND
            passed = (math.cos(turn) * _SECOND - math.sin(turn) * _FIRST)[:, None]
            weights = passed * temporal_stage((null.conj() @ mismatched[:size])[:, None])(outside)
            yield TEMPORAL, _label(turn), loss(weights, passed * outside, ground, grounds.MISMATCH).mean()


def _claims(case: str, table: Table, sizes: Sequence[int]) -> list[Claim]:
    claims = []
    for (quantity, method), (formula, scale) in _THEORY.items():
        ratios = [mean_of(at) for at in (table[quantity, method] * sizes / scale).T]
        evidence = (
            f"loss over theory is {ratios[0]:.2f} at n = {sizes[0]}, {ratios[-1]:.2f} at n = {sizes[-1]}"
        )
        if quantity == SPATIAL:
            statement = f"The spatial stage loses at most {formula}, at every n"
            holds = all(ratio.high <= 1 for ratio in ratios)
        else:
            subject = "LR-STAP" if quantity == LOW_RANK else "The temporal stage"
            statement = f"{subject} loses {formula}, to within 25% at the largest n"
            holds = ratios[-1].low >= 0.75 and ratios[-1].high <= 1.25
        claims.append(Claim(f"{statement} [{case}]", holds, evidence))
    return claims
