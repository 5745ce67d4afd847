"""AFRL's Gotcha GMTI challenge files. The layout is from public reader code; no real file has been tried."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import structlog
from msgspec import Struct, structs

from streamstap.io.files.mapped import MappedArray
from streamstap.io.recording import Description, Recording, describe
from streamstap.model.arrays import AnyArray, FloatArray
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS, PulseBlock, Waveform

CHANNELS, SAMPLES = 3, 384
_SAMPLE = np.dtype(">c8")
_AUX_ENDING = "_auxSaveData.mat"
_NAME = re.compile(r"(.*chan)[123](_\w+_PH)(?:_auxSaveData\.mat)?", re.IGNORECASE)


def is_gotcha(path: Path) -> bool:
    """Say whether this is named as a channel of the set, or as a channel's aux file."""
    return _NAME.fullmatch(path.name) is not None


class GotchaRecording(Struct, frozen=True, kw_only=True):
    """``gate_m`` is how far beyond the scene's range each pulse is compensated to, as the gate follows a car.

    That would smear the ground, so phase is referred back to the scene, and the gate is held still for
    ``held_pulses`` at a time.
    """

    description: Description
    channels: tuple[MappedArray, ...]
    gate_m: FloatArray
    held_pulses: int

    def blocks(self, block_pulses: int, *, stream: str, run: str) -> Iterator[PulseBlock]:
        whole = self.description
        for start in range(0, whole.pulses, self.held_pulses):
            end = min(start + self.held_pulses, whole.pulses)
            held_m = float(np.median(self.gate_m[start:end]))
            radar = structs.replace(whole.radar, range_start_m=whole.radar.range_start_m + held_m)
            for first in range(start, end, block_pulses):
                rows, elapsed_s = slice(first, min(first + block_pulses, end)), first / radar.prf_hz
                yield PulseBlock(
                    samples=self._samples(rows, held_m),
                    radar=radar,
                    first_pulse=first,
                    time_ns=whole.start_time_ns + round(elapsed_s * 1e9),
                    stream=stream,
                    run=run,
                    domain="frequency",
                    waveform=whole.waveform,
                    platform=whole.platform and whole.platform.after(elapsed_s),
                    reference=whole.reference and whole.reference.after(elapsed_s),
                    last=rows.stop == whole.pulses,
                )

    def _samples(self, rows: slice, held_m: float) -> AnyArray:
        samples: AnyArray = np.stack([each[(rows,)] for each in self.channels], axis=1, dtype=np.complex64)
        radar, gate_m = self.description.radar, self.gate_m[rows, None, None]
        if held_m or gate_m.any():
            band = np.arange(SAMPLES) / SAMPLES - 0.5
            cycles = 2 * gate_m / radar.wavelength_m + band * (gate_m - held_m) / radar.range_spacing_m
            with np.errstate(invalid="ignore"):  # the processor reports a pulse that is not finite
                samples *= np.exp(2j * np.pi * self.description.waveform.phase_sign * cycles)
        return samples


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
    gate_m: FloatArray = np.zeros(pulses)
    if "deltaRbin" in aux:
        if aux["deltaRbin"].size < pulses:
            raise InputError(
                f"{aux_files[0]} has deltaRbin for {aux['deltaRbin'].size} of {pulses} pulses;"
                " replace it, or move the aux files away to use the config alone"
            )
        gate_m = aux["deltaRbin"][:pulses] * description.radar.range_spacing_m
    recording = GotchaRecording(
        description=description,
        channels=tuple(MappedArray(path=f, offset=0, shape=(pulses, SAMPLES), dtype=_SAMPLE) for f in files),
        gate_m=gate_m,
        held_pulses=config.cpi.pulses,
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
