"""Navigation samples from a CSV file, as loggers and spreadsheets write them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from streamstap.model.arrays import AnyArray
from streamstap.model.errors import InputError
from streamstap.model.navigation import LIMITS
from streamstap.model.typed_toml import encoding_of

MOST_BYTES = 512 << 20
_TIMES, _PLACE = ("time_ns", "time_s"), ("latitude_deg", "longitude_deg", "height_m")
_MOST_TITLE_LINES = 200
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # which is no comment

# Columns by name. ``time_ns`` is int64, and the rest are float64.
Columns = dict[str, AnyArray]


def read_navigation(path: Path, start_time_ns: int) -> Columns:
    """Return a file's columns in rising order of time. ``time_s`` counts from ``start_time_ns``."""
    lines = io.StringIO(_text(path), newline=None)
    skipped, delimiter, names = _header(path, lines)
    time = next(name for name in _TIMES if name in names)
    wanted = {name: names.index(name) for name in (time, *LIMITS) if name in names}
    cells: dict[str, list[str]] = {name: [] for name in wanted}
    numbers, last = [], max(index for index, name in enumerate(names) if name)
    for number, row in _rows(path, lines, delimiter, skipped):
        if any(row[last + 1 :]):
            raise InputError(
                f"line {number} of {path} has more cells than the header; with decimal commas, use ;"
            )
        if row[0][:1].isalpha() and list(map(_name, row[: last + 1])) == names[: last + 1]:
            continue  # joined files repeat their header
        numbers.append(number)
        for name, index in wanted.items():
            cells[name].append(row[index] if index < len(row) else "")
    if len(numbers) < 2:
        raise InputError(f"{path} has {len(numbers)} navigation sample(s), but needs two or more")
    columns = {"time_ns": _times_ns(path, time, cells.pop(time), numbers, start_time_ns)}
    for name, column in cells.items():
        if name in _PLACE or any(column):
            columns[name] = _values(path, name, column, numbers)
    return _in_order(path, columns, numbers)


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read file.navigation {path}: {error.strerror}") from None
    if len(raw) > MOST_BYTES:
        raise InputError(f"{path} is over {MOST_BYTES >> 20} MiB; cut it to the recording's time")
    text = raw.decode(encoding_of(raw), errors="replace")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(
            {0x2212: "-", 0x2013: "-", 0xFEFF: "", 0x200B: ""}
        )
    return text.rstrip("\x1a")


def _name(cell: str) -> str:
    """Return a column's name in our spelling: ``Latitude (deg)`` is ``latitude_deg``."""
    return re.sub(r"[^a-z0-9]+", "_", cell.lower()).strip("_")


def _header(path: Path, lines: io.StringIO) -> tuple[int, str, list[str]]:
    """Read past any title, and return the header's line number, its delimiter and its names."""
    nearest: list[str] = []
    for number in range(1, _MOST_TITLE_LINES):
        line = lines.readline()[:10_000]
        for delimiter in ",;\t| ":
            names = [
                _name(cell)
                for cell in next(
                    csv.reader([line.strip(" \n")], delimiter=delimiter, skipinitialspace=True), []
                )
            ]
            known = [name for name in names if name in (*_TIMES, *LIMITS)]
            if not _missing(names):
                if len(set(known)) < len(known):
                    raise InputError(f"{path} has two columns named {max(known, key=known.count)}")
                _refuse_other_units(path, names)
                return number, delimiter, names
            if len(known) > sum(name in (*_TIMES, *LIMITS) for name in nearest):
                nearest = names
    _refuse_other_units(path, nearest)
    raise InputError(f"{path} needs a header row with the column(s) {', '.join(_missing(nearest))}")


def _missing(names: list[str]) -> list[str]:
    return ["time_s or time_ns"] * (not set(_TIMES) & set(names)) + [it for it in _PLACE if it not in names]


def _refuse_other_units(path: Path, names: list[str]) -> None:
    for wanted in LIMITS.keys() - names:
        for unit, word in ("rad", "radians"), ("ft", "feet"), ("feet", "feet"):
            if (name := f"{wanted.rpartition('_')[0]}_{unit}") in names:
                raise InputError(f"the column {name} of {path} is in {word}; convert it to {wanted}")


def _rows(path: Path, lines: io.StringIO, delimiter: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is neither blank nor a comment, with its line's number."""
    reader = csv.reader((line.strip(" \n") for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            row = [cell.strip() for cell in cells]
            if any(row) and (not row[0].startswith("#") or _SPREADSHEET_ERROR.fullmatch(row[0])):
                yield skipped + reader.line_num, row
    except csv.Error as error:
        raise InputError(f"line {skipped + reader.line_num} of {path} is not CSV: {error}") from None


def _decimal(cell: str) -> str:
    """Return a number with a decimal point. Of a comma and a point, the first groups the thousands."""
    if "," in cell and "." in cell:
        cell = cell.replace(min(",.", key=cell.index), "")
    return cell.replace(",", ".").replace(" ", "")


def _bad_cell(path: Path, name: str, number: int, cell: str, expected: str) -> InputError:
    return InputError(f"{name} on line {number} of {path} is {cell[:30]!r}, but must be {expected}")


def _times_ns(path: Path, name: str, cells: list[str], numbers: list[int], start_time_ns: int) -> AnyArray:
    """Decimals keep the nanoseconds that a float would lose."""
    times, (scale, start) = (
        np.empty(len(cells), np.int64),
        (10**9, start_time_ns) if name == "time_s" else (1, 0),
    )
    for index, cell in enumerate(cells):
        try:
            value = Decimal(_decimal(cell))
            times[index] = start + round(min(max(value, Decimal(-(2**64))), Decimal(2**64)) * scale)
        except (InvalidOperation, ValueError, OverflowError):
            raise _bad_cell(path, name, numbers[index], cell, "a time") from None
    return times


def _values(path: Path, name: str, cells: list[str], numbers: list[int]) -> AnyArray:
    values, (low, high) = np.empty(len(cells)), LIMITS[name]
    for index, cell in enumerate(cells):
        try:
            value = float(_decimal(cell))
        except ValueError:
            value = np.nan
        if not low <= value <= high:
            raise _bad_cell(path, name, numbers[index], cell, f"a number from {low:g} to {high:g}")
        values[index] = value
    return values


def _in_order(path: Path, columns: Columns, numbers: list[int]) -> Columns:
    """Drop rows that repeat the one before, and refuse any other that is not later than it."""
    repeats = np.all([column[1:] == column[:-1] for column in columns.values()], axis=0)
    times = columns["time_ns"]
    if len(wrong := np.flatnonzero((times[1:] <= times[:-1]) & ~repeats)):
        how = "runs backwards" if times[wrong[0] + 1] < times[wrong[0]] else "stands still"
        raise InputError(
            f"the time in {path} {how} at line {numbers[wrong[0] + 1]}; each row must be later than the last"
        )
    return {name: column[np.append(True, ~repeats)] for name, column in columns.items()}
