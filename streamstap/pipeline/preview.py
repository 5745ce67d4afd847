"""A preview from what a swath holds after a search."""

import numpy as np

from streamstap.clutter.separable_filter import SeparableFilter
from streamstap.ingest import damage
from streamstap.model import previews
from streamstap.model.arrays import FloatArray
from streamstap.model.previews import Preview, RegionSpectra
from streamstap.model.pulses import removed_doppler
from streamstap.model.reports import Report
from streamstap.pipeline.region import Region
from streamstap.pipeline.swath import Swath
from streamstap.pipeline.workspace import Workspace


def make_preview(swath: Swath, report: Report) -> Preview | None:
    """Return the picture of the CPI just searched, or None if none of it was."""
    valid = [region for region in swath.regions if region.verdict == damage.VALID]
    if not valid:
        return None
    rows, bins, radar = swath.rows, swath.range_bins, report.radar
    maps = np.zeros((2, bins, rows), np.float32)
    for index, region in enumerate(swath.regions):
        if region.verdict == damage.VALID:
            maps[:, slice(*region.span.own)] = _maps(swath.remake_map(index), region)

    start_m = radar.range_start_m + radar.range_spacing_m * swath.shard.held_bins[0]
    start_m += report.reference.range_m if report.reference else 0.0
    offset = removed_doppler(radar, report.reference)
    lowest = round(rows * (-0.5 - offset))  # the row nearest to −PRF/2
    before, after = (_shrink(np.roll(power.T, -lowest, axis=0)) for power in maps)
    low_hz = ((lowest - 0.5) / rows + offset) * radar.prf_hz
    return Preview(
        stream=report.stream,
        run=report.run,
        first_pulse=report.first_pulse,
        time_ns=report.time_ns,
        rows=min(rows, previews.MAX_ROWS),
        columns=min(bins, previews.MAX_COLUMNS),
        doppler_hz=(low_hz, low_hz + radar.prf_hz),
        range_m=(start_m - radar.range_spacing_m / 2, start_m + radar.range_spacing_m * (bins - 0.5)),
        before=before,
        after=after,
        regions=tuple(
            _spectra(region, lowest) for region in valid[:: -(-len(valid) // previews.MAX_REGIONS)]
        ),
    )


def _maps(work: Workspace, region: Region) -> tuple[FloatArray, FloatArray]:
    """Return the (bin, row) power of a region's own bins over the noise, before and after its filter."""
    own = slice(*(each - region.span.window[0] for each in region.span.own))
    cells = work.spectra[:, own]
    before = np.einsum("nbkcl,nbkcl->bnl", cells, cells).reshape(cells.shape[1], -1)
    after = work.statistic[:, own].swapaxes(0, 1).reshape(before.shape)
    return before / (cells.shape[2] * region.model.noise), after / (np.median(after[after > 0]) + 1e-30)


def _shrink(power: FloatArray) -> bytes:
    """Keep the strongest cell under each pixel, so that no mover is lost between them."""
    for axis, most in enumerate((previews.MAX_ROWS, previews.MAX_COLUMNS)):
        if power.shape[axis] > most:
            power = np.maximum.reduceat(power, np.arange(most) * power.shape[axis] // most, axis)
    steps = (10 * np.log10(np.maximum(power, 1e-30)) - previews.FLOOR_DB) / previews.STEP_DB
    return bytes((np.clip(np.rint(steps), 1, 255) * (power > 0)).astype(np.uint8).tobytes())


def _decibels(shares: FloatArray) -> tuple[float, ...]:
    return tuple(
        np.round(10 * np.log10(np.maximum(shares[: previews.MAX_VALUES].astype(float), 1e-12)), 1).tolist()
    )


def _under_largest(values: FloatArray) -> tuple[float, ...]:
    return _decibels(values / max(float(values.max(initial=0)), 1e-30))


def _spectra(region: Region, lowest_row: int) -> RegionSpectra:
    model, used = region.model, region.factors
    spatial, temporal = model.factors.mode_values, np.sort(model.factors.temporal[0], axis=None)[::-1]
    if isinstance(region.kind, SeparableFilter) and (dense := region.kind.factors) is not None:
        spatial, temporal = dense.channel_values, dense.temporal_values
    terms = np.roll(
        np.abs(model.factors.temporal[: model.fit.terms]).reshape(model.fit.terms, -1), -lowest_row, axis=1
    )
    count = min(terms.shape[1], previews.MAX_VALUES)
    terms = np.maximum.reduceat(terms, np.arange(count) * terms.shape[1] // count, axis=1)
    return RegionSpectra(
        bins=region.span.own,
        spatial_db=_under_largest(spatial),
        temporal_db=_under_largest(temporal),
        spatial_rank=used.spatial_rank,
        temporal_rank=used.temporal_rank,
        cancellation_db=round(model.cancellation_db, 1),
        terms_db=tuple(_decibels(term / model.noise) for term in terms[: previews.MAX_TERMS]),
        white_db=_decibels(model.white.values / model.white.values[-1]),
    )
