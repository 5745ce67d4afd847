"""A baseline in a stream. It gets all that the default has but its filter."""

from collections import deque

import numpy as np
import scipy.fft

from streamstap._native.memory import pack, unpack
from streamstap._native.simd import LANES
from streamstap.clutter.baselines import adaptive, pairs
from streamstap.clutter.filter import Cells, Factors, Filter
from streamstap.clutter.model import ClutterModel, Fit
from streamstap.clutter.separable_filter import CHANGED
from streamstap.clutter.snapshots import FilteredLevels, energies, quiet_snapshots
from streamstap.clutter.turns import is_turn
from streamstap.dsp import doppler
from streamstap.dsp.fft import doppler_rows
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.config import Config

DENSE_KINDS = "lr_stap", "smi"


def training_snapshots(config: Config, channels: int) -> int:
    """Return how many snapshots a baseline keeps. A dense one wants twice its dimension (the RMB rule)."""
    if config.baseline.training_snapshots != "auto":
        return config.baseline.training_snapshots
    return 2 * channels * doppler_rows(config.cpi.pulses) if config.filter.kind in DENSE_KINDS else 256


class Baseline:
    """It keeps its newest snapshots, with the aircraft's turns taken out of their channel phases.

    A dense one trains on a CPI only after filtering it, if it can, since it would cancel the very cells.
    """

    def __init__(self, config: Config, rows: int, channels: int, region_number: int) -> None:
        self._config, self._kind, self._number = config, config.filter.kind, region_number
        self._history: deque[ComplexArray] = deque(maxlen=training_snapshots(config, channels))
        self._phases = np.ones(channels, np.complex64)
        self._levels = FilteredLevels(config.clutter.forgetting, rows, channels)
        self._response = np.ones((rows // LANES, LANES), np.float32)
        self._modes: ComplexArray = np.broadcast_to(
            np.eye(channels, dtype=np.complex64), (rows, channels, channels)
        )
        self._linear: adaptive.LinearFilter | None = None
        self._fitted_on = self._age = 0

    def train(self, cells: Cells, model: ClutterModel, front_end: DopplerFrontEnd) -> Filter:
        self._phases *= model.steps.astype(np.complex64)
        changed, dense = not self._history or model.kept < CHANGED, self._kind in DENSE_KINDS
        if changed:
            self._history.clear()
        if changed or not dense:
            self._remember(cells)
        self._age += 1
        due = is_turn(cells.cpi_count, self._number, self._config.clutter.refit_cpis)
        if changed or due or not dense or len(self._history) >= 2 * self._fitted_on:
            self._fit(model, front_end)
        filtered = self._filtered(cells.spectra)
        if dense:
            modes = np.linalg.qr(model.factors.modes)[0].conj().T
            self._levels.update(filtered, cells, modes, model.redundancy, True)
            if not changed:
                self._remember(cells)
        return self._filter(filtered, model)

    def apply(self, spectra: FloatArray, model: ClutterModel) -> Filter:
        return self._filter(self._filtered(spectra), model)

    def describe(self, fit: Fit) -> Factors:
        return Factors(fit.spatial_rank, 0, fit.iterations, self._age)

    def _filtered(self, spectra: FloatArray) -> FloatArray:
        if self._linear is None:
            return spectra
        phases = self._phases[:, None]
        return doppler.spectra_of(self._linear(doppler.snapshots(spectra) * phases.conj()) * phases)

    def _filter(self, filtered: FloatArray, model: ClutterModel) -> Filter:
        temporal = self._linear is not None
        colouring = (self._levels if temporal else model).whitening.inverses
        return Filter(
            filtered,
            pack(self._modes * self._phases.conj()),
            colouring,
            self._response,
            False,
            temporal,
            self._kind == "ati",
        )

    def _remember(self, cells: Cells) -> None:
        snapshots = quiet_snapshots(cells, self._history.maxlen or 0) * self._phases.conj()[:, None]
        if self._config.clutter.robust:  # a bright bin counts no more than a dull one
            powers = energies(snapshots)[:, None, None]
            snapshots *= np.sqrt(np.median(powers) / powers).astype(np.float32)
        self._history.extend(snapshot.copy() for snapshot in snapshots)

    def _fit(self, model: ClutterModel, front_end: DopplerFrontEnd) -> None:
        training, settings = np.array(self._history), self._config.baseline
        loading = model.noise * 10 ** (settings.loading_db / 10)
        self._fitted_on, self._age = len(training), 0
        if self._kind == "post_doppler":
            self._modes = adaptive.post_doppler_stap(training, loading)
        elif self._kind in ("dpca", "ati"):
            self._modes = np.broadcast_to(pairs.differences(training), self._modes.shape)
        else:
            rank = None if settings.rank == "auto" else settings.rank
            smi = self._kind == "smi"
            self._linear = (
                adaptive.loaded_smi(training, loading, front_end.channels.taper)
                if smi
                else adaptive.low_rank_stap(training, model.noise, rank)
            )
            self._response.ravel()[:] = self._mover_response(self._linear, model, front_end)

    def _mover_response(
        self, linear: adaptive.LinearFilter, model: ClutterModel, front_end: DopplerFrontEnd
    ) -> FloatArray:
        """Return the (row,) share of its power that a mover in the beam's centre keeps in its own row."""
        rows = np.arange(front_end.rows)
        centre = np.array([front_end.beam_centre_phase(k) for k in range(len(self._phases))])
        steering = unpack(front_end.turns) * (centre * model.signature * self._phases.conj())
        tone = scipy.fft.fft(front_end.channels.taper / front_end.channels.taper.sum(), len(rows))[
            rows - rows[:, None]
        ]
        left = linear(np.asarray(steering[..., None] * tone[:, None], np.complex64))[rows, :, rows]
        return np.asarray(np.abs(np.vecdot(steering, left) / np.vecdot(steering, steering)) ** 2)
