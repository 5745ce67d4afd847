"""The hard-scene table, on one seed. tools/scenes.py has the whole of it."""

import pytest
from locations import CHECKOUT, measured_file

from streamstap import Config
from streamstap.evaluation.cases import CASES, simulated_cube
from streamstap.evaluation.measured import (
    GOTCHA_FILES,
    MOUNTAINTOP_FILE,
    gotcha_ground,
    mountaintop_rank,
    over_measured_ground,
)
from streamstap.evaluation.trials import reports_of, run_trials, total
from streamstap.io.files import open_recording


@pytest.mark.parametrize("name", CASES)
def test_scene_meets_its_targets(name):
    case = CASES[name]
    if name == "gotcha":
        cube = over_measured_ground(
            gotcha_ground([measured_file(file) for file in GOTCHA_FILES]), case.scene, 0
        )
    else:
        cube = simulated_cube(case.scene, 0, 2 if name == "long" else 6)
    score = total(run_trials(case.scene, 0, cube, case.config()))
    assert case.met_by(score), score


def test_the_mountaintop_target_is_among_the_three_strongest_of_a_few():
    config = Config.load(CHECKOUT / "configs" / "mountaintop.toml")
    recording = open_recording(measured_file(MOUNTAINTOP_FILE), config)
    (report,) = reports_of(recording.blocks(16, stream="mountaintop", run="0"), config)
    assert mountaintop_rank(report) in (1, 2, 3)
    assert len(report.detections) <= 15
