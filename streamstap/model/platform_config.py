"""A config's ``[platform]`` table, which gives its place in either of two ways, or not at all."""

import math
from typing import Annotated, Literal

import pymap3d
from msgspec import Meta, Struct

from streamstap.model.errors import InputError
from streamstap.model.pulses import Platform, Vector

_EARTH_FIXED = "position_ecef_m", "velocity_ecef_mps"
_GEODETIC = "latitude_deg", "longitude_deg", "height_m", "course_deg"


class PlatformConfig(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    position_ecef_m: Vector | None = None
    velocity_ecef_mps: Vector | None = None
    latitude_deg: Annotated[float, Meta(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[float, Meta(ge=-360, le=360)] | None = None
    height_m: Annotated[float, Meta(ge=-2e4, le=1e8)] | None = None
    course_deg: Annotated[float, Meta(ge=-360, le=360)] | None = None
    look: Literal["left", "right"] | None = None
    ground_height_m: Annotated[float, Meta(ge=-2e4, le=1e5)] | None = None

    def state(self, speed_mps: float | None) -> Platform | None:
        """Return the platform at the first pulse, or None if the table leaves its place to the recording."""
        forms = [
            form for form in (_EARTH_FIXED, _GEODETIC) if any(getattr(self, key) is not None for key in form)
        ]
        if not forms:
            return None
        if len(forms) > 1:
            raise InputError(
                f"[platform] takes {' and '.join(_EARTH_FIXED)}, or {', '.join(_GEODETIC)}; not both"
            )
        if missing := [f"platform.{key}" for key in (*forms[0], "look") if getattr(self, key) is None]:
            raise InputError(f"[platform] is incomplete; add {', '.join(missing)}")
        assert self.look is not None
        position_m, velocity_mps = self.position_ecef_m, self.velocity_ecef_mps
        if position_m is None or velocity_mps is None:
            if speed_mps is None:
                raise InputError("platform.course_deg needs radar.platform_speed_mps")
            place, course = (self.latitude_deg, self.longitude_deg), math.radians(self.course_deg or 0.0)
            position_m = pymap3d.geodetic2ecef(*place, self.height_m)
            velocity_mps = pymap3d.enu2uvw(
                speed_mps * math.sin(course), speed_mps * math.cos(course), 0.0, *place
            )
        return Platform(
            position_ecef_m=position_m,
            velocity_ecef_mps=velocity_mps,
            look=self.look,
            ground_height_m=self.ground_height_m or 0.0,
        )
