"""Running the code in the manual's pages."""

import os
import re
import sys
from pathlib import Path

import parnlse as pn
from support import ROOT, command, execute

DOCS = ROOT / "docs"
FILE = re.compile(r"# ([\w-]+\.(?:py|toml))\n")


def pages(root=ROOT):
    return [root / "README.md", *sorted(root.glob("docs/*.md"))]


def blocks(page, language="sh|toml|python"):
    return re.findall(rf"^```({language})\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def shell(script, env=None):
    if not Path(".venv").exists():
        Path(".venv").symlink_to(sys.prefix)
    own = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "OMPI_MCA_rmaps_base_oversubscribe": "1"}
    return execute(["bash", "-e", "-c", script], env=own | (env or {}), timeout=550)


def run_examples(page):
    """Of a page that is no tutorial: its commands, then its cases, which must give no warning, and then its Python."""
    for _, block in blocks(page, "toml"):
        if file := FILE.match(block):
            Path(file[1]).write_text(block)
    for _, block in blocks(page, "sh"):
        shell(block)
    for index, (_, block) in enumerate(blocks(page, "toml")):
        Path(f"{index}.toml").write_text(block)
        assert pn.run(f"{index}.toml")["warnings"] == []
    if code := blocks(page, "python"):
        execute(command(2 if page.name == "python.md" else 0, "-c", "\n".join(block for _, block in code)))


def follow_tutorial(name, env=None, docs=DOCS):
    """As a reader would, from top to bottom. A block whose first line is a comment with a file's name is that file.

    It must give no warning, and end in a figure.
    """
    for language, block in blocks(docs / f"tutorial-{name}.md"):
        if file := FILE.match(block):
            Path(file[1]).write_text(block)
            continue
        Path("cell.py").write_text(block)
        result = shell("python cell.py" if language == "python" else block, env)
        assert not re.search("warning|increase grid|reduce dynamics", result.stdout + result.stderr), result
    assert Path(f"{name}.png").stat().st_size > 10_000
