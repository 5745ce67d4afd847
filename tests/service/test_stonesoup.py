"""Our initiator in a stock Stone Soup tracker, and our detections through its YAML serialiser."""

import io
import re

import numpy as np
import pytest
from locations import CHECKOUT
from msgspec import structs
from stonesoup.serialise import YAML
from stonesoup.types.state import State
from tracked_reports import CPI_S, report, seen, write

from streamstap import DetectionReader
from streamstap.evaluation.simulator import Scene
from streamstap.evaluation.simulator.placement import Flight


@pytest.mark.parametrize(("vx", "vy", "sure"), [(15, 3, False), (-15, 25, False), (15, -33, True)])
def test_the_manuals_tracker_follows_both_components_in_one_track(tmp_path, monkeypatch, vx, vy, sure):
    stated = {"radial_velocity_mps": vy, "velocity_in_doubt": False} if sure else {}
    found = [structs.replace(seen(index, vx=vx, vy=vy), **stated) for index in range(round(3 / CPI_S))]
    write(tmp_path / "reports.jsonl", [report(index, each) for index, each in enumerate(found)])
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", (CHECKOUT / "docs/guide/maps.md").read_text(), re.S)
    exec(example, names := {})
    (track,) = names["tracks"]
    assert len(track) > len(found) - (1 if sure else 9)
    assert np.ravel(track.state_vector)[1::2] == pytest.approx([vx, vy], abs=1)
    assert abs(track[0].state_vector[1, 0] - vx) < 3 * track[0].covar[1, 1] ** 0.5


def test_a_detection_comes_back_from_yaml_with_its_model(tmp_path):
    path = write(tmp_path / "r", [report(0, seen(0), platform=Flight(Scene()).platform(0))])
    ((_, (each,)),) = DetectionReader(path)
    YAML().dump(each, text := io.StringIO())
    back, state = YAML().load(text.getvalue()), State([8100.0, 3.0, 200.0, -4.0])
    assert (back.timestamp, back.metadata["snr_db"]) == (each.timestamp, 25.0)
    np.testing.assert_array_equal(back.state_vector, each.state_vector)
    np.testing.assert_allclose(back.measurement_model.function(state), each.measurement_model.function(state))
