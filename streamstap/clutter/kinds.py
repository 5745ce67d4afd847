"""The filter for each value of ``filter.kind``."""

import numpy as np

from streamstap._native.simd import LANES
from streamstap.clutter.baselines.trained import Baseline
from streamstap.clutter.filter import Cells, Filter, FilterKind
from streamstap.clutter.model import ClutterModel
from streamstap.clutter.separable_filter import SeparableFilter
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.model.arrays import FloatArray
from streamstap.model.config import Config
from streamstap.model.reports import ClutterState


class AdaptiveFilter:
    """The default: the inverse of the model, row by row. With one term and no jammer it is separable."""

    def __init__(self, rows: int) -> None:
        self._response = np.ones((rows // LANES, LANES), np.float32)

    def train(self, cells: Cells, model: ClutterModel, front_end: DopplerFrontEnd) -> Filter:
        return self.apply(cells.spectra, model)

    def apply(self, spectra: FloatArray, model: ClutterModel) -> Filter:
        return Filter(
            spectra, model.whitening.matrices, model.whitening.inverses, self._response, False, False
        )

    def describe(self, state: ClutterState) -> ClutterState:
        return state


def filter_kind(config: Config, rows: int, channels: int, region_number: int) -> FilterKind:
    if config.filter.kind == "adaptive":
        return AdaptiveFilter(rows)
    return (Baseline if config.filter.is_baseline else SeparableFilter)(config, rows, channels, region_number)
