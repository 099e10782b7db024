"""Fixtures for the real data sets, which are read in place from SUBMODSPEC_DATA."""

import json
import os
import signal
from pathlib import Path

import pytest

from submodspec.book.real_data import load_shared

os.environ.setdefault("MPLBACKEND", "Agg")
# A shell's background jobs inherit an ignored Ctrl-C, and several tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("SUBMODSPEC_DATA")
    if not folder or not (Path(folder) / "regression").is_dir():
        pytest.skip("SUBMODSPEC_DATA does not name the folder of real data sets")
    return Path(folder)


@pytest.fixture(scope="session")
def reference(data_dir):
    """Right answers, computed independently of the project. Position i of a list is k = i + 1."""
    path = data_dir.parent / "reference.json"
    if not path.is_file():
        pytest.skip("there is no reference.json beside the SUBMODSPEC_DATA folder")
    return json.loads(path.read_text())


@pytest.fixture
def load(request):
    """`load(name)` gives the numeric X and y that reference.json describes under that name."""

    def load(name):
        if name != "boston":
            request.getfixturevalue("data_dir")
        return load_shared(name) or pytest.skip(f"SUBMODSPEC_DATA does not hold {name}")

    return load


@pytest.fixture
def cut_after(monkeypatch):
    """Make searches crawl, with no local search, and stop at the given look at the clock."""
    from submodspec.search import scheduling
    from submodspec.search.least_squares import counting_tree, pricing_tree
    from submodspec.search.likelihood import likelihood_tree
    from submodspec.search.setting import Setting

    for tree in (counting_tree, pricing_tree, likelihood_tree):
        monkeypatch.setattr(tree, "_FIRST_BUDGET", 1)
    monkeypatch.setattr(likelihood_tree, "_MIN_WALK_PER_FIT", 0)
    monkeypatch.setattr(scheduling, "_NODES_PER_ROUND", 2)
    monkeypatch.setattr(scheduling.LocalSearch, "descend", lambda search, start, *rest: start)

    def cut_after(looks):
        left = iter(range(looks))

        def stopped(setting):
            setting.stop[0] |= next(left, None) is None
            return bool(setting.stop[0])

        monkeypatch.setattr(Setting, "stopped", stopped)

    return cut_after
