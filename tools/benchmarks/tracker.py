"""The tracker's processor time on crowded traffic, from detections made of the simulator's truth."""

import time
from collections.abc import Iterator

import numpy as np
from msgspec import structs

from streamstap.evaluation.simulator import SCENES, Simulator
from streamstap.evaluation.simulator.placement import Flight
from streamstap.io.wire.tracks import encode_tracks_line
from streamstap.model.reports import Detection, Report
from streamstap.service.tracking.tracker import Tracker

from .rows import Options, Row, WrongResult

MOVERS, PULSES = 300, 256
_DEVIATIONS = 0.1, 0.3, 0.001  # in m, Hz and rad
_STRIPS, _STRIP_BINS = 15, 272


def _reports(scans: int) -> Iterator[Report]:
    """No velocity is stated, so every new track must settle its Doppler wrap: the dearer case."""
    scene = structs.replace(SCENES["road"], range_bins=_STRIPS * _STRIP_BINS)
    # Planning all the traffic at once would take minutes.
    strip = structs.replace(scene, range_bins=_STRIP_BINS, movers=MOVERS // _STRIPS)
    simulators = [
        Simulator(structs.replace(strip, range_start_m=float(scene.range_m(at * _STRIP_BINS))), at)
        for at in range(_STRIPS)
    ]
    flight, random = Flight(scene), np.random.default_rng(0)
    for first in range(0, scans * PULSES, PULSES):
        found, time_s = [], (first + (PULSES - 1) / 2) / scene.prf_hz
        for mover in (each for simulator in simulators for each in simulator.truth(first, PULSES)):
            range_m, doppler_hz, azimuth_rad = random.normal(0, _DEVIATIONS).tolist()
            found.append(
                Detection(
                    range_bin=(mover.range_m - scene.range_start_m) / scene.range_spacing_m,
                    range_m=mover.range_m + range_m,
                    doppler_hz=mover.doppler_hz + doppler_hz,
                    snr_db=25.0,
                    azimuth_rad=mover.azimuth_rad + azimuth_rad,
                    velocity_ambiguity_mps=13.1,
                    range_std_m=_DEVIATIONS[0],
                    azimuth_std_rad=_DEVIATIONS[2],
                )
            )
        yield Report(
            stream="road",
            run="0",
            first_pulse=first,
            pulses=PULSES,
            time_ns=round(time_s * 1e9),
            status="ok",
            searched_bins=((0, scene.range_bins),),
            radar=scene.radar(),
            platform=flight.platform(time_s),
            detections=tuple(found),
        )


def track_rows(options: Options) -> Iterator[Row]:
    reports, tracker, held = list(_reports(2 if options.smoke else 80)), Tracker(), []
    started_s = time.process_time()
    for report in reports:
        scan = tracker.step(report)
        encode_tracks_line(scan)
        held.append(sum(track.detected_ns == scan.time_ns for track in scan.tracks))
    seconds = time.process_time() - started_s
    if tracker.unused or tracker.late:
        raise WrongResult(f"the tracker left {tracker.unused} detections unused")
    yield Row(
        work=f"Tracker, {MOVERS} detections a CPI",
        value=seconds / (len(reports) * PULSES / reports[0].radar.prf_hz),
        unit="s a data second",
        bound="<=",
        target=0.5,
        details={"scans": len(reports), "median_updated_tracks": float(np.median(held))},
    )
