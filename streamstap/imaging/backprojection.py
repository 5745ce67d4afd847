"""Backprojection: I(p) = Σₙ sₙ(Rₙ) exp(j4π (Rₙ − removedₙ) / λ), where Rₙ is pixel p's range from pulse n.

A pulse counts for a pixel only on the side that is lit, and within half a PRF of the Doppler centroid.
Beyond that it would only repeat other ground.

Single precision cannot hold a range to a fraction of a wavelength. So the pixels go in tiles: the range R₀
of a tile's middle is in double precision, and a pixel at offset o adds (o² − 2 o·d) / (R + R₀), where d
leads from that middle to the antenna.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from streamstap._native.gather import interpolate, split_places
from streamstap._native.jit import kernel, part
from streamstap._native.memory import aligned_zeros, load, scratch, store
from streamstap._native.phasors import rough_phasor
from streamstap._native.simd import LANES, Lanes, add_product, maximum, minimum, sqrt
from streamstap._native.threads import share
from streamstap.imaging.grid import Grid
from streamstap.imaging.profiles import UPSAMPLING, Aperture, Profiles, upsample
from streamstap.model.arrays import AnyArray, FloatArray

# A tile's sums, and the samples that it reads from a pulse, stay in the nearest cache.
_TILE = 32
_VECTORS = _TILE**2 // LANES
# A profile is cut to the grid's ranges and so many bins more, since interpolation needs a bin's neighbours.
_MARGIN_BINS = 64
# Upsampled samples held at a time: 4 MiB.
_BATCH_SAMPLES = 1 << 19
_TASKS_A_THREAD = 8

Vector = tuple[float, float, float]


class _Tiles(NamedTuple):
    """A vector is 16 adjacent pixels of a row."""

    middles_m: FloatArray  # (tile, 3)
    radii_m: FloatArray  # (tile,)
    offsets_m: FloatArray  # (tile, vector, 4, 16): x, y and height from the middle, and their squared length
    sums: FloatArray  # (tile, vector, layer, 2, 16)
    weights: FloatArray  # (tile,): of the pulses that may have counted for some of it


class _Reads(NamedTuple):
    """What a tile's pixels take from one pulse."""

    indices: AnyArray  # (vector, 16): the sample before each pixel's range
    fractions: FloatArray  # (vector, 16): how far beyond it that range lies
    beyond_m: FloatArray  # (vector, 16): that range, less the middle's
    phasors: FloatArray  # (vector, 2, 16): what undoes an echo's phase, or 0 where the pulse does not count


class _Sight(NamedTuple):
    """One pulse, seen from a tile's middle. A Doppler is kept times its range, which saves a division."""

    antenna_m: Vector  # d
    range_m: float
    place: float  # in the pulse's samples
    cycles: float  # of phase
    rate: Vector  # its product with a line of sight is a Doppler, in cycles a pulse
    centroid: float
    outward: Vector


@part
def _dot(a: tuple[Lanes, Lanes, Lanes], b: Vector) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@part
def _sight(middle_m: FloatArray, pulses: Profiles, pulse: int) -> _Sight:
    aperture, per_m = pulses.aperture, 2 / pulses.wavelength_m
    antenna, step, outward = aperture.antennas_m[pulse], aperture.steps_m[pulse], aperture.outward[pulse]
    d = antenna[0] - middle_m[0], antenna[1] - middle_m[1], antenna[2] - middle_m[2]
    range_m = math.sqrt(_dot(d, d))
    cycles = (range_m - aperture.removed_m[pulse]) * per_m
    return _Sight(
        d,
        range_m,
        (range_m - aperture.start_m[pulse]) / pulses.spacing_m,
        cycles - np.rint(cycles),
        (per_m * step[0], per_m * step[1], per_m * step[2]),
        aperture.centroids[pulse],
        (outward[0], outward[1], outward[2]),
    )


@part
def _clearance_m(sight: _Sight, spacing_m: float, last: float) -> float:
    """Return a distance from the middle within which the pulse counts everywhere. If negative, nowhere."""
    off_centre_m = abs(_dot(sight.rate, sight.antenna_m) + sight.centroid * sight.range_m)
    steepest = math.sqrt(_dot(sight.rate, sight.rate)) + abs(sight.centroid) + 0.5
    lit_m = -_dot(sight.outward, sight.antenna_m) / (math.sqrt(_dot(sight.outward, sight.outward)) + 1e-300)
    in_swath_m = min(sight.place, last - sight.place) * spacing_m
    return float(min(in_swath_m, lit_m, (0.5 * sight.range_m - off_centre_m) / steepest))


