"""Points at chosen places before a simulated board."""

import numpy as np
from msgspec import structs

from streamstap import Config, Processor
from streamstap.evaluation.boards.board import Board
from streamstap.evaluation.boards.street import Points

SMALL = Board(pulses=64, samples=64)


def points(board, *rows):
    """Each row is a range, an azimuth in degrees, a radial velocity and an SNR in dB, in the first frame."""
    ranges_m, degrees, speeds_mps, snrs_db = np.array(rows, float).reshape(-1, 4).T
    units, none = np.exp(1j * np.radians(board.mounting_angle_deg - degrees)), 0 * ranges_m
    middle_s = board.pulses / 2 / board.prf_hz
    places_m = (ranges_m - speeds_mps * middle_s) * units + board.speed_mps * middle_s
    sizes = 10 ** ((snrs_db - board.snr_db) / 20) * (ranges_m / 10) ** 2 / np.cos(np.radians(degrees))
    amplitudes = sizes * np.exp(2.4j * np.arange(len(sizes)))
    return Points(places_m, none + board.height_m, amplitudes, speeds_mps * units, none + 0j, none, none)


def furniture(seed, count=30, snr_db=45.0):
    rng = np.random.default_rng(seed)
    return [(rng.uniform(2, 13), rng.uniform(-60, 60), 0.0, snr_db + rng.normal(0, 4)) for _ in range(count)]


def frame(board, *rows, seed=0, number=0, **radar):
    rng = np.random.default_rng([seed, number])
    block = board.block(points(board, *rows), number, board.channel_gains(np.random.default_rng(seed)), rng)
    return structs.replace(block, radar=structs.replace(block.radar, **radar))


def search(block, **settings):
    (report,) = Processor(Config.load(None, settings)).process(block)
    return report


def seen(report):
    """Return each detection's range, azimuth in degrees and velocity, by azimuth."""
    rows = [(it.range_m, np.degrees(it.azimuth_rad), it.radial_velocity_mps) for it in report.detections]
    return sorted(rows, key=lambda row: row[1])


def assert_seen(report, *rows, degrees=3.0, mps=0.15):
    found, wanted = seen(report), sorted(rows, key=lambda row: row[1])
    assert len(found) == len(wanted), found
    assert (np.abs(np.array(found) - np.array(wanted)[:, :3]) < (0.2, degrees, mps)).all(), found
