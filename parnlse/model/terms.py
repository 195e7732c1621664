"""The way in which parnlse 0.1.0 took a new term: a `LocalTerm`, entered in `OPTIONAL_TERMS`. It still works."""

from collections.abc import Iterator, MutableMapping
from typing import Any, ClassVar

from .. import terms
from ..errors import InputError
from ..operators import Potential, Space
from ..operators.inputs import Coefficient


class Term:
    """Its energy is reported as `<name>_energy`, and is homogeneous of `degree` in the densities."""

    name: ClassVar[str]


class LocalTerm(Potential, Term):
    """A subclass gives `profiles` and `response`. `model` has the `grid` and the `components`."""

    def __init__(self, model: Any, value: Any) -> None:
        self.grid, self.components = model.grid, model.components
        super().__init__(model.grid, model.components, self.coefficient(value))

    def coefficient(self, value: Any) -> Coefficient:
        return Coefficient(self.name, value)


class _Adapter(terms.Term):
    kind: ClassVar[type[LocalTerm]]

    def operator(self, space: Space, equation: terms.Equation) -> LocalTerm:
        self.grid = space.grid
        return self.kind(self, self.value)


class _Registry(MutableMapping[str, Any]):
    def __setitem__(self, name: str, kind: Any) -> None:
        if not issubclass(kind, LocalTerm):
            raise InputError(f"the solvers cannot take '{name}', which is no LocalTerm: see docs/extending.md")
        terms.register(type(kind.__name__, (_Adapter,), {"key": name, "kind": kind}))

    def __getitem__(self, name: str) -> Any:
        return terms.TERMS[name]

    def __delitem__(self, name: str) -> None:
        del terms.TERMS[name]

    def __iter__(self) -> Iterator[str]:
        return iter(terms.TERMS)

    def __len__(self) -> int:
        return len(terms.TERMS)


OPTIONAL_TERMS = _Registry()
