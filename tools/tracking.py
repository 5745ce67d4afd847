"""Score the tracker on simulated scenes with Stone Soup's SIAP metrics. Exits with 1 if a target is missed.

docs/theory/results.md describes the scenes. Pulses go through the real processor, and its reports to the
tracker.
"""

import argparse
import json
import math
import sys
import time

import pymap3d
from stonesoup.dataassociator.tracktotrack import TrackToTruth
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.tracktotruthmetrics import SIAPMetrics
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import State
from stonesoup.types.track import Track

from streamstap import Config, Processor
from streamstap.evaluation.simulator import Mover, Scene, Simulator
from streamstap.service.tracking.stonesoup_model import timestamp
from streamstap.service.tracking.tracker import Tracker

MATCH_M = 50.0
# Range bin at mid-scene, radial and along-track speed, and metres ahead. The first two meet at mid-scene.
MOVERS = [
    (128, 3.0, 4.0, 0),
    (128, -3.0, -4.0, 0),
    (60, 2.0, -8.0, 150),
    (75, -2.5, 6.0, -200),
    (95, 4.0, 0.0, 300),
    (160, -4.0, 10.0, -120),
    (175, 1.8, 3.0, 220),
    (190, -2.2, -5.0, -300),
]


def scene(name: str, seconds: float) -> Scene:
    """``standoff`` keeps all eight in the beam throughout. In ``passing`` it meets them one after another."""
    range_m = 40_000.0 if name == "standoff" else 9000.0
    movers = []
    for index, (range_bin, across_mps, along_mps, ahead_m) in enumerate(MOVERS):
        abeam_s = seconds / 2
        if name == "passing":
            abeam_s, ahead_m = seconds * (max(index, 1) + 0.5) / 9, 0
        ahead = ahead_m + (110.0 - along_mps) * abeam_s
        across = range_m + 1.5 * range_bin - across_mps * abeam_s
        slant = math.hypot(ahead, across)
        movers.append(
            Mover(
                range_bin=(slant - range_m) / 1.5,
                azimuth_rad=math.atan2(ahead, across),
                radial_velocity_mps=(along_mps * ahead + across_mps * across) / slant,
                along_track_mps=along_mps,
                power_db=10.0,
            )
        )
    return Scene(range_start_m=range_m, movers=0, scripted=tuple(movers), texture_shape=4.0)


def score(name: str, seconds: float, seed: int) -> dict[str, float]:
    chosen = scene(name, seconds)
    simulator, pulses = Simulator(chosen, seed), chosen.cpi_pulses
    processor, tracker = Processor(Config.load(None, {"cpi.pulses": pulses})), Tracker()
    truths, tracks, busy_s, cpis = {}, {}, 0.0, int(seconds * chosen.prf_hz / pulses)

    def place(each):
        origin = chosen.latitude_deg, chosen.longitude_deg, 0.0
        return pymap3d.geodetic2enu(each.latitude_deg, each.longitude_deg, 0.0, *origin)[:2]

    for _ in range(cpis):
        (report,) = processor.process(simulator.block(pulses))
        start_s = time.process_time()
        scan = tracker.step(report)
        busy_s += time.process_time() - start_s
        now = timestamp(report.time_ns)
        for mover in simulator.truth(report.first_pulse, pulses):
            if name == "standoff" or abs(mover.azimuth_rad) <= 2 * chosen.beam_sigma_rad:
                truths.setdefault(mover.id, GroundTruthPath()).append(GroundTruthState(place(mover), now))
        for track in scan.tracks:
            tracks.setdefault(track.id, Track()).append(State(place(track), now))

    manager = MultiManager([SIAPMetrics(Euclidean(), Euclidean())], TrackToTruth(MATCH_M))
    manager.add_data({"tracks": set(tracks.values()), "groundtruth_paths": set(truths.values())})
    siap = {title: metric.value for title, metric in manager.generate_metrics()["siap_generator"].items()}
    matched = manager.association_set.object_set
    return {
        "movers": len(truths),
        "tracks": len(tracks),
        "completeness": siap["SIAP Completeness"],
        "false_tracks": sum(track not in matched for track in tracks.values()),
        "spuriousness": siap["SIAP Spuriousness"],
        "longest_segment": siap["SIAP Longest Track Segment"],
        "position_error_m": siap["SIAP Position Accuracy"],
        "times_real_time": cpis * pulses / chosen.prf_hz / busy_s,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", choices=["standoff", "passing"], action="append")
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--seed", type=int, default=0)
    options, missed = parser.parse_args(), False
    for name in options.scene or ["standoff", "passing"]:
        result = score(name, options.seconds, options.seed)
        met = result["completeness"] >= 0.9 and result["false_tracks"] <= 1 and result["times_real_time"] > 1
        rounded = {key: round(value, 3) for key, value in result.items()}
        print(json.dumps({"scene": name, **rounded, "met": bool(met)}), flush=True)
        missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
