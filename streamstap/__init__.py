"""Real-time moving-target detection for multichannel SAR with Kronecker STAP.

The names in ``__all__`` are the public API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamstap.clutter.lrkron import KronFactors, lr_kron
    from streamstap.config import Config
    from streamstap.errors import InputError
    from streamstap.processor import Processor
    from streamstap.pulses import Platform, PulseBlock, Radar, Reference, Waveform
    from streamstap.reports import Detection, Report
    from streamstap.tracking.stonesoup_entry import DetectionReader
    from streamstap.wire.publisher import Publisher
    from streamstap.wire.subscriber import Subscriber

__all__ = [
    "Config",
    "Detection",
    "DetectionReader",
    "InputError",
    "KronFactors",
    "Platform",
    "Processor",
    "Publisher",
    "PulseBlock",
    "Radar",
    "Reference",
    "Report",
    "Subscriber",
    "Waveform",
    "lr_kron",
]

# Imported on first use, so that a producer or a tracker never pays for Numba and SciPy.
_MODULE_OF = {
    "Config": "config",
    "Detection": "reports",
    "DetectionReader": "tracking.stonesoup_entry",
    "InputError": "errors",
    "KronFactors": "clutter.lrkron",
    "Platform": "pulses",
    "Processor": "processor",
    "Publisher": "wire.publisher",
    "PulseBlock": "pulses",
    "Radar": "pulses",
    "Reference": "pulses",
    "Report": "reports",
    "Subscriber": "wire.subscriber",
    "Waveform": "pulses",
    "lr_kron": "clutter.lrkron",
}


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'streamstap' has no attribute {name!r}")
    return getattr(import_module(f"streamstap.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
