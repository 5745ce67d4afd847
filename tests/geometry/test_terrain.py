"""Elevation models in several forms, and detections placed on them."""

import math

import numpy as np
import pymap3d
import pytest
import rasterio
import rasterio.shutil
import rasterio.warp
from rasterio.transform import from_origin
from scene_runs import mover, pairs, run, scene

from streamstap import Config, InputError
from streamstap.geometry.terrain_source import open_terrain

FLIGHT = scene(range_bins=64, movers=0, scripted=(mover(30, 3, 20),))


def slope_m(latitude, longitude):
    return 150 + 900 * (np.asarray(latitude) - 40) - 2000 * (np.asarray(longitude) + 83.9)


def write(path, crs="EPSG:4326", size=200, step=None, corner=(-84.0, 40.1), metres=1.0, tags=None, **more):
    (west,), (north,) = rasterio.warp.transform("EPSG:4326", crs, corner[:1], corner[1:])
    step = step or (0.001 if crs in ("EPSG:4326", "EPSG:4979") else 100.0)
    x, y = np.meshgrid(west + step * (np.arange(size) + 0.5), north - step * (np.arange(size) + 0.5))
    longitudes, latitudes = rasterio.warp.transform(crs, "EPSG:4326", x.ravel(), y.ravel())
    heights = slope_m(latitudes, longitudes).reshape(size, size) / metres
    profile = {"driver": "GTiff", "width": size, "height": size, "count": 1, "dtype": "float32", "crs": crs}
    with rasterio.open(path, "w", transform=from_origin(west, north, step, step), **profile | more) as file:
        file.write(heights if "nodata" not in more else np.full_like(heights, more["nodata"]), 1)
        file.update_tags(**tags or {})
        file.units = ("ft" if metres != 1 else "",)
    return str(path)


def terrain(path, **settings):
    settings = {f"terrain.{key}": value for key, value in settings.items()}
    return open_terrain(Config.load(None, {"terrain.file": path, **settings}).terrain)


@pytest.mark.parametrize(
    ("form", "geoid_m"),
    [
        ({}, None),
        ({"crs": "EPSG:32617"}, None),
        ({"metres": 0.3048}, None),
        ({"crs": "EPSG:4979"}, 0),
        ({"tags": {"GEOID_HEIGHT_M": "-33.5"}}, -33.5),
    ],
)
def test_any_crs_and_unit_gives_the_height_over_the_ellipsoid(tmp_path, form, geoid_m):
    path = write(tmp_path / "hills.tif", **form)
    assert terrain(path).geoid_height_m == geoid_m
    wanted_m = slope_m(40.0123, -83.8917)
    assert terrain(path).height_m(40.0123, -83.8917) == pytest.approx(wanted_m + (geoid_m or 0), abs=0.05)
    assert terrain(path, geoid_height_m=20).height_m(40.0123, -83.8917) == pytest.approx(
        wanted_m + 20, abs=0.05
    )
    assert math.isnan(terrain(path).height_m(41.0, -83.9))


def test_a_dted_cell_is_read(tmp_path):
    cell = write(
        tmp_path / "cell.tif", size=121, step=1 / 120, corner=(-84 - 1 / 240, 41 + 1 / 240), dtype="int16"
    )
    rasterio.shutil.copy(cell, tmp_path / "n40.dt0", driver="DTED")
    assert terrain(str(tmp_path / "n40.dt0")).height_m(40.5, -83.8) == pytest.approx(
        slope_m(40.5, -83.8), abs=1
    )


def test_a_detection_lies_on_the_terrain_at_its_range_and_cone_angle(tmp_path):
    settings = {"terrain.file": write(tmp_path / "hills.tif", "EPSG:32617"), "terrain.geoid_height_m": -33}
    (report,), _ = run(FLIGHT, settings, cpis=1)
    (found,) = report.detections
    assert report.warnings == ()
    assert found.height_m == pytest.approx(slope_m(found.latitude_deg, found.longitude_deg) - 33, abs=0.2)
    sight = np.array(pymap3d.geodetic2ecef(found.latitude_deg, found.longitude_deg, found.height_m))
    sight -= report.platform.position_ecef_m
    assert np.linalg.norm(sight) == pytest.approx(found.range_m, abs=0.05)
    sine = sight @ report.platform.velocity_ecef_mps / 110 / found.range_m
    assert sine == pytest.approx(math.sin(found.azimuth_rad), abs=1e-5)


@pytest.mark.parametrize("form", [{"corner": (10.0, 50.0)}, {"nodata": -32767}])
def test_off_the_model_or_over_a_void_the_stated_ground_is_used_with_a_warning(tmp_path, form):
    (report,), matchings = run(FLIGHT, {"terrain.file": write(tmp_path / "hills.tif", **form)}, cpis=1)
    assert [warning.code for warning in report.warnings] == ["terrain_missing", "geoid_unknown"]
    assert pairs(matchings) == pairs(run(FLIGHT, cpis=1)[1])


def test_a_file_that_is_no_elevation_model_is_refused(tmp_path):
    (tmp_path / "notes.tif").write_text("<VRTDataset/>")
    for name, told in ("notes.tif", "not a GeoTIFF or DTED"), ("absent.tif", "does not exist"):
        with pytest.raises(InputError, match=told):
            terrain(str(tmp_path / name))