@part
def _locate(offsets_m: FloatArray, sight: _Sight, pulses: Profiles, last: float, reads: _Reads) -> None:
    """Each step has a loop of its own, short enough for the processor to overlap its turns."""
    d, range_m = sight.antenna_m, sight.range_m
    per_m, cycles_per_m = 1 / pulses.spacing_m, 2 / pulses.wavelength_m
    for at in range(_VECTORS):
        excess = load(offsets_m, at, 3) - load(offsets_m, at, 0) * (2 * d[0])
        excess = excess - load(offsets_m, at, 1) * (2 * d[1]) - load(offsets_m, at, 2) * (2 * d[2])
        beyond_m = excess / (sqrt(excess + range_m * range_m) + range_m)
        places = minimum(maximum(beyond_m * per_m + sight.place, 0.0), last)
        store(reads.fractions, at, split_places(places, reads.indices[at]))
        store(reads.beyond_m, at, beyond_m)
    for at in range(_VECTORS):
        store(reads.phasors, at, rough_phasor(load(reads.beyond_m, at) * cycles_per_m + sight.cycles))


@part
def _mask(offsets_m: FloatArray, sight: _Sight, spacing_m: float, last: float, reads: _Reads) -> None:
    """Leave out the pixels that are outside the swath, the lit side, or the Doppler band."""
    doppler_m, lit_m = -_dot(sight.rate, sight.antenna_m), -_dot(sight.outward, sight.antenna_m)
    for at in range(_VECTORS):
        o = load(offsets_m, at, 0), load(offsets_m, at, 1), load(offsets_m, at, 2)
        beyond_m = load(reads.beyond_m, at)
        places, ranges_m = beyond_m * (1 / spacing_m) + sight.place, beyond_m + sight.range_m
        off_centre_m = _dot(o, sight.rate) + doppler_m - ranges_m * sight.centroid
        in_beam = minimum(
            _dot(o, sight.outward) + lit_m, ranges_m * ranges_m * 0.25 - off_centre_m * off_centre_m
        )
        store(
            reads.phasors,
            at,
            load(reads.phasors, at) * (minimum(minimum(places, last - places), in_beam) > 0.0),
        )


@kernel
def _backproject(tiles: _Tiles, first: int, stop: int, pulses: Profiles, last: float) -> None:
    """Add upsampled profiles, with vectors in the grid's frame, to a half-open span of tiles.

    ``last`` is the index of their last sample that is not padding.
    """
    reals, phasors = scratch(np.float32, 2, _VECTORS, LANES), scratch(np.float32, _VECTORS, 2, LANES)
    reads = _Reads(scratch(np.uint32, _VECTORS, LANES), reals[0], reals[1], phasors)
    for tile in range(first, stop):
        offsets_m, sums, radius_m = tiles.offsets_m[tile], tiles.sums[tile], tiles.radii_m[tile]
        for pulse in range(len(pulses.weights)):
            sight = _sight(tiles.middles_m[tile], pulses, pulse)
            clearance_m = _clearance_m(sight, pulses.spacing_m, last)
            if not clearance_m >= -radius_m:
                continue
            tiles.weights[tile] += pulses.weights[pulse]
            _locate(offsets_m, sight, pulses, last, reads)
            if clearance_m <= radius_m:
                _mask(offsets_m, sight, pulses.spacing_m, last, reads)
            for layer in range(len(pulses.layers)):
                line = pulses.layers[layer, pulse]
                for at in range(_VECTORS):
                    samples = interpolate(line, reads.indices[at], load(reads.fractions, at))
                    store(sums, at, layer, add_product(load(sums, at, layer), samples, load(phasors, at)))


