"""`save`, `load`, `--save` and `submodspec predict`."""

import builtins
import io
import json
import os
import tracemalloc
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_formula import homes, outcomes

import submodspec as ss
from submodspec.frames.expressions import FUNCTIONS
from submodspec.interfaces.cli import main
from submodspec.interfaces.predict_command import write_predictions

STORED = Path(__file__).with_name("stored")
RICH = "poly(a, 2) * town + bs(b, df=4) + C(floors):scale(b) + cr(a, df=3, constraints='center')"


def with_blanks(table):
    table.loc[3:9, "b"], table.loc[7:12, "town"] = np.nan, None
    return table


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path("model.json")


@pytest.mark.parametrize(
    "k, options",
    [
        (0, {}),
        (3, {"ridge": 0.1}),
        ("bic", {"sample_weight": np.arange(120) % 3}),
        ("cv", {"fit_intercept": False}),
        (2, {"groups": {"place": ["town", "b"]}, "method": "forward"}),
        (0, {"formula": RICH}),
        (6, {"formula": RICH}),
        (2, {"formula": "0 + cc(b, df=3) + I(town == 'Ely'):a + town:kind", "hierarchy": False}),
    ],
)
@pytest.mark.parametrize("missing", ["error", "drop", "indicate"])
def test_a_loaded_model_predicts_exactly_as_the_answer(k, options, missing, path):
    table, new = (t if missing == "error" else with_blanks(t) for t in (homes(), homes(1)))
    answer = ss.select(table.drop(columns="y"), table.y, k, missing=missing, **options)
    answer.save(path)
    loaded = ss.load(path)
    new.loc[0, "town"] = "Wye"
    if missing != "error":
        new.loc[1, ["a", "kind", "floors"]] = np.nan  # in columns that had no blank
    expected = answer.predict(new, unseen="average")
    np.testing.assert_array_equal(
        loaded.predict(new[[*loaded.columns]], unseen="average"), expected
    )
    assert np.isnan(expected).any() == (missing == "drop" and k != 0)
    for name in ("names", "columns", "r2", "upper_bound", "optimal", "unpenalised_r2"):
        assert getattr(loaded, name) == getattr(answer, name)
    lines = 2 + len(answer.names)
    assert str(loaded).splitlines()[:lines] == str(answer).splitlines()[:lines]
    if "formula" in options or isinstance(k, int):
        pd.testing.assert_frame_equal(*(m.summary(new, new.y).table for m in (loaded, answer)))
    loaded.save("again.json")
    assert Path("again.json").read_text() == path.read_text()


