"""A dataset's ``core:datatype``, held against its samples."""

from typing import Any

import numpy as np
from msgspec import Struct, structs

from streamstap.io.files.samples.misreading import FileKeys, Misreading, find_misreading, instruction
from streamstap.io.files.samples.probe import PLACES, probe_bytes
from streamstap.io.files.samples.unsigned import Kind, with_width
from streamstap.io.files.sigmf.metadata import Dataset
from streamstap.io.files.sigmf.segments import sample_bytes
from streamstap.model.config import FileConfig

_ARCHIVE_BYTES = 1 << 26  # a compressed archive is unpacked as far as it is probed


class CheckedDataset(Struct, frozen=True):
    """``doubt`` says why the samples may be misread, and ``keys`` would mend that."""

    dataset: Dataset
    doubt: str | None
    keys: FileKeys


def checked_dataset(dataset: Dataset, file: FileConfig) -> CheckedDataset:
    """Return how to read a dataset. The config's type counts only where the samples belie the file's own."""
    spans = sample_bytes(dataset)
    if dataset.container.archived:
        spans = [
            range(span.start, min(span.stop, _ARCHIVE_BYTES)) for span in spans if span.start < _ARCHIVE_BYTES
        ]
    with dataset.container.open(dataset.data_name) as opened:
        stored = probe_bytes(opened, spans[:: max(len(spans) // PLACES, 1)], dataset.part_type)
    part, label = dataset.part_type, f"the {dataset.metadata.whole.datatype} of its core:datatype"
    kind = _own_coding(part)
    found = find_misreading(stored, kind, typed=False)
    if found and (file.sample_type or file.unsigned):
        if file.sample_type:
            part = np.dtype(file.sample_type).newbyteorder(">" if file.byte_order == "big" else "<")
        kind, label = file.unsigned or _own_coding(part), "what [file] says"
        found = find_misreading(stored.view(part), kind, typed=False)
    dataset = structs.replace(dataset, part_type=part, unsigned=kind and with_width(kind, stored.view(part)))
    if found is None:
        return CheckedDataset(dataset, None, {})
    keys = _keys(found, file)
    datatype = _datatype(found)
    ways = [datatype and f"change core:datatype to {datatype}", instruction(keys) or "correct core:datatype"]
    doubt = (
        f"The samples of {dataset.data_name} do not fit {label}: they {found.looks};"
        f" {', or '.join(filter(None, ways))}."
    )
    return CheckedDataset(dataset, doubt, keys)


def _own_coding(part: np.dtype[Any]) -> Kind | None:
    return "offset" if part.kind == "u" else None


def _keys(found: Misreading, file: FileConfig) -> FileKeys:
    """Return the whole reading, since the config's type replaces all of the label or none of it."""
    if not found.keys:
        return {}
    keys: FileKeys = {"sample_type": found.dtype.name.removeprefix("u")}
    if (order := "big" if found.dtype.str[0] == ">" else "little") != file.byte_order:
        keys["byte_order"] = order
    if (kind := _needed_coding(found)) != file.unsigned:
        keys["unsigned"] = kind
    return keys


def _needed_coding(found: Misreading) -> Kind | None:
    coding = found.unsigned
    plain = coding is None or coding == ("wrapped", 8 * found.dtype.itemsize)
    return None if coding is None or plain else coding.kind


def _datatype(found: Misreading) -> str | None:
    """Return the label for a reading, if SigMF has one."""
    coding, part = _needed_coding(found), found.dtype
    if not found.keys or coding == "wrapped" or (coding and part.kind == "f"):
        return None
    kind = "f" if part.kind == "f" else "u" if coding else "i"
    return f"c{kind}{8 * part.itemsize}" + {"<": "_le", ">": "_be", "|": ""}[part.str[0]]
