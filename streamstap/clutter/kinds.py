"""The filter for each value of ``filter.kind``."""

from streamstap._native.jit import part
from streamstap.clutter.baselines.trained import Baseline
from streamstap.clutter.filter import Filter, FilterKind
from streamstap.clutter.model import ClutterModel
from streamstap.clutter.separable_filter import SeparableFilter
from streamstap.model.arrays import FloatArray
from streamstap.model.config import Config


@part
def adaptive_filter(spectra: FloatArray, model: ClutterModel, ones: FloatArray) -> Filter:
    """Return the default: the model's inverse, row by row. With one term and no jammer it is separable."""
    return Filter(spectra, model.whitening.matrices, model.whitening.inverses, ones, True, False, False)


def filter_kind(config: Config, rows: int, channels: int, region_number: int) -> FilterKind | None:
    """Return a filter that trains in Python, or None for the default, which needs no more than the model."""
    if config.filter.kind == "adaptive":
        return None
    return (Baseline if config.filter.is_baseline else SeparableFilter)(config, rows, channels, region_number)