@pytest.mark.parametrize("kind", ["array", "named array", "renamed frame", "years", "exact fit"])
def test_tables_of_every_kind(kind, path):
    X = np.random.default_rng(0).normal(size=(30, 4))
    y = X[:, 3] - X[:, 1] + (kind != "exact fit") * np.sin(np.arange(30))
    frame = pd.DataFrame(X, columns=range(2020, 2024))
    names = list("pqrs") if "named" in kind else None
    p = ss.Problem.from_data(frame if kind in ("renamed frame", "years") else X, y, names=names)
    (answer := ss.select(p, k="bic")).save(path)
    for new in (X, frame.set_axis(names, axis=1) if kind == "named array" else frame):
        assert (ss.load(path).predict(new) == answer.predict(new)).all()
    assert ss.load(path).indices == answer.indices
    json.loads(path.read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize("formula", [None, "a * town + (kind + secret + b)**2"])
def test_the_file_holds_nothing_of_the_unchosen_columns(formula, path):
    table = homes().assign(secret=[np.nan, *[123456.0] * 119], code=[f"h{i}" for i in range(120)])
    options = {"missing": "indicate", "include": ["a", "town"], "formula": formula}
    answer = ss.select(table.drop(columns="y"), table.y, 2, **options)
    answer.save(path)
    assert "secret" in str(answer)
    text = path.read_text()
    assert not [w for w in ("secret", "123456", "kind", "house", "code", '"b"') if w in text]
    assert len(text) < 2000 and json.loads(text)["version"] == 1


@pytest.mark.parametrize("name", ["plain", "formula", "binomial"])
def test_format_1_gives_what_it_gave(name):
    """These files were written once, and are never written again."""
    rows = pd.read_csv(STORED / "model_1_rows.csv")
    model = ss.load(STORED / f"model_1_{name}.json")
    np.testing.assert_allclose(model.predict(rows, unseen="average"), rows[name], rtol=1e-12)
    assert model.optimal and "optimal" in str(model)


def test_the_docs_list_the_functions():
    page = (Path(__file__).parents[1] / "docs" / "saved-models.md").read_text("utf-8")
    assert not [name for name in FUNCTIONS if f"`{name}`" not in page]


def test_save_refuses_another_function_by_name(path):
    def log1(x):
        return np.log(x) + 1

    for call in ("np.tanh", "log1"):
        answer = ss.select(homes(), k=1, formula=f"y ~ {call}(b)")
        with pytest.raises(ValueError, match=f"it calls {call}. A saved formula may use only"):
            answer.save(path)
    assert not path.exists()
    ss.select(homes(), k=1, formula="y ~ np.tanh(b) + a", include="a").save(path)


@pytest.mark.parametrize(
    "code",
    [
        "open('ran', 'w')",
        "log(b) + np.save('ran', b)",
        "b.tofile('ran')",
        "__import__('pathlib').Path('ran').touch()",
        "[open('ran', 'w') for _ in b]",
        "(lambda: open('ran', 'w'))()",
        "scale(b, _state=b)",
    ],
)
def test_code_in_a_file_is_refused_and_not_run(code, path):
    ss.select(homes(), k=1, formula="y ~ log(b)").save(path)
    record = json.loads(path.read_text())
    record["variables"][0]["parts"][0]["expression"] = code
    path.write_text(json.dumps(record))
    with pytest.raises(ValueError, match="is damaged"):
        ss.load(path).predict(homes())
    assert os.listdir() == [path.name]


@pytest.mark.parametrize("formula", [None, "y ~ (.)**2"])
def test_a_columns_name_is_never_evaluated(formula, path):
    names = {"a": "open('ran', 'w')", "town": "`) + open('ran', 'w') + Q(`\"", "b": "log(floors)"}
    table = homes().rename(columns=names)
    X, y = (table, None) if formula else (table.drop(columns="y"), table.y)
    answer = ss.select(X, y, 4, formula=formula, include=list(names.values()))
    plain = ss.select(
        homes().drop(columns="y"), homes().y, 4, formula=formula and "(.)**2", include=[*names]
    )
    answer.save(path)
    np.testing.assert_allclose(ss.load(path).predict(table), plain.predict(homes()))
    assert os.listdir() == [path.name]


def test_loading_and_predicting_call_neither_eval_nor_exec(path, monkeypatch):
    answer, table = ss.select(homes(), k=6, formula=f"y ~ {RICH}"), homes(1)
    answer.save(path)
    expected = ss.load(path).predict(table)  # which imports all that is needed
    with monkeypatch.context() as patch:
        for name in ("eval", "exec"):
            patch.setattr(builtins, name, None)
        predicted = ss.load(path).predict(table)
    assert (predicted == expected).all()


def damaged(value):
    """Copies of a record, each without one of its entries or with a wrong one."""
    for key in value if isinstance(value, dict) else range(min(len(value), 2)):
        changes = [
            None,
            "x",
            [],
            -1,
            *(damaged(value[key]) if isinstance(value[key], dict | list) else ()),
        ]
        for change in changes:
            copy = value.copy()
            copy[key] = change
            yield copy
        copy = value.copy()
        del copy[key]
        yield copy


@pytest.mark.parametrize("name", ["plain", "formula"])
def test_any_damage_is_a_value_error_or_harmless(name, path):
    rows, refused = pd.read_csv(STORED / "model_1_rows.csv"), 0
    records = list(damaged(json.loads((STORED / f"model_1_{name}.json").read_text("utf-8"))))
    records = records[:: 3 if name == "formula" else 1]  # those are many, and take longer
    for record in records:
        path.write_text(json.dumps(record))
        try:
            model = ss.load(path)
            assert model.predict(rows, unseen="average").shape == (len(rows),) and str(model)
        except ValueError:
            refused += 1
    assert refused > len(records) / 2


def test_a_file_that_is_cut_short_foreign_or_newer(path):
    ss.select(homes(), k=1, formula="y ~ scale(b)").save(path)
    text = path.read_text()
    for content, message in [
        (text[: len(text) // 2], "is damaged"),
        ('{"a":' * 100_000, "is damaged"),
        (text.replace('"intercept": ', '"intercept": NaN, "was": '), "cannot hold nan"),
        (text.replace('"center"', '"centre"'), "learned in the fit is incomplete"),
        ("a,b\n1,2\n", "not a saved model"),
        ('{"format": 1, "names": []}', "not a saved model"),
        (text.replace('"version": 1', '"version": 2'), "format 2, from a newer submodspec"),
    ]:
        path.write_text(content)
        with pytest.raises(ValueError, match=message):
            ss.load(path).predict(homes())


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_failed_write_leaves_the_old_file_whole(path):
    import resource

    answer = ss.select(homes(), k=2, formula="y ~ a * town")
    path.write_text("old")
    path.chmod(0o600)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError):
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, before[1]))
        try:
            answer.save(path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert os.listdir() == [path.name] and path.read_text() == "old"
    answer.save(path)
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.fixture
def run(path, capsys):
    def run(words, *more):
        return main([*words.split(), *more]), *capsys.readouterr()

    return run


@pytest.fixture
def predicted(run):
    def predicted(text, flags=""):
        Path("new.csv").write_text(text)
        status, out, err = run(f"predict model.json new.csv {flags}")
        assert status == 0, err
        return pd.read_csv(io.StringIO(out), converters={"prediction": lambda v: float(v or "nan")})

    return predicted


@pytest.mark.parametrize("model", [["--target", "y"], ["--formula", f"y ~ {RICH}"]])
@pytest.mark.parametrize("missing", ["drop", "indicate"])
def test_predict_gives_a_line_for_each_row_in_order(model, missing, run, predicted):
    with_blanks(homes()).to_csv("t.csv", index=False)
    assert run(f"select t.csv -k 4 --missing {missing} --save model.json", *model)[0] == 0
    loaded, new = ss.load("model.json"), with_blanks(homes(1))
    only = new[[*loaded.columns][::-1]].assign(junk=[*range(119), "oops"])
    table = predicted("Homes for sale\n\n" + only.to_csv(index=False, na_rep="NA"))
    assert list(table) == ["line", "prediction"] and list(table.line) == list(range(4, 124))
    np.testing.assert_array_equal(table.prediction, loaded.predict(new))


def test_predict_reads_with_the_types_and_the_flags_of_the_fit(run, predicted):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"zip": rng.choice(["007", "123", "NA"], 60), "n": rng.integers(9, size=60)}
    )
    table["y"] = table.n + (table.zip == "123") + 3 * (table.zip == "NA") + rng.normal(size=60)
    table.replace({"n": {0: -999}}).to_csv("t.csv", index=False)
    flags = "--text zip --na-values=-999 --missing indicate --save model.json"
    assert run(f"select t.csv --target y -k 2 {flags}")[0] == 0
    for cells, row in {
        "123,007": {"zip": "123", "n": 7},
        "123.0,-999": {"zip": "123", "n": np.nan},
        "NA,2": {"zip": "NA", "n": 2},
        "007,": {"zip": "007", "n": np.nan},
        "n/a,1": {"zip": None, "n": 1},
    }.items():
        expected = ss.load("model.json").predict(row)
        assert list(predicted(f"zip,n\n{cells}\n").prediction) == list(expected), cells


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("formula", [None, "y ~ (. - floors)**2 + poly(b, 2)"])
def test_every_family_with_an_offset(family, formula, run, predicted, path):
    table, new = with_blanks(outcomes(family)), with_blanks(outcomes(family, 1))
    if family == "binomial":
        table["y"] = table.y.map({0: "no", 1: "yes"})
    X, y = (table, None) if formula else (table.drop(columns="y"), table.y)
    options = {"formula": formula, "family": family, "missing": "indicate"}
    answer = ss.select(X.drop(columns="log_time"), y, 3, offset=table.log_time, **options)
    expected = answer.predict(new, offset=new.log_time)
    answer.save(path)
    loaded = ss.load(path)
    assert (loaded.predict(new, offset=new.log_time) == expected).all()
    assert (loaded.family, loaded.deviance) == (family, answer.deviance)
    with pytest.raises(ValueError, match="the fit had an offset"):
        loaded.predict(new)
    new.loc[0, "log_time"], expected[0] = np.nan, np.nan
    np.testing.assert_array_equal(predicted(new.to_csv(), "--offset log_time").prediction, expected)
    assert "name its column with --offset" in run("predict model.json new.csv")[2]

    table.to_csv("t.csv", index=False)
    flags = f"--family {family} --offset log_time --missing indicate --save model.json"
    model = ("--formula", formula) if formula else ("--target", "y")
    assert run(f"select t.csv -k 3 {flags}", *model)[0] == 0
    np.testing.assert_allclose(predicted(new.to_csv()).prediction, expected)


