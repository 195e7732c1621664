"""Files that come with the package, listed or printed."""

from collections.abc import Mapping
from pathlib import Path

from ..errors import require_choice
from ..launcher import launched


def _first_comment(text: str) -> str:
    return text.split("# ")[1].splitlines()[0]


def list_or_print(kind: str, files: Mapping[str, Path], name: str | None) -> int:
    """List the files, or print the one that is named. A file's description is its first comment."""
    texts = {key: path.read_text(encoding="utf-8") for key, path in files.items()}
    if name is None:
        width = max(map(len, texts))
        output = "".join(f"{key:{width}}  {_first_comment(text)}\n" for key, text in texts.items())
    else:
        require_choice(kind, name.lower(), texts)
        output = texts[name.lower()]
    if launched().rank == 0:
        print(output, end="")
    return 0
