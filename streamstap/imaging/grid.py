"""The pixels of an image, on the ground."""

import math
from typing import NamedTuple

import numpy as np

from streamstap.geometry import wgs84
from streamstap.geometry.sector import MEAN_RADIUS_M
from streamstap.geometry.terrain_source import Terrain
from streamstap.model.arrays import BoolArray, FloatArray

# An elevation model is read at no more than so many places along a side, and no closer than this.
_MOST_POSTS, _LEAST_POST_M = 513, 2.0


class Frame(NamedTuple):
    """An image's own axes. The origin is on the ground, in the image's middle."""

    origin_m: FloatArray
    axes: FloatArray  # (3, 3): the unit rows x, y and up
    earth_fixed: bool = True  # whether those are in WGS 84 coordinates
    planar: bool = False  # whether the ground is the plane of x and y, and not the curved Earth

    def local(self, positions_m: FloatArray) -> FloatArray:
        """Return (..., 3) positions as x, y and height."""
        return np.asarray((positions_m - self.origin_m) @ self.axes.T)

    def places(self, points_m: FloatArray) -> FloatArray:
        """Return the (3, point) latitudes, longitudes and heights of (point, 2) x and y."""
        return wgs84.geodetic_rows(self.origin_m + points_m @ self.axes[:2])


def east_north_frame(origin_m: FloatArray) -> Frame:
    return Frame(origin_m, wgs84.east_north_up(wgs84.geodetic(origin_m).place))


def centred_on(frame: Frame, place: wgs84.Place | None, terrain: Terrain | None) -> Frame:
    """Return an Earth-fixed frame moved to any given place, and set on any terrain that covers it."""
    here = wgs84.geodetic(frame.origin_m)
    there = place or here.place
    height_m = terrain.height_m(*there) if terrain else math.nan
    if place is None and math.isnan(height_m):
        return frame
    origin_m = wgs84.earth_fixed(there, here.height_m if math.isnan(height_m) else height_m)
    if frame.planar:
        up = wgs84.east_north_up(there)[2]
        return frame._replace(origin_m=origin_m - up * frame.local(origin_m)[2] / (up @ frame.axes[2]))
    return Frame(origin_m, frame.axes @ wgs84.east_north_up(here.place).T @ wgs84.east_north_up(there))


class Grid(NamedTuple):
    """A square of pixels about a frame's origin."""

    frame: Frame
    axis_m: FloatArray  # (side,): x, and also y
    heights_m: FloatArray  # (y, x)
    off_terrain: BoolArray | None = None  # (y, x): the pixels that an elevation model does not cover

    @property
    def spacing_m(self) -> float:
        return float(self.axis_m[1] - self.axis_m[0])

    @property
    def radius_m(self) -> float:
        """How far from the origin its furthest pixel may be."""
        return math.hypot(self.axis_m[0], self.axis_m[0], max(self.heights_m.max(), -self.heights_m.min()))


def side_pixels(size_m: float, spacing_m: float) -> int:
    """Return the number along a side, whose first and last pixels lie ``size_m`` apart."""
    return round(size_m / spacing_m) + 1


def make_grid(frame: Frame, size_m: float, spacing_m: float, terrain: Terrain | None = None) -> Grid:
    """Lay the pixels on the terrain. Where there is none, the ground is level with the origin."""
    side = side_pixels(size_m, spacing_m)
    axis_m = (np.arange(side) - (side - 1) / 2) * spacing_m
    drops_m = (axis_m**2 / (2 * MEAN_RADIUS_M) * (not frame.planar)).astype(np.float32)
    level_m = -(drops_m + drops_m[:, None])
    if terrain is None or not frame.earth_fixed:
        return Grid(frame, axis_m, level_m)
    from scipy.ndimage import zoom  # slow to import

    posts_m = np.linspace(axis_m[0], axis_m[-1], min(side, _MOST_POSTS, 2 + int(size_m / _LEAST_POST_M)))
    places = frame.places(np.stack(np.meshgrid(posts_m, posts_m), axis=-1).reshape(-1, 2))
    rises_m = np.array([terrain.height_m(lat, lon) - plane_m for lat, lon, plane_m in places.T.tolist()])
    rises_m = rises_m.astype(np.float32).reshape(len(posts_m), -1)
    heights_m = zoom(rises_m, side / len(posts_m), order=1, mode="nearest")
    missing = np.isnan(heights_m)
    return Grid(frame, axis_m, np.where(missing, level_m, heights_m), missing)
