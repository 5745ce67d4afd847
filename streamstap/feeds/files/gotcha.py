"""AFRL's Gotcha GMTI challenge files. The layout is from public reader code; no real file has been tried."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import structlog
from msgspec import Struct, structs

from streamstap.arrays import AnyArray, FloatArray
from streamstap.config import Config
from streamstap.errors import InputError
from streamstap.feeds.files.mapped import MappedArray
from streamstap.feeds.recording import Description, Recording, describe
from streamstap.pulses import SPEED_OF_LIGHT_MPS, PulseBlock, Reference, Waveform

CHANNELS, SAMPLES = 3, 384
_SAMPLE = np.dtype(">c8")
_AUX_ENDING = "_auxSaveData.mat"
_NAME = re.compile(r"(.*chan)[123](_\w+_PH)(?:_auxSaveData\.mat)?", re.IGNORECASE)
_MOST_BLOCK_PULSES = 1024  # the gate's motion is restated at least this often
_SMOOTHED_PULSES = 2171  # one second: longer than the gate's steps, shorter than a car's manoeuvres


def is_gotcha(path: Path) -> bool:
    """Say whether this is named as a channel of the set, or as a channel's aux file."""
    return _NAME.fullmatch(path.name) is not None


class GotchaRecording(Struct, frozen=True, kw_only=True):
    """``gate_m`` is each pulse's offset from the range to the ``scene``, and ``path`` that made smooth.

    ``path`` is (3, pulse): the offset, its rate and its acceleration. Samples are moved onto it, so that
    they have no steps. Both are None without an aux file.
    """

    description: Description
    channels: tuple[MappedArray, ...]
    scene: Reference
    gate_m: FloatArray | None
    path: FloatArray | None

    def blocks(self, block_pulses: int, *, stream: str, run: str) -> Iterator[PulseBlock]:
        whole, radar = self.description, self.description.radar
        block_pulses = min(block_pulses, _MOST_BLOCK_PULSES)
        # Cycles for each metre of range: the carrier's, and each sample's offset from it.
        cycles = 2 / radar.wavelength_m + (np.arange(SAMPLES) / SAMPLES - 0.5) / radar.range_spacing_m
        for first in range(0, whole.pulses, block_pulses):
            rows, elapsed_s = slice(first, min(first + block_pulses, whole.pulses)), first / radar.prf_hz
            samples: AnyArray = np.stack(
                [each[(rows,)] for each in self.channels], axis=1, dtype=np.complex64
            )
            reference = self.scene.after(elapsed_s)
            if self.gate_m is not None and self.path is not None:
                stray_m = (self.gate_m[rows] - self.path[0, rows])[:, None, None]
                with np.errstate(invalid="ignore"):  # the processor reports a pulse that is not finite
                    samples *= np.exp(2j * np.pi * whole.waveform.phase_sign * stray_m * cycles)
                reference = _moved(reference, self.path[:, first])
            yield PulseBlock(
                samples=samples,
                radar=radar,
                first_pulse=first,
                time_ns=whole.start_time_ns + round(elapsed_s * 1e9),
                stream=stream,
                run=run,
                domain="frequency",
                waveform=whole.waveform,
                platform=whole.platform and whole.platform.after(elapsed_s),
                reference=reference,
                last=rows.stop == whole.pulses,
            )


def _moved(reference: Reference, gate: FloatArray) -> Reference:
    """Return the reference with the gate's offset, rate and acceleration added."""
    offset, rate, acceleration = gate.tolist()
    return Reference(
        range_m=reference.range_m + offset,
        range_rate_mps=reference.range_rate_mps + rate,
        range_acceleration_mps2=reference.range_acceleration_mps2 + acceleration,
    )


