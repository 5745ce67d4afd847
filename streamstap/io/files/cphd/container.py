"""The CPHD container: its header and XML, and where each channel's arrays lie."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import sarkit.cphd
import structlog
from msgspec import Struct

from streamstap.geometry import wgs84
from streamstap.io.files.mapped import MappedArray
from streamstap.model.arrays import AnyArray, ComplexArray
from streamstap.model.errors import InputError

GEOMETRY = ("TxTime", "TxPos", "TxVel", "RcvTime", "RcvPos", "RcvVel", "SRPPos")
AXES = ("FX1", "FX2", "TOA1", "TOA2", "SC0", "SCSS")
_PARTS = {"CI2": "i1", "CI4": ">i2", "CF8": ">f4"}
_SCAN_VECTORS = 1 << 14
# Where a polarisation is stated: in the channel, or in an entry of TxRcv that the channel names.
_SIDES = {"transmit": ("TxPol", "TxWFParameters", "TxWFId"), "receive": ("RcvPol", "RcvParameters", "RcvId")}
_LEAST_POLARISATION_MATCH = 0.9  # in power: 18° apart, far more than two like antennas are


class Channel(Struct, frozen=True, kw_only=True):
    """``parameters`` is a structured (vector,) array, and ``signal`` is (vector, sample, I and Q)."""

    name: str
    parameters: MappedArray
    signal: MappedArray

    def vectors(self, first: int, end: int) -> AnyArray:
        return self.parameters[(slice(first, end),)]

    def scan(self) -> Iterator[AnyArray]:
        """Yield every vector's parameters, a few megabytes at a time."""
        for first in range(0, self.parameters.shape[0], _SCAN_VECTORS):
            yield self.vectors(first, first + _SCAN_VECTORS)

    def samples(self, first: int, end: int) -> ComplexArray:
        """Return (vector, sample) values with ``AmpSF`` applied."""
        parts = self.signal[(slice(first, end),)].astype(np.float32)
        if "AmpSF" in (self.parameters.dtype.names or ()):
            parts *= self.vectors(first, end)["AmpSF"].astype(np.float32)[:, None, None]
        return parts.view(np.complex64)[..., 0]


class Surface(Struct, frozen=True):
    """The scene's reference surface: a plane through a point, or with no normal that point's height."""

    point_m: tuple[float, ...]
    normal: tuple[float, ...] | None
    x_axis: tuple[float, ...] | None  # of the file's image area, Earth-fixed


class Container(Struct, frozen=True, kw_only=True):
    channels: tuple[Channel, ...]
    listed_channels: int  # which may be more than were read
    domain: str
    sign: int
    start_time_ns: int
    surface: Surface | None


def usable(vectors: AnyArray) -> AnyArray:
    """Say which vectors hold a normal signal, by their ``SIGNAL`` flag, and have finite parameters."""
    good = vectors["SIGNAL"] == 1 if "SIGNAL" in (vectors.dtype.names or ()) else np.ones(len(vectors), bool)
    for name in (*GEOMETRY, *AXES):
        good &= np.isfinite(vectors[name]).reshape(len(vectors), -1).all(axis=1)
    return np.asarray(good & (vectors["SCSS"] > 0))


def read_container(path: Path, wanted: str | None, *, first_only: bool = False) -> Container:
    """Return the channels that ``wanted`` lists with commas between them, or else all, or their first."""
    with path.open("rb") as file:
        kind = file.readline(32).strip().decode("ascii", "replace")
        if not kind.startswith("CPHD/1."):
            raise InputError(f"{path} starts with {kind[:12]!r}, but only CPHD/1.x files can be read")
        try:
            file.seek(0)
            _, header = sarkit.cphd.read_file_header(file)
            file.seek(0)
            return _parse(path, header, sarkit.cphd.Reader(file).metadata.xmltree, wanted, first_only)
        except InputError:
            raise
        except (ValueError, LookupError, SyntaxError, TypeError, AttributeError, OverflowError) as error:
            cause = " ".join(str(error).split())[:120]
            raise InputError(f"{path} has a damaged header or XML ({cause}); try cphdcheck on it") from None


def _text(node: Any, path: str, default: str | None = None) -> str:
    text = node.findtext("/".join("{*}" + step for step in path.split("/")), default)
    if text is None:
        raise ValueError(f"no {path}")
    return str(text).strip()


