"""Between a table and a prediction, no number goes wrong without an error or a note."""

import io
import json
import os
import pickle
import subprocess
import sys
import tracemalloc
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_formula import homes, outcomes

import submodspec as ss
from submodspec.interfaces.cli import main

STORED = Path(__file__).with_name("stored")
X_VALUES = 1.5 + 1.25 * np.arange(30)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(words, *more):
        return main([*words.split(), *more]), *capsys.readouterr()

    return run


@pytest.fixture
def fit(run):
    def fit(text, flags="-k 1", *more):
        Path("fit.csv").write_text(text, "utf-8")
        target = "" if "--formula" in more else "--target y"
        status, _, err = run(f"select fit.csv {target} {flags} --save model.json", *more)
        assert status == 0, err

    return fit


@pytest.fixture
def predict(run):
    """The predictions, or None after an error; and what was said."""

    def predict(text, flags="", file="new.csv"):
        if text is not None:
            Path(file).write_text(text, "utf-8")
        status, out, err = run(f"predict model.json {file} {flags}")
        if status != 0:
            assert (status, out) == (2, "")
            return None, err
        return pd.read_csv(io.StringIO(out)).prediction.round(6).tolist(), err

    return predict


def y_is_x(written="{}"):
    return "x,y\n" + "".join(f"{written.format(x)},{x}\n" for x in X_VALUES)


@pytest.mark.parametrize(
    "fitted, new, expected, words",
    [
        ("{} kg", "12000 g", None, ["'g'", "'kg'"]),
        ("${}", "€12", None, ["'$'", "'€'"]),
        ("{}%", "12 kg", None, ["'%'", "'kg'"]),
        ("{} kg", "12kg", 12, ["as numbers, in 'kg'"]),
        ("{} kg", "12", 12, ["bare numbers", "'kg'"]),
        ("{}%", "12%", 12, []),
        ("{}%", "0.12", 12, ["bare numbers", "12% is 0.12"]),
        ("{}", "12%", 0.12, ["bare numbers", "12% is 0.12"]),
        ("{}", "12k", 12, ["bare numbers", "'k'"]),
        ("{}", "(12)", -12, ["as negative"]),
        ("{}", "12", 12, []),
    ],
)
@pytest.mark.parametrize("model", [(), ("--formula", "y ~ I(2 * x)")])
def test_units(fitted, new, expected, words, model, fit, predict):
    fit(y_is_x(fitted), "-k 1", *model)
    values, said = predict(f"id,x\na,{new}\n")
    assert values == (expected and [expected])
    assert all(word in said for word in words) and bool(said) == bool(words)


def test_a_model_that_knows_no_unit_says_what_the_new_file_has(fit, predict):
    fit(y_is_x("{} kg"))
    ss.load("model.json").save("again.json")
    assert Path("again.json").read_text() == Path("model.json").read_text()
    ss.select(pd.DataFrame({"x": X_VALUES}), X_VALUES, 1).save("model.json")
    values, said = predict("id,x\na,12%\n")
    assert values == [0.12] and "does not record the unit" in said
    assert predict("id,x\na,12\n") == ([12], "")


@pytest.mark.parametrize(
    "text, expected, words",
    [
        ("id,x\na,1.125\n", None, "--decimal . for the first"),
        ("id,x\na,1.125\nb,2.5\n", [1.125, 2.5], ""),
        ("id;x\na;12.5\n", [12.5], ""),
        ("id;x\na;1.125\n", [1125], "as in the fit"),
        ("id;x\na;1,125\n", [1.125], "as in the fit"),
        ("z;x\n2,5;1.125\n", [1125], "'2,5'"),
        ("z;x\n2.5;1.125\n", None, "could be 1.125 or 1125"),
    ],
)
def test_a_remembered_decimal_mark_only_settles_a_doubt(text, expected, words, fit, predict):
    fit(y_is_x().replace(",", ";").replace(".", ","), "-k 1 --decimal ,")
    values, said = predict(text)
    assert values == expected and words in said and bool(said) == bool(words)
    assert predict(text.replace("1,125", "1.125"), "--decimal .")[0][0] in (1.125, 12.5)


