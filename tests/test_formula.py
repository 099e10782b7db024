"""`formula=`, against brute force over the allowed sets and statsmodels on each one's formula."""

import json
import pickle
import sys
import tracemalloc
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_val_score

import submodspec as ss
from submodspec.definitions.formula_problem import problem_of_formula
from submodspec.frames.formula import expand_formula, margins_of
from submodspec.interfaces.cli import main

FORMULA = "y ~ (a + town + kind)**2 + I(a**2)"
MARGINS = {"a:town": {"a", "town"}, "a:kind": {"a", "kind"}, "town:kind": {"town", "kind"}}
MARGINS["I(a**2)"] = {"a"}
TERMS = ["a", "town", "kind", *MARGINS]
SETS = [frozenset(s) for size in range(len(TERMS) + 1) for s in combinations(TERMS, size)]


def homes(seed=0, rows=120):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"a": rng.normal(size=rows), "b": rng.uniform(1, 5, rows)})
    table["town"] = rng.choice(["Ayr", "Ely", "Rye"], rows)
    table["kind"] = rng.choice(["flat", "house"], rows)
    table["floors"] = rng.choice([1, 2, 10], rows)
    slope = table.town.map({"Ayr": -1.0, "Ely": 0.0, "Rye": 1.2})
    cell = (table.town == "Ely") & (table.kind == "flat")
    signal = slope * table.a + 0.4 * table.a**2 + cell + np.log(table.b)
    return table.assign(y=signal + 0.7 * rng.normal(size=rows))


def written(terms, target="y"):
    return f"{target} ~ {' + '.join(sorted(terms)) or 1}"


def allowed(hierarchy):
    return [s for s in SETS if not hierarchy or all(MARGINS.get(t, s) <= s for t in s)]


@cache
def every_fit():
    table = homes()
    return {s: smf.ols(written(s), table).fit() for s in SETS}


@pytest.mark.parametrize("hierarchy", [True, False])
def test_every_allowed_set_fits_as_its_own_formula_does(hierarchy):
    p, _ = problem_of_formula(homes(), None, FORMULA, hierarchy)
    assert sorted(p.names) == sorted(TERMS)
    for s in allowed(hierarchy):
        assert p.r2(s) == pytest.approx(every_fit()[s].rsquared, abs=1e-10), s


@pytest.mark.parametrize("hierarchy", [True, False])
@pytest.mark.parametrize("k", [1, 2, 3, 4, 5, "bic", "aic", "adjr2"])
def test_the_answer_is_the_best_of_the_allowed_sets(k, hierarchy):
    def score(s):
        fit = every_fit()[s]
        return {"bic": fit.bic, "aic": fit.aic, "adjr2": -fit.rsquared_adj}.get(k, -fit.rsquared)

    sets = [s for s in allowed(hierarchy) if isinstance(k, str) or len(s) <= k]
    answer = ss.select(homes(), k=k, formula=FORMULA, hierarchy=hierarchy)
    chosen, new = frozenset(answer.names), homes(1)
    assert answer.optimal and chosen in sets
    assert score(chosen) == pytest.approx(min(map(score, sets)), abs=1e-8)
    np.testing.assert_allclose(answer.predict(new), every_fit()[chosen].predict(new), atol=1e-9)


def outcomes(family, seed=0):
    """The table with a y of two classes or of counts, and an offset."""
    table, rng = homes(seed, 240), np.random.default_rng(seed + 9)
    table["log_time"] = rng.uniform(-0.5, 0.5, len(table))
    mean = np.exp(0.6 * (table.y - 1.5) + table.log_time)
    drawn = rng.poisson(mean) if family == "poisson" else rng.binomial(1, mean / (1 + mean))
    return table.assign(y=drawn)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_every_family_finds_the_best_of_the_allowed_sets(family):
    table, new = outcomes(family), outcomes(family, 1)
    link = getattr(sm.families, family.title())()
    fits = {
        s: smf.glm(written(s), table, family=link, offset=table.log_time).fit()
        for s in allowed(True)
    }
    options = {"formula": FORMULA, "family": family, "offset": table.log_time}
    for k, best in [
        (3, min((s for s in fits if len(s) <= 3), key=lambda s: fits[s].deviance)),
        ("aic", min(fits, key=lambda s: fits[s].aic)),
    ]:
        answer = ss.select(table, k=k, **options)
        assert answer.optimal and {*answer.names} == best
        expected = fits[best].predict(new, offset=new.log_time)
        np.testing.assert_allclose(answer.predict(new, offset=new.log_time), expected, rtol=1e-6)
    assert answer.summary(table, offset=table.log_time).deviance == pytest.approx(
        fits[best].deviance
    )
    assert {*ss.select(table, k="cv", cv=2, max_k=3, **options).names} in allowed(True)
    free = ss.select(table, k=1, hierarchy=False, include="a:town", **options)
    fit = smf.glm("y ~ a:town", table, family=link, offset=table.log_time).fit()
    assert free.deviance == pytest.approx(fit.deviance)


