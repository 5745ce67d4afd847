"""A live feed into SigMF: a recording for each stream, under names that only the user chooses."""

import re
import secrets
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import structlog

from streamstap.ingest.join import Joiner
from streamstap.io.files.sigmf.container import ARCHIVES, COLLECTION, META, base_name
from streamstap.io.files.sigmf.extension import part_name, split_at_frames
from streamstap.io.files.sigmf.writer import SigmfWriter
from streamstap.model.config import CpiConfig
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock

MAX_STREAMS = 64  # each holds two files open
MAX_PARTS = 10_000  # of one stream
REMEMBERED_RUNS = 64  # as many as a node remembers


@dataclass(slots=True)
class _Track:
    """One stream. ``runs`` says of each recent run, oldest first, whether its last block has come."""

    name: str
    writer: SigmfWriter
    runs: dict[str, bool]
    parts: int = 1


class Recorder:
    """Writes the first stream to ``out``, and later ones to ``out.stream2`` and so on."""

    def __init__(self, out: Path, *, overwrite: bool = False) -> None:
        self.pulses = self.refused_blocks = 0
        self.files: dict[str, str] = {}
        self._folder, self._name = out.parent, base_name(out.name)
        if self._name in ("", "..") or out.is_dir():
            raise InputError(f"{out} does not name a recording; give a name such as {out / 'flight'}")
        if out.name.lower().endswith((*ARCHIVES, COLLECTION)):
            raise InputError(
                f"an archive or collection would not survive a crash; give --out {self._folder / self._name}"
                " to get a .sigmf-meta and a .sigmf-data file"
            )
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._folder).close()
        except OSError as error:
            raise InputError(f"cannot write in {self._folder}: {error.strerror}") from None
        family = re.compile(re.escape(self._name) + r"(\.stream\d+)?(\.part\d+)?\.sigmf-(meta|data)")
        self._old = sorted(path for path in self._folder.iterdir() if family.fullmatch(path.name))
        if self._old and not overwrite:
            raise InputError(f"{self._old[0]} exists; choose another name, or replace it with --force")
        self._identity = secrets.token_hex(8)
        self._tracks: dict[str, _Track] = {}
        self._joiners: dict[str, Joiner] = {}

    @property
    def ended(self) -> bool:
        """Whether some stream has been heard, and the newest run of each has sent its last block."""
        return bool(self._tracks) and all(next(reversed(t.runs.values())) for t in self._tracks.values())

    @property
    def unjoined_pulses(self) -> int:
        """Pulses of some channels that came twice, too late or after their run, and are not stored."""
        counters = [joiner.counters for joiner in self._joiners.values()]
        return sum(each.repeated + each.late + each.old_run for each in counters)

    def write(self, block: PulseBlock) -> None:
        """Store a block. InputError says that the disk took no more; what came before is intact.

        Blocks of only some channels are joined first, as by a node with the default config, because SigMF
        interleaves the channels.
        """
        if block.channel_indices is None:
            self._store(block)
        elif block.stream not in self._joiners and len(self._joiners) >= MAX_STREAMS:
            self._refuse(block)
        else:
            if block.stream not in self._joiners:
                cpi = CpiConfig()
                self._joiners[block.stream] = Joiner(
                    cpi.join_pulses, cpi.join_mib << 20, reorder_pulses=cpi.pulses
                )
            for joined in self._joiners[block.stream].push(block):
                self._store(joined)

    def release(self) -> None:
        """Stop waiting for the channels that are behind."""
        for joiner in self._joiners.values():
            for block in joiner.release():
                self._store(block)

    def _refuse(self, block: PulseBlock) -> None:
        if not self.refused_blocks:
            structlog.get_logger().warning(
                f"not recording beyond {MAX_STREAMS} streams of {MAX_PARTS} parts", stream=block.stream
            )
        self.refused_blocks += 1

    def _store(self, block: PulseBlock) -> None:
        for part in split_at_frames(block):
            self._append(part)

    def _append(self, block: PulseBlock) -> None:
        try:
            track = self._track_for(block)
            if track is None:
                return
            track.writer.append(block)
        except OSError as error:
            raise InputError(
                f"cannot write {self._folder / self._name}: {error.strerror};"
                f" the {self.pulses} pulses recorded so far are intact"
            ) from None
        self.pulses += block.pulses
        track.runs[block.run] = track.runs.get(block.run, False) or block.last
        if len(track.runs) > REMEMBERED_RUNS:
            del track.runs[next(iter(track.runs))]

    def close(self) -> None:
        with ExitStack() as stack:  # so that one failure does not leave the others open
            try:
                self.release()
            finally:
                while self._tracks:
                    stack.callback(self._tracks.popitem()[1].writer.close)

    def _track_for(self, block: PulseBlock) -> _Track | None:
        track = self._tracks.get(block.stream)
        if track is not None and track.writer.takes(block):
            return track
        if track is None and not block.pulses:  # the end of a run of which nothing was heard
            return None
        if (len(self._tracks) >= MAX_STREAMS) if track is None else (track.parts >= MAX_PARTS):
            self._refuse(block)
            return None
        if track is None:
            while self._old:  # only now, so that a feed that never comes costs no earlier recording
                self._old.pop().unlink(missing_ok=True)
            name = f"{self._name}.stream{len(self._tracks) + 1}" if self._tracks else self._name
            writer = SigmfWriter(self._folder / name, block, self._identity)
            track = self._tracks[block.stream] = _Track(name, writer, {})
            self.files[block.stream] = str(self._folder / (name + META))
        else:
            writer = SigmfWriter(self._folder / part_name(track.name, track.parts + 1), block, self._identity)
            full, track.writer, track.parts = track.writer, writer, track.parts + 1
            full.close()
        structlog.get_logger().info("recording", stream=block.stream, file=str(writer.meta_path))
        return track
