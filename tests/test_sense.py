"""What an analyst's frame needs: row numbers, blanks, two classes, labels and unseen levels."""

import ast
import io
import pickle
import re
import warnings
from contextlib import redirect_stdout
from dataclasses import replace

import dask.array as da
import literal
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from routes import ROUTES, in_blocks
from scipy import sparse
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score

import submodspec as ss
from submodspec.frames import blanks
from submodspec.frames.screening import HEAD_ROWS
from submodspec.support.arguments import thread_count

from_data, from_chunks = ss.Problem.from_data, ss.Problem.from_chunks
every_route = pytest.mark.parametrize("build", ROUTES.values(), ids=ROUTES)


def shops(rows=60):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(rows, 3)), columns=list("abc"))
    X["town"] = rng.choice(["Ayr", "Ely", "Rye"], rows, p=[0.6, 0.3, 0.1])
    return X, 2 * X.a - X.b + 3 * (X.town == "Ely") + rng.normal(size=rows)


def notes_of(result):
    return " ".join(result.notes)


def advised(keyword, message):
    return {keyword: ast.literal_eval(re.search(rf"{keyword}=(\[.*?\])", message)[1])}


@every_route
@pytest.mark.parametrize("name, text", [("rownames", True), ("Unnamed: 0", False)])
def test_row_numbers_are_left_out_unless_included(build, name, text):
    X, y = shops()
    X = (X if text else X.drop(columns="town")).assign(**{name: y.rank().astype(int)})
    p = build(X, y)
    assert name not in ss.select(p, k=2).names and f"Left out column {name!r}" in notes_of(p)
    kept = build(X, y, **advised("include", notes_of(p)))
    assert not kept.notes and ss.select(kept, k=1).names == (name,)
    assert p.r2([name]) == kept.r2([name]) == pytest.approx(y.corr(X[name]) ** 2)


def test_numbers_that_are_not_row_numbers_stay():
    X, y = shops()
    late = np.r_[0:59, 0]
    for column in ({"id": late}, {"index": X.a + X.c}, {"price": y.rank()}):
        for build in (from_data, ROUTES["chunks"]):
            assert not build(X.assign(**column), y).notes


@every_route
def test_text_with_more_levels_than_half_the_rows(build):
    X, y = shops()
    half, more = ([f"s{i * count // 60}" for i in range(60)] for count in (30, 31))
    assert not build(X.assign(shop=half), y).notes
    p = build(X.assign(shop=more), y)
    assert p.r2(["shop"]) == 0 and "31 levels in 60 rows" in notes_of(p)
    with pytest.raises(ValueError, match=r"build the Problem with include=\['shop'\]"):
        ss.select(p, k=1, include="shop")
    kept = build(X.assign(shop=more), y, include="shop")
    assert kept.r2(["shop"]) == pytest.approx(
        y.groupby(np.array(more)).transform("mean").var() / y.var()
    )


def test_a_long_table_is_judged_by_its_first_rows():
    X = pd.DataFrame(
        {"shop": [f"s{i * 2 // 3}" for i in range(HEAD_ROWS + 9)], "id": range(HEAD_ROWS + 9)}
    )
    whole, parts = from_data(X, X.id % 7), ROUTES["chunks"](X, X.id % 7)
    assert whole.notes == parts.notes and len(whole.notes) == 2
    assert "its first 20,000 rows" in notes_of(whole)


def test_include_reaches_the_reading_from_select_and_the_estimators():
    X, y = shops()
    X = X.assign(id=np.arange(60), when=pd.date_range("2020", periods=60))
    for k in (2, "bic", "cv"):
        assert "id" in ss.select(X, y, k, include=iter(["id"])).names
    with pytest.warns(UserWarning, match="Left out column 'when'"):
        assert "id" in ss.SubsetSelector(2, include=[4]).fit(X, y).get_feature_names_out()
    with pytest.raises(
        ValueError, match="'when' holds dates or times, so the problem leaves it out$"
    ):
        ss.select(X, y, 2, include="when")