def test_true_numbers_and_unread_columns_have_their_say_on_the_mark(fit, predict):
    fit(y_is_x().replace(",", ";").replace(".", ","), "-k 1 --decimal ,")
    pd.DataFrame({"id": ["a", "b"], "x": [12.5, 1.125]}).to_excel("new.xlsx", index=False)
    assert predict(None, file="new.xlsx") == ([12.5, 1.125], "")
    fit(y_is_x())
    for text in ("z\tx\n2,5\t1.125\n", 'z,x\n"2,5",1.125\n', 'z,x\n"2,5","1,125"\n'):
        values, said = predict(text)
        assert values is None and "--decimal . for the first" in said
    values, said = predict("z;x\n2.5;1,125\n")
    assert values == [1125] and "'2.5'" in said


def test_the_order_of_a_date_is_that_of_its_whole_column(fit, predict):
    days = {"01/02/2024": 0, "02/01/2024": 10, "13/01/2024": 20}
    fit("g,y\n" + "".join(f"{day},{y}\n" for day, y in days.items()) * 4, "-k 1 --text g")
    assert predict("g\n01/02/2024\n01/13/2024\n")[0] == [10, 20]

    fit("g,y\n" + "2024-01-02,0\n2024-02-01,10\n2024-01-13,20\n" * 4, "-k 1 --text g")
    assert predict("g\n01/02/2024\n13/01/2024\n01/02/2024\n01/13/2024\n")[0] is None
    assert "line 4: " in predict("g\n01/02/2024\n13/01/2024\n14/01/2024\n")[1]


@pytest.mark.parametrize("formula", [None, "flag"])
def test_a_column_of_truths_may_come_as_text(formula):
    X = pd.DataFrame({"flag": [True, False] * 5})
    answer = ss.select(X, 10.0 * X.flag, 1, formula=formula)
    new = pd.DataFrame({"flag": ["FALSE", "TRUE"]})
    assert answer.predict(new) == pytest.approx([0, 10])


@pytest.mark.parametrize(
    "formula", ["a + b", "a * town", 'bs(where(b > 0, b, 0), df=4, extrapolation="raise")']
)
def test_a_loaded_formula_survives_a_pickle(formula, tmp_path):
    answer = ss.select(homes(), k=3, formula=f"y ~ {formula}")
    answer.save(tmp_path / "model.json")
    again = pickle.loads(pickle.dumps(ss.load(tmp_path / "model.json")))
    np.testing.assert_allclose(again.predict(homes()), answer.predict(homes()))


def test_a_copied_column_is_not_blanked_by_a_remembered_marker(fit, run):
    fit(y_is_x(), "-k 1 --na-values 99")
    Path("new.csv").write_text("id,x\n99,5\n")
    assert run("predict model.json new.csv --keep id")[1].splitlines()[1].startswith("2,99,")


@pytest.mark.parametrize(
    "text, cure, expected",
    [
        ("x\n1 250\n2 300\n", "--sep tab", [1250, 2300]),
        ("x\n12 kg\n13 kg\n", "--sep tab", [12, 13]),
        ("id,x\n1,12,5\n", "--header-line 1", [5]),
        ('id,x\n"a",12,5\n', "--header-line 1", [5]),
        ("id,x\na,12,5\n", "--header-line 1", [5]),
    ],
)
def test_a_cell_too_many_is_not_taken_for_a_label(text, cure, expected, fit, predict):
    fit(y_is_x())
    values, said = predict(text)
    assert values is None and cure in said
    assert predict(text, cure)[0] == expected
    assert predict('"id" "x"\n"1" 12 500\n"2" 13 600\n') == ([500, 600], "")  # as R writes it


@pytest.mark.parametrize(
    "text, words",
    [
        ("x,z\n,\n5,1\n6,1\n,\n", "2 lines within"),
        ("x,z\n5,1\n6,1\n,\n", "1 line within"),
        ("x\n5\n6\n\n", "1 line within"),
        ('x\n""\n5\n6\n', "1 line within"),
        ("x,z\n5,1\n6,1\n\n", ""),
    ],
)
def test_no_row_is_left_out_unsaid(text, words, fit, predict):
    fit(y_is_x(), "-k 1 --missing indicate")
    values, said = predict(text)
    assert values == [5, 6] and words in said and bool(said) == bool(words)