def test_hierarchy_changes_the_answer_and_greedy_methods_obey_it_or_refuse():
    assert ss.select(homes(), k=1, formula=FORMULA, hierarchy=False).names == ("a:town",)
    for method in ("forward", "omp", "oblivious"):
        assert {*ss.select(homes(), k=4, formula=FORMULA, method=method).names} in allowed(True)
    with pytest.raises(ValueError, match="or hierarchy=False"):
        ss.select(homes(), k=3, formula=FORMULA, method="lasso")


@pytest.mark.parametrize(
    "ours, theirs",
    [
        ("poly(a, 3) * kind", "(a + I(a**2) + I(a**3)) * kind"),
        ("bs(b, df=5) + np.sqrt(b):town", None),
        ("cr(b, df=4) + center(a):scale(b)", "0 + cr(b, df=4) + center(a):standardize(b)"),
        ("C(floors) * log(b)", "C(floors) * np.log(b)"),
        ("np.where(b > 2, 'high', 'low'):a", None),
        ("town / a + town:kind:b", None),
        ("0 + town * kind + a:kind", None),
        ("{a*b} + I((b > 2) & (town == 'Ely'))", "I(a*b) + I((b > 2) & (town == 'Ely'))"),
        ("np.tanh(a) + doubled(b)", "np.tanh(a) + b"),
    ],
)
@pytest.mark.parametrize("hierarchy", [True, False])
def test_transforms_fit_and_predict_as_in_statsmodels(ours, theirs, hierarchy):
    def doubled(x):
        return 2 * x

    table, new = homes(), homes(1).query("1.2 < b < 4.8")
    options = {"formula": f"np.exp(y / 3) ~ {ours}", "hierarchy": hierarchy}
    terms = list(expand_formula(ours, table.columns).terms)
    answer = ss.select(table, k=len(terms), include=terms, **options)
    fit = smf.ols(f"np.exp(y / 3) ~ {theirs or ours}", table).fit()
    np.testing.assert_allclose(answer.predict(new), fit.predict(new), atol=1e-8)
    assert answer.predict(new[:1]) == pytest.approx(answer.predict(new)[:1], abs=1e-12)


def test_terms_have_the_names_that_were_written():
    table = homes().rename(columns={"b": "lot size", "a": "µ.g"})
    formula = "y ~ I(µ.g**2)+`lot size`:town + log( `lot size` ) + {µ.g*2} + C(floors)"
    p, _ = problem_of_formula(table, None, formula)
    assert p.names == ("I(µ.g**2)", "log( `lot size` )", "{µ.g*2}", "C(floors)", "lot size:town")
    assert p.column_names[3:5] == ("C(floors)=2", "C(floors)=10")
    assert p.r2("I(µ.g**2)") == pytest.approx(np.corrcoef(table["µ.g"] ** 2, table.y)[0, 1] ** 2)


def test_a_term_requires_the_terms_that_divide_it():
    formula = "a*b*c + I(a**2) + np.power(a, 3) + I(2*a*d) + I(a**0.5) + poly(e, 2) + e:f"
    assert margins_of(expand_formula(formula, list("abcdef")).terms) == {
        "I(a**2)": ("a",),
        "np.power(a, 3)": ("a", "I(a**2)"),
        "I(2*a*d)": ("a",),
        "a:b": ("a", "b"),
        "a:c": ("a", "c"),
        "b:c": ("b", "c"),
        "a:b:c": ("a", "b", "c", "a:b", "a:c", "b:c"),
    }


