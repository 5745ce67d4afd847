"""Multipass STAP against plain incoherent change detection, on simulated repeat passes."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from msgspec import structs

from streamstap.evaluation.reproduce.interface import Claim, Curve, Estimate, Options, Outcome
from streamstap.evaluation.reproduce.intervals import mean_of, share_of
from streamstap.evaluation.simulator import Mover, Scene, Simulator
from streamstap.evaluation.simulator.randomness import complex_normal
from streamstap.evaluation.simulator.receivers import channel_errors
from streamstap.evaluation.simulator.truth import TrueMover
from streamstap.model.config import Config
from streamstap.model.pulses import PulseBlock
from streamstap.pipeline.multipass.change_detection import find_peaks
from streamstap.pipeline.multipass.comparison import Comparison
from streamstap.pipeline.multipass.pairing import paired_cpis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PULSES, COHERENCE = 128, 0.9
SCENE = Scene(range_bins=128, movers=0, cpi_pulses=PULSES)
# Of one sample, before the beam. Movers and the parked object are alike, so brightness tells nothing.
POWERS_DB = (10.0, 15.0, 20.0, 25.0)
STAP, INCOHERENT = "multipass STAP", "incoherent change detection"
FOUND, CONFUSED = "parked objects reported as a change", "movers reported as a change"
MOVERS, STRAY = "movers reported as movers, in their own pass", "reports of nothing, in a CPI"
_MOVERS_A_PASS, _GATE_CELLS = 2, 2.0

Scores = dict[tuple[str, str], list[float]]


def repeat_passes(
    scene: Scene, objects: Sequence[Sequence[Mover]], pulses: int, seed: int, coherence: float = COHERENCE
) -> list[tuple[PulseBlock, list[TrueMover]]]:
    """Return a pass for each list of objects, with their truth in its first CPI.

    Each pass has its own noise and channel errors, and ground of the given coherence with the pass before.
    """
    rng = np.random.default_rng(seed)
    clean = structs.replace(
        scene,
        noise=False,
        movers=0,
        gain_error_db=0,
        phase_error_rad=0,
        bin_phase_error_rad=0,
        phase_slope_rad=0,
    )
    passes, ground = [], None
    for scripted in objects:
        own = int(rng.integers(2**31))
        fresh = Simulator(structs.replace(clean, static_points=0), own).block(pulses).samples
        ground = fresh if ground is None else coherence * ground + math.sqrt(1 - coherence**2) * fresh
        points = Simulator(structs.replace(clean, clutter_db=None, scripted=tuple(scripted)), seed)
        block = points.block(pulses, last=True)
        errors = channel_errors(scene, own) * np.exp(2j * np.pi * rng.random())
        samples = (ground + block.samples) * errors + complex_normal(rng, ground.shape)
        passes.append((structs.replace(block, samples=samples), points.truth(0, scene.cpi_pulses)))
    return passes


def _objects(power_db: float, rng: np.random.Generator) -> tuple[list[list[Mover]], int]:
    """Return each pass's objects, and which pass has the parked one."""
    slots = iter(12 + 22 * rng.permutation(2 * _MOVERS_A_PASS + 1) + rng.uniform(0, 12))

    def place(speed_mps: float) -> Mover:
        return Mover(
            range_bin=float(next(slots)),
            radial_velocity_mps=speed_mps,
            azimuth_rad=SCENE.beam_sigma_rad * rng.uniform(-1, 1),
            power_db=power_db,
        )

    speeds = rng.uniform(*SCENE.mover_radial_mps, (2, _MOVERS_A_PASS)) * rng.choice(
        [-1, 1], (2, _MOVERS_A_PASS)
    )
    objects, holder = [[place(float(speed)) for speed in each] for each in speeds], int(rng.integers(2))
    objects[holder].append(place(0.0))
    return objects, holder


