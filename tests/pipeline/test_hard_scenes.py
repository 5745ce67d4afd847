"""The table of flights and hard scenes, on one seed. tools/scenes.py has the whole of it."""

import pytest
from locations import CHECKOUT, measured_file

from streamstap import Config
from streamstap.evaluation.cases import CASES, simulated_cube
from streamstap.evaluation.measured import (
    GOTCHA_FILES,
    MOUNTAINTOP_FILE,
    MOUNTAINTOP_JAMMER_FILE,
    gotcha_ground,
    mountaintop_rank,
    over_measured_ground,
    with_mountaintop_jammer,
)
from streamstap.evaluation.trials import reports_of, total
from streamstap.io.files import open_recording

SLOW = {
    "jammer-on",
    "jammer-off",
    "day-2",
    "day-8",
    "drone",
    "hills",
    "crab",
    "short",
    "day-long",
    "lorries",
    "navigated",
    "terrain",
}


@pytest.mark.parametrize("name", [pytest.param(it, marks=[pytest.mark.slow] * (it in SLOW)) for it in CASES])
def test_scene_meets_its_targets(name):
    case = CASES[name]
    if name == "gotcha":
        cube = over_measured_ground(
            gotcha_ground([measured_file(file) for file in GOTCHA_FILES]), case.scene, 0
        )
    else:
        cube = simulated_cube(case.scene, 0, case.cpis({"long": 8, "day-8": 12}.get(name, 6)))
    score = total(case.trials(0, cube))
    assert case.met_by(score), score


@pytest.mark.parametrize("scale", [0.5, 1, 2])
def test_the_mountaintop_target_is_among_the_strongest_with_and_without_its_jammer(scale):
    path = CHECKOUT / "configs" / "mountaintop.toml"
    config = Config.load(path, {"clutter.region_bins": round(scale * Config.load(path).clutter.region_bins)})
    (block,) = open_recording(measured_file(MOUNTAINTOP_FILE), config).blocks(
        16, stream="mountaintop", run="0"
    )
    (report,) = reports_of([block], config)
    assert mountaintop_rank(report) in (1, 2, 3)
    assert len(report.detections) <= 15
    for jammed in with_mountaintop_jammer(block, measured_file(MOUNTAINTOP_JAMMER_FILE)).values():
        assert mountaintop_rank(reports_of([jammed], config)[0]) in range(1, 6)
