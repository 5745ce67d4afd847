"""An elevation model in a GeoTIFF or DTED file, read a tile at a time."""

import math
import threading
import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np
import rasterio
import rasterio.errors
import rasterio.warp
from rasterio.windows import Window

from streamstap.model.arrays import FloatArray
from streamstap.model.errors import InputError

_TILE, MOST_TILES = 256, 128  # 34 MB
# A change of CRS is slow to set up, so it is made at the corners of cells of this size, and interpolated.
_CELL_DEG, MOST_CELLS = 0.005, 4096
_METRES_IN = {
    "ft": 0.3048,
    "foot": 0.3048,
    "feet": 0.3048,
    "us survey foot": 1200 / 3937,
    "us-ft": 1200 / 3937,
}
_GEOID_TAG = "geoid_height_m"


class ElevationFile:
    """``geoid_height_m`` is that of the file's zero over the ellipsoid: the user's, the file's, or None."""

    def __init__(self, path: Path, geoid_height_m: float | None) -> None:
        if not path.is_file():
            raise InputError(
                f"terrain.file is {path}, which {'is no file' if path.exists() else 'does not exist'}"
            )
        try:
            with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
                # Other drivers may fetch from the network.
                self._raster = raster = rasterio.open(path.resolve(), driver=_driver(path))
        except rasterio.errors.RasterioError as error:
            raise InputError(
                f"terrain.file {path} is not a GeoTIFF or DTED file that can be read: {error}"
            ) from None
        if (
            not raster.crs
            or raster.transform.is_identity
            or not (raster.crs.is_geographic or raster.crs.is_projected)
        ):
            raise InputError(
                f"terrain.file {path} does not say where it lies; give it a CRS and a geotransform"
            )
        unit = raster.units[0] or raster.crs.to_dict().get("vunits", "")
        self._scale, self._offset = (
            it * _METRES_IN.get(unit.lower(), 1.0) for it in (raster.scales[0], raster.offsets[0])
        )
        self._lock = threading.Lock()
        self._tile, self._cell = lru_cache(MOST_TILES)(self._read_tile), lru_cache(MOST_CELLS)(self._map_cell)
        self.geoid_height_m = self._stated_geoid_m(path) if geoid_height_m is None else geoid_height_m
        sample = self._read(None, (min(raster.height, 64), min(raster.width, 64)))
        if not np.isfinite(sample).any():
            sample = np.zeros(1)
        self.typical_m = float(np.nanmedian(sample)) + (self.geoid_height_m or 0.0)

    def _stated_geoid_m(self, path: Path) -> float | None:
        """A tag may state it. A CRS with a third axis and no vertical datum has ellipsoidal heights."""
        for key, value in self._raster.tags().items():
            if key.lower() == _GEOID_TAG:
                try:
                    if abs(height_m := float(value)) <= 200:
                        return height_m
                except ValueError:
                    pass
                raise InputError(f"the {key} tag of {path} is {value[:40]!r}; set terrain.geoid_height_m")
        return 0.0 if "ellipsoidal height" in self._raster.crs.to_wkt(version="WKT2_2019").lower() else None

    def _read(self, window: Window | None, shape: tuple[int, int] | None = None) -> FloatArray:
        try:
            with self._lock:
                values = self._raster.read(1, window=window, out_shape=shape, masked=True)
        except rasterio.errors.RasterioError:  # a damaged part of the file is a void
            return np.full(shape or (1, 1), np.nan)
        heights_m = values.astype(float).filled(np.nan)
        # Files often mark a void by a value like −32768 or −9999, and do not declare it.
        heights_m = np.where(heights_m == -9999, np.nan, heights_m) * self._scale + self._offset
        return np.where(np.abs(heights_m - 4000) < 5500, heights_m, np.nan).astype(np.float32)

    def _read_tile(self, down: int, across: int) -> FloatArray:
        """Return a tile with the first row and column of the next, as NaN beyond the raster."""
        window = Window(across * _TILE, down * _TILE, _TILE + 1, _TILE + 1)
        values = self._read(window.crop(self._raster.height, self._raster.width))
        return np.pad(values, [(0, _TILE + 1 - size) for size in values.shape], constant_values=np.nan)

    def _map_cell(self, north: int, east: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Return the columns and the rows of a cell's corners, counted from the first pixel's centre."""
        raster = self._raster
        longitudes, latitudes = (
            (east + np.array([0, 1, 0, 1])) * _CELL_DEG,
            (north + np.array([0, 0, 1, 1])) * _CELL_DEG,
        )
        try:
            x, y = map(
                np.array,
                rasterio.warp.transform("EPSG:4326", raster.crs, longitudes, latitudes.clip(-90, 90)),
            )
        except Exception:  # GDAL's errors have no public class. The place is outside the projection
            return (math.nan,) * 4, (math.nan,) * 4
        if raster.crs.is_geographic:  # the raster may count longitudes from 0, or cross 180°
            x += 360 * np.rint(((raster.bounds.left + raster.bounds.right) / 2 - x[0]) / 360)
            x += 360 * np.rint((x[0] - x) / 360)
        with np.errstate(invalid="ignore"):
            columns, rows = ~raster.transform @ (x, y)
        return tuple((columns - 0.5).tolist()), tuple((rows - 0.5).tolist())

    def height_m(self, latitude_deg: float, longitude_deg: float) -> float:
        """Return the bilinear height over the ellipsoid; NaN outside the model or beside a void."""
        if not math.isfinite(latitude_deg + longitude_deg):
            return math.nan
        (north, up), (east, right) = divmod(latitude_deg / _CELL_DEG, 1), divmod(longitude_deg / _CELL_DEG, 1)
        column, row = (_bilinear(corners, up, right) for corners in self._cell(int(north), int(east)))
        height, width = self._raster.shape
        if not (-0.5 <= row <= height - 0.5 and -0.5 <= column <= width - 0.5 and min(height, width) > 1):
            return math.nan
        row, column = min(max(row, 0), height - 1.000001), min(max(column, 0), width - 1.000001)
        (down, y), (across, x) = divmod(int(row), _TILE), divmod(int(column), _TILE)
        corners = self._tile(down, across)[y : y + 2, x : x + 2].ravel().tolist()
        return _bilinear(corners, row % 1, column % 1) + (self.geoid_height_m or 0.0)


def _driver(path: Path) -> str:
    with path.open("rb") as file:
        return "DTED" if file.read(3) in (b"UHL", b"VOL", b"HDR") else "GTiff"


def _bilinear(corners: "tuple[float, ...] | list[float]", first: float, second: float) -> float:
    a, b, c, d = corners
    return (a + (b - a) * second) * (1 - first) + (c + (d - c) * second) * first
