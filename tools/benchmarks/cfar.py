"""Cell-averaging CFAR against nrl-tracker's ``cfar_2d``: one map, one range-only window, one thread each.

The outputs differ. Ours lists the peaks that pass; theirs holds a threshold for every cell, and its peaks are
picked afterwards, off the clock. Each is given the map in its own layout and precision, also off the clock.
"""

import time
from collections.abc import Iterator
from importlib.metadata import version
from statistics import median

import numba
import numpy as np
from scipy import ndimage

from streamstap._native import simd
from streamstap.detect.cfar import find_peaks, margin

from .rows import Options, Row, WrongResult
from .workload import SMOKE_BINS, USUAL_SHAPE


def cfar_rows(options: Options) -> Iterator[Row]:
    from pytcl.mathematical_functions.signal_processing.detection import cfar_2d  # slow to import

    detector, rng = options.config({}).detector, np.random.default_rng(0)
    guard, training = detector.guard_bins, detector.training_bins
    rows, bins = USUAL_SHAPE[0], SMOKE_BINS if options.smoke else USUAL_SHAPE[2]
    power, movers = rng.exponential(size=(rows, bins)).astype(np.float32), max(bins // 64, 16)
    # From 10 to 30 dB, so that some lie on either side of the threshold.
    power[rng.integers(rows, size=movers), rng.integers(bins, size=movers)] = np.logspace(1, 3, movers)
    cells, edge = 2 * training, margin(guard, training)
    factor = cells * (detector.pfa ** (-1 / cells) - 1)

    image, padded = power.astype(np.float64), simd.aligned_zeros(rows, bins + 2 * edge)
    padded[:, edge:-edge] = power
    tables = (
        np.full(cells + 1, factor),
        np.ones(cells + 1),
        np.zeros(rows),
        np.full(rows, np.inf),
        np.zeros(cells + 1, np.float32),
    )
    places, values = np.zeros((power.size, 2), np.int64), np.zeros((power.size, 3))
    ours_s, theirs_s, threads = [], [], numba.get_num_threads()
    numba.set_num_threads(1)
    for _ in range(1 + 5 * options.repeats):  # the first round compiles, and is left out
        started_s = time.perf_counter()
        count = find_peaks(padded, padded, edge, bins, guard, training, False, *tables, places, values)
        between_s = time.perf_counter()
        result = cfar_2d(image, (0, guard), (0, training), method="ca", alpha=factor)
        theirs_s.append(time.perf_counter() - between_s)
        ours_s.append(between_s - started_s)
    numba.set_num_threads(threads)

    peaks = image == ndimage.maximum_filter(image, 3, mode=("wrap", "constant"))
    theirs = set(map(tuple, np.argwhere(result.detections & peaks)))
    ours = set(map(tuple, places[:count] - (0, edge)))
    if ours != theirs or not ours:
        raise WrongResult(f"we flag {len(ours)} peaks and cfar_2d {len(theirs)}; {len(ours & theirs)} agree")
    yield Row(
        work=f"Cell-averaging CFAR, {rows} x {bins}",
        value=median(theirs_s[1:]) / median(ours_s[1:]),
        unit="x faster",
        bound=">=",
        target=50,
        details={
            "ours_ms": 1e3 * median(ours_s[1:]),
            "cfar_2d_ms": 1e3 * median(theirs_s[1:]),
            "identical_peaks": count,
            "guard_bins": guard,
            "training_bins": training,
            "nrl_tracker": version("nrl-tracker"),
        },
    )
