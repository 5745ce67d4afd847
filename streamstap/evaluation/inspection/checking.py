"""The checks that a stream's reports would get, without the search."""

from msgspec import structs

from streamstap.checks.advice import Advice
from streamstap.checks.stream import StreamChecks
from streamstap.dsp.compression import compress
from streamstap.ingest.assembly import MAX_CHANNELS, MIN_CHANNELS, Assembler
from streamstap.ingest.cpi import Cpi
from streamstap.model.config import Config
from streamstap.model.pulses import PulseBlock
from streamstap.model.warning_codes import MOST_WARNINGS, Code
from streamstap.pipeline.placement import Placement

# These judge the header's values, and so say nothing of stand-ins.
_OF_THE_HEADER = Code.RADAR_IMPLAUSIBLE, Code.GEOMETRY_MISSING, Code.GEOMETRY_MISMATCH, Code.PHASE_SIGN


class Checking:
    """Keeps the first warning of each code. A stream of ``expected_pulses`` may be shorter than a CPI."""

    def __init__(self, config: Config, expected_pulses: int) -> None:
        pulses = max(min(config.cpi.pulses, expected_pulses or config.cpi.pulses), 16)
        self._assembler = Assembler(structs.replace(config.cpi, pulses=pulses, overlap_pulses=0))
        self._checks, self._window = StreamChecks(config), config.compression.window
        self._found: dict[str, Advice] = {}

    def add(self, block: PulseBlock) -> None:
        if len(self._found) < MOST_WARNINGS:
            for warning in block.warnings:
                self._found.setdefault(warning.code, Advice(warning, {}))
        if MIN_CHANNELS <= block.array_channels <= MAX_CHANNELS:
            for cpi in self._assembler.push(block):
                if cpi.pieces:
                    self._check(cpi, block.range_bins)

    def _check(self, cpi: Cpi, range_bins: int) -> None:
        placement = Placement(cpi, None, range_bins)
        for each in self._checks.check(placement.cpi, lambda: compress(cpi, self._window), placement.motion):
            self._found.setdefault(each.warning.code, each)

    def advice(self, stand_ins: bool) -> list[Advice]:
        return [each for code, each in self._found.items() if not (stand_ins and code in _OF_THE_HEADER)]
