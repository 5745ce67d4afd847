"""The CFAR kernel against a plain loop over every cell."""

import numpy as np
import pytest

from streamstap.detect import cfar
from streamstap.detect.thresholds import thresholds


@pytest.mark.parametrize("most", [np.inf, 0.8])
@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize(("guard", "training"), [(2, 32), (0, 2), (5, 15), (1, 47)])
def test_kernel_finds_exactly_the_peaks_that_pass(ordered, guard, training, most):
    random, margin, rows, bins = np.random.default_rng(training), cfar.margin(guard, training), 12, 150
    power = np.zeros((rows, bins + 2 * margin), np.float32)
    power[:, margin:-margin] = random.exponential(size=(rows, bins)) * random.gamma(1, size=(rows, 1))
    power[random.integers(rows, size=40), margin + random.integers(bins, size=40)] *= 30
    power[:, margin + 60 : margin + 75] = 0
    factors, to_mean = thresholds(0.01, ordered, 2 * training, 1, 1, 1.0)

    expected, ceiling, gates = {}, np.full(rows, most), 9.0 * (np.arange(rows) % 4 == 0)
    for row, column in np.argwhere(power):
        cells = power[
            row, [column + k for k in range(-guard - training, guard + training + 1) if abs(k) > guard]
        ]
        cells = np.sort(cells[cells > 0])
        around = np.roll(power, 1 - row, axis=0)[:3, column - 1 : column + 2]
        threshold = factors[len(cells)] * (
            cells[int(np.ceil(0.75 * len(cells))) - 1] if ordered else cells.mean()
        )
        threshold = min(threshold, factors[len(cells)] * most / to_mean[len(cells)])
        if power[row, column] == around.max() > max(threshold, gates[row]):
            expected[row, column] = threshold

    places, values, window = np.zeros((500, 2), np.int64), np.zeros((500, 3)), np.zeros(200, np.float32)
    count = cfar.find_peaks(
        power,
        power,
        margin,
        bins,
        guard,
        training,
        ordered,
        factors,
        to_mean,
        gates,
        ceiling,
        window,
        places,
        values,
    )
    assert len(expected) > 15
    assert dict(zip(map(tuple, places[:count]), values[:count, 1], strict=True)) == pytest.approx(
        expected, rel=1e-5
    )
