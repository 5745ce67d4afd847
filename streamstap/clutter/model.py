"""One region's interference: its running covariance, the sum of Kronecker terms, and the filter they give."""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import aligned_zeros, clear, scratch
from streamstap._native.shared import Shared
from streamstap._native.simd import LANES
from streamstap.clutter import running
from streamstap.clutter.summary import Summary, brightest_static, summarise
from streamstap.kron import kronecker_sum
from streamstap.kron.jammed_fit import refit_under_jammer
from streamstap.kron.row_algebra import series_sum
from streamstap.kron.row_covariance import RowCovariance, empty_covariance
from streamstap.kron.row_modes import write_modes
from streamstap.kron.white_term import WhiteTerm, fit_white_term, unit_white_term
from streamstap.kron.whitening import Whitening, empty_whitening, whiten
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.config import ClutterConfig

# A mode of the white term this far over its weakest is a jammer's.
_JAMMER_OVER_NOISE = 10.0
# Ground shows where it has this much over the noise, and this share of a jammer, whose errors are as large.
_GROUND_OVER_NOISE, _GROUND_OVER_JAMMER = 1.5, 1e-3
# A further term must be worth this share of the noise, on average over the rows.
_LEAST_TERM = 0.04
# A moving radar's ground is wider than so many rows. A narrower line this far under an echo with the same
# signature is that echo's range sidelobes.
_LOBE_ROWS, _OVER_SIDELOBES = 6, 1e3
# The brightest static cell of late falls by this factor in a CPI.
_PEAK_DECAY = 0.9


class Fit(NamedTuple):
    """What the last refit chose."""

    spatial_rank: int = 0  # 0 where there is no ground
    terms: int = 0
    jammer_rank: int = 0
    iterations: int = 0


class RunningWhitening(Shared):
    """A running covariance, with the whitening last made from it, against which each new CPI is judged."""

    covariance: RowCovariance
    whitening: Whitening
    steps: ComplexArray  # (p,): the phasor that each channel gained in the last CPI
    may_turn: bool
    turned: bool  # whether those differ from 1
    kept: float  # the share of the old cells that the last CPI's changes left
    redundancy: float  # range bins to an independent cell
    _forgetting: float

    def __init__(self, forgetting: float, rows: int, channels: int) -> None:
        self._forgetting, self.redundancy, self.steps = forgetting, 1.0, np.ones(channels, complex)
        self.may_turn = True
        self.covariance, self.whitening = empty_covariance(rows, channels), empty_whitening(rows, channels)

    @part
    def add(self, new: RowCovariance, redundancy: float) -> None:
        self.redundancy = redundancy
        self.turned = self.may_turn and running.channel_steps(
            self.whitening, self.covariance, new, self.steps
        )
        self.kept = running.blend(
            self.covariance, new, self.whitening, self.steps, self._forgetting, redundancy
        )


