"""The command line, through `main` and through `python -m submodspec`."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import submodspec as ss
from submodspec.files.reading import Reading
from submodspec.interfaces import file_problem, select_command
from submodspec.interfaces.cli import main
from submodspec.interfaces.file_problem import Roles, read_problem
from submodspec.model_selection.select import RULES

COMMAND = [sys.executable, "-m", "submodspec"]
COLUMNS = ["id", "day", "a", "b", "Cost $ per $_", "d", "town"]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 4)), columns=COLUMNS[2:6])
    table.insert(0, "id", [f"r{i}" for i in range(300)])
    table.insert(1, "day", rng.choice(["01/02/2024", "03/04/2024"], 300))
    table["town"] = [*rng.choice(["Rye", "Wye"], 260), *["Ayr"] * 40]
    signal = table["a"] + 2 * table["Cost $ per $_"] + 3 * (table["town"] == "Ayr")
    return table.assign(Price=signal + rng.normal(size=300), w=rng.integers(0, 4, 300))


@pytest.fixture
def path(table, tmp_path):
    table.drop(columns="w").to_csv(path := tmp_path / "t.csv", index=False)
    return path


@pytest.fixture
def run(capsys):
    def run(path, flags):
        status = main(["select", str(path), *flags.split()])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def answer(run):
    def answer(path, flags):
        status, out, err = run(path, f"--json {flags}")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return answer


def assert_same(result, expected):
    assert result["indices"] == list(expected.indices) and result["names"] == list(expected.names)
    assert result["optimal"] == expected.optimal
    assert result["r2"] == pytest.approx(expected.r2, abs=1e-12)
    np.testing.assert_allclose(result["coef"], expected.coef, atol=1e-10)


@pytest.mark.parametrize("chunks", ["--chunks", "--no-chunks"])
def test_hitters(data_dir, answer, chunks):
    flags = f"--target Salary -k 6 --missing drop {chunks}"
    result = answer(data_dir / "regression" / "hitters.csv", flags)
    assert result["r2"] == pytest.approx(0.5087145574, abs=1e-10) and result["optimal"]


def test_a_file_without_a_header(data_dir, answer):
    result = answer(data_dir / "as-downloaded" / "housing.data", "--target -1 -k 1")
    assert result["names"] == ["x12"] and "--target -1 is the column 'x13'" in result["notes"]


@pytest.mark.parametrize("chunks", ["--chunks", "--no-chunks"])
@pytest.mark.parametrize(
    "flags, k, options",
    [
        ("", 3, {}),
        ("", 0, {}),
        ("", "bic", {}),
        ("--max-k 2", "ebic", {"max_k": 2}),
        ("--include B,d --exclude TOWN", 3, {"include": ["b", "d"], "exclude": ["town"]}),
        ("--include 3 --include d", 3, {"include": ["b", "d"]}),
        ("--groups g=a,d --include G", 2, {"groups": {"g": ["a", "d"]}, "include": ["g"]}),
        (
            "--groups a,d b,town --exclude a+d",
            2,
            {"groups": [["a", "d"], ["b", "town"]], "exclude": ["a+d"]},
        ),
        ("--no-intercept --time-limit none --n-jobs 1", 2, {"fit_intercept": False}),
        *((f"--method {m}", 2, {"method": m}) for m in ("forward", "omp", "oblivious", "lasso")),
    ],
)
def test_flags_mean_what_the_keywords_mean(table, path, answer, chunks, flags, k, options):
    result = answer(path, f"--target price -k {k} {flags} {chunks}")
    expected = ss.select(table[COLUMNS], table["Price"], k, **options)
    assert_same(result, expected)
    assert result["format"] == 1 and set(result) == {"format", *expected.to_dict()}


def test_cross_validation_and_its_curve(table, path, answer, tmp_path):
    result = answer(path, f"--target Price -k cv --cv 10 --plot {tmp_path / 'k.svg'}")
    expected = ss.select(table[COLUMNS], table["Price"], "cv", cv=10)
    assert_same(result, expected)
    np.testing.assert_allclose(result["curve"]["scores"], expected.curve.scores)
    assert "chosen: k" in (tmp_path / "k.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("chunks", ["--chunks", "--no-chunks"])
def test_weights_and_missing_values(table, path, run, answer, chunks):
    holed = table.assign(w=table["w"].mask(table.index == 5), a=table["a"].mask(table.index == 7))
    holed.assign(d=["oops", None, *table["d"][2:]]).to_csv(path, index=False)
    flags = f"--target Price -k 3 --weights W --exclude d {chunks}"
    assert "'w' on line 7 is missing; pass --missing drop" in run(path, flags)[2]
    kept = holed.dropna()
    expected = ss.select(kept[COLUMNS], kept["Price"], 3, sample_weight=kept["w"], exclude=["d"])
    assert_same(result := answer(path, f"{flags} --missing drop"), expected)
    assert "dropped 1 row(s) for a missing 'w'" in result["notes"]


def test_text_makes_codes_a_category(table, path, answer):
    table.to_csv(path, index=False)
    result = answer(path, "--target Price -k 1 --text w --include w")
    assert result["column_names"][-3:] == ["w=1", "w=2", "w=3"]


def test_many_chunks_give_the_same_problem(table, path):
    late = np.where(table.index < 200, None, np.where(table.index % 2, "u", "v"))
    text = table.assign(late=late).to_csv(index=False, sep=";", decimal=",")
    path.write_text(f"Title\n{text}\nSource: made up\n")
    for roles in (Roles("Price", "w"), Roles("Price", exclude=["late"])):
        whole, pieces = (
            read_problem(
                path, Reading(dayfirst=False), roles, missing="drop", chunks=chunks, size=2000
            )[0]
            for chunks in (False, True)
        )
        assert pieces.standardised() is None and whole.standardised() is not None
        assert (pieces.column_names, pieces.notes) == (whole.column_names, whole.notes)
        np.testing.assert_allclose(pieces.C, whole.C, atol=1e-12)
        np.testing.assert_allclose(pieces.b, whole.b, atol=1e-12)


def test_a_large_file_is_read_in_chunks_unasked(path, monkeypatch):
    monkeypatch.setattr(file_problem, "_LARGE_FILE_BYTES", 1000)
    assert read_problem(path, Reading(dayfirst=False), Roles("Price"))[0].standardised() is None


def test_results_and_notes_are_kept_apart(path, run):
    status, out, err = run(path, "--target Price -k 3")
    assert status == 0 and "optimal" in out and "town=Rye" in out
    assert "identifier" in err and "dates" in err and "identifier" not in out


@pytest.mark.parametrize(
    "content, flags, message",
    [
        (None, "--target Prize -k 2", "nearest names are 'Price'"),
        (None, "--target Price -k 2 --include twon", "nearest names are 'town'"),
        (None, "--target town -k 2", "must hold numbers, but line 2"),
        (None, "--target a,b -k 2", "one column"),
        (None, "--target Price", "-k and --target-r2 is required"),
        (None, "--target Price -k -1", "not a whole number"),
        (None, "--target Price -k 2 --time-limit -1", "at least 0"),
        (None, "--target Price -k 2 --include price", "is the target"),
        (None, "--target Price -k 1 --include a b", "count toward k"),
        (None, "--target Price -k 2 --groups a b", "not a group"),
        (None, "--target Price -k 2 --groups a,b b,d", "overlap"),
        (None, "--target Price -k 2 --weights a", "cannot be negative"),
        (None, "--target Price -k cv --chunks", "rows in memory"),
        (None, "--target Price -k 2 --cv 3", "only with -k cv"),
        ("a,A,t\n1,2,3\n4,1,1\n", "--target t -k 1 --include a,A --exclude T", "is the target"),
        ("ab,AB,t\n1,2,3\n4,1,1\n", "--target Ab -k 1", "could mean 'ab' or 'AB'"),
        ("a,t\n1,2\n3,\n4,1\n", "--target t -k 1", "'t' (1). Fill them in, or pass --missing drop"),
        ("a,t\n1,2\n3,2\n", "--target t -k 1", "'t' is constant"),
        ("t\n1\n3\n", "--target t -k 1", "the table has no columns"),
        ("a,t\n1,2\n3,1\nx y,4\n", "--target t -k 1", "--na-values 'x y' if"),
        ("a;t\n1.234;2\n3;1\n", "--target t -k 1", "--decimal , for"),
        ("", "--target t -k 1", "empty"),
    ],
)
def test_bad_input_gets_one_line(path, run, content, flags, message):
    if content is not None:
        path.write_text(content)
    status, out, err = run(path, flags)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err


def test_a_missing_file_or_extra(table, tmp_path, run, monkeypatch):
    table.head().to_excel(tmp_path / "t.xlsx")
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    for name, message in [("no.csv", "no.csv: No such"), ("t.xlsx", "submodspec[excel]"), ("", "")]:
        status, out, err = run(tmp_path / name, "--target Price -k 1")
        assert (status, out, err.count("\n")) == (1, "", 1) and message in err


def test_the_figure_shows_names_as_text(path, run, tmp_path):
    import matplotlib as mpl

    with mpl.rc_context({"svg.fonttype": "none"}):
        assert run(path, f"--target Price -k 2 --plot {tmp_path / 'p.SVG'}")[0] == 0
    assert ">Cost $ per $_</text>" in (tmp_path / "p.SVG").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["nowhere/p.png", "p.docx"])
def test_an_unwritable_figure_loses_no_result(path, run, tmp_path, name):
    status, out, err = run(path, f"--target Price -k 2 --json --plot {tmp_path / name}")
    assert status == 1 and json.loads(out)["optimal"] and "the figure was not saved" in err


def test_ctrl_c(path, run, monkeypatch):
    def cut_short(*args, **options):
        return replace(ss.select(*args, **options), stop_reason="interrupted")

    def interrupt(*args, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(select_command, "select", cut_short)
    status, out, _ = run(path, "--target Price -k 2")
    assert status == 130 and "2 variables" in out
    monkeypatch.setattr(pd, "read_csv", interrupt)
    assert run(path, "--target Price -k 2") == (130, "", "submodspec: error: interrupted\n")


def test_reproduce_gets_its_flags(monkeypatch):
    calls = []
    module = SimpleNamespace(reproduce=lambda out, **options: calls.append((out, options)))
    monkeypatch.setitem(sys.modules, "submodspec.experiments.reproduce", module)
    assert main(["reproduce"]) == main(["reproduce", "--out", "x", "--quick", "--download"]) == 0
    assert calls == [
        ("results", {"quick": False, "download": False}),
        ("x", {"quick": True, "download": True}),
    ]


def test_help_and_version_import_nothing_heavy(capsys):
    assert main(["--version"]) == 0 and ss.__version__ in capsys.readouterr().out
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "select", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--target" in done.stdout and "numpy" not in done.stderr


def test_standard_input_on_an_ascii_terminal(path):
    done = subprocess.run(
        [*COMMAND, "select", "-", "--target", "Price", "-k", "3"],
        input=path.read_bytes().replace(b"town", "πόλη".encode()),
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        check=True,
    )
    assert b"R^2" in done.stdout and rb"\u03c0" in done.stdout


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_closed_pipe_and_a_full_disk(path):
    command = [*COMMAND, "select", path, "--target", "Price", "-k", "1", "--exclude", "id", "day"]
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as closed, open("/dev/full", "w") as full:
        for stream, status, lines in [(closed, 141, 0), (full, 1, 1)]:
            done = subprocess.run(command, stdout=stream, stderr=subprocess.PIPE, text=True)
            said = [line for line in done.stderr.splitlines() if "compiling" not in line]
            assert (done.returncode, len(said)) == (status, lines), done.stderr


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        *((f"-k {rule.upper()}", {"k": rule}) for rule in RULES),
        ("--target-r2 0.7", {"target_r2": 0.7}),
        ("-k 2 --ridge 0.5", {"k": 2, "ridge": 0.5}),
        ("-k 2 --ridge 0.5 --chunks", {"k": 2, "ridge": 0.5}),
        ("-k 2 --method backward", {"k": 2, "method": "backward"}),
        ("-k bic --ma=1 --no-c", {"k": "bic", "max_k": 1}),
    ],
)
def test_a_flag_does_what_its_keyword_does(run, path, table, flags, options):
    status, out, _ = run(path, f"--targ Price --json {flags}")
    expected = ss.select(table[COLUMNS[2:]], table["Price"], **options)
    assert status == 0 and tuple(json.loads(out)["names"]) == expected.names
    assert json.loads(out)["r2"] == pytest.approx(expected.r2, abs=1e-9)


@pytest.mark.parametrize("chunks", ["--chunks", "--no-chunks"])
def test_blanks_can_be_indicated(run, table, tmp_path, chunks):
    holed = table[[*COLUMNS[2:], "Price"]].copy()
    holed.loc[::7, "a"], holed.loc[::11, "town"], holed.loc[::50, "Price"] = np.nan, None, np.nan
    holed.to_csv(path := tmp_path / "holed.csv", index=False)
    out = run(path, f"--target Price -k 3 --missing indicate --json {chunks}")[1]
    expected = ss.select(holed.drop(columns="Price"), holed["Price"], 3, missing="indicate")
    assert json.loads(out)["r2"] == pytest.approx(expected.r2, abs=1e-9)


@pytest.mark.parametrize("ridge", [0, 0.3])
def test_all_sizes_and_margins_only_add_keys(run, path, table, ridge):
    flags = f"--target Price -k 3 --include d --ridge {ridge}"
    plain = json.loads(run(path, f"{flags} --json")[1])
    full = json.loads(run(path, f"{flags} --json --all-sizes --margins")[1])
    sizes, margins = full.pop("all_sizes"), full.pop("margins")
    assert full == plain
    X, y = table[COLUMNS[2:]], table["Price"]
    for k, size in enumerate(sizes, 1):
        assert size["r2"] == pytest.approx(ss.select(X, y, k, include="d", ridge=ridge).r2)
    assert len(sizes) == 3 and [row["variable"] for row in margins] == plain["names"]
    for row in margins:
        kept = [] if row["variable"] == "d" else ["d"]
        rival = ss.select(X, y, 3, include=kept, exclude=[row["variable"]], ridge=ridge)
        assert row["proved"] and row["margin"] == pytest.approx(plain["r2"] - rival.r2)
    text = run(path, f"{flags} --all-sizes --margins")[1]
    assert f"{margins[0]['margin']:.6f} (proved)" in text
    assert ("enalised" in text.split("\n\n")[-1]) == bool(ridge)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "-k and --target-r2"),
        ("-k 2 --target-r2 0.5", "-k and --target-r2"),
        ("-k 2 --ridge -1", "--ridge"),
        ("-k bic --ridge 1", "ridge"),
        ("-k cv1se --chunks", "leave out --chunks"),
    ],
)
def test_flags_that_do_not_go_together(run, path, flags, words):
    status, out, err = run(path, f"--target Price {flags}")
    assert (status, out) == (2, "") and words in err
