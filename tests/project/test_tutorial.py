"""The tutorial's commands run as they are written, and give what it says."""

import json
import re
import shlex
import urllib.request
from xml.etree import ElementTree

import numpy as np
import pytest
from locations import CHECKOUT
from PIL import Image
from processes import PATIENCE_S, Running, run

TUTORIAL = (CHECKOUT / "docs" / "guide" / "tutorial.md").read_text(encoding="utf-8")


def page_state(arguments, folder):
    with Running(*arguments, "--port", 0, cwd=folder) as view:
        view.event("read")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(view.event("ready")["url"] + "state", timeout=PATIENCE_S) as reply:
            state = reply.read().decode()
        view.stop()
    return state


def test_the_tutorial_leads_from_a_recording_to_movers_on_a_map(tmp_path):
    outputs = {}
    for line in "".join(re.findall(r"^```sh\n(.*?)^```", TUTORIAL, re.M | re.S)).splitlines():
        command, _, target = line.partition(" > ")
        program, *arguments = shlex.split(command)
        assert program == "streamstap"
        if arguments[0] == "view":
            outputs["view"] = page_state(arguments, tmp_path)
            continue
        result = run(*arguments, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        assert '"level": "warning"' not in result.stderr
        outputs[arguments[0]] = result.stdout
        if target:
            (tmp_path / target).write_text(result.stdout)

    assert "suits" in outputs["inspect"]
    *searched, last = map(json.loads, outputs["process"].splitlines())
    assert ({each["status"] for each in searched}, last["status"]) == ({"ok"}, "skipped")
    assert np.mean([len(each["detections"]) for each in searched]) == pytest.approx(8, abs=1)
    assert json.loads(outputs["view"])["timeline"]["cpis"] == len(searched) + 1
    with Image.open(tmp_path / "flight.png") as picture:
        assert picture.width > 1.5 * picture.height

    north, west = map(float, re.search(r"([\d.]+)° N, ([\d.]+)° W", TUTORIAL).groups())
    features = json.loads((tmp_path / "detections.geojson").read_text())["features"]
    places = [each["geometry"]["coordinates"][:2] for each in features]
    assert np.median(places, axis=0) == pytest.approx((-west, north), abs=0.002)
    assert 7 <= len(ElementTree.parse(tmp_path / "tracks.kml").findall(".//{*}LineString")) <= 12