@every_route
def test_a_chosen_column_that_counts_the_rows(build):
    X, y = shops()
    X = X.assign(
        t=np.delete(np.arange(63), [5, 6, 40]), back=-np.arange(60), cycle=np.arange(60) % 20
    )
    p = build(X, y)
    for name, counts in {"t": True, "back": True, "cycle": False, "a": False}.items():
        said = notes_of(ss.forward_regression(p, 1, include=name))
        assert (f"{name!r} merely counts the rows" in said) == counts == bool(said)


def test_notes_on_a_crowded_fit_and_on_a_copy_of_the_target():
    X, y = shops()
    assert "4 coefficients for 5 rows" in notes_of(ss.select(X[list("abc")][:5], y[:5], 3))
    assert not ss.select(X, y, 4).notes and not ss.select(X, X.a + X.b, 2).notes
    for build in (from_data, ROUTES["chunks"]):
        (note,) = ss.select(build(X.assign(cents=(100 * y).round()), y), k=2).notes
        assert note.startswith("'cents' all but equals the target")
    level = X.town.map({"Ayr": 1.0, "Ely": 5.0, "Rye": 2.0}) + 0.01 * X.a
    assert "'town' all but equals" in notes_of(ss.select(X, level, 2))
    counter = sparse.csr_array(np.c_[np.arange(60), X.a])
    assert "'x0' merely counts" in notes_of(ss.select(counter, y, 2))


def holed():
    X, y = shops()
    X.loc[:39, "c"], X.loc[35:54, "town"], X.loc[[0, 57], "a"], y[58] = np.nan, None, np.nan, np.nan
    return X, y


@every_route
def test_the_advice_on_dropped_rows_can_be_followed(build):
    X, y = holed()
    with pytest.raises(ValueError, match="would keep 57 rows, not 3") as caught:
        build(X, y)
    assert advised("exclude", str(caught.value)) == {"exclude": ["c", "town"]}
    assert "exclude=['c', 'town'] would keep 57 rows" in notes_of(build(X, y, missing="drop"))
    assert build(X, y, missing="drop", exclude=["c", "town"]).n_rows == 57


@pytest.mark.parametrize("options", [{"groups": {"g": ["b", "c"]}}, {"include": "town"}])
def test_the_advice_respects_groups_and_include(options):
    X, y = holed()
    note = notes_of(from_data(X, y, missing="drop", **options))
    followed = ss.select(X, y, 1, missing="drop", **options, **advised("exclude", note))
    assert f"Dropped {60 - int(re.search(r'keep ([0-9]+)', note)[1])} of 60" in notes_of(followed)


def test_advice_from_a_cut_list_of_patterns_is_a_floor(monkeypatch):
    monkeypatch.setattr(blanks, "MAX_PATTERNS", 2)
    X, y = holed()
    note = notes_of(from_data(X, y, missing="drop"))
    rows = from_data(X, y, missing="drop", **advised("exclude", note)).n_rows
    assert 3 < int(re.search(r"at least (\d+)", note)[1]) <= rows


def by_hand(X, train, weights=None):
    """The columns that missing="indicate" describes, with the means of the rows `train`."""
    columns = {}
    for name in "abc":
        known = train & X[name].notna()
        mean = np.average(X[name][known], weights=None if weights is None else weights[known])
        columns[name] = X[name].fillna(mean)
        if X[name][train].isna().any():
            columns[f"{name}=(missing)"] = X[name].isna()
    columns |= {f"town={town}": X.town == town for town in ("Ayr", "Ely", "Rye")}
    return pd.DataFrame(columns | {"town=(missing)": X.town.isna()}).fillna(False).astype(float)


