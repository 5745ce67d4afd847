"""The CFAR of ``changes`` against a plain loop over every cell, and its thresholds against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from streamstap.pipeline.multipass import cfar
from streamstap.pipeline.multipass.thresholds import thresholds


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize(("guard", "training"), [(2, 32), (0, 2), (5, 15), (1, 47)])
def test_exactly_the_peaks_that_pass_are_found(ordered, guard, training):
    random, margin, rows, bins = np.random.default_rng(training), guard + training, 12, 150
    power = random.exponential(size=(rows, bins)) * random.gamma(1, size=(rows, 1))
    power[random.integers(rows, size=40), random.integers(bins, size=40)] *= 30
    power[:, 60:75] = 0
    table, padded, expected = (
        thresholds(0.01, ordered, 2 * training, 1, 1, 1.0),
        np.pad(power, ((0, 0), (margin, margin))),
        {},
    )
    for row, column in np.argwhere(padded):
        cells = padded[row, [column + k for k in range(-margin, margin + 1) if abs(k) > guard]]
        cells = np.sort(cells[cells > 0])
        threshold = table.factors[len(cells)] * (
            cells[int(np.ceil(0.75 * len(cells))) - 1] if ordered else cells.mean()
        )
        if (
            padded[row, column]
            == np.roll(padded, 1 - row, axis=0)[:3, column - 1 : column + 2].max()
            > threshold
        ):
            expected[row, column - margin] = threshold

    places, values = cfar.find_peaks(power, guard, training, ordered, table)
    assert len(expected) > 15
    assert dict(zip(map(tuple, places), values[:, 1], strict=True)) == pytest.approx(expected)


@pytest.mark.parametrize("pfa", [1e-2, 1e-6, 1e-12])
def test_thresholds_equal_the_closed_forms(pfa):
    cells = np.arange(8, 65)
    for modes in (1, 2, 7):
        exact = stats.f.isf(pfa, 2 * modes, 2 * modes * cells)
        assert thresholds(pfa, False, 64, modes, modes, 1.0).factors[8:] == pytest.approx(exact, rel=2e-3)
    factors, rank = thresholds(pfa, True, 64, 1, 1, 1.0).factors[8:], np.ceil(0.75 * cells)
    reached = special.betaln(rank, cells - rank + 1 + factors) - special.betaln(rank, cells - rank + 1)
    assert np.exp(reached) == pytest.approx(pfa, rel=0.02)
