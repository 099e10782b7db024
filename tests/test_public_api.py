"""The public names and signatures are those recorded in public_api.txt, with examples that run.

`python tests/test_public_api.py` prints the present ones.
"""

import ast
import dataclasses
import doctest
import inspect
import io
import re
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import submodspec as ss
from submodspec.interfaces.cli import main

RECORDED = Path(__file__).with_name("public_api.txt").read_text("utf-8").splitlines()
TOP_LEVEL = [name for name in dir(ss) if name != "__version__"]


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def describe(name, thing):
    if not inspect.isclass(thing):
        yield name + signature(thing)
        return
    if dataclasses.is_dataclass(thing):
        yield name
        members = {field.name for field in dataclasses.fields(thing)}
    else:
        yield name + signature(thing)
        members = set()
    for base in thing.__mro__:
        if base.__module__.startswith("submodspec"):
            members |= set(vars(base))
    for member in sorted(m for m in members if not m.startswith("_")):
        value = getattr(thing, member, None)
        if not member.endswith("_request"):  # scikit-learn writes these
            yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def flags(command):
    with redirect_stdout(io.StringIO()) as printed:
        main([*command, "--help"])
    for line in re.findall(r"(?m)^  -.*?(?=  |$)", printed.getvalue()):
        yield from (" ".join(["$", *command, f]) for f in re.findall(r"(?<= )--?[\w-]+", line))


def public_things():
    """Each function and class by path: those released in a module, and then the newer ones."""
    paths = [line.partition("(")[0].split(".") for line in RECORDED]
    things = {
        ".".join(path): getattr(import_module(".".join(path[:-1])), path[-1])
        for path in paths
        if len(path) > 2 and not any(part[0].isupper() for part in path[:-1])
    }
    things |= {f"submodspec.datasets.{n}": getattr(ss.datasets, n) for n in ss.datasets.__all__}
    newer = (n for n in TOP_LEVEL if n != "datasets" and getattr(ss, n) not in things.values())
    return things | {f"submodspec.{name}": getattr(ss, name) for name in newer}


def public_api():
    yield from (f"submodspec.{name}" for name in TOP_LEVEL)
    for path, thing in public_things().items():
        yield from describe(path, thing)
    for command in ([], ["select"], ["predict"], ["reproduce"]):
        yield from flags(command)


def test_the_public_api_is_as_recorded():
    recorded, present = set(RECORDED), set(public_api())
    assert not recorded - present, "gone or changed, which may break a user's program"
    assert not present - recorded, "new: record it, or keep it out of the top level"


def test_a_module_that_is_gone_still_imports_in_every_way():
    scope = {}
    exec("from submodspec.proofs.select import *; from submodspec.lemmas import estimates", scope)
    assert scope["select"] is ss.select and callable(scope["estimates"].interlacing_bounds)
    with pytest.raises(ImportError):
        exec("from submodspec.proofs.select import selct")


def test_what_the_released_guides_import_still_imports():
    from submodspec.core.limits import MAX_COLUMNS, MAX_LEVELS, MAX_MATRIX
    from submodspec.core.palette import book_style, look
    from submodspec.search import scheduling, setting

    assert MAX_LEVELS < MAX_MATRIX < MAX_COLUMNS
    assert callable(book_style) and look("FR")["label"] == "FR"
    assert scheduling.MOST_COLUMNS == setting.MOST_COLUMNS == setting.MAX_TREE_COLUMNS


def test_editors_and_the_reference_see_every_name():
    imports = ast.walk(ast.parse(Path(ss.__file__).read_text("utf-8")))
    seen = {node.asname for node in imports if isinstance(node, ast.alias) and node.asname}
    assert seen == set(TOP_LEVEL)
    assert {*ss.__all__} == {n for n in TOP_LEVEL if not hasattr(getattr(ss, n), "get_params")}
    listed = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8").split()
    for path in public_things():
        assert any(entry.split(".")[-1] == path.split(".")[-1] for entry in listed), path


def documented():
    """The public functions and methods. An estimator has one example for all its methods."""
    for thing in dict.fromkeys(public_things().values()):
        if not inspect.isclass(thing) or hasattr(thing, "get_params"):
            yield thing
        else:
            members = (getattr(thing, name, None) for name in vars(thing) if name[0] != "_")
            yield from filter(inspect.isroutine, members)


@pytest.mark.parametrize("thing", list(documented()), ids=lambda thing: thing.__qualname__)
def test_a_docstring_says_what_is_returned_and_its_example_runs(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(thing)
    assert inspect.isclass(thing) or "\nReturns\n" in text
    test = doctest.DocTestParser().get_doctest(text, {"ss": ss, "np": np}, "example", None, 0)
    assert test.examples and not doctest.DocTestRunner().run(test).failed
    plt.close("all")


if __name__ == "__main__":
    print(*dict.fromkeys(public_api()), sep="\n")
