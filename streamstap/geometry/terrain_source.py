"""The elevation model that a config names. This loads neither rasterio nor a kernel until it must."""

from functools import lru_cache
from pathlib import Path
from typing import Protocol

from streamstap.model.config import TerrainConfig
from streamstap.model.extras import require_extra


class Terrain(Protocol):
    typical_m: float
    geoid_height_m: float | None

    def height_m(self, latitude_deg: float, longitude_deg: float) -> float:
        """Return the height over the ellipsoid, or NaN where there is none."""
        ...


def open_terrain(config: TerrainConfig) -> Terrain | None:
    """Return the elevation model, which all streams share. Raises InputError if it cannot be used."""
    if config.file is None:
        return None
    require_extra("terrain", "terrain.file")
    path = Path(config.file)
    return _elevation_file(path, config.geoid_height_m, path.stat().st_mtime_ns if path.is_file() else 0)


@lru_cache(maxsize=4)
def _elevation_file(path: Path, geoid_height_m: float | None, _modified_ns: int) -> Terrain:
    from streamstap.geometry.elevation_file import ElevationFile  # needs the extra

    return ElevationFile(path, geoid_height_m)
