"""Places on the ground, against pymap3d and the simulator's truth."""

import numpy as np
import pymap3d
import pytest
from msgspec import structs
from scene_runs import pairs, run, scene

from streamstap import Detection, Platform
from streamstap.geometry.geolocation import locate


def flying(latitude, longitude, heading_deg, look, climb_mps=0.0, height_m=4300):
    east, north = 110 * np.sin(np.radians(heading_deg)), 110 * np.cos(np.radians(heading_deg))
    return Platform(
        position_ecef_m=pymap3d.geodetic2ecef(latitude, longitude, height_m),
        velocity_ecef_mps=pymap3d.enu2uvw(east, north, climb_mps, latitude, longitude),
        look=look,
        ground_height_m=300,
    )


def seen(range_m, azimuth_rad):
    stds = {"range_std_m": 2.0, "azimuth_std_rad": azimuth_rad and 1e-3}
    return Detection(range_bin=0, range_m=range_m, doppler_hz=0, snr_db=20, azimuth_rad=azimuth_rad, **stds)


def east_north_m(place, origin):
    ends = (place.latitude_deg, place.longitude_deg, 0, origin.latitude_deg, origin.longitude_deg, 0)
    return np.array(pymap3d.geodetic2enu(*ends)[:2])


@pytest.mark.parametrize("look", ["left", "right"])
@pytest.mark.parametrize("start", [(40, -84), (-33, 179.99), (0, -180), (89.95, 10), (-70, 0.01)])
def test_any_place_is_found_again_from_its_range_and_azimuth(start, look):
    random = np.random.default_rng(1)
    for heading in random.uniform(0, 360, 12):
        platform = flying(*start, heading, look, climb_mps=random.uniform(-15, 15))
        bearing = np.radians(heading + random.uniform(40, 140) * (1 if look == "right" else -1))
        distance_m = random.uniform(2e3, 1e5)
        place = pymap3d.enu2geodetic(distance_m * np.sin(bearing), distance_m * np.cos(bearing), 0, *start, 0)
        sight = np.subtract(pymap3d.geodetic2ecef(*place[:2], 300), platform.position_ecef_m)
        range_m, velocity = np.linalg.norm(sight), np.array(platform.velocity_ecef_mps)
        azimuth = np.arcsin(sight @ velocity / (range_m * np.linalg.norm(velocity)))
        (found,) = locate([seen(range_m, azimuth)], platform)
        miss = pymap3d.geodetic2enu(found.latitude_deg, found.longitude_deg, 0, *place[:2], 0)
        assert np.linalg.norm(miss) < 0.01


@pytest.mark.parametrize("look", ["left", "right"])
def test_the_covariance_carries_the_deviations_onto_the_ground(look):
    middle, *moved = locate(
        [seen(9000, 0.3), seen(9000.02, 0.3), seen(9000, 0.30001)], flying(40, 5, 57, look)
    )
    steps = 100 * np.array([east_north_m(each, middle) for each in moved])
    np.testing.assert_allclose(middle.ground_covariance_m2, steps.T @ steps, rtol=1e-3)


@pytest.mark.parametrize(
    ("range_m", "azimuth"), [(3990, 0.01), (5000, 0.7), (5e5, 0.01), (-9e3, 0.1), (9e3, None)]
)
def test_what_does_not_meet_the_ground_has_no_place(range_m, azimuth):
    assert locate([seen(range_m, azimuth)], flying(40, -84, 0, "right")) == [seen(range_m, azimuth)]


def test_a_platform_at_rest_places_nothing():
    still = structs.replace(flying(40, -84, 0, "right"), velocity_ecef_mps=(0, 0, 0))
    assert locate([seen(9000, 0.1)], still) == [seen(9000, 0.1)]


@pytest.mark.parametrize("where", [{}, {"longitude_deg": 179.95, "heading_deg": 200, "look": "left"}])
def test_movers_on_open_ground_are_placed_within_their_stated_error(where):
    def without_speed(block):  # the platform's own velocity serves
        return structs.replace(block, radar=structs.replace(block.radar, platform_speed_mps=None))

    found = pairs(run(scene(**where), cpis=8, change=without_speed)[1])
    errors = [east_north_m(detection, truth) for detection, truth in found]
    squares = [
        it @ np.linalg.solve(each.ground_covariance_m2, it)
        for it, (each, _) in zip(errors, found, strict=True)
    ]
    assert np.median(np.linalg.norm(errors, axis=1)) < 25
    assert 0.7 < np.sqrt(np.mean(squares) / 2) < 1.4