@every_route
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_indicated_blanks(build, fit_intercept):
    X, y = holed()
    X.loc[:21, "town"] = None  # whole chunks are blank
    p, rows = build(X, y, missing="indicate", fit_intercept=fit_intercept), y.notna()
    D = by_hand(X, rows).drop(columns=["town=Ayr"] * fit_intercept)
    D = D.loc[:, D.any()]
    assert p.column_names == tuple(D.columns) and (p.n, p.n_rows) == (4, 59)
    solution = np.linalg.lstsq(D[rows].assign(one=float(fit_intercept)), y[rows])[0]
    answer = ss.select(p, k=4)
    assert [*answer.coef, answer.intercept] == pytest.approx(solution)
    assert answer.predict(X) == pytest.approx(D @ solution[:-1] + solution[-1])
    assert p.raw() is None or p.raw() == pytest.approx(D.to_numpy())
    assert answer.predict(X.assign(b=np.nan)) == pytest.approx(
        answer.predict(X.assign(b=X.b[rows].mean()))
    )


def test_indicated_blanks_with_weights_sparse_storage_and_large_means():
    X, y = holed()
    weights = np.arange(60) % 3
    numbers = (
        X[list("abc")].assign(far=X.c.shift(-9) + 1e8, flat=X.c * 0 + 0.1, none=np.nan).to_numpy()
    )
    copies = from_data(numbers.repeat(weights, 0), y.to_numpy().repeat(weights), missing="indicate")
    parts = [(numbers[i : i + 7], y[i : i + 7], weights[i : i + 7]) for i in range(0, 60, 7)]
    for p in (
        from_data(numbers, y, sample_weight=weights, missing="indicate"),
        from_data(sparse.csr_array(numbers), y, sample_weight=weights, missing="indicate"),
        from_chunks(parts, missing="indicate"),
        from_chunks([(sparse.csr_array(a), b, c) for a, b, c in parts], missing="indicate"),
    ):
        assert p.C == pytest.approx(copies.C, abs=1e-7) and p.b == pytest.approx(copies.b, abs=1e-7)
        constant = np.array(p.column_names)[p.constant_columns].tolist()
        assert constant == ["x4", "x5", "x5=(missing)"]


@pytest.mark.parametrize("container", [pd.DataFrame, sparse.csr_array])
def test_folds_fill_blanks_from_their_training_rows(container):
    X, y = shops()
    X.loc[[1, 2], "a"], X.loc[::7, "b"], X.loc[30, "town"] = np.nan, np.nan, None
    table = X if container is pd.DataFrame else container(X[list("abc")].to_numpy())
    rows = table.iloc if container is pd.DataFrame else table
    curve = ss.select(table, y, "cv", cv=3, missing="indicate").curve
    for k, score in zip(curve.sizes, curve.scores, strict=True):
        errors = []
        for train, test in KFold(3).split(X):
            answer = ss.select(rows[train], y[train], k, missing="indicate")
            errors += list(y[test] - answer.predict(rows[test], unseen="average"))
        assert score == pytest.approx(np.mean(np.square(errors)))


@every_route
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_target_of_two_classes(build, fit_intercept):
    X, y = shops()
    X, y = (
        X.loc[y.sort_values(ascending=False).index].reset_index(drop=True),
        pd.Series(np.arange(60) < 25),
    )
    words = y.map({True: "Yes", False: "No"}).mask(y.index == 40)
    wanted = ss.select(
        X, y.astype(float).mask(y.index == 40), 2, missing="drop", fit_intercept=fit_intercept
    )
    for target, coding in [
        (words, "'No' = 0 and 'Yes' = 1"),
        (y.astype("boolean").mask(y.index == 40), "1 (True)"),
    ]:
        answer = ss.select(build(X, target, missing="drop", fit_intercept=fit_intercept), k=2)
        assert [*answer.coef, answer.intercept] == pytest.approx([*wanted.coef, wanted.intercept])
        assert coding in notes_of(answer) and "not probabilities" in notes_of(answer)
        assert ("linear discriminant analysis" in notes_of(answer)) == fit_intercept


