"""The TOML form of a value as a person typed it. A form is only ever suggested, never read in its place."""

import json
import math
import re
import tomllib
import unicodedata
from decimal import Decimal

MOST_CHARACTERS = 1000  # of a value that is worth correcting

_PREFIXES = {"n": "1e-9", "u": "1e-6", "μ": "1e-6", "m": "1e-3", "": "1"}
# By the unit that ends a key's name: the units that people write, in lower case, and their sizes in it.
_UNITS: dict[str, dict[str, str]] = {
    "hz": {"hz": "1", "khz": "1e3", "mhz": "1e6", "ghz": "1e9", "k": "1e3", "m": "1e6", "g": "1e9"},
    "m": {"mm": "1e-3", "cm": "1e-2", "m": "1", "km": "1e3", "ft": "0.3048"},
    "s": {f"{prefix}s": size for prefix, size in _PREFIXES.items()},
    "ns": {f"{prefix}s": f"{Decimal(size) * 10**9}" for prefix, size in _PREFIXES.items()},
    "mps": {"m/s": "1", "mps": "1", "km/h": f"{1 / 3.6:.6g}", "kt": "0.514444", "kn": "0.514444"},
    "db": {"db": "1"},
    "deg": {"deg": "1", "°": "1", "°n": "1", "°e": "1", "°s": "-1", "°w": "-1"},
    "rad": {"rad": "1", "mrad": "1e-3", **dict.fromkeys(("deg", "°"), f"{math.radians(1):.6g}")},
    "pulses": {"pulses": "1"},
    "bins": {"bins": "1"},
}
_PLAIN = str.maketrans("\u2013\u2212\u2018\u2019\u201c\u201d", "--''\"\"", "\u200b")
_BOOLEANS = dict.fromkeys(("true", "yes", "on"), "true") | dict.fromkeys(("false", "no", "off"), "false")
_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?"


def in_ascii(text: str) -> str:
    """Undo what web pages and word processors do to spaces, quotes, dashes and letters."""
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)


def forms_of(typed: str, key: str) -> list[str]:
    """Return the valid TOML values that ``typed`` may mean for ``key``: several if it is ambiguous."""
    if len(typed) > MOST_CHARACTERS:
        return []
    text, unit = in_ascii(typed).strip().rstrip(";, "), key.rpartition(".")[2].rpartition("_")[2]
    if text.startswith(("[", "(", "{")):
        forms = _lists(text[1:].rstrip("])}"), unit)
    elif text.startswith(('"', "'")):
        forms = [quoted(typed.strip().rstrip(";, ")[1:].rstrip("\"'\u2019\u201d"))]
    elif text.lower() in _BOOLEANS:
        forms = [_BOOLEANS[text.lower()]]
    elif re.match(r"[+-]?[.,]?\d", text) and not re.search(r"\.[a-z]{3,4}$", text):  # not a file's name
        forms = _numbers(text, unit) or _lists(text, unit, fewest=2)
    else:
        forms = [quoted(typed.strip().rstrip(";, "))] if text else []
    return [form for form in forms if _is_toml(form)]


def quoted(text: str) -> str:
    """Return ``text`` as a TOML string. Single quotes keep the backslashes of a Windows path."""
    return f"'{text}'" if "\\" in text and "'" not in text else json.dumps(text, ensure_ascii=False)


def _lists(text: str, unit: str, fewest: int = 1) -> list[str]:
    # Beside semicolons or spaces alone, a comma between two digits is a decimal comma.
    text = text.strip(", \t\n")
    separator = r"\s*;\s*" if ";" in text else r",\s+" if re.search(r",\s", text) else r"\s+"
    for each in (separator, r"[,;\s]+"):
        items = [_numbers(item, unit) for item in re.split(each, text)]
        if len(items) >= fewest and all(len(forms) == 1 for forms in items):
            return [f"[{', '.join(forms[0] for forms in items)}]"]
    return []


def _numbers(text: str, unit: str) -> list[str]:
    text = re.sub(r"^([+-]?)10 ?(?:\^|\*\*) ?", r"\g<1>1e", text.strip().lower())
    text = re.sub(r"(?<=[\d.])(?: ?[*x×·] ?10 ?(?:\^|\*\*) ?| ?e ?|d)(?=[+-]?\d)", "e", text)
    match = re.fullmatch(r"(.*[\d.]) *([^\d.]*)", text)
    sizes = {"": "1", **_UNITS.get(unit, {})}
    if not match or (size := sizes.get(match[2].replace(" ", ""))) is None:
        return []
    digits = match[1]
    readings = [digits.replace(",", ".")]
    if grouped := re.fullmatch(r"[+-]?[1-9]\d{0,2}([,.' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", digits):
        whole = digits.replace(grouped[1], "").replace(",", ".")
        readings = readings if re.fullmatch(_DECIMAL, digits) else [whole, *readings]
    return [_spelled(each, Decimal(size)) for each in readings if re.fullmatch(_DECIMAL, each)]


def _spelled(digits: str, size: Decimal) -> str:
    value = (Decimal(digits) * size).normalize()
    if "e" not in digits and (not value or Decimal("1e-3") <= abs(value) < 10**6):
        return f"{value:f}" + ".0" * ("." in digits and size == 1 and value == int(value))
    return f"{value:e}".replace("e+", "e")


def _is_toml(form: str) -> bool:
    try:
        tomllib.loads(f"value = {form}")
    except ValueError:
        return False
    return True
