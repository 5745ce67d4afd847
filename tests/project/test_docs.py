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
PAGES = [CHECKOUT / "README.md", *sorted(DOCS.glob("*.md"))]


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
    file_section = text_of(DOCS / "files.md").split("## The `[file]` section")[1].split("\n## ")[0]
    in_files = {f"file.{key}": default for key, default in table_keys(file_section).items()}
    return in_files | table_keys(text_of(DOCS / "configuration.md"))


def test_the_documented_keys_are_those_of_the_config():
    assert set(documented_keys()) == set(dict(defaults(inspect.type_info(ConfigFile))))


def test_the_documented_defaults_are_those_of_the_config():
    actual = {key: value for key, value in defaults(inspect.type_info(ConfigFile)) if value is not None}
    cells = documented_keys()
    assert {key: tomllib.loads(f"value = {cells[key].strip('`')}")["value"] for key in actual} == actual


def test_every_warning_code_has_a_cause_and_a_way_out_and_is_made_from_the_list():
    rows = re.findall(r"^\| `(\w+)` \| (.{20,}) \| (.{10,}) \|$", text_of(DOCS / "warnings.md"), re.M)
    assert sorted(code for code, _, _ in rows) == sorted(Code)
    sources = {path: text_of(path) for path in (CHECKOUT / "streamstap").rglob("*.py")}
    assert [path.name for path, text in sources.items() if "ReportWarning(" in text] == ["warning_codes.py"]
    assert set(re.findall(r"\bCode\.([A-Z_]+)", "".join(sources.values()))) == set(Code.__members__)


def test_the_example_config_loads(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(examples(DOCS / "configuration.md", "toml")[0])
    assert Config.load(path).cpi.pulses == 128


def test_every_public_name_is_documented():
    assert set(streamstap.__all__) <= set(table_keys(text_of(DOCS / "python.md")))


def test_the_python_examples_run():
    with RunningNode("--lossless") as node:
        names = {"node_input": node.input, "node_output": node.output}
        for number, example in enumerate(examples(DOCS / "python.md", "python"), 1):
            exec(compile(example, f"python.md, example {number}", "exec"), names)
    assert names["report"].stream == "north"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of(PAGES[0])] == []
