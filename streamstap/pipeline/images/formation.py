"""Forming the images before and after the filter, from one or more recordings of a scene."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from streamstap.geometry.terrain_source import Terrain
from streamstap.imaging.backprojection import Backprojector
from streamstap.imaging.grid import Frame, Grid
from streamstap.model.arrays import FloatArray
from streamstap.pipeline.images.marks import Marks
from streamstap.pipeline.images.passes import BinsNeeded, Step


class Collection(NamedTuple):
    """A file as an image sees it. Each pass reads it anew. With one channel there is no ``after``."""

    frame: Frame
    pulses: int
    channels: int
    before: Callable[[], Iterable[Step]]
    after: Callable[[BinsNeeded], Iterable[Step]] | None = None


class Images(NamedTuple):
    """(y, x) amplitudes on one scale, and ``Marks.places_m``."""

    grid: Grid
    before: FloatArray
    after: FloatArray | None
    marks_m: FloatArray


class Formation:
    """Call ``steps`` and go through them; ``images`` is then ready.

    ``left_out`` counts, for each image, the pulses that are not in it, by cause. ``partial_cpis`` counts
    those whose reports were partial, by reason: what they left out is missing after the filter.
    """

    def __init__(self, collections: Sequence[Collection], grid: Grid, terrain: Terrain | None) -> None:
        self._collections, self._grid, self.marks = collections, grid, Marks(grid, terrain)
        self._afters = [each.after for each in collections if each.after]
        self._pulses, self._formed = sum(each.pulses for each in collections), dict[str, FloatArray]()
        self.left_out = {"before": Counter[str](), "after": Counter[str]()}
        self.partial_cpis = Counter[str]()

    @property
    def pulses(self) -> int:
        """How many the steps will read, over both passes."""
        return self._pulses * (2 if self._afters else 1)

    def steps(self, looks: int = 1, threads: int = 1) -> Iterator[Step]:
        """The pulses are cut into about ``looks`` equal spans.

        The second pass is left out if the first saw nothing.
        """
        image = Backprojector(self._grid, 1, threads)
        yield from self._form(
            "before", image, (step for each in self._collections for step in each.before()), looks
        )
        if self._afters and self._formed["before"].any():
            image = Backprojector(self._grid, max(each.channels for each in self._collections), threads)
            yield from self._form(
                "after", image, (step for it in self._afters for step in it(image.bins)), looks
            )

    def _form(self, name: str, image: Backprojector, steps: Iterable[Step], looks: int) -> Iterator[Step]:
        read, look, left_out = 0, 0, self.left_out[name]
        for step in steps:
            if step.left_out:
                left_out.update(dict([step.left_out]))
            if step.profiles is not None:
                if (now := min((2 * read + step.pulses) * looks // (2 * self._pulses), looks - 1)) != look:
                    look = now
                    image.end_look()
                profiles = step.profiles.finite()
                left_out["not_finite"] += step.profiles.pulses - profiles.pulses
                image.add(profiles)
            if step.searched is not None:
                self.marks.add(*step.searched)
                if (report := step.searched[0]).status == "partial":
                    self.partial_cpis[report.reason or ""] += 1
            read += step.pulses
            yield step
        self._formed[name] = image.amplitudes()

    @property
    def images(self) -> Images:
        return Images(self._grid, self._formed["before"], self._formed.get("after"), self.marks.places_m)
