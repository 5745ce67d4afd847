"""Recordings opened with a few keys, and read to their end."""

import numpy as np

from streamstap import Config
from streamstap.io.files import open_recording
from streamstap.model.pulses import as_complex

BOARD = {"prf_hz": 8000, "carrier_hz": 77e9, "range_start_m": 0, "range_spacing_m": 0.2}


def board_config(radar=None, settings=None, **file):
    """Without a device config, BOARD describes the radar."""
    radar = ({} if "device_config" in file else BOARD) | (radar or {})
    file = {key: str(value) if key == "device_config" else value for key, value in file.items()}
    return Config.load(settings={"radar": radar, "file": file, **(settings or {})})


def read_all(path, config, block_pulses=24):
    return list(open_recording(path, config).blocks(block_pulses, stream="s", run="r"))


def cube_of(blocks):
    return np.concatenate([as_complex(block.samples) for block in blocks])


def warnings_of(blocks):
    return {warning.code: warning.message for block in blocks for warning in block.warnings}


def assert_holds(blocks, cube):
    np.testing.assert_array_equal(cube_of(blocks), cube)
    assert not warnings_of(blocks)
