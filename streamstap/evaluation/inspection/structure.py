"""The clutter's structure in an excerpt: Doppler spectrum, coherence, delays and the Kronecker fit.

Spectra are (region, snapshot, channel, row). Time is in pulses and frequency in cycles a pulse.
"""

import numpy as np
import scipy.fft

from streamstap.dsp import alignment
from streamstap.evaluation.inspection.findings import Clutter, Fit, Numbers
from streamstap.kron.lrkron import lr_kron
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray
from streamstap.model.pulses import Radar

# Spectra are cut off 100 dB down, where single-precision samples have long since run out.
_FLOOR = 1e-10
# The share of the first spatial mode from which processing's "auto" rank counts another.
_SPATIAL_SHARE = 1 / 20
_TEMPORAL_ENERGY = 0.95
# A line seen through the Hann taper is 0.58 rows wide, and has no phase slope to measure a delay by.
_LEAST_WIDTH_ROWS, NARROW_MODES = 1.2, 3


def usable(excerpt: ComplexArray, channels: tuple[int, ...]) -> ComplexArray | None:
    """Return (region, snapshot, channel, pulse) of about unit power, or None if nothing but zeros is left.

    Stretches with NaN or an empty pulse are left out if there are others; otherwise NaN counts as zero.
    The strongest tenth of each region's snapshots is scaled down to the rest, so that movers decide nothing.
    """
    cube = excerpt[:, :, :, list(channels)].astype(complex)
    finite = np.isfinite(cube)
    sound = finite.all(axis=(0, 2, 3, 4)) & (cube != 0).any(axis=(0, 2)).all(axis=(1, 2))
    cube = np.where(finite, cube, 0)[:, sound if sound.any() else slice(None)]
    cube = cube.reshape(len(cube), -1, *cube.shape[3:])
    power = (np.abs(cube) ** 2).mean(axis=(2, 3))
    cap = np.quantile(power, 0.9, axis=1, keepdims=True)
    cap = np.where(cap > 0, cap, power.max(axis=1, keepdims=True))
    if not cap.any():
        return None
    cube *= np.sqrt(cap / np.maximum(power, cap + 1e-300) / cap.max())[:, :, None, None]
    return np.asarray(cube[cap[:, 0] > 0], np.complex64)


def incoherent_channels(snapshots: ComplexArray) -> list[int]:
    """Return the channels that share no echo with any other, where others do.

    The cross-spectra are summed in magnitude, which no delay between the channels changes.
    """
    channels = snapshots.shape[2]
    cross = np.abs(_row_covariances(_spectra(snapshots, np.zeros(channels), 0.0))).sum(axis=0)
    likeness = (_normalised(cross) * (1 - np.eye(channels))).max(axis=1)
    return [at for at in range(channels) if likeness.max() > 0.6 and likeness[at] < 0.25 * likeness.max()]


def measure_clutter(
    snapshots: ComplexArray, channels: tuple[int, ...], radar: Radar, prf_known: bool
) -> Clutter:
    """Describe the clutter in ``snapshots``, which hold only ``channels`` of the radar's."""
    pulses, unshifted = snapshots.shape[3], np.zeros(len(channels))
    plain = _spectra(snapshots, unshifted, 0.0)
    spectrum = (np.abs(plain) ** 2).mean(axis=(0, 1, 2), dtype=float)
    noise = _noise_power(plain, spectrum)
    excess = max(float(spectrum.mean()) / noise - 1, 0.0)
    scatter = 1 / np.sqrt(plain[..., 0].size)
    present = bool(excess > 0.5 + 4 * scatter or spectrum.max() > (3 + 8 * scatter) * noise)
    given = radar.doppler_centroid_hz if prf_known else None
    beam = alignment.beam_of(
        alignment.resultant(np.maximum(spectrum - noise, 0)), len(spectrum), (given or 0.0) / radar.prf_hz
    )
    centred = present and beam.width < 1

    def fit(delays: FloatArray) -> Fit:
        return _fit(_spectra(snapshots, delays, beam.centroid), delays, noise)

    as_received = fit(unshifted)
    spread = beam.width * pulses > _LEAST_WIDTH_ROWS and as_received.temporal_rank > NARROW_MODES
    stated: FloatArray | None = None
    measured: FloatArray | None = None
    if len(channels) > 1:
        if prf_known and not radar.channels_aligned:
            stated = alignment.geometric_delays(radar, channels)
        if present and spread and radar.platform_speed_mps != 0:
            measured = unshifted
            for reach in (pulses / 4, 1.0):
                spectra = _spectra(snapshots, measured, beam.centroid)
                pooled = spectra.reshape(-1, *spectra.shape[2:])
                measured = alignment.measure_delays(pooled, measured, beam.centroid, reach)

    return Clutter(
        channels=channels,
        pulses=pulses,
        snapshots=snapshots.shape[1],
        present=present,
        clutter_to_noise_db=_decibels(np.array([excess]))[0] if present else None,
        centroid_cycles=round(beam.centroid, 5) if centred else None,
        width_cycles=round(beam.width, 5) if centred else None,
        centroid_hz=beam.centroid * radar.prf_hz if centred and prf_known else None,
        width_hz=beam.width * radar.prf_hz if centred and prf_known else None,
        doppler_spectrum_db=_decibels(scipy.fft.fftshift(spectrum) / noise),
        as_received=as_received,
        stated=None if stated is None else fit(stated),
        measured=None if measured is None else fit(measured),
    )