def measure(power_db: float, trials: int, seed: int, step: Callable[[], None] = lambda: None) -> Scores:
    """Return each (method, quantity)'s outcomes: one for each object or, for stray reports, each trial."""
    config, scores = Config.load(None, {"cpi.pulses": PULSES}), defaultdict(list)
    rng = np.random.default_rng([seed, round(power_db)])
    for _ in range(trials):
        objects, holder = _objects(power_db, rng)
        passes = repeat_passes(SCENE, objects, PULSES, int(rng.integers(2**31)))
        comparison = Comparison(config)
        report = comparison.compare(next(paired_cpis([[block] for block, _ in passes], config.cpi)))
        reports: dict[str, list[tuple[str, int, float, float]]] = {
            STAP: [
                (each.kind, each.pass_number, each.range_bin, each.doppler_hz / SCENE.prf_hz * PULSES)
                for each in report.findings
            ]
        }
        # The baseline gets the same aligned, beamformed and gain-calibrated images, and the same CFAR. A
        # difference of magnitudes is real, and so has half a complex mode.
        earlier, later = comparison.maps.ground[0], comparison.maps.later[0]
        change = np.sqrt(later) - np.sqrt(earlier)
        reports[INCOHERENT] = [
            ("arrived" if change[peak.row, peak.column] > 0 else "left", 2, peak.column, peak.row)
            for peak in find_peaks(change**2, earlier + later, 0.5, config, comparison.resolution)
        ]
        for method, found in reports.items():
            stray = set(found)
            for number, (_, truth) in enumerate(passes, 1):
                for true in truth:
                    near = [each for each in found if _is_near(true, *each[2:])]
                    stray -= set(near)
                    said = {each[:2] for each in near}
                    if abs(true.radial_velocity_mps) < 0.1:
                        scores[method, FOUND].append(float(("arrived" if holder else "left", 2) in said))
                    else:
                        scores[method, CONFUSED].append(float(any(kind != "mover" for kind, _ in said)))
                        scores[method, MOVERS].append(float(("mover", number) in said))
            scores[method, STRAY].append(float(len(stray)))
        step()
    return dict(scores)


def _is_near(true: TrueMover, range_bin: float, row: float) -> bool:
    down = (row - true.doppler_hz / SCENE.prf_hz * PULSES + PULSES / 2) % PULSES - PULSES / 2
    return max(abs(down), abs(range_bin - true.range_bin)) <= _GATE_CELLS


def _estimate(quantity: str, outcomes: Sequence[float]) -> Estimate:
    return mean_of(outcomes) if quantity == STRAY else share_of(round(sum(outcomes)), len(outcomes))


def run(options: Options) -> Outcome:
    trials = 3 if options.quick else 25
    shares = iter(np.linspace(0, 1, trials * len(POWERS_DB) + 1)[1:])
    sweep = [
        measure(db, trials, options.seed, lambda: options.progress(float(next(shares)))) for db in POWERS_DB
    ]
    curves = [
        Curve(
            f"coherence {COHERENCE}",
            method,
            "power of one sample over noise (dB)",
            POWERS_DB,
            quantity,
            [_estimate(quantity, scores[method, quantity]) for scores in sweep],
        )
        for quantity in (FOUND, CONFUSED, MOVERS, STRAY)
        for method in (STAP, INCOHERENT)
    ]
    pooled = {key: _estimate(key[1], [x for scores in sweep for x in scores[key]]) for key in sweep[0]}

    def both(quantity: str) -> str:
        return f"{quantity}: {pooled[STAP, quantity]:.2f} against {pooled[INCOHERENT, quantity]:.2f}"

    claims = [
        Claim(
            "Multipass STAP takes fewer movers for changes than the incoherent method (intervals apart)",
            pooled[STAP, CONFUSED].high < pooled[INCOHERENT, CONFUSED].low,
            both(CONFUSED),
        ),
        Claim(
            "It finds at least as many parked objects, at the same detector.pfa",
            pooled[STAP, FOUND].value >= pooled[INCOHERENT, FOUND].value,
            f"{both(FOUND)}; {both(STRAY)}",
            "ours",
        ),
        Claim(
            "It reports at least 9 in 10 movers as movers, in their own pass",
            pooled[STAP, MOVERS].value >= 0.9,
            f"{pooled[STAP, MOVERS]:.2f}",
            "ours",
        ),
    ]

    def draw(figure: "Figure") -> None:
        from streamstap.evaluation.reproduce.panels import draw_panels

        draw_panels(figure, curves, 2)

    return Outcome("Movers and a parked object in two simulated passes", curves, claims, draw)
