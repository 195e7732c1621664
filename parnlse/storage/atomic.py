"""Replacing a file so that a crash leaves either the old one or the new one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError

PARTIAL_PATTERN = ".*.parnlse-partial"


def partial_name(path: Path) -> Path:
    """A name that is never used twice, so that the last ranks of a killed job cannot write into it."""
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.parnlse-partial")


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def publish(partial: Path, path: Path) -> None:
    sync(partial)
    os.replace(partial, path)
    sync(path.parent)


def make_folder(path: Path) -> None:
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)


def write_text(path: Path, text: str) -> None:
    partial = partial_name(path)
    with writing(path):
        try:
            partial.write_text(text, encoding="utf-8")
            publish(partial, path)
        except OSError:
            partial.unlink(missing_ok=True)
            raise


@contextmanager
def writing(path: Path, verb: str = "write") -> Iterator[None]:
    """Report a full disk or a read-only folder as a bad environment."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot {verb} {path}: {os.strerror(error.errno) if error.errno else error}") from error
