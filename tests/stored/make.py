"""Write the pickles in this folder, and what each of them gave, with the release that made them.

Run it only with the package at that release: `python make.py version_2` writes version_2.pickle
and version_2.json. Version 1 is commit 217d3e4, version 2 is 604c191, and version 3 is e225d55.
`test_stored.py` opens them with the present code and observes them again.

The files `model_1_*` are saved models of format 1, with rows and their predictions. They are not
written here: `test_saved_models.py` opens them, and they must never change.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import submodspec as ss


def table():
    """24 rows with a blank, a text column and an identifier. No random stream is involved."""
    t = np.arange(24.0)
    X = pd.DataFrame({"a": np.sin(t), "b": np.cos(3 * t) + 50, "c": t * 7 % 5, "d": np.sin(t * t)})
    X["town"], X["code"] = ["Ely", "Bath", "Deal"] * 8, [f"h{i}" for i in range(24)]
    y = 2 * X.a - X.b + (X.town == "Bath") + 0.3 * np.cos(t * t)
    X.loc[5, "d"] = np.nan
    # Text as Python objects, which every version of pandas can unpickle.
    X = X.astype({"town": object, "code": object}).set_axis(X.columns.astype(object), axis=1)
    return X, y


def signals():
    return np.sin(np.outer(np.arange(1.0, 9), np.arange(1.0, 13)) ** 1.5)


def version_1():
    X, y = table()
    numbers, weights = X[["a", "b", "c"]], 1.0 + np.arange(24) % 3
    rows = ss.Problem.from_data(X, y, missing="drop", groups={"cd": ["c", "d"]})
    chunks = ss.Problem.from_chunks([(X[:9], y[:9]), (X[9:], y[9:])], missing="drop")
    atoms = ss.Problem.from_data(np.cos(np.outer(np.arange(8.0), np.arange(1, 7))), signals())
    plain = ss.Problem.from_data(numbers, y)
    return {
        "problem from rows": rows,
        "problem from sparse rows": ss.Problem.from_data(
            sparse.csr_array(numbers), y, sample_weight=weights
        ),
        "problem from chunks": chunks,
        "problem from covariances": ss.Problem.from_covariance(plain.C, plain.b),
        "problem given, from rows": rows.given(["a"]),
        "problem given, from chunks": chunks.given(["a"]),
        "coefficients": rows.coefficients(["a", "town"]),
        "selection": ss.select(rows, k=3),
        "selection by lasso": ss.lasso(chunks, 2),
        "selection by bic": ss.select(X, y, "bic", missing="drop"),
        "selection by cv": ss.select(X, y, "cv", missing="drop"),
        "selections of each size": ss.best_subsets(plain, 2),
        "certificate": ss.certify(rows, ["a", "cd"]),
        "ratio": ss.submodularity_ratio(plain, ["a"], 2),
        "eigenvalue": ss.sparse_eigenvalue(plain.C, 2),
        "dictionary": ss.sds_omp(atoms, 3, 2),
        "regressor": ss.SubsetRegressor(3, missing="drop").fit(X, y),
        "selector": ss.SubsetSelector("bic", exclude=["d", "town"]).fit(X, y),
        "dictionary selector": ss.DictionarySelector(d=4, k=2).fit(signals().T),
    }


def wide_table():
    """210 rows with a factor of 70 levels, which is enough to be projected out whole."""
    t = np.arange(210.0)
    X = pd.DataFrame({"a": np.sin(t), "site": [f"s{i * 11 % 70}" for i in range(210)]})
    y = X.a + np.cos(t * 11 % 70) + 0.1 * np.sin(t * t)
    return X.astype({"site": object}).set_axis(X.columns.astype(object), axis=1), y


def version_2():
    X, y = table()
    numbers, complete = X[["a", "b", "c"]], X.drop(columns="d")
    plain, blanks = ss.Problem.from_data(numbers, y), ss.Problem.from_data(X, y, missing="indicate")
    atoms = ss.Problem.from_data(np.cos(np.outer(np.arange(8.0), np.arange(1, 7))), signals())
    wide, wide_y = wide_table()
    # Objects in place of pandas' own text type, whose pickles only its latest versions open.
    with pd.option_context("future.infer_string", False):
        summary = ss.select(complete, y, 3).summary(complete, y)
    rules = ("bic", "ebic", "aic", "aicc", "cp", "adjr2", "cv", "cv1se")
    return {
        "problem with ridge": plain.with_ridge(0.5),
        "problem given, with ridge": plain.with_ridge(0.5).given(["c"]),
        "problem with blanks indicated": blanks,
        "problem with blanks, from chunks": ss.Problem.from_chunks(
            [(X[:9], y[:9]), (X[9:], y[9:])], missing="indicate"
        ),
        "problem with a wide factor": ss.Problem.from_data(wide, wide_y),
        "selection with ridge": ss.select(numbers, y, 2, ridge=0.5),
        "selection with blanks indicated": ss.select(blanks, k=4),
        "selection with a wide factor": ss.select(wide, wide_y, 2),
        "selection of two classes": ss.select(numbers, np.where(y > -50, "yes", "no"), 2),
        "selection by backward elimination": ss.backward_elimination(plain, 2),
        "selection by target": ss.select(complete, y, target_r2=0.9),
        **{f"selection by {rule}": ss.select(complete, y, rule) for rule in rules},
        "subsets": ss.best_subsets(plain, 3, n_best=2),
        "summary": summary,
        "set selection": ss.maximize(plain.r2, 3, 2),
        "certificate with ridge": ss.certify(plain.with_ridge(0.5), ["c"]),
        "ratio": ss.submodularity_ratio(plain, ["a"], 2),
        "eigenvalue": ss.sparse_eigenvalue(plain.C, 2),
        "dictionary": ss.sds_replacement(atoms, 3, 2),
        "regressor": ss.SubsetRegressor(3, missing="indicate", ridge=0.1, unseen="average").fit(
            X, y
        ),
        "selector": ss.SubsetSelector(target_r2=0.5, exclude=["d", "town"]).fit(X, y),
    }


def outcomes():
    """60 rows, with a number, a yes-or-no outcome and a count to predict, and an offset."""
    t = np.arange(60.0)
    X = pd.DataFrame({"u": np.sin(t), "v": np.cos(3 * t), "w": 1 + t * 7 % 5})
    X["shop"] = pd.Series(["north", "south", "west"] * 20, dtype=object)
    signal = X.u - X.v + X.u * X.v + (X["shop"] == "west")
    noise = np.sin(t * t)
    targets = {
        "gaussian": (signal + 0.3 * noise).to_numpy(),
        "binomial": np.where(signal + 2 * noise > 0, "yes", "no"),
        "poisson": np.round(np.exp(0.5 * signal + 0.5 * noise) * X.w).to_numpy(),
    }
    return X.set_axis(X.columns.astype(object), axis=1), targets, np.log(X.w.to_numpy())


def version_3():
    X, targets, offset = outcomes()
    y, bought, visits = targets.values()
    numbers = X[["u", "v", "w"]]
    rules = {"requires": {"v": ["w"]}, "at_most_one": [["u", "shop"]]}
    formula = "(u + v + shop)**2 + poly(w, 2)"
    with pd.option_context("future.infer_string", False):
        logistic = ss.select(X, bought, 2, family="binomial")
        return {
            "logistic selection": logistic,
            "logistic selection by bic": ss.select(X, bought, "bic", family="binomial"),
            "logistic selection by cv": ss.select(X, bought, "cv", family="binomial"),
            "logistic selection with ridge": ss.select(X, bought, 2, family="binomial", ridge=0.1),
            "logistic summary": logistic.summary(X, bought),
            "poisson selection": ss.select(X, visits, 3, family="poisson"),
            "poisson selection with an offset": ss.select(
                X, visits, "aic", family="poisson", offset=offset
            ),
            "selection with rules": ss.select(X, y, 3, **rules),
            "selection with rules, by bic": ss.select(X, y, "bic", **rules),
            "selection with a formula": ss.select(X, y, "bic", formula=formula),
            "selection with a spline": ss.select(X, y, 2, formula="bs(u, df=4) + v + log(w)"),
            "logistic selection with a formula": ss.select(
                X, bought, 3, formula="u * v + shop", family="binomial"
            ),
            "subsets with a formula": ss.best_subsets(X, y, 3, formula="u * v + shop"),
            "subsets with rules": ss.best_subsets(X, y, 3, n_best=2, **rules),
            "classifier": ss.SubsetClassifier(2).fit(X, bought),
            "regressor of counts": ss.SubsetRegressor(2, family="poisson").fit(X, visits),
            "regressor with a formula": ss.SubsetRegressor(4, formula=formula).fit(X, y),
            "pipeline with a classifier": make_pipeline(
                FunctionTransformer(np.tanh), ss.SubsetClassifier("bic")
            ).fit(numbers, bought),
            "pipeline with a selector": make_pipeline(
                ss.SubsetSelector(2, requires={"v": ["w"]}), LinearRegression()
            ).fit(numbers, y),
        }


def observe_outcomes(thing):
    """What `observe` gives, for an object that was fitted to `outcomes()`."""
    X, _, offset = outcomes()
    kind = type(thing).__name__
    if kind == "Subsets":
        seen = {"items": [observe_outcomes(item) for item in thing]}
    elif kind in ("Selection", "TunedSelection"):
        try:
            predictions = thing.predict(X)
        except ValueError:  # it was fitted with an offset
            predictions = thing.predict(X, offset=offset)
        seen = {"fields": thing.to_dict(), "predictions": predictions}
    elif kind == "Summary":
        seen = {"table": thing.table.to_numpy(), "r2": thing.r2}
    elif kind == "Pipeline":  # how it prints is scikit-learn's to change
        return {"predictions": thing.predict(X[["u", "v", "w"]]).tolist()}
    else:
        seen = {"predictions": thing.predict(X), "selection": observe_outcomes(thing.selection_)}
        if kind == "SubsetClassifier":
            seen["probabilities"] = thing.predict_proba(X)
    return as_plain_values(seen | {"printed": str(thing)})


def as_plain_values(seen):
    return json.loads(json.dumps(seen, default=np.ndarray.tolist))


def observe(thing):
    """What a user can see of a stored object, as plain values."""
    X, kind = table()[0].dropna(), type(thing).__name__
    if kind == "list":
        return [observe(item) for item in thing]
    if kind == "Subsets":
        seen = {"items": observe(list(thing)), "table": thing.table().to_dict("list")}
    elif kind == "Problem":
        best = ss.best_subset(thing, 2)
        seen = {
            "C": thing.C[:12, :12],
            "b": thing.b,
            "best": best.names,
            "r2": best.r2,
            "coef": best.coef,
        }
        seen |= {"columns": thing.column_names, "raw": thing.raw([0]), "rows": thing.n_rows}
    elif kind == "Coefficients":
        return {"coef": thing.coef.tolist(), "intercept": thing.intercept}
    elif kind in ("Selection", "TunedSelection"):
        inputs = X if "town=Ely" in thing.column_names else X[["a", "b", "c"]]
        inputs = wide_table()[0][:9] if "site=s1" in thing.column_names else inputs
        if "d=(missing)" in thing.column_names:
            inputs = table()[0]
        elif "town=Ely" in thing.column_names and "d" not in thing.column_names:
            inputs = X.drop(columns="d")
        seen = {"fields": thing.to_dict(), "predictions": thing.predict(inputs)}
    elif kind == "Summary":
        seen = {"table": thing.table.to_numpy(), "r2": thing.r2, "p": thing.f_p_value}
    elif kind == "SetSelection":
        seen = {"elements": thing.elements, "path": thing.path, "calls": thing.evaluations}
    elif kind == "Certificate":
        seen = {"ratio": thing.ratio, "best": observe(thing.best)}
    elif kind == "Dictionary":
        seen = {"fields": thing.to_dict(), "codes": thing.encode(signals())}
    elif kind == "SubsetRegressor":
        seen = {"coef": thing.coef_, "predictions": thing.predict(X), "set": thing.get_params()}
    elif kind == "SubsetSelector":
        seen = {"columns": thing.transform(X), "selection": observe(thing.selection_)}
    elif kind == "DictionarySelector":
        seen = {"codes": thing.transform(signals().T), "score": thing.score(signals().T)}
    else:
        seen = {"value": thing.value, "exact": thing.exact}
    return as_plain_values(seen | {"printed": str(thing)})


def version_2_pipelines():
    """Selectors that passed their blanks on, and steps that rely on that."""
    X, y = table()
    pipelines = {}
    for output in ("default", "pandas"):
        selector = ss.SubsetSelector(3, missing="indicate", include=["d"], exclude=["town", "code"])
        with pd.option_context("future.infer_string", False):
            steps = make_pipeline(selector, SimpleImputer(strategy="median"), LinearRegression())
            pipelines[output] = steps.set_output(transform=output).fit(X, y)
    return pipelines


def observe_pipeline(pipeline):
    X, _ = table()
    seen = {
        "predictions": pipeline.predict(X),
        "names": pipeline[:-1].get_feature_names_out(),
        "blanks": np.isnan(np.asarray(pipeline[0].transform(X))).sum(axis=0),
    }
    return as_plain_values(seen)


OBSERVERS = {
    "version_1": observe,
    "version_2": observe,
    "version_2_pipelines": observe_pipeline,
    "version_3": observe_outcomes,
}


if __name__ == "__main__":
    version = sys.argv[1]
    things = globals()[version]()
    path = Path(__file__).with_name(version)
    path.with_suffix(".pickle").write_bytes(pickle.dumps(things))
    # Observe what was stored: a pickle leaves out the levels of factors that were not chosen.
    things = pickle.loads(path.with_suffix(".pickle").read_bytes())
    look_at = OBSERVERS[version]
    seen = (f"{json.dumps(name)}: {json.dumps(look_at(thing))}" for name, thing in things.items())
    path.with_suffix(".json").write_text("{\n" + ",\n".join(seen) + "\n}\n", "utf-8")
