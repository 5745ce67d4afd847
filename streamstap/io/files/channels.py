"""One file or variable for each channel: finding them by name."""

import glob
import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

import structlog

from streamstap.model.errors import InputError

PLACEHOLDER = "{channel}"


def in_channel_order(pattern: str, names: Iterable[str]) -> list[str]:
    """Return the names that have a number, or else one letter, for the placeholder, in rising order."""
    first, *rest = map(re.escape, pattern.split(PLACEHOLDER))
    matcher = re.compile(first + r"(?P<label>\d+|[^\W\d_])" + "(?P=label)".join(rest), re.IGNORECASE)
    labels = {name: match["label"] for name in names if (match := matcher.fullmatch(name))}
    places = {name: int(label) for name, label in labels.items() if label.isdecimal()}
    places = places or {name: ord(label.lower()[0]) for name, label in labels.items()}
    ordered = sorted(places, key=places.__getitem__)
    for before, after in pairwise(ordered):
        if places[before] == places[after]:
            raise InputError(f"{before} and {after} are the same channel of {pattern}; rename one")
        if places[after] - places[before] > 1:
            structlog.get_logger().warning("the channels' names skip one", before=before, after=after)
    return ordered


def channel_files(pattern: Path) -> list[Path]:
    """Return the files that ``pattern`` names, in the order of their channels."""
    *folders, name = (glob.escape(part).replace(PLACEHOLDER, "*") for part in pattern.parts)
    near = glob.glob(str(Path(*folders, "*")), include_hidden=name.startswith("."))  # noqa: PTH207
    files = in_channel_order(str(pattern), (found for found in near if Path(found).is_file()))
    if not files:
        raise InputError(f"no file matches {pattern}, where {PLACEHOLDER} stands for a number or one letter")
    return [Path(file) for file in files]
