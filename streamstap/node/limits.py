"""The bounds on what a node holds. docs/protocol.md states them for users."""

from msgspec import Struct


class Limits(Struct, frozen=True, kw_only=True):
    backlog_bytes: int = 512 << 20  # whole CPIs that wait to be searched, over all streams
    streams: int = 256
    quiet_s: float = 1.0  # silence after which a stream's missing blocks are given up
    idle_s: float = 300.0  # silence after which a stream is forgotten
    stop_s: float = 2.0  # how long a stopping node waits for a subscriber, and reads what has already come
