"""TOML read into typed structures, with errors that name the key and what it allows."""

import codecs
import difflib
import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect as kinds

from streamstap.model.errors import InputError

Table = dict[str, Any]
Typed = TypeVar("Typed", bound=msgspec.Struct)

MAX_FILE_BYTES = 1 << 20  # so that a recording given as the config is not read whole
UNDECODED = re.compile("[\udc80-\udcff]")  # what "surrogateescape" makes of bytes that are not UTF-8
PASTED = re.compile(
    "[\u00a0\u200b\u2013\u2018\u2019\u201c\u201d\u2212]"
)  # from web pages and word processors


def read_table(path: Path) -> Table:
    """Return the contents of a TOML file, saved as UTF-8, UTF-16 or UTF-32 with any line ending.

    Comments may be in any legacy code page. A value may not, since nothing says which page it is.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over 1 MB, so it is not a TOML config")
    try:
        text = raw.decode(encoding_of(raw), errors="surrogateescape")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not Unicode text; save it as TOML in UTF-8") from None
    # Joined files keep a mark at each seam, and DOS tools end a file with Ctrl-Z.
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a")
    text = re.sub("(?m)^\ufeff+", "", text)
    try:
        table = tomllib.loads(text)
    except ValueError as error:
        _refuse_undecoded(path, re.sub("#.*", "", text))
        pasted = PASTED.search(re.sub("#.*", "", text))
        hint = f"; retype its {unicodedata.name(pasted[0]).lower()} in plain ASCII" if pasted else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
    if UNDECODED.search(json.dumps(table, default=str, ensure_ascii=False)):
        _refuse_undecoded(path, re.sub("#.*", "", text))
        _refuse_undecoded(path, text)  # the value itself holds a "#"
    return table


def _refuse_undecoded(path: Path, text: str) -> None:
    if found := UNDECODED.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{path} is not Unicode text at line {line}; save it as TOML in UTF-8")


def encoding_of(raw: bytes) -> str:
    """Return the Unicode encoding of a text file that starts with an ASCII character."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # TOML starts with an ASCII character, so a zero beside it gives away UTF-16 that has no mark.
    if b"\0" in raw[:2]:
        return "utf-16-le" if raw[0] else "utf-16-be"
    return "utf-8-sig"


def parse_setting(text: str) -> tuple[str, object]:
    """Split ``section.key=value``. A value that is not TOML is taken as a bare word."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text!r} must have the form section.key=value")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except ValueError:
        return key, value


def merge(table: Table, settings: Mapping[str, object]) -> None:
    """Write ``settings`` into ``table``. Their keys may be dotted, and their values tables."""
    for dotted, value in settings.items():
        key, dot, rest = str(dotted).partition(".")
        inner = {rest: value} if dot else value
        if isinstance(inner, Mapping):
            if not isinstance(table.get(key), dict):
                table[key] = {}
            merge(table[key], inner)
        else:
            table[key] = value.tolist() if hasattr(value, "tolist") else value  # NumPy's numbers and arrays


def convert(table: Table, kind: type[Typed]) -> Typed:
    """Return ``table`` as a ``kind``, refusing unknown keys at any depth."""
    root = _struct_in(kinds.type_info(kind))
    assert root is not None
    _check_table(table, root, "", list(_names(root, "")))
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        raise InputError(str(error.__cause__ or error)) from None


def _struct_in(kind: kinds.Type) -> kinds.StructType | None:
    choices = kind.types if isinstance(kind, kinds.UnionType) else (kind,)
    return next((choice for choice in choices if isinstance(choice, kinds.StructType)), None)


def _names(struct: kinds.StructType, prefix: str) -> Iterator[str]:
    for field in struct.fields:
        yield prefix + field.name
        if inner := _struct_in(field.type):
            yield from _names(inner, f"{prefix}{field.name}.")


def _check_table(table: Table, struct: kinds.StructType, prefix: str, known: list[str]) -> None:
    fields = {field.name: field.type for field in struct.fields}
    annotations = {field.name: field.type for field in msgspec.structs.fields(struct.cls)}
    for key, value in table.items():
        if key not in fields:
            what = "section" if isinstance(value, dict) and not prefix else "key"
            raise InputError(f"unknown {what} {prefix + key!r}; {_suggest(prefix, key, list(fields), known)}")
        inner = _struct_in(fields[key])
        if inner and isinstance(value, dict):
            _check_table(value, inner, f"{prefix}{key}.", known)
            continue
        try:
            msgspec.convert(value, annotations[key])
        except msgspec.ValidationError:
            shown = json.dumps(value, default=str, ensure_ascii=False)[:80]
            raise InputError(f"{prefix}{key} is {shown}, but must be {_describe(fields[key])}") from None
    if missing := [prefix + f.name for f in struct.fields if f.required and f.name not in table]:
        raise InputError(f"[{prefix.rstrip('.')}] is incomplete; add {', '.join(missing)}")


def _suggest(prefix: str, key: str, siblings: list[str], known: list[str]) -> str:
    """Prefer the same key in another section, then a near spelling in this one, then one anywhere."""
    key = key.lower()
    matches = (
        [name for name in known if name.rpartition(".")[2] == key]
        or [prefix + name for name in difflib.get_close_matches(key, siblings, n=1)]
        or [prefix + name for name in siblings if key and key in name]
        or [full for full in known if difflib.get_close_matches(key, [full.rpartition(".")[2]], cutoff=0.8)]
    )
    return f"did you mean {' or '.join(matches)}?" if matches else f"choose from {', '.join(siblings)}"


def _describe(kind: kinds.Type) -> str:
    match kind:
        case kinds.UnionType():
            return " or ".join(_describe(t) for t in kind.types if not isinstance(t, kinds.NoneType))
        case kinds.LiteralType():
            return " or ".join(map(json.dumps, kind.values))
        case kinds.IntType() | kinds.FloatType():
            bounds = {"at least": kind.ge, "above": kind.gt, "at most": kind.le, "below": kind.lt}
            limits = " and ".join(f"{word} {bound}" for word, bound in bounds.items() if bound is not None)
            noun = "a whole number" if isinstance(kind, kinds.IntType) else "a number"
            return f"{noun}, {limits}" if limits else noun
        case kinds.BoolType():
            return "true or false"
        case kinds.StrType():
            return "text in quotes"
        case kinds.TupleType():
            return f"a list of {len(kind.item_types)} items, each {_describe(kind.item_types[0])}"
        case kinds.CollectionType():
            return f"a list in square brackets, each item {_describe(kind.item_type)}"
        case kinds.StructType():
            return f"a section, with keys such as {kind.fields[0].name}"
    return "of another type"