def test_include_exclude_and_the_users_own_rules_name_terms():
    table = homes()
    assert {*ss.select(table, k=3, formula=FORMULA, include="a:kind").names} == {
        "a",
        "kind",
        "a:kind",
    }
    answer = ss.select(table.assign(town=None), k=7, formula=FORMULA, exclude="town")
    assert {*answer.names} == {"a", "kind", "a:kind", "I(a**2)"}
    rules = {"requires": {"I(a**2)": "kind"}, "at_most_one": [["a:town", "town:kind"]]}
    sets = [s for s in allowed(True) if len(s) <= 4 and not {"a:town", "town:kind"} <= s]
    best = max(every_fit()[s].rsquared for s in sets if "kind" in s or "I(a**2)" not in s)
    assert ss.select(table, k=4, formula=FORMULA, **rules).r2 == pytest.approx(best)
    with pytest.raises(ValueError, match="'a:town', which requires 'town'"):
        ss.select(table, k=3, formula=FORMULA, include="a:town", exclude="town")


@pytest.mark.parametrize("missing", ["drop", "indicate"])
@pytest.mark.parametrize("k", [3, "bic"])
def test_a_formula_of_main_effects_is_the_plain_call(k, missing):
    table = homes().assign(id=np.arange(120), code=[f"h{i}" for i in range(120)])
    table.loc[3:9, "b"], table.loc[7:12, "town"], table.loc[20, "y"] = np.nan, None, np.nan
    options = {"missing": missing, "sample_weight": np.arange(120) % 3}
    plain = ss.select(table.drop(columns="y"), table.y, k, **options)
    answer = ss.select(table, k=k, formula="y ~ .", **options)
    assert (answer.names, answer.indices, answer.notes) == (plain.names, plain.indices, plain.notes)
    np.testing.assert_allclose(answer.predict(table), plain.predict(table), atol=1e-10)


def test_blanks_in_products():
    table = homes()
    table.loc[3:9, "b"], table.loc[7:12, "kind"] = np.nan, None
    options = {"k": 4, "formula": "y ~ b * kind + I(b**2)"}
    with pytest.raises(ValueError, match=r"missing values \(NaN\) in 'b' \(7\), 'kind' \(6\)"):
        ss.select(table, **options)
    fit = smf.ols(options["formula"], table).fit()
    predicted = ss.select(table, missing="drop", **options).predict(table)
    np.testing.assert_allclose(predicted, fit.fittedvalues.reindex(table.index), atol=1e-10)
    filled = table.fillna({"b": table.b.mean(), "kind": "none"}).assign(blank=table.b.isna())
    fit = smf.ols(options["formula"] + " + blank", filled).fit()
    predicted = ss.select(table, missing="indicate", **options).predict(table)
    np.testing.assert_allclose(predicted, fit.fittedvalues, atol=1e-10)


