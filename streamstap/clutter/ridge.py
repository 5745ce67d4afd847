"""The clutter ridge of an array that finds directions: the azimuths at which static things have each Doppler.

Seen sideways that is one azimuth, seen forwards a pair, and from a standing radar all of them at 0 Hz. Parked
cars and walls are discrete, so no average over range bins describes the next one. The ridge does.
"""

import math

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import aligned_zeros, clear, lane, scratch, unpack
from streamstap._native.shared import Shared, interpreted
from streamstap._native.simd import LANES
from streamstap.clutter.calibration import Calibration
from streamstap.dsp import ego_motion
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.dsp.geometry import Geometry
from streamstap.kron.row_algebra import inverse_root
from streamstap.model.arrays import ComplexArray, FloatArray

_DIRECTIONS = np.exp(1j * np.radians(np.arange(-89.75, 90, 0.5)))
# The ridge's deviation in Doppler: so many resolution cells, and this share of the ground's greatest Doppler.
_WIDTH_CELLS, _WIDTH_SHARE = 0.45, 0.007
_REACH = 4.0  # in deviations
# A stretch of the ridge counts in full where its weights add up to this, and fades beyond its end.
_LEAST_WEIGHT = 0.1
# Static things lie up to this far over or under the board, and within its beam up to this sine. The road lies
# less far under it, but is so near that it shows at any elevation.
_HEIGHT_M, _MOST_ELEVATION, _ROAD_M = 2.0, 0.35, 0.8
# A static echo is allowed this many times its own power.
_ALLOWANCE = 2.0
# The table of nulls is as deep as channels with this share of error allow. It chooses what trains the filter,
# and a mover that trained would be lost, so it has only a share of the ridge's spread.
_NULL_ERROR, _NULL_SPREAD = 0.01, 0.5
# A standing board cannot measure its channels' errors, and allows this share for them.
_STANDING_ERROR = 0.03
# The nulls follow a change of this share in the velocity.
_TRAVEL_STEP = 0.002