def test_a_level_that_looks_missing_stays_one_inside_a_comparison(predicted, path):
    table = homes().replace({"town": {"Ayr": "NA"}})
    (answer := ss.select(table, k=1, formula="y ~ I(town == 'Ely')")).save(path)
    assert (predicted(table.to_csv()).prediction == answer.predict(table)).all()


def test_predict_without_names(run, predicted):
    table = homes()[["y", "a", "b", "floors"]]
    table.to_csv("t.csv", index=False, header=False)
    assert run("select t.csv --target 0 -k 2 --save model.json")[0] == 0
    expected = ss.load("model.json").predict(table.to_numpy()[:, 1:])
    for rows in (table, table.iloc[:, 1:]):
        assert (predicted(rows.to_csv(index=False, header=False)).prediction == expected).all()
    table.iloc[:, 2:].to_csv("short.csv", index=False, header=False)
    assert "has no names for its columns" in run("predict model.json short.csv")[2]
    ss.select(table.to_numpy()[:, 1:], table.y, 2).save("model.json")
    np.testing.assert_allclose(
        predicted(table.iloc[:, 1:].to_csv(index=False)).prediction, expected
    )


def test_the_output_stays_text_in_a_spreadsheet(run, path):
    ss.select(homes()[["a"]], homes().y - 9, 1).save(path)
    pd.DataFrame({"@id": ["=1+1", "007", "-2", "-x\ny"], "a": 0}).to_csv("new.csv", index=False)
    assert run("predict model.json new.csv --keep @id --out out.csv")[:2] == (0, "")
    rows = [line.split(",") for line in Path("out.csv").read_text().splitlines()]
    assert [row[1] for row in rows] == ["'@id", "'=1+1", "007", "-2", "'-x\\ny"]
    assert float(rows[1][2]) == ss.load(path).intercept < 0


