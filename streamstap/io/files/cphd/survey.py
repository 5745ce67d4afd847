"""One pass over a file's vector parameters: all that must be settled before the first pulse is read."""

from typing import NamedTuple

import numpy as np
import structlog

from streamstap.io.files.cphd import geometry
from streamstap.io.files.cphd.container import Channel, Container, usable
from streamstap.io.files.cphd.resample import Grid
from streamstap.io.files.cphd.timing import Timing, find_timing
from streamstap.model.arrays import AnyArray, FloatArray
from streamstap.model.errors import InputError
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS

_FIXED_POINT_M = 1e-3  # an SRP that strays less than this is one point, written with rounding
_LEAST_SHARE = 0.5  # of the widest band and swath, which all vectors must have in common
_SURVEYED_STRETCHES = 32


class Survey(NamedTuple):
    """``point`` is the fixed SRP. Where that moves it is None, and the grid's delays are absolute."""

    timing: Timing
    grid: Grid
    point: FloatArray | None
    phase_centers_m: tuple[float, ...]


def survey(file: str, container: Container) -> Survey:
    """Return what holds for the whole file, or say why it cannot be processed."""
    channels = container.channels
    times, points = zip(*(times_and_point(file, channel) for channel in channels), strict=True)
    timing = find_timing(file, list(times))
    point = None if any(each is None for each in points) else points[0]
    kept = sum(stretch.pulses for stretch in timing.stretches)
    if left_out := sum(map(len, times)) - kept * len(channels):
        structlog.get_logger().warning(
            "leaving out vectors that are flagged, or that the other channels do not match",
            file=file,
            vectors=left_out,
            pulses_kept=kept,
        )
    grid = common_grid(file, container, point)
    return Survey(timing, grid, point, _phase_centers(file, channels, timing, grid))


def times_and_point(file: str, channel: Channel) -> tuple[FloatArray, FloatArray | None]:
    """Return the transmit times, with NaN for unusable vectors, and the SRP if it is fixed."""
    times, corners = [], []
    for vectors in channel.scan():
        good = usable(vectors)
        times.append(np.where(good, vectors["TxTime"], np.nan))
        if good.any():
            geometry.check_monostatic(file, vectors[good])
            corners += [vectors["SRPPos"][good].min(axis=0), vectors["SRPPos"][good].max(axis=0)]
    fixed = corners and np.ptp(corners, axis=0).max() < _FIXED_POINT_M
    return np.concatenate(times), np.array(corners[0], float) if fixed else None


def common_grid(file: str, container: Container, point: FloatArray | None) -> Grid:
    """Return the band and the delays that every vector holds."""
    low, high, widest = np.full(2, -np.inf), np.full(2, np.inf), np.zeros(2)
    for channel in container.channels:
        for piece in channel.scan():
            if not len(vectors := piece[usable(piece)]):
                continue
            first = np.array([vectors["FX1"], vectors["TOA1"]], float)
            last = np.array([vectors["FX2"], vectors["TOA2"]], float)
            stored, step = int(container.domain == "TOA"), vectors["SCSS"]
            first[stored] = np.maximum(first[stored], vectors["SC0"])
            last[stored] = np.minimum(last[stored], vectors["SC0"] + step * (channel.signal.shape[1] - 1))
            if ((last - first)[1 - stored] * step > 1.001).any():
                raise InputError(f"{file} is undersampled: SCSS is too coarse for its FX and TOA limits")
            first[1] += (shift := added_delay(vectors, point))
            last[1] += shift
            low, high = np.maximum(low, first.max(axis=1)), np.minimum(high, last.min(axis=1))
            widest = np.maximum(widest, (last - first).max(axis=1))
    bandwidth_hz, swath_s = (high - low).tolist()
    if not bandwidth_hz > _LEAST_SHARE * widest[0]:
        raise InputError(
            f"{file} has vectors that share under half of their band (FX1 to FX2);"
            " choose channels of one band with --set file.variable=NAME,NAME"
        )
    if not swath_s > _LEAST_SHARE * widest[1]:
        raise InputError(
            f"{file} has a swath that slides in range by over half its depth; cut it into shorter files"
        )
    return Grid(
        float(low[0]) + bandwidth_hz / 2, bandwidth_hz, float(low[1]), int(swath_s * bandwidth_hz) + 1
    )


def added_delay(vectors: AnyArray, point: FloatArray | None) -> FloatArray:
    """Return what turns delays from each vector's SRP into delays from ``point``, or into absolute ones."""
    own = geometry.delay_to(vectors, vectors["SRPPos"])
    return own if point is None else own - geometry.delay_to(vectors, point)


def _phase_centers(file: str, channels: tuple[Channel, ...], timing: Timing, grid: Grid) -> tuple[float, ...]:
    """Return the mean phase centres, from vectors spread over the file."""
    places = []
    for stretch in timing.stretches[:: len(timing.stretches) // _SURVEYED_STRETCHES + 1]:
        for within in np.linspace(0, stretch.pulses - 1, 16, dtype=int).tolist():
            tracks = [
                geometry.track_of(channel.vectors(first + within, first + within + 1))
                for channel, first in zip(channels, stretch.first_vectors, strict=True)
            ]
            places.append(geometry.along_track_m(file, tracks)[:, 0])
    centres: FloatArray = np.array(places).mean(axis=0)
    if np.ptp(centres) < 0.01 * SPEED_OF_LIGHT_MPS / grid.carrier_hz:
        raise InputError(
            f"{file} has channels that are not spaced along track, so movers would cancel with the ground"
        )
    return tuple(np.round(centres, 6).tolist())
