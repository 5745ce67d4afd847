"""A simulated street: parked cars, poles, walls and the road, with pedestrians and cyclists.

A place is x + jy in metres, with x along the road. Everything is a set of points, and nothing hides another.
"""

from typing import NamedTuple

import numpy as np

from streamstap.model.arrays import ComplexArray, FloatArray

_CAR_M, _CAR_POINTS, _CAR_RCS_M2 = 4.4 + 1.8j, 20, 10.0
_KERBS_M, _WALLS_M = (-4.0, 5.0, 13.0), (-12.0, 19.0)
_ROAD_POINTS_PER_M2, _ROAD_RCS_M2 = 0.25, 2e-3
# A torso's radar cross-section; a limb or a wheel has a tenth of it.
_PEDESTRIAN_RCS_M2, _CYCLIST_RCS_M2 = 0.3, 0.6


class Points(NamedTuple):
    """Each moves at its velocity, and swings about that with the amplitude ``swings_m``."""

    places_m: ComplexArray
    heights_m: FloatArray
    amplitudes: ComplexArray  # the square root of the cross-section, with the echo's own phase
    velocities_mps: ComplexArray
    swings_m: ComplexArray
    swing_phases: FloatArray
    swing_rad_per_s: FloatArray

    def at(self, times_s: FloatArray) -> ComplexArray:
        """Return the (time, point) places."""
        swing = np.sin(np.outer(times_s, self.swing_rad_per_s) + self.swing_phases)
        return np.asarray(self.places_m + np.outer(times_s, self.velocities_mps) + self.swings_m * swing)


def _still(
    rng: np.random.Generator, places_m: ComplexArray, heights_m: FloatArray, rcs_m2: FloatArray
) -> Points:
    amplitudes, none = (
        np.sqrt(rcs_m2) * np.exp(2j * np.pi * rng.random(len(places_m))),
        np.zeros(len(places_m)),
    )
    return Points(places_m, heights_m, amplitudes, none + 0j, none + 0j, none, none)


def joined(parts: list[Points]) -> Points:
    return Points(*map(np.concatenate, zip(*parts, strict=True)))


def static_scene(rng: np.random.Generator, start_m: float, end_m: float) -> Points:
    """Return what stands along a stretch of road. Four parking places in five are taken."""
    parts, length_m = [], end_m - start_m
    for kerb_m in _KERBS_M:
        for x_m in np.arange(start_m, end_m, 6.0):
            if rng.random() < 0.8:
                across, along = rng.random((2, _CAR_POINTS)) - 0.5
                places = x_m + rng.random() + along * _CAR_M.real + 1j * (kerb_m + across * _CAR_M.imag)
                shares = rng.lognormal(0, 1.5, _CAR_POINTS)
                parts.append(
                    _still(
                        rng, places, rng.uniform(0.2, 1.5, _CAR_POINTS), _CAR_RCS_M2 * shares / shares.sum()
                    )
                )
    for wall_m in _WALLS_M:
        count = round(2 * length_m)
        places = rng.uniform(start_m, end_m, count) + 1j * (wall_m + rng.normal(0, 0.5, count))
        parts.append(_still(rng, places, rng.uniform(0, 4, count), 0.3 * rng.lognormal(0, 1.5, count)))
    count = round(_ROAD_POINTS_PER_M2 * length_m * np.ptp(_WALLS_M))
    places = rng.uniform(start_m, end_m, count) + 1j * rng.uniform(*_WALLS_M, count)
    return joined([*parts, _still(rng, places, np.zeros(count), rng.exponential(_ROAD_RCS_M2, count))])


def body(rng: np.random.Generator, place_m: complex, velocity_mps: complex, cyclist: bool) -> Points:
    """Return a torso, which is the first point, and four limbs or wheels' rims that swing along the way."""
    speed_mps = abs(velocity_mps)
    along = velocity_mps / speed_mps * np.array([0, 0.55, -0.55, 0.1, -0.1] if cyclist else [0, 0, 0, 0, 0])
    beside = 1j * velocity_mps / speed_mps * np.array([0, 0.1, -0.1, 0.25, -0.25])
    rcs_m2 = (_CYCLIST_RCS_M2 if cyclist else _PEDESTRIAN_RCS_M2) * np.array([1, 0.1, 0.1, 0.1, 0.1])
    points = _still(
        rng, place_m + along + beside, np.array([1.1, 0.4, 0.4, 1.0, 1.0]), rcs_m2 * rng.lognormal(0, 0.5, 5)
    )
    rate = speed_mps / 0.33 if cyclist else 5.5  # a wheel's turn, or a stride's
    return points._replace(
        velocities_mps=np.full(5, velocity_mps),
        swings_m=velocity_mps / rate * np.array([0, 0.9, 0.9, 0.4, 0.4]),
        swing_phases=rng.uniform(0, 2 * np.pi) + np.pi * np.array([0, 0, 1, 1, 0]),
        swing_rad_per_s=np.full(5, rate),
    )


def people(rng: np.random.Generator, start_m: float, end_m: float, count: int) -> list[Points]:
    """Return pedestrians at 1 to 1.8 m/s, and every third a cyclist at 3 to 6 m/s, heading anywhere."""
    bodies = []
    for index in range(count):
        cyclist = index % 3 == 2
        place_m = complex(rng.uniform(start_m, end_m), rng.uniform(_WALLS_M[0] + 1, _WALLS_M[1] - 1))
        speed_mps = rng.uniform(3, 6) if cyclist else rng.uniform(1, 1.8)
        bodies.append(body(rng, place_m, speed_mps * np.exp(2j * np.pi * rng.random()), cyclist))
    return bodies
