"""A wide swath for timing, simulated in strips.

Every point reaches every bin, so the whole at once would cost as the square of its width.
"""

import itertools
from pathlib import Path

import numpy as np
from msgspec import structs

from streamstap.evaluation.cases import simulated_cube
from streamstap.evaluation.simulator import Scene
from streamstap.model.arrays import ComplexArray
from streamstap.model.shards import region_edges

STRIP_BINS = 512


def wide_swath(scene: Scene, cpis: int, cache: Path | None = None) -> ComplexArray:
    """Return a scene's first CPIs.

    Each strip has its own ranges and its share of the points, in one flight.
    """
    cube = np.empty((cpis * scene.cpi_pulses, scene.channels, scene.range_bins), np.complex64)
    for first, stop in itertools.pairwise(region_edges(scene.range_bins, STRIP_BINS)):
        counts = {
            name: getattr(scene, name) * stop // scene.range_bins
            - getattr(scene, name) * first // scene.range_bins
            for name in ("movers", "static_points", "static_sidelobe_points")
        }
        strip = structs.replace(
            scene, range_bins=stop - first, range_start_m=float(scene.range_m(first)), **counts
        )
        cube[..., first:stop] = simulated_cube(strip, 0, cpis, cache)
    return cube