def _spectra(snapshots: ComplexArray, delays: FloatArray, centroid: float) -> ComplexArray:
    pulses = snapshots.shape[-1]
    spectra = scipy.fft.fft(snapshots * alignment.tapers(pulses, delays, 0.0))
    return np.asarray(spectra * alignment.ramps(pulses, delays, centroid))


def _row_covariances(spectra: ComplexArray) -> ComplexArray:
    """Return the (row, channel, channel) covariance of each Doppler row."""
    rows = spectra.reshape(-1, *spectra.shape[2:]).transpose(2, 1, 0).astype(complex, order="C")
    return np.asarray(rows @ rows.conj().transpose(0, 2, 1) / rows.shape[2])


def _noise_power(spectra: ComplexArray, spectrum: FloatArray) -> float:
    """Return the level of the quietest rows or, where clutter fills every row, of their weakest modes."""
    noise = float(np.quantile(spectrum, 0.15))
    count, channels = spectra.shape[0] * spectra.shape[1], spectra.shape[2]
    if channels > 1 and count >= 4 * channels:
        covariances = _row_covariances(spectra)
        # At equal gains, or a weak channel would pass for the noise floor of them all.
        gains = np.sqrt(np.einsum("rcc->c", covariances).real / spectrum.sum()) + _FLOOR
        weakest = np.linalg.eigvalsh(covariances / np.outer(gains, gains))[:, 0]
        # Marchenko and Pastur: the least eigenvalue of white noise lies this far under its power.
        weakest_mode = float(np.median(weakest)) / (1 - np.sqrt(channels / count)) ** 2
        if weakest_mode > _FLOOR * spectrum.mean():  # not so if one channel is a copy of another
            noise = min(noise, weakest_mode)
    return float(max(noise, _FLOOR * spectrum.mean(), 1e-300))


def _fit(spectra: ComplexArray, delays: FloatArray, noise: float) -> Fit:
    """Fit one Kronecker term of full rank to each region, and describe the region of median share.

    The share is 1 − ‖S − A ⊗ B‖²_F / ‖S‖²_F. ‖S‖_F is the norm of the snapshots' Gram matrix over n.
    """
    _, count, channels, rows = spectra.shape
    fits = []
    for region in spectra:
        flat = region.reshape(count, -1).astype(complex)
        total = float(np.linalg.norm(flat @ flat.conj().T) / count) ** 2
        factors = lr_kron(
            region, spatial_rank=channels, temporal_rank=rows, tolerance=1e-4, max_iterations=10
        )
        fits.append((1 - (factors.objective or 0.0) / total if total else 0.0, factors))
    share, factors = sorted(fits, key=lambda each: each[0])[(len(fits) - 1) // 2]
    covariances = np.stack([_row_covariances(region[None]).mean(axis=0) for region in spectra])
    left = np.linalg.eigvalsh(covariances)[:, :-1]
    spatial, temporal = _relative(factors.spatial_values, channels), _relative(factors.temporal_values, 1)
    return Fit(
        delays_pulses=_rounded(delays - delays[0], 4),
        coherence=tuple(_rounded(row, 6) for row in _normalised(np.abs(covariances).sum(axis=0))),
        kronecker_share=round(share, 5),
        residue_db=_decibels(np.array([left.mean() / noise]))[0] if channels > 1 else None,
        spatial_spectrum_db=_decibels(spatial),
        temporal_spectrum_db=_decibels(temporal),
        spatial_rank=int(np.count_nonzero(spatial >= _SPATIAL_SHARE)),
        temporal_rank=int(np.searchsorted(temporal.cumsum(), _TEMPORAL_ENERGY * temporal.sum())) + 1,
    )


def _relative(values: FloatArray, least: int) -> FloatArray:
    """Return descending values over the first, padded with zeros to ``least`` of them."""
    padded = np.pad(values, (0, max(0, least - len(values))))
    return np.asarray(padded / (padded[0] or 1.0))


def _normalised(cross: FloatArray) -> FloatArray:
    amplitude = np.sqrt(cross.diagonal())
    return np.asarray(cross / (np.outer(amplitude, amplitude) + 1e-300))


def _decibels(power: AnyArray) -> Numbers:
    return _rounded(10 * np.log10(np.maximum(power, _FLOOR)), 2)


def _rounded(values: AnyArray, digits: int) -> Numbers:
    return tuple(round(float(value), digits) + 0.0 for value in values)