def test_empty_predictions_are_counted(fit, predict):
    fit(y_is_x(), "-k 1 --missing drop")
    assert "1 of 2 rows lacked a value" in predict("x,z\n5,1\n,1\n")[1]


def test_a_header_in_another_case(fit, predict):
    fit(y_is_x())
    values, said = predict("ID,X\na,3\n")
    assert values == [3] and "took the column 'X' for 'x'" in said
    assert predict("X,x\n1,3\n") == ([3], "")
    fit("X,x,y\n" + "".join(f"{np.sin(x)},{x},{x}\n" for x in X_VALUES))
    assert "lacks the chosen column" in predict("ID,X\na,3\n")[1]
    fit(y_is_x().replace("x,", "ab,"))
    assert "lacks the chosen column" in predict("AB,Ab\n1,3\n")[1]


LEVELS = [  # as fitted, and then the same two in other forms
    (["1.0", "2.5"], ["1", "2.50"], [1, 2.5]),
    (["1", "20"], ["1.0", "2e1"], [1.0, 20.0]),
    (["FALSE", "TRUE"], ["false", "True"], [False, True]),
    (
        ["2024-01-31", "2024-02-01"],
        ["31 Jan 2024", "1 Feb 2024"],
        [date(2024, 1, 31), date(2024, 2, 1)],
    ),
    (
        ["31/01/2024", "01/02/2024"],
        ["2024-01-31", "2024-02-01 00:00:00"],
        pd.to_datetime(["2024-01-31", "2024-02-01"]),
    ),
]


@pytest.mark.parametrize("fitted, texts, cells", LEVELS)
@pytest.mark.parametrize("model", [(), ("--formula", "y ~ g"), ("--formula", "y ~ g:z")])
def test_levels_match_by_value(fitted, texts, cells, model, fit, predict):
    table = pd.DataFrame({"g": fitted * 4, "z": [1, 1, 2, 2, 3, 3, 5, 5], "y": [0, 20] * 4})
    if "y ~ g:z" in model:
        table["y"] *= table.z
    fit(table.to_csv(index=False), "-k 1 --text g", *model)
    assert predict("g,z\n" + "".join(f"{text},1\n" for text in texts)) == ([0, 20], "")
    typed = pd.DataFrame({"g": cells, "z": 1})
    typed.to_excel("new.xlsx", index=False)
    typed.to_parquet("new.parquet")
    for file in ("new.xlsx", "new.parquet"):
        assert predict(None, file=file) == ([0, 20], "")
    assert ss.load("model.json").predict(typed).round(6).tolist() == [0, 20]


def test_levels_match_by_value_in_python_too():
    pl = pytest.importorskip("polars")
    table = pd.DataFrame({"g": pd.Categorical(pd.to_datetime(["2024-01-31", "2024-02-01"] * 9))})
    y = 20.0 * (np.arange(18) % 2) + np.sin(np.arange(18))
    answer = ss.select(table, y, 1)
    as_text = pd.DataFrame({"g": ["2024-01-31", "2024-02-01"] * 9})
    np.testing.assert_array_equal(answer.predict(as_text), answer.predict(table))
    dates = pl.DataFrame({"g": [date(2024, 2, 1)]})
    assert answer.predict(dates) == answer.predict(table)[1]
    pd.testing.assert_frame_equal(answer.summary(as_text, y).table, answer.summary(table, y).table)


@pytest.mark.parametrize("fitted, new", [(["007", "8"], "7"), (["1.1", "1.10"], "1.100")])
def test_a_code_or_a_shared_value_matches_nothing(fitted, new):
    answer = ss.select(pd.DataFrame({"g": pd.Categorical(fitted * 5)}), [0, 1.0] * 5, 1)
    with pytest.raises(ValueError, match="unseen level"):
        answer.predict({"g": new})


