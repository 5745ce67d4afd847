"""The paper's area under the ROC curve against training size, when A has a second eigenvalue."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from streamstap.clutter.baselines.adaptive import LinearFilter
from streamstap.evaluation.reproduce import grounds
from streamstap.evaluation.reproduce.interface import Claim, Options, Outcome
from streamstap.evaluation.reproduce.intervals import mean_of
from streamstap.evaluation.reproduce.panels import draw_panels, share_legend
from streamstap.evaluation.reproduce.sweeps import (
    Readings,
    Table,
    curves_of,
    describe_size,
    first_size,
    sweep,
)
from streamstap.evaluation.reproduce.trained import KINDS, LR_STAP, LR_STAP_AUTO, image, train
from streamstap.model.arrays import ComplexArray, FloatArray

ANYWHERE, IN_BAND = "AUC, targets at any Doppler", "AUC, targets in the clutter band"
METHODS = (*KINDS, LR_STAP, LR_STAP_AUTO)
TARGET_DB = 20.0
TEST_BINS = 128
JUDGED_AT = 100  # training bins


def run(options: Options) -> Outcome:
    sizes = (1, 10, 30, 100, 200) if options.quick else (1, 2, 5, 10, 20, 30, 50, 100, 200, 500)
    tables = sweep(options, 5 if options.quick else 16, partial(_trial, sizes))
    curves = curves_of(tables, sizes)
    claims = [claim for case, table in tables.items() for claim in _claims(case, table, sizes)]

    def draw(figure: Figure) -> None:
        for axes in draw_panels(figure, curves, 2, log_x=True):
            axes.set_ylim(0.4, 1.02)
        share_legend(figure)

    return Outcome("Detection with spatial eigenvalues 1 and 1/900 (simulated)", curves, claims, draw)


def area_under_roc(absent: FloatArray, present: FloatArray) -> float:
    """Return the chance that a bin with a target outscores one without; a tie counts half."""
    return float(np.sign(present[:, None] - absent).mean() + 1) / 2


def scores(apply: LinearFilter, bins: ComplexArray) -> FloatArray:
    """Return each bin's largest response over all steering vectors."""
    return np.asarray(image(apply(bins)).max(axis=1))


def with_targets(random: np.random.Generator, ground: grounds.Ground, in_band: bool = False) -> ComplexArray:
    targets = grounds.movers(random, grounds.dopplers(random, ground, TEST_BINS, in_band), TARGET_DB)
    return targets + grounds.snapshots(random, ground, TEST_BINS, grounds.MISMATCH)


def _trial(sizes: Sequence[int], random: np.random.Generator, ground: grounds.Ground) -> Readings:
    training = grounds.snapshots(random, ground, sizes[-1], grounds.MISMATCH)
    empty = grounds.snapshots(random, ground, TEST_BINS, grounds.MISMATCH)
    tests = {ANYWHERE: with_targets(random, ground), IN_BAND: with_targets(random, ground, in_band=True)}
    for size in sizes:
        for method, apply in train(training[:size], METHODS).items():
            absent = scores(apply, empty)
            for quantity, test in tests.items():
                yield quantity, method, area_under_roc(absent, scores(apply, test))


def _claims(case: str, table: Table, sizes: Sequence[int]) -> list[Claim]:
    at = sizes.index(JUDGED_AT)

    def beats(quantity: str, method: str, rival: str, source: str) -> Claim:
        ours, theirs = table[quantity, method][:, at], table[quantity, rival][:, at]
        where = "in the clutter band" if quantity == IN_BAND else "at any Doppler"
        return Claim(
            f"At n = {JUDGED_AT}, {method} has a higher AUC than {rival}, for targets {where} [{case}]",
            mean_of(ours - theirs).low > 0,
            f"{mean_of(ours):.3f} against {mean_of(theirs):.3f}",
            source,
        )

    kron = table[ANYWHERE, "kron"].mean(axis=0)
    settled = first_size(sizes, list(kron >= kron[-1] - 0.02))
    best = max(METHODS, key=lambda method: table[ANYWHERE, method][:, -1].mean())
    return [
        beats(ANYWHERE, "kron", LR_STAP, "paper"),
        beats(ANYWHERE, "kron", "spatial", "paper"),
        Claim(
            f"kron converges quickly: within 0.02 of its last AUC by n = 50, twice the rank [{case}]",
            settled <= 50,
            f"it is so {describe_size(settled, sizes)}",
        ),
        Claim(
            f"kron converges to the optimum: no filter here ends more than 0.02 above it [{case}]",
            bool(table[ANYWHERE, best][:, -1].mean() <= kron[-1] + 0.02),
            f"at n = {sizes[-1]} it has {mean_of(table[ANYWHERE, 'kron'][:, -1]):.3f}; the best is {best},"
            f" with {mean_of(table[ANYWHERE, best][:, -1]):.3f}",
        ),
        beats(IN_BAND, "whiten", "kron", "ours"),
    ]
