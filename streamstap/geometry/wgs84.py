"""The WGS 84 ellipsoid. Vectors are Earth-fixed, in metres, and heights are over the ellipsoid."""

from typing import NamedTuple

import numpy as np
import pymap3d
from numpy.typing import ArrayLike

from streamstap.model.arrays import FloatArray

_ELLIPSOID = pymap3d.Ellipsoid.from_name("wgs84")
SEMI_MAJOR_M: float = _ELLIPSOID.semimajor_axis
SEMI_MINOR_M: float = _ELLIPSOID.semiminor_axis
ECCENTRICITY_SQUARED: float = _ELLIPSOID.eccentricity**2

Place = tuple[float, float]  # latitude and longitude in degrees


class Geodetic(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    height_m: float

    @property
    def place(self) -> Place:
        return self.latitude_deg, self.longitude_deg


def geodetic(position_m: ArrayLike) -> Geodetic:
    """Return the latitude, longitude and height of an Earth-fixed position."""
    with np.errstate(all="ignore"):  # deep inside the Earth there is no one answer
        return Geodetic(*map(float, pymap3d.ecef2geodetic(*np.asarray(position_m, float), _ELLIPSOID)))


def earth_fixed(place: Place, height_m: float = 0.0) -> FloatArray:
    """Return the (3,) position at a height over a place."""
    return np.array(pymap3d.geodetic2ecef(*place, height_m, _ELLIPSOID))


def earth_fixed_rows(
    latitudes_deg: FloatArray, longitudes_deg: FloatArray, heights_m: FloatArray
) -> FloatArray:
    """Return (point, 3) positions."""
    return np.stack(pymap3d.geodetic2ecef(latitudes_deg, longitudes_deg, heights_m, _ELLIPSOID), axis=-1)


def geodetic_rows(positions_m: FloatArray) -> FloatArray:
    """Return the (3, point) latitudes, longitudes and heights of (point, 3) positions."""
    with np.errstate(all="ignore"):
        return np.array(pymap3d.ecef2geodetic(*positions_m.T, _ELLIPSOID)).reshape(3, -1)


def pointing(
    latitudes_deg: FloatArray, longitudes_deg: FloatArray, heading_rad: ArrayLike, pitch_rad: ArrayLike
) -> FloatArray:
    """Return (point, 3) unit vectors with a heading, clockwise from north, and a pitch upwards."""
    heading, pitch, _ = np.broadcast_arrays(heading_rad, pitch_rad, latitudes_deg)
    local = np.sin(heading) * np.cos(pitch), np.cos(heading) * np.cos(pitch), np.sin(pitch)
    return np.stack(pymap3d.enu2uvw(*local, latitudes_deg, longitudes_deg), axis=-1)


def east_north_up_parts(
    latitudes_deg: FloatArray, longitudes_deg: FloatArray, vectors: FloatArray
) -> FloatArray:
    """Return the (3, point) local parts of (point, 3) vectors."""
    return np.array(pymap3d.uvw2enu(*vectors.T, latitudes_deg, longitudes_deg))


def heading_and_pitch_deg(
    latitudes_deg: FloatArray, longitudes_deg: FloatArray, vectors: FloatArray
) -> FloatArray:
    """Return the (2, point) angles of (point, 3) vectors: the inverse of ``pointing``."""
    east, north, up = east_north_up_parts(latitudes_deg, longitudes_deg, vectors)
    return np.degrees([np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))])


def east_north_up(place: Place) -> FloatArray:
    """Return the (3, 3) rows east, north and up at a place. Up is the ellipsoid's normal."""
    return np.array(pymap3d.enu2uvw(*np.eye(3), *place)).T


def places_under(ups: FloatArray) -> FloatArray:
    """Return the (2, ...) latitudes and longitudes at which the ellipsoid's normal points along ``ups``."""
    x, y, z = np.moveaxis(ups, -1, 0)
    return np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])


def place_under(up: FloatArray) -> Place:
    latitude, longitude = places_under(up).tolist()
    return latitude, longitude


def east_north_m(origin: Place, places: ArrayLike) -> FloatArray:
    """Return (..., 2) places as metres east and north, on the plane that touches WGS 84 at ``origin``."""
    latitudes, longitudes = np.moveaxis(np.asarray(places, float), -1, 0)
    east, north, _ = pymap3d.geodetic2enu(latitudes, longitudes, 0.0, *origin, 0.0, _ELLIPSOID)
    return np.stack([east, north], axis=-1)
