"""The manual's sh, toml and python blocks run, page by page. Its text blocks do not."""

import json
import re
import sys

import pytest

from manual import DOCS, blocks, follow_tutorial, pages, run_examples
from parnlse.cli.arguments import COMMANDS, Finished, parse
from support import ROOT, execute

PAGES = pages()
SLOW_PAGES = ("index", "output", "analysis", "python", "scans", "own-equation", "noise")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] if page.stem in SLOW_PAGES else [])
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


def anchors(page):
    """As GitHub makes them."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"^#+ (.*)", prose, re.M)}


def test_links_lead_somewhere_in_the_plain_files():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            assert not anchor or anchor in anchors(target), (page, path, anchor)


@pytest.mark.long
def test_the_site(tmp_path):
    """MkDocs itself refuses a broken link, and a page that is missing from the navigation."""
    execute([sys.executable, "-m", "mkdocs", "build", "-f", ROOT / "mkdocs.yml", "--site-dir", tmp_path])
    equations = sum(page.read_text().count("$$") for page in DOCS.glob("*.md")) // 2
    html = "".join(page.read_text() for page in tmp_path.glob("*.html"))
    assert html.count('display="block"') == equations > 0
    assert not re.search(r"\$\$|\\(frac|int|left)", html)
    index = json.loads((tmp_path / "search/search_index.json").read_text())["docs"]
    assert any(entry["location"] == "keys.html#atoms" and "scattering_length" in entry["text"] for entry in index)
