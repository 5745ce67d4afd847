"""Images as numbers: a NumPy archive, or a GeoTIFF."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from streamstap.geometry import wgs84
from streamstap.imaging.grid import Grid
from streamstap.io.output_files import drafts
from streamstap.model.arrays import FloatArray
from streamstap.pipeline.images.formation import Images

FORMAT_VERSION = 1
_VERSION_KEY = "streamstap_image_version"
# An axis is placed on the map by where it leads in this distance.
_AXIS_M = 100.0


def _bands(images: Images) -> dict[str, FloatArray]:
    return {"before": images.before} | ({} if images.after is None else {"after": images.after})


def write_npz(images: Images, path: Path) -> None:
    grid = images.grid
    arrays: dict[str, Any] = {
        "x_m": grid.axis_m,
        "y_m": grid.axis_m,
        **_bands(images),
        _VERSION_KEY: FORMAT_VERSION,
    }
    if grid.frame.earth_fixed:
        arrays |= {"origin_ecef_m": grid.frame.origin_m, "axes_ecef": grid.frame.axes}
    with drafts() as draft_of, draft_of(path).open("wb") as file:
        np.savez(file, **arrays)


def is_npz_image(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{_VERSION_KEY}.npy" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def _placement(grid: Grid) -> tuple[str, FloatArray]:
    """Return a CRS about the image's origin, and the (2, 2) map coordinates of a metre along x and y."""
    if not grid.frame.earth_fixed:
        return 'LOCAL_CS["scene",UNIT["metre",1],AXIS["x",EAST],AXIS["y",NORTH]]', np.eye(2)
    origin = wgs84.geodetic(grid.frame.origin_m).place
    ends = grid.frame.places(_AXIS_M * np.eye(2))[:2].T
    crs = f"+proj=tmerc +lat_0={origin[0]:.12f} +lon_0={origin[1]:.12f} +k=1 +datum=WGS84 +units=m"
    return crs, wgs84.east_north_m(origin, ends).T / _AXIS_M


def write_geotiff(images: Images, path: Path) -> None:
    """Write a band of amplitudes for each image, with 0 for no data. It needs the terrain extra."""
    import rasterio
    from rasterio.io import MemoryFile

    grid, bands, side = images.grid, _bands(images), len(images.grid.axis_m)
    crs, per_m = _placement(grid)
    # Rounding leaves a grid that lies east and north with no rotation at all.
    (a, b), (d, e) = np.round(per_m, 7) * [grid.spacing_m, -grid.spacing_m] + 0.0
    transform = rasterio.Affine(a, b, -(a + b) * side / 2, d, e, -(d + e) * side / 2)
    layout = {"width": side, "height": side, "count": len(bands), "dtype": "float32", "nodata": 0}
    # GDAL would only log a failed write, and would leave files of its own beside the draft.
    with MemoryFile() as memory:
        with memory.open(driver="GTiff", crs=crs, transform=transform, tiled=True, **layout) as raster:
            raster.update_tags(**{_VERSION_KEY.upper(): FORMAT_VERSION})
            for number, (name, amplitudes) in enumerate(bands.items(), 1):
                raster.set_band_description(number, name)
                raster.write(amplitudes[::-1], number)
        with drafts() as draft_of:
            draft_of(path).write_bytes(memory.getbuffer())


def is_geotiff_image(path: Path) -> bool:
    import rasterio
    import rasterio.errors

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path.resolve(), driver="GTiff") as raster,
        ):
            return _VERSION_KEY.upper() in raster.tags()
    except rasterio.errors.RasterioError:
        return False