@pytest.mark.parametrize("model", [(), ("--formula", "y ~ town + C(floors):a")])
def test_averaged_rows_are_counted(model, fit, predict):
    fit(homes().to_csv(index=False), "-k 2 --include town", *model)
    new = homes(1)[:5].assign(town=["Wye", "Ayr", "Ely", "Hay", "Ayr"])
    new.loc[[0, 1], "floors"] = 9
    _, said = predict(new.to_csv(index=False), "--unseen average")
    assert f"{3 if model else 2} of 5 rows had a level that the fit never saw" in said
    assert predict(homes(1).to_csv(index=False), "--unseen average")[1] == ""


def test_an_exposure_is_the_offset_of_its_logarithm(fit, predict, run):
    table = outcomes("poisson")
    answer = ss.select(table[["a"]], table.y, 1, family="poisson", offset=table.log_time)
    expected = answer.predict(table, offset=table.log_time).round(6).tolist()
    text = table[["a", "y"]].assign(years=np.exp(table.log_time)).to_csv(index=False)
    fit(text, "-k 1 --family poisson --exposure years")
    assert predict(text)[0] == pytest.approx(expected, abs=2e-6)
    renamed = text.replace("years", "span")
    assert "name its column with --exposure" in predict(renamed)[1]
    assert predict(renamed, "--exposure span")[0] == predict(text)[0]
    assert "is 0 on line 2" in predict("a,years\n1,0\n")[1]
    assert "but the fit as --exposure" in predict(text, "--offset years")[1]
    for flags, words in {
        ("--target", "y", "--exposure", "years", "--offset", "a"): "only one of the two",
        ("--formula", "y ~ a + offset(log(years))"): "pass it as --exposure years",
        ("--formula", "y ~ a + offset(years)"): "pass it as --offset years",
    }.items():
        assert words in run("select fit.csv -k 1 --family poisson", *flags)[2]
    assert "only with a family" in run("select fit.csv -k 1 --target y --exposure years")[2]
    assert run("select fit.csv -k 1 --target y --ex years")[0] == 0  # short for --exclude


def test_advice_names_only_flags_of_its_own_command(fit, predict):
    fit(y_is_x())
    for cells in ("a,1\nb,soon\nc,2", "a,1 kg\nb,2 g", "a,=B2+1", "a,low\nb,high", "a,1.5\nb,2-"):
        said = predict(f"id,x\n{cells}\n")[1]
        assert said and not [word for word in ("--text", "text=", "--numbers") if word in said]


def test_paths_are_resolved_once_and_no_file_is_lost(fit, run, tmp_path, monkeypatch):
    fit(y_is_x())
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    select = "select --target y -k 1"
    for words in (
        f"{select} fit.csv --save=~/fit.csv",
        f"{select} ~/fit.csv --save fit.csv",
        f"{select} fit.csv --plot ./fit.csv",
        "predict model.json ~/fit.csv --out fit.csv",
        "predict ~/model.json fit.csv --out=~/model.json",
    ):
        assert "would overwrite" in run(words)[2]
    assert "both name" in run(f"{select} fit.csv --save=~/a.png --plot ./a.png")[2]
    assert run("predict model.json fit.csv --out=~/p.csv")[0] == 0
    assert sorted(os.listdir()) == ["fit.csv", "model.json", "p.csv"]
    assert Path("fit.csv").read_text() == y_is_x()


@pytest.mark.skipif(not os.path.exists("/dev/stdout"), reason="there is no /dev/stdout")
def test_redirected_output_is_utf8_and_continues_a_log(fit):
    fit(y_is_x())
    Path("new.csv").write_text("id,x\nπόλη,3\n", "utf-8")
    Path("log").write_text("earlier\n")
    program = (
        "from submodspec.interfaces.cli import main\n"
        "for out in ('/dev/stdout', '-'):\n"
        "    main(['predict', 'model.json', 'new.csv', '--keep', 'id', '--out', out])\n"
        "main(['select', '-', '--target', 'y', '-k', '1', '--save', 'fit.csv'])"
    )
    with open("log", "a") as log, open("fit.csv") as table:
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        streams = {"stdin": table, "stdout": log, "stderr": subprocess.PIPE}
        done = subprocess.run([sys.executable, "-c", program], env=environment, **streams)
    logged = Path("log").read_text("utf-8")
    assert logged.startswith("earlier\nline,") and logged.count("πόλη") == 2
    assert b"would overwrite fit.csv" in done.stderr


