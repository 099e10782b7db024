"""What users pickled with a release opens, prints and gives the numbers that it gave then."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from stored.make import OBSERVERS

FOLDER = Path(__file__).with_name("stored")
SEEN = {
    version: json.loads((FOLDER / f"{version}.json").read_text("utf-8")) for version in OBSERVERS
}

# scikit-learn warns of every pickle from another of its versions.
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def assert_kept(now, then):
    """Everything seen then is seen now. A dict may have gained keys."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_kept(now[key], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_kept(*pair)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-9, abs=1e-9, nan_ok=True)
    else:
        assert now == then


@pytest.mark.parametrize("version, name", [(v, name) for v in SEEN for name in SEEN[v]])
def test_a_stored_object_gives_what_it_gave(version, name):
    thing = pickle.loads((FOLDER / f"{version}.pickle").read_bytes())[name]
    observe = OBSERVERS[version]
    assert_kept(observe(thing), SEEN[version][name])
    assert_kept(observe(pickle.loads(pickle.dumps(thing))), SEEN[version][name])


@pytest.mark.parametrize("version", SEEN)
def test_they_open_in_a_process_that_has_imported_nothing(version):
    program = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))))"
    path = FOLDER / f"{version}.pickle"
    printed = subprocess.check_output([sys.executable, "-c", program, path], text=True)
    assert int(printed) == len(SEEN[version])
