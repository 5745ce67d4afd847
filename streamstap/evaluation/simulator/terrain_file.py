"""A simulated flight's hills, as an elevation model."""

import math
from pathlib import Path

import numpy as np
import rasterio

from streamstap.evaluation.simulator.placement import Flight
from streamstap.evaluation.simulator.scene import Scene
from streamstap.evaluation.simulator.world import World
from streamstap.geometry import wgs84
from streamstap.geometry.geolocation import sighting_places
from streamstap.model.errors import InputError

_POSTS_PER_HILL, _MOST_POSTS = 64, 1 << 24
_REACH_SIGMAS = 6.0


def write_terrain(path: Path, scene: Scene, seed: int, seconds: float) -> None:
    """Write a GeoTIFF of the ground that the beam passes over, with its rows across the track."""
    world, flight, post_m = World(scene, seed), Flight(scene), scene.hill_length_m / _POSTS_PER_HILL
    near_m, far_m = scene.range_m(-16), scene.range_m(scene.range_bins + 16)
    edges_rad = np.clip(
        scene.middle_azimuth_rad + _REACH_SIGMAS * scene.beam_width_rad * np.array([-1, 1]), -1.5, 1.5
    )
    ends_m = np.outer([near_m, far_m], np.sin(edges_rad))
    along_m = np.arange(
        ends_m.min() - 2 * post_m, ends_m.max() + scene.platform_speed_mps * seconds + 3 * post_m, post_m
    )
    slant_m = np.arange(near_m * np.cos(edges_rad).min() - 4 * post_m, far_m + 4 * post_m, post_m / 2)
    if len(along_m) * len(slant_m) > _MOST_POSTS:
        raise InputError(
            "the elevation model of so long a flight is too large; lower --seconds, or raise hill_length_m"
        )
    # The hills are laid out by slant distance from the track, so each row is resampled to the ground's.
    origin, heading, platform = (
        (scene.latitude_deg, scene.longitude_deg),
        math.radians(scene.heading_deg),
        flight.platform(0.0),
    )
    forward = np.array([math.sin(heading), math.cos(heading)])
    outward = np.array([forward[1], -forward[0]]) * (1 if scene.look == "right" else -1)
    heights_m = scene.ground_height_m + world.height_m(along_m[:, None], slant_m)
    seen = np.zeros((*heights_m.shape, 8))
    seen[..., 0], seen[..., 4] = slant_m, heights_m
    places = sighting_places(platform, seen.reshape(-1, 8))[:, :2]
    beside_m = (wgs84.east_north_m(origin, places) @ outward).reshape(heights_m.shape)
    if not np.isfinite(beside_m).any(axis=1).all():
        raise InputError("the swath misses the ground, so there is no elevation model to write")
    posts_m = np.arange(np.nanmin(beside_m), np.nanmax(beside_m), post_m)
    rows = [
        np.interp(posts_m, beside[known], heights[known])
        for beside, heights, known in zip(beside_m, heights_m, np.isfinite(beside_m), strict=True)
    ]
    # The track is flown aloft, and so covers a little less of the ellipsoid.
    forward *= 1 - (scene.ground_height_m + scene.altitude_m) / wgs84.SEMI_MAJOR_M
    corner = (along_m[0] - post_m / 2) * forward + (posts_m[0] - post_m / 2) * outward
    transform = rasterio.Affine(*np.column_stack([post_m * outward, post_m * forward, corner]).ravel())
    crs = f"+proj=aeqd +lat_0={origin[0]} +lon_0={origin[1]} +datum=WGS84"
    with rasterio.open(path, "w", "GTiff", len(posts_m), len(rows), 1, crs, transform, "float32") as raster:
        raster.write(np.array(rows, np.float32), 1)
        raster.update_tags(GEOID_HEIGHT_M=0, TIFFTAG_IMAGEDESCRIPTION="Simulated terrain")
