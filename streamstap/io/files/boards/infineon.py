"""Infineon's ``config.json`` as a device, and the folder in which its tools save a recording."""

import json
import math
import re
from pathlib import Path
from typing import Any

from streamstap.io.files.boards.antennas import BGT60TR13C, BOARDS, places_on
from streamstap.io.files.boards.device import Device
from streamstap.model.errors import InputError

SAMPLES_FILE, CONFIG_FILE = "radar.npy", "config.json"
AXES = "frame,channel,pulse,range"
# The sweep starts this long before the sampling does. It is the driver's default, which the file does not
# state.
_SAMPLING_DELAY_S = 3.1e-6
_SHAPE = "fmcw_single_shape"
_OLDER_KEYS = {"start_frequency_Hz": "lower_frequency_Hz", "end_frequency_Hz": "upper_frequency_Hz"}
_MOST_ANTENNAS = 4
_BAND_HZ = 57e9, 64e9  # of the BGT60TR13C
# Text is matched first, so that nothing within it is taken for a comment or a last comma.
_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*"?)|(?://|#)[^\n]*|/\*.*?(?:\*/|\Z)', re.S)
_LAST_COMMA = re.compile(r'("(?:[^"\\\n]|\\.)*"?)|,(?=\s*[}\]])')


class _Shape:
    """The chirp's settings, with keys in any letter case."""

    def __init__(self, name: str, table: dict[str, Any]) -> None:
        self._name, self._table = name, {key.lower(): value for key, value in table.items()}

    def get(self, key: str) -> Any:
        return self._table.get(key.lower(), self._table.get(_OLDER_KEYS.get(key, key).lower()))

    def number(self, key: str) -> float:
        value = self.get(key)
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not 1e-12 < number < 1e12:
            raise self.wrong(key, "a number above 0")
        return number

    def count(self, key: str) -> int:
        if not self.number(key).is_integer():
            raise self.wrong(key, "a whole number")
        return int(self.number(key))

    def antennas(self, side: str) -> tuple[int, ...]:
        """Return the numbers, from 0, in a list that counts from 1 or in a mask."""
        listed, numbers = self.get(f"{side}_antennas"), range(_MOST_ANTENNAS)
        if listed is None and self.get(f"{side}_mask") is not None:
            listed = [number + 1 for number in numbers if self.count(f"{side}_mask") >> number & 1]
        listed = listed if isinstance(listed, list) else [listed]
        found = tuple(number for number in numbers if number + 1 in listed or str(number + 1) in listed)
        if not found or len(found) < len(listed):
            raise self.wrong(f"{side}_antennas", f"a list of different numbers from 1 to {_MOST_ANTENNAS}")
        return found

    def wrong(self, key: str, wanted: str) -> InputError:
        found = "missing" if self.get(key) is None else json.dumps(self.get(key))[:40]
        return InputError(f"{key} in {self._name} is {found}, but must be {wanted}")


def infineon_device(name: str, text: str, board: str | None) -> Device:
    shape = _Shape(name, _shape_table(name, text))
    receivers, transmitters = shape.antennas("rx"), _transmitters(name, shape)
    start_hz, end_hz = shape.number("start_frequency_Hz"), shape.number("end_frequency_Hz")
    if end_hz <= start_hz:
        raise InputError(
            f"{name} has a sweep that does not rise, which is not handled; record with up-chirps"
        )
    samples, carrier_hz = shape.count("num_samples_per_chirp"), (start_hz + end_hz) / 2
    sampling_s = samples / shape.number("sample_rate_Hz")
    fits = transmitters == (0,) and max(receivers) < len(BOARDS[BGT60TR13C].receivers)
    assumed = BGT60TR13C if board is None and fits and _BAND_HZ[0] < carrier_hz < _BAND_HZ[1] else None
    known = board or assumed
    return Device(
        name=name,
        receivers=receivers,
        transmitters=len(transmitters),
        samples=samples,
        real_valued=True,
        frame_pulses=shape.count("num_chirps_per_frame"),
        frame_period_s=shape.number("frame_repetition_time_s"),
        prf_hz=1 / shape.number("chirp_repetition_time_s"),
        carrier_hz=carrier_hz,
        sampled_bandwidth_hz=(end_hz - start_hz) * sampling_s / (sampling_s + _SAMPLING_DELAY_S),
        places=places_on(known, transmitters, receivers) if known else None,
        assumed_board=assumed,
        axes=AXES,
    )


def samples_in(folder: Path) -> Path | None:
    """Return the samples of a recording's folder, or of one radar's folder within it."""
    if (folder / SAMPLES_FILE).is_file():
        return folder / SAMPLES_FILE
    found = sorted(folder.glob(f"RadarIfxAvian_*/{SAMPLES_FILE}"))
    if len(found) > 1:
        raise InputError(f"{folder} holds {len(found)} radars; name one's folder, such as {found[0].parent}")
    return next(iter(found), None)


def _shape_table(name: str, text: str) -> dict[str, Any]:
    try:
        for pattern in _COMMENT, _LAST_COMMA:
            text = pattern.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name} is not valid JSON ({str(error)[:100]}); mend it, or save it again"
        ) from None
    for key in "device_config", _SHAPE:
        if isinstance(table, dict):
            table = next((value for inner, value in table.items() if inner.lower() == key), table)
    if not isinstance(table, dict) or not any(key.lower() == "num_samples_per_chirp" for key in table):
        held = ", ".join(key[:30] for key in list(table)[:4]) if isinstance(table, dict) else ""
        raise InputError(
            f"{name} has {held or 'nothing'} where device_config.{_SHAPE} with num_samples_per_chirp is"
            " wanted;"
            " no other mode is handled, so give the config.json of a recording with one chirp shape"
        )
    return table


def _transmitters(name: str, shape: _Shape) -> tuple[int, ...]:
    mode = str(shape.get("mimo_mode") or "off").strip().lower()
    if mode in ("tdm", "1"):
        return 0, 1  # the driver then ignores tx_antennas
    if mode not in ("off", "0"):
        raise shape.wrong("mimo_mode", '"off" or "tdm"; no other mode is handled')
    if len(transmitters := shape.antennas("tx")) > 1:
        raise InputError(
            f"{name} fires several tx_antennas in one chirp, which is not handled; record with mimo_mode"
            ' "tdm"'
        )
    return transmitters
