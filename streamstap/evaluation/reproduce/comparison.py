"""Pd against SNR and against radial speed, for every method at one measured false-alarm rate."""

import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, get_args

import numpy as np
from threadpoolctl import threadpool_limits

from streamstap.evaluation.reproduce import comparison_detectors as detectors
from streamstap.evaluation.reproduce.comparison_scenes import Ground, Places
from streamstap.evaluation.reproduce.comparison_scores import Sweep, estimate
from streamstap.evaluation.reproduce.interface import Claim, Curve, Estimate, Options, Outcome
from streamstap.evaluation.reproduce.intervals import share_of
from streamstap.model.arrays import BoolArray, ComplexArray, FloatArray
from streamstap.model.config import BaselineKind, FilterConfig, FilterKind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT, BASELINES = FilterConfig().kind, get_args(BaselineKind)
KNOWN = {"known": False, "known_tapered": True}
METHODS = (*get_args(FilterKind), *BASELINES, *KNOWN)
FALSE_ALARM_RATE = 1e-4

SNRS_DB = np.array([-16.0, -14, -12, -10, -8, -6, -4, -2, 0, 3, 6, 10, 15, 20])
# How often each is dealt: most where the better methods reach Pd 0.5, and seldom so strong as to mask others.
_SNR_SHARES = (1, 2, 4, 4, 4, 3, 3, 2, 1, 1, 1, 1, 1, 1)
SPEEDS_MPS = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6])
# The speed sweep's SNR: a few decibels over what the better methods need at the scene's usual speeds.
_SPEED_SWEEP_DB = {"open": -6.0, "town": -2.0, "wind": 0.0}
_SNR, _SPEED, _BINS = "SNR of one sample (dB)", "radial speed (m/s)", "training bins"


class Plan(NamedTuple):
    scenes: tuple[str, ...]
    training_bins: tuple[int, ...]
    cpis: int
    snr_copies: int


_QUICK = Plan(("open",), (10,), 12, 3)
_FULL = Plan(tuple(_SPEED_SWEEP_DB), (1, 10, 100), 20, 5)


class Result(NamedTuple):
    """One method's figures in one scene, with one training size."""

    by_snr: list[Estimate]
    by_speed: list[Estimate]
    half_snrs_db: FloatArray  # the SNR for Pd 0.5, then its resamples
    rates: tuple[Estimate, Estimate]  # of false alarms: where calibrated, and on other ground


def run(options: Options) -> Outcome:
    plan = _QUICK if options.quick else _FULL
    results: dict[tuple[str, int, str], Result] = {}
    total = len(plan.scenes) * len(plan.training_bins) * len(METHODS)
    with threadpool_limits(1):
        for scene in plan.scenes:
            for bins, method, result in measure(scene, plan, options.seed):
                results[scene, bins, method] = result
                options.progress(len(results) / total)
    title = f"Detection on simulated scenes, at {FALSE_ALARM_RATE:g} measured false alarms a cell"
    curves = list(_curves(results, plan))
    return Outcome(title, curves, list(_claims(results, plan)), lambda figure: _draw(figure, curves))


def measure(scene: str, plan: Plan, seed: int) -> Iterator[tuple[int, str, Result]]:
    """Yield each training size and method with its result. All get the same ground, noise and movers."""
    ground, other = Ground(scene, 2 * seed, plan.cpis), Ground(scene, 2 * seed + 1, plan.cpis)
    rng, shape = np.random.default_rng(seed), (plan.snr_copies, *ground.slots)
    snr, speed = (
        Sweep(np.repeat(SNRS_DB, _SNR_SHARES), shape, rng),
        Sweep(SPEEDS_MPS, (1, *ground.slots), rng),
    )
    usual_mps = rng.uniform(*ground.scene.mover_radial_mps, shape)
    copies = [ground.inject(*each, rng) for each in zip(usual_mps, snr.values, strict=True)]
    copies.append(ground.inject(speed.values[0], np.full(ground.slots, _SPEED_SWEEP_DB[scene]), rng))

    def score(detect: Callable[[ComplexArray], Places], own: int, others: int) -> Result:
        hits: BoolArray = np.array([copy.hits(detect(copy.cube)) for copy in copies])
        rates = share_of(own, ground.cells), share_of(others, other.cells)
        return Result(snr.pd(hits[:-1]), speed.pd(hits[-1:]), snr.half_points(hits[:-1]), rates)

    for method, tapered in KNOWN.items():
        calibrated, others = detectors.calibrate_known(ground, other, tapered, FALSE_ALARM_RATE)
        result = score(*calibrated, others)
        yield from ((bins, method, result) for bins in plan.training_bins)
    for method in METHODS[: -len(KNOWN)]:
        for bins in plan.training_bins:
            if method != DEFAULT or bins == plan.training_bins[0]:  # the default always trains on every bin
                settings = detectors.method_settings(method, bins)
                detect, own = detectors.calibrate_processor(ground, settings, FALSE_ALARM_RATE)
                result = score(detect, own, detectors.alarms(detect(other.cube)))
            yield bins, method, result