@pytest.mark.parametrize("options", [{}, {"groups": {"both": ["a", "b"]}}])
@pytest.mark.parametrize("named", [True, False])
def test_a_small_file_costs_little_however_wide_its_table(options, named, run):
    X = homes()[["a", "floors", "b"]]
    p = ss.Problem.from_data(X, homes().y, **options)
    if not named:
        p = ss.Problem.from_data(X.to_numpy(), homes().y, groups=[[0, 2]] if options else None)
    answer = ss.select(p, k="bic", include=[0])
    answer.save("model.json")
    record = json.loads(Path("model.json").read_text())
    record["table"]["width"] = 10_000_000
    Path("model.json").write_text(json.dumps(record))
    with pytest.raises(ValueError, match="width of 10,000,000 is not that of its columns"):
        ss.load("model.json")

    del record["table"]["unchosen"]  # as in a file of e225d55, whose width must be believed
    Path("model.json").write_text(json.dumps(record))
    tracemalloc.start()
    loaded = ss.load("model.json")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * loaded.coef.nbytes and loaded.indices == answer.indices
    if named:
        np.testing.assert_array_equal(loaded.predict(X), answer.predict(X))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_model_in_another_encoding(encoding, run):
    text = (STORED / "model_1_formula.json").read_text("utf-8")
    Path("model.json").write_text(text, encoding)
    assert ss.load("model.json").names == ss.load(STORED / "model_1_formula.json").names


@pytest.mark.parametrize(
    "old, new",
    [
        ('"expression": "poly(a, 2)"', '"expression": "poly(a, 3)"'),
        ('"expression": "poly(a, 2)"', '"expression": "poly(a, 20000)"'),
        ('"expression": "bs(b, df=4)"', '"expression": "bs(b, degree=1500)"'),
        ('"expression": "bs(b, df=4)"', '"expression": "bs(scale(b), df=4)"'),
        ('"expression": "town"', '"expression": "log(town)"'),
        ('"knots": [', '"knots": [' + "0, " * 20_000),
        ('"knots": [', '"knots": ["x", '),
        ('"norms2"', '"norms"'),
        ('"alpha": {"0": ', '"alpha": {"0": null, "9": '),
        ('"chosen": ', '"chosen": 1'),
        ('"effects": {"Ayr"', '"effects": {"Air"'),
        ('"optimal": [', '"optimal": null, "was": ['),
        ('"criterion": "bic"', '"criterion": "big"'),
        ('"offset": false', '"offset": true'),
        ('"decimal": "."', '"decimal": ";"'),
        ('"units": {', '"units": {"a": 1}, "was": {'),
    ],
    ids=lambda text: text[:40],
)
def test_all_of_a_model_is_checked_when_it_is_loaded(old, new, spline_model, run):
    assert old in spline_model
    Path("model.json").write_text(spline_model.replace(old, new))
    with pytest.raises(ValueError, match="is damaged"):
        ss.load("model.json")


@pytest.fixture(scope="module")
def spline_model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("splines")
    homes().to_csv(folder / "t.csv", index=False)
    terms = ["poly(a, 2)", "bs(b, df=4)", "town"]
    words = ["select", str(folder / "t.csv"), "-k", "bic", "--decimal", ".", "--include", *terms]
    main([*words, "--formula", f"y ~ {' + '.join(terms)}", "--save", str(folder / "m.json")])
    return (folder / "m.json").read_text()


def with_later_formulaic(monkeypatch, change_state):
    from formulaic.transforms import TRANSFORMS

    def later(function):
        def call(x, *args, _state, **keywords):
            change_state(_state, x)
            return function(x, *args, _state=_state, **keywords)

        call.__wrapped__ = function
        return call

    for name in ("bs", "cc", "cr", "poly", "scale"):
        monkeypatch.setitem(TRANSFORMS, name, later(TRANSFORMS[name]))


