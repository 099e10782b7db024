"""Write the pickles in this folder, and what each of them gave, with the release that made them.

Run it only with the package at that release: `python make.py NAME` writes NAME.pickle and
NAME.json. `test_stored.py` opens them with the present code and calls `observe` again.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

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


def build():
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


def observe(thing):
    """What a user can see of a stored object, as plain values."""
    X, kind = table()[0].dropna(), type(thing).__name__
    if isinstance(thing, list):
        return [observe(item) for item in thing]
    if kind == "Problem":
        best = ss.best_subset(thing, 2)
        seen = {"C": thing.C, "b": thing.b, "best": best.names, "r2": best.r2, "coef": best.coef}
        seen |= {"columns": thing.column_names, "raw": thing.raw([0]), "rows": thing.n_rows}
    elif kind == "Coefficients":
        return {"coef": thing.coef.tolist(), "intercept": thing.intercept}
    elif kind in ("Selection", "TunedSelection"):
        inputs = X if "town=Ely" in thing.column_names else X[["a", "b", "c"]]
        seen = {"fields": thing.to_dict(), "predictions": thing.predict(inputs)}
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
    return json.loads(json.dumps(seen | {"printed": str(thing)}, default=np.ndarray.tolist))


if __name__ == "__main__":
    things, path = build(), Path(__file__).with_name(sys.argv[1])
    path.with_suffix(".pickle").write_bytes(pickle.dumps(things))
    seen = (f"{json.dumps(name)}: {json.dumps(observe(thing))}" for name, thing in things.items())
    path.with_suffix(".json").write_text("{\n" + ",\n".join(seen) + "\n}\n", "utf-8")
