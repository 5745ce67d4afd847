"""The paper's AUC when 5% of the training bins hold a mover."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from streamstap.evaluation.reproduce import auc, grounds
from streamstap.evaluation.reproduce.interface import Claim, Options, Outcome
from streamstap.evaluation.reproduce.intervals import mean_of
from streamstap.evaluation.reproduce.panels import draw_panels, share_legend
from streamstap.evaluation.reproduce.sweeps import Readings, Table, curves_of, sweep
from streamstap.evaluation.reproduce.trained import LR_STAP, LR_STAP_AUTO, train

CLEAN, FAINT, BRIGHT = (
    "AUC, clean training",
    "AUC, faint movers in training",
    "AUC, bright movers in training",
)
# The paper does not say how strong they are, so we try both ends: like the targets, and like the ground.
_MOVER_DB = {
    FAINT: auc.TARGET_DB,
    BRIGHT: grounds.CLUTTER_DB + 10 * float(np.log10(grounds.CHANNELS * grounds.PULSES)),
}
_EVERY = 20  # one bin in so many; every size is a multiple of it


def run(options: Options) -> Outcome:
    sizes = (20, 40, 100) if options.quick else (20, 40, 100, 200, 400)
    tables = sweep(options, 5 if options.quick else 14, partial(_trial, sizes))
    curves = curves_of(tables, sizes)
    at = sizes.index(auc.JUDGED_AT)
    claims = [claim for case, table in tables.items() for claim in _claims(case, table, at)]

    def draw(figure: Figure) -> None:
        for axes in draw_panels(figure, curves, 3, log_x=True):
            axes.set_ylim(0.4, 1.02)
            axes.set_xticks(sizes, [str(size) for size in sizes])
            axes.minorticks_off()
        share_legend(figure)

    return Outcome("Detection with movers in 5% of the training bins (simulated)", curves, claims, draw)


def _trial(sizes: Sequence[int], random: np.random.Generator, ground: grounds.Ground) -> Readings:
    trainings = {CLEAN: grounds.snapshots(random, ground, sizes[-1], grounds.MISMATCH)}
    movers = grounds.movers(random, grounds.dopplers(random, ground, sizes[-1] // _EVERY), 0)
    for quantity, snr_db in _MOVER_DB.items():
        trainings[quantity] = trainings[CLEAN].copy()
        trainings[quantity][::_EVERY] += movers * 10 ** (snr_db / 20)
    empty = grounds.snapshots(random, ground, auc.TEST_BINS, grounds.MISMATCH)
    test = auc.with_targets(random, ground)
    for quantity, training in trainings.items():
        for size in sizes:
            for method, apply in train(training[:size], auc.METHODS).items():
                yield quantity, method, auc.area_under_roc(auc.scores(apply, empty), auc.scores(apply, test))


def _claims(case: str, table: Table, at: int) -> list[Claim]:
    claims = []
    for quantity, strength in ((FAINT, "faint"), (BRIGHT, "bright")):
        lost = {name: mean_of((table[CLEAN, name] - table[quantity, name])[:, at]) for name in auc.METHODS}
        setting = f"to {strength} movers at n = {auc.JUDGED_AT} [{case}]"
        claims += [
            Claim(
                f"kron and spatial lose under 0.02 of AUC {setting}",
                max(lost["kron"].high, lost["spatial"].high) < 0.02,
                f"kron loses {lost['kron']:.3f}, and spatial {lost['spatial']:.3f}",
            ),
            Claim(
                f"LR-STAP loses over 0.02 of AUC {setting}",
                lost[LR_STAP].low > 0.02,
                f"it loses {lost[LR_STAP]:.3f} at rank 25, and {lost[LR_STAP_AUTO]:.3f} at automatic rank",
            ),
        ]
        claims += [
            Claim(
                f"{name} loses under 0.02 of AUC {setting}",
                lost[name].high < 0.02,
                f"it loses {lost[name]:.3f}",
                "ours",
            )
            for name in ("whiten",)
        ]
    return claims
