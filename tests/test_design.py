"""Rules of the design that no import shows. pyproject.toml has those of the layers."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

from parnlse.operators import Operator
from parnlse.solvers import Stage
from parnlse.terms import TERMS
from support import ROOT

PACKAGE = ROOT / "parnlse"


def trees(*folders):
    return {path: ast.parse(path.read_text()) for folder in folders for path in (PACKAGE / folder).rglob("*.py")}


def names_in(tree):
    """The identifiers and attributes that it uses or imports, and apart from those its whole strings."""
    names, strings = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant):
            strings.add(node.value)
        elif isinstance(node, ast.ImportFrom):
            names |= {*(node.module or "").split("."), *(alias.name for alias in node.names)}
        elif isinstance(node, ast.Name | ast.Attribute):
            names.add(node.id if isinstance(node, ast.Name) else node.attr)
    return names, strings


def terms_named_in(tree):
    names, strings = names_in(tree)
    classes = {term.__name__ for term in TERMS.values()} | {"TERMS", "kernels"}
    # These are also plain words, and the names of the Hamiltonian's own parts.
    keys = TERMS.keys() - {"potential", "kinetic", "gain"}
    energies = {term.energy_name() for term in TERMS.values()}
    return names & (classes | keys) | strings & {"potential", "kinetic", *keys, *energies}


def test_no_solver_names_a_term():
    assert {path.name: found for path, tree in trees("solvers").items() if (found := terms_named_in(tree))} == {}
    slips = ['h.equation.find("contact")', "model.rabi", "from ..terms.lhy import LeeHuangYang", 'v["lhy_energy"]']
    assert all(terms_named_in(ast.parse(slip)) for slip in slips)


def operator_classes(kind=Operator):
    return {kind.__name__}.union(*map(operator_classes, kind.__subclasses__()))


def test_no_solver_asks_for_a_kind_of_operator():
    kinds = operator_classes() - {"Operator"}
    assert {"Potential", "Shear", "Mixing", "Dissipation", "WaveMatrix"} <= kinds
    found = {path.name: names_in(tree)[0] & kinds for path, tree in trees("solvers").items()}
    assert not any(found.values()), found


def test_no_observer_names_the_class_of_a_stage():
    stages = {kind.__name__ for kind in Stage.__subclasses__()}
    assert len(stages) >= 4
    found = {path.name: names_in(tree)[0] & stages for path, tree in trees("runner", "case", "api").items()}
    assert not any(found.values()), found


def test_no_two_classes_share_a_name():
    nodes = (node for path, tree in trees("").items() if path != PACKAGE / "model/terms.py" for node in tree.body)
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def imported_files(path, tree):
    """Also those that are imported only for annotations, or inside a function."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                places = [base / f"{alias.name}.py", base / alias.name / "__init__.py"]
                places += [base.with_suffix(".py"), base / "__init__.py"]
                yield next(place for place in places if place.exists())


def test_no_files_import_each_other_in_a_circle():
    imports = {path: set(imported_files(path, tree)) for path, tree in trees("").items()}
    assert sum(map(len, imports.values())) > 1000
    TopologicalSorter(imports).prepare()  # it raises CycleError
