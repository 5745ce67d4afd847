"""The paper's convergence of LR-Kron's objective, and a warm start against a cold one."""

import numpy as np
from matplotlib.figure import Figure

from streamstap.evaluation.reproduce import grounds
from streamstap.evaluation.reproduce.interface import Claim, Options, Outcome
from streamstap.evaluation.reproduce.intervals import mean_of
from streamstap.evaluation.reproduce.panels import draw_panels
from streamstap.evaluation.reproduce.sweeps import Readings, Table, curves_of, sweep
from streamstap.kron.lrkron import lr_kron
from streamstap.model.arrays import FloatArray

GAP = "log₁₀ of (Fᵢ − F∞) / F∞"
_BINS, _NEW_BINS = 50, 10  # the warm start was fitted before the newest bins came
_SHOWN, _LIMIT = 5, 12
# F is a difference of two far larger numbers, so a smaller gap than this is rounding.
_ROUNDING = 1e-10
_NOISES = {"σ₀": 1, "10 σ₀": 10}


def run(options: Options) -> Outcome:
    tables = sweep(options, 4 if options.quick else 20, _trial)
    curves = curves_of(tables, range(_SHOWN + 1), "iteration")
    claims = [claim for case, table in tables.items() for claim in _claims(case, table)]

    def draw(figure: Figure) -> None:
        draw_panels(figure, curves, len(tables))

    return Outcome("Convergence of LR-Kron (simulated, n = 50)", curves, claims, draw)


def _trial(random: np.random.Generator, ground: grounds.Ground) -> Readings:
    clutter = grounds.clutter(random, ground, _BINS + _NEW_BINS)
    noise = grounds.noise(random, *clutter.shape)
    for name, deviation in _NOISES.items():
        data = clutter + deviation * noise
        starts = {"cold": None, "warm": lr_kron(data[:_BINS], temporal_rank=grounds.TEMPORAL_RANK)}
        limit = None
        for kind, start in starts.items():
            fit = lr_kron(
                data[_NEW_BINS:],
                temporal_rank=grounds.TEMPORAL_RANK,
                start=start,
                tolerance=0,
                max_iterations=_LIMIT,
            )
            history = np.sqrt(fit.objective_history)
            limit = limit or history[-1]  # the cold fit's, for both
            for iteration in range(_SHOWN + 1):
                gap = abs(history[min(iteration, len(history) - 1)] / limit - 1)
                yield GAP, f"{kind}, {name}", np.log10(max(gap, _ROUNDING))


def _claims(case: str, table: Table) -> list[Claim]:
    cold, warm = ({name: table[GAP, f"{kind}, {name}"] for name in _NOISES} for kind in ("cold", "warm"))

    def gaps(runs: dict[str, FloatArray], iteration: int) -> str:
        return ", ".join(f"{mean_of(logs[:, iteration]):.1f} at {name}" for name, logs in runs.items())

    noisy = cold["10 σ₀"]
    return [
        Claim(
            f"At both noises the gap never grows, and is under 1e-6 after one iteration [{case}]",
            all((np.diff(logs) <= 0).all() and logs[:, 1].max() < -6 for logs in cold.values()),
            f"log₁₀ of the gap starts at {gaps(cold, 0)}, and is then {gaps(cold, 1)}; -10 is rounding",
        ),
        Claim(
            f"The first iteration closes at least half of the gap, at 10 σ₀ [{case}]",
            mean_of(noisy[:, 0] - noisy[:, 1]).low > np.log10(2),
            f"it gains {mean_of(noisy[:, 0] - noisy[:, 1]):.2f} decades,"
            f" and the second {mean_of(noisy[:, 1] - noisy[:, 2]):.2f}",
        ),
        Claim(
            f"A warm start reaches the cold fit's objective, to 1e-6, in one iteration [{case}]",
            all(logs[:, 1:].max() < -6 for logs in warm.values()),
            f"log₁₀ of its gap starts at {gaps(warm, 0)}, and is then {gaps(warm, 1)}",
            "ours",
        ),
    ]
