"""Problems from people's own tables: text, groups, gaps, other libraries, chunks and limits."""

import datetime
import tracemalloc
from decimal import Decimal

import literal
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import submodspec as ss
from submodspec.frames.screening import HEAD_ROWS
from submodspec.support.arguments import MAX_COLUMNS, MAX_LEVELS, MAX_MATRIX

from_data, from_chunks = ss.Problem.from_data, ss.Problem.from_chunks


def homes(rows=60, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "id": [f"h{i}" for i in range(rows)],
            "area": rng.normal(100, 20, rows),
            "town": np.sort(rng.choice(["west", "east", "north"], rows))[::-1],
            "sold": pd.date_range("2020", periods=rows),
            "garden": rng.random(rows) < 0.5,
            "state": pd.Categorical(rng.choice(["poor", "good"], rows), ["poor", "fair", "good"]),
            "rooms": rng.integers(1, 6, rows),
        }
    )
    return X, X.area + 40 * (X.town == "north") + 9 * X.garden + rng.normal(size=rows)


def cut(size, *parts):
    return (tuple(part[i : i + size] for part in parts) for i in range(0, len(parts[0]), size))


def assert_same(p, q):
    for name in ("names", "column_names", "notes", "n_rows", "n_dropped"):
        assert getattr(p, name) == getattr(q, name)
    assert p.C == pytest.approx(q.C, abs=1e-12) and p.b == pytest.approx(q.b, abs=1e-12)
    a, b = ss.forward_regression(p, 3), ss.forward_regression(q, 3)
    assert a.indices == b.indices
    assert [a.r2, a.intercept, *a.coef] == pytest.approx([b.r2, b.intercept, *b.coef], rel=1e-9)


def test_text_is_one_variable_and_positions_are_the_users():
    X, y = homes()
    p = from_data(X, y)
    assert p.names == tuple(X.columns) and p.grouped
    assert p.column_names[2:7] == ("town=north", "town=west", "sold", "garden", "state=good")
    assert "'id'" in p.notes[0] and "identifier" in p.notes[0] and "'sold'" in p.notes[1]
    s = ss.forward_regression(p, 3)
    assert sorted(s.indices) == [1, 2, 4] and s.names == tuple(X.columns[list(s.indices)])
    by_hand = pd.get_dummies(X[["area", "town", "garden"]], dtype=float)
    assert s.r2 == pytest.approx(literal.r2(by_hand, y, range(5)))
    assert 1 - np.var(y - s.predict(X)) / np.var(y) == pytest.approx(s.r2)
    assert s.predict(X) == pytest.approx(p.raw() @ s.coef + s.intercept)
    assert {0, 3}.isdisjoint(ss.omp(p, 9).indices)
    with pytest.raises(ValueError, match="include: 'id' is different in every row"):
        ss.omp(p, 2, include="id")


def test_without_an_intercept_every_level_has_a_column():
    X, y = homes()
    s = ss.omp(from_data(X[["town"]], y, fit_intercept=False), 1)
    assert s.predict(X) == pytest.approx(y.groupby(X.town).transform("mean"))


