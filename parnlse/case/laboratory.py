"""What [units] and [atoms] do to the other tables of a case."""

from collections.abc import Mapping
from math import isclose, pi
from typing import Any

from ..errors import InputError
from ..formulas import Units
from ..formulas.constants import BOHR, MASS, SUN
from ..model.atoms import Atoms
from .schema import AtomsSection, Case, UnitsSection
from .values import Scope, lower_keys

# The keys that [atoms] sets itself.
DERIVED = {"model": ("contact", "lhy"), "dynamics": ("contact", "lhy"), "interaction": ("kernel", "beta", "direction")}


def make_units(section: UnitsSection) -> Units:
    try:
        return Units(section.particle, section.length)
    except InputError as error:
        raise InputError(f"units.{error}") from None


def make_atoms(section: AtomsSection, scope: Scope, **changes: Any) -> Atoms:
    def bound(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [bound(key, each) for each in value]
        return scope.formula(value, time=True).bind(()) if isinstance(value, str) else value

    values = section.model_dump() | {key: value for key, value in changes.items() if value is not None}
    return Atoms(**{key: bound(key, value) for key, value in values.items()})


def with_dipoles(tables: Mapping[str, Any], section: AtomsSection, scope: Scope) -> dict[str, Any]:
    """The tables, with the [interaction] of the atoms' dipoles if they have any."""
    if scope.units is None:
        raise InputError("[atoms] needs [units], with the particle and a length")
    if scope.dimension != 3 or scope.components:
        raise InputError("[atoms] is one species in 3D: for others, give contact and beta, as docs/units.md describes")
    beta = make_atoms(section, scope).strengths(scope.units).get("beta")
    given = {name: lower_keys(tables[name]) if isinstance(tables.get(name), dict) else {} for name in DERIVED}
    for name, keys in DERIVED.items():
        for key in (key for key in keys if key in given[name] and (beta or name != "interaction")):
            raise InputError(
                f"{name}.{key} follows from [atoms]: remove it, and set scattering_length or dipolar_length"
            )
    dipoles = {"kernel": "dipolar", "beta": beta, "direction": section.direction}
    return {**tables, "interaction": given["interaction"] | dipoles} if beta else dict(tables)


def check_masses(case: Case, texts: Mapping[str, Any]) -> None:
    """A mass in kilograms or suns is one of gravity with β = −4π. `texts` are the case's keys as they were written."""
    section, scope = case.interaction, case.scope
    is_gravity = section and section.kernel in ("coulomb", "laplace") and scope.dimension == 3 and not section.charge
    is_gravity = is_gravity and section and (isinstance(section.beta, str) or isclose(section.beta, -4 * pi))
    for key, value in texts.items() if scope.units and not (case.atoms or is_gravity) else ():
        entries = (value if isinstance(value, list) else [value]) if key.lower().endswith(".mass") else []
        if any(isinstance(entry, str) and scope.formula(entry).dimension == MASS for entry in entries):
            raise InputError(
                f'{key}: a physical mass needs [atoms], or gravity: the coulomb kernel in 3D, with beta = "-4*pi" and '
                "no charge. Otherwise give a plain number."
            )


def derived_lines(case: Case) -> dict[str, str]:
    """For `check`."""
    if not (units := case.scope.units):
        return {}
    sizes = units.sizes()
    line = "length {length:.6g} m, time {time:.6g} s, energy {energy:.6g} J, velocity {velocity:.6g} m/s".format(
        **sizes
    )
    if "mass" in sizes and not case.atoms:
        line += f", mass {sizes['mass']:.6g} kg ({sizes['mass'] / SUN:.6g} Msun)"
    if not case.atoms:
        return {"in SI": line}
    atoms = make_atoms(case.atoms, case.scope)
    values = {key: value(0.0) if callable(value) else value for key, value in atoms.strengths(units).items()}
    parts = [f"{key} = {value:.9g}" for key, value in values.items()]
    if "beta" in values:
        parts.append(f"dipolar length {values['beta'] / (4 * pi * atoms.number) * units.length / BOHR:.5g} a0")
        parts += [f"ε_dd = {values['beta'] / values['contact']:.5g}"] if values["contact"] else []
    angular = " × ".join(f"{2 * pi * each(0.0):.6g}" for each in atoms.frequencies(units))
    return {"in SI": line, "derived": f"{', '.join(parts)}, angular frequencies {angular}"}