def test_classes_in_their_declared_order_and_classes_refused():
    X, y = shops()
    high = (y > 1).to_numpy()
    wanted = ss.select(X, high, 2).coef
    for levels in (["low", "high", "unused"], [7, 3]):
        target = pd.Series(pd.Categorical.from_codes(high.astype(int), levels))
        for route in ("pandas", "chunks", "dask"):
            assert ss.select(ROUTES[route](X, target), k=2).coef == pytest.approx(wanted)
        for form in (target.array, target.to_frame(), pa.table({"y": target})):
            assert ss.select(X, form, 2).coef == pytest.approx(wanted)
    assert ss.select(X, np.where(high, 7, 3), 2).coef == pytest.approx(4 * wanted)
    third = pd.Series(["a"] * 20 + ["b"] * 39 + ["c"])
    assert from_data(X, third, sample_weight=third != "c").n_rows == 59
    for build in (from_data, ROUTES["chunks"]):
        with pytest.raises(TypeError, match="two classes.*'a', 'b', 'c'"):
            build(X, third)
        with pytest.raises(ValueError, match="y is constant"):
            build(X, pd.Series(["a"] * 60))


def test_two_classes_in_cross_validation():
    X, y = shops()
    high, words, folds = y > 1, np.where(y > 1, "Yes", "No"), StratifiedKFold(3)
    curves = [ss.select(X, target, "cv", cv=folds).curve.scores for target in (high, words)]
    assert curves[0] == pytest.approx(curves[1])
    model = ss.SubsetRegressor(2)
    scores = [
        cross_val_score(model, X, t, cv=folds, error_score="raise") for t in (1.0 * high, words)
    ]
    assert scores[0] == pytest.approx(scores[1])
    with pytest.raises(ValueError, match="'Maybe'"):
        model.fit(X, list(words)).score(X[:2], ["Yes", "Maybe"])


def numbered():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 4)))
    return table.drop(columns=0), table[1] + 0.1 * table[0]


@pytest.mark.parametrize("route", ["pandas", "chunks", "dask"])
def test_columns_are_the_users_own_labels(route):
    X, y = numbered()
    for labels in ([1, 2, 3], [2019, 2020, 2021], [0.5, 1.5, "c"]):
        table = X.set_axis(labels, axis=1)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            p = ROUTES[route](table, y, exclude=[labels[2]])
            answer = ss.select(p, k=3)
        assert answer.columns == tuple(labels[:2]) and table[list(answer.columns)].shape == (50, 2)


def test_columns_of_groups_arrays_and_tuples():
    X, y = numbered()
    assert ss.select(X.to_numpy(), y, 1).columns == (0,)
    years = X.set_axis([2019, 2020, 2021], axis=1)
    assert ss.select(years, y, 1, groups=[[2019, 2021]]).columns == (2019, 2021)
    with pytest.raises(ValueError, match="is in the group"):
        ss.select(years, y, 1, groups=[[2019, 2021]], include=2021)
    nested = X.set_axis(pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]), axis=1)
    assert ss.select(nested, y, 1, include=[("b", 1)]).columns == (("b", 1),)
    assert ss.select(ss.Problem.from_covariance(X.cov(), X.corrwith(y) / 2), k=1).columns == (1,)


@pytest.mark.parametrize("k", [1, "bic", "cv"])
def test_a_number_that_is_both_a_label_and_a_position(k):
    X, y = numbered()
    with pytest.warns(
        UserWarning, match="1 was taken as a position, which is the column '2'"
    ) as seen:
        assert ss.select(X, y, k, exclude=[1]).columns[0] == 1
    assert len({(w.filename, str(w.message)) for w in seen}) == 1 and seen[0].filename == __file__
    with pytest.warns(UserWarning, match="column '2'"):
        assert ss.omp(from_data(X, y), 1, include=[1]).columns == (2,)
    with pytest.warns(UserWarning, match="column '2'"):
        assert ss.SubsetRegressor(1, include=[1]).fit(X, y).selection_.columns == (2,)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert 1 not in ss.select(X, y, k, exclude=["1"], include="3").columns
        assert 2 in ss.select(X, y, k, include="2", exclude="3", method="omp").columns
        assert ss.select(X.set_axis(range(3), axis=1), y, k, exclude=[1]).columns[0] == 0


