"""read_table on files as people save them, whole and in chunks."""

import bz2
import gzip
import lzma
import sys
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from submodspec import read_table
from submodspec.files.reading import Reading
from submodspec.files.table_file import open_table

CLEAN = """name,city,joined,age,income,score
Zoë Müller,Köln,2021-03-04,34,1234567.5,0.125
José Ruiz,Málaga,2020-11-30,51,52000,-1.5
Ann Lee,Paris,2019-01-02,29,,2.75
Bo Chen,Köln,2022-07-15,62,980,3.5
"""
EXPECTED = pd.DataFrame(
    {
        "name": ["Zoë Müller", "José Ruiz", "Ann Lee", "Bo Chen"],
        "city": ["Köln", "Málaga", "Paris", "Köln"],
        "joined": np.array(["2021-03-04", "2020-11-30", "2019-01-02", "2022-07-15"], "M8[us]"),
        "age": [34, 51, 29, 62],
        "income": [1234567.5, 52000, np.nan, 980],
        "score": [0.125, -1.5, 2.75, 3.5],
    }
)
SEMICOLONS = CLEAN.replace(",", ";")
EUROPEAN = SEMICOLONS.replace(".", ",")
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content, **options: read_table(save(content), **options)


def in_chunks(path, size, **options):
    """The table, its notes, and the number of chunks."""
    with open_table(path, reading := Reading(**options), size) as file:
        chunks = file.read(list)
    return pd.concat(chunks, ignore_index=True), tuple(reading.notes), len(chunks)


def notes(table):
    return " ".join(table.attrs["notes"])


def dated(*dates):
    text = CLEAN
    for old, new in zip(EXPECTED["joined"].dt.strftime("%Y-%m-%d"), dates, strict=True):
        text = text.replace(old, new)
    return text


QUIET = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "decomposed accents": CLEAN.replace("ö", "o\u0308", 1),
    "no-break space": CLEAN.replace("Ann Lee", "Ann\xa0Lee"),
    "nul": CLEAN.replace("Paris", "Paris\0"),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces around": CLEAN.replace(",", " , "),
    "all quoted": "".join('"' + row.replace(",", '","') + '"\n' for row in CLEAN.splitlines()),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in rows": HEADER + BODY.replace("\n", ",\n"),
    "trailing separator in header": HEADER.replace("\n", ",\n") + BODY,
    "margin": "".join("," + row for row in CLEAN.splitlines(keepends=True)),
    "empty rows": "\n" + CLEAN.replace("\n", "\n  \n,,,,,\n"),
    "decimal comma": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234567", "1.234.567").replace("52000", "52.000"),
    "thousands spaces": EUROPEAN.replace("1234567", "1\u202f234\u202f567"),
    "thousands commas": CLEAN.replace("1234567.5", '"1,234,567.5"').replace("52000", '"52,000"'),
    "thousands apostrophes": CLEAN.replace("52000", "52'000"),
    "lakhs": CLEAN.replace("1234567.5", '"12,34,567.5"'),
    "currency": CLEAN.replace("52000", '"$52,000.00"'),
    "exponent": CLEAN.replace("52000", "5.2E+04"),
    "full-width digits": CLEAN.replace("980", "９８０"),
    **{f"minus {x}": CLEAN.replace("-1.5", x) for x in ("−1.5", "(1.5)")},
    **{
        f"missing {x}": CLEAN.replace(",,", f",{x},") for x in ("NA", "?", "..", " n/a ", "#DIV/0!")
    },
    "day first": dated("04/03/2021", "30/11/2020", "02/01/2019", "15/07/2022"),
    "month first": dated("3/4/2021", "11/30/2020", "1/2/2019", "7/15/2022"),
    "month names": dated("4 Mar 2021", "30 Nov 2020", "2 Jan 2019", "15 Jul 2022"),
}
NOTED = {
    "code page": (CLEAN.encode("cp1252"), "cp1252"),
    "stray byte": (CLEAN.encode().replace("á".encode(), b"\xe1"), "'Málaga'"),
    "title": ("Customers, by city\n\n" + CLEAN, "line 1"),
    "padded titles": ("Report,,,,,\nRows,4,,,,\n,,,,,\n" + CLEAN, "line 2"),
    "comment": ("# one, two, three, four, five, six\n" + CLEAN, "line 1"),
    "sep line": ("sep=;\n" + SEMICOLONS, "line 1"),
    "group names": ("who,who,when,what,what,what\n" + CLEAN, "line 1"),
    "minus last": (CLEAN.replace("-1.5", "1.5-"), "'1.5-' on line 3 as negative"),
    "fence": ("```csv\n" + CLEAN + "```\n", "line 7"),
    "footer": (CLEAN + "\nSource: a survey, 2020\n(4 rows)\n", "line 8"),
    "padded footer": (CLEAN + ",,,,,\nMade up,,,,,\n", "line 7"),
    "total": (CLEAN + "Total,,,176,1287547.5,4.875\n", "totals: line 6"),
    "joined files": (HEADER + "".join(ROWS[:2]) + HEADER + "".join(ROWS[2:]), "repeat the header"),
}


