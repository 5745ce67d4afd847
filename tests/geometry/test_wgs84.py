"""The ellipsoid and its local frames, against values that follow from the definitions."""

import numpy as np
import pytest

from streamstap import Platform
from streamstap.geometry import wgs84
from streamstap.geometry.plane import Plane
from streamstap.geometry.track import LevelTrack, sensor_state

PLACES = [(0.0, 0.0), (40.0, -84.0), (-55.0, 179.99), (89.9, 10.0)]


def test_the_axes_are_those_of_the_standard():
    assert wgs84.earth_fixed((0, 90), 5) == pytest.approx([0, 6_378_142, 0], abs=1e-3)
    assert wgs84.earth_fixed((-90, 0)) == pytest.approx([0, 0, -6_356_752.314], abs=1e-3)


@pytest.mark.parametrize("place", PLACES)
def test_east_north_and_up_are_where_longitude_latitude_and_height_grow(place):
    here = wgs84.earth_fixed(place, 4000)
    moves = [((0, 1e-5), 0), ((1e-5, 0), 0), ((0, 0), 1)]
    steps = np.array([wgs84.earth_fixed(np.add(place, turn), 4000 + rise) - here for turn, rise in moves])
    steps /= np.linalg.norm(steps, axis=1, keepdims=True)
    np.testing.assert_allclose(wgs84.east_north_up(place), steps, atol=1e-5)
    assert wgs84.geodetic(here) == pytest.approx((*place, 4000), abs=1e-6)
    assert wgs84.place_under(steps[2]) == pytest.approx(place, abs=1e-4)


def test_the_ground_map_holds_across_the_date_line():
    # At 60° a degree is 55,800 m of longitude and 111,412 m of latitude.
    assert wgs84.east_north_m((60.0, 179.99), (60.01, -179.99)) == pytest.approx((1115.7, 1114.3), abs=0.1)


@pytest.mark.parametrize("place", PLACES)
def test_a_point_of_the_plane_is_put_on_the_ground_beneath_it(place):
    plane = Plane(wgs84.earth_fixed(place, 9000))
    ground, _ = plane.ground(np.array([30e3, -20e3]), 250.0)
    assert wgs84.geodetic(ground).height_m == pytest.approx(250, abs=0.01)
    assert plane.compass[:2] @ (ground - plane.origin_m) == pytest.approx((30e3, -20e3))


def test_a_level_track_starts_on_its_course_and_holds_its_height():
    track = LevelTrack(wgs84.Geodetic(40, -84, 4000), course_deg=130)
    start, later = (
        sensor_state(Platform(position_ecef_m=here, velocity_ecef_mps=100 * forward, look="left"))
        for here, forward in (track.at(0), track.at(500e3))
    )
    assert (start.track_deg, start.ground_speed_mps) == pytest.approx((130, 100))
    assert (later.height_m, later.climb_mps) == pytest.approx((4000, 0), abs=1e-3)
