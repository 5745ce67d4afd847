"""What each region says of a CPI, in one table, and a report's summary of that."""

from typing import Any

import numpy as np

from streamstap._native.shared import Shared
from streamstap.detect import causes
from streamstap.model.arrays import AnyArray, FloatArray, IntArray
from streamstap.model.reports import ClutterState, Conditioning, Explained

_RANKS = tuple(name for name in ClutterState.__struct_fields__ if name != "cancellation_db")
# Only the verdict is written for a region whose samples are damaged.
RECORD = np.dtype(
    [
        (name, np.int64)
        for name in ("verdict", "fault", "along_track", *_RANKS, *Conditioning.__struct_fields__)
    ]
    + [(name, np.float64) for name in ("cancellation_db", "over_noise_db", "depth_db")]
)


class Outcomes(Shared):
    records: AnyArray  # (region,) of RECORD
    causes: IntArray  # (region, cause): how many candidates had each
    sinr_shares: FloatArray  # (region, velocity)

    def __init__(self, regions: int, rows: int) -> None:
        self.records, self.causes = np.zeros(regions, RECORD), np.zeros((regions, causes.COUNT), np.int64)
        self.sinr_shares = np.zeros((regions, rows), np.float32)

    def summary(self, chosen: IntArray) -> tuple[ClutterState, Conditioning, Explained]:
        """Join some regions' records as the reports of shards are joined."""
        records, counts = self.records[chosen], self.causes[chosen].sum(axis=0).tolist()
        numbers = records.view(np.int64).reshape(len(records), -1).max(axis=0).tolist()
        largest: dict[str, Any] = dict(zip(RECORD.names or (), numbers, strict=True))
        largest["cancellation_db"] = round(float(np.sort(records["cancellation_db"])[len(records) // 2]), 2)
        largest["equalized"] = bool(largest["equalized"])
        return (
            ClutterState(**{name: largest[name] for name in ClutterState.__struct_fields__}),
            Conditioning(**{name: largest[name] for name in Conditioning.__struct_fields__}),
            Explained(
                static_point=counts[causes.STATIC_POINT],
                ambiguous_point=counts[causes.AMBIGUOUS_POINT],
                sidelobe=counts[causes.SIDELOBE],
            ),
        )