@pytest.mark.parametrize("variant", QUIET)
def test_variant_gives_the_clean_table(read, variant):
    table = read(QUIET[variant])
    assert_frame_equal(table, EXPECTED, check_exact=True)
    assert not notes(table)


@pytest.mark.parametrize("variant", NOTED)
def test_what_is_left_out_or_guessed_is_noted(read, caplog, variant):
    content, note = NOTED[variant]
    table = read(content)
    assert_frame_equal(table, EXPECTED, check_exact=True)
    assert note in notes(table) and note in caplog.text


AMBIGUOUS = [
    ("a,,b\nx,u,oops\ny,v,2\nz,u,3\n", "both look like", {"na_values": "oops"}, ["x", "y", "z"]),
    ("land,2019\nA,5\nB,7\n", "names or data", {"header_line": 1}, ["A", "B"]),
    ("a;b\n1.234;2\n5;7\n", r"'1.234' on line 2.*decimal=", {"decimal": ","}, [1234, 5]),
    ("a;b\n1.234;2\n5;7\n", r"decimal='\.'", {"decimal": "."}, [1.234, 5]),
    ("a\tb\n1,234\t2\n5\t7\n", r"'1,234' on line 2", {"decimal": ","}, [1.234, 5]),
    ("a;b\n0.5;1,2\n5;7\n", "line 2 has '0.5'.*'1,2'", {"text": "b"}, [0.5, 5]),
    ("a,b\n1,2\n3,5\nten,4\n", "'a'.*line 4 has 'ten'", {"skip_lines": 4}, [1, 3]),
    ("a,b\n1,2\n3,5\n4+,4\n", r"text=\['a'\]", {"text": "A"}, ["1", "3", "4+"]),
    ("a,b\n1,2\n-,5\n3,4\n", r"na_values=\['-'\]", {"na_values": "-"}, [1, np.nan, 3]),
    ("a,b\n5%,2\n7,5\n", "mixes units: '5%' on line 2", {"skip_lines": [3]}, [0.05]),
    ("a,b\n$5,2\n€7,5\n", "mixes units", {"text": [0]}, ["$5", "€7"]),
    ("a,b\ncm,kg\n1,2\n3,5\n", r"skip_lines=\[2\]", {"skip_lines": [2]}, [1, 3]),
    ("a,b,c\n1,2,4\n3,5\n6,1,1\n", "line 3.*2 cells.*fill=True", {"fill": True}, [1, 3, 6]),
    ("a,b,c\n1,2,4\n3,5,1\n6,1", "line 4.*2 cells", {"footer_rows": 1}, [1, 3]),
    ("a,b\n1,2\n3,5,1\n6,1\n", "line 3.*3 cells", {"skip_lines": 3}, [1, 6]),
    ('a,b\n1,x\n2,"\n3,y\n4,"\n', "lines 3 to 5.*quotes=False", {"quotes": False}, [1, 2, 3, 4]),
    ('a,b\n1,x\n2,"y\n3,z\n', "line 3 opens a quote", {"quotes": False}, [1, 2, 3]),
    ("1,2,3\n4,9,5\n7,1,1\n", "header_line=1.*header_line=0", {"header_line": 0}, [1, 4, 7]),
    ("a,2.5,1\n4,9,5\n7,1,1\n", "names or data", {"header_line": 1}, [4, 7]),
    ("a,b\n1,5\n2,1\n4,1\n7,7\n", "line 5 is the sum", {"footer_rows": 0}, [1, 2, 4, 7]),
    ("a,b\n1,5\n2,1\n4,1\n7,7\n", "keep_totals=True", {"keep_totals": True}, [1, 2, 4, 7]),
    (
        "a,b\nBP,5\nEni,2\nTotal,9\n",
        "line 4.*not match",
        {"footer_rows": 0},
        ["BP", "Eni", "Total"],
    ),
    (
        "a,b\n01/02/2024,1\n",
        "'01/02/2024'.*dayfirst",
        {"dayfirst": True},
        [pd.Timestamp(2024, 2, 1)],
    ),
    ("a b c\n1 5\n2 1\n4 9\n", "line 1.*3 names", {"header_line": 0}, [1, 2, 4]),
]


