"""parnlse templates"""

from argparse import Namespace
from pathlib import Path

from .listing import list_or_print


def main(arguments: Namespace) -> int:
    folder = Path(__file__).parent.parent / "jobs"
    files = {path.stem: path for path in sorted(folder.glob("*.sbatch"))}
    name = None if arguments.name is None else arguments.name.removesuffix(".sbatch")
    return list_or_print("template", files, name)
