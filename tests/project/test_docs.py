"""The manual agrees with the code: its keys, defaults, examples and links."""

import re
import tomllib

import pytest
from locations import CHECKOUT
from msgspec import inspect
from processes import RunningNode

import streamstap
from streamstap import Config
from streamstap.model.config import ConfigFile
from streamstap.model.warning_codes import Code

DOCS = CHECKOUT / "docs"
PAGES = [CHECKOUT / "README.md", *sorted(DOCS.rglob("*.md"))]
CONFIGURATION, PYTHON = DOCS / "reference" / "configuration.md", DOCS / "reference" / "python.md"


def name_of(page):
    return page.relative_to(CHECKOUT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.M | re.S)


def prose(page):
    return re.sub(r"^```.*?^```", "", text_of(page), flags=re.M | re.S)


def table_keys(text):
    """Map each name in a table's first column to the cell beside it."""
    rows = re.findall(r"^\| (`.*?) \|(.*?)\|", text, re.M)
    return {key: beside.strip() for keys, beside in rows for key in re.findall(r"`(.*?)`", keys)}


def defaults(struct, prefix=""):
    for field in struct.fields:
        kinds = getattr(field.type, "types", [field.type])
        if section := next((kind for kind in kinds if isinstance(kind, inspect.StructType)), None):
            yield from defaults(section, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, None if field.required else field.default


def documented_keys():
    return table_keys(text_of(CONFIGURATION))


def test_the_documented_keys_are_those_of_the_config():
    assert set(documented_keys()) == set(dict(defaults(inspect.type_info(ConfigFile))))


def test_the_documented_defaults_are_those_of_the_config():
    actual = {key: value for key, value in defaults(inspect.type_info(ConfigFile)) if value is not None}
    cells = documented_keys()
    assert {key: tomllib.loads(f"value = {cells[key].strip('`')}")["value"] for key in actual} == actual


def test_every_warning_code_has_a_cause_and_a_way_out_and_is_made_from_the_list():
    section = text_of(DOCS / "guide" / "troubleshooting.md").split("## Warning codes")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \| (.{20,}) \| (.{10,}) \|$", section, re.M)
    assert sorted(code for code, _, _ in rows) == sorted(Code)
    sources = {path: text_of(path) for path in (CHECKOUT / "streamstap").rglob("*.py")}
    assert [path.name for path, text in sources.items() if "ReportWarning(" in text] == ["warning_codes.py"]
    assert set(re.findall(r"\bCode\.([A-Z_]+)", "".join(sources.values()))) == set(Code.__members__)


def test_the_example_config_loads(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(examples(CONFIGURATION, "toml")[0])
    assert Config.load(path).cpi.pulses == 128


def test_every_public_name_is_documented():
    assert set(streamstap.__all__) <= set(table_keys(text_of(PYTHON)))


def test_the_python_examples_run():
    with RunningNode("--lossless") as node:
        names = {"node_input": node.input, "node_output": node.output}
        for number, example in enumerate(examples(PYTHON, "python"), 1):
            exec(compile(example, f"python.md, example {number}", "exec"), names)
    assert names["report"].stream == "north"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_relative_links_resolve(page):
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert [name for name in map(name_of, PAGES[1:]) if f"({name})" not in text_of(PAGES[0])] == []


def test_the_pages_that_the_code_names_exist():
    patterns = "streamstap/**/*.py", "tools/*.py", "configs/*.toml"
    named = {
        (name_of(path), page)
        for pattern in patterns
        for path in CHECKOUT.glob(pattern)
        for page in re.findall(r"\bdocs/[\w/-]+\.md", text_of(path))
    }
    assert named
    assert sorted(each for each in named if not (CHECKOUT / each[1]).exists()) == []