@pytest.mark.parametrize("route", ["pandas", "chunks"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_an_unseen_level_gets_the_mean_effect(route, fit_intercept):
    X, y = shops()
    answer = ss.select(ROUTES[route](X, y, fit_intercept=fit_intercept), k=3)
    new = X.assign(town="Hove")
    wanted = sum(
        share * answer.predict(X.assign(town=town))
        for town, share in X.town.value_counts(normalize=True).items()
    )
    for table in (new, pl.from_pandas(new), in_blocks(new, 9)):
        assert pickle.loads(pickle.dumps(answer)).predict(table, unseen="average") == pytest.approx(
            wanted
        )
    with pytest.raises(ValueError, match='unseen="average"'):
        answer.predict(new)
    with pytest.raises(ValueError, match="unseen must be"):
        answer.predict(X, unseen="mean")
    with pytest.raises(ValueError, match="fit it again"):
        replace(answer, _mean_effects=None).predict(new, unseen="average")


def test_cross_validation_passes_over_a_rare_level():
    X, y = shops()
    X.loc[0, "town"], X.loc[25, "a"], y[50] = "Hove", np.nan, np.nan
    model = ss.SubsetRegressor(3, missing="indicate", unseen="average")
    assert cross_val_score(model, X, y, cv=3, error_score="raise").min() > 0.5
    with pytest.raises(ValueError, match="unseen level"):
        cross_val_score(model.set_params(unseen="error"), X, y, cv=3, error_score="raise")


def test_the_estimators_keep_masks():
    X, y = ss.datasets.load_boston()
    masked = np.ma.masked_equal(np.where(np.arange(506) == 3, -9999, y), -9999)
    for kind in (ss.SubsetRegressor, ss.SubsetSelector):
        for target in (masked, masked[:, None]):
            with warnings.catch_warnings(action="ignore"):  # of a column vector
                found = kind(4, missing="drop").fit(X, target).selection_
            assert (
                found.r2 == pytest.approx(0.6896, abs=5e-5) and "Dropped 1 of 506" in found.notes[0]
            )
    table = np.ma.masked_greater(X.to_numpy(), 700)
    model = ss.SubsetRegressor(4, missing="drop", include=[list(X).index("tax")]).fit(table, y)
    assert np.array_equal(np.isnan(model.predict(table)), X.tax > 700)
    with pytest.raises(ValueError, match="missing values"):
        ss.SubsetRegressor(4).fit(table, y)


def test_the_estimators_take_what_select_takes():
    X, y = shops()
    wanted = ss.select(X, y, 3).predict(X)
    for table, target in [
        (pa.table(X), pa.array(y)),
        (X.to_numpy().tolist(), list(y)),
        (X.to_dict("list"), y),
        (X.to_records(index=False), pl.from_pandas(y)),
    ]:
        assert ss.SubsetRegressor(3, n_jobs=-2).fit(table, target).predict(table) == pytest.approx(
            wanted
        )
    assert thread_count(-2) == max(1, thread_count(-1) - 1)
    assert ss.SubsetSelector(3).fit_transform(pa.table(X), y) == pa.table(X).drop_columns("c")
    numbers = ss.SubsetSelector(2, exclude="town").fit_transform(pa.table(X), y)
    assert np.array_equal(numbers, X[["a", "b"]])


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, pa.table])
def test_set_output_keeps_the_types_of_columns(container):
    X, y = shops()
    X = X.assign(
        a=X.a.astype("float32"), b=(9 * X.b).astype("int16"), town=X.town.astype("category")
    )
    selector = ss.SubsetSelector(3).fit(container(X), y)
    out = selector.set_output(transform="pandas").transform(container(X))
    assert out.dtypes.astype(str).to_dict() == {"a": "float32", "b": "int16", "town": "category"}
    out = selector.set_output(transform="polars").transform(container(X))
    assert out.dtypes == [pl.Float32, pl.Int16, pl.Categorical]


