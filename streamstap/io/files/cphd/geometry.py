"""What the vector parameters say of the radar, the platform and the scene reference point (SRP)."""

from typing import NamedTuple

import numpy as np

from streamstap.geometry.wgs84 import east_north_up, geodetic, geodetic_rows, heading_and_pitch_deg
from streamstap.io.files.cphd.container import Surface
from streamstap.model.arrays import AnyArray, FloatArray
from streamstap.model.errors import InputError
from streamstap.model.navigation import Navigation
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS, Platform, Reference

# Up to this angle between transmitter and receiver, a radar half-way between them is true to 0.01 %.
_BISTATIC_LIMIT_RAD = 0.025


class Track(NamedTuple):
    """The two-way phase centre when each pulse meets the ground: (vector,) times and (vector, 3) ECEF."""

    time_s: FloatArray
    position_m: FloatArray
    velocity_mps: FloatArray


def track_of(vectors: AnyArray) -> Track:
    return Track(*((vectors[f"Tx{name}"] + vectors[f"Rcv{name}"]) / 2 for name in ("Time", "Pos", "Vel")))


def delay_to(vectors: AnyArray, point: FloatArray) -> FloatArray:
    """Return each vector's time of flight by way of ``point``, which is (3,) or (vector, 3)."""
    out, back = (np.linalg.norm(vectors[name] - point, axis=1) for name in ("TxPos", "RcvPos"))
    return np.asarray((out + back) / SPEED_OF_LIGHT_MPS)


def check_monostatic(file: str, vectors: AnyArray) -> None:
    apart = np.linalg.norm(vectors["TxPos"] - vectors["RcvPos"], axis=1)
    if (apart > _BISTATIC_LIMIT_RAD * delay_to(vectors, vectors["SRPPos"]) * SPEED_OF_LIGHT_MPS / 2).any():
        raise InputError(
            f"{file} is bistatic, with transmitter and receiver up to {apart.max():.0f} m apart;"
            " only radars with both on one platform can be processed"
        )


def along_track_m(file: str, tracks: list[Track]) -> FloatArray:
    """Return (channel, vector) phase centres ahead of the first channel's, each at one instant."""
    first = tracks[0]
    speed = np.linalg.norm(first.velocity_mps, axis=1)
    if speed.min() < 1e-3:
        raise InputError(f"{file} is from a platform that stands still, so it has no track to lie along")
    forward = first.velocity_mps / speed[:, None]
    return np.array(
        [
            ((track.position_m - first.position_m) * forward).sum(axis=1)
            - speed * (track.time_s - first.time_s)
            for track in tracks
        ]
    )


def state_at(vectors: AnyArray, index: int) -> tuple[Platform, Reference]:
    """Return the platform at one vector, and the range to the ground that is then at the SRP.

    The other ``vectors`` serve for the platform's acceleration.
    """
    track = track_of(vectors)
    position, velocity, point = track.position_m[index], track.velocity_mps[index], vectors["SRPPos"][index]
    span_s = float(track.time_s[-1] - track.time_s[0])
    acceleration = (track.velocity_mps[-1] - track.velocity_mps[0]) / (span_s or np.inf)
    range_m = float(delay_to(vectors[index : index + 1], point)[0]) * SPEED_OF_LIGHT_MPS / 2
    if not range_m > 0:
        raise InputError("the CPHD file's scene reference point lies at its antenna; try cphdcheck on it")
    outward = (position - point) / range_m
    rate = float(outward @ velocity)
    platform = Platform(
        position_ecef_m=tuple(position.tolist()),
        velocity_ecef_mps=tuple(velocity.tolist()),
        look="left" if np.cross(velocity, position) @ outward > 0 else "right",
        ground_height_m=geodetic(point).height_m,
    )
    curving = float((velocity @ velocity - rate**2) / range_m + outward @ acceleration)
    return platform, Reference(range_m=range_m, range_rate_mps=rate, range_acceleration_mps2=curving)


def surface_height_m(surface: Surface, point_m: FloatArray) -> float:
    """Return the reference surface's height over the ellipsoid, above or below a point."""
    here = geodetic(point_m)
    if surface.normal is not None and abs(rise := float(east_north_up(here.place)[2] @ surface.normal)) > 0.5:
        return here.height_m + float((surface.point_m - point_m) @ surface.normal) / rise
    return geodetic(surface.point_m).height_m


def navigation_of(times_ns: list[int], first: Track, other: Track) -> Navigation:
    """Return the first channel's path, with the attitude of the line from it to another channel."""
    latitudes, longitudes, heights = geodetic_rows(first.position_m)
    axes = other.position_m - first.position_m - other.velocity_mps * (other.time_s - first.time_s)[:, None]
    axes *= np.sign(np.vecdot(axes, first.velocity_mps))[:, None]
    heading, pitch = heading_and_pitch_deg(latitudes, longitudes, axes)
    columns = {"latitude_deg": latitudes, "longitude_deg": longitudes, "height_m": heights}
    columns |= {"heading_deg": heading, "pitch_deg": pitch}
    return Navigation(time_ns=tuple(times_ns), **{name: column.tolist() for name, column in columns.items()})
