"""The disk cache of kernels, and the progress bar."""

import importlib.util
import io
import re
import sys
from time import sleep

import numpy as np
import pytest

from submodspec.core import tolerances
from submodspec.support import progress as running

MODULE = """
from submodspec.support.kernels import kernel
from submodspec.core.tolerances import TIED_FIT

@kernel
def tie():
    return TIED_FIT
"""


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Import the module anew, and give its kernel's value and whether that came from the disk."""
    (path := tmp_path / "cached.py").write_text(MODULE)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def call():
        spec = importlib.util.spec_from_file_location("cached", path)
        monkeypatch.setitem(sys.modules, "cached", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.tie(), bool(module.tie.stats.cache_hits)

    return call


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: data[:200] + bytes(len(data[200:-50])) + data[-50:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_rebuilt(call, tmp_path, suffix, damage):
    call()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [call(), call()] == [(tolerances.TIED_FIT, False), (tolerances.TIED_FIT, True)]


def test_the_cache_does_not_outlive_a_tolerance(call, monkeypatch):
    assert call()[0] == tolerances.TIED_FIT
    monkeypatch.setattr(tolerances, "TIED_FIT", 0.25)
    assert [call(), call()] == [(0.25, False), (0.25, True)]


@pytest.mark.parametrize("name", ["CompileResultCacheImpl", "FunctionCache"])
def test_a_change_in_numbas_cache_classes_costs_a_compilation(call, monkeypatch, name):
    call()
    monkeypatch.delattr(f"numba.core.caching.{name}")
    monkeypatch.delitem(sys.modules, "submodspec.support.kernel_cache")
    assert [call(), call()] == [(tolerances.TIED_FIT, False)] * 2


@pytest.mark.parametrize("terminal", [True, False])
def test_the_bar_runs_forwards_and_only_on_a_terminal(monkeypatch, terminal):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(running, "_QUIET_SECONDS", 0.0)
    fractions = [0.7, 0.2, 0.5]

    def work():
        while fractions:
            sleep(0.01)

    def status():
        return fractions.pop() if fractions else 0.0, ""

    running.watch([work], np.zeros(1, np.int64), float("inf"), "search", status)
    if terminal:
        assert re.findall(r"(\d+)%", stream.getvalue())[:4] == ["0", "50", "50", "70"]
    else:
        assert stream.getvalue() == ""
