"""The manual's sh, toml and python blocks run, page by page. Its text blocks do not."""

import re
from pathlib import Path

import pytest

import parnlse as pn
from manual import DOCS, blocks, follow_tutorial, shell
from parnlse.case import schema
from parnlse.case.values import Section
from parnlse.cli.arguments import COMMANDS, Finished, parse
from support import ROOT, command, execute

PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] if page.stem in ("output", "analysis") else [])
        for page in PAGES
        if blocks(page) and "tutorial" not in page.name
    ],
)
def test_examples(page):
    for _, block in blocks(page, "sh"):
        shell(block)
    for index, (_, block) in enumerate(blocks(page, "toml")):
        Path(f"{index}.toml").write_text(block)
        assert pn.run(f"{index}.toml")["warnings"] == []
    if code := blocks(page, "python"):
        execute(command(2 if page.name == "python.md" else 0, "-c", "\n".join(block for _, block in code)))


@pytest.mark.long
@pytest.mark.parametrize("name", ["supersolid", "solitons"])
def test_tutorial(name):
    """The third needs SLURM, and is among its tests."""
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


def test_every_key_and_public_name_is_documented():
    sections = [kind for kind in vars(schema).values() if isinstance(kind, type) and issubclass(kind, Section)]
    keys = {key for section in sections for key in section.model_fields}
    reference = "".join(
        (ROOT / "docs" / page).read_text() for page in ("case-file.md", "mixtures.md", "excitations.md", "units.md")
    )
    assert keys - set(re.findall(r"\w+", reference)) == set()
    assert set(pn.__all__) - set(re.findall(r"\w+", (ROOT / "docs/python.md").read_text())) == set()