def _parse(path: Path, header: dict[str, str], xml: Any, wanted: str | None, first_only: bool) -> Container:
    if _text(xml, "Data/SignalCompressionID", ""):
        raise InputError(f"{path} holds a compressed signal; expand it with its producer's tool")
    domain, sign = _text(xml, "Global/DomainType"), int(_text(xml, "Global/SGN"))
    if domain not in ("FX", "TOA") or sign not in (-1, 1):
        raise ValueError(f"DomainType {domain!r}, SGN {sign}")
    layout = sarkit.cphd.get_pvp_dtype(xml).newbyteorder(">")
    if missing := [name for name in (*GEOMETRY, *AXES) if name not in layout.names]:
        raise ValueError(f"no vector parameter {missing[0]}")
    part = np.dtype(_PARTS[_text(xml, "Data/SignalArrayFormat")])
    nodes = {_text(node, "Identifier"): node for node in xml.findall("{*}Data/{*}Channel")}
    names = _chosen(path.name, xml, list(nodes), wanted)
    if not first_only:
        _check_array(path.name, xml, names)
    start = datetime.fromisoformat(_text(xml, "Global/Timeline/CollectionStart"))
    since = start.replace(tzinfo=start.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
    return Container(
        channels=tuple(
            _channel(path, header, nodes[name], layout, part) for name in names[: 1 if first_only else None]
        ),
        listed_channels=len(names),
        domain=domain,
        sign=sign,
        start_time_ns=since // timedelta(microseconds=1) * 1000,
        surface=_surface(xml),
    )


def _surface(xml: Any) -> Surface | None:
    point, across, along = (
        np.array([float(_text(xml, f"SceneCoordinates/{path}/{axis}", "nan")) for axis in "XYZ"])
        for path in ("IARP/ECF", "ReferenceSurface/Planar/uIAX", "ReferenceSurface/Planar/uIAY")
    )
    normal = np.cross(across, along)
    if not np.linalg.norm(point) > 1e6:
        return None
    if np.linalg.norm(normal) > 0.1:
        return Surface(tuple(point.tolist()), tuple(normal.tolist()), tuple(across.tolist()))
    # A surface of constant height gives its axis as the radians of latitude and longitude in a metre.
    here = wgs84.geodetic(point)
    turns = [
        float(_text(xml, f"SceneCoordinates/ReferenceSurface/HAE/uIAXLL/{it}", "0")) for it in ("Lat", "Lon")
    ]
    latitude, longitude = np.array(here.place) + np.degrees(turns)
    with np.errstate(invalid="ignore"):
        across = (
            wgs84.earth_fixed((float(np.clip(latitude, -90, 90)), float(longitude)), here.height_m) - point
        )
    return Surface(
        tuple(point.tolist()), None, tuple(across.tolist()) if np.linalg.norm(across) > 0.1 else None
    )


def _chosen(file: str, xml: Any, present: list[str], wanted: str | None) -> list[str]:
    names = present if wanted is None else list(dict.fromkeys(name.strip() for name in wanted.split(",")))
    if not set(names) <= set(present):
        raise InputError(f"file.variable is {wanted!r}, but the channels of {file} are {present}")
    if not names:
        raise ValueError("no channel")
    return names


def _check_array(file: str, xml: Any, names: list[str]) -> None:
    if len(names) < 2:
        raise InputError(f"{file} gives only the channel(s) {names}, but STAP needs two or more along track")
    for side in _SIDES:
        _check_polarisation(file, xml, names, side)


def _check_polarisation(file: str, xml: Any, names: list[str], side: str) -> None:
    """Compare the channels on transmit, or on receive: by name, and by Jones vector where they have one."""
    tag, table, link = _SIDES[side]
    linked = {
        _text(node, "Identifier"): _text(node, "Polarization", "")
        for node in xml.findall("{*}TxRcv/{*}" + table)
    }
    stated, vectors = {}, {}
    for node in xml.findall("{*}Channel/{*}Parameters"):
        if (name := _text(node, "Identifier")) not in names:
            continue
        kinds = (_text(node, f"Polarization/{tag}", ""), linked.get(_text(node, f"TxRcv/{link}", ""), ""))
        if known := [kind for kind in kinds if kind not in ("", "UNSPECIFIED")]:
            stated[name] = known[0]
        h, v, cycles = (
            float(_text(node, f"Polarization/{tag}Ref/{key}", "0")) for key in ("AmpH", "AmpV", "PhaseV")
        )
        if 0 < math.hypot(h, v) < math.inf and math.isfinite(cycles):
            vectors[name] = np.array([h, v * np.exp(2j * np.pi * cycles)]) / math.hypot(h, v)
    apart = [
        (one, other)
        for one, other in combinations(vectors, 2)
        if abs(np.vdot(vectors[one], vectors[other])) ** 2 < _LEAST_POLARISATION_MATCH
    ]
    if len(set(stated.values())) > 1 or apart:
        shown = stated if len(set(stated.values())) > 1 else f"{tag}Ref differs in {apart[0]}"
        raise InputError(
            f"{file} mixes polarisations on {side}, whose clutter does not cancel: {shown};"
            " choose channels of one with --set file.variable=NAME,NAME"
        )


def _channel(
    path: Path, header: dict[str, str], node: Any, layout: np.dtype[Any], part: np.dtype[Any]
) -> Channel:
    name = _text(node, "Identifier")
    stated, samples = int(_text(node, "NumVectors")), int(_text(node, "NumSamples"))
    parameters_at = int(header["PVP_BLOCK_BYTE_OFFSET"]) + int(_text(node, "PVPArrayByteOffset"))
    signal_at = int(header["SIGNAL_BLOCK_BYTE_OFFSET"]) + int(_text(node, "SignalArrayByteOffset"))
    if min(stated, samples) < 1 or min(parameters_at, signal_at) < 0:
        raise ValueError(f"channel {name!r} has an impossible size or offset")
    size = path.stat().st_size
    whole = min(
        stated, (size - parameters_at) // layout.itemsize, (size - signal_at) // (2 * samples * part.itemsize)
    )
    if whole < 1:
        raise InputError(
            f"{path} is truncated before channel {name!r}; copy it again, or name others in file.variable"
        )
    if whole < stated:
        structlog.get_logger().warning(
            "the file is truncated; reading its whole pulses", file=str(path), pulses=whole, expected=stated
        )
    return Channel(
        name=name,
        parameters=MappedArray(path=path, offset=parameters_at, shape=(whole,), dtype=layout),
        signal=MappedArray(path=path, offset=signal_at, shape=(whole, samples, 2), dtype=part),
    )
