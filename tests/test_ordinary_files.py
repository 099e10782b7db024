"""Clean tables that only look messy: the reader leaves their rows, names and types alone."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import submodspec as ss
from submodspec.files.reading import Reading
from submodspec.files.table_file import open_table
from submodspec.interfaces.cli import main
from submodspec.interfaces.file_problem import Roles, read_problem


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        content = content if isinstance(content, str) else content.to_csv(index=False)
        (path := tmp_path / "table.csv").write_text(content, encoding="utf-8")
        return ss.read_table(path, **options)

    return read


def notes(table):
    return " ".join(table.attrs["notes"])


def beside_numbers(cells, rows=None, seed=0):
    cells = np.resize(cells, rows or len(cells)).tolist()
    a, y = np.random.default_rng(seed).normal(10, 3, (2, len(cells))).round(2)
    return pd.DataFrame({"g": cells, "a": a, "y": y})


def test_the_collection_of_ordinary_tables(data_dir):
    paths = [p for p in sorted((data_dir / "ordinary").glob("*")) if ".clean." not in p.name]
    if not paths:
        pytest.skip("SUBMODSPEC_DATA does not hold ordinary")
    for path in paths:
        clean = path.with_suffix(".clean.csv")
        right = pd.read_csv(clean if clean.exists() else path)
        assert_frame_equal(ss.read_table(path), right, check_dtype=False, rtol=1e-14, obj=path.name)


@pytest.mark.parametrize(
    "cells, rows",
    [
        (["2G", "3G", "4G"], 30),
        (["2G", "3G", "4G"], 3),
        (["6 months", "12 months"], 30),
        (["1st", "2nd", "3rd", *(f"{n}th" for n in range(4, 21))], 40),
        (["50-", "55-", "60-"], 30),
        (["0-", "0.5-", "5-", "65+"], 30),
        (["(1)", "(2)", "(3)"], 30),
        (["'Coffee Time'", "Tea", "Cake"], 30),
        ([*(f"Dish {n}" for n in range(20)), "Dim Sum"], None),
        (["BP", "Total", *"ABCDEFGHIJKLM"], None),
        (["Total", "Men", "Women"], 30),
    ],
    ids=str,
)
def test_levels_stay_levels(read, cells, rows):
    assert_frame_equal(read(table := beside_numbers(cells, rows)), table)


@pytest.mark.parametrize("cells, values", [(["24h", "48h"], [24, 48]), (["5-", "7-"], [-5, -7])])
def test_the_advice_on_levels_that_may_be_numbers(read, cells, values):
    table = beside_numbers(cells, 10)
    assert "numbers=['g']" in notes(read(table))
    assert read(table, numbers=["g"])["g"].tolist() == values * 5


@pytest.mark.parametrize("scale", ["Poor Fair Average Good", "Bad Poor Average Good Best"])
def test_the_middle_of_a_scale_is_no_mean(read, scale):
    steps = np.arange(len(scale.split()))
    table = pd.DataFrame({"g": scale.split(), "a": steps + 1, "b": 250 * steps, "y": 1.25 * steps})
    assert_frame_equal(read(table), table)


def test_a_row_that_repeats_its_neighbour_is_no_total(read):
    table = beside_numbers(["x"], 20).loc[np.repeat(range(20), 2)].reset_index(drop=True)
    table["g"] = ["OVERALL", "dose missed"] * 20
    assert_frame_equal(read(table), table)


@pytest.mark.parametrize("seed", range(30))
def test_a_label_on_a_random_row_drops_nothing(read, seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(6, 30), rng.integers(2, 5)
    table = pd.DataFrame(rng.integers(1, 6, (rows, columns))).add_prefix("c")
    table["g"] = [f"shop {i}" for i in range(rows)]
    table.loc[rng.integers(rows), "g"] = rng.choice(["Total", "Average", "SD", "All", "Dim Sum"])
    assert_frame_equal(read(table), table)


def test_a_dish_above_a_true_total_stays(read):
    table = beside_numbers([*"ABCDEFG", "Dim Sum"])
    total = f"Total,{table['a'].sum():.2f},{table['y'].sum():.2f}\n"
    assert_frame_equal(read(table.to_csv(index=False) + total), table)


def test_a_state_above_the_total_of_a_long_table_stays(read):
    table = beside_numbers([*["ND"] * 999, "SD"])
    total = f"Total,{table['a'].sum():.2f},{table['y'].sum():.2f}\n"
    assert_frame_equal(read(table.to_csv(index=False) + total), table)


def test_totals_are_added_with_a_decimal_mark_that_is_proved_late(tmp_path):
    rows = [f"k;1.{100 + i};{i}\n" for i in range(200)] * 2 + ["k;0,5;3\n"]
    total = f"Summe;{2 * sum(range(1100, 1300))},5;{2 * sum(range(200)) + 3}\n"
    (path := tmp_path / "table").write_text("g;a;y\n" + "".join(rows) + total)
    with open_table(path, Reading(), size=300) as file:
        table = file.read(pd.concat)
    assert len(table) == 401 and table["a"].iloc[0] == 1100


def test_quotes_tell_a_missing_value_from_namibia(read):
    text = '"","land","y"\n"1","CA",2\n"2",NA,5\n"3","NA",1\n'
    np.testing.assert_equal(read(text)["land"].tolist(), ["CA", np.nan, "NA"])
    assert read(text, na_values="NA")["land"].isna().tolist() == [False, True, True]


def test_quotes_around_everything_tell_nothing(read):
    table = pd.DataFrame({"land": ["CA", "NA", "US"], "y": [2, np.nan, 1]})
    with pytest.raises(ValueError, match="'NA' on line 3"):
        read(table.to_csv(index=False, quoting=csv.QUOTE_ALL))
    text = table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, na_rep="NA")
    assert_frame_equal(read(text), table)


def test_a_mark_among_words_is_noted(read):
    table = beside_numbers(["ENG", "NAN", "FRA"])
    assert "'NAN' on line 3" in notes(read(table))
    assert_frame_equal(read(table, text=["g"]), table)


@pytest.mark.parametrize("text", ['"","g","h"\n"1","a","b"\n"2","c","d"\n', ",g,h\n0,a,b\n1,c,d\n"])
def test_a_table_of_text_keeps_its_header(read, text):
    assert read(text).to_dict("list") == {"g": ["a", "c"], "h": ["b", "d"]}


def test_a_hash_is_part_of_a_name_unless_numpy_wrote_it(read):
    assert list(read("# rooms,y\n1,12.25\n3,7.5\n")) == ["# rooms", "y"]
    table = read("# rooms,y\n1.00,12.25\n3.00,7.50\n")
    assert list(table) == ["rooms", "y"] and "NumPy" in notes(table)


@pytest.mark.parametrize(
    "index, kept",
    [
        (range(1981, 2021), True),
        (range(18, 58), True),
        (range(0, 200, 5), True),
        ([1, 2, 4, 8, 16, 32], True),
        (range(40), False),
        ([2, 3, 5, 6, 7, 9], False),
        (np.random.default_rng(0).permutation(1000)[:300], False),
    ],
)
def test_an_unnamed_column_goes_only_if_it_counts_the_rows(read, index, kept):
    table = read(beside_numbers(["u", "v"], len(index)).set_axis(index).to_csv())
    assert table.get("x0", pd.Series()).tolist() == (list(index) if kept else [])


def test_a_cell_of_several_lines_sets_no_footer_apart(read):
    table = read('g,h,a,b,y\nu,x,1,2,4\nv,"p\nq",3,1,7\nw,z,,,\n')
    assert table["g"].tolist() == ["u", "v", "w"]


@pytest.mark.parametrize("flags", [[], ["--chunks"]])
def test_the_command_takes_two_classes_as_python_does(tmp_path, capsys, flags):
    table = beside_numbers(["u", "v", "w"], 60)
    table["y"] = np.where(table["a"] + table["y"] > 20, "Yes", "No")
    table.to_csv(path := tmp_path / "table.csv", index=False)
    assert main(["select", str(path), *"--target y -k 1 --json".split(), *flags]) == 0
    result, expected = (
        json.loads(capsys.readouterr().out),
        ss.select(table[["g", "a"]], table["y"], 1),
    )
    assert result["r2"] == pytest.approx(expected.r2) and result["names"] == ["a"]
    assert "'No' = 0 and 'Yes' = 1" in " ".join(result["notes"])


def test_two_classes_in_chunks_that_hold_one_or_none(tmp_path):
    table = beside_numbers(["u"], 300).assign(y=[None] * 100 + ["Yes"] * 100 + ["No"] * 100)
    table.drop(columns="g").to_csv(path := tmp_path / "table.csv", index=False)
    problem, _ = read_problem(path, Reading(), Roles("y"), missing="drop", chunks=True, size=200)
    expected = np.corrcoef(table["a"][100:], table["y"][100:] == "Yes")[0, 1]
    assert problem.b[0] == pytest.approx(expected)