def test_a_saved_spline_outlives_a_new_key_in_formulaic(monkeypatch, run):
    rows = pd.read_csv(STORED / "model_1_rows.csv")
    new_keys = {"mode": object(), "names": ["a"]}
    with_later_formulaic(monkeypatch, lambda state, x: state.update(new_keys, n_rows=len(x)))
    model = ss.load(STORED / "model_1_formula.json")
    np.testing.assert_allclose(model.predict(rows, unseen="average"), rows.formula, rtol=1e-12)

    answer = ss.select(homes(), k=1, formula="y ~ cr(b, df=4)")
    answer.save("model.json")
    assert "n_rows" not in Path("model.json").read_text()
    np.testing.assert_array_equal(ss.load("model.json").predict(homes(1)), answer.predict(homes(1)))


def test_a_formulaic_that_would_learn_from_the_new_rows_is_an_error(monkeypatch):
    answer = ss.select(homes(), k=1, formula="y ~ scale(b)")
    with_later_formulaic(monkeypatch, lambda state, x: state.update(mean=0, center=x.mean()))
    with pytest.raises(ValueError, match="does not use what scale learned"):
        answer.predict(homes(1))


@pytest.mark.parametrize("basis", ["cr(b, df=20000)", "cc(b, 20000)", "bs(b, degree=500)"])
def test_a_huge_basis_is_refused(basis):
    with pytest.raises(ValueError, match="limit for one basis|can be at most"):
        ss.select(homes()[:50], k=1, formula=f"y ~ {basis}")


def read(text, tmp_path, **options):
    (tmp_path / "t.csv").write_text(text)
    return ss.read_table(tmp_path / "t.csv", **options)


@pytest.mark.parametrize(
    "cells, options, first, words",
    [
        ("24/07/30 24/07/31 24/08/01 24/08/02", {}, "2024-07-30", "year first"),
        ("24.08.02 24.08.01 24.07.31 24.07.30", {}, "2024-08-02", "year first"),
        ("24/07/30 24/08/01 24/07/31 24/08/02", {}, "2030-07-24", "could begin with it"),
        ("24/07/30 24/07/31 24/08/01", {"dayfirst": True}, "2030-07-24", ""),
        ("30/07/24 31/07/24 01/08/24", {}, "2024-07-30", ""),
        ("31/12/15 31/12/16 31/12/17", {}, "2015-12-31", "could begin with it"),
        ("24/07/01 24/07/02 24/07/03", {}, "2001-07-24", "could begin with it"),
        ("13/03/24 14/01/25 14/06/23", {}, "2024-03-13", ""),
        ("01/01/19 01/01/23 01/02/19", {"dayfirst": False}, "2019-01-01", "could begin with it"),
        ("15/11/15 15/12/15 15/01/16", {}, "2015-11-15", ""),
    ],
)
def test_dates_with_the_year_first(cells, options, first, words, tmp_path):
    table = read("when,v\n" + "".join(f"{c},1.5\n" for c in cells.split()), tmp_path, **options)
    said = " ".join(table.attrs["notes"])
    assert table.when[0] == pd.Timestamp(first) and words in said and bool(said) == bool(words)


def test_a_code_proves_no_decimal_mark(tmp_path):
    table = read('lot,area\n0101,40.25\n0102,41.5\n"0103,103A",44.5\n', tmp_path)
    assert table.lot.tolist() == ["0101", "0102", "0103,103A"] and table.area[0] == 40.25


def test_a_doubled_tab_gets_advice_that_works(tmp_path):
    text = "a\tb\n0.5\t1\n1.5\t\t2\n2.5\t3\n3.5\t4\n"
    with pytest.raises(ValueError, match="pass sep='space'"):
        read(text, tmp_path)
    assert read(text, tmp_path, sep="space").b.tolist() == [1, 2, 3, 4]


def test_a_blank_that_means_zero_is_false_among_truths(tmp_path):
    table = read("a,flag\n1,TRUE\n2,\n3,FALSE\n", tmp_path, zero_values=[""])
    assert table.flag.tolist() == [True, False, False]


@pytest.mark.parametrize("columns", [{}, {"a": []}])
def test_an_empty_parquet_file_has_no_rows(columns, tmp_path):
    pd.DataFrame(columns).to_parquet(tmp_path / "t.parquet")
    with pytest.raises(ValueError, match="no rows of data"):
        ss.read_table(tmp_path / "t.parquet")
