"""Real-time moving-target detection for multichannel SAR with Kronecker STAP.

The names in ``__all__`` are the public API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamstap.io.wire.publisher import Publisher
    from streamstap.io.wire.subscriber import Subscriber
    from streamstap.kron.lrkron import KronFactors, lr_kron
    from streamstap.model.config import Config
    from streamstap.model.errors import InputError
    from streamstap.model.navigation import Navigation
    from streamstap.model.pulses import Platform, PulseBlock, Radar, Reference, Waveform
    from streamstap.model.reports import Detection, Report
    from streamstap.pipeline.processor import Processor
    from streamstap.service.tracking.stonesoup_entry import DetectionReader, TrackInitiator

__all__ = [
    "Config",
    "Detection",
    "DetectionReader",
    "InputError",
    "KronFactors",
    "Navigation",
    "Platform",
    "Processor",
    "Publisher",
    "PulseBlock",
    "Radar",
    "Reference",
    "Report",
    "Subscriber",
    "TrackInitiator",
    "Waveform",
    "lr_kron",
]

# Imported on first use, so that a producer or a tracker never pays for Numba and SciPy.
_MODULE_OF = {
    "Config": "model.config",
    "Detection": "model.reports",
    "DetectionReader": "service.tracking.stonesoup_entry",
    "InputError": "model.errors",
    "KronFactors": "kron.lrkron",
    "Navigation": "model.navigation",
    "Platform": "model.pulses",
    "Processor": "pipeline.processor",
    "Publisher": "io.wire.publisher",
    "PulseBlock": "model.pulses",
    "Radar": "model.pulses",
    "Reference": "model.pulses",
    "Report": "model.reports",
    "Subscriber": "io.wire.subscriber",
    "TrackInitiator": "service.tracking.stonesoup_entry",
    "Waveform": "model.pulses",
    "lr_kron": "kron.lrkron",
}


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'streamstap' has no attribute {name!r}")
    return getattr(import_module(f"streamstap.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
