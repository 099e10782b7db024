"""Tables as people and programs save them: each is read rightly, or the advice given leads there.

Every case is tried in `read_table` and on the command line, with the advice taken from the message.
"""

import ast
import gzip
import io
import json
import pickle
import re
import shlex
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlwt
from pandas.testing import assert_frame_equal

import submodspec as ss
from submodspec.files import structure
from submodspec.files.reading import Reading
from submodspec.files.table_file import open_table
from submodspec.interfaces.cli import main

rng = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {
        "g": np.repeat(["east", "north", "west"], [7, 6, 5]),
        "a": rng.normal(50, 9, 18).round(2),
        "b": rng.integers(10, 90, 18),
        "c": np.r_[rng.normal(0, 4, 17).round(2), 0.0],
    }
)
TABLE["y"] = (TABLE["a"] + TABLE["b"] / 2 + 9 * (TABLE["g"] == "west") + rng.normal(size=18)).round(
    2
)
CSV = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = CSV.splitlines(keepends=True)
ROWS = [list(TABLE), *TABLE.to_numpy().tolist()]
CODES = TABLE.assign(g=TABLE["g"].map({"east": "00501", "north": "10001", "west": "94110"}))
DIGITS = CODES.replace("00501", "30301")
REGIONS = TABLE.assign(g=TABLE["g"].map({"east": "EU", "north": "NA", "west": "APAC"}))


def text(content):
    return lambda path: path.write_bytes(content.encode())


def csv(table, **options):
    return lambda path: table.to_csv(path, **{"index": False, **options})


def summary(label, rows, statistic="sum"):
    return rows.iloc[:, 1:].agg([statistic]).round(2).assign(g=label)[list(TABLE)]


def grouped(*parts):
    """The table group by group, with the rows that each of `parts` makes of a group."""
    return pd.concat(part(name, rows) for name, rows in TABLE.groupby("g") for part in parts)


def group(name, rows):
    return rows


def subtotal(name, rows):
    return summary(f"{name} Total", rows)


def xlsx(rows=ROWS, change=lambda sheet: None):
    def write(path):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        change(book.active)
        book.save(path)

    return write


def hide_a_larger_sheet(sheet):
    old = sheet.parent.create_sheet("Old", 0)
    old.sheet_state = "hidden"
    for row in ROWS + ROWS[1:] * 4:
        old.append(row)
    sheet.parent.active = 1


def hide_behind_a_note(sheet):
    sheet.parent.create_sheet("Read me").append(["The figures are on a hidden sheet"])
    sheet.parent.active, sheet.sheet_state = 1, "hidden"


def polars_categorical(write):
    columns = {name: TABLE[name].tolist() for name in TABLE}
    return lambda path: write(pl.DataFrame(columns, schema_overrides={"g": pl.Categorical}), path)


def merge(sheet):
    for cells in ("A2:A8", "A9:A14", "A15:A19"):
        sheet.merge_cells(cells)


def side_note(row, column):
    def change(sheet):
        sheet.cell(row, column, "mean y")
        sheet.cell(row + 1, column, 81.5)

    return change


def xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for i, row in enumerate(ROWS):
        for j, value in enumerate(row):
            if j or not 1 <= i <= 7:
                sheet.write(i, j, value)
    sheet.write_merge(1, 7, 0, 0, "east")
    book.save(path)