def test_predict_needs_only_the_raw_columns_of_the_chosen_terms():
    table = homes()
    answer = ss.select(table, k=3, formula=FORMULA + " + log(b):floors", include="a:town")
    assert sorted(answer.columns) == ["a", "town"]
    assert (answer.predict(table[["town", "a"]]) == answer.predict(table)).all()
    each = [answer.predict({"a": 2.0, "town": town})[0] for town in ("Ayr", "Ely", "Rye")]
    shares = table.town.value_counts(normalize=True).sort_index()
    assert answer.predict({"a": 2.0, "town": "Wye"}, unseen="average") == pytest.approx(
        shares @ each
    )
    for row, message in [
        ({"a": 2.0, "town": "Wye"}, "unseen level"),
        ({"a": np.nan, "town": "Ayr"}, "'a' has missing"),
        ({"a": 2.0}, "missing the chosen column.*'town'"),
        ({"a": "x", "town": "Ayr"}, "held numbers"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            answer.predict(row)
    stored = pickle.dumps(answer)
    assert b"house" not in stored
    assert (pickle.loads(stored).predict(table) == answer.predict(table)).all()


def test_summary_takes_raw_rows():
    table, new = homes(), homes(1)
    answer = ss.select(table, k=4, formula="np.exp(y / 3) ~ a * town + log(b)")
    fit = smf.ols("np.exp(y / 3) ~ a * town + np.log(b)", new).fit()
    summary = answer.summary(new)
    assert summary.r2 == pytest.approx(fit.rsquared)
    for ours, theirs in {"a:town=Rye": "a:town[T.Rye]", "log(b)": "np.log(b)"}.items():
        expected = fit.params[theirs], fit.bse[theirs]
        assert tuple(summary.table.loc[ours, ["coef", "std_error"]]) == pytest.approx(expected)
    target = np.exp(new.y / 3)
    error = ((target - answer.predict(new)) ** 2).mean()
    assert summary.prediction_r2 == pytest.approx(1 - error / target.var(ddof=0))
    with pytest.raises(ValueError, match="leave y out"):
        answer.summary(new, new.y)


def test_summary_fits_the_levels_of_its_own_rows():
    answer, new = ss.select(homes(), k=3, formula="y ~ a * town"), homes(1)
    new["town"] = new.town.replace({"Ayr": "Wye"})
    fit, summary = smf.ols("y ~ a * town", new).fit(), answer.summary(new)
    expected = fit.params[["a", "a:town[T.Rye]", "a:town[T.Wye]"]]
    np.testing.assert_allclose(summary.table.coef[["a", "a:town=Rye", "a:town=Wye"]], expected)
    error = ((new.y - answer.predict(new, unseen="average")) ** 2).mean()
    assert summary.prediction_r2 == pytest.approx(1 - error / new.y.var(ddof=0))


def test_cross_validation_is_the_literal_one():
    table, groups = homes(), np.arange(120) % 3
    table["b2"] = homes(2).b
    options = {"formula": "y ~ a * b + I(a**2) + log(b2)"}
    curve = ss.select(table, k="cv", cv=GroupKFold(3), cv_groups=groups, **options).curve
    for k, score in zip(curve.sizes, curve.scores, strict=True):
        errors = [
            table.y[test] - ss.select(table[~test], k=k, **options).predict(table[test])
            for test in (groups == g for g in range(3))
        ]
        assert score == pytest.approx((pd.concat(errors) ** 2).mean())
    assert {*ss.select(table, k="cv", formula=FORMULA).names} in allowed(True)


def test_margins_and_stability_keep_the_formula():
    table = homes()
    answer = ss.select(table, k=3, formula=FORMULA)
    for name, margin in ss.margins(table, table.y, answer)["margin"].items():
        rivals = [s for s in allowed(True) if len(s) <= 3 and name not in s]
        assert margin == pytest.approx(answer.r2 - max(every_fit()[s].rsquared for s in rivals))
    votes = ss.stability(table, None, 3, formula=FORMULA, resamples=4)["frequency"]
    assert 0 < votes["a:town"] <= min(votes["a"], votes["town"])


def test_the_estimators():
    X, y = homes().drop(columns="y"), homes().y
    model = ss.SubsetRegressor(3, formula=FORMULA.removeprefix("y ~"))
    assert (cross_val_score(model, X, y, cv=3) > 0).all()
    answer = ss.select(homes(), k=3, formula=FORMULA)
    assert (clone(model).fit(X, y).predict(X) == answer.predict(X)).all()
    assert list(X.columns[model.fit(X, y).support_]) == ["a", "town"]
    table = outcomes("binomial")
    answer = ss.select(table, k=3, formula=FORMULA, family="binomial")
    X, y = table.drop(columns="y"), table.y
    classifier = clone(ss.SubsetClassifier(3, formula=model.formula)).fit(X, y)
    np.testing.assert_allclose(classifier.predict_proba(X)[:, 1], answer.predict(X))
    with pytest.raises(ValueError, match="keeps columns, not terms"):
        ss.SubsetSelector(formula="a * b").fit(X, y)


@pytest.mark.parametrize(
    "formula",
    ["y ~ (.)**9", "y ~ u:v:w", "y ~ poly(x0, 1000000000)", "y ~ bs(x0, df=10**9)", "y ~ u:v"],
)
def test_too_many_columns_are_refused_before_they_are_built(formula):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(2000, 240))).add_prefix("x").assign(y=np.arange(2000))
    table[["u", "v", "w"]] = rng.integers(200, size=(2000, 3)).astype(str)
    ss.select(table, k=1, formula="y ~ poly(x0, 2)")  # imports are not measured
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="would make .* columns.* limit"):
            ss.select(table, k=2, formula=formula)
        assert tracemalloc.get_traced_memory()[1] < 100e6  # the smallest of them would take 630 MB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "formula, message",
    [
        ("y ~ a + twon", "no column 'twon'. Did you mean 'town'"),
        ("y ~ (a + b", "cannot read the formula"),
        ("y ~ a | b", "cannot read the formula"),
        ("y ~ I(floors^2)", r"with \*\*, not with \^"),
        ("y ~ log(a)", "not finite in"),
        ("y ~ log(town)", "arithmetic on text"),
        ("y ~ I(town == 3)", "text with a number"),
        ("y ~ I(a - np.mean(a))", "no value for each row"),
        ("y ~ nothing(a)", "no function 'nothing'"),
        ("y ~ poly(floors, 3)", "degree must be below"),
        ("y ~ C(town, Sum)", "C takes one argument"),
        ("y ~ a + y", "is the target"),
        ("y + b ~ a", "one column"),
        ("y ~ a + offset(b)", "pass it as offset="),
        ("y ~ 1", "no terms"),
        ("y ~ 2:a", "has a number in it"),
        ("y ~ a + day", "'day' holds dates"),
        ("a + b", "give the target once"),
    ],
)
def test_a_bad_formula_gets_a_clear_error(formula, message):
    with pytest.raises(ValueError, match=message):
        ss.select(homes().assign(day=pd.Timestamp(0)), k=2, formula=formula)