def test_dask_inputs_that_are_cut_differently():
    X, y = shops()
    weights = pd.Series(1.0 + np.arange(60) % 3)
    wanted = from_data(X, y, sample_weight=weights)
    unknown = da.from_array(np.r_[y, np.nan], 13)
    for table, target in [
        (in_blocks(X, 20, 40), in_blocks(y, 20, 41)),
        (in_blocks(X, 0, 30, 30, 60), in_blocks(y, 5, 5, 10, 60)),
        (in_blocks(X, 7), unknown[~da.isnan(unknown)]),
        (X, in_blocks(y, 9)),
    ]:
        p = from_data(table, target, sample_weight=in_blocks(weights, 20, 40))
        assert p.b == pytest.approx(wanted.b, abs=1e-12) and not p.notes
    with pytest.raises(ValueError, match="60 rows but y has 59"):
        from_data(in_blocks(X, 20), in_blocks(y[:59], 20))


@pytest.mark.parametrize("seed", range(5))
def test_a_singular_float32_gram_matrix(seed):
    X = np.random.default_rng(seed).normal(size=(20, 60)).astype("f4")
    X -= X.mean(0)
    y = X[:, 0] + X[:, 1]
    p = ss.Problem.from_covariance(X.T @ X, X.T @ y, target_variance=y @ y)
    answer = ss.best_subset(p, 2)
    assert sorted(answer.indices) == [0, 1] and answer.optimal and "rounding" in notes_of(answer)
    assert answer.coef[:2] == pytest.approx([1, 1], abs=1e-4)
    assert np.linalg.eigvalsh(np.block([[p.C, p.b[:, None]], [p.b, 1]]))[0] > 0
    assert p.r2([2, 3, 4]) == pytest.approx(literal.r2(X.astype(float), y, [2, 3, 4]), abs=1e-5)


def test_the_tolerance_is_that_of_the_type():
    for dtype, excess in (("f8", 1e-7), ("f4", 1e-4)):
        with pytest.raises(ValueError, match="not positive semidefinite"):
            ss.Problem.from_covariance(np.array([[1, 1 + excess], [1 + excess, 1]], dtype), [0, 0])
    with pytest.raises(ValueError, match="b does not go with C"):
        ss.Problem.from_covariance(np.ones((2, 2), "f4"), np.array([0.5, 0.4], "f4"))


def results_with_odd_names():
    X, y = shops()
    X = X.set_axis(["a\x1b[2J\nforged", "b\u202e\x9b", "größe γ 值", "town"], axis=1)
    X["town"] = X.town + "\r\u2066"
    p, numbers = from_data(X, y), from_data(X.iloc[:, :3], y)
    tuned = ss.select(p, k="bic")
    ratio, value = ss.submodularity_ratio(numbers, [0, 1], 2), ss.sparse_eigenvalue(numbers.C, 2)
    greedy, dictionary = ss.select(p, k=1, method="omp"), ss.sds_ma(numbers, 3, 1)
    return [p, ss.select(p, k=4), greedy, tuned, tuned.curve, ratio, value, dictionary]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "ascii"])
def test_results_print_inertly_on_any_output(encoding):
    results = results_with_odd_names()
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)) as stream:
        print(*results, results, sep="\n")
    text = stream.buffer.getvalue().decode(encoding).replace("\r\n", "\n")
    html = "".join(getattr(result, "_repr_html_", str)() for result in results)
    assert r"a\x1b[2J\nforged" in text and r"b\u202e\x9b" in html
    assert (text + html).replace("\n", "").isprintable() and "\nforged" not in text
    assert ("größe" in text) == (encoding != "ascii") and ("γ" in text) == (encoding == "utf-8")