@pytest.mark.parametrize("content, message, options, first_column", AMBIGUOUS)
def test_ambiguity_is_named_and_an_option_settles_it(read, content, message, options, first_column):
    with pytest.raises(ValueError, match=message):
        read(content)
    np.testing.assert_equal(read(content, **options).iloc[:, 0].tolist(), first_column)


@pytest.mark.parametrize(
    "content, expected",
    [
        (" 0.5  18  2\n 0.7\t0  7\n ", {"x0": [0.5, 0.7], "x1": [18, 0], "x2": [2, 7]}),
        ("M,0.5,15\nF,0.3,7\n", {"x0": ["M", "F"], "x1": [0.5, 0.3], "x2": [15, 7]}),
        ("1,,\n4,9,5\n7,1,1\n", {"x0": [1, 4, 7], "x1": [None, 9, 1], "x2": [None, 5, 1]}),
        ('1.5 8\t"a b"\n2.5 6\t"c"\n', {"x0": [1.5, 2.5], "x1": [8, 6], "x2": ["a b", "c"]}),
        ("# a b\n1.5 2\n3 1\n", {"a": [1.5, 3], "b": [2, 1]}),
        ('"a" "b"\n"1" 5 2\n"2" 3 1\n', {"a": [5, 3], "b": [2, 1]}),
        (",a,b\n0,5,2\n1,3,1\n", {"a": [5, 3], "b": [2, 1]}),
        ("0,1,2\n5,2,7\n3,1,1\n", {"0": [5, 3], "1": [2, 1], "2": [7, 1]}),
        ("land,1990,2005\nA,1,2\nB,3,1\n", {"land": ["A", "B"], "1990": [1, 3], "2005": [2, 1]}),
        ("a\n1,5\n2,25\n", {"a": [1.5, 2.25]}),
        ("a b\n1,5 2,5\n3,5 1,0\n", {"a": [1.5, 3.5], "b": [2.5, 1.0]}),
        ("1,5;2,5\n3,5;1,0\n", {"x0": [1.5, 3.5], "x1": [2.5, 1.0]}),
        ('a,b\n"1,5",2\n"3,25",1\n', {"a": [1.5, 3.25], "b": [2, 1]}),
        ("a\nAnn Lee\nBo Chen\n", {"a": ["Ann Lee", "Bo Chen"]}),
        ("a,b,c\n1,,\n3,4,5\n4,5,9\n", {"a": [1, 3, 4], "b": [None, 4, 5], "c": [None, 5, 9]}),
        ("a,a\n1,2\n3,1\n", {"a": [1, 3], "a_2": [2, 1]}),
        ('"a\nb",c\n1,"x\ny"\n3,z\n', {"a b": [1, 3], "c": ["x\ny", "z"]}),
        ("a,b\nNone,58.7%\n-,1%\n", {"a": ["None", "-"], "b": [0.587, 0.01]}),
        ("a,b\nTRUE,1.2.10\nfalse,1.3.11\n", {"a": [True, False], "b": ["1.2.10", "1.3.11"]}),
        ("a,b\n9007199254740993,1\n2,5\n", {"a": [9007199254740993, 2], "b": [1, 5]}),
        ("a,b,c\nx,1,2\ny,3,1\nz,,\n", {"a": list("xyz"), "b": [1, 3, None], "c": [2, 1, None]}),
        ("a,b\nTotal,1\nMen,3\nTotal,4\n", {"a": ["Total", "Men", "Total"], "b": [1, 3, 4]}),
    ],
)
def test_layouts(read, content, expected):
    assert_frame_equal(read(content), pd.DataFrame(expected), check_exact=True)


