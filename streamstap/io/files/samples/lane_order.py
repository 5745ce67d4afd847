"""Which order of words, and of I and Q, dechirped samples are in.

Echoes are tones along a chirp. Every wrong order splits each tone into several, and so flattens the range
spectrum P(k). The mean of log₂ P(k) is the length in bits, up to a constant, of the best code for a complex
Gaussian sample with that spectrum (Whittle's likelihood). All orders use the same words, so their lengths
compare directly.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamstap.io.files.samples.lanes import FOUR_LANES, LANES, PLAIN, TWO_LANES, WordOrder, unpacked
from streamstap.io.files.samples.misreading import FileKeys, instruction
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray
from streamstap.model.config import CaptureLayout

_PLACES, _PLACE_SAMPLES = 4, 1 << 15
_LEAST_SAMPLES, _LEAST_LINES, _MOST_PULSE_SAMPLES = 32, 16, 1 << 20
# Another order must save so many bits a sample, and so many standard errors more.
_MARGIN_BITS, _MARGIN_ERRORS = 0.02, 3.5
_QUARTER_BITS = 0.15  # that four lanes must also save on quarters of a chirp
_MOST_PERIODIC_SHARE = 0.2
# The far end of the swath must exceed the near end by this much, and by so many standard errors.
_MIRROR_DB, _MIRROR_ERRORS = 2.5, 6.0
_LOOKS = {
    PLAIN: "plain I, Q, I, Q",
    TWO_LANES: "a DCA1000's two lanes",
    FOUR_LANES: "a DCA1000's four lanes",
}


class Doubt(NamedTuple):
    """Why samples may be misread. ``keys`` would mend that, or else ``way_out`` says what to do."""

    cause: str
    keys: FileKeys
    way_out: str = ""

    @property
    def message(self) -> str:
        return f"{self.cause}; {self.way_out or instruction(self.keys)}."


def probe_pulses(pulses: int, pulse_samples: int) -> Iterator[tuple[int, int]]:
    """Yield a few spans of pulses from all over a file. Each starts at a multiple of 4."""
    length = LANES * max(_PLACE_SAMPLES // (LANES * pulse_samples), 1)
    step = max(length, pulses // (_PLACES * LANES) * LANES)
    for first in range(0, pulses if pulse_samples <= _MOST_PULSE_SAMPLES else 0, step)[:_PLACES]:
        yield first, min(first + length, pulses)


def lane_doubt(name: str, runs: Sequence[ComplexArray], *, interleaved: bool = False) -> Doubt | None:
    """Judge (pulse, channel, sample) runs that were read in plain order."""
    if not runs:
        return None
    samples = runs[0].shape[2]
    stored = [np.ascontiguousarray(run.swapaxes(1, 2) if interleaved else run) for run in runs]
    words = [run.view(np.float32).ravel() for run in stored]
    lines = np.concatenate([run.reshape(-1, samples) for run in runs])
    return word_doubt(name, words, PLAIN, samples, 2, lines)


def word_doubt(
    name: str,
    runs: Sequence[AnyArray],
    stated: WordOrder,
    samples: int,
    parts: int,
    as_read: AnyArray | None = None,
) -> Doubt | None:
    """Say which other order fits runs of words clearly better.

    ``as_read`` overrides the stated order's lines.
    """
    readings = _readings(runs, samples, parts)
    if not readings:
        return None
    own = readings[stated] if as_read is None else _finite(as_read)
    savings = {
        order: _saving(own, lines, stated, order)
        for order, lines in readings.items()
        if order != stated and (parts == 2 or order != PLAIN)
    }
    better = [order for order, saving in savings.items() if saving > 0]
    if not better:
        return None
    best = min(better, key=lambda order: _log_spectrum(readings[order]).mean())
    keys: FileKeys = {"sample_type": "int16", "layout": None} if best == PLAIN else {"layout": best}
    return Doubt(f"The samples of {name} look like {_LOOKS[best]}, which gives sharper echoes in range", keys)


def shown_lanes(runs: Sequence[AnyArray], samples: int, parts: int) -> CaptureLayout | None:
    """Return the number of lanes that fits runs of words clearly better than the other, if either does."""
    readings = _readings(runs, samples, parts)
    for order, other in ((TWO_LANES, FOUR_LANES), (FOUR_LANES, TWO_LANES)) if readings else ():
        if _saving(readings[other], readings[order], other, order) > 0:
            return order
    return None


def looks_mirrored(lines: ComplexArray) -> bool:
    """Say whether (line, sample) chirps have their power at the far end of a forward FFT.

    Leakage and echoes fall with range, and exchanging I and Q moves bin k to N − k. A receiver's filters are
    even in frequency, so each of the nearest quarter's bins is held against its own mirror image.
    """
    if lines.shape[1] < 2 * _LEAST_SAMPLES or not lines.any():
        return False
    levels_db = 10 * np.log10(2) * _log_spectrum(lines)
    near = np.arange(1, len(levels_db) // 4)
    excess_db = levels_db[-near] - levels_db[near]
    least_db = max(_MIRROR_DB, _MIRROR_ERRORS * min(_roughness(levels_db), 6.0) / np.sqrt(len(near)))
    return bool(np.median(excess_db) > least_db and np.quantile(excess_db, 0.25) > 0)


def _readings(runs: Sequence[AnyArray], samples: int, parts: int) -> dict[WordOrder, ComplexArray]:
    """Return the (line, sample) chirps that each order gives, or nothing if there are too few to judge."""
    step = LANES * samples * parts
    words = _finite(np.concatenate([np.zeros(0), *(run[: len(run) // step * step] for run in runs)]))
    if samples < _LEAST_SAMPLES or len(words) < _LEAST_LINES * samples * parts or not words.any():
        return {}
    orders: tuple[WordOrder, ...] = PLAIN, TWO_LANES, FOUR_LANES
    return {order: unpacked(words, order, samples, parts) @ np.array([1, 1j])[:parts] for order in orders}


def _finite(values: AnyArray) -> AnyArray:
    return np.where(np.isfinite(values), values, 0).astype(np.result_type(values, np.float64))


def _saving(own: ComplexArray, other: ComplexArray, stated: WordOrder, order: WordOrder) -> float:
    """Return the bits a sample that the ``other`` lines save over the stated order's, less the margin."""
    levels = _log_spectrum(other)
    # Samples that are compressed in range are sharp as they lie.
    saving = min(_log_spectrum(own).mean(), _log_power(own).mean()) - levels.mean()
    saving -= _MARGIN_BITS + _MARGIN_ERRORS * _roughness(levels) / np.sqrt(len(levels))
    if order == FOUR_LANES:
        # A whole line of four lanes spans four plain ones, and takes their likeness for sharp echoes.
        length = own.shape[1] // LANES
        own, other = (lines[:, : LANES * length].reshape(-1, length) for lines in (own, other))
        return float(min(saving, _log_spectrum(own).mean() - _log_spectrum(other).mean() - _QUARTER_BITS))
    return 0.0 if stated == FOUR_LANES and _periodic_share(other) > _MOST_PERIODIC_SHARE else float(saving)


