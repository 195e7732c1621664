"""What an equation's terms do in time, as a few numbers at each time. Everything here is collective."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...formulas.formula import Formula
from ...formulas.program import OfTimes
from ...hamiltonian import Hamiltonian
from ...hashing import random_weights
from ...operators.inputs import Coefficient, Field

# A function is sampled at so many times of a run, so no pulse of twice that share of the run is missed.
COEFFICIENT_SAMPLES = 2**15
FIELD_SAMPLES = 2**13
# A formula needs fewer, since its landmarks show where to look.
FORMULA_SAMPLES = 2**9
# A field is watched at about so many points of the grid.
LATTICE_POINTS = 1000
# Landmarks are sought among so many times: primes, so that they are in step with no period that a user would choose.
SEARCHES = (4099, 65537, 1048583)
# Each zoom makes the place of a landmark four times as exact.
ZOOMS = 24


@dataclass(frozen=True)
class Signal:
    """`values` gives real numbers, indexed [time, channel]. They are 0 where a term has no finite value."""

    values: OfTimes
    samples: int
    key: str | None = None  # of the term, if only the samples tell what it does, as for a Python function


def signals_of(hamiltonian: Hamiltonian, formulas: Sequence[Formula], start: float) -> list[Signal]:
    """Return the signals of all terms.

    `formulas` are all those that the terms depend on, or none if the terms are a program's functions.
    """
    signals = []
    parts: list[OfTimes] = []
    for formula in (*formulas, *hamiltonian.equation.formulas):
        parts += formula.parts_in_time()[0]
    if parts:
        signals.append(Signal(partial(_values_of_parts, parts), FORMULA_SAMPLES))
    coefficients: list[tuple[str | None, Coefficient]] = []
    fields: list[tuple[str | None, Field]] = []
    for term, operator in hamiltonian.operators.items():
        key = None if formulas or term.formulas else term.key
        coefficients += [(key, each) for each in (operator.strength, *operator.coefficients.values())]
        if operator.fields:
            fields += [(key, each) for each in operator.fields.distinct]
    if hamiltonian.reservoir:
        coefficients += hamiltonian.reservoir.coefficients.items()
    if not formulas:
        for key, coefficient in coefficients:
            for function in coefficient.functions:
                signals.append(Signal(_one_by_one(function, start), COEFFICIENT_SAMPLES, key))
    samples = FORMULA_SAMPLES if formulas else FIELD_SAMPLES
    for key, field in fields:
        if field.varies:
            signals.append(Signal(_sums_of(field, hamiltonian, start), samples, key))
    return signals


def _finite(values: Any) -> Array:
    return np.asarray(np.nan_to_num(np.array(values, complex, order="C").view(float), posinf=0, neginf=0))


def _values_of_parts(parts: Sequence[OfTimes], times: Array) -> Array:
    return _finite(np.transpose([part(times) for part in parts]))


def _one_by_one(function: Callable[[float], Any], start: float) -> OfTimes:
    """Let a function of one time take many. Whatever it raises is left for the step that gets to that time."""
    shape = np.shape(function(start))

    def values(times: Array) -> Array:
        found = np.zeros((times.size, *shape), complex)
        with np.errstate(all="ignore"):
            for index, time in enumerate(times.tolist()):
                with suppress(Exception):
                    found[index] = function(time)
        return _finite(found.reshape(times.size, -1))

    return values


def _sums_of(field: Field, hamiltonian: Hamiltonian, start: float) -> OfTimes:
    """Return two sums with random weights, over a lattice that is denser in the middle of the box."""
    grid = hamiltonian.grid
    lines = []
    places = np.linspace(-1, 1, round(LATTICE_POINTS ** (1 / grid.dimension)) | 1)
    for n, own in zip(grid.points, grid.local_slices, strict=True):
        line = np.unique(np.round(n // 2 + (n - 1) // 2 * places * np.abs(places)).astype(int))
        lines.append(line[(line >= own.start) & (line < own.stop)])
    positions = np.asarray(np.ravel_multi_index(np.ix_(*lines), grid.points))
    if not positions.size:
        return lambda times: np.asarray(grid.total(np.zeros((times.size, 4))))
    function = field.at(np.ix_(*map(np.take, grid.axes, lines)))
    lattice = np.empty(positions.shape)

    def at(time: float) -> Array:
        lattice[...] = np.real(function(time))
        return lattice.ravel()

    with np.errstate(all="ignore"):  # steep walls get less weight, or their rounding would hide all else
        weights = (2 + random_weights(positions, 0)) / (np.abs(at(start)) + hamiltonian.dispersion.largest)
    sums = _one_by_one(lambda time: weights @ at(time), start)
    return lambda times: np.asarray(grid.total(sums(times)))


def landmarks_of(formulas: Sequence[Formula], start: float, end: float) -> Array:
    """Return the times at which a formula may have a narrow feature: the zeros and turning points of its inner parts.

    The middle between two neighbours is one too, since a pulse may lie between two zeros.
    """
    found = []
    for formula in formulas:
        for part in formula.parts_in_time()[1]:
            found.append(_turning_points(part, np.abs, start, end))
            found.append(_turning_points(part, np.real, start, end))
    times = np.unique(np.concatenate([[start, end], *found]))
    return np.concatenate([times[1:-1], (times[1:] + times[:-1]) / 2])


def _turning_points(part: OfTimes, measure: Callable[[Array], Array], start: float, end: float) -> Array:
    """Return the times at which the measure of the part turns.

    The first and the last sample count as turning points, since one may lie right beside them.
    """
    for count in SEARCHES:
        times = np.linspace(start, end, count + 1)
        slopes = np.sign(np.nan_to_num(np.diff(measure(part(times)))))
        slopes = np.concatenate([-slopes[:1], slopes, -slopes[-1:]])
        turns = np.flatnonzero(slopes[1:] * slopes[:-1] < 0)
        if turns.size < count / 16:
            break
    middles = times[turns]
    signs = slopes[turns, None]
    reach = (end - start) / count
    for _ in range(ZOOMS):
        near = np.clip(middles[:, None] + reach * np.linspace(-1, 1, 9), start, end)
        middles = near[np.arange(turns.size), np.argmax(signs * measure(part(near)), axis=1)]
        reach = reach / 4
    return middles
