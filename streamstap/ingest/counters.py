"""What became of a stream's pulses."""

from dataclasses import dataclass


@dataclass(slots=True)
class PulseCounters:
    """Pulses of one stream by fate: ``received = assembled + dropped + Assembler.pending_pulses``."""

    received: int = 0
    assembled: int = 0  # in a whole CPI; counted once where CPIs overlap
    repeated: int = 0
    late: int = 0  # came after their gap had been given up
    old_run: int = 0  # came after their run had ended
    stray: int = 0  # had an index that the blocks after them belied
    gap: int = 0  # this and the next four: in a CPI that was reported as an outage for that reason
    late_join: int = 0
    layout_change: int = 0
    unfinished: int = 0
    missing_channel: int = 0

    @property
    def dropped(self) -> int:
        outages = self.gap + self.late_join + self.layout_change + self.unfinished + self.missing_channel
        return self.repeated + self.late + self.old_run + self.stray + outages

    def count(self, cause: str, pulses: int) -> None:
        setattr(self, cause, getattr(self, cause) + pulses)
