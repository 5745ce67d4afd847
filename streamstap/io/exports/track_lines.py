"""A track's places joined into lines of bounded length, none of which crosses the antimeridian."""

import math
from typing import NamedTuple

MOST_VERTICES = 500  # about a minute of the default CPIs


class Vertex(NamedTuple):
    longitude_deg: float  # within ±180
    latitude_deg: float
    time_ns: int


class TrackLine:
    """The part of a track's line that is not yet written. Each piece starts where the one before it ends."""

    def __init__(self) -> None:
        self.vertices: list[Vertex] = []

    def add(self, vertex: Vertex) -> list[list[Vertex]]:
        """Go on to ``vertex``, and return the pieces that this completes."""
        pieces = []
        if self.vertices and abs(vertex.longitude_deg - self.vertices[-1].longitude_deg) > 180:
            edge = _on_antimeridian(self.vertices[-1], vertex)
            pieces.append([*self.vertices, edge])
            self.vertices = [edge._replace(longitude_deg=-edge.longitude_deg)]
        self.vertices.append(vertex)
        return pieces + (self.cut() if len(self.vertices) >= MOST_VERTICES else [])

    def cut(self) -> list[list[Vertex]]:
        """Return what is held as one piece, or as none if it is less than a line."""
        piece, self.vertices = self.vertices, self.vertices[-1:]
        return [piece] if len(piece) > 1 else []


def _on_antimeridian(before: Vertex, after: Vertex) -> Vertex:
    """Return where a step crosses it, with the longitude of the side that the step leaves."""
    to_edge_deg, from_edge_deg = 180 - abs(before.longitude_deg), 180 - abs(after.longitude_deg)
    share = to_edge_deg / (to_edge_deg + from_edge_deg) if to_edge_deg else 0.0
    numerator, denominator = share.as_integer_ratio()  # a time may be too large for a float
    return Vertex(
        math.copysign(180.0, before.longitude_deg),
        before.latitude_deg + share * (after.latitude_deg - before.latitude_deg),
        before.time_ns + (after.time_ns - before.time_ns) * numerator // denominator,
    )
