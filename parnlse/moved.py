"""Classes that a release had in another module. A stored pickle names that module, and must find them there."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def moved_names(module: str, **homes: str) -> Callable[[str], Any]:
    """Return the `__getattr__` of a module, for names that are now in these modules of the package."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module '{module}' has no attribute '{name}'")
        return getattr(import_module(f"parnlse.{homes[name]}"), name)

    return find
