"""Images of the measured car park, alone and under simulated channels and movers."""

import numpy as np
import pytest
import scipy.io
from images import brightest, image, left_of_gotcha, write_gotcha_flight
from locations import measured_file
from processes import run

from streamstap.evaluation import image_scenes
from streamstap.evaluation.measured import GOTCHA_FILES


@pytest.fixture
def files():
    return [measured_file(name) for name in GOTCHA_FILES]


def test_the_car_park_matches_plain_numpy(files, tmp_path):
    arrays, _ = image(tmp_path, *files, "--size-m", 70)
    assert "after" not in arrays
    assert arrays["x_m"] == pytest.approx(np.linspace(-35, 35, 281))
    expected = image_scenes.plain_backprojection(image_scenes.joined_history(files), arrays["y_m"])
    assert np.linalg.norm(arrays["before"] - expected) < 0.02 * np.linalg.norm(expected)
    assert image_scenes.sharpness(arrays["before"]) == pytest.approx(
        image_scenes.sharpness(expected), rel=0.02
    )


def test_the_filter_darkens_the_ground_and_leaves_the_movers_brightest(files, tmp_path):
    history = image_scenes.joined_history(files)
    scene = image_scenes.on_gotcha_ground(history, seed=1)
    arrays, _ = image(tmp_path, *write_gotcha_flight(tmp_path, history, scene), "--size-m", 70)
    assert brightest(arrays, "before") == pytest.approx((-15.5, 21.5), abs=0.3)  # a calibration reflector
    left, mover = left_of_gotcha(arrays, history), 10 ** (image_scenes.MOVER_DB / 20)
    assert left.weakest_mover > 0.4 * mover
    assert left.ground_peak < 0.1 * mover
    assert left.ground_share < 0.01


@pytest.mark.parametrize(
    ("field", "spoil", "words"),
    [
        ("freq", lambda it: it[::-1], "must rise in even steps"),
        ("x", lambda it: it[1:], "an x, y and z for each column"),
        ("z", lambda it: it * np.nan, "is not finite"),
        ("fp", lambda it: it.real, "is not complex"),
        ("fp", lambda it: it * np.nan, "8 not_finite"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(field, spoil, words, tmp_path):
    data = {"fp": np.ones((16, 8), complex), "freq": np.linspace(9e9, 9.1e9, 16)}
    data |= {"x": np.full(8, 7e3), "y": np.arange(8.0), "z": np.full(8, 7e3)}
    scipy.io.savemat(tmp_path / "pass.mat", {"data": data | {field: spoil(data[field])}})
    result = run("image", "pass.mat", "--out", "out.npz", cwd=tmp_path)
    assert (result.returncode, result.stderr.count("\n"), words in result.stderr) == (2, 1, True), (
        result.stderr
    )
