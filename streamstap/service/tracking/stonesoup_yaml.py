"""Our measurement model and initiator in Stone Soup's YAML.

Stone Soup finds ``register`` by an entry point.
"""

from typing import Any, Literal

import msgspec
import numpy as np

from streamstap.geometry.plane import Plane
from streamstap.geometry.wgs84 import earth_fixed
from streamstap.io.wire.tracks import Axes
from streamstap.model.pulses import Radar, Vector
from streamstap.model.reports import Detection
from streamstap.service.tracking.axes import View
from streamstap.service.tracking.stonesoup_initiator import TrackInitiator
from streamstap.service.tracking.stonesoup_model import RadarModel

_MODEL_TAG, _INITIATOR_TAG = "!streamstap.RadarModel", "!streamstap.TrackInitiator"


class _StoredModel(msgspec.Struct, kw_only=True):
    v: Literal[1]
    ndim_state: int
    mapping: tuple[int, ...]
    noise_covar: list[list[float]]
    axes: Axes
    position_m: Vector
    velocity_mps: Vector
    origin_deg: tuple[float, float] | None
    ground_height_m: float
    side: float
    radar: Radar
    seen: Detection
    array_line: Vector | None = None
    own_axes: bool = False
    short_range: bool = False
    azimuth_aliases: bool = True


def _write_model(representer: Any, model: RadarModel) -> Any:
    view = model.view
    stored = _StoredModel(
        v=1,
        ndim_state=model.ndim_state,
        mapping=tuple(model.mapping),
        noise_covar=np.asarray(model.noise_covar).tolist(),
        axes=view.axes,
        position_m=view.position_m.tolist(),
        velocity_mps=view.velocity_mps.tolist(),
        origin_deg=view.plane.origin_deg if view.plane else None,
        ground_height_m=view.ground_height_m,
        side=view.side,
        radar=model.radar,
        seen=model.seen,
        array_line=None if view.array_line is None else view.array_line.tolist(),
        own_axes=view.own_axes,
        short_range=view.short_range,
        azimuth_aliases=view.azimuth_aliases,
    )
    # As one line of JSON, which every kind of YAML loader reads back exactly.
    return representer.represent_scalar(_MODEL_TAG, msgspec.json.encode(stored).decode())


def _read_model(constructor: Any, node: Any) -> RadarModel:
    it = msgspec.json.decode(node.value, type=_StoredModel)
    plane = Plane(earth_fixed(it.origin_deg)) if it.origin_deg else None
    view = View(
        it.axes,
        np.array(it.position_m),
        np.array(it.velocity_mps),
        plane,
        it.ground_height_m,
        it.side,
        None if it.array_line is None else np.array(it.array_line),
        it.own_axes,
        it.short_range,
        it.azimuth_aliases,
    )
    return RadarModel(
        ndim_state=it.ndim_state,
        mapping=it.mapping,
        noise_covar=np.array(it.noise_covar),
        view=view,
        radar=it.radar,
        seen=it.seen,
    )


def register(yaml: Any) -> None:
    yaml.representer.add_representer(RadarModel, _write_model)
    yaml.constructor.add_constructor(_MODEL_TAG, _read_model)
    yaml.representer.add_representer(
        TrackInitiator,
        lambda writer, it: writer.represent_scalar(_INITIATOR_TAG, repr(float(it.speed_std_mps))),
    )
    yaml.constructor.add_constructor(_INITIATOR_TAG, lambda _, node: TrackInitiator(float(node.value)))