class Ridge(Shared):
    """One region's. Dopplers are in cycles a pulse."""

    travel: complex  # see ego_motion.py
    gains: ComplexArray  # (p,): the channels', with an rms of 1
    error: float  # the share of an echo's power by which those may miss
    nulls: FloatArray  # (block, p, p, 2, 16): lower triangular; each takes its row's static directions out
    bin_levels: FloatArray  # (bin,): what those leave in each bin, over the mean; at least 1
    far_levels: FloatArray  # (bin,): the part of that which is far Doppler sidelobes of its strongest echo
    _front_end: DopplerFrontEnd
    _directions: ComplexArray  # (azimuth,): exp(jθ)
    _steering: ComplexArray  # (alias, azimuth, p)
    _range_m: float
    _nulls_due: bool

    def __init__(self, front_end: DopplerFrontEnd, ranges_m: FloatArray) -> None:
        """``ranges_m`` are those of the bins of the region's window."""
        range_m, near = float(ranges_m.mean()), np.count_nonzero(ranges_m < _HEIGHT_M / _MOST_ELEVATION)
        # Nearer things may lie well above or below the board, so they say less of its velocity.
        self._level_from = min(near, len(ranges_m) // 2)
        channels, known = len(front_end.energy), front_end.manifold.known
        self._front_end, self._range_m, self._calibration = front_end, range_m, Calibration(channels)
        self.bin_levels, self.far_levels = np.ones(len(ranges_m)), np.zeros(len(ranges_m))
        self._geometry: Geometry | None = None
        self.gains, self.error = self._calibration.gains, self._calibration.error
        self.nulls = aligned_zeros(front_end.rows // LANES * known, channels, channels, 2, LANES)
        self._directions, self._steering = _DIRECTIONS, front_end.manifold.steering

    @part
    def ground_doppler(self, sine: float) -> float:
        return self.travel.real * math.sqrt(max(1 - sine * sine, 0.0)) + self.travel.imag * sine

    @part
    def spread(self, range_m: float) -> tuple[float, float]:
        """Return the ridge's deviation in Doppler, and the greatest sine of a static thing's elevation."""
        width = math.hypot(_WIDTH_CELLS / self._front_end.pulses, _WIDTH_SHARE * abs(self.travel))
        per_m = 1 / max(range_m, _ROAD_M)
        return width, max(min(_HEIGHT_M * per_m, _MOST_ELEVATION), _ROAD_M * per_m)

    @kernel
    def add_static(self, seen: float, spread: tuple[float, float], power: float, out: ComplexArray) -> None:
        """Add the (p, p) covariance of a static echo at a Doppler, with this power in each channel.

        C = Σ w(θ) a(θ) a(θ)ᴴ, where w falls as the ground's Doppler at θ leaves the one seen. Each stretch of
        azimuths has unit weight in all, since the echo may lie in any. Only the lower triangle is written.
        """
        count, travel = len(self._directions), self.travel
        weights, wraps = scratch(np.float64, count + 1), scratch(np.int64, count)
        width, elevation = spread
        for at, direction in enumerate(self._directions):
            # An echo from above has the channel phases of a level one, but closes more slowly.
            half = travel.real * (direction.real - math.sqrt(max(direction.real**2 - elevation**2, 0.0))) / 2
            miss = (travel * direction.conjugate()).real - half - seen
            wraps[at] = round(miss)
            miss = max(abs(miss - wraps[at]) - abs(half), 0.0) / width
            weights[at] = math.exp(-0.5 * miss * miss) if miss < _REACH else 0.0
        weights[count], first, whole = 0.0, 0, 0.0
        for stop in range(count + 1):
            whole += weights[stop]
            if weights[stop]:
                continue
            for at in range(first, stop):
                vector = self._steering[wraps[at] % len(self._steering), at]
                scale = _ALLOWANCE * power * weights[at] / max(whole, _LEAST_WEIGHT)
                for k in range(len(vector)):
                    for m in range(k + 1):
                        out[k, m] += scale * vector[k] * vector[m].conjugate()
            first, whole = stop + 1, 0.0

    @kernel
    def _write_nulls(self) -> None:
        """Write L⁻¹, where L Lᴴ = I + C / ε."""
        channels, rows = len(self.gains), self._front_end.rows
        row, matrix = (
            scratch(np.complex128, channels, channels),
            scratch(np.float32, channels, channels, 2, LANES),
        )
        width, elevation = self.spread(self._range_m)
        spread = _NULL_SPREAD * width, _NULL_SPREAD * elevation
        for block in range(len(self.nulls)):
            for place in range(LANES):
                clear(row)
                seen = ((block * LANES + place) / rows + 0.5) % 1 - 0.5
                self.add_static(seen, spread, 1 / _NULL_ERROR, row)
                for k in range(channels):
                    for m in range(k + 1):
                        matrix[k, m, 0, place], matrix[k, m, 1, place] = (
                            row[k, m].real + (k == m),
                            row[k, m].imag,
                        )
            inverse_root(matrix, self.nulls[block])

    @kernel
    def keep_off_ridge(self, shares: FloatArray) -> None:
        """Multiply each velocity's share, in FFT order, by what the nulls leave of a boresight mover."""
        rows, channels, wraps = len(shares), len(self.gains), self._front_end.manifold.wraps
        for step in range(rows):
            place = round(self.travel.real * rows) - (step + rows // 2) % rows + rows // 2
            row, steering, kept = place % rows, wraps[(place + rows // 2) // rows % len(wraps)], 0.0
            for i in range(channels):
                output = 0j
                for k in range(i + 1):
                    output += lane(self.nulls, row // LANES, i, k, row % LANES) * steering[k]
                kept += abs(output) ** 2
            shares[step] *= kept / channels

    def statics(self) -> ComplexArray:
        """Return the (row, p, p) covariance C / ε behind the nulls, with the channels' gains in it."""
        roots = np.linalg.inv(np.tril(unpack(self.nulls)).astype(complex))
        gains = np.outer(self.gains, self.gains.conj())
        return np.asarray((roots @ roots.conj().mT - np.eye(len(gains))) * gains)

    def follow(self, spectra: FloatArray) -> None:
        """Take the header's velocity, as the CPI in hand corrects it."""
        front_end, before = self._front_end, self._geometry
        geometry = self._geometry = front_end.geometry
        if before is None or before.places != geometry.places:
            self._steering, before = front_end.manifold.vectors(self._directions.imag), None
        travel = geometry.travel
        if geometry.standing:
            self.error = _STANDING_ERROR
        else:
            self._strong = ego_motion.strong_cells(spectra[:, self._level_from :])
            seen = ego_motion.sight(self._strong, front_end.manifold, self.gains, front_end.frequencies)
            last = travel + (self.travel - before.travel if before else 0)
            last = last if abs(last - travel) < (reach := ego_motion.FOLLOWED_SHARE * abs(travel)) else travel
            travel = ego_motion.fit_travel(seen, travel, reach, last) or last
        if before is None or abs(travel - self.travel) > _TRAVEL_STEP * abs(travel):
            self.travel, self._nulls_due = travel, True

    @part
    def renew(self) -> None:
        """Bring the nulls and the gains up to what ``follow`` has seen."""
        if self._nulls_due:
            self._write_nulls()
            self._nulls_due = False
        if self.travel != 0:
            self._calibrate()

    @interpreted
    def _calibrate(self) -> None:
        nulls = np.tril(unpack(self.nulls)[self._strong.rows])
        self._calibration.update(self._strong, nulls, self._front_end.manifold.places)
        self.gains, self.error = self._calibration.gains, self._calibration.error