class ClutterModel(RunningWhitening):
    """S(f) ≈ Σₖ bₖ(f) Aₖ + D(f) J D(f)ᴴ, refitted from the last factors in every CPI."""

    factors: kronecker_sum.KroneckerSum
    white: WhiteTerm
    fit: Fit
    summary: Summary
    ground: FloatArray  # (block, 16): b₁(f), or zero where there is no ground
    signature: ComplexArray  # (p,): its channel gains, with an rms of 1
    cells: float  # behind the mean row's covariance
    noise: float  # in one cell: the level of the weakest mode in the quiet rows
    peak_cell: float  # the power of the brightest static cell of late
    _ranks: tuple[int, int]  # the least and the most that the spatial rank may be
    _shrinkage: bool

    def __init__(self, config: ClutterConfig, rows: int, channels: int, standing: bool) -> None:
        super().__init__(config.forgetting, rows, channels)
        self._shrinkage, rank = config.shrinkage, config.spatial_rank
        # A standing radar's ground comes from all angles at 0 Hz. A moving one's must leave a mode for
        # movers.
        most = channels if standing else max(channels - 1, 1)
        self._ranks = (1, most) if rank == "auto" else (min(rank or channels, channels),) * 2
        self.factors = kronecker_sum.empty_sum(config.max_terms, rows, channels)
        self.white, self.summary = unit_white_term(channels), Summary()
        self.ground, self.signature = aligned_zeros(rows // LANES, LANES), np.ones(channels, complex)

    @property
    @part
    def cancellation_db(self) -> float:
        return 10 * math.log10(max(self.summary.cancellation, 1.0))

    @kernel
    def update(
        self,
        cells: tuple[FloatArray, RowCovariance],
        alignment: tuple[FloatArray, bool],
        redundancy: float,
        spare: kronecker_sum.Residual,
    ) -> None:
        """Add a CPI's spectra and their censored covariance, refit the factors, and renew the whitening.

        ``alignment`` is the diagonal of D(f), and whether that differs between the channels.
        """
        (spectra, new), (turns, aligned) = cells, alignment
        self.add(new, redundancy)
        covariance, factors, white, steps = self.covariance, self.factors, self.white, self.steps
        for spatial in factors.spatial:
            for k in range(len(steps) * self.turned):
                for m in range(len(steps)):
                    spatial[k, m] *= steps[k] * steps[m].conjugate()

        fit_white_term(covariance, turns, redundancy, white)
        jammer_rank = 0
        for value in white.values:
            jammer_rank += value > _JAMMER_OVER_NOISE * white.values[-1]
        jammed = aligned and jammer_rank > 0
        kronecker_sum.start_residual(covariance, white, turns, spare)
        rank, iterations = kronecker_sum.fit_first_term(spare, (1, 1) if jammed else self._ranks, factors)
        if jammed:
            self._refit_under_jammer(turns)
        cells_in_all = series_sum(covariance.counts)
        self.cells = cells_in_all / covariance.counts.size
        least = _LEAST_TERM * white.matrix[0, 0].real * cells_in_all
        terms = kronecker_sum.fit_further_terms(spare, 1 if jammed else len(factors.spatial), least, factors)

        write_modes(factors, terms, white, turns, self.whitening)
        whiten(covariance, redundancy, self._shrinkage, self.whitening)
        self.noise = np.inf
        for floor in self.whitening.floors:
            self.noise = min(self.noise, floor)
        self._describe(Fit(rank, terms, jammer_rank, iterations), spectra, aligned)

    @kernel
    def _refit_under_jammer(self, turns: FloatArray) -> None:
        """Start from the last signature. Where that was only nominal, try the Frobenius fit's too."""
        channels, best, factors = len(self.steps), 0, self.factors
        starts = scratch(np.complex128, 2, channels)
        for k in range(channels):
            starts[0, k], starts[1, k] = (
                self.signature[k] * self.steps[k] / channels**0.5,
                factors.modes[k, 0],
            )
        if not self.summary.peak:
            first = refit_under_jammer(self.covariance, self.white, turns, starts[0], factors)
            best = int(refit_under_jammer(self.covariance, self.white, turns, starts[1], factors) > first)
        refit_under_jammer(self.covariance, self.white, turns, starts[best], factors)

    @part
    def _describe(self, fit: Fit, spectra: FloatArray, aligned: bool) -> None:
        """Say what the first term shows of the ground, if anything."""
        least = _GROUND_OVER_NOISE * self.noise + _GROUND_OVER_JAMMER * self.whitening.floors[0]
        levels, signature = self.factors.temporal[0], self.signature
        summary = summarise(self.covariance, self.whitening, levels, least, 1 + fit.jammer_rank, self.ground)
        for k in range(len(signature)):
            signature[k] = self.factors.modes[k, 0] * len(signature) ** 0.5
        brightest = brightest_static(spectra, signature, self.ground, summary.peak)
        if aligned and brightest > _OVER_SIDELOBES * summary.peak and _is_narrow(self.ground, least):
            summary, brightest = Summary(0.0, 0j, *summary[2:]), 0.0
            clear(self.ground)
        self.summary, self.peak_cell = summary, max(_PEAK_DECAY * self.peak_cell, brightest)
        self.fit = Fit(fit.spatial_rank if summary.peak else 0, fit.terms, fit.jammer_rank, fit.iterations)
        if not summary.peak:
            signature.fill(1)


@part
def _is_narrow(levels: FloatArray, least: float) -> bool:
    """Say whether no run of rows over ``least`` is wider than one echo's main lobe."""
    run = 0
    for row in range(levels.size + _LOBE_ROWS):
        run = run + 1 if levels.flat[row % levels.size] > least else 0
        if run > _LOBE_ROWS:
            return False
    return True
