"""Records as CSV rows."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Generic

from streamstap.io.exports.records import Layer, Source
from streamstap.io.logs import printable

# Where a formula could start: at the cell's start, or after what a spreadsheet may take for the separator.
_FORMULA = re.compile(r"""(^|[;,])(?=[\s"]*[-=+@＝＋－＠])""")


def _cell(value: object) -> object:
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", printable(value))
    return str(value).lower() if isinstance(value, bool) else value


def _rows(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


class CsvEncoder(Generic[Source]):
    """RFC 4180 in UTF-8, for a layer with no lines. A value that is not known is an empty cell."""

    def __init__(self, layer: Layer[Source]) -> None:
        self._layer, self.opening = layer, _rows([layer.columns])

    def encode(self, message: Source) -> bytes:
        return _rows(record.values.values() for record in self._layer.records(message))

    def finish(self) -> bytes:
        return b""
