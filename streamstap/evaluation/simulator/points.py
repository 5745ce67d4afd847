"""Point scatterers, moving or static, and their paths."""

import math

import numpy as np
from msgspec import Struct, structs

from streamstap.evaluation.simulator.antennas import reach_rad
from streamstap.evaluation.simulator.randomness import Draw, generator
from streamstap.evaluation.simulator.receivers import MARGIN_BINS
from streamstap.evaluation.simulator.scene import Mover, Scene
from streamstap.model.arrays import FloatArray

_STATIC_REACH_SIGMAS = 6.0  # a Gaussian beam is 78 dB down here, so a point enters and leaves unseen
_VEHICLE_POINT_SPACING_M = 1.0


class Point(Struct, frozen=True, kw_only=True):
    """A straight path in the slant plane: ahead of and across from the platform, as it is at ``time_s``.

    Velocities are over the ground. The point echoes from ``first_pulse`` to just before ``stop_pulse``.
    """

    time_s: float
    ahead_m: float
    across_m: float
    power_db: float
    along_mps: float = 0.0
    across_mps: float = 0.0
    first_pulse: int = 0
    stop_pulse: int = 2**62
    pinned: bool = False
    length_m: float = 0.0
    id: int = -1

    def place(self, scene: Scene, times_s: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the distances ahead and across at each time."""
        elapsed_s = (times_s - self.time_s) * (not self.pinned)
        return (
            self.ahead_m + (self.along_mps - scene.platform_speed_mps) * elapsed_s,
            self.across_m + self.across_mps * elapsed_s,
        )

    def radial_velocity_mps(self, azimuth_rad: FloatArray) -> FloatArray:
        velocity: FloatArray = self.along_mps * np.sin(azimuth_rad) + self.across_mps * np.cos(azimuth_rad)
        return velocity

    def doppler_hz(self, scene: Scene, azimuth_rad: FloatArray) -> FloatArray:
        """Return the Doppler shift, not wrapped."""
        closing_mps = scene.platform_speed_mps * np.sin(azimuth_rad) - self.radial_velocity_mps(azimuth_rad)
        doppler: FloatArray = 2 * closing_mps / scene.wavelength_m
        return doppler


def path_of(scene: Scene, mover: Mover, mover_id: int) -> Point:
    """Return the path of a mover that is described as the radar sees it."""
    range_m, sine, cosine = (
        scene.range_m(mover.range_bin),
        math.sin(mover.azimuth_rad),
        math.cos(mover.azimuth_rad),
    )
    return Point(
        id=mover_id,
        time_s=mover.first_pulse / scene.prf_hz,
        ahead_m=range_m * sine,
        across_m=range_m * cosine,
        along_mps=mover.along_track_mps,
        across_mps=(mover.radial_velocity_mps - mover.along_track_mps * sine) / cosine,
        power_db=mover.power_db,
        first_pulse=mover.first_pulse,
        stop_pulse=2**62 if mover.pulses is None else mover.first_pulse + mover.pulses,
        pinned=mover.pinned,
        length_m=mover.length_m,
    )


def vehicle_points(mover: Point, seed: int) -> list[Point]:
    """Return the points of a vehicle: about one to a metre along its way, unequal, with its power in all."""
    count = 1 + round(mover.length_m / _VEHICLE_POINT_SPACING_M)
    if count == 1:
        return [mover]
    rng, course = generator(seed, Draw.VEHICLES, mover.id), math.atan2(mover.along_mps, mover.across_mps)
    offsets_m = mover.length_m * ((np.arange(count) + rng.random(count)) / count - 0.5)
    shares = rng.dirichlet(np.ones(count))
    return [
        structs.replace(
            mover,
            ahead_m=mover.ahead_m + offset_m * math.sin(course),
            across_m=mover.across_m + offset_m * math.cos(course),
            power_db=mover.power_db + 10 * math.log10(share),
        )
        for offset_m, share in zip(offsets_m.tolist(), shares.tolist(), strict=True)
    ]


def static_points(scene: Scene, seed: int, time_s: float) -> list[Point]:
    """Return the bright static points that echo at a time.

    On average ``scene.static_points`` lie within ±2σ of the beam's centre, and a further
    ``scene.static_sidelobe_points`` anywhere within the antennas' reach.
    """
    sigma_rad = scene.beam_width_rad
    near_rad = min(_STATIC_REACH_SIGMAS * sigma_rad, 1.2)
    far_rad = max(reach_rad(scene), near_rad)
    return [
        *_scattered(
            scene, (seed, Draw.STATIC_POINTS), time_s, scene.static_points / (4 * sigma_rad), near_rad
        ),
        *_scattered(
            scene, (seed, Draw.SIDELOBE_POINTS), time_s, scene.static_sidelobe_points / (2 * far_rad), far_rad
        ),
    ]


def _scattered(
    scene: Scene, key: tuple[int, Draw], time_s: float, per_rad: float, reach: float
) -> list[Point]:
    """Return points spread evenly within ± ``reach``, with ``per_rad`` to a radian of the swath."""
    if not per_rad:
        return []
    centre_rad, depth_m = scene.middle_azimuth_rad, scene.range_bins * scene.range_spacing_m
    near_m, middle_m, far_m = (scene.range_m(share * scene.range_bins) for share in (0, 0.5, 1))
    edges_rad = np.clip(centre_rad + np.array([-reach, reach]), -1.5, 1.5)
    flown_m, tile_m = scene.platform_speed_mps * time_s, 4 * scene.beam_width_rad * middle_m
    along_m = flown_m + np.outer([near_m, far_m], np.sin(edges_rad))
    nearest_m = near_m * float(np.cos(edges_rad).min())
    count = round(per_rad / (middle_m * depth_m) * tile_m * (far_m - nearest_m))
    tiles = range(math.floor(along_m.min() / tile_m), math.floor(along_m.max() / tile_m) + 1)
    along, across, brightness = np.hstack(
        [generator(*key, tile).random((3, count)) + np.array([[tile], [0], [0]]) for tile in tiles]
    )
    ahead_m, across_m = along * tile_m - flown_m, nearest_m + across * (far_m - nearest_m)
    # A point's sidelobes reach into the swath from outside it, so it must not vanish at the edge.
    seen = np.abs(np.hypot(ahead_m, across_m) - middle_m) < depth_m / 2 + MARGIN_BINS * scene.range_spacing_m
    seen &= np.abs(np.arctan2(ahead_m, across_m) - centre_rad) < reach
    powers_db = scene.static_db[0] + brightness * (scene.static_db[1] - scene.static_db[0])
    return [
        Point(time_s=time_s, ahead_m=ahead, across_m=across, power_db=power)
        for ahead, across, power in np.stack([ahead_m, across_m, powers_db], axis=1)[seen].tolist()
    ]
