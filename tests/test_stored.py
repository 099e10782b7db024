"""What users pickled with a release opens, prints and gives the numbers that it gave then."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from stored.make import observe

PICKLES = Path(__file__).with_name("stored") / "version_1.pickle"
SEEN = json.loads(PICKLES.with_suffix(".json").read_text("utf-8"))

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


@pytest.mark.parametrize("name", SEEN)
def test_a_stored_object_gives_what_it_gave(name):
    thing = pickle.loads(PICKLES.read_bytes())[name]
    assert_kept(observe(thing), SEEN[name])
    assert_kept(observe(pickle.loads(pickle.dumps(thing))), SEEN[name])


def test_they_open_in_a_process_that_has_imported_nothing():
    program = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))))"
    printed = subprocess.check_output([sys.executable, "-c", program, PICKLES], text=True)
    assert int(printed) == len(SEEN)
