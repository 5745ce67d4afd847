"""The paper's clutter model: x = τ c + noise, where c is Gaussian with covariance A ⊗ B.

Snapshots are (bin, channel, Doppler row), after a unitary DFT with no taper, and the noise has unit power.
The paper gives the sizes and ranks, but no powers and no degrees of freedom: those are our choices.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg

from streamstap.evaluation.measured import GOTCHA_FILES, gotcha_ground
from streamstap.evaluation.reproduce.interface import Options
from streamstap.kron.lrkron import lr_kron
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.errors import InputError

CHANNELS, PULSES, TEMPORAL_RANK = 3, 150, 25
MISMATCH = 1 / 900  # the paper's second spatial eigenvalue
CLUTTER_DB = 30.0  # over noise, in one sample
TEXTURE_DEGREES = 4
# The clutter band is this many rows: those that lie most nearly in B's subspace.
BAND_ROWS = 20

# Unequal complex gains, since real ones would hide a wrong conjugate.
_GAINS = np.array([1.0, 0.9 * np.exp(0.4j), 1.1 * np.exp(-0.7j)])
# A's eigenvectors: the gains, then the direction in which an error of phase slope moves them.
SPATIAL_BASIS = np.linalg.qr(_GAINS[:, None] * np.vander([-1, 0, 1], increasing=True))[0]
# The synthetic beam's centre and standard deviation, in cycles a pulse. Its 25th mode is 18.5 dB down.
_BEAM = (0.03, 0.027)


class Ground(NamedTuple):
    """B, as (row, mode) eigenvectors and their eigenvalues; and the (pulse, range) echo it came from."""

    name: str
    basis: ComplexArray
    values: FloatArray
    echo: ComplexArray | None = None


def grounds(options: Options) -> list[Ground]:
    return [synthetic_ground(), *([measured_ground(options.gotcha)] if options.gotcha else [])]


def synthetic_ground() -> Ground:
    """Return the leading modes of a Gaussian Doppler spectrum."""
    (centre, width), lags = _BEAM, np.arange(PULSES)
    correlation = np.exp(2j * np.pi * centre * lags - 2 * (np.pi * width * lags) ** 2)
    values, vectors = np.linalg.eigh(scipy.linalg.toeplitz(correlation))
    basis = to_doppler(vectors[:, ::-1][:, :TEMPORAL_RANK].T).T
    return Ground("synthetic B", basis, _scaled(values[::-1][:TEMPORAL_RANK]))


def measured_ground(folder: Path) -> Ground:
    """Return the B that LR-Kron learns from the first CPI of the user's Gotcha files."""
    files = [folder / name for name in GOTCHA_FILES]
    advice = f"--gotcha takes the folder that holds {GOTCHA_FILES[0]} to {GOTCHA_FILES[-1]}"
    if missing := [file for file in files if not file.is_file()]:
        raise InputError(f"{missing[0]} is not there; {advice}")
    try:
        with np.errstate(invalid="raise", divide="raise"):
            echo = gotcha_ground(files)
    except Exception as error:  # SciPy's reader has no one error for a damaged file
        raise InputError(
            f"{folder} has a file that is not Gotcha phase history ({error}); {advice}"
        ) from None
    if len(echo) < 2 * PULSES or echo.shape[1] < PULSES or not np.isfinite(echo).all():
        raise InputError(f"the files in {folder} are too short, or hold NaN; {advice}")
    fit = lr_kron(to_doppler(echo[:PULSES].T)[:, None], temporal_rank=TEMPORAL_RANK)
    return Ground("Gotcha B", fit.temporal_basis, _scaled(fit.temporal_values), echo)


def _scaled(values: FloatArray) -> FloatArray:
    return np.asarray(values / values.sum() * CHANNELS * PULSES * 10 ** (CLUTTER_DB / 10))


def to_doppler(pulses: ComplexArray) -> ComplexArray:
    return np.asarray(scipy.fft.fft(pulses, norm="ortho"))


def noise(random: np.random.Generator, *shape: int) -> ComplexArray:
    return np.asarray(random.standard_normal((*shape, 2)).view(complex)[..., 0] / math.sqrt(2))


def clutter(random: np.random.Generator, ground: Ground, bins: int, mismatch: float = 0.0) -> ComplexArray:
    """Return ground alone. A's eigenvalues are 1 and ``mismatch``, and τ² is chi-square with mean 1."""
    texture = np.sqrt(random.chisquare(TEXTURE_DEGREES, (bins, 1, 1)) / TEXTURE_DEGREES)
    speckle = (SPATIAL_BASIS[:, :2] * np.sqrt([1, mismatch])) @ noise(random, bins, 2, len(ground.values))
    modes = (texture * speckle).reshape(bins * CHANNELS, -1)
    return np.asarray(modes @ (ground.basis * np.sqrt(ground.values)).T).reshape(bins, CHANNELS, PULSES)


def snapshots(random: np.random.Generator, ground: Ground, bins: int, mismatch: float = 0.0) -> ComplexArray:
    return clutter(random, ground, bins, mismatch) + noise(random, bins, CHANNELS, PULSES)


def dopplers(random: np.random.Generator, ground: Ground, count: int, in_band: bool = False) -> FloatArray:
    """Return random Dopplers in rows, which fall between rows as often as on them."""
    rows = np.argsort(np.linalg.norm(ground.basis, axis=1))[-BAND_ROWS if in_band else 0 :]
    return np.asarray(random.choice(rows, count) + random.uniform(-0.5, 0.5, count))


def tones(rows: FloatArray) -> ComplexArray:
    """Return (tone, row) temporal steering vectors of unit norm."""
    return to_doppler(np.exp(2j * np.pi * np.outer(rows, np.arange(PULSES)) / PULSES)) / math.sqrt(PULSES)


def movers(random: np.random.Generator, rows: FloatArray, snr_db: float) -> ComplexArray:
    """Return a mover in each snapshot, with ``snr_db`` after integration over channels and pulses.

    Its phase from channel to channel is random, and at least 60° from the ground's.
    """
    steps = random.uniform(np.pi / 3, 5 * np.pi / 3, (len(rows), 1))
    phases = steps * np.arange(CHANNELS) + random.uniform(0, 2 * np.pi, (len(rows), 1))
    spatial = SPATIAL_BASIS[:, 0] * np.exp(1j * phases) * 10 ** (snr_db / 20)
    return np.asarray(spatial[:, :, None] * tones(rows)[:, None])
