"""The built-in cases. The first line of each file is its description."""

from pathlib import Path

DEFAULT_CASE = "default"


def built_in_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"), key=lambda path: path.stem)}
