"""The paper's output RMSE and contrast, on one CPI's range-Doppler map. images.py forms its SAR images."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from streamstap.evaluation.reproduce import grounds
from streamstap.evaluation.reproduce.interface import Claim, Curve, Options, Outcome
from streamstap.evaluation.reproduce.panels import draw_panels
from streamstap.evaluation.reproduce.sweeps import Readings, Table, curves_of, leads_at_every_size, sweep
from streamstap.evaluation.reproduce.trained import LR_STAP, LR_STAP_40, image, train
from streamstap.model.arrays import ComplexArray, IntArray

RMSE, CONTRAST = "RMSE against full training, dB over noise", "target over background, dB"
_METHODS = ("kron", "spatial", "whiten", LR_STAP, LR_STAP_40)
_BINS, _MOVERS, _MOVER_DB = 256, 8, 35.0


class _Scene(NamedTuple):
    snapshots: ComplexArray
    bins: IntArray  # the movers'
    rows: IntArray

    @property
    def training(self) -> ComplexArray:
        return np.delete(self.snapshots, self.bins, axis=0)


def run(options: Options) -> Outcome:
    sizes = (1, 10, 30, 100) if options.quick else (1, 2, 5, 10, 20, 30, 50, 100)
    tables = sweep(options, 4 if options.quick else 16, partial(_trial, sizes))
    curves = curves_of(tables, sizes)
    claims = [claim for case, table in tables.items() for claim in _claims(case, table, sizes)]

    return Outcome("Enhancement of simulated movers", curves, claims, lambda it: _draw(it, curves))


def _scene(random: np.random.Generator, ground: grounds.Ground) -> _Scene:
    if ground.echo is None:
        clutter = grounds.clutter(random, ground, _BINS, grounds.MISMATCH)
    else:
        # The echo itself, at its full rank. A later CPI stands in for what the second eigenvalue carries.
        first = max(ground.echo.shape[1] - _BINS, 0) // 2
        echo = ground.echo[:, first : first + _BINS].T
        looks = grounds.to_doppler(np.stack([echo[:, : grounds.PULSES], echo[:, -grounds.PULSES :]], axis=1))
        looks *= math.sqrt(ground.values.sum() / image(looks[:, :1]).sum(axis=1).mean())
        clutter = (grounds.SPATIAL_BASIS[:, :2] * np.sqrt([1, grounds.MISMATCH])) @ looks
    snapshots = clutter + grounds.noise(random, *clutter.shape)
    bins, rows = (
        random.choice(len(clutter), _MOVERS, replace=False),
        grounds.dopplers(random, ground, _MOVERS),
    )
    snapshots[bins] += grounds.movers(random, rows, _MOVER_DB)
    return _Scene(snapshots, bins, np.rint(rows).astype(int) % grounds.PULSES)


def _trial(sizes: Sequence[int], random: np.random.Generator, ground: grounds.Ground) -> Readings:
    scene = _scene(random, ground)
    training = random.permutation(scene.training)
    best = {method: image(apply(scene.snapshots)) for method, apply in train(training, _METHODS).items()}
    for size in sizes:
        powers = {
            name: image(apply(scene.snapshots)) for name, apply in train(training[:size], _METHODS).items()
        }
        for method, power in powers.items():
            yield RMSE, method, 10 * np.log10(np.mean((np.sqrt(power) - np.sqrt(best[method])) ** 2))
        for method, power in (powers | {"unfiltered": image(scene.snapshots)}).items():
            background = np.delete(power, scene.bins, axis=0).mean()
            yield CONTRAST, method, 10 * np.log10(power[scene.bins, scene.rows].mean() / background)


def _claims(case: str, table: Table, sizes: Sequence[int]) -> list[Claim]:
    claims = []
    for quantity, sign, what in ((RMSE, -1, "a lower output RMSE"), (CONTRAST, 1, "more contrast")):
        for method in ("kron", "spatial"):
            rival = np.maximum(*(sign * table[quantity, name] for name in (LR_STAP, LR_STAP_40)))
            statement = f"{method} has {what} than LR-STAP of rank 25 or 40, at every n [{case}]"
            claims.append(leads_at_every_size(statement, sign * table[quantity, method] - rival, sizes))
    return claims


def _draw(figure: Figure, curves: Sequence[Curve]) -> None:
    draw_panels(figure, curves, 2, log_x=True)
