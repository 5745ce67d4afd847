"""The public Stone Soup classes. Their names must exist without Stone Soup, for ``import *``."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from streamstap.model.extras import require_extra

if TYPE_CHECKING or find_spec("stonesoup"):
    from streamstap.service.tracking.stonesoup_initiator import TrackInitiator as TrackInitiator
    from streamstap.service.tracking.stonesoup_reader import DetectionReader as DetectionReader
else:

    class DetectionReader:
        """A Stone Soup detection reader. It needs the ``track`` extra."""

        def __init__(self, *_: object, **__: object) -> None:
            require_extra("track", "DetectionReader")

    class TrackInitiator:
        """A Stone Soup initiator for our detections. It needs the ``track`` extra."""

        def __init__(self, *_: object, **__: object) -> None:
            require_extra("track", "TrackInitiator")
