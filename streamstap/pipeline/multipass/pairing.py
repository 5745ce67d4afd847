"""Which CPIs of the passes belong together."""

from collections.abc import Iterable, Iterator, Sequence

from msgspec import structs

from streamstap.ingest.assembly import Assembler
from streamstap.ingest.cpi import Cpi
from streamstap.model.config import CpiConfig
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock


def _cpis(blocks: Iterable[PulseBlock], config: CpiConfig) -> Iterator[tuple[int, Cpi]]:
    """Yield a pass's CPIs and outages, each with its distance in pulses from the pass's start."""
    assembler, run, origin = Assembler(config), None, 0

    def placed(cpis: list[Cpi]) -> Iterator[tuple[int, Cpi]]:
        for cpi in cpis:
            yield cpi.first_pulse, structs.replace(cpi, first_pulse=cpi.first_pulse + origin)

    for block in blocks:
        if run is None:
            run, origin = block.run, block.first_pulse - block.first_pulse % (block.radar.frame_pulses or 1)
        if block.run != run:
            raise InputError(f"{block.stream} holds more than one run; give each pass a recording of its own")
        if block.first_pulse < origin:
            raise InputError(f"{block.stream} does not begin with its earliest pulse; record it in order")
        yield from placed(assembler.push(structs.replace(block, first_pulse=block.first_pulse - origin)))
    yield from placed(assembler.finish())


def paired_cpis(passes: Sequence[Iterable[PulseBlock]], config: CpiConfig) -> Iterator[list[Cpi]]:
    """Yield one CPI of each pass, counted from each one's first pulse, until the shortest pass ends.

    An outage may span many CPIs. It stands in for each of them, so the passes stay in step.
    """
    streams = [_cpis(blocks, config) for blocks in passes]
    heads = [next(stream, None) for stream in streams]
    while len(held := [head for head in heads if head is not None]) == len(streams):
        place = max(start for start, _ in held)
        yield [structs.replace(cpi, first_pulse=cpi.first_pulse + place - start) for start, cpi in held]
        ends = [start + cpi.pulses for start, cpi in held]
        heads = [
            next(stream, None) if end == min(ends) else head
            for stream, head, end in zip(streams, held, ends, strict=True)
        ]