def _log_spectrum(lines: ComplexArray) -> FloatArray:
    """Return log₂ P(k), with all of the lines' power, so that nothing is gained by what the taper hides."""
    spectra = np.fft.fft(lines * np.hanning(lines.shape[1] + 2)[1:-1])
    return _log_power(spectra * (np.linalg.norm(lines) / (np.linalg.norm(spectra) or 1.0)))


def _log_power(lines: ComplexArray) -> FloatArray:
    power = (np.abs(lines) ** 2).mean(axis=0)
    return np.asarray(np.log2(power + 1e-9 * power.mean() + 1e-300))


def _roughness(levels: FloatArray) -> float:
    """Return the scatter of a spectrum's bins, from pairs that the taper leaves independent."""
    return float(np.median(np.abs(levels - np.roll(levels, 3))))


def _periodic_share(lines: ComplexArray) -> float:
    """Return how much neighbouring samples' product varies with their place among four, over the power.

    It is near 0 in the true order, and large where four receivers that are alike pass for four samples.
    """
    lines = lines - lines.mean()
    products = (lines[:, 1:] * lines[:, :-1].conj()).mean(axis=0)
    by_place = np.array([products[place::LANES].mean() for place in range(LANES)])
    return float(np.abs(by_place - by_place.mean()).max() / ((np.abs(lines) ** 2).mean() + 1e-300))
