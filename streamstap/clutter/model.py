"""One region's interference: its running covariance, the sum of Kronecker terms, and the filter they give."""

from typing import NamedTuple

import numpy as np

from streamstap._native.memory import aligned_zeros, pack
from streamstap._native.simd import LANES
from streamstap.clutter import running
from streamstap.clutter.summary import Summary, brightest_static, summarise
from streamstap.kron import kronecker_sum
from streamstap.kron.jammed_fit import refit_under_jammer
from streamstap.kron.row_covariance import RowCovariance, empty_covariance
from streamstap.kron.row_modes import write_modes
from streamstap.kron.white_term import fit_white_term, unit_white_term
from streamstap.kron.whitening import empty_whitening, whiten
from streamstap.model.arrays import BoolArray, ComplexArray, FloatArray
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


class RunningWhitening:
    """A running covariance, with the whitening last made from it, against which each new CPI is judged."""

    def __init__(self, forgetting: float, rows: int, channels: int) -> None:
        self._forgetting = forgetting
        self.covariance, self.whitening = empty_covariance(rows, channels), empty_whitening(rows, channels)
        self.steps = np.ones(channels, complex)  # the phasor that each channel gained in the last CPI
        self.turned = False  # whether those differ from 1
        self.kept = 0.0  # the share of the old cells that the last CPI's changes left
        self.redundancy = 1.0  # range bins to an independent cell

    def add(self, new: RowCovariance, redundancy: float) -> None:
        self.redundancy = redundancy
        self.turned = running.channel_steps(self.whitening, self.covariance, new, self.steps)
        self.kept = running.blend(
            self.covariance, new, self.whitening, self.steps, self._forgetting, redundancy
        )


class ClutterModel(RunningWhitening):
    """S(f) ≈ Σₖ bₖ(f) Aₖ + D(f) J D(f)ᴴ, refitted from the last factors in every CPI."""

    def __init__(self, config: ClutterConfig, rows: int, channels: int, standing: bool) -> None:
        super().__init__(config.forgetting, rows, channels)
        self._config, rank = config, config.spatial_rank
        # A standing radar's ground comes from all angles at 0 Hz. A moving one's must leave a mode for
        # movers.
        most = channels if standing else max(channels - 1, 1)
        self._ranks = (1, most) if rank == "auto" else (min(rank or channels, channels),) * 2
        self._no_turns = pack(np.ones((rows, channels)))
        self.factors = kronecker_sum.empty_sum(config.max_terms, rows, channels)
        self.white, self.fit, self.summary = unit_white_term(channels), Fit(), Summary()
        self.ground = aligned_zeros(rows // LANES, LANES)  # b₁(f), or zero where there is no ground
        self.signature: ComplexArray = np.ones(channels, complex)  # its channel gains, with an rms of 1
        self.cells = 0.0  # behind the mean row's covariance
        self.noise = 0.0  # in one cell: the level of the weakest mode in the quiet rows
        self.peak_cell = 0.0  # the power of the brightest static cell of late

    def update(
        self,
        cells: tuple[FloatArray, RowCovariance],
        turns: FloatArray | None,
        redundancy: float,
        spare: kronecker_sum.Residual,
    ) -> None:
        """Add a CPI's spectra and their censored covariance, refit the factors, and renew the whitening.

        ``turns`` is the diagonal of D(f), or None where nothing is aligned.
        """
        spectra, new = cells
        self.add(new, redundancy)
        covariance, factors, white = self.covariance, self.factors, self.white
        if self.turned:
            factors.spatial[:] *= np.outer(self.steps, self.steps.conj())
        aligned, turns = turns is not None, self._no_turns if turns is None else turns

        fit_white_term(covariance, turns, redundancy, white)
        values = white.values.tolist()
        jammer_rank = sum(value > _JAMMER_OVER_NOISE * values[-1] for value in values)
        jammed = aligned and jammer_rank > 0
        kronecker_sum.start_residual(covariance, white, turns, spare)
        rank, iterations = kronecker_sum.fit_first_term(spare, (1, 1) if jammed else self._ranks, factors)
        if jammed:
            self._refit_under_jammer(turns)
        self.cells = float(covariance.counts.sum()) / covariance.counts.size
        least = _LEAST_TERM * white.matrix[0, 0].real * self.cells * covariance.counts.size
        terms = kronecker_sum.fit_further_terms(
            spare, 1 if jammed else self._config.max_terms, least, factors
        )

        write_modes(factors, terms, white, turns, self.whitening)
        whiten(covariance, redundancy, self._config.shrinkage, self.whitening)
        self.noise = min(self.whitening.floors.tolist())
        self._describe(Fit(rank, terms, jammer_rank, iterations), spectra, aligned)

    def _refit_under_jammer(self, turns: FloatArray) -> None:
        """Start from the last signature. Where that was only nominal, try the Frobenius fit's too."""
        starts = [self.signature * self.steps / len(self.steps) ** 0.5]
        if not self.summary.peak:
            starts.append(self.factors.modes[:, 0].copy())
            matches = [
                refit_under_jammer(self.covariance, self.white, turns, h, self.factors) for h in starts
            ]
            starts = [starts[int(matches[1] > matches[0])]]
        refit_under_jammer(self.covariance, self.white, turns, starts[0], self.factors)

    def _describe(self, fit: Fit, spectra: FloatArray, aligned: bool) -> None:
        """Say what the first term shows of the ground, if anything."""
        least = _GROUND_OVER_NOISE * self.noise + _GROUND_OVER_JAMMER * self.whitening.floors[0]
        levels, channels = self.factors.temporal[0], len(self.steps)
        summary = summarise(self.covariance, self.whitening, levels, least, 1 + fit.jammer_rank, self.ground)
        signature = self.factors.modes[:, 0] * channels**0.5
        brightest = brightest_static(spectra, signature, self.ground, summary.peak)
        if aligned and brightest > _OVER_SIDELOBES * summary.peak and _is_narrow(self.ground.ravel() > least):
            summary, brightest = summary._replace(peak=0.0, resultant=0j), 0.0
            self.ground.fill(0)
        self.summary, self.peak_cell = summary, max(_PEAK_DECAY * self.peak_cell, brightest)
        self.fit = fit if summary.peak else fit._replace(spatial_rank=0)
        self.signature = signature if summary.peak else np.ones(channels, complex)


def _is_narrow(shown: BoolArray) -> bool:
    """Say whether no run of the marked rows is wider than one echo's main lobe."""
    return not np.all([np.roll(shown, step) for step in range(_LOBE_ROWS + 1)], axis=0).any()