def test_text_is_kept_as_written_and_numeric_codes_can_be_missing(read):
    table = read("zip,land,t\n02134,NA,-999.0\n10001,DE,3\n", text=["zip", "land"], na_values=-999)
    assert table["zip"].tolist() == ["02134", "10001"] and table["land"].tolist() == ["NA", "DE"]
    assert table["t"].isna().tolist() == [True, False]


def test_doubtful_text_is_noted(read):
    assert "'<LOD' on line 3" in notes(read("a,b\n1,2\n<LOD,1\n<LOD,5\n"))
    assert "'South' and 'south'" in notes(read("a,b\nSouth,2\nsouth,1\nsouth,5\n"))
    assert "line 3 has 'soon'" in notes(read("a,b\n2020-01-31,2\nsoon,1\n"))


@pytest.mark.parametrize(
    "page, word", [("cp1250", "Wrocław"), ("cp1251", "Москва"), ("cp932", "おおさか東京")]
)
def test_code_pages(read, page, word):
    content = f"a,b\n{word},1\nx,2\n".encode(page)
    assert read(content)["a"][0] == read(content, encoding=page)["a"][0] == word


def test_separator_beyond_ascii(read):
    assert_frame_equal(read(CLEAN.replace(",", "§"), sep="§"), EXPECTED)


@pytest.mark.parametrize(
    "content, options, message",
    [
        ("", {}, "empty"),
        (HEADER, {}, "no rows of data"),
        ('[{"a": 1}]', {}, "JSON"),
        (bytes(range(256)) * 9, {}, "not a text"),
        (gzip.compress(CLEAN.encode())[:-20], {}, "cut short"),
        (CLEAN.encode("utf-16")[:-1], {}, "cut short"),
        (b"PK\x03\x04 and no more", {}, "damaged"),
        (b"\xd0\xcf\x11\xe0 and no more", {}, "not a workbook"),
        (b"PAR1\x15 and no more", {}, "Parquet"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "another encoding"),
        (CLEAN, {"encoding": "klingon"}, "not an encoding"),
        (CLEAN, {"sep": "::"}, "one character"),
        (CLEAN, {"header_line": 99}, "line 99"),
        (CLEAN, {"decimal": ","}, "'1234567.5' on line 2"),
        (CLEAN, {"text": "cty"}, "nearest names are 'city'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_bad_input(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize("sep, mark", [(",", "."), (";", ","), (" ", "."), ("\t", ",")])
def test_every_bit_of_a_float_survives(read, sep, mark):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 3)) * 10.0 ** rng.integers(-20, 20, (300, 3)))
    text = table.add_prefix("c").to_csv(index=False, sep=sep, decimal=mark)
    assert (read(text).to_numpy() == table.to_numpy()).all()
    by_strings = read(text.replace("-", "−").replace("e−", "e-"))
    assert (by_strings.to_numpy() == table.to_numpy()).all()


def long_file(last, cell=lambda i: i % 7, sep=","):
    rows = [f"{i}{sep}{cell(i)}\n" for i in range(400)]
    return f"a{sep}b\n" + "".join(rows[:340]) + f"999{sep}{last}\n" + "".join(rows[340:])