def test_errors_of_the_commands_lose_nothing(run, predicted, path):
    homes().to_csv("t.csv", index=False)
    assert run("select t.csv --target y -k 2 --include a town --save model.json")[0] == 0
    Path("out.csv").write_text("old")
    for rows, message in {
        "a,town\n1,Ayr\n2,Ayr\n3,Wye\n": "line 4: column 'town' has the unseen level(s) 'Wye'",
        "a,town\n1,Ayr\n,Ely\n": "line 3: column 'a' has missing values",
        "a,town\n1,Ayr\nx,Ely\n3,Ely\n": "--skip-lines 3 to leave out the line\n",
        "a,twon\n1,Ayr\n": "lacks the chosen column(s) 'town'",
    }.items():
        Path("new.csv").write_text(rows)
        status, out, err = run("predict model.json new.csv --out out.csv")
        assert (status, out, Path("out.csv").read_text()) == (2, "", "old") and message in err
    assert len(predicted("a,town\n3,Wye\n", "--unseen average")) == 1
    for words in ("predict model.json t.csv --out t.csv", "select t.csv --ta y -k 1 --save t.csv"):
        assert "would overwrite t.csv" in run(words)[2]
    assert run("predict t.csv t.csv")[0] == 2 and run("predict absent.json t.csv")[0] == 1
    status, out, err = run("select t.csv --target y -k 1 --save t.csv/model.json")
    assert status == 1 and "optimal" in out and "the model was not saved" in err


@pytest.mark.parametrize("kind", ["csv.gz", "parquet", "xlsx", "pipe"])
def test_predict_reads_what_select_reads(kind, run, path, monkeypatch):
    table = homes()[:9].astype({"floors": "category"})
    ss.select(homes(), k=3, formula="y ~ a + town + C(floors)").save(path)
    write = {"parquet": table.to_parquet, "xlsx": table.to_excel}.get(kind, table.to_csv)
    write(name := f"new.{kind}", index=False)
    monkeypatch.setattr("sys.stdin", Namespace(buffer=io.BytesIO(Path(name).read_bytes())))
    status, out, err = run("predict model.json", "-" if kind == "pipe" else name)
    assert status == 0, err
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(out)).prediction, ss.load(path).predict(homes()[:9])
    )


def test_an_empty_line_is_no_row_and_is_noted(run, path):
    ss.select(homes()[["a", "b"]], homes().y, 2).save(path)
    Path("new.csv").write_text("a,b\n1,2\n,\n4,3\n")
    _, out, err = run("predict model.json new.csv")
    assert list(pd.read_csv(io.StringIO(out)).line) == [2, 4] and "1 line within" in err


def test_predict_streams(path):
    ss.select(homes()[["a", "town"]], homes().y, 2).save(path)
    flags = Namespace(model=path, file="new.csv", keep=[], unseen="error", offset=None)
    peaks = []
    for copies in (1, 10, 50):  # the first pays for imports
        table = pd.concat([homes(1)] * copies)
        table.to_csv("new.csv", index=False)
        with open("out.csv", "w") as out:
            tracemalloc.start()
            write_predictions(flags, out, size=20_000)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]
    np.testing.assert_allclose(pd.read_csv("out.csv").prediction, ss.load(path).predict(table))


@pytest.mark.parametrize("chunks", ["--chunks", "--no-chunks"])
def test_include_keeps_a_column_of_many_levels(chunks, run):
    homes().assign(shop=[f"s{i % 70}" for i in range(120)]).to_csv("t.csv", index=False)
    assert "pass --include shop" in run(f"select t.csv --target y -k 2 {chunks}")[2]
    status, out, err = run(f"select t.csv --target y -k 2 --include shop --json {chunks}")
    assert status == 0 and "shop" in json.loads(out)["names"] and "Left out" not in err
