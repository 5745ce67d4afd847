"""Records as GeoJSON features."""

from collections.abc import Iterable
from typing import Generic

import msgspec

from streamstap.io.exports.records import Layer, Record, Source

OPENING, CLOSING = b'{"type":"FeatureCollection","features":[', b"\n]}\n"
_IN_GEOMETRY = ("longitude_deg", "latitude_deg", "height_m")


class GeoJsonEncoder(Generic[Source]):
    """An RFC 7946 FeatureCollection, a feature to a line. A record with no position has no geometry."""

    opening = OPENING

    def __init__(self, layer: Layer[Source]) -> None:
        self._layer, self._separator = layer, b"\n"

    def encode(self, message: Source) -> bytes:
        return self._features(self._layer.records(message))

    def finish(self) -> bytes:
        return self._features(self._layer.last_records()) + CLOSING

    def _features(self, records: Iterable[Record]) -> bytes:
        parts = []
        for values, points in records:
            properties = {
                name: str(value) if name.endswith("_ns") else value  # JavaScript would round such a number
                for name, value in values.items()
                if name not in _IN_GEOMETRY
            }
            geometry: dict[str, object] | None = None
            if len(points) == 1:
                geometry = {"type": "Point", "coordinates": points[0]}
            elif points:
                geometry = {"type": "LineString", "coordinates": points}
            feature = {"type": "Feature", "geometry": geometry, "properties": properties}
            parts += [self._separator, msgspec.json.encode(feature)]
            self._separator = b",\n"
        return b"".join(parts)