@pytest.mark.parametrize(
    "content, first, late",
    [
        (long_file("0.5"), 0, 0.5),
        (long_file("new", lambda i: ""), np.nan, "new"),
        (long_file("007", lambda i: "ab"[i % 2]), "a", "007"),
        (long_file("2,5", lambda i: f"1.{i:03}", ";"), 1000, 2.5),
        (long_file("0.5", lambda i: f"1.{i:03}", ";"), 1.0, 0.5),
        (long_file("maybe", lambda i: i % 2 == 0), "True", "maybe"),
        (long_file("x", lambda i: "01" if i < 150 else "x"), "01", "x"),
        (
            long_file("13/02/2024", lambda i: "01/02/2024"),
            pd.Timestamp(2024, 2, 1),
            pd.Timestamp(2024, 2, 13),
        ),
        (long_file("z", lambda i: '"p\n\nq"'), "p\n\nq", "z"),
        (long_file("é", lambda i: "e").encode("cp1252"), "e", "é"),
        (long_file("3") + "\nSource: none\n" + ",\n" * 500, 0, 3),
    ],
    ids=range(11),
)
def test_chunks_give_the_whole_table(save, content, first, late):
    table = read_table(path := save(content))
    assert len(table) == 401
    np.testing.assert_equal([table["b"][0], table["b"][340]], [first, late])
    for size in (150, 900):
        pieces, remarks, count = in_chunks(path, size)
        assert count > 2 and remarks == table.attrs["notes"]
        assert_frame_equal(pieces, table, check_exact=True)


@pytest.mark.parametrize("size", [150, None])
@pytest.mark.parametrize(
    "last, message",
    [("oops", "line 342 has 'oops'"), ("1,2", "line 342.*3 cells"), ('"1', "line 342 opens")],
)
def test_faults_far_down_are_named_by_line(save, size, last, message):
    with pytest.raises(ValueError, match=message):
        in_chunks(save(long_file(last)), size)


def test_a_clean_file_is_read_once(save):
    calls = []
    with open_table(save(long_file("3")), Reading(), 150) as file:
        file.read(lambda chunks: calls.append(sum(map(len, chunks))) or calls)
    assert calls == [401]


@pytest.mark.parametrize("seed", range(40))
def test_random_tables_round_trip(save, seed):
    rng = np.random.default_rng(seed)
    m = int(rng.integers(8, 120))
    makers = [
        lambda: rng.normal(size=m) * 1000,
        lambda: rng.integers(-50, 5000, m),
        lambda: np.where(rng.random(m) < 0.3, np.nan, rng.random(m)),
        lambda: rng.choice(["a b", "c,d", 'e"f', "g;h", "ü"], m),
    ]
    kinds = [0, *rng.integers(0, 4, rng.integers(1, 6))]
    table = pd.DataFrame(
        {f"col {j}": makers[kind]() for j, kind in enumerate(rng.permutation(kinds))}
    )
    sep, mark = [(",", "."), (";", ","), ("\t", "."), (";", "."), (",", ",")][seed % 5]
    text = table.to_csv(index=False, sep=sep, decimal=mark, na_rep=rng.choice(["", "NA", ".."]))
    text = rng.choice(["", "A title\n", "A title\n\n"]) + text + rng.choice(["", "\nThe end\n"])
    path = save(text.encode(rng.choice(["utf-8", "utf-16", "cp1252"])))
    assert_frame_equal(in_chunks(path, 600)[0], table, check_exact=True)


@pytest.mark.parametrize("sep, mark", [(",", "."), (";", ",")])
def test_a_wide_table_is_read_as_its_narrow_parts_are(read, sep, mark):
    rng = np.random.default_rng(0)
    odd = {
        "counts": rng.integers(-9, 10**17, 6),
        "tiny": rng.normal(size=6) * 1e-20,
        "holes": [1.5, None, 2, "NA", "?", -999],
        "words": ["a,b", "c;d", None, "e\nf", "x", "x"],
        "zip": ["00501", "10001"] * 3,
        "money": ["$1", "+2", "(3)", "4 ", "5", "6"],
        "truth": [True, False] * 3,
        "empty": None,
    }
    odd["holes"][0] = f"1{mark}5"
    numbers = pd.DataFrame(rng.normal(size=(6, 1100))).add_prefix("c")
    wide, narrow = (
        read(part.assign(**odd).to_csv(index=False, sep=sep, decimal=mark), na_values=-999)
        for part in (numbers, numbers.iloc[:, -3:])
    )
    assert_frame_equal(wide.iloc[:, :1100], numbers, check_exact=True)
    assert_frame_equal(wide.iloc[:, 1097:], narrow, check_exact=True)
    assert notes(wide) == notes(narrow)


