"""How a capture is laid out, from the config, the device's own config and the words themselves."""

import re
from pathlib import Path

import numpy as np
import structlog
from msgspec import structs

from streamstap.io.files.boards.device import Device
from streamstap.io.files.dca1000.cube import WORD, CaptureCube
from streamstap.io.files.dca1000.packets import without_headers
from streamstap.io.files.dca1000.parts import capture_stem, joined_parts
from streamstap.io.files.framing import frame_pulses_given
from streamstap.io.files.samples.lane_order import probe_pulses, shown_lanes
from streamstap.io.files.samples.lanes import FOUR_LANES, LANES, TWO_LANES
from streamstap.io.files.samples.unsigned import likely_unsigned
from streamstap.model.arrays import AnyArray
from streamstap.model.config import CaptureLayout, Config
from streamstap.model.errors import InputError

_MOST_PULSE_SAMPLES = 1 << 20  # far beyond any chip's memory
_LOG_BYTES = 4096


def capture_cube(path: Path, config: Config, device: Device | None) -> CaptureCube:
    """Return the samples of the capture of which ``path`` is a part."""
    file, parts = config.file, 1 if config.waveform and config.waveform.real_valued else 2
    channels, samples = file.channels or len(config.radar.phase_centers_m or ()), file.range_bins
    if not channels or not samples:
        keys = {
            "file.channels (its receivers)": channels,
            "file.range_bins (the samples in a chirp)": samples,
        }
        missing = " and ".join(key for key, value in keys.items() if not value)
        raise InputError(f"{path.name} does not give its own shape; set file.device_config, or {missing}")
    transmitters, receivers = _antennas(config, channels)
    if not 0 < transmitters * receivers * samples <= _MOST_PULSE_SAMPLES:
        raise InputError(
            f"no board sends {transmitters} × {receivers} × {samples} samples a pulse; check"
            " radar.transmitters, file.channels and file.range_bins"
        )
    chirp_lines = LANES if file.layout == FOUR_LANES else receivers
    frame_words = max(frame_pulses_given(config) or 1, 1) * transmitters * chirp_lines * samples * parts
    stored = without_headers(path.name, joined_parts(path, file.header_bytes, frame_words * WORD.itemsize))
    cube = CaptureCube(
        stored=stored,
        layout=file.layout or TWO_LANES,
        transmitters=transmitters,
        lanes=tuple(range(receivers)),
        samples=samples,
        parts=parts,
        q_first=(file.iq_order or (device and device.iq_order)) == "qi",
    )
    cube = structs.replace(cube, bits=_bits(cube, file.adc_bits or (device.adc_bits if device else None)))
    if file.layout is None:
        cube = structs.replace(cube, layout=_shown_layout(path, cube))
        structlog.get_logger().info("worked out the capture's lanes", layout=cube.layout)
    if cube.layout == FOUR_LANES:
        return _on_four_lanes(path.name, cube, device)
    if device and device.interleaved and receivers > 1:
        raise InputError(
            f"adcbufCfg in {device.name} interleaves the receivers, which is not read on two lanes; record"
            " with"
            f' that field at 1, or set file.layout = "{FOUR_LANES}" if the chip has four'
        )
    return cube


def probe_words(cube: CaptureCube) -> list[AnyArray]:
    """Return a few runs of words from all over the capture. Each suits two lanes and four."""
    pulses = -(-cube.stored.size // (WORD.itemsize * cube.pulse_words))
    spans = probe_pulses(pulses, cube.pulse_words // cube.parts)
    return [cube.words(first * cube.pulse_words, end * cube.pulse_words) for first, end in spans]


def _antennas(config: Config, channels: int) -> tuple[int, int]:
    """Return the transmitters and the receivers. ``channels`` are receivers, unless they cannot be."""
    transmitters, centres = config.radar.transmitters, len(config.radar.phase_centers_m or ())
    if transmitters is None:
        if channels <= LANES and centres > channels and not centres % channels:
            return centres // channels, channels
        if channels > LANES and not channels % LANES:
            structlog.get_logger().info(
                "a chip has four receivers, so these channels come from transmitters that take turns",
                channels=channels,
                transmitters=channels // LANES,
            )
            return channels // LANES, LANES
        return 1, channels
    if transmitters > 0 and (channels > LANES or channels == centres):
        if channels % transmitters:
            raise InputError(f"{channels} channels cannot be shared by radar.transmitters = {transmitters}")
        return transmitters, channels // transmitters
    return transmitters, channels


def _bits(cube: CaptureCube, stated: int | None) -> int:
    """Return the width from which signs are extended: the stated one if it fits, or the one shown."""
    words = np.concatenate([np.zeros(0, WORD), *probe_words(cube)])
    if stated is None:
        coding = likely_unsigned(words)
        return coding.bits if coding and coding.kind == "wrapped" and coding.bits in (12, 14) else 16
    if stated < 16 and len(words) and (words.max() >= 2**stated or words.min() < -(2 ** (stated - 1))):
        structlog.get_logger().warning(
            "the samples are too large for the converter's stated bits; reading all 16", bits=stated
        )
        return 16
    return stated


def _shown_layout(path: Path, cube: CaptureCube) -> CaptureLayout:
    """Return the lanes that the card's log names, or else those that the samples show."""
    for stem in capture_stem(path), path.stem:
        if (log := path.with_name(f"{stem}_Raw_LogFile.csv")).is_file():
            with log.open("rb") as file:
                if named := re.search(rb"lane mode\W*([24])", file.read(_LOG_BYTES), re.I):
                    return TWO_LANES if named[1] == b"2" else FOUR_LANES
    if (shown := shown_lanes(probe_words(cube), cube.samples, cube.parts)) is None:
        raise InputError(
            f'nothing shows the lanes of {path.name}; set file.layout to "{TWO_LANES}" for an xWR16xx, 18xx'
            " or"
            f' 68xx, or to "{FOUR_LANES}" for an xWR12xx or 14xx'
        )
    return shown


def _on_four_lanes(name: str, cube: CaptureCube, device: Device | None) -> CaptureCube:
    """Return the cube with its receivers on the lanes that are not all zeros."""
    receivers = len(cube.lanes)
    words = np.concatenate(
        [np.zeros(0, WORD), *(run[: len(run) // LANES * LANES] for run in probe_words(cube))]
    )
    live = tuple(np.flatnonzero(words.reshape(-1, LANES).any(axis=0)).tolist())
    if len(live) == receivers:
        return structs.replace(cube, lanes=live)
    if device is None and live and len(live) * cube.transmitters == receivers:  # the virtual channels
        return structs.replace(cube, lanes=live)
    if receivers > LANES:
        raise InputError(
            f"four lanes carry at most four receivers, not {receivers}; check file.layout, or set"
            " file.channels to the receivers,"
            " and"
            " radar.transmitters"
        )
    for lanes in (*([device.receivers] if device else []), cube.lanes):
        if len(lanes) == receivers and set(live) <= set(lanes):
            return structs.replace(cube, lanes=lanes)
    raise InputError(
        f"{name} has samples on {len(live)} of four lanes, which does not fit {receivers} receivers; check"
        " file.layout and file.channels"
    )
