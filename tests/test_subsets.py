"""The table of many subsets, and the pictures of results."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import submodspec as ss
from submodspec.results.subsets import Subsets

ODD = "$\\frac$ <b>\x1b"


@pytest.fixture(scope="module")
def p():
    X, y = ss.datasets.load_boston()
    return ss.Problem.from_data(X.rename(columns={"rm": ODD}), y, groups={"place": ["lon", "lat"]})


@pytest.fixture
def subsets(p):
    found = ss.best_subsets(p, 3, n_best=2, include="place")
    return Subsets(found, {"score": [-s.r2 for s in found]})


def test_the_table_follows_the_list_through_changes_and_pickling(p, subsets):
    table = subsets.table()
    assert list(table) == ["k", "r2", "score", "optimal", "variables"]
    assert table.k.tolist() == [1, 2, 2, 3, 3] and table.optimal.tolist() == [1, 1, 0, 1, 0]
    assert np.allclose(table.r2, [p.r2(names) for names in table.variables])
    subsets.sort(key=lambda s: -s.r2)
    del subsets[1]
    subsets.append(ss.forward_regression(p, 1))
    for changed in (subsets, pickle.loads(pickle.dumps(subsets))):
        assert changed.table().score[:4].tolist() == [-s.r2 for s in subsets[:4]]
        assert np.isnan(changed.table().score[4])


def test_it_prints_a_line_for_each_subset_and_names_stay_inert(subsets):
    lines, html = str(subsets).splitlines(), subsets._repr_html_()
    assert lines[0] == "5 subsets" and html.count("<tr>") == 6
    for line, s in zip(lines[2:7], subsets, strict=True):
        assert f"{s.r2:.6f}" in line and "place" in line and ("yes" in line) == s.optimal
    assert "&lt;b&gt;" in html and "\x1b" not in html + str(subsets)


def test_the_grid_marks_each_subsets_variables(subsets):
    ax = subsets.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    names = [label.get_text().replace("\\x1b", "\x1b") for label in ax.get_yticklabels()]
    for column, s in zip(ax.collections[0].get_array().T, subsets, strict=True):
        assert {*np.array(names)[~column.mask]} == {*s.names} and (column == s.r2).all()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2", "3"]


def test_an_answer_draws_its_path_and_any_bound(p):
    for answer in (ss.forward_regression(p, 3), ss.select(p, k=3), ss.select(p, k=0)):
        ax = answer.plot()
        ax.figure.draw_without_rendering()
        plt.close(ax.figure)
        assert [bar.get_width() for bar in ax.patches] == answer.r2_path.tolist()
        assert [line.get_xdata()[0] for line in ax.lines] == [answer.upper_bound] * answer.optimal


def test_an_empty_list():
    assert Subsets() == [] and Subsets().table().empty and str(Subsets()).startswith("0 subsets")
    assert not Subsets().plot(Figure().subplots()).collections