def test_zip_with_one_table(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", CLEAN)
    assert_frame_equal(read_table(path), EXPECTED)


def test_excel(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "t.xlsx") as book:
        pd.DataFrame({"About": ["made up"]}).to_excel(book, sheet_name="Notes", index=False)
        EXPECTED.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "A title"
    table = read_table(path)
    assert_frame_equal(table, EXPECTED, check_exact=True)
    assert "'Data'" in notes(table) and "A title" in notes(table)
    assert read_table(path, sheet="notes").columns.tolist() == ["About"]
    with pytest.raises(ValueError, match="no sheet 'Dta'"):
        read_table(path, sheet="Dta")


def test_excel_doubts(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "t.xlsx") as book:
        pd.DataFrame({"a": [1.234, "2,5"], "b": [1, 5]}).to_excel(book, sheet_name="A", index=False)
        pd.DataFrame({"a": [1, "x", 3], "b": 1}).to_excel(
            book, sheet_name="B", index=False, startrow=3
        )
    for sheet, message in [(None, "sheet='B'"), (0, "decimal point"), ("B", "line 6 has 'x'")]:
        with pytest.raises(ValueError, match=message):
            read_table(path, sheet=sheet)


def test_parquet(tmp_path):
    extra = {
        "code": pd.Categorical(list("1212")),
        "price": [Decimal("0.10")] * 4,
        "tags": [[1]] * 4,
    }
    EXPECTED.assign(**extra).set_axis([7, 3, 9, 1]).to_parquet(path := tmp_path / "t.parquet")
    expected = EXPECTED.assign(code=list("1212"), price=0.1, tags="[1]")
    assert_frame_equal(read_table(path), expected.astype({"code": "category"}), check_exact=True)
    assert_frame_equal(in_chunks(path, 100)[0], expected, check_exact=True)
    pd.DataFrame({"a": ["1.5", "2", "oops"]}).to_parquet(path)
    with pytest.raises(ValueError, match="3 has 'oops'"):
        read_table(path)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    EXPECTED.to_excel(path := tmp_path / "t.xlsx")
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match=r"submodspec\[excel\]"):
        read_table(path)


@pytest.mark.parametrize(
    "name, shape, options",
    [
        ("housing.data", (506, 14), {"sep": r"\s+", "header": None}),
        ("world_bank_databank.csv", (1070, 16), {"nrows": 1070, "na_values": ".."}),
        ("world_bank_site_en.csv", (266, 65), {"skiprows": 4}),
        ("world_bank_site_fr.csv", (266, 68), {"skiprows": 4}),
    ],
)
def test_downloaded_tables(data_dir, name, shape, options):
    path = data_dir / "as-downloaded" / name
    table, text = read_table(path), 4 * name.startswith("world")
    assert table.shape == shape and table.select_dtypes("number").shape[1] == shape[1] - text
    cells = pd.read_csv(path, dtype=object, **options).iloc[:, text : shape[1]]
    np.testing.assert_array_equal(table.iloc[:, text:], cells.map(float))


def test_regression_tables(data_dir):
    paths = sorted((data_dir / "regression").glob("*.csv"))
    assert paths
    for path in paths:
        numbers = read_table(path).select_dtypes("number")
        assert numbers.columns.equals(pd.read_csv(path).select_dtypes("number").columns)
        cells = pd.read_csv(path, dtype=object)[numbers.columns]
        np.testing.assert_array_equal(numbers, cells.to_numpy().astype(float))
