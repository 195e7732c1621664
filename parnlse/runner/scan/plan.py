"""Which points a scan has, what each starts from, and which come next. It follows from the results so far alone."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from math import isfinite
from typing import Any

from ...errors import InputError
from ...storage.folder import point_name

MOST_POINTS = 100_000
# Values that agree in so many digits are the same, so that a finer scan finds the points of a coarser one.
DIGITS = 12
# A start is extrapolated from so many states. More would magnify their errors more than they gain.
MOST_SOURCES = 6


def rounded(value: float, size: float = 0.0) -> float:
    """It is zero if it is only the rounding of numbers of this size."""
    return float(f"{value:.{DIGITS}g}") + 0.0 if abs(value) > 10.0**-DIGITS * size else 0.0


@dataclass(frozen=True)
class ScanSettings:
    key: str
    values: Sequence[float]
    follow: bool = True
    threshold: float | None = None
    unit: str = ""  # of the values and the threshold
    are_whole: bool = False
    # Whether each ground state starts from another. It need not, if the key has no part in it.
    is_chained: bool = True

    def __post_init__(self) -> None:
        require_few_enough(len(self.values))
        if not self.values or not all(map(isfinite, self.values)):
            raise InputError("a scan needs at least one value, and all must be finite")
        for before, after in pairwise(map(rounded, self.values)):
            if before == after:
                raise InputError(f"the value {after:g} comes twice in a row")
        if self.threshold is not None and not self.threshold > 0:
            raise InputError(f"threshold must be positive, not {self.threshold:g}")

    def text(self, value: float) -> str:
        return f"{value:.{DIGITS}g} {self.unit}".strip()


def require_few_enough(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(f"a scan can have at most {MOST_POINTS:,} points, not {count:,}")


@dataclass(frozen=True)
class PointResult:
    kind: str  # of its ground state, or its failure
    state: str  # the kind of its ground state, or empty if it has none
    warnings: Sequence[str] = ()
    started_from: str = ""  # the name of a point

    @classmethod
    def of(cls, summary: Mapping[str, Any], started_from: str = "") -> "PointResult":
        state, warnings = summary.get("ground_state", {}).get("kind", ""), list(summary["warnings"])
        if summary.get("failure") in ("not converged", "not finite"):  # unlike the others, they are no physics
            warnings.append(summary["reason"])
        return cls(summary.get("failure") or state or "finished", state, warnings, started_from)


@dataclass
class ScanPoint:
    value: float
    leg: int  # how often the scan has turned round before it
    name: str  # of its folder
    is_given: bool = True
    result: PointResult | None = None
    # Whether it failed from a distant start, and must be tried again from its neighbour.
    is_repeated: bool = field(default=False, init=False)

    @property
    def state(self) -> str:
        return self.result.state if self.result else ""


class ScanPlan:
    """`points` are in the order of the scan. `bisections` are the legs and values of those that were not given."""

    def __init__(self, settings: ScanSettings, bisections: Sequence[Sequence[float]] = ()) -> None:
        self.settings, self.points = settings, list[ScanPoint]()
        values, legs = list(map(rounded, settings.values)), [0, 0]
        for a, b, c in zip(values, values[1:], values[2:], strict=False):
            legs.append(legs[-1] + ((b > a) != (c > b)))
        for leg, pairs in groupby(zip(values, legs, strict=False), key=lambda pair: pair[1]):
            given = dict.fromkeys(value for value, _ in pairs)
            first, last = self.points[-1].value if self.points else values[0], [*given][-1]
            between = {value for own, value in bisections if own == leg and min(first, last) < value < max(first, last)}
            for value in sorted({*given, *between}, reverse=last < first):
                self.points.append(self._point(value, leg, is_given=value in given))

    def _point(self, value: float, leg: int, *, is_given: bool) -> ScanPoint:
        name = point_name(self.settings.key, self.settings.text(value))
        is_another_visit = leg and self.settings.is_chained
        return ScanPoint(value, leg, f"{name}_leg{leg + 1}" if is_another_visit else name, is_given)

    @property
    def bisections(self) -> list[list[float]]:
        return [[point.leg, point.value] for point in self.points if not point.is_given]

    def source(self, index: int) -> ScanPoint | None:
        """The point from whose ground state this one starts: a neighbour, or else the last good one before it."""
        if not self.settings.is_chained:
            return None
        order = (index - 1, index + 1) if index else (index + 1,)
        neighbours = (self.points[place] for place in order if place < len(self.points))
        earlier = (self.points[place] for place in range(index - 2, -1, -1))
        return next((point for each in (neighbours, earlier) for point in each if point.state), None)

    def sources(self, index: int) -> list[ScanPoint]:
        """That point, and if it is the one just before, as many before it as have its kind and its direction."""
        if not (first := self.source(index)) or not index or first is not self.points[index - 1]:
            return [first] if first else []
        found, leg = [first], self.points[index].leg
        for point in reversed(self.points[max(index - MOST_SOURCES, 0) : index - 1]):
            if point.state != first.state or found[-1].leg != leg:
                break
            found.append(point)
        return found

    def next_batch(self) -> list[int]:
        """The places of the points to solve now. It adds those that halve an interval."""
        if all(point.result for point in self.points) and self.settings.threshold:
            for index in reversed(self._changes()):
                self._narrow(index, self.settings.threshold)
        waiting = {point.name: index for index, point in enumerate(self.points) if not point.result}
        return sorted(waiting.values())

    def _changes(self) -> list[int]:
        """The first places of the neighbours whose kinds differ."""
        kinds = [point.result and point.result.kind for point in self.points]
        return [index for index, (a, b) in enumerate(pairwise(kinds)) if a and b and a != b]

    def _narrow(self, index: int, width: float) -> None:
        before, after = self.points[index : index + 2]
        middle = rounded((before.value + after.value) / 2, abs(before.value))
        middle = float(round(middle)) if self.settings.are_whole else middle
        if rounded(abs(after.value - before.value)) > width and middle not in (before.value, after.value):
            self.points.insert(index + 1, self._point(middle, after.leg, is_given=False))
            return
        for place, point, other in ((index, before, after), (index + 1, after, before)):
            # A long step can lose a branch that goes on.
            has_failed = point.result and not point.state and point.result.started_from != other.name
            if has_failed and self.source(place) is other:
                point.result, point.is_repeated = None, True

    def enter(self, results: Mapping[str, PointResult]) -> None:
        """By name."""
        for point in self.points:
            if point.name in results:
                point.result, point.is_repeated = results[point.name], False

    def summary(self) -> dict[str, Any]:
        done = [(point, point.result) for point in self.points if point.result]
        number = int if self.settings.are_whole else float
        return {
            "key": self.settings.key,
            **({"unit": self.settings.unit} if self.settings.unit else {}),
            "values": [number(point.value) for point, _ in done],
            "kinds": [result.kind for _, result in done],
            "folders": [point.name for point, _ in done],
            "thresholds": [
                [number(each.value) for each in self.points[index : index + 2]] for index in self._changes()
            ],
            "legs": [point.leg if self.settings.is_chained else 0 for point, _ in done],
        }

    def warnings(self) -> list[str]:
        """Each once, with the first value that has it. Those that differ only in their numbers count as one."""
        alike: dict[str, list[tuple[float, str]]] = {}
        for point in self.points:
            for text in point.result.warnings if point.result else ():
                alike.setdefault(re.sub(r"[-+]?\d[\d.]*(e[-+]?\d+)?", "", text), []).append((point.value, text))
        found = []
        for (value, text), *others in alike.values():
            more = f" and {len(others)} more {'value' if len(others) == 1 else 'values'}" if others else ""
            found.append(f"at {self.settings.key} = {self.settings.text(value)}{more}: {text}")
        return found
