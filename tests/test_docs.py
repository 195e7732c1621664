"""The manual's sh, toml and python blocks run, page by page. Its text blocks do not."""

import json
import re
from itertools import product

import pytest

import parnlse as pn
from manual import DOCS, blocks, follow_tutorial, pages, run_examples
from parnlse.cli.arguments import COMMANDS, Finished, parse
from support import program

PAGES = pages()


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] if page.stem in ("output", "analysis") else [])
        for page in PAGES
        if blocks(page) and "tutorial" not in page.name
    ],
)
def test_examples(page):
    run_examples(page)


@pytest.mark.long
@pytest.mark.parametrize("name", ["supersolid", "solitons", "stability"])
def test_tutorial(name):
    """The remaining one needs SLURM, and is among its tests."""
    follow_tutorial(name)


def test_every_command_and_flag_is_documented():
    sections = dict(
        re.findall(r"^## `parnlse (\w+).*?\n(.*?)(?=^## |\Z)", (DOCS / "commands.md").read_text(), re.M | re.S)
    )
    assert set(sections) == set(COMMANDS)
    for name, text in sections.items():
        with pytest.raises(Finished) as usage:
            parse([name, "--help"])
        assert set(re.findall(r"--[\w-]+", str(usage.value))) - {"--help"} <= set(re.findall(r"--[\w-]+", text))


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)", page.read_text())]
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def names_in_backticks(text):
    """Of `a`, `a = 1` and `{a, b}`, but no word of a longer expression."""
    spans = (re.fullmatch(r"(\w+)(?: = .*)?|\{([\w, ]+)\}", span) for span in re.findall(r"`([^`]+)`", text))
    return {name for span in spans if span for name in (span[1] or span[2]).split(", ")}


def rows_of_keys(page):
    """The sections, the keys and the whole text of each row, in the tables that list keys.

    A row with an empty Section continues the one above. The tables of "Initial states" have no such column.
    """
    for heading, text in re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", page.read_text(), re.M | re.S):
        for titles, rows in re.findall(r"^(\| (?:Section \| )?Key \|.*)\n.*\n((?:\|.*\n)+)", text, re.M):
            sections = ["initial", "dynamics.start"] if heading == "Initial states" else []
            for row in rows.splitlines():
                cells = dict(zip(map(str.strip, titles.split("|")), re.split(r"(?<!\\)\|", row), strict=True))
                sections = re.findall(r"`([\w.]+)`", cells.get("Section", "")) or sections
                yield sections, names_in_backticks(cells["Key"]), row


def test_every_key_has_a_row_in_its_section():
    """A key of an inline table, such as a vortex's `core`, is in that table's row or in a list item that names it."""
    documented = set()
    items = [names_in_backticks(item) for page in PAGES for item in re.findall(r"^- .*", page.read_text(), re.M)]
    for sections, keys, row in (row for page in PAGES for row in rows_of_keys(page)):
        for section, key in product(sections, keys):
            inner = names_in_backticks(row).union(*(item for item in items if key in item))
            documented |= {f"{section}.{key}", *(f"{section}.{key}.{name}" for name in inner)}
        documented.update(sections)
    assert set(json.loads(program("interface.py", 0, "keys").stdout)) - documented == set()


def test_every_public_name_is_documented():
    code = "".join(re.findall(r"```.*?```|`[^`]+`", (DOCS / "python.md").read_text(), re.S))
    named = {*re.findall(r"\bpn\.(\w+)", code), *re.findall(r"`(\w+)`", code)}
    assert set(pn.__all__) - named == set()
