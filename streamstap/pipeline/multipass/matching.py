"""Whether passes can be compared at all, from what their headers say."""

import math
from collections.abc import Sequence

from streamstap.dsp.geometry import Geometry
from streamstap.model.errors import InputError

# A tenth of a bin's misregistration costs about 2% of the coherence.
_MOST_SLIP_BINS = 0.1


def check_match(shapes: Sequence[tuple[int, int]], geometries: Sequence[Geometry], pulses: int) -> None:
    """Raise InputError unless all passes have the first one's (channels, range bins) and sampling."""
    (channels, bins), first = shapes[0], geometries[0]
    for number, (shape, geometry) in enumerate(zip(shapes, geometries, strict=True), 1):
        ours, theirs = first.radar, geometry.radar
        if theirs.platform_speed_mps == 0:
            raise InputError(
                f"pass {number} is from a standing radar, whose ground has no one channel signature;"
                " use 'streamstap process' to find its movers"
            )
        # Under motion compensation, bins count from the reference point, whose own range may differ.
        start_m, their_start_m = (
            each.radar.range_start_m - (each.reference.range_m if each.reference else 0)
            for each in (first, geometry)
        )
        slip_m = _MOST_SLIP_BINS * ours.range_spacing_m
        for name, wanted, given, tolerance in (
            ("channels", channels, shape[0], 0),
            ("range bins", bins, shape[1], 0),
            ("radar.prf_hz", ours.prf_hz, theirs.prf_hz, _MOST_SLIP_BINS * ours.prf_hz / pulses),
            ("radar.carrier_hz", ours.carrier_hz, theirs.carrier_hz, 1e-4 * ours.carrier_hz),
            ("radar.range_spacing_m", ours.range_spacing_m, theirs.range_spacing_m, slip_m / bins),
            ("radar.range_start_m", start_m, their_start_m, slip_m),
        ):
            if not math.isclose(wanted, given, abs_tol=tolerance):
                raise InputError(
                    f"the passes do not match in {name}: {wanted:.10g} in pass 1, {given:.10g} in pass"
                    f" {number}; crop or resample them to the same channels, pulses and range bins"
                )