def ods(path):
    def cell(i, j, value):
        if j == 0 and 2 <= i <= 7:
            return "<table:covered-table-cell/>"
        span = ' table:number-rows-spanned="7"' * ((i, j) == (1, 0))
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        content = f"<text:p>{value}</text:p>"
        return f"<table:table-cell office:value-type={kind}{span}>{content}</table:table-cell>"

    cells = ("".join(cell(i, j, v) for j, v in enumerate(row)) for i, row in enumerate(ROWS))
    rows = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    urn = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = " ".join(f'xmlns:{name}="{urn}:{name}:1.0"' for name in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def tar(path):
    with tarfile.open(path, "w:gz") as archive:
        for name, content in [("._t.csv", b"\0\5\26\7"), ("t.csv", CSV.encode())]:
            (entry := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(entry, io.BytesIO(content))


DAKOTA = TABLE.assign(g=TABLE["g"].mask(TABLE.index == 17, "SD"))
LABELS = {"g": {1: "east", 2: "north", 3: "west"}}
NUMBERED = TABLE.assign(g=TABLE["g"].factorize()[0] + 1)
NUMBERS = TABLE.drop(columns="g")
REFUSED = TABLE.assign(b=TABLE["b"].mask(TABLE.index == 3, 99))
WITHOUT_ONE = TABLE.assign(b=TABLE["b"].mask(TABLE.index == 3))
DASHED = TABLE.assign(c=[f"{c:.2f}" if c else "-" for c in TABLE["c"]])
ACCOUNTS = TABLE.assign(c=[f" $({-c})" if c < 0 else f" ${c or '-'} " for c in TABLE["c"]])
STATISTICS = {"Mean": "mean", "Std. Dev.": "std", "Median": "median", "Max": "max", "N": "count"}
ARFF = "% a long preamble\n" * 200 + "@RELATION t\n@attribute g {east, north, west}\n"
ARFF += "".join(f"@attribute {name} numeric\n" for name in "abcy") + "@data\n"
R_ROWS = [f'"{i + 1}",{line}' for i, line in enumerate(LINES)]

# name: (how it is written, the right table, and the option to take from each message in turn)
CASES = {
    "subtotals": (csv(grouped(group, subtotal)), TABLE),
    "subtotals on top": (csv(grouped(subtotal, group)), TABLE),
    "one label": (csv(grouped(group, lambda _, rows: summary("Subtotal", rows))), TABLE),
    "group means": (csv(grouped(group, lambda _, rows: summary("Average", rows, "mean"))), TABLE),
    "grand total": (csv(pd.concat([grouped(group, subtotal), summary("Total", TABLE)])), TABLE),
    "total first": (csv(pd.concat([summary("All", TABLE), TABLE])), TABLE),
    "statistics": (
        csv(pd.concat([TABLE, *(summary(label, TABLE, f) for label, f in STATISTICS.items())])),
        TABLE,
    ),
    "label among numbers": (
        text(NUMBERS.to_csv(index=False) + f"Total,{TABLE['b'].sum()},,{TABLE['y'].sum()}\n"),
        NUMBERS,
    ),
    "stale total": (
        text(CSV.replace(LINES[7], "Total,700,700,7,1700\n" + LINES[7])),
        TABLE,
        "skip_lines",
    ),
    "stale subtotal": (
        csv(
            grouped(
                group, lambda name, rows: subtotal(name, rows.head(2) if name == "west" else rows)
            )
        ),
        TABLE,
        "skip_lines",
    ),
    "SD above the total": (csv(pd.concat([DAKOTA, summary("Total", DAKOTA)])), DAKOTA),
    "commented row": (text(CSV.replace(LINES[4], "#west,1,2,3,999\n" + LINES[4])), TABLE),
    "comment": (text(CSV.replace(LINES[0], '# 5" short, redo\n' + LINES[0])), TABLE),
    "commented level": (text(CSV + "#south,1,2,3,999\n"), TABLE, "comments"),
    "leading zero": (csv(CODES), CODES),
    "text in Parquet": (DIGITS.to_parquet, DIGITS),
    "text in Excel": (xlsx([ROWS[0], *TABLE.astype({"b": str}).to_numpy().tolist()]), TABLE),
    "codes in Excel": (xlsx([ROWS[0], *CODES.to_numpy().tolist()]), CODES),
    "only a note is visible": (xlsx(change=hide_behind_a_note), TABLE),
    "all text in Excel": (xlsx([list(map(str, row)) for row in ROWS]), TABLE),
    "hidden sheet": (xlsx(change=hide_a_larger_sheet), TABLE),
    "tar": (tar, TABLE),
    **{
        form: (csv(TABLE.assign(a=TABLE["a"].map(form.format))), TABLE)
        for form in (
            "{} kg",
            "{}cm",
            "{}V",
            "{} °C",
            "{} kg/m2",
            "CHF {}",
            "{} EUR",
            "R$ {}",
            '="{}"',
        )
    },
    "unit and decimal comma": (
        csv(
            TABLE.assign(a=[f"{a} m²".replace(".", ",") for a in TABLE["a"]]), sep=";", decimal=","
        ),
        TABLE,
    ),
    "unit and a word": (
        csv(TABLE.assign(b=[f"{b} kg" if i != 3 else "lost" for i, b in enumerate(TABLE["b"])])),
        WITHOUT_ONE,
        "na_values",
    ),
    "survey": (
        text(HEADER + "Where?,Age?,Count?,Far?,Score\nQ1,Q2,Q3,Q4,Q5\n" + "".join(LINES)),
        TABLE,
        "skip_lines",
    ),
    "R": (text(HEADER + "".join(R_ROWS)), TABLE),
    "R, sorted": (text(HEADER + "".join(R_ROWS[::-1]).replace('"', "")), TABLE, "header_line"),
    "pandas": (csv(TABLE.rename_axis("Unnamed: 0"), index=True), TABLE),
    "accounting": (csv(ACCOUNTS), TABLE),
    "bare dash": (csv(DASHED), TABLE, "zero_values"),
    "NA the region": (csv(REGIONS), REGIONS, "text"),
    "merged": (xlsx(change=merge), TABLE),
    "side note": (xlsx(change=side_note(3, 6)), TABLE),
    "side note in the header": (xlsx(change=side_note(1, 8)), TABLE),
    "side note in text": (text(CSV.replace(LINES[2], LINES[2].strip() + ",,see me\n")), TABLE),
    "empty column": (csv(TABLE.assign(remarks="")), TABLE.assign(remarks=np.nan)),
    "NumPy": (lambda path: np.savetxt(path, NUMBERS, delimiter=",", header="a,b,c,y"), NUMBERS),
    "single quotes": (csv(TABLE, quotechar="'", quoting=2), TABLE),
    "xls": (xls, TABLE),
    "ods": (ods, TABLE),
    "Feather": (TABLE.to_feather, TABLE),
    "packed Parquet": (lambda path: path.write_bytes(gzip.compress(TABLE.to_parquet())), TABLE),
    "JSON Lines": (lambda path: CODES.to_json(path, orient="records", lines=True), CODES),
    "Stata": (lambda path: NUMBERED.to_stata(path, write_index=False, value_labels=LABELS), TABLE),
    "Stata, one label": (
        lambda path: REFUSED.to_stata(
            path, write_index=False, value_labels={"b": {99: "refused"}}, version=118
        ),
        WITHOUT_ONE,
        "na_values",
    ),
    "SPSS": (
        lambda path: pyreadstat.write_sav(NUMBERED, str(path), variable_value_labels=LABELS),
        TABLE,
    ),
    "SAS": (lambda path: pyreadstat.write_xport(TABLE, str(path), file_format_version=5), TABLE),
    "SAS 8": (lambda path: pyreadstat.write_xport(TABLE, str(path), file_format_version=8), TABLE),
    "Polars Feather": (polars_categorical(pl.DataFrame.write_ipc), TABLE),
    "Polars Parquet": (polars_categorical(pl.DataFrame.write_parquet), TABLE),
    "Stata, a label twice": (
        lambda path: pyreadstat.write_dta(
            NUMBERED.assign(g=NUMBERED["g"].mask(TABLE.index > 15, 4)),
            str(path),
            variable_value_labels={"g": LABELS["g"] | {4: "west"}},
        ),
        TABLE,
    ),
    "ARFF": (text(ARFF + "".join(LINES)), TABLE),
}


def advised(path, advice):
    """The table, once the advice about each of these options has been taken."""
    options = {}
    for name in advice:
        with pytest.raises(ValueError) as caught:
            ss.read_table(path, **options)
        value = re.search(rf"\b{name}=(\[.*?\]|\w+)", str(caught.value))[1]
        options[name] = ast.literal_eval(value)
    return ss.read_table(path, **options)


def advised_command(path, advice, capsys, *flags):
    command = ["select", str(path), *"--target y -k 3 --method forward --json".split(), *flags]
    for name in advice:
        assert main(command) == 2
        flag = f"--{name.replace('_', '-')}(?!-)"
        typed = rf"(?:{flag}(?:[ =](?!to )(?:'[^']*'|[^\s,]+))? ?)+"
        command += shlex.split(re.search(typed, capsys.readouterr().err)[0])
    assert main(command) == 0, capsys.readouterr().err
    return json.loads(capsys.readouterr().out)


def assert_read_as(path, right, advice, capsys, renamed=None):
    def plain(table):
        table = table.astype({"g": object}).replace(renamed or {}) if "g" in table else table
        return table[list(right)].sort_values("y", ignore_index=True)

    table = advised(path, advice)
    assert sorted(table) == sorted(right)
    assert_frame_equal(plain(table), plain(right), check_dtype=False, rtol=1e-14, atol=0)
    right = right.dropna(axis="columns", how="all")
    holed = ["--missing=drop"] if right.isna().any(axis=None) else []
    result = advised_command(path, advice, capsys, *holed)
    X = right.drop(columns="y").astype({"g": "category"} if "g" in right else {})
    expected = ss.select(X, right["y"], 3, method="forward", missing="drop")
    assert sorted(result["names"]) == sorted(expected.names)
    assert result["r2"] == pytest.approx(expected.r2, abs=1e-10)


@pytest.mark.parametrize("case", CASES)
def test_a_saved_table_is_read_rightly(tmp_path, capsys, case):
    write, right, *advice = CASES[case]
    write(path := tmp_path / "table")
    assert_read_as(path, right, advice, capsys)


ADVICE = {
    "first_row_suppressed": ["header_line", "na_values"],
    "qualtrics": ["skip_lines"],
    "region_NA": ["text"],
}


def test_the_collection_of_saved_tables(data_dir, tmp_path, capsys):
    cleans = sorted((data_dir / "as-saved").glob("*.clean.csv"))
    if not cleans:
        pytest.skip("SUBMODSPEC_DATA does not hold as-saved")
    for clean in cleans:
        name, right = clean.name.partition(".")[0], pd.read_csv(clean)
        (path,) = set(clean.parent.glob(f"{name}.*")) - {clean}
        if name == "formulas_uncached":
            with pytest.raises(ValueError, match="never calculated"):
                ss.read_table(path)
            path = calculated(path, tmp_path / "calculated", right["ab"])
        levels = right["g"].unique() if "g" in right else []
        renamed = {level[1:]: level for level in levels if level[0] == "z"} | {"NA": "N.America"}
        assert_read_as(path, right, ADVICE.get(name, []), capsys, renamed)


def calculated(path, copy, values):
    """The workbook with a value beside each formula, as a spreadsheet program saves it."""
    values = iter(values)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            xml = re.sub(
                "<v ?/>|<v></v>", lambda _: f"<v>{next(values)}</v>", old.read(name).decode()
            )
            new.writestr(name, xml)
    return copy


def test_formulas_that_were_never_calculated(tmp_path, capsys):
    rows = [[*row, f"=B{i + 1}*C{i + 1}" if i else "ab"] for i, row in enumerate(ROWS)]
    xlsx(rows)(path := tmp_path / "table")
    for unready in (path, calculated(path, tmp_path / "zeros", [0] * 18)):
        with pytest.raises(ValueError, match=r"'ab' has '=B2\*C2' on line 2.*recalculate"):
            ss.read_table(unready)
    assert advised_command(path, [], capsys, "--exclude=ab")["r2"] > 0.9
    right = TABLE.assign(ab=TABLE["a"] * TABLE["b"])
    assert_read_as(calculated(path, tmp_path / "ready", right["ab"]), right, [], capsys)


@pytest.mark.parametrize(
    "levels",
    [
        ["good", "average", "poor"],
        ["ND", "SD", "MN"],
        ["Y", "N"],
        ["#ff0000", "#00ff00"],
        ["6 months", "1 year", "2 years"],
        ["Room 1", "Room 2"],
        ["1st", "2nd", "3rd"],
        ["=", "<", ">"],
        [*"ABCDEFGHIJKLMNO", "Total Recall", "Mean Girls", "Max"],
    ],
    ids=lambda levels: levels[-1],
)
def test_levels_that_only_look_special_are_kept(tmp_path, levels):
    table = TABLE.assign(g=np.resize(levels, 18)).iloc[::-1].reset_index(drop=True)
    table.to_csv(path := tmp_path / "table", index=False)
    assert_frame_equal(ss.read_table(path), table)


def test_each_guess_can_be_overruled(tmp_path):
    def read(case, **options):
        CASES[case][0](path := tmp_path / "table")
        return ss.read_table(path, **options)

    assert len(read("subtotals", keep_totals=True)) == 21
    assert len(read("commented row", comments=False)) == 19
    assert read("leading zero", numbers="g")["g"][0] == 501
    assert read("text in Parquet", numbers="g")["g"][0] == 30301
    assert read("{} kg", text="a")["a"][0] == f"{TABLE['a'][0]} kg"
    assert read("NA the region", na_values="NA")["g"].isna().sum() == 6
    assert read("hidden sheet", sheet="Old").shape == (90, 5)
    assert read("pandas", numbers="x0")["x0"].tolist() == list(range(18))
    assert read("side note", text="x5")["x5"][1] == "mean y"
    assert read("Feather", text="b")["b"][0] == str(TABLE["b"][0])
    assert {read(case)["g"].dtype.name for case in ("Stata", "leading zero")} == {"category"}


def test_units_that_differ_are_refused(tmp_path):
    weights = [f"{a} {'lb' if i == 5 else 'kg'}" for i, a in enumerate(TABLE["a"])]
    TABLE.assign(a=weights).to_csv(path := tmp_path / "table", index=False)
    with pytest.raises(ValueError, match="mixes units: .* kg' on line 2 and .* lb' on line 7"):
        ss.read_table(path)


@pytest.mark.parametrize(
    "case", ["grand total", "subtotals on top", "statistics", "commented row", "{} kg", "side note"]
)
def test_chunks_change_nothing(tmp_path, case):
    CASES[case][0](path := tmp_path / "table")
    with open_table(path, reading := Reading(), size=60) as file:
        assert_frame_equal(file.read(pd.concat).reset_index(drop=True), TABLE, check_dtype=False)
    assert tuple(reading.notes) == ss.read_table(path).attrs["notes"]


def test_a_late_leading_zero_and_late_totals(tmp_path):
    rows = [f"k{i % 3},{10001 + i % 5},{i}\n" for i in range(300)]
    first, second = sum(range(150)), sum(range(150, 300)) + 7
    lines = [*rows[:150], f"Subtotal,,{first}\n", *rows[150:], f"k0,00501,7\nSubtotal,,{second}\n"]
    (path := tmp_path / "table").write_text("k,zip,y\n" + "".join(lines))
    with open_table(path, Reading(), size=200) as file:
        chunks = file.read(list)
    table = pd.concat(chunks)
    assert len(chunks) > 5 and table["y"].tolist() == [*range(300), 7]
    assert table["zip"].iloc[[0, -1]].tolist() == ["10001", "00501"]


def database(path):
    with closing(sqlite3.connect(path)) as connection:
        TABLE.to_sql("t", connection)


def array(path):
    with path.open("wb") as file:
        np.save(file, NUMBERS)


@pytest.mark.parametrize(
    "write, name",
    [
        (database, "SQLite"),
        (array, "NumPy"),
        (lambda path: path.write_bytes(pickle.dumps(TABLE)), "pickle"),
        (lambda path: path.write_bytes(gzip.compress(b"X\n\0\0\0\3")), "R data"),
        (text("%PDF-1.4\n1 0 obj\n"), "PDF"),
        *((np.arange(900).astype(kind).tofile, "binary") for kind in ("i2", "i4", "i8", "f8")),
        (rng.normal(size=500).tofile, "binary"),
        (text("<stata_dta><header>"), "not a Stata file"),
        (text("@relation t\n@attribute a string\n@data\nx\n"), "not an ARFF file"),
        (TABLE.to_json, "one JSON document"),
        (text('// exported\n{"a": 1, "b": 2}\n{"a": 3, "b": 5}\n'), "this is JSON"),
        (text('{"a": 1}\n{"a": '), "not a JSON Lines file"),
    ],
)
def test_other_files_are_named(tmp_path, write, name):
    write(path := tmp_path / "table.csv")
    with pytest.raises(ValueError, match=name):
        ss.read_table(path)


@pytest.mark.parametrize("sep", [",", "\t", "  "])
def test_too_many_columns_are_refused_before_any_row(tmp_path, monkeypatch, sep):
    monkeypatch.setattr(structure, "MAX_COLUMNS", 1000)
    (path := tmp_path / "table").write_text(sep.join(f"c{j}" for j in range(1000)) + "\n")
    with pytest.raises(ValueError, match="no rows"):
        ss.read_table(path)
    path.write_text(sep.join(f"c{j}" for j in range(1001)) + "\n")
    with pytest.raises(ValueError, match="more columns than the limit of 1,000"):
        ss.read_table(path)


def test_chunks_refuse_a_wide_table_from_its_header(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("submodspec.support.arguments.MAX_MATRIX", 3)
    (path := tmp_path / "table").write_text(CSV + "a broken,line,1\n" + LINES[0])
    assert main(["select", str(path), *"--target y -k 1 --chunks".split()]) == 2
    assert "4 × 4 matrix" in capsys.readouterr().err