def _tiles(grid: Grid, layers: int) -> _Tiles:
    side, across = len(grid.axis_m), -(-len(grid.axis_m) // _TILE)
    spare = across * _TILE - side
    axis_m = np.pad(grid.axis_m, (0, spare), "edge").reshape(across, _TILE)
    heights_m = (
        np.pad(grid.heights_m, (0, spare), "edge").reshape(across, _TILE, across, _TILE).swapaxes(1, 2)
    )
    along_m, levels_m = axis_m.mean(axis=1), heights_m.mean(axis=(2, 3))
    within_m = (axis_m - along_m[:, None]).astype(np.float32)
    parts = within_m[:, None, :], within_m[:, None, :, None], heights_m - levels_m[..., None, None]
    offsets_m = aligned_zeros(across**2, _VECTORS, 4, LANES)
    for index, values in enumerate(parts):
        offsets_m[:, :, index] = np.broadcast_to(values, heights_m.shape).reshape(-1, _VECTORS, LANES)
        offsets_m[:, :, 3] += offsets_m[:, :, index] ** 2
    return _Tiles(
        np.stack([*np.meshgrid(along_m, along_m), levels_m], axis=-1).reshape(-1, 3),
        np.sqrt(offsets_m[:, :, 3].max(axis=(1, 2)), dtype=float),
        offsets_m,
        aligned_zeros(across**2, _VECTORS, layers, 2, LANES),
        np.zeros(across**2),
    )


def image_bytes(side: int, layers: int) -> int:
    """Return about how much memory forming an image takes."""
    return side**2 * (64 + 8 * layers)


class Backprojector:
    """An image that grows as pulses are added: coherently within a look, and by power between looks."""

    def __init__(self, grid: Grid, layers: int, threads: int = 1) -> None:
        self._grid, self._threads = grid, threads
        self._tiles, self._radius_m = _tiles(grid, layers), grid.radius_m
        self._power, self._gain = np.zeros((len(self._tiles.sums), _VECTORS, LANES)), 0.0
        edges = np.linspace(0, len(self._power), _TASKS_A_THREAD * (threads - 1) + 2).astype(int).tolist()
        self._tasks = list(itertools.pairwise(edges))

    def bins(self, aperture: Aperture, spacing_m: float) -> tuple[int, int]:
        """Return the half-open span of bins that it would read, which may pass the swath's far end."""
        middle_m = np.linalg.norm(aperture.antennas_m - self._grid.frame.origin_m, axis=1) - aperture.start_m
        near = (middle_m.min() - self._radius_m) / spacing_m
        far = (middle_m.max() + self._radius_m) / spacing_m
        return max(int(near) - _MARGIN_BINS, 0), max(int(far) + _MARGIN_BINS, 0)

    def add(self, profiles: Profiles) -> None:
        """Add pulses, whose samples and places must be finite."""
        if not profiles.pulses:
            return
        aperture, frame = profiles.aperture, self._grid.frame
        first, stop = self.bins(aperture, profiles.spacing_m)
        layers = profiles.layers[..., first:stop]
        if layers.shape[2] < 2:
            return
        local = aperture._replace(
            antennas_m=frame.local(aperture.antennas_m),
            steps_m=aperture.steps_m @ frame.axes.T,
            outward=aperture.outward @ frame.axes.T,
            start_m=aperture.start_m + first * profiles.spacing_m,
        )
        batch = max(_BATCH_SAMPLES // (UPSAMPLING * layers[:, 0].size), 16)
        for start in range(0, layers.shape[1], batch):
            rows = slice(start, start + batch)
            self._add_batch(
                Profiles(
                    upsample(layers[:, rows], self._threads),
                    Aperture(*(np.array(each[rows], float, order="C") for each in local)),
                    profiles.spacing_m / UPSAMPLING,
                    float(profiles.wavelength_m),
                    np.array(profiles.weights[rows], float),
                ),
                float(UPSAMPLING * (layers.shape[2] - 1)),
            )

    def _add_batch(self, pulses: Profiles, last: float) -> None:
        share(self._tasks, self._threads, lambda _, span: _backproject(self._tiles, *span, pulses, last))

    def end_look(self) -> None:
        sums, weights = self._tiles.sums, self._tiles.weights
        # A square may not fit in single precision.
        self._power += np.einsum("tvlcn,tvlcn->tvn", sums, sums, dtype=float)
        self._gain += float(weights.max()) ** 2
        sums.fill(0)
        weights.fill(0)

    def amplitudes(self) -> FloatArray:
        """End the look, and return the (y, x) image. A pixel that no pulse saw is 0.

        The scale gives a static point in the best-seen pixel the amplitude that it has in one pulse.
        """
        self.end_look()
        side, across = len(self._grid.axis_m), math.isqrt(len(self._power))
        power: AnyArray = self._power.reshape(across, across, _TILE, _TILE).swapaxes(1, 2)
        power = power.reshape(across * _TILE, -1)[:side, :side]
        return np.asarray(np.sqrt(power / (self._gain or 1.0)), np.float32)