def test_predict_finds_columns_by_name_and_names_what_is_wrong():
    X, y = homes()
    s = ss.forward_regression(from_data(X, y), 3)
    for same in (X.iloc[:, ::-1], X[["garden", "town", "area"]].assign(new=1), X.to_numpy()):
        assert np.array_equal(s.predict(same), s.predict(X))
    assert s.predict(X[:1]) == s.predict(X)[0] and s.predict(X[:0]).shape == (0,)
    for bad, message in [
        (X.drop(columns="town"), "missing the chosen column.*'town'"),
        (X.replace({"town": {"west": "south"}}), "'town' has the unseen level.*'south'"),
        (X.assign(area=np.nan), "'area' has missing values"),
        (X.assign(area=np.inf), "'area' has infinite"),
        (X.assign(area="big"), "'area' held numbers"),
        (np.ones((2, 3)), "3 columns, but the fit had 7"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            s.predict(bad)


def test_every_form_of_groups():
    X, y = homes()
    forms = [
        [["rooms", "area"], [2, 5]],
        {"area+rooms": [1, "rooms"], "town+state": ("town", "state")},
        [0, 7, 3, 1, 2, 3, 7],
        np.array([0, 7, 3, 1, 2, 3, 7]),
        [None, "area+rooms", "town+state", None, None, "town+state", "area+rooms"],
    ]
    for groups in forms:
        p = from_data(X, y, groups=groups)
        assert p.names == ("id", "area+rooms", "town+state", "sold", "garden")
        assert [g.tolist() for g in p.groups] == [[0], [1, 7], [2, 3, 6], [4], [5]]
    with pytest.raises(ValueError, match=r"'area' is in the group 'area\+rooms'"):
        ss.omp(p, 2, exclude="area")
    for groups, message in [
        ([["area", "rooms"], ["rooms"]], "overlap.*'rooms'"),
        ([["aera"]], "Did you mean 'area'"),
        (["area", "rooms"], "list of lists"),
        ({"g": []}, "empty group"),
        ({"town": ["area"]}, "repeated: 'town'"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_data(X, y, groups=groups)


def gappy():
    X, y = homes()
    X.loc[:4, "area"], X.loc[3:8, "town"], X.loc[20, "id"], y[30] = np.nan, None, None, np.nan
    X.loc[30, "town"] = "only here"
    return X, y


def test_missing_values():
    X, y = gappy()
    with pytest.raises(ValueError, match=r"y \(1\), 'area' \(5\), 'town' \(6\).*10 of the 60"):
        from_data(X, y)
    p, kept = from_data(X, y, missing="drop"), np.r_[9:30, 31:60]
    assert (p.n_rows, p.n_dropped) == (50, 10) and "Dropped 10 of 60" in p.notes[0]
    assert p.C == pytest.approx(from_data(X.iloc[kept], y[kept]).C)
    assert np.isnan(ss.omp(p, 2).predict(X[:30])).tolist() == [True] * 9 + [False] * 21


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_an_excluded_column_costs_no_rows(container):
    X, y = ss.datasets.make_synthetic(seed=0)
    X = np.array(X)
    X[:, 2] = np.nan
    p = from_data(container(X), y, exclude=[2, 5])
    assert p.n_rows == 100 and np.flatnonzero(p.constant_columns).tolist() == [2, 5]
    assert p.r2([1, 2, 5, 6]) == pytest.approx(literal.r2(X, y, [1, 6]))
    assert_same(p, from_chunks([(container(X), y)], exclude=[2, 5]))
    assert np.isnan(X[:, 2]).all()


def test_nullable_arrow_and_polars_columns():
    pl = pytest.importorskip("polars")
    X, y = gappy()
    X["rooms"] = X.rooms.where(X.index != 40)
    p = from_data(X, y, missing="drop")
    objects = X.astype(dict.fromkeys(["id", "area", "town", "sold", "garden"], object))
    objects["rooms"] = [None if np.isnan(v) else Decimal(v) for v in X.rooms]
    polars = pl.from_pandas(X).cast({"state": pl.Enum(["poor", "fair", "good"])})
    for table, target in [
        (X.convert_dtypes(), y.astype("Float64")),
        (X.convert_dtypes(dtype_backend="pyarrow"), y.astype("float64[pyarrow]")),
        (objects, list(y)),
        (polars, pl.from_pandas(y)),
    ]:
        assert_same(p, from_data(table, target, missing="drop"))
        assert_same(p, from_chunks(cut(13, table, target), missing="drop"))
        s = ss.omp(p, 5)
        assert s.predict(table[:30]) == pytest.approx(s.predict(X[:30]), nan_ok=True)


def test_dates_stray_words_and_near_identifiers():
    X, y = homes()
    days = [datetime.date(2020, 1, 1 + i % 9) for i in range(60)]
    for column in (days, list(map(str, days)), X.sold - X.sold[0], X.sold.dt.to_period("M")):
        assert "dates" in from_data(X[["area"]].assign(when=column), y).notes[0]
    for numbers in (X.area, X.area.round(-1) + X.rooms):
        dirty = numbers.astype(object).where(X.index != 7, "n/a")
        for column in (dirty, dirty.astype(str)):
            with pytest.raises(ValueError, match="'area' holds numbers, and also 'n/a'"):
                from_data(X.assign(area=column), y)
    few = X.rooms.astype(str).replace("5", "5+")
    assert "'5+'" in from_data(X.assign(rooms=few), y).notes[-1]
    assert len(from_data(X.assign(rooms=few.astype("category")), y).notes) == 2
    assert "59 levels" in from_data(X.replace({"id": {"h1": "h0"}}), y).notes[-1]
    assert "paired by position" in from_data(X, y[::-1]).notes[-1]


def test_hitters_as_it_comes(data_dir, reference):
    X = pd.read_csv(data_dir / "regression" / "hitters.csv")
    y = X.pop("Salary")
    p = from_data(X, y, missing="drop")
    for method, function in [("forward", ss.forward_regression), ("omp", ss.omp)]:
        assert function(p, 8).r2_path == pytest.approx(reference["hitters"]["r2"][method], abs=1e-8)
    assert_same(p, from_chunks(cut(50, X, y), missing="drop"))


@pytest.mark.parametrize("size", [1, 4, 25, 60])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_chunks_equal_the_whole(size, fit_intercept):
    X, y = gappy()
    weights = np.random.default_rng(0).integers(0, 3, 60)
    options = {"missing": "drop", "groups": [["area", "state"]], "fit_intercept": fit_intercept}
    chunks = [(X[:0], y[:0]), *cut(size, X, y, weights), ([], [])]
    chunks[-2] = (chunks[-2][0].iloc[:, :: -1 if size < 60 else 1], *chunks[-2][1:])
    assert_same(from_data(X, y, sample_weight=weights, **options), from_chunks(chunks, **options))


def test_chunks_whose_types_drift():
    X, y = gappy()
    X = X.drop(columns="sold").assign(state=X.state.astype(str))
    chunks = [(part.astype({"state": "category"}), target) for part, target in cut(3, X, y)]
    chunks[1] = (chunks[1][0].assign(town=np.nan), chunks[1][1])
    assert_same(from_data(X, y, missing="drop"), from_chunks(chunks, missing="drop"))
    chunks[9] = (chunks[9][0].assign(rooms=["1", "2", "two"]), chunks[9][1])
    with pytest.raises(ValueError, match="'rooms' holds numbers in one chunk and text in another"):
        from_chunks(chunks, missing="drop")


def test_chunks_keep_their_digits_far_from_zero():
    X = np.random.default_rng(0).normal(size=(3000, 4)) + np.linspace(0, 5, 3000)[:, None] + 1e8
    X[:, 3] = 0.1
    y = X[:, 0] - X[:, 1] + np.sin(X[:, 2])
    assert_same(from_data(X, y), from_chunks(cut(7, X, y)))


def test_chunk_memory_does_not_grow():
    def peak(count):
        def chunks():
            X, y = homes(HEAD_ROWS // 4)
            for i in range(count):
                yield X.assign(id=X.id + f"-{i}"), y

        tracemalloc.start()
        assert "identifier" in from_chunks(chunks()).notes[0]
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(30) < 1.2 * peak(6)


def test_bad_chunks():
    X, y = gappy()
    X0, y0 = homes()
    for chunks, message in [
        (cut(4, X, y), r"y \(1\), 'area' \(5\), 'town' \(6\)"),
        ([], "chunks hold none"),
        ((X, y), "chunk 1 is a DataFrame"),
        ([(X0, y0), (X0, y0[1:])], "chunk 2: X has 60 rows"),
        ([(X0, y0), (X0.drop(columns="area"), y0)], "only some chunks have the columns 'area'"),
        ([(np.eye(3), [1, 2, 3]), (np.eye(2), [1, 2])], "3 columns, but another has 2"),
        ([(np.eye(2), [1, 2]), (np.eye(2), np.eye(2))], "same number of columns"),
        ([(np.eye(2), [0.1, 0.1])] * 3, "y is constant"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            from_chunks(chunks)


def test_dask_equals_memory():
    da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")
    X, y = gappy()
    weights = np.arange(60) % 3
    p = from_data(X, y, sample_weight=weights, missing="drop")
    frame = dd.from_pandas(X.assign(y=y, w=weights), npartitions=5)
    table = frame[list(X.columns)]
    for target, w in [
        (frame.y, frame.w),
        (y, weights),
        (frame.y.values, da.from_array(weights, 7)),
    ]:
        assert_same(p, from_data(table, target, sample_weight=w, missing="drop"))
    numbers = X[["area", "rooms", "garden"]].to_numpy(float)
    p = from_data(numbers, y, missing="drop")
    array = da.from_array(numbers, chunks=(11, 2))
    for target in (da.from_array(y.to_numpy(), 25), frame.y):
        assert_same(p, from_data(array, target, missing="drop"))
    s = ss.omp(p, 2)
    assert np.array_equal(s.predict(array), s.predict(numbers), equal_nan=True)
    with pytest.raises(ValueError, match="60 rows but y has 59"):
        from_data(array, y[1:])


def test_sparse_input_stays_sparse():
    X = sparse.random_array(
        (20_000, 50_000), density=1e-4, random_state=np.random.default_rng(0)
    ).tocsr()
    y = X[:, :200].sum(axis=1)
    tracemalloc.start()
    s = ss.forward_regression(from_data(X, y), 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6 and max(s.indices) < 200  # dense, X would take 8,000 MB
    assert s.r2 == pytest.approx(literal.r2(X[:, list(s.indices)].toarray(), y, range(10)))
    assert 1 - np.var(y - s.predict(X)) / np.var(y) == pytest.approx(s.r2)


def test_sparse_columns_far_from_zero():
    X = np.random.default_rng(0).poisson(0.3, size=(200, 5)) + np.array([0, 1e8, 0, 0, 0])
    y, stored = X[:, 1] - X[:, 2] + X[:, 3] ** 2, sparse.csc_matrix(X)
    assert_same(from_data(X, y), from_data(stored, y))
    assert_same(from_data(X, y), from_data(stored.todok(), y))
    assert np.array_equal(stored.toarray(), X)


def test_a_text_column_with_many_levels():
    rng = np.random.default_rng(0)
    codes, x = rng.integers(300, size=15_000), rng.normal(size=15_000)
    X, y = pd.DataFrame({"x": x, "shop": [f"s{c}" for c in codes]}), pd.Series(codes % 7 + x)
    s = ss.forward_regression(from_data(X, y), 1)
    assert s.predict(X) == pytest.approx(y.groupby(codes).transform("mean"))


def test_limits_are_refused_before_allocating():
    wide = np.random.default_rng(0).normal(size=(3, MAX_MATRIX + 1))
    levels = pd.DataFrame({"shop": [f"s{i // 2}" for i in range(2 * MAX_LEVELS + 2)]})
    tracemalloc.start()
    for call, message in [
        (lambda: from_data(wide, [1, 2, 4]).C, "limit is 25,000 × 25,000"),
        (lambda: from_chunks([(wide, [1, 2, 4])]), "limit is 25,000 × 25,000"),
        (lambda: from_data(levels, levels.index), "'shop' has at least 10,001 levels"),
        (lambda: from_chunks([(levels, levels.index)]), "'shop' has at least 10,001 levels"),
        (lambda: from_data(sparse.coo_array((2, MAX_COLUMNS + 1)), [1, 2]), "10,000,001 columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


def test_the_empty_selection_of_a_table_with_text():
    X, y = homes()
    for p in (from_data(X, y), from_chunks([(X, y)])):
        s = ss.forward_regression(p, 0)
        assert s.r2 == p.r2([]) == 0 and s.to_dict()["r2_path"] == [] and "intercept" in repr(s)
        assert s.predict(X) == pytest.approx(np.full(60, y.mean()))


def test_a_stray_word_in_a_late_long_chunk_is_named():
    X = pd.DataFrame({"price": np.arange(MAX_LEVELS + 9.0)})
    dirty = X.astype(object).where(X.price != 5, "?")
    with pytest.raises(ValueError, match=r"'price' holds numbers, and also '\?'"):
        from_chunks([(X, X.price), (dirty, X.price)])


def test_arrow_tables_single_rows_and_blank_chunks():
    pa = pytest.importorskip("pyarrow")
    X, y = homes()
    p = from_data(X, y)
    assert_same(p, from_data(pa.table(X), pa.array(y)))
    assert_same(p, from_chunks([(pd.DataFrame(), pd.Series(dtype=float)), (X, y)]))
    s = ss.omp(p, 3)
    assert s.predict(X.iloc[7].to_dict()) == s.predict(X)[7]
