"""The real download code, against the loopback server. Every test here uses that server."""

import doctest
import inspect
import sys
from pathlib import Path

import loopback
import numpy as np
import pandas as pd
import pytest
from loopback import ONE_TARGET, server  # noqa: F401

import submodspec as ss
from submodspec.datasets import load_uci, load_world_bank
from submodspec.datasets.world_bank import INDICATORS, LIFE_EXPECTANCY

FEW = ["SP.POP.TOTL", "SP.POP.GROW"]
FAULTS = ["html", "html 503", "cut", "cut, no length", "hang up", "stall", "drip"]


@pytest.fixture(autouse=True)
def api(request):
    return request.getfixturevalue("server")


def cached(api):
    return sorted(path.name for path in api.cache.glob("*"))


def failure(fault):
    """The error that `fault` must raise, and a time-out that only a stall should reach."""
    return (TimeoutError, 1.0) if fault in ("stall", "drip") else (ConnectionError, 60)


@pytest.mark.parametrize("load", [load_uci, load_world_bank])
def test_the_example_in_the_docstring_runs(load):
    scope = {"ss": ss}
    exec(doctest.script_from_examples(inspect.getdoc(load)), scope)
    assert len(scope["X"]) == len(scope["y"]) > 0


def test_nothing_is_fetched_unless_asked(api):
    for load in (load_world_bank, lambda: load_uci(ONE_TARGET)):
        with pytest.raises(FileNotFoundError, match="download=True"):
            load()
    assert api.requests == [] and not api.cache.exists()


def test_world_bank_pages_aggregates_nulls_and_cache(api):
    X, y = load_world_bank(download=True)
    assert any("page=3" in path for path in api.requests)
    assert list(X.index) == sorted(set(loopback.COUNTRIES) - {loopback.GAP[1]})
    assert tuple(X.columns) == INDICATORS and y.name == LIFE_EXPECTANCY
    for (iso3, code), mean in X.join(y).stack().items():
        assert mean == (loopback.value(code, iso3, 2005) + loopback.value(code, iso3, 2006)) / 2
    assert cached(api) == ["world_bank_2005_2006.csv"]
    table = pd.read_csv(api.cache / "world_bank_2005_2006.csv")
    assert list(table.columns[:4]) == ["iso3", "country", "year", LIFE_EXPECTANCY]
    assert {"'=1+1", "Côte d'Ivoire", "Land, no. 3"} <= set(table["country"])
    api.requests.clear()
    for download in (False, True):
        pd.testing.assert_frame_equal(load_world_bank(download=download)[0], X)
    assert list(load_world_bank(indicators=FEW, years=2005)[0].index) == sorted(loopback.COUNTRIES)
    assert api.requests == []

    before = (api.cache / "world_bank_2005_2006.csv").read_bytes()
    for other in ({"indicators": ["NEW.CODE", *FEW]}, {"indicators": FEW, "years": [2006, 2007]}):
        with pytest.raises(FileNotFoundError):
            load_world_bank(**other)
        assert list(load_world_bank(download=True, **other)[0]) == other["indicators"]
    assert len(cached(api)) == 3 and (api.cache / "world_bank_2005_2006.csv").read_bytes() == before


def test_another_request_never_stands_in_for_the_default(api):
    load_world_bank(download=True, indicators=FEW)
    with pytest.raises(FileNotFoundError):
        load_world_bank()
    assert list(load_world_bank(indicators=FEW[::-1])[0]) == FEW[::-1]


def test_the_data_folder_comes_first_and_is_never_written(api, tmp_path, monkeypatch):
    folder = tmp_path / "data"
    folder.mkdir()
    monkeypatch.setenv("SUBMODSPEC_DATA", str(folder))
    _, y = load_world_bank(download=True, indicators=FEW)
    assert list(folder.iterdir()) == []
    table = pd.read_csv(api.cache / cached(api)[0])
    table[LIFE_EXPECTANCY] += 1
    table.to_csv(folder / cached(api)[0], index=False)
    assert np.allclose(load_world_bank(indicators=FEW)[1], y + 1)


@pytest.mark.parametrize("where", ["en/country/all", "GROW/country/all/time/YR2005;YR2006?"])
@pytest.mark.parametrize("fault", FAULTS)
def test_world_bank_failures(api, fault, where):
    api.fail(fault, where)
    error, timeout = failure(fault)
    with pytest.raises(error, match="Could not download the World Bank.*nothing was saved"):
        load_world_bank(download=True, indicators=FEW, timeout=timeout)
    assert cached(api) == []


def test_aggregates_stay_out_after_wbgapi_failed_to_list_them(api):
    import wbgapi

    api.fail("html 503", "en/country/all", times=1)
    with pytest.raises(wbgapi.APIError):
        wbgapi.economy.aggregates()
    X, _ = load_world_bank(download=True, indicators=FEW)
    assert not set(X.index) & set(loopback.AGGREGATES)


@pytest.mark.parametrize("where", ["en/country/all", "time/all", "concepts", "GROW/country"])
@pytest.mark.parametrize("fault", ["html", "html 503", "hang up"])
def test_a_passing_world_bank_failure_is_retried(api, fault, where):
    api.fail(fault, where, times=1)
    X, _ = load_world_bank(download=True, indicators=FEW, years=2005)
    assert api.times == 0 and list(X.index) == sorted(loopback.COUNTRIES)
    assert X.loc["USA", FEW[1]] == loopback.value(FEW[1], "USA", 2005)