def open_gotcha(path: Path, config: Config) -> Recording:
    """Open the three channels of the pass that ``path`` belongs to. Its aux file overrides the config."""
    match = _NAME.fullmatch(path.name)
    assert match is not None
    beside = {each.name.lower(): each for each in path.parent.iterdir() if each.is_file()}
    names = [f"{match[1]}{channel + 1}{match[2]}" for channel in range(CHANNELS)]
    if missing := [name for name in names if name.lower() not in beside]:
        raise InputError(f"{path} is one of a set of three channels; put {' and '.join(missing)} beside it")
    files = [beside[name.lower()] for name in names]
    pulses = _whole_pulses(files)
    aux_files = [beside[key] for name in names if (key := (name + _AUX_ENDING).lower()) in beside]
    aux = _read_aux(aux_files[0]) if aux_files else {}
    description = _describe(path.name, pulses, aux, config)
    gate_m = smooth = None
    if "deltaRbin" in aux:
        if aux["deltaRbin"].size < pulses:
            raise InputError(
                f"{aux_files[0]} has deltaRbin for {aux['deltaRbin'].size} of {pulses} pulses;"
                " replace it, or move the aux files away to use the config alone"
            )
        gate_m = aux["deltaRbin"][:pulses] * description.radar.range_spacing_m
        smooth = _smoothed(gate_m, description.radar.prf_hz)
    assert config.reference is not None
    if smooth is not None:
        description = structs.replace(description, reference=_moved(config.reference, smooth[:, 0]))
    recording = GotchaRecording(
        description=description,
        channels=tuple(MappedArray(path=f, offset=0, shape=(pulses, SAMPLES), dtype=_SAMPLE) for f in files),
        scene=config.reference,
        gate_m=gate_m,
        path=smooth,
    )
    next(recording.blocks(1, stream=path.name, run=""))  # a block's checks run now, before any waiting
    return recording


def _whole_pulses(files: list[Path]) -> int:
    sizes, pulse_bytes = [file.stat().st_size for file in files], SAMPLES * _SAMPLE.itemsize
    pulses, shortest = min(sizes) // pulse_bytes, files[sizes.index(min(sizes))]
    if pulses == 0:
        raise InputError(f"{shortest} ends before its first whole pulse")
    if max(sizes) > pulses * pulse_bytes:
        structlog.get_logger().warning(
            "the file is truncated; reading its whole pulses",
            file=str(shortest),
            pulses=pulses,
            expected=-(-max(sizes) // pulse_bytes),
        )
    return pulses


def _describe(name: str, pulses: int, aux: Mapping[str, FloatArray], config: Config) -> Description:
    if config.reference is None:
        raise InputError(
            f"{name} does not give the range to its scene; use --config configs/gotcha.toml,"
            " or --set reference.range_m=METRES"
        )
    stated = {key: float(aux[key][0]) for key in ("PRF", "fc", "BW", "GPSTODfirstPulse") if key in aux}
    radar = config.radar
    spacing_m = SPEED_OF_LIGHT_MPS / (2 * stated["BW"]) if stated.get("BW") else radar.range_spacing_m
    radar = structs.replace(
        radar,
        prf_hz=stated.get("PRF", radar.prf_hz),
        carrier_hz=stated.get("fc", radar.carrier_hz),
        range_spacing_m=spacing_m,
        range_start_m=-(SAMPLES // 2) * (spacing_m or 0.0),
    )
    return structs.replace(
        describe(name, (pulses, CHANNELS, SAMPLES), structs.replace(config, radar=radar)),
        domain="frequency",
        waveform=structs.replace(config.waveform or Waveform(), centered=True),
        start_time_ns=config.file.start_time_ns + round(stated.get("GPSTODfirstPulse", 0.0) * 1e9),
    )


def _read_aux(path: Path) -> dict[str, FloatArray]:
    """Return those of the fields that we use which ``aux_SPIE`` has, each as a flat array."""
    from scipy.io import loadmat  # slow to import

    try:
        aux: Any = loadmat(str(path), variable_names=["aux_SPIE"], simplify_cells=True)["aux_SPIE"]
        fields = {**aux.get("readPrm", {}), **aux}
        keys = ("PRF", "fc", "BW", "GPSTODfirstPulse", "deltaRbin")
        found = {key: np.asarray(fields[key], float).ravel() for key in keys if key in fields}
    except PermissionError:
        raise
    except Exception as error:  # SciPy meets a damaged file with errors of many types
        raise InputError(
            f"{path} has no readable aux_SPIE ({error}); replace it, or move it away to use the config alone"
        ) from None
    if bad := [key for key, values in found.items() if not np.isfinite(values).all()]:
        raise InputError(f"{path} has values of {bad[0]} that are not finite; replace it, or move it away")
    return {key: values for key, values in found.items() if values.size}


def _smoothed(gate_m: FloatArray, prf_hz: float) -> FloatArray:
    """Return (3, pulse): local quadratic fits to the gate's offset, and their two derivatives."""
    from scipy.signal import savgol_filter  # slow to import

    window = min(_SMOOTHED_PULSES, len(gate_m) - 1 + len(gate_m) % 2)
    order = min(2, window - 1)
    return np.array([savgol_filter(gate_m, window, order, deriv=n, delta=1 / prf_hz) for n in range(3)])
