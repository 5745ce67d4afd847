"""What every filter hands to the detector."""

from typing import NamedTuple, Protocol

from streamstap.clutter.censoring import Censoring
from streamstap.clutter.model import ClutterModel, Fit
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.model.arrays import FloatArray


class Filter(NamedTuple):
    """The weights for a steering vector s in row f are N(f)ᴴ N(f) s, applied to ``spectra``.

    The detector scales each beam by the covariance of those spectra, so any N holds the false-alarm rate.
    """

    spectra: FloatArray  # (block, bin, p, 2, 16): the region's, or what a temporal filter has left of them
    modes: FloatArray  # (block, mode, p, 2, 16): the rows of N
    colouring: FloatArray  # (block, p, p, 2, 16): columns whose outer products add up to that covariance
    response: FloatArray  # (block, 16): the share of a mover's power that a temporal filter leaves
    whitens: bool  # whether N alone turns that covariance into the identity
    temporal: bool = False  # whether there is one
    phase_only: bool = False  # ATI: a peak's differences in amplitude between channels count for nothing


class Cells(NamedTuple):
    """A region's cells in one CPI, for a filter to train on."""

    spectra: FloatArray  # (block, bin, p, 2, 16)
    censoring: Censoring
    bins: tuple[int, int]  # the half-open span that may train
    cpi_count: int


class Factors(NamedTuple):
    """What a report says of the factors behind a filter."""

    spatial_rank: int
    temporal_rank: int
    fit_iterations: int
    factor_age_cpis: int


class FilterKind(Protocol):
    """A value of ``filter.kind``, for one region."""

    def train(self, cells: Cells, model: ClutterModel, front_end: DopplerFrontEnd) -> Filter:
        """Learn from a CPI that the model has just taken in, and return the filter for it."""

    def apply(self, spectra: FloatArray, model: ClutterModel) -> Filter:
        """Return the filter as it stands, for these spectra."""

    def describe(self, fit: Fit) -> Factors:
        """Return what the model's fit shows, with what this filter has of its own."""
