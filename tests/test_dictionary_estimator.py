"""DictionarySelector as a scikit-learn transformer."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

import submodspec as ss

RNG = np.random.default_rng(0)
ATOMS = pd.DataFrame(RNG.normal(size=(30, 16)), index=[f"shape {i}" for i in range(30)])
CODES = RNG.normal(size=(90, 6)) * RNG.permuted(np.tile(np.arange(6) < 2, (90, 1)), axis=1)
X = pd.DataFrame(CODES @ ATOMS.to_numpy()[10:16], columns=[f"t{i}" for i in range(16)])


@parametrize_with_checks(
    [
        ss.DictionarySelector(),
        ss.DictionarySelector("signals", d=4, k=2, method="sds_omp", fit_intercept=False),
        ss.DictionarySelector(d=3, k=2, method="sds_ma", rule="exact"),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
        "check_dataframe_column_names_consistency",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
    ],
)
def test_checks_on_names_and_output(check):
    getattr(estimator_checks, check)("DictionarySelector", ss.DictionarySelector())


@pytest.mark.parametrize("method", ["sds_ma", "sds_omp", "replacement"])
def test_it_is_the_function_transposed(method):
    selector = ss.DictionarySelector(ATOMS, d=5, k=2, method=method, rule="forward").fit(X)
    select = getattr(ss, "sds_" + method.removeprefix("sds_"))
    result = select(ss.Problem.from_data(ATOMS.T, X.T), 5, 2)
    assert tuple(selector.indices_) == result.indices
    assert np.allclose(selector.transform(X), result.encode(X.T, rule="forward").T)
    assert selector.score(X) == pytest.approx(result.score(X.T, rule="forward"))


def test_names_pickling_and_the_way_back():
    selector = ss.DictionarySelector(ATOMS, d=6, k=2, rule="exact").set_output(transform="pandas")
    codes = pickle.loads(pickle.dumps(selector.fit(X))).transform(X)
    assert np.allclose(codes[ATOMS.index[10:16]], CODES)
    assert np.allclose(selector.inverse_transform(codes), X.sub(X.mean(axis=1), axis=0))


def test_grid_search_finds_the_planted_size():
    pipeline = make_pipeline(ss.DictionarySelector(ATOMS, k=2, rule="exact"), Ridge(1e-6))
    search = GridSearchCV(pipeline, {"dictionaryselector__d": [2, 4, 6]}, cv=3, error_score="raise")
    search.fit(X, CODES.sum(axis=1))
    assert search.best_params_ == {"dictionaryselector__d": 6} and search.best_score_ > 0.999


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"atoms": ATOMS.T}, "pass atoms.T"),
        ({"atoms": "dct"}, "atoms must be an array"),
        ({"atoms": ATOMS * np.nan}, "atoms contains NaN"),
        ({"method": "omp"}, "method must be one of"),
        ({"rule": None}, "rule must be"),
        ({"d": 2.5}, "d must be a whole number"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ss.DictionarySelector(**options).fit(X)


def test_ctrl_c_is_not_swallowed(monkeypatch):
    def press(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("submodspec.dictionary.exchanges.run_kernel", press)
    with pytest.raises(KeyboardInterrupt):
        ss.DictionarySelector().fit(X)


def test_without_scikit_learn_the_extra_is_named():
    program = "import sys; sys.modules['sklearn'] = None; from submodspec import DictionarySelector"
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "DictionarySelector needs sklearn" in run.stderr and "submodspec[sklearn]" in run.stderr
