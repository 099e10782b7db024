"""Values that are given beside X: their pandas indexes, and offsets in a search."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from test_formula import outcomes

import submodspec as ss
from submodspec.frames.inputs import MISALIGNED_NOTE

ARGUMENTS = ("y", "sample_weight", "offset")


def rows(out_of_order=None):
    """X and the values beside it, shuffled together, but for one that may be sorted again."""
    table = outcomes("binomial").sample(frac=1, random_state=0)
    beside = {"y": table.y, "sample_weight": table.floors, "offset": table.log_time}
    if out_of_order:
        beside[out_of_order] = beside[out_of_order].sort_index()
    return table[["a", "b"]], beside


@pytest.mark.parametrize("name", [None, *ARGUMENTS])
@pytest.mark.parametrize("formula", [None, "a * b"])
def test_a_result_with_notes_gets_a_note(name, formula):
    X, beside = rows(name)
    options = {"family": "binomial", "formula": formula, **beside}
    answer = ss.select(X, k=1, **options)
    y = options.pop("y")
    results = [answer, ss.best_subsets(X, y, 1, **options)[-1], answer.summary(X, **beside)]
    assert [result.notes.count(MISALIGNED_NOTE) for result in results] == [name is not None] * 3


def test_values_that_come_after_the_problem_are_checked_too():
    X, beside = rows("offset")
    p = ss.Problem.from_data(X.to_numpy(), beside["y"])
    assert MISALIGNED_NOTE in ss.select(p, k=1, family="binomial", offset=beside["offset"]).notes
    labels = pd.Series(np.arange(len(X)) % 4)
    assert MISALIGNED_NOTE in ss.select(p, k="cv", cv=GroupKFold(2), cv_groups=labels).notes


@pytest.mark.parametrize("name", ARGUMENTS)
@pytest.mark.parametrize("estimator", [ss.SubsetClassifier, ss.SubsetRegressor])
def test_any_other_result_gets_a_warning(name, estimator):
    X, together = rows()
    model = estimator(1, family="binomial").fit(X, **together)  # a warning would fail the test
    model.score(X, **together)
    assert MISALIGNED_NOTE not in model.selection_.notes

    _, beside = rows(name)
    for call in (model.score, model.fit):
        with pytest.warns(UserWarning, match="indexes of the inputs differ"):
            call(X, **beside)


def test_indexes_that_only_overlap_differ_too():
    X, beside = rows()
    assert MISALIGNED_NOTE in ss.select(X[1:], beside["y"][:-1], 1).notes


def test_an_offset_is_checked_against_y_when_x_has_no_index():
    X, together = rows()
    model = ss.SubsetClassifier(1).fit(X.to_numpy(), **together)
    with pytest.warns(UserWarning, match="indexes of the inputs differ"):
        model.score(X.to_numpy(), **rows("offset")[1])


def test_predict_and_stability_warn():
    X, beside = rows("offset")
    answer = ss.select(X, k=1, family="binomial", **beside)
    with pytest.warns(UserWarning, match="indexes of the inputs differ"):
        answer.predict(X, offset=beside["offset"])
    with pytest.warns(UserWarning, match="indexes of the inputs differ"):
        ss.stability(X, k=1, resamples=1, family="binomial", **beside)


def test_a_search_scores_a_classifier_with_its_offsets():
    X, beside = rows()
    offset = beside["offset"]
    y = 1 * (3 * X.a + offset + np.random.default_rng(0).logistic(size=len(X)) > 0)
    model = ss.SubsetClassifier(2).fit(X, y, offset=offset)
    assert model.score(X, y, offset=offset) == np.mean(model.predict(X, offset) == y)

    grid = GridSearchCV(model, {"k": [0, 2]}, cv=2, error_score="raise")
    with pytest.raises(ValueError, match="enable_metadata_routing=True"):
        grid.fit(X, y, offset=offset)
    with sklearn.config_context(enable_metadata_routing=True):
        assert grid.fit(X, y, offset=offset).best_params_ == {"k": 2}
        regressor = ss.SubsetRegressor(2, family="binomial")
        assert (cross_val_score(regressor, X, y, cv=2, params={"offset": offset}) > 0).all()


def test_a_classifier_passes_over_blank_labels_in_its_score():
    X, beside = rows()
    labels = beside["y"].map({0: "no", 1: "yes"}).where(X.a < 1)
    model = ss.SubsetClassifier(2, missing="drop").fit(X, labels)
    assert model.score(X, labels) == model.score(X[X.a < 1], labels.dropna())


def test_separation_is_a_warning_and_log_probabilities_stay_finite():
    x = np.linspace(-1, 1, 20)[:, None]
    with pytest.warns(UserWarning, match="Separation"):
        model = ss.SubsetClassifier(1).fit(x, x[:, 0] > 0)
    np.testing.assert_allclose(np.exp(model.predict_log_proba(x)), model.predict_proba(x))
    far = [[1000.0]]
    assert model.predict_log_proba(far)[0, 0] == -model.decision_function(far)[0] < -1000
