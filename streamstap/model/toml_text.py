"""TOML text into tables, with errors that show the line and the form to write."""

import re
import tomllib
import unicodedata
from decimal import Decimal
from itertools import accumulate
from typing import Any

from streamstap.model.errors import InputError
from streamstap.model.toml_forms import forms_of, in_ascii, quoted

Table = dict[str, Any]

# No config or scene is deeper than 3. The parser recurses on brackets, and is quadratic in a key's dots.
MOST_LEVELS = 16
SHOWN_CHARACTERS = 80

_PASTED = re.compile("[\u00a0\u200b\u2013\u2018\u2019\u201c\u201d\u2212]")
# Closing quotes are optional, so that one pass is enough for any text.
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\Z)|"(?:\\[^\n]|[^"\\\n])*"?'''
    r"""|'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*""",
    re.S,
)
_DOTS = re.compile(rf"(?:\.[ \t]*[\w-]+[ \t]*){{{MOST_LEVELS}}}")
_WINDOWS_PATH = re.compile(r'"(?:[A-Za-z]:\\[^"]*|[^"]*\.[A-Za-z]\w{1,3})"')
_STATEMENT = re.compile(r"\s*([\w.-]+)(?:\s*(?:=+|:=?)|\s)\s*(.*)", re.S)


def shortened(text: str) -> str:
    return text if len(text) <= SHOWN_CHARACTERS else text[:SHOWN_CHARACTERS] + "..."


def without_comments(text: str) -> str:
    return _TEXT_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else found[0], text)


def parse_file(name: str, text: str) -> Table:
    """Return the table in a file's text."""
    code = _code_of(text)
    if (at := _too_deep_at(code)) is not None:
        line = text.count("\n", 0, at) + 1
        raise InputError(f"{name}, line {line}, is nested over {MOST_LEVELS} deep; no key lies so deep")
    try:
        table = tomllib.loads(text, parse_float=_number)
    except ValueError as error:
        found = re.search(r" \(at line (\d+), column \d+\)$", str(error))
        line = int(found[1]) if found else code.rstrip().count("\n") + 1
        reason = str(error).partition(" (at ")[0]
        raise InputError(f"{name} is not valid TOML at {_advice(text, code, line, reason)}") from None
    for string in _TEXT_OR_COMMENT.finditer(text):
        if _is_escaped_path(string[0]):
            line = text.count("\n", 0, string.start()) + 1
            raise InputError(f"{name}, line {line}: {_path_advice(string[0])}")
    return table


def parse_value(key: str, typed: str) -> object:
    """Return a value from the command line. One that is not TOML is taken as a bare word."""
    if _too_deep_at(_code_of(typed)) is not None:
        if typed.startswith(("[", "{")):
            raise InputError(f"the value of {shortened(key)} is nested over {MOST_LEVELS} deep")
        return typed
    try:
        (value,) = tomllib.loads(f"value = {typed}", parse_float=_number).values()
    except ValueError:
        if re.fullmatch(r'"[^"]*\\[^"]*"', typed):
            raise InputError(f"{shortened(key)}: {_path_advice(typed)}") from None
        return typed
    if _is_escaped_path(typed):
        raise InputError(f"{shortened(key)}: {_path_advice(typed)}")
    return value


def _number(text: str) -> float:
    """Keep every digit of a time in nanoseconds, which a float would round."""
    value = float(text)
    if 2**53 <= abs(value) < 2**64 and (exact := Decimal(text)) == int(exact):
        return int(exact)
    return value


def _code_of(text: str) -> str:
    """Return ``text`` with its strings and comments blanked out, and every character in its place."""
    return _TEXT_OR_COMMENT.sub(lambda found: re.sub(".", " " if found[0][0] == "#" else "_", found[0]), text)


def _too_deep_at(code: str) -> int | None:
    depth = 0
    for bracket in re.finditer(r"[][{}]", code):
        depth = max(0, depth + (1 if bracket[0] in "[{" else -1))
        if depth > MOST_LEVELS:
            return bracket.start()
    dots = _DOTS.search(code)
    return dots.start() if dots else None


def _is_escaped_path(string: str) -> bool:
    """Whether this is a path such as "C:\\temp", which is valid TOML for a name with a tab in it."""
    return bool(re.search(r"\\[btnfr]", string.replace("\\\\", "")) and _WINDOWS_PATH.fullmatch(string))


def _path_advice(string: str) -> str:
    return f"a backslash starts an escape in {shortened(string)}; write {shortened(quoted(string[1:-1]))}"


def _advice(text: str, code: str, number: int, reason: str) -> str:
    """Return the statement that holds line ``number``, and what to write or else the parser's ``reason``."""
    lines, codes = text.split("\n"), code.split("\n")
    depths = [0, *accumulate(line.count("[") - line.count("]") for line in codes)]
    first = next(at for at in range(min(number, len(lines)) - 1, -1, -1) if depths[at] <= 0)
    stop = first + 1
    while stop < len(lines) and depths[stop] > 0 and not re.search(r"=|^\s*\[[A-Za-z]", codes[stop]):
        stop += 1
    uncommented = (lines[at][: len(codes[at].rstrip())].strip() for at in range(first, stop))
    statement = " ".join(filter(None, uncommented))
    cure = None if "overwrite" in reason or "twice" in reason else _cure(statement)
    if pasted := _PASTED.search("".join(codes[first:stop])):
        retype = f"retype its {unicodedata.name(pasted[0]).lower()} in plain ASCII"
        cure = f"{retype}, and {cure}" if cure else retype
    if "overwrite" in reason:
        cure = "it is set twice, so keep one"
    return f"line {first + 1}: {shortened(statement or lines[first].strip())}; {cure or shortened(reason)}"


def _cure(statement: str) -> str | None:
    if statement.startswith(("```", "~~~", "---")):
        return "delete that line"
    if statement.startswith(("%", "//", ";")):
        return "start a comment with #"
    if heading := re.fullmatch(r"\[ *([\w.]+) *|([\w.]+)(?:\]|:)", statement):
        return f"write [{heading[1] or heading[2]}]"
    if not (parts := _STATEMENT.fullmatch(statement.replace("\u200b", ""))):
        return None
    key, typed = in_ascii(parts[1]), parts[2]
    comment = re.search(r"\s(?:%|//)|;\s*[^\s\d.+-]", _code_of(typed))
    typed = typed[: comment.start()] if comment else typed
    if typed.strip().lower() in ("", "null", "nil"):
        return "give it a value, or delete that line"
    if typed.strip().lower() == "none":
        return f'write {shortened(key)} = "none" if it takes that word, or else delete that line'
    if forms := forms_of(typed, key):
        cure = "write " + " or ".join(f"{shortened(key)} = {form}" for form in forms)
        return f"{cure}, and start a comment with #" if comment else cure
    if re.match(r"[+-]?[\d.]", typed):
        return "write a plain number such as 9.6e9, in the unit that ends the key's name, or text in quotes"
    return "write a list with commas, such as [0, 0.131]" if typed.startswith("[") else None
