"""TOML read into typed structures, with errors that name the key and what it allows."""

import codecs
import difflib
import json
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect as kinds

from streamstap.model.errors import InputError
from streamstap.model.toml_forms import forms_of, in_ascii
from streamstap.model.toml_text import MOST_LEVELS, parse_file, parse_value, shortened, without_comments
from streamstap.model.toml_text import Table as Table

Typed = TypeVar("Typed", bound=msgspec.Struct)

MAX_FILE_BYTES = 1 << 20  # so that a recording given as the config is not read whole
UNDECODED = re.compile("[\udc80-\udcff]")  # what "surrogateescape" makes of bytes that are not UTF-8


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
    if found := UNDECODED.search(uncommented := without_comments(text)):
        line = uncommented.count("\n", 0, found.start()) + 1
        raise InputError(f"{path} is not Unicode text at line {line}; save it as TOML in UTF-8")
    return parse_file(str(path), text)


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
        raise InputError(f"--set {shortened(text)!r} must have the form section.key=value")
    return key, parse_value(key, value)


def merge(table: Table, settings: Mapping[str, object], _path: tuple[str, ...] = ()) -> None:
    """Write ``settings`` into ``table``. Their keys may be dotted, and their values tables."""
    if len(_path) > MOST_LEVELS:
        raise InputError(f"the key {shortened('.'.join(_path))} is nested over {MOST_LEVELS} deep")
    for dotted, value in settings.items():
        key, dot, rest = str(dotted).partition(".")
        inner = {rest: value} if dot else value
        if isinstance(inner, Mapping):
            if not isinstance(table.get(key), dict):
                table[key] = {}
            merge(table[key], inner, (*_path, key))
        else:
            table[key] = value.tolist() if hasattr(value, "tolist") else value  # NumPy's numbers and arrays


def convert(table: Table, kind: type[Typed]) -> Typed:
    """Return ``table`` as a ``kind``, refusing unknown keys at any depth. 256.0 counts as a whole number."""
    root = _struct_in(kinds.type_info(kind))
    assert root is not None
    checked = _checked_table(table, root, "", list(_names(root, "")))
    try:
        return msgspec.convert(checked, kind)
    except msgspec.ValidationError as error:
        raise InputError(str(error.__cause__ or error)) from None


def _choices(kind: kinds.Type) -> tuple[kinds.Type, ...]:
    return kind.types if isinstance(kind, kinds.UnionType) else (kind,)


def _struct_in(kind: kinds.Type) -> kinds.StructType | None:
    return next((choice for choice in _choices(kind) if isinstance(choice, kinds.StructType)), None)


def _names(struct: kinds.StructType, prefix: str) -> Iterator[str]:
    for field in struct.fields:
        yield prefix + field.name
        if inner := _struct_in(field.type):
            yield from _names(inner, f"{prefix}{field.name}.")


def _checked_table(table: Table, struct: kinds.StructType, prefix: str, known: list[str]) -> Table:
    fields = {field.name: field.type for field in struct.fields}
    annotations = {field.name: field.type for field in msgspec.structs.fields(struct.cls)}
    checked: Table = {}
    for key, value in table.items():
        name = prefix + shortened(str(key))
        if key not in fields:
            what = "section" if isinstance(value, dict) and not prefix else "key"
            advice = _suggest(prefix, shortened(str(key)), list(fields), known)
            raise InputError(f"unknown {what} {name!r}; {advice}")
        kind = fields[key]
        if (inner := _struct_in(kind)) and isinstance(value, dict):
            checked[key] = _checked_table(value, inner, f"{name}.", known)
            continue
        item = _struct_in(kind.item_type) if isinstance(kind, kinds.CollectionType) else None
        if item and isinstance(value, list) and all(isinstance(each, dict) for each in value):
            value = [_checked_table(each, item, f"{name}.", list(_names(item, f"{name}."))) for each in value]
        checked[key] = _with_whole_numbers(value, kind)
        if not _fits(checked[key], annotations[key]):
            advice = _form_to_write(name, value, kind, annotations[key])
            raise InputError(f"{name} is {_shown(value)}, but must be {_describe(kind)}{advice}")
    if missing := [prefix + f.name for f in struct.fields if f.required and f.name not in table]:
        raise InputError(f"[{prefix.rstrip('.')}] is incomplete; add {', '.join(missing)}")
    return checked


def _with_whole_numbers(value: object, kind: kinds.Type) -> object:
    for choice in _choices(kind):
        if isinstance(value, float) and value.is_integer():
            if isinstance(choice, kinds.IntType) or (
                isinstance(choice, kinds.LiteralType) and value in choice.values
            ):
                return int(Decimal(str(value)))  # the digits as they were typed
        elif isinstance(value, list | tuple):
            if isinstance(choice, kinds.CollectionType):
                return [_with_whole_numbers(item, choice.item_type) for item in value]
            if isinstance(choice, kinds.TupleType) and len(value) == len(choice.item_types):
                return list(map(_with_whole_numbers, value, choice.item_types))
    return value


def _fits(value: object, annotation: Any) -> bool:
    try:
        msgspec.convert(value, annotation)
    except (msgspec.ValidationError, UnicodeError):
        return False
    return True


def _shown(value: object) -> str:
    try:
        return shortened(json.dumps(value, default=str, ensure_ascii=False))
    except (RecursionError, ValueError):  # nested without end, or a number of thousands of digits
        return "too long to show"


def _form_to_write(name: str, value: object, kind: kinds.Type, annotation: Any) -> str:
    """Return the end of a message that gives the value which was probably meant, if the key allows one."""
    if isinstance(value, str):
        word = in_ascii(value).strip(" .\"'").lower()
        listed = any(isinstance(choice, kinds.CollectionType) for choice in _choices(kind))
        forms = forms_of(f"[{value}]" if listed and word[:1] not in "[({" else value, name)
        forms = [form for form in forms if form[0] not in "\"'"] + [f'"{word}"'] * word.isidentifier()
    elif isinstance(value, int | float):
        forms = [json.dumps(bool(value))] * (value in (0, 1)) + [json.dumps(_shown(value))]
    else:
        return ""
    meant = [
        form
        for form in dict.fromkeys(forms)
        if _fits(_with_whole_numbers(parse_value(name, form), kind), annotation)
    ]
    return f"; write {' or '.join(map(shortened, meant))}" if meant else ""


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
