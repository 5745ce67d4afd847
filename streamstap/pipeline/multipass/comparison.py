"""CPIs of several passes in, change reports out. It holds one CPI's maps, and one region's spectra."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec import structs
from threadpoolctl import ThreadpoolController

from streamstap._native.memory import aligned_zeros
from streamstap._native.simd import LANES
from streamstap.dsp import alignment, doppler, fft
from streamstap.dsp.compensation import NO_COMPENSATION
from streamstap.dsp.compression import compress
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.dsp.geometry import Geometry
from streamstap.ingest import damage
from streamstap.ingest.cpi import Cpi
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.shards import region_edges
from streamstap.pipeline.multipass import registration, subspace
from streamstap.pipeline.multipass.change_detection import Maps, Resolution, classify
from streamstap.pipeline.multipass.findings import ChangeReport, Finding
from streamstap.pipeline.multipass.matching import check_match

# Below this, the difference of two passes holds more ground than either pass alone.
LEAST_COHERENCE = 0.5
# Fewer bins than this give no steady median of the ground, and fit a phase plane to anything.
_LEAST_BINS = 16
# In cycles a pulse.
_CENTROID_ERROR = 0.01
_BLAS = ThreadpoolController().select(user_api="blas")


class Comparison:
    """Compares passes CPI by CPI. ``maps`` and ``resolution`` are those of the last CPI searched."""

    maps: Maps
    resolution: Resolution

    def __init__(self, config: Config) -> None:
        self._config = config
        self._rows = fft.doppler_rows(config.cpi.pulses)
        self._scratch = doppler.tile_scratch(self._rows)
        self._registered = False

    def compare(self, cpis: Sequence[Cpi]) -> ChangeReport:
        """Return the report on one CPI of each pass, earliest pass first.

        Raises InputError if the passes do not match, or are not registered where they first show ground.
        """
        report = ChangeReport(
            first_pulse=tuple(cpi.first_pulse for cpi in cpis),
            time_ns=tuple(cpi.time_ns for cpi in cpis),
            pulses=min(cpi.pulses for cpi in cpis),
            status="skipped",
            reason=next((cpi.reason for cpi in cpis if cpi.reason), None),
        )
        if report.reason:
            return report
        with _BLAS.limit(limits=1):
            return self._compare(cpis, report)

    def _compare(self, cpis: Sequence[Cpi], report: ChangeReport) -> ChangeReport:
        config = self._config
        pieces = [compress(cpi, config.compression.window) for cpi in cpis]
        shapes = [(each[0].shape[1], each[0].shape[2]) for each in pieces]
        geometries = [Geometry.of(cpi, tuple(range(n))) for cpi, (n, _) in zip(cpis, shapes, strict=True)]
        check_match(shapes, geometries, config.cpi.pulses)
        (channels, bins), passes = shapes[0], len(cpis)
        if bins < (least := max(_LEAST_BINS, 2 * config.detector.guard_bins + 2)):
            raise InputError(f"the passes have {bins} range bins, but comparing them needs {least}")
        samples = [doppler.Samples(each, tuple(range(channels))) for each in pieces]

        counts = passes, passes, passes - 1, passes - 1
        maps = Maps(*(np.zeros((count, self._rows, bins), np.float32) for count in counts))
        spans: list[tuple[int, int]] = []
        reason, coherences, redundancies = None, [], []
        for start, stop in pairwise(region_edges(bins, max(config.clutter.region_bins, 2 * _LEAST_BINS))):
            front_ends = [
                DopplerFrontEnd(config, channels, (start, stop), (start + stop - 1) / 2) for _ in cpis
            ]
            spectra = [
                self._spectra(*each, stop - start)
                for each in zip(front_ends, geometries, samples, strict=True)
            ]
            if faults := [each for each in spectra if isinstance(each, str)]:
                reason = reason or faults[0]
                continue
            parts = subspace.split(np.array(spectra), config.clutter.max_temporal_rank)
            if parts is None:
                reason = reason or "no_ground"
                continue
            frequencies = alignment.frequencies(self._rows, front_ends[0].centroid)
            coherences.append(_fill(maps, slice(start, stop), parts, frequencies))
            redundancies.append(parts.redundancy)
            spans.append((spans.pop()[0] if spans and spans[-1][1] == start else start, stop))
        if not spans:
            return structs.replace(report, reason=reason)

        # Water and woods decorrelate however well the passes are registered, so the better regions judge.
        coherence = np.quantile(coherences, 0.75, axis=0)
        report = structs.replace(report, coherence=tuple(round(float(each), 3) for each in coherence))
        if coherence.min() < LEAST_COHERENCE:
            if not self._registered:
                raise InputError(
                    self._misregistration(maps, int(coherence.argmin()), coherence.min(), cpis[0])
                )
            return structs.replace(report, reason="not_registered")
        self._registered = True

        pulses = config.cpi.pulses
        padding = self._rows / alignment.aperture(pulses, front_ends[0].channels.shifts)
        radar = geometries[0].radar
        smear = geometries[0].smear_rows(pulses, self._rows)
        walks = np.abs(frequencies) * pulses * radar.wavelength_m / 2 / radar.range_spacing_m
        self.maps, self.resolution = maps, Resolution(padding, float(np.median(redundancies)), smear, walks)
        findings = sorted(self._findings(channels, geometries), key=lambda each: -each.snr_db)
        kept = tuple(findings[: config.detector.max_detections])
        reason = reason or ("too_many_detections" if len(kept) < len(findings) else None)
        return structs.replace(
            report,
            status="partial" if reason else "ok",
            reason=reason,
            searched_bins=tuple(spans),
            findings=kept,
            dropped_findings=len(findings) - len(kept),
        )

    def _spectra(
        self, front_end: DopplerFrontEnd, geometry: Geometry, samples: doppler.Samples, bins: int
    ) -> ComplexArray | str:
        """Return a region's aligned (bin, channel, row) spectra, or why its samples are unsound."""
        packed = aligned_zeros(self._rows // LANES, bins, len(front_end.energy), 2, LANES)

        verdicts: list[int] = []

        def transform() -> ComplexArray:
            front_end.tune(geometry)
            verdicts.append(
                front_end.transform((samples, front_end.bins[0]), NO_COMPENSATION, self._scratch, packed)[0]
            )
            return doppler.snapshots(packed)

        spectra = transform()
        if reason := damage.REASONS[verdicts[0]]:
            return reason
        if not front_end.energy.all():  # nothing is repaired here, and a pulse of zeros spreads the ground
            return "zero_samples"
        ground = np.median(np.abs(spectra.astype(complex)) ** 2, axis=(0, 1))
        front_end.follow_beam(alignment.resultant(ground))
        if front_end.centroid_error > _CENTROID_ERROR:
            spectra = transform()
        if self._config.alignment.estimate:
            for reach in (self._config.cpi.pulses / 4, 1.0):
                front_end.measured_delays = front_end.measure_delays(packed, reach)
                spectra = transform()
        if geometry.centroid is None:
            signature = np.einsum("bcr,br->c", spectra.astype(complex), spectra[:, 0].conj())
            centroid = alignment.likelier_alias(front_end.beam.centroid, signature, front_end.channels.shifts)
            if centroid != front_end.beam.centroid:
                front_end.beam = front_end.beam._replace(centroid=centroid)
                spectra = transform()
        return spectra

    def _findings(self, channels: int, geometries: Sequence[Geometry]) -> list[Finding]:
        findings = []
        for kind, index, peak in classify(self.maps, channels, self._config, self.resolution):
            geometry = geometries[index - (kind == "left")]  # of the pass that saw it
            radar, range_bin = geometry.radar, peak.column + peak.column_offset
            cycles = ((peak.row + peak.row_offset) / self._rows + geometry.offset + 0.5) % 1 - 0.5
            findings.append(
                Finding(
                    kind=kind,
                    pass_number=index + 1,
                    range_bin=round(range_bin, 3),
                    range_m=round(radar.range_start_m + radar.range_spacing_m * range_bin, 4),
                    doppler_hz=cycles * radar.prf_hz,
                    snr_db=round(10 * math.log10(peak.ratio), 2),
                )
            )
        return findings

    def _misregistration(self, maps: Maps, before: int, coherence: float, cpi: Cpi) -> str:
        cause = (
            f"passes {before + 1} and {before + 2} are not registered: their ground's coherence is"
            f" {coherence:.2f}, and at least {LEAST_COHERENCE} is needed; "
        )
        shift = registration.displacement(maps.ground[before], maps.ground[before + 1])
        if shift is None or shift == (0, 0):
            return cause + "they must see the same ground from the same track, pulse for pulse"
        return cause + (
            f"pass {before + 2} has the same ground {shift[1]:+d} range bins and"
            f" {shift[0] * cpi.radar.prf_hz / self._rows:+.0f} Hz away, so shift it back"
        )


def _fill(maps: Maps, columns: slice, parts: subspace.Split, frequencies: FloatArray) -> list[float]:
    """Write one region into the maps, and return the coherence of each pair of consecutive passes."""
    maps.ground[..., columns], maps.residual[..., columns] = np.abs(parts.ground) ** 2, parts.residual
    coherences = []
    for before, (earlier, later) in enumerate(pairwise(parts.ground)):
        pair = registration.calibrate(earlier, later, frequencies)
        maps.later[before, :, columns] = np.abs(pair.later) ** 2
        maps.difference[before, :, columns] = np.abs(pair.later - earlier) ** 2 / (1 + pair.gain)
        coherences.append(pair.coherence)
    return coherences
