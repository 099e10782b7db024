"""The data sets that need no download, against facts computed elsewhere."""

import numpy as np
import pandas as pd
import pytest

import submodspec as ss
from submodspec.book.real_data import load_shared
from submodspec.datasets import make_synthetic
from submodspec.datasets.downloads import cache_folder, write_csv
from submodspec.datasets.synthetic import make_correlated


def test_real_sets_match_the_reference(reference):
    for name, facts in reference.items():
        X, y = load_shared(name)
        assert (*X.shape, y.name) == (facts["rows"], facts["variables"], facts["target"])
        alone = X.corrwith(y) ** 2
        assert alone.idxmax() == facts["forward_order"][0]
        assert alone.max() == pytest.approx(facts["r2"]["optimum"][0], abs=1e-9)


def test_the_shipped_correlations_are_those_of_the_rows(load):
    shipped, rows = ss.datasets.world_bank_problem(), ss.Problem.from_data(*load("world_bank"))
    assert (shipped.names, shipped.n_rows) == (rows.names, rows.n_rows)
    np.testing.assert_allclose(shipped.C, rows.C, rtol=0, atol=1e-13)
    np.testing.assert_allclose(shipped.b, rows.b, rtol=0, atol=1e-13)


def test_the_world_bank_problem_needs_no_data(monkeypatch, tmp_path):
    monkeypatch.delenv("SUBMODSPEC_DATA", raising=False)
    monkeypatch.setenv("SUBMODSPEC_CACHE", str(tmp_path))
    p = ss.datasets.world_bank_problem()
    assert (p.n, p.n_rows) == (29, 141)
    assert ss.forward_regression(p, 2).r2 == pytest.approx(0.796, abs=5e-4)
    assert ss.best_subset(p, 2).r2 == pytest.approx(0.856, abs=5e-4)


def test_absent_sets_are_skipped_in_one_line(monkeypatch, tmp_path, capsys):
    monkeypatch.delenv("SUBMODSPEC_DATA", raising=False)
    monkeypatch.setenv("SUBMODSPEC_CACHE", str(tmp_path))
    assert cache_folder() == tmp_path
    assert load_shared("hitters") is None and load_shared("world_bank") is None
    assert capsys.readouterr().out.count("\n") == 2


def test_the_synthetic_data_follow_the_paper():
    correlations, coefficients, noise = [], [], []
    for X, y in map(make_synthetic, range(40)):
        beta, residual, *_ = np.linalg.lstsq(X, y)
        correlations.append(np.cov(X.T))
        coefficients.extend(beta)
        noise.append(residual[0] / (100 - 29))
    assert np.allclose(np.mean(correlations, axis=0), 0.6 + 0.4 * np.eye(29), atol=0.08)
    assert np.allclose(np.quantile(coefficients, [0, 0.25, 0.5, 1]), [0, 2.5, 5, 10], atol=0.4)
    assert np.mean(noise) == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("options", [{"kind": "ar2"}, {"rho": 2}, {"signals": 6}, {"snr": 0}])
def test_bad_generator_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make_correlated(10, 5, **options)


def test_names_stay_text_in_a_csv(tmp_path):
    names = ["=a", "+a", "-a", "@a", "\t=a"]
    write_csv(tmp_path / "t.csv", pd.DataFrame({"-x": [*names, "a-b"], "value": -1.0}))
    table = pd.read_csv(tmp_path / "t.csv")
    assert table["'-x"].tolist() == [*(f"'{name}" for name in names), "a-b"]
    assert (table["value"] == -1).all()