def _curves(results: dict[tuple[str, int, str], Result], plan: Plan) -> Iterator[Curve]:
    for scene, method in itertools.product(plan.scenes, METHODS):
        sizes, row = plan.training_bins, [results[scene, bins, method] for bins in plan.training_bins]
        for bins, result in zip(sizes, row, strict=True):
            case = f"{scene}, training bins: {bins}"
            yield Curve(case, method, _SNR, SNRS_DB.tolist(), "Pd", result.by_snr)
            case += f", SNR {_SPEED_SWEEP_DB[scene]:g} dB"
            yield Curve(case, method, _SPEED, SPEEDS_MPS.tolist(), "Pd", result.by_speed)
        halves = [estimate(each.half_snrs_db) for each in row]
        yield Curve(scene, method, _BINS, sizes, "SNR for Pd 0.5 (dB)", halves)
        for at, where in enumerate(("where calibrated", "on other ground")):
            rates = [each.rates[at] for each in row]
            yield Curve(scene, method, _BINS, sizes, f"false alarms a cell, {where}", rates)


def _claims(results: dict[tuple[str, int, str], Result], plan: Plan) -> Iterator[Claim]:
    def excess_db(scene: str, bins: int, method: str) -> Estimate:
        """Return how much more SNR the default needs than a method, on the same movers."""
        ours, theirs = (results[scene, bins, each].half_snrs_db for each in (DEFAULT, method))
        with np.errstate(invalid="ignore"):  # neither may reach Pd 0.5
            return estimate(np.where(ours == theirs, 0.0, ours - theirs))

    for method, form in zip(KNOWN, ("untapered", "behind the same taper"), strict=True):
        gap = excess_db("open", plan.training_bins[0], method)
        yield Claim(
            f"On open ground the default reaches Pd 0.5 within 1 dB of the known-covariance filter, {form}",
            gap.value <= 1,
            f"{gap:+.2f} dB",
            "ours",
        )
    for scene in plan.scenes:
        rivals = {
            bins: {method: excess_db(scene, bins, method) for method in BASELINES}
            for bins in plan.training_bins
        }
        best = {bins: max(row.items(), key=lambda item: item[1].value) for bins, row in rivals.items()}
        yield Claim(
            f"In the {scene} scene no baseline reaches Pd 0.5 at a lower SNR than the default, with 95%"
            " confidence",
            not any(gap.low > 0 for row in rivals.values() for gap in row.values()),
            "the default needs "
            + "; ".join(f"{gap:+.2f} dB over {name} with {bins} bins" for bins, (name, gap) in best.items()),
            "ours",
        )


def _draw(figure: "Figure", curves: list[Curve]) -> None:
    """Draw a row for each scene and axis, and a column for each training size."""
    panels: dict[tuple[str, str], list[Curve]] = {}
    for curve in sorted((each for each in curves if each.y_name == "Pd"), key=lambda each: each.x_name):
        panels.setdefault((curve.x_name, curve.case), []).append(curve)
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure.set_size_inches(5 * columns, 3.2 * rows + 1)
    for place, ((x_name, case), members) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, place, title=case, xlabel=x_name, ylabel="Pd")
        axes.grid(alpha=0.3)
        for index, curve in enumerate(members):
            known, width = curve.method in KNOWN, 2.4 if curve.method == DEFAULT else 1.2
            colour = ("black", "grey")[KNOWN[curve.method]] if known else f"C{index}"
            style = ":" if known else "--" if curve.method in BASELINES else "-"
            value, low, high = zip(*((y.value, y.low, y.high) for y in curve.y), strict=True)
            axes.plot(curve.x, value, style, color=colour, lw=width, label=curve.method)
            axes.fill_between(curve.x, low, high, color=colour, alpha=0.08, lw=0)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
