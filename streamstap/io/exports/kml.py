"""Records as KML 2.2 placemarks, with the times that a time slider plays."""

import html
from collections.abc import Iterable, Mapping
from typing import Generic

from streamstap.io.exports.records import Layer, Record, Source
from streamstap.io.logs import printable

HEADING = b'<?xml version="1.0" encoding="UTF-8"?>\n<!-- Written by streamstap export. -->\n'
# Google Earth's own balloon would list the fields and render their text as HTML, so this one shows the
# description alone. Colours are opacity, blue, green, red.
_STYLE = (
    '<Style id="mover"><IconStyle><scale>0.5</scale></IconStyle><LabelStyle><scale>0</scale></LabelStyle>'
    "<LineStyle><color>ff00a5ff</color><width>3</width></LineStyle>"
    "<BalloonStyle><text>$[description]</text></BalloonStyle></Style>"
)
_DESCRIBED = (
    *("track_number", "time", "end_time", "stream", "run", "range_m", "radial_velocity_mps", "snr_db"),
    *("speed_mps", "course_deg", "coasting", "simulated"),
)
_IN_GEOMETRY = ("longitude_deg", "latitude_deg")
# All other fields are doubles. KML's integers have 32 bits, so a count that can outgrow them is text.
_TYPES = {
    **dict.fromkeys(("time", "stream", "run", "status", "axes", "reference_frame"), "string"),
    **dict.fromkeys(("time_ns", "detected_ns", "first_pulse", "track_id"), "string"),
    **dict.fromkeys(("simulated", "velocity_in_doubt", "coasting"), "bool"),
    "track_number": "int",
}


class KmlEncoder(Generic[Source]):
    """A placemark to a line, for a layer whose records all have a position.

    All lie on the viewer's ground: KML counts heights from sea level, and ours are over the ellipsoid.
    """

    def __init__(self, layer: Layer[Source]) -> None:
        self._layer = layer
        self._fields = [name for name in layer.columns if name not in _IN_GEOMETRY]
        schema = "".join(
            f'<SimpleField name="{name}" type="{_TYPES.get(name, "double")}"/>' for name in self._fields
        )
        document = (
            f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>{layer.name}</name>\n{_STYLE}\n'
            f'<Schema name="{layer.name}" id="fields">{schema}</Schema>\n<Folder><name>{layer.name}</name>\n'
        )
        self.opening = HEADING + document.encode()

    def encode(self, message: Source) -> bytes:
        return self._placemarks(self._layer.records(message))

    def finish(self) -> bytes:
        return self._placemarks(self._layer.last_records()) + b"</Folder></Document></kml>\n"

    def _placemarks(self, records: Iterable[Record]) -> bytes:
        return "".join(map(self._placemark, records)).encode()

    def _placemark(self, record: Record) -> str:
        values = {name: value for name, value in record.values.items() if value is not None}
        label = f"<name>Track {values['track_number']}</name>" if "track_number" in values else ""
        fields = "".join(
            f'<SimpleData name="{name}">{_field(values[name])}</SimpleData>'
            for name in self._fields
            if name in values
        )
        places = " ".join(f"{point[0]:.8f},{point[1]:.8f}" for point in record.points)  # to a millimetre
        if len(record.points) == 1:
            when = f"<TimeStamp><when>{values['time']}</when></TimeStamp>" if "time" in values else ""
            geometry = f"<Point><coordinates>{places}</coordinates></Point>"
        else:
            ends = (("begin", "time"), ("end", "end_time"))
            span = "".join(f"<{tag}>{values[name]}</{tag}>" for tag, name in ends if name in values)
            when = f"<TimeSpan>{span}</TimeSpan>"
            geometry = (
                f"<LineString><tessellate>1</tessellate><coordinates>{places}</coordinates></LineString>"
            )
        return (
            f"<Placemark>{label}<description>{_description(values)}</description>{when}"
            f'<styleUrl>#mover</styleUrl><ExtendedData><SchemaData schemaUrl="#fields">{fields}</SchemaData>'
            f"</ExtendedData>{geometry}</Placemark>\n"
        )


def _field(value: object) -> str:
    return _text(int(value) if isinstance(value, bool) else value)  # GDAL 3.6 reads "true" as 0


def _text(value: object) -> str:
    """Return a value as the text of XML or HTML. XML cannot hold control characters, even escaped."""
    if isinstance(value, str):
        return html.escape(printable(value), quote=False)
    return str(value).lower()


def _description(values: Mapping[str, object]) -> str:
    """Return the main values as HTML inside XML, and so escaped twice."""
    shown = ((name, values[name]) for name in _DESCRIBED if name in values)
    rows = (
        f"{name}: {_text(round(value, 1) if isinstance(value, float) else value)}" for name, value in shown
    )
    return html.escape("<br/>".join(rows).replace("$", "&#36;"), quote=False)  # $[...] would name a field