def test_what_cannot_go_with_a_formula(monkeypatch):
    table = homes()
    with pytest.raises(TypeError, match="named columns"):
        ss.select(np.ones((120, 2)), table.y, 1, formula="x0 * x1")
    with pytest.raises(ValueError, match="groups cannot"):
        ss.select(table, k=1, formula="y ~ a + b", groups=[["a", "b"]])
    monkeypatch.setitem(sys.modules, "formulaic.parser", None)
    with pytest.raises(ImportError, match=r"submodspec\[formula\]"):
        ss.select(table, k=1, formula="y ~ a")


@pytest.mark.parametrize(
    "flags, options",
    [
        (["--formula", FORMULA], {}),
        (["--formula", FORMULA, "--no-hierarchy"], {"hierarchy": False}),
        (["--formula", FORMULA[3:], "--target", "Y", "--include", "a:kind"], {"include": "a:kind"}),
        (["--formula", "exp(y) ~ (. - junk)**2"], {"formula": "exp(y) ~ (.)**2"}),
        (["--formula", "y ~ .", "--exclude", "junk"], {"formula": "y ~ ."}),
        (["--formula", FORMULA, "--weights", "floors"], {"sample_weight": homes().floors}),
    ],
)
def test_the_command_line(flags, options, tmp_path, capsys):
    homes().assign(junk=[*range(119), "oops"]).to_csv(path := tmp_path / "t.csv")
    assert main(["select", str(path), "-k", "3", "--json", "--all-sizes", *flags]) == 0
    printed = json.loads(capsys.readouterr().out)
    answer = ss.select(homes(), k=3, **{"formula": FORMULA} | options)
    assert (tuple(printed["names"]), printed["r2"]) == (answer.names, pytest.approx(answer.r2))
    assert printed["all_sizes"][-1]["r2"] == pytest.approx(answer.r2)


@pytest.mark.parametrize(
    "left, compute",
    [
        ("y - b", lambda t: t.y - t.b),
        ("y**2", lambda t: t.y**2),
        ("y - 1", lambda t: t.y - 1),
        ("y + 1", lambda t: t.y + 1),
        ("-y", lambda t: -t.y),
        ("y / b", lambda t: t.y / t.b),
        ("y * b", lambda t: t.y * t.b),
        ("(y > 2)", lambda t: 1.0 * (t.y > 2)),
        ("{y + b}", lambda t: t.y + t.b),
        ("log(yield) - `b`", lambda t: np.log(t["yield"]) - t.b),
    ],
)
def test_the_left_side_is_computed(left, compute):
    table = homes().assign(**{"yield": np.arange(1.0, 121)})
    answer = ss.select(table, k=2, formula=f"{left} ~ a + town")
    expected = ss.select(table[["a", "town"]], compute(table), 2)
    np.testing.assert_allclose(answer.predict(table), expected.predict(table))


def test_the_dot_passes_over_every_column_of_the_left_side():
    answer = ss.select(homes()[["y", "a", "b"]], k=3, formula="y - b ~ .")
    assert answer.column_names == ("a",)


