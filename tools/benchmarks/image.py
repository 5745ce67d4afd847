"""Backprojection against plain NumPy, on one thread: Gotcha's car park, 70 m at 0.25 m."""

import os
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamstap.evaluation.image_scenes import joined_history, plain_backprojection, sharpness
from streamstap.evaluation.measured import GOTCHA_FILES
from streamstap.imaging.backprojection import Backprojector
from streamstap.imaging.grid import make_grid
from streamstap.io.files.gotcha_sar import FRAME, PhaseHistory

from .rows import Options, Row, WrongResult

_PULSES, _FREQUENCIES = 469, 424


def _history() -> tuple[str, PhaseHistory]:
    """Without the measured files, noise on a like track takes as long."""
    folder = Path(os.environ.get("STREAMSTAP_TEST_DATA") or Path(__file__).parents[3] / "shared" / "data")
    if all((folder / name).is_file() for name in GOTCHA_FILES):
        return "measured", joined_history([folder / name for name in GOTCHA_FILES])
    angles = np.radians(np.linspace(0, 4, _PULSES))
    antennas_m = 7100 * np.stack([np.cos(angles), np.sin(angles), np.ones(_PULSES)], axis=1)
    spectra = np.random.default_rng(0).standard_normal((_PULSES, _FREQUENCIES, 2)) @ [1, 1j]
    frequencies_hz, ranges_m = np.linspace(9.288e9, 9.91e9, _FREQUENCIES), np.linalg.norm(antennas_m, axis=1)
    return "simulated", PhaseHistory(spectra.astype(np.complex64), frequencies_hz, antennas_m, ranges_m)


def image_rows(options: Options) -> Iterator[Row]:
    """Both sides start from the phase history, and so include range compression and upsampling."""
    (ground, history), grid = _history(), make_grid(FRAME, 10.0 if options.smoke else 70.0, 0.25)

    def ours(threads: int = 1) -> np.ndarray:
        image = Backprojector(grid, 1, threads)
        image.add(history.profiles("none"))
        return image.amplitudes()

    sides = {
        "ours": ours,
        "two_threads": lambda: ours(2),
        "numpy": lambda: plain_backprojection(history, grid.axis_m),
    }
    images, seconds = {"ours": ours()}, {name: [] for name in sides}
    for _ in range(1 if options.smoke else 7):
        for name, form in sides.items():
            started_s = time.perf_counter()
            images[name] = form()
            seconds[name].append(time.perf_counter() - started_s)
    difference = float(np.linalg.norm(images["ours"] - images["numpy"]) / np.linalg.norm(images["numpy"]))
    if difference > 0.1:
        raise WrongResult(f"the images differ by {difference:.0%}")
    medians = {f"{name}_s": statistics.median(each) for name, each in seconds.items()}
    yield Row(
        work=f"Backprojection of {ground} ground",
        value=medians["numpy_s"] / medians["ours_s"],
        unit="x NumPy",
        bound=">=",
        target=20,
        details=medians
        | {
            "ns_per_pixel_and_pulse": 1e9 * medians["ours_s"] / (images["ours"].size * len(history.spectra)),
            "rms_difference": difference,
            "sharpness_ratio": sharpness(images["ours"]) / sharpness(images["numpy"]),
        },
    )
