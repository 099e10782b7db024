"""The package keeps its shape: one direction of imports, private names private, names unique."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import submodspec

ROOT = Path(submodspec.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in sorted(ROOT.rglob("*.py"))
    if path.name != "_modidx.py"
}
# A package imports only from those before it. `book` is last, so the library never imports it.
ORDER = """support core frames files definitions results datasets dictionary algorithms search
model_selection experiments interfaces book""".split()
# Underscore names that their owners document: those of named tuples, Dask and scikit-learn.
DOCUMENTED = {"_replace", "_asdict", "_fields", "_meta", "_n_features_out"}
DOCUMENTED |= {"_cache_file", "_load_index"}  # numba has no other way to ask; a failure is caught


def imports_of(name):
    """Each (module, name) that the module `name` imports from the package, at any depth."""
    package = ".".join(["submodspec", *name.split(".")[:-1]])
    for node in ast.walk(MODULES[name]):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            if source.split(".")[0] == "submodspec":
                yield from ((source, alias.name) for alias in node.names)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_every_package_has_its_place():
    assert {name.split(".")[0] for name in MODULES if "." in name} == set(ORDER)


def test_imports_run_one_way():
    upward = [
        f"{name} imports {source}"
        for name in MODULES
        for source, _ in imports_of(name)
        if "." in name
        and "." in source
        and ORDER.index(source.split(".")[1]) > ORDER.index(name.split(".")[0])
    ]
    assert not upward


def test_no_module_imports_the_top_level():
    importers = {n for n in MODULES for source, _ in imports_of(n) if source == "submodspec"}
    assert importers == {"__init__"}  # which names its own `datasets`


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for the type checker alone, count too."""
    sorter = TopologicalSorter()
    for name in MODULES:
        sources = [source.removeprefix("submodspec.") for source, _ in imports_of(name)]
        sorter.add(name, *sources)
    sorter.prepare()  # raises a CycleError that lists the circle


def crowds_assignments(node):
    """Whether this is a `:=`, or one statement that makes several assignments but is no swap."""
    if isinstance(node, ast.NamedExpr):
        return True
    if not isinstance(node, ast.Assign):
        return False
    if len(node.targets) > 1:
        return True
    (target,) = node.targets
    if not (isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple)):
        return False
    return sorted(map(ast.unparse, target.elts)) != sorted(map(ast.unparse, node.value.elts))


def test_a_statement_makes_one_assignment():
    crowded = {name for name in MODULES if any(map(crowds_assignments, ast.walk(MODULES[name])))}
    assert not crowded


@pytest.mark.parametrize("name", MODULES)
def test_a_module_has_a_docstring_and_uses_only_its_own_private_names(name):
    nodes = list(ast.walk(MODULES[name]))
    assert ast.get_docstring(MODULES[name])
    assert not [imported for _, imported in imports_of(name) if is_private(imported)]
    own = {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
    own |= {getattr(n.target, "id", "") for n in nodes if isinstance(n, ast.AnnAssign)}
    attributes = [n for n in nodes if isinstance(n, ast.Attribute) and is_private(n.attr)]
    own |= {n.attr for n in attributes if isinstance(n.ctx, ast.Store)}
    assert not {n.attr for n in attributes} - own - DOCUMENTED


def test_no_two_modules_share_a_name():
    counts = Counter(name.split(".")[-1] for name in MODULES)
    # Each table of guarantees has the name of the released function that makes it.
    assert {name for name, count in counts.items() if count > 1} == {"__init__", "guarantees"}


def test_no_class_is_cut_into_a_private_base_and_one_heir():
    classes = [n for tree in MODULES.values() for n in tree.body if isinstance(n, ast.ClassDef)]
    heirs = Counter(ast.unparse(base) for c in classes for base in c.bases)
    assert not [c.name for c in classes if is_private(c.name) and heirs[c.name] == 1]


def test_a_name_means_one_thing():
    kinds = ast.FunctionDef | ast.ClassDef
    homes = {(n.name, m) for m, tree in MODULES.items() for n in tree.body if isinstance(n, kinds)}
    counts = Counter(name for name, _ in homes if not name.startswith("_"))
    assert not [name for name, count in counts.items() if count > 1]
