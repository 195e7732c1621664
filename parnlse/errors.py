"""The failures that have a message for the user and an exit status of their own, and words for messages."""

from collections.abc import Iterable
from difflib import get_close_matches

STOPPED_EARLY = 75  # EX_TEMPFAIL


class ParnlseError(Exception):
    """A foreseen failure. Every rank raises it together, so nothing has to be aborted."""

    status = 1


class InputError(ParnlseError, ValueError):
    """Bad input or a bad environment."""

    status = 2


class DensityOutOfRange(InputError):
    """A term has no finite value at a density of the state."""


class NumericsError(ParnlseError, ArithmeticError):
    """A run has no result. `failure` says why, as the summary does."""

    status = 3
    failure = "not finite"


class Collapsed(NumericsError):
    failure = "collapsed"


class NotBound(NumericsError):
    failure = "not bound"


class NotConverged(NumericsError):
    failure = "not converged"


class NotResolved(NumericsError):
    failure = "not resolved"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a hint for someone who wrote `name` where one of `known` belongs."""
    by_lower_case = {option.lower(): option for option in known}
    close = get_close_matches(name.lower(), by_lower_case, n=1)
    if close:
        return f"did you mean '{by_lower_case[close[0]]}'?"
    return "choose from " + ", ".join(by_lower_case.values())


def require_choice(what: str, name: str, known: Iterable[str]) -> None:
    known = list(known)
    if name not in known:
        raise InputError(f"unknown {what} '{name}': {suggestion(str(name), known)}")


def listed(words: Iterable[str]) -> str:
    """Join the words as in "x, y and z"."""
    *others, last = list(words) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def size_text(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"
