"""Where a cluster node wants the shards of each swath sent. docs/reference/messages.md specifies it.

The node says so in a subscription, which an XPUB producer sees and which matches no message.
"""

import zlib
from functools import lru_cache
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from streamstap.io.wire.endpoints import parse_endpoint
from streamstap.model.config import Config, Window
from streamstap.model.errors import InputError
from streamstap.model.pulses import Shard
from streamstap.model.shards import plan_shards

ROUTES = b"shards/"
MOST_LANES = 256


class Lane(Struct, frozen=True, omit_defaults=True):
    """One start of a worker's input. ``key`` is its public CURVE key, in Z85."""

    id: str
    endpoint: Annotated[str, Meta(pattern="^tcp://")]
    key: Annotated[str, Meta(min_length=40, max_length=40)] | None = None


class Routes(Struct, frozen=True, kw_only=True):
    """The settings that decide the cuts, and each lane: None while it has no worker."""

    v: Literal[1] = 1
    region_bins: int
    guard_bins: int
    training_bins: int
    window: Window
    lanes: Annotated[tuple[Lane | None, ...], Meta(min_length=1, max_length=MOST_LANES)]

    @classmethod
    def of(cls, config: Config, lanes: tuple[Lane | None, ...]) -> "Routes":
        return cls(
            region_bins=config.clutter.region_bins,
            guard_bins=config.detector.guard_bins,
            training_bins=config.detector.training_bins,
            window=config.compression.window,
            lanes=lanes,
        )

    def places(self, stream: str, range_bins: int) -> dict[int, Shard]:
        """Return a stream's shards by lane. Narrow streams start at different lanes, to spread them."""
        count, first = len(self.lanes), zlib.crc32(stream.encode(errors="replace"))
        shards = _shards(self.region_bins, self.guard_bins, self.training_bins, range_bins, count)
        return {(first + place) % count: shard for place, shard in enumerate(shards)}


@lru_cache(maxsize=256)
def _shards(region_bins: int, guard_bins: int, training_bins: int, bins: int, count: int) -> list[Shard]:
    settings = {
        "clutter.region_bins": region_bins,
        "detector.guard_bins": guard_bins,
        "detector.training_bins": training_bins,
    }
    return plan_shards(Config.load(None, settings), bins, count)


def encode_routes(routes: Routes) -> bytes:
    return ROUTES + msgspec.json.encode(routes)


@lru_cache(maxsize=8)
def decode_routes(subscription: bytes) -> Routes | None:
    """Return None for what this release cannot follow: whole blocks to the node always work."""
    try:
        routes = msgspec.json.decode(subscription.removeprefix(ROUTES), type=Routes)
        routes.places("", 1)
        for lane in filter(None, routes.lanes):
            parse_endpoint(lane.endpoint, bind=False)
    except (msgspec.DecodeError, InputError, ValueError, RecursionError):
        return None
    return routes
