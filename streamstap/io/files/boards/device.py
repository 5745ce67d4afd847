"""What a device's own config says of a radar, and the config that it completes."""

from typing import Any

from msgspec import Struct, structs

from streamstap.io.files.axes import axis_names
from streamstap.io.files.framing import as_dechirped
from streamstap.model.config import Config, IqOrder
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS


class Device(Struct, frozen=True, kw_only=True):
    """``receivers`` are their numbers from 0, and ``frames`` is None if the device goes on without end.

    ``places`` are the virtual channels' horizontal places, in half wavelengths of one-way path.
    ``assumed_board`` gave them if nothing named one. ``axes`` are those of the maker's own array files, and
    the fields from ``iq_order`` on describe a DCA1000 capture.
    """

    name: str
    receivers: tuple[int, ...]
    transmitters: int
    samples: int
    real_valued: bool
    frame_pulses: int
    frames: int | None = None
    frame_period_s: float
    prf_hz: float
    carrier_hz: float
    sampled_bandwidth_hz: float
    places: tuple[float, ...] | None = None
    assumed_board: str | None = None
    inverted_channels: tuple[int, ...] = ()
    axes: str | None = None
    iq_order: IqOrder | None = None
    adc_bits: int | None = None
    interleaved: bool = False

    @property
    def shape_text(self) -> str:
        return (
            f"{self.name} gives {self.samples} samples a chirp, {len(self.receivers)} receivers,"
            f" {self.transmitters} transmitters and {self.frame_pulses} pulses a frame"
        )


def with_device(config: Config, device: Device, *, capture: bool) -> Config:
    """Return the config with the device's value for each key that the user has left out."""
    file, radar = config.file, config.radar
    axes, samples = file.axes or device.axes, file.range_bins or device.samples
    transmitters, receivers = radar.transmitters or device.transmitters, len(device.receivers)
    virtual = receivers * transmitters
    channels = receivers if capture or "tx" in axis_names(axes) else virtual
    moving = config.platform or config.unplaced_platform or file.navigation
    supplied: dict[str, Any] = {
        "prf_hz": device.prf_hz * device.transmitters / transmitters,
        "carrier_hz": device.carrier_hz,
        "range_start_m": 0.0,
        "range_spacing_m": SPEED_OF_LIGHT_MPS / (2 * device.sampled_bandwidth_hz) * device.samples / samples,
        "platform_speed_mps": None if moving else 0.0,
        "frame_pulses": device.frame_pulses,
        "frame_period_s": device.frame_period_s,
        "transmitters": device.transmitters,
    }
    if file.channels in (None, receivers, virtual):
        file = structs.replace(file, channels=channels)
        if device.places and len(device.places) == virtual:
            quarter_wave_m = SPEED_OF_LIGHT_MPS / device.carrier_hz / 4
            supplied["phase_centers_m"] = tuple(place * quarter_wave_m for place in device.places)
    radar = structs.replace(radar, **{key: it for key, it in supplied.items() if getattr(radar, key) is None})
    config = structs.replace(config, file=structs.replace(file, axes=axes, range_bins=samples), radar=radar)
    return as_dechirped(config, real_valued=device.real_valued)
