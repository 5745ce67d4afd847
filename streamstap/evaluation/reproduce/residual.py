"""The paper's mean squared residual against training size."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from streamstap.evaluation.reproduce import grounds
from streamstap.evaluation.reproduce.interface import Claim, Options, Outcome
from streamstap.evaluation.reproduce.intervals import mean_of
from streamstap.evaluation.reproduce.panels import draw_panels
from streamstap.evaluation.reproduce.sweeps import (
    Readings,
    Table,
    curves_of,
    describe_size,
    first_size,
    sweep,
)
from streamstap.evaluation.reproduce.trained import LR_STAP, image, train

RESIDUAL, EXCESS = "mean squared residual, dB over input noise", "residual over its noise floor, dB"
_TEST_BINS = 128


def run(options: Options) -> Outcome:
    sizes = (1, 3, 10, 30, 100, 200) if options.quick else (1, 2, 5, 10, 20, 30, 50, 100, 200, 500)
    tables = sweep(options, 6 if options.quick else 20, partial(_trial, sizes))
    curves = curves_of(tables, sizes)
    claims = [claim for case, table in tables.items() for claim in _claims(case, table, sizes)]

    def draw(figure: Figure) -> None:
        for axes in draw_panels(figure, curves, 2, log_x=True)[1::2]:
            axes.set_ylim(-0.1, 2)

    return Outcome("Residual against training size (simulated)", curves, claims, draw)


def _trial(sizes: Sequence[int], random: np.random.Generator, ground: grounds.Ground) -> Readings:
    training = grounds.snapshots(random, ground, sizes[-1])
    noise = grounds.noise(random, _TEST_BINS, grounds.CHANNELS, grounds.PULSES)
    test = noise + grounds.clutter(random, ground, _TEST_BINS)
    for size in sizes:
        for method, apply in train(training[:size], ("kron", "spatial", LR_STAP)).items():
            left = image(apply(test)).mean()
            yield RESIDUAL, method, 10 * np.log10(left / grounds.CHANNELS)
            # A filter's floor is the noise that it lets through.
            yield EXCESS, method, 10 * np.log10(left / image(apply(noise)).mean())


def _claims(case: str, table: Table, sizes: Sequence[int]) -> list[Claim]:
    kron, spatial, low_rank = (mean_of(table[EXCESS, name][:, 0]) for name in ("kron", "spatial", LR_STAP))
    needed = first_size(sizes, list(table[EXCESS, LR_STAP].mean(axis=0) <= 1))
    return [
        Claim(
            f"Kron STAP is within 1 dB of its noise floor from one sample [{case}]",
            all(mean_of(at).high <= 1 for name in ("kron", "spatial") for at in table[EXCESS, name].T),
            f"at n = 1, kron is {kron:.2f} dB over it and spatial {spatial:.2f} dB",
        ),
        Claim(
            f"LR-STAP needs at least 25 samples to come as close [{case}]",
            needed >= 25,
            f"it is {low_rank:.1f} dB over at n = 1, and within 1 dB {describe_size(needed, sizes)}",
        ),
    ]