@pytest.mark.parametrize("code", [loopback.RETIRED, loopback.EMPTY, "SP.POP.TYPO"])
def test_an_unknown_indicator_is_named(api, code):
    with pytest.raises(ValueError, match=f"{code}.*retired"):
        load_world_bank(download=True, indicators=[*FEW, code])
    assert cached(api) == []


def test_an_outage_is_not_blamed_on_the_indicator(api):
    api.fail("html", "/series/")
    with pytest.raises(ConnectionError, match=f"{LIFE_EXPECTANCY}.*not data in the expected"):
        load_world_bank(download=True, indicators=FEW)


def test_an_unknown_year_is_named(api):
    with pytest.raises(ValueError, match=r"years \[1850, 2050\].*from 2000 to 2011"):
        load_world_bank(download=True, indicators=FEW, years=[1850, 2005, 2050])
    assert cached(api) == []
    assert len(load_world_bank(download=True, indicators=FEW, years=[2000, 2011])[1])


@pytest.mark.parametrize(
    "options",
    [
        {"indicators": []},
        {"indicators": ["A;B"]},
        {"indicators": [3]},
        {"indicators": ["A", "A"]},
        {"indicators": [LIFE_EXPECTANCY]},
        {"years": []},
        {"years": [2005.5]},
        {"years": "2005"},
        {"timeout": -1},
    ],
)
def test_bad_options_are_named_before_any_request(api, options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        load_world_bank(download=True, **options)
    assert api.requests == []


def test_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "wbgapi", None)
    with pytest.raises(ImportError, match=r"submodspec\[worldbank\]"):
        load_world_bank(download=True)


@pytest.mark.parametrize("text", ["", "<html></html>", "iso3,year\nUSA,2005\n"])
def test_a_damaged_file_is_named_and_kept(api, text):
    api.cache.mkdir()
    loaders = {"world_bank_2005_2006.csv": load_world_bank}
    loaders["uci_9.json"] = lambda download: load_uci(9, download=download)
    for name, load in loaders.items():
        (api.cache / name).write_text(text)
        with pytest.raises(ValueError, match=name):
            load(download=True)
        assert (api.cache / name).read_text() == text


def test_an_interrupted_write_leaves_no_file(api, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        load_uci(ONE_TARGET, download=True)
    assert cached(api) == []


def test_uci_roles_question_marks_and_cache(api):
    X, y = load_uci(np.int64(ONE_TARGET), download=True)
    assert list(X) == ["power", "weight", "fuel"] and y.name == "mpg" and y[3] == 37.5
    assert X["power"].dtype == float and X.isna().sum().tolist() == [1, 0, 7]
    assert set(X["fuel"].dropna()) == {"a", "b"} and X.attrs["name"] == "Made-up cars"
    api.requests.clear()
    for download in (False, True):
        pd.testing.assert_frame_equal(load_uci(ONE_TARGET, download=download)[0], X)
    assert api.requests == [] and cached(api) == ["uci_9.json"]


def test_uci_asks_which_target():
    with pytest.raises(ValueError, match=r"target must name.*'mpg', 'price'"):
        load_uci(loopback.TWO_TARGETS, download=True)
    X, y = load_uci(loopback.TWO_TARGETS, target="weight")
    assert list(X) == ["power", "fuel"] and y.name == "weight"


@pytest.mark.parametrize("id", [loopback.UNKNOWN, loopback.NOT_IMPORTABLE])
def test_uci_ids_that_are_not_on_offer(api, id):
    with pytest.raises(ValueError, match=f"does not offer UCI data set {id}.*load_boston"):
        load_uci(id, download=True)
    assert cached(api) == []


@pytest.mark.parametrize(
    "fault, where",
    [(fault, "api/dataset") for fault in [*FAULTS, "json 500", "json 503, no message"]]
    + [(fault, "data.csv") for fault in FAULTS if fault != "cut, no length"],
)
def test_uci_failures(api, fault, where):
    api.fail(fault, where)
    error, timeout = failure(fault)
    with pytest.raises(error, match="UCI data set 9.*nothing was saved"):
        load_uci(ONE_TARGET, download=True, timeout=timeout)
    assert cached(api) == []


@pytest.mark.parametrize(
    "fault, where",
    [("html 503", "data.csv"), ("cut, no length", "data.csv"), ("json 500", "api/dataset")],
)
def test_a_passing_uci_failure_is_retried(api, fault, where):
    api.fail(fault, where, times=1)
    assert len(load_uci(ONE_TARGET, download=True)[1]) == 20 and api.times == 0


def test_a_set_with_fewer_rows_than_listed_is_cached_only_on_request(api):
    with pytest.warns(UserWarning, match="has 20 rows, but the repository lists 25"):
        assert len(load_uci(loopback.OVERLISTED, download=True)[1]) == 20
    assert not list(api.cache.glob("*"))
    for download in (True, False):
        assert len(load_uci(loopback.OVERLISTED, download=download, check_rows=False)[1]) == 20
    with pytest.warns(UserWarning, match=r"delete .*\.json and download again"):
        assert len(load_uci(loopback.OVERLISTED)[1]) == 20


def test_the_advice_on_a_table_that_was_cut_twice_gives_the_whole_table(api):
    api.fail("cut, no length", "data.csv", times=2)
    with pytest.warns(UserWarning, match="download again; nothing was saved"):
        assert len(load_uci(ONE_TARGET, download=True)[1]) < 20
    assert len(load_uci(ONE_TARGET, download=True)[1]) == 20