@pytest.mark.parametrize(
    "term",
    [
        "C(pd.qcut(a, 4, labels=False))",
        "C(pd.cut(a, 3, labels=False))",
        "np.cumsum(a)",
        "np.roll(a, 1)",
        "np.sort(a)",
        "relative(b)",
        "capped(a)",
        "frequency(town)",
    ],
)
@pytest.mark.parametrize("missing", ["drop", "indicate"])
def test_a_function_of_the_other_rows_is_refused(term, missing):
    def relative(x):
        return x / x.max()

    def capped(x):
        return np.minimum(x, np.quantile(x, 0.995))

    def frequency(levels):
        return pd.Series(levels).map(pd.Series(levels).value_counts())

    table = homes()
    table.loc[[0, 119], "a"] = np.nan
    with pytest.raises(ValueError, match="depends on the other rows"):
        ss.select(table, k=1, formula=f"y ~ {term}", missing=missing)
    fixed = "C(np.digitize(a, [0, 1])) + np.tanh(scale(b))"
    assert ss.select(table, k=2, formula=f"y ~ {fixed}", missing=missing).r2 > 0


@pytest.mark.parametrize(
    "written, advice, ours",
    [
        ("factor(floors)", "write C(x)", "C(floors)"),
        ("as.factor(floors)", "write C(x)", "C(floors)"),
        ("relevel(town, ref='Ely')", "write C(x)", "C(town)"),
        ("ns(b, df=4)", 'cr(x, df=4, constraints="center")', 'cr(b, df=4, constraints="center")'),
        ("ifelse(b > 2, a, 0)", "where(condition, yes, no)", "where(b > 2, a, 0)"),
        ("poly(a, 2, raw=TRUE)", "write True", "poly(a, 2, raw=True)"),
        ("bs(b, knots=c(2, 3))", "a list", "bs(b, knots=[2, 3])"),
        ("cut(b, 3)", "C((x > 10) + (x > 20))", "C((b > 2) + (b > 3))"),
        ("log(b, 2)", "log(x) / log(base)", "I(log(b) / log(2))"),
        ("I(!(a > 0))", "write ~", "I(~(a > 0))"),
        ("I(~floors == 2)", "~(a == 4)", "I(~(floors == 2))"),
        ("I(floors %in% c(1, 2))", "(x == 4) | (x == 6)", "I((floors == 1) | (floors == 2))"),
        ("I(a > 0 & b > 2)", "in brackets", "I((a > 0) & (b > 2))"),
        ("I(a > 0 & b)", "in brackets", "I((a > 0) & b)"),
        ("I(a | b == 2)", "in brackets", "I(a | (b > 2))"),
        ("a + offset(log(b))", "offset=np.log(table['b'])", "a"),
    ],
)
def test_the_spellings_of_r_get_ours(written, advice, ours):
    with pytest.raises(ValueError) as caught:
        ss.select(homes(), k=1, formula=f"y ~ {written}")
    assert advice in str(caught.value)
    assert ss.select(homes(), k=1, formula=f"y ~ {ours}").optimal


def test_the_advice_for_cut_gives_a_level_for_each_interval():
    design = ss.select(homes(), k=1, formula="y ~ C((b > 2) + (b > 3))").design(homes())
    assert design.to_numpy().tolist() == [[2 < b <= 3, b > 3] for b in homes().b]


def test_a_hash_is_no_comment():
    table = homes().assign(**{"y#": homes().a})
    with pytest.raises(ValueError, match="in backquotes"):
        ss.select(table, k=1, formula="y# ~ a + b")
    assert ss.select(table, k=1, formula="`y#` + 1/2 ~ a + b").r2 == pytest.approx(1)


def test_codes_in_order_of_appearance_depend_on_the_other_rows():
    def code(x):
        return pd.factorize(x)[0]

    with pytest.raises(ValueError, match="depends on the other rows"):
        ss.select(pd.DataFrame({"g": list("aaabbaa"), "y": range(7)}), k=1, formula="y ~ code(g)")


def test_the_users_own_names_come_before_those_of_r():
    def factor(x):
        return 2 * x

    table = homes().rename(columns={"a": "T"})
    assert ss.select(table, k=2, formula="y ~ T + factor(b)").columns == ("T", "b")


def test_a_users_function_is_found_from_inside_a_pipeline_and_a_search():
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline

    def squashed(x):
        return np.tanh(x)

    X = homes().drop(columns="y")
    pipeline = make_pipeline(ss.SubsetRegressor(formula="squashed(a) + town"))
    search = GridSearchCV(pipeline, {"subsetregressor__k": [2]}, cv=2, error_score="raise")
    expected = ss.select(X, homes().y, 2, formula="np.tanh(a) + town").predict(X)
    np.testing.assert_allclose(search.fit(X, homes().y).predict(X), expected)
